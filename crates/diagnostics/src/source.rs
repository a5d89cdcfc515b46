//! Named texts, and places in them.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// A text that diagnostics can point into, usually a file. Clones share the text.
#[derive(Clone)]
pub struct Source(Arc<Contents>);

struct Contents {
    name: String,
    text: String,
    line_starts: OnceLock<Vec<usize>>,
}

impl Source {
    /// A text with the name that diagnostics show for it.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self(Arc::new(Contents { name: name.into(), text: text.into(), line_starts: OnceLock::new() }))
    }

    /// The file's name, or a description of where the text came from.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The whole text.
    pub fn text(&self) -> &str {
        &self.0.text
    }

    /// The place of a range of bytes, which is cut to the text and widened to whole characters.
    pub fn at(&self, bytes: Range<usize>) -> Location {
        let start = self.text().floor_char_boundary(bytes.start);
        let end = self.text().ceil_char_boundary(bytes.end.max(start));
        Location { source: self.clone(), bytes: start..end }
    }

    /// The line that holds a byte, counted from 0. A line ends in LF, CR LF or CR.
    pub(crate) fn line_index(&self, byte: usize) -> usize {
        self.line_starts().partition_point(|&start| start <= byte) - 1
    }

    /// The bytes of a line counted from 0, with its ending.
    pub(crate) fn line_bytes(&self, index: usize) -> Range<usize> {
        let starts = self.line_starts();
        starts[index]..starts.get(index + 1).copied().unwrap_or(self.text().len())
    }

    fn line_starts(&self) -> &[usize] {
        self.0.line_starts.get_or_init(|| {
            let bytes = self.text().as_bytes();
            let ends_line =
                |at: &usize| bytes[*at] == b'\n' || bytes[*at] == b'\r' && bytes.get(at + 1) != Some(&b'\n');
            std::iter::once(0).chain((0..bytes.len()).filter(ends_line).map(|at| at + 1)).collect()
        })
    }
}

impl PartialEq for Source {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.name() == other.name() && self.text() == other.text()
    }
}

impl Eq for Source {}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Source").field(&self.name()).finish()
    }
}

/// A stretch of a [`Source`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    source: Source,
    bytes: Range<usize>,
}

impl Location {
    /// The text that this is a part of.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The range of bytes in the source's text.
    pub fn bytes(&self) -> Range<usize> {
        self.bytes.clone()
    }

    /// The text at this place.
    pub fn text(&self) -> &str {
        &self.source.text()[self.bytes()]
    }

    /// The line where it starts, counted from 1.
    pub fn line(&self) -> usize {
        self.source.line_index(self.bytes.start) + 1
    }

    /// The column where it starts, in characters counted from 1.
    pub fn column(&self) -> usize {
        let line = self.source.line_bytes(self.line() - 1);
        self.source.text()[line.start..self.bytes.start].chars().count() + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_end_in_any_way_and_columns_count_characters() {
        let source = Source::new("m", "a\r\nb\rc\nµµx");
        let place = |byte| (source.at(byte..byte).line(), source.at(byte..byte).column());
        assert_eq!([place(0), place(3), place(5), place(11), place(99)], [(1, 1), (2, 1), (3, 1), (4, 3), (4, 4)]);
        assert_eq!(source.at(8..10).text(), "µµ");
    }
}
