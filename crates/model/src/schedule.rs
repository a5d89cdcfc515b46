//! A whole model: its parts are checked, lowered, and put in the order of a step.

use std::sync::Arc;

use saltate_check::{Audience, Scope, Symbol};
use saltate_diagnostics::{Diagnostic, Kind, is_flooded, list, nearest};
use saltate_plan::{Action, PartId};
use saltate_syntax::Text;
use saltate_units::Dimension;

use crate::compiler::Compiler;
use crate::globals::Globals;
use crate::names::{Namespace, SpaceKind};
use crate::{Compiled, spec, steps_in};

/// The most groups and sets of synapses. Setting up takes time in the square of their number.
const MOST_PARTS: usize = 10_000;

pub(crate) const DEFAULT_DT: &str = "0.1*ms";

/// The actions of the set-up and of each stage of a step. Within each, groups come before synapses.
#[derive(Default)]
pub(crate) struct Stages {
    pub setup: Vec<Action>,
    pub frozen: Vec<Action>,
    pub every_step: Vec<Action>,
    pub record: Vec<Action>,
    pub summed: Vec<Action>,
    pub integrate: Vec<Action>,
    pub spikes: Vec<Action>,
    pub on_pre: Vec<Action>,
    pub on_post: Vec<Action>,
    pub resets: Vec<Action>,
}

/// Checks and lowers a model. It is `None` exactly if there is an error among the diagnostics.
///
/// `audiences` say whose implementations of functions to take, the most specific first.
pub fn compile(model: &spec::Model, audiences: &[Audience]) -> (Option<Compiled>, Vec<Diagnostic>) {
    let mut compiler = Compiler { audiences: audiences.to_vec(), ..Compiler::default() };
    let compiled = compiler.model(model).filter(|_| !compiler.has_errors());
    (compiled, compiler.take_diagnostics())
}

impl Compiler {
    fn model(&mut self, model: &spec::Model) -> Option<Compiled> {
        let mut parts = model.groups.iter().map(|it| &it.part).chain(model.synapses.iter().map(|it| &it.part));
        if let Some(surplus) = parts.nth(MOST_PARTS) {
            let message = format!("the model has more than {MOST_PARTS} groups and sets of synapses");
            let help = "join those that have the same equations, and let parameters hold what differs";
            return self
                .accept(Err(Diagnostic::error(Kind::Limit, message).at(surplus.name.location()).with_help(help)));
        }
        let mut spec = model.globals.clone();
        spec.dt.get_or_insert_with(|| Text::new("dt", DEFAULT_DT));
        let globals = Arc::new(Globals::of_model(&spec, &mut self.diagnostics));
        self.dt = globals.dt();
        let steps = model.duration.as_ref().and_then(|text| {
            let duration = globals.quantity(text, Dimension::SECOND, "`duration`", &mut self.diagnostics)?;
            self.accept(steps_in(duration, self.dt?).map_err(|error| error.at(text.location())))
        });

        let mut groups = Vec::new();
        for spec in &model.groups {
            let part = self.open_part(&spec.part, SpaceKind::Group, &globals);
            groups.push(self.group(part, spec));
        }
        let fires: Vec<bool> =
            model.groups.iter().map(|group| group.threshold.is_some() || group.spikes.is_some()).collect();
        let mut synapses = Vec::new();
        for spec in &model.synapses {
            let ends = [&spec.source, &spec.target].map(|name| self.group_named(name, &model.groups));
            let part = self.open_part(&spec.part, SpaceKind::Synapses(ends), &globals);
            synapses.push(self.synapses(part, spec, &fires));
        }
        for group in &groups {
            self.warn_of_endless_spiking(group);
        }
        self.warn_of_built_in_names(&model.globals.constants);
        if self.has_errors() {
            return None;
        }

        let mut stages = Stages::default();
        let mut parts: Vec<_> = groups.into_iter().map(|group| self.lower_group(group, &mut stages)).collect();
        for synapses in synapses {
            parts.push(self.lower_synapses(synapses, &mut stages)?);
        }
        let Stages { setup, frozen, every_step, record, summed, integrate, spikes, on_pre, on_post, resets } = stages;
        self.plan.step = [frozen, every_step, record, summed, integrate, spikes, on_pre, on_post, resets].concat();
        (self.plan.setup, self.plan.dt) = (setup, self.dt?);
        self.tidy();
        let origin = |name: String| match globals.lookup(&name)? {
            Symbol::Function(function) => Some((name, function.origin.clone()?)),
            _ => None,
        };
        let functions = globals.names().into_iter().filter_map(origin).collect();
        Some(Compiled { plan: Arc::new(std::mem::take(&mut self.plan)), steps, parts, functions })
    }

    fn open_part(&mut self, spec: &spec::Part, kind: SpaceKind, globals: &Arc<Globals>) -> PartId {
        let name = spec.name.as_str();
        let is_folder_name = !name.is_empty()
            && name.len() <= 200
            && name != "run.json"
            && !name.starts_with('.')
            && !name.contains(|letter: char| letter.is_control() || letter == '/' || letter == '\\');
        let error = |why: &str| {
            Diagnostic::error(Kind::Name, format!("`{}` {why}", name.escape_debug())).at(spec.name.location())
        };
        if !is_folder_name {
            self.report(error("cannot name a folder of the outputs").with_help("use letters, digits and `_`"));
        } else if self.spaces.iter().any(|space| space.name == name) {
            self.report(error("names two parts of the model"));
        }
        self.warn_of_built_in_names(&spec.constants);
        let constants = Globals::of_part(globals, &spec.constants, &mut self.diagnostics);
        self.spaces.push(Namespace {
            name: name.to_owned(),
            location: Some(spec.name.location()),
            kind,
            constants,
            ..Namespace::default()
        });
        self.spaces.len() - 1
    }

    fn group_named(&mut self, name: &Text, groups: &[spec::Group]) -> Option<PartId> {
        (!is_flooded(&self.diagnostics)).then_some(())?;
        let names = || groups.iter().map(|group| group.part.name.as_str());
        let found = names().position(|known| known == name.as_str()).ok_or_else(|| {
            let slice = || "for a part of a group, narrow the synapses, as in `connect = \"i < 100\"`".to_owned();
            let help = (name.as_str().contains('[').then(slice))
                .or_else(|| nearest(name.as_str(), names()).map(|near| format!("did you mean `{near}`?")))
                .or_else(|| (1..=8).contains(&groups.len()).then(|| format!("write {}", list(names(), "or"))));
            let error = Diagnostic::error(Kind::Name, format!("there is no group `{}`", name.as_str().escape_debug()));
            error.at(name.location()).with_optional_help(help)
        });
        self.accept(found)
    }
}
