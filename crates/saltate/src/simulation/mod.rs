//! A model that is running.

mod assign;
mod events;
mod recordings;
mod resume;
mod steps;
mod variables;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use saltate_diagnostics::Diagnostic;
use saltate_ir::Scalar;
use saltate_model::Compiled;
use saltate_plan::PartId;
use saltate_units::{Dimension, Quantity};

pub use events::InFlight;
pub use recordings::{MonitorKind, Rates, Spikes, Traces};
pub(crate) use resume::resume;
pub use steps::{Pause, Progress};
pub(crate) use variables::fits;
#[cfg(feature = "cpp")]
pub(crate) use variables::left_nan;

use crate::failure::explain;
use crate::{Error, Method, Program, Result};

/// The state of a model at some step. A run in pieces gives the same bits as one run.
///
/// A clone has its own state and shares the code, so a sweep compiles and connects once.
#[derive(Clone)]
pub struct Simulation {
    pub(crate) program: Program,
    pub(crate) compiled: Arc<Compiled>,
    pub(crate) running: saltate_runtime::Simulation,
    /// How often [`assign`](Self::assign) has been called. It sets the random numbers of each call apart.
    pub(crate) assignments: u64,
    warnings: Vec<Diagnostic>,
}

impl Simulation {
    /// A simulation that has just been set up.
    pub(crate) fn started(program: Program, running: saltate_runtime::Simulation) -> Self {
        let mut simulation = Self::resumed(program, running, 0);
        simulation.warnings = simulation.nans_of_setup();
        simulation
    }

    pub(crate) fn resumed(program: Program, running: saltate_runtime::Simulation, assignments: u64) -> Self {
        Self { compiled: program.compiled.clone(), program, running, assignments, warnings: Vec::new() }
    }

    /// The code that it runs.
    pub fn program(&self) -> &Program {
        &self.program
    }

    /// What was suspect about its start: each variable that `init` left NaN.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Draws the random numbers of later steps from another seed. See also [`Model::sequential_draws`](crate::Model::sequential_draws).
    pub fn set_seed(&mut self, seed: u64) {
        self.running.set_seed(seed);
        for &(column, clock) in &self.compiled.draw_origins {
            let tick = Scalar::Integer(self.running.tick(clock) as i64);
            let written = self.running.write_column(column, |mut origin| _ = origin.set(0, tick));
            written.expect("only delays and indices can be refused, and only a reordered column needs memory");
        }
        self.assignments = 0;
    }

    /// The names of the groups, and then of the sets of synapses.
    pub fn parts(&self) -> impl Iterator<Item = &str> + Clone {
        self.compiled.plan.parts.values().map(|part| part.name.as_str())
    }

    fn part(&self, name: &str) -> Result<PartId> {
        self.program.part(name).ok_or_else(|| Error::unknown("the model has no part", name, self.parts()))
    }

    /// The number of elements of a group, or of synapses in a set.
    pub fn size(&self, part: &str) -> Result<usize> {
        Ok(self.running.size(self.part(part)?))
    }

    /// How a part's differential equations are integrated, if it has any.
    pub fn method(&self, part: &str) -> Result<Option<Method>> {
        Ok(self.compiled.parts[self.part(part)?].method)
    }

    /// Turns the timing of each task on or off. While it is on, the steps may take a slower path.
    pub fn set_profiling(&mut self, is_on: bool) {
        self.running.set_profiling(is_on);
    }

    /// The time that each task has taken while [profiling](Self::set_profiling), in the order of a step.
    ///
    /// Tasks that were fused into one kernel share its time evenly.
    pub fn profile(&self) -> Vec<(&str, Duration)> {
        let mut times: Vec<(&str, Duration)> = Vec::new();
        let mut positions = std::collections::HashMap::new();
        for (task, &seconds) in self.compiled.plan.step.iter().zip(self.running.task_seconds()) {
            for name in &task.names {
                let position = *positions.entry(name).or_insert(times.len());
                if position == times.len() {
                    times.push((name, Duration::ZERO));
                }
                times[position].1 += Duration::from_secs_f64(seconds / task.names.len() as f64);
            }
        }
        times
    }

    fn explain(&self, failure: saltate_runtime::Error) -> Error {
        explain(&self.compiled, failure)
    }
}

fn seconds(value: f64) -> Quantity {
    Quantity::from_si(value, Dimension::SECOND)
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation").field("steps", &self.steps()).finish_non_exhaustive()
    }
}
