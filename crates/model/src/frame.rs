//! A kernel in the making, with the meaning that each variable has in it.

use rustc_hash::FxHashMap;
use saltate_check::Lowering;
use saltate_diagnostics::Diagnostic;
use saltate_ir::{ArrayDecl, ArrayId, Builder, Kernel, Op, Storage, Type, Usage, Value};
use saltate_plan::PartId;

use crate::compiler::Compiler;
use crate::names::SpaceKind;
use crate::variable::{Changes, Expr, Place, Ref, Role, Stored, Variable, VariableId};

pub(crate) struct Frame<'a> {
    pub lowering: Lowering,
    pub bindings: Bindings<'a>,
    /// The subexpressions that have been lowered since any value last changed.
    expanded: FxHashMap<(VariableId, Place), Value>,
}

/// What references mean.
pub(crate) struct Bindings<'a> {
    pub compiler: &'a Compiler,
    pub part: PartId,
    /// The index of the element, of its source and of its target.
    pub indices: [Value; 3],
    pub time: Value,
    pub step: Value,
    pub noises: Vec<Value>,
    /// Temporaries, and the state at a stage of an integration step.
    values: FxHashMap<VariableId, Value>,
    /// Whether every array counts as steady, as it does while nothing is written.
    pub is_still: bool,
}

impl<'a> Frame<'a> {
    pub fn new(compiler: &'a Compiler, part: PartId, mut lowering: Lowering) -> Self {
        let (element, step, time) =
            (lowering.builder.push(Op::Element), lowering.builder.push(Op::Step), lowering.time());
        let (noises, values) = (Vec::new(), FxHashMap::default());
        let mut bindings =
            Bindings { compiler, part, indices: [element; 3], time, step, noises, values, is_still: false };
        let space = &compiler.spaces[part];
        let mut own = |bindings: &Bindings<'_>, name: &str| {
            Some(bindings.load(&mut lowering.builder, *space.variables.get(name)?, Place::Own))
        };
        match space.kind {
            SpaceKind::Synapses(_) => {
                bindings.indices =
                    [element, own(&bindings, "i").unwrap_or(element), own(&bindings, "j").unwrap_or(element)];
            }
            SpaceKind::Kernel => bindings.time = own(&bindings, "t").unwrap_or(time),
            SpaceKind::Group => {}
        }
        Self { lowering, bindings, expanded: FxHashMap::default() }
    }

    /// A frame of the same part for asking what holds whatever the values of its names; see [`Lowering::probe`].
    pub fn probe(&self) -> Self {
        let mut probe = Self::new(self.bindings.compiler, self.bindings.part, self.lowering.probe());
        probe.bindings.time = probe.lowering.time();
        probe
    }

    pub fn builder(&mut self) -> &mut Builder {
        &mut self.lowering.builder
    }

    pub fn variable(&self, id: VariableId) -> &'a Variable {
        &self.bindings.compiler.variables[id]
    }

    pub fn finish(self, usage: Usage) -> Result<Kernel, Vec<Diagnostic>> {
        self.lowering.finish(usage)
    }

    /// The value of an expression of this part.
    pub fn evaluate(&mut self, expression: &Expr) -> Value {
        self.expand(expression.variables().collect());
        self.lower(expression, Place::Own)
    }

    /// Lowers the subexpressions among `references`, each after those that it uses.
    fn expand(&mut self, references: Vec<Ref>) {
        let unopened = |reference: Ref, outer: Place| match reference {
            Ref::Variable(id, place) => Some((id, place.within(outer), false)),
            _ => None,
        };
        let mut pending: Vec<_> = references.into_iter().rev().filter_map(|it| unopened(it, Place::Own)).collect();
        while let Some((id, place, is_ready)) = pending.pop() {
            let variable = self.variable(id);
            let Some(definition) = variable.value.as_ref().filter(|_| variable.role == Role::Subexpression) else {
                continue;
            };
            if is_ready {
                let value = self.lower(definition, place);
                let value = self.cast_for(id, value);
                self.builder().note(value, Some(&variable.name), &variable.text);
                self.expanded.insert((id, place), value);
            } else if !self.expanded.contains_key(&(id, place)) {
                pending.push((id, place, true));
                pending.extend(definition.variables().filter_map(|it| unopened(it, place)));
            }
        }
    }

    fn lower(&mut self, expression: &Expr, outer: Place) -> Value {
        let Self { lowering, bindings, expanded } = self;
        lowering.lower(expression, &mut |lowering, reference| match reference {
            Ref::Variable(id, place) => match expanded.get(&(id, place.within(outer))) {
                Some(&value) => value,
                None => bindings.load(&mut lowering.builder, id, place.within(outer)),
            },
            Ref::Element(place) => bindings.indices[place.within(outer) as usize],
            Ref::Time => bindings.time,
            Ref::Step => bindings.step,
            Ref::Noise(noise) => bindings.noises[noise],
        })
    }

    /// The value of a variable that is not a subexpression.
    pub fn read(&mut self, id: VariableId, place: Place) -> Value {
        self.bindings.load(&mut self.lowering.builder, id, place)
    }

    /// Makes expressions see `values` for `variables`, and `time` for `t`, until the next call.
    pub fn suppose(&mut self, variables: &[VariableId], values: &[Value], time: Value) {
        variables.iter().for_each(|id| _ = self.bindings.values.remove(id));
        self.bindings.values.extend(variables.iter().copied().zip(values.iter().copied()));
        self.bindings.time = time;
        self.expanded.clear();
    }

    /// `value`, or the variable's present value where its guard fails.
    pub fn unless_held(&mut self, id: VariableId, place: Place, value: Value) -> Value {
        let Some(guard) = self.variable(id).guard else { return value };
        let (may_change, present, value) = (self.read(guard, place), self.read(id, place), self.cast_for(id, value));
        self.builder().select(may_change, value, present)
    }

    /// Sets a variable. `text` is the statement or the equation that does so.
    pub fn write(&mut self, id: VariableId, place: Place, value: Value, text: &str) {
        let (variable, value) = (self.variable(id), self.cast_for(id, value));
        let builder = &mut self.lowering.builder;
        if let Some(stored) = variable.stored {
            let index = self.bindings.index(builder, variable, stored, place);
            let store = builder.store(&self.bindings.array(variable, stored), index, value);
            if !text.is_empty() {
                builder.note(store, None, text);
            }
            self.expanded.clear();
        } else {
            builder.note(value, Some(&variable.name), text);
            self.bindings.values.insert(id, value);
        }
    }

    fn cast_for(&mut self, id: VariableId, value: Value) -> Value {
        let ty = self.variable(id).shape.map_or(Type::Float, |shape| shape.ty);
        self.builder().cast(value, ty)
    }
}

impl Bindings<'_> {
    fn load(&self, builder: &mut Builder, id: VariableId, place: Place) -> Value {
        let variable = &self.compiler.variables[id];
        match (self.values.get(&id), variable.stored) {
            (Some(&value), _) => value,
            (None, Some(stored)) => {
                let index = self.index(builder, variable, stored, place);
                builder.load(&self.array(variable, stored), index)
            }
            // Only a probe meets a variable that has no value yet: one that is constant over the step.
            (None, None) => {
                let storage = Storage::of(variable.shape.map_or(Type::Float, |shape| shape.ty));
                let id = ArrayId::new(self.compiler.plan.columns.len() + id);
                builder.load(&ArrayDecl { id, name: variable.name.clone(), storage, steady: false }, self.indices[0])
            }
        }
    }

    fn index(&self, builder: &mut Builder, variable: &Variable, stored: Stored, place: Place) -> Value {
        match stored.through {
            Some(index) => self.load(builder, index, place),
            None if variable.shared => builder.constant(0),
            None => self.indices[place as usize],
        }
    }

    fn array(&self, variable: &Variable, stored: Stored) -> ArrayDecl {
        // A group refreshes its own caches after a spike. Nobody refreshes those of its synapses.
        let steady = self.is_still
            || variable.changes == Changes::Never
            || variable.changes == Changes::OnSpike && variable.part == self.part;
        let column = &self.compiler.plan.columns[stored.array.index()].name;
        let name = if variable.part == self.part {
            column.clone()
        } else {
            format!("{}.{column}", self.compiler.spaces[variable.part].name)
        };
        ArrayDecl { id: stored.array, name, storage: stored.storage, steady }
    }
}
