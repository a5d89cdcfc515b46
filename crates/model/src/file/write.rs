//! From a model's description to TOML that needs no other file.

use saltate_ir::Scalar;
use saltate_syntax::Text;
use toml::{Table, Value};

use crate::spec::{Data, Group, Model, Part, Synapses};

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
        ("constants", constants(&globals.constants)),
        ("functions", named(functions)),
        ("timed_arrays", named(timed_arrays)),
        ("binomials", named(binomials)),
        ("groups", named(model.groups.iter().map(|it| (&it.part.name, group(it).into())))),
        ("synapses", named(model.synapses.iter().map(|it| (&it.part.name, synapses(it).into())))),
    ])
    .to_string()
}

fn group(group: &Group) -> Table {
    let spikes = group.spikes.as_ref().map(|(indices, times)| {
        table([("i", Some(numbers(indices))), ("t", Some(numbers(times))), optional("unit", &times.unit)]).into()
    });
    let own = [
        ("size", Some(text(&group.size))),
        optional("threshold", &group.threshold),
        optional("reset", &group.reset),
        optional("refractory", &group.refractory),
        ("spikes", spikes),
    ];
    table(own.into_iter().chain(part(&group.part)))
}

fn synapses(synapses: &Synapses) -> Table {
    let own = [
        ("source", Some(text(&synapses.source))),
        ("target", Some(text(&synapses.target))),
        optional("on_pre", &synapses.on_pre),
        optional("on_post", &synapses.on_post),
        optional("connect", &synapses.connect),
        optional("p", &synapses.p),
        ("i", synapses.pairs.as_ref().map(|(sources, _)| numbers(sources))),
        ("j", synapses.pairs.as_ref().map(|(_, targets)| numbers(targets))),
    ];
    table(own.into_iter().chain(part(&synapses.part)))
}

type Entry = (&'static str, Option<Value>);

fn part(part: &Part) -> [Entry; 9] {
    let values = part
        .values
        .iter()
        .map(|(name, data)| (name, table([("data", Some(numbers(data))), optional("unit", &data.unit)]).into()));
    [
        optional("equations", &part.equations),
        optional("method", &part.method),
        optional("init", &part.init),
        optional("every_step", &part.every_step),
        ("record", texts(&part.record)),
        ("record_indices", part.record_indices.as_ref().map(numbers)),
        optional("record_every", &part.record_every),
        ("constants", constants(&part.constants)),
        ("values", named(values)),
    ]
}

fn table(entries: impl IntoIterator<Item = Entry>) -> Table {
    entries.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect()
}

fn named<'a>(entries: impl Iterator<Item = (&'a Text, Value)>) -> Option<Value> {
    let table: Table = entries.map(|(name, value)| (name.as_str().to_owned(), value)).collect();
    (!table.is_empty()).then(|| table.into())
}

fn constants(constants: &[(Text, Text)]) -> Option<Value> {
    named(constants.iter().map(|(name, value)| (name, text(value))))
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
