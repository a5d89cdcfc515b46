//! Joining kernels that cover the same elements, so that a step makes fewer passes over the state.

use saltate_ir::{Access, ArrayId, Builder, Kernel};
use saltate_plan::{Action, Over, PartId, Plan};

/// How many actions a kernel may be moved past. This keeps the pass linear in models of very many parts.
const FARTHEST_MOVE: usize = 64;

/// Moves each kernel down to the next one over the same elements and joins the two, where no result can change.
pub(crate) fn fuse(plan: &mut Plan) {
    let mut step: Vec<Action> = Vec::with_capacity(plan.step.len());
    for action in std::mem::take(&mut plan.step) {
        if let (Some(position), Some(second)) = (partner(plan, &step, action), action.kernel())
            && let Some(first) = step.remove(position).kernel()
        {
            plan.kernels[second] = Builder::join(&plan.kernels[first], &plan.kernels[second]);
        }
        step.push(action);
    }
    plan.step = step;
}

fn coverage(action: Action) -> Option<(PartId, Over)> {
    match action {
        Action::Run { part, over: over @ (Over::All | Over::Spiked), .. } => Some((part, over)),
        Action::Fire { part, .. } => Some((part, Over::All)),
        _ => None,
    }
}

/// The position of an earlier action that can become the start of `action`.
fn partner(plan: &Plan, earlier: &[Action], action: Action) -> Option<usize> {
    let (covers, second) = (coverage(action)?, &plan.kernels[action.kernel()?]);
    let distance = earlier.iter().rev().take(FARTHEST_MOVE).position(|&other| coverage(other) == Some(covers))?;
    let position = earlier.len() - 1 - distance;
    let first = &plan.kernels[earlier[position].kernel()?];
    let is_joinable = first.selection.is_none()
        && first.is_independent()
        && second.is_independent()
        && !touches(second)
            .any(|(array, written, access)| access != Access::Element && conflicts(first, array, written))
        && !touches(first)
            .any(|(array, written, access)| access != Access::Element && conflicts(second, array, written));
    (is_joinable && earlier[position + 1..].iter().all(|&other| can_pass(plan, first, other))).then_some(position)
}

fn touches(kernel: &Kernel) -> impl Iterator<Item = (ArrayId, bool, Access)> {
    kernel.arrays.iter().map(|used| (used.decl.id, used.written, used.access))
}

/// Whether it matters if a kernel comes before or after something that reads or writes an array.
fn conflicts(kernel: &Kernel, array: ArrayId, is_written: bool) -> bool {
    kernel.slot(array).is_some_and(|slot| is_written || kernel.arrays[slot].written)
}

fn can_pass(plan: &Plan, kernel: &Kernel, other: Action) -> bool {
    match other {
        Action::Clear(array) => !conflicts(kernel, array, true),
        Action::Record(part) => plan.parts[part]
            .recording
            .iter()
            .flat_map(|it| &it.traces)
            .all(|&(_, array)| !conflicts(kernel, array, false)),
        _ => other
            .kernel()
            .is_none_or(|id| touches(&plan.kernels[id]).all(|(array, written, _)| !conflicts(kernel, array, written))),
    }
}
