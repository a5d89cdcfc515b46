//! From TOML to a model's description.

use std::borrow::Cow;
use std::cell::{LazyCell, RefCell};

use saltate_diagnostics::{Diagnostic, Kind, Source};
use saltate_plan::Side;
use saltate_syntax::Text;
use toml::de::DeTable;

use super::calls::calls;
use super::data_file::ReadData;
use super::table::{File, Item, Table};
use super::{not_toml, numbers};
use crate::spec::{
    Binomial, Connection, Function, Globals, Group, HostTask, Link, LinkIndex, Model, Monitor, Part, Pathway,
    PoissonInput, RunRegularly, Synapses, TimedArray, Timing,
};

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
        sequential_draws: boolean(&mut table, "sequential_draws").unwrap_or(false),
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
        run_regularly: tables(&mut table, "run_regularly", run_regularly, &mut is_whole),
        poisson_inputs: tables(&mut table, "poisson_inputs", poisson_input, &mut is_whole),
        monitors: tables(&mut table, "monitors", monitor, &mut is_whole),
        host_tasks: tables(&mut table, "host_tasks", host_task, &mut is_whole),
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
    let args = strings(table, "args");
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

fn boolean(table: &mut Table<'_>, key: &'static str) -> Option<bool> {
    table.get(key)?.boolean()
}

fn strings(table: &mut Table<'_>, key: &'static str) -> Vec<Text> {
    table.get(key).and_then(Item::strings).unwrap_or_default()
}

/// The names and the strings in the table under a key.
fn named_strings(table: &mut Table<'_>, key: &'static str) -> Vec<(Text, Text)> {
    table.inner(key).filter_map(|item| Some((item.name(), item.string()?))).collect()
}

fn order(table: &mut Table<'_>) -> Option<i64> {
    let item = table.get("order")?;
    let integer = item.value.get_ref().as_integer();
    integer.and_then(|it| i64::from_str_radix(it.as_str(), it.radix()).ok()).or_else(|| item.expected("a whole number"))
}

fn timing(table: &mut Table<'_>) -> Timing {
    Timing {
        dt: expression(table, "dt"),
        times: table.get("times").and_then(numbers::list_or_table),
        when: code(table, "when"),
        order: order(table),
        active: boolean(table, "active"),
    }
}

/// A part, and whether every table in it could be read.
fn part(name: Text, table: &mut Table<'_>) -> (Part, bool) {
    let mut part = Part {
        equations: code(table, "equations"),
        method: code(table, "method"),
        init: code(table, "init"),
        every_step: code(table, "every_step"),
        record: strings(table, "record"),
        record_indices: table.get("record_indices").and_then(numbers::list_or_table),
        record_every: expression(table, "record_every"),
        constants: constants(table),
        values: table.inner("values").filter_map(|item| Some((item.name(), numbers::list_or_table(item)?))).collect(),
        dt: expression(table, "dt"),
        order: order(table),
        active: boolean(table, "active"),
        keep: strings(table, "keep"),
        ..Part::new(name)
    };
    match table.get("dtype") {
        Some(item) if item.value.get_ref().is_table() => {
            let items = item.table().into_iter().flat_map(|table| table.items());
            part.dtypes = items.filter_map(|item| Some((item.name(), item.string()?))).collect();
        }
        item => part.dtype = item.and_then(Item::string),
    }
    let mut is_whole = true;
    part.links = tables(table, "links", link, &mut is_whole);
    part.schedule = tables(table, "schedule", |name, table| Some((name, timing(table))), &mut is_whole);
    (part, is_whole)
}

fn link(name: Text, table: &mut Table<'_>) -> Option<Link> {
    let (source, variable) = (table.require("source"), code(table, "variable"));
    let index = table.get("index").and_then(|item| match item.value.get_ref().is_str() {
        true => item.string().map(LinkIndex::Variable),
        false => numbers::list_or_table(item).map(LinkIndex::Numbers),
    });
    Some(Link { name, source: source?.string()?, variable, index })
}

fn group(name: Text, table: &mut Table<'_>) -> Option<Group> {
    let size = table.require("size");
    let (part, is_whole) = part(name, table);
    let is_given = |text: &Text| !text.as_str().trim().is_empty();
    let (threshold, reset) = (expression(table, "threshold").filter(is_given), code(table, "reset"));
    let refractory = expression(table, "refractory").filter(is_given);
    let mut spikes = table.get("spikes").and_then(Item::table);
    let period = spikes.as_mut().and_then(|spikes| expression(spikes, "period"));
    let spikes = spikes.and_then(numbers::spikes);
    let events = table.inner("events").filter_map(|item| Some((item.name(), item.expression()?))).collect();
    let run_on_event = named_strings(table, "run_on_event");
    let record_spikes = boolean(table, "record_spikes").unwrap_or(true);
    let size = size?.expression()?;
    is_whole.then_some(Group {
        part,
        size,
        threshold,
        reset,
        refractory,
        spikes,
        period,
        events,
        run_on_event,
        record_spikes,
    })
}

fn synapses(name: Text, table: &mut Table<'_>) -> Option<Synapses> {
    let (source, target) = (table.require("source"), table.require("target"));
    let (part, mut is_whole) = part(name, table);
    let (on_pre, on_post, delay) = (code(table, "on_pre"), code(table, "on_post"), expression(table, "delay"));
    let pathways = tables(table, "pathways", pathway, &mut is_whole);
    let (delivery_order, multisynaptic_index) = (code(table, "delivery_order"), code(table, "multisynaptic_index"));
    let (rule, connections) = (connection(table), table.get("connections").and_then(connections));
    let (source, target) = (source?.string()?, target?.string()?);
    is_whole.then_some(Synapses {
        part,
        source,
        target,
        on_pre,
        on_post,
        delay,
        pathways,
        delivery_order,
        multisynaptic_index,
        rule,
        connections,
    })
}

fn connections(item: Item<'_>) -> Option<Vec<Connection>> {
    let read_one = |item: Item<'_>| {
        let mut table = item.table()?;
        let rule = connection(&mut table);
        table.finish();
        Some(rule)
    };
    let items = item.items().or_else(|| item.expected("a list of tables, such as `[{ p = 0.1 }, { j = \"i\" }]`"))?;
    Some(items.filter_map(read_one).collect())
}

fn connection(table: &mut Table<'_>) -> Connection {
    let mut rule = Connection {
        connect: expression(table, "connect"),
        p: expression(table, "p"),
        n: expression(table, "n"),
        skip_if_invalid: boolean(table, "skip_if_invalid").unwrap_or(false),
        ..Connection::default()
    };
    let is_text = |item: Item<'_>| item.value.get_ref().is_str();
    match (table.get("i"), table.get("j")) {
        (None, None) => {}
        (Some(sources), None) if is_text(sources) => rule.generator = sources.string().map(|it| (Side::Pre, it)),
        (None, Some(targets)) if is_text(targets) => rule.generator = targets.string().map(|it| (Side::Post, it)),
        (Some(sources), Some(targets)) if is_text(sources) || is_text(targets) => {
            table.refuse("can have a generator for `i` or for `j`, but then nothing for the other");
        }
        (Some(sources), Some(targets)) => {
            rule.pairs = numbers::list_or_table(sources).zip(numbers::list_or_table(targets));
        }
        _ => table.refuse("needs both of the lists `i` and `j`, or neither"),
    }
    rule
}

fn pathway(name: Text, table: &mut Table<'_>) -> Option<Pathway> {
    Some(Pathway {
        name,
        side: code(table, "side"),
        code: code(table, "code"),
        event: code(table, "event"),
        delay: expression(table, "delay"),
        timing: timing(table),
    })
}

fn run_regularly(name: Text, table: &mut Table<'_>) -> Option<RunRegularly> {
    let (group, code) = (table.require("group"), table.require("code"));
    let (constants, timing) = (constants(table), timing(table));
    Some(RunRegularly { name, group: group?.string()?, code: code?.string()?, constants, timing })
}

fn poisson_input(name: Text, table: &mut Table<'_>) -> Option<PoissonInput> {
    let [target, target_var] = ["target", "target_var"].map(|key| table.require(key).and_then(Item::string));
    let [n, rate, weight] = ["N", "rate", "weight"].map(|key| table.require(key).and_then(Item::expression));
    let (constants, timing) = (constants(table), timing(table));
    Some(PoissonInput {
        name,
        target: target?,
        target_var: target_var?,
        n: n?,
        rate: rate?,
        weight: weight?,
        constants,
        timing,
    })
}

fn monitor(name: Text, table: &mut Table<'_>) -> Option<Monitor> {
    let (source, kind, variables) = (table.require("source"), code(table, "kind"), strings(table, "variables"));
    // Brian says `record=True` for all elements.
    let record = table.get("record").filter(|item| item.value.get_ref().as_bool() != Some(true));
    let (record, event, timing) = (record.and_then(numbers::list_or_table), code(table, "event"), timing(table));
    Some(Monitor { name, source: source?.string()?, kind, variables, record, event, timing })
}

fn host_task(name: Text, table: &mut Table<'_>) -> Option<HostTask> {
    Some(HostTask { name, timing: timing(table) })
}
