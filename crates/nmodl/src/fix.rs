//! Applies cures until none is left, and writes the result.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use saltate_diagnostics::{Diagnostic, Kind, Location, Source};
use saltate_files::text::Encoding;
use similar::TextDiff;

use crate::cure::{Cure, Stage};
use crate::sources::{Library, Sources};
use crate::{check, find};

/// Each round cures one level of nesting, or uncovers the next kind of error, so real files need few.
const MOST_ROUNDS: usize = 200;

/// After this, a diff settles for larger hunks. Finding the smallest takes time in the square of the changes.
const LONGEST_DIFF: Duration = Duration::from_secs(2);

/// Which cures to apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cures {
    /// Those that cannot change a computed value: definitions and spellings of units, units of numbers, parentheses.
    KeepingValues,
    /// Those, and conversion factors, which do change values.
    WithFactors,
}

/// One cure that a [`Fix`] applies.
#[derive(Clone, Debug)]
pub struct Change {
    location: Location,
    description: String,
    changes_values: bool,
}

impl Change {
    /// The file, and the place in it before any change.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// What is done, in one line: "multiply by the conversion factor (0.001)".
    pub fn description(&self) -> &str {
        &self.description
    }

    /// Whether the mechanism computes other values afterwards.
    pub fn changes_values(&self) -> bool {
        self.changes_values
    }
}

/// A file that a [`Fix`] changes.
#[derive(Clone, Debug)]
pub struct FixedFile {
    path: PathBuf,
    encoding: Encoding,
    before: Source,
    after: Source,
    changes: Vec<Change>,
}

impl FixedFile {
    /// Where the file is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The changes, in the order of the text. There is at least one.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    /// The new contents. All but the changes is as it was, in the same encoding and with the same line ends.
    pub fn bytes(&self) -> Vec<u8> {
        self.encoding.encode(self.after.text())
    }

    /// The changes as a unified diff.
    pub fn diff(&self) -> String {
        let name = self.before.name();
        let diff = TextDiff::configure().timeout(LONGEST_DIFF).diff_lines(self.before.text(), self.after.text());
        diff.unified_diff().header(name, name).to_string()
    }

    fn refusal(&self, reason: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::error(Kind::Io, format!("cannot fix `{}`: {reason}", self.path.display()))
            .in_file(self.before.name())
    }
}

/// The repair of a mechanism, worked out and not yet written.
#[derive(Clone, Debug)]
pub struct Fix {
    files: Vec<FixedFile>,
    diagnostics: Vec<Diagnostic>,
}

impl Fix {
    /// The files that change: the mechanism's own, then any that it INCLUDEs. There are none if nothing can be cured.
    pub fn files(&self) -> &[FixedFile] {
        &self.files
    }

    /// What a check finds after the changes. Places are in the changed texts.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// Replaces each file that changes, in one step for each. Permissions are kept, and links are followed.
    ///
    /// # Errors
    ///
    /// If a file has changed since it was read, nothing is written. Mechanisms may share an INCLUDEd file, so write
    /// the fix of one before working out that of the next. If a file cannot be written, those before it stay fixed.
    pub fn write(&self) -> Result<(), Diagnostic> {
        for file in &self.files {
            let present = std::fs::read(&file.path).map_err(|error| file.refusal(error.kind()))?;
            if present != file.encoding.encode(file.before.text()) {
                return Err(file.refusal("it has changed since it was checked"));
            }
        }
        let replace = |file: &FixedFile| saltate_files::replace_file(&file.path, &file.bytes());
        self.files.iter().try_for_each(|file| replace(file).map_err(|error| file.refusal(error.kind())))
    }
}

/// Works out how to repair a file and those that it INCLUDEs, and writes nothing. The `.mod` may be left out.
///
/// Cures are applied until none is left, so a second fix changes nothing. A file that cannot be read gives a fix
/// with no files and one error.
pub fn fix_file(path: impl AsRef<Path>, cures: Cures) -> Fix {
    match Library::from_file(&find::with_extension(path.as_ref())) {
        Ok(library) => fix(library, cures),
        Err(error) => Fix { files: Vec::new(), diagnostics: vec![error] },
    }
}

fn fix(mut library: Library, wanted: Cures) -> Fix {
    let mut histories: BTreeMap<usize, History> = BTreeMap::new();
    let (mut sources, mut findings) = check::run(&mut library);
    for _ in 0..MOST_ROUNDS {
        let mut cures = findings.take_cures();
        let first = cures.iter().map(|cure| cure.stage).min();
        let Some(stage) = first.filter(|&stage| stage != Stage::Factor || wanted == Cures::WithFactors) else { break };
        cures.retain(|cure| cure.stage == stage);
        for (index, cures) in independent(cures, &sources) {
            let source = &mut library.documents[index].source;
            *source = histories.entry(index).or_insert_with(|| History::new(source)).apply(source, cures);
        }
        (sources, findings) = check::run(&mut library);
    }
    let files = histories.into_iter().map(|(index, History { original, mut changes, .. })| {
        let document = &library.documents[index];
        changes.sort_by_key(|change| change.location.bytes().start);
        let (path, after) = (document.path.clone(), document.source.clone());
        FixedFile { path, encoding: document.encoding, before: original, after, changes }
    });
    Fix { files: files.collect(), diagnostics: findings.into_diagnostics(&sources) }
}

/// For each document, cures that can be applied together, in the order of the text. Inner ones go first.
fn independent(mut cures: Vec<Cure>, sources: &Sources) -> BTreeMap<usize, Vec<Cure>> {
    cures.sort_by_key(|cure| (cure.claim.bytes().end, cure.claim.bytes().len()));
    let mut chosen: BTreeMap<usize, Vec<Cure>> = BTreeMap::new();
    for cure in cures {
        let earlier = chosen.entry(sources.document(cure.claim.file)).or_default();
        if earlier.last().is_none_or(|last| last.claim.bytes().end <= cure.claim.bytes().start) {
            earlier.push(cure);
        }
    }
    chosen
}

/// What has been done to one file.
struct History {
    original: Source,
    /// For each round, the bytes that each edit replaced and the bytes that it wrote.
    rounds: Vec<Vec<(Range<usize>, Range<usize>)>>,
    changes: Vec<Change>,
}

impl History {
    fn new(original: &Source) -> Self {
        Self { original: original.clone(), rounds: Vec::new(), changes: Vec::new() }
    }

    fn apply(&mut self, source: &Source, cures: Vec<Cure>) -> Source {
        let (mut text, mut copied, mut round) = (String::new(), 0, Vec::new());
        for Cure { description, stage, edits, .. } in cures {
            let (Some((first, _)), Some((last, _))) = (edits.first(), edits.last()) else { continue };
            let location = self.original.at(self.trace(first.bytes().start)..self.trace(last.bytes().end));
            self.changes.push(Change { location, description, changes_values: stage == Stage::Factor });
            for (span, replacement) in edits {
                text.extend([&source.text()[copied..span.bytes().start], &replacement]);
                round.push((span.bytes(), text.len() - replacement.len()..text.len()));
                copied = span.bytes().end;
            }
        }
        self.rounds.push(round);
        Source::new(source.name(), text + &source.text()[copied..])
    }

    /// Where a byte of the present text was in the original.
    fn trace(&self, byte: usize) -> usize {
        self.rounds.iter().rev().fold(byte, |byte, round| {
            match round[..round.partition_point(|(_, written)| written.start <= byte)].last() {
                Some((replaced, written)) if byte < written.end => replaced.start,
                Some((replaced, written)) => replaced.end + (byte - written.end),
                None => byte,
            }
        })
    }
}
