//! Some columns of a table with a header. The others may hold anything: words, dates or nothing.

use std::ops::Range;

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};
use saltate_diagnostics::{Diagnostic, Kind, Source};

use super::cells::{self, Separator};
use super::table::Collector;
use super::{Body, Numbers};

/// A header is looked for in so many lines.
const MAX_TITLE_LINES: usize = 200;

/// A column of a table with a header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    /// What the header calls it.
    pub name: String,
    /// Whether its first cell is a number.
    pub holds_numbers: bool,
}

/// Picks columns by their positions, or gives `None` to have the file read whole.
pub type ChooseColumns<'a> = dyn Fn(&[Column]) -> Result<Option<Vec<usize>>, Diagnostic> + 'a;

/// The chosen columns, in the chosen order. It is `None` without a header, or where `choose` gives none.
pub(super) fn parse(source: &Source, choose: &ChooseColumns<'_>) -> Result<Option<Numbers>, Diagnostic> {
    let Some(Header { columns, separator, body, bytes }) = find_header(source.text()) else { return Ok(None) };
    let chosen = choose(&columns).map_err(|error| error.with_label(source.at(bytes), "the header"))?;
    let Some(chosen) = chosen else { return Ok(None) };
    let (mut records, mut collector, mut rows) = (Records::new(body, separator), Collector::new(source), 0);
    let mut fields = Vec::new();
    while let Some(row) = records.next_into(&mut fields) {
        if !fit(&mut fields, columns.len(), separator) {
            let place = cells::locate(source, row);
            let message =
                format!("row {} has {} cells, and the header has {}", place.line(), fields.len(), columns.len());
            let help = "give every row as many cells, and put double quotes around a text that has the separator in it";
            return Err(Diagnostic::error(Kind::Syntax, message).at(place).with_help(help));
        }
        for &column in &chosen {
            collector.push(cells::without_comment(fields[column]), false)?;
        }
        rows += 1;
    }
    Ok(Some(Numbers {
        shape: if chosen.len() == 1 { vec![rows] } else { vec![rows, chosen.len()] },
        values: collector.finish(separator == Separator::Semicolon)?,
        header: Some(chosen.iter().map(|&column| columns[column].name.clone()).collect()),
        body: Some(Body::Records(cells::locate(source, body), separator)),
    }))
}

/// The text of the record at a position.
pub(super) fn nth_record(body: &str, separator: Separator, position: usize) -> Option<&str> {
    let (mut records, mut fields) = (Records::new(body, separator), Vec::new());
    std::iter::from_fn(|| records.next_into(&mut fields)).nth(position)
}

struct Header<'a> {
    columns: Vec<Column>,
    separator: Separator,
    bytes: Range<usize>,
    /// All that follows it.
    body: &'a str,
}

/// The first row of names that has a row with as many cells, and a number among them, right below it.
fn find_header(text: &str) -> Option<Header<'_>> {
    let offset = |part: &str| part.as_ptr().addr() - text.as_ptr().addr();
    let lines = text.split(['\n', '\r']).map(cells::trim).filter(|line| !line.is_empty());
    let mut found: Option<Header<'_>> = None;
    for line in lines.take(MAX_TITLE_LINES) {
        if found.as_ref().is_some_and(|header| offset(line) >= offset(header.body) && !cells::is_comment(line)) {
            break;
        }
        // NumPy writes its header as a comment. Of several that fit, the last is the header.
        let start = offset(line.strip_prefix('#').map_or(line, str::trim_start));
        let tabs = text[..start].len() - text[..start].trim_end_matches('\t').len();
        let separators = [Separator::Semicolon, Separator::Tabs, Separator::Comma, Separator::Spaces];
        let header = separators.into_iter().find_map(|separator| header_at(text, start - tabs, separator));
        let is_commented = line.starts_with('#');
        match header {
            Some(header) if !is_commented => return Some(header),
            Some(header) => found = Some(header),
            None => {}
        }
    }
    found
}

fn header_at(text: &str, start: usize, separator: Separator) -> Option<Header<'_>> {
    if cells::is_comment(&text[start..]) {
        return None;
    }
    let (mut records, mut names, mut fields) = (Records::new(&text[start..], separator), Vec::new(), Vec::new());
    let row = records.next_into(&mut names)?;
    let body = records.rest;
    while names.last() == Some(&"") {
        names.pop();
    }
    if names.len() < 2 || names.iter().any(|name| is_number(name)) {
        return None;
    }
    let is_data = |fields: &mut Vec<&str>| fit(fields, names.len(), separator) && fields.iter().any(|it| is_number(it));
    records.next_into(&mut fields)?;
    if !is_data(&mut fields) {
        return None;
    }
    let column =
        |(name, first): (&&str, &&str)| Column { name: name.replace("\"\"", "\""), holds_numbers: is_number(first) };
    let columns = names.iter().zip(&fields).map(column).collect();
    // Two lines of title can have as many words, and a number among them.
    if separator == Separator::Spaces && records.next_into(&mut fields).is_some() && !is_data(&mut fields) {
        return None;
    }
    // Below other rows of numbers it is a spoilt row, and those must not be dropped as a title.
    let mut above = Records::new(&text[..start], separator);
    while above.next_into(&mut fields).is_some() {
        if is_data(&mut fields)
            && (separator != Separator::Spaces || fields.iter().filter(|it| is_number(it)).count() > 1)
        {
            return None;
        }
    }
    Some(Header { columns, separator, bytes: start..start + row.len(), body })
}

fn is_number(cell: &str) -> bool {
    cells::read(cells::without_comment(cell)).is_some()
}

/// Whether a record has so many cells, once empty ones at its end are dropped, or tabs that only align it.
fn fit(fields: &mut Vec<&str>, count: usize, separator: Separator) -> bool {
    while fields.len() > count && fields.last() == Some(&"") {
        fields.pop();
    }
    if fields.len() > count && separator == Separator::Tabs {
        fields.retain(|field| !field.is_empty());
    }
    fields.len() == count
}

/// The records of a text. A quoted cell may hold separators, `#` and line ends, and an empty cell keeps its place.
struct Records<'a> {
    rest: &'a str,
    separator: Separator,
    reader: Reader,
}

impl<'a> Records<'a> {
    fn new(text: &'a str, separator: Separator) -> Self {
        Self { rest: text, separator, reader: ReaderBuilder::new().delimiter(separator as u8).build() }
    }

    /// The text of the next record that says something. Its cells go to `fields`, without quotes and padding.
    fn next_into(&mut self, fields: &mut Vec<&'a str>) -> Option<&'a str> {
        loop {
            let line = self.rest.split(['\n', '\r']).next().unwrap_or_default();
            if !cells::is_blank(line) && !cells::is_comment(cells::trim(line)) {
                break;
            }
            self.rest = self.rest.get(line.len() + 1..)?;
        }
        let start = self.rest;
        fields.clear();
        loop {
            let (field, is_last) = self.next_field();
            let field = cells::trim(field);
            if self.separator != Separator::Spaces || !field.is_empty() {
                fields.push(field.strip_prefix('"').and_then(|it| it.strip_suffix('"')).map_or(field, str::trim));
            }
            if is_last {
                return Some(start[..start.len() - self.rest.len()].trim_end());
            }
        }
    }

    /// The next cell as it is written, and whether it ends its record.
    fn next_field(&mut self) -> (&'a str, bool) {
        let text = self.rest.trim_start_matches([' ', '\u{feff}']);
        let separators = if self.separator == Separator::Spaces { b" \t" } else { &[self.separator as u8; 2] };
        let end = match text.starts_with('"') {
            true => self.end_of_quoted(text),
            false => text.bytes().position(|byte| separators.contains(&byte) || matches!(byte, b'\n' | b'\r')),
        };
        let end = end.unwrap_or(text.len());
        self.rest = &text[text.len().min(end + 1)..];
        (&text[..end], matches!(text.as_bytes().get(end), None | Some(b'\n' | b'\r')))
    }

    /// The position of the separator or the line end after a cell that starts with a quote.
    fn end_of_quoted(&mut self, text: &str) -> Option<usize> {
        self.reader.reset();
        let mut end = 0;
        while end < text.len() {
            let (result, read, _) = self.reader.read_field(&text.as_bytes()[end..], &mut [0; 64]);
            end += read;
            if let ReadFieldResult::Field { .. } = result {
                return Some(end - 1);
            }
        }
        // A quote that is never closed must not swallow the rows below it.
        let is_closed = text.trim_end().len() > 1 && text.trim_end().ends_with('"') && !text.contains(['\n', '\r']);
        if is_closed { None } else { text.find(['\n', '\r']) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Option<Numbers>, Diagnostic> {
        let position = |columns: &[Column], name: &str| columns.iter().position(|column| column.name == name);
        parse(&Source::new("a.csv", text), &|columns| Ok(["i", "t"].iter().map(|it| position(columns, it)).collect()))
    }

    #[test]
    fn other_columns_may_hold_anything() {
        for text in [
            "area,i,t\nV1,2,0.25\nV2,0,1.5",
            ",t,i\n0,0.25,2\n1,1.5,0\n",
            "Rat 7\n\nt;note;i;\r\n0,25;a, b;2;\r\n;;;\r\n1,5;;0;\r\n",
            "t\tnote\ti\n0.25\t\t2\n1.5\tcell #3\t0\n",
            "\tt\ti\n0\t0.25\t2\n1\t1.5\t0\n",
            "t\tday\ti\n0.25\t\tMonday\t2\n1.5\t\tFriday\t\t0\n",
            "# made by hand\n# i t area\n2 0.25 V1\n# a gap\n 0   1.5  \"area 17\"\n",
            "i,note,t\n2,\"one, \"\"two\"\"\n# three\",0.25\n0,5\" probe,\"1.5\"",
            "i,t,note\n2,0.25,\n0,1.5,NA\n",
            "i, date, t\n2, 2024-01-02, 0.25 # first\n0, \"2 Jan, 2024\", 1.5\n",
        ] {
            let numbers = read(text).unwrap_or_else(|error| panic!("{error}")).expect(text);
            assert!(numbers.location_of_row(1).unwrap().text().contains("1"), "{text:?}");
            assert_eq!(
                (numbers.shape, numbers.values.into_floats()),
                (vec![2, 2], vec![2.0, 0.25, 0.0, 1.5]),
                "{text:?}"
            );
        }
    }

    #[test]
    fn a_doubt_in_a_chosen_column_or_in_the_layout_is_an_error() {
        for (text, expected) in [
            ("area,i,t\nV1,2,0.25\nV2,,1.5", "row 3 has an empty cell"),
            ("area,i,t\nV1,2,NA\nV2,1,1.5", "row 2 has `NA`"),
            ("area,i,t\nV1,2,0.25\nV2,1,1,5", "row 3 has 4 cells, and the header has 3"),
            ("area,i,t\nV1,2,0.25\n\"V2,1,1.5\nV3,2,2.5", "row 3 has 1 cells"),
            ("area;i;t\nV1;2;1.250", "could group thousands"),
        ] {
            let error = read(text).expect_err(text).to_string();
            assert!(error.contains(expected), "{text:?} gave {error}");
        }
    }

    #[test]
    fn what_is_no_header_is_left_to_the_plain_reader() {
        for text in ["1,2,3\n4,5,6", "a,i,t\n1,2", "1,2,3\na,i,t\n4,5,6", "a,b,c\n1,2,3", "i and t\nof rat 7\n1 2", ""]
        {
            assert_eq!(read(text), Ok(None), "{text:?}");
        }
    }

    #[test]
    fn any_short_body_is_read_or_refused() {
        let pieces = ["1", ",", ";", " ", "\t", "\n", "\"", "#", "µ", "\u{feff}"];
        for code in (0..100_000_usize).step_by(29) {
            let junk: String = (0..5).map(|place| pieces[code / 10_usize.pow(place) % 10]).collect();
            for text in [format!("i,t,a\n1,2,{junk}"), format!("{junk}i t a\n1 2 {junk}")] {
                if let Ok(Some(Numbers { shape, values, .. })) = read(&text) {
                    assert_eq!(shape.iter().product::<usize>(), values.into_floats().len(), "{text:?}");
                }
            }
        }
    }
}
