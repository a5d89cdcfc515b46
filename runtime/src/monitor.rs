//! The spikes and traces that a run leaves.

use std::any::Any;
use std::ops::Range;

use saltate_ir::{Array, ArrayId, Cell, Elements, Type, with_cells};
use saltate_plan::{Given, PartId, Plan, Recording};

use crate::memory::allocation::Allocator;
use crate::{Error, Purpose};

/// The spikes of a group, ordered by step and then by index.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Spikes {
    /// Who fired each.
    pub indices: Vec<u32>,
    /// Each step that has spikes, with their number.
    pub runs: Vec<(u64, u32)>,
}

impl Spikes {
    /// How many there are.
    pub fn len(&self) -> usize {
        self.indices.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.indices.is_empty()
    }

    /// The step and the index of each.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (u64, u32)> + '_ {
        let mut steps = self.runs.iter().flat_map(|&(step, count)| std::iter::repeat_n(step, count as usize));
        self.indices.iter().map(move |&index| (steps.next().unwrap_or_default(), index))
    }

    /// Appends the spikes of a step.
    #[inline]
    pub(crate) fn push(&mut self, step: u64, fired: &[u32], part: PartId) -> Result<(), Error> {
        if !fired.is_empty() {
            let allocator = Allocator(part, Purpose::Recording);
            allocator.reserve(&mut self.indices, fired.len())?;
            allocator.push(&mut self.runs, (step, fired.len() as u32))?;
            self.indices.extend_from_slice(fired);
        }
        Ok(())
    }
}

/// What a part has recorded: a row for each step in which its recording was due.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Traces {
    /// The step of each row.
    pub steps: Vec<u64>,
    /// The number of values in a row.
    pub width: usize,
    /// For each trace of the [`Recording`], its rows one after another.
    pub values: Vec<Given>,
}

/// Evaluates `$body` with `$values` bound to the vector inside a [`Given`], whatever its type.
macro_rules! with_values {
    ($given:expr, $values:ident => $body:expr) => {
        match $given {
            Given::Boolean($values) => $body,
            Given::Integer($values) => $body,
            Given::Float($values) => $body,
        }
    };
}

/// What a part records, and when.
#[derive(Clone, Debug)]
pub(crate) struct Recorder {
    allocator: Allocator,
    every: u64,
    width: usize,
    columns: Vec<(ArrayId, Type)>,
    /// The elements of a row; `None` for all.
    indices: Option<Vec<u32>>,
    /// The same in ascending order, each once.
    distinct: Option<Vec<u32>>,
    /// Where each of `indices` is in `distinct`, if the two differ.
    places: Option<Vec<u32>>,
}

impl Recorder {
    pub fn new(plan: &Plan, part: PartId, recording: &Recording, size: usize) -> Result<Self, Error> {
        let indices = recording.indices.clone();
        if let Some(&index) = indices.iter().flatten().find(|&&index| index as usize >= size) {
            return Err(Error::RecordIndex { part, index, size });
        }
        let distinct = indices.clone().map(|mut indices| {
            indices.sort_unstable();
            indices.dedup();
            indices
        });
        let places = indices.as_ref().zip(distinct.as_ref()).filter(|(a, b)| a != b).map(|(indices, distinct)| {
            indices.iter().map(|index| distinct.partition_point(|other| other < index) as u32).collect()
        });
        Ok(Self {
            allocator: Allocator(part, Purpose::Recording),
            every: recording.every.max(1),
            width: indices.as_ref().map_or(size, Vec::len),
            columns: recording.traces.iter().map(|&(_, id)| (id, plan.columns[id.index()].storage.ty())).collect(),
            indices,
            distinct,
            places,
        })
    }

    /// Traces with no rows.
    pub fn blank(&self) -> Traces {
        let values = self.columns.iter().map(|(_, ty)| match ty {
            Type::Boolean => Given::Boolean(Vec::new()),
            Type::Integer => Given::Integer(Vec::new()),
            Type::Float => Given::Float(Vec::new()),
        });
        Traces { steps: Vec::new(), width: self.width, values: values.collect() }
    }

    #[inline]
    pub fn is_due(&self, step: u64) -> bool {
        self.every == 1 || step.is_multiple_of(self.every)
    }

    /// The first step from `step` on in which it is due.
    #[inline]
    pub fn next_due(&self, step: u64) -> u64 {
        if self.every == 1 { step } else { step.checked_next_multiple_of(self.every).unwrap_or(u64::MAX) }
    }

    /// The number of rows that some steps add.
    pub fn rows_in(&self, steps: &Range<u64>) -> u64 {
        steps.end.div_ceil(self.every) - steps.start.div_ceil(self.every)
    }

    pub fn bytes_per_row(&self) -> u64 {
        let each: u64 = self.columns.iter().map(|&(_, ty)| if ty == Type::Boolean { 1 } else { 8 }).sum();
        size_of::<u64>() as u64 + each * self.width as u64
    }

    pub fn bytes_per_step(&self) -> f64 {
        self.bytes_per_row() as f64 / self.every as f64
    }

    /// Makes room for the rows of some steps.
    pub fn reserve(&self, traces: &mut Traces, steps: &Range<u64>) -> Result<(), Error> {
        let rows = usize::try_from(self.rows_in(steps)).unwrap_or(usize::MAX);
        self.allocator.reserve(&mut traces.steps, rows)?;
        let more = rows.saturating_mul(self.width);
        traces
            .values
            .iter_mut()
            .try_for_each(|trace| with_values!(trace, values => self.allocator.reserve(values, more)))
    }

    /// The recorded elements in a range, in ascending order and each once.
    pub fn elements_in(&self, range: Range<usize>) -> Elements<'_> {
        self.distinct.as_ref().map_or(Elements::Range(range.clone()), |list| Elements::List(within(list, &range)))
    }

    /// Appends a row.
    pub fn record(&self, traces: &mut Traces, step: u64, arrays: &[Array<'_>]) {
        traces.steps.push(step);
        let elements = self.indices.as_deref().map_or(Elements::Range(0..self.width), Elements::List);
        self.sample(&mut traces.values, arrays, &elements);
    }

    /// Appends the values of some elements to each trace.
    pub fn sample(&self, traces: &mut [Given], arrays: &[Array<'_>], elements: &Elements<'_>) {
        for (trace, (column, _)) in traces.iter_mut().zip(&self.columns) {
            with_values!(trace, values => append(values, &arrays[column.index()], elements));
        }
    }

    /// Appends the rows of some steps, and empties the `blocks` that were sampled in them.
    ///
    /// The blocks are consecutive, and each has sampled its [`elements_in`](Self::elements_in).
    pub fn merge<'a>(&self, traces: &mut Traces, steps: &Range<u64>, blocks: impl Iterator<Item = &'a mut [Given]>) {
        let rows = self.rows_in(steps) as usize;
        if rows == 0 {
            return;
        }
        traces.steps.extend((steps.start.div_ceil(self.every)..).take(rows).map(|row| row * self.every));
        let mut blocks: Vec<_> = blocks.filter(|samples| samples.first().is_some_and(|it| !it.is_empty())).collect();
        for (number, trace) in traces.values.iter_mut().enumerate() {
            let samples = blocks.iter().map(|samples| &samples[number]);
            with_values!(trace, values => self.merge_trace(values, rows, samples));
        }
        blocks.iter_mut().flat_map(|samples| &mut **samples).for_each(|it| with_values!(it, values => values.clear()));
    }

    fn merge_trace<'a, T: Cell>(&self, trace: &mut Vec<T>, rows: usize, blocks: impl Iterator<Item = &'a Given>) {
        let typed = |block: &'a Given| with_values!(block, values => (values as &dyn Any).downcast_ref::<Vec<T>>());
        let mut blocks: Vec<_> = blocks.filter_map(typed).map(|values| values.chunks(values.len() / rows)).collect();
        let mut distinct = Vec::new();
        for _ in 0..rows {
            let row = if self.places.is_some() { &mut distinct } else { &mut *trace };
            blocks.iter_mut().filter_map(Iterator::next).for_each(|piece| row.extend_from_slice(piece));
            trace.extend(self.places.iter().flatten().map(|&place| distinct[place as usize]));
            distinct.clear();
        }
    }
}

/// The part of an ascending list that lies in a range.
#[inline]
pub(crate) fn within<'a>(list: &'a [u32], range: &Range<usize>) -> &'a [u32] {
    let position = |bound: usize| list.partition_point(|&element| (element as usize) < bound);
    &list[position(range.start)..position(range.end)]
}

fn append<T: Cell>(values: &mut Vec<T>, array: &Array<'_>, elements: &Elements<'_>) {
    if let Elements::Range(range) = elements
        && let Some(start) = range.start.checked_sub(array.first)
        && let Some(same) = array.as_slice::<T>().and_then(|cells| cells.get(start..start + range.len()))
    {
        return values.extend_from_slice(same);
    }
    // Every index means the one value of a shared column.
    with_cells!(&array.data, cells => {
        values.extend(elements.iter().map(|at| T::store(cells.as_slice()[array.position(at as i64)].load())));
    });
}
