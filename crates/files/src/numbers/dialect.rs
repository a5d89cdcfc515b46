//! Finding where the numbers of a text begin, what separates them, and what the columns are called.

use saltate_diagnostics::{Diagnostic, Kind, Source};

use super::cells::{self, Cell, Separator, Splitter};

/// How a text lays out its numbers.
pub(super) struct Dialect<'a> {
    /// The text from the first row of numbers on.
    pub(super) body: &'a str,
    pub(super) splitter: Splitter,
    pub(super) columns: usize,
    pub(super) header: Option<Vec<String>>,
}

/// The first row that is wholly numbers sets the separator. What is above it is a title or a header, unless it looks
/// like a spoilt row of numbers: then the body begins there, so that reading it gives the error.
pub(super) fn detect(source: &Source, expected_columns: Option<usize>) -> Result<Dialect<'_>, Diagnostic> {
    let text = source.text();
    let mut splitters = [Separator::Semicolon, Separator::Comma, Separator::Tabs, Separator::Spaces].map(Splitter::new);
    let mut find = |fits: &dyn Fn(&mut Splitter, &str) -> bool| {
        cells::rows(text).find_map(|row| {
            let splitter = splitters.iter_mut().position(|splitter| fits(splitter, row))?;
            Some((row, splitters[splitter].separator))
        })
    };
    let spoilt = |splitter: &mut Splitter, row: &str| {
        let separator = splitter.separator;
        let separates = row.contains(char::from(separator as u8)) || separator == Separator::Spaces;
        separates && splitter.cells(row).any(cells::is_meant_as_number)
    };
    let Some((first, mut separator)) = find(&is_all_numbers).or_else(|| find(&spoilt)) else {
        let error = Diagnostic::error(Kind::Syntax, format!("`{}` has no numbers", source.name()));
        return Err(error.in_file(source.name()).at(cells::rows(text).next().map(|row| cells::locate(source, row))));
    };
    let mut start = cells::locate(source, first).bytes().start;
    let heading = heading(&text[..start]);
    if cells::read(first.trim_end_matches(',')).is_some() {
        separator = separator_of_narrow_rows(source, &text[start..], heading, expected_columns)?;
    }
    let mut splitter = Splitter::new(separator);
    let columns = splitter.cells(first).count();
    let mut spoilt_from = None;
    for (above, row) in cells::rows(&text[..start]).enumerate() {
        let is_spoilt = is_spoilt_row(&mut splitter, row, columns) || columns == 1 && is_remarked_number(row, above);
        spoilt_from = is_spoilt.then(|| spoilt_from.unwrap_or(row));
    }
    start = spoilt_from.map_or(start, |row| cells::locate(source, row).bytes().start);
    let header = heading.and_then(|heading| names(&mut splitter, heading, columns));
    Ok(Dialect { body: &text[start..], splitter, columns, header })
}

fn is_all_numbers(splitter: &mut Splitter, row: &str) -> bool {
    splitter.cells(row).all(|cell| cells::read(cell).is_some())
}

fn is_spoilt_row(splitter: &mut Splitter, row: &str, columns: usize) -> bool {
    let (mut count, mut numbers) = (0, 0);
    for cell in splitter.cells(row) {
        count += 1;
        numbers += usize::from(cells::is_meant_as_number(cell));
    }
    let begins_with_number = splitter.cells(row).next().and_then(cells::read).is_some();
    begins_with_number || numbers > 0 && count == columns || numbers * 2 > count && count > 1
}

/// Tells `about 0.5` from a title such as `Trial 3`, which has a whole number and no row above it.
fn is_remarked_number(row: &str, rows_above: usize) -> bool {
    let mut numbers = row.split_whitespace().filter_map(cells::read);
    numbers.any(|number| matches!(number, Cell::Float(_)) || rows_above > 0)
}

/// The line that may name the columns: the last above the numbers, or else a comment there, as NumPy writes it.
fn heading(above: &str) -> Option<&str> {
    let comment = || Some(above.trim_end().rsplit(['\n', '\r']).next()?.strip_prefix('#')?.trim());
    cells::rows(above).last().or_else(comment)
}

fn names(splitter: &mut Splitter, heading: &str, columns: usize) -> Option<Vec<String>> {
    let names: Vec<String> = splitter.cells(heading).take(columns + 1).map(|name| name.replace("\"\"", "\"")).collect();
    (names.len() == columns).then_some(names)
}

/// Settles a text that begins with a row such as `1` or `1,5`, which may be one column with decimal commas.
fn separator_of_narrow_rows(
    source: &Source,
    body: &str,
    heading: Option<&str>,
    expected_columns: Option<usize>,
) -> Result<Separator, Diagnostic> {
    const ONE_COLUMN: Separator = Separator::Semicolon;
    let mut commas = Splitter::new(Separator::Comma);
    let (mut doubtful, mut has_lone_number) = (None, false);
    for row in cells::rows(body) {
        match (row.contains(','), cells::read(row).is_some()) {
            (true, true) => doubtful = doubtful.or(Some(row)),
            (true, false) if is_all_numbers(&mut commas, row) => return Ok(Separator::Comma),
            (false, true) => has_lone_number = true,
            _ => {}
        }
    }
    let Some(row) = doubtful else { return Ok(ONE_COLUMN) };
    let names_two = heading.is_some_and(|heading| commas.cells(heading).count() == 2);
    match expected_columns {
        _ if names_two => Ok(Separator::Comma),
        Some(1) => Ok(ONE_COLUMN),
        Some(_) => Ok(Separator::Comma),
        None if has_lone_number => Ok(ONE_COLUMN),
        None => {
            let place = cells::locate(source, row);
            let message = format!("row {} could be two numbers, or one with a decimal comma", place.line());
            let help = "for two columns, put a header such as `a,b` above them; for one, write decimal points";
            Err(Diagnostic::error(Kind::Syntax, message).with_label(place, "no other row settles it").with_help(help))
        }
    }
}
