//! Pathways that only add to their targets, such as `ge += w*nS`, as a scatter-add.
//!
//! Such a pathway needs nothing of a synapse but its target and its weight. So those can be narrow, and can be copied
//! to the queue in the order in which they lie in memory. The loops here round exactly as the pathway's kernel would.

use std::hint::black_box;

use saltate_ir::{Array, ArrayId, Binary, Cell, Cells, Kernel, Op, Storage, Value};
use saltate_plan::{Effects, Extent, Plan, Reach, Resource};

use crate::synapses::queue::{Ring, TargetRings};

/// The integer type of stored targets.
pub(crate) trait TargetIndex: Copy + Default + Into<u32> {
    /// The ring for targets of this type.
    fn ring(rings: &mut TargetRings) -> &mut Ring<Self>;
}

impl TargetIndex for u16 {
    fn ring(rings: &mut TargetRings) -> &mut Ring<Self> {
        &mut rings.narrow
    }
}

impl TargetIndex for u32 {
    fn ring(rings: &mut TargetRings) -> &mut Ring<Self> {
        &mut rings.wide
    }
}

/// A number that is the same for all synapses.
#[derive(Clone, Copy, Debug)]
enum Factor {
    Constant(f64),
    Shared(ArrayId),
}

/// `total[target] += sign * factor * weight`, where `guard[target]` holds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Addition {
    total: ArrayId,
    /// Usually `not_refractory`.
    guard: Option<ArrayId>,
    sign: f64,
    factor: Factor,
    weight: Option<ArrayId>,
}

/// A kernel that is nothing but additions to distinct columns of the targets.
#[derive(Clone, Debug)]
pub(crate) struct ScatterAdd {
    pub additions: Vec<Addition>,
    /// The one column of the synapses that they read, if any.
    pub weight: Option<ArrayId>,
}

impl ScatterAdd {
    pub fn recognise(plan: &Plan, kernel: &Kernel, effects: &Effects) -> Option<Self> {
        if !kernel.calls.is_empty() {
            return None;
        }
        let matcher = Matcher { plan, kernel, effects };
        let mut scatter = Self { additions: Vec::new(), weight: None };
        for inst in &kernel.insts {
            let Op::Store { array, value, .. } = inst.op else { continue };
            let addition = matcher.addition(array, value)?;
            let is_new_total = scatter.additions.iter().all(|other| other.total != array);
            let is_same_weight = scatter.weight.zip(addition.weight).is_none_or(|(a, b)| a == b);
            if !is_new_total || !is_same_weight {
                return None;
            }
            scatter.weight = scatter.weight.or(addition.weight);
            scatter.additions.push(addition);
        }
        Some(scatter)
    }
}

struct Matcher<'a> {
    plan: &'a Plan,
    kernel: &'a Kernel,
    effects: &'a Effects,
}

impl Matcher<'_> {
    fn op(&self, value: Value) -> Op {
        self.kernel.inst(value).op
    }

    /// The column that a value is loaded from, if it has a storage and the kernel reaches it in one way alone.
    fn load(&self, value: Value, storage: Storage, reach: Reach, is_written: bool) -> Option<ArrayId> {
        let Op::Load(column, _) = self.op(value) else { return None };
        let effect = self.effects.get(Resource::Column(column))?;
        let fits = self.plan.column(column).storage == storage && effect.reach == reach && effect.written == is_written;
        fits.then_some(column)
    }

    /// Matches `total = total + term`, or `total = if guard { total + term } else { total }`.
    fn addition(&self, total: ArrayId, value: Value) -> Option<Addition> {
        let is_total = |value| self.load(value, Storage::F64, Reach::Target, true) == Some(total);
        let (guard, sum) = match self.op(value) {
            Op::Select(guard, sum, old) if is_total(old) => {
                (Some(self.load(guard, Storage::Bool, Reach::Target, false)?), sum)
            }
            _ => (None, value),
        };
        let (sign, term) = match self.op(sum) {
            Op::Binary(Binary::Add, a, b) if is_total(a) => (1.0, b),
            Op::Binary(Binary::Add, a, b) if is_total(b) => (1.0, a),
            Op::Binary(Binary::Subtract, a, b) if is_total(a) => (-1.0, b),
            _ => return None,
        };
        let weight = |value| self.load(value, Storage::F64, Reach::Own, false);
        let (factor, weight) = match self.op(term) {
            Op::Binary(Binary::Multiply, a, b) if weight(a).is_some() => (self.factor(b)?, weight(a)),
            Op::Binary(Binary::Multiply, a, b) if weight(b).is_some() => (self.factor(a)?, weight(b)),
            _ if weight(term).is_some() => (Factor::Constant(1.0), weight(term)),
            _ => (self.factor(term)?, None),
        };
        Some(Addition { total, guard, sign, factor, weight })
    }

    fn factor(&self, value: Value) -> Option<Factor> {
        if let Op::Constant(constant) = self.op(value) {
            return Some(Factor::Constant(constant.to_f64()));
        }
        let id = self.load(value, Storage::F64, Reach::Anywhere, false)?;
        (self.plan.column(id).extent == Extent::Shared).then_some(Factor::Shared(id))
    }
}

impl Addition {
    /// Lends `add` this addition's view of the arrays, and the arrays that it does not write.
    #[inline]
    pub fn with_adder(&self, arrays: &mut [Array<'_>], add: impl FnOnce(&mut Adder<'_>, &[Array<'_>])) {
        let Array { data, first } = std::mem::take(&mut arrays[self.total.index()]);
        let Some(Cells::Write(totals)) = f64::into_cells(data) else { return };
        let factor = match self.factor {
            Factor::Constant(factor) => factor,
            Factor::Shared(column) => arrays[column.index()].get(0).map_or(f64::NAN, |value| value.to_f64()),
        };
        let guards = self.guard.map(|guard| values(&arrays[guard.index()], first..first + totals.len()));
        let is_weighted = self.weight.is_some();
        add(&mut Adder { totals, guards, first: first as u32, factor: self.sign * factor, is_weighted }, arrays);
        arrays[self.total.index()] = Array { first, ..Array::write(totals) };
    }
}

/// The values of some elements of an array, or of a window of one.
#[inline]
pub(crate) fn values<'a, T: Cell>(array: &'a Array<'_>, elements: std::ops::Range<usize>) -> &'a [T] {
    &array.as_slice().unwrap_or_default()[elements.start - array.first..elements.end - array.first]
}

/// An [`Addition`] on one window of the targets.
pub(crate) struct Adder<'a> {
    totals: &'a mut [f64],
    guards: Option<&'a [bool]>,
    first: u32,
    factor: f64,
    is_weighted: bool,
}

impl Adder<'_> {
    /// Adds to some targets in turn. If the addition has a weight, there is one for each.
    ///
    /// A branch on the guard would be mispredicted. So a target that is guarded gets `-0.0`, which changes no number.
    pub fn add<I: TargetIndex>(&mut self, targets: &[I], weights: &[f64]) {
        let (totals, first, factor) = (&mut *self.totals, self.first, self.factor);
        let at = |target: I| target.into().wrapping_sub(first) as usize;
        match (self.guards.map(|guards| &guards[..totals.len()]), self.is_weighted) {
            (None, false) => unrolled(targets, |target| totals[at(target)] += factor),
            (Some(guards), false) => {
                // The optimiser would turn a look-up in a table that it knows into a branch.
                let terms = black_box([-0.0, factor]);
                unrolled(targets, |target| totals[at(target)] += terms[usize::from(guards[at(target)])]);
            }
            (None, true) => {
                for (&target, weight) in targets.iter().zip(weights) {
                    totals[at(target)] += weight * factor;
                }
            }
            (Some(guards), true) => {
                // Subtracting 0.0 is the same, and a mask can make that of any number.
                let masks = black_box([0, u64::MAX]);
                for (&target, weight) in targets.iter().zip(weights) {
                    let mask = masks[usize::from(guards[at(target)])];
                    totals[at(target)] -= f64::from_bits((weight * -factor).to_bits() & mask);
                }
            }
        }
    }
}

#[inline(always)]
fn unrolled<I: Copy>(targets: &[I], mut add: impl FnMut(I)) {
    let (fours, rest) = targets.as_chunks::<4>();
    for four in fours {
        four.iter().copied().for_each(&mut add);
    }
    rest.iter().copied().for_each(add);
}
