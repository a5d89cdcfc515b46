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

/// The same for a delay group of a scatter-add. Dealing out a group costs as much as adding to four targets, and
/// cutting it in two does not halve that. So each thread deals out whole rows where the groups are short.
const MIN_BLOCK_GROUP: f64 = 4.0;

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
            sets.extend(
                self.plan.parts.keys().filter(|&part| is_movable[part] && self.gains_from_blocks(part, threads)),
            );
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
    fn gains_from_blocks(&self, part: PartId, threads: &Threads) -> bool {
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
        // The sets of tests are small, and must still fall on both sides.
        let shortest = if threads.force_parallel { 2.0 } else { 2.0 * MIN_BLOCK_GROUP };
        match self.mean_dealt_group(part) {
            Some(len) => len >= shortest,
            None => !self.state.connectivity[part].is_ascending || pathways().any(|id| self.delay_count(id) > 1.0),
        }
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

    /// About the length of a delay group, if the only pathway of a set is a scatter-add with mixed delays.
    fn mean_dealt_group(&self, part: PartId) -> Option<f64> {
        let mut pathways = self.pathways(part, Side::Pre).chain(self.pathways(part, Side::Post));
        let id = pathways.next().filter(|&id| self.state.pathways[id].may_deal() && pathways.next().is_none())?;
        let delays = self.delay_count(id);
        (delays > 1.0).then(|| self.mean_row(part) / delays)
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
        // Threads will not be used if each would deal out most of the synapses, and one is slower with blocks.
        let others = self.plan.parts.keys().filter(|part| sets.binary_search(part).is_err());
        let dealt = others.filter(|&part| self.mean_dealt_group(part).is_some()).map(|part| self.state.sizes[part]);
        if dealt.sum::<usize>() > total / 2 {
            return 1;
        }
        // The synapses that one block would need, for all its rows to repay their cost.
        let needed = sets.iter().map(|&part| {
            let by_groups = self.mean_dealt_group(part).map_or(f64::INFINITY, |len| len / MIN_BLOCK_GROUP);
            self.state.sizes[part] as f64 / by_groups.min(self.mean_row(part) / MIN_BLOCK_ROW).max(f64::MIN_POSITIVE)
        });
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
