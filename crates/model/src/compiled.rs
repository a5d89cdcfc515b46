//! A compiled model: its plan, and what the plan leaves out because targets need not know it.

use std::sync::Arc;

use saltate_check::Shape;
use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_ir::ArrayId;
use saltate_plan::Plan;

use crate::Method;

/// The most steps of a run. Below it, each step has a time of its own and `timestep` finds it again.
const MOST_STEPS: f64 = 1e12;

/// A model that is ready for a target.
#[derive(Clone, Debug)]
pub struct Compiled {
    /// What to run.
    pub plan: Arc<Plan>,
    /// The number of steps in its `duration`, if it has one.
    pub steps: Option<u64>,
    /// One for each of the plan's parts.
    pub parts: Vec<PartInfo>,
    /// Where each of the user's functions is defined, by name.
    pub functions: Vec<(String, Location)>,
}

/// The units of a part, and the places to point at when it cannot be run.
#[derive(Clone, Debug, Default)]
pub struct PartInfo {
    /// How its differential equations are integrated, if it has any.
    pub method: Option<Method>,
    /// Its variables that have a column.
    pub variables: Vec<VariableInfo>,
    /// What each of its traces holds.
    pub traces: Vec<Shape>,
    /// What decides its number of elements.
    pub size: Option<Location>,
    /// What sets its delays.
    pub delay: Option<Location>,
    /// What it records.
    pub record: Option<Location>,
    /// Which elements it records.
    pub record_indices: Option<Location>,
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
    if steps > MOST_STEPS {
        return Err(Diagnostic::error(
            Kind::Limit,
            format!("this is {steps:.1e} steps, and the most is {MOST_STEPS:e}"),
        ));
    }
    Ok(if (steps - steps.round()).abs() <= 1e-4 { steps.round() } else { steps.ceil() } as u64)
}
