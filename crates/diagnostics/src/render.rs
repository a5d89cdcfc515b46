//! Diagnostics as text with source excerpts.

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use crate::{Diagnostic, Label, Severity, Source};

/// How rendered text is decorated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Style {
    /// Text alone.
    #[default]
    Plain,
    /// Text with a terminal's colours.
    Colored,
}

impl Diagnostic {
    /// The message, an excerpt for each marked place, the notes and the cure.
    pub fn render(&self, style: Style) -> String {
        let level = match self.severity() {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let mut group = Group::with_title(level.primary_title(self.message()).id(self.kind().to_string()));
        let mut sources: Vec<&Source> = Vec::new();
        for source in self.labels().iter().map(|label| label.location.source()) {
            if !sources.contains(&source) {
                sources.push(source);
                group = group.element(excerpt(source, self.labels()));
            }
        }
        if let (Some(file), true) = (self.file(), sources.is_empty()) {
            group = group.element(Origin::path(file));
        }
        let group = group
            .elements(self.notes().iter().map(|note| Level::NOTE.message(note)))
            .elements(self.help().map(|help| Level::HELP.message(help)));
        match style {
            Style::Plain => Renderer::plain(),
            Style::Colored => Renderer::styled(),
        }
        .render(&[group])
    }
}

/// The lines of `source` that the labels touch, so that rendering does not cost the whole file.
fn excerpt<'a>(source: &'a Source, labels: &'a [Label]) -> Snippet<'a, Annotation<'a>> {
    let own = || labels.iter().enumerate().filter(|(_, label)| label.location.source() == source);
    let first = own().map(|(_, label)| source.line_index(label.location.bytes().start)).min().unwrap_or(0);
    let last = own().map(|(_, label)| source.line_index(label.location.bytes().end)).max().unwrap_or(0);
    let start = source.line_bytes(first).start;
    let text = end_lines_in_feeds(&source.text()[start..source.line_bytes(last).end]);
    let marks = own().map(|(index, Label { location, message })| {
        let kind = if index == 0 { AnnotationKind::Primary } else { AnnotationKind::Context };
        let bytes = location.bytes();
        kind.span(bytes.start - start..bytes.end - start).label(Some(message).filter(|text| !text.is_empty()))
    });
    Snippet::source(text).line_start(first + 1).path(source.name()).annotations(marks)
}

/// Turns each lone CR into LF, which keeps every offset.
fn end_lines_in_feeds(text: &str) -> String {
    let lone = |at: usize| !text[at + 1..].starts_with('\n');
    text.char_indices().map(|(at, c)| if c == '\r' && lone(at) { '\n' } else { c }).collect()
}

#[cfg(test)]
mod tests {
    use crate::{Diagnostic, Kind, Source};

    #[test]
    fn shows_the_marked_line_and_the_cure() {
        let source = Source::new("m.toml", "a = 1\rb = v + t\rc = 2");
        let error = Diagnostic::error(Kind::Unit, "no").with_label(source.at(10..11), "volt").with_help("cure");
        let expected = "error[unit]: no\n --> m.toml:2:5\n  |\n2 | b = v + t\n  |     ^ volt\n  |\n  = help: cure";
        assert_eq!(error.to_string(), expected);
    }

    #[test]
    fn every_place_can_be_shown() {
        for text in ["", "\n", "é\r\n\tx\r", "a\n\n"] {
            let source = Source::new("m", text);
            for (start, end) in (0..8).flat_map(|start| (start..8).map(move |end| (start, end))) {
                let shown = Diagnostic::error(Kind::Syntax, "no").at(source.at(start..end)).to_string();
                assert!(shown.starts_with("error[syntax]: no"), "{shown}");
            }
        }
    }
}
