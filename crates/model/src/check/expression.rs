//! Single expressions of a part, and the rules that several kinds of them share.

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::Type;
use saltate_syntax::{Expression, Text};

use super::lint::{missing_columns, warn_of_hidden_names};
use crate::symbols::{Context, Expr, Names, Place, Ref, Site, Variable, parse};

/// Reads and checks an expression.
pub(crate) fn expression<'a>(cx: &mut Context, site: impl Into<Site<'a>>, text: &Text) -> Option<Expr> {
    let parsed = parse(text, &mut cx.diagnostics)?;
    check(cx, site.into(), &parsed)
}

/// Checks the names, units and types of an expression.
pub(super) fn check(cx: &mut Context, site: Site<'_>, expression: &Expression) -> Option<Expr> {
    warn_of_hidden_names(cx, site, expression);
    let checked = saltate_check::check(expression, &Names::new(&cx.variables, &cx.spaces, site), &mut cx.diagnostics)?;
    let warnings = missing_columns(cx, site, expression);
    cx.diagnostics.extend(warnings);
    match misplaced_noise(cx, &checked, |_, _| false) {
        Some(error) => cx.fail(error),
        None => Some(checked),
    }
}

/// The error for reading a subexpression that has noise in it, where `is_allowed` does not let that pass.
pub(super) fn misplaced_noise(
    cx: &Context,
    expression: &Expr,
    is_allowed: impl Fn(&Variable, Place) -> bool,
) -> Option<Diagnostic> {
    let (_, name) = expression.find_variable(|reference| match reference {
        Ref::Variable(id, place) => cx.variables[cx.follow_links(id)].is_noisy && !is_allowed(&cx.variables[id], place),
        _ => false,
    })?;
    let message = format!("`{name}` has noise in it, so only the differential equations beside it can read it");
    let help = "for a number that is drawn in each step, use `randn()` and the flag `(constant over dt)`";
    Some(Diagnostic::error(Kind::Model, message).at(name.location()).with_help(help))
}

/// Makes sure that the value of a shared variable reads shared values alone.
pub(super) fn expect_shared(cx: &Context, name: &str, value: &Expr) -> Result<(), Diagnostic> {
    match value.find_variable(|reference| !cx.refers_to_shared(reference)) {
        None => Ok(()),
        Some((_, each)) => {
            Err(Diagnostic::error(Kind::Model, format!("`{name}` is shared, so it cannot depend on `{each}`"))
                .with_label(each.location(), "each element has its own"))
        }
    }
}

/// Warns where a value loses its fraction on the way into an integer or a boolean.
pub(super) fn warn_of_rounding(cx: &mut Context, name: &str, ty: Type, value: &Expr) {
    if ty != Type::Float && !value.is_whole() {
        let (effect, cure) = match ty {
            Type::Boolean => ("anything but zero makes it true", "compare it with something"),
            _ => ("this is rounded towards zero", "say so with `int(...)`, or divide with `//`"),
        };
        let warning = Diagnostic::warning(Kind::Type, format!("`{name}` is of type {ty}, so {effect}"));
        cx.report(warning.at(value.location()).with_help(cure));
    }
}
