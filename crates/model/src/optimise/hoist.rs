//! Loop-invariant code motion, where the loop is that over the steps.
//!
//! In `v = v*exp(-dt/tau)`, where no task writes `tau`, the exponential moves into a cache that is filled before the
//! run. If only a reset writes `tau`, it moves too, and a task right after the reset renews the cache for the elements
//! that spiked. What the host writes needs nothing here, as the runtime then fills the caches again.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_ir::{ArrayDecl, ArrayId, Hoisted, Kernel, Op, Storage, Type, Usage, hoist};
use saltate_plan::{Action, Effects, Extent, KernelId, Over, PartId, Plan, Reach, Resource, Role, SecondaryMap, Task};

use super::dead_code::keep_stores;
use crate::symbols::column_of_zeros;

/// Which tasks write a column.
enum Writers {
    /// Those at these positions in the step, each only for the elements of the column's own group that fired.
    OnEvents(Vec<usize>),
    Other,
}

pub(super) fn hoist_invariants(plan: &mut Plan) {
    let step = std::mem::take(&mut plan.step);
    let effects: Vec<Effects> = step.iter().map(|task| plan.effects(task.action)).collect();
    let writers = find_writers(&step, &effects);
    let mut column_names: SecondaryMap<PartId, FxHashSet<String>> = SecondaryMap::new();
    for column in &plan.columns {
        column_names[column.part].insert(column.name.clone());
    }
    // For each task, those that renew caches after it.
    let mut renewals: Vec<Vec<Task>> = vec![Vec::new(); step.len()];
    for (task, effects) in step.iter().zip(&effects) {
        let (Some(kernel), Some(part)) = (task.action.kernel(), plan.subject(task.action)) else { continue };
        mark_invariants(&mut plan.kernels[kernel], effects, &writers);
        let over = match task.action {
            Action::Run { over: over @ (Over::All | Over::Span(_)), .. } => over,
            Action::Fire { .. } => Over::All,
            _ => continue,
        };
        let filler = make_caches(plan, kernel, (part, over), &mut column_names[part]);
        for (position, written) in inputs_by_writer(&filler, &writers) {
            let mut kernel = stores_that_depend_on(&filler, &written);
            kernel.name = format!("{}.renew_cache", plan.parts[part].name);
            kernel.usage = Usage { ranges: false, lists: true, repeated: true, ..kernel.usage };
            if let Action::Run { over, .. } = step[position].action {
                let action = Action::Run { kernel: plan.kernels.push(kernel), part, over };
                renewals[position].push(Task { action, ..step[position].clone() });
            }
        }
    }
    plan.step = step.into_iter().zip(renewals).flat_map(|(task, after)| std::iter::once(task).chain(after)).collect();
}

fn find_writers(step: &[Task], effects: &[Effects]) -> FxHashMap<ArrayId, Writers> {
    let mut all = FxHashMap::default();
    for (position, (task, effects)) in step.iter().zip(effects).enumerate() {
        let is_on_event = matches!(task.action, Action::Run { over: Over::Fired(_), .. });
        for (column, effect) in effects.columns().filter(|(_, effect)| effect.written) {
            match all.entry(column).or_insert(Writers::OnEvents(Vec::new())) {
                Writers::OnEvents(positions) if is_on_event && effect.reach == Reach::Own => positions.push(position),
                writers => *writers = Writers::Other,
            }
        }
    }
    all
}

/// Flags the arrays of a kernel from which values may be cached.
fn mark_invariants(kernel: &mut Kernel, effects: &Effects, writers: &FxHashMap<ArrayId, Writers>) {
    for used in &mut kernel.arrays {
        used.decl.steady = match writers.get(&used.decl.id) {
            None => true,
            // A cache is renewed for the element that fired, so no other may depend on its value.
            Some(Writers::OnEvents(_)) => {
                effects.get(Resource::Column(used.decl.id)).is_some_and(|it| it.reach == Reach::Own && !it.written)
            }
            Some(Writers::Other) => false,
        };
    }
}

/// Moves the invariant values of a kernel into caches. This gives the kernel that fills those of each element.
fn make_caches(plan: &mut Plan, id: KernelId, (part, over): (PartId, Over), names: &mut FxHashSet<String>) -> Kernel {
    let (kernel, is_group) = (&plan.kernels[id], plan.synapses(part).is_none());
    // A synapse without variables costs its target's index alone, and a cache would undo that.
    let may_cache_each = is_group
        || (kernel.arrays.iter().map(|used| plan.column(used.decl.id)))
            .any(|column| column.part == part && column.extent == Extent::Each && column.role == Role::Variable);
    let Hoisted { shared, each, kernel } = hoist(kernel, |ty: Type, per_element: bool| {
        if per_element && !may_cache_each {
            return None;
        }
        let (storage, extent) = (Storage::of(ty), if per_element { Extent::Each } else { Extent::Shared });
        let mut column = column_of_zeros(part, "cache", storage, extent, names);
        column.role = Role::Cache;
        let cache =
            ArrayDecl { id: ArrayId::new(plan.columns.len()), name: column.name.clone(), storage, steady: true };
        plan.columns.push(column);
        Some(cache)
    });
    plan.kernels[id] = kernel;
    for (filler, over) in [(shared, Over::Once), (each.clone(), over)] {
        if !filler.is_empty() {
            plan.refresh.push(Action::Run { kernel: plan.kernels.push(filler), part, over });
        }
    }
    each
}

/// The position of each task that writes inputs of a kernel on events, with those inputs.
fn inputs_by_writer(kernel: &Kernel, writers: &FxHashMap<ArrayId, Writers>) -> BTreeMap<usize, FxHashSet<ArrayId>> {
    let mut inputs: BTreeMap<usize, FxHashSet<ArrayId>> = BTreeMap::new();
    for used in &kernel.arrays {
        if let Some(Writers::OnEvents(positions)) = writers.get(&used.decl.id) {
            for &position in positions {
                inputs.entry(position).or_default().insert(used.decl.id);
            }
        }
    }
    inputs
}

fn stores_that_depend_on(kernel: &Kernel, arrays: &FxHashSet<ArrayId>) -> Kernel {
    let mut depends = Vec::with_capacity(kernel.insts.len());
    for (value, inst) in kernel.values() {
        let reads = matches!(inst.op, Op::Load(array, _) if arrays.contains(&array));
        depends.push(reads || kernel.operands(value).iter().any(|operand| depends[operand.index()]));
    }
    keep_stores(kernel, |_, value| depends[value.index()])
}
