//! Making synapses by a [`Rule`], whose documentation has the steps.

use std::collections::HashSet;
use std::ops::Range;

use saltate_ir::math::{log, log1p, random, uniform};
use saltate_ir::{Array, ArrayId, Elements, Fault, Scalar};
use saltate_plan::{Expansion, KernelId, Plan, Rule, Sampling};

use crate::Error;
use crate::kernels::{CallScratch, Runner, local_id};
use crate::memory::allocation::{Allocator, SMALL};
use crate::synapses::connectivity::ConnectivityBuilder;

/// The most candidates that are held at once.
pub(super) const BATCH: usize = 1 << 14;

/// The rows, and the candidates in each, from which a filter's yield is estimated.
const SAMPLE: (usize, u64) = (2048, 64);

/// A rule that is being applied.
pub(super) struct Connector<'a> {
    rule: &'a Rule,
    /// Its position among the rules of its synapses.
    position: usize,
    /// The columns that its arrays are.
    table: &'a [ArrayId],
    runner: Runner<'a>,
    allocator: Allocator,
    rows: usize,
    /// The size of the part at the other end.
    others: usize,
    eligible: Option<Vec<u32>>,
    /// Whether the filter may be called more often than the rule says.
    is_filter_pure: bool,
}

/// The candidates of one row.
struct Row {
    /// Their positions among the eligible ones.
    candidates: Range<usize>,
    keep: Keep,
}

enum Keep {
    /// Each with a probability from 0 to 1.
    Each(f64),
    /// So many, which is at most all.
    Sample(usize),
}

impl Row {
    /// How many are kept, on average.
    fn expected(&self) -> f64 {
        match self.keep {
            Keep::Each(probability) => self.candidates.len() as f64 * probability,
            Keep::Sample(size) => size as f64,
        }
    }
}

/// The working memory of a rule.
#[derive(Default)]
struct Buffers {
    scratch: CallScratch,
    selected: Vec<u32>,
    /// How many candidates of the row in hand have been expanded.
    expanded: usize,
}

impl<'a> Connector<'a> {
    /// `cells` are the sizes of the source and the target.
    pub fn new(
        plan: &Plan,
        (rule, position): (&'a Rule, usize),
        table: &'a [ArrayId],
        cells: [usize; 2],
        runner: Runner<'a>,
        allocator: Allocator,
    ) -> Self {
        let (rows, others) = (cells[rule.outer as usize], cells[rule.outer.opposite() as usize]);
        let is_filter_pure = rule.filter.is_none_or(|filter| !plan.kernels[filter].has_state());
        Self { rule, position, table, runner, allocator, rows, others, eligible: None, is_filter_pure }
    }

    /// Makes the synapses, unless there would be too many, at `bytes_each` of memory.
    pub fn connect(
        mut self,
        arrays: &mut [Array<'_>],
        bytes_each: usize,
        builder: &mut ConnectivityBuilder,
    ) -> Result<(), Error> {
        let (mut buffers, mut kept) = (Buffers::default(), Vec::new());
        self.runner.run(self.rule.rows, arrays, Elements::Range(0..self.rows), 0, &mut buffers.scratch)?;
        if let Some(kernel) = self.rule.eligible {
            let mut eligible = self.allocator.vector(self.others)?;
            self.runner.select(
                kernel,
                arrays,
                Elements::Range(0..self.others),
                0,
                &mut buffers.scratch,
                &mut eligible,
            )?;
            self.eligible = Some(eligible);
        }
        let room = self.estimate(arrays, builder.ends.len(), bytes_each as f64)?;
        self.allocator.reserve(&mut builder.ends, room)?;
        for row in 0..self.rows {
            buffers.expanded = 0;
            let candidates = self.row(row, arrays)?;
            self.sample(row, candidates, &mut kept, |batch| {
                self.add(row, batch, arrays, &mut buffers, &mut builder.ends)
            })?;
            if builder.ends.len() > u32::MAX as usize {
                let estimate = builder.ends.len() as f64 * self.rows as f64 / (row + 1) as f64;
                return Err(Error::TooManySynapses { part: self.allocator.0, estimate });
            }
            builder.close_row(self.rule.outer, row as u32, self.allocator)?;
        }
        Ok(())
    }

    fn get(&self, arrays: &[Array<'_>], column: ArrayId, index: usize) -> Scalar {
        arrays[local_id(self.table, column).index()].get(index as i64).unwrap_or(Scalar::Integer(0))
    }

    fn row(&self, row: usize, arrays: &[Array<'_>]) -> Result<Row, Error> {
        let position = |column: ArrayId| match (self.get(arrays, column, row).to_i64() as usize, &self.eligible) {
            (bound, Some(eligible)) => eligible.partition_point(|&other| (other as usize) < bound),
            (bound, None) if self.rule.expansion.is_none() => bound.min(self.others),
            (bound, None) => bound,
        };
        let candidates = position(self.rule.low)..position(self.rule.high);
        let keep = match self.rule.sampling {
            Sampling::Probability(column) => {
                let probability = self.get(arrays, column, row).to_f64();
                Keep::Each(if probability > 0.0 { probability.min(1.0) } else { 0.0 })
            }
            Sampling::Size(column) => {
                let (size, candidates) = (self.get(arrays, column, row).to_i64(), candidates.len());
                if !self.rule.skip_if_invalid && !(0..=candidates as i64).contains(&size) {
                    return Err(Error::InvalidSampleSize {
                        part: self.allocator.0,
                        rule: self.position,
                        row,
                        size,
                        candidates,
                    });
                }
                Keep::Sample(size.clamp(0, candidates as i64) as usize)
            }
        };
        Ok(Row { candidates, keep })
    }

    fn candidate(&self, position: usize) -> u32 {
        self.eligible.as_ref().map_or(position as u32, |eligible| eligible[position])
    }

    /// Refuses a rule that is sure to make too much beside the `made` synapses, or else says for how many to make room.
    fn estimate(&self, arrays: &mut [Array<'_>], made: usize, bytes_each: f64) -> Result<usize, Error> {
        let (part, mut kept) = (self.allocator.0, 0.0);
        for row in 0..self.rows {
            kept += self.row(row, arrays)?.expected();
        }
        let (estimate, margin) = match (self.rule.filter, self.rule.expansion) {
            // What an expansion makes of a candidate is not known, but for most it is one synapse or more.
            (None, Some(_)) if !self.rule.skip_if_invalid && kept > Error::MAX_PAIRS => (kept, 0.0),
            (_, Some(_)) => (0.0, 0.0),
            (None, None) => (kept, 5.0 * kept.sqrt()),
            (Some(filter), None) if self.is_filter_pure && kept * bytes_each >= SMALL as f64 => {
                self.estimate_yield(filter, arrays)?
            }
            (Some(_), None) => (0.0, 0.0),
        };
        let least = estimate - margin;
        if made as f64 + least > f64::from(u32::MAX) {
            return Err(Error::TooManySynapses { part, estimate: made as f64 + estimate });
        }
        if kept > Error::MAX_PAIRS {
            return Err(Error::TooManyPairs { part, pairs: kept });
        }
        // A rough estimate must not refuse what would fit: what outgrows it is refused as it grows.
        let sure = if margin < 0.05 * estimate { estimate } else { least.max(0.0) };
        self.allocator.check((sure * bytes_each + made as f64 * (bytes_each - 4.0)) as u64)?;
        Ok((sure + 5.0 * sure.sqrt()) as usize)
    }

    /// The number of synapses that a filter leaves, and the most by which that is likely to be wrong.
    fn estimate_yield(&self, filter: KernelId, arrays: &mut [Array<'_>]) -> Result<(f64, f64), Error> {
        let (rows, each) = SAMPLE;
        let (mut scratch, mut tried, mut passed) = (CallScratch::default(), Vec::new(), Vec::new());
        let (mut sum, mut squares) = (0.0, 0.0);
        for draw in 0..rows as u64 {
            let key = random(self.rule.stream, draw);
            let pick = |counter: u64, among: usize| (uniform(random(key, counter)) * among as f64) as usize;
            let index = pick(each, self.rows);
            let row = self.row(index, arrays)?;
            if row.expected() > 0.0 {
                tried.clear();
                tried.extend((0..each).map(|k| self.candidate(row.candidates.start + pick(k, row.candidates.len()))));
                passed.clear();
                self.runner.select(filter, arrays, Elements::List(&tried), index as u64, &mut scratch, &mut passed)?;
                let total = row.expected() * passed.len() as f64 / each as f64 * self.rows as f64;
                sum += total;
                squares += total * total;
            }
        }
        let mean = sum / rows as f64;
        Ok((mean, 4.0 * ((squares / rows as f64 - mean * mean).max(0.0) / rows as f64).sqrt()))
    }

    /// Hands the candidates that a row keeps to `take`, in ascending batches.
    fn sample(
        &self,
        index: usize,
        Row { mut candidates, keep }: Row,
        kept: &mut Vec<u32>,
        mut take: impl FnMut(Elements<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if candidates.is_empty() {
            return Ok(());
        }
        let key = random(random(self.runner.seed, self.rule.stream), index as u64);
        let mut draws = (0..).map(|k| uniform(random(key, k)));
        match keep {
            Keep::Each(0.0) => {}
            Keep::Each(1.0) => {
                for start in candidates.clone().step_by(BATCH) {
                    let batch = start..candidates.end.min(start + BATCH);
                    take(
                        self.eligible.as_ref().map_or(Elements::Range(batch.clone()), |it| Elements::List(&it[batch])),
                    )?;
                }
            }
            Keep::Each(probability) => {
                let scale = 1.0 / log1p(-probability);
                while !candidates.is_empty() {
                    kept.clear();
                    for gap in draws.by_ref().take(BATCH).map(|draw| gap(1.0 - draw, scale)) {
                        // A gap may also be NaN, where the probability is so small that the scale is infinite.
                        let is_inside = gap < candidates.len() as f64;
                        candidates.start = if is_inside { candidates.start + gap as usize + 1 } else { candidates.end };
                        if !is_inside {
                            break;
                        }
                        kept.push(self.candidate(candidates.start - 1));
                    }
                    take(Elements::List(kept))?;
                }
            }
            Keep::Sample(size) => {
                kept.clear();
                self.allocator.check(size as u64 * 16)?;
                self.allocator.reserve(kept, size)?;
                let mut taken = HashSet::with_capacity(size);
                for (last, draw) in (candidates.len() - size..candidates.len()).zip(draws) {
                    let drawn = (draw * (last + 1) as f64) as usize;
                    let position = if taken.contains(&(drawn as u32)) { last } else { drawn };
                    taken.insert(position as u32);
                    kept.push(self.candidate(candidates.start + position));
                }
                kept.sort_unstable();
                kept.chunks(BATCH).try_for_each(|batch| take(Elements::List(batch)))?;
            }
        }
        Ok(())
    }

    /// Filters and expands a batch of a row's candidates, and appends the other ends of their synapses to `ends`.
    fn add(
        &self,
        row: usize,
        batch: Elements<'_>,
        arrays: &mut [Array<'_>],
        buffers: &mut Buffers,
        ends: &mut Vec<u32>,
    ) -> Result<(), Error> {
        buffers.selected.clear();
        let selected = if self.rule.expansion.is_some() { &mut buffers.selected } else { &mut *ends };
        self.allocator.reserve(selected, batch.len())?;
        match (self.rule.filter, batch) {
            (Some(filter), batch) => {
                self.runner.select(filter, arrays, batch, row as u64, &mut buffers.scratch, selected)?
            }
            (None, Elements::Range(range)) => selected.extend(range.start as u32..range.end as u32),
            (None, Elements::List(list)) => selected.extend_from_slice(list),
        }
        match self.rule.expansion {
            Some(expansion) => self.expand(expansion, row, arrays, buffers, ends),
            None => Ok(()),
        }
    }

    fn expand(
        &self,
        expansion: Expansion,
        row: usize,
        arrays: &mut [Array<'_>],
        buffers: &mut Buffers,
        ends: &mut Vec<u32>,
    ) -> Result<(), Error> {
        // The three columns hold one batch, as a window of the row's elements.
        let elements = buffers.expanded..buffers.expanded + buffers.selected.len();
        buffers.expanded = elements.end;
        let [candidate, other_end, copies] =
            [expansion.candidate, expansion.other_end, expansion.copies].map(|id| local_id(self.table, id).index());
        [candidate, other_end, copies].into_iter().for_each(|array| arrays[array].first = elements.start);
        for (element, &value) in elements.clone().zip(&buffers.selected) {
            arrays[candidate].set(element as i64, Scalar::Integer(value.into()));
        }
        self.runner.run(expansion.kernel, arrays, Elements::Range(elements), row as u64, &mut buffers.scratch)?;

        let column =
            |array: usize| arrays[array].as_slice::<i64>().ok_or_else(|| Fault::new("a column does not fit its rule"));
        let valid = i64::from(expansion.valid.start)..i64::from(expansion.valid.end).min(self.others as i64);
        let (part, results) = (self.allocator.0, column(other_end)?.iter().zip(column(copies)?));
        for (&index, &copies) in results.take(buffers.selected.len()).filter(|(_, copies)| **copies > 0) {
            if !valid.contains(&index) {
                if self.rule.skip_if_invalid {
                    continue;
                }
                return Err(Error::InvalidIndex { part, rule: self.position, row, index });
            }
            let total = ends.len() as u64 + copies as u64;
            if total > u32::MAX.into() {
                return Err(Error::TooManySynapses {
                    part,
                    estimate: total as f64 * self.rows as f64 / (row + 1) as f64,
                });
            }
            self.allocator.reserve(ends, copies as usize)?;
            ends.resize(total as usize, index as u32);
        }
        Ok(())
    }
}

/// A number with the whole part of `log(x) * scale`.
///
/// The system's logarithm is several times as fast as ours is in scalar code. The two differ in the last bits at most,
/// so ours is needed only next to a whole number.
#[inline]
fn gap(x: f64, scale: f64) -> f64 {
    let quick = x.ln() * scale;
    if (quick * (1.0 - 1e-12)) as i64 == (quick * (1.0 + 1e-12)) as i64 { quick } else { log(x) * scale }
}
