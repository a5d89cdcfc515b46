//! Saying what a kernel computes.

use std::sync::Arc;

use saltate_check::Audience;
use saltate_diagnostics::Diagnostic;
use saltate_model::kernel::{Lowered, RESULT, Spec};
use saltate_syntax::Text;

use super::sharing::share_arrays;
use super::{Compiled, Kernel, Variable};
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
    /// Its definition, with all that it needs.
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

    /// Checks the kernel and makes its code.
    pub fn compile(&self, target: Target) -> Result<Kernel> {
        self.compile_with(&target.audiences(), target.compiler()?.as_ref())
    }

    pub(crate) fn compile_with(&self, audiences: &[Audience], compiler: &dyn saltate_ir::Target) -> Result<Kernel> {
        let (lowered, owners, warnings) = self.lower(audiences)?;
        let code =
            compiler.compile(std::slice::from_ref(&lowered.kernel)).map_err(|fault| Error::fault(&fault, &[]))?;
        let is_variable =
            |&position: &usize| owners[position] == position && lowered.arguments[position].name != RESULT;
        let variables = (0..owners.len()).filter(is_variable).collect();
        Ok(Kernel(Arc::new(Compiled { lowered, owners, variables, code, warnings })))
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
            Ok(CppSource { signature: source.signature, text: source.text })
        }
    }

    fn lower(&self, audiences: &[Audience]) -> Result<(Lowered, Vec<usize>, Vec<Diagnostic>)> {
        let name = self.name.as_deref();
        let (mut lowered, warnings) = Error::check(saltate_model::kernel::compile(name, &self.spec, audiences))?;
        let owners = share_arrays(&mut lowered, &self.guests)?;
        Ok((lowered, owners, warnings))
    }
}
