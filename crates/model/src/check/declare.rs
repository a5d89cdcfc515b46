//! The variables that a part's equations declare: their names, units and flags.

use saltate_check::{Scope, Symbol, check_declaration};
use saltate_diagnostics::{Diagnostic, Kind, list, nearest};
use saltate_ir::Type;
use saltate_plan::{PartId, Role as ColumnRole, Side};
use saltate_syntax::{Equation, EquationKind, Fragment};

use crate::symbols::{Changes, Context, Role, SpaceKind, Subject, Variable, VariableId, split_suffix};

const FLAGS: [&str; 8] =
    ["unless refractory", "constant", "shared", "constant over dt", "event-driven", "clock-driven", "summed", "linked"];

/// Adds the variable of an equation, unless its name is at fault.
pub(super) fn declare(cx: &mut Context, part: PartId, equation: &Equation) -> Option<VariableId> {
    let (name, shape) = (equation.name.as_str(), check_declaration(&equation.unit, &mut cx.diagnostics));
    let mut variable = Variable::new(name, part, shape, Role::Parameter);
    (variable.declared, variable.text) = (Some(equation.unit.whole().location()), equation.whole.on_one_line());
    variable.role = match equation.kind {
        EquationKind::Differential(_) => Role::State,
        EquationKind::Subexpression(_) => Role::Subexpression,
        EquationKind::Parameter => Role::Parameter,
    };
    for flag in &equation.flags {
        let applied = apply_flag(cx, &mut variable, equation, flag);
        variable.shape = cx.accept(applied).and(variable.shape);
    }
    let is_summed = equation.flags.iter().any(|flag| flag.as_str() == "summed");
    if let Some(fault) = name_fault(cx, part, &equation.name, is_summed) {
        // Without a stand-in, each use of the name would mean something else, and get an error of its own.
        if !cx.spaces[part].variables.contains_key(name) && !is_summed {
            cx.add(Variable::new(name, part, None, Role::Parameter));
        }
        // A bad sum has had its error.
        if variable.shape.is_some() || !is_summed {
            cx.report(fault);
        }
        return None;
    }
    if matches!(equation.kind, EquationKind::Differential(_)) && shape.is_some_and(|shape| shape.ty != Type::Float) {
        let error = Diagnostic::error(Kind::Type, "a differential equation can only define a float");
        cx.report(error.at(variable.declared.clone()).with_help("write its unit, or `1` if it has none"));
        variable.shape = None;
    }
    if let Some(Symbol::Constant(_)) = cx.spaces[part].constants.lookup(name) {
        let message = format!("`{name}` is a variable here, so the constant of that name is not used");
        let warning = Diagnostic::warning(Kind::Name, message).at(equation.name.location());
        cx.report(warning.with_help("rename one of them. A variable starts at 0, unless `init` sets it"));
    }
    let role = variable.role;
    if matches!(role, Role::State | Role::EventDriven | Role::Frozen) {
        variable.changes = Changes::Often;
    }
    let id = cx.add(variable);
    if let Role::Summed(total, _) = role {
        cx.variables[total].sums.push(id);
    }
    // A host's kernel is a whole step, so what is constant over it needs no array.
    let is_frozen_in_column = role == Role::Frozen && cx.spaces[part].kind != SpaceKind::Kernel;
    if matches!(role, Role::Parameter | Role::State | Role::EventDriven) || is_frozen_in_column {
        let array = cx.store(id);
        cx.plan.columns[array.index()].role =
            if role == Role::Frozen { ColumnRole::Internal } else { ColumnRole::Variable };
    }
    Some(id)
}

fn name_fault(cx: &Context, part: PartId, name: &Fragment, is_summed: bool) -> Option<Diagnostic> {
    let (space, word) = (&cx.spaces[part], name.as_str());
    let error = |message: String| Diagnostic::error(Kind::Name, message).at(name.location());
    let reserved = |meaning: &str| {
        error(format!("`{word}` is {meaning}, so a variable cannot have that name"))
            .with_help(format!("rename it, to `{word}_` say"))
    };
    if let Some(earlier) = space.variables.get(word).map(|&id| &cx.variables[id]) {
        return Some(match &earlier.declared {
            Some(first) => error(format!("`{word}` is defined twice")).with_label(first.clone(), "first defined here"),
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
    let mut ends = [Side::Pre, Side::Post].into_iter().filter_map(|side| Some(space.end(side)?.part));
    let (end, &other) = ends.find_map(|end| Some((end, cx.spaces[end].variables.get(word)?)))?;
    if is_summed && cx.spaces[end].is_synapses() {
        return None;
    }
    let clash = error(format!("`{word}` is already a variable of `{}`", cx.spaces[end].name.escape_debug()));
    Some(clash.at(cx.variables[other].declared.clone()).with_help(format!("rename the synapse's, to `{word}_syn` say")))
}

fn apply_flag(
    cx: &mut Context,
    variable: &mut Variable,
    equation: &Equation,
    flag: &Fragment,
) -> Result<(), Diagnostic> {
    let (space, word) = (&cx.spaces[variable.part], flag.on_one_line());
    let is_synapses = space.is_synapses();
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
        ("summed", EquationKind::Subexpression(_)) if is_synapses => sum_into(cx, variable, &equation.name)?,
        ("summed", _) => return only("the subexpressions of synapses"),
        ("linked", _) if space.kind == SpaceKind::Kernel => return only("the variables of a model"),
        ("linked", EquationKind::Parameter) => variable.role = Role::Linked,
        ("linked", _) => return only("parameters"),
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
fn sum_into(cx: &mut Context, variable: &mut Variable, name: &Fragment) -> Result<(), Diagnostic> {
    let error = |kind: Kind, message: String| Diagnostic::error(kind, message).at(name.location());
    let Some((stem, side)) = split_suffix(name.as_str()) else {
        return Err(error(Kind::Name, "a summed variable must end in `_post` or `_pre`".into())
            .with_help(format!("write `{name}_post`")));
    };
    let (Some(subject), Some(shape)) = (cx.spaces[variable.part].end(side), variable.shape) else { return Ok(()) };
    let end = subject.part;
    let group = cx.spaces[end].name.escape_debug();
    let Some(&id) = cx.spaces[end].variables.get(stem) else {
        let error = error(Kind::Name, format!("`{group}` has no `{stem}` to sum into"));
        return Err(error.with_help(format!("add `{stem} : {}` to its equations", shape.dimension)));
    };
    let total = &cx.variables[id];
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
        return Err(Diagnostic::error(Kind::Unit, message).at(variable.declared.clone()).at(total.declared.clone()));
    }
    let mut sums = cx.variables[id].sums.iter().map(|&sum| &cx.variables[sum]);
    let is_rival = |other: &&Variable| match other.role {
        Role::Summed(_, side) => cx.spaces[other.part].end(side).is_some_and(|other| overlap(other, subject)),
        _ => false,
    };
    if let Some(rival) = sums.find(is_rival) {
        return Err(error(Kind::Model, format!("two sums go into `{stem}`, and the second would erase the first"))
            .with_label(rival.declared.clone(), "the first")
            .with_help(format!("give each its own parameter in `{group}`, and add them up there")));
    }
    variable.role = Role::Summed(id, side);
    cx.variables[id].changes = Changes::Often;
    Ok(())
}

/// Whether two subjects in one part have an element in common.
fn overlap(a: Subject, b: Subject) -> bool {
    a.span.zip(b.span).is_none_or(|(a, b)| a.start < b.end && b.start < a.end)
}
