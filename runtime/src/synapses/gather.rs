//! A postsynaptic pathway whose synapses lie apart, as gather, compute and scatter.
//!
//! With synapses stored by source, a spike of a target costs a cache miss for each synapse and each column. So the
//! columns are gathered a batch at a time, in a tight loop that also prefetches the next batch. While that loads, the
//! kernel runs as vector code on the copies, and what it wrote is scattered back. A kernel such as `w += a*x_pre` would
//! also miss for the synapse's source, so the index keeps the sources in its own order.

use std::ops::Range;

use prefetch_index::prefetch_index;
use saltate_ir::{Access, Array, ArrayId, Cells, Elements, Kernel, Scalar, Usage, with_cells};
use saltate_plan::{EntityRef, KernelId, PathwayId, Plan, SecondaryMap, Side, Start};

use crate::Error;
use crate::analysis::Analysis;
use crate::kernels::{CallScratch, Runner, renumber};
use crate::memory::allocation::Allocator;
use crate::memory::column::{Buffer, pick, recycle, same_type};
use crate::memory::prefetch::{Lookahead, prefetch};
use crate::synapses::layout::sees_places;
use crate::synapses::scatter::adder::unrolled;

/// The most synapses that are gathered at once.
const BATCH: usize = 128;

/// The cache lines of a batch. Those of two batches must fit the first-level cache.
const BATCH_LINES: usize = 192;

/// Where the kernel finds one of its arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    /// In the column itself, which is not the synapses' own.
    Column,
    /// In the index.
    Sources,
    /// Among the cells that fired.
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
    /// The synapses in a batch.
    batch: usize,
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
        let gathered = arrays.iter().filter(|(_, origin)| matches!(origin, Origin::Gathered { .. })).count();
        let batch = (BATCH_LINES / gathered.max(1)).next_multiple_of(32).clamp(32, BATCH);
        found[id] = Some(GatherKernel { kernel: KernelId::new(plan.kernels.len() + extra.len()), arrays, batch });
        extra.push(copy);
    }
    found
}

/// The kernel of a pathway, if it is postsynaptic, uses variables of the synapses, and cannot tell a copy from them.
fn kernel_of<'a>(plan: &'a Plan, analysis: &Analysis, id: PathwayId) -> Option<&'a Kernel> {
    let (pathway, kernel) = (&plan.pathways[id], &plan.kernels[analysis.deliveries[id]?.1]);
    let is_targets = |column: ArrayId| matches!(plan.column(column).start, Start::TargetIndex);
    let has_misses = kernel.arrays.iter().any(|used| used.access == Access::Element && !is_targets(used.decl.id));
    (pathway.side == Side::Post && has_misses && !sees_places(plan, pathway.synapses, kernel)).then_some(kernel)
}

/// Whether a pathway gathers its synapses, and needs their sources in its index.
pub(crate) fn needs_sources(plan: &Plan, analysis: &Analysis, id: PathwayId) -> bool {
    let is_sources = |column: ArrayId| matches!(plan.column(column).start, Start::SourceIndex);
    let arrays = kernel_of(plan, analysis, id).map_or(&[][..], |kernel| &kernel.arrays);
    arrays.iter().any(|used| used.access == Access::Element && is_sources(used.decl.id))
}

/// The synapses of the cells that fired.
pub(crate) struct Due<'a> {
    pub cells: &'a [u32],
    /// The entries of each of the cells.
    pub rows: &'a [Range<usize>],
    /// By entry.
    pub places: &'a [u32],
    pub sources: Option<&'a [u32]>,
}

/// Some of the synapses that are due, from one row or from several.
#[derive(Clone, Debug, Default)]
struct Batch {
    places: Vec<u32>,
    sources: Vec<u32>,
    targets: Vec<u32>,
}

/// The working memory of one thread's gathers for one pathway.
#[derive(Clone, Debug, Default)]
pub(crate) struct GatherScratch {
    /// One for each array of the kernel.
    copies: Vec<Buffer>,
    /// The one that acts, and the next.
    batches: [Batch; 2],
}

impl Due<'_> {
    /// Moves up to `len` synapses to a batch. The first `taken` of the first row are gone already.
    fn take(&mut self, len: usize, taken: &mut usize, batch: &mut Batch) {
        batch.places.clear();
        batch.sources.clear();
        batch.targets.clear();
        while batch.places.len() < len
            && let ([cell, later_cells @ ..], [row, later_rows @ ..]) = (self.cells, self.rows)
        {
            let start = row.start + *taken;
            let entries = start..row.end.min(start + len - batch.places.len());
            batch.places.extend_from_slice(&self.places[entries.clone()]);
            batch.sources.extend_from_slice(self.sources.map_or(&[], |sources| &sources[entries.clone()]));
            batch.targets.resize(batch.places.len(), *cell);
            *taken += entries.len();
            if entries.end == row.end {
                (self.cells, self.rows, *taken) = (later_cells, later_rows, 0);
            }
        }
    }
}

impl GatherKernel {
    /// Lets the synapses that are due act in turn.
    pub fn run(
        &self,
        mut due: Due<'_>,
        (runner, step): (Runner<'_>, u64),
        arrays: &mut [Array<'_>],
        (GatherScratch { copies, batches: [batch, next] }, allocator): (&mut GatherScratch, Allocator),
        scratch: &mut CallScratch,
    ) -> Result<(), Error> {
        for &(column, origin) in &self.arrays[copies.len()..] {
            let len = if matches!(origin, Origin::Gathered { .. }) { self.batch } else { 0 };
            let zeros = std::iter::repeat(Scalar::Integer(0));
            copies.push(Buffer::new(arrays[column.index()].storage(), copies.len(), len, zeros, allocator)?);
        }
        let (mut lookahead, mut taken) = (Lookahead::new(due.rows), 0);
        let (places, sources) = (due.places, due.sources);
        next.places.clear();
        loop {
            std::mem::swap(batch, next);
            lookahead.advance(self.batch, |entries| {
                sources.inspect(|sources| prefetch(sources, entries.clone()));
                prefetch(places, entries);
            });
            due.take(self.batch, &mut taken, next);
            for (&(column, origin), copy) in self.arrays.iter().zip(&mut *copies) {
                if let Origin::Gathered { is_read, .. } = origin {
                    let read = if is_read { &batch.places[..] } else { &[] };
                    gather(&arrays[column.index()], read, &next.places, copy.write());
                }
            }
            self.act(batch, (runner, step), arrays, copies, scratch)?;
            if next.places.is_empty() {
                return Ok(());
            }
        }
    }

    /// Runs the kernel on the copies of a batch, and scatters what it wrote.
    fn act(
        &self,
        batch: &Batch,
        (runner, step): (Runner<'_>, u64),
        arrays: &mut [Array<'_>],
        copies: &mut [Buffer],
        scratch: &mut CallScratch,
    ) -> Result<(), Error> {
        let mut table = recycle(std::mem::take(&mut scratch.table));
        let columns = pick(arrays, self.arrays.iter().map(|&(column, _)| column));
        for ((&(_, origin), column), copy) in self.arrays.iter().zip(columns).zip(&mut *copies) {
            table.push(match origin {
                Origin::Column => column.lend(),
                Origin::Sources => Array::read(&batch.sources),
                Origin::Targets => Array::read(&batch.targets),
                Origin::Gathered { .. } => copy.write(),
            });
        }
        let outcome = runner.run(self.kernel, &mut table, Elements::Range(0..batch.places.len()), step, scratch);
        scratch.table = recycle(table);
        outcome?;
        for (&(column, origin), copy) in self.arrays.iter().zip(&*copies) {
            if let Origin::Gathered { is_written: true, .. } = origin {
                scatter(&copy.read(), &batch.places, &mut arrays[column.index()]);
            }
        }
        Ok(())
    }
}

/// Copies the values at some places, and prefetches those at the next.
fn gather(column: &Array<'_>, places: &[u32], next: &[u32], mut copy: Array<'_>) {
    let (first, both) = (column.first, places.len().min(next.len()) / 4 * 4);
    with_cells!(&mut copy.data, cells => if let Cells::Write(copy) = cells {
        let stored = same_type(copy, column);
        let fours = copy.as_chunks_mut::<4>().0.iter_mut().zip(places.as_chunks::<4>().0).zip(next.as_chunks::<4>().0);
        for ((values, places), coming) in fours {
            coming.iter().for_each(|&coming| prefetch_index(stored, coming as usize - first));
            *values = places.map(|place| stored[place as usize - first]);
        }
        next[both..].iter().for_each(|&coming| prefetch_index(stored, coming as usize - first));
        for (value, &place) in copy[both..].iter_mut().zip(&places[both..]) {
            *value = stored[place as usize - first];
        }
    });
}

fn scatter(copy: &Array<'_>, places: &[u32], column: &mut Array<'_>) {
    let first = column.first;
    with_cells!(&mut column.data, cells => if let Cells::Write(stored) = cells {
        let values = same_type(stored, copy);
        unrolled(places, values, |place, &value| stored[place as usize - first] = value);
    });
}
