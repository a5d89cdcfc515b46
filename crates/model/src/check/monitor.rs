//! What is recorded, and the monitors that a part has by itself.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use saltate_check::{Scope, Symbol, unknown_name};
use saltate_diagnostics::{Diagnostic, Kind, Location, is_flooded};
use saltate_plan::{EventId, MonitorKind, PartId, Span};
use saltate_syntax::{Text, is_name};
use saltate_units::Dimension;

use super::data;
use super::expression::expression;
use super::timing::{Slot, Timing, time_step_for, whole_steps};
use crate::compiled::MonitorInfo;
use crate::spec;
use crate::symbols::{Context, Expr, Globals, Ref, Subject};

pub(crate) struct Monitor {
    pub name: String,
    /// Which of its part's tasks it is, if it is the part's own.
    pub task: Option<&'static str>,
    pub part: PartId,
    pub kind: MonitorKind,
    /// Each is a single name.
    pub variables: Vec<Expr>,
    pub timing: Timing,
    pub info: MonitorInfo,
}

/// The monitor of `record`, `record_indices` and `record_every`.
pub(super) fn of_record_keys(cx: &mut Context, part: PartId, spec: &spec::Part) -> Option<Monitor> {
    let timing = Timing::of_part(cx, part, spec, Slot::START).with_entry(cx, part, spec, "record");
    let (variables, constants) = (recorded(cx, part.into(), &spec.record), cx.spaces[part].constants.clone());
    let list = spec.record_indices.as_ref();
    let indices =
        list.and_then(|list| indices(cx, (spec.name.as_str(), part.into()), list, "record_indices", &constants));
    let every = spec.record_every.as_ref().and_then(|text| {
        let time = constants.quantity(text, Dimension::SECOND, "`record_every`", &mut cx.diagnostics)?;
        constants.dt()?;
        let dt = time_step_for(cx, timing.clock, "`record_every`", text)?;
        whole_steps(cx, time, dt, "record_every", text)
    });
    let indices_at = list.and_then(|list| list.location.clone());
    let Some(first) = spec.record.first() else {
        let place = spec.record_every.as_ref().map(Text::location).or(indices_at)?;
        let warning = Diagnostic::warning(Kind::Model, "this has no effect, as nothing is recorded").at(place);
        return cx.fail(warning.with_help("name the variables, as in `record = [\"v\"]`"));
    };
    Some(Monitor {
        name: cx.spaces[part].name.clone(),
        task: Some("record"),
        part,
        kind: MonitorKind::State { indices, every: every.unwrap_or(1) },
        info: info(&variables, first.location(), indices_at),
        variables,
        timing,
    })
}

/// The monitor that keeps a group's own spikes.
pub(super) fn of_spikes(cx: &Context, part: PartId, event: EventId, timing: Timing) -> Monitor {
    let space = &cx.spaces[part];
    Monitor {
        name: space.name.clone(),
        task: Some("record_spikes"),
        part,
        kind: MonitorKind::Event { event, span: span(cx, part.into()) },
        variables: Vec::new(),
        timing,
        info: MonitorInfo { location: space.location.clone(), ..MonitorInfo::default() },
    }
}

/// The elements of a group or a subgroup.
pub(super) fn span(cx: &Context, subject: Subject) -> Span {
    subject.span.unwrap_or(Span { start: 0, end: cx.size_of(subject).unwrap_or(0) as u32 })
}

pub(super) fn info(variables: &[Expr], location: Location, indices: Option<Location>) -> MonitorInfo {
    MonitorInfo { shapes: variables.iter().map(Expr::shape).collect(), location: Some(location), indices }
}

/// A list of elements of a subject that has a name, as indices in the whole part.
pub(super) fn indices(
    cx: &mut Context,
    (name, subject): (&str, Subject),
    list: &spec::Data,
    key: &str,
    constants: &Globals,
) -> Option<Arc<Vec<u32>>> {
    let indices = data::indices(list, key, (name, cx.size_of(subject)), constants, &mut cx.diagnostics)?;
    Some(Arc::new(indices.iter().map(|index| index + subject.start()).collect()))
}

/// The variables and subexpressions of some names, each once.
pub(super) fn recorded(cx: &mut Context, subject: Subject, names: &[Text]) -> Vec<Expr> {
    let mut seen = FxHashSet::default();
    let names = names.iter().filter(|name| seen.insert(name.as_str().trim()));
    names.filter_map(|name| recorded_name(cx, subject, name)).collect()
}

fn recorded_name(cx: &mut Context, subject: Subject, name: &Text) -> Option<Expr> {
    if is_flooded(&cx.diagnostics) {
        return None;
    }
    let (names, word) = (cx.names(subject), name.trimmed());
    let refuse =
        |why: &str| Diagnostic::error(Kind::Name, format!("cannot record `{word}`: {why}")).at(word.location());
    let fault = match names.lookup(word.as_str()) {
        _ if !is_name(word.as_str()) => refuse("it is not a name").with_help("define a subexpression, and record that"),
        Some(Symbol::Variable(Ref::Time, _)) => refuse("the times are always written, as `t.npy`"),
        Some(Symbol::Variable(..) | Symbol::Failed) => return expression(cx, subject, name),
        Some(_) => refuse("it is not a variable"),
        None => unknown_name(&word, false, &names),
    };
    cx.fail(fault)
}
