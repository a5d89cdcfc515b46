//! The keys that name a part's variables: `values`, `dtype` and `keep`.

use saltate_diagnostics::{Diagnostic, Kind, is_flooded, nearest};
use saltate_ir::{ArrayId, Storage, Type};
use saltate_plan::{PartId, Start};
use saltate_syntax::Text;
use saltate_units::Dimension;

use super::data;
use super::text::one_of;
use crate::compiled::VariableInfo;
use crate::spec;
use crate::symbols::{Context, Role, Variable, VariableId};

const DTYPES: [(&str, Storage); 5] = [
    ("float64", Storage::F64),
    ("float32", Storage::F32),
    ("int64", Storage::I64),
    ("int32", Storage::I32),
    ("bool", Storage::Bool),
];

/// The variable of a part that a key names.
pub(super) fn variable_named(cx: &mut Context, part: PartId, name: &Text) -> Option<VariableId> {
    let variables = &cx.spaces[part].variables;
    if let Some(&id) = variables.get(name.as_str()) {
        return Some(id);
    }
    if is_flooded(&cx.diagnostics) {
        return None;
    }
    let mut names: Vec<&str> = variables.keys().map(String::as_str).collect();
    names.sort_unstable();
    let help = nearest(name.as_str(), names).map(|near| format!("did you mean `{near}`?"));
    let message = format!("`{}` has no variable `{}`", cx.name_of(part), name.as_str().escape_debug());
    cx.fail(Diagnostic::error(Kind::Name, message).at(name.location()).with_optional_help(help))
}

/// The same, for a key that needs a column. `what` is what the key does, such as "be given values".
fn stored_variable_named(cx: &mut Context, part: PartId, name: &Text, what: &str) -> Option<(VariableId, ArrayId)> {
    let id = variable_named(cx, part, name)?;
    let variable = &cx.variables[id];
    variable.shape?;
    match variable.stored {
        Some(stored) => Some((id, stored.array)),
        None => cx.fail(cannot(variable, name, what)),
    }
}

fn cannot(variable: &Variable, name: &Text, what: &str) -> Diagnostic {
    let kind = if variable.role == Role::Linked { "linked" } else { "computed" };
    Diagnostic::error(Kind::Model, format!("`{}` is {kind}, so it cannot {what}", variable.name)).at(name.location())
}

/// Gives the variables that the equations declare the storage that `dtype` asks for.
pub(super) fn apply_dtypes(cx: &mut Context, part: PartId, spec: &spec::Part, declared: &[VariableId]) {
    if let Some(storage) = spec.dtype.as_ref().and_then(|text| cx.accept(one_of(text, "`dtype`", &DTYPES))) {
        for &id in declared {
            // After an hour, 32 bits could not tell one step from the next, so times keep 64.
            let shape = cx.variables[id].shape;
            if shape.is_some_and(|shape| shape.ty == storage.ty() && shape.dimension != Dimension::SECOND) {
                cx.set_storage(id, storage);
            }
        }
    }
    for (name, dtype) in &spec.dtypes {
        apply_dtype(cx, part, name, dtype);
    }
}

fn apply_dtype(cx: &mut Context, part: PartId, name: &Text, dtype: &Text) -> Option<()> {
    let storage = cx.accept(one_of(dtype, "`dtype`", &DTYPES))?;
    let (id, _) = stored_variable_named(cx, part, name, "have a `dtype`")?;
    let (variable, word) = (&cx.variables[id], name.as_str());
    let ty = variable.shape?.ty;
    if storage.ty() != ty {
        let message = format!("`{word}` is of type {ty}, so it cannot be stored as {}", dtype.as_str());
        return cx.fail(Diagnostic::error(Kind::Type, message).at(dtype.location()).at(variable.declared.clone()));
    }
    if variable.declared.is_none() && variable.stored?.storage != storage {
        let message = format!("`{word}` is built in, and keeps its own `dtype`");
        return cx.fail(Diagnostic::error(Kind::Model, message).at(name.location()));
    }
    cx.set_storage(id, storage);
    Some(())
}

/// The columns of the variables in `keep`.
pub(super) fn kept_columns(cx: &mut Context, part: PartId, spec: &spec::Part) -> Vec<ArrayId> {
    spec.keep.iter().filter_map(|name| Some(stored_variable_named(cx, part, name, "be kept")?.1)).collect()
}

/// Gives a column the start values of an entry of `values`.
pub(super) fn set_start_values(cx: &mut Context, part: PartId, name: &Text, data: &spec::Data) -> Option<()> {
    const WHAT: &str = "be given values";
    let (id, column) = stored_variable_named(cx, part, name, WHAT)?;
    let (space, variable, word) = (&cx.spaces[part], &cx.variables[id], name.as_str());
    if !variable.is_settable() {
        return cx.fail(cannot(variable, name, WHAT));
    }
    let values = data::values(data, word, variable.shape?, &space.constants, &mut cx.diagnostics)?;
    let wanted = if variable.shared { Some(1) } else { space.size };
    if let Some(wanted) = wanted.filter(|&wanted| wanted != values.len()) {
        let message = format!("`{word}` needs {wanted} values, but there are {}", values.len());
        let help = format!("to give all elements one value, write `{word} = ...` in `init`");
        return cx.fail(Diagnostic::error(Kind::Model, message).at(data.location.clone()).with_help(help));
    }
    let loses = |value: saltate_ir::Scalar| match (cx.plan.column(column).storage, value.ty()) {
        (Storage::I32, Type::Integer) => i32::try_from(value.to_i64()).is_err(),
        (Storage::F32, Type::Float) => value.to_f64().is_finite() && (value.to_f64() as f32).is_infinite(),
        _ => false,
    };
    let lost = values.iter().enumerate().find(|&(_, value)| loses(value));
    if let Some((row, value)) = lost {
        let message = format!("`{word}` is stored in 32 bits, and {value} does not fit");
        return cx.fail(Diagnostic::error(Kind::Type, message).at(data.locate(row)));
    }
    cx.plan.columns[column.index()].start = Start::Given(values);
    Some(())
}

/// The variables of a part that have a column, in the order in which they were declared.
pub(super) fn describe(cx: &Context, part: PartId, spec: &spec::Part) -> Vec<VariableInfo> {
    let mut ids: Vec<VariableId> = cx.spaces[part].variables.values().copied().collect();
    ids.sort_unstable();
    let describe = |id: VariableId| {
        let variable = &cx.variables[id];
        let values = spec.values.iter().find(|(name, _)| name.as_str() == variable.name);
        Some(VariableInfo {
            name: variable.name.clone(),
            column: variable.stored?.array,
            shape: variable.shape?,
            writable: variable.is_settable(),
            declared: variable.declared.clone(),
            values: values.and_then(|(_, data)| data.location.clone()),
        })
    };
    ids.into_iter().filter_map(describe).collect()
}
