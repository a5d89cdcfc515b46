//! A scatter-add for the synapses that are due: *runs* of consecutive places, or a list.

use std::ops::Range;

use saltate_ir::Array;

use super::adder::{Adder, values};
use super::{ScatterAdd, ScatterScratch, TargetIndex};
use crate::memory::prefetch::{Lookahead, pieces, prefetch};
use crate::synapses::connectivity::{Connectivity, Targets};

/// The synapses that act between two prefetches.
const PIECE: usize = 128;

/// The end of a run is a mispredicted branch in the loop that adds. So runs that are shorter than this are joined.
const LONG_RUN: usize = 128;

/// Joined runs act once they have so many synapses, which fit the first-level cache beside their targets.
const JOINED: usize = 512;

/// So many short runs are joined while memory answers.
const RUNS_AHEAD: usize = 16;

impl ScatterAdd {
    /// Lets some runs of synapses act in turn.
    #[inline]
    pub fn add_runs(
        &self,
        runs: &[Range<usize>],
        connectivity: &Connectivity,
        arrays: &mut [Array<'_>],
        scratch: &mut ScatterScratch,
    ) {
        match &connectivity.targets {
            Targets::Narrow(targets) => self.add_runs_of::<u16, 32>(targets, runs, arrays, scratch),
            Targets::Wide(targets) => self.add_runs_of::<u32, 16>(targets, runs, arrays, scratch),
        }
    }

    /// `LINE` is the number of targets in a cache line.
    fn add_runs_of<I: TargetIndex, const LINE: usize>(
        &self,
        targets: &[I],
        runs: &[Range<usize>],
        arrays: &mut [Array<'_>],
        scratch: &mut ScatterScratch,
    ) {
        let events: usize = runs.iter().map(Range::len).sum();
        if events == 0 {
            return;
        }
        let ScatterScratch { protected, targets: buffers, weights: joined_weights } = scratch;
        for addition in &self.additions {
            addition.with_adder(arrays, (events, protected), |adder, arrays| {
                let column = addition.weight.map(|weight| &arrays[weight.index()]);
                let (weights, first) =
                    column.map_or((&[][..], 0), |it| (values(it, it.first..it.first + it.len()), it.first));
                let synapses = Synapses { targets, weights, first };
                match column {
                    _ if events >= LONG_RUN * runs.len() => synapses.add_long(runs, adder),
                    None => synapses.add_short::<LINE>(runs, adder, I::buffer(buffers), joined_weights),
                    Some(_) => synapses.add_short::<16>(runs, adder, I::buffer(buffers), joined_weights),
                }
            });
        }
    }

    /// Lets the synapses at some places act in turn.
    pub fn add_list(
        &self,
        places: &[u32],
        connectivity: &Connectivity,
        arrays: &mut [Array<'_>],
        scratch: &mut ScatterScratch,
    ) {
        for places in places.chunks(PIECE) {
            let (mut targets, mut weights) = ([0; PIECE], [0.0; PIECE]);
            for (target, &place) in targets.iter_mut().zip(places) {
                *target = connectivity.target_at(place as usize);
            }
            if let Some(column) = self.weight.map(|weight| &arrays[weight.index()]) {
                let stored: &[f64] = column.as_slice().unwrap_or_default();
                for (weight, &place) in weights.iter_mut().zip(places) {
                    *weight = stored[place as usize - column.first];
                }
            }
            for addition in &self.additions {
                let load = (places.len(), &mut scratch.protected);
                addition.with_adder(arrays, load, |adder, _| adder.add(&targets[..places.len()], &weights));
            }
        }
    }
}

/// What an addition reads of the synapses.
#[derive(Clone, Copy)]
pub(crate) struct Synapses<'a, I> {
    pub targets: &'a [I],
    /// Empty if it has no weight. Otherwise those from the place `first` on.
    pub weights: &'a [f64],
    pub first: usize,
}

impl<I: TargetIndex> Synapses<'_, I> {
    #[inline(always)]
    fn prefetch(self, places: Range<usize>) {
        if !self.weights.is_empty() {
            prefetch(self.weights, places.start - self.first..places.end - self.first);
        }
        prefetch(self.targets, places);
    }

    #[inline]
    fn add(self, places: Range<usize>, adder: &mut Adder<'_>) {
        let weights = if self.weights.is_empty() { &[] } else { &self.weights[places.start - self.first..] };
        adder.add(&self.targets[places], weights);
    }

    /// Lets some long runs act piece by piece.
    #[inline]
    pub fn add_long(self, runs: &[Range<usize>], adder: &mut Adder<'_>) {
        let mut lookahead = Lookahead::new(runs);
        for run in runs {
            for piece in pieces(run.clone(), PIECE) {
                lookahead.advance(piece.len(), |places| self.prefetch(places));
                self.add(piece, adder);
            }
        }
    }

    /// Runs are copied in bursts of `N`, so that most need no branch on their length. The next overwrites the surplus.
    fn add_short<const N: usize>(
        self,
        runs: &[Range<usize>],
        adder: &mut Adder<'_>,
        targets: &mut Vec<I>,
        weights: &mut Vec<f64>,
    ) {
        let room = JOINED + LONG_RUN + 2 * N;
        targets.resize(targets.len().max(room), I::default());
        weights.resize(weights.len().max(room), 0.0);
        // A burst must not read past the end of a column.
        let end = if self.weights.is_empty() { self.targets.len() } else { self.first + self.weights.len() };
        let mut len = 0;
        runs.iter().take(RUNS_AHEAD).for_each(|run| self.prefetch(run.clone()));
        for (number, run) in runs.iter().enumerate() {
            if let Some(later) = runs.get(number + RUNS_AHEAD) {
                self.prefetch(later.clone());
            }
            let is_joined = run.len() <= LONG_RUN && run.end + N <= end;
            if len > JOINED || !is_joined {
                adder.add(&targets[..std::mem::take(&mut len)], weights);
            }
            if !is_joined {
                self.add(run.clone(), adder);
                continue;
            }
            let mut done = 0;
            while done < run.len() {
                let (from, to) = (run.start + done, len + done);
                targets[to..to + N].copy_from_slice(&self.targets[from..from + N]);
                if !self.weights.is_empty() {
                    weights[to..to + N].copy_from_slice(&self.weights[from - self.first..][..N]);
                }
                done += N;
            }
            len += run.len();
        }
        adder.add(&targets[..len], weights);
    }
}
