//! From TOML to a model's description.

use std::borrow::Cow;
use std::cell::{LazyCell, RefCell};

use saltate_diagnostics::{Diagnostic, Kind, Source};
use saltate_syntax::Text;
use toml::de::DeTable;

use super::calls::calls;
use super::table::{File, Item, Table};
use super::{ReadData, not_toml, numbers};
use crate::spec::{Binomial, Function, Globals, Group, Model, Part, Synapses, TimedArray};

/// Reads a model file, and the data files that it names. The model is `None` if there is any error.
///
/// An unknown key does not spoil the rest, so the model is still given, to be checked for more mistakes.
pub fn read(source: &Source, read_data: &ReadData<'_>) -> (Option<Model>, Vec<Diagnostic>) {
    let text = end_lines_in_feeds(source.text());
    let document = match DeTable::parse(&text) {
        Ok(document) => document,
        Err(error) => return (None, vec![not_toml::explain(source, &text, &error)]),
    };
    let file = File { source, read_data, diagnostics: RefCell::default(), tokens: 0.into() };
    let (model, is_whole) = model(Table { file: &file, entries: document.get_ref(), name: None, asked: Vec::new() });
    let diagnostics = file.diagnostics.take();
    let is_sound = is_whole && diagnostics.iter().all(|diagnostic| diagnostic.kind() == Kind::Name);
    (is_sound.then_some(model), diagnostics)
}

/// TOML takes no lone CR for the end of a line. An LF in its place keeps every offset.
fn end_lines_in_feeds(text: &str) -> Cow<'_, str> {
    let is_lone = |at: usize| !text[at + 1..].starts_with('\n');
    if !text.match_indices('\r').any(|(at, _)| is_lone(at)) {
        return text.into();
    }
    text.char_indices().map(|(at, letter)| if letter == '\r' && is_lone(at) { '\n' } else { letter }).collect()
}

/// The model, and whether every table in it could be read.
fn model(mut table: Table<'_>) -> (Model, bool) {
    let (mut is_whole, document) = (true, table.entries);
    let calls = LazyCell::new(|| calls(document));
    let timed_array = |name: Text, table: &mut Table<'_>| {
        let is_indexed = calls.get(name.as_str()).copied();
        timed_array(name, table, is_indexed)
    };
    let model = Model {
        duration: expression(&mut table, "duration"),
        seed: table.get("seed").and_then(seed).unwrap_or(0),
        globals: Globals {
            dt: expression(&mut table, "dt"),
            constants: constants(&mut table),
            functions: tables(&mut table, "functions", function, &mut is_whole),
            timed_arrays: tables(&mut table, "timed_arrays", timed_array, &mut is_whole),
            binomials: tables(&mut table, "binomials", binomial, &mut is_whole),
            registered: Vec::new(),
        },
        groups: tables(&mut table, "groups", group, &mut is_whole),
        synapses: tables(&mut table, "synapses", synapses, &mut is_whole),
    };
    // Without a misspelt table, all that it defines would be unknown.
    is_whole &= table
        .items()
        .all(|item| table.asked.contains(&item.key.get_ref().as_ref()) || !item.value.get_ref().is_table());
    table.finish();
    (model, is_whole)
}

fn tables<T>(
    outer: &mut Table<'_>,
    key: &'static str,
    read: impl Fn(Text, &mut Table<'_>) -> Option<T>,
    is_whole: &mut bool,
) -> Vec<T> {
    let read_one = |item: Item<'_>| {
        let mut table = item.value.get_ref().is_table().then(|| item.table()).flatten().or_else(|| {
            let error = Diagnostic::error(Kind::Model, format!("`[{key}]` holds tables with names"));
            item.file.report(
                error.at(item.name().location()).with_help(format!("start one with a line like `[{key}.NAME]`")),
            );
            None
        })?;
        let value = read(item.name(), &mut table);
        table.finish();
        value
    };
    outer.inner(key).map(read_one).inspect(|value| *is_whole &= value.is_some()).flatten().collect()
}

fn seed(item: Item<'_>) -> Option<u64> {
    let integer = item.value.get_ref().as_integer();
    (integer.and_then(|it| u64::from_str_radix(it.as_str(), it.radix()).ok()))
        .or_else(|| item.value.get_ref().as_str()?.parse().ok())
        .or_else(|| item.expected("a whole number that is not negative"))
}

fn expression(table: &mut Table<'_>, key: &'static str) -> Option<Text> {
    table.get(key)?.expression()
}

/// A string of code. An empty one is as good as none.
fn code(table: &mut Table<'_>, key: &'static str) -> Option<Text> {
    table.get(key)?.string().filter(|text| !text.as_str().trim().is_empty())
}

fn constants(table: &mut Table<'_>) -> Vec<(Text, Text)> {
    table.inner("constants").filter_map(|item| Some((item.name(), item.expression()?))).collect()
}

fn function(name: Text, table: &mut Table<'_>) -> Option<Function> {
    let args = table.get("args").and_then(Item::strings).unwrap_or_default();
    let (returns, body, cpp) = (table.require("returns"), code(table, "body"), code(table, "cpp"));
    if body.is_none() && cpp.is_none() {
        table.refuse("needs a `body`");
    }
    Some(Function { name, args, returns: returns?.expression()?, body, cpp })
}

/// `is_indexed` says whether the model calls it as `name(t, i)` or as `name(t)`, if at all.
fn timed_array(name: Text, table: &mut Table<'_>, is_indexed: Option<bool>) -> Option<TimedArray> {
    // In a file, `0,1` on each line may be two columns, or one with decimal commas.
    let columns = is_indexed.map(|is_indexed| if is_indexed { 2 } else { 1 });
    let (data, dt) = (numbers::data_or_file(table, columns), table.require("dt"));
    let mut data = data?;
    // A text file cannot tell a list from a table of one row.
    if is_indexed == Some(false) && table.items().any(|item| item.key.get_ref() == "file") {
        data.columns = data.columns.filter(|&columns| columns != 1 && columns != data.values.len());
    }
    Some(TimedArray { name, data, dt: dt?.expression()? })
}

fn binomial(name: Text, table: &mut Table<'_>) -> Option<Binomial> {
    let (n, p, approximate) =
        (table.require("n"), table.require("p"), table.get("approximate").and_then(Item::boolean));
    Some(Binomial { name, n: n?.expression()?, p: p?.expression()?, approximate: approximate.unwrap_or(true) })
}

fn part(name: Text, table: &mut Table<'_>) -> Part {
    Part {
        name,
        equations: code(table, "equations"),
        method: code(table, "method"),
        init: code(table, "init"),
        every_step: code(table, "every_step"),
        record: table.get("record").and_then(Item::strings).unwrap_or_default(),
        record_indices: table.get("record_indices").and_then(numbers::list_or_table),
        record_every: expression(table, "record_every"),
        constants: constants(table),
        values: table.inner("values").filter_map(|item| Some((item.name(), numbers::list_or_table(item)?))).collect(),
    }
}

fn group(name: Text, table: &mut Table<'_>) -> Option<Group> {
    let (size, part) = (table.require("size"), part(name, table));
    let is_given = |text: &Text| !text.as_str().trim().is_empty();
    let (threshold, reset) = (expression(table, "threshold").filter(is_given), code(table, "reset"));
    let refractory = expression(table, "refractory").filter(is_given);
    let spikes = table.get("spikes").and_then(numbers::spikes);
    Some(Group { part, size: size?.expression()?, threshold, reset, refractory, spikes })
}

fn synapses(name: Text, table: &mut Table<'_>) -> Option<Synapses> {
    let (source, target, part) = (table.require("source"), table.require("target"), part(name, table));
    let (on_pre, on_post) = (code(table, "on_pre"), code(table, "on_post"));
    let (connect, p) = (expression(table, "connect"), expression(table, "p"));
    let pairs = match (table.get("i"), table.get("j")) {
        (Some(sources), Some(targets)) => numbers::list_or_table(sources).zip(numbers::list_or_table(targets)),
        (None, None) => None,
        _ => {
            table.refuse("needs both of the lists `i` and `j`, or neither");
            None
        }
    };
    Some(Synapses { part, source: source?.string()?, target: target?.string()?, on_pre, on_post, connect, p, pairs })
}
