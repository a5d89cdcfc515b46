//! The optimisations that need the whole plan: what nobody reads is not stored, and what stays the same is cached.

use rustc_hash::FxHashSet;
use saltate_ir::{ArrayDecl, ArrayId, Builder, Hoisted, Kernel, Op, Storage, Type, hoist};
use saltate_plan::{Action, Connect, Extent, KernelId, Over, PartId, PartKind, Plan, Role, Start};

use crate::compiler::Compiler;
use crate::fuse::fuse;
use crate::variable::Changes;

impl Compiler {
    pub fn tidy(&mut self) {
        drop_unread_stores(&mut self.plan);
        let changed_on_spike = self.variables.iter().filter(|variable| variable.changes == Changes::OnSpike);
        let changed_on_spike: FxHashSet<ArrayId> = changed_on_spike.filter_map(|it| Some(it.stored?.array)).collect();
        for action in self.plan.step.clone() {
            if let Action::Run { kernel, part, over: Over::All } | Action::Fire { kernel, part } = action {
                self.cache(kernel, part, &changed_on_spike);
            }
        }
        fuse(&mut self.plan);
        drop_idle_kernels(&mut self.plan);
        assign_roles(&mut self.plan);
    }

    fn cache(&mut self, id: KernelId, part: PartId, changed_on_spike: &FxHashSet<ArrayId>) {
        let kernel = self.plan.kernels[id].clone();
        // A synapse without variables costs its target's index alone, and a cache would undo that.
        let has_own_columns = matches!(self.plan.parts[part].kind, PartKind::Group(_))
            || (kernel.arrays.iter().map(|used| &self.plan.columns[used.decl.id.index()]))
                .any(|column| column.part == part && column.extent == Extent::Each && column.role == Role::Variable);
        let Hoisted { shared, each, kernel } = hoist(&kernel, |ty: Type, per_element: bool| {
            let (storage, extent) = (Storage::of(ty), if per_element { Extent::Each } else { Extent::Shared });
            let id = (has_own_columns || !per_element).then(|| self.column(part, "cache", storage, extent))?;
            Some(ArrayDecl { id, name: self.plan.columns[id.index()].name.clone(), storage, steady: true })
        });
        self.plan.kernels[id] = kernel;
        let mut after_spike = stores_that_depend_on(&each, changed_on_spike);
        after_spike.usage = self.sparse(part);
        for (kernel, over) in [(shared, Over::Once), (each, Over::All), (after_spike, Over::Spiked)] {
            let action = self.add_kernel(kernel).map(|kernel| Action::Run { kernel, part, over });
            if over == Over::Spiked { &mut self.plan.step } else { &mut self.plan.refresh }.extend(action);
        }
    }
}

/// A kernel without the stores that `is_wanted` refuses, which is given the array and the stored value.
fn keep_stores(kernel: &Kernel, is_wanted: impl Fn(ArrayId, usize) -> bool) -> Kernel {
    let mut kept = kernel.clone();
    let is_dropped = |at: saltate_ir::Value| matches!(kernel.inst(at).op, Op::Store { array, value, .. } if !is_wanted(array, value.index()));
    if !kernel.values().any(|(at, _)| is_dropped(at)) {
        return kept;
    }
    kept.notes.retain(|note| !is_dropped(note.value));
    Builder::rebuild(&kept, |builder, at, _| is_dropped(at).then(|| builder.constant(0)))
}

fn stores_that_depend_on(kernel: &Kernel, arrays: &FxHashSet<ArrayId>) -> Kernel {
    let mut depends = Vec::with_capacity(kernel.insts.len());
    for (value, inst) in kernel.values() {
        let reads = matches!(inst.op, Op::Load(array, _) if arrays.contains(&array));
        depends.push(reads || kernel.operands(value).iter().any(|operand| depends[operand.index()]));
    }
    keep_stores(kernel, |_, value| depends[value])
}

/// The columns that something other than a kernel reads during a run.
fn read_by_runtime(plan: &Plan) -> FxHashSet<ArrayId> {
    let is_kept =
        |&id: &usize| plan.columns[id].role == Role::Variable || matches!(plan.columns[id].start, Start::TargetIndex);
    let traces =
        plan.parts.iter().flat_map(|part| &part.recording).flat_map(|it| &it.traces).map(|(_, column)| *column);
    let delays =
        plan.parts.iter().filter_map(|part| if let PartKind::Synapses(it) = &part.kind { it.delay } else { None });
    (0..plan.columns.len()).filter(is_kept).map(ArrayId::new).chain(traces).chain(delays).collect()
}

fn rules(plan: &mut Plan) -> impl Iterator<Item = &mut saltate_plan::Rule> {
    plan.parts.iter_mut().filter_map(|part| match &mut part.kind {
        PartKind::Synapses(saltate_plan::Synapses { connect: Connect::Rule(rule), .. }) => Some(rule),
        _ => None,
    })
}

/// `not_refractory`, `lastupdate` and the like are written only if something reads them.
fn drop_unread_stores(plan: &mut Plan) {
    let mut read = read_by_runtime(plan);
    read.extend(rules(plan).flat_map(|rule| [rule.low, rule.high, rule.chance]));
    read.extend(
        plan.kernels.iter().flat_map(|kernel| &kernel.arrays).filter(|used| used.read).map(|used| used.decl.id),
    );
    for kernel in &mut plan.kernels {
        if kernel.arrays.iter().any(|used| !read.contains(&used.decl.id)) {
            *kernel = keep_stores(kernel, |array, _| read.contains(&array));
        }
    }
}

/// Removes the actions whose kernels do nothing, and the kernels that no action runs.
fn drop_idle_kernels(plan: &mut Plan) {
    let mut old: Vec<Option<Kernel>> = std::mem::take(&mut plan.kernels).into_iter().map(Some).collect();
    let mut kernels = Vec::new();
    let mut keep = |id: &mut KernelId| {
        let kernel = old[*id].take().filter(|kernel| !kernel.is_empty());
        *id = kernels.len();
        kernel.map(|kernel| kernels.push(kernel)).is_some()
    };
    for rule in rules(plan) {
        std::iter::once(&mut rule.rows).chain(&mut rule.eligible).chain(&mut rule.filter).for_each(|id| _ = keep(id));
    }
    for actions in [&mut plan.setup, &mut plan.refresh, &mut plan.step] {
        actions.retain_mut(|action| match action {
            Action::Run { kernel, .. } | Action::Fire { kernel, .. } | Action::Deliver { kernel, .. } => keep(kernel),
            _ => true,
        });
    }
    plan.kernels = kernels;
}

fn assign_roles(plan: &mut Plan) {
    let arrays = |kernel: &Kernel| kernel.arrays.iter().map(|used| used.decl.id).collect::<Vec<_>>();
    let mut in_run = read_by_runtime(plan);
    in_run.extend(
        plan.step
            .iter()
            .chain(&plan.refresh)
            .filter_map(|action| action.kernel())
            .flat_map(|id| arrays(&plan.kernels[id])),
    );
    let anywhere: FxHashSet<ArrayId> = plan.kernels.iter().flat_map(arrays).collect();
    for (id, column) in plan.columns.iter_mut().enumerate().map(|(id, column)| (ArrayId::new(id), column)) {
        if !in_run.contains(&id) {
            column.role = if anywhere.contains(&id) { Role::Setup } else { Role::Unused };
        }
    }
}
