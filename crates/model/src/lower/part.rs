//! The tasks that groups and synapses both have.

use saltate_plan::PartKind;

use super::emitter::{Emitter, Stage};
use super::monitor;
use super::statements::run_block;
use crate::check::{Assignment, Block, Part, When};
use crate::symbols::{Place, VariableId};

/// Adds a part to the plan, with its `init` and the tasks at the start of its step.
pub(super) fn lower(out: &mut Emitter<'_>, part: &Part, kind: PartKind) {
    let (id, space) = (part.id, &out.cx.spaces[part.id]);
    let (name, clock) = (space.name.clone(), space.clock);
    out.cx.plan.parts.push(saltate_plan::Part { name, description: part.description.clone(), kind });
    out.lowered.parts.push(part.info.clone());
    out.lowered.kept.extend(&part.kept);

    let init = run_block(out, id.into(), clock, "init", &part.init);
    out.cx.plan.setup.extend(init);

    let freeze = |&target: &VariableId| {
        let variable = &out.cx.variables[target];
        Some(Assignment { target, place: Place::Own, value: variable.value.clone()?, text: variable.text.clone() })
    };
    let assignments = part.equations.frozen.iter().filter_map(freeze).collect();
    let frozen = Block { when: When::Regularly, assignments, temporaries: Default::default() };
    let (every_step, every_step_timing) = &part.every_step;
    for (task, block, timing, stage) in [
        ("constant_over_dt", &frozen, part.frozen_timing, Stage::ConstantOverDt),
        ("every_step", every_step, *every_step_timing, Stage::EveryStep),
    ] {
        let actions = run_block(out, id.into(), timing.clock, task, block);
        out.schedule(out.task_name(id, task), timing, stage, actions);
    }
    if let Some(monitor) = &part.monitor {
        monitor::lower(out, monitor, Stage::StateMonitor);
    }
}
