//! Renewing what was computed from columns that the host has written since.

use std::sync::Arc;

use saltate_ir::ArrayId;
use saltate_plan::{Effects, Plan};

use crate::kernels::{CallScratch, Runner};
use crate::memory::column::table;
use crate::step::serial::{Queues, World};
use crate::synapses::ellpack::Ellpack;
use crate::synapses::sum::Sum;
use crate::{Error, Simulation};

/// A sum whose copy a host task has outdated is copied again only after so many steps without such a write.
const MIN_QUIET_STEPS: u64 = 64;

/// What is out of date.
#[derive(Clone, Debug)]
pub(super) struct Caches {
    /// For each column, whether it was written since the last refresh, and whether any was.
    is_dirty: Vec<bool>,
    is_any_dirty: bool,
    /// For each action of the plan's refresh, whether it must run.
    is_due: Vec<bool>,
    sums: Arc<[Sum]>,
    /// The sums that wait to be copied, each with the step at which it was outdated.
    outdated_sums: Vec<(usize, u64)>,
}

impl Caches {
    /// Everything is out of date at first.
    pub fn new(plan: &Plan, sums: Vec<Sum>) -> Self {
        Self {
            is_dirty: vec![false; plan.columns.len()],
            is_any_dirty: true,
            is_due: vec![true; plan.refresh.len()],
            outdated_sums: (0..sums.len()).map(|sum| (sum, 0)).collect(),
            sums: sums.into(),
        }
    }

    pub fn note_write(&mut self, column: ArrayId) {
        self.is_dirty[column.index()] = true;
        self.is_any_dirty = true;
    }

    pub fn has_outdated_sums(&self) -> bool {
        !self.outdated_sums.is_empty()
    }

    /// Finds the actions that use a dirty column. What they write is dirty too, so all the writers of a cache run.
    fn spread(&mut self, refresh: &[Effects]) {
        let mut has_spread = true;
        while std::mem::take(&mut has_spread) {
            for (is_due, effects) in self.is_due.iter_mut().zip(refresh).filter(|(is_due, _)| !**is_due) {
                if effects.columns().any(|(column, _)| self.is_dirty[column.index()]) {
                    (*is_due, has_spread) = (true, true);
                    effects.columns().for_each(|(column, effect)| self.is_dirty[column.index()] |= effect.written);
                }
            }
        }
    }
}

impl Simulation {
    /// Fills the caches that read a column that was written since. [`advance_until`](Self::advance_until) does so too.
    pub fn refresh(&mut self) -> Result<(), Error> {
        if self.caches.is_any_dirty {
            self.caches.spread(&self.analysis.refresh);
            self.run_due_refreshes()?;
            self.outdate_copies();
            self.caches.is_dirty.fill(false);
            self.caches.is_any_dirty = false;
        }
        if self.caches.has_outdated_sums() {
            self.copy_sums();
        }
        Ok(())
    }

    fn run_due_refreshes(&mut self) -> Result<(), Error> {
        if !self.caches.is_due.contains(&true) {
            return Ok(());
        }
        let (runner, arrays) = (Runner { code: &*self.code, seed: self.seed }, &mut table(&mut self.columns));
        let mut world = World { plan: &self.plan, runner, arrays, state: &mut self.state };
        let (scratch, queues) = (&mut CallScratch::default(), &mut Queues::new());
        for (&action, _) in self.plan.refresh.iter().zip(&self.caches.is_due).filter(|(_, is_due)| **is_due) {
            world.act(action, 0, scratch, queues)?;
        }
        self.caches.is_due.fill(false);
        Ok(())
    }

    /// Drops the copies of dirty columns: the weights in ring buffers, and the synapses of sums.
    fn outdate_copies(&mut self) {
        let step = self.step();
        let Caches { is_dirty, sums, outdated_sums, .. } = &mut self.caches;
        for pathway in self.state.pathways.values_mut() {
            let weight = pathway.handler.as_ref().and_then(|handler| handler.scatter.as_ref()?.weight);
            pathway.version += u64::from(weight.is_some_and(|weight| is_dirty[weight.index()]));
        }
        for (position, sum) in sums.iter().enumerate() {
            if sum.copied_columns().any(|column| is_dirty[column.index()]) {
                self.state.sums[sum.kernel] = None;
                self.scheduler.forget_divisions();
                outdated_sums.retain(|&(other, _)| other != position);
                outdated_sums.push((position, step));
            }
        }
    }

    fn copy_sums(&mut self) {
        let (step, is_inside_step) = (self.step(), self.is_inside_step());
        let is_ready = |&mut (_, since): &mut (usize, u64)| !is_inside_step || step.abs_diff(since) >= MIN_QUIET_STEPS;
        for (position, _) in self.caches.outdated_sums.extract_if(.., is_ready) {
            let sum = &self.caches.sums[position];
            // Without the memory for a copy, the plan's own kernel runs.
            self.state.sums[sum.kernel] = Ellpack::new(sum, &self.columns).unwrap_or_default().map(Arc::new);
            self.scheduler.forget_divisions();
        }
    }
}
