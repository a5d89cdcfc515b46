//! The inner loops of a scatter-add.

use std::hint::{black_box, select_unpredictable};

use saltate_ir::{Array, Cell, Cells};

use super::{Addition, Factor, TargetIndex};

/// The totals that a guard protects, each with its position in the window.
pub(crate) type Protected = Vec<(u32, f64)>;

/// With so many events for each target, undoing the additions to those that are guarded is cheaper than a test in each.
const DENSE: usize = 2;

impl Addition {
    /// Lends `add` this addition's view of the arrays for so many events, and the arrays that it does not write.
    #[inline]
    pub fn with_adder(
        &self,
        arrays: &mut [Array<'_>],
        (events, protected): (usize, &mut Protected),
        add: impl FnOnce(&mut Adder<'_>, &[Array<'_>]),
    ) {
        let Array { data, first } = std::mem::take(&mut arrays[self.total.index()]);
        let Some(Cells::Write(totals)) = f64::into_cells(data) else { return };
        let factor = match self.factor {
            Factor::Constant(factor) => factor,
            Factor::Shared(column) => arrays[column.index()].get(0).map_or(f64::NAN, |value| value.to_f64()),
        };
        let mut guards = self.guard.map(|guard| values(&arrays[guard.index()], first..first + totals.len()));
        if let Some(dense) = guards.take_if(|it| events >= DENSE * it.len() && protected.try_reserve(it.len()).is_ok())
        {
            save_guarded(totals, dense, protected);
        }
        let is_weighted = self.weight.is_some();
        add(&mut Adder { totals, guards, first: first as u32, factor: self.sign * factor, is_weighted }, arrays);
        protected.drain(..).for_each(|(at, total)| totals[at as usize] = total);
        arrays[self.total.index()] = Array { first, ..Array::write(totals) };
    }
}

/// Lists the totals whose guards do not hold. They are spread at random, so they are found as the bits of a word.
fn save_guarded(totals: &[f64], guards: &[bool], protected: &mut Protected) {
    let (words, rest) = guards.as_chunks::<64>();
    for (word, start) in words.iter().zip((0..).step_by(64)) {
        let mut bits = 0;
        for (eight, shift) in word.as_chunks::<8>().0.iter().zip((0..).step_by(8)) {
            // The product has the lowest bit of each byte in its highest byte.
            bits |= u64::from_le_bytes(eight.map(u8::from)).wrapping_mul(0x0102_0408_1020_4080) >> 56 << shift;
        }
        let mut guarded = !bits;
        while guarded != 0 {
            let at: u32 = start + guarded.trailing_zeros();
            protected.push((at, totals[at as usize]));
            guarded &= guarded - 1;
        }
    }
    let last = guards.len() - rest.len()..guards.len();
    protected.extend(last.filter(|&at| !guards[at]).map(|at| (at as u32, totals[at])));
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
    /// The choice is made by an address that the optimiser cannot see through: it branches to choose a float.
    pub fn add<I: TargetIndex>(&mut self, targets: &[I], weights: &[f64]) {
        let (totals, first, factor) = (&mut *self.totals, self.first, self.factor);
        let at = |target: I| target.into().wrapping_sub(first) as usize;
        match (self.guards.map(|guards| &guards[..totals.len()]), self.is_weighted) {
            (None, false) => unrolled(targets, targets, |target, _| totals[at(target)] += factor),
            (None, true) => unrolled(targets, weights, |target, weight| totals[at(target)] += weight * factor),
            (Some(guards), false) => {
                let terms = [-0.0, factor];
                let terms = black_box(&terms);
                unrolled(targets, targets, |target, _| totals[at(target)] += terms[usize::from(guards[at(target)])]);
            }
            (Some(guards), true) if factor.is_finite() => {
                let zero = 0_f64.copysign(-factor);
                let zero = black_box(&zero);
                unrolled(targets, weights, |target, weight| {
                    totals[at(target)] += select_unpredictable(guards[at(target)], weight, zero) * factor;
                });
            }
            (Some(guards), true) => {
                let open = targets.iter().zip(weights).filter(|&(&target, _)| guards[at(target)]);
                open.for_each(|(&target, weight)| totals[at(target)] += weight * factor);
            }
        }
    }
}

/// Calls `add` with each index and its value, four in a turn of the loop.
#[inline(always)]
pub(crate) fn unrolled<'w, I: Copy, W>(targets: &[I], weights: &'w [W], mut add: impl FnMut(I, &'w W)) {
    let ((fours, rest), (their_fours, their_rest)) =
        (targets.as_chunks::<4>(), weights[..targets.len()].as_chunks::<4>());
    for (four, theirs) in fours.iter().zip(their_fours) {
        four.iter().zip(theirs).for_each(|(&target, weight)| add(target, weight));
    }
    rest.iter().zip(their_rest).for_each(|(&target, weight)| add(target, weight));
}
