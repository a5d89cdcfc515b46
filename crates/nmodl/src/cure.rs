//! Edits that would remove an error.

use crate::sources::{Sources, Span};

/// A corrected line is shown only up to this many bytes.
const LONGEST_SHOWN: usize = 160;

/// What a cure changes. Each may make those of later stages needless, so they wait for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Spellings, definitions of units, and the units of names.
    Declaration,
    /// The parentheses and units of numbers.
    Notation,
    /// Conversion factors, which alone change computed values.
    Factor,
}

/// Edits of one file that belong together.
#[derive(Clone, Debug)]
pub struct Cure {
    /// What to do, in the imperative.
    pub description: String,
    pub stage: Stage,
    /// The text that the cure relies on. Of two cures whose claims overlap, one waits for the next check.
    pub claim: Span,
    /// What to replace, and by what, in the order of the text.
    pub edits: Vec<(Span, String)>,
}

impl Cure {
    pub fn new(stage: Stage, description: String, claim: Span) -> Self {
        Self { description, stage, claim, edits: Vec::new() }
    }

    #[must_use]
    pub fn replace(mut self, span: Span, text: impl Into<String>) -> Self {
        self.edits.push((span, text.into()));
        self
    }

    #[must_use]
    pub fn wrap(self, span: Span, before: impl Into<String>, after: &str) -> Self {
        self.replace(span.start(), before).replace(span.end(), after)
    }

    /// The description, with the corrected line where that is short enough to help.
    pub fn help(&self, sources: &Sources) -> String {
        match self.corrected_line(sources) {
            Some(line) => format!("{}: `{line}`", self.description),
            None => self.description.clone(),
        }
    }

    fn corrected_line(&self, sources: &Sources) -> Option<String> {
        let text = sources.source(self.claim.file).text();
        let (first, last) = (self.edits.first()?.0.bytes().start, self.edits.last()?.0.bytes().end);
        let length = |bytes: &mut dyn Iterator<Item = &u8>| {
            bytes.take(LONGEST_SHOWN + 1).take_while(|byte| !b"\n\r".contains(byte)).count()
        };
        let start = first - length(&mut text.as_bytes()[..first].iter().rev());
        let end = last + length(&mut text.as_bytes()[last..].iter());
        if end - start > LONGEST_SHOWN {
            return None;
        }
        let (mut corrected, mut copied) = (String::new(), start);
        for (span, replacement) in &self.edits {
            corrected.extend([&text[copied..span.bytes().start], replacement]);
            copied = span.bytes().end;
        }
        corrected.push_str(&text[copied..end]);
        let words = corrected.split(['\n', '\r']).flat_map(|line| without_remark(line).split_whitespace());
        Some(words.collect::<Vec<_>>().join(" "))
    }
}

fn without_remark(line: &str) -> &str {
    let mut in_string = false;
    let starts_remark = |c| {
        in_string ^= c == '"';
        !in_string && matches!(c, ':' | '?')
    };
    &line[..line.find(starts_remark).unwrap_or(line.len())]
}
