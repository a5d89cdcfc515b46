//! Functions: one description, and an implementation for each target.
//!
//! A [body](FunctionBuilder::body) in the language itself serves every target, and is inlined. Beside it, or in its
//! place, a function can have Rust or C++ code. The most specific [`Audience`] wins.
//!
//! ```
//! use saltate::function::{Audience, Implementation};
//! use saltate::units::{Hz, nA};
//! use saltate::Function;
//!
//! let rate = Function::builder("rate").argument("I", "amp").returns("Hz").body("I*50*Hz/nA").build()?;
//! let rate = rate.implement(Audience::Rust, Implementation::scalar(|call| Ok(call.arguments[0].to_f64() * 5e10)))?;
//! assert_eq!(rate.call(&[2.0 * nA])?, 100.0 * Hz);
//! assert!(rate.call(&[2.0 * Hz]).is_err());
//! # Ok::<(), saltate::Error>(())
//! ```

mod builder;
mod cpp;
mod implementation;

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use saltate_check::Shape;
use saltate_diagnostics::Kind;
use saltate_ir::Type;
use saltate_model::spec::Globals;
use saltate_units::quantity::Rank;
use saltate_units::{Dimension, Quantity, QuantityArray};

pub use builder::FunctionBuilder;
pub use cpp::Cpp;
pub use implementation::{Audience, Implementation};
pub use saltate_check::Caller;
pub use saltate_ir::{ArrayCall, ScalarCall, Values as ArgumentValues, ValuesMut as ResultValues};

use crate::kernel::{Argument, Variable};
use crate::{Error, Expr, Kernel, Result, Target, Values};

/// A function that expressions can call, once a model or a kernel [knows](crate::Model::function) it.
///
/// See the [module](self). Clones are cheap.
#[derive(Clone, Debug)]
pub struct Function(Arc<saltate_check::Function>);

impl Function {
    /// The description of a function, with no arguments yet.
    pub fn builder(name: &str) -> FunctionBuilder {
        FunctionBuilder::new(name)
    }

    /// A built-in function, such as `exp`.
    pub fn builtin(name: &str) -> Result<Self> {
        let names: Vec<&str> = saltate_check::builtin_function_names().collect();
        saltate_check::builtin_function(name)
            .map(Self)
            .ok_or_else(|| Error::unknown("there is no built-in function", name, names.into_iter()))
    }

    /// A table whose rows each hold for `dt`: `name(t)` for one axis, and `name(t, i)` for two.
    pub fn timed_array<D: Rank>(name: &str, values: &QuantityArray<D>, dt: Quantity) -> Result<Self> {
        if !(1..=2).contains(&values.ndim()) {
            return Err(Error::new(Kind::Model, format!("a timed array has one or two axes, not {}", values.ndim())));
        }
        let (columns, numbers) = (values.shape().get(1).copied(), values.si().iter().copied().collect());
        Self::validated(saltate_check::timed_array(name, numbers, columns, values.dimension(), seconds(dt)?)?)
    }

    /// `name()`, which draws from Binomial(`n`, `p`), or from a normal distribution where both `n*p` and `n*(1 - p)`
    /// are above 5.
    pub fn binomial(name: &str, n: u64, p: f64) -> Result<Self> {
        Self::validated(saltate_check::binomial(name, n as f64, p, true)?)
    }

    /// The same, never approximated.
    pub fn exact_binomial(name: &str, n: u64, p: f64) -> Result<Self> {
        Self::validated(saltate_check::binomial(name, n as f64, p, false)?)
    }

    /// `name(condition, a, b)`: the built-in `where` under another name.
    ///
    /// ```
    /// use saltate::{Function, Kernel, Target};
    ///
    /// let kernel = Kernel::builder()
    ///     .function(Function::choice("choose")?)
    ///     .state("x", "1")
    ///     .statements("x = choose(x < 0, 0, sqrt(x))")
    ///     .compile(Target::default())?;
    /// let mut x = [4.0, -4.0];
    /// kernel.call().with("x", &mut x)?.run()?;
    /// assert_eq!(x, [2.0, 0.0]);
    /// # Ok::<(), saltate::Error>(())
    /// ```
    pub fn choice(name: &str) -> Result<Self> {
        let arguments = Self::builder(name).argument("condition", "boolean").argument_of_any_unit("a");
        let rules = arguments.argument_like("b", "a").returns_by(|units| units.get(1).copied()).of_highest_type();
        let mut function = Arc::unwrap_or_clone(rules.build()?.0);
        let select = saltate_check::Implementation::ir(|it, x| it.builder.select(x[0], x[1], x[2]));
        function.implement(saltate_check::Audience::Portable, select);
        Self::validated(function)
    }

    fn validated(function: saltate_check::Function) -> Result<Self> {
        function.validate()?;
        Ok(Self(Arc::new(function)))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The function with an implementation for an audience, in place of any that it had for the same one.
    ///
    /// It is an error if that audience cannot run such code.
    pub fn implement(mut self, audience: impl Into<Audience>, implementation: Implementation) -> Result<Self> {
        let (audience, function) = (audience.into(), Arc::make_mut(&mut self.0));
        let lowered = implementation.lower(audience, function).map_err(|why| Error::new(Kind::Model, why))?;
        function.implement(audience.internal(), lowered);
        function.check_depth()?;
        Ok(self)
    }

    /// Calls it on quantities, whose units are checked. This compiles a kernel each time, so make one for many calls.
    pub fn call(&self, arguments: &[Quantity]) -> Result<Quantity> {
        let arguments: Vec<Values> = arguments.iter().map(|&argument| argument.into()).collect();
        let result = self.call_on(&arguments)?;
        Ok(Quantity::from_si(result.iter_si().next().map_or(f64::NAN, |value| value.to_f64()), result.dimension()))
    }

    /// Calls it on arrays of one length; a single value goes with any length. Random numbers differ in each call.
    pub fn call_on(&self, arguments: &[Values]) -> Result<Values> {
        let names: Vec<String> =
            (0..arguments.len()).map(|position| format!("{}_argument_{}", self.name(), position + 1)).collect();
        let mut builder =
            Kernel::builder().function(self.clone()).expression(&format!("{}({})", self.name(), names.join(", ")));
        let mut converted = Vec::new();
        for (position, (name, values)) in names.iter().zip(arguments).enumerate() {
            let declared = self.0.parameters.get(position).and_then(|parameter| parameter.ty);
            let shape = match declared {
                Some(ty) if ty != Type::Float => Shape::plain(ty),
                _ => Shape { ty: declared.unwrap_or(values.ty()), dimension: values.dimension() },
            };
            crate::simulation::fits(values, name, shape)?;
            converted.push(Values::collect(shape, values.iter_si()));
            let unit: Expr = if shape.ty == Type::Float { shape.dimension.into() } else { shape.ty.to_string().into() };
            let variable = Variable::new(name, unit).read_only();
            builder = builder.variable(if values.len() == 1 { variable.shared() } else { variable });
        }
        // Only a missing implementation is worth trying another target for.
        let mut attempts = Target::available().map(|target| builder.compile(target));
        let first = attempts.next().unwrap_or_else(|| builder.compile(Target::default()));
        let kernel = first.or_else(|error| {
            attempts.find_map(|attempt| attempt.ok().filter(|_| error.kind() == Kind::Model)).ok_or(error)
        })?;
        let mut call = kernel.call();
        for (name, values) in names.iter().zip(&converted) {
            let argument: Argument<'_> = match values {
                Values::Boolean(values) => values.into(),
                Values::Integer(values) => values.into(),
                Values::Float(values) => values.into(),
            };
            call.set(name, argument)?;
        }
        call.set_seed(RandomState::new().hash_one(0));
        call.evaluate()
    }

    /// Makes it known to a model or a kernel, in place of whatever function had its name.
    pub(crate) fn register(self, globals: &mut Globals) {
        let name = self.name();
        if saltate_check::builtin_function(name).is_some_and(|builtin| Arc::ptr_eq(&builtin, &self.0)) {
            return;
        }
        globals.registered.retain(|function| function.name != name);
        globals.functions.retain(|function| function.name.as_str() != name);
        globals.timed_arrays.retain(|array| array.name.as_str() != name);
        globals.binomials.retain(|binomial| binomial.name.as_str() != name);
        globals.registered.push(self.0);
    }
}

fn seconds(time: Quantity) -> Result<f64> {
    match time.dimension() {
        Dimension::SECOND => Ok(time.si()),
        other => Err(Error::new(
            Kind::Unit,
            format!("`dt` must be in second, but this is {}", saltate_check::describe(other)),
        )),
    }
}
