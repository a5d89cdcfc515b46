//! Noticing when a variable becomes NaN or infinite.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{ArrayId, Cell, Type};
use saltate_model::Compiled;
use saltate_plan::{Action, Plan, Role};
use saltate_runtime::ColumnView;
use saltate_units::{Dimension, format_quantity};

use crate::Simulation;

/// Looking for NaN and infinity may take one part in this many of a run's time.
const CHECK_RATIO: u32 = 50;

/// Looks at the floats that steps write, now and then. It warns once for each part: the rest follows from the first.
pub(super) struct FiniteWatch {
    columns: Vec<ArrayId>,
    last_clean: f64,
    next_look: Instant,
}

impl FiniteWatch {
    pub fn new(simulation: &Simulation) -> Self {
        // A variable that starts infinite is meant to be, and one that starts NaN has had its warning.
        let columns = watched(&simulation.compiled.plan).filter(|&it| first_fault(simulation, it).is_none()).collect();
        Self { columns, last_clean: simulation.time().si(), next_look: Instant::now() }
    }

    pub fn look(&mut self, simulation: &Simulation, is_last: bool) -> Vec<Diagnostic> {
        let (started, compiled) = (Instant::now(), &simulation.compiled);
        if started < self.next_look && !is_last {
            return Vec::new();
        }
        let (mut warnings, mut warned, now) = (Vec::new(), Vec::new(), simulation.time().si());
        let part = |column: ArrayId| compiled.plan.columns[column.index()].part;
        for &column in &self.columns {
            if let Some(fault) = first_fault(simulation, column).filter(|_| !warned.contains(&part(column))) {
                warned.push(part(column));
                warnings.push(warning(compiled, column, fault, [self.last_clean, now]));
            }
        }
        self.columns.retain(|&column| !warned.contains(&part(column)));
        let rest = started.elapsed().saturating_sub(Duration::from_micros(20)) * CHECK_RATIO;
        (self.last_clean, self.next_look) = (now, Instant::now() + rest);
        warnings
    }
}

/// The float variables that a step writes.
pub(super) fn watched(plan: &Plan) -> impl Iterator<Item = ArrayId> {
    written_by(plan, plan.step.iter().map(|task| task.action))
}

/// The float variables that some actions write.
pub(super) fn written_by(plan: &Plan, actions: impl Iterator<Item = Action>) -> impl Iterator<Item = ArrayId> {
    let mut written = BTreeSet::new();
    for action in actions {
        written.extend(plan.effects(action).columns().filter(|(_, effect)| effect.written).map(|(id, _)| id));
    }
    written
        .into_iter()
        .filter(|&id| plan.column(id).role == Role::Variable && plan.column(id).storage.ty() == Type::Float)
}

/// The first element that is NaN or infinite, with its value.
fn first_fault(simulation: &Simulation, column: ArrayId) -> Option<(usize, f64)> {
    let column = simulation.running.column(column);
    if is_finite::<f64>(&column) && is_finite::<f32>(&column) {
        return None;
    }
    column.iter().map(|value| value.to_f64()).enumerate().find(|(_, value)| !value.is_finite())
}

/// A column that does not hold `T` passes.
fn is_finite<T: Cell + Into<f64>>(column: &ColumnView<'_>) -> bool {
    // Without an early exit, the test vectorises.
    let values = column.stored.as_slice::<T>().unwrap_or_default();
    values.iter().fold(true, |all, &value| all & value.into().is_finite())
}

pub(super) fn warning(
    compiled: &Compiled,
    column: ArrayId,
    (index, value): (usize, f64),
    between: [f64; 2],
) -> Diagnostic {
    let part = compiled.plan.columns[column.index()].part;
    let variable = compiled.parts[part].variables.iter().find(|variable| variable.column == column);
    let [from, to] = between.map(|seconds| format_quantity(seconds, Dimension::SECOND));
    let message = format!(
        "`{}` of `{}` became {} at index {index}, between {from} and {to}",
        compiled.plan.columns[column.index()].name,
        compiled.plan.parts[part].name.escape_debug(),
        if value.is_nan() { "NaN" } else { "infinite" },
    );
    let declared = variable.and_then(|variable| variable.declared.clone());
    let warning = Diagnostic::warning(Kind::Model, message).with_label(declared, "declared here");
    warning.with_note("a parameter that nothing sets is 0, which matters if it divides").with_help(
        "try a smaller `dt`, or another method such as `exponential_euler`; and write `x/(exp(x) - 1)` as `1/exprel(x)`",
    )
}
