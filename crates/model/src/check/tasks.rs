//! The tasks that have tables of their own: blocks of statements, Poisson input, monitors and host tasks.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use saltate_check::{Function, binomial, unknown_name};
use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_plan::{ClockId, EntityRef, MonitorKind};
use saltate_syntax::Text;
use saltate_units::{Dimension, format_quantity};

use super::expression::expression;
use super::group::{Group, event_named};
use super::lint::warn_of_built_in_names;
use super::monitor::{self, Monitor};
use super::part::check_folder_name;
use super::statements::{Assignment, Block, When, assign, block, target};
use super::subject::subject;
use super::text::one_of;
use super::timing::{Slot, Timing, time_step_for};
use crate::spec;
use crate::symbols::{Context, Globals, Site, Subject, nearly_whole};

pub(crate) struct RunRegularly {
    pub name: String,
    pub subject: Subject,
    pub block: Block,
    pub timing: Timing,
}

pub(crate) struct PoissonInput {
    pub name: String,
    pub subject: Subject,
    /// Draws the number of spikes that reach an element in one step.
    pub arrivals: Arc<Function>,
    /// The variable, with what each spike adds to it.
    pub weight: Assignment,
    pub timing: Timing,
}

pub(crate) struct HostTask {
    pub name: String,
    pub timing: Timing,
}

/// Makes sure that the names are unique within each kind of task, and that a monitor's is free among the outputs.
pub(super) fn check_names(cx: &mut Context, model: &spec::Model) {
    let kinds: [(&str, Vec<&Text>); 4] = [
        ("blocks of statements", model.run_regularly.iter().map(|it| &it.name).collect()),
        ("Poisson inputs", model.poisson_inputs.iter().map(|it| &it.name).collect()),
        ("monitors", model.monitors.iter().map(|it| &it.name).collect()),
        ("host tasks", model.host_tasks.iter().map(|it| &it.name).collect()),
    ];
    for (kind, names) in kinds {
        let mut seen = FxHashSet::default();
        for name in names.into_iter().filter(|name| !seen.insert(name.as_str())) {
            let message = format!("`{}` names two {kind}", name.as_str().escape_debug());
            cx.report(Diagnostic::error(Kind::Name, message).at(name.location()));
        }
    }
    for spec::Monitor { name, .. } in &model.monitors {
        if check_folder_name(cx, name) && cx.parts_by_name.contains_key(name.as_str()) {
            let message = format!("`{}` names both a part and a monitor", name.as_str().escape_debug());
            let note = "each has a folder of its name among the outputs";
            cx.report(Diagnostic::error(Kind::Name, message).at(name.location()).with_note(note));
        }
    }
}

/// A task's subject, and its constants inside those of that part. The subject's bounds may use them too.
fn scope(cx: &mut Context, name: &Text, own: &[(Text, Text)], globals: &Arc<Globals>) -> Option<(Subject, Globals)> {
    warn_of_built_in_names(cx, own);
    // What is wrong with the constants is reported once the part's own are known.
    let subject = subject(cx, name, &Globals::inside(globals, None, own, &mut Vec::new()))?;
    Some((subject, Globals::inside(&cx.spaces[subject.part].constants, None, own, &mut cx.diagnostics)))
}

pub(super) fn run_regularly(
    cx: &mut Context,
    spec: &spec::RunRegularly,
    globals: &Arc<Globals>,
    parts: &[&spec::Part],
) -> Option<RunRegularly> {
    let (subject, constants) = scope(cx, &spec.group, &spec.constants, globals)?;
    let site = Site { constants: (!spec.constants.is_empty()).then_some(&constants), ..subject.into() };
    let default = Timing { order: 0, ..Timing::of_part(cx, subject.part, parts[subject.part.index()], Slot::START) };
    Some(RunRegularly {
        name: spec.name.as_str().to_owned(),
        subject,
        block: block(cx, site, Some(&spec.code), When::Regularly),
        timing: default.with_keys(cx, &spec.timing, &constants),
    })
}

pub(super) fn poisson_input(
    cx: &mut Context,
    spec: &spec::PoissonInput,
    globals: &Arc<Globals>,
) -> Option<PoissonInput> {
    let (subject, constants) = scope(cx, &spec.target, &spec.constants, globals)?;
    let site = Site { constants: (!spec.constants.is_empty()).then_some(&constants), ..subject.into() };
    let timing = Timing::new(cx.spaces[subject.part].clock, Slot::SYNAPSES).with_keys(cx, &spec.timing, &constants);
    let (arrivals, weight) = (arrivals(cx, spec, timing.clock, &constants), expression(cx, site, &spec.weight));
    let variable = spec.target_var.trimmed();
    let (target, place) = match target(cx, site, &variable, When::Pathway) {
        Ok(Some(target)) => target,
        Ok(None) => return cx.fail(unknown_name(&variable, false, &cx.names(site))),
        Err(error) => return cx.fail(error?),
    };
    let value = weight?;
    assign(cx, target, &value, When::Pathway)?;
    let text = format!("Poisson input: {variable} += arrivals*({})", value.fragment().on_one_line());
    let weight = Assignment { target, place, value, text };
    Some(PoissonInput { name: spec.name.as_str().to_owned(), subject, arrivals: arrivals?, weight, timing })
}

fn arrivals(cx: &mut Context, spec: &spec::PoissonInput, clock: ClockId, constants: &Globals) -> Option<Arc<Function>> {
    let n = constants.quantity(&spec.n, Dimension::NONE, "`N`", &mut cx.diagnostics);
    let rate = constants.quantity(&spec.rate, Dimension::HERTZ, "`rate`", &mut cx.diagnostics);
    let (n, rate, dt) = (n?, rate?, time_step_for(cx, clock, "Poisson input", &spec.name)?);
    let Some(n @ 0.0..) = nearly_whole(n) else {
        let message = format!("`N` must be a whole number from 0 on, not {n}");
        return cx.fail(Diagnostic::error(Kind::Model, message).at(spec.n.location()));
    };
    if !(0.0..=1.0).contains(&(rate * dt)) {
        let highest = format_quantity(1.0 / dt, Dimension::HERTZ);
        let error = Diagnostic::error(Kind::Model, format!("`rate` must lie between 0 and {highest}"));
        return cx.fail(error.at(spec.rate.location()).with_note("each input spikes at most once in a step"));
    }
    let function = binomial(spec.name.as_str(), n, rate * dt, true).map_err(|error| error.at(spec.n.location()));
    cx.accept(function).map(Arc::new)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Watches {
    State,
    Spikes,
    Rate,
}

pub(super) fn monitor(cx: &mut Context, spec: &spec::Monitor, globals: &Globals, groups: &[Group]) -> Option<Monitor> {
    const KINDS: [(&str, Watches); 3] =
        [("state", Watches::State), ("spikes", Watches::Spikes), ("rate", Watches::Rate)];
    let watches = spec.kind.as_ref().map_or(Ok(Watches::State), |kind| one_of(kind, "kind of monitor", &KINDS));
    let (watches, subject) = (cx.accept(watches), subject(cx, &spec.source, globals));
    let (watches, subject) = (watches?, subject?);
    refuse_foreign_keys(cx, spec, watches);
    let (variables, span) = (monitor::recorded(cx, subject, &spec.variables), monitor::span(cx, subject));
    let (kind, default) = if watches == Watches::State {
        let indices = match &spec.record {
            Some(list) => monitor::indices(cx, (spec.source.as_str(), subject), list, "record", globals),
            None => subject.span.map(|span| Arc::new((span.start..span.end).collect())),
        };
        (MonitorKind::State { indices, every: 1 }, Timing::new(cx.spaces[subject.part].clock, Slot::START))
    } else {
        let never = "there is nothing to record";
        let event = event_named(cx, groups, subject.part, spec.event.as_ref(), (never, &spec.source))?;
        let after_event = Timing { order: event.timing.order.saturating_add(1), active: true, ..event.timing };
        if watches == Watches::Spikes {
            (MonitorKind::Event { event: event.id, span }, after_event)
        } else {
            time_step_for(cx, event.timing.clock, "a rate", &spec.source)?;
            (MonitorKind::Rate { event: event.id, span }, Timing::new(event.timing.clock, Slot::END))
        }
    };
    let timing = default.with_keys(cx, &spec.timing, globals);
    if watches != Watches::State && timing.clock != default.clock {
        let place =
            spec.timing.dt.as_ref().map(Text::location).or_else(|| spec.timing.times.as_ref()?.location.clone());
        let error = Diagnostic::error(Kind::Model, "a monitor of spikes or of a rate runs on the clock of its event");
        cx.report(error.at(place).with_note("on another, it would miss spikes or count them twice"));
    }
    let indices_at = spec.record.as_ref().and_then(|list| list.location.clone());
    let info = monitor::info(&variables, spec.name.location(), indices_at);
    Some(Monitor { name: spec.name.as_str().to_owned(), task: None, part: subject.part, kind, variables, timing, info })
}

/// Reports what only another kind of monitor can have.
fn refuse_foreign_keys(cx: &mut Context, spec: &spec::Monitor, watches: Watches) {
    let mut refuse = |place: Option<Location>, message: &str, help: &str| {
        cx.report(Diagnostic::error(Kind::Model, message).at(place).with_help(help));
    };
    if let (Some(event), Watches::State) = (&spec.event, watches) {
        refuse(Some(event.location()), "a monitor of state has no `event`", "add `kind = \"spikes\"`");
    }
    if let (Some(list), Watches::Spikes | Watches::Rate) = (&spec.record, watches) {
        let help = "to watch some elements, make the source a subgroup, as in `cells[:10]`";
        refuse(list.location.clone(), "only a monitor of state has `record`", help);
    }
    if let (Some(name), Watches::Rate) = (spec.variables.first(), watches) {
        refuse(Some(name.location()), "a monitor of a rate has no `variables`", "record them in another monitor");
    }
    if let (Some(name), Watches::Spikes) = (spec.variables.iter().find(|name| name.as_str().trim() == "i"), watches) {
        refuse(Some(name.location()), "the indices of spikes are always written, as `i.npy`", "leave it out");
    }
    if spec.variables.is_empty() && watches == Watches::State {
        let warning =
            Diagnostic::warning(Kind::Model, "this monitor records nothing but times").at(spec.name.location());
        cx.report(warning.with_help("add `variables = [\"v\"]`, or `kind = \"spikes\"` or `kind = \"rate\"`"));
    }
}

pub(super) fn host_task(cx: &mut Context, spec: &spec::HostTask, globals: &Globals) -> HostTask {
    let timing = Timing::new(ClockId::MAIN, Slot::START).with_keys(cx, &spec.timing, globals);
    HostTask { name: spec.name.as_str().to_owned(), timing }
}
