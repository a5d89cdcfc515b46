//! The tasks of a group: its update, its events, and what those that fired do.

use saltate_check::fractional_timestep;
use saltate_ir::{Binary, Comparison, Type, Unary, Value};
use saltate_plan::{Action, Over, PartId, PartKind};

use super::emitter::{Emitter, Stage};
use super::statements::statements;
use super::{monitor, part};
use crate::check::{Event, Group, Refractory, Timing, Trigger};
use crate::frame::Frame;
use crate::symbols::{Expr, Place};

pub(super) fn lower(out: &mut Emitter<'_>, group: &Group) {
    let id = group.part.id;
    part::lower(out, &group.part, PartKind::Group { size: out.cx.spaces[id].size.unwrap_or(0) });
    update_and_threshold(out, group);
    if let Some(spike) = &group.spike {
        let start = group.refractory.as_ref().and_then(|refractory| {
            out.kernel(id, spike.timing.clock, "spike", out.sparse(id), |frame| begin_refractoriness(frame, refractory))
        });
        let start = start.map(|kernel| Action::Run { kernel, part: id, over: Over::Fired(spike.id) });
        out.schedule(out.task_name(id, "threshold"), spike.timing, Stage::Threshold, start);
        if let Some(log) = &group.spike_monitor {
            monitor::lower(out, log, Stage::Threshold);
        }
        run_on_event(out, id, spike, ("reset", "reset"), Stage::Reset);
    }
    for event in &group.custom_events {
        let name = out.cx.plan.events[event.id].name.clone();
        let mut fire = None;
        if let Trigger::Condition(condition) = &event.trigger {
            let purpose = format!("event[{name}]");
            let test = |frame: &mut Frame<'_>| select_elements(frame, &name, condition, None);
            let kernel = out.kernel(id, event.timing.clock, &purpose, out.dense(id), test);
            fire = kernel.map(|kernel| Action::Fire { kernel, event: event.id });
        }
        schedule_firing(out, out.task_name(id, &name), event, Stage::CustomEvent, fire);
        run_on_event(out, id, event, (&format!("on_{name}"), &format!("on[{name}]")), Stage::RunOnEvent);
    }
}

/// These are two tasks, so that others can go between them, but they draw from one stream of random numbers.
fn update_and_threshold(out: &mut Emitter<'_>, group: &Group) -> Option<()> {
    if out.is_too_large() {
        return None;
    }
    let (id, usage) = (group.part.id, out.dense(group.part.id));
    let mut frame = Frame::new(out.cx, id, "update");
    let dt = frame.builder().constant(group.part.info.dt);
    if let Some(refractory) = &group.refractory {
        renew_refractoriness(&mut frame, refractory, dt);
    }
    if let Some(system) = &group.part.system {
        system.advance(&mut frame, dt);
    }
    let (update, mut frame) = frame.split(group.spike.as_ref().map_or(group.part.update_timing, |it| it.timing).clock);
    if let Some(Event { trigger: Trigger::Condition(threshold), .. }) = &group.spike {
        select_elements(&mut frame, "threshold", threshold, group.refractory.as_ref());
    }
    let finished = frame.finish(usage);
    let mut threshold = out.accept(finished)?;
    let update = update.finish(&threshold.name, usage);
    threshold.name = out.task_name(id, "threshold");

    let update = out.add_kernel(update).map(|kernel| Action::Run { kernel, part: id, over: Over::All });
    out.schedule(out.task_name(id, "update"), group.part.update_timing, Stage::Update, update);
    let spike = group.spike.as_ref()?;
    let fire = match spike.trigger {
        Trigger::Condition(_) => out.add_kernel(threshold).map(|kernel| Action::Fire { kernel, event: spike.id }),
        Trigger::Given => Some(Action::FireGiven(spike.id)),
        Trigger::Host => None,
    };
    schedule_firing(out, out.task_name(id, "threshold"), spike, Stage::Threshold, fire);
    Some(())
}

fn schedule_firing(out: &mut Emitter<'_>, name: String, event: &Event, stage: Stage, fire: Option<Action>) {
    if event.is_silenced {
        // A resumed run may bring a list of those that fired, which would otherwise act again in every step.
        out.schedule(name.clone(), Timing { active: true, ..event.timing }, stage, [Action::FireGiven(event.id)]);
    }
    out.schedule(name, event.timing, stage, fire);
}

fn run_on_event(out: &mut Emitter<'_>, part: PartId, event: &Event, (task, purpose): (&str, &str), stage: Stage) {
    let Some((block, timing)) = &event.statements else { return };
    let kernel = out.kernel(part, timing.clock, purpose, out.sparse(part), |frame| statements(frame, block));
    let action = kernel.map(|kernel| Action::Run { kernel, part, over: Over::Fired(event.id) });
    out.schedule(out.task_name(part, task), *timing, stage, action);
}

/// Makes a kernel select the elements for which the condition of `key` holds, and that are not refractory.
fn select_elements(frame: &mut Frame<'_>, key: &str, condition: &Expr, refractory: Option<&Refractory>) {
    let may_fire = refractory.map(|refractory| frame.read(refractory.not_refractory, Place::Own));
    let holds = frame.evaluate(condition);
    let builder = frame.builder();
    let fires = may_fire.map_or(holds, |may_fire| builder.binary(Binary::And, holds, may_fire));
    builder.note(fires, Some("spikes"), &format!("{key}: {}", condition.fragment().on_one_line()));
    builder.select_elements(fires);
}

/// Sets `not_refractory` for this step.
fn renew_refractoriness(frame: &mut Frame<'_>, refractory: &Refractory, dt: Value) {
    let lasts = frame.evaluate(&refractory.lasts);
    let is_over = if refractory.lasts.shape().ty == Type::Boolean {
        let (was_over, fails) =
            (frame.read(refractory.not_refractory, Place::Own), frame.builder().unary(Unary::Not, lasts));
        frame.builder().binary(Binary::Or, was_over, fails)
    } else {
        // `timestep(t - lastspike, dt) >= timestep(lasts, dt)`, solved for the step. The other side then changes
        // only on a spike, so it is hoisted, and a step is left with one comparison.
        let (lastspike, step) = (frame.read(refractory.lastspike, Place::Own), frame.bindings.step);
        let builder = frame.builder();
        let (lasts, before) = (builder.cast(lasts, Type::Float), builder.negate(lastspike));
        let [length, minus_start] = [lasts, before].map(|time| {
            let steps = fractional_timestep(builder, time, dt);
            builder.unary(Unary::Floor, steps)
        });
        let end = builder.subtract(length, minus_start);
        let step = builder.cast(step, Type::Float);
        builder.compare(Comparison::LessOrEqual, end, step)
    };
    let text = format!("refractory: {}", refractory.lasts.fragment().on_one_line());
    frame.builder().note(is_over, Some("not_refractory"), &text);
    frame.write(refractory.not_refractory, Place::Own, is_over, "");
}

fn begin_refractoriness(frame: &mut Frame<'_>, refractory: &Refractory) {
    let (time, no) = (frame.bindings.time, frame.builder().constant(false));
    frame.write(refractory.lastspike, Place::Own, time, "lastspike = t");
    frame.write(refractory.not_refractory, Place::Own, no, "not_refractory = False");
}
