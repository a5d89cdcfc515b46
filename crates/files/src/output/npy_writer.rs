//! `.npy` files that are written while their length is still unknown.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::marker::PhantomData;
use std::path::PathBuf;

use saltate_diagnostics::Diagnostic;

use crate::cannot_write;
use crate::input::folder_of;
use crate::numbers::npy::MAGIC;

/// Room for any shape of two axes, and a multiple of 64 as NumPy asks.
const HEADER_BYTES: usize = 128;

/// How much a writer gathers before it opens its file. A run may have thousands of writers.
const BUFFER_BYTES: usize = 64 << 10;

/// A type that results are saved as: `f64`, `i64` or `bool`.
pub trait Element: Copy {
    /// NumPy's name for the type.
    const DESCR: &str;

    /// Appends values as the file holds them.
    fn encode(values: &[Self], bytes: &mut Vec<u8>);
}

impl Element for f64 {
    const DESCR: &str = "<f8";

    fn encode(values: &[Self], bytes: &mut Vec<u8>) {
        bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }
}

impl Element for i64 {
    const DESCR: &str = "<i8";

    fn encode(values: &[Self], bytes: &mut Vec<u8>) {
        bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }
}

impl Element for bool {
    const DESCR: &str = "|b1";

    fn encode(values: &[Self], bytes: &mut Vec<u8>) {
        bytes.extend(values.iter().map(|&value| u8::from(value)));
    }
}

/// A staged array that grows. It keeps no file open between calls, and is committed only after [`Self::finish`].
#[derive(Debug)]
pub struct NpyWriter<T> {
    /// Where the bytes go until they are complete.
    partial: PathBuf,
    staged: PathBuf,
    /// Where the user will find the file, which is what errors name.
    shown: PathBuf,
    columns: Option<usize>,
    count: u64,
    buffer: Vec<u8>,
    element: PhantomData<T>,
}

impl<T: Element> NpyWriter<T> {
    pub(super) fn create(staged: PathBuf, shown: PathBuf, columns: Option<usize>) -> Result<Self, Diagnostic> {
        let partial = staged.with_extension("part");
        let start = || {
            // Two names can be one file where case is ignored.
            if staged.exists() {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
            fs::create_dir_all(folder_of(&staged))?;
            File::create_new(&partial)?.write_all(&[0; HEADER_BYTES])
        };
        start().map_err(|error| cannot_write(&shown, &error))?;
        Ok(Self { partial, staged, shown, columns, count: 0, buffer: Vec::new(), element: PhantomData })
    }

    /// Adds values, row after row. A piece need not end where a row does.
    pub fn append(&mut self, values: &[T]) -> Result<(), Diagnostic> {
        self.count += values.len() as u64;
        let mut file = None;
        for piece in values.chunks(BUFFER_BYTES / size_of::<T>()) {
            if self.buffer.len() + size_of_val(piece) > BUFFER_BYTES {
                self.flush(&mut file).map_err(|error| cannot_write(&self.shown, &error))?;
            }
            T::encode(piece, &mut self.buffer);
        }
        Ok(())
    }

    /// Completes the file, which must have been given just `rows` rows: they cannot be counted where there are no
    /// columns.
    pub fn finish(mut self, rows: usize) -> Result<(), Diagnostic> {
        self.complete(rows).map_err(|error| cannot_write(&self.shown, &error))
    }

    fn complete(&mut self, rows: usize) -> io::Result<()> {
        self.flush(&mut None)?;
        let mut file = OpenOptions::new().write(true).open(&self.partial)?;
        let expected = rows as u128 * self.columns.unwrap_or(1) as u128;
        // The length also tells of an earlier write that failed.
        let length = HEADER_BYTES as u64 + self.count * size_of::<T>() as u64;
        if u128::from(self.count) != expected || file.metadata()?.len() != length {
            return Err(io::Error::other(format!("it does not hold the {expected} values of its shape")));
        }
        file.write_all(&header(T::DESCR, rows, self.columns))?;
        drop(file);
        super::swap::rename(&self.partial, &self.staged)
    }

    fn flush(&mut self, file: &mut Option<File>) -> io::Result<()> {
        let file = match file {
            Some(file) => file,
            None => file.insert(OpenOptions::new().append(true).open(&self.partial)?),
        };
        let written = file.write_all(&self.buffer);
        self.buffer.clear();
        written
    }
}

fn header(descr: &str, rows: usize, columns: Option<usize>) -> Vec<u8> {
    let columns = columns.map_or(String::new(), |columns| format!(" {columns}"));
    let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({rows},{columns}), }}");
    let length = HEADER_BYTES - MAGIC.len() - 4;
    [MAGIC, &[1, 0, length as u8, 0], format!("{text:0$}\n", length - 1).as_bytes()].concat()
}
