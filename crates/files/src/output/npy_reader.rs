//! Reading a run's results back, piece by piece.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use saltate_diagnostics::{Diagnostic, Kind};

/// An array that a run wrote: `f64`, `i64` or `bool`, little-endian and in C order.
#[derive(Debug)]
pub struct NpyReader {
    path: PathBuf,
    file: BufReader<File>,
    /// NumPy's letter for the type.
    letter: u8,
    length: usize,
    left: usize,
}

impl NpyReader {
    /// Reads the header.
    pub fn open(path: &Path) -> Result<Self, Diagnostic> {
        let open = || {
            let mut file = BufReader::new(File::open(path)?);
            let header = npyz::NpyHeader::from_reader(&mut file)?;
            let letter = match header.dtype().descr().as_str() {
                "'<f8'" => b'f',
                "'<i8'" => b'i',
                "'|b1'" => b'b',
                other => return Err(std::io::Error::other(format!("it holds {other}"))),
            };
            let length = header.shape().iter().fold(1_usize, |length, &axis| length.saturating_mul(axis as usize));
            Ok(Self { path: path.to_owned(), file, letter, length, left: length })
        };
        open().map_err(|error| unreadable(path, &error))
    }

    /// The number of values in all.
    pub fn len(&self) -> usize {
        self.length
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// The next values, `most` of them unless the array ends.
    pub fn read_floats(&mut self, most: usize) -> Result<Vec<f64>, Diagnostic> {
        let count = most.min(self.left);
        let mut bytes = vec![0; count * if self.letter == b'b' { 1 } else { 8 }];
        self.file.read_exact(&mut bytes).map_err(|error| unreadable(&self.path, &error))?;
        self.left -= count;
        let words = bytes.as_chunks().0.iter();
        Ok(match self.letter {
            b'f' => words.map(|&word| f64::from_le_bytes(word)).collect(),
            b'i' => words.map(|&word| i64::from_le_bytes(word) as f64).collect(),
            _ => bytes.into_iter().map(f64::from).collect(),
        })
    }
}

fn unreadable(path: &Path, error: &std::io::Error) -> Diagnostic {
    Diagnostic::error(Kind::Io, format!("cannot read `{}` back: {error}", path.display()))
}
