//! What a function is: one description, with an implementation for each target.

use std::fmt;
use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_ir::Type;
use saltate_syntax::{Expression, is_name};
use saltate_units::{Dimension, Exponent};

use crate::{Audience, Implementation, Scope, Shape, Symbol, check, reserved_as};

/// The most operations that one expression, or one kernel, may have once its functions are inlined.
pub const LARGEST_EXPANSION: usize = 4_000_000;

/// The longest chain of functions that call each other.
pub const DEEPEST_CALLS: usize = 100;

/// The unit that an argument must have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArgumentUnit {
    /// This one.
    Fixed(Dimension),
    /// Any.
    Any,
    /// That of the argument at an earlier position, whose own rule is one of the other two.
    SameAs(usize),
}

/// The rules for one argument.
#[derive(Clone, Debug)]
pub struct Parameter {
    /// Its name.
    pub name: String,
    /// The unit that it must have.
    pub unit: ArgumentUnit,
    /// The type that it must have; `None` for any.
    pub ty: Option<Type>,
}

impl Parameter {
    /// A parameter declared as `name : unit`, `name : integer` or `name : boolean`.
    pub fn declared(name: &str, shape: Shape) -> Self {
        let ty = Some(shape.ty).filter(|&ty| ty != Type::Float);
        Self { name: name.to_owned(), unit: ArgumentUnit::Fixed(shape.dimension), ty }
    }
}

/// A result's dimension from those of the arguments; `None` refuses them.
pub type UnitRule = dyn Fn(&[Dimension]) -> Option<Dimension> + Send + Sync;

/// The unit of a result.
#[derive(Clone)]
pub enum ResultUnit {
    /// This one.
    Fixed(Dimension),
    /// One that follows from the arguments'.
    Computed(Arc<UnitRule>),
}

/// The type of a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResultType {
    /// This one.
    Fixed(Type),
    /// The highest among the arguments.
    Highest,
}

/// A function of the language, built in or not.
#[derive(Clone)]
pub struct Function {
    /// Its name.
    pub name: String,
    /// The rules for its arguments.
    pub parameters: Vec<Parameter>,
    /// The unit of its result.
    pub unit: ResultUnit,
    /// The type of its result.
    pub ty: ResultType,
    /// Whether equal arguments may give different results.
    pub stateful: bool,
    /// A time: as a function of `t`, it changes only at multiples of this.
    pub holds_for: Option<f64>,
    /// Where it was defined.
    pub origin: Option<Location>,
    pub(crate) implementations: Vec<(Audience, Implementation)>,
    /// Whether an argument of any type reaches the implementation as it is, rather than as a float.
    pub(crate) keeps_types: bool,
    /// Whether it is built in, and gives way to anything of the user's that has its name.
    pub(crate) is_hideable: bool,
    /// What is suspect in its body. Each call repeats it, as a host's function has no other way to be heard.
    pub(crate) warning: Option<Diagnostic>,
    pub(crate) expanded_size: usize,
    pub(crate) depth: usize,
}

impl Function {
    /// A stateless function with no implementation yet.
    pub fn new(name: &str, parameters: Vec<Parameter>, unit: ResultUnit, ty: ResultType) -> Self {
        let (name, implementations) = (name.to_owned(), Vec::new());
        Self {
            name,
            parameters,
            unit,
            ty,
            stateful: false,
            holds_for: None,
            origin: None,
            implementations,
            keeps_types: false,
            is_hideable: false,
            warning: None,
            expanded_size: 1,
            depth: 1,
        }
    }

    /// Makes sure that a user's function has a free name and rules that make sense.
    pub fn validate(&self) -> Result<(), Diagnostic> {
        let refuse = |kind: Kind, message: String| Err(Diagnostic::error(kind, message).at(self.origin.clone()));
        for name in std::iter::once(&self.name).chain(self.parameters.iter().map(|parameter| &parameter.name)) {
            if !is_name(name) {
                return refuse(
                    Kind::Name,
                    format!("`{}` is not a name: use letters, digits and `_`", name.escape_debug()),
                );
            }
            if let Some(meaning) = reserved_as(name) {
                return refuse(Kind::Name, format!("`{name}` is {meaning}, so nothing else can have that name"));
            }
        }
        for (position, Parameter { name, unit, ty }) in self.parameters.iter().enumerate() {
            let earlier = &self.parameters[..position];
            if earlier.iter().any(|other| other.name == *name) {
                return refuse(Kind::Name, format!("`{}` has two arguments named `{name}`", self.name));
            }
            if let ArgumentUnit::SameAs(leader) = unit
                && earlier.get(*leader).is_none_or(|leader| matches!(leader.unit, ArgumentUnit::SameAs(_)))
            {
                return refuse(
                    Kind::Unit,
                    format!("`{name}` must take its unit from an earlier argument that has its own"),
                );
            }
            if ty.is_some_and(|ty| ty != Type::Float) && *unit != ArgumentUnit::Fixed(Dimension::NONE) {
                return refuse(Kind::Unit, format!("`{name}` is an integer or a boolean, so it cannot have a unit"));
            }
        }
        Ok(())
    }

    /// Sets the implementation for a target, for a language, or for all.
    pub fn implement(&mut self, audience: Audience, implementation: Implementation) {
        if let Implementation::Body(body) = &implementation {
            self.stateful |= body.stateful_call().is_some();
            self.expanded_size = self.expanded_size.max(body.expanded_size());
        }
        let called = implementation.functions().map(|function| function.depth).max().unwrap_or(0);
        self.depth = self.depth.max(called + 1);
        self.implementations.retain(|(known, _)| *known != audience);
        self.implementations.push((audience, implementation));
    }

    /// Checks an expression in the arguments and the names of `outer`, and makes it the portable implementation.
    pub fn implement_by_body(
        &mut self,
        body: &Expression,
        outer: &impl Scope,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<()> {
        let (dimensions, reported) = (self.example_dimensions(), diagnostics.len());
        let body = check(body, &Arguments { function: self, dimensions: &dimensions, outer }, diagnostics)?;
        self.warning = diagnostics.get(reported).cloned();
        let subject = format!("the result of `{}`", self.name);
        let fits = match (self.ty, self.result_dimension(&dimensions)) {
            (ResultType::Fixed(Type::Boolean), _) => body.expect_boolean(&subject),
            (_, Some(dimension)) => body.expect_dimension(dimension, &subject, None),
            (_, None) => Ok(()),
        };
        fits.map_err(|error| diagnostics.push(error)).ok()?;
        self.implement(Audience::Portable, Implementation::Body(Arc::new(body)));
        self.check_depth().map_err(|error| diagnostics.push(error)).ok()
    }

    /// Makes sure that its chain of calls is within [`DEEPEST_CALLS`].
    pub fn check_depth(&self) -> Result<(), Diagnostic> {
        if self.depth <= DEEPEST_CALLS {
            return Ok(());
        }
        let message = format!("`{}` starts a chain of more than {DEEPEST_CALLS} calls", self.name);
        Err(Diagnostic::error(Kind::Limit, message).at(self.origin.clone()))
    }

    /// Dimensions to check a body with. Those that may be anything get ones that no model has, each its own.
    fn example_dimensions(&self) -> Vec<Dimension> {
        let mut dimensions: Vec<Dimension> = Vec::new();
        for (position, parameter) in self.parameters.iter().enumerate() {
            let base = [Dimension::CANDLE, Dimension::MOLE, Dimension::KELVIN][position % 3];
            dimensions.push(match parameter.unit {
                ArgumentUnit::Fixed(dimension) => dimension,
                ArgumentUnit::SameAs(leader) => dimensions.get(leader).copied().unwrap_or(Dimension::NONE),
                ArgumentUnit::Any => base.checked_pow(Exponent::from(1 + 10 * (position / 3) as i32)).unwrap_or(base),
            });
        }
        dimensions
    }

    /// The dimension of the result; `None` if the rule refuses the arguments'.
    pub fn result_dimension(&self, arguments: &[Dimension]) -> Option<Dimension> {
        match &self.unit {
            ResultUnit::Fixed(dimension) => Some(*dimension),
            ResultUnit::Computed(rule) => rule(arguments),
        }
    }

    /// The type of the result.
    pub fn result_type(&self, arguments: impl Iterator<Item = Type>) -> Type {
        match self.ty {
            ResultType::Fixed(ty) => ty,
            ResultType::Highest => arguments.max().unwrap_or(Type::Float),
        }
    }

    /// Whether, applied to `t`, it keeps one value through each step of this length.
    pub fn is_constant_within(&self, dt: f64) -> bool {
        let is_multiple = |steps: f64| steps.round() >= 1.0 && (steps - steps.round()).abs() <= 1e-9 * steps;
        !self.stateful && self.holds_for.is_some_and(|time| is_multiple(time / dt))
    }

    /// How it is called: `clip(x, low, high)`.
    pub fn signature(&self) -> String {
        let names: Vec<&str> = self.parameters.iter().map(|parameter| parameter.name.as_str()).collect();
        format!("{}({})", self.name, names.join(", "))
    }

    pub(crate) fn describe_parameter(&self, position: usize) -> String {
        match self.parameters.len() {
            1 => format!("the argument of `{}`", self.name),
            _ => format!("the argument `{}` of `{}`", self.parameters[position].name, self.name),
        }
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.signature())
    }
}

/// The names of a body: the arguments, by position, and the constants and functions around it.
struct Arguments<'a, S> {
    function: &'a Function,
    dimensions: &'a [Dimension],
    outer: &'a S,
}

impl<S: Scope> Scope for Arguments<'_, S> {
    type Variable = usize;

    fn lookup(&self, name: &str) -> Option<Symbol<usize>> {
        if let Some(position) = self.function.parameters.iter().position(|parameter| parameter.name == name) {
            let ty = self.function.parameters[position].ty.unwrap_or(Type::Float);
            return Some(Symbol::Variable(position, Shape { ty, dimension: self.dimensions[position] }));
        }
        match self.outer.lookup(name)? {
            Symbol::Constant(constant) => Some(Symbol::Constant(constant)),
            Symbol::Function(function) => Some(Symbol::Function(function)),
            Symbol::Failed => Some(Symbol::Failed),
            Symbol::Variable(..) => None,
        }
    }

    fn names(&self) -> Vec<String> {
        self.function.parameters.iter().map(|parameter| parameter.name.clone()).chain(self.outer.names()).collect()
    }

    fn explain_missing(&self, name: &str) -> Option<String> {
        matches!(name, "t" | "i" | "j" | "N")
            .then(|| format!("a function sees only its arguments and constants: pass `{name}` to it"))
    }
}
