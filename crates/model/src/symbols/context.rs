//! What is gathered while a model is checked and lowered.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_check::{Audience, Shape};
use saltate_diagnostics::{Diagnostic, tidy};
use saltate_ir::{ArrayDecl, ArrayId, Scalar, Storage, Type};
use saltate_plan::{Clock, ClockId, Column, Extent, PartId, Plan, PrimaryMap, Start};

use super::names::{Names, Site};
use super::namespace::{Namespace, Subject};
use super::variable::{Expr, Ref, Role, Stored, Variable, VariableId};

/// The symbol table, the plan so far, and the diagnostics.
#[derive(Default)]
pub(crate) struct Context {
    /// Whose implementations of functions to take, the most specific first.
    pub audiences: Vec<Audience>,
    pub variables: Vec<Variable>,
    pub spaces: PrimaryMap<PartId, Namespace>,
    pub parts_by_name: FxHashMap<String, PartId>,
    /// The regular clocks, by the bits of their time steps.
    clocks_by_dt: BTreeMap<u64, ClockId>,
    /// The model's duration in seconds, if it has one.
    pub duration: Option<f64>,
    /// Checking adds its columns, clocks and events, and lowering the rest.
    pub plan: Plan,
    pub diagnostics: Vec<Diagnostic>,
}

impl Context {
    pub fn new(audiences: &[Audience]) -> Self {
        Self { audiences: audiences.to_vec(), ..Self::default() }
    }

    pub fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
    }

    /// Reports an error, and gives no value.
    pub fn fail<T>(&mut self, error: Diagnostic) -> Option<T> {
        self.report(error);
        None
    }

    /// The value, or `None` with the error reported.
    pub fn accept<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|error| self.report(error)).ok()
    }

    pub fn has_errors(&self) -> bool {
        self.has_errors_since(0)
    }

    /// Whether there is an error after the first `count` diagnostics.
    pub fn has_errors_since(&self, count: usize) -> bool {
        self.diagnostics[count..].iter().any(Diagnostic::is_error)
    }

    /// Every diagnostic once, in the order of the file.
    pub fn take_diagnostics(&mut self) -> Vec<Diagnostic> {
        let mut diagnostics = std::mem::take(&mut self.diagnostics);
        tidy(&mut diagnostics);
        diagnostics
    }

    /// The names that an expression can use.
    pub fn names<'a>(&'a self, site: impl Into<Site<'a>>) -> Names<'a> {
        Names::new(&self.variables, &self.spaces, site.into())
    }

    /// A part's name, fit for a message.
    pub fn name_of(&self, part: PartId) -> String {
        self.spaces[part].name.escape_debug().to_string()
    }

    /// The number of elements, if it is known before the run.
    pub fn size_of(&self, subject: Subject) -> Option<usize> {
        self.spaces[subject.part].size_of(subject.span)
    }

    /// The clock with a positive time step. Steps that differ only by rounding, as `0.1*ms` and `100*us` may, share one.
    pub fn regular_clock(&mut self, dt: f64) -> ClockId {
        const ULPS: u64 = 8;
        let near = dt.to_bits().saturating_sub(ULPS)..=dt.to_bits() + ULPS;
        if let Some((_, &clock)) = self.clocks_by_dt.range(near).next() {
            return clock;
        }
        let clock = self.plan.clocks.push(Clock::Regular { dt });
        self.clocks_by_dt.insert(dt.to_bits(), clock);
        clock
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
        let array = self.column(*part, &name, storage, if *shared { Extent::Shared } else { Extent::Each }).id;
        self.plan.columns[array.index()].unit = shape.dimension.to_string();
        self.variables[id].stored = Some(Stored { array, storage, through: None });
        array
    }

    /// The same, for values that a task computes before they are read, and that a checkpoint need not hold.
    pub fn store_scratch(&mut self, id: VariableId) -> ArrayId {
        let array = self.store(id);
        self.plan.columns[array.index()].role = saltate_plan::Role::Cache;
        array
    }

    /// Changes how a variable's column holds its values.
    pub fn set_storage(&mut self, id: VariableId, storage: Storage) {
        if let Some(stored) = &mut self.variables[id].stored {
            stored.storage = storage;
            self.plan.columns[stored.array.index()].storage = storage;
        }
    }

    /// Adds a column of zeros to a part.
    pub fn column(&mut self, part: PartId, name: &str, storage: Storage, extent: Extent) -> ArrayDecl {
        let column = column_of_zeros(part, name, storage, extent, &mut self.spaces[part].column_names);
        let array =
            ArrayDecl { id: ArrayId::new(self.plan.columns.len()), name: column.name.clone(), storage, steady: false };
        self.plan.columns.push(column);
        array
    }

    /// Whether an expression has one value for all elements, but for its random draws.
    pub fn is_shared(&self, expression: &Expr) -> bool {
        expression.variables().all(|reference| self.refers_to_shared(reference))
    }

    pub fn refers_to_shared(&self, reference: Ref) -> bool {
        match reference {
            Ref::Variable(id, _) => self.variables[id].shared,
            Ref::Time | Ref::Step => true,
            Ref::Element { .. } | Ref::Noise(_) => false,
        }
    }

    /// The variable that a chain of links ends at. For one that is not linked, that is itself.
    pub fn follow_links(&self, mut id: VariableId) -> VariableId {
        while let Some(link) = self.variables[id].link {
            id = link.variable;
        }
        id
    }

    /// A variable that `wanted` picks among those that an expression reads, also through subexpressions and links.
    pub fn find_dependency(&self, expression: &Expr, wanted: impl Fn(&Variable) -> bool) -> Option<&Variable> {
        let mut seen = FxHashSet::default();
        let mut pending: Vec<Ref> = expression.variables().collect();
        while let Some(reference) = pending.pop() {
            let Ref::Variable(id, _) = reference else { continue };
            if !seen.insert(id) {
                continue;
            }
            let variable = &self.variables[self.follow_links(id)];
            if wanted(variable) {
                return Some(variable);
            }
            if let (Role::Subexpression, Some(definition)) = (variable.role, &variable.value) {
                pending.extend(definition.variables());
            }
        }
        None
    }
}

/// An internal column called `name`, with a number after that if it is among the `taken` names of its part.
pub(crate) fn column_of_zeros(
    part: PartId,
    name: &str,
    storage: Storage,
    extent: Extent,
    taken: &mut FxHashSet<String>,
) -> Column {
    let (mut unique, mut number) = (name.to_owned(), taken.len());
    while !taken.insert(unique.clone()) {
        unique = format!("{name}_{number}");
        number += 1;
    }
    Column {
        name: unique,
        part,
        storage,
        extent,
        start: Start::Fill(Scalar::Integer(0).cast(storage.ty())),
        role: saltate_plan::Role::Internal,
        unit: "1".to_owned(),
        bound: None,
    }
}
