//! Reading JSON.

use super::lexer::{Lexer, Token};
use super::settings::{DECODE_DEPTH, DECODES_INVALID, ON};
use crate::machine::{Raise, Returned, Slot, Stack};

pub(super) fn decode(stack: &mut Stack) -> Result<Returned, Raise> {
    super::expect_one_argument(stack)?;

    // JSON starts with a character of ASCII, which has a zero beside it in these encodings.
    let text = stack.text(1)?;
    if matches!(*text, [0, _, ..] | [_, 0, ..]) {
        return Err("JSON parser does not support UTF-16 or UTF-32".into());
    }

    let is_lenient = DECODES_INVALID.get(stack)? == ON;
    let mut parser = Parser {
        lexer: Lexer::new(&text, is_lenient),
        max_depth: DECODE_DEPTH.get(stack)?,
    };

    let first = parser.lexer.next_token();
    parser.push_value(stack, first, 1)?;

    match parser.lexer.next_token() {
        Token::End => Ok(Returned::Values(1)),
        other => Err(parser.unexpected(&other, "the end")),
    }
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    max_depth: usize,
}

impl Parser<'_> {
    /// Pushes the value that starts with a token.
    #[inline(always)]
    fn push_value(&mut self, stack: &mut Stack, token: Token, depth: usize) -> Result<Slot, Raise> {
        match token {
            Token::String(text) => stack.push(&*text),
            Token::Plain(value) => stack.push(value),
            Token::Mark(b'{' | b'[') if depth > self.max_depth => {
                let offset = self.lexer.offset;
                let text = format!(
                    "Found too many nested data structures ({depth}) at character {offset}"
                );
                Err(text.into())
            }
            Token::Mark(b'{') => self.push_object(stack, depth),
            Token::Mark(b'[') => self.push_array(stack, depth),
            other => Err(self.unexpected(&other, "value")),
        }
    }

    #[inline(never)]
    fn push_object(&mut self, stack: &mut Stack, depth: usize) -> Result<Slot, Raise> {
        let table = stack.push_table(0)?;
        let mut token = self.lexer.next_token();
        if matches!(token, Token::Mark(b'}')) {
            return Ok(table);
        }

        loop {
            self.push_name(stack, &token)?;
            let start = self.lexer.next_token();
            self.push_value(stack, start, depth + 1)?;
            stack.set(table)?;

            match self.lexer.next_token() {
                Token::Mark(b',') => token = self.lexer.next_token(),
                Token::Mark(b'}') => return Ok(table),
                other => return Err(self.unexpected(&other, "comma or object end")),
            }
        }
    }

    #[inline(never)]
    fn push_array(&mut self, stack: &mut Stack, depth: usize) -> Result<Slot, Raise> {
        let table = stack.push_table(0)?;
        let mut token = self.lexer.next_token();
        if matches!(token, Token::Mark(b']')) {
            return Ok(table);
        }

        let mut len = 0;
        loop {
            len += 1;
            self.push_value(stack, token, depth + 1)?;
            stack.set_element(table, len)?;

            match self.lexer.next_token() {
                Token::Mark(b',') => token = self.lexer.next_token(),
                Token::Mark(b']') => return Ok(table),
                other => return Err(self.unexpected(&other, "comma or array end")),
            }
        }
    }

    /// Pushes a member's name, and reads the colon after it.
    fn push_name(&mut self, stack: &Stack, token: &Token) -> Result<Slot, Raise> {
        let Token::String(name) = token else {
            return Err(self.unexpected(token, "object key string"));
        };

        match self.lexer.next_token() {
            Token::Mark(b':') => stack.push(&**name),
            other => Err(self.unexpected(&other, "colon")),
        }
    }

    #[cold]
    fn unexpected(&self, token: &Token, wanted: &str) -> Raise {
        let found = token.name();
        let character = self.lexer.token_offset + 1;
        format!("Expected {wanted} but found {found} at character {character}").into()
    }
}
