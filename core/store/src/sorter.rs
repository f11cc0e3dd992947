//! Ordering items by a number, then by a text, and then by their arrival.
//!
//! Only words are ever compared. Items are ordered by the first word of their keys, and each run of
//! ties then by the next. So no comparison follows a pointer, a prefix that texts share is read
//! once, and one copy of the sorting code serves every command.

use std::cmp::Ordering;
use std::ops::Range;

use russet_text::Scalar;

use crate::scalar::load_word;

/// How many bytes of a text a word has. Its lowest byte says how many of them there are.
const TEXT_BYTES_PER_WORD: usize = 7;
/// The word of a missing text, which comes before even an empty one.
const MISSING_TEXT: u64 = 0;
/// The lowest byte of a word whose text goes on. Otherwise it is one more than the bytes left.
const TEXT_CONTINUES: u8 = TEXT_BYTES_PER_WORD as u8 + 2;
/// Fewer items than this are all sorted, however few of them are wanted.
const MIN_SELECTED_LEN: usize = 32;

/// What items are ordered by, given their indices.
#[derive(Clone, Copy, Default)]
pub struct Sorter<'a> {
    /// An item's number, which must not be NaN. The two zeros are equal.
    pub number: Option<&'a dyn Fn(usize) -> f64>,
    /// An item's text, if it has one. An integer counts as its digits.
    pub text: Option<&'a dyn Fn(usize) -> Option<Scalar<'a>>>,
    /// Whether greater numbers and texts come first. Ties keep the order of their arrival.
    pub is_descending: bool,
}

#[derive(Clone, Copy)]
struct SortedItem {
    word: u64,
    index: usize,
}

/// One word of the items' keys.
#[derive(Clone, Copy)]
enum KeyPart {
    Number,
    Text { offset: usize },
    Arrival,
}

impl Sorter<'_> {
    /// The indices of the items that have some positions once all `len` are in order. The others
    /// are ordered no further than it takes to tell that.
    pub fn sort(
        self,
        len: usize,
        wanted: Range<usize>,
    ) -> impl ExactSizeIterator<Item = usize> + use<> {
        let mut items = self.sort_items(len, wanted.clone());
        items.truncate(wanted.end);
        items.into_iter().skip(wanted.start).map(|item| item.index)
    }

    fn sort_items(self, len: usize, wanted: Range<usize>) -> Vec<SortedItem> {
        let mut items = Vec::from_iter((0..len).map(|index| SortedItem { word: 0, index }));
        if len < 2 || wanted.is_empty() {
            return items;
        }

        let mut unsettled = Vec::new();
        let mut next = Some((0..len, self.first_part()));
        while let Some((span, part)) = next {
            let group = &mut items[span.clone()];
            self.load_words(group, part);

            let positions = wanted.start.saturating_sub(span.start)..wanted.end - span.start;
            let selected = select(group, positions);
            let mut start = span.start + selected.start;
            let group = &mut group[selected];
            group.sort_unstable_by(compare);

            for ties in group.chunk_by(|one, other| one.word == other.word) {
                let end = start + ties.len();
                if ties.len() > 1 && start < wanted.end && end > wanted.start {
                    unsettled.push((start..end, self.part_after(part, ties[0].word)));
                }
                start = end;
            }
            next = unsettled.pop();
        }
        items
    }

    fn first_part(self) -> KeyPart {
        match self.number {
            Some(_) => KeyPart::Number,
            None => KeyPart::Text { offset: 0 },
        }
    }

    /// What tells apart items that all have this word for a part.
    fn part_after(self, part: KeyPart, word: u64) -> KeyPart {
        match part {
            KeyPart::Number if self.text.is_some() => KeyPart::Text { offset: 0 },
            KeyPart::Text { offset } if (word ^ self.flip()) as u8 == TEXT_CONTINUES => {
                let offset = offset + TEXT_BYTES_PER_WORD;
                KeyPart::Text { offset }
            }
            _ => KeyPart::Arrival,
        }
    }

    /// The bits to invert in a word, so that words ascend in the order that is asked for.
    fn flip(self) -> u64 {
        if self.is_descending { u64::MAX } else { 0 }
    }

    fn load_words(self, items: &mut [SortedItem], part: KeyPart) {
        for item in items {
            item.word = match (part, self.number, self.text) {
                (KeyPart::Number, Some(number), _) => number_word(number(item.index)) ^ self.flip(),
                (KeyPart::Text { offset }, _, Some(text)) => {
                    text_word(text(item.index), offset) ^ self.flip()
                }
                _ => item.index as u64,
            };
        }
    }
}

#[inline]
fn compare(one: &SortedItem, other: &SortedItem) -> Ordering {
    one.word.cmp(&other.word)
}

/// A word that is ordered as its number is.
#[inline]
fn number_word(number: f64) -> u64 {
    const SIGN: u64 = 1 << 63;

    // Adding zero turns a negative zero into a positive one.
    let bits = (number + 0.0).to_bits();
    if bits & SIGN == 0 { bits | SIGN } else { !bits }
}

/// A word that is ordered as the bytes of its text from an offset on are, as far as it has them.
#[inline]
fn text_word(text: Option<Scalar>, offset: usize) -> u64 {
    let Some(text) = text else {
        return MISSING_TEXT;
    };

    let rest = &text.bytes()[offset..];
    let marker = (rest.len() + 1).min(TEXT_CONTINUES.into());
    load_word(rest).swap_bytes() & !u64::from(u8::MAX) | marker as u64
}

/// Moves items that come before or after some positions out of the way, and returns the span that
/// is left to sort. No item outside it ties with one inside.
fn select(items: &mut [SortedItem], positions: Range<usize>) -> Range<usize> {
    let mut span = 0..items.len();
    if items.len() < MIN_SELECTED_LEN {
        return span;
    }

    if positions.end < span.end / 2 {
        let (_, last, after) = items.select_nth_unstable_by(positions.end - 1, compare);
        span.end = positions.end + move_to_front(after, |item| item.word == last.word);
    }

    if positions.start > span.end / 2 {
        let (before, first, _) = items[..span.end].select_nth_unstable_by(positions.start, compare);
        span.start = move_to_front(before, |item| item.word != first.word);
    }
    span
}

/// Moves the items that pass a test before the others, and returns how many they are.
fn move_to_front(items: &mut [SortedItem], test: impl Fn(&SortedItem) -> bool) -> usize {
    let mut count = 0;
    for index in 0..items.len() {
        if test(&items[index]) {
            items.swap(count, index);
            count += 1;
        }
    }
    count
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    const NUMBERS: [f64; 7] = [f64::NEG_INFINITY, -2.5, -0.0, 0.0, 5e-324, 1.0, f64::MAX];

    /// A text that is likely to share a prefix with others, or to be an integer.
    fn random_text(rng: &mut Rng) -> Option<Vec<u8>> {
        let mut text = vec![b'1'; rng.usize(..18)];
        for _ in 0..rng.usize(..3) {
            text.extend(rng.choice(*b"\x0012\xff"));
        }
        (rng.u8(..20) > 0).then_some(text)
    }

    #[test]
    fn any_window_is_that_of_a_stable_sort() {
        let mut rng = Rng::with_seed(1);
        for _ in 0..600 {
            let len = rng.usize(..300);
            let numbers = Vec::from_iter((0..len).map(|_| rng.choice(NUMBERS).unwrap()));
            let texts = Vec::from_iter((0..len).map(|_| random_text(&mut rng)));
            let number = |index: usize| numbers[index];
            let text = |index: usize| texts[index].as_deref().map(Scalar::parse);

            let mut sorter = Sorter {
                number: Some(&number),
                text: Some(&text),
                is_descending: rng.bool(),
            };
            match rng.u8(..3) {
                0 => sorter.number = None,
                1 => sorter.text = None,
                _ => {}
            }

            let key = |index: usize| {
                let number = sorter.number.map(|number| number(index));
                (number, sorter.text.map(|_| &texts[index]))
            };
            let mut expected = Vec::from_iter(0..len);
            expected.sort_by(|&one, &other| {
                let order = key(one).partial_cmp(&key(other)).unwrap();
                if sorter.is_descending {
                    order.reverse()
                } else {
                    order
                }
            });

            let end = rng.usize(..=len);
            for wanted in [0..len, 0..end, rng.usize(..=end)..end] {
                assert_eq!(
                    Vec::from_iter(sorter.sort(len, wanted.clone())),
                    expected[wanted]
                );
            }
        }
    }
}
