//! Blocks of statements: what each may write.

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_check::{Scope, Symbol, unknown_name};
use saltate_diagnostics::{Diagnostic, Kind, is_flooded, nearest};
use saltate_plan::PartId;
use saltate_syntax::{Fragment, Statement, Text, parse_statements};

use super::expression::{check, expect_shared, warn_of_rounding};
use crate::symbols::{Changes, Context, Expr, Place, Ref, Role, Site, SpaceKind, Variable, VariableId, split_suffix};

/// When a block runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum When {
    Init,
    /// At each tick of a clock.
    Regularly,
    /// For the elements that fired an event, as a reset does.
    OnEvent,
    /// When a spike reaches a synapse.
    Pathway,
    /// When the host calls the kernel.
    Call,
}

#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub target: VariableId,
    pub place: Place,
    pub value: Expr,
    pub text: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub when: When,
    pub assignments: Vec<Assignment>,
    /// What the name of each temporary means at the end.
    pub temporaries: FxHashMap<String, VariableId>,
}

/// Checks a block of a part. A statement that has an error is left out.
pub(crate) fn block<'a>(cx: &mut Context, site: impl Into<Site<'a>>, text: Option<&Text>, when: When) -> Block {
    let site: Site<'_> = site.into();
    let part = site.subject.part;
    let mut temporaries: FxHashMap<String, VariableId> = FxHashMap::default();
    let (mut assignments, mut made, mut read) = (Vec::new(), Vec::new(), FxHashSet::default());
    let errors_before = cx.diagnostics.len();
    for parsed in text.map(parse_statements).unwrap_or_default() {
        let statement = match parsed {
            Ok(statement) => statement,
            Err((error, name)) => {
                cx.report(error);
                if let Some(name) = name.filter(|name| cx.names(site).lookup(name.as_str()).is_none()) {
                    let failed = cx.add_unnamed(Variable::new(name.as_str(), part, None, Role::Temporary));
                    temporaries.insert(name.as_str().to_owned(), failed);
                }
                continue;
            }
        };
        let value = check(cx, Site { temporaries: Some(&temporaries), ..site }, &statement.value);
        read.extend(statement.value.names().map(str::to_owned));
        let target = match target(cx, site, &statement.target, when) {
            Ok(Some((id, place))) => value.as_ref().and_then(|value| assign(cx, id, value, when)).map(|()| (id, place)),
            Ok(None) => {
                let id = temporary(cx, part, &statement, value.as_ref());
                temporaries.insert(statement.target.as_str().to_owned(), id);
                made.push(statement.target.clone());
                Some((id, Place::Own))
            }
            Err(error) => {
                cx.diagnostics.extend(error);
                None
            }
        };
        let assignment =
            |((target, place), value)| Assignment { target, place, value, text: statement.whole.on_one_line() };
        assignments.extend(target.zip(value).map(assignment));
    }
    if cx.diagnostics.len() == errors_before && when != When::Call {
        let unused = made.iter().filter(|name| !read.contains(name.as_str())).take(10);
        let warnings: Vec<Diagnostic> = unused.map(|name| unused_temporary(cx, part, name)).collect();
        cx.diagnostics.extend(warnings);
    }
    Block { when, assignments, temporaries }
}

/// The variable that a statement writes; `None` for a temporary. An error of `None` has been reported before.
pub(super) fn target(
    cx: &Context,
    site: Site<'_>,
    name: &Fragment,
    when: When,
) -> Result<Option<(VariableId, Place)>, Option<Diagnostic>> {
    let (names, space) = (cx.names(site), &cx.spaces[site.subject.part]);
    let refuse = |kind: Kind, why: &str| {
        Diagnostic::error(kind, format!("cannot assign to `{name}`: {why}")).at(name.location())
    };
    let (id, place) = match (names.lookup(name.as_str()), space.reserves(name.as_str())) {
        (Some(Symbol::Failed), _) => return Err(None),
        (Some(Symbol::Variable(Ref::Variable(id, place), _)), _) => (id, place),
        (_, Some(meaning)) => return Err(Some(refuse(Kind::Name, &format!("it is {meaning}")))),
        (Some(Symbol::Constant(_)), _) => {
            let help = format!("to change it, declare it among the equations: `{name} : UNIT`");
            return Err(Some(refuse(Kind::Model, "it is a constant of the model").with_help(help)));
        }
        (Some(Symbol::Function(_)), _) => return Err(Some(refuse(Kind::Name, "it is a function"))),
        (Some(Symbol::Variable(..)), _) => return Err(Some(refuse(Kind::Model, "it is built in"))),
        (None, _) if split_suffix(name.as_str()).is_some() && space.kind != SpaceKind::Kernel => {
            return Err((!is_flooded(&cx.diagnostics)).then(|| unknown_name(name, false, &names)));
        }
        (None, _) => return Ok(None),
    };
    let (named, variable) = (&cx.variables[id], &cx.variables[cx.follow_links(id)]);
    let is_own = place == Place::Own && named.link.is_none();
    let is_index = variable.stored.is_some_and(|stored| cx.plan.column(stored.array).bound.is_some());
    let why = match variable.role {
        Role::Subexpression | Role::Frozen | Role::Summed(..) => "it is a subexpression, which follows its definition",
        Role::BuiltIn => "it is built in",
        _ if variable.constant && when == When::Call => "it is read-only",
        _ if is_index && when != When::Init => "it is the index of a link, so only `init` and `values` can set it",
        _ if (variable.constant || named.constant) && when != When::Init => {
            "it is constant, so only `init` and `values` can set it"
        }
        _ if variable.shared && when != When::Call && (!is_own || matches!(when, When::OnEvent | When::Pathway)) => {
            "it is shared, so only `init`, `every_step` and `run_regularly` of its own part can set it"
        }
        _ => return Ok(Some((id, place))),
    };
    Err(Some(refuse(Kind::Model, why).at(variable.declared.clone())))
}

/// Checks that a value fits a variable, and notes that the variable is written.
pub(super) fn assign(cx: &mut Context, id: VariableId, value: &Expr, when: When) -> Option<()> {
    let Variable { name, shape, shared, declared, .. } = &cx.variables[id];
    let (name, shape, shared) = (name.clone(), (*shape)?, *shared);
    let fits = value.expect_dimension(shape.dimension, &format!("`{name}`"), declared.clone());
    let cure = || cx.variables[id].declared_as_rate_of(value.shape().dimension);
    cx.accept(fits.map_err(|error| error.with_optional_help(cure())))?;
    if when != When::Call {
        warn_of_rounding(cx, &name, shape.ty, value);
    }
    if shared && when != When::Call {
        cx.accept(expect_shared(cx, &name, value))?;
    }
    let changes = match when {
        When::Init => Changes::Never,
        When::OnEvent if cx.variables[id].link.is_none() => Changes::OnEvent,
        When::OnEvent | When::Regularly | When::Pathway | When::Call => Changes::Often,
    };
    let id = cx.follow_links(id);
    cx.variables[id].changes = cx.variables[id].changes.max(changes);
    Some(())
}

/// Each assignment to a temporary makes a new variable, which takes the unit and the type of its value.
fn temporary(cx: &mut Context, part: PartId, statement: &Statement, value: Option<&Expr>) -> VariableId {
    let variable = Variable::new(statement.target.as_str(), part, value.map(Expr::shape), Role::Temporary);
    let shared = value.is_some_and(|value| cx.is_shared(value) && value.stateful_call().is_none());
    cx.add_unnamed(Variable { shared, changes: Changes::Often, ..variable })
}

fn unused_temporary(cx: &Context, part: PartId, name: &Fragment) -> Diagnostic {
    let names = cx.names(part).names();
    let help = nearest(name.as_str(), names.iter().map(String::as_str)).map_or_else(
        || "to keep its value, declare it among the equations".to_owned(),
        |near| format!("did you mean `{near}`?"),
    );
    Diagnostic::warning(Kind::Name, format!("`{name}` is no variable, and nothing reads it"))
        .at(name.location())
        .with_help(help)
}
