//! Monitors: what a run records.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use saltate_ir::{Array, ArrayId, Cell, Elements, Type, with_cells};
use saltate_plan::{Clock, MonitorId, MonitorKind, Plan, TypedVec};

use crate::memory::allocation::Allocator;
use crate::{Error, Purpose};

/// What a monitor has recorded.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Recorded {
    /// The time of each row in seconds. For events, that of each tick that had any.
    pub times: Vec<f64>,
    /// For events, how many there were at each of `times`.
    pub counts: Vec<u32>,
    /// For events, the element of each, counted from the start of the monitor's span.
    pub indices: Vec<u32>,
    /// The number of values in a row: 1 for a rate, and 0 for events.
    pub width: usize,
    /// For each variable, its rows one after another, or its value at each event. A rate is the only entry.
    pub values: Vec<TypedVec>,
}

impl Recorded {
    /// The time and the element of each event.
    pub fn events(&self) -> impl ExactSizeIterator<Item = (f64, u32)> + Clone + '_ {
        let ticks = self.times.iter().zip(&self.counts);
        let mut times = ticks.flat_map(|(&time, &count)| std::iter::repeat_n(time, count as usize));
        self.indices.iter().map(move |&index| (times.next().unwrap_or_default(), index))
    }
}

/// Evaluates `$body` with `$values` bound to the vector inside a [`TypedVec`], whatever its type.
macro_rules! with_values {
    ($typed:expr, $values:ident => $body:expr) => {
        match $typed {
            TypedVec::Boolean($values) => $body,
            TypedVec::Integer($values) => $body,
            TypedVec::Float($values) => $body,
        }
    };
}

/// The rows of a state monitor as one window of the elements sees them: a vector for each variable.
pub(crate) type Samples = Vec<TypedVec>;

/// A monitor with what it has recorded.
#[derive(Clone, Debug)]
pub(crate) struct Recorder {
    pub recorded: Recorded,
    kind: MonitorKind,
    clock: Clock,
    allocator: Allocator,
    columns: Vec<ArrayId>,
    /// The indices of a state monitor in ascending order, each once; `None` for all elements.
    distinct: Option<Arc<Vec<u32>>>,
    /// Where each of its indices is in `distinct`, if the two differ.
    places: Option<Arc<Vec<u32>>>,
}

impl Recorder {
    /// `size` is that of the monitor's part.
    pub fn new(plan: &Plan, id: MonitorId, size: usize) -> Result<Self, Error> {
        let monitor = &plan.monitors[id];
        let columns: Vec<ArrayId> = monitor.variables.iter().map(|&(_, column)| column).collect();
        let values = columns.iter().map(|&column| TypedVec::collect(plan.column(column).storage.ty(), [])).collect();
        let mut recorder = Self {
            recorded: Recorded { values, ..Recorded::default() },
            kind: monitor.kind.clone(),
            clock: plan.clocks[monitor.clock].clone(),
            allocator: Allocator(monitor.part, Purpose::Recording),
            columns,
            distinct: None,
            places: None,
        };
        match &monitor.kind {
            MonitorKind::State { indices: None, .. } => recorder.recorded.width = size,
            MonitorKind::State { indices: Some(indices), .. } => {
                if let Some(&index) = indices.iter().find(|&&index| index as usize >= size) {
                    return Err(Error::RecordIndex { monitor: id, index, size });
                }
                let mut distinct = indices.to_vec();
                distinct.sort_unstable();
                distinct.dedup();
                if distinct != **indices {
                    let place = |index: &u32| distinct.partition_point(|other| other < index) as u32;
                    recorder.places = Some(Arc::new(indices.iter().map(place).collect()));
                }
                recorder.distinct = Some(Arc::new(distinct));
                recorder.recorded.width = indices.len();
            }
            MonitorKind::Event { .. } => {}
            MonitorKind::Rate { .. } => {
                recorder.recorded.width = 1;
                recorder.recorded.values = vec![TypedVec::Float(Vec::new())];
            }
        }
        Ok(recorder)
    }

    /// An empty vector for each variable.
    pub fn no_samples(&self) -> Samples {
        self.recorded.values.iter().map(|values| TypedVec::collect(values.ty(), [])).collect()
    }

    /// Hands over what is recorded.
    pub fn take(&mut self) -> Recorded {
        let blank = Recorded { width: self.recorded.width, values: self.no_samples(), ..Recorded::default() };
        std::mem::replace(&mut self.recorded, blank)
    }

    /// Whether a record has the shape that this monitor makes.
    pub fn fits(&self, other: &Recorded) -> bool {
        let own = &self.recorded;
        let (len, has_its_events) = match self.kind {
            MonitorKind::Event { span, .. } => {
                let events: u64 = other.counts.iter().map(|&count| u64::from(count)).sum();
                let is_whole = other.counts.len() == other.times.len() && events == other.indices.len() as u64;
                let is_in_span = other.indices.iter().all(|&index| index < span.end - span.start);
                (Some(other.indices.len()), is_whole && is_in_span)
            }
            _ => (other.times.len().checked_mul(own.width), other.counts.is_empty() && other.indices.is_empty()),
        };
        has_its_events
            && other.width == own.width
            && other.values.iter().map(TypedVec::ty).eq(own.values.iter().map(TypedVec::ty))
            && other.values.iter().all(|values| Some(values.len()) == len)
    }

    /// The ticks from one row to the next.
    fn every(&self) -> u64 {
        if let MonitorKind::State { every, .. } = self.kind { every } else { 1 }
    }

    /// Whether it records at a tick.
    #[inline]
    pub fn is_due(&self, tick: u64) -> bool {
        self.every() == 1 || tick.is_multiple_of(self.every())
    }

    /// The number of rows that some ticks add. How many events there will be is not known.
    fn rows_in(&self, ticks: &Range<u64>) -> u64 {
        match self.kind {
            MonitorKind::Event { .. } => 0,
            _ => ticks.end.div_ceil(self.every()).saturating_sub(ticks.start.div_ceil(self.every())),
        }
    }

    fn bytes_per_row(&self) -> u64 {
        let sizes = self.recorded.values.iter().map(|values| if values.ty() == Type::Boolean { 1 } else { 8 });
        size_of::<f64>() as u64 + sizes.sum::<u64>() * self.recorded.width as u64
    }

    /// The memory that its rows grow by in each of its ticks, on average.
    pub fn bytes_per_tick(&self) -> f64 {
        match self.kind {
            MonitorKind::Event { .. } => 0.0,
            _ => self.bytes_per_row() as f64 / self.every() as f64,
        }
    }

    /// The memory that the rows of some ticks need beyond what is reserved.
    pub fn bytes_needed(&self, ticks: &Range<u64>) -> u64 {
        let spare_rows = self.recorded.times.capacity() - self.recorded.times.len();
        self.rows_in(ticks).saturating_sub(spare_rows as u64).saturating_mul(self.bytes_per_row())
    }

    /// Makes room for the rows of some ticks.
    pub fn reserve(&mut self, ticks: &Range<u64>) -> Result<(), Error> {
        let rows = usize::try_from(self.rows_in(ticks)).unwrap_or(usize::MAX);
        self.allocator.reserve(&mut self.recorded.times, rows)?;
        self.reserve_values(rows.saturating_mul(self.recorded.width))
    }

    fn reserve_values(&mut self, more: usize) -> Result<(), Error> {
        for values in &mut self.recorded.values {
            with_values!(values, values => self.allocator.reserve(values, more))?;
        }
        Ok(())
    }

    /// The elements of a state monitor in a window, in ascending order and each once.
    pub fn elements_in(&self, window: Range<usize>) -> Elements<'_> {
        match &self.distinct {
            Some(distinct) => Elements::List(within(distinct, &window)),
            None => Elements::Range(window),
        }
    }

    /// Records a tick. `fired` is the list of the monitor's event, if it has one.
    #[inline]
    pub fn record(&mut self, tick: u64, arrays: &[Array<'_>], fired: &[u32]) -> Result<(), Error> {
        let indices;
        let elements = match &self.kind {
            MonitorKind::State { .. } if !self.is_due(tick) => return Ok(()),
            MonitorKind::State { indices: own, .. } => {
                indices = own.clone();
                indices.as_ref().map_or(Elements::Range(0..self.recorded.width), |indices| Elements::List(indices))
            }
            MonitorKind::Event { .. } if fired.is_empty() => return Ok(()),
            MonitorKind::Event { span, .. } => {
                let fired = within(fired, &span.range());
                if fired.is_empty() {
                    return Ok(());
                }
                self.allocator.push(&mut self.recorded.counts, fired.len() as u32)?;
                self.allocator.reserve(&mut self.recorded.indices, fired.len())?;
                self.recorded.indices.extend(fired.iter().map(|element| element - span.start));
                Elements::List(fired)
            }
            MonitorKind::Rate { span, .. } => {
                let (fired, dt) = (within(fired, &span.range()).len(), self.clock.dt().unwrap_or(f64::NAN));
                if let [TypedVec::Float(rates)] = &mut self.recorded.values[..] {
                    self.allocator.push(rates, fired as f64 / dt / span.range().len() as f64)?;
                }
                return self.push_time(tick);
            }
        };
        self.push_time(tick)?;
        self.reserve_values(elements.len())?;
        sample(&self.columns, &mut self.recorded.values, arrays, &elements);
        Ok(())
    }

    /// Appends the time of a row. Its values follow through [`merge`](Self::merge).
    pub fn push_time(&mut self, tick: u64) -> Result<(), Error> {
        self.allocator.push(&mut self.recorded.times, self.clock.time(tick))
    }

    /// Appends a row of a state monitor's elements in a window to that window's own samples.
    pub fn sample(&self, samples: &mut Samples, arrays: &[Array<'_>], window: Range<usize>) {
        let elements = self.elements_in(window);
        if elements.is_empty() {
            return;
        }
        if samples.is_empty() {
            *samples = self.no_samples();
        }
        sample(&self.columns, samples, arrays, &elements);
    }

    /// Joins the `rows` that consecutive windows have each sampled into whole rows, and empties the samples.
    ///
    /// Two windows with the rows `[a0 a1]` and `[b0 b1]` give `[a0 b0 a1 b1]`.
    pub fn merge<'a>(&mut self, rows: usize, windows: impl Iterator<Item = &'a mut Samples>) -> Result<(), Error> {
        if rows == 0 {
            return Ok(());
        }
        self.reserve_values(rows * self.recorded.width)?;
        let mut windows: Vec<_> = windows.filter(|samples| samples.first().is_some_and(|it| !it.is_empty())).collect();
        for (variable, values) in self.recorded.values.iter_mut().enumerate() {
            let samples = windows.iter().map(|samples| &samples[variable]);
            with_values!(values, values => merge_rows(values, rows, samples, self.places.as_deref()));
        }
        for values in windows.iter_mut().flat_map(|samples| samples.iter_mut()) {
            with_values!(values, values => values.clear());
        }
        Ok(())
    }
}

fn merge_rows<'a, T: Cell>(
    merged: &mut Vec<T>,
    rows: usize,
    windows: impl Iterator<Item = &'a TypedVec>,
    places: Option<&Vec<u32>>,
) {
    let typed = |window: &'a TypedVec| with_values!(window, values => (values as &dyn Any).downcast_ref::<Vec<T>>());
    let mut windows: Vec<_> = windows.filter_map(typed).map(|values| values.chunks(values.len() / rows)).collect();
    let mut distinct = Vec::new();
    for _ in 0..rows {
        let row = if places.is_some() { &mut distinct } else { &mut *merged };
        windows.iter_mut().filter_map(Iterator::next).for_each(|piece| row.extend_from_slice(piece));
        merged.extend(places.into_iter().flatten().map(|&place| distinct[place as usize]));
        distinct.clear();
    }
}

/// The part of an ascending list that lies in a range.
#[inline]
pub(crate) fn within<'a>(list: &'a [u32], range: &Range<usize>) -> &'a [u32] {
    if range.start == 0 && list.last().is_none_or(|&last| (last as usize) < range.end) {
        return list;
    }
    let position = |bound: usize| list.partition_point(|&element| (element as usize) < bound);
    &list[position(range.start)..position(range.end)]
}

/// Appends the values of some elements in each of some columns.
fn sample(columns: &[ArrayId], samples: &mut [TypedVec], arrays: &[Array<'_>], elements: &Elements<'_>) {
    for (values, column) in samples.iter_mut().zip(columns) {
        with_values!(values, values => append(values, &arrays[column.index()], elements));
    }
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
