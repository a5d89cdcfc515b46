//! What groups and synapses have in common.

use saltate_diagnostics::{Diagnostic, Kind, is_flooded, nearest};
use saltate_plan::{Action, Part, PartId, PartKind, Start};
use saltate_syntax::Text;

use crate::compiler::Compiler;
use crate::equations::Equations;
use crate::integrate::System;
use crate::record::Traces;
use crate::schedule::Stages;
use crate::statements::{Assignment, Block, When};
use crate::variable::{Place, Role, VariableId};
use crate::{PartInfo, VariableInfo, data, spec};

/// The checked keys that groups and synapses share.
pub(crate) struct Common {
    pub part: PartId,
    pub equations: Equations,
    pub init: Block,
    pub every_step: Block,
    /// The equations that are integrated in each step.
    pub system: Option<System>,
    pub traces: Option<Traces>,
    pub info: PartInfo,
}

impl Compiler {
    /// Checks all but the start values, which depend on what `init` shows of the delays.
    pub fn common(&mut self, part: PartId, spec: &spec::Part) -> Common {
        let equations = self.equations(part, spec.equations.as_ref());
        let method = spec.method.as_ref().map(|name| Some((self.method_named(name)?, Some(name.location()))));
        let system = match method {
            Some(None) => None,
            _ if !equations.is_sound => None,
            asked => self.system(part, self.with_role(&equations, Role::State), asked.flatten()),
        };
        let info = PartInfo {
            method: system.as_ref().map(|system| system.method),
            record: spec.record.first().map(Text::location),
            record_indices: spec.record_indices.as_ref().and_then(|indices| indices.location.clone()),
            ..PartInfo::default()
        };
        let (init, every_step) = (
            self.block(part, spec.init.as_ref(), When::Init),
            self.block(part, spec.every_step.as_ref(), When::EveryStep),
        );
        Common { part, equations, init, every_step, system, traces: self.traces(part, spec), info }
    }

    pub fn with_role(&self, equations: &Equations, role: Role) -> Vec<VariableId> {
        equations.variables.iter().copied().filter(|&id| self.variables[id].role == role).collect()
    }

    /// Gives columns the start values of `values`, and lists the part's variables.
    pub fn start_values(&mut self, common: &mut Common, spec: &spec::Part) {
        let part = common.part;
        for (name, data) in &spec.values {
            self.start_value(part, name, data);
        }
        let mut ids: Vec<VariableId> = self.spaces[part].variables.values().copied().collect();
        ids.sort_unstable();
        let info = |id: VariableId| {
            let variable = &self.variables[id];
            let values = spec
                .values
                .iter()
                .find(|(name, _)| name.as_str() == variable.name)
                .and_then(|(_, data)| data.location.clone());
            let writable = matches!(variable.role, Role::Parameter | Role::State | Role::EventDriven);
            Some(VariableInfo {
                name: variable.name.clone(),
                column: variable.stored?.array,
                shape: variable.shape?,
                writable,
                declared: variable.declared.clone(),
                values,
            })
        };
        common.info.variables = ids.into_iter().filter_map(info).collect();
    }

    fn start_value(&mut self, part: PartId, name: &Text, data: &spec::Data) -> Option<()> {
        (!is_flooded(&self.diagnostics)).then_some(())?;
        let (space, word) = (&self.spaces[part], name.as_str().escape_debug());
        let Some(variable) = space.variables.get(name.as_str()).map(|&id| &self.variables[id]) else {
            let mut names: Vec<&str> = space.variables.keys().map(String::as_str).collect();
            names.sort_unstable();
            let error =
                Diagnostic::error(Kind::Name, format!("`{}` has no variable `{word}`", space.name.escape_debug()));
            let help = nearest(name.as_str(), names).map(|near| format!("did you mean `{near}`?"));
            return self.accept(Err(error.at(name.location()).with_optional_help(help)));
        };
        let (Role::Parameter | Role::State | Role::EventDriven, Some(stored)) = (variable.role, variable.stored) else {
            variable.shape?;
            let error = Diagnostic::error(Kind::Model, format!("`{word}` is computed, so it cannot be given values"));
            return self.accept(Err(error.at(name.location())));
        };
        let values = data::values(data, name.as_str(), variable.shape?, &space.constants, &mut self.diagnostics)?;
        if let Some(wanted) =
            if variable.shared { Some(1) } else { space.size }.filter(|&wanted| wanted != values.len())
        {
            let message = format!("`{word}` needs {wanted} values, but there are {}", values.len());
            let help = format!("to give all elements one value, write `{word} = ...` in `init`");
            return self.accept(Err(Diagnostic::error(Kind::Model, message).at(data.location.clone()).with_help(help)));
        }
        self.plan.columns[stored.array.index()].start = Start::Given(values);
        Some(())
    }

    /// Adds a part to the plan, with its set-up and the first three stages of its step.
    pub fn lower_common(
        &mut self,
        common: &mut Common,
        kind: PartKind,
        blocks: &[(&str, Option<&Text>)],
        stages: &mut Stages,
    ) {
        let part = common.part;
        stages.setup.push(Action::Create(part));
        stages.setup.extend(self.run_block(part, "init", &common.init));
        let freeze = |&target: &VariableId| {
            let variable = &self.variables[target];
            Some(Assignment { target, place: Place::Own, value: variable.value.clone()?, text: variable.text.clone() })
        };
        let assignments = common.equations.frozen.iter().filter_map(freeze).collect();
        let frozen = Block { when: When::EveryStep, assignments, temporaries: Default::default() };
        stages.frozen.extend(self.run_block(part, "constant_over_dt", &frozen));
        stages.every_step.extend(self.run_block(part, "every_step", &common.every_step));
        common.info.traces = common.traces.iter().flat_map(Traces::shapes).collect();
        let recording = common.traces.as_ref().map(|traces| self.lower_traces(part, traces, &mut stages.record));

        let equations = common.equations.variables.iter().map(|&id| self.variables[id].text.clone());
        let method = common.info.method.map(|method| format!("method: {method}"));
        let lines = |text: &Text| {
            text.as_str().lines().map(str::trim).filter(|line| !line.is_empty()).collect::<Vec<_>>().join("; ")
        };
        let blocks = blocks.iter().filter_map(|(key, text)| Some(format!("{key}: {}", lines((*text)?))));
        let description = equations.chain(method).chain(blocks).collect();
        self.plan.parts.push(Part { name: self.spaces[part].name.clone(), description, kind, recording });
    }
}
