//! Whether threads can share a task, and how.
//!
//! Each thread owns one window of every part. A use of a column is *local* if a thread stays within its own window of
//! it. A task can be shared if all that it writes is local.

use saltate_ir::ArrayId;
use saltate_plan::{Action, Effects, Over, Plan, Reach, Resource, Side};

use crate::kernels::cost;
use crate::state::State;

/// The shortest rows of synapses that repay finding a window of targets in each of them, in every step.
const LONG_ROW: usize = 64;

/// How many times more an operation costs through an index than in a vector.
const INDEXED_COST: usize = 8;

/// What a thread's share of a task is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Split {
    /// Its window of the elements of the task's part.
    Elements,
    /// The synapses that end in its window of the targets. They keep their order.
    Targets,
}

/// How a task uses a column.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ColumnUse {
    pub column: ArrayId,
    pub is_written: bool,
    pub is_local: bool,
}

/// How threads share a task.
#[derive(Clone, Debug)]
pub(crate) struct Division {
    pub split: Split,
    pub uses: Vec<ColumnUse>,
    /// About how many additions an element is worth.
    pub cost: usize,
}

impl Division {
    /// `None` if the task must run on one thread.
    pub fn of(plan: &Plan, state: &State, action: Action, effects: &Effects) -> Option<Self> {
        if effects.writes(Resource::HostState) {
            return None;
        }
        let connectivity = &state.connectivity[plan.subject(action)?];
        let split = |split: Split| {
            // In a partitioned set, the two ways to split it are the same.
            let is_local = |reach| match reach {
                Reach::Own => split == Split::Elements || connectivity.is_partitioned(),
                Reach::Target => split == Split::Targets || connectivity.is_partitioned(),
                Reach::Source | Reach::Anywhere => false,
            };
            let uses: Vec<ColumnUse> = (effects.columns())
                .map(|(column, effect)| ColumnUse {
                    column,
                    is_written: effect.written,
                    is_local: is_local(effect.reach),
                })
                .collect();
            let cost = action.kernel().map_or(1, |kernel| cost(&plan.kernels[kernel]));
            let cost = if split == Split::Elements { cost } else { cost * INDEXED_COST };
            uses.iter().all(|used| used.is_local || !used.is_written).then_some(Self { split, uses, cost })
        };
        match action {
            Action::Create(_) | Action::Host(_) | Action::Run { over: Over::Once, .. } => None,
            Action::Run { kernel, over: Over::All, .. } if state.sums[kernel].is_some() => split(Split::Targets),
            Action::Run { over: Over::All, .. } => {
                let has_long_rows = connectivity.is_ascending
                    && connectivity.places().is_none()
                    && connectivity.len() >= LONG_ROW * connectivity.cells(Side::Pre).max(1);
                split(Split::Elements).or_else(|| split(Split::Targets).filter(|_| has_long_rows))
            }
            Action::Record(monitor) if plan.monitors[monitor].event().is_some() => {
                split(Split::Elements).filter(|division| division.uses.is_empty())
            }
            Action::Deliver { .. } => split(Split::Targets),
            Action::Run { .. } | Action::Clear { .. } | Action::Record(_) => split(Split::Elements),
            Action::Fire { .. } | Action::FireGiven(_) => split(Split::Elements),
        }
    }

    /// About how many additions a tick of its task is worth.
    pub fn work(&self, plan: &Plan, state: &State, action: Action) -> usize {
        let elements = match action {
            Action::Run { part, over: Over::All, .. } => state.sizes[part],
            Action::Run { over: Over::Span(span), .. } => span.range().len(),
            Action::Fire { event, .. } => state.sizes[plan.events[event].part],
            Action::Deliver { pathway, .. } => {
                (state.pathways[pathway].sent / (state.pathways[pathway].tick + 1) as f64) as usize
            }
            _ => 0,
        };
        elements.saturating_mul(self.cost)
    }
}
