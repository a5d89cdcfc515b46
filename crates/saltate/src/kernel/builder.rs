//! Saying what a kernel computes.

use saltate_check::Audience;
use saltate_diagnostics::Diagnostic;
use saltate_model::kernel::{Lowered, Outputs, Spec};
use saltate_syntax::Text;

use super::sharing::share_arrays;
use super::{Kernel, Variable};
use crate::model::define;
use crate::{Error, Expr, Function, Method, Result, Target};

/// The description of a [`Kernel`]. Nothing is checked until it is compiled, and then every mistake is reported.
///
/// For each element a kernel advances its equations by a step, runs its statements, computes its expression and
/// tests its condition, in that order. Any of the four may be left out. In them, `i` is the element's index.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct KernelBuilder {
    name: Option<String>,
    spec: Spec,
    /// Each variable that lies in another's array, with that other.
    guests: Vec<(String, String)>,
}

/// A kernel as a C++17 function, for a host that has its own loop and build.
///
/// The function covers the elements from `begin` up to `end`, its first two parameters. A pointer to each variable
/// that it uses follows. Then come `step` and `seed`, each only if it is used. With a condition, it takes `selected`
/// last, with room for all the elements, and returns their number. It checks nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CppSource {
    /// The function's declaration, without a semicolon.
    pub signature: String,
    /// Its definition, with all that it needs. A comment at its top states the units and the time step.
    pub text: String,
}

impl KernelBuilder {
    fn edit(mut self, change: impl FnOnce(&mut Spec)) -> Self {
        change(&mut self.spec);
        self
    }

    /// Names the kernel, and with that its stream of random numbers.
    ///
    /// Without a name, the stream follows from the kernel's texts, constants, time step and method. So give two equal
    /// kernels different names to set their noises apart, and two different kernels one name to give them the same.
    pub fn name(self, name: &str) -> Self {
        Self { name: Some(name.to_owned()), ..self }
    }

    /// Declares a variable in full.
    pub fn variable(mut self, variable: Variable) -> Self {
        let Variable { declaration, owner } = variable;
        self.guests.extend(owner.map(|owner| (declaration.name.clone(), owner)));
        self.edit(|spec| spec.variables.push(declaration))
    }

    /// Declares a variable that has a value for each element, and is only read.
    pub fn input(self, name: &str, unit: impl Into<Expr>) -> Self {
        self.variable(Variable::new(name, unit).read_only())
    }

    /// Declares a variable that has a value for each element, and may be written.
    pub fn state(self, name: &str, unit: impl Into<Expr>) -> Self {
        self.variable(Variable::new(name, unit))
    }

    /// Declares one value for all elements, which can change between calls.
    pub fn parameter(self, name: &str, unit: impl Into<Expr>) -> Self {
        self.variable(Variable::new(name, unit).shared().read_only())
    }

    /// Defines a constant, which is compiled in.
    pub fn constant(self, name: &str, value: impl Into<Expr>) -> Self {
        self.edit(|spec| define(&mut spec.globals.constants, name, &value.into()))
    }

    /// Makes a function known under its name.
    pub fn function(self, function: Function) -> Self {
        self.edit(|spec| function.register(&mut spec.globals))
    }

    /// Fixes the time step, and makes `t` the call's [step](super::Call::step) times it.
    ///
    /// To give them anew in each call, declare `dt` and `t` as [parameters](Self::parameter) instead.
    pub fn dt(self, dt: impl Into<Expr>) -> Self {
        self.edit(|spec| spec.globals.dt = Some(dt.into().named("dt")))
    }

    /// Sets equations, which declare their own variables.
    ///
    /// `unless refractory` holds a variable wherever a boolean variable `not_refractory` is false.
    pub fn equations(self, equations: &str) -> Self {
        self.edit(|spec| spec.equations = Some(Text::new("equations", equations)))
    }

    /// Chooses how to integrate. The default is the first that fits of `Exact`, `Euler` and `Heun`.
    pub fn method(self, method: Method) -> Self {
        self.edit(|spec| spec.method = Some(method))
    }

    /// Sets statements. The expression and the condition can read their temporaries.
    pub fn statements(self, statements: &str) -> Self {
        self.edit(|spec| spec.statements = Some(Text::new("statements", statements)))
    }

    /// Sets an expression, whose values are the call's [result](super::Call::evaluate).
    pub fn expression(self, expression: &str) -> Self {
        self.edit(|spec| spec.expression = Some(Text::new("expression", expression)))
    }

    /// Sets a condition. A [run](super::Call::run) gives the elements where it holds.
    pub fn condition(self, condition: &str) -> Self {
        self.edit(|spec| spec.condition = Some(Text::new("condition", condition)))
    }

    /// Makes the result the derivative of the expression by a variable, in the quotient of their units.
    ///
    /// Repeat it for higher and mixed derivatives. It goes through subexpressions, statements, a step of the equations
    /// and functions with a body. Comparisons and roundings count as constant, and random draws are held fixed.
    ///
    /// ```
    /// use saltate::units::{mV, nS};
    /// use saltate::{Kernel, Target};
    ///
    /// let power = Kernel::builder().input("g", "siemens").input("v", "volt").expression("g*v**2");
    /// let slope = power.derivative("v").compile(Target::default())?;
    /// let value = slope.broadcast().with("g", 2.0 * nS)?.with("v", 10.0 * mV)?.evaluate()?;
    /// assert_eq!(value.into_quantity().to_string(), "40 pA");
    /// # Ok::<(), saltate::Error>(())
    /// ```
    pub fn derivative(self, variable: &str) -> Self {
        self.edit(|spec| spec.derivatives.push(variable.to_owned()))
    }

    /// Makes the kernel's [outputs](Kernel::outputs) the derivatives of the expression by some variables. It then has
    /// no result.
    pub fn gradient(self, variables: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.edit(|spec| spec.outputs = Some(Outputs::Gradient(owned(variables))))
    }

    /// Makes the kernel's [outputs](Kernel::outputs) the right sides of its differential equations, for a host's solver.
    ///
    /// The equations are then not advanced, and need no time step. Unless the kernel has one, or a `t` of its own, `t`
    /// is a parameter.
    pub fn right_hand_side(self) -> Self {
        self.edit(|spec| spec.outputs = Some(Outputs::RightHandSide))
    }

    /// As [`right_hand_side`](Self::right_hand_side), but with a row for each equation, and in it the derivatives of
    /// its right side by the [states](Kernel::states).
    pub fn jacobian(self) -> Self {
        self.edit(|spec| spec.outputs = Some(Outputs::Jacobian(None)))
    }

    /// As [`jacobian`](Self::jacobian), with a column for each of any variables: parameters, inputs, states or `t`.
    pub fn jacobian_by(self, variables: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.edit(|spec| spec.outputs = Some(Outputs::Jacobian(Some(owned(variables)))))
    }

    /// Checks the kernel and makes its code.
    pub fn compile(&self, target: Target) -> Result<Kernel> {
        self.compile_with(&target.audiences(), target.compiler()?.as_ref())
    }

    pub(crate) fn compile_with(&self, audiences: &[Audience], compiler: &dyn saltate_ir::Target) -> Result<Kernel> {
        let (lowered, owners, warnings) = self.lower(audiences)?;
        let code =
            compiler.compile(std::slice::from_ref(&lowered.kernel)).map_err(|fault| Error::fault(&fault, &[]))?;
        Ok(Kernel::new(lowered, owners, code, warnings))
    }

    /// Checks the kernel and writes it as a C++ function of this name.
    pub fn to_cpp(&self, function_name: &str) -> Result<CppSource> {
        #[cfg(not(feature = "cpp"))]
        return Err((function_name, Target::Cpp.not_built()).1);
        #[cfg(feature = "cpp")]
        {
            // A host's build is not our C++ target, so only what is written for any C++ will do.
            let (lowered, ..) = self.lower(&Target::Cpp.audiences()[1..])?;
            let source = saltate_cpp::kernel_source(&lowered.kernel, function_name)
                .map_err(|fault| Error::fault(&fault, &[]))?;
            Ok(CppSource { signature: source.signature, text: comment_on_units(&lowered) + &source.text })
        }
    }

    fn lower(&self, audiences: &[Audience]) -> Result<(Lowered, Vec<usize>, Vec<Diagnostic>)> {
        let name = self.name.as_deref();
        let (mut lowered, warnings) = Error::check(saltate_model::kernel::compile(name, &self.spec, audiences))?;
        let owners = share_arrays(&mut lowered, &self.guests)?;
        Ok((lowered, owners, warnings))
    }
}

fn owned(names: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    names.into_iter().map(|name| name.as_ref().to_owned()).collect()
}

/// What the types of a C++ function cannot say. Names have been checked, so none can end the comment.
#[cfg(feature = "cpp")]
fn comment_on_units(lowered: &Lowered) -> String {
    let mut comment = String::from("// Values are in SI units.\n");
    for used in &lowered.kernel.arrays {
        let argument = &lowered.arguments[used.decl.id.index()];
        let unit = saltate_check::describe(argument.shape.dimension);
        comment += &format!("//   {} is {unit}\n", super::fit::subject(&argument.name).replace('`', ""));
    }
    if let Some(dt) = lowered.dt {
        let shown = saltate_units::format_quantity(dt, saltate_units::Dimension::SECOND);
        comment += &format!("// The time step dt is {shown}, which is {dt} in second, and t is `step` times that.\n");
    }
    if let Some(method) = lowered.method {
        comment += &format!("// A call advances the equations by dt, with the method `{method}`.\n");
    }
    comment + "//\n"
}
