//! Text that remembers where in a file each of its bytes came from.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use saltate_diagnostics::{Location, Source};

/// A string of the language. It may differ from what its source holds, as a TOML string with escapes does.
#[derive(Clone, Debug)]
pub struct Text(Arc<Contents>);

#[derive(Debug)]
struct Contents {
    string: String,
    source: Source,
    /// Offsets in the string and in the source, from which the two run side by side.
    anchors: Vec<(usize, usize)>,
}

impl Text {
    /// A text that is its own source, under a name for diagnostics.
    pub fn new(name: impl Into<String>, string: &str) -> Self {
        Self::anchored(string.to_owned(), Source::new(name, string), Vec::new())
    }

    /// A text inside a source. From each anchor, an offset in `string` and one in `source`, the two run side by side.
    pub fn anchored(string: String, source: Source, anchors: Vec<(usize, usize)>) -> Self {
        Self(Arc::new(Contents { string, source, anchors }))
    }

    /// The string.
    pub fn as_str(&self) -> &str {
        &self.0.string
    }

    /// A part of the string.
    pub fn fragment(&self, bytes: Range<usize>) -> Fragment {
        Fragment { text: self.clone(), bytes }
    }

    /// The string without the space around it.
    pub fn trimmed(&self) -> Fragment {
        let end = self.as_str().trim_end().len();
        self.fragment(end - self.as_str().trim().len()..end)
    }

    /// Where the string is in its source.
    pub fn location(&self) -> Location {
        self.trimmed().location()
    }

    fn source_offset(&self, offset: usize) -> usize {
        let anchors = &self.0.anchors;
        let (from, to) = anchors[..anchors.partition_point(|anchor| anchor.0 <= offset)].last().unwrap_or(&(0, 0));
        to + offset - from
    }
}

/// A part of a [`Text`].
#[derive(Clone, Debug)]
pub struct Fragment {
    text: Text,
    bytes: Range<usize>,
}

impl Fragment {
    /// What it says.
    pub fn as_str(&self) -> &str {
        &self.text.as_str()[self.bytes.clone()]
    }

    /// All that its text says before it.
    pub fn text_before(&self) -> &str {
        &self.text.as_str()[..self.bytes.start]
    }

    /// Where it is in its source.
    pub fn location(&self) -> Location {
        let Range { start, end } = self.bytes;
        self.text.0.source.at(self.text.source_offset(start)..self.text.source_offset(end))
    }

    /// What it says on one line, without comments and with single spaces.
    pub fn on_one_line(&self) -> String {
        let code = self.as_str().lines().map(|line| line.split('#').next().unwrap_or(line).trim_end_matches('\\'));
        code.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
    }
}

impl fmt::Display for Fragment {
    /// On one line, and cut short if it is too long for a message.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.on_one_line();
        match line.char_indices().nth(60) {
            Some((cut, _)) => write!(f, "{}...", &line[..cut]),
            None => f.write_str(&line),
        }
    }
}
