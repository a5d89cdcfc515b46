//! A model as the user wrote it, in a file or in a program. Nothing in it has been checked.
//!
//! The fields are the keys of the model file. Numbers are text too, so that each has a place for diagnostics.

#![expect(missing_docs, reason = "the fields are the keys of the model file")]

use std::fmt;
use std::sync::Arc;

use saltate_diagnostics::Location;
use saltate_ir::Scalar;
use saltate_plan::{Side, TypedVec};
use saltate_syntax::Text;

/// A whole model.
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub duration: Option<Text>,
    pub seed: u64,
    /// Whether the draws of the steps depend on their order since the last seeding, and not on names and the time.
    pub sequential_draws: bool,
    pub globals: Globals,
    pub groups: Vec<Group>,
    pub synapses: Vec<Synapses>,
    pub run_regularly: Vec<RunRegularly>,
    pub poisson_inputs: Vec<PoissonInput>,
    pub monitors: Vec<Monitor>,
    pub host_tasks: Vec<HostTask>,
}

/// What every part of a model can use.
#[derive(Clone, Debug, Default)]
pub struct Globals {
    pub dt: Option<Text>,
    /// Names with their expressions.
    pub constants: Vec<(Text, Text)>,
    pub functions: Vec<Function>,
    pub timed_arrays: Vec<TimedArray>,
    pub binomials: Vec<Binomial>,
    /// Functions that the host program defined.
    pub registered: Vec<Arc<saltate_check::Function>>,
}

/// `[functions.NAME]`
#[derive(Clone, Debug)]
pub struct Function {
    pub name: Text,
    pub args: Vec<Text>,
    pub returns: Text,
    pub body: Option<Text>,
    pub cpp: Option<Text>,
}

/// `[timed_arrays.NAME]`
#[derive(Clone, Debug)]
pub struct TimedArray {
    pub name: Text,
    pub data: Data,
    pub dt: Text,
}

/// `[binomials.NAME]`
#[derive(Clone, Debug)]
pub struct Binomial {
    pub name: Text,
    pub n: Text,
    pub p: Text,
    pub approximate: bool,
}

/// When a task runs. What is not given has the default of its kind of task.
#[derive(Clone, Debug, Default)]
pub struct Timing {
    pub dt: Option<Text>,
    pub times: Option<Data>,
    pub when: Option<Text>,
    pub order: Option<i64>,
    pub active: Option<bool>,
}

/// The keys that groups and synapses share.
#[derive(Clone, Debug)]
pub struct Part {
    pub name: Text,
    pub equations: Option<Text>,
    pub method: Option<Text>,
    pub init: Option<Text>,
    pub every_step: Option<Text>,
    pub record: Vec<Text>,
    pub record_indices: Option<Data>,
    pub record_every: Option<Text>,
    pub constants: Vec<(Text, Text)>,
    pub values: Vec<(Text, Data)>,
    pub dt: Option<Text>,
    pub order: Option<i64>,
    pub active: Option<bool>,
    /// `dtype` as a string, which holds for all variables of its type.
    pub dtype: Option<Text>,
    /// `dtype` as a table: variables with their types.
    pub dtypes: Vec<(Text, Text)>,
    pub keep: Vec<Text>,
    pub links: Vec<Link>,
    /// The names of built-in tasks, with their timing.
    pub schedule: Vec<(Text, Timing)>,
}

impl Part {
    /// A part with nothing in it.
    pub fn new(name: Text) -> Self {
        Self {
            name,
            equations: None,
            method: None,
            init: None,
            every_step: None,
            record: Vec::new(),
            record_indices: None,
            record_every: None,
            constants: Vec::new(),
            values: Vec::new(),
            dt: None,
            order: None,
            active: None,
            dtype: None,
            dtypes: Vec::new(),
            keep: Vec::new(),
            links: Vec::new(),
            schedule: Vec::new(),
        }
    }
}

/// `links.NAME`
#[derive(Clone, Debug)]
pub struct Link {
    pub name: Text,
    pub source: Text,
    /// By default, the same as `name`.
    pub variable: Option<Text>,
    pub index: Option<LinkIndex>,
}

/// Which element of its source each element of a linked variable is.
#[derive(Clone, Debug)]
pub enum LinkIndex {
    Numbers(Data),
    /// The name of an integer variable.
    Variable(Text),
}

/// `[groups.NAME]`
#[derive(Clone, Debug)]
pub struct Group {
    pub part: Part,
    pub size: Text,
    pub threshold: Option<Text>,
    pub reset: Option<Text>,
    pub refractory: Option<Text>,
    /// The indices and the times of given spikes.
    pub spikes: Option<(Data, Data)>,
    /// `spikes.period`
    pub period: Option<Text>,
    /// Custom events with their conditions.
    pub events: Vec<(Text, Text)>,
    /// Events with their statements.
    pub run_on_event: Vec<(Text, Text)>,
    pub record_spikes: bool,
}

impl Group {
    /// A group that has only a size.
    pub fn new(name: Text, size: Text) -> Self {
        Self {
            part: Part::new(name),
            size,
            threshold: None,
            reset: None,
            refractory: None,
            spikes: None,
            period: None,
            events: Vec::new(),
            run_on_event: Vec::new(),
            record_spikes: true,
        }
    }
}

/// `[synapses.NAME]`
#[derive(Clone, Debug)]
pub struct Synapses {
    pub part: Part,
    pub source: Text,
    pub target: Text,
    pub on_pre: Option<Text>,
    pub on_post: Option<Text>,
    pub delay: Option<Text>,
    pub pathways: Vec<Pathway>,
    pub delivery_order: Option<Text>,
    pub multisynaptic_index: Option<Text>,
    /// The keys of the single rule, which stand in the table of the synapses itself.
    pub rule: Connection,
    /// Any number of rules, in place of `rule`.
    pub connections: Option<Vec<Connection>>,
}

impl Synapses {
    /// Synapses between every pair, which do nothing.
    pub fn new(name: Text, source: Text, target: Text) -> Self {
        Self {
            part: Part::new(name),
            source,
            target,
            on_pre: None,
            on_post: None,
            delay: None,
            pathways: Vec::new(),
            delivery_order: None,
            multisynaptic_index: None,
            rule: Connection::default(),
            connections: None,
        }
    }

    /// The rules that make the synapses, in order.
    pub fn rules(&self) -> &[Connection] {
        self.connections.as_deref().unwrap_or(std::slice::from_ref(&self.rule))
    }
}

/// One rule that makes synapses. The default connects every pair.
#[derive(Clone, Debug, Default)]
pub struct Connection {
    pub connect: Option<Text>,
    pub p: Option<Text>,
    pub n: Option<Text>,
    /// The lists `i` and `j`.
    pub pairs: Option<(Data, Data)>,
    /// `i` or `j` as a string, with the end whose indices it gives: `Side::Post` for `j`.
    pub generator: Option<(Side, Text)>,
    pub skip_if_invalid: bool,
}

impl Connection {
    /// The place of the key that says most about the number of synapses.
    pub fn location(&self) -> Option<Location> {
        if let Some((sources, _)) = &self.pairs {
            return sources.location.clone();
        }
        let generator = self.generator.as_ref().map(|(_, text)| text);
        generator.or(self.p.as_ref()).or(self.connect.as_ref()).or(self.n.as_ref()).map(Text::location)
    }
}

/// `[synapses.NAME.pathways.NAME]`
#[derive(Clone, Debug)]
pub struct Pathway {
    pub name: Text,
    /// `pre` or `post`. By default it is `post` for the pathway of that name, and otherwise `pre`.
    pub side: Option<Text>,
    pub code: Option<Text>,
    pub event: Option<Text>,
    pub delay: Option<Text>,
    pub timing: Timing,
}

/// `[run_regularly.NAME]`
#[derive(Clone, Debug)]
pub struct RunRegularly {
    pub name: Text,
    pub group: Text,
    pub code: Text,
    pub constants: Vec<(Text, Text)>,
    pub timing: Timing,
}

/// `[poisson_inputs.NAME]`
#[derive(Clone, Debug)]
pub struct PoissonInput {
    pub name: Text,
    pub target: Text,
    pub target_var: Text,
    /// `N`
    pub n: Text,
    pub rate: Text,
    pub weight: Text,
    pub constants: Vec<(Text, Text)>,
    pub timing: Timing,
}

/// `[monitors.NAME]`
#[derive(Clone, Debug)]
pub struct Monitor {
    pub name: Text,
    pub source: Text,
    /// `state`, which is the default, `spikes` or `rate`.
    pub kind: Option<Text>,
    pub variables: Vec<Text>,
    pub record: Option<Data>,
    pub event: Option<Text>,
    pub timing: Timing,
}

/// `[host_tasks.NAME]`
#[derive(Clone, Debug)]
pub struct HostTask {
    pub name: Text,
    pub timing: Timing,
}

/// Finds the place of a row of [`Data`].
pub type RowLocator = dyn Fn(usize) -> Option<Location> + Send + Sync;

/// Numbers from a list or from a file.
#[derive(Clone)]
pub struct Data {
    /// Row after row.
    pub values: Arc<TypedVec>,
    /// The length of a row, if the numbers have two axes.
    pub columns: Option<usize>,
    pub unit: Option<Text>,
    /// Where the model gives them, or names their file.
    pub location: Option<Location>,
    pub rows: Option<Arc<RowLocator>>,
}

impl Data {
    /// Numbers along one axis, with no unit and no place.
    pub fn new(values: TypedVec) -> Self {
        Self { values: Arc::new(values), columns: None, unit: None, location: None, rows: None }
    }

    /// The place of a row, or else of the whole.
    pub fn locate(&self, row: usize) -> Option<Location> {
        self.rows.as_ref().and_then(|rows| rows(row)).or_else(|| self.location.clone())
    }
}

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Data({} values)", self.values.len())
    }
}

/// An expression that has exactly this value.
pub fn literal(value: Scalar) -> String {
    match value {
        Scalar::Integer(i64::MIN) => format!("({} - 1)", i64::MIN + 1),
        Scalar::Float(value) if value.is_nan() => "(inf - inf)".to_owned(),
        other => other.to_string(),
    }
}
