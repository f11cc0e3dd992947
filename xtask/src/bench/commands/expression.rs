//! The integer arithmetic of the workloads' notation.

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;

/// The operators, from the loosest to the tightest.
const PRECEDENCE: [&[char]; 2] = [&['+', '-'], &['*', '/', '%']];

pub(super) enum Expression {
    Number(i64),
    /// `i`
    Request,
    /// `j`
    Repetition,
    /// `r`
    Random,
    Operation(Box<Expression>, char, Box<Expression>),
}

/// What the variables stand for.
pub(super) struct Variables {
    pub(super) request: i64,
    pub(super) repetition: i64,
    pub(super) random: Rng,
}

impl Variables {
    pub(super) fn with_seed(seed: u64) -> Self {
        Self {
            request: 0,
            repetition: 0,
            random: Rng::with_seed(seed),
        }
    }
}

impl Expression {
    pub(super) fn parse(text: &str) -> Result<Self> {
        for operators in PRECEDENCE {
            if let Some((position, operator)) = last_outside_parentheses(text, operators) {
                let left = Self::parse(&text[..position])?;
                let right = Self::parse(&text[position + 1..])?;
                return Ok(Self::Operation(left.into(), operator, right.into()));
            }
        }

        if let Some(rest) = text.strip_prefix('(') {
            let inner = rest.strip_suffix(')').context("a `(` is not closed")?;
            return Self::parse(inner);
        }

        match text {
            "i" => Ok(Self::Request),
            "j" => Ok(Self::Repetition),
            "r" => Ok(Self::Random),
            _ => match text.parse() {
                Ok(number) => Ok(Self::Number(number)),
                Err(_) => bail!("`{text}` is not a number, `i`, `j` or `r`"),
            },
        }
    }

    pub(super) fn evaluate(&self, variables: &mut Variables) -> Result<i64> {
        match self {
            Self::Number(number) => Ok(*number),
            Self::Request => Ok(variables.request),
            Self::Repetition => Ok(variables.repetition),
            Self::Random => Ok(variables.random.u32(..).into()),
            Self::Operation(left, operator, right) => {
                let left = left.evaluate(variables)?;
                let right = right.evaluate(variables)?;
                let result = match operator {
                    '+' => left.checked_add(right),
                    '-' => left.checked_sub(right),
                    '*' => left.checked_mul(right),
                    '/' => left.checked_div(right),
                    _ => left.checked_rem(right),
                };
                result.with_context(|| format!("{left}{operator}{right} has no value"))
            }
        }
    }

    /// Evaluates a length or a number of times.
    pub(super) fn count(&self, variables: &mut Variables) -> Result<usize> {
        let count = self.evaluate(variables)?;
        ensure!(count >= 0, "the count {count} is negative");
        Ok(count as usize)
    }
}

fn last_outside_parentheses(text: &str, operators: &[char]) -> Option<(usize, char)> {
    let mut depth = 0;
    for (position, character) in text.char_indices().rev() {
        match character {
            ')' => depth += 1,
            '(' => depth -= 1,
            _ if depth == 0 && operators.contains(&character) => {
                return Some((position, character));
            }
            _ => {}
        }
    }
    None
}
