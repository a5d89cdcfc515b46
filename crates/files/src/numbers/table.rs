//! CSV and plain text as an array, with an error at the first cell that is in doubt.

use std::collections::TryReserveError;

use saltate_diagnostics::{Diagnostic, Kind, Source, pasted_spelling};

use super::cells::{self, Cell, Separator, is_digit};
use super::dialect::{self, Dialect};
use super::{Body, Numbers, Values, too_many_for_memory};

/// The most characters of a cell that a message repeats.
const LONGEST_QUOTE: usize = 40;

pub(super) fn parse(source: &Source, expected_columns: Option<usize>) -> Result<Numbers, Diagnostic> {
    let Dialect { body, mut splitter, columns, header } = dialect::detect(source, expected_columns)?;
    let (mut collector, mut rows) = (Collector::new(source), 0);
    for row in cells::rows(body) {
        let mut count = 0;
        for text in splitter.cells(row) {
            collector.push(text, rows == 0)?;
            count += 1;
        }
        if count != columns {
            return Err(collector.table.uneven_row(row, count, columns));
        }
        rows += 1;
    }
    let values = collector.finish(splitter.separator == Separator::Semicolon && body.contains(';'))?;
    let shape = if columns == 1 { vec![rows] } else { vec![rows, columns] };
    Ok(Numbers { shape, values, header, body: Some(Body::Rows(cells::locate(source, body))) })
}

/// Turns the cells of one file into values.
pub(super) struct Collector<'a> {
    table: Table<'a>,
    values: Option<Values>,
    marks: DecimalMarks<'a>,
}

impl<'a> Collector<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { table: Table { source }, values: None, marks: DecimalMarks::default() }
    }

    /// Adds a cell, which is a slice of the source. `may_be_title` says whether its row could be meant as one.
    pub fn push(&mut self, text: &'a str, may_be_title: bool) -> Result<(), Diagnostic> {
        let table = self.table;
        let cell = cells::read(text).ok_or_else(|| table.not_a_number(text, may_be_title))?;
        if let Cell::Float(value) = cell {
            if value.is_infinite() && text.contains(is_digit) {
                return Err(table.cell_error(text, "which is too large for a float"));
            }
            self.marks.note(text);
        }
        let values = self.values.get_or_insert_with(|| match cell {
            Cell::Boolean(_) => Values::Boolean(Vec::new()),
            _ => Values::Integer(Vec::new()),
        });
        if matches!(values, Values::Boolean(_)) != matches!(cell, Cell::Boolean(_)) {
            let error = table.cell_error(text, "and so the file mixes numbers with `true` and `false`");
            return Err(error.with_help("write 1 and 0 for them"));
        }
        push(values, cell).map_err(|_| too_many_for_memory(table.source.name()))
    }

    pub fn finish(self, has_semicolons: bool) -> Result<Values, Diagnostic> {
        self.marks.check(self.table, has_semicolons)?;
        Ok(self.values.unwrap_or(Values::Float(Vec::new())))
    }
}

/// Adds a cell. Integers stay integers until the first float comes.
fn push(values: &mut Values, cell: Cell) -> Result<(), TryReserveError> {
    fn add<T>(values: &mut Vec<T>, value: T) -> Result<(), TryReserveError> {
        values.try_reserve(1).map(|()| values.push(value))
    }
    match (&mut *values, cell) {
        (Values::Boolean(values), Cell::Boolean(value)) => add(values, value),
        (Values::Integer(values), Cell::Integer(value)) => add(values, value),
        (Values::Float(values), Cell::Integer(value)) => add(values, value as f64),
        (Values::Float(values), Cell::Float(value)) => add(values, value),
        (_, Cell::Boolean(value)) => push(values, Cell::Integer(value.into())),
        _ => {
            *values = Values::Float(std::mem::replace(values, Values::Float(Vec::new())).into_floats());
            push(values, cell)
        }
    }
}

/// What the cells of a file show of their decimal marks.
#[derive(Default)]
struct DecimalMarks<'a> {
    point: Mark<'a>,
    comma: Mark<'a>,
}

#[derive(Default)]
struct Mark<'a> {
    first_cell: Option<&'a str>,
    /// Whether in some cell it cannot be grouping thousands.
    is_decimal: bool,
}

impl<'a> DecimalMarks<'a> {
    fn note(&mut self, cell: &'a str) {
        let Some((whole, fraction)) = cell.split_once(['.', ',']) else { return };
        let mark = if cell[whole.len()..].starts_with('.') { &mut self.point } else { &mut self.comma };
        let whole = whole.trim_start_matches(['+', '-']);
        let could_lead = (1..=3).contains(&whole.len()) && !whole.starts_with('0');
        mark.is_decimal |= !(could_lead && fraction.len() == 3 && fraction.chars().all(is_digit));
        mark.first_cell.get_or_insert(cell);
    }

    /// Semicolons are the sign of a country where commas are decimal, and points group thousands.
    fn check(&self, table: Table<'_>, has_semicolons: bool) -> Result<(), Diagnostic> {
        let error = match (self.comma.first_cell, self.point.first_cell) {
            (Some(comma), Some(point)) => table
                .cell_error(comma, "with a comma, where other numbers have a point")
                .with_label(cells::locate(table.source, point), "a point"),
            (Some(comma), None) if !self.comma.is_decimal && !has_semicolons => {
                table.cell_error(comma, "whose comma could be decimal or could group thousands")
            }
            (None, Some(point)) if !self.point.is_decimal && has_semicolons => {
                table.cell_error(point, "whose point could be decimal or could group thousands")
            }
            _ => return Ok(()),
        };
        Err(error.with_help("write decimal points, commas between cells, and nothing between the thousands"))
    }
}

/// Words the errors of one file. Rows are numbered as an editor or a spreadsheet shows them.
#[derive(Clone, Copy)]
struct Table<'a> {
    source: &'a Source,
}

impl Table<'_> {
    fn cell_error(self, cell: &str, cause: &str) -> Diagnostic {
        let place = cells::locate(self.source, cell);
        let shown = match cell.char_indices().nth(LONGEST_QUOTE) {
            _ if cell.is_empty() => "an empty cell".into(),
            Some((end, _)) => format!("`{}...`", &cell[..end]),
            None => format!("`{cell}`"),
        };
        Diagnostic::error(Kind::Syntax, format!("row {} has {shown}, {cause}", place.line())).at(place)
    }

    fn not_a_number(self, cell: &str, in_first_row: bool) -> Diagnostic {
        let spell = |c: char| pasted_spelling(c).map_or(c.to_string(), str::to_owned);
        let start = &cell[..cell.floor_char_boundary(4 * LONGEST_QUOTE)];
        let respelled: String = start.chars().map(spell).collect();
        let groups_digits = |c: char| matches!(c, '.' | ',' | '\'' | '_' | ' ');
        let before_unit = respelled.trim_end_matches(|c: char| c.is_alphabetic() || "*/ %".contains(c));
        let help = if in_first_row && cell.is_empty() && cells::locate(self.source, cell).column() == 1 {
            Some("if the first column numbers the rows, save without it: in pandas, with `index=False`".into())
        } else if cells::is_missing(cell) {
            Some("give every cell a number; `nan` is one".into())
        } else if cells::read(&respelled).is_some() {
            Some(format!("write `{respelled}`"))
        } else if cells::read(&respelled.replace(groups_digits, "")).is_some() {
            Some("write one number in each cell, with nothing between its thousands".into())
        } else if cells::read(before_unit).is_some() {
            Some("write the number alone; its unit is given by `unit` in the model file".into())
        } else {
            None
        };
        let error = self.cell_error(cell, "which is not a number").with_optional_help(help);
        if in_first_row { error.with_note("if this row is a title or a header, begin it with `#`") } else { error }
    }

    fn uneven_row(self, row: &str, count: usize, columns: usize) -> Diagnostic {
        let place = cells::locate(self.source, row);
        let numbers = if count == 1 { "number" } else { "numbers" };
        let message = format!("row {} has {count} {numbers}, and the first row of numbers has {columns}", place.line());
        Diagnostic::error(Kind::Syntax, message).at(place).with_help("give every row as many numbers")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, columns: Option<usize>) -> Result<Numbers, Diagnostic> {
        parse(&Source::new("a.csv", text), columns)
    }

    fn floats(text: &str, columns: Option<usize>) -> (Vec<usize>, Vec<f64>) {
        let numbers = read(text, columns).unwrap_or_else(|error| panic!("{error}"));
        (numbers.shape, numbers.values.into_floats())
    }

    #[test]
    fn one_table_saved_in_many_ways() {
        for text in [
            "2,0.0061\n0,-1.5",
            "2, 0.0061\r\n\r\n0, -1.5\r\n,\r\n\x1a",
            "2;0,0061;\r0;-1,5;\r",
            "sep=;\ni;t\n2;6,1E-03\n;\n0;-1,5\n",
            "2\t0,0061\n0\t\t-1,5\n",
            "  2   0.0061 # first\n  0 \t-1.5\n",
            "2 0,0061\n0 -1,5\n",
            "\"i\",\"t, s\"\n\"2\",\"0,0061\"\n\"\",\"\"\n\"0\", \"-1,5\"\n",
            "Spikes of run 3, 5\" probe, rat 7\n\nindex,\"time\n(s)\"\n+2,.0061,,\n# more\n0,\u{a0}-1.5,,\n",
            "2024 recordings\n2,0.0061\n\u{feff}0,-1.5",
        ] {
            assert_eq!(floats(text, None), (vec![2, 2], vec![2.0, 0.0061, 0.0, -1.5]), "{text:?}");
        }
    }

    #[test]
    fn types_and_shapes() {
        assert_eq!(read("9007199254740993\n-1", None).unwrap().values, Values::Integer(vec![9007199254740993, -1]));
        assert_eq!(read("on\nTRUE\nfalse", None).unwrap().values, Values::Boolean(vec![true, false]));
        assert_eq!(floats("1,2,3", None).0, [1, 3]);
        assert_eq!(floats("Trial 3\n1,\n2,", None), (vec![2], vec![1.0, 2.0]));
        let (_, odd) = floats("NaN\n-inf\n-0", None);
        assert!(odd[0].is_nan() && odd[1] == f64::NEG_INFINITY && odd[2].is_sign_negative());
    }

    #[test]
    fn a_lone_comma_is_settled_by_evidence_or_refused() {
        let (one, two) = ((vec![2], vec![1.5, 2.25]), (vec![2, 2], vec![1.0, 5.0, 2.0, 25.0]));
        assert_eq!(floats("1,5\n2,25", Some(1)), one);
        assert_eq!(floats("1,5\n2,25", Some(2)), two);
        assert_eq!(floats("i,t\n1,5\n2,25", None), two);
        assert_eq!(floats("# i,t\n1,5\n2,25", Some(1)), two);
        assert_eq!(floats("1,5\n2, 25", Some(1)), two);
        assert_eq!(floats("1,5\n2", None), (vec![2], vec![1.5, 2.0]));
        assert_eq!(floats("1,500;2", None).1, [1.5, 2.0]);
        assert!(read("1,5\n2", Some(2)).is_err());
    }

    #[test]
    fn headers_and_rows_are_found() {
        let numbers = read("A title\n\"time (ms)\" index\n1 2\n\n# gap\n3 4", None).unwrap();
        assert_eq!(numbers.header.as_deref().unwrap(), ["time (ms)", "index"]);
        let place = numbers.location_of_row(1).unwrap();
        assert_eq!((place.line(), place.text(), numbers.location_of_row(2)), (6, "3 4", None));
        assert_eq!(read("# t i\n1 2", None).unwrap().header.unwrap(), ["t", "i"]);
        assert_eq!(read("A title\n1;2", None).unwrap().header, None);
    }

    #[test]
    fn doubts_name_their_row_and_cause() {
        for (text, expected) in [
            ("x\n1,5\n2,5", "row 2 could be two numbers, or one with a decimal comma"),
            ("1,2.5\n3,four", "row 2 has `four`, which is not a number"),
            ("1,two\n3,4.5", "row 1 has `two`"),
            ("i,t\n1,NA\n2,NA\n3,4.5", "row 2 has `NA`"),
            ("NA\n1", "row 1 has `NA`"),
            ("1.O\n2", "row 1 has `1.O`"),
            ("1\n#N/A\n2", "row 2 has `#N/A`"),
            ("1\n1.#INF", "row 2 has `1.#INF`"),
            ("1\n\"\"\n2", "row 2 has an empty cell"),
            ("1,,3\n4,5,6", "row 1 has an empty cell"),
            (",0\n0,1.5", "row 1 has an empty cell"),
            (",i,t\n0,3,1.5", "`index=False`"),
            ("1,\n2,3", "row 2 has 2 numbers, and the first row of numbers has 1"),
            ("1 2\n3", "row 2 has 1 number,"),
            ("−1.5\n2", "write `-1.5`"),
            ("t\n5 ms\n6 ms", "row 2 has `ms`"),
            ("1\n5 µs", "its unit is given by `unit`"),
            ("1;1.234,5", "nothing between its thousands"),
            ("1;1.234\n2;0,5", "row 2 has `0,5`, with a comma"),
            ("1,\"1,234\"", "could group thousands"),
            ("1;2.000", "whose point could be decimal"),
            ("I\nabout 5\n1", "row 2 has `about 5`"),
            ("about 0.5\n1", "row 1 has `about 0.5`"),
            ("０．５\n1", "write `0.5`"),
            ("1,a,b\n3,4.5", "row 1 has `a`"),
            ("1\n1e999", "too large for a float"),
            ("1\ntrue", "mixes numbers"),
            ("i,t\n", "has no numbers"),
            ("", "has no numbers"),
        ] {
            let error = read(text, None).expect_err(text).to_string();
            assert!(error.contains(expected), "{text:?} gave {error}");
        }
    }

    #[test]
    fn any_short_text_is_an_error_or_as_many_numbers_as_its_shape() {
        let pieces = ["1", ",", ";", " ", "\t", "\n", "\"", "#", "µ", "\u{feff}"];
        for code in (0..100_000_usize).step_by(29) {
            let text: String = (0..5).map(|place| pieces[code / 10_usize.pow(place) % 10]).collect();
            if let Ok(Numbers { shape, values, .. }) = read(&text, None) {
                assert_eq!(shape.iter().product::<usize>(), values.into_floats().len(), "{text:?}");
            }
        }
    }
}
