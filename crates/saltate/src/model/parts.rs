//! Groups and synapses, built in Rust.

use saltate_model::spec::{self, Data};
use saltate_plan::Given;
use saltate_syntax::Text;
use saltate_units::QuantityArray;

use super::define;
use crate::{Expr, Method, Values};

/// Neurons, or anything else that comes in a fixed number: `[groups.NAME]` of the model file.
#[derive(Clone, Debug)]
#[must_use]
pub struct Group(pub(super) spec::Group);

/// Links from one group to another: `[synapses.NAME]` of the model file.
///
/// Without [`connect`](Self::connect), [`p`](Self::p) or [`pairs`](Self::pairs), every pair is linked.
#[derive(Clone, Debug)]
#[must_use]
pub struct Synapses(pub(super) spec::Synapses);

/// A text under the name `PART.KEY`.
fn key(part: &spec::Part, key: &str, value: impl Into<Expr>) -> Text {
    value.into().named(format!("{}.{key}", part.name.as_str()))
}

fn data(values: &Values) -> Data {
    let unit = Some(values.dimension()).filter(|dimension| !dimension.is_dimensionless());
    Data { unit: unit.map(|unit| Expr::from(unit).named("unit")), ..Data::new(values.to_given()) }
}

fn indices(indices: impl IntoIterator<Item = usize>) -> Data {
    Data::new(Given::Integer(indices.into_iter().map(|index| i64::try_from(index).unwrap_or(i64::MAX)).collect()))
}

/// Methods that each set one key to a text.
macro_rules! keys {
    ($($(#[$doc:meta])* $key:ident($argument:ty) $(in $inner:ident)?;)*) => {$(
        $(#[$doc])*
        pub fn $key(mut self, $key: $argument) -> Self {
            self.0$(.$inner)?.$key = Some(key(&self.0.part, stringify!($key), $key));
            self
        }
    )*};
}

macro_rules! common_keys {
    () => {
        keys! {
            /// Sets the differential equations, subexpressions and parameters.
            equations(&str) in part;
            /// Sets statements that run once at the start, after [`values`](Self::values).
            init(&str) in part;
            /// Sets statements that run at the start of each step.
            every_step(&str) in part;
            /// Records less often than in each step.
            record_every(impl Into<Expr>) in part;
        }

        /// Chooses how to integrate. The default is the first that fits of `Exact`, `Euler` and `Heun`.
        pub fn method(mut self, method: Method) -> Self {
            self.0.part.method = Some(key(&self.0.part, "method", method.name()));
            self
        }

        /// Records variables and subexpressions.
        pub fn record(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
            let names: Vec<Text> = names.into_iter().map(|name| key(&self.0.part, "record", name.as_ref())).collect();
            self.0.part.record.extend(names);
            self
        }

        /// Records these elements alone.
        pub fn record_indices(mut self, elements: impl IntoIterator<Item = usize>) -> Self {
            self.0.part.record_indices = Some(indices(elements));
            self
        }

        /// Defines a constant, which hides the model's of the same name.
        pub fn constant(mut self, name: &str, value: impl Into<Expr>) -> Self {
            define(&mut self.0.part.constants, name, &value.into());
            self
        }

        /// Gives a variable a start value for each element.
        pub fn values(mut self, name: &str, values: impl Into<Values>) -> Self {
            self.0.part.values.retain(|(known, _)| known.as_str() != name);
            self.0.part.values.push((key(&self.0.part, "values", name), data(&values.into())));
            self
        }
    };
}

impl Group {
    /// A group of `size` elements with no variables yet.
    pub fn new(name: &str, size: impl Into<Expr>) -> Self {
        let part = spec::Part::new(Text::new("group", name));
        Self(spec::Group {
            size: key(&part, "size", size),
            part,
            threshold: None,
            reset: None,
            refractory: None,
            spikes: None,
        })
    }

    common_keys!();

    keys! {
        /// Sets the condition under which an element spikes.
        threshold(&str);
        /// Sets the statements that follow a spike.
        reset(&str);
        /// Sets how long an element cannot spike again: a time, or a condition that holds meanwhile.
        refractory(impl Into<Expr>);
    }

    /// Makes the elements fire at given times, in place of equations and a threshold.
    pub fn spikes(mut self, elements: impl IntoIterator<Item = usize>, times: QuantityArray) -> Self {
        let times = Data { unit: Some(key(&self.0.part, "spikes", times.dimension())), ..data(&times.into()) };
        self.0.spikes = Some((indices(elements), times));
        self
    }
}

impl Synapses {
    /// Synapses from the group `source` to the group `target`.
    pub fn new(name: &str, source: &str, target: &str) -> Self {
        let part = spec::Part::new(Text::new("synapses", name));
        let (source, target) = (key(&part, "source", source), key(&part, "target", target));
        Self(spec::Synapses { part, source, target, on_pre: None, on_post: None, connect: None, p: None, pairs: None })
    }

    common_keys!();

    keys! {
        /// Sets the statements that run when a spike of the source arrives.
        on_pre(&str);
        /// Sets the statements that run when the target spikes.
        on_post(&str);
        /// Links only the pairs for which a condition holds.
        connect(&str);
        /// Links each pair with a probability.
        p(impl Into<Expr>);
    }

    /// Links these pairs of a source and a target, in this order.
    pub fn pairs(mut self, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let (sources, targets): (Vec<usize>, Vec<usize>) = pairs.into_iter().unzip();
        self.0.pairs = Some((indices(sources), indices(targets)));
        self
    }
}
