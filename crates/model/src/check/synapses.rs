//! Sets of synapses: their built-in, event-driven and summed variables.

use std::sync::Arc;

use saltate_check::Shape;
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::Storage;
use saltate_plan::{EntityRef, Extent, PartId, Start};
use saltate_syntax::{Text, is_name, parse_equations};

use super::connect::{self, Connection};
use super::equations::Equations;
use super::group::Group;
use super::part::{self, Part};
use super::pathway::{self, Pathway};
use super::statements::Block;
use super::subject::subject;
use super::timing::{Slot, Timing, check_entries};
use crate::integrate::{self, System};
use crate::spec;
use crate::symbols::{Changes, Context, Globals, Role, SpaceKind, Variable, VariableId, split_suffix};

pub(crate) struct Synapses {
    pub part: Part,
    pub rules: Vec<Connection>,
    pub pathways: Vec<Pathway>,
    /// What the keys `delay` set before `init`, each with the name of its variable.
    pub delays: Vec<(String, Block)>,
    /// The summed variables.
    pub sums: Vec<(VariableId, Timing)>,
    pub event_driven: Option<System>,
    /// `None` where the user keeps a `lastupdate` of their own.
    pub lastupdate: Option<VariableId>,
}

/// Adds a set of synapses with its variables.
pub(super) fn declare(cx: &mut Context, spec: &spec::Synapses, globals: &Arc<Globals>) -> Equations {
    let mut space = part::namespace(cx, &spec.part, globals);
    let [source, target] = [&spec.source, &spec.target].map(|name| subject(cx, name, &space.constants));
    (space.kind, space.size) = (SpaceKind::Synapses { source, target }, connect::known_size(spec));
    let id = part::open(cx, &spec.part.name, space);
    for (name, start) in [("i", Start::SourceIndex), ("j", Start::TargetIndex)] {
        let end = cx.add_built_in(id, name, Shape::INTEGER, Extent::Each, start);
        cx.set_storage(end, Storage::U32);
    }
    cx.add_built_in(id, "N", Shape::INTEGER, Extent::Shared, Start::Count);
    cx.add_built_in(id, "N_outgoing", Shape::INTEGER, Extent::Sources, Start::Outgoing);
    cx.add_built_in(id, "N_incoming", Shape::INTEGER, Extent::Targets, Start::Incoming);
    for name in pathway::delay_variables(spec) {
        add_time(cx, id, &name);
    }
    if !keeps_own_lastupdate(&spec.part) {
        let lastupdate = add_time(cx, id, "lastupdate");
        cx.variables[lastupdate].changes = Changes::Often;
    }
    if let Some(name) = &spec.multisynaptic_index {
        add_multisynaptic_index(cx, id, name);
    }
    part::declare_equations(cx, id, &spec.part)
}

/// Adds a built-in time that only the set-up and the host can set.
fn add_time(cx: &mut Context, part: PartId, name: &str) -> VariableId {
    let id = cx.add_built_in(part, name, Shape::TIME, Extent::Each, Start::Fill(0.0.into()));
    (cx.variables[id].role, cx.variables[id].constant) = (Role::Parameter, true);
    id
}

fn add_multisynaptic_index(cx: &mut Context, part: PartId, name: &Text) {
    let (space, word) = (&cx.spaces[part], name.as_str().trim());
    if !is_name(word)
        || space.reserves(word).is_some()
        || space.variables.contains_key(word)
        || split_suffix(word).is_some()
    {
        let message = format!("the multisynaptic index cannot be called `{}`", word.escape_debug());
        return cx.report(Diagnostic::error(Kind::Name, message).at(name.location()).with_help("call it `k`, say"));
    }
    let id = cx.add_built_in(part, word, Shape::INTEGER, Extent::Each, Start::MultisynapticIndex);
    if let Some(stored) = cx.variables[id].stored {
        cx.plan.columns[stored.array.index()].role = saltate_plan::Role::Variable;
    }
}

/// Brian lets synapses without event-driven equations declare `lastupdate`, and update it themselves.
fn keeps_own_lastupdate(spec: &spec::Part) -> bool {
    let text = spec.equations.iter().filter(|text| text.as_str().contains("lastupdate"));
    let equations: Vec<_> = text.flat_map(parse_equations).flatten().collect();
    equations.iter().any(|equation| equation.name.as_str() == "lastupdate")
        && !equations.iter().flat_map(|equation| &equation.flags).any(|flag| flag.as_str() == "event-driven")
}

/// `parts` are those of the whole model.
pub(super) fn check(
    cx: &mut Context,
    id: PartId,
    spec: &spec::Synapses,
    equations: Equations,
    groups: &[Group],
    parts: &[&spec::Part],
) -> Synapses {
    let rules = connect::rules(cx, id, spec);
    let mut part = part::check(cx, id, &spec.part, equations);
    part.info.rules = spec.rules().iter().map(|rule| rule.location().unwrap_or(spec.part.name.location())).collect();
    part.info.size = Some(part.info.rules.first().cloned().unwrap_or(spec.part.name.location()));
    for rule in spec.rules() {
        for (key, text) in [("connect", &rule.connect), ("p", &rule.p), ("n", &rule.n)] {
            part.describe(key, text.as_ref());
        }
        part.describe("generator", rule.generator.as_ref().map(|(_, text)| text));
    }
    let (pathways, delays) = pathway::check_all(cx, &mut part, spec, groups);
    let sums = part.equations.variables.iter().filter_map(|&it| Some((it, sum_timing(cx, it, parts)?)));
    let sums: Vec<(VariableId, Timing)> = sums.collect();
    let mut tasks = vec!["on_pre".to_owned(), "on_post".to_owned()];
    tasks.extend(sums.iter().map(|&(sum, _)| cx.variables[sum].name.clone()));
    if part.equations.is_sound {
        check_entries(cx, &spec.part, tasks.iter().map(String::as_str));
    }
    let event_driven = event_driven(cx, &part);
    let lastupdate = cx.spaces[id].variables.get("lastupdate").copied();
    let lastupdate = lastupdate.filter(|&lastupdate| cx.variables[lastupdate].declared.is_none());
    Synapses { part, rules, pathways, delays, sums, event_driven, lastupdate }
}

/// When a variable is summed, if it is: by default, just before the update of the part that gets the sum.
fn sum_timing(cx: &mut Context, id: VariableId, parts: &[&spec::Part]) -> Option<Timing> {
    let Variable { role: Role::Summed(total, _), part, ref name, .. } = cx.variables[id] else { return None };
    let (name, end, spec) = (name.clone(), cx.variables[total].part, parts[part.index()]);
    let update = Timing::of_part(cx, end, parts[end.index()], Slot::GROUPS);
    let default = Timing { order: update.order.saturating_sub(1), active: spec.active.unwrap_or(true), ..update };
    Some(default.with_entry(cx, part, spec, &name))
}

fn event_driven(cx: &mut Context, part: &Part) -> Option<System> {
    let mut errors = Vec::new();
    for variable in part.equations.variables.iter().map(|&id| &cx.variables[id]) {
        let (stale, what) = match variable.role {
            Role::State => (Role::EventDriven, "a clock-driven equation"),
            Role::Summed(..) => (Role::EventDriven, "a summed variable"),
            Role::EventDriven => (Role::State, "an event-driven equation"),
            _ => continue,
        };
        let is_stale = |other: &Variable| other.role == stale && other.part == part.id;
        if let Some((value, other)) =
            variable.value.as_ref().and_then(|it| Some((it, cx.find_dependency(it, is_stale)?)))
        {
            errors.push(
                Diagnostic::error(Kind::Model, format!("{what} cannot read `{}`", other.name))
                    .at(value.location())
                    .at(other.declared.clone())
                    .with_note("an event-driven variable advances only when a spike arrives, and a clock-driven one in each step")
                    .with_help("make them all `(clock-driven)`"),
            );
        }
    }
    let is_sound = part.equations.is_sound && errors.is_empty();
    cx.diagnostics.extend(errors);
    if !is_sound {
        return None;
    }
    integrate::event_driven_system(cx, part.id, part.equations.with_role(cx, Role::EventDriven))
}
