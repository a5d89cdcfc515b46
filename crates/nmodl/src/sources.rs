//! The texts of one mechanism: its main file, and a file for each INCLUDE.

use std::ops::Range;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;
use saltate_diagnostics::{Diagnostic, Kind, Location, Source};
use saltate_files::text::{Encoding, read_decoded};

/// The most bytes in a mechanism, counting a file as often as it is included.
const LARGEST: usize = 4 << 20;
const MOST_INCLUDES: usize = 1000;
const DEEPEST_INCLUDE: usize = 16;

/// One reading of a file. A file that is included twice has two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId(u32);

impl FileId {
    pub const MAIN: Self = Self(0);
}

/// A stretch of one file. Its offsets fit, as a mechanism is no larger than [`LARGEST`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Span {
    pub file: FileId,
    start: u32,
    end: u32,
}

impl Span {
    pub fn new(file: FileId, bytes: Range<usize>) -> Self {
        Self { file, start: bytes.start as u32, end: bytes.end as u32 }
    }

    pub fn bytes(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// From the start of this to the end of `last`.
    pub fn to(self, last: Self) -> Self {
        Self { end: last.end, ..self }
    }

    /// The empty span at the start.
    pub fn start(self) -> Self {
        Self { end: self.start, ..self }
    }

    /// The empty span at the end.
    pub fn end(self) -> Self {
        Self { start: self.end, ..self }
    }

    /// A part, by offsets from the start.
    pub fn part(self, bytes: Range<usize>) -> Self {
        Self::new(self.file, self.start as usize + bytes.start..self.start as usize + bytes.end)
    }

    /// With one more byte on each side, which for the text of a unit are its parentheses.
    pub fn with_parentheses(self) -> Self {
        Self { start: self.start - 1, end: self.end + 1, ..self }
    }
}

/// A file as it was read, or as cures have since changed it.
pub struct Document {
    pub path: PathBuf,
    pub source: Source,
    pub encoding: Encoding,
}

/// Reads each file once, however its path is spelled. The main file is the first.
pub struct Library {
    pub documents: Vec<Document>,
    by_real_path: FxHashMap<PathBuf, usize>,
}

impl Library {
    pub fn from_text(path: &Path, text: String, encoding: Encoding) -> Result<Self, Diagnostic> {
        if text.len() > LARGEST {
            return Err(too_large().in_file(path.display().to_string()));
        }
        let mut library = Self { documents: Vec::new(), by_real_path: FxHashMap::default() };
        library.add(path, text, encoding);
        Ok(library)
    }

    pub fn from_file(path: &Path) -> Result<Self, Diagnostic> {
        let decoded = read_decoded(path)?;
        Self::from_text(path, decoded.text, decoded.encoding)
    }

    fn add(&mut self, path: &Path, text: String, encoding: Encoding) {
        let source = Source::new(path.display().to_string(), text);
        self.documents.push(Document { path: path.to_owned(), source, encoding });
    }

    fn load(&mut self, path: &Path) -> Result<usize, Diagnostic> {
        let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if self.by_real_path.is_empty() {
            self.by_real_path.insert(real(&self.documents[0].path), 0);
        }
        let key = real(path);
        if !self.by_real_path.contains_key(&key) {
            let decoded = read_decoded(path)?;
            self.by_real_path.insert(key.clone(), self.documents.len());
            self.add(path, decoded.text, decoded.encoding);
        }
        Ok(self.by_real_path[&key])
    }
}

fn too_large() -> Diagnostic {
    Diagnostic::error(Kind::Limit, format!("the mechanism is larger than {} MiB", LARGEST >> 20))
}

struct Reading {
    document: usize,
    source: Source,
    /// The INCLUDEs that lead here, the outermost first.
    included_by: Vec<Span>,
}

/// The files of one check.
pub struct Sources {
    readings: Vec<Reading>,
    size: usize,
}

impl Sources {
    pub fn new(library: &Library) -> Self {
        let source = library.documents[0].source.clone();
        Self { size: source.text().len(), readings: vec![Reading { document: 0, source, included_by: Vec::new() }] }
    }

    fn reading(&self, file: FileId) -> &Reading {
        &self.readings[file.0 as usize]
    }

    pub fn source(&self, file: FileId) -> &Source {
        &self.reading(file).source
    }

    /// The file's index in its [`Library`].
    pub fn document(&self, file: FileId) -> usize {
        self.reading(file).document
    }

    pub fn text(&self, span: Span) -> &str {
        &self.source(span.file).text()[span.bytes()]
    }

    pub fn at(&self, span: Span) -> Location {
        self.source(span.file).at(span.bytes())
    }

    /// A key that sorts places in the order of reading.
    pub fn position(&self, span: Span) -> Vec<u32> {
        self.reading(span.file).included_by.iter().chain([&span]).map(|span| span.start).collect()
    }

    /// Reads the file that an INCLUDE names: beside the including file, or else beside the main file.
    pub fn include(&mut self, library: &mut Library, string: Span, name: &str) -> Result<FileId, Diagnostic> {
        let refusal = |kind, message: String| Diagnostic::error(kind, message).at(self.at(string));
        let included_by = [self.reading(string.file).included_by.as_slice(), &[string]].concat();
        if self.readings.len() > MOST_INCLUDES || included_by.len() > DEEPEST_INCLUDE {
            let message = format!("there are more than {MOST_INCLUDES} INCLUDEs, or they nest {DEEPEST_INCLUDE} deep");
            return Err(refusal(Kind::Limit, message));
        }
        let beside = |document: usize| library.documents[document].path.parent().unwrap_or(Path::new("")).join(name);
        let paths = [beside(self.document(string.file)), beside(0)];
        let Some(path) = paths.iter().find(|path| path.is_file()) else {
            return Err(refusal(Kind::Io, format!("cannot find the file `{name}` to include"))
                .with_note(format!("it would be `{}`", paths[0].display())));
        };
        let document = library.load(path).map_err(|error| refusal(error.kind(), error.message().to_owned()))?;
        if included_by.iter().any(|include| self.document(include.file) == document) {
            let error = refusal(Kind::Model, format!("`{name}` includes itself"));
            let earlier = included_by.iter().rev().skip(1);
            return Err(earlier.fold(error, |error, &span| error.with_label(self.at(span), "by way of this")));
        }
        let source = library.documents[document].source.clone();
        if self.size + source.text().len() > LARGEST {
            return Err(too_large().at(self.at(string)));
        }
        self.size += source.text().len();
        self.readings.push(Reading { document, source, included_by });
        Ok(FileId(self.readings.len() as u32 - 1))
    }
}
