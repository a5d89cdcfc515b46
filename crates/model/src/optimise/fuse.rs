//! Loop fusion: tasks that cover the same elements on the same clock become one, so that a step makes fewer passes
//! over the state.
//!
//! Of `update A, update B, threshold A, threshold B`, each threshold moves up to its update. That is allowed if it
//! conflicts with no task that it passes. Otherwise the update may move down, on the same terms.

use rustc_hash::FxHashMap;
use saltate_ir::Builder;
use saltate_plan::{Action, ClockId, Effects, EventId, Over, PartId, Plan, Reach, Resource, Span, Task};

pub(super) fn fuse(plan: &mut Plan) {
    // A task that has moved down leaves a gap, so that positions stay as they are.
    let mut step: Vec<Option<Task>> = Vec::with_capacity(plan.step.len());
    let mut uses = LastUses::default();
    let mut last_covering: FxHashMap<(PartId, Elements, ClockId), usize> = FxHashMap::default();
    for mut task in std::mem::take(&mut plan.step) {
        let (coverage, effects) = (coverage(plan, &task), plan.effects(task.action));
        let mut position = step.len();
        if let Some(&earlier) = coverage.as_ref().and_then(|coverage| last_covering.get(coverage))
            && let Some(first) = &step[earlier]
            && let first_effects = plan.effects(first.action)
            && can_join(first.action, &first_effects, &effects)
        {
            let can_move_up = !uses.has_conflict_after(earlier, &effects);
            let can_move_down = !uses.has_conflict_after(earlier, &first_effects);
            if can_move_up || can_move_down {
                task = join(plan, first, task);
                step[earlier] = None;
                // An update that moved down to its threshold would lose its place among the other updates.
                if can_move_up && (!can_move_down || matches!(task.action, Action::Fire { .. })) {
                    position = earlier;
                }
                uses.add(position, &first_effects);
            }
        }
        uses.add(position, &effects);
        last_covering.extend(coverage.map(|coverage| (coverage, position)));
        step.resize(step.len().max(position + 1), None);
        step[position] = Some(task);
    }
    plan.step = step.into_iter().flatten().collect();
}

/// The elements of a task that can be fused.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Elements {
    All,
    Span(Span),
    Fired(EventId),
}

fn coverage(plan: &Plan, task: &Task) -> Option<(PartId, Elements, ClockId)> {
    let elements = match task.action {
        Action::Run { over: Over::All, .. } | Action::Fire { .. } => Elements::All,
        Action::Run { over: Over::Span(span), .. } => Elements::Span(span),
        Action::Run { over: Over::Fired(event), .. } => Elements::Fired(event),
        _ => return None,
    };
    Some((plan.subject(task.action)?, elements, task.clock))
}

/// Whether an element's second task needs only its own first. A kernel selects once, so a `Fire` cannot come first.
fn can_join(first: Action, first_effects: &Effects, second_effects: &Effects) -> bool {
    matches!(first, Action::Run { .. })
        && first_effects.writes_only_at(&[Reach::Own])
        && second_effects.writes_only_at(&[Reach::Own])
        && first_effects.dependences(second_effects).all(|(_, effect)| effect.reach == Reach::Own)
}

fn join(plan: &mut Plan, first: &Task, mut second: Task) -> Task {
    if let (Some(start), Some(end)) = (first.action.kernel(), second.action.kernel()) {
        plan.kernels[end] = Builder::join(&plan.kernels[start], &plan.kernels[end]);
    }
    second.names.retain(|name| !first.names.contains(name));
    second.names.splice(..0, first.names.iter().cloned());
    second
}

/// The last positions in the step at which each resource is used. With these, the pass is linear in the tasks.
#[derive(Default)]
struct LastUses {
    any: FxHashMap<Resource, usize>,
    write: FxHashMap<Resource, usize>,
    host: usize,
}

impl LastUses {
    fn add(&mut self, position: usize, effects: &Effects) {
        let raise = |last: &mut usize| *last = position.max(*last);
        if effects.calls_host() {
            raise(&mut self.host);
        }
        for (resource, effect) in effects.iter() {
            raise(self.any.entry(resource).or_default());
            if effect.written {
                raise(self.write.entry(resource).or_default());
            }
        }
    }

    /// Whether some effects conflict with those of any task after a position.
    fn has_conflict_after(&self, position: usize, effects: &Effects) -> bool {
        self.host > position
            || effects.iter().any(|(resource, effect)| {
                let conflicting = if effect.written { &self.any } else { &self.write };
                conflicting.get(&resource).is_some_and(|&last| last > position)
            })
    }
}
