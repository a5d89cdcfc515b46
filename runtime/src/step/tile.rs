//! One block of a [free](crate::step::tiling) group, through some steps.

use std::ops::Range;

use saltate_ir::{Array, Elements};
use saltate_plan::{Action, Given, KernelId, Over};

use crate::Error;
use crate::memory::allocation::Allocator;
use crate::monitor::Recorder;
use crate::runner::{CallScratch, Runner};

/// The actions of a free group, around the last that covers all of it.
#[derive(Clone, Debug)]
pub(crate) struct Cycle {
    before: Vec<Action>,
    update: KernelId,
    /// What the spikes of `update` set off.
    after: Vec<KernelId>,
}

impl Cycle {
    /// `None` unless the actions end in one that covers all elements and those that are for its spikes.
    pub fn new(actions: &[Action]) -> Option<Self> {
        let is_for_spikes = |action: &Action| matches!(action, Action::Run { over: Over::Spiked, .. });
        let (before, [update, after @ ..]) = actions.split_at(actions.iter().rposition(|it| !is_for_spikes(it))?)
        else {
            return None;
        };
        let (Action::Fire { kernel, .. } | Action::Run { kernel, over: Over::All, .. }) = *update else { return None };
        let after = after.iter().filter_map(|action| action.kernel()).collect();
        let fits =
            before.iter().all(|action| is_recording(action) || matches!(action, Action::Run { over: Over::All, .. }));
        fits.then(|| Self { before: before.to_vec(), update: kernel, after })
    }
}

fn is_recording(action: &Action) -> bool {
    matches!(action, Action::Record(_) | Action::Run { over: Over::Recorded, .. })
}

/// What a block has left in the steps in hand.
#[derive(Clone, Debug, Default)]
pub(crate) struct Log {
    /// Each spike's step, counted from the first in hand, and its element.
    pub spikes: Vec<(u32, u32)>,
    /// For each trace, rows of the block's recorded elements.
    pub samples: Vec<Given>,
}

/// Some elements, with all that their steps work on.
pub(crate) struct Block<'a, 'data> {
    pub elements: Range<usize>,
    pub steps: Range<u64>,
    pub cycle: &'a Cycle,
    pub runner: Runner<'a>,
    pub allocator: Allocator,
    pub arrays: &'a mut [Array<'data>],
    pub call_scratch: &'a mut CallScratch,
    /// Empty between steps.
    pub fired: &'a mut Vec<u32>,
    pub log: &'a mut Log,
}

impl Block<'_, '_> {
    pub fn advance(&mut self, recorder: Option<&Recorder>) -> Result<(), Error> {
        let recorded = recorder.map(|recorder| (recorder, recorder.elements_in(self.elements.clone())));
        let recorded = recorded.filter(|(_, elements)| !elements.is_empty());
        let (mut step, only_records) = (self.steps.start, self.cycle.before.iter().all(is_recording));
        while step < self.steps.end {
            self.prepare(step, recorded.as_ref().filter(|(recorder, _)| recorder.is_due(step)))?;
            // Until the next row or spike, the update is all that happens.
            let next_row = recorded.as_ref().map_or(u64::MAX, |(recorder, _)| recorder.next_due(step + 1));
            let steps = step..if only_records { next_row.min(self.steps.end) } else { step + 1 };
            let (update, elements) = (self.cycle.update, self.elements.clone());
            step = self.runner.select_first(update, self.arrays, elements, steps, self.call_scratch, self.fired)?;
            self.take_spikes(step)?;
            step += 1;
        }
        Ok(())
    }

    /// Does what comes before the update.
    fn prepare(&mut self, step: u64, recorded: Option<&(&Recorder, Elements<'_>)>) -> Result<(), Error> {
        for action in &self.cycle.before {
            match (*action, recorded) {
                (Action::Run { kernel, over: Over::All, .. }, _) => {
                    self.runner.run(
                        kernel,
                        self.arrays,
                        Elements::Range(self.elements.clone()),
                        step,
                        self.call_scratch,
                    )?;
                }
                (Action::Run { kernel, .. }, Some((_, elements))) => {
                    self.runner.run(kernel, self.arrays, elements.clone(), step, self.call_scratch)?;
                }
                (_, Some((recorder, elements))) => recorder.sample(&mut self.log.samples, self.arrays, elements),
                (_, None) => {}
            }
        }
        Ok(())
    }

    fn take_spikes(&mut self, step: u64) -> Result<(), Error> {
        if !self.fired.is_empty() {
            for &kernel in &self.cycle.after {
                self.runner.run(kernel, self.arrays, Elements::List(self.fired), step, self.call_scratch)?;
            }
            self.allocator.reserve(&mut self.log.spikes, self.fired.len())?;
            self.log.spikes.extend(self.fired.drain(..).map(|element| ((step - self.steps.start) as u32, element)));
        }
        Ok(())
    }
}
