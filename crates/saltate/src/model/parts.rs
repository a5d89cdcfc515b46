//! Groups and synapses, built in Rust.

use saltate_model::spec::{self, Data, LinkIndex};
use saltate_plan::Side;
use saltate_syntax::Text;
use saltate_units::QuantityArray;

use super::Timing;
use super::keys::{data, define, indices, insert, key, slot_keys, text_keys};
use crate::{Expr, Method, Values};

/// Neurons, or anything else that comes in a fixed number: `[groups.NAME]` of the model file.
#[derive(Clone, Debug)]
#[must_use]
pub struct Group(pub(super) spec::Group);

/// Links from one group to another: `[synapses.NAME]` of the model file.
///
/// Without a rule such as [`connect`](Self::connect), [`p`](Self::p) or [`pairs`](Self::pairs), every pair is linked.
#[derive(Clone, Debug)]
#[must_use]
pub struct Synapses(pub(super) spec::Synapses);

/// One of several rules that make a set of synapses: an entry of `connections`.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Connection(pub(super) spec::Connection);

/// Statements that run in synapses when an event arrives: `[synapses.NAME.pathways.NAME]`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Pathway(spec::Pathway);

/// Where a variable that is flagged `(linked)` has its values: `links.NAME`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Link(spec::Link);

macro_rules! part_keys {
    () => {
        fn key(&self, name: &str, value: impl Into<Expr>) -> Text {
            key(&self.0.part.name, name, value)
        }

        text_keys! {
            /// Sets the differential equations, subexpressions and parameters.
            equations(&str) in part;
            /// Sets statements that run once at the start, after [`values`](Self::values).
            init(&str) in part;
            /// Sets statements that run at the start of each step.
            every_step(&str) in part;
            /// Records less often than in each step.
            record_every(impl Into<Expr>) in part;
            /// Gives it a time step of its own.
            dt(impl Into<Expr>) in part;
            /// Stores all its floats as `float32`, or all its integers as `int32`. Arithmetic keeps 64 bits.
            dtype(&str) in part;
        }

        /// Chooses how to integrate. The default is the first that fits of `Exact`, `Euler` and `Heun`.
        pub fn method(mut self, method: Method) -> Self {
            self.0.part.method = Some(self.key("method", method.name()));
            self
        }

        /// Records variables and subexpressions.
        pub fn record(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
            let names: Vec<Text> = names.into_iter().map(|name| self.key("record", name.as_ref())).collect();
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
            let name = self.key("values", name);
            insert(&mut self.0.part.values, name, data(&values.into()));
            self
        }

        /// Stores one variable as `float32`, `float64`, `int32` or `int64`.
        pub fn variable_dtype(mut self, variable: &str, dtype: &str) -> Self {
            let (variable, dtype) = (self.key("dtype", variable), self.key("dtype", dtype));
            insert(&mut self.0.part.dtypes, variable, dtype);
            self
        }

        /// Stores a built-in variable for each element, even if nothing reads it or all its values are equal.
        pub fn keep(mut self, variable: &str) -> Self {
            self.0.part.keep.push(self.key("keep", variable));
            self
        }

        /// Says where a linked variable has its values.
        pub fn link(mut self, link: Link) -> Self {
            self.0.part.links.retain(|known| known.name.as_str() != link.0.name.as_str());
            self.0.part.links.push(link.0);
            self
        }

        /// Sets the place of its tasks within their slots. Lower numbers come first.
        pub fn order(mut self, order: i64) -> Self {
            self.0.part.order = Some(order);
            self
        }

        /// Switches all its tasks off, or on again.
        pub fn active(mut self, active: bool) -> Self {
            self.0.part.active = Some(active);
            self
        }

        /// Moves one of its own tasks in the step, such as `update`, `threshold`, `reset` or `on_pre`.
        pub fn schedule(mut self, task: &str, timing: Timing) -> Self {
            let task = self.key("schedule", task);
            insert(&mut self.0.part.schedule, task, timing.0);
            self
        }
    };
}

/// The keys of one rule. `$rule` is the field that holds them, unless the builder is the rule itself.
macro_rules! rule_keys {
    ($($rule:ident)?) => {
        text_keys! {
            /// Links only the pairs for which a condition holds.
            connect(&str) $(in $rule)?;
            /// Links each pair with a probability.
            p(impl Into<Expr>) $(in $rule)?;
            /// Makes so many synapses for each pair.
            n(impl Into<Expr>) $(in $rule)?;
        }

        /// Links these pairs of a source and a target, in this order.
        pub fn pairs(mut self, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
            let (sources, targets): (Vec<usize>, Vec<usize>) = pairs.into_iter().unzip();
            self.0$(.$rule)?.pairs = Some((indices(sources), indices(targets)));
            self
        }

        /// Generates the targets of each source, as in `k for k in sample(N_post, size=10)`.
        pub fn j(mut self, generator: &str) -> Self {
            self.0$(.$rule)?.generator = Some((Side::Post, self.key("j", generator)));
            self
        }

        /// Generates the sources of each target.
        pub fn i(mut self, generator: &str) -> Self {
            self.0$(.$rule)?.generator = Some((Side::Pre, self.key("i", generator)));
            self
        }

        /// Passes over generated indices that are out of range, which are an error otherwise.
        pub fn skip_if_invalid(mut self, skip: bool) -> Self {
            self.0$(.$rule)?.skip_if_invalid = skip;
            self
        }
    };
}

impl Group {
    /// A group of `size` elements with no variables yet.
    pub fn new(name: &str, size: impl Into<Expr>) -> Self {
        let name = Text::new("group", name);
        let size = key(&name, "size", size);
        Self(spec::Group::new(name, size))
    }

    part_keys!();

    text_keys! {
        /// Sets the condition under which an element spikes.
        threshold(&str);
        /// Sets the statements that follow a spike.
        reset(&str);
        /// Sets how long an element cannot spike again: a time, or a condition that holds meanwhile.
        refractory(impl Into<Expr>);
        /// Repeats the given [`spikes`](Self::spikes) after this time.
        period(impl Into<Expr>);
    }

    /// Makes the elements fire at given times, in place of equations and a threshold.
    pub fn spikes(mut self, elements: impl IntoIterator<Item = usize>, times: QuantityArray) -> Self {
        let times = Data { unit: Some(self.key("spikes", times.dimension())), ..data(&times.into()) };
        self.0.spikes = Some((indices(elements), times));
        self
    }

    /// Chooses whether its spikes are kept. By default they are.
    pub fn record_spikes(mut self, record: bool) -> Self {
        self.0.record_spikes = record;
        self
    }

    /// Defines a custom event, which an element fires in each step in which a condition holds.
    pub fn event(mut self, name: &str, condition: &str) -> Self {
        let (event, condition) = (self.key("events", name), self.key(name, condition));
        insert(&mut self.0.events, event, condition);
        self
    }

    /// Sets the statements that follow a custom event.
    pub fn run_on_event(mut self, event: &str, code: &str) -> Self {
        let (event, code) = (self.key("run_on_event", event), self.key(&format!("on_{event}"), code));
        insert(&mut self.0.run_on_event, event, code);
        self
    }
}

impl Synapses {
    /// Synapses from `source` to `target`. Each is a group, or a subgroup such as `cells[:800]`.
    pub fn new(name: &str, source: &str, target: &str) -> Self {
        let name = Text::new("synapses", name);
        let (source, target) = (key(&name, "source", source), key(&name, "target", target));
        Self(spec::Synapses::new(name, source, target))
    }

    part_keys!();
    rule_keys!(rule);

    text_keys! {
        /// Sets the statements that run when a spike of the source arrives.
        on_pre(&str);
        /// Sets the statements that run when the target spikes.
        on_post(&str);
        /// Sets the delay of `on_pre`: an expression for each synapse.
        delay(impl Into<Expr>);
        /// Chooses the order in which the synapses of one step act: `number`, or `queue` as in Brian.
        delivery_order(&str);
        /// Names a variable that counts the synapses between one pair.
        multisynaptic_index(&str);
    }

    /// Adds rules, which make synapses one after another, in place of the single rule's keys.
    ///
    /// With none at all, there are no synapses.
    pub fn connections(mut self, rules: impl IntoIterator<Item = Connection>) -> Self {
        self.0.connections.get_or_insert_default().extend(rules.into_iter().map(|rule| rule.0));
        self
    }

    /// Adds a named pathway.
    pub fn pathway(mut self, pathway: Pathway) -> Self {
        self.0.pathways.push(pathway.0);
        self
    }
}

impl Connection {
    /// A rule that links every pair.
    pub fn new() -> Self {
        Self::default()
    }

    fn key(&self, name: &str, value: impl Into<Expr>) -> Text {
        value.into().named(name)
    }

    rule_keys!();
}

impl Pathway {
    /// A pathway that the spikes of the source drive. Its delays are the variable `delay_NAME`.
    pub fn pre(name: &str, code: &str) -> Self {
        Self::new(name, "pre", code)
    }

    /// A pathway that the spikes of the target drive.
    pub fn post(name: &str, code: &str) -> Self {
        Self::new(name, "post", code)
    }

    fn new(name: &str, side: &str, code: &str) -> Self {
        let name = Text::new("pathway", name);
        let (side, code) = (Some(key(&name, "side", side)), Some(key(&name, "code", code)));
        Self(spec::Pathway { name, side, code, event: None, delay: None, timing: spec::Timing::default() })
    }

    fn key(&self, name: &str, value: impl Into<Expr>) -> Text {
        key(&self.0.name, name, value)
    }

    text_keys! {
        /// Lets a custom event drive it.
        event(&str);
        /// Sets its delay: an expression for each synapse.
        delay(impl Into<Expr>);
    }

    slot_keys!(timing);
}

impl Link {
    /// Links the variable `name` to the one of the same name in `source`, a group or a subgroup.
    ///
    /// Without an index, the elements are linked one to one, or all to a single or shared value.
    pub fn new(name: &str, source: &str) -> Self {
        let name = Text::new("link", name);
        Self(spec::Link { source: key(&name, "source", source), name, variable: None, index: None })
    }

    fn key(&self, name: &str, value: impl Into<Expr>) -> Text {
        key(&self.0.name, name, value)
    }

    text_keys! {
        /// Names the variable of the source, where its name is another.
        variable(&str);
    }

    /// Links each element to this element of the source.
    pub fn indices(mut self, elements: impl IntoIterator<Item = usize>) -> Self {
        self.0.index = Some(LinkIndex::Numbers(indices(elements)));
        self
    }

    /// Takes those indices from a constant integer variable.
    pub fn index(mut self, variable: &str) -> Self {
        self.0.index = Some(LinkIndex::Variable(self.key("index", variable)));
        self
    }
}
