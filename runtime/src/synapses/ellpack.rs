//! Sums over synapses, as vector loops over the cells that they go into (sliced ELLPACK).
//!
//! The cells are cut into slices. *Layer* `n` of a slice holds the `n`th synapse of each of its cells, or nothing where
//! a cell has fewer. For three cells with the sources `[1]`, `[0, 2]` and `[1]`:
//!
//! ```text
//! layer 0   1 0 1
//! layer 1   - 2 -
//! ```
//!
//! No two synapses of a layer share a total, so a layer is vector code, and each cell still adds its synapses in their
//! order. The layers are copies, so no task may write the synapses' variables. [`Sum`] has the kernels.

use std::ops::Range;

use saltate_ir::{Array, Elements, Fault, Storage, with_cells};

use crate::kernels::{CallScratch, Runner};
use crate::memory::allocation::Allocator;
use crate::memory::column::{Buffer, recycle};
use crate::step::serial::overlap;
use crate::synapses::csr::Csr;
use crate::synapses::sum::{FarValue, LayerArray, Sum, UNROLL};
use crate::{Error, Purpose};

/// The cells in a slice: enough to hide the cost of a call, and few enough for the first-level cache.
const SLICE: usize = 512;

/// The least and the most cells in a slice that is a band. It gathers nothing, so more of them fit the cache.
const MIN_BAND: usize = 128;
const MAX_BAND: usize = 2 * SLICE;

/// Layers are padded to whole vectors of so many cells.
const LANES: usize = 8;

/// With fewer cells, a layer is too short to repay its call.
const MIN_CELLS: usize = 32;

/// The most slots in the layers for each synapse. Cells with few synapses leave the others empty.
const MAX_SLOTS: usize = 3;

/// Runs of consecutive cells must be this long on average for copying them to beat a gather.
const MIN_RUN: usize = 12;

/// The cells at the far ends of a layer's synapses.
#[derive(Debug)]
enum FarEnds {
    /// Runs of consecutive cells, as on a line or a lattice.
    Runs(Vec<Range<usize>>),
    Listed(Vec<u32>),
}

impl FarEnds {
    /// An empty slot may have any of the `cells`, so it goes on with the run in hand if it can.
    fn new(
        ends: impl ExactSizeIterator<Item = Option<u32>>,
        cells: usize,
        allocator: Allocator,
    ) -> Result<Self, Error> {
        let mut next = 0;
        let ends = allocator.collect(ends.map(|end| {
            let end = end.unwrap_or(if (next as usize) < cells { next } else { 0 });
            next = end + 1;
            end
        }))?;
        let runs = ends.chunk_by(|a, b| a + 1 == *b);
        if runs.clone().count() * MIN_RUN > ends.len() {
            return Ok(Self::Listed(ends));
        }
        Ok(Self::Runs(runs.map(|run| run[0] as usize..run[0] as usize + run.len()).collect()))
    }

    /// The cells, if they are one run. Their values can then be read where they are.
    fn as_range(&self) -> Option<Range<usize>> {
        match self {
            Self::Runs(runs) if runs.len() == 1 => Some(runs[0].clone()),
            _ => None,
        }
    }

    fn gather(&self, values: &[f64], mut gathered: &mut [f64]) {
        match self {
            Self::Runs(runs) if runs.len() == 1 => {}
            Self::Runs(runs) => {
                for run in runs {
                    let (piece, rest) = gathered.split_at_mut(run.len());
                    match piece {
                        [one] => *one = values[run.start],
                        _ => piece.copy_from_slice(&values[run.clone()]),
                    }
                    gathered = rest;
                }
            }
            Self::Listed(ends) => {
                // Whole vectors of indices unroll well, and a layer is padded to them.
                for (gathered, ends) in gathered.as_chunks_mut::<LANES>().0.iter_mut().zip(ends.as_chunks::<LANES>().0)
                {
                    *gathered = ends.map(|end| values[end as usize]);
                }
            }
        }
    }
}

#[derive(Debug)]
struct Slice {
    cells: Range<usize>,
    /// Where its first layer begins in the copies.
    first_slot: usize,
    layers: Vec<FarEnds>,
    /// The number of its first layers in which every cell has a synapse.
    full_layers: usize,
}

impl Slice {
    /// The slots of one layer in the copies.
    fn slots(&self, layer: usize) -> Range<usize> {
        let width = self.cells.len().next_multiple_of(LANES);
        self.first_slot + layer * width..self.first_slot + (layer + 1) * width
    }
}

/// The synapses of a [`Sum`], in layers.
#[derive(Debug)]
pub(crate) struct Ellpack {
    sum: Sum,
    slices: Vec<Slice>,
    /// The cells at the far ends lie in this range.
    far_cells: Range<usize>,
    /// One for each of the sum's layer arrays; empty for the far values.
    copies: Vec<Buffer>,
}

impl Ellpack {
    /// Copies the synapses into layers, unless those would be too short or too empty.
    pub fn new(sum: &Sum, columns: &[Buffer]) -> Result<Option<Self>, Error> {
        let allocator = Allocator(sum.part, Purpose::Synapses);
        let (near, far) = (columns[sum.near_end.index()].read(), sum.far_end.map(|far| columns[far.index()].read()));
        let near: &[u32] = near.as_slice().unwrap_or_default();
        let far: &[u32] = far.as_ref().and_then(Array::as_slice).unwrap_or_default();
        let (cells, far_cells) = (bounds(near), bounds(far));
        if cells.len() < MIN_CELLS || far_cells.len() > MAX_SLOTS * near.len() {
            return Ok(None);
        }
        let rows = Csr::by_key(near.iter().map(|&cell| cell as usize), cells.end, allocator)?;
        let far_ends_of = |cell: usize| rows.row(cell).map(|entry| far.get(rows.synapse(entry) as usize));
        let is_shifted = |cell: usize| {
            let before = far_ends_of(cell - 1).map(|end| end.map(|end| end + 1));
            far_ends_of(cell).map(Option::<&u32>::copied).eq(before)
        };
        let ranges = cut_into_slices(cells, is_shifted).into_iter();
        let depth = |cells: &Range<usize>| cells.clone().map(|cell| rows.row(cell).len()).max().unwrap_or(0);
        let slots: usize = ranges.clone().map(|cells| depth(&cells) * cells.len().next_multiple_of(LANES)).sum();
        if slots > MAX_SLOTS * near.len() {
            return Ok(None);
        }

        // The synapse in each slot of a layer.
        let layer = |cells: &Range<usize>, layer: usize| {
            let (rows, cells) = (&rows, cells.clone());
            let padded = cells.start..cells.start + cells.len().next_multiple_of(LANES);
            padded.map(move |cell| Some(rows.synapse(rows.row(cells.contains(&cell).then_some(cell)?).nth(layer)?)))
        };
        let (mut slices, mut first_slot) = (Vec::new(), 0);
        for cells in ranges {
            let far_ends = |number| {
                let ends =
                    layer(&cells, number).map(|synapse| Some(far.get(synapse? as usize)? - far_cells.start as u32));
                FarEnds::new(ends, far_cells.len(), allocator)
            };
            let layers = (0..depth(&cells)).map(far_ends).collect::<Result<Vec<_>, _>>()?;
            let full_layers = cells.clone().map(|cell| rows.row(cell).len()).min().unwrap_or(0);
            let slice = Slice { cells, first_slot, layers, full_layers };
            first_slot = slice.slots(slice.layers.len()).start;
            slices.push(slice);
        }
        let synapses =
            || slices.iter().flat_map(|slice| (0..slice.layers.len()).flat_map(|at| layer(&slice.cells, at)));
        let copy = |(number, array): (usize, &LayerArray)| match *array {
            LayerArray::Presence => {
                Buffer::new(Storage::Bool, number, slots, synapses().map(|it| it.is_some().into()), allocator)
            }
            LayerArray::Column(column) => {
                // An empty slot repeats a synapse, so that what is computed there is harmless.
                let column = columns[column.index()].read();
                let values = synapses().filter_map(|synapse| column.get(synapse.unwrap_or(0).into()));
                Buffer::new(column.storage(), number, slots, values, allocator)
            }
            LayerArray::Far(_) => Ok(Buffer::empty(Storage::F64)),
        };
        let copies = sum.layer_arrays.iter().enumerate().map(copy).collect::<Result<_, _>>()?;
        Ok(Some(Self { sum: sum.clone(), slices, far_cells, copies }))
    }

    /// Adds the synapses of the cells in a window to their totals.
    pub fn add(
        &self,
        window: Range<usize>,
        runner: Runner<'_>,
        arrays: &mut [Array<'_>],
        step: u64,
        scratch: &mut CallScratch,
    ) -> Result<(), Fault> {
        let (mut total, mut floats) =
            (std::mem::take(&mut arrays[self.sum.total.index()]), std::mem::take(&mut scratch.floats));
        let (far_values, computed) = (self.sum.far_values.len(), self.sum.computed_far_values() * self.far_cells.len());
        floats.resize(floats.len().max(computed + UNROLL * far_values * SLICE), 0.0);
        let (computed, gathered) = floats.split_at_mut(computed);
        let mut pass = Pass { ellpack: self, runner, step, arrays, scratch };
        let outcome = pass.compute_far_values(computed).and_then(|()| {
            let mut slices = self.slices.iter().map(|slice| (slice, overlap(slice.cells.clone(), &window)));
            slices.try_for_each(|(slice, cells)| pass.add_slice(slice, cells, &mut total, computed, gathered))
        });
        scratch.floats = floats;
        arrays[self.sum.total.index()] = total;
        outcome
    }
}

/// Cuts some cells into slices. A *band* of cells that each have the far ends of the one before, plus one, gets slices
/// of its own: each of their layers is full, and is one run.
fn cut_into_slices(cells: Range<usize>, is_shifted: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let mut slices = Vec::new();
    let mut cut = |cells: Range<usize>, len: usize| {
        slices.extend(cells.clone().step_by(len).map(|start| start..cells.end.min(start + len)));
    };
    let (mut done, mut band_start) = (cells.start, cells.start);
    for end in (cells.start + 1..cells.end).filter(|&cell| !is_shifted(cell)).chain([cells.end]) {
        // Whole vectors keep the totals aligned, and leave no padding whose far ends could break a run.
        let band = band_start.next_multiple_of(LANES)..end - end % LANES;
        if band.len() >= MIN_BAND {
            cut(done..band.start, SLICE);
            done = band.end;
            cut(band, MAX_BAND);
        }
        band_start = end;
    }
    cut(done..cells.end, SLICE);
    slices
}

/// The shortest range that holds some cells.
fn bounds(cells: &[u32]) -> Range<usize> {
    Elements::List(cells).bounds()
}

/// One evaluation of a sum.
struct Pass<'a, 'data> {
    ellpack: &'a Ellpack,
    runner: Runner<'a>,
    step: u64,
    /// All columns but the total.
    arrays: &'a [Array<'data>],
    scratch: &'a mut CallScratch,
}

impl Pass<'_, '_> {
    fn compute_far_values(&mut self, computed: &mut [f64]) -> Result<(), Fault> {
        let Ellpack { sum, far_cells, .. } = self.ellpack;
        let Some(kernel) = sum.far_kernel else { return Ok(()) };
        let mut table = recycle(std::mem::take(&mut self.scratch.table));
        table.extend(sum.far_inputs.iter().map(|column| view(&self.arrays[column.index()])));
        table.extend(
            computed.chunks_mut(far_cells.len()).map(|values| Array { first: far_cells.start, ..Array::write(values) }),
        );
        let outcome = self.runner.run(kernel, &mut table, Elements::Range(far_cells.clone()), self.step, self.scratch);
        self.scratch.table = recycle(table);
        outcome
    }

    fn add_slice(
        &mut self,
        slice: &Slice,
        cells: Range<usize>,
        total: &mut Array<'_>,
        computed: &[f64],
        gathered: &mut [f64],
    ) -> Result<(), Fault> {
        let (Ellpack { sum, far_cells, copies, .. }, arrays) = (self.ellpack, self.arrays);
        let far_value = |number: usize| match sum.far_values[number] {
            FarValue::Computed(position) => &computed[position * far_cells.len()..][..far_cells.len()],
            FarValue::Column(column) => {
                let array = &arrays[column.index()];
                &array.as_slice().unwrap_or_default()[far_cells.start - array.first..]
            }
        };
        let room = |layer: usize, number: usize| (layer % UNROLL * sum.far_values.len() + number) * SLICE;
        let mut layers = 0..0;
        while layers.end < slice.layers.len() && !cells.is_empty() {
            let (kernel, count, is_full) = match sum.unrolled_kernels {
                Some(kernels) if layers.end + UNROLL <= slice.full_layers => (kernels.full, UNROLL, true),
                Some(kernels) if layers.end + UNROLL <= slice.layers.len() => (kernels.any, UNROLL, false),
                _ => (sum.layer_kernel, 1, false),
            };
            layers = layers.end..layers.end + count;
            for layer in layers.clone() {
                for number in 0..sum.far_values.len() {
                    slice.layers[layer].gather(far_value(number), &mut gathered[room(layer, number)..]);
                }
            }
            let mut table = recycle(std::mem::take(&mut self.scratch.table));
            table.push(total.lend());
            table.extend(sum.inputs.iter().map(|column| view(&arrays[column.index()])));
            for layer in layers.clone() {
                for (array, copy) in sum.layer_arrays.iter().zip(copies).skip(usize::from(is_full)) {
                    let first = slice.cells.start;
                    match (*array, slice.layers[layer].as_range()) {
                        (LayerArray::Far(number), Some(range)) => {
                            table.push(Array { first, ..Array::read(&far_value(number)[range]) });
                        }
                        (LayerArray::Far(number), None) => {
                            table.push(Array { first, ..Array::read(&gathered[room(layer, number)..][..SLICE]) });
                        }
                        _ => copy.push_part(slice.slots(layer), first, &mut table),
                    }
                }
            }
            let outcome = self.runner.run(kernel, &mut table, Elements::Range(cells.clone()), self.step, self.scratch);
            self.scratch.table = recycle(table);
            outcome?;
        }
        Ok(())
    }
}

/// An array for reading.
fn view<'a>(array: &'a Array<'_>) -> Array<'a> {
    Array { first: array.first, ..with_cells!(&array.data, cells => Array::read(cells.as_slice())) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_bands_get_slices_of_their_own() {
        let on_a_line = |cell: usize| (11..1990).contains(&cell);
        assert_eq!(cut_into_slices(0..2000, on_a_line), [0..16, 16..1040, 1040..1984, 1984..2000]);
        assert_eq!(cut_into_slices(3..700, |cell| cell % 100 != 0), [3..515, 515..700]);
        assert_eq!(cut_into_slices(0..400, |cell| cell != 200), [0..200, 200..400]);
    }
}
