//! Running a program: block after block, and within a block step after step.

use std::ops::Range;

use ndarray::{ArrayViewMut2, Axis};
use saltate_ir::{Array, Call, Elements, Fault};
use smallvec::SmallVec;

use crate::conflicts::{Marks, MemoryAccess};
use crate::host::{INLINE_ARGUMENTS, Staging};
use crate::lanes::Lanes;
use crate::program::{Action, Contended, Operand, Program, SPARE_ROW, Step, Write};
use crate::{arithmetic, memory};

const WORDS_IN_A_CACHE_LINE: usize = 8;
/// Only a kernel with more loads and stores of contended arrays than this allocates for them.
const INLINE_ACCESSES: usize = 32;

/// What is kept between calls, so that they need not allocate.
#[derive(Default)]
struct Workspace {
    words: Vec<u64>,
    uniforms: Vec<u64>,
    staging: Staging,
    marks: Marks,
    run_ends: Vec<usize>,
}

/// Runs a call that has elements and has passed its check.
pub fn run(program: &Program, call: Call<'_, '_>) -> Result<(), Fault> {
    let Call { arrays, elements, step, seed, selected, scratch } = call;
    let Workspace { words, uniforms, staging, marks, run_ends } = scratch.get();
    let rows = aligned_rows(words, program.rows, program.block.min(elements.len()))?;
    uniforms.clear();
    let mut machine = Machine { arrays, step, seed, selected, rows, uniforms, staging };
    for step in &program.prologue {
        machine.run(std::slice::from_ref(step), &elements, 0..1)?;
        machine.uniforms.push(machine.rows[[SPARE_ROW, 0]]);
    }

    let repeats_within = match elements {
        // Without an early exit, this loop vectorises.
        Elements::List(list) if program.splits_at_duplicates => {
            list.iter().zip(&list[1..]).fold(false, |found, (a, b)| found | (a >= b)).then(|| elements.bounds())
        }
        _ => None,
    };
    let mut done = 0;
    while done < elements.len() {
        let mut block = part(&elements, done..done + program.block.min(elements.len() - done));
        if let (Elements::List(list), Some(bounds)) = (&mut block, &repeats_within) {
            *list = &list[..marks.distinct(list, bounds)];
        }
        machine.run(&program.unordered, &block, 0..block.len())?;
        if !program.ordered.is_empty() {
            run_ends.clear();
            match &program.contended {
                Some(contended) => machine.split_into_runs(contended, &block, marks, run_ends),
                None => run_ends.extend(1..=block.len()),
            }
            let mut start = 0;
            for &end in &*run_ends {
                machine.run(&program.ordered, &block, std::mem::replace(&mut start, end)..end)?;
            }
        }
        done += block.len();
    }
    Ok(())
}

/// Rows of at least `len` words. Each is an odd number of cache lines, so that they spread over the cache's sets.
fn aligned_rows(words: &mut Vec<u64>, rows: usize, len: usize) -> Result<ArrayViewMut2<'_, u64>, Fault> {
    let too_large = || Fault::new("there is not enough memory for the values of a kernel");
    let stride = (len.div_ceil(WORDS_IN_A_CACHE_LINE) | 1) * WORDS_IN_A_CACHE_LINE;
    let needed = rows.saturating_mul(stride).saturating_add(WORDS_IN_A_CACHE_LINE);
    if words.len() < needed {
        words.try_reserve_exact(needed - words.len()).map_err(|_| too_large())?;
        words.resize(needed, 0);
    }
    let padding = (words.as_ptr().addr() / size_of::<u64>()).wrapping_neg() % WORDS_IN_A_CACHE_LINE;
    ArrayViewMut2::from_shape((rows, stride), &mut words[padding..]).map_err(|_| too_large())
}

#[inline]
fn part<'a>(elements: &Elements<'a>, lanes: Range<usize>) -> Elements<'a> {
    match elements {
        Elements::Range(range) => Elements::Range(range.start + lanes.start..range.start + lanes.end),
        Elements::List(list) => Elements::List(&list[lanes]),
    }
}

struct Machine<'a, 'data> {
    arrays: &'a mut [Array<'data>],
    step: i64,
    seed: u64,
    selected: &'a mut Vec<u32>,
    rows: ArrayViewMut2<'a, u64>,
    uniforms: &'a mut Vec<u64>,
    staging: &'a mut Staging,
}

/// What a step may read besides the arrays: every row but the one that it writes, for some lanes of a block.
struct Inputs<'a> {
    below: ArrayViewMut2<'a, u64>,
    above: ArrayViewMut2<'a, u64>,
    uniforms: &'a [u64],
    lanes: &'a Range<usize>,
    elements: &'a Elements<'a>,
}

impl Inputs<'_> {
    #[inline(always)]
    fn get<'a>(&'a self, operand: Operand, arrays: &'a [Array<'_>]) -> Lanes<'a> {
        match (operand, self.elements) {
            (Operand::Constant(word), _) => Lanes::Same(word),
            (Operand::Uniform(index), _) => Lanes::Same(self.uniforms[index]),
            (Operand::Column(array, _), Elements::Range(range)) => {
                Lanes::Each(memory::in_place(&arrays[array.index()], range))
            }
            (Operand::Row(row) | Operand::Column(_, row), _) => {
                let view = match row.checked_sub(self.below.nrows() + 1) {
                    Some(row) => self.above.row(row),
                    None => self.below.row(row),
                };
                Lanes::Each(&view.to_slice().expect("rows are contiguous")[self.lanes.clone()])
            }
        }
    }
}

/// The rows below one, that row, and the rows above it.
#[inline(always)]
fn split(rows: ArrayViewMut2<'_, u64>, row: usize) -> (ArrayViewMut2<'_, u64>, &mut [u64], ArrayViewMut2<'_, u64>) {
    let (below, rest) = rows.split_at(Axis(0), row);
    let (middle, above) = rest.split_at(Axis(0), 1);
    (below, middle.index_axis_move(Axis(0), 0).into_slice().expect("rows are contiguous"), above)
}

impl Machine<'_, '_> {
    /// Runs steps for some lanes of a block.
    fn run(&mut self, steps: &[Step], block: &Elements<'_>, lanes: Range<usize>) -> Result<(), Fault> {
        let elements = &part(block, lanes.clone());
        for Step { action, operands, row } in steps {
            if let (Action::Load { in_place: true, .. }, Elements::Range(_)) = (action, elements) {
                continue;
            }
            let (below, out, above) = split(self.rows.view_mut(), *row);
            let out = &mut out[lanes.clone()];
            let inputs = Inputs { below, above, uniforms: self.uniforms, lanes: &lanes, elements };
            // A closure would not be inlined, which doubles the cost of a dispatch.
            macro_rules! get {
                ($position:literal) => {
                    inputs.get(operands[$position], self.arrays)
                };
            }
            match *action {
                Action::Element => memory::indices(out, elements),
                Action::Step => out.fill(self.step as u64),
                Action::Seed => out.fill(self.seed),
                Action::Load { array, .. } => memory::load(out, &self.arrays[array.index()], elements),
                Action::Gather(array) => memory::gather(out, &self.arrays[array.index()], get!(0)),
                Action::Lookup(ref table) => memory::look_up(out, table, get!(0)),
                Action::Unary(op) => arithmetic::unary(op, out, get!(0)),
                Action::Binary(op) => arithmetic::binary(op, out, get!(0), get!(1)),
                Action::Compare(op, ty) => arithmetic::compare(op, ty, out, get!(0), get!(1)),
                Action::Fma => arithmetic::fma(out, get!(0), get!(1), get!(2)),
                Action::Select => arithmetic::select(out, get!(0), get!(1), get!(2)),
                Action::Math1(function) => arithmetic::math1(function, out, get!(0)),
                Action::Math2(function) => arithmetic::math2(function, out, get!(0), get!(1)),
                Action::Rare(function) => arithmetic::rare(function, out, get!(0), get!(1), get!(2)),
                Action::Call(ref callee, ref arguments) => {
                    let arguments: SmallVec<[Lanes<'_>; INLINE_ARGUMENTS]> =
                        arguments.iter().map(|&argument| inputs.get(argument, self.arrays)).collect();
                    self.staging.call(callee, out, elements, &arguments)?;
                }
                Action::SelectElements => memory::select_elements(self.selected, elements, get!(0)),
                Action::Write(array, write) => {
                    // The operands may lie in other arrays.
                    let mut target = std::mem::take(&mut self.arrays[array.index()]);
                    match write {
                        Write::Store => memory::store(&mut target, elements, get!(0)),
                        Write::Scatter => memory::scatter(&mut target, lanes.len(), get!(0), get!(1)),
                        Write::Accumulate(op, wanted) => {
                            memory::accumulate(&mut target, op, wanted, lanes.len(), [get!(0), get!(1), get!(2)]);
                        }
                    }
                    self.arrays[array.index()] = target;
                }
            }
        }
        Ok(())
    }

    /// Appends the ends of a block's runs, once its unordered steps have given the indices.
    fn split_into_runs(
        &mut self,
        contended: &[Contended],
        block: &Elements<'_>,
        marks: &mut Marks,
        ends: &mut Vec<usize>,
    ) {
        let (below, _, above) = split(self.rows.view_mut(), SPARE_ROW);
        let inputs = Inputs { below, above, uniforms: self.uniforms, lanes: &(0..block.len()), elements: block };
        let (mut all, mut first_mark) = (SmallVec::<[MemoryAccess<'_>; INLINE_ACCESSES]>::new(), 0);
        for Contended { array, accesses } in contended {
            let array = &self.arrays[array.index()];
            let access =
                |&(index, writes)| MemoryAccess { array, first_mark, index: inputs.get(index, self.arrays), writes };
            all.extend(accesses.iter().map(access));
            first_mark += array.len();
        }
        marks.reserve(first_mark);
        let mut start = 0;
        while start < block.len() {
            start = marks.end_of_run(&all, start..block.len());
            ends.push(start);
        }
    }
}
