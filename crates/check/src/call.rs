//! Checking a call against its function's rules.

use std::ops::Range;
use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Scalar, Type, Value};
use saltate_syntax::{Fragment, NodeId};
use saltate_units::Dimension;

use crate::builtin::is_int;
use crate::checker::{Checked, Checker};
use crate::typed::{Facts, Licence, Term};
use crate::{ArgumentUnit, Function, LARGEST_EXPANSION, Scope, Shape, Symbol, builtin_function, unknown_name};

impl<S: Scope> Checker<'_, S> {
    pub fn call(
        &mut self,
        node: NodeId,
        name: Range<usize>,
        arguments: &[NodeId],
    ) -> Checked<(Term<S::Variable>, Facts)> {
        let name = self.expression.text.fragment(name);
        let function = match self.lookup(name.as_str()) {
            Some(Symbol::Function(function)) => function,
            Some(Symbol::Failed) => return Err(None),
            // A value cannot be called, so a variable named `max` leaves the function in reach.
            Some(_) => match builtin_function(name.as_str()).filter(|function| function.is_hideable) {
                Some(function) => function,
                None => return Err(Some(self.not_a_function(&name, arguments))),
            },
            None => return Err(Some(unknown_name(&name, true, self.scope))),
        };
        if arguments.len() != function.parameters.len() {
            return Err(Some(self.wrong_count(node, &function, arguments.len())));
        }
        let facts = arguments.iter().map(|&argument| self.facts(argument)).collect::<Checked<Vec<Facts>>>()?;
        let dimensions = self.argument_dimensions(&function, arguments, &facts)?;
        for (position, parameter) in function.parameters.iter().enumerate() {
            if let Some(wanted) = parameter.ty.filter(|&wanted| wanted != facts[position].shape.ty) {
                return Err(Some(self.wrong_type(
                    &function,
                    position,
                    arguments[position],
                    wanted,
                    facts[position].shape.ty,
                )));
            }
        }
        let dimension = function.result_dimension(&dimensions).ok_or_else(|| {
            let units = dimensions.iter().map(Dimension::to_string).collect::<Vec<_>>().join(", ");
            Diagnostic::error(Kind::Unit, format!("`{name}` cannot take these units: {units}")).at(self.location(node))
        })?;
        let ty = function.result_type(facts.iter().map(|facts| facts.shape.ty));
        let ty = if dimension.is_dimensionless() { ty } else { Type::Float };
        self.overflow = self.overflow.take().or_else(|| function.warning.clone());
        let constants: Option<Vec<Scalar>> = facts.iter().map(|facts| facts.constant).collect();
        let is_guarded_off = is_int(&function) && constants.as_deref() == Some(&[false.into()]);
        let constant = constants.and_then(|constants| self.fold_call(node, &function, &constants));
        let facts = Facts { is_guarded_off, ..Facts::new(Shape { ty, dimension }, constant) };
        Ok((Term::Call(function, arguments.to_vec()), facts))
    }

    fn fold_call(&mut self, node: NodeId, function: &Arc<Function>, constants: &[Scalar]) -> Option<Scalar> {
        // The folder's work counts too, so that many calls of a large function are refused in good time.
        if function.stateful || self.folder.work() > LARGEST_EXPANSION {
            return None;
        }
        let values: Vec<Value> = constants.iter().map(|&constant| self.folder.builder.constant(constant)).collect();
        self.folder.has_wrapped = false;
        let result = self.folder.call(function, &values);
        let result = self.folder.builder.known(result)?;
        // The least integer stands for any float that does not fit, and is its own absolute value.
        let is_lost = result == i64::MIN.into()
            && (function.name == "abs" || !constants.iter().any(|constant| constant.to_f64() == i64::MIN as f64));
        if self.folder.has_wrapped || is_lost {
            self.warn_of_overflow(node, result);
        }
        Some(result)
    }

    /// The dimension that each argument counts as.
    fn argument_dimensions(
        &self,
        function: &Function,
        arguments: &[NodeId],
        facts: &[Facts],
    ) -> Checked<Vec<Dimension>> {
        let leader = |position: usize| match function.parameters[position].unit {
            ArgumentUnit::SameAs(leader) => leader,
            _ => position,
        };
        // What `clip` bounds needs its unit, but either operand of `min`, `max` or `where` may be `inf`.
        let is_symmetric = function.is_hideable;
        let has_fixed_unit = |position: usize| matches!(function.parameters[position].unit, ArgumentUnit::Fixed(_));
        let is_free = |position: usize| match facts[position].licence {
            Licence::None => false,
            Licence::Zero => true,
            Licence::Infinity => leader(position) != position || is_symmetric && !has_fixed_unit(position),
        };
        let dimension = |position: usize| {
            if let ArgumentUnit::Fixed(wanted) = function.parameters[leader(position)].unit {
                if !is_free(position) {
                    let fits = self.of_dimension(arguments[position], wanted, &function.describe_parameter(position));
                    let is_phase = matches!(function.name.as_str(), "sin" | "cos" | "tan")
                        && facts[position].shape.dimension == Dimension::SECOND;
                    let help = "a frequency needs its unit, as in `2*pi*10*Hz*t`, and so does a period, as in `2*pi*t/(10*ms)`";
                    let help = is_phase.then(|| help.to_owned());
                    fits.map_err(|error| Some(error?.with_optional_help(help)))?;
                }
                return Ok(wanted);
            }
            let decides = (0..arguments.len()).find(|&other| leader(other) == leader(position) && !is_free(other));
            let decides = decides.unwrap_or(position);
            if !is_free(position) && facts[position].shape.dimension != facts[decides].shape.dimension {
                let message = format!("these arguments of `{}` must have one unit", function.name);
                return Err(self.mismatch(&message, None, arguments[decides], arguments[position]));
            }
            Ok(facts[decides].shape.dimension)
        };
        (0..arguments.len()).map(dimension).collect()
    }

    fn not_a_function(&self, name: &Fragment, arguments: &[NodeId]) -> Diagnostic {
        let help = match arguments {
            [time] if self.expression.fragment(*time).as_str() == "t" => {
                format!("write `{name}` alone, which is its value at the present time")
            }
            // After a `/` or a `**`, a plain `*` would leave the factor outside the divisor or the exponent.
            [factor]
                if name.text_before().trim_end().ends_with('/') || name.text_before().trim_end().ends_with("**") =>
            {
                format!("to multiply, write `({name}*({}))`", self.expression.fragment(*factor))
            }
            [factor] => format!("to multiply, write `{name}*({})`", self.expression.fragment(*factor)),
            _ => format!("write `{name}` without parentheses"),
        };
        Diagnostic::error(Kind::Type, format!("`{name}` is a value, not a function"))
            .at(name.location())
            .with_help(help)
    }

    fn wrong_count(&self, node: NodeId, function: &Function, given: usize) -> Diagnostic {
        let wanted = function.parameters.len();
        let message =
            format!("`{}` takes {wanted} argument{}, not {given}", function.name, if wanted == 1 { "" } else { "s" });
        let help = match function.name.as_str() {
            name @ ("min" | "max") if function.is_hideable && given > 2 => format!("write `{name}(a, {name}(b, c))`"),
            "round" if function.is_hideable && given == 2 => "for two decimals, write `round(100*x)/100`".to_owned(),
            _ => format!("write `{}`", function.signature()),
        };
        Diagnostic::error(Kind::Type, message).at(self.location(node)).with_help(help)
    }

    fn wrong_type(
        &self,
        function: &Function,
        position: usize,
        argument: NodeId,
        wanted: Type,
        found: Type,
    ) -> Diagnostic {
        let text = self.expression.fragment(argument);
        let cure = match wanted {
            Type::Boolean => format!("({text}) != 0"),
            // `int` alone would make 118 of `0.7*170`.
            Type::Integer if found == Type::Float => format!("int(round({text}))"),
            Type::Integer => format!("int({text})"),
            Type::Float => format!("1.0*({text})"),
        };
        let message = format!("{} must be of type {wanted}, not {found}", function.describe_parameter(position));
        Diagnostic::error(Kind::Type, message).at(text.location()).with_help(format!("write `{cure}`"))
    }
}
