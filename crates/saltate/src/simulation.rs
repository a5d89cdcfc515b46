//! A model that is running.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ndarray::{Array1, Ix2};
use saltate_check::{Shape, describe};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::Scalar;
use saltate_model::{Compiled, VariableInfo, steps_in};
use saltate_plan::{Extent, PartId, PartKind, Role, Start};
use saltate_units::{Dimension, Quantity, QuantityArray};

use crate::program::explain;
use crate::{Error, Method, Result, Values};

/// A piece of a run grows until it takes this long. That is how often a callback is heard.
const LONGEST_PIECE: Duration = Duration::from_millis(100);

/// The state of a model at some step. A run in pieces gives the same bits as one run.
///
/// A clone has its own state and shares the code, so a sweep compiles and connects once.
#[derive(Clone)]
pub struct Simulation {
    pub(crate) compiled: Arc<Compiled>,
    pub(crate) running: saltate_runtime::Simulation,
}

/// How far a run has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The steps of this run that are done.
    pub done: u64,
    /// All the steps of this run.
    pub total: u64,
}

/// The spikes of a group, ordered by time and then by index.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Spikes {
    /// Who fired each.
    pub indices: Array1<usize>,
    /// When.
    pub times: QuantityArray,
}

/// What a part has recorded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Traces {
    /// The time of each row.
    pub times: QuantityArray,
    /// Each recorded name, with a row for each time and a column for each recorded element.
    pub values: Vec<(String, Values<Ix2>)>,
}

impl Traces {
    /// One trace as a quantity.
    pub fn get(&self, name: &str) -> Result<QuantityArray<Ix2>> {
        match self.values.iter().find(|(known, _)| known == name) {
            Some((_, values)) => Ok(values.clone().into_quantity()),
            None => Err(Error::unknown("there is no trace", name, self.values.iter().map(|(name, _)| name.as_str()))),
        }
    }
}

impl Simulation {
    pub(crate) fn new(compiled: Arc<Compiled>, running: saltate_runtime::Simulation) -> Self {
        Self { compiled, running }
    }

    /// Goes on for a time, which is rounded up to whole steps.
    pub fn run(&mut self, duration: Quantity) -> Result<()> {
        self.advance(self.steps_in(duration)?)
    }

    /// The same, calling `watch` about ten times a second and at the end. If that breaks, the run stops at a step.
    pub fn run_with(
        &mut self,
        duration: Quantity,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Progress> {
        Ok(self.advance_in_pieces(self.steps_in(duration)?, u64::MAX, |_, progress| Ok(watch(progress)))?.0)
    }

    /// Goes on for a number of steps.
    pub fn advance(&mut self, steps: u64) -> Result<()> {
        self.running.advance(steps).map_err(|failure| explain(&self.compiled, failure))
    }

    /// How far it came, and the time that the steps alone took.
    pub(crate) fn advance_in_pieces(
        &mut self,
        total: u64,
        most_steps: u64,
        mut between: impl FnMut(&mut Self, Progress) -> Result<ControlFlow<()>>,
    ) -> Result<(Progress, Duration)> {
        // A large group gains from staying in the cache for many steps, so not even the first piece is a single one.
        let (mut progress, mut spent, mut length) = (Progress { done: 0, total }, Duration::ZERO, 32);
        loop {
            let (steps, started) = (length.min(most_steps).min(total - progress.done), Instant::now());
            self.advance(steps)?;
            let taken = started.elapsed();
            (progress.done, spent) = (progress.done + steps, spent + taken);
            if between(self, progress)?.is_break() || progress.done == total {
                return Ok((progress, spent));
            }
            length = ((steps as f64 * LONGEST_PIECE.div_duration_f64(taken).min(2.0)) as u64).max(1);
        }
    }

    fn steps_in(&self, duration: Quantity) -> Result<u64> {
        if duration.dimension() != Dimension::SECOND && duration.si() != 0.0 {
            return Err(Error::new(
                Kind::Unit,
                format!("a duration must be in second, but this is {}", describe(duration.dimension())),
            ));
        }
        Ok(steps_in(duration.si(), self.compiled.plan.dt)?)
    }

    /// The number of steps that are done.
    pub fn steps(&self) -> u64 {
        self.running.step()
    }

    /// The time that has passed.
    pub fn time(&self) -> Quantity {
        Quantity::from_si(self.seconds(self.steps()), Dimension::SECOND)
    }

    /// The length of a step.
    pub fn dt(&self) -> Quantity {
        Quantity::from_si(self.compiled.plan.dt, Dimension::SECOND)
    }

    pub(crate) fn seconds(&self, step: u64) -> f64 {
        step as f64 * self.compiled.plan.dt
    }

    /// Draws the random numbers of later steps from another seed.
    pub fn set_seed(&mut self, seed: u64) {
        self.running.set_seed(seed);
    }

    /// The names of the groups, and then of the sets of synapses.
    pub fn parts(&self) -> impl Iterator<Item = &str> + Clone {
        self.compiled.plan.parts.iter().map(|part| part.name.as_str())
    }

    fn part(&self, name: &str) -> Result<PartId> {
        self.parts()
            .position(|known| known == name)
            .ok_or_else(|| Error::unknown("the model has no part", name, self.parts()))
    }

    /// The number of elements of a group, or of synapses in a set.
    pub fn size(&self, part: &str) -> Result<usize> {
        Ok(self.running.size(self.part(part)?))
    }

    /// How a part's differential equations are integrated, if it has any.
    pub fn method(&self, part: &str) -> Result<Option<Method>> {
        Ok(self.compiled.parts[self.part(part)?].method)
    }

    /// The names that [`get`](Self::get) takes for a part.
    pub fn variables(&self, part: &str) -> Result<Vec<&str>> {
        Ok(self.readable(self.part(part)?).map(|variable| variable.name.as_str()).collect())
    }

    fn readable(&self, part: PartId) -> impl Iterator<Item = &VariableInfo> + Clone {
        self.compiled.parts[part].variables.iter().filter(|variable| {
            let column = &self.compiled.plan.columns[variable.column.index()];
            matches!(column.start, Start::SourceIndex)
                || matches!(column.role, Role::Variable | Role::Internal)
                    && matches!(column.extent, Extent::Each | Extent::Shared)
        })
    }

    fn variable(&self, part: PartId, name: &str) -> Result<&VariableInfo> {
        self.readable(part).find(|variable| variable.name == name).ok_or_else(|| {
            let missing = format!("`{}` keeps no variable", self.compiled.plan.parts[part].name.escape_debug());
            Error::unknown(&missing, name, self.readable(part).map(|variable| variable.name.as_str()))
        })
    }

    /// A variable or a parameter, with a value for each element, or one if it is shared.
    ///
    /// Synapses also have `i`, `j` and `delay`. To see a subexpression, record it.
    pub fn get(&self, part: &str, variable: &str) -> Result<QuantityArray> {
        self.values(part, variable).map(Values::into_quantity)
    }

    /// The same in the variable's own type.
    pub fn values(&self, part: &str, variable: &str) -> Result<Values> {
        let part = self.part(part)?;
        let &VariableInfo { column, shape, .. } = self.variable(part, variable)?;
        if matches!(self.compiled.plan.columns[column.index()].start, Start::SourceIndex) {
            return Ok(Values::collect(shape, self.running.sources(part).map(|source| i64::from(source).into())));
        }
        Ok(Values::collect(shape, self.running.column(column).iter()))
    }

    /// Sets a variable or a parameter to one value, or to a value for each element.
    ///
    /// A `delay` that the model gives one value stays one value. Spikes on their way arrive when they would have.
    pub fn set(&mut self, part: &str, variable: &str, values: impl Into<Values>) -> Result<()> {
        let (values, info) = (values.into(), self.variable(self.part(part)?, variable)?);
        let (column, length) = (info.column, self.running.column(info.column).stored.len());
        if !info.writable {
            return Err(Error::new(Kind::Model, format!("`{variable}` is computed, so it cannot be set")));
        }
        if values.len() != 1 && values.len() != length {
            return Err(Error::new(
                Kind::Model,
                format!("`{variable}` takes 1 or {length} values, not {}", values.len()),
            ));
        }
        fits(&values, variable, info.shape)?;
        let given: Vec<Scalar> = values.iter_si().collect();
        let written = self.running.write_column(column, |mut array| {
            (0..length).zip(given.iter().cycle()).for_each(|(index, &value)| _ = array.set(index as i64, value));
        });
        written.map_err(|failure| explain(&self.compiled, failure))
    }

    /// The spikes of a group since they were last taken.
    pub fn take_spikes(&mut self, group: &str) -> Result<Spikes> {
        let part = self.part(group)?;
        if matches!(self.compiled.plan.parts[part].kind, PartKind::Synapses(_)) {
            return Err(Error::new(
                Kind::Model,
                format!("`{}` is a set of synapses, and only groups spike", group.escape_debug()),
            ));
        }
        let spikes = self.running.take_spikes(part);
        let indices = spikes.indices.iter().map(|&index| index as usize).collect();
        Ok(Spikes { indices, times: self.times(spikes.iter().map(|(step, _)| step)) })
    }

    /// What a part has recorded since that was last taken.
    pub fn take_traces(&mut self, part: &str) -> Result<Traces> {
        let part = self.part(part)?;
        let traces = self.running.take_traces(part);
        let names = self.compiled.plan.parts[part].recording.iter().flat_map(|recording| &recording.traces);
        let axes = Ix2(traces.steps.len(), traces.width);
        let values = (names.zip(traces.values).zip(&self.compiled.parts[part].traces))
            .map(|(((name, _), values), shape)| (name.clone(), Values::from_given(values, axes, shape.dimension)));
        Ok(Traces { values: values.collect(), times: self.times(traces.steps.into_iter()) })
    }

    fn times(&self, steps: impl Iterator<Item = u64>) -> QuantityArray {
        Quantity::from_si(steps.map(|step| self.seconds(step)).collect(), Dimension::SECOND)
    }
}

/// Makes sure that a variable can hold some values exactly. Zeros have any unit.
pub(crate) fn fits(values: &Values, name: &str, shape: Shape) -> Result<(), Diagnostic> {
    let found = values.dimension();
    if found != shape.dimension && (!found.is_dimensionless() || values.iter_si().any(Scalar::to_bool)) {
        let message = format!("`{name}` is {}, but these values are {}", describe(shape.dimension), describe(found));
        return Err(Diagnostic::error(Kind::Unit, message));
    }
    match values.iter_si().find(|value| value.ty() > shape.ty && value.cast(shape.ty).to_f64() != value.to_f64()) {
        Some(value) => {
            Err(Diagnostic::error(Kind::Type, format!("`{name}` takes {}s, and {value} is not one", shape.ty)))
        }
        None => Ok(()),
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation").field("steps", &self.steps()).finish_non_exhaustive()
    }
}
