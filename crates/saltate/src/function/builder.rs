//! Describing a function.

use std::sync::Arc;

use saltate_check::{ArgumentUnit, Parameter, ResultType, ResultUnit, Shape, check_declaration};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::Type;
use saltate_model::spec::Globals;
use saltate_syntax::{Text, parse_expression};
use saltate_units::{Dimension, Quantity};

use super::{Function, seconds};
use crate::model::define;
use crate::{Error, Expr, Result};

/// The rules of a [`Function`]. Its mistakes are reported by [`build`](Self::build).
#[derive(Clone)]
#[must_use]
pub struct FunctionBuilder {
    function: saltate_check::Function,
    has_result: bool,
    body: Option<Text>,
    /// What the body may use.
    globals: Globals,
    errors: Vec<Diagnostic>,
}

impl FunctionBuilder {
    pub(super) fn new(name: &str) -> Self {
        let (unit, ty) = (ResultUnit::Fixed(Dimension::NONE), ResultType::Fixed(Type::Float));
        let function = saltate_check::Function::new(name, Vec::new(), unit, ty);
        Self { function, has_result: false, body: None, globals: Globals::default(), errors: Vec::new() }
    }

    fn declaration(&mut self, subject: &str, unit: &Expr) -> Shape {
        let unit = parse_expression(&unit.named(format!("{}: {subject}", self.function.name)))
            .map_err(|error| self.errors.push(error));
        unit.ok().and_then(|unit| check_declaration(&unit, &mut self.errors)).unwrap_or(Shape::plain(Type::Float))
    }

    fn parameter(mut self, name: &str, unit: ArgumentUnit) -> Self {
        self.function.parameters.push(Parameter { name: name.to_owned(), unit, ty: None });
        self
    }

    /// Adds an argument with an unscaled unit such as `volt` and any type, or of type `integer` or `boolean`.
    pub fn argument(mut self, name: &str, unit: impl Into<Expr>) -> Self {
        let shape = self.declaration(name, &unit.into());
        self.function.parameters.push(Parameter::declared(name, shape));
        self
    }

    /// Adds an argument that may have any unit.
    pub fn argument_of_any_unit(self, name: &str) -> Self {
        self.parameter(name, ArgumentUnit::Any)
    }

    /// Adds an argument that must have the unit of an earlier one, as the bounds of `clip` do.
    pub fn argument_like(self, name: &str, earlier: &str) -> Self {
        let position = self.function.parameters.iter().position(|parameter| parameter.name == earlier);
        self.parameter(name, ArgumentUnit::SameAs(position.unwrap_or(usize::MAX)))
    }

    /// Makes the last argument take one type alone: then not even an integer passes for a float.
    pub fn of_type(mut self, ty: Type) -> Self {
        match self.function.parameters.last_mut() {
            Some(last) => last.ty = Some(ty),
            None => self.errors.push(Diagnostic::error(Kind::Type, "`of_type` must follow an argument")),
        }
        self
    }

    /// Gives the result an unscaled unit, or the type `integer` or `boolean`.
    pub fn returns(mut self, unit: impl Into<Expr>) -> Self {
        let Shape { ty, dimension } = self.declaration("returns", &unit.into());
        self.function.unit = ResultUnit::Fixed(dimension);
        if ty != Type::Float || !matches!(self.function.ty, ResultType::Highest) {
            self.function.ty = ResultType::Fixed(ty);
        }
        Self { has_result: true, ..self }
    }

    /// Computes the result's dimension from those of the arguments, as `sqrt` does. `None` refuses them.
    pub fn returns_by(mut self, rule: impl Fn(&[Dimension]) -> Option<Dimension> + Send + Sync + 'static) -> Self {
        self.function.unit = ResultUnit::Computed(Arc::new(rule));
        Self { has_result: true, ..self }
    }

    /// Gives the result the highest type among the arguments, as `abs` does.
    pub fn of_highest_type(mut self) -> Self {
        self.function.ty = ResultType::Highest;
        self
    }

    /// Says that equal arguments may give different results. Each call is then made, for each element and in order.
    ///
    /// A body that draws random numbers makes a function stateful by itself.
    pub fn stateful(mut self) -> Self {
        self.function.stateful = true;
        self
    }

    /// Says that, as a function of `t`, it changes only at multiples of a time.
    ///
    /// Where that is a whole number of steps, the method `exact` can integrate equations that call it.
    pub fn constant_over(mut self, time: Quantity) -> Self {
        self.function.holds_for = seconds(time).map_err(|error| self.errors.extend(error.into_diagnostics())).ok();
        self
    }

    /// Defines it by an expression in its arguments, which serves every target.
    pub fn body(self, body: &str) -> Self {
        Self { body: Some(Text::new(&self.function.name, body)), ..self }
    }

    /// Defines a constant for the body.
    pub fn constant(mut self, name: &str, value: impl Into<Expr>) -> Self {
        define(&mut self.globals.constants, name, &value.into());
        self
    }

    /// Lets the body call another function.
    pub fn function(mut self, function: Function) -> Self {
        function.register(&mut self.globals);
        self
    }

    /// The function. It is an error if its result has no rule, or if its body does not keep its rules.
    pub fn build(self) -> Result<Function> {
        let Self { mut function, has_result, body, globals, mut errors } = self;
        errors.extend(function.validate().err());
        if !has_result {
            let error =
                Diagnostic::error(Kind::Unit, format!("`{}` has no rule for the unit of its result", function.name));
            errors.push(error.with_help("say `returns(\"1\")` if it has none"));
        }
        if let Some(body) = body.filter(|_| errors.is_empty()) {
            saltate_model::implement_by_body(&mut function, &body, &globals, &mut errors);
        }
        Ok(Error::check((Some(Function(Arc::new(function))), errors))?.0)
    }
}

impl std::fmt::Debug for FunctionBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("FunctionBuilder").field(&self.function).finish()
    }
}
