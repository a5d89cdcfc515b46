//! Numbers in a model file: lists, and the files that it names.

use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Scalar, Type};
use saltate_plan::TypedVec;
use saltate_syntax::Text;

use super::columns::{Request, Wanted};
use super::data_file::DataFile;
use super::table::{Item, Table};
use crate::spec::{Data, RowLocator};

/// A list of numbers, or of rows of numbers.
pub(super) fn list(item: Item<'_>) -> Option<Data> {
    const WANTED: &str = "a list of numbers";
    let rows = item.items().or_else(|| item.expected(WANTED))?;
    let columns = rows.clone().next().and_then(Item::items).map(|first| first.len());
    let mut numbers = Vec::with_capacity(rows.len());
    for row in rows.clone() {
        let Some(columns) = columns else {
            numbers.push(row.scalar(WANTED)?);
            continue;
        };
        let cells = row.items().filter(|cells| cells.len() == columns);
        for cell in cells.or_else(|| row.expected(&format!("rows of one length, here {columns}")))? {
            numbers.push(cell.scalar("numbers along one or two axes")?);
        }
    }
    let (source, spans): (_, Vec<_>) = (item.file.source.clone(), rows.map(|row| row.value.span()).collect());
    let rows: Arc<RowLocator> = Arc::new(move |row| Some(source.at(spans.get(row)?.clone())));
    let ty = numbers.iter().map(|number| number.ty()).max().unwrap_or(Type::Integer);
    Some(Data {
        columns,
        location: Some(item.location()),
        rows: Some(rows),
        ..Data::new(TypedVec::collect(ty, numbers))
    })
}

/// A list, or a table with `data` or `file`, and perhaps `unit` and `columns`.
pub(super) fn list_or_table(item: Item<'_>) -> Option<Data> {
    if !item.value.get_ref().is_table() {
        return list(item);
    }
    let mut table = item.table()?;
    let data = data_or_file(&mut table, Some(1));
    table.finish();
    data
}

/// The keys `data` or `file`, `unit` and `columns`. `count` is the number of columns, where the model knows it.
pub(super) fn data_or_file(table: &mut Table<'_>, count: Option<usize>) -> Option<Data> {
    let (data, path, unit) = (table.get("data"), table.get("file"), table.get("unit"));
    let (names, key) = (column_names(table, path)?, table.name.clone());
    let wanted = match (&names, &key) {
        (Some(names), _) => Wanted::Named(names),
        (None, Some(key)) if count == Some(1) => Wanted::OfKey(key.as_str()),
        _ => Wanted::All,
    };
    let data = match (data, path) {
        (Some(data), None) => list(data),
        (None, Some(path)) => file(path, Request { count, wanted }).map(|(data, _)| data),
        _ => {
            table.refuse("needs either `data` or `file`");
            None
        }
    };
    Some(Data { unit: unit.and_then(Item::expression), ..data? })
}

/// The key `columns`, which is one name or a list of them. The outer `None` is an error.
fn column_names(table: &mut Table<'_>, path: Option<Item<'_>>) -> Option<Option<Vec<Text>>> {
    let Some(item) = table.get("columns") else { return Some(None) };
    let names = if item.items().is_some() { item.strings()? } else { vec![item.string()?] };
    if path.is_none() || names.is_empty() {
        table.refuse("needs a `file`, and at least one name, to have `columns`");
        return None;
    }
    Some(Some(names))
}

fn file(path: Item<'_>, request: Request<'_>) -> Option<(Data, Vec<String>)> {
    let lacks_names = |file: &DataFile| match request.wanted {
        Wanted::Named(names) => !names.iter().map(Text::as_str).eq(&file.header),
        _ => false,
    };
    let read = (path.file.read_data)(path.string()?.as_str(), request).and_then(|file| match file.shape.len() {
        _ if lacks_names(&file) => Err(Diagnostic::error(Kind::Model, "this file has no header with these `columns`")),
        0..=2 => Ok(file),
        axes => {
            Err(Diagnostic::error(Kind::Model, format!("this file's numbers have {axes} axes, and two is the most")))
        }
    });
    let DataFile { values, shape, header, rows } =
        read.map_err(|error| path.file.report(error.with_label(path.location(), "the model reads it here"))).ok()?;
    Some((
        Data { columns: shape.get(1).copied(), location: Some(path.location()), rows: Some(rows), ..Data::new(values) },
        header,
    ))
}

/// The indices and the times in the table `spikes`.
pub(super) fn spikes(mut table: Table<'_>) -> Option<(Data, Data)> {
    let (path, indices, times, unit) = (table.get("file"), table.get("i"), table.get("t"), table.require("unit"));
    let names = column_names(&mut table, path)?;
    let spikes = match (path, indices, times) {
        (Some(path), None, None) => spike_file(path, names.as_deref()),
        (None, Some(indices), Some(times)) => list(indices).zip(list(times)),
        _ => {
            table.refuse("needs either `file`, or both `i` and `t`");
            None
        }
    };
    table.finish();
    let (indices, times) = spikes?;
    Some((indices, Data { unit: Some(unit?.expression()?), ..times }))
}

fn spike_file(path: Item<'_>, names: Option<&[Text]>) -> Option<(Data, Data)> {
    let (data, header) = file(path, Request { count: Some(2), wanted: names.map_or(Wanted::Spikes, Wanted::Named) })?;
    if !data.values.is_empty() && data.columns.unwrap_or(data.values.len()) != 2 {
        let error = Diagnostic::error(Kind::Model, "a file of spikes needs two columns: the index, and then the time");
        path.file.report(error.at(data.locate(0)));
        return None;
    }
    let names_time = |name: &String| {
        let name = name.to_lowercase();
        let mut words = name.split(|letter: char| !letter.is_alphabetic());
        name.contains("time") || words.any(|word| ["t", "ts", "s", "ms", "sec", "second", "seconds"].contains(&word))
    };
    let is_swapped =
        names.is_none() && matches!(header.as_slice(), [first, second] if names_time(first) && !names_time(second));
    let column = |position: usize| {
        let values = data.values.iter().skip(position).step_by(2).map(Scalar::to_f64).collect();
        Data { values: Arc::new(TypedVec::Float(values)), columns: None, ..data.clone() }
    };
    Some((column(usize::from(is_swapped)), column(usize::from(!is_swapped))))
}
