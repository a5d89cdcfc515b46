//! What is gathered while a model is checked and lowered.

use rustc_hash::FxHashMap;
use saltate_check::{Audience, LARGEST_EXPANSION, Lowering, Shape, check};
use saltate_diagnostics::{Diagnostic, Kind, tidy};
use saltate_ir::{ArrayId, Kernel, Op, Scalar, Storage, Type, Usage};
use saltate_plan::{Column, Extent, KernelId, PartId, Plan, Start};
use saltate_syntax::{Expression, Text};

use crate::frame::Frame;
use crate::globals::parse;
use crate::lint::missing_columns;
use crate::names::{Names, Namespace, Noise};
use crate::variable::{Expr, Ref, Role, Stored, Variable, VariableId};

/// About how many operations the targets make of one mathematical function.
const FUNCTION_OPERATIONS: usize = 25;

#[derive(Default)]
pub(crate) struct Compiler {
    /// Whose implementations of functions to take, the most specific first.
    pub audiences: Vec<Audience>,
    pub dt: Option<f64>,
    pub variables: Vec<Variable>,
    /// One for each part.
    pub spaces: Vec<Namespace>,
    pub plan: Plan,
    /// The size of all the plan's kernels.
    pub operations: usize,
    pub diagnostics: Vec<Diagnostic>,
}

impl Compiler {
    pub fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
    }

    /// The value, or `None` with the error reported.
    pub fn accept<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|error| self.report(error)).ok()
    }

    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(Diagnostic::is_error)
    }

    /// Every diagnostic once, in the order of the file.
    pub fn take_diagnostics(&mut self) -> Vec<Diagnostic> {
        let mut diagnostics = std::mem::take(&mut self.diagnostics);
        tidy(&mut diagnostics);
        diagnostics
    }

    /// The names that a part's expressions can use.
    pub fn names(&self, part: PartId) -> Names<'_> {
        Names::new(&self.variables, &self.spaces, part)
    }

    /// Reads and checks an expression of a part.
    pub fn expression(&mut self, part: PartId, text: &Text) -> Option<Expr> {
        let expression = parse(text, &mut self.diagnostics)?;
        self.check(part, &expression, None, Noise::None)
    }

    /// Checks an expression of a part, which may read some temporaries.
    pub fn check(
        &mut self,
        part: PartId,
        expression: &Expression,
        temporaries: Option<&FxHashMap<String, VariableId>>,
        noise: Noise,
    ) -> Option<Expr> {
        self.warn_of_hidden_names(part, expression);
        let mut names = Names::new(&self.variables, &self.spaces, part);
        (names.temporaries, names.noise) = (temporaries, noise);
        let checked = check(expression, &names, &mut self.diagnostics)?;
        let warnings = missing_columns(expression, &names, &self.spaces, part);
        self.diagnostics.extend(warnings);
        self.accept(self.expect_no_noise(&checked))?;
        Some(checked)
    }

    /// Makes sure that an expression reads no subexpression that has noise in it.
    pub fn expect_no_noise(&self, expression: &Expr) -> Result<(), Diagnostic> {
        let is_noisy = |reference| matches!(reference, Ref::Variable(id, _) if self.variables[id].is_noisy);
        let Some((_, name)) = expression.find_variable(is_noisy) else { return Ok(()) };
        let message = format!("`{name}` has noise in it, so only the differential equations beside it can read it");
        Err(Diagnostic::error(Kind::Model, message)
            .at(name.location())
            .with_help("for a number that is drawn in each step, use `randn()` and the flag `(constant over dt)`"))
    }

    /// Adds a variable that no name refers to.
    pub fn add_unnamed(&mut self, variable: Variable) -> VariableId {
        self.variables.push(variable);
        self.variables.len() - 1
    }

    /// Adds a variable to the names of its part.
    pub fn add(&mut self, variable: Variable) -> VariableId {
        self.spaces[variable.part].variables.insert(variable.name.clone(), self.variables.len());
        self.add_unnamed(variable)
    }

    /// Adds a variable that Saltate keeps, with its column.
    pub fn add_built_in(&mut self, part: PartId, name: &str, shape: Shape, extent: Extent, start: Start) -> VariableId {
        let variable =
            Variable { shared: extent == Extent::Shared, ..Variable::new(name, part, Some(shape), Role::BuiltIn) };
        let id = self.add(variable);
        let array = self.store(id);
        let column = &mut self.plan.columns[array.index()];
        (column.extent, column.start) = (extent, start);
        id
    }

    /// Gives a variable a column of zeros, which is not among the outputs.
    pub fn store(&mut self, id: VariableId) -> ArrayId {
        let Variable { name, part, shape, shared, .. } = &self.variables[id];
        let (name, shape) = (name.clone(), shape.unwrap_or(Shape::plain(Type::Float)));
        let storage = Storage::of(shape.ty);
        let array = self.column(*part, &name, storage, if *shared { Extent::Shared } else { Extent::Each });
        self.plan.columns[array.index()].unit = shape.dimension.to_string();
        self.variables[id].stored = Some(Stored { array, storage, through: None });
        array
    }

    /// Adds a column of zeros. Its name is `name`, with a number after it if the part has one of that name.
    pub fn column(&mut self, part: PartId, name: &str, storage: Storage, extent: Extent) -> ArrayId {
        let taken = &mut self.spaces[part].column_names;
        let numbered = (taken.len()..).map(|number| format!("{name}_{number}"));
        let name = std::iter::once(name.to_owned())
            .chain(numbered)
            .find(|name| taken.insert(name.clone()))
            .unwrap_or_default();
        let (start, role) = (Start::Fill(Scalar::Integer(0).cast(storage.ty())), saltate_plan::Role::Internal);
        self.plan.columns.push(Column { name, part, storage, extent, start, role, unit: "1".to_owned() });
        ArrayId::new(self.plan.columns.len() - 1)
    }

    /// Whether an expression has one value for all elements, but for its random draws.
    pub fn is_shared(&self, expression: &Expr) -> bool {
        expression.variables().all(|reference| self.refers_to_shared(reference))
    }

    pub fn refers_to_shared(&self, reference: Ref) -> bool {
        match reference {
            Ref::Variable(id, _) => self.variables[id].shared,
            Ref::Time | Ref::Step => true,
            Ref::Element(_) | Ref::Noise(_) => false,
        }
    }

    /// An empty kernel for a part.
    pub fn frame(&self, part: PartId, purpose: &str) -> Frame<'_> {
        Frame::new(self, part, Lowering::new(&self.spaces[part].name, purpose, &self.audiences, self.dt))
    }

    /// Adds the kernel that `build` writes, unless it does nothing or has errors.
    pub fn kernel(
        &mut self,
        part: PartId,
        purpose: &str,
        usage: Usage,
        build: impl FnOnce(&mut Frame<'_>),
    ) -> Option<KernelId> {
        (self.operations <= LARGEST_EXPANSION).then_some(())?;
        let mut frame = self.frame(part, purpose);
        build(&mut frame);
        let kernel = frame.finish(usage).map_err(|errors| self.diagnostics.extend(errors)).ok()?;
        self.add_kernel(kernel)
    }

    /// Adds a kernel, unless it does nothing.
    pub fn add_kernel(&mut self, kernel: Kernel) -> Option<KernelId> {
        let is_function = |op: Op| matches!(op, Op::Math1(..) | Op::Math2(..) | Op::Rare { .. });
        let size: usize = kernel.insts.iter().map(|it| if is_function(it.op) { FUNCTION_OPERATIONS } else { 1 }).sum();
        if self.operations <= LARGEST_EXPANSION && self.operations + size > LARGEST_EXPANSION {
            let name = kernel.name.escape_debug();
            let message = format!("with `{name}`, the model has more than {LARGEST_EXPANSION} operations");
            let place = kernel.arrays.first().map(|array| self.plan.columns[array.decl.id.index()].part);
            let place = place.and_then(|part| self.spaces[part].location.clone());
            let note = format!("a function such as `exp` counts as {FUNCTION_OPERATIONS}");
            self.report(Diagnostic::error(Kind::Limit, message).at(place).with_note(note));
        }
        self.operations += size;
        (!kernel.is_empty()).then(|| {
            self.plan.kernels.push(kernel);
            self.plan.kernels.len() - 1
        })
    }

    /// How a kernel is called that covers all of a part in each step.
    pub fn dense(&self, part: PartId) -> Usage {
        Usage { lists: false, most_elements: self.spaces[part].size.unwrap_or(usize::MAX), ..Usage::default() }
    }

    /// How a kernel is called that covers some elements of a part.
    pub fn sparse(&self, part: PartId) -> Usage {
        Usage { ranges: false, lists: true, ..self.dense(part) }
    }
}
