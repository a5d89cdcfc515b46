//! Diagnostics as text with source excerpts.

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Origin, Renderer, Snippet, normalize_untrusted_str};

use crate::excerpt::{Excerpt, excerpts};
use crate::{Diagnostic, Severity};

/// Past this many, diagnostics are counted and not shown.
const MOST_SHOWN: usize = 50;

/// A line of a message may quote a name of any length. Only its ends are shown past this many bytes.
const LONGEST_LINE: usize = 600;

/// Ends the place above an excerpt. The renderer adds a line and a column, counted in the shortened text, which go.
const END_OF_PLACE: char = '\u{ffff}';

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

/// The first diagnostics with an empty line between them, and a count of the rest.
pub fn render_all(diagnostics: &[Diagnostic], style: Style) -> String {
    let mut shown: Vec<String> = diagnostics.iter().take(MOST_SHOWN).map(|it| it.render(style)).collect();
    if diagnostics.len() > MOST_SHOWN {
        shown.push(format!("... and {} more", diagnostics.len() - MOST_SHOWN));
    }
    shown.join("\n\n")
}

impl Diagnostic {
    /// The message, an excerpt for each marked place, the notes and the cure.
    pub fn render(&self, style: Style) -> String {
        let level = match self.severity() {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let group = Group::with_title(level.primary_title(printable(self.message())).id(self.kind().to_string()))
            .elements(excerpts(self.labels()).into_iter().map(snippet))
            .elements(self.file().filter(|_| self.labels().is_empty()).map(|file| Origin::path(printable(file))))
            .elements(self.notes().iter().map(|note| Level::NOTE.message(printable(note))))
            .elements(self.help().map(|help| Level::HELP.message(printable(help))));
        let renderer = match style {
            Style::Plain => Renderer::plain(),
            Style::Colored => Renderer::styled(),
        };
        let is_added = |letter: char| letter == ':' || letter.is_ascii_digit();
        renderer.render(&[group]).split(END_OF_PLACE).map(|piece| piece.trim_start_matches(is_added)).collect()
    }
}

fn snippet(Excerpt { place, first_line, text, marks }: Excerpt<'_>) -> Snippet<'_, Annotation<'_>> {
    let marks = marks.into_iter().map(|((label, is_at_fault), bytes)| {
        let kind = if is_at_fault { AnnotationKind::Primary } else { AnnotationKind::Context };
        kind.span(bytes).label(Some(printable(&label.message)).filter(|text| !text.is_empty()))
    });
    let path = format!("{}:{}:{}{END_OF_PLACE}", printable(place.source().name()), place.line(), place.column());
    Snippet::source(text).line_start(first_line).path(path).annotations(marks)
}

/// Words that may quote the user's text, in lines of bounded length and with nothing that a terminal would obey.
fn printable(text: &str) -> String {
    let shorten = |line: &str| match line.len() {
        ..=LONGEST_LINE => normalize_untrusted_str(line),
        length => {
            let [head, tail] = [LONGEST_LINE / 4, length - LONGEST_LINE / 4].map(|at| line.floor_char_boundary(at));
            normalize_untrusted_str(&format!("{}...{}", &line[..head], &line[tail..]))
        }
    };
    text.lines().map(shorten).collect::<Vec<_>>().join("\n")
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
    fn a_long_line_is_cut_around_its_marks_and_keeps_its_columns() {
        let filler = "µ + ".repeat(100_000);
        let source = Source::new("m", format!("{filler}first + {filler}second + {filler}\nend"));
        let at = |word: &str| source.text().find(word).map(|start| source.at(start..start + word.len()));
        let error = Diagnostic::error(Kind::Unit, &filler).with_label(at("second"), "b").with_label(at("first"), "a");
        let excerpt = crate::excerpt::excerpts(error.labels()).remove(0);
        let marked: Vec<&str> = excerpt.marks.iter().map(|(_, bytes)| &excerpt.text[bytes.clone()]).collect();
        assert!(marked == ["second", "first"] && excerpt.text.len() < 1_000, "{}", excerpt.text);
        let shown = error.to_string();
        assert!(shown.contains("--> m:1:800009\n") && shown.contains("^^^^^^ b") && shown.len() < 3_000, "{shown}");
    }

    #[test]
    fn distant_and_long_marks_cost_few_lines() {
        let source = Source::new("m", "x\n".repeat(100_000));
        let error = Diagnostic::error(Kind::Name, "no").at(source.at(199_998..199_999)).at(source.at(2..150_000));
        assert!(crate::excerpt::excerpts(error.labels()).iter().all(|excerpt| excerpt.text.len() < 1_000));
        let shown = error.to_string();
        assert!(shown.contains("--> m:100000:1\n") && shown.contains("::: m:2:1\n"), "{shown}");
    }

    #[test]
    fn quoted_text_cannot_steer_a_terminal() {
        let odd = "\x1b[2J";
        let error = Diagnostic::error(Kind::Name, odd).with_label(Source::new(odd, odd).at(0..1), odd);
        assert!(!error.with_note(odd).with_help(odd).to_string().contains('\x1b'));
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
