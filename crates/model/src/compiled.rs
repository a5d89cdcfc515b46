//! A compiled model: its plan, and what the plan leaves out because targets need not know it.

use std::sync::Arc;

use saltate_check::Shape;
use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_ir::ArrayId;
use saltate_plan::{ClockId, MonitorId, PartId, PathwayId, Plan, PrimaryMap};

use crate::integrate::Method;

/// The most steps of a run. Below it, each step has a time of its own and `timestep` finds it again.
const MAX_STEPS: f64 = 1e12;

/// A model that is ready for a target.
#[derive(Clone, Debug)]
pub struct Compiled {
    /// What to run.
    pub plan: Arc<Plan>,
    /// Its `duration` in seconds, if it has one.
    pub duration: Option<f64>,
    /// The number of steps of the main clock in that.
    pub steps: Option<u64>,
    /// One for each of the plan's parts.
    pub parts: PrimaryMap<PartId, PartInfo>,
    /// One for each of the plan's monitors.
    pub monitors: PrimaryMap<MonitorId, MonitorInfo>,
    /// For each of the plan's pathways, what sets its delays.
    pub delays: PrimaryMap<PathwayId, Option<Location>>,
    /// With `sequential_draws`, the columns that hold the tick of a clock at the last seeding.
    pub draw_origins: Vec<(ArrayId, ClockId)>,
    /// Where each of the user's functions is defined, by name.
    pub functions: Vec<(String, Location)>,
}

/// The units of a part, and the places to point at when it cannot be run.
#[derive(Clone, Debug, Default)]
pub struct PartInfo {
    /// How its differential equations are integrated, if it has any.
    pub method: Option<Method>,
    /// The time step of its clock, in seconds.
    pub dt: f64,
    /// Its variables that have a column.
    pub variables: Vec<VariableInfo>,
    /// What decides its number of elements.
    pub size: Option<Location>,
    /// The place of each rule that makes its synapses.
    pub rules: Vec<Location>,
    /// Its linked variables that go through an index.
    pub links: Vec<LinkInfo>,
}

/// A linked variable that goes through an index.
#[derive(Clone, Debug)]
pub struct LinkInfo {
    /// Its name.
    pub name: String,
    /// The column of the index.
    pub index: ArrayId,
    /// Where the index is given.
    pub location: Option<Location>,
}

/// The units of what a monitor records, and the places to point at when it cannot.
#[derive(Clone, Debug, Default)]
pub struct MonitorInfo {
    /// What each of its variables holds.
    pub shapes: Vec<Shape>,
    /// What asks for the recording.
    pub location: Option<Location>,
    /// Where its elements are listed.
    pub indices: Option<Location>,
}

/// A variable that has a column.
#[derive(Clone, Debug)]
pub struct VariableInfo {
    /// Its name.
    pub name: String,
    /// Its column.
    pub column: ArrayId,
    /// Its type and its dimension.
    pub shape: Shape,
    /// Whether a host may set it.
    pub writable: bool,
    /// Where it is declared.
    pub declared: Option<Location>,
    /// Where its start values are given.
    pub values: Option<Location>,
}

/// The steps that a duration takes: rounded up, unless it is within 1e-4 of a whole number of them.
pub fn steps_in(duration: f64, dt: f64) -> Result<u64, Diagnostic> {
    let steps = duration / dt;
    if steps.is_nan() || steps < 0.0 {
        return Err(Diagnostic::error(Kind::Model, "a duration must be zero or more"));
    }
    if steps > MAX_STEPS {
        return Err(Diagnostic::error(
            Kind::Limit,
            format!("this is {steps:.1e} steps, and the most is {MAX_STEPS:e}"),
        ));
    }
    Ok(if (steps - steps.round()).abs() <= 1e-4 { steps.round() } else { steps.ceil() } as u64)
}
