//! What groups and synapses have in common.

use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::ArrayId;
use saltate_plan::PartId;
use saltate_syntax::Text;

use super::equations::Equations;
use super::monitor::{self, Monitor};
use super::statements::{Block, When, block};
use super::timing::{Slot, Timing, entry, regular_clock};
use super::{link, lint, values};
use crate::compiled::PartInfo;
use crate::integrate::{self, System};
use crate::spec;
use crate::symbols::{Context, Globals, Namespace, Role, SpaceKind};

/// The checked keys that groups and synapses share.
pub(crate) struct Part {
    pub id: PartId,
    pub equations: Equations,
    /// When the subexpressions flagged `constant over dt` are computed.
    pub frozen_timing: Timing,
    pub init: Block,
    pub every_step: (Block, Timing),
    /// The equations that are integrated in each step.
    pub system: Option<System>,
    pub update_timing: Timing,
    /// What `record` asks for.
    pub monitor: Option<Monitor>,
    /// The columns that stay even if nothing reads them.
    pub kept: Vec<ArrayId>,
    /// Its equations and statements, for those who read generated code.
    pub description: Vec<String>,
    pub info: PartInfo,
}

impl Part {
    /// Adds a key's code to the description.
    pub(super) fn describe(&mut self, key: &str, text: Option<&Text>) {
        if let Some(text) = text {
            let lines: Vec<&str> = text.as_str().lines().map(str::trim).filter(|line| !line.is_empty()).collect();
            self.description.push(format!("{key}: {}", lines.join("; ")));
        }
    }
}

/// The namespace of a part, with its constants and its clock.
pub(super) fn namespace(cx: &mut Context, spec: &spec::Part, globals: &Arc<Globals>) -> Namespace {
    lint::warn_of_built_in_names(cx, &spec.constants);
    let constants = Globals::inside(globals, spec.dt.as_ref(), &spec.constants, &mut cx.diagnostics);
    let mut space = Namespace::new(SpaceKind::Group, constants);
    (space.name, space.location) = (spec.name.as_str().to_owned(), Some(spec.name.location()));
    if let (Some(text), Some(dt)) = (&spec.dt, space.constants.dt()) {
        space.clock = regular_clock(cx, dt, text).unwrap_or(space.clock);
    }
    space
}

/// Adds a part under its name.
pub(super) fn open(cx: &mut Context, name: &Text, space: Namespace) -> PartId {
    let id = cx.spaces.push(space);
    let is_first = *cx.parts_by_name.entry(name.as_str().to_owned()).or_insert(id) == id;
    if check_folder_name(cx, name) && !is_first {
        let message = format!("`{}` names two parts of the model", name.as_str().escape_debug());
        cx.report(Diagnostic::error(Kind::Name, message).at(name.location()));
    }
    id
}

/// Whether a name can be that of a folder of the outputs. If not, that is reported.
pub(super) fn check_folder_name(cx: &mut Context, text: &Text) -> bool {
    let name = text.as_str();
    let is_folder_name = !name.is_empty()
        && name.len() <= 200
        && name != "run.json"
        && !name.starts_with('.')
        && !name.contains(|letter: char| letter.is_control() || letter == '/' || letter == '\\');
    if !is_folder_name {
        let message = format!("`{}` cannot name a folder of the outputs", name.escape_debug());
        cx.report(Diagnostic::error(Kind::Name, message).at(text.location()).with_help("use letters, digits and `_`"));
    }
    is_folder_name
}

/// Declares the variables of a part's equations, with their storage.
pub(super) fn declare_equations(cx: &mut Context, id: PartId, spec: &spec::Part) -> Equations {
    let equations = Equations::declare(cx, id, spec.equations.as_ref());
    values::apply_dtypes(cx, id, spec, &equations.variables);
    equations
}

/// Checks the shared keys of a part whose equations have been checked.
pub(super) fn check(cx: &mut Context, id: PartId, spec: &spec::Part, equations: Equations) -> Part {
    let system = system(cx, id, spec, &equations);
    let init = block(cx, id, spec.init.as_ref(), When::Init);
    let every_step = block(cx, id, spec.every_step.as_ref(), When::Regularly);
    let [frozen_timing, every_step_timing, update_timing] =
        [("constant_over_dt", Slot::START.before()), ("every_step", Slot::START), ("update", Slot::GROUPS)]
            .map(|(task, slot)| Timing::of_part(cx, id, spec, slot).with_entry(cx, id, spec, task));
    if let Some(keys) = entry(spec, "update").filter(|_| update_timing.clock != cx.spaces[id].clock) {
        let place = keys.dt.as_ref().map(Text::location).or_else(|| keys.times.as_ref()?.location.clone());
        let error = Diagnostic::error(Kind::Model, "the equations advance on the clock of their part").at(place);
        cx.report(error.with_help("give the part itself a `dt`"));
    }
    for (name, data) in &spec.values {
        values::set_start_values(cx, id, name, data);
    }
    let method = system.as_ref().map(|system| system.method);
    let texts = equations.variables.iter().map(|&id| cx.variables[id].text.clone());
    let description = texts.chain(method.map(|method| format!("method: {method}"))).collect();
    let (variables, links) = (values::describe(cx, id, spec), link::describe(cx, id, spec));
    Part {
        id,
        equations,
        frozen_timing,
        init,
        every_step: (every_step, every_step_timing),
        system,
        update_timing,
        monitor: monitor::of_record_keys(cx, id, spec),
        kept: values::kept_columns(cx, id, spec),
        description,
        info: PartInfo {
            method,
            dt: cx.plan.clocks[cx.spaces[id].clock].dt().unwrap_or(f64::NAN),
            variables,
            links,
            ..PartInfo::default()
        },
    }
}

fn system(cx: &mut Context, id: PartId, spec: &spec::Part, equations: &Equations) -> Option<System> {
    let asked = match &spec.method {
        Some(name) => Some((integrate::method_named(cx, name)?, Some(name.location()))),
        None => None,
    };
    if !equations.is_sound {
        return None;
    }
    integrate::system(cx, id, equations.with_role(cx, Role::State), asked)
}
