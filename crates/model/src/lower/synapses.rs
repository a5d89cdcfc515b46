//! The tasks of a set of synapses: its sums, its update and its pathways.

use saltate_ir::Usage;
use saltate_plan::{Action, Connect, Over, PartId, PartKind, Side};

use super::emitter::{Emitter, Stage};
use super::statements::{run_block, statements};
use super::{connect, part};
use crate::check::{Pathway, Synapses, Timing};
use crate::frame::Frame;
use crate::symbols::{Place, Role, VariableId};

pub(super) fn lower(out: &mut Emitter<'_>, synapses: &Synapses) -> Option<()> {
    let (id, space) = (synapses.part.id, &out.cx.spaces[synapses.part.id]);
    let (source, target, clock) = (space.end(Side::Pre)?, space.end(Side::Post)?, space.clock);
    let rules = synapses.rules.iter().enumerate().map(|(number, rule)| connect::lower(out, id, number, rule));
    let rules: Vec<Connect> = rules.collect::<Option<_>>()?;
    let is_sorted_by_source = match &rules[..] {
        [Connect::Pairs(pairs)] => pairs.is_sorted_by_key(|pair| pair.0),
        [Connect::Rule(rule)] => rule.outer == Side::Pre,
        _ => false,
    };
    out.cx.plan.setup.push(Action::Create(id));
    for (name, block) in &synapses.delays {
        let actions = run_block(out, id.into(), clock, name, block);
        out.cx.plan.setup.extend(actions);
    }
    let (first_source, first_target) = (source.start(), target.start());
    let ends = saltate_plan::Synapses { source: source.part, target: target.part, first_source, first_target, rules };
    part::lower(out, &synapses.part, PartKind::Synapses(ends));

    for &(variable, timing) in &synapses.sums {
        sum(out, id, variable, timing);
    }
    if let Some(system) = &synapses.part.system {
        let kernel = out.kernel(id, clock, "update", out.dense(id), |frame| {
            let dt = frame.builder().constant(synapses.part.info.dt);
            system.advance(frame, dt);
        });
        let update = kernel.map(|kernel| Action::Run { kernel, part: id, over: Over::All });
        out.schedule(out.task_name(id, "update"), synapses.part.update_timing, Stage::Update, update);
    }
    for it in &synapses.pathways {
        pathway(out, synapses, it, is_sorted_by_source);
    }
    Some(())
}

fn sum(out: &mut Emitter<'_>, part: PartId, id: VariableId, timing: Timing) -> Option<()> {
    let Role::Summed(total, side) = out.cx.variables[id].role else { return None };
    let clear =
        Action::Clear { column: out.cx.variables[total].stored?.array, span: out.cx.spaces[part].end(side)?.span };
    let name = out.cx.variables[id].name.clone();
    let kernel = out.kernel(part, timing.clock, &format!("sum_{name}"), out.dense(part), |frame| {
        let variable = frame.variable(id);
        let Some(term) = &variable.value else { return };
        let (term, sum) = (frame.evaluate(term), frame.read(total, side.into()));
        let ty = frame.builder().ty(sum);
        let term = frame.builder().cast(term, ty);
        let sum = frame.builder().add(sum, term);
        frame.write(total, side.into(), sum, &variable.text);
    })?;
    out.schedule(
        out.task_name(part, &name),
        timing,
        Stage::Sum,
        [clear, Action::Run { kernel, part, over: Over::All }],
    );
    Some(())
}

fn pathway(out: &mut Emitter<'_>, synapses: &Synapses, pathway: &Pathway, is_sorted_by_source: bool) {
    let (part, Pathway { name, side, timing, .. }) = (synapses.part.id, pathway);
    let delay = pathway.delay.map(|id| &out.cx.variables[id]);
    // With one delay for all, the synapses that are due are whole rows.
    let in_ranges = *side == Side::Pre && is_sorted_by_source && delay.is_none_or(|delay| delay.shared);
    let id = out.cx.plan.pathways.push(saltate_plan::Pathway {
        name: name.clone(),
        synapses: part,
        side: *side,
        event: pathway.event,
        dt: out.cx.plan.clocks[timing.clock].dt(),
        delay: delay.and_then(|delay| Some(delay.stored?.array)),
        order: pathway.order,
    });
    out.lowered.delays.push(pathway.delay_location.clone());
    if pathway.block.assignments.is_empty() {
        return;
    }
    let usage = Usage { ranges: in_ranges, lists: !in_ranges, ..out.dense(part) };
    let purpose =
        if matches!(name.as_str(), "pre" | "post") { format!("on_{name}") } else { format!("pathway[{name}]") };
    let kernel = out.kernel(part, timing.clock, &purpose, usage, |frame| on_arrival(frame, synapses, pathway));
    let stage = if *side == Side::Pre { Stage::PrePathway } else { Stage::PostPathway };
    let deliver = kernel.map(|kernel| Action::Deliver { kernel, pathway: id });
    out.schedule(out.task_name(part, name), *timing, stage, deliver);
}

/// Brings the event-driven variables up to now, and runs the statements.
fn on_arrival(frame: &mut Frame<'_>, synapses: &Synapses, pathway: &Pathway) {
    let time = frame.bindings.time;
    if let (Some(system), Some(lastupdate)) = (&synapses.event_driven, synapses.lastupdate) {
        let then = frame.read(lastupdate, Place::Own);
        let elapsed = frame.builder().subtract(time, then);
        system.advance(frame, elapsed);
    }
    statements(frame, &pathway.block);
    if let Some(lastupdate) = synapses.lastupdate {
        frame.write(lastupdate, Place::Own, time, "lastupdate = t");
    }
}
