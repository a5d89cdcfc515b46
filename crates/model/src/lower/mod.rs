//! The second stage: from a checked model to kernels, and the tasks that run them.
//!
//! Each piece of code becomes a task of its own, in the plainest way. Joining them is left to the optimiser.

mod connect;
mod connect_range;
mod emitter;
mod generator;
mod group;
mod monitor;
mod part;
mod rule;
mod sequential_draws;
mod statements;
mod synapses;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_plan::{Action, Connect, HostTask, KernelId, MonitorKind, PartId};

pub(crate) use emitter::Lowered;
use emitter::{Emitter, Stage};
pub(crate) use sequential_draws::make_draws_sequential;
pub(crate) use statements::statements;

use crate::check::Model;
use crate::symbols::Context;

/// Completes the plan in the context. It is `None` exactly if an error has been reported.
pub(crate) fn model(cx: &mut Context, model: &Model) -> Option<Lowered> {
    let mut out = Emitter::new(cx);
    // Through a link, a group's `init` can reach a later group.
    out.cx.plan.setup.extend(model.groups.iter().map(|group| Action::Create(group.part.id)));
    for group in &model.groups {
        group::lower(&mut out, group);
    }
    for synapses in &model.synapses {
        synapses::lower(&mut out, synapses)?;
    }
    for block in &model.run_regularly {
        let purpose = format!("run_regularly[{}]", block.name);
        let actions = statements::run_block(&mut out, block.subject, block.timing.clock, &purpose, &block.block);
        out.schedule(block.name.clone(), block.timing, Stage::RunRegularly, actions);
    }
    for input in &model.poisson_inputs {
        statements::poisson_input(&mut out, input);
    }
    for monitor in &model.monitors {
        let stage = match monitor.kind {
            MonitorKind::State { .. } => Stage::StateMonitor,
            MonitorKind::Event { .. } => Stage::EventMonitor,
            MonitorKind::Rate { .. } => Stage::RateMonitor,
        };
        monitor::lower(&mut out, monitor, stage);
    }
    for task in &model.host_tasks {
        let id = out.cx.plan.host_tasks.push(HostTask { name: task.name.clone() });
        out.schedule(task.name.clone(), task.timing, Stage::Host, [Action::Host(id)]);
    }
    let lowered = out.finish();
    refuse_early_links(cx);
    (!cx.has_errors()).then_some(lowered)
}

/// Reports each part whose set-up reaches, through a link, synapses that are not made by then.
fn refuse_early_links(cx: &mut Context) {
    let plan = &cx.plan;
    let mut uses: Vec<(PartId, KernelId, bool)> = Vec::new();
    for &action in &plan.setup {
        match action {
            Action::Run { kernel, part, .. } => uses.push((part, kernel, true)),
            Action::Create(part) => {
                for rule in plan.synapses(part).iter().flat_map(|synapses| &synapses.rules) {
                    if let Connect::Rule(rule) = rule {
                        uses.extend(rule.kernels().map(|kernel| (part, kernel, false)));
                    }
                }
            }
            _ => {}
        }
    }
    for (part, kernel, is_made) in uses {
        let mut columns = plan.kernels[kernel].arrays.iter().map(|used| plan.column(used.decl.id));
        let early = columns.find(|column| {
            let is_own_variable = column.part == part && column.role == saltate_plan::Role::Variable;
            plan.synapses(column.part).is_some() && (column.part > part || is_own_variable && !is_made)
        });
        if let Some(column) = early {
            let (name, owner) = (cx.name_of(part), cx.name_of(column.part));
            let message = format!("the set-up of `{name}` needs `{}` of `{owner}`, which is made later", column.name);
            cx.diagnostics.push(Diagnostic::error(Kind::Model, message).at(cx.spaces[part].location.clone()));
        }
    }
}
