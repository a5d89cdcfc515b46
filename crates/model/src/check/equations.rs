//! A part's equations. All parts declare their variables before any right side is checked, as links may point forwards.

use rustc_hash::FxHashMap;
use saltate_check::Shape;
use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_plan::PartId;
use saltate_syntax::{Equation, EquationKind, Expression, Text, parse_equations};
use saltate_units::Dimension;

use super::declare::declare;
use super::expression::{check, expect_shared, misplaced_noise, warn_of_rounding};
use crate::symbols::{
    Context, Expr, Noise, Place, Ref, Role, Site, Variable, VariableId, cycle_error, dependency_order, is_noise,
};

/// The variables that a part's equations define.
#[derive(Debug)]
pub(crate) struct Equations {
    part: PartId,
    /// In the order of the text.
    pub variables: Vec<VariableId>,
    /// The equation of each.
    parsed: Vec<Equation>,
    /// Those flagged `constant over dt`, each after those that it uses.
    pub frozen: Vec<VariableId>,
    /// Whether every equation could be checked.
    pub is_sound: bool,
}

impl Equations {
    /// Declares the variables of a part's equations.
    pub fn declare(cx: &mut Context, part: PartId, text: Option<&Text>) -> Self {
        let before = cx.diagnostics.len();
        let (mut variables, mut parsed) = (Vec::new(), Vec::new());
        for line in text.map(parse_equations).unwrap_or_default() {
            match line {
                Ok(equation) => {
                    if let Some(id) = declare(cx, part, &equation) {
                        variables.push(id);
                        parsed.push(equation);
                    }
                }
                Err((error, name)) => {
                    cx.report(error);
                    if let Some(name) = name {
                        cx.add(Variable::new(name.as_str(), part, None, Role::Parameter));
                    }
                }
            }
        }
        find_noises(cx, part, &parsed);
        Self { part, variables, parsed, frozen: Vec::new(), is_sound: !cx.has_errors_since(before) }
    }

    /// Declares and checks equations that no other part can reach.
    pub fn standalone(cx: &mut Context, part: PartId, text: Option<&Text>) -> Self {
        let mut equations = Self::declare(cx, part, text);
        check_right_sides(cx, std::slice::from_mut(&mut equations));
        equations
    }

    /// Those of its variables that have a role.
    pub fn with_role(&self, cx: &Context, role: Role) -> Vec<VariableId> {
        self.variables.iter().copied().filter(|&id| cx.variables[id].role == role).collect()
    }
}

/// Checks the right sides of the equations of all parts, which come in the order of their ids.
pub(super) fn check_right_sides(cx: &mut Context, all: &mut [Equations]) {
    for equations in all.iter_mut() {
        let before = cx.diagnostics.len();
        for (&id, equation) in equations.variables.iter().zip(&equations.parsed) {
            if let EquationKind::Differential(value) | EquationKind::Subexpression(value) = &equation.kind {
                cx.variables[id].value = right_side(cx, id, equation, value);
                equations.is_sound &= cx.variables[id].value.is_some();
            }
        }
        equations.is_sound &= !cx.has_errors_since(before);
    }
    let Some(ordered) = order_subexpressions(cx) else {
        all.iter_mut().for_each(|equations| equations.is_sound = false);
        return;
    };
    let mut frozen: FxHashMap<PartId, Vec<VariableId>> = FxHashMap::default();
    for id in ordered {
        let variable = &cx.variables[id];
        if variable.role == Role::Frozen {
            frozen.entry(variable.part).or_default().push(id);
            continue;
        }
        let is_noisy = |reference| match reference {
            Ref::Variable(other, _) => cx.variables[other].is_noisy,
            other => matches!(other, Ref::Noise(_)),
        };
        cx.variables[id].is_noisy = variable.value.as_ref().is_some_and(|value| value.variables().any(is_noisy));
    }
    for equations in all {
        equations.frozen = frozen.remove(&equations.part).unwrap_or_default();
        for &id in &equations.variables {
            let Variable { role, value: Some(value), .. } = &cx.variables[id] else { continue };
            let takes_noise = matches!(role, Role::State | Role::EventDriven | Role::Subexpression);
            let is_allowed = |read: &Variable, place| takes_noise && place == Place::Own && read.link.is_none();
            if let Some(error) = misplaced_noise(cx, value, is_allowed) {
                cx.report(error);
                equations.is_sound = false;
            }
        }
    }
}

fn find_noises(cx: &mut Context, part: PartId, equations: &[Equation]) {
    let mut with_plain_noise: Vec<Location> = Vec::new();
    let mut noises: Vec<&str> = Vec::new();
    for equation in equations {
        match &equation.kind {
            EquationKind::Differential(value) => {
                noises.extend(value.names().filter(|name| is_noise(name)));
                with_plain_noise.extend(value.names().any(|name| name == "xi").then(|| value.whole().location()));
            }
            EquationKind::Subexpression(value) => {
                let names = cx.names(part);
                noises.extend(value.names().filter(|name| name.starts_with("xi_") && names.constant(name).is_none()));
            }
            EquationKind::Parameter => {}
        }
    }
    noises.sort_unstable();
    noises.dedup();
    cx.spaces[part].noises = noises.into_iter().map(str::to_owned).collect();
    if let [first, second, ..] = with_plain_noise.as_slice() {
        cx.report(
            Diagnostic::error(Kind::Model, "plain `xi` can stand in one equation only")
                .at(second.clone())
                .at(first.clone())
                .with_help("write `xi_1` and `xi_2` for separate noises, or one such name in both for the same noise"),
        );
    }
}

fn right_side(cx: &mut Context, id: VariableId, equation: &Equation, value: &Expression) -> Option<Expr> {
    let is_differential = matches!(equation.kind, EquationKind::Differential(_));
    let noise = match cx.variables[id].role {
        Role::Subexpression => Noise::Named,
        _ if is_differential => Noise::Any,
        _ => Noise::None,
    };
    let value = check(cx, Site { noise, ..cx.variables[id].part.into() }, value)?;
    let Variable { name, shape, role, shared, declared, .. } = cx.variables[id].clone();
    let Shape { dimension, ty } = shape?;
    if is_differential {
        let meant = value.shape().dimension.checked_mul(Dimension::SECOND);
        let cure = meant.and_then(|meant| cx.variables[id].declared_as_rate_of(meant));
        cx.accept(value.expect_derivative(&name, dimension, declared).map_err(|it| it.with_optional_help(cure)))?;
        return Some(value);
    }
    cx.accept(value.expect_dimension(dimension, &format!("`{name}`"), declared))?;
    warn_of_rounding(cx, &name, ty, &value);
    if let Role::Summed(total, _) = role
        && cx.find_dependency(&value, |other| std::ptr::eq(other, &cx.variables[total])).is_some()
    {
        let warning = Diagnostic::warning(Kind::Model, "this sum reads its own total while that is being added up");
        let help = "for the last step's total, copy it to another parameter in `every_step`, and read that";
        cx.report(warning.at(value.location()).with_help(help));
    }
    if let (Some(call), Role::Subexpression) = (value.stateful_call(), role) {
        let error = Diagnostic::error(Kind::Model, format!("`{name}` would differ each time it is used"));
        cx.report(
            error.at(call.location()).with_help("flag it `(constant over dt)`, so that it is drawn once in each step"),
        );
    }
    if shared {
        cx.accept(expect_shared(cx, &name, &value))?;
    }
    Some(value)
}

/// The subexpressions of all parts, each after those that it uses. It is `None` if some are defined by each other.
fn order_subexpressions(cx: &mut Context) -> Option<Vec<VariableId>> {
    let is_subexpression = |id: &VariableId| matches!(cx.variables[*id].role, Role::Subexpression | Role::Frozen);
    let subexpressions: Vec<VariableId> = (0..cx.variables.len()).filter(is_subexpression).collect();
    let position = |reference: Ref| match reference {
        Ref::Variable(id, _) => subexpressions.binary_search(&cx.follow_links(id)).ok(),
        _ => None,
    };
    let uses =
        |&id: &VariableId| cx.variables[id].value.iter().flat_map(Expr::variables).filter_map(position).collect();
    let (order, cycles) = dependency_order(&subexpressions.iter().map(uses).collect::<Vec<_>>());
    if cycles.is_empty() {
        return Some(order.into_iter().map(|position| subexpressions[position]).collect());
    }
    for cycle in &cycles {
        let members = cycle.iter().map(|&member| &cx.variables[subexpressions[member]]);
        cx.report(cycle_error(members.map(|member| (member.name.as_str(), member.value.as_ref().map(Expr::location)))));
    }
    // Without their definitions, no later search can go round.
    for id in subexpressions {
        cx.variables[id].value = None;
    }
    None
}
