//! Taking what the monitors have recorded.

use ndarray::{Array1, Ix1, Ix2};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_plan::{MonitorId, TypedVec};
use saltate_units::quantity::Rank;
use saltate_units::{Dimension, Quantity, QuantityArray};

use super::Simulation;
use crate::{Error, Result, Values};

/// What a monitor records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MonitorKind {
    /// Variables over time, which [`Simulation::take_traces`] gives.
    State,
    /// Spikes or other events, which [`Simulation::take_spikes`] gives.
    Spikes,
    /// The population rate, which [`Simulation::take_rates`] gives.
    Rate,
}

impl MonitorKind {
    pub(crate) fn of(monitor: &saltate_plan::Monitor) -> Self {
        match monitor.kind {
            saltate_plan::MonitorKind::State { .. } => Self::State,
            saltate_plan::MonitorKind::Event { .. } => Self::Spikes,
            saltate_plan::MonitorKind::Rate { .. } => Self::Rate,
        }
    }

    /// Its name in the model file.
    pub fn name(self) -> &'static str {
        match self {
            Self::State => "state",
            Self::Spikes => "spikes",
            Self::Rate => "rate",
        }
    }
}

/// The spikes of a group, or the events that a monitor saw, ordered by time and then by index.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Spikes {
    /// Who fired each.
    pub indices: Array1<usize>,
    /// When.
    pub times: QuantityArray,
    /// Each variable that a monitor records with them, with a value for each.
    pub values: Vec<(String, Values)>,
}

/// What a part or a state monitor has recorded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Traces {
    /// The time of each row.
    pub times: QuantityArray,
    /// Each recorded name, with a row for each time and a column for each recorded element.
    pub values: Vec<(String, Values<Ix2>)>,
}

/// What a rate monitor has recorded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rates {
    /// The time of each step.
    pub times: QuantityArray,
    /// The spikes in it, divided by the time step and by the number of elements.
    pub rates: QuantityArray,
}

impl Spikes {
    /// One recorded variable as a quantity.
    pub fn get(&self, name: &str) -> Result<QuantityArray> {
        named(&self.values, name, "the spikes have no variable")
    }
}

impl Traces {
    /// One trace as a quantity.
    pub fn get(&self, name: &str) -> Result<QuantityArray<Ix2>> {
        named(&self.values, name, "there is no trace")
    }
}

fn named<D: Rank>(values: &[(String, Values<D>)], name: &str, missing: &str) -> Result<QuantityArray<D>> {
    match values.iter().find(|(known, _)| known == name) {
        Some((_, values)) => Ok(values.clone().into_quantity()),
        None => Err(Error::unknown(missing, name, values.iter().map(|(name, _)| name.as_str()))),
    }
}

impl Simulation {
    /// All that records, with the name to take it by. A part's own `record` and spikes go by the part's name.
    pub fn monitors(&self) -> impl Iterator<Item = (&str, MonitorKind)> {
        self.compiled.plan.monitors.values().map(|monitor| (monitor.name.as_str(), MonitorKind::of(monitor)))
    }

    /// The spikes of a group or of a spike monitor since they were last taken.
    pub fn take_spikes(&mut self, name: &str) -> Result<Spikes> {
        let Some(monitor) = self.program.monitor(name, MonitorKind::Spikes) else {
            self.expect_silent_group(name)?;
            return Ok(Spikes { indices: Array1::default(0), times: times(Vec::new()), values: Vec::new() });
        };
        let recorded = self.running.take_recorded(monitor);
        let mut spike_times = Vec::with_capacity(recorded.indices.len());
        for (&time, &count) in recorded.times.iter().zip(&recorded.counts) {
            spike_times.extend(std::iter::repeat_n(time, count as usize));
        }
        Ok(Spikes {
            indices: recorded.indices.iter().map(|&index| index as usize).collect(),
            times: times(spike_times),
            values: self.with_names(monitor, recorded.values, Ix1(recorded.indices.len())),
        })
    }

    /// A group that cannot spike has an empty list of spikes. Any other name without a spike monitor is a mistake.
    fn expect_silent_group(&self, name: &str) -> Result<()> {
        let (plan, shown) = (&self.compiled.plan, name.escape_debug());
        let part = self.program.part(name).ok_or_else(|| self.no_monitor(name, MonitorKind::Spikes))?;
        if plan.synapses(part).is_some() {
            return Err(Error::new(Kind::Model, format!("`{shown}` is a set of synapses, and only groups spike")));
        }
        if plan.events.values().any(|event| event.part == part && event.name == "spike") {
            let error = Diagnostic::error(Kind::Model, format!("`{shown}` does not keep its spikes"));
            return Err(error.with_help("remove its `record_spikes = false`, or add a spike monitor").into());
        }
        Ok(())
    }

    /// What a part or a state monitor has recorded since that was last taken.
    pub fn take_traces(&mut self, name: &str) -> Result<Traces> {
        let Some(monitor) = self.program.monitor(name, MonitorKind::State) else {
            self.program.part(name).ok_or_else(|| self.no_monitor(name, MonitorKind::State))?;
            return Ok(Traces { times: times(Vec::new()), values: Vec::new() });
        };
        let recorded = self.running.take_recorded(monitor);
        let values = self.with_names(monitor, recorded.values, Ix2(recorded.times.len(), recorded.width));
        Ok(Traces { times: times(recorded.times), values })
    }

    /// What a rate monitor has recorded since that was last taken.
    pub fn take_rates(&mut self, name: &str) -> Result<Rates> {
        let monitor = self.program.monitor(name, MonitorKind::Rate);
        let mut recorded = self.running.take_recorded(monitor.ok_or_else(|| self.no_monitor(name, MonitorKind::Rate))?);
        let rates = if let Some(TypedVec::Float(rates)) = recorded.values.pop() { rates } else { Vec::new() };
        let hertz = saltate_units::units::Hz.dimension();
        Ok(Rates { times: times(recorded.times), rates: Quantity::from_si(Array1::from(rates), hertz) })
    }

    fn no_monitor(&self, name: &str, kind: MonitorKind) -> Error {
        if let Some((_, other)) = self.monitors().find(|&(known, _)| known == name && self.program.part(name).is_none())
        {
            let message = format!("`{}` is of the kind `{}`, not `{}`", name.escape_debug(), other.name(), kind.name());
            return Error::new(Kind::Model, message);
        }
        let mut known: Vec<&str> = self.monitors().filter(|&(_, of)| of == kind).map(|(name, _)| name).collect();
        if kind == MonitorKind::Rate {
            return Error::unknown("the model has no rate monitor", name, known.into_iter());
        }
        known.retain(|name| self.program.part(name).is_none());
        Error::unknown("the model has no part or monitor", name, self.parts().chain(known))
    }

    fn with_names<D: Rank>(&self, monitor: MonitorId, values: Vec<TypedVec>, axes: D) -> Vec<(String, Values<D>)> {
        let names = self.compiled.plan.monitors[monitor].variables.iter().map(|(name, _)| name.clone());
        let values = values.into_iter().zip(&self.compiled.monitors[monitor].shapes);
        names.zip(values.map(|(values, shape)| Values::from_typed_vec(values, axes.clone(), shape.dimension))).collect()
    }
}

fn times(seconds: Vec<f64>) -> QuantityArray {
    Quantity::from_si(Array1::from(seconds), Dimension::SECOND)
}
