//! A postsynaptic pathway whose synapses lie apart, as gather, compute and scatter.
//!
//! With synapses stored by source, a spike of a target costs a cache miss for each synapse and each column. A kernel
//! such as `w += a*x_pre` would miss twice: for `w`, and for the synapse's source. So the index keeps the sources in
//! its own order, and the other columns are gathered in a tight loop, where many misses overlap. The kernel then runs
//! as vector code on the copies, and what it wrote is scattered back.

use saltate_ir::{Access, Array, ArrayId, Cell, Cells, Elements, Kernel, Scalar, Usage, with_cells};
use saltate_plan::{EntityRef, KernelId, PathwayId, Plan, SecondaryMap, Side, Start};

use crate::Error;
use crate::analysis::Analysis;
use crate::kernels::{CallScratch, Runner, renumber};
use crate::memory::allocation::Allocator;
use crate::memory::column::{Buffer, pick, recycle, same_type};
use crate::synapses::layout::sees_places;

/// The synapses that are gathered at once. Their cache lines must last until they are scattered.
const BATCH: usize = 256;

/// Where the kernel finds one of its arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    /// In the column itself, which is not the synapses' own.
    Column,
    /// In the index.
    Sources,
    /// In a copy that is filled with the cell that fired.
    Targets,
    Gathered {
        is_read: bool,
        is_written: bool,
    },
}

/// A pathway's kernel, for copies of its synapses.
#[derive(Clone, Debug)]
pub(crate) struct GatherKernel {
    kernel: KernelId,
    /// Its table, in ascending order.
    arrays: Vec<(ArrayId, Origin)>,
}

/// The pathways that gain from gathering. Their kernels are appended to `extra`, which follows the plan's own.
pub(crate) fn find(
    plan: &Plan,
    analysis: &Analysis,
    extra: &mut Vec<Kernel>,
) -> SecondaryMap<PathwayId, Option<GatherKernel>> {
    let mut found = SecondaryMap::new();
    for id in plan.pathways.keys() {
        let Some(kernel) = kernel_of(plan, analysis, id) else { continue };
        let arrays = kernel.arrays.iter().map(|used| {
            let origin = match (used.access, &plan.column(used.decl.id).start) {
                (Access::Shared | Access::Indexed, _) => Origin::Column,
                (Access::Element, Start::SourceIndex) => Origin::Sources,
                (Access::Element, Start::TargetIndex) => Origin::Targets,
                (Access::Element, _) => Origin::Gathered { is_read: used.read, is_written: used.written },
            };
            (used.decl.id, origin)
        });
        let arrays: Vec<_> = arrays.collect();
        let usage = Usage { ranges: true, lists: false, ..kernel.usage };
        let mut copy = Kernel { name: format!("{}_gathered", kernel.name), usage, ..kernel.clone() };
        renumber(&mut copy, &Vec::from_iter(arrays.iter().map(|&(column, _)| column)));
        found[id] = Some(GatherKernel { kernel: KernelId::new(plan.kernels.len() + extra.len()), arrays });
        extra.push(copy);
    }
    found
}

/// The kernel of a pathway, if it is postsynaptic, reads the synapses' sources, and cannot tell a copy from them.
pub(crate) fn kernel_of<'a>(plan: &'a Plan, analysis: &Analysis, id: PathwayId) -> Option<&'a Kernel> {
    let (pathway, kernel) = (&plan.pathways[id], &plan.kernels[analysis.deliveries[id]?.1]);
    let is_sources = |column: ArrayId| matches!(plan.column(column).start, Start::SourceIndex);
    let reads_sources = kernel.arrays.iter().any(|used| used.access == Access::Element && is_sources(used.decl.id));
    (pathway.side == Side::Post && reads_sources && !sees_places(plan, pathway.synapses, kernel)).then_some(kernel)
}

/// The synapses of one cell that fired.
pub(crate) struct Row<'a> {
    pub target: u32,
    pub places: &'a [u32],
    pub sources: &'a [u32],
}

impl GatherKernel {
    /// Makes the copies that [`run`](Self::run) works in, unless they are there.
    pub fn prepare(&self, copies: &mut Vec<Buffer>, arrays: &[Array<'_>], allocator: Allocator) -> Result<(), Error> {
        for &(column, origin) in &self.arrays[copies.len()..] {
            let len = if matches!(origin, Origin::Column | Origin::Sources) { 0 } else { BATCH };
            let zeros = std::iter::repeat(Scalar::Integer(0));
            copies.push(Buffer::new(arrays[column.index()].storage(), copies.len(), len, zeros, allocator)?);
        }
        Ok(())
    }

    pub fn run(
        &self,
        row: Row<'_>,
        (runner, step): (Runner<'_>, u64),
        arrays: &mut [Array<'_>],
        copies: &mut [Buffer],
        scratch: &mut CallScratch,
    ) -> Result<(), Error> {
        for (places, sources) in row.places.chunks(BATCH).zip(row.sources.chunks(BATCH)) {
            for (&(column, origin), copy) in self.arrays.iter().zip(&mut *copies) {
                match origin {
                    Origin::Gathered { is_read: true, .. } => gather(&arrays[column.index()], places, copy.write()),
                    Origin::Targets => fill(copy.write(), row.target),
                    _ => {}
                }
            }
            let mut table = recycle(std::mem::take(&mut scratch.table));
            let columns = pick(arrays, self.arrays.iter().map(|&(column, _)| column));
            table.extend(self.arrays.iter().zip(columns).zip(&mut *copies).map(|((&(_, origin), column), copy)| {
                match origin {
                    Origin::Column => column.lend(),
                    Origin::Sources => Array::read(sources),
                    Origin::Targets | Origin::Gathered { .. } => copy.write(),
                }
            }));
            let outcome = runner.run(self.kernel, &mut table, Elements::Range(0..places.len()), step, scratch);
            scratch.table = recycle(table);
            outcome?;
            for (&(column, origin), copy) in self.arrays.iter().zip(&*copies) {
                if let Origin::Gathered { is_written: true, .. } = origin {
                    scatter(&copy.read(), places, &mut arrays[column.index()]);
                }
            }
        }
        Ok(())
    }
}

fn gather(column: &Array<'_>, places: &[u32], mut copy: Array<'_>) {
    with_cells!(&mut copy.data, cells => if let Cells::Write(copy) = cells {
        let stored = same_type(copy, column);
        copy.iter_mut().zip(places).for_each(|(value, &place)| *value = stored[place as usize - column.first]);
    });
}

fn scatter(copy: &Array<'_>, places: &[u32], column: &mut Array<'_>) {
    let first = column.first;
    with_cells!(&mut column.data, cells => if let Cells::Write(stored) = cells {
        places.iter().zip(same_type(stored, copy)).for_each(|(&place, &value)| stored[place as usize - first] = value);
    });
}

fn fill(mut copy: Array<'_>, target: u32) {
    with_cells!(&mut copy.data, cells => if let Cells::Write(copy) = cells {
        copy.fill(Cell::store(Scalar::Integer(target.into())));
    });
}
