//! A part's equations: what they declare, and whether they are sound.

use rustc_hash::FxHashMap;
use saltate_check::{Scope, Shape, Symbol, check_declaration};
use saltate_diagnostics::{Diagnostic, Kind, Location, list, nearest};
use saltate_ir::Type;
use saltate_plan::{PartId, Role as ColumnRole};
use saltate_syntax::{Equation, EquationKind, Expression, Fragment, Text, parse_equations};
use saltate_units::Dimension;

use crate::compiler::Compiler;
use crate::names::{Noise, SpaceKind, is_noise, place_of, split_suffix};
use crate::order::{cycle_error, dependency_order};
use crate::variable::{Changes, Expr, Ref, Role, Variable, VariableId};

const FLAGS: [&str; 7] =
    ["unless refractory", "constant", "shared", "constant over dt", "event-driven", "clock-driven", "summed"];

/// The variables that a part's equations define.
#[derive(Debug, Default)]
pub(crate) struct Equations {
    /// In the order of the text.
    pub variables: Vec<VariableId>,
    /// Those flagged `constant over dt`, each after those that it uses.
    pub frozen: Vec<VariableId>,
    /// Whether every equation could be checked.
    pub is_sound: bool,
}

impl Compiler {
    /// Declares the variables of a part's equations, and checks their right sides.
    pub fn equations(&mut self, part: PartId, text: Option<&Text>) -> Equations {
        let errors_before = self.diagnostics.len();
        let mut declared: Vec<(VariableId, Equation)> = Vec::new();
        for parsed in text.map(parse_equations).unwrap_or_default() {
            match parsed {
                Ok(equation) => declared.extend(self.declare(part, &equation).map(|id| (id, equation))),
                Err((error, name)) => {
                    self.report(error);
                    name.map(|name| self.add(Variable::new(name.as_str(), part, None, Role::Parameter)));
                }
            }
        }
        self.find_noises(part, &declared);
        let mut is_sound = true;
        for (id, equation) in &declared {
            if let EquationKind::Differential(value) | EquationKind::Subexpression(value) = &equation.kind {
                self.variables[*id].value = self.right_side(*id, equation, value);
                is_sound &= self.variables[*id].value.is_some();
            }
        }
        let variables: Vec<VariableId> = declared.iter().map(|(id, _)| *id).collect();
        let mut frozen = self.order_subexpressions(&variables);
        self.trace_noise(&frozen, &variables);
        frozen.retain(|&id| self.variables[id].role == Role::Frozen);
        is_sound &= !self.diagnostics[errors_before..].iter().any(Diagnostic::is_error);
        Equations { variables, frozen, is_sound }
    }

    fn declare(&mut self, part: PartId, equation: &Equation) -> Option<VariableId> {
        let (name, shape) = (equation.name.as_str(), check_declaration(&equation.unit, &mut self.diagnostics));
        let mut variable = Variable::new(name, part, shape, Role::Parameter);
        (variable.declared, variable.text) = (Some(equation.unit.whole().location()), equation.whole.on_one_line());
        variable.role = match equation.kind {
            EquationKind::Differential(_) => Role::State,
            EquationKind::Subexpression(_) => Role::Subexpression,
            EquationKind::Parameter => Role::Parameter,
        };
        for flag in &equation.flags {
            let applied = self.apply_flag(&mut variable, equation, flag);
            variable.shape = self.accept(applied).and(variable.shape);
        }
        let is_summed = equation.flags.iter().any(|flag| flag.as_str() == "summed");
        if let Some(fault) = self.name_fault(part, &equation.name, is_summed) {
            // Its uses would mean something else, and fail for that reason alone.
            if !self.spaces[part].variables.contains_key(name) && !is_summed {
                self.add(Variable::new(name, part, None, Role::Parameter));
            }
            self.diagnostics.extend((variable.shape.is_some() || !is_summed).then_some(fault));
            return None;
        }
        if matches!(equation.kind, EquationKind::Differential(_)) && shape.is_some_and(|shape| shape.ty != Type::Float)
        {
            let error = Diagnostic::error(Kind::Type, "a differential equation can only define a float");
            self.report(error.at(variable.declared.clone()).with_help("write its unit, or `1` if it has none"));
            variable.shape = None;
        }
        if let Some(Symbol::Constant(_)) = self.spaces[part].constants.lookup(name) {
            let message = format!("`{name}` is a variable here, so the constant of that name is not used");
            let warning = Diagnostic::warning(Kind::Name, message).at(equation.name.location());
            self.report(warning.with_help("rename one of them. A variable starts at 0, unless `init` sets it"));
        }
        let role = variable.role;
        if matches!(role, Role::State | Role::EventDriven | Role::Frozen) {
            variable.changes = Changes::Often;
        }
        let id = self.add(variable);
        // A host's kernel is a whole step, so what is constant over it needs no array.
        let is_frozen_in_column = role == Role::Frozen && self.spaces[part].kind != SpaceKind::Kernel;
        if matches!(role, Role::Parameter | Role::State | Role::EventDriven) || is_frozen_in_column {
            let array = self.store(id);
            self.plan.columns[array.index()].role =
                if role == Role::Frozen { ColumnRole::Internal } else { ColumnRole::Variable };
        }
        Some(id)
    }

    fn name_fault(&self, part: PartId, name: &Fragment, is_summed: bool) -> Option<Diagnostic> {
        let (space, word) = (&self.spaces[part], name.as_str());
        let error = |message: String| Diagnostic::error(Kind::Name, message).at(name.location());
        let reserved = |meaning: &str| {
            error(format!("`{word}` is {meaning}, so a variable cannot have that name"))
                .with_help(format!("rename it, to `{word}_` say"))
        };
        if let Some(earlier) = space.variables.get(word).map(|&id| &self.variables[id]) {
            return Some(match &earlier.declared {
                Some(first) => {
                    error(format!("`{word}` is defined twice")).with_label(first.clone(), "first defined here")
                }
                None if earlier.shape.is_none() => error(format!("`{word}` is defined twice")),
                None => reserved("built in").with_help("to use the built-in one, delete this line"),
            });
        }
        if let Some(meaning) = space.reserves(word) {
            return Some(reserved(meaning));
        }
        if split_suffix(word).is_some() && !is_summed && space.kind != SpaceKind::Kernel {
            return Some(
                error("a variable's name cannot end in `_pre` or `_post`".into())
                    .with_note("those endings mean the ends of a synapse")
                    .with_optional_help(
                        (space.kind != SpaceKind::Group).then(|| "to sum into that end, add `(summed)`".to_owned()),
                    ),
            );
        }
        let SpaceKind::Synapses(ends) = space.kind else { return None };
        let (end, &other) =
            ends.into_iter().flatten().find_map(|end| Some((end, self.spaces[end].variables.get(word)?)))?;
        let clash = error(format!("`{word}` is already a variable of `{}`", self.spaces[end].name.escape_debug()));
        Some(
            clash
                .at(self.variables[other].declared.clone())
                .with_help(format!("rename the synapse's, to `{word}_syn` say")),
        )
    }

    fn apply_flag(&mut self, variable: &mut Variable, equation: &Equation, flag: &Fragment) -> Result<(), Diagnostic> {
        let (space, word) = (&self.spaces[variable.part], flag.on_one_line());
        let is_synapses = matches!(space.kind, SpaceKind::Synapses(_));
        let error = |kind: Kind, message: String| Diagnostic::error(kind, message).at(flag.location());
        let only = |what: &str| Err(error(Kind::Model, format!("the flag `{word}` is only for {what}")));
        let has = |other: &str| equation.flags.iter().any(|flag| flag.as_str() == other);
        match (word.as_str(), &equation.kind) {
            ("constant", EquationKind::Parameter) => variable.constant = true,
            ("constant", _) => return only("parameters"),
            ("shared", EquationKind::Parameter | EquationKind::Subexpression(_)) => variable.shared = true,
            ("shared", _) => return only("parameters and subexpressions"),
            ("constant over dt", EquationKind::Subexpression(_)) if !has("summed") => variable.role = Role::Frozen,
            ("constant over dt", _) => return only("subexpressions that are not summed"),
            ("unless refractory", EquationKind::Differential(_)) if !is_synapses => {
                variable.guard = space.variables.get("not_refractory").copied();
            }
            ("unless refractory", _) => return only("the differential equations of a group"),
            ("event-driven", EquationKind::Differential(_)) if is_synapses && !has("clock-driven") => {
                variable.role = Role::EventDriven
            }
            ("event-driven", _) if has("clock-driven") => return only("equations that are not `clock-driven`"),
            ("clock-driven", EquationKind::Differential(_)) if is_synapses => {}
            ("event-driven" | "clock-driven", _) => return only("the differential equations of synapses"),
            ("summed", EquationKind::Subexpression(_)) if is_synapses => self.sum_into(variable, &equation.name)?,
            ("summed", _) => return only("the subexpressions of synapses"),
            ("linked", _) => {
                let error = error(Kind::Model, "there are no linked variables".into());
                return Err(error.with_help("pass the value through one-to-one synapses, as a `(summed)` variable"));
            }
            _ => {
                let longer = FLAGS.into_iter().find(|flag| flag.starts_with(&word));
                let help = nearest(&word, FLAGS).or(longer).map_or_else(
                    || format!("the flags are {}", list(FLAGS, "and")),
                    |near| format!("did you mean `{near}`?"),
                );
                return Err(error(Kind::Syntax, format!("unknown flag `{word}`")).with_help(help));
            }
        }
        Ok(())
    }

    /// Makes `variable` the sum that goes into the parameter that `name` means.
    fn sum_into(&mut self, variable: &mut Variable, name: &Fragment) -> Result<(), Diagnostic> {
        let error = |kind: Kind, message: String| Diagnostic::error(kind, message).at(name.location());
        let Some((stem, side)) = split_suffix(name.as_str()) else {
            return Err(error(Kind::Name, "a summed variable must end in `_post` or `_pre`".into())
                .with_help(format!("write `{name}_post`")));
        };
        let (Some(end), Some(shape)) = (self.spaces[variable.part].end(side), variable.shape) else { return Ok(()) };
        let group = self.spaces[end].name.escape_debug();
        let Some(&id) = self.spaces[end].variables.get(stem) else {
            let error = error(Kind::Name, format!("`{group}` has no `{stem}` to sum into"));
            return Err(error.with_help(format!("add `{stem} : {}` to its equations", shape.dimension)));
        };
        let total = &self.variables[id];
        if total.role != Role::Parameter
            || total.shared
            || total.constant
            || total.shape.is_some_and(|it| it.ty == Type::Boolean)
        {
            let message = format!("`{stem}` must be a plain parameter of `{group}` to be summed into");
            return Err(error(Kind::Model, message).at(total.declared.clone()));
        }
        if let Some(other) = total.shape.filter(|other| other.dimension != shape.dimension) {
            let message = format!("`{stem}` is in {} here, but in {} in `{group}`", shape.dimension, other.dimension);
            return Err(Diagnostic::error(Kind::Unit, message)
                .at(variable.declared.clone())
                .at(total.declared.clone()));
        }
        if let Some(rival) =
            self.variables.iter().find(|other| matches!(other.role, Role::Summed(into, _) if into == id))
        {
            return Err(error(Kind::Model, format!("two sums go into `{stem}`, and the second would erase the first"))
                .with_label(rival.declared.clone(), "the first")
                .with_help(format!("give each its own parameter in `{group}`, and add them up there")));
        }
        variable.role = Role::Summed(id, place_of(side));
        self.variables[id].changes = Changes::Often;
        Ok(())
    }

    fn find_noises(&mut self, part: PartId, declared: &[(VariableId, Equation)]) {
        let mut with_plain_noise: Vec<Location> = Vec::new();
        let mut noises: Vec<&str> = Vec::new();
        for (_, equation) in declared {
            match &equation.kind {
                EquationKind::Differential(value) => {
                    noises.extend(value.names().filter(|name| is_noise(name)));
                    with_plain_noise.extend(value.names().any(|name| name == "xi").then(|| value.whole().location()));
                }
                EquationKind::Subexpression(value) => {
                    let names = self.names(part);
                    noises
                        .extend(value.names().filter(|name| name.starts_with("xi_") && names.constant(name).is_none()));
                }
                EquationKind::Parameter => {}
            }
        }
        noises.sort_unstable();
        noises.dedup();
        self.spaces[part].noises = noises.into_iter().map(str::to_owned).collect();
        if let [first, second, ..] = with_plain_noise.as_slice() {
            self.report(
                Diagnostic::error(Kind::Model, "plain `xi` can stand in one equation only")
                    .at(second.clone())
                    .at(first.clone())
                    .with_help(
                        "write `xi_1` and `xi_2` for separate noises, or one such name in both for the same noise",
                    ),
            );
        }
    }

    fn right_side(&mut self, id: VariableId, equation: &Equation, value: &Expression) -> Option<Expr> {
        let is_differential = matches!(equation.kind, EquationKind::Differential(_));
        let noise = match self.variables[id].role {
            Role::Subexpression => Noise::Named,
            _ if is_differential => Noise::Any,
            _ => Noise::None,
        };
        let value = self.check(self.variables[id].part, value, None, noise)?;
        let Variable { name, shape, role, shared, declared, .. } = self.variables[id].clone();
        let Shape { dimension, ty } = shape?;
        if is_differential {
            let meant = value.shape().dimension.checked_mul(Dimension::SECOND);
            let cure = meant.and_then(|meant| self.variables[id].declared_as_rate_of(meant));
            self.accept(value.expect_derivative(&name, dimension, declared).map_err(|it| it.with_optional_help(cure)))?;
            return Some(value);
        }
        self.accept(value.expect_dimension(dimension, &format!("`{name}`"), declared))?;
        self.warn_of_rounding(&name, ty, &value);
        if let Role::Summed(total, _) = role
            && self.find_dependency(&value, |other| std::ptr::eq(other, &self.variables[total])).is_some()
        {
            let warning = Diagnostic::warning(Kind::Model, "this sum reads its own total while that is being added up");
            let help = "for the last step's total, copy it to another parameter in `every_step`, and read that";
            self.report(warning.at(value.location()).with_help(help));
        }
        if let (Some(call), Role::Subexpression) = (value.stateful_call(), role) {
            let error = Diagnostic::error(Kind::Model, format!("`{name}` would differ each time it is used"));
            self.report(
                error
                    .at(call.location())
                    .with_help("flag it `(constant over dt)`, so that it is drawn once in each step"),
            );
        }
        if shared {
            self.accept(self.expect_shared(&name, &value))?;
        }
        Some(value)
    }

    /// Makes sure that the value of a shared variable reads shared values alone.
    pub fn expect_shared(&self, name: &str, value: &Expr) -> Result<(), Diagnostic> {
        match value.find_variable(|reference| !self.refers_to_shared(reference)) {
            None => Ok(()),
            Some((_, each)) => {
                Err(Diagnostic::error(Kind::Model, format!("`{name}` is shared, so it cannot depend on `{each}`"))
                    .with_label(each.location(), "each element has its own"))
            }
        }
    }

    /// Warns where a value loses its fraction on the way into an integer or a boolean.
    pub fn warn_of_rounding(&mut self, name: &str, ty: Type, value: &Expr) {
        if ty != Type::Float && !value.is_whole() {
            let (effect, cure) = match ty {
                Type::Boolean => ("anything but zero makes it true", "compare it with something"),
                _ => ("this is rounded towards zero", "say so with `int(...)`, or divide with `//`"),
            };
            let warning = Diagnostic::warning(Kind::Type, format!("`{name}` is of type {ty}, so {effect}"));
            self.report(warning.at(value.location()).with_help(cure));
        }
    }

    /// Reports subexpressions that are defined by each other, and puts each after those that it uses.
    fn order_subexpressions(&mut self, variables: &[VariableId]) -> Vec<VariableId> {
        let is_subexpression = |id: &VariableId| matches!(self.variables[*id].role, Role::Subexpression | Role::Frozen);
        let subexpressions: Vec<VariableId> = variables.iter().copied().filter(is_subexpression).collect();
        let positions: FxHashMap<VariableId, usize> = subexpressions.iter().copied().zip(0..).collect();
        let position =
            |reference: Ref| if let Ref::Variable(id, _) = reference { positions.get(&id).copied() } else { None };
        let uses =
            |&id: &VariableId| self.variables[id].value.iter().flat_map(Expr::variables).filter_map(position).collect();
        let (order, cycles) = dependency_order(&subexpressions.iter().map(uses).collect::<Vec<_>>());
        for cycle in &cycles {
            let members = cycle.iter().map(|&member| &self.variables[subexpressions[member]]);
            let error =
                cycle_error(members.map(|member| (member.name.as_str(), member.value.as_ref().map(Expr::location))));
            self.report(error);
        }
        if !cycles.is_empty() {
            // So that no later search through definitions goes round.
            subexpressions.iter().for_each(|&id| self.variables[id].value = None);
        }
        order.into_iter().map(|position| subexpressions[position]).collect()
    }

    /// Marks the subexpressions that read noise, and reports the equations that cannot read those.
    fn trace_noise(&mut self, ordered_subexpressions: &[VariableId], variables: &[VariableId]) {
        for &id in ordered_subexpressions {
            let variable = &self.variables[id];
            let is_noisy = |reference| match reference {
                Ref::Variable(other, _) => self.variables[other].is_noisy,
                other => matches!(other, Ref::Noise(_)),
            };
            self.variables[id].is_noisy =
                variable.role == Role::Subexpression && variable.value.iter().flat_map(Expr::variables).any(is_noisy);
        }
        for &id in variables {
            if let Variable { role: Role::Frozen | Role::Summed(..), value: Some(value), .. } = &self.variables[id] {
                self.accept(self.expect_no_noise(value));
            }
        }
    }

    /// A variable that `wanted` picks among those that an expression reads, directly or through subexpressions.
    pub fn find_dependency(&self, expression: &Expr, wanted: impl Fn(&Variable) -> bool) -> Option<&Variable> {
        let mut seen = rustc_hash::FxHashSet::default();
        let mut pending: Vec<Ref> = expression.variables().collect();
        while let Some(reference) = pending.pop() {
            if let Ref::Variable(id, _) = reference
                && seen.insert(id)
            {
                let variable = &self.variables[id];
                if wanted(variable) {
                    return Some(variable);
                }
                pending.extend(
                    variable.value.iter().filter(|_| variable.role == Role::Subexpression).flat_map(Expr::variables),
                );
            }
        }
        None
    }
}
