//! A kernel's constants and variables, and how the host's arrays hold those.

use saltate_check::{Scope, Shape, check_declaration, reserved_as};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::Type;
use saltate_syntax::is_name;

use super::spec::{Declaration, Outputs, PART, Spec};
use crate::check::Equations;
use crate::symbols::{Context, Globals, Namespace, Role, SpaceKind, Variable, VariableId, parse};

/// The most index arrays that one access may go through.
const MAX_INDEX_CHAIN: usize = 8;

/// Defines the kernel's constants, functions and variables, and checks its equations.
pub(super) fn declare_all(cx: &mut Context, spec: &Spec) -> Option<Equations> {
    let constants = Globals::of_model(&spec.globals, &mut cx.diagnostics);
    cx.spaces.push(Namespace::new(SpaceKind::Kernel, constants));
    let defined: Vec<String> = (spec.equations.iter().flat_map(saltate_syntax::parse_equations).flatten())
        .map(|equation| equation.name.as_str().to_owned())
        .collect();
    for declaration in spec.variables.iter().filter(|declaration| !defined.contains(&declaration.name)) {
        declare_argument(cx, declaration);
    }
    // A host's solver supplies the time.
    let has_time = cx.names(PART).lookup("t").is_some() || defined.iter().any(|name| name == "t");
    if spec.outputs.as_ref().is_some_and(Outputs::are_of_equations) && !has_time {
        let time = Variable::new("t", PART, Some(Shape::TIME), Role::Parameter);
        let id = cx.add(Variable { shared: true, constant: true, ..time });
        cx.store(id);
    }
    let equations = Equations::standalone(cx, PART, spec.equations.as_ref());
    for declaration in &spec.variables {
        if defined.contains(&declaration.name) {
            check_agreement(cx, declaration);
        }
        let laid_out = lay_out(cx, declaration);
        cx.accept(laid_out);
    }
    warn_of_hidden_globals(cx, spec, &defined);
    check_index_chains(cx).map(|()| equations)
}

/// Warns of each constant, function or time step that expressions cannot reach, as its name means something else.
fn warn_of_hidden_globals(cx: &mut Context, spec: &Spec, defined: &[String]) {
    let is_declared = |name: &str| spec.variables.iter().any(|declaration| declaration.name == name);
    let constants = spec.globals.constants.iter().map(|(name, _)| (name.as_str(), "constant", Some(name.location())));
    let functions = spec.globals.registered.iter().map(|function| (function.name.as_str(), "function", None));
    for (name, what, place) in constants.chain(functions) {
        let is_defined = defined.iter().any(|it| it == name);
        if let Some(meaning) = reserved_as(name).filter(|_| what == "constant") {
            // In a kernel, unlike in a model, it is the constant that hides the built-in name.
            cx.diagnostics.retain(|it| it.is_error() || it.location() != place.as_ref());
            let message = format!("`{name}` is {meaning}, but in this kernel it means the constant");
            cx.report(Diagnostic::warning(Kind::Name, message).at(place).with_help("rename the constant"));
            continue;
        }
        let (meaning, help) = match name {
            // The equations have warned of it.
            _ if is_defined && what == "constant" => continue,
            _ if is_defined || is_declared(name) => ("a variable", "rename one of them"),
            "i" => ("the element's index", "rename it, or declare it as a parameter"),
            "t_in_timesteps" => ("the number of the step", "rename it"),
            "t" if spec.globals.dt.is_some() => ("the time", "rename it, or declare it as a parameter"),
            _ if cx.spaces[PART].noises.iter().any(|noise| noise == name) => ("a noise", "rename it"),
            _ => continue,
        };
        let message = format!("`{name}` is {meaning} here, so the {what} of that name is not used");
        cx.report(Diagnostic::warning(Kind::Name, message).at(place).with_help(help));
    }
    if let Some(dt) = spec.globals.dt.as_ref().filter(|_| is_declared("dt")) {
        let message = "`dt` is a variable here, so the kernel's own time step only moves `t` on";
        cx.report(Diagnostic::warning(Kind::Name, message).at(dt.location()).with_help("drop one of them"));
    }
}

/// Makes sure that a variable of the equations was not declared with another unit.
fn check_agreement(cx: &mut Context, declaration: &Declaration) -> Option<()> {
    let declared = check_declaration(&parse(&declaration.unit, &mut cx.diagnostics)?, &mut cx.diagnostics)?;
    let variable = &cx.variables[*cx.spaces[PART].variables.get(&declaration.name)?];
    let error = Diagnostic::error(Kind::Unit, format!("the equations give `{}` another unit", variable.name));
    let error = error.at(declaration.unit.location()).at(variable.declared.clone());
    if variable.shape? != declared {
        return cx.fail(error);
    }
    Some(())
}

fn declare_argument(cx: &mut Context, declaration: &Declaration) {
    let name = declaration.name.as_str();
    let why = match cx.spaces[PART].reserves(name) {
        _ if !is_name(name) => Some("it is not a name".to_owned()),
        _ if cx.spaces[PART].variables.contains_key(name) => Some("it is declared already".to_owned()),
        meaning => meaning.map(|meaning| format!("it is {meaning}")),
    };
    if let Some(why) = why {
        return cx.report(Diagnostic::error(Kind::Name, format!("cannot declare `{}`: {why}", name.escape_debug())));
    }
    let shape =
        parse(&declaration.unit, &mut cx.diagnostics).and_then(|unit| check_declaration(&unit, &mut cx.diagnostics));
    let id = cx.add(Variable::new(name, PART, shape, Role::Parameter));
    cx.variables[id].shared = declaration.shared;
    cx.store(id);
}

fn lay_out(cx: &mut Context, declaration: &Declaration) -> Result<(), Diagnostic> {
    let refuse = |kind: Kind, why: String| Diagnostic::error(kind, format!("`{}` {why}", declaration.name));
    let helper = |name: &Option<String>, ty: Type| -> Result<Option<VariableId>, Diagnostic> {
        let Some(name) = name else { return Ok(None) };
        let fits =
            |id: &VariableId| cx.variables[*id].stored.is_some() && cx.variables[*id].shape == Some(Shape::plain(ty));
        let id = cx.spaces[PART].variables.get(name).copied().filter(fits);
        id.map(Some)
            .ok_or_else(|| refuse(Kind::Name, format!("needs `{}` to be declared as {ty}", name.escape_debug())))
    };
    let (through, guard) = (helper(&declaration.through, Type::Integer)?, helper(&declaration.guard, Type::Boolean)?);
    let Some(&id) = cx.spaces[PART].variables.get(&declaration.name) else { return Ok(()) };
    let variable = &mut cx.variables[id];
    let (Some(stored), Some(shape)) = (&mut variable.stored, variable.shape) else { return Ok(()) };
    let storage = declaration.storage.unwrap_or(stored.storage);
    if storage.ty() != shape.ty {
        return Err(refuse(Kind::Type, format!("is of type {}, so it cannot be stored as {storage}", shape.ty)));
    }
    if declaration.read_only && variable.role == Role::State {
        return Err(refuse(Kind::Model, "has a differential equation, so it cannot be read-only".into()));
    }
    (stored.storage, stored.through) = (storage, through);
    variable.constant |= declaration.read_only;
    variable.shared = (variable.shared || declaration.shared) && through.is_none();
    variable.guard = guard.or(variable.guard);
    // Indices are checked before a call, so they must not change during it.
    if let Some(index) = through {
        cx.variables[index].constant = true;
    }
    Ok(())
}

fn check_index_chains(cx: &mut Context) -> Option<()> {
    let through = |&id: &VariableId| cx.variables[id].stored?.through;
    let endless =
        (0..cx.variables.len()).find(|&id| std::iter::successors(Some(id), through).nth(MAX_INDEX_CHAIN + 1).is_some());
    let Some(id) = endless else { return Some(()) };
    let message = format!(
        "`{}` is reached through more than {MAX_INDEX_CHAIN} indices, or through itself",
        cx.variables[id].name
    );
    cx.accept(Err(Diagnostic::error(Kind::Limit, message)))
}
