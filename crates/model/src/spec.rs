//! A model as the user wrote it, in a file or in a program. Nothing in it has been checked.
//!
//! The fields are the keys of the model file. Numbers are text too, so that each has a place for diagnostics.

#![expect(missing_docs, reason = "the fields are the keys of the model file")]

use std::fmt;
use std::sync::Arc;

use saltate_diagnostics::Location;
use saltate_ir::Scalar;
use saltate_plan::Given;
use saltate_syntax::Text;

/// A whole model.
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub duration: Option<Text>,
    pub seed: u64,
    pub globals: Globals,
    pub groups: Vec<Group>,
    pub synapses: Vec<Synapses>,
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
}

impl Part {
    /// A part with nothing in it.
    pub fn new(name: Text) -> Self {
        let (record, constants, values) = (Vec::new(), Vec::new(), Vec::new());
        let (equations, method, init, every_step, record_every) = (None, None, None, None, None);
        Self {
            name,
            equations,
            method,
            init,
            every_step,
            record,
            record_indices: None,
            record_every,
            constants,
            values,
        }
    }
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
}

/// `[synapses.NAME]`
#[derive(Clone, Debug)]
pub struct Synapses {
    pub part: Part,
    pub source: Text,
    pub target: Text,
    pub on_pre: Option<Text>,
    pub on_post: Option<Text>,
    pub connect: Option<Text>,
    pub p: Option<Text>,
    /// The lists `i` and `j`.
    pub pairs: Option<(Data, Data)>,
}

/// Finds the place of a row of [`Data`].
pub type RowLocator = dyn Fn(usize) -> Option<Location> + Send + Sync;

/// Numbers from a list or from a file.
#[derive(Clone)]
pub struct Data {
    /// Row after row.
    pub values: Arc<Given>,
    /// The length of a row, if the numbers have two axes.
    pub columns: Option<usize>,
    pub unit: Option<Text>,
    /// Where the model gives them, or names their file.
    pub location: Option<Location>,
    pub rows: Option<Arc<RowLocator>>,
}

impl Data {
    /// Numbers along one axis, with no unit and no place.
    pub fn new(values: Given) -> Self {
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
