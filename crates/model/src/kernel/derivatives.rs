//! The derivatives that a host's kernel can compute: of its expression, and of the right sides of its equations.

use rustc_hash::FxHashMap;
use saltate_check::{LARGEST_EXPANSION, Scope, Shape, Symbol};
use saltate_diagnostics::{Diagnostic, Kind, nearest};
use saltate_ir::{ArrayId, Op, Type, Value};
use saltate_units::Dimension;

use super::spec::{Outputs, PART};
use crate::frame::Frame;
use crate::symbols::{Context, Expr, Place, Ref, Role, Variable, VariableId};

/// The most outputs of one kernel: the Jacobian of 200 equations.
const MAX_OUTPUTS: usize = 40_000;

/// What something is differentiated by.
#[derive(Clone, Debug)]
pub(super) struct Independent {
    name: String,
    /// `None` is the time of a kernel with a fixed step.
    id: Option<VariableId>,
    dimension: Dimension,
}

impl Independent {
    /// Its value, which must be read before anything writes it.
    pub fn value(&self, frame: &mut Frame<'_>) -> Value {
        match self.id {
            Some(id) => frame.read(id, Place::Own),
            None => frame.bindings.time,
        }
    }
}

/// The checked outputs of a kernel: for each of some values, that value or its derivatives.
pub(super) struct Table {
    /// `None` keeps the values themselves.
    pub by: Option<Vec<Independent>>,
    /// The variables that take them, row by row.
    pub outputs: Vec<VariableId>,
    pub shape: Vec<usize>,
}

/// The variables of some names.
pub(super) fn independents(cx: &mut Context, names: &[String]) -> Option<Vec<Independent>> {
    let found: Vec<_> = names.iter().map(|name| independent(cx, name)).collect();
    let accepted: Vec<_> = found.into_iter().map(|found| cx.accept(found)).collect();
    accepted.into_iter().collect()
}

fn independent(cx: &Context, name: &str) -> Result<Independent, Diagnostic> {
    let space = &cx.spaces[PART];
    let refuse = |kind: Kind, why: &str| {
        Diagnostic::error(kind, format!("cannot differentiate by `{}`: {why}", name.escape_debug()))
    };
    let Some(&id) = space.variables.get(name) else {
        if name == "t" && cx.spaces[PART].constants.dt().is_some() {
            return Ok(Independent { name: name.to_owned(), id: None, dimension: Dimension::SECOND });
        }
        if let Some(Symbol::Constant(_)) = space.constants.lookup(name) {
            return Err(refuse(Kind::Model, "it is a constant").with_help("declare it as a parameter instead"));
        }
        let mut known: Vec<&str> = space.variables.keys().map(String::as_str).collect();
        known.sort_unstable();
        let help = nearest(name, known).map(|near| format!("did you mean `{near}`?"));
        return Err(refuse(Kind::Name, "the kernel has no such variable").with_optional_help(help));
    };
    let variable = &cx.variables[id];
    match variable.shape.unwrap_or(Shape::plain(Type::Float)) {
        _ if variable.stored.is_none() => {
            Err(refuse(Kind::Model, "it is a subexpression").at(variable.declared.clone()))
        }
        Shape { ty: Type::Float, dimension } => Ok(Independent { name: name.to_owned(), id: Some(id), dimension }),
        Shape { ty, .. } => Err(refuse(Kind::Type, &format!("it is of type {ty}")).at(variable.declared.clone())),
    }
}

/// The type and the dimension of an expression, once it is differentiated by each of `by` in turn.
pub(super) fn shape_of_derivative(cx: &mut Context, shape: Shape, by: &[Independent]) -> Option<Shape> {
    let mut shape = shape;
    for independent in by {
        let too_large = || Diagnostic::error(Kind::Unit, "the unit of a derivative has too large an exponent");
        shape = Shape::float(cx.accept(shape.dimension.checked_div(independent.dimension).ok_or_else(too_large))?);
    }
    Some(shape)
}

/// Checks a kernel's outputs, and gives each an array. `expression` is the shape of its expression, if it has one.
pub(super) fn output_table(
    cx: &mut Context,
    outputs: &Outputs,
    states: &[VariableId],
    expression: Option<Shape>,
) -> Option<Table> {
    let (rows, names) = match outputs {
        Outputs::Gradient(names) => (vec![("expression".to_owned(), expression?)], Some(names.clone())),
        Outputs::RightHandSide => (right_sides(cx, states)?, None),
        Outputs::Jacobian(names) => {
            let own = || states.iter().map(|&id| cx.variables[id].name.clone()).collect();
            let names = names.clone().unwrap_or_else(own);
            (right_sides(cx, states)?, Some(names))
        }
    };
    let by = match names {
        Some(names) => Some(independents(cx, &names)?),
        None => None,
    };
    let mut shape: Vec<usize> = outputs.are_of_equations().then_some(rows.len()).into_iter().collect();
    shape.extend(by.as_ref().map(Vec::len));
    if shape.iter().fold(1_usize, |count, &length| count.saturating_mul(length)) > MAX_OUTPUTS {
        let message = format!("a kernel can have {MAX_OUTPUTS} outputs at most, and these have the shape {shape:?}");
        return cx.accept(Err(Diagnostic::error(Kind::Limit, message)));
    }
    let mut ids = Vec::new();
    for (row, of) in rows {
        let Some(by) = &by else {
            ids.push(add_output(cx, &row, of));
            continue;
        };
        for column in by {
            let derivative = shape_of_derivative(cx, of, std::slice::from_ref(column))?;
            ids.push(add_output(cx, &format!("d({row})/d{}", column.name), derivative));
        }
    }
    Some(Table { by, outputs: ids, shape })
}

/// The name and the shape of the right side of each differential equation.
fn right_sides(cx: &mut Context, states: &[VariableId]) -> Option<Vec<(String, Shape)>> {
    if states.is_empty() {
        let error = Diagnostic::error(Kind::Model, "the kernel has no differential equations, so no right-hand side");
        return cx.accept(Err(error));
    }
    if let Some(noise) = cx.spaces[PART].noises.first() {
        let message = format!("`{noise}` is white noise, which has neither a value nor a derivative");
        let mut slopes = states.iter().filter_map(|&id| cx.variables[id].value.as_ref());
        let place = slopes.find_map(|slope| slope.find_variable(|it| matches!(it, Ref::Noise(_))));
        let error = Diagnostic::error(Kind::Model, message).at(place.map(|(_, name)| name.location()));
        return cx.accept(Err(error.with_help("leave the noise out, and give it to the solver apart")));
    }
    let right_side = |&id: &VariableId| {
        let Variable { name, shape, .. } = &cx.variables[id];
        Some((format!("d{name}/dt"), Shape::float((*shape)?.dimension.checked_div(Dimension::SECOND)?)))
    };
    states.iter().map(right_side).collect()
}

/// Adds a variable for what a kernel computes. No expression can name it.
pub(super) fn add_output(cx: &mut Context, name: &str, shape: Shape) -> VariableId {
    let id = cx.add_unnamed(Variable::new(name, PART, Some(shape), Role::Parameter));
    cx.store(id);
    id
}

/// The right side of each differential equation. That of a variable which is held counts as zero.
pub(super) fn slopes(frame: &mut Frame<'_>, states: &[VariableId]) -> Vec<Value> {
    let mut slopes = Vec::with_capacity(states.len());
    for &id in states {
        let (variable, zero) = (frame.variable(id), frame.builder().constant(0.0));
        let slope = variable.value.as_ref().map_or(zero, |slope: &Expr| frame.evaluate(slope));
        let mut slope = frame.builder().cast(slope, Type::Float);
        if let Some(guard) = variable.guard {
            let may_change = frame.read(guard, Place::Own);
            slope = frame.builder().select(may_change, slope, zero);
        }
        slopes.push(slope);
    }
    slopes
}

impl Table {
    /// Writes `rows`, or their derivatives by `columns`, which are the values of [`by`](Self::by).
    pub fn write(&self, frame: &mut Frame<'_>, rows: &[Value], columns: &[Value]) -> Result<(), Diagnostic> {
        let by_column: Vec<Vec<Value>> = match self.by {
            Some(_) => columns.iter().map(|&by| differentiate(frame, rows, by)).collect::<Result<_, _>>()?,
            None => vec![rows.to_vec()],
        };
        for (position, &id) in self.outputs.iter().enumerate() {
            let value = by_column[position % by_column.len()][position / by_column.len()];
            frame.write(id, Place::Own, value, &frame.variable(id).name);
        }
        Ok(())
    }
}

/// The derivatives of some values by another.
pub(super) fn differentiate(frame: &mut Frame<'_>, of: &[Value], by: Value) -> Result<Vec<Value>, Diagnostic> {
    if frame.builder().len() > LARGEST_EXPANSION {
        let message = format!("with its derivatives, the kernel has more than {LARGEST_EXPANSION} operations");
        return Err(Diagnostic::error(Kind::Limit, message));
    }
    expect_no_reloads(frame, of)?;
    frame.builder().derivatives(of, by).map_err(|error| {
        Diagnostic::error(Kind::Model, error.to_string()).with_note("only a function with a body can be differentiated")
    })
}

/// Makes sure that no value is read back from an array that the kernel has written, which would hide what it depends on.
fn expect_no_reloads(frame: &mut Frame<'_>, roots: &[Value]) -> Result<(), Diagnostic> {
    let (cx, builder) = (frame.bindings.cx, &frame.lowering.builder);
    let mut first_stores: FxHashMap<ArrayId, Value> = FxHashMap::default();
    for value in (0..builder.len()).map(Value::new) {
        if let Op::Store { array, .. } = builder.op(value)
            && builder.ty(value) == Type::Float
        {
            first_stores.entry(array).or_insert(value);
        }
    }
    if first_stores.is_empty() {
        return Ok(());
    }
    for value in builder.backward_slice(roots, |_| true) {
        if let Op::Load(array, _) = builder.op(value)
            && first_stores.get(&array).is_some_and(|&store| store < value)
        {
            let owner = cx.variables.iter().find(|it| it.stored.is_some_and(|stored| stored.array == array));
            let name = owner.map_or("", |variable| &variable.name);
            let message = format!("`{name}` is written and read back in 32 bits, so it has no derivative");
            return Err(Diagnostic::error(Kind::Model, message).with_help("store it in 64 bits, or use a temporary"));
        }
    }
    Ok(())
}
