//! Dropping what nothing uses: stores, kernels and columns.

use rustc_hash::FxHashSet;
use saltate_ir::{ArrayId, Builder, Kernel, Op, Value};
use saltate_plan::{Action, Connect, KernelId, PartKind, Plan, Role, Rule, Start};

/// Drops the stores to columns that nothing reads. Most models have no reader of `not_refractory` or `lastupdate`.
pub(super) fn drop_dead_stores(plan: &mut Plan, kept: &FxHashSet<ArrayId>) {
    drop_unused_kernels(plan);
    let mut read = read_outside_kernels(plan, kept);
    read.extend(rules(plan).flat_map(Rule::columns));
    let arrays = plan.kernels.values().flat_map(|kernel| &kernel.arrays);
    read.extend(arrays.filter(|used| used.read).map(|used| used.decl.id));
    for kernel in plan.kernels.values_mut() {
        if kernel.arrays.iter().any(|used| !read.contains(&used.decl.id)) {
            *kernel = keep_stores(kernel, |array, _| read.contains(&array));
        }
    }
    drop_unused_kernels(plan);
}

/// A kernel without the stores that `is_wanted` refuses, which is given the array and the stored value.
pub(super) fn keep_stores(kernel: &Kernel, is_wanted: impl Fn(ArrayId, Value) -> bool) -> Kernel {
    let is_dropped =
        |at: Value| matches!(kernel.inst(at).op, Op::Store { array, value, .. } if !is_wanted(array, value));
    let mut kept = kernel.clone();
    if !kernel.values().any(|(at, _)| is_dropped(at)) {
        return kept;
    }
    kept.notes.retain(|note| !is_dropped(note.value));
    Builder::rebuild(&kept, |builder, at, _| is_dropped(at).then(|| builder.constant(0)))
}

/// The columns that the runtime or the host may read during a run.
fn read_outside_kernels(plan: &Plan, kept: &FxHashSet<ArrayId>) -> FxHashSet<ArrayId> {
    let mut read = kept.clone();
    for (id, column) in plan.columns() {
        if column.role == Role::Variable || column.bound.is_some() || matches!(column.start, Start::TargetIndex) {
            read.insert(id);
        }
    }
    read.extend(plan.monitors.values().flat_map(|monitor| &monitor.variables).map(|&(_, column)| column));
    read.extend(plan.pathways.values().filter_map(|pathway| pathway.delay));
    read
}

fn rules(plan: &Plan) -> impl Iterator<Item = &Rule> {
    let all = plan.parts.keys().filter_map(|part| plan.synapses(part)).flat_map(|synapses| &synapses.rules);
    all.filter_map(|connect| if let Connect::Rule(rule) = connect { Some(rule) } else { None })
}

/// Removes the actions whose kernels do nothing, and the kernels that nothing runs. The rest are numbered anew.
pub(super) fn drop_unused_kernels(plan: &mut Plan) {
    let mut old: Vec<Option<Kernel>> = std::mem::take(&mut plan.kernels).into_iter().map(|(_, it)| Some(it)).collect();
    let mut keep = |id: &mut KernelId| {
        let Some(kernel) = old[id.as_u32() as usize].take().filter(|kernel| !kernel.is_empty()) else { return false };
        *id = plan.kernels.push(kernel);
        true
    };
    for part in plan.parts.values_mut() {
        let PartKind::Synapses(synapses) = &mut part.kind else { continue };
        for connect in &mut synapses.rules {
            if let Connect::Rule(rule) = connect {
                for id in rule.kernels_mut() {
                    keep(id);
                }
            }
        }
    }
    let mut keep_action = |action: &mut Action| action.kernel_mut().is_none_or(&mut keep);
    plan.setup.retain_mut(&mut keep_action);
    plan.refresh.retain_mut(&mut keep_action);
    plan.step.retain_mut(|task| keep_action(&mut task.action));
}

/// Marks the columns that need no memory after the set-up, or none at all.
pub(super) fn free_unused_columns(plan: &mut Plan, kept: &FxHashSet<ArrayId>) {
    let mut in_run = read_outside_kernels(plan, kept);
    for action in plan.step.iter().map(|task| task.action).chain(plan.refresh.iter().copied()) {
        in_run.extend(plan.effects(action).columns().map(|(column, _)| column));
    }
    let arrays = plan.kernels.values().flat_map(|kernel| &kernel.arrays).map(|used| used.decl.id);
    let anywhere: FxHashSet<ArrayId> = arrays.chain(rules(plan).flat_map(Rule::columns)).collect();
    for (index, column) in plan.columns.iter_mut().enumerate() {
        let id = ArrayId::new(index);
        if !in_run.contains(&id) {
            column.role = if anywhere.contains(&id) { Role::Setup } else { Role::Unused };
        }
    }
}
