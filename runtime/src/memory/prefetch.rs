//! Asking for memory ahead of its use.
//!
//! A spike's synapses are a short stretch at a random place, so the processor's own prefetcher starts too late for them.

use std::ops::Range;

use prefetch_index::prefetch_index;
use saltate_ir::{Array, with_cells};

use crate::memory::column::CACHE_LINE;

/// The most cache lines that one request asks for. Past them the processor has noticed the stream.
const MAX_LINES: usize = 128;

/// Rows of about one length then take as many turns of the loop, so that its end is predicted.
const LINES_AT_ONCE: usize = 4;

/// Starts to load some values into the cache. Positions outside `values` do no harm.
#[inline]
pub(crate) fn prefetch<T>(values: &[T], positions: Range<usize>) {
    let per_line = CACHE_LINE / size_of::<T>();
    let end = positions.end.min(positions.start + MAX_LINES * per_line);
    let (mut position, last) = (positions.start, end.saturating_sub(1));
    while position < end {
        for line in 0..LINES_AT_ONCE {
            prefetch_index(values, last.min(position + line * per_line));
        }
        position += LINES_AT_ONCE * per_line;
    }
    // The first value need not begin a line, so the last may be in one more.
    prefetch_index(values, last);
}

/// The same for some elements of an array, or of a window of one.
#[inline]
pub(crate) fn prefetch_elements(array: &Array<'_>, elements: Range<usize>) {
    let positions = elements.start.saturating_sub(array.first)..elements.end.saturating_sub(array.first);
    with_cells!(&array.data, cells => prefetch(cells.as_slice(), positions));
}

/// The same for the first and the last element of each of some short runs.
#[inline]
pub(crate) fn prefetch_runs(array: &Array<'_>, runs: impl Iterator<Item = Range<usize>>) {
    with_cells!(&array.data, cells => {
        let values = cells.as_slice();
        for run in runs {
            prefetch_index(values, run.start.wrapping_sub(array.first));
            prefetch_index(values, run.end.wrapping_sub(array.first + 1));
        }
    });
}

/// A cursor that prefetches [`DISTANCE`] elements ahead of a loop over some rows.
///
/// Asking for a whole row at once would stall until most of it has come. Small requests between short pieces of work let memory
/// and arithmetic overlap.
pub(crate) struct Lookahead<'a> {
    /// What is not asked for yet: the rest of one row, and the rows after it.
    row: Range<usize>,
    later: &'a [Range<usize>],
    /// The elements that the next request adds, to get ahead at the start.
    lead: usize,
}

/// About as many synapses as act while memory answers, with some margin.
const DISTANCE: usize = 768;

impl<'a> Lookahead<'a> {
    pub fn new(rows: &'a [Range<usize>]) -> Self {
        Self { row: 0..0, later: rows, lead: DISTANCE }
    }

    /// Must be called before each piece of `len` elements acts.
    #[inline]
    pub fn advance(&mut self, len: usize, prefetch: impl Fn(Range<usize>)) {
        let mut wanted = len + std::mem::take(&mut self.lead);
        while wanted > 0 {
            if self.row.is_empty() {
                let Some(next) = self.later.split_off_first() else { return };
                self.row = next.clone();
            }
            let piece = self.row.start..self.row.end.min(self.row.start + wanted);
            (self.row.start, wanted) = (piece.end, wanted - piece.len());
            prefetch(piece);
        }
    }
}

/// A row in pieces of about `len` elements. The last is not much shorter than the others.
#[inline]
pub(crate) fn pieces(mut row: Range<usize>, len: usize) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let end = if row.len() < len + len / 2 { row.end } else { row.start + len };
        (!row.is_empty()).then(|| std::mem::replace(&mut row.start, end)..end)
    })
}
