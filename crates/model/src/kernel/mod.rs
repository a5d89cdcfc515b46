//! One kernel on a host's own arrays. It is checked and lowered like the code of a group, but has no plan around it.

mod declare;
mod derivatives;
mod spec;

use std::ops::Range;

use saltate_check::{Audience, Shape};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Kernel, Storage, Usage, Value};
use saltate_syntax::Text;
use saltate_units::Dimension;

use declare::declare_all;
use derivatives::{
    Independent, Table, add_output, differentiate, independents, output_table, shape_of_derivative, slopes,
};
use spec::PART;
pub use spec::{Declaration, Outputs, Spec};

use crate::check::{self, Block, Equations, When};
use crate::frame::Frame;
use crate::integrate::{self, Method, System};
use crate::lower;
use crate::symbols::{Changes, Context, Expr, Place, Role, Site, Stored, Variable, VariableId};

/// The name of the array that takes the value of [`Spec::expression`]. No variable can have it.
pub const RESULT: &str = "<result>";

/// A kernel, with what a host must know to call it.
#[derive(Clone, Debug)]
pub struct Lowered {
    /// The kernel. An array's id is its position in `arguments`.
    pub kernel: Kernel,
    /// Every variable that has an array, whether the kernel uses it or not.
    pub arguments: Vec<Argument>,
    /// How the equations are integrated, if they are.
    pub method: Option<Method>,
    /// The time step in seconds, if it is fixed.
    pub dt: Option<f64>,
    /// The variables that have a differential equation, in the order of the text.
    pub states: Vec<String>,
    /// The positions of the arguments that take [`Spec::outputs`], row by row.
    pub outputs: Range<usize>,
    /// How those are arranged. It has no axes without them.
    pub output_shape: Vec<usize>,
}

/// An array of a [`Lowered`] kernel.
#[derive(Clone, Debug)]
pub struct Argument {
    /// The variable's name.
    pub name: String,
    /// Its type and its dimension.
    pub shape: Shape,
    /// How the array holds it.
    pub storage: Storage,
    /// Whether there is one value for all elements.
    pub shared: bool,
    /// The position of the argument that gives its index.
    pub through: Option<usize>,
}

/// Checks and lowers a kernel. It is `None` exactly if there is an error among the diagnostics.
///
/// `name` keeps its random numbers apart from those of other kernels. Without one, its description does that.
pub fn compile(name: Option<&str>, spec: &Spec, audiences: &[Audience]) -> (Option<Lowered>, Vec<Diagnostic>) {
    let mut cx = Context::new(audiences);
    let lowered = host_kernel(&mut cx, name, spec).filter(|_| !cx.has_errors());
    (lowered, cx.take_diagnostics())
}

/// The checked parts of a kernel.
struct Parts {
    equations: Equations,
    states: Vec<VariableId>,
    /// The equations with their time step, if they are advanced.
    system: Option<(System, Expr)>,
    block: Block,
    expression: Option<Expr>,
    /// What the expression is differentiated by.
    derivatives: Vec<Independent>,
    /// The variable that takes the expression.
    result: Option<VariableId>,
    table: Option<Table>,
    condition: Option<Expr>,
}

impl Parts {
    fn lower(&self, spec: &Spec, frame: &mut Frame<'_>) -> Result<(), Diagnostic> {
        let columns = self.table.as_ref().and_then(|table| table.by.as_deref()).unwrap_or_default();
        frame.lowering.prefers_bodies = !self.derivatives.is_empty() || !columns.is_empty();
        let [derivatives, columns]: [Vec<Value>; 2] =
            [&self.derivatives[..], columns].map(|list| list.iter().map(|by| by.value(frame)).collect());
        for &id in &self.equations.frozen {
            let variable = frame.variable(id);
            if let Some(definition) = &variable.value {
                let value = frame.evaluate(definition);
                frame.write(id, Place::Own, value, &variable.text);
            }
        }
        if let Some((system, dt)) = &self.system {
            let dt = frame.evaluate(dt);
            system.advance(frame, dt);
        }
        let of_equations = spec.outputs.as_ref().is_some_and(Outputs::are_of_equations);
        if let Some(table) = self.table.as_ref().filter(|_| of_equations) {
            let slopes = slopes(frame, &self.states);
            table.write(frame, &slopes, &columns)?;
        }
        lower::statements(frame, &self.block);
        if let Some(expression) = &self.expression {
            let mut value = frame.evaluate(expression);
            for by in derivatives {
                value = differentiate(frame, &[value], by).map_err(|error| error.at(expression.location()))?[0];
            }
            if let Some(table) = self.table.as_ref().filter(|_| !of_equations) {
                table.write(frame, &[value], &columns).map_err(|error| error.at(expression.location()))?;
            }
            if let Some(id) = self.result {
                let text = spec
                    .derivatives
                    .iter()
                    .fold(expression.fragment().on_one_line(), |text, by| format!("d({text})/d{by}"));
                frame.write(id, Place::Own, value, &text);
            }
        }
        if let Some(condition) = &self.condition {
            let holds = frame.evaluate(condition);
            frame.builder().select_elements(holds);
        }
        Ok(())
    }
}

fn host_kernel(cx: &mut Context, name: Option<&str>, spec: &Spec) -> Option<Lowered> {
    let equations = declare_all(cx, spec)?;
    let parts = check_parts(cx, spec, equations).filter(|_| !cx.has_errors())?;
    // Only what is shared and never written is the same throughout a call, and there is nowhere to cache the rest.
    cx.variables.iter_mut().filter(|variable| !variable.shared).for_each(|variable| variable.changes = Changes::Often);

    let mut frame = Frame::new(cx, PART, name.unwrap_or("kernel"));
    if name.is_none() {
        frame.lowering.set_stream(spec.stream());
    }
    if let Err(error) = parts.lower(spec, &mut frame) {
        frame.lowering.report(error);
    }
    let kernel = frame.finish(Usage::default()).map_err(|errors| cx.diagnostics.extend(errors)).ok()?;
    let arguments = arguments(cx);
    // The outputs were the last to get their arrays.
    let outputs = arguments.len() - parts.table.as_ref().map_or(0, |table| table.outputs.len())..arguments.len();
    Some(Lowered {
        kernel: saltate_ir::fuse_polynomials(kernel),
        arguments,
        method: parts.system.map(|(system, _)| system.method),
        dt: cx.spaces[PART].constants.dt(),
        states: parts.states.iter().map(|&id| cx.variables[id].name.clone()).collect(),
        outputs,
        output_shape: parts.table.map_or_else(Vec::new, |table| table.shape),
    })
}

fn check_parts(cx: &mut Context, spec: &Spec, equations: Equations) -> Option<Parts> {
    let states = equations.with_role(cx, Role::State);
    let is_advanced = !spec.outputs.as_ref().is_some_and(Outputs::are_of_equations);
    let mut system = None;
    if is_advanced && equations.is_sound && !cx.has_errors() {
        let method = spec.method.map(|method| (method, None));
        system =
            integrate::system(cx, PART, states.clone(), method).and_then(|system| Some((system, time_step(cx, spec)?)));
    }
    let block = check::block(cx, PART, spec.statements.as_ref(), When::Call);
    let expression = spec.expression.as_ref().and_then(|text| expression_after(cx, &block, text));
    let condition = spec.condition.as_ref().and_then(|text| expression_after(cx, &block, text));
    if let Some(condition) = &condition {
        cx.accept(condition.expect_boolean("this"));
    }
    let has_gradient = matches!(spec.outputs, Some(Outputs::Gradient(_)));
    if spec.expression.is_none() && (has_gradient || !spec.derivatives.is_empty()) {
        let error = Diagnostic::error(Kind::Model, "the kernel has no expression to differentiate");
        cx.report(error.with_help("give it one; for the derivatives of equations, ask for their Jacobian"));
    }
    let derivatives = independents(cx, &spec.derivatives).filter(|_| !cx.has_errors())?;
    let shape = expression.as_ref().and_then(|expression| shape_of_derivative(cx, expression.shape(), &derivatives));
    let result = shape.filter(|_| !has_gradient).map(|shape| add_output(cx, RESULT, shape));
    let table = spec.outputs.as_ref().and_then(|outputs| output_table(cx, outputs, &states, shape));
    Some(Parts { equations, states, system, block, expression, derivatives, result, table, condition })
}

/// Checks an expression that can read the temporaries of some statements.
fn expression_after(cx: &mut Context, block: &Block, text: &Text) -> Option<Expr> {
    check::expression(cx, Site { temporaries: Some(&block.temporaries), ..PART.into() }, text)
}

/// `dt` as a constant, or as a variable.
fn time_step(cx: &mut Context, spec: &Spec) -> Option<Expr> {
    if spec.globals.dt.is_none() && !cx.spaces[PART].variables.contains_key("dt") {
        let error = Diagnostic::error(Kind::Model, "differential equations need a time step");
        return cx.accept(Err(error.with_help("give the kernel a `dt`, or declare `dt` as a variable")));
    }
    let dt = check::expression(cx, PART, &Text::new("dt", "dt"))?;
    cx.accept(dt.expect_dimension(Dimension::SECOND, "`dt`", None)).map(|()| dt)
}

fn arguments(cx: &Context) -> Vec<Argument> {
    let stored = cx.variables.iter().filter_map(|it| Some((it.stored?, it.shape?, it)));
    let argument = |(stored, shape, variable): (Stored, Shape, &Variable)| {
        let through = stored.through.and_then(|index| Some(cx.variables[index].stored?.array.index()));
        Argument { name: variable.name.clone(), shape, storage: stored.storage, shared: variable.shared, through }
    };
    stored.map(argument).collect()
}
