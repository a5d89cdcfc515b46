//! The plan's [effects](Plan::effects), asked for once and indexed, so that no later pass scans the whole plan.

use std::collections::BTreeSet;

use saltate_ir::ArrayId;
use saltate_plan::{Action, Effects, KernelId, MonitorId, PartId, PathwayId, Plan, Role, SecondaryMap};

/// What the runtime's passes ask of a plan.
#[derive(Debug)]
pub(crate) struct Analysis {
    /// The effects of each task of the step.
    pub step: Vec<Effects>,
    /// The effects of each action that fills a cache.
    pub refresh: Vec<Effects>,
    /// For each part, its columns that take memory.
    pub columns: SecondaryMap<PartId, Vec<ArrayId>>,
    /// For each set of synapses, its pathways.
    pub pathways: SecondaryMap<PartId, Vec<PathwayId>>,
    /// For each pathway, the position in the step of the task that delivers it, and its kernel.
    pub deliveries: SecondaryMap<PathwayId, Option<(usize, KernelId)>>,
    /// The monitors that a task appends to.
    pub active_monitors: BTreeSet<MonitorId>,
    /// For each column, whether a task writes it.
    is_written: Vec<bool>,
}

impl Analysis {
    pub fn new(plan: &Plan) -> Self {
        let mut analysis = Self {
            step: plan.step.iter().map(|task| plan.effects(task.action)).collect(),
            refresh: plan.refresh.iter().map(|&action| plan.effects(action)).collect(),
            columns: SecondaryMap::new(),
            pathways: SecondaryMap::new(),
            deliveries: SecondaryMap::new(),
            active_monitors: BTreeSet::new(),
            is_written: vec![false; plan.columns.len()],
        };
        for (id, column) in plan.columns().filter(|(_, column)| column.role != Role::Unused) {
            analysis.columns[column.part].push(id);
        }
        for (id, pathway) in &plan.pathways {
            analysis.pathways[pathway.synapses].push(id);
        }
        for (position, task) in plan.step.iter().enumerate() {
            match task.action {
                Action::Deliver { kernel, pathway } => analysis.deliveries[pathway] = Some((position, kernel)),
                Action::Record(monitor) => _ = analysis.active_monitors.insert(monitor),
                _ => {}
            }
            for (column, effect) in analysis.step[position].columns() {
                analysis.is_written[column.index()] |= effect.written;
            }
        }
        analysis
    }

    /// Whether a task of the step writes a column. If none does, only the host can change it.
    pub fn is_written(&self, column: ArrayId) -> bool {
        self.is_written[column.index()]
    }

    /// Every action that runs after the set-up, with its effects.
    pub fn actions<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = (Action, &'a Effects)> {
        let step = plan.step.iter().map(|task| task.action).zip(&self.step);
        step.chain(plan.refresh.iter().copied().zip(&self.refresh))
    }
}
