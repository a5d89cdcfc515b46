//! One kernel on a host's own arrays.

use saltate_check::{Audience, Shape, check_declaration, reserved_as, stream_named};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Kernel, Storage, Type, Usage};
use saltate_plan::PartId;
use saltate_syntax::{Text, is_name};
use saltate_units::Dimension;

use crate::check::{self, Block, Equations, When};
use crate::frame::Frame;
use crate::integrate::{self, Method};
use crate::symbols::{
    Changes, Context, Expr, Globals, Namespace, Place, Role, Site, SpaceKind, Stored, Variable, VariableId, parse,
};
use crate::{lower, spec};

/// A kernel's variables all belong to one part.
const PART: PartId = PartId::FIRST;

/// The most index arrays that one access may go through.
const LONGEST_INDEX_CHAIN: usize = 8;

/// The name of the array that takes the value of [`Spec::expression`]. No variable can have it.
pub const RESULT: &str = "<result>";

/// What a kernel does for each element, in the order of these fields. Any of them may be absent.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    /// Its constants and functions.
    pub globals: spec::Globals,
    /// Its variables, besides those that the equations define.
    pub variables: Vec<Declaration>,
    /// Equations, which are advanced by one step.
    pub equations: Option<Text>,
    /// How; by default, as in a model.
    pub method: Option<Method>,
    /// Statements.
    pub statements: Option<Text>,
    /// An expression whose value is kept.
    pub expression: Option<Text>,
    /// A condition that selects elements.
    pub condition: Option<Text>,
}

impl Spec {
    /// A number that follows from all that the kernel computes, and from nothing else, such as how it is stored.
    fn stream(&self) -> u64 {
        let texts = [&self.equations, &self.statements, &self.expression, &self.condition, &self.globals.dt];
        let mut parts: Vec<&str> = texts.iter().map(|text| text.as_ref().map_or("", Text::as_str)).collect();
        parts.push(self.method.map_or("", Method::name));
        let mut constants: Vec<[&str; 2]> =
            self.globals.constants.iter().map(|(name, value)| [name.as_str(), value.as_str()]).collect();
        constants.sort_unstable();
        parts.extend(constants.concat());
        stream_named(&parts.join("\0"))
    }
}

/// A variable in an array of the host's. If the equations define it too, this says only how it is stored.
#[derive(Clone, Debug)]
pub struct Declaration {
    /// Its name.
    pub name: String,
    /// Its unit, or `integer` or `boolean`.
    pub unit: Text,
    /// How the array holds it; by default, in 64 bits.
    pub storage: Option<Storage>,
    /// Whether there is one value for all elements.
    pub shared: bool,
    /// Whether statements may not write it.
    pub read_only: bool,
    /// An integer variable that gives its index.
    pub through: Option<String>,
    /// A boolean variable without which it keeps its value.
    pub guard: Option<String>,
}

/// A kernel, with what a host must know to call it.
#[derive(Clone, Debug)]
pub struct Lowered {
    /// The kernel. An array's id is its position in `arguments`.
    pub kernel: Kernel,
    /// Every variable that has an array, whether the kernel uses it or not.
    pub arguments: Vec<Argument>,
    /// How the equations are integrated, if there are any.
    pub method: Option<Method>,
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
    let lowered = cx.host_kernel(name, spec).filter(|_| !cx.has_errors());
    (lowered, cx.take_diagnostics())
}

impl Context {
    fn host_kernel(&mut self, name: Option<&str>, spec: &Spec) -> Option<Lowered> {
        let constants = Globals::of_model(&spec.globals, &mut self.diagnostics);
        self.spaces.push(Namespace::new(SpaceKind::Kernel, constants));
        let defined: Vec<String> = (spec.equations.iter().flat_map(saltate_syntax::parse_equations).flatten())
            .map(|equation| equation.name.as_str().to_owned())
            .collect();
        for declaration in spec.variables.iter().filter(|declaration| !defined.contains(&declaration.name)) {
            self.declare_argument(declaration);
        }
        let equations = Equations::standalone(self, PART, spec.equations.as_ref());
        for declaration in &spec.variables {
            defined.contains(&declaration.name).then(|| self.check_agreement(declaration));
            let laid_out = self.lay_out(declaration);
            self.accept(laid_out);
        }
        self.warn_of_hidden_globals(spec, &defined);
        self.check_index_chains()?;
        let states = equations.with_role(self, Role::State);
        let system = (equations.is_sound && !self.has_errors())
            .then(|| integrate::system(self, PART, states, spec.method.map(|it| (it, None))))
            .flatten();
        let dt = system.as_ref().and_then(|_| self.time_step(spec));
        let block = check::block(self, PART, spec.statements.as_ref(), When::Call);
        let expression = spec.expression.as_ref().and_then(|text| self.expression_after(&block, text));
        let condition = spec.condition.as_ref().and_then(|text| self.expression_after(&block, text));
        condition.as_ref().map(|condition| self.accept(condition.expect_boolean("this")));
        let result = expression.map(|expression| {
            let id = self.add_unnamed(Variable::new(RESULT, PART, Some(expression.shape()), Role::Parameter));
            self.store(id);
            (id, expression)
        });
        if self.has_errors() {
            return None;
        }
        // Only what is shared and never written is the same throughout a call, and there is nowhere to cache the rest.
        self.variables
            .iter_mut()
            .filter(|variable| !variable.shared)
            .for_each(|variable| variable.changes = Changes::Often);

        let mut frame = Frame::new(self, PART, name.unwrap_or("kernel"));
        if name.is_none() {
            frame.lowering.set_stream(spec.stream());
        }
        for &id in &equations.frozen {
            let value = frame.evaluate(self.variables[id].value.as_ref()?);
            frame.write(id, Place::Own, value, &self.variables[id].text);
        }
        if let (Some(system), Some(dt)) = (&system, &dt) {
            let dt = frame.evaluate(dt);
            system.advance(&mut frame, dt);
        }
        lower::statements(&mut frame, &block);
        if let Some((id, expression)) = &result {
            let value = frame.evaluate(expression);
            frame.write(*id, Place::Own, value, &expression.fragment().on_one_line());
        }
        if let Some(condition) = &condition {
            let holds = frame.evaluate(condition);
            frame.builder().select_elements(holds);
        }
        let kernel = frame.finish(Usage::default()).map_err(|errors| self.diagnostics.extend(errors)).ok()?;
        Some(Lowered { kernel, arguments: self.arguments(), method: system.map(|system| system.method) })
    }

    /// Warns of each constant, function or time step that expressions cannot reach, as its name means something else.
    fn warn_of_hidden_globals(&mut self, spec: &Spec, defined: &[String]) {
        let is_declared = |name: &str| spec.variables.iter().any(|declaration| declaration.name == name);
        let constants =
            spec.globals.constants.iter().map(|(name, _)| (name.as_str(), "constant", Some(name.location())));
        let functions = spec.globals.registered.iter().map(|function| (function.name.as_str(), "function", None));
        for (name, what, place) in constants.chain(functions) {
            let is_defined = defined.iter().any(|it| it == name);
            if let Some(meaning) = reserved_as(name).filter(|_| what == "constant") {
                // In a kernel, unlike in a model, it is the constant that hides the built-in name.
                self.diagnostics.retain(|it| it.is_error() || it.location() != place.as_ref());
                let message = format!("`{name}` is {meaning}, but in this kernel it means the constant");
                self.report(Diagnostic::warning(Kind::Name, message).at(place).with_help("rename the constant"));
                continue;
            }
            let (meaning, help) = match name {
                // The equations have warned of it.
                _ if is_defined && what == "constant" => continue,
                _ if is_defined || is_declared(name) => ("a variable", "rename one of them"),
                "i" => ("the element's index", "rename it, or declare it as a parameter"),
                "t_in_timesteps" => ("the number of the step", "rename it"),
                "t" if spec.globals.dt.is_some() => ("the time", "rename it, or declare it as a parameter"),
                _ if self.spaces[PART].noises.iter().any(|noise| noise == name) => ("a noise", "rename it"),
                _ => continue,
            };
            let message = format!("`{name}` is {meaning} here, so the {what} of that name is not used");
            self.report(Diagnostic::warning(Kind::Name, message).at(place).with_help(help));
        }
        if let Some(dt) = spec.globals.dt.as_ref().filter(|_| is_declared("dt")) {
            let message = "`dt` is a variable here, so the kernel's own time step only moves `t` on";
            self.report(Diagnostic::warning(Kind::Name, message).at(dt.location()).with_help("drop one of them"));
        }
    }

    /// Checks an expression that can read the temporaries of some statements.
    fn expression_after(&mut self, block: &Block, text: &Text) -> Option<Expr> {
        check::expression(self, Site { temporaries: Some(&block.temporaries), ..PART.into() }, text)
    }

    /// Makes sure that a variable of the equations was not declared with another unit.
    fn check_agreement(&mut self, declaration: &Declaration) -> Option<()> {
        let declared = check_declaration(&parse(&declaration.unit, &mut self.diagnostics)?, &mut self.diagnostics)?;
        let variable = &self.variables[*self.spaces[PART].variables.get(&declaration.name)?];
        let error = Diagnostic::error(Kind::Unit, format!("the equations give `{}` another unit", variable.name));
        let error = error.at(declaration.unit.location()).at(variable.declared.clone());
        self.accept((variable.shape? == declared).then_some(()).ok_or(error))
    }

    fn declare_argument(&mut self, declaration: &Declaration) {
        let name = declaration.name.as_str();
        let why = match self.spaces[PART].reserves(name) {
            _ if !is_name(name) => Some("it is not a name".to_owned()),
            _ if self.spaces[PART].variables.contains_key(name) => Some("it is declared already".to_owned()),
            meaning => meaning.map(|meaning| format!("it is {meaning}")),
        };
        if let Some(why) = why {
            return self
                .report(Diagnostic::error(Kind::Name, format!("cannot declare `{}`: {why}", name.escape_debug())));
        }
        let shape = parse(&declaration.unit, &mut self.diagnostics)
            .and_then(|unit| check_declaration(&unit, &mut self.diagnostics));
        let id = self.add(Variable::new(name, PART, shape, Role::Parameter));
        self.variables[id].shared = declaration.shared;
        self.store(id);
    }

    fn lay_out(&mut self, declaration: &Declaration) -> Result<(), Diagnostic> {
        let refuse = |kind: Kind, why: String| Diagnostic::error(kind, format!("`{}` {why}", declaration.name));
        let helper = |name: &Option<String>, ty: Type| -> Result<Option<VariableId>, Diagnostic> {
            let Some(name) = name else { return Ok(None) };
            let fits = |id: &VariableId| {
                self.variables[*id].stored.is_some() && self.variables[*id].shape == Some(Shape::plain(ty))
            };
            let id = self.spaces[PART].variables.get(name).copied().filter(fits);
            id.map(Some)
                .ok_or_else(|| refuse(Kind::Name, format!("needs `{}` to be declared as {ty}", name.escape_debug())))
        };
        let (through, guard) =
            (helper(&declaration.through, Type::Integer)?, helper(&declaration.guard, Type::Boolean)?);
        let Some(&id) = self.spaces[PART].variables.get(&declaration.name) else { return Ok(()) };
        let variable = &mut self.variables[id];
        let (Some(stored), Some(shape)) = (&mut variable.stored, variable.shape) else { return Ok(()) };
        let storage = declaration.storage.unwrap_or(stored.storage);
        if storage.ty() != shape.ty {
            return Err(refuse(Kind::Type, format!("is of type {}, so it cannot be stored as {storage}", shape.ty)));
        }
        if declaration.read_only && variable.role == Role::State {
            return Err(refuse(Kind::Model, "has a differential equation, so it cannot be read-only".into()));
        }
        (stored.storage, stored.through) = (storage, through);
        variable.constant |= declaration.read_only;
        variable.shared = (variable.shared || declaration.shared) && through.is_none();
        variable.guard = guard.or(variable.guard);
        // Indices are checked before a call, so they must not change during it.
        if let Some(index) = through {
            self.variables[index].constant = true;
        }
        Ok(())
    }

    fn check_index_chains(&mut self) -> Option<()> {
        let through = |&id: &VariableId| self.variables[id].stored?.through;
        let endless = (0..self.variables.len())
            .find(|&id| std::iter::successors(Some(id), through).nth(LONGEST_INDEX_CHAIN + 1).is_some());
        let Some(id) = endless else { return Some(()) };
        let message = format!(
            "`{}` is reached through more than {LONGEST_INDEX_CHAIN} indices, or through itself",
            self.variables[id].name
        );
        self.accept(Err(Diagnostic::error(Kind::Limit, message)))
    }

    /// `dt` as a constant, or as a variable.
    fn time_step(&mut self, spec: &Spec) -> Option<Expr> {
        if spec.globals.dt.is_none() && !self.spaces[PART].variables.contains_key("dt") {
            let error = Diagnostic::error(Kind::Model, "differential equations need a time step");
            return self.accept(Err(error.with_help("give the kernel a `dt`, or declare `dt` as a variable")));
        }
        let dt = check::expression(self, PART, &Text::new("dt", "dt"))?;
        self.accept(dt.expect_dimension(Dimension::SECOND, "`dt`", None)).map(|()| dt)
    }

    fn arguments(&self) -> Vec<Argument> {
        let stored = self.variables.iter().filter_map(|it| Some((it.stored?, it.shape?, it)));
        let argument = |(stored, shape, variable): (Stored, Shape, &Variable)| {
            let through = stored.through.and_then(|index| Some(self.variables[index].stored?.array.index()));
            Argument { name: variable.name.clone(), shape, storage: stored.storage, shared: variable.shared, through }
        };
        stored.map(argument).collect()
    }
}
