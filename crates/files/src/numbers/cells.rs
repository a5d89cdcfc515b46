//! The rows and cells of a text, and what one cell says.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};
use saltate_diagnostics::{Location, Source};

/// What a spreadsheet writes where a formula failed. These are cells, though they look like comments.
const SPREADSHEET_ERRORS: [&str; 10] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#NV", "#WERT!", "#ZAHL!"];

/// The place of `part`, which is a slice of the source's text.
pub(super) fn locate(source: &Source, part: &str) -> Location {
    let start = part.as_ptr().addr() - source.text().as_ptr().addr();
    source.at(start..start + part.len())
}

/// Byte-order marks come in the middle of joined files, and NUL and Ctrl-Z at the end of old ones.
fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\0' | '\x1a')
}

pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(is_padding)
}

/// Whether a line has nothing but separators and padding.
pub(super) fn is_blank(line: &str) -> bool {
    // A lone `""` is how a missing value is written in a file of one column.
    line != "\"\"" && line.chars().all(|c| is_padding(c) || matches!(c, ',' | ';' | '"'))
}

/// Whether a text starts with a comment.
pub(super) fn is_comment(text: &str) -> bool {
    text.starts_with('#') && !SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error))
}

/// The lines that say something, without their comments and the space around them.
pub(super) fn rows(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.split(['\n', '\r']).map(|line| without_comment(trim(line))).filter(|row| !is_blank(row))
}

pub(super) fn without_comment(line: &str) -> &str {
    let starts_comment = |&at: &usize| !line[..at].ends_with(|c: char| !c.is_whitespace()) && is_comment(&line[at..]);
    line.match_indices('#').map(|(at, _)| at).find(starts_comment).map_or(line, |at| line[..at].trim_end())
}

/// What stands between cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Separator {
    Semicolon = b';',
    Comma = b',',
    /// One tab or more.
    Tabs = b'\t',
    /// Any run of spaces and tabs.
    Spaces = b' ',
}

/// Splits rows at one separator.
pub(super) struct Splitter {
    pub(super) separator: Separator,
    reader: Reader,
}

impl Splitter {
    pub(super) fn new(separator: Separator) -> Self {
        Self { separator, reader: ReaderBuilder::new().delimiter(separator as u8).build() }
    }

    /// The cells of a row as slices of it, without quotes and padding. Separators at its end make no cells.
    pub(super) fn cells<'a>(&mut self, row: &'a str) -> impl Iterator<Item = &'a str> {
        let mut rest = row.trim_end_matches(|c| is_padding(c) || matches!(c, ',' | ';'));
        self.reader.reset();
        std::iter::from_fn(move || {
            rest = rest.trim_start_matches(is_padding);
            (!rest.is_empty()).then(|| {
                let cell;
                (cell, rest) = self.split_first(rest);
                let cell = cell.trim_end();
                cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).map_or(cell, str::trim)
            })
        })
    }

    fn split_first<'a>(&mut self, text: &'a str) -> (&'a str, &'a str) {
        if self.separator == Separator::Spaces && !text.starts_with('"') {
            return text.split_once([' ', '\t']).unwrap_or((text, ""));
        }
        let mut end = 0;
        while end < text.len() {
            let (result, read, _) = self.reader.read_field(&text.as_bytes()[end..], &mut [0; 64]);
            end += read;
            if let ReadFieldResult::Field { .. } = result {
                return (&text[..end - 1], &text[end..]);
            }
        }
        (text, "")
    }
}

/// What a cell holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell {
    Integer(i64),
    Float(f64),
    Boolean(bool),
}

/// Reads a cell, with a point or a comma as its decimal mark.
pub(super) fn read(cell: &str) -> Option<Cell> {
    if let Ok(integer) = cell.parse::<i64>() {
        return Some(if integer == 0 && cell.starts_with('-') { Cell::Float(-0.0) } else { Cell::Integer(integer) });
    }
    let with_comma = || {
        let (whole, fraction) = cell.split_once(',')?;
        let between_digits = whole.ends_with(is_digit) && fraction.starts_with(is_digit);
        between_digits.then(|| format!("{whole}.{fraction}").parse().ok())?
    };
    let boolean = || [false, true].into_iter().find(|&b| cell.eq_ignore_ascii_case(if b { "true" } else { "false" }));
    cell.parse().ok().or_else(with_comma).map(Cell::Float).or_else(|| boolean().map(Cell::Boolean))
}

pub(super) fn is_digit(c: char) -> bool {
    c.is_ascii_digit()
}

/// Whether a cell stands for a value that is not there.
pub(super) fn is_missing(cell: &str) -> bool {
    let marks = ["", "-", "--", "?", ".", "NA", "N/A", "<NA>", "null", "none", "missing"];
    marks.iter().chain(&SPREADSHEET_ERRORS).any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// Whether a cell is a number, a spoilt one or a missing one, and so no column's name.
pub(super) fn is_meant_as_number(cell: &str) -> bool {
    let from_first_sign = cell.trim_start_matches(|c: char| !c.is_alphanumeric());
    from_first_sign.starts_with(char::is_numeric) || read(cell).is_some() || is_missing(cell)
}
