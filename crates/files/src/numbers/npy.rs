//! NumPy's `.npy` files. Nothing that a header claims is believed before it is checked against the file.

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use saltate_diagnostics::{Diagnostic, Kind};

use super::{Numbers, Values, too_many_for_memory};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";

/// The size in bytes of the largest file that is read.
pub(super) const LARGEST_FILE: u64 = 1 << 30;

/// As many as fill the largest file with 8 bytes each, which is what they take in memory.
const MOST_NUMBERS: u64 = LARGEST_FILE / 8;

/// NumPy's own limit.
const LONGEST_HEADER: usize = 10_000;

const SAVE_AS_FLOATS: &str = "save a plain array of numbers, as with `numpy.save(name, numpy.asarray(x, dtype=float))`";

pub(super) fn parse(name: &str, bytes: &[u8]) -> Result<Numbers, Diagnostic> {
    let file = File { name };
    let (header, data) = file.split(bytes)?;
    let DType::Plain(element) = header.dtype() else { return Err(file.not_numbers("records")) };
    let width = match element.type_char() {
        TypeChar::Bool | TypeChar::Int | TypeChar::Uint | TypeChar::Float | TypeChar::Complex => element.size_field(),
        TypeChar::Object => return Err(file.not_numbers("Python objects")),
        TypeChar::TimeDelta | TypeChar::DateTime => return Err(file.not_numbers("dates or time spans")),
        _ => return Err(file.not_numbers("text or raw bytes")),
    };
    let (count, needed, found) = (header.len(), u128::from(header.len()) * u128::from(width), data.len() as u128);
    if found != needed {
        let fault = if found < needed { "is cut short" } else { "holds more than its one array" };
        return Err(file.error(format!("{fault}: {count} numbers take {needed} bytes, and there are {found}")));
    }
    if header.shape().iter().chain([&count]).any(|&length| length > MOST_NUMBERS) {
        let message = format!("`{name}` has more than the limit of {MOST_NUMBERS} numbers");
        return Err(Diagnostic::error(Kind::Limit, message).in_file(name));
    }
    let shape: Vec<usize> = header.shape().iter().map(|&length| length as usize).collect();
    let big_endian = element.endianness() == Endianness::Big;
    let array = Array { file, data, width: width as usize, big_endian, shape: &shape, order: header.order() };
    let values = array.values(element.type_char())?;
    Ok(Numbers { shape, values, header: None, body: None })
}

#[derive(Clone, Copy)]
struct File<'a> {
    name: &'a str,
}

impl File<'_> {
    fn error(self, fault: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::error(Kind::Io, format!("`{}` {fault}", self.name)).in_file(self.name)
    }

    fn not_numbers(self, what: &str) -> Diagnostic {
        self.error(format!("holds {what}, where numbers are needed")).with_help(SAVE_AS_FLOATS)
    }

    /// The header and the bytes after it. `npyz` allocates, recurses and multiplies as a header tells it to, so it
    /// sees only one that is short and flat, with a shape that can be multiplied out.
    fn split(self, bytes: &[u8]) -> Result<(NpyHeader, &[u8]), Diagnostic> {
        let damaged = || self.error("has a damaged header");
        let cut_short = || self.error("is cut short within its header");
        let (length, rest) = match bytes[MAGIC.len()..] {
            [1, 0, a, b, ref rest @ ..] => (usize::from(u16::from_le_bytes([a, b])), rest),
            [2 | 3, 0, a, b, c, d, ref rest @ ..] => (u32::from_le_bytes([a, b, c, d]) as usize, rest),
            [major, minor, ..] if !(1..=3).contains(&major) || minor != 0 => {
                return Err(self.error(format!("is in version {major}.{minor} of NumPy's format, which is unknown")));
            }
            _ => return Err(cut_short()),
        };
        let (text, data) = rest.split_at_checked(length).ok_or_else(cut_short)?;
        let text = String::from_utf8_lossy(text);
        if text.contains("[(") {
            return Err(self.not_numbers("records with named fields"));
        }
        if length > LONGEST_HEADER || text.matches(['{', '[', '(']).count() != 2 {
            return Err(damaged());
        }
        let (shape, _) = text.split_once('(').and_then(|(_, rest)| rest.split_once(')')).ok_or_else(damaged)?;
        // Python 2 wrote `(3L, 4L)`.
        let axes = shape.split(',').map(|axis| axis.trim().trim_end_matches('L')).filter(|axis| !axis.is_empty());
        axes.into_iter()
            .try_fold(1_u64, |all, axis| all.checked_mul(axis.parse::<u64>().ok()?.max(1)))
            .ok_or_else(damaged)?;
        let text = text.replace("L,", " ,").replace("L)", " )");
        let vetted = [&bytes[..bytes.len() - rest.len()], text.as_bytes()].concat();
        Ok((NpyHeader::from_reader(vetted.as_slice()).map_err(|_| damaged())?, data))
    }
}

/// Elements as they lie in the file.
struct Array<'a> {
    file: File<'a>,
    data: &'a [u8],
    width: usize,
    big_endian: bool,
    shape: &'a [usize],
    order: Order,
}

impl Array<'_> {
    fn values(&self, kind: TypeChar) -> Result<Values, Diagnostic> {
        let (width, elements) = (self.width, || self.data.chunks_exact(self.width));
        let unused = 64_usize.saturating_sub(8 * width);
        Ok(match kind {
            TypeChar::Bool => Values::Boolean(self.gather(|bytes| bytes[0] != 0)?),
            TypeChar::Uint if elements().any(|bytes| self.bits(bytes) > i64::MAX as u128) => {
                Values::Float(self.gather(|bytes| self.bits(bytes) as f64)?)
            }
            TypeChar::Uint => Values::Integer(self.gather(|bytes| self.bits(bytes) as i64)?),
            TypeChar::Int => Values::Integer(self.gather(|bytes| (self.bits(bytes) as i64) << unused >> unused)?),
            TypeChar::Complex => {
                self.check_long_doubles(width / 2)?;
                if elements().any(|bytes| self.float(&bytes[width / 2..]) != 0.0) {
                    let help = "save the part that you mean, such as `x.real` or `abs(x)`";
                    return Err(self.file.error("holds complex numbers that are not real").with_help(help));
                }
                Values::Float(self.gather(|bytes| self.float(&bytes[..width / 2]))?)
            }
            _ => {
                self.check_long_doubles(width)?;
                Values::Float(self.gather(|bytes| self.float(bytes))?)
            }
        })
    }

    /// Converts every element, in C order.
    fn gather<T>(&self, convert: impl Fn(&[u8]) -> T) -> Result<Vec<T>, Diagnostic> {
        let count = self.data.len() / self.width;
        let mut values = Vec::new();
        values.try_reserve_exact(count).map_err(|_| too_many_for_memory(self.file.name))?;
        if self.order == Order::C {
            values.extend(self.data.chunks_exact(self.width).map(convert));
            return Ok(values);
        }
        let axes: Vec<usize> = self.shape.iter().rev().copied().filter(|&length| length > 1).collect();
        let place =
            |index| axes.iter().fold((0, index), |(at, rest), length| (at * length + rest % length, rest / length)).0;
        values.extend((0..count).map(|index| convert(&self.data[place(index) * self.width..][..self.width])));
        Ok(values)
    }

    fn bits(&self, bytes: &[u8]) -> u128 {
        let append = |bits: u128, byte: &u8| bits << 8 | u128::from(*byte);
        if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
    }

    fn float(&self, bytes: &[u8]) -> f64 {
        let bits = self.bits(bytes);
        match bytes.len() {
            2 => from_half(bits as u16),
            4 => f32::from_bits(bits as u32).into(),
            8 => f64::from_bits(bits as u64),
            _ => from_x87(bits as u64, (bits >> 64) as u16),
        }
    }

    /// A file does not say which processor's `long double` it holds. That of x86 has a leading bit that is set just
    /// where the exponent is, and padding where the others have their value.
    fn check_long_doubles(&self, width: usize) -> Result<(), Diagnostic> {
        let all = || self.data.chunks_exact(width).map(|bytes| self.bits(bytes));
        let is_x87 = |bits: u128| (bits >> 63 & 1 == 1) == (bits >> 64 & 0x7fff != 0);
        let only_padding = || all().all(|bits| bits << 48 == 0) && all().any(|bits| bits != 0);
        if width > 8 && (!all().all(is_x87) || only_padding()) {
            return Err(self
                .file
                .error("holds `longdouble` numbers that are not those of x86")
                .with_help(SAVE_AS_FLOATS));
        }
        Ok(())
    }
}

fn from_half(bits: u16) -> f64 {
    let fraction = f64::from(bits & 0x3ff);
    let size = match bits >> 10 & 0x1f {
        0 => fraction * power_of_two(-24),
        0x1f if fraction == 0.0 => f64::INFINITY,
        0x1f => f64::NAN,
        exponent => (1024.0 + fraction) * power_of_two(i32::from(exponent) - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}

fn from_x87(digits: u64, sign_and_exponent: u16) -> f64 {
    let size = match sign_and_exponent & 0x7fff {
        0x7fff if digits << 1 != 0 => f64::NAN,
        // In two steps, as the whole power may not be a float where the product is.
        exponent => {
            let power = (i32::from(exponent) - 16383 - 63).clamp(-2000, 2000);
            digits as f64 * power_of_two(power / 2) * power_of_two(power - power / 2)
        }
    };
    if sign_and_exponent >> 15 == 1 { -size } else { size }
}

fn power_of_two(power: i32) -> f64 {
    f64::from_bits(((1023 + power) as u64) << 52)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(header: &str, data: &[u8]) -> Vec<u8> {
        [MAGIC, &[1, 0], &(header.len() as u16).to_le_bytes(), header.as_bytes(), data].concat()
    }

    fn array(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        file(&format!("{{'descr': {descr}, 'fortran_order': False, 'shape': {shape}, }}\n"), data)
    }

    #[test]
    fn every_number_type_is_read() {
        let long = [0, 0, 0, 0, 0, 0, 0, 0xc0, 0xff, 0xbf, 9, 9, 9, 9, 9, 9];
        let cases: [(&str, &[u8], Values); 12] = [
            ("'|b1'", &[1], Values::Boolean(vec![true])),
            ("'|i1'", &[0xfe], Values::Integer(vec![-2])),
            ("'>i2'", &[0xff, 0x00], Values::Integer(vec![-256])),
            ("'<u2'", &[0x00, 0xff], Values::Integer(vec![0xff00])),
            ("'<i8'", &(i64::MIN + 1).to_le_bytes(), Values::Integer(vec![i64::MIN + 1])),
            ("'<u8'", &u64::MAX.to_le_bytes(), Values::Float(vec![u64::MAX as f64])),
            ("'<f2'", &[0x00, 0xbe], Values::Float(vec![-1.5])),
            ("'>f2'", &[0x00, 0x01], Values::Float(vec![1.0 / 16_777_216.0])),
            ("'>f4'", &0.1_f32.to_be_bytes(), Values::Float(vec![0.1_f32.into()])),
            ("'>f8'", &0.1_f64.to_be_bytes(), Values::Float(vec![0.1])),
            ("'<f16'", &long, Values::Float(vec![-1.5])),
            ("'<c8'", &[0, 0, 0, 0x40, 0, 0, 0, 0], Values::Float(vec![2.0])),
        ];
        for (descr, data, expected) in cases {
            assert_eq!(parse("a", &array(descr, "(1L,)", data)).unwrap().values, expected, "{descr}");
        }
    }

    #[test]
    fn fortran_order_becomes_c_order() {
        let header = "{'descr': '|u1', 'fortran_order': True, 'shape': (2, 3, 1, 2)}";
        let numbers = parse("a", &file(header, &[0, 6, 2, 8, 4, 10, 1, 7, 3, 9, 5, 11])).unwrap();
        assert_eq!((numbers.shape, numbers.values), (vec![2, 3, 1, 2], Values::Integer((0..12).collect())));
    }

    #[test]
    fn a_header_is_not_believed() {
        let nested = format!("{}{}", "(".repeat(4000), ")".repeat(4000));
        for (bytes, cause) in [
            (array("'<f8'", "(1000000000000,)", &[0; 8]), "is cut short: 1000000000000 numbers"),
            (array("'<f8'", "(4294967296, 4294967296)", &[]), "damaged header"),
            (array("'<f8'", "(0, 1000000000000)", &[]), "more than the limit"),
            (array("'<f8'", "(-1,)", &[]), "damaged header"),
            (array("'<f8'", &nested, &[]), "damaged header"),
            (array("'<f0'", "(1,)", &[]), "damaged header"),
            (array("'<f8'", "(1,)", &[0; 16]), "more than its one array"),
            (array("'|O'", "(1,)", &[0; 30]), "Python objects"),
            (array("'<U1'", "(1,)", &[0; 4]), "text"),
            (array("[('a', '<f8')]", "(1,)", &[0; 8]), "named fields"),
            (array("'<c8'", "(1,)", &[1; 8]), "not real"),
            (array("'<f16'", "(1,)", &(0x3fff_u128 << 112).to_le_bytes()), "not those of x86"),
            ([MAGIC, &[2, 0, 255, 255, 255, 255]].concat(), "cut short within its header"),
            ([MAGIC, &[9, 0]].concat(), "version 9.0"),
        ] {
            let error = parse("a", &bytes).unwrap_err();
            assert!(error.message().contains(cause), "{error}");
        }
    }

    #[test]
    fn no_truncation_is_accepted() {
        let bytes = array("'<i4'", "(2, 2)", &[7; 16]);
        assert!(parse("a", &bytes).is_ok());
        assert!((MAGIC.len()..bytes.len()).all(|end| parse("a", &bytes[..end]).is_err()));
    }
}
