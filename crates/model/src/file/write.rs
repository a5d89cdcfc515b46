//! From a model's description to TOML that needs no other file.

use saltate_ir::Scalar;
use saltate_plan::Side;
use saltate_syntax::Text;
use toml::{Table, Value};

use crate::spec::{
    Connection, Data, Group, Link, LinkIndex, Model, Monitor, Part, Pathway, PoissonInput, RunRegularly, Synapses,
    Timing,
};

/// The text of a model file, with all data in it. Functions that a host registered are left out.
pub fn write(model: &Model) -> String {
    let globals = &model.globals;
    let seed = i64::try_from(model.seed).map_or_else(|_| model.seed.to_string().into(), Value::from);
    let functions = globals.functions.iter().map(|it| {
        let keys = [
            ("args", texts(&it.args)),
            ("returns", Some(text(&it.returns))),
            optional("body", &it.body),
            optional("cpp", &it.cpp),
        ];
        (&it.name, table(keys).into())
    });
    let timed_arrays = globals.timed_arrays.iter().map(|it| {
        (
            &it.name,
            table([("data", Some(numbers(&it.data))), optional("unit", &it.data.unit), ("dt", Some(text(&it.dt)))])
                .into(),
        )
    });
    let binomials = globals.binomials.iter().map(|it| {
        (
            &it.name,
            table([("n", Some(text(&it.n))), ("p", Some(text(&it.p))), ("approximate", Some(it.approximate.into()))])
                .into(),
        )
    });
    table([
        optional("dt", &globals.dt),
        optional("duration", &model.duration),
        ("seed", Some(seed)),
        ("sequential_draws", model.sequential_draws.then(|| true.into())),
        ("constants", named_texts(&globals.constants)),
        ("functions", named(functions)),
        ("timed_arrays", named(timed_arrays)),
        ("binomials", named(binomials)),
        ("groups", named(model.groups.iter().map(|it| (&it.part.name, group(it).into())))),
        ("synapses", named(model.synapses.iter().map(|it| (&it.part.name, synapses(it).into())))),
        ("run_regularly", named(model.run_regularly.iter().map(|it| (&it.name, run_regularly(it).into())))),
        ("poisson_inputs", named(model.poisson_inputs.iter().map(|it| (&it.name, poisson_input(it).into())))),
        ("monitors", named(model.monitors.iter().map(|it| (&it.name, monitor(it).into())))),
        ("host_tasks", named(model.host_tasks.iter().map(|it| (&it.name, table(timing(&it.timing)).into())))),
    ])
    .to_string()
}

fn group(group: &Group) -> Table {
    let spikes = group.spikes.as_ref().map(|(indices, times)| {
        let (unit, period) = (optional("unit", &times.unit), optional("period", &group.period));
        table([("i", Some(numbers(indices))), ("t", Some(numbers(times))), unit, period]).into()
    });
    let own = [
        ("size", Some(text(&group.size))),
        optional("threshold", &group.threshold),
        optional("reset", &group.reset),
        optional("refractory", &group.refractory),
        ("spikes", spikes),
        ("events", named_texts(&group.events)),
        ("run_on_event", named_texts(&group.run_on_event)),
        ("record_spikes", (!group.record_spikes).then(|| false.into())),
    ];
    table(own.into_iter().chain(part(&group.part)))
}

fn synapses(synapses: &Synapses) -> Table {
    let rules = |rules: &Vec<Connection>| Value::Array(rules.iter().map(|it| table(connection(it)).into()).collect());
    let own = [
        ("source", Some(text(&synapses.source))),
        ("target", Some(text(&synapses.target))),
        optional("on_pre", &synapses.on_pre),
        optional("on_post", &synapses.on_post),
        optional("delay", &synapses.delay),
        optional("delivery_order", &synapses.delivery_order),
        optional("multisynaptic_index", &synapses.multisynaptic_index),
        ("connections", synapses.connections.as_ref().map(rules)),
        ("pathways", named(synapses.pathways.iter().map(|it| (&it.name, pathway(it).into())))),
    ];
    table(own.into_iter().chain(connection(&synapses.rule)).chain(part(&synapses.part)))
}

type Entry = (&'static str, Option<Value>);

fn connection(rule: &Connection) -> [Entry; 6] {
    let (sources, targets) = match (&rule.pairs, &rule.generator) {
        (Some((sources, targets)), _) => (Some(data(sources)), Some(data(targets))),
        (None, Some((Side::Pre, generator))) => (Some(text(generator)), None),
        (None, Some((Side::Post, generator))) => (None, Some(text(generator))),
        (None, None) => (None, None),
    };
    [
        optional("connect", &rule.connect),
        optional("p", &rule.p),
        optional("n", &rule.n),
        ("i", sources),
        ("j", targets),
        ("skip_if_invalid", rule.skip_if_invalid.then(|| true.into())),
    ]
}

fn pathway(pathway: &Pathway) -> Table {
    let own = [
        optional("side", &pathway.side),
        optional("code", &pathway.code),
        optional("event", &pathway.event),
        optional("delay", &pathway.delay),
    ];
    table(own.into_iter().chain(timing(&pathway.timing)))
}

fn part(part: &Part) -> Vec<Entry> {
    let values = part
        .values
        .iter()
        .map(|(name, data)| (name, table([("data", Some(numbers(data))), optional("unit", &data.unit)]).into()));
    vec![
        optional("equations", &part.equations),
        optional("method", &part.method),
        optional("init", &part.init),
        optional("every_step", &part.every_step),
        ("record", texts(&part.record)),
        ("record_indices", part.record_indices.as_ref().map(data)),
        optional("record_every", &part.record_every),
        ("constants", named_texts(&part.constants)),
        ("values", named(values)),
        optional("dt", &part.dt),
        ("order", part.order.map(Value::from)),
        ("active", part.active.map(Value::from)),
        ("dtype", named_texts(&part.dtypes).or(part.dtype.as_ref().map(text))),
        ("keep", texts(&part.keep)),
        ("links", named(part.links.iter().map(|it| (&it.name, link(it).into())))),
        ("schedule", named(part.schedule.iter().map(|(name, it)| (name, table(timing(it)).into())))),
    ]
}

fn link(link: &Link) -> Table {
    let index = link.index.as_ref().map(|index| match index {
        LinkIndex::Numbers(indices) => data(indices),
        LinkIndex::Variable(name) => text(name),
    });
    table([("source", Some(text(&link.source))), optional("variable", &link.variable), ("index", index)])
}

fn timing(timing: &Timing) -> [Entry; 5] {
    [
        optional("dt", &timing.dt),
        ("times", timing.times.as_ref().map(data)),
        optional("when", &timing.when),
        ("order", timing.order.map(Value::from)),
        ("active", timing.active.map(Value::from)),
    ]
}

fn run_regularly(block: &RunRegularly) -> Table {
    let own = [
        ("group", Some(text(&block.group))),
        ("code", Some(text(&block.code))),
        ("constants", named_texts(&block.constants)),
    ];
    table(own.into_iter().chain(timing(&block.timing)))
}

fn poisson_input(input: &PoissonInput) -> Table {
    let own = [
        ("target", Some(text(&input.target))),
        ("target_var", Some(text(&input.target_var))),
        ("N", Some(text(&input.n))),
        ("rate", Some(text(&input.rate))),
        ("weight", Some(text(&input.weight))),
        ("constants", named_texts(&input.constants)),
    ];
    table(own.into_iter().chain(timing(&input.timing)))
}

fn monitor(monitor: &Monitor) -> Table {
    let own = [
        ("source", Some(text(&monitor.source))),
        optional("kind", &monitor.kind),
        ("variables", texts(&monitor.variables)),
        ("record", monitor.record.as_ref().map(data)),
        optional("event", &monitor.event),
    ];
    table(own.into_iter().chain(timing(&monitor.timing)))
}

fn table(entries: impl IntoIterator<Item = Entry>) -> Table {
    entries.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect()
}

fn named<'a>(entries: impl Iterator<Item = (&'a Text, Value)>) -> Option<Value> {
    let table: Table = entries.map(|(name, value)| (name.as_str().to_owned(), value)).collect();
    (!table.is_empty()).then(|| table.into())
}

fn named_texts(entries: &[(Text, Text)]) -> Option<Value> {
    named(entries.iter().map(|(name, value)| (name, text(value))))
}

fn text(text: &Text) -> Value {
    text.as_str().into()
}

fn optional(key: &'static str, value: &Option<Text>) -> Entry {
    (key, value.as_ref().map(text))
}

fn texts(texts: &[Text]) -> Option<Value> {
    (!texts.is_empty()).then(|| Value::Array(texts.iter().map(text).collect()))
}

/// A list, or a table if the numbers have a unit.
fn data(data: &Data) -> Value {
    match &data.unit {
        Some(unit) => table([("data", Some(numbers(data))), ("unit", Some(text(unit)))]).into(),
        None => numbers(data),
    }
}

fn numbers(data: &Data) -> Value {
    let values: Vec<Value> = (data.values.iter())
        .map(|number| match number {
            Scalar::Boolean(value) => value.into(),
            Scalar::Integer(value) => value.into(),
            Scalar::Float(value) => value.into(),
        })
        .collect();
    match data.columns {
        Some(columns @ 1..) => Value::Array(values.chunks(columns).map(|row| Value::Array(row.to_vec())).collect()),
        _ => Value::Array(values),
    }
}
