//! The glob-style patterns of `KEYS`: `*`, `?`, `[a-z]`, `[^a]` and `\`.

use memchr::memmem::Finder;

/// A pattern that has been prepared for matching many texts.
pub struct Pattern<'a> {
    /// The plain bytes with which the pattern starts.
    prefix: &'a [u8],
    middle: Middle<'a>,
    /// The plain bytes with which the rest of the pattern ends.
    suffix: &'a [u8],
    matches_empty: bool,
}

/// What a pattern asks of the text between its prefix and its suffix.
enum Middle<'a> {
    Anything,
    /// Plain bytes, anywhere.
    Containing(Box<Finder<'a>>),
    Matching(&'a [u8]),
}

impl<'a> Pattern<'a> {
    /// Prepares the pattern of `KEYS` or a scan, where a lone `*` matches even the empty text.
    pub fn new(pattern: &'a [u8]) -> Self {
        let (prefix, rest) = pattern.split_at(plain_len(pattern));

        // A byte is plain only if no class or escape has it, so elements are taken from the start.
        let mut suffix = rest;
        while plain_len(suffix) < suffix.len() {
            suffix = skip_element(&suffix[plain_len(suffix)..]);
        }

        let middle = match &rest[..rest.len() - suffix.len()] {
            b"*" => Middle::Anything,
            [b'*', plain @ .., b'*'] if plain_len(plain) == plain.len() => {
                Middle::Containing(Box::new(Finder::new(plain)))
            }
            middle => Middle::Matching(middle),
        };
        Self {
            prefix,
            middle,
            suffix,
            matches_empty: matches!(pattern, b"" | b"*"),
        }
    }

    /// The bytes with which every text that matches starts.
    pub fn prefix(&self) -> &'a [u8] {
        self.prefix
    }

    /// Whether every text matches.
    #[inline]
    pub fn matches_all(&self) -> bool {
        self.matches_empty && matches!(self.middle, Middle::Anything)
    }

    /// Whether all of `text` matches.
    #[inline]
    pub fn matches(&self, text: &[u8]) -> bool {
        if text.is_empty() {
            return self.matches_empty;
        }
        let Some(middle_len) = text
            .len()
            .checked_sub(self.prefix.len() + self.suffix.len())
        else {
            return false;
        };

        let (start, rest) = text.split_at(self.prefix.len());
        let (middle, end) = rest.split_at(middle_len);
        if !is_equal(start, self.prefix) || !is_equal(end, self.suffix) {
            return false;
        }

        match &self.middle {
            Middle::Anything => true,
            Middle::Containing(finder) => finder.find(middle).is_some(),
            Middle::Matching(pattern) => matches_part(pattern, middle),
        }
    }
}

/// Compares bytes of the same length. The two ends settle most cases without a call of `memcmp`.
#[inline(always)]
fn is_equal(one: &[u8], other: &[u8]) -> bool {
    other.is_empty() || (one.first() == other.first() && one.last() == other.last() && one == other)
}

/// Whether a byte that starts an element stands for itself.
#[inline]
fn is_plain(byte: u8) -> bool {
    !matches!(byte, b'*' | b'?' | b'[' | b'\\')
}

/// How many plain bytes a pattern starts with.
fn plain_len(pattern: &[u8]) -> usize {
    pattern.iter().take_while(|&&byte| is_plain(byte)).count()
}

/// The pattern after its first element.
fn skip_element(pattern: &[u8]) -> &[u8] {
    match pattern {
        [b'[', b'^', class @ ..] | [b'[', class @ ..] => search_class(class, 0).1,
        [b'\\', _, rest @ ..] | [_, rest @ ..] => rest,
        [] => pattern,
    }
}

/// Where matching starts again if the last star has to take one more byte.
#[derive(Clone, Copy)]
struct LastStar<'a> {
    /// The pattern after the star.
    pattern: &'a [u8],
    /// The text after what the star has taken so far.
    text: &'a [u8],
}

impl LastStar<'_> {
    /// Takes a byte, which the text must have, and any more at which matching would fail.
    #[inline]
    fn take_more(&mut self) {
        self.text = &self.text[1..];
        if is_plain(self.pattern[0]) {
            let next = self.text.iter().position(|&byte| byte == self.pattern[0]);
            self.text = &self.text[next.unwrap_or(self.text.len())..];
        }
    }
}

/// Whether all of `text` matches `pattern`.
///
/// At worst, this takes time in proportion to the product of the two lengths.
pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    // In Redis not even `*` matches the empty text.
    if text.is_empty() {
        return pattern.is_empty();
    }
    matches_part(pattern, text)
}

/// Whether a part of a text, which may be empty, matches a part of a pattern.
fn matches_part<'a>(mut pattern: &'a [u8], mut text: &'a [u8]) -> bool {
    // Only the last star need ever take more: whatever an earlier one could take, it can too.
    let mut last_star = None;
    while let [byte, later_text @ ..] = text {
        if let [b'*', later_pattern @ ..] = pattern {
            if later_pattern.is_empty() {
                return true;
            }
            pattern = later_pattern;
            last_star = Some(LastStar { pattern, text });
        } else if let Some(later_pattern) = match_element(pattern, *byte) {
            pattern = later_pattern;
            text = later_text;
        } else if let Some(star) = &mut last_star {
            star.take_more();
            pattern = star.pattern;
            text = star.text;
        } else {
            return false;
        }
    }

    pattern.iter().all(|&byte| byte == b'*')
}

/// Returns the rest of the pattern, if its first element matches `byte`.
#[inline]
fn match_element(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    match pattern {
        [] => None,
        [b'?', rest @ ..] => Some(rest),
        [b'[', b'^', class @ ..] => {
            let (is_member, rest) = search_class(class, byte);
            (!is_member).then_some(rest)
        }
        [b'[', class @ ..] => {
            let (is_member, rest) = search_class(class, byte);
            is_member.then_some(rest)
        }
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte).then_some(rest),
    }
}

/// Returns whether a character class holds `byte`, and the pattern after the closing bracket.
///
/// A class that is never closed runs to the end of the pattern.
fn search_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut is_member = false;
    loop {
        match class {
            [] => return (is_member, class),
            [b']', rest @ ..] => return (is_member, rest),
            [b'\\', escaped, rest @ ..] => {
                is_member |= *escaped == byte;
                class = rest;
            }
            [one_end, b'-', other_end, rest @ ..] => {
                is_member |= is_in_range(byte, *one_end, *other_end);
                class = rest;
            }
            [literal, rest @ ..] => {
                is_member |= *literal == byte;
                class = rest;
            }
        }
    }
}

/// Redis takes the ends of a range in either order, and compares them as signed bytes.
fn is_in_range(byte: u8, one_end: u8, other_end: u8) -> bool {
    let low = i8::min(one_end.cast_signed(), other_end.cast_signed());
    let high = i8::max(one_end.cast_signed(), other_end.cast_signed());
    (low..=high).contains(&byte.cast_signed())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::random_text;

    fn matches_exhaustively(pattern: &[u8], text: &[u8]) -> bool {
        match (pattern, text) {
            ([b'*', rest @ ..], _) => {
                (0..=text.len()).any(|taken| matches_exhaustively(rest, &text[taken..]))
            }
            ([element, rest @ ..], [byte, later @ ..]) => {
                (*element == b'?' || element == byte) && matches_exhaustively(rest, later)
            }
            _ => pattern.is_empty() && text.is_empty(),
        }
    }

    #[test]
    fn stars_match_as_an_exhaustive_search_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let pattern = random_text(&mut rng, "ab*?", 0..7).into_bytes();
            let text = random_text(&mut rng, "ab", 1..8).into_bytes();

            let expected = matches_exhaustively(&pattern, &text);
            assert_eq!(matches(&pattern, &text), expected);
        }
    }

    #[test]
    fn a_prepared_pattern_matches_the_same_texts() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut matched = 0;
        for _ in 0..30_000 {
            let pattern = random_text(&mut rng, "aaabb***?[]^-\\", 0..7);
            let prepared = Pattern::new(pattern.as_bytes());

            for alphabet in ["ab", "ab", "a]-^\\*"] {
                let text = random_text(&mut rng, alphabet, 0..6);
                let expected = pattern == "*" || matches(pattern.as_bytes(), text.as_bytes());
                assert_eq!(
                    prepared.matches(text.as_bytes()),
                    expected,
                    "{pattern} {text}"
                );
                matched += usize::from(expected);
            }
        }
        assert!(matched > 1_000);
    }

    #[test]
    fn many_stars_come_to_an_end() {
        let pattern = "a*".repeat(500) + "b";
        assert!(!matches(pattern.as_bytes(), &[b'a'; 5_000]));
    }
}
