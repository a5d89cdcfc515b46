//! Telling a text's encoding from its bytes, and writing it back the same way.

use std::fmt;

/// How characters become bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Charset {
    /// UTF-8, and so ASCII.
    #[default]
    Utf8,
    /// UTF-16 with the low byte first, which Windows calls "Unicode".
    Utf16LittleEndian,
    /// UTF-16 with the high byte first.
    Utf16BigEndian,
    /// Windows-1252, and so Latin-1. Every byte is a character in it.
    Windows1252,
}

/// How a text was saved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Encoding {
    /// How characters become bytes.
    pub charset: Charset,
    /// Whether a byte-order mark comes first. Before Windows-1252 it is UTF-8's, as when two files were joined.
    pub mark: bool,
}

/// A text and how it was saved.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decoded {
    /// The characters, with their line ends as they were and without a byte-order mark.
    pub text: String,
    /// What turns `text` back into the same bytes.
    pub encoding: Encoding,
}

/// The bytes are not text. It displays as the reason: "it is a NumPy file".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NotText(&'static str);

impl fmt::Display for NotText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "it is {}", self.0)
    }
}

impl std::error::Error for NotText {}

/// How the files begin that are most often given by mistake.
const SIGNATURES: [(&[u8], &str); 10] = [
    (b"\x93NUMPY", "a NumPy file"),
    (b"PK\x03\x04", "a zip archive, as .npz, .xlsx and .docx files are"),
    (b"\xd0\xcf\x11\xe0", "an Excel or Word document"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"\x89HDF", "an HDF5 file"),
    (b"MATLAB 5.0 MAT-file", "a MATLAB file"),
    (b"\x89PNG", "a picture"),
    (b"%PDF-", "a PDF document"),
    (b"\xff\xfe\0\0", "in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "in UTF-32; save it as UTF-8"),
];

/// The characters of bytes 0x80 to 0x9F in Windows-1252. The five unassigned bytes keep their own numbers.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}', '\u{90}', '‘', '’',
    '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

/// Reads bytes as UTF-8 or UTF-16, with or without a byte-order mark, or else as Windows-1252.
pub fn decode(bytes: &[u8]) -> Result<Decoded, NotText> {
    if let Some((_, what)) = SIGNATURES.iter().find(|(signature, _)| bytes.starts_with(signature)) {
        return Err(NotText(what));
    }
    let (charset, body) = match bytes {
        [0xef, 0xbb, 0xbf, body @ ..] => (Charset::Utf8, body),
        [0xff, 0xfe, body @ ..] => (Charset::Utf16LittleEndian, body),
        [0xfe, 0xff, body @ ..] => (Charset::Utf16BigEndian, body),
        _ => (charset_without_mark(bytes), bytes),
    };
    let (charset, text) = match charset {
        Charset::Utf16LittleEndian => (charset, from_utf16(body, u16::from_le_bytes)?),
        Charset::Utf16BigEndian => (charset, from_utf16(body, u16::from_be_bytes)?),
        Charset::Utf8 | Charset::Windows1252 => match str::from_utf8(body) {
            Ok(text) => (Charset::Utf8, text.to_owned()),
            Err(_) => (Charset::Windows1252, body.iter().map(|&byte| from_windows_1252(byte)).collect()),
        },
    };
    if is_binary(&text) {
        return Err(NotText("binary data"));
    }
    Ok(Decoded { text, encoding: Encoding { charset, mark: body.len() < bytes.len() } })
}

impl Encoding {
    /// The bytes of a text in this encoding. In Windows-1252, a character that it lacks becomes `?`.
    pub fn encode(&self, text: &str) -> Vec<u8> {
        let mark = if self.mark { "\u{feff}" } else { "" };
        let units = || mark.encode_utf16().chain(text.encode_utf16());
        match self.charset {
            Charset::Utf8 => [mark, text].concat().into_bytes(),
            Charset::Utf16LittleEndian => units().flat_map(u16::to_le_bytes).collect(),
            Charset::Utf16BigEndian => units().flat_map(u16::to_be_bytes).collect(),
            Charset::Windows1252 => mark.bytes().chain(text.chars().map(to_windows_1252)).collect(),
        }
    }
}

/// Our files are mostly ASCII, so in UTF-16 most high bytes are zero, and hardly a low byte is.
fn charset_without_mark(bytes: &[u8]) -> Charset {
    let pairs = bytes[..bytes.len().min(1 << 16)].as_chunks::<2>().0;
    let zeros = |side: usize| pairs.iter().filter(|pair| pair[side] == 0).count();
    let is_high = |side: usize| zeros(side) * 3 > pairs.len() && zeros(1 - side) * 8 < zeros(side);
    if is_high(1) {
        Charset::Utf16LittleEndian
    } else if is_high(0) {
        Charset::Utf16BigEndian
    } else {
        Charset::Utf8
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, NotText> {
    let damaged = NotText("damaged UTF-16, or binary data");
    let (pairs, []) = bytes.as_chunks::<2>() else { return Err(damaged) };
    char::decode_utf16(pairs.iter().map(|&pair| unit(pair))).collect::<Result<_, _>>().map_err(|_| damaged)
}

fn from_windows_1252(byte: u8) -> char {
    if (0x80..0xa0).contains(&byte) { WINDOWS_1252[usize::from(byte - 0x80)] } else { char::from(byte) }
}

fn to_windows_1252(c: char) -> u8 {
    let same_number = u8::try_from(c).ok().filter(|&byte| from_windows_1252(byte) == c);
    same_number.or_else(|| (0x80..0xa0).find(|&byte| from_windows_1252(byte) == c)).unwrap_or(b'?')
}

/// One byte in ten of compressed data is a control character, and more of other binary data. Text may have a stray
/// one, padding at its end, and anything in a remark.
fn is_binary(text: &str) -> bool {
    let unpadded = text.trim_end_matches(['\0', '\x1a']);
    let (mut counted, mut controls, mut in_remark) = (0_usize, 0_usize, false);
    for byte in unpadded.bytes().take(1 << 20) {
        match byte {
            b'\n' | b'\r' => in_remark = false,
            b':' | b'#' => in_remark = true,
            _ if in_remark => continue,
            ..b' ' if !b"\t\x0b\x0c".contains(&byte) => controls += 1,
            _ => {}
        }
        counted += 1;
    }
    controls > 1 && controls * 25 > counted || unpadded.is_empty() && text.contains('\0')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_is_told_and_written_back() {
        let text = "tau = 5 # µs – at 37 °C\r\nv = 1\r";
        for charset in [Charset::Utf8, Charset::Utf16LittleEndian, Charset::Utf16BigEndian, Charset::Windows1252] {
            for encoding in [false, true].map(|mark| Encoding { charset, mark }) {
                assert_eq!(decode(&encoding.encode(text)), Ok(Decoded { text: text.into(), encoding }));
            }
        }
        assert_eq!(decode(b"\xff\xfea\0\xb5\0").unwrap().text, "aµ");
        assert_eq!(decode(b"\0a\0\xb5").unwrap().text, "aµ");
        assert_eq!(decode(b"5 \xb5m \x96 \x80").unwrap().text, "5 µm – €");
        assert_eq!(decode(b"").unwrap().text, "");
    }

    #[test]
    fn a_remark_may_hold_any_byte() {
        let odd = (0..=255).filter(|byte| !b"\r\n".contains(byte));
        let bytes: Vec<u8> = b"NEURON { } : ".iter().copied().chain(odd).chain(*b"\n\x1a\0\0\0").collect();
        let Decoded { text, encoding } = decode(&bytes).unwrap();
        assert_eq!(encoding.encode(&text), bytes);
    }

    #[test]
    fn binary_data_is_refused() {
        let noise: Vec<u8> = (1..2000_u32).map(|n| (n.wrapping_mul(n).wrapping_mul(2654435761) >> 24) as u8).collect();
        let floats: Vec<u8> = (0..100).flat_map(|n| f64::from(n).to_le_bytes()).collect();
        for bytes in [&noise[..], &floats, &[0; 64], b"\xff\xfea\0b", b"\xff\xfe\x00\xd8a\0"] {
            assert!(decode(bytes).is_err(), "{bytes:?}");
        }
        assert_eq!(decode(b"\x93NUMPY").unwrap_err().to_string(), "it is a NumPy file");
    }
}
