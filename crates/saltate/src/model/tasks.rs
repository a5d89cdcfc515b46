//! What runs beside the groups and synapses, built in Rust: monitors, regular statements, inputs and host tasks.

use saltate_model::spec;
use saltate_syntax::Text;

use super::keys::{clock_keys, define, indices, key, slot_keys, text_keys};
use crate::{Expr, MonitorKind};

/// When one of a part's own tasks runs: an entry of its `schedule`.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Timing(pub(super) spec::Timing);

/// What records state, events or a population rate: `[monitors.NAME]` of the model file.
#[derive(Clone, Debug)]
#[must_use]
pub struct Monitor(pub(super) spec::Monitor);

/// Statements that run at each tick of a clock: `[run_regularly.NAME]`.
#[derive(Clone, Debug)]
#[must_use]
pub struct RunRegularly(pub(super) spec::RunRegularly);

/// The summed spikes of many independent Poisson sources: `[poisson_inputs.NAME]`.
#[derive(Clone, Debug)]
#[must_use]
pub struct PoissonInput(pub(super) spec::PoissonInput);

/// A place in the step at which [`Simulation::run_with_tasks`](crate::Simulation::run_with_tasks) calls the host:
/// `[host_tasks.NAME]`.
#[derive(Clone, Debug)]
#[must_use]
pub struct HostTask(pub(super) spec::HostTask);

macro_rules! named_keys {
    () => {
        fn key(&self, name: &str, value: impl Into<Expr>) -> Text {
            key(&self.0.name, name, value)
        }

        slot_keys!(timing);
    };
}

impl Timing {
    /// The task's default.
    pub fn new() -> Self {
        Self::default()
    }

    fn key(&self, name: &str, value: impl Into<Expr>) -> Text {
        value.into().named(name)
    }

    clock_keys!();
    slot_keys!();
}

impl Monitor {
    /// Records variables and subexpressions of a part, or of a subgroup such as `cells[:10]`, at each tick.
    pub fn state(name: &str, source: &str, variables: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self::new(name, source, MonitorKind::State).variables(variables)
    }

    /// Records the spikes of a group or a subgroup, or with [`event`](Self::event) another event.
    pub fn spikes(name: &str, source: &str) -> Self {
        Self::new(name, source, MonitorKind::Spikes)
    }

    /// Records the population rate of a group or a subgroup.
    pub fn rate(name: &str, source: &str) -> Self {
        Self::new(name, source, MonitorKind::Rate)
    }

    fn new(name: &str, source: &str, kind: MonitorKind) -> Self {
        let name = Text::new("monitor", name);
        let (source, kind) = (key(&name, "source", source), Some(key(&name, "kind", kind.name())));
        let timing = spec::Timing::default();
        Self(spec::Monitor { name, source, kind, variables: Vec::new(), record: None, event: None, timing })
    }

    /// Adds variables to record. A spike monitor records them for the elements that fired.
    pub fn variables(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names: Vec<Text> = names.into_iter().map(|name| self.key("variables", name.as_ref())).collect();
        self.0.variables.extend(names);
        self
    }

    /// Records the state of these elements alone.
    pub fn record(mut self, elements: impl IntoIterator<Item = usize>) -> Self {
        self.0.record = Some(indices(elements));
        self
    }

    text_keys! {
        /// Watches a custom event in place of the spikes.
        event(&str);
    }

    clock_keys!(timing);
    named_keys!();
}

impl RunRegularly {
    /// Runs `code` on a part or a subgroup, by default at the start of each of its steps.
    pub fn new(name: &str, group: &str, code: &str) -> Self {
        let name = Text::new("run_regularly", name);
        let (group, code) = (key(&name, "group", group), key(&name, "code", code));
        Self(spec::RunRegularly { name, group, code, constants: Vec::new(), timing: spec::Timing::default() })
    }

    /// Defines a constant for its code alone.
    pub fn constant(mut self, name: &str, value: impl Into<Expr>) -> Self {
        define(&mut self.0.constants, name, &value.into());
        self
    }

    clock_keys!(timing);
    named_keys!();
}

impl PoissonInput {
    /// Adds `weight` to the variable `target_var` of a group or a subgroup, for each spike of `n` sources that each
    /// fire at `rate`. Every element has sources of its own.
    pub fn new(
        name: &str,
        target: &str,
        target_var: &str,
        n: impl Into<Expr>,
        rate: impl Into<Expr>,
        weight: impl Into<Expr>,
    ) -> Self {
        let name = Text::new("poisson_input", name);
        Self(spec::PoissonInput {
            target: key(&name, "target", target),
            target_var: key(&name, "target_var", target_var),
            n: key(&name, "N", n),
            rate: key(&name, "rate", rate),
            weight: key(&name, "weight", weight),
            constants: Vec::new(),
            timing: spec::Timing::default(),
            name,
        })
    }

    /// Defines a constant for its keys alone.
    pub fn constant(mut self, name: &str, value: impl Into<Expr>) -> Self {
        define(&mut self.0.constants, name, &value.into());
        self
    }

    named_keys!();
}

impl HostTask {
    /// A task that comes, by default, at the start of each step.
    pub fn new(name: &str) -> Self {
        Self(spec::HostTask { name: Text::new("host_task", name), timing: spec::Timing::default() })
    }

    clock_keys!(timing);
    named_keys!();
}
