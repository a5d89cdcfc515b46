//! Making synapses by a [`Rule`].

use std::ops::Range;

use saltate_ir::math::{log, log1p, random, uniform};
use saltate_ir::{Array, ArrayId, Cell, Elements, Fault};
use saltate_plan::{KernelId, Plan, Rule};

use crate::Error;
use crate::memory::allocation::{Allocator, SMALL};
use crate::runner::{CallScratch, Runner};
use crate::synapses::connectivity::Connectivity;

/// The most candidates that are held at once.
const BATCH: usize = 1 << 14;

/// The rows, and the candidates in each, from which a filter's yield is estimated.
const SAMPLE: (usize, u64) = (2048, 64);

/// A rule whose kernels for rows and eligible targets have run.
pub(crate) struct Connector<'a> {
    rule: &'a Rule,
    runner: Runner<'a>,
    allocator: Allocator,
    sources: usize,
    eligible: Option<Vec<u32>>,
    /// Whether the filter may be called more often than the rule says.
    repeatable: bool,
}

/// The candidates of one source.
struct Row {
    /// Their positions among the eligible targets.
    candidates: Range<usize>,
    /// From 0 to 1.
    chance: f64,
}

impl Row {
    /// How many are kept, on average.
    fn expected(&self) -> f64 {
        self.candidates.len() as f64 * self.chance
    }
}

impl<'a> Connector<'a> {
    pub fn new(
        plan: &Plan,
        rule: &'a Rule,
        (sources, targets): (usize, usize),
        runner: Runner<'a>,
        arrays: &mut [Array<'_>],
        allocator: Allocator,
    ) -> Result<Self, Error> {
        let call_scratch = &mut CallScratch::default();
        runner.run(rule.rows, arrays, Elements::Range(0..sources), 0, call_scratch)?;
        let mut eligible = None;
        if let Some(kernel) = rule.eligible {
            runner.select(
                kernel,
                arrays,
                Elements::Range(0..targets),
                0,
                call_scratch,
                eligible.insert(allocator.vector(targets)?),
            )?;
        }
        let repeatable = rule.filter.is_none_or(|filter| !plan.kernels[filter].has_state());
        Ok(Self { rule, runner, allocator, sources, eligible, repeatable })
    }

    /// Makes the synapses, unless there would be too many, at `bytes_each` of memory.
    pub fn connect(&self, arrays: &mut [Array<'_>], bytes_each: usize) -> Result<Connectivity, Error> {
        let room = self.estimate(arrays, bytes_each as f64)?;
        let mut targets = self.allocator.vector(room)?;
        let mut starts = self.allocator.vector(self.sources + 1)?;
        starts.push(0);
        let (mut call_scratch, mut kept) = (CallScratch::default(), Vec::new());
        for source in 0..self.sources {
            self.connect_source(source, arrays, &mut call_scratch, &mut kept, &mut targets)?;
            let estimate = targets.len() as f64 * self.sources as f64 / (source + 1) as f64;
            starts.push(targets.len().try_into().or(Err(Error::TooManySynapses { part: self.allocator.0, estimate }))?);
        }
        targets.shrink_to_fit();
        Ok(Connectivity::from_rows(starts, targets))
    }

    fn row(&self, source: usize, arrays: &[Array<'_>]) -> Result<Row, Fault> {
        fn get<T: Cell>(arrays: &[Array<'_>], column: ArrayId, source: usize) -> Result<T, Fault> {
            let value = arrays[column.index()].as_slice().and_then(|values| values.get(source).copied());
            value.ok_or_else(|| Fault::new("a column does not fit its rule"))
        }
        let position = |target: u32| match &self.eligible {
            Some(eligible) => eligible.partition_point(|&other| other < target),
            None => target as usize,
        };
        let (low, high) = (get(arrays, self.rule.low, source)?, get(arrays, self.rule.high, source)?);
        let chance: f64 = get(arrays, self.rule.chance, source)?;
        Ok(Row { candidates: position(low)..position(high), chance: if chance > 0.0 { chance.min(1.0) } else { 0.0 } })
    }

    fn target(&self, position: usize) -> u32 {
        self.eligible.as_ref().map_or(position as u32, |eligible| eligible[position])
    }

    /// Refuses a rule that is sure to make too much, or else says for how many synapses to make room.
    fn estimate(&self, arrays: &mut [Array<'_>], bytes_each: f64) -> Result<usize, Error> {
        let part = self.allocator.0;
        let kept =
            (0..self.sources).map(|source| Ok(self.row(source, arrays)?.expected())).sum::<Result<f64, Fault>>()?;
        let (estimate, margin) = match self.rule.filter {
            None => (kept, 5.0 * kept.sqrt()),
            Some(filter) if self.repeatable && kept * bytes_each >= SMALL as f64 => self.sample(filter, arrays)?,
            Some(_) => (0.0, 0.0),
        };
        let least = estimate - margin;
        if least > f64::from(u32::MAX) {
            return Err(Error::TooManySynapses { part, estimate });
        }
        if self.rule.filter.is_some() && kept > Error::MOST_PAIRS {
            return Err(Error::TooManyPairs { part, pairs: kept });
        }
        // A rough estimate must not refuse what would fit: what outgrows it is refused as it grows.
        let sure = if margin < 0.05 * estimate { estimate } else { least.max(0.0) };
        self.allocator.check((sure * bytes_each) as u64)?;
        Ok((sure + 5.0 * sure.sqrt()) as usize)
    }

    /// The number of synapses that a filter leaves, and the most by which that is likely to be wrong.
    fn sample(&self, filter: KernelId, arrays: &mut [Array<'_>]) -> Result<(f64, f64), Fault> {
        let (rows, each) = SAMPLE;
        let (mut call_scratch, mut tried, mut passed) = (CallScratch::default(), Vec::new(), Vec::new());
        let (mut sum, mut squares) = (0.0, 0.0);
        for draw in 0..rows as u64 {
            let key = random(self.rule.stream, draw);
            let pick = |counter: u64, among: usize| (uniform(random(key, counter)) * among as f64) as usize;
            let source = pick(each, self.sources);
            let row = self.row(source, arrays)?;
            if row.expected() > 0.0 {
                tried.clear();
                tried.extend((0..each).map(|k| self.target(row.candidates.start + pick(k, row.candidates.len()))));
                passed.clear();
                self.runner.select(
                    filter,
                    arrays,
                    Elements::List(&tried),
                    source as u64,
                    &mut call_scratch,
                    &mut passed,
                )?;
                let total = row.expected() * passed.len() as f64 / each as f64 * self.sources as f64;
                sum += total;
                squares += total * total;
            }
        }
        let mean = sum / rows as f64;
        Ok((mean, 4.0 * ((squares / rows as f64 - mean * mean).max(0.0) / rows as f64).sqrt()))
    }

    /// Appends the targets of one source.
    fn connect_source(
        &self,
        source: usize,
        arrays: &mut [Array<'_>],
        call_scratch: &mut CallScratch,
        kept: &mut Vec<u32>,
        targets: &mut Vec<u32>,
    ) -> Result<(), Error> {
        let Row { mut candidates, chance } = self.row(source, arrays)?;
        if chance == 0.0 || candidates.is_empty() {
            return Ok(());
        }
        let key = random(random(self.runner.seed, self.rule.stream), source as u64);
        let scale = 1.0 / log1p(-chance);
        let mut gaps = (0..).map(|k| gap(1.0 - uniform(random(key, k)), scale));
        while !candidates.is_empty() {
            let elements = if chance == 1.0 {
                let batch = candidates.start..candidates.end.min(candidates.start + BATCH);
                candidates.start = batch.end;
                self.eligible.as_ref().map_or(Elements::Range(batch.clone()), |list| Elements::List(&list[batch]))
            } else {
                kept.clear();
                for gap in gaps.by_ref().take(BATCH) {
                    let Some(position) = (gap < candidates.len() as f64).then(|| candidates.start + gap as usize)
                    else {
                        candidates.start = candidates.end;
                        break;
                    };
                    kept.push(self.target(position));
                    candidates.start = position + 1;
                }
                Elements::List(kept)
            };
            self.allocator.reserve(targets, elements.len())?;
            match (self.rule.filter, elements) {
                (Some(filter), elements) => {
                    self.runner.select(filter, arrays, elements, source as u64, call_scratch, targets)?
                }
                (None, Elements::Range(range)) => targets.extend(range.start as u32..range.end as u32),
                (None, Elements::List(list)) => targets.extend_from_slice(list),
            }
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
