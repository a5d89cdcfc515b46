//! Computing once for each cell what a sum over synapses would compute for each synapse.
//!
//! In `I_post += g*tanh(v_pre)`, the `tanh` depends on the *far* end alone, which is the one that the sum does not go
//! into. A task ahead of the sum stores it in a new column of those cells. No bit of any result changes.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use saltate_ir::{ArrayDecl, ArrayId, Builder, Kernel, Op, Scalar, Storage, Usage, Value};
use saltate_plan::{Action, Column, Extent, KernelId, Over, PartId, Plan, Role, Side, Start, Task};

use super::sums::Sum;

/// A value that costs as much as a division is worth a column.
const MIN_COST: u32 = 8;

/// What each of the new columns is called. Their identifiers get numbers.
pub const COLUMN_NAME: &str = "for_sum";

/// The plan with such tasks ahead of its sums. `changing` has the columns that a step writes.
pub fn hoist<'a>(plan: &'a Plan, changing: &BTreeSet<ArrayId>) -> Cow<'a, Plan> {
    let (mut hoisted, mut added) = (Cow::Borrowed(plan), 0);
    for (position, task) in plan.step.iter().enumerate() {
        let Action::Run { kernel, part, over: Over::All } = task.action else { continue };
        let (Some(synapses), Some(sum)) = (plan.synapses(part), Sum::find(plan, part, kernel, changing)) else {
            continue;
        };
        let cells = if sum.side == Side::Post { synapses.source } else { synapses.target };
        let far = FarValues::find(plan, &plan.kernels[kernel], &sum, cells);
        if far.wanted.is_empty() {
            continue;
        }
        let hoisted = hoisted.to_mut();
        let [ahead, rest] = far.split(hoisted, &plan.kernels[kernel], cells);
        hoisted.step[position + added].action = Action::Run { kernel: rest, part, over: Over::All };
        let action = Action::Run { kernel: ahead, part: cells, over: Over::All };
        hoisted.step.insert(position + added, Task { names: Vec::new(), clock: task.clock, action });
        added += 1;
    }
    hoisted
}

/// The values of a sum's kernel that depend on the far cell alone.
struct FarValues {
    /// Each of them, with the index of that cell and with what it costs in all.
    all: BTreeMap<Value, (Value, u32)>,
    /// The costly ones that the rest of the kernel reads.
    wanted: BTreeSet<Value>,
}

impl FarValues {
    fn find(plan: &Plan, kernel: &Kernel, sum: &Sum, cells: PartId) -> Self {
        let is_far_cell =
            |index: Value| matches!(kernel.inst(index).op, Op::Load(end, _) if sum.is_far_end(plan, end) == Some(true));
        let is_of_cells = |array| (plan.column(array).part, plan.column(array).extent) == (cells, Extent::Each);
        let (mut all, mut wanted) = (BTreeMap::<Value, (Value, u32)>::new(), BTreeSet::new());
        for (value, inst) in kernel.values().skip(kernel.body_start) {
            let mut operands = kernel.operands(value);
            operands.retain(|operand| !kernel.is_uniform(*operand));
            match inst.op {
                Op::Load(array, index) if is_far_cell(index) && is_of_cells(array) => _ = all.insert(value, (index, 0)),
                op if !matches!(op, Op::Load(..) | Op::Store { .. })
                    && !operands.is_empty()
                    && operands.iter().all(|operand| all.contains_key(operand)) =>
                {
                    let cost = operands.iter().fold(op.cost(), |cost, operand| cost.saturating_add(all[operand].1));
                    all.insert(value, (all[&operands[0]].0, cost));
                }
                _ => wanted.extend(operands.into_iter().filter(|it| all.get(it).is_some_and(|it| it.1 >= MIN_COST))),
            }
        }
        Self { all, wanted }
    }

    /// Adds to a plan the columns, the kernel that fills them, and the sum that reads them.
    fn split(&self, plan: &mut Plan, kernel: &Kernel, cells: PartId) -> [KernelId; 2] {
        let mut builder = Builder::new();
        // The index of the far cell becomes the element.
        let cell = builder.push(Op::Element);
        let mut new = vec![cell; kernel.insts.len()];
        for (value, _) in
            kernel.values().filter(|&(value, _)| kernel.is_uniform(value) || self.all.contains_key(&value))
        {
            new[value.index()] = builder.copy(kernel, value, |operand| new[operand.index()]);
        }
        let mut columns = BTreeMap::new();
        for &value in &self.wanted {
            let column = add_column(plan, cells, Storage::of(kernel.inst(value).ty));
            builder.store(&column, cell, new[value.index()]);
            columns.insert(value, column);
        }
        let name = format!("{}.prepare_{}", plan.parts[cells].name, kernel.name);
        let ahead = builder.finish(&name, Usage { lists: false, ..Usage::default() });

        let mut indices = BTreeMap::new();
        let rest = Builder::rebuild(kernel, |builder, value, op| {
            if let (Op::Load(_, index), Some(&(far_cell, _))) = (op, self.all.get(&value)) {
                indices.insert(far_cell, index);
            }
            let column = columns.get(&value)?;
            Some(builder.load(column, indices[&self.all[&value].0]))
        });
        [ahead, rest].map(|kernel| plan.kernels.push(kernel))
    }
}

fn add_column(plan: &mut Plan, part: PartId, storage: Storage) -> ArrayDecl {
    let (id, name) = (ArrayId::new(plan.columns.len()), COLUMN_NAME.to_owned());
    plan.columns.push(Column {
        name: name.clone(),
        part,
        storage,
        extent: Extent::Each,
        start: Start::Fill(Scalar::Integer(0).cast(storage.ty())),
        role: Role::Internal,
        unit: String::new(),
        bound: None,
    });
    ArrayDecl { id, name, storage, steady: false }
}
