//! Warnings about expressions that are valid, but may not mean what their author thinks.

use saltate_check::{Audience, Lowering, Scope, Symbol, check};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Op, Scalar, Type};
use saltate_plan::{PartId, Side};
use saltate_syntax::{Expression, NodeKind, Text, parse_expression};

use crate::symbols::{Context, Place, Ref, Site, SpaceKind, is_noise, split_suffix};

/// Whether a name is built into every group and every set of synapses.
fn is_built_in_everywhere(name: &str) -> bool {
    matches!(name, "t" | "i" | "t_in_timesteps") || is_noise(name)
}

/// Warns of the constants that a built-in name hides in every part.
pub(super) fn warn_of_built_in_names(cx: &mut Context, constants: &[(Text, Text)]) {
    for (name, _) in constants.iter().filter(|(name, _)| is_built_in_everywhere(name.as_str())) {
        let message = format!("`{}` is built in, and keeps that meaning in equations", name.as_str());
        cx.report(Diagnostic::warning(Kind::Name, message).at(name.location()).with_help("rename this constant"));
    }
}

/// Warns of a constant called `delay` beside synapses that set no delay.
pub(super) fn warn_of_unused_delay(cx: &mut Context, part: PartId) {
    let space = &cx.spaces[part];
    if let Some(Symbol::Constant(_)) = space.constants.lookup("delay") {
        let message = format!("the constant `delay` does not delay the spikes of `{}`", space.name.escape_debug());
        let help = "rename it, to `lag` say, and write `delay = lag` in `init`";
        cx.report(Diagnostic::warning(Kind::Name, message).at(space.location.clone()).with_help(help));
    }
}

/// Warns, once in each part, where a name does not mean the user's constant or variable of that name.
pub(super) fn warn_of_hidden_names(cx: &mut Context, site: Site<'_>, expression: &Expression) {
    for (node, _) in expression.nodes.iter().enumerate().filter(|(_, it)| matches!(it.kind, NodeKind::Name(_))) {
        let name = expression.fragment(node);
        let word = name.as_str().trim_matches(['(', ')', ' ']);
        if let Some(warning) = hidden(cx, site, word)
            && cx.spaces[site.subject.part].hidden.insert(word.to_owned())
        {
            cx.report(warning.at(name.location()));
        }
    }
}

fn hidden(cx: &Context, site: Site<'_>, name: &str) -> Option<Diagnostic> {
    let part = site.subject.part;
    let (names, space) = (cx.names(site), &cx.spaces[part]);
    if space.kind == SpaceKind::Kernel || is_built_in_everywhere(name) {
        return None;
    }
    // A variable that the part declares has had its warning there.
    let own = space.variables.get(name).map(|&id| &cx.variables[id]);
    let is_temporary = site.temporaries.is_some_and(|temporaries| temporaries.contains_key(name));
    if is_temporary || own.is_some_and(|own| own.declared.is_some() && site.constants.is_none()) {
        return None;
    }
    let warn = |message: String| Diagnostic::warning(Kind::Name, message);
    let name_of = |part: PartId| cx.spaces[part].name.escape_debug();
    if let (Some(_), Some(target)) = (own, space.end(Side::Post))
        && cx.spaces[target.part].variables.get(name).is_some_and(|&id| cx.variables[id].declared.is_some())
    {
        let message = format!("here `{name}` is built in, and not the variable of `{}`", name_of(target.part));
        return Some(warn(message).with_help(format!("for that, write `{name}_post`")));
    }
    let Some(Symbol::Constant(constant)) = names.constant(name) else { return None };
    let (stem, owner) = match split_suffix(name) {
        Some((stem, side)) => (stem, space.end(side)?.part),
        // While synapses are made they have no size, so `N` is the target's.
        None if site.is_connecting => (name, space.end(Side::Post)?.part),
        None => (name, part),
    };
    let meaning = match names.lookup(name)? {
        Symbol::Constant(meant) if meant.value.to_f64() == constant.value.to_f64() => return None,
        Symbol::Constant(_) | Symbol::Variable(..) if stem == "N" => format!("the size of `{}`", name_of(owner)),
        Symbol::Variable(Ref::Variable(id, _), _) if cx.variables[id].declared.is_some() => {
            format!("the variable `{stem}` of `{}`", name_of(cx.variables[id].part))
        }
        Symbol::Variable(..) => "built in".to_owned(),
        _ => return None,
    };
    Some(warn(format!("here `{name}` is {meaning}, and not the constant")).with_help("rename the constant"))
}

/// Warns of each timed array whose column, a function of indices alone, is out of range for the first or last element.
pub(super) fn missing_columns(cx: &Context, site: Site<'_>, expression: &Expression) -> Vec<Diagnostic> {
    let (names, space) = (&cx.names(site), &cx.spaces[site.subject.part]);
    let index_at = |place: Place, is_last: bool| {
        let subject = match place {
            Place::Own => site.subject,
            Place::Pre => space.end(Side::Pre)?,
            Place::Post => space.end(Side::Post)?,
        };
        Some(if is_last { cx.size_of(subject)? as i64 - 1 } else { 0 })
    };
    // A factor `int(condition)` may well keep the elements without a column out.
    let guards = |text: &str| text.matches("int(").count();
    let (all_guards, mut warnings) = (guards(expression.whole().as_str()), Vec::new());
    for node in &expression.nodes {
        let NodeKind::Call { name, arguments } = &node.kind else { continue };
        let (name, &[_, column]) = (expression.text.fragment(name.clone()), &arguments[..]) else { continue };
        let Some(Symbol::Function(array)) = names.lookup(name.as_str()) else { continue };
        let column = expression.fragment(column);
        if array.holds_for.is_none() || all_guards > guards(column.as_str()) {
            continue;
        }
        let Ok(parsed) = parse_expression(&Text::new("column", &format!("({column})"))) else { continue };
        let Some(checked) = check(&parsed, names, &mut Vec::new()) else { continue };
        let missing = [true, false].into_iter().find_map(|is_last| {
            let mut lowering = Lowering::new("", "", &[Audience::Portable], None);
            let unknown = lowering.builder.push(Op::Step);
            let unknown = lowering.builder.cast(unknown, Type::Float);
            if !checked
                .variables()
                .all(|it| matches!(it, Ref::Element { place, .. } if index_at(place, is_last).is_some()))
            {
                return None;
            }
            let index = lowering.lower(&checked, &mut |lowering, reference| match reference {
                Ref::Element { place, .. } => lowering.builder.constant(index_at(place, is_last).unwrap_or(0)),
                _ => unknown,
            });
            // At an unknown time, only a column out of range has a known value.
            let value = lowering.call(&array, &[unknown, index]);
            let is_missing = lowering.builder.known(value).is_some_and(|value| value.to_f64().is_nan());
            lowering.builder.known(index).map(Scalar::to_i64).filter(|_| is_missing)
        });
        if let Some(index) = missing {
            let warning =
                Diagnostic::warning(Kind::Model, format!("`{name}` has no column {index}, and gives NaN there"));
            let help = "each row of a timed array is one time, with a column for each element";
            warnings.push(warning.with_label(column.location(), format!("this can be {index}")).with_note(help));
        }
    }
    warnings
}
