//! Deciding how synapses are partitioned for threads.
//!
//! A thread can write the variables of the synapses that end in its window only if they are one stretch of memory. So
//! the targets are cut into blocks of about equal work, and the [layout](super::layout) of a set that needs it is
//! grouped by those blocks. This happens once, before the first step.

use saltate_plan::{Action, Over, PartId, PathwayId, Reach, SecondaryMap, Side};

use crate::kernels::cost;
use crate::synapses::layout::Layouts;
use crate::threads::pool::Threads;
use crate::threads::windows::{GRAIN, Windows};

/// Fewer synapses are not partitioned: their models gain little from threads.
const MIN_SYNAPSES: usize = 100_000;

/// The synapses that a cell should keep in each block, on average, for a row to repay its cost.
const MIN_BLOCK_ROW: f64 = 32.0;

/// The same for a delay group of a scatter-add. Dealing out a group costs as much as adding to two targets, however
/// short it is. With more than two blocks of shorter groups, a run that stays on one thread would lose too much.
const MIN_BLOCK_GROUP: f64 = 2.0;

/// The rates are not known yet, so work is estimated for so many spikes of a cell in a step: 20 Hz at 0.1 ms.
const SPIKES_PER_STEP: f64 = 0.002;

/// How many vector additions an operation on a synapse is worth, in a row and where each is a cache miss.
const IN_ROW_COST: f64 = 3.0;
const APART_COST: f64 = 12.0;

impl Layouts<'_> {
    /// Chooses the number of blocks and the windows of each part, and says which sets are to be partitioned.
    pub(super) fn plan_partition(
        &mut self,
        threads: &Threads,
        is_movable: &SecondaryMap<PartId, bool>,
    ) -> SecondaryMap<PartId, bool> {
        let total: usize = self.state.connectivity.values().map(|it| it.len()).sum();
        let mut sets = Vec::new();
        if threads.force_parallel || (threads.is_possible() && total >= MIN_SYNAPSES) {
            sets.extend(self.plan.parts.keys().filter(|&part| is_movable[part] && self.gains_from_blocks(part)));
        }
        let blocks = if sets.is_empty() { 1 } else { self.blocks_for(&sets, total, threads) };
        self.state.blocks = blocks;

        let work = if blocks > 1 { self.estimate_work() } else { SecondaryMap::new() };
        for part in self.plan.parts.keys() {
            let len = self.state.sizes[part];
            self.state.windows[part] =
                if work[part].is_empty() { Windows::even(len) } else { Windows::balanced(len, &work[part], blocks) };
            if let Some(synapses) = self.plan.synapses(part) {
                self.state.connectivity[part].set_target_windows(self.state.windows[synapses.target].clone());
            }
        }
        let mut is_partitioned = SecondaryMap::new();
        sets.into_iter().for_each(|part| is_partitioned[part] = blocks > 1);
        is_partitioned
    }

    /// Whether threads need a movable set partitioned: to write its variables, or to find their part of its rows.
    fn gains_from_blocks(&self, part: PartId) -> bool {
        let pathways = || self.pathways(part, Side::Pre).chain(self.pathways(part, Side::Post));
        let effects = |id: PathwayId| self.analysis.deliveries[id].map(|(task, _)| &self.analysis.step[task]);
        if !pathways().filter_map(effects).all(|it| it.writes_only_at(&[Reach::Own, Reach::Target]))
            || self.pathways(part, Side::Pre).next().is_none()
        {
            return false;
        }
        if pathways().filter_map(effects).any(|it| !it.writes_only_at(&[Reach::Target])) {
            return true;
        }
        !self.state.connectivity[part].is_ascending || pathways().any(|id| self.delay_count(id) > 1.0)
    }

    /// The number of ticks that the delays of a pathway span.
    fn delay_count(&self, id: PathwayId) -> f64 {
        let pathway = &self.plan.pathways[id];
        let (Some(delay), Some(dt)) = (pathway.delay, pathway.dt) else { return 1.0 };
        let column = self.columns[delay.index()].read();
        let delays: &[f64] = column.as_slice().unwrap_or_default();
        // A sample is enough for an estimate.
        let sample = || delays.iter().step_by(delays.len() / 4096 + 1).map(|delay| (delay / dt).round());
        (sample().fold(0.0, f64::max) - sample().fold(f64::INFINITY, f64::min)).max(0.0) + 1.0
    }

    /// The synapses of a source that has any, on average.
    fn mean_row(&self, part: PartId) -> f64 {
        let connectivity = &self.state.connectivity[part];
        let rows = match connectivity.source_rows().filter(|row| !row.is_empty()).count() {
            0 => connectivity.cells(Side::Pre),
            rows => rows,
        };
        connectivity.len() as f64 / rows.max(1) as f64
    }

    /// The most blocks in which the rows of a set, and its delay groups, are still long enough.
    fn most_blocks(&self, part: PartId) -> f64 {
        let (row, pathways) = (self.mean_row(part), self.pathways(part, Side::Pre));
        let dealt = pathways.filter(|&id| self.state.pathways[id].may_deal());
        let delays = dealt.map(|id| self.delay_count(id)).fold(1.0, f64::max);
        (row / MIN_BLOCK_ROW).min((row / delays / MIN_BLOCK_GROUP).max(2.0))
    }

    /// The one number of blocks for some sets, among `total` synapses. No more threads than that can share a step.
    fn blocks_for(&self, sets: &[PartId], total: usize, threads: &Threads) -> usize {
        if threads.force_parallel {
            return threads.count();
        }
        let synapses: usize = sets.iter().map(|&part| self.state.sizes[part]).sum();
        // A small set must not limit the threads of a large network.
        if synapses < MIN_SYNAPSES.max(total / 8) {
            return 1;
        }
        // The synapses that one block would need, for all its rows to repay their cost.
        let needed =
            sets.iter().map(|&part| self.state.sizes[part] as f64 / self.most_blocks(part).max(f64::MIN_POSITIVE));
        threads.count().min((synapses as f64 / needed.sum::<f64>()) as usize).max(1)
    }

    /// For each part that spikes are delivered to, the work of a step for each [`GRAIN`] of its elements.
    fn estimate_work(&self) -> SecondaryMap<PartId, Vec<f64>> {
        let (plan, mut each_element) = (self.plan, SecondaryMap::<PartId, f64>::new());
        for task in &plan.step {
            let (Some(kernel), Some(part)) = (task.action.kernel(), plan.subject(task.action)) else { continue };
            let share = match task.action {
                Action::Fire { .. } | Action::Run { over: Over::All, .. } => 1.0,
                Action::Deliver { pathway, .. } => match plan.pathways[pathway].side {
                    Side::Pre => SPIKES_PER_STEP * IN_ROW_COST,
                    Side::Post => SPIKES_PER_STEP * APART_COST,
                },
                _ => 0.0,
            };
            each_element[part] += share * cost(&plan.kernels[kernel]) as f64;
        }
        let mut work = SecondaryMap::<PartId, Vec<f64>>::new();
        for (part, synapses) in plan.parts.keys().filter_map(|part| Some((part, plan.synapses(part)?))) {
            let (connectivity, grains) = (&self.state.connectivity[part], &mut work[synapses.target]);
            grains.resize(connectivity.cells(Side::Post).div_ceil(GRAIN), each_element[synapses.target] * GRAIN as f64);
            // A sample is enough. Its stride is prime, so that it does not fall in step with rows of one length.
            let stride = if connectivity.len() >= MIN_SYNAPSES { 17 } else { 1 };
            for place in (0..connectivity.len()).step_by(stride) {
                grains[connectivity.target_at(place) as usize / GRAIN] += each_element[part] * stride as f64;
            }
        }
        work
    }
}
