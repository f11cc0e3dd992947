//! The names and values of `INFO`, written without `format!`, which would take most of its time.

use std::fmt::Arguments;
use std::io::Write;

use russet_text::integer::Digits;

/// The units of a size for people, each 1,024 times the one before.
const UNITS: [&str; 4] = ["K", "M", "G", "T"];
const BITS_PER_UNIT: u32 = 10;

/// What can be the name or the value of a field. A pair is one text after the other.
pub(super) trait Text {
    fn write(&self, out: &mut Vec<u8>);
}

impl Text for str {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.as_bytes());
    }
}

impl Text for String {
    fn write(&self, out: &mut Vec<u8>) {
        self.as_str().write(out);
    }
}

impl<T: Text + ?Sized> Text for &T {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        T::write(self, out);
    }
}

impl<A: Text, B: Text> Text for (A, B) {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
        self.1.write(out);
    }
}

impl Text for Arguments<'_> {
    fn write(&self, out: &mut Vec<u8>) {
        out.write_fmt(*self).expect("a vector takes any bytes");
    }
}

impl Text for i64 {
    fn write(&self, out: &mut Vec<u8>) {
        match u8::try_from(*self) {
            Ok(digit @ 0..=9) => out.push(b'0' + digit),
            _ => out.extend_from_slice(&Digits::new(*self)),
        }
    }
}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Text for $integer {
            #[inline]
            fn write(&self, out: &mut Vec<u8>) {
                match i64::try_from(i128::from(*self)) {
                    Ok(number) => number.write(out),
                    Err(_) => format_args!("{self}").write(out),
                }
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, i32);

impl Text for usize {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        (*self as u64).write(out);
    }
}

/// A number that is not negative, with so many digits after its point.
pub(super) struct Decimal<const PLACES: u32>(pub(super) f64);

impl<const PLACES: u32> Text for Decimal<PLACES> {
    fn write(&self, out: &mut Vec<u8>) {
        let scale = 10i64.pow(PLACES);
        let scaled = (self.0 * scale as f64 + 0.5) as i64;
        (scaled / scale).write(out);

        // A leading 1 keeps the fraction's zeroes, and then gives its place to the point.
        let point = out.len();
        (scale + scaled % scale).write(out);
        out[point] = b'.';
    }
}

/// How many times a whole goes into a part.
pub(super) fn ratio(part: u64, whole: u64) -> Decimal<2> {
    Decimal(part as f64 / whole.max(1) as f64)
}

/// How many hundredths of a whole a part is.
pub(super) fn percentage(part: u64, whole: u64) -> Decimal<2> {
    Decimal(ratio(part, whole).0 * 100.0)
}

/// A number of bytes for people, such as `1.50M`.
pub(super) struct HumanSize(pub(super) u64);

impl Text for HumanSize {
    fn write(&self, out: &mut Vec<u8>) {
        let bytes = self.0;
        let power = (bytes.max(1).ilog2() / BITS_PER_UNIT).min(UNITS.len() as u32);
        if power == 0 {
            return (bytes, "B").write(out);
        }

        let unit_bytes = 1 << (BITS_PER_UNIT * power);
        (ratio(bytes, unit_bytes), UNITS[power as usize - 1]).write(out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(value: impl Text) -> String {
        let mut out = Vec::new();
        value.write(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn numbers_read_as_the_standard_library_prints_them() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..1_000 {
            let number = rng.u64(..) >> rng.u32(..64);
            assert_eq!(text(number), number.to_string());
            assert_eq!(text(number as i64), (number as i64).to_string());

            let fraction = rng.f64() * f64::from(rng.u32(..) >> rng.u32(12..32));
            assert_eq!(text(Decimal::<2>(fraction)), format!("{fraction:.2}"));
            assert_eq!(text(Decimal::<6>(fraction)), format!("{fraction:.6}"));
        }
    }

    #[test]
    fn a_size_has_the_unit_that_redis_gives_it() {
        assert_eq!(text(HumanSize(192)), "192B");
        assert_eq!(text(HumanSize(66_560)), "65.00K");
        assert_eq!(text(HumanSize(3 << 29)), "1.50G");
    }
}
