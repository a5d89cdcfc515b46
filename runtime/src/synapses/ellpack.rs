//! Sums over synapses, as vector loops over the cells that they go into.
//!
//! Layer `n` holds the `n`th synapse of each cell. No two of those share a total, so a layer is independent work, and
//! each cell still adds up its synapses in their order. The layers are copies, so the synapses' variables must be steady.

use std::ops::Range;

use saltate_ir::{Access, Array, ArrayDecl, ArrayId, Builder, Elements, Fault, Kernel, Op, Storage, with_cells};
use saltate_plan::{Action, EntityRef, KernelId, Over, PartId, Plan, Start};

use crate::analysis::Analysis;
use crate::kernels::{CallScratch, Runner};
use crate::memory::allocation::Allocator;
use crate::memory::column::{Buffer, recycle};
use crate::synapses::csr::Csr;
use crate::synapses::layout::sees_places;
use crate::threads::fork::GRAIN;
use crate::{Error, Purpose};

/// With fewer cells, a layer is too short to repay its call.
const MIN_CELLS: usize = 32;

/// The most places in the layers for each synapse. Cells with few synapses leave the others empty.
const MAX_PLACES: usize = 2;

/// A kernel of a plan that adds to one end of each synapse, and can do so by layers.
#[derive(Clone, Debug)]
pub(crate) struct Sum {
    pub part: PartId,
    pub kernel: KernelId,
    /// The kernel for one layer, which follows those of the plan.
    by_layer: KernelId,
    /// The column that gives each synapse's cell, and the column of the cells that is written.
    end: ArrayId,
    total: ArrayId,
    /// What each array of `by_layer` is.
    sources: Vec<Source>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Source {
    /// Whether a cell has a synapse in the layer.
    Presence,
    /// The layer's part of a column of the synapses.
    Layer(ArrayId),
    /// A column, at the cell itself.
    AtCell(ArrayId),
    Elsewhere(ArrayId),
}

/// The sums of a plan, each with its kernel for one layer.
pub(crate) fn find(plan: &Plan, analysis: &Analysis) -> Vec<(Sum, Kernel)> {
    let mut ids = plan.kernels.len()..;
    let sum = |task: &saltate_plan::Task| {
        let Action::Run { kernel: id, part, over: Over::All } = task.action else { return None };
        let kernel = &plan.kernels[id];
        let (end, total) = ends(plan, analysis, part, kernel)?;
        let (layered, sources) = rewrite(kernel, end);
        let reads_other_totals = sources.contains(&Source::Elsewhere(total));
        (!reads_other_totals).then(|| {
            Some((Sum { part, kernel: id, by_layer: KernelId::new(ids.next()?), end, total, sources }, layered))
        })?
    };
    plan.step.iter().filter_map(sum).collect()
}

/// [`Sum::end`] and [`Sum::total`], if a kernel is a sum.
fn ends(plan: &Plan, analysis: &Analysis, part: PartId, kernel: &Kernel) -> Option<(ArrayId, ArrayId)> {
    let mut stores = kernel.insts.iter().filter(|inst| matches!(inst.op, Op::Store { .. }));
    let (Op::Store { array: total, index, .. }, None) = (stores.next()?.op, stores.next()) else { return None };
    let Op::Load(end, _) = kernel.inst(index).op else { return None };
    let fits = plan.synapses(part).is_some()
        && kernel.calls.is_empty()
        && matches!(plan.columns[end.index()].start, Start::SourceIndex | Start::TargetIndex)
        && !sees_places(plan, part, kernel)
        && kernel.arrays.iter().all(|used| used.access != Access::Element || !analysis.is_written(used.decl.id));
    fits.then_some((end, total))
}

fn rewrite(kernel: &Kernel, end: ArrayId) -> (Kernel, Vec<Source>) {
    let mut sources = vec![Source::Presence];
    let presence = ArrayDecl { id: ArrayId(0), name: "presence".into(), storage: Storage::Bool, steady: true };
    let layered = Builder::rebuild(kernel, |builder, at, op| {
        let (Op::Load(array, index) | Op::Store { array, index, .. }) = kernel.inst(at).op else { return None };
        let (source, cell) = match kernel.inst(index).op {
            _ if array == end => return Some(builder.push(Op::Element)),
            Op::Element => (Source::Layer(array), builder.push(Op::Element)),
            Op::Load(from, _) if from == end => (Source::AtCell(array), builder.push(Op::Element)),
            _ => (Source::Elsewhere(array), *op.operands(&[]).first()?),
        };
        let id = sources.iter().position(|&known| known == source).unwrap_or_else(|| {
            sources.push(source);
            sources.len() - 1
        });
        let array = ArrayDecl { id: ArrayId::new(id), ..kernel.arrays[kernel.slot(array)?].decl.clone() };
        let old = builder.load(&array, cell);
        let Op::Store { value, .. } = op else { return Some(old) };
        let is_present = builder.load(&presence, cell);
        let new = builder.select(is_present, value, old);
        Some(builder.store(&array, cell, new))
    });
    (Kernel { name: format!("{}_by_layer", kernel.name), ..layered }, sources)
}

/// The synapses of a [`Sum`], layer after layer.
#[derive(Debug)]
pub(crate) struct Ellpack {
    sum: Sum,
    cells: usize,
    count: usize,
    /// One for each of the sum's sources; empty for those that are not in layers.
    copies: Vec<Buffer>,
}

impl Sum {
    /// The columns that it keeps a copy of.
    pub fn copied_columns(&self) -> impl Iterator<Item = ArrayId> + '_ {
        self.sources.iter().filter_map(|source| if let Source::Layer(column) = source { Some(*column) } else { None })
    }

    /// Copies the columns into layers, unless those would be too short or too empty.
    pub fn copy(&self, columns: &[Buffer]) -> Result<Option<Ellpack>, Error> {
        let (allocator, ends) = (Allocator(self.part, Purpose::Synapses), columns[self.end.index()].read());
        let (ends, cells) = (ends.as_slice::<u32>().unwrap_or_default(), columns[self.total.index()].read().len());
        let rows = Csr::by_key(ends.iter().map(|&end| end as usize), cells, allocator)?;
        let count = (0..cells).map(|cell| rows.row(cell).len()).max().unwrap_or(0);
        if cells < MIN_CELLS || count.saturating_mul(cells) > MAX_PLACES * ends.len() {
            return Ok(None);
        }
        let (rows, stride) = (&rows, cells.next_multiple_of(GRAIN));
        let synapse = move |layer: usize, cell: usize| (cell < cells).then(|| rows.row(cell).nth(layer)).flatten();
        let places = || (0..count).flat_map(|layer| (0..stride).map(move |cell| synapse(layer, cell)));
        let copy = |(number, source): (usize, &Source)| match *source {
            Source::Presence => {
                Buffer::new(Storage::Bool, number, count * stride, places().map(|it| it.is_some().into()), allocator)
            }
            Source::Layer(column) => {
                // An empty place repeats a synapse, so that what is computed there is harmless.
                let column = columns[column.index()].read();
                let values = places().filter_map(|it| column.get(rows.synapse(it.unwrap_or(0)).into()));
                Buffer::new(column.storage(), number, count * stride, values, allocator)
            }
            Source::AtCell(_) | Source::Elsewhere(_) => Ok(Buffer::empty(Storage::F64)),
        };
        let copies = self.sources.iter().enumerate().map(copy).collect::<Result<_, _>>()?;
        Ok(Some(Ellpack { sum: self.clone(), cells, count, copies }))
    }
}

impl Ellpack {
    /// Adds the synapses of some cells to their totals.
    pub fn add(
        &self,
        cells: Range<usize>,
        runner: Runner<'_>,
        arrays: &mut [Array<'_>],
        step: u64,
        call_scratch: &mut CallScratch,
    ) -> Result<(), Fault> {
        let cells = cells.start..cells.end.min(self.cells);
        let (sum, stride) = (&self.sum, self.cells.next_multiple_of(GRAIN));
        let mut total = std::mem::take(&mut arrays[sum.total.index()]);
        let (mut table, mut written) = (recycle(std::mem::take(&mut call_scratch.table)), Some(total.lend()));
        table.extend(sum.sources.iter().map(|source| match *source {
            Source::AtCell(column) if column == sum.total => written.take().unwrap_or_default(),
            Source::AtCell(column) | Source::Elsewhere(column) => view(&arrays[column.index()]),
            Source::Presence | Source::Layer(_) => Array::default(),
        }));
        let outcome = (0..self.count).try_for_each(|layer| {
            for (array, copy) in table.iter_mut().zip(&self.copies).filter(|(_, copy)| !copy.read().is_empty()) {
                *array = copy.read_part(layer * stride..(layer + 1) * stride);
            }
            runner.run(sum.by_layer, &mut table, Elements::Range(cells.clone()), step, call_scratch)
        });
        call_scratch.table = recycle(table);
        arrays[sum.total.index()] = total;
        outcome
    }
}

fn view<'a>(array: &'a Array<'_>) -> Array<'a> {
    Array { first: array.first, ..with_cells!(&array.data, cells => Array::read(cells.as_slice())) }
}
