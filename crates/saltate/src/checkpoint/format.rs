//! The bytes of a checkpoint.
//!
//! A file is [`MAGIC`], the version as four little-endian bytes, a [`Body`] in postcard's wire format, and the CRC-32
//! of all that as four little-endian bytes.
//!
//! Postcard stores no field names, so the types here are version 1 itself, and must never change. They repeat the
//! runtime's so that those can. A new layout gets a new version and new types, beside a reader for these.

use std::borrow::Cow;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_plan::TypedVec;
use saltate_runtime::{InFlight, Recorded, SavedMonitor, SavedPart, SavedSynapses, Snapshot};
use serde::{Deserialize, Serialize};

use super::Checkpoint;

pub(crate) const MAGIC: &[u8] = b"saltate checkpoint\n";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Body<'a> {
    model: Cow<'a, str>,
    host_functions: Cow<'a, [String]>,
    first_seed: u64,
    assignments: u64,
    time: f64,
    seed: u64,
    parts: Vec<(String, Part<'a>)>,
    monitors: Vec<((String, String), Monitor<'a>)>,
}

#[derive(Serialize, Deserialize)]
struct Part<'a> {
    size: usize,
    columns: Vec<(String, Numbers<'a>)>,
    events: Vec<(String, Vec<u32>)>,
    synapses: Option<Synapses<'a>>,
}

#[derive(Serialize, Deserialize)]
struct Synapses<'a> {
    sources: Cow<'a, [u32]>,
    targets: Cow<'a, [u32]>,
    rules: usize,
    queues: Vec<(String, Queue<'a>)>,
}

#[derive(Serialize, Deserialize)]
struct Queue<'a> {
    dt: f64,
    slots: Cow<'a, [(u64, Vec<u32>)]>,
}

#[derive(Serialize, Deserialize)]
struct Monitor<'a> {
    variables: Cow<'a, [String]>,
    times: Cow<'a, [f64]>,
    counts: Cow<'a, [u32]>,
    indices: Cow<'a, [u32]>,
    width: usize,
    values: Vec<Numbers<'a>>,
}

#[derive(Serialize, Deserialize)]
enum Numbers<'a> {
    Boolean(Cow<'a, [bool]>),
    Integer(Cow<'a, [i64]>),
    Float(Cow<'a, [f64]>),
}

/// Why bytes are no checkpoint that can be read.
pub(super) enum Unreadable {
    NotACheckpoint,
    Later(u32),
    Damaged,
}

impl Unreadable {
    /// `subject` is how the message calls the bytes.
    pub fn explain(self, subject: &str) -> Diagnostic {
        let error = |predicate: &str| Diagnostic::error(Kind::Io, format!("{subject} {predicate}"));
        match self {
            Self::NotACheckpoint => error("is not a checkpoint of Saltate's"),
            Self::Later(version) => {
                error(&format!("is a checkpoint of version {version}, and this release reads {VERSION}"))
                    .with_help("use the release of Saltate that wrote it, or a later one")
            }
            Self::Damaged => error("is a checkpoint that is damaged or cut short")
                .with_help("if it was copied, copy it again, and as binary data"),
        }
    }
}

pub(super) fn write(checkpoint: &Checkpoint) -> Result<Vec<u8>, Diagnostic> {
    let state = &checkpoint.state;
    let body = Body {
        model: Cow::Borrowed(&checkpoint.model),
        host_functions: Cow::Borrowed(&checkpoint.host_functions),
        first_seed: checkpoint.first_seed,
        assignments: checkpoint.assignments,
        time: state.time,
        seed: state.seed,
        parts: state.parts.iter().map(|(name, part)| (name.clone(), part.into())).collect(),
        monitors: state.monitors.iter().map(|(key, monitor)| (key.clone(), monitor.into())).collect(),
    };
    let header = [MAGIC, &VERSION.to_le_bytes()].concat();
    let mut bytes = postcard::to_extend(&body, header)
        .map_err(|error| Diagnostic::error(Kind::Io, format!("cannot encode the checkpoint: {error}")))?;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}

pub(super) fn read(bytes: &[u8]) -> Result<Checkpoint, Unreadable> {
    if !bytes.starts_with(MAGIC) {
        return Err(Unreadable::NotACheckpoint);
    }
    let (checked, sum) = bytes.split_last_chunk().ok_or(Unreadable::Damaged)?;
    let (version, body) = checked.get(MAGIC.len()..).and_then(<[u8]>::split_first_chunk).ok_or(Unreadable::Damaged)?;
    // The sum comes first, so that a damaged version does not pass for a later one.
    if crc32fast::hash(checked) != u32::from_le_bytes(*sum) {
        return Err(Unreadable::Damaged);
    }
    match u32::from_le_bytes(*version) {
        VERSION => {}
        version => return Err(Unreadable::Later(version)),
    }
    let Ok((body, [])) = postcard::take_from_bytes::<Body<'_>>(body) else { return Err(Unreadable::Damaged) };
    let state = Snapshot {
        time: body.time,
        seed: body.seed,
        parts: body.parts.into_iter().map(|(name, part)| (name, part.into())).collect(),
        monitors: body.monitors.into_iter().map(|(key, monitor)| (key, monitor.into())).collect(),
    };
    Ok(Checkpoint {
        model: body.model.into(),
        host_functions: body.host_functions.into_owned(),
        first_seed: body.first_seed,
        assignments: body.assignments,
        state,
        file: None,
    })
}

impl<'a> From<&'a SavedPart> for Part<'a> {
    fn from(part: &'a SavedPart) -> Self {
        Self {
            size: part.size,
            columns: part.columns.iter().map(|(name, values)| (name.clone(), values.into())).collect(),
            events: part.events.clone().into_iter().collect(),
            synapses: part.synapses.as_ref().map(Synapses::from),
        }
    }
}

impl From<Part<'_>> for SavedPart {
    fn from(part: Part<'_>) -> Self {
        Self {
            size: part.size,
            columns: part.columns.into_iter().map(|(name, values)| (name, values.into())).collect(),
            events: part.events.into_iter().collect(),
            synapses: part.synapses.map(SavedSynapses::from),
        }
    }
}

impl<'a> From<&'a SavedSynapses> for Synapses<'a> {
    fn from(synapses: &'a SavedSynapses) -> Self {
        let queue = |queue: &'a InFlight| Queue { dt: queue.dt, slots: Cow::Borrowed(&queue.slots) };
        Self {
            sources: Cow::Borrowed(&synapses.sources),
            targets: Cow::Borrowed(&synapses.targets),
            rules: synapses.rules,
            queues: synapses.in_flight.iter().map(|(name, spikes)| (name.clone(), queue(spikes))).collect(),
        }
    }
}

impl From<Synapses<'_>> for SavedSynapses {
    fn from(synapses: Synapses<'_>) -> Self {
        let in_flight = |queue: Queue<'_>| InFlight { dt: queue.dt, slots: queue.slots.into_owned() };
        Self {
            sources: synapses.sources.into_owned(),
            targets: synapses.targets.into_owned(),
            rules: synapses.rules,
            in_flight: synapses.queues.into_iter().map(|(name, queue)| (name, in_flight(queue))).collect(),
        }
    }
}

impl<'a> From<&'a SavedMonitor> for Monitor<'a> {
    fn from(SavedMonitor { variables, recorded }: &'a SavedMonitor) -> Self {
        Self {
            variables: Cow::Borrowed(variables),
            times: Cow::Borrowed(&recorded.times),
            counts: Cow::Borrowed(&recorded.counts),
            indices: Cow::Borrowed(&recorded.indices),
            width: recorded.width,
            values: recorded.values.iter().map(Numbers::from).collect(),
        }
    }
}

impl From<Monitor<'_>> for SavedMonitor {
    fn from(monitor: Monitor<'_>) -> Self {
        let recorded = Recorded {
            times: monitor.times.into_owned(),
            counts: monitor.counts.into_owned(),
            indices: monitor.indices.into_owned(),
            width: monitor.width,
            values: monitor.values.into_iter().map(TypedVec::from).collect(),
        };
        Self { variables: monitor.variables.into_owned(), recorded }
    }
}

impl<'a> From<&'a TypedVec> for Numbers<'a> {
    fn from(values: &'a TypedVec) -> Self {
        match values {
            TypedVec::Boolean(values) => Self::Boolean(Cow::Borrowed(values)),
            TypedVec::Integer(values) => Self::Integer(Cow::Borrowed(values)),
            TypedVec::Float(values) => Self::Float(Cow::Borrowed(values)),
        }
    }
}

impl From<Numbers<'_>> for TypedVec {
    fn from(values: Numbers<'_>) -> Self {
        match values {
            Numbers::Boolean(values) => Self::Boolean(values.into_owned()),
            Numbers::Integer(values) => Self::Integer(values.into_owned()),
            Numbers::Float(values) => Self::Float(values.into_owned()),
        }
    }
}
