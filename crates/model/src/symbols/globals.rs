//! Constants and functions, which may use each other in any order.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use saltate_check::{
    Audience, Constant, Function, Parameter, ResultType, ResultUnit, Scope, Shape, Symbol, binomial, builtin_function,
    check_declaration, evaluate, reserved_as, timed_array,
};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_syntax::{Expression, Text, is_name, parse_argument, parse_expression};
use saltate_units::{Dimension, format_quantity};

use super::cpp::{NOT_IN_CPP, cpp_calls, cpp_implementation};
use super::order::{cycle_error, dependency_order};
use crate::spec;

/// The time step of a model that names none.
pub(crate) const DEFAULT_DT: &str = "0.1*ms";

/// Named constants and functions, which hide those of an outer set.
#[derive(Clone, Debug, Default)]
pub(crate) struct Globals {
    symbols: FxHashMap<String, Symbol<()>>,
    outer: Option<Arc<Globals>>,
}

impl Scope for Globals {
    type Variable = ();

    fn lookup(&self, name: &str) -> Option<Symbol<()>> {
        self.symbols.get(name).cloned().or_else(|| self.outer.as_ref()?.lookup(name))
    }

    fn names(&self) -> Vec<String> {
        let mut names: Vec<String> = self.symbols.keys().cloned().collect();
        names.sort_unstable();
        names.extend(self.outer.iter().flat_map(|outer| outer.names()));
        names
    }

    fn explain_missing(&self, name: &str) -> Option<String> {
        matches!(name, "t" | "i" | "j" | "N")
            .then(|| format!("`{name}` has no meaning in a value that is fixed before the run"))
    }
}

enum Definition<'a> {
    Constant(&'a Text),
    Dt(&'a Text),
    Function(&'a spec::Function),
    TimedArray(&'a spec::TimedArray),
    Binomial(&'a spec::Binomial),
}

impl Definition<'_> {
    fn expressions(&self) -> Vec<&Text> {
        match self {
            Self::Constant(text) | Self::Dt(text) => vec![text],
            Self::Function(function) => function.body.iter().collect(),
            Self::TimedArray(array) => array.data.unit.iter().chain([&array.dt]).collect(),
            Self::Binomial(binomial) => vec![&binomial.n, &binomial.p],
        }
    }
}

impl Globals {
    /// The names of a whole model. Its `dt` is among them, if it has one.
    pub fn of_model(spec: &spec::Globals, diagnostics: &mut Vec<Diagnostic>) -> Self {
        let mut globals = Self::default();
        for function in &spec.registered {
            globals.symbols.insert(function.name.clone(), Symbol::Function(function.clone()));
        }
        let dt = Text::new("dt", "dt");
        let definitions = (spec.dt.iter().map(|value| (&dt, Definition::Dt(value))))
            .chain(spec.constants.iter().map(|(name, value)| (name, Definition::Constant(value))))
            .chain(spec.functions.iter().map(|it| (&it.name, Definition::Function(it))))
            .chain(spec.timed_arrays.iter().map(|it| (&it.name, Definition::TimedArray(it))))
            .chain(spec.binomials.iter().map(|it| (&it.name, Definition::Binomial(it))));
        globals.define_all(definitions.collect(), diagnostics);
        globals.warn_of_misfits(spec, diagnostics);
        diagnostics.extend(spec.constants.iter().find(|(name, _)| name.as_str() == "seed").map(|(name, _)| {
            Diagnostic::warning(Kind::Model, "a constant named `seed` does not seed the random numbers")
                .at(name.location())
                .with_help("for that, put `seed` at the top of the file, before the first table")
        }));
        globals
    }

    /// The constants of a part or a task, inside the names around it. `dt` is a part's own time step.
    pub fn inside(
        outer: &Arc<Self>,
        dt: Option<&Text>,
        constants: &[(Text, Text)],
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Self {
        let mut globals = Self { symbols: FxHashMap::default(), outer: Some(outer.clone()) };
        let name = Text::new("dt", "dt");
        let mut definitions: Vec<_> = constants.iter().map(|(name, it)| (name, Definition::Constant(it))).collect();
        definitions.extend(dt.map(|value| (&name, Definition::Dt(value))));
        globals.define_all(definitions, diagnostics);
        globals
    }

    /// The time step in seconds, if there is a sound one.
    pub fn dt(&self) -> Option<f64> {
        if let Some(Symbol::Constant(dt)) = self.lookup("dt") { Some(dt.value.to_f64()) } else { None }
    }

    /// The value of an expression that has no variables.
    pub fn constant(&self, text: &Text, diagnostics: &mut Vec<Diagnostic>) -> Option<Constant> {
        evaluate(&parse(text, diagnostics)?, self, diagnostics).map(|(constant, _)| constant)
    }

    /// The same in SI units, for one that must have a dimension. `subject` is what it gives.
    pub fn quantity(
        &self,
        text: &Text,
        dimension: Dimension,
        subject: &str,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<f64> {
        let (constant, typed) = evaluate(&parse(text, diagnostics)?, self, diagnostics)?;
        typed.expect_dimension(dimension, subject, None).map_err(|error| diagnostics.push(error)).ok()?;
        Some(constant.value.to_f64())
    }

    /// Some numbers times their unit, and its dimension.
    pub fn in_si_units(&self, data: &spec::Data, diagnostics: &mut Vec<Diagnostic>) -> Option<(Vec<f64>, Dimension)> {
        let unit = data.unit.as_ref().map_or(Some(Constant::plain(1)), |unit| self.constant(unit, diagnostics))?;
        Some((data.values.iter().map(|value| value.to_f64() * unit.value.to_f64()).collect(), unit.dimension))
    }

    /// The value of a `dt` key.
    pub fn time_step(&self, text: &Text, diagnostics: &mut Vec<Diagnostic>) -> Option<f64> {
        let dt = self.quantity(text, Dimension::SECOND, "`dt`", diagnostics)?;
        if dt > 0.0 && dt.is_finite() {
            return Some(dt);
        }
        diagnostics.push(Diagnostic::error(Kind::Model, "`dt` must be more than zero, and finite").at(text.location()));
        None
    }

    fn define_all(&mut self, mut definitions: Vec<(&Text, Definition<'_>)>, diagnostics: &mut Vec<Diagnostic>) {
        let mut positions: FxHashMap<&str, usize> = FxHashMap::default();
        definitions.retain(|(name, definition)| {
            let is_taken = positions.contains_key(name.as_str()) || self.symbols.contains_key(name.as_str());
            let fault = name_fault(name, definition, is_taken);
            let is_free = fault.is_none();
            if is_free {
                positions.insert(name.as_str(), positions.len());
            }
            diagnostics.extend(fault);
            is_free
        });
        let uses: Vec<Vec<usize>> = definitions.iter().map(|(name, it)| uses(name, it, &positions)).collect();
        let (order, cycles) = dependency_order(&uses);
        for cycle in cycles {
            let members = cycle.iter().map(|&member| definitions[member].0);
            diagnostics.push(cycle_error(members.map(|name| (name.as_str(), Some(name.location())))));
        }
        // What is in a cycle meets one of these, and fails in silence.
        self.symbols.extend(definitions.iter().map(|(name, _)| (name.as_str().to_owned(), Symbol::Failed)));
        for (name, definition) in order.into_iter().map(|position| &definitions[position]) {
            let symbol = self.define(name, definition, diagnostics);
            self.symbols.insert(name.as_str().to_owned(), symbol.unwrap_or(Symbol::Failed));
        }
    }

    fn define(
        &self,
        name: &Text,
        definition: &Definition<'_>,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<Symbol<()>> {
        let function = match definition {
            Definition::Constant(text) => return self.constant(text, diagnostics).map(Symbol::Constant),
            Definition::Dt(text) => {
                let dt = self.time_step(text, diagnostics)?;
                return Some(Symbol::Constant(Constant { value: dt.into(), dimension: Dimension::SECOND }));
            }
            Definition::Function(function) => Ok(self.function(function, diagnostics)?),
            Definition::TimedArray(array) => {
                let interval = self.quantity(&array.dt, Dimension::SECOND, "`dt`", diagnostics);
                let (values, dimension) = self.in_si_units(&array.data, diagnostics)?;
                timed_array(name.as_str(), values, array.data.columns, dimension, interval?)
            }
            Definition::Binomial(spec) => {
                let [n, p] = [(&spec.n, "`n`"), (&spec.p, "`p`")]
                    .map(|(text, key)| self.quantity(text, Dimension::NONE, key, diagnostics));
                binomial(name.as_str(), nearly_whole(n?).unwrap_or(n?), p?, spec.approximate)
            }
        };
        let mut function = function.map_err(|error| diagnostics.push(error.at(name.location()))).ok()?;
        function.origin.get_or_insert_with(|| name.location());
        Some(Symbol::Function(Arc::new(function)))
    }

    fn function(&self, spec: &spec::Function, diagnostics: &mut Vec<Diagnostic>) -> Option<Function> {
        let mut parameter = |text: &Text| {
            let (name, unit) = parse_argument(text).map_err(|error| diagnostics.push(error)).ok()?;
            Some(Parameter::declared(name.as_str(), check_declaration(&unit, diagnostics)?))
        };
        let parameters: Vec<Option<Parameter>> = spec.args.iter().map(&mut parameter).collect();
        let (dimension, ty) = match spec.returns.as_str().trim() {
            "highest" => (Dimension::NONE, ResultType::Highest),
            _ => check_declaration(&parse(&spec.returns, diagnostics)?, diagnostics)
                .map(|Shape { ty, dimension }| (dimension, ResultType::Fixed(ty)))?,
        };
        let mut function = Function::new(
            spec.name.as_str(),
            parameters.into_iter().collect::<Option<_>>()?,
            ResultUnit::Fixed(dimension),
            ty,
        );
        function.origin = Some(spec.name.location());
        function.validate().map_err(|error| diagnostics.push(error)).ok()?;
        if let Some(body) = &spec.body {
            function.implement_by_body(&parse(body, diagnostics)?, self, diagnostics)?;
        }
        if let Some(text) = &spec.cpp {
            let dependencies: Vec<(String, Arc<Function>)> = cpp_calls(text.as_str(), &function.name)
                .filter_map(|name| match self.lookup(name) {
                    Some(Symbol::Function(called)) => Some(called),
                    _ => builtin_function(name).filter(|_| NOT_IN_CPP.contains(&name)),
                })
                .map(|called| (called.name.clone(), called))
                .collect();
            function.stateful |= dependencies.iter().any(|(_, called)| called.stateful);
            let implementation = cpp_implementation(&function, text.as_str(), dependencies);
            function.implement(Audience::Language("cpp"), implementation);
            function.origin = Some(text.location()).filter(|_| spec.body.is_some()).or(function.origin);
        }
        Some(function)
    }

    fn warn_of_misfits(&self, spec: &spec::Globals, diagnostics: &mut Vec<Diagnostic>) {
        let in_file = spec.timed_arrays.iter().map(|array| (array.name.as_str(), Some(array.dt.location())));
        for (name, place) in in_file.chain(spec.registered.iter().map(|function| (function.name.as_str(), None))) {
            if let (Some(Symbol::Function(function)), Some(dt)) = (self.lookup(name), self.dt())
                && function.holds_for.is_some_and(|interval| interval > dt)
                && !function.is_constant_within(dt)
            {
                let step = format_quantity(dt, Dimension::SECOND);
                let message = format!("the rows of `{}` do not last a whole number of steps of {step}", function.name);
                let warning = Diagnostic::warning(Kind::Model, message).at(place);
                diagnostics.push(warning.with_note("some rows will last a step longer than others"));
            }
        }
    }
}

/// Checks a body, which may use what `globals` define, and makes it a function's portable implementation.
pub fn implement_by_body(
    function: &mut Function,
    body: &Text,
    globals: &spec::Globals,
    diagnostics: &mut Vec<Diagnostic>,
) {
    let globals = Globals::of_model(globals, diagnostics);
    if let Some(body) = parse(body, diagnostics) {
        function.implement_by_body(&body, &globals, diagnostics);
    }
}

/// The whole number that `value` is but for rounding, as `0.7*170` is 119.
pub(crate) fn nearly_whole(value: f64) -> Option<f64> {
    let tolerance = (1e-9 * value.abs().max(1.0)).min(1e-3);
    ((value - value.round()).abs() <= tolerance).then_some(value.round())
}

pub(crate) fn parse(text: &Text, diagnostics: &mut Vec<Diagnostic>) -> Option<Expression> {
    parse_expression(text).map_err(|error| diagnostics.push(error)).ok()
}

fn name_fault(name: &Text, definition: &Definition<'_>, is_taken: bool) -> Option<Diagnostic> {
    let word = name.as_str().escape_debug();
    let fault = match (reserved_as(name.as_str()), definition) {
        _ if !is_name(name.as_str()) => {
            Diagnostic::error(Kind::Name, format!("`{word}` is not a name: use letters, digits and `_`"))
        }
        (_, Definition::Constant(_)) if name.as_str() == "dt" => {
            Diagnostic::error(Kind::Name, "`dt` is the time step, not a constant")
                .with_help("set it at the top of the file")
        }
        _ if is_taken => Diagnostic::error(Kind::Name, format!("`{word}` is defined twice")),
        (Some(meaning), Definition::Constant(_)) => {
            Diagnostic::warning(Kind::Name, format!("`{word}` is {meaning}, and keeps that meaning"))
                .with_help("rename this constant")
        }
        (Some(meaning), _) => {
            Diagnostic::error(Kind::Name, format!("`{word}` is {meaning}, so nothing else can have that name"))
        }
        (None, _) => return None,
    };
    Some(fault.at(name.location()))
}

/// The positions of the definitions that one uses. What cannot be parsed uses none, and is reported when it is defined.
fn uses(name: &Text, definition: &Definition<'_>, positions: &FxHashMap<&str, usize>) -> Vec<usize> {
    let expressions: Vec<Expression> = definition.expressions().into_iter().flat_map(parse_expression).collect();
    let mut names: Vec<&str> = expressions.iter().flat_map(Expression::names).collect();
    if let Definition::Function(function) = definition {
        let arguments: Vec<_> = function.args.iter().flat_map(parse_argument).collect();
        names.retain(|name| !arguments.iter().any(|(argument, _)| argument.as_str() == *name));
        names.extend(function.cpp.iter().flat_map(|text| cpp_calls(text.as_str(), name.as_str())));
    }
    names.into_iter().filter_map(|name| positions.get(name).copied()).collect()
}
