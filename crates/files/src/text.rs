//! Text in the encodings that editors and spreadsheets save.

mod encoding;

use std::path::Path;

use saltate_diagnostics::{Diagnostic, Kind, Source};

pub use encoding::{Charset, Decoded, Encoding, NotText, decode};

use crate::input;

/// The size in bytes of the largest model or NMODL file that is read.
pub const LARGEST_FILE: u64 = 16 << 20;

/// Reads a text file as a source that is named by its path.
pub fn read(path: &Path) -> Result<Source, Diagnostic> {
    Ok(Source::new(input::name_of(path), read_decoded(path)?.text))
}

/// Reads a text file together with its encoding, for those who will write it back.
pub fn read_decoded(path: &Path) -> Result<Decoded, Diagnostic> {
    decode_file(path, &input::read_to_limit(path, input::open(path)?, LARGEST_FILE)?)
}

pub(crate) fn decode_file(path: &Path, bytes: &[u8]) -> Result<Decoded, Diagnostic> {
    decode(bytes).map_err(|error| {
        Diagnostic::error(Kind::Io, format!("`{}` is not a text file: {error}", path.display()))
            .in_file(input::name_of(path))
    })
}
