//! Sums over synapses, as loops over the cells that they go into.
//!
//! `I[j[n]] += g[n]*v[i[n]]` loads and stores a total for each synapse. With copies of `g` and `i` that are sorted by
//! target, a cell's total stays in a register, and threads can share the cells. Each cell still adds its synapses in
//! their order, so the bits are the same. Where cells form a band, as on a line, a second form of the kernel takes one
//! synapse of each, and is vector code.

use std::collections::BTreeSet;

use saltate_ir::{ArrayId, Op, Type};
use saltate_plan::{Action, KernelId, Over, PartId, Plan, Reach, Resource, Side, Start};

use super::Generator;
use super::kernels::copyable_columns;

/// A kernel that runs on all synapses of a part, and writes one column of the cells at one end.
#[derive(Clone)]
pub struct Sum {
    pub side: Side,
    /// The column with each synapse's cell, and the column of the cells that is written.
    pub end: ArrayId,
    pub total: ArrayId,
    /// The synapses' other columns that it reads.
    pub columns: Vec<ArrayId>,
}

/// A column of synapses, sorted by their cells at one end.
pub struct SortedCopy {
    pub column: ArrayId,
    pub side: Side,
    /// Its identifier.
    pub name: String,
}

impl Generator<'_> {
    /// Makes a task a sum over cells, if it can be one.
    pub fn choose_sum(&mut self, part: PartId, kernel: KernelId, changing: &BTreeSet<ArrayId>) {
        let Some(sum) = Sum::find(self.plan, part, kernel, changing) else { return };
        let (code, side) = (&mut self.parts[part], sum.side);
        for &column in &sum.columns {
            if !code.sum_copies.iter().any(|it| (it.column, it.side) == (column, side)) {
                let end = if side == Side::Pre { "source" } else { "target" };
                let name = code.names.fresh(&format!("{}_by_{end}", self.columns[column.index()]));
                code.sum_copies.push(SortedCopy { column, side, name });
            }
        }
        code.sums.insert(kernel, sum);
    }
}

impl Sum {
    /// If a column holds the cells at one end of the synapses, whether that is the end that the sum does not go into.
    pub fn is_far_end(&self, plan: &Plan, column: ArrayId) -> Option<bool> {
        let is_own = column == self.end || self.columns.contains(&column);
        match plan.column(column).start {
            _ if !is_own || plan.column(column).storage.ty() != Type::Integer => None,
            Start::SourceIndex => Some(self.side == Side::Post),
            Start::TargetIndex => Some(self.side == Side::Pre),
            _ => None,
        }
    }

    /// `changing` has the columns that a step writes.
    pub fn find(plan: &Plan, part: PartId, id: KernelId, changing: &BTreeSet<ArrayId>) -> Option<Self> {
        let kernel = &plan.kernels[id];
        let mut stores = kernel.insts.iter().filter(|inst| matches!(inst.op, Op::Store { .. }));
        let (Op::Store { array: total, index, .. }, None) = (stores.next()?.op, stores.next()) else { return None };
        let Op::Load(end, _) = kernel.inst(index).op else { return None };
        let effects = plan.effects(Action::Run { kernel: id, part, over: Over::All });
        let side = match effects.get(Resource::Column(total))?.reach {
            Reach::Source => Side::Pre,
            Reach::Target => Side::Post,
            Reach::Own | Reach::Anywhere => return None,
        };
        if plan.column(total).storage.ty() == Type::Boolean || kernel.selection.is_some() {
            return None;
        }
        let mut columns = copyable_columns(kernel, changing)?;
        columns.remove(columns.iter().position(|&column| column == end)?);
        Some(Self { side, end, total, columns })
    }
}
