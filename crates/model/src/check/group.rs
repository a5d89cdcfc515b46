//! Groups: their events, with the threshold as the first, and refractoriness.

use std::sync::Arc;

use saltate_check::{Scope, Shape, describe};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::Type;
use saltate_plan::{EntityRef, EventId, Extent, GivenSpikes, PartId, Start};
use saltate_syntax::{Text, is_name};
use saltate_units::Dimension;

use super::data;
use super::equations::Equations;
use super::expression::expression;
use super::monitor::{self, Monitor};
use super::part::{self, Part};
use super::statements::{Block, When, block};
use super::text::unknown;
use super::timing::{Slot, Timing, check_entries, entry, time_step_for, whole_steps};
use crate::spec;
use crate::symbols::{Changes, Context, Expr, Globals, Role, Variable, VariableId, nearly_whole};

/// `lastspike` before any spike, in seconds.
const LONG_AGO: f64 = -10_000.0;

/// Indices have 32 bits.
const MAX_SIZE: f64 = 4e9;

/// The event of the threshold, or of given spikes.
const SPIKE: &str = "spike";

/// The tasks that a group has and synapses have not.
const TASKS: [&str; 3] = ["threshold", "reset", "record_spikes"];

pub(crate) struct Group {
    pub part: Part,
    pub refractory: Option<Refractory>,
    pub spike: Option<Event>,
    /// What keeps the spikes.
    pub spike_monitor: Option<Monitor>,
    pub custom_events: Vec<Event>,
}

pub(crate) struct Refractory {
    /// A time, or a condition.
    pub lasts: Expr,
    pub lastspike: VariableId,
    pub not_refractory: VariableId,
}

pub(crate) struct Event {
    pub id: EventId,
    pub trigger: Trigger,
    pub timing: Timing,
    /// Whether the whole group is switched off, so that the list of those that fired must be emptied.
    pub is_silenced: bool,
    /// What the elements that fired do.
    pub statements: Option<(Block, Timing)>,
}

/// What fires an event.
pub(crate) enum Trigger {
    Condition(Expr),
    Given,
    Host,
}

/// Adds a group with its variables.
pub(super) fn declare(cx: &mut Context, spec: &spec::Group, globals: &Arc<Globals>) -> Equations {
    let mut space = part::namespace(cx, &spec.part, globals);
    space.size = size(cx, &spec.size, &space.constants);
    let id = part::open(cx, &spec.part.name, space);
    if spec.refractory.is_some() {
        for (name, shape, start, changes) in [
            ("lastspike", Shape::TIME, LONG_AGO.into(), Changes::OnEvent),
            ("not_refractory", Shape::BOOLEAN, true.into(), Changes::Often),
        ] {
            let variable = cx.add_built_in(id, name, shape, Extent::Each, Start::Fill(start));
            (cx.variables[variable].role, cx.variables[variable].changes) = (Role::Parameter, changes);
        }
    }
    part::declare_equations(cx, id, &spec.part)
}

fn size(cx: &mut Context, text: &Text, constants: &Globals) -> Option<usize> {
    let size = constants.quantity(text, Dimension::NONE, "`size`", &mut cx.diagnostics)?;
    let fault = if size > MAX_SIZE {
        Diagnostic::error(Kind::Limit, format!("a group can have {MAX_SIZE:e} elements at most, not {size:e}"))
    } else if let Some(whole @ 1.0..) = nearly_whole(size) {
        return Some(whole as usize);
    } else {
        Diagnostic::error(Kind::Model, format!("`size` must be a whole number from 1 on, not {size}"))
    };
    cx.fail(fault.at(text.location()))
}

pub(super) fn check(cx: &mut Context, id: PartId, spec: &spec::Group, equations: Equations) -> Group {
    let mut part = part::check(cx, id, &spec.part, equations);
    part.info.size = Some(spec.size.location());
    for (key, text) in [("threshold", &spec.threshold), ("reset", &spec.reset), ("refractory", &spec.refractory)] {
        part.describe(key, text.as_ref());
    }
    let refractory = spec.refractory.as_ref().and_then(|text| refractory(cx, id, text));
    let spike = spike(cx, &part, spec);
    let spike_monitor = spike.as_ref().filter(|_| spec.record_spikes).map(|spike| {
        let timing = spike.timing.with_entry(cx, id, &spec.part, "record_spikes");
        monitor::of_spikes(cx, id, spike.id, timing)
    });
    let mut custom_events = Vec::new();
    for (name, condition) in &spec.events {
        custom_events.extend(custom_event(cx, &mut part, spec, name, condition));
    }
    let events = || spec.events.iter().map(|(name, _)| name.as_str());
    for (name, _) in spec.run_on_event.iter().filter(|(name, _)| !events().any(|event| event == name.as_str())) {
        let error = unknown(name, "custom event", events());
        cx.report(if name.as_str() == SPIKE {
            error.with_help("the statements of a spike are `reset`")
        } else {
            error
        });
    }
    let on_events: Vec<String> = events().map(|event| format!("on_{event}")).collect();
    check_entries(cx, &spec.part, TASKS.into_iter().chain(events()).chain(on_events.iter().map(String::as_str)));
    Group { part, refractory, spike, spike_monitor, custom_events }
}

fn refractory(cx: &mut Context, part: PartId, text: &Text) -> Option<Refractory> {
    let lasts = expression(cx, part, text)?;
    if lasts.shape().ty != Type::Boolean && lasts.expect_dimension(Dimension::SECOND, "", None).is_err() {
        let error = Diagnostic::error(Kind::Unit, "`refractory` must be a time, or a condition")
            .with_label(lasts.location(), describe(lasts.shape().dimension))
            .with_help("write a time such as `5*ms`, or what holds while refractory, such as `v > -40*mV`");
        return cx.fail(error);
    }
    if lasts.constant().is_some_and(|time| time.to_f64() < 0.0) {
        let warning = Diagnostic::warning(Kind::Model, "a negative refractory time is the same as none");
        cx.report(warning.at(lasts.location()));
    }
    let variables = &cx.spaces[part].variables;
    Some(Refractory {
        lasts,
        lastspike: *variables.get("lastspike")?,
        not_refractory: *variables.get("not_refractory")?,
    })
}

/// An event without statements, which the task `task` fires. By default that runs in `slot`.
fn add_event(cx: &mut Context, part: PartId, spec: &spec::Part, name: &str, (task, slot): (&str, Slot)) -> Event {
    let timing = Timing::of_part(cx, part, spec, slot).with_entry(cx, part, spec, task);
    let is_silenced = !timing.active && entry(spec, task).is_none_or(|keys| keys.active.is_none());
    let given = is_silenced.then(|| GivenSpikes { spikes: Arc::default(), period: None });
    let id = cx.plan.events.push(saltate_plan::Event { name: name.to_owned(), part, given });
    Event { id, trigger: Trigger::Host, timing, is_silenced, statements: None }
}

fn add_statements(cx: &mut Context, event: &mut Event, spec: &spec::Part, code: &Text, (task, slot): (&str, Slot)) {
    let part = cx.plan.events[event.id].part;
    let default = Timing { clock: event.timing.clock, ..Timing::of_part(cx, part, spec, slot) };
    event.statements = Some((block(cx, part, Some(code), When::OnEvent), default.with_entry(cx, part, spec, task)));
}

fn spike(cx: &mut Context, part: &Part, spec: &spec::Group) -> Option<Event> {
    if let (None, Some(reset)) = (&spec.threshold, &spec.reset) {
        let error = Diagnostic::error(Kind::Model, "this reset can never run, as the group has no `threshold`");
        cx.report(error.at(reset.location()));
        block(cx, part.id, Some(reset), When::OnEvent);
    }
    if spec.threshold.is_none() && spec.spikes.is_none() {
        return None;
    }
    let mut event = add_event(cx, part.id, &spec.part, SPIKE, ("threshold", Slot::THRESHOLDS));
    if let Some(threshold) = &spec.threshold {
        event.trigger = trigger(cx, part, threshold, "a threshold");
        if let Some(reset) = &spec.reset {
            add_statements(cx, &mut event, &spec.part, reset, ("reset", Slot::RESETS));
        }
    }
    if let Some(spikes) = &spec.spikes {
        event.trigger = Trigger::Given;
        let given = given_spikes(cx, part.id, spec, spikes, event.timing);
        if !event.is_silenced {
            cx.plan.events[event.id].given = given;
        }
    }
    Some(event)
}

fn custom_event(cx: &mut Context, part: &mut Part, spec: &spec::Group, name: &Text, condition: &Text) -> Option<Event> {
    let word = name.as_str();
    let is_statements_of = |(other, _): &(Text, Text)| word.strip_prefix("on_") == Some(other.as_str());
    let why = match word {
        _ if !is_name(word) => Some("use letters, digits and `_`"),
        SPIKE => Some("the condition of a spike is `threshold`"),
        "constant_over_dt" | "every_step" | "record" | "update" => Some("a built-in task has that name"),
        _ if TASKS.contains(&word) || spec.events.iter().any(is_statements_of) => Some("another task has that name"),
        _ if spec.events.iter().filter(|(other, _)| other.as_str() == word).count() > 1 => Some("two have that name"),
        _ => None,
    };
    if let Some(why) = why {
        let message = format!("a custom event cannot be called `{}`", word.escape_debug());
        return cx.fail(Diagnostic::error(Kind::Name, message).at(name.location()).with_help(why));
    }
    let mut event = add_event(cx, part.id, &spec.part, word, (word, Slot::THRESHOLDS.after()));
    event.trigger = trigger(cx, part, condition, "what fires an event");
    part.describe(word, Some(condition));
    if let Some((_, code)) = spec.run_on_event.iter().find(|(event, _)| event.as_str() == word) {
        let task = format!("on_{word}");
        add_statements(cx, &mut event, &spec.part, code, (&task, Slot::RESETS.after()));
        part.describe(&task, Some(code));
    }
    Some(event)
}

/// A condition, or the word `host`. A condition that has an error counts as that word.
fn trigger(cx: &mut Context, part: &Part, text: &Text, subject: &str) -> Trigger {
    if text.as_str().trim() == "host" && cx.names(part.id).lookup("host").is_none() {
        return Trigger::Host;
    }
    let Some(condition) = expression(cx, part.id, text) else { return Trigger::Host };
    let Err(error) = condition.expect_boolean(subject) else { return Trigger::Condition(condition) };
    let mut variables = part.equations.variables.iter().map(|&id| &cx.variables[id]);
    let crossing = variables.find(|it| it.shape.is_some_and(|it| it.dimension == condition.shape().dimension));
    let crossing = crossing.filter(|_| condition.constant().is_some());
    cx.report(error.with_optional_help(crossing.map(|it| format!("write `{} > {}`", it.name, condition.fragment()))));
    Trigger::Host
}

fn given_spikes(
    cx: &mut Context,
    part: PartId,
    spec: &spec::Group,
    lists: &(spec::Data, spec::Data),
    timing: Timing,
) -> Option<GivenSpikes> {
    let keys = [("equations", &spec.part.equations), ("threshold", &spec.threshold), ("refractory", &spec.refractory)];
    for (key, text) in keys {
        if let Some(text) = text {
            let message = format!("a group with given `spikes` cannot have `{key}`");
            cx.report(Diagnostic::error(Kind::Model, message).at(text.location()));
        }
    }
    let constants = cx.spaces[part].constants.clone();
    constants.dt()?;
    let dt = time_step_for(cx, timing.clock, "a group with given `spikes`", &spec.part.name)?;
    let mut period = None;
    if let Some(text) = &spec.period {
        let time = constants.quantity(text, Dimension::SECOND, "`period`", &mut cx.diagnostics)?;
        // As in Brian, a period of zero is none.
        if time != 0.0 {
            period = Some(whole_steps(cx, time, dt, "period", text)?);
        }
    }
    let group = (spec.part.name.as_str(), cx.spaces[part].size);
    let spikes = data::spikes(lists, group, (dt, period), &constants, &mut cx.diagnostics)?;
    Some(GivenSpikes { spikes: Arc::new(spikes), period })
}

/// The event of a part that a key names, which by default is its spike.
///
/// `if_none` is what follows if the part does not spike, with the text to point at.
pub(super) fn event_named<'a>(
    cx: &mut Context,
    groups: &'a [Group],
    part: PartId,
    name: Option<&Text>,
    if_none: (&str, &Text),
) -> Option<&'a Event> {
    let events = groups.get(part.index()).into_iter().flat_map(|group| group.spike.iter().chain(&group.custom_events));
    let name_of = |event: &Event| cx.plan.events[event.id].name.as_str();
    let word = name.map_or(SPIKE, |name| name.as_str().trim());
    if let Some(event) = events.clone().find(|event| name_of(event) == word) {
        return Some(event);
    }
    let error = match name {
        Some(name) if word != SPIKE => {
            unknown(name, &format!("event of `{}` called", cx.name_of(part)), events.map(name_of))
        }
        _ => {
            let message = format!("{}, as `{}` has no `threshold`", if_none.0, cx.name_of(part));
            Diagnostic::error(Kind::Model, message).at(if_none.1.location())
        }
    };
    cx.fail(error)
}

/// Warns of a threshold that stays crossed. This comes last, as any task may write what the threshold reads.
pub(super) fn warn_of_endless_spiking(cx: &mut Context, group: &Group) {
    let Some(Event { trigger: Trigger::Condition(threshold), statements: None, .. }) = &group.spike else { return };
    if cx.spaces[group.part.id].variables.contains_key("not_refractory") {
        return;
    }
    // With a random draw, or with a copy of the last step's value, a threshold ends by itself.
    let copies = &group.part.every_step.0.assignments;
    let ends = |it: &Variable| match it.role {
        Role::Frozen => it.value.as_ref().is_some_and(|value| value.stateful_call().is_some()),
        Role::Parameter => copies.iter().any(|copy| std::ptr::eq(&cx.variables[copy.target], it)),
        _ => false,
    };
    if threshold.stateful_call().is_none()
        && cx.find_dependency(threshold, ends).is_none()
        && cx.find_dependency(threshold, |it| it.changes == Changes::Often).is_some()
    {
        let message = "with no `reset` and no `refractory`, an element spikes in every step while this holds";
        let condition = threshold.fragment().on_one_line();
        let help = format!("add a `reset`, or count each crossing once with `refractory = \"{condition}\"`");
        cx.report(Diagnostic::warning(Kind::Model, message).at(threshold.location()).with_help(help));
    }
}
