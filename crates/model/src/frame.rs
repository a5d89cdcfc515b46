//! A kernel in the making, with the meaning that each variable has in it.
//!
//! Every variable is read at an index. In `v_post + x`, where `x` is linked to `u` of a third group, `v` is read at the
//! synapse's target, and `u` at the index that the link gives for the synapse. A subexpression is inlined, and its own
//! variables are found in the same way, starting from the index at which it is read.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use saltate_check::Lowering;
use saltate_diagnostics::Diagnostic;
use saltate_ir::{
    ArrayDecl, ArrayId, Binary, Builder, Comparison, Kernel, Op, Storage, Table, Type, Unary, Usage, Value,
};
use saltate_plan::{Clock, ClockId, PartId};

use crate::symbols::{Changes, Context, Expr, LinkIndex, Place, Ref, Role, SpaceKind, Stored, Variable, VariableId};

/// A time that is this share of a step after a tick is still that tick.
const SAME_TICK: f64 = 1e-4;

pub(crate) struct Frame<'a> {
    pub lowering: Lowering,
    pub bindings: Bindings<'a>,
    /// The subexpressions that have been lowered since any value last changed, each at an index.
    expanded: FxHashMap<(VariableId, Value), Value>,
}

/// What references mean.
pub(crate) struct Bindings<'a> {
    pub cx: &'a Context,
    pub part: PartId,
    /// The index of the element, of its source and of its target.
    pub indices: [Value; 3],
    /// An end whose entry in `indices` is clamped to its group, with the index that `i` or `j` means.
    pub unclamped: Option<(Place, Value)>,
    /// `t` of the part's clock.
    pub time: Value,
    /// The tick of the part's clock.
    pub step: Value,
    /// The time of the clock that runs the kernel.
    task_time: Value,
    pub noises: Vec<Value>,
    /// Temporaries, and the state at a stage of an integration step.
    values: FxHashMap<VariableId, Value>,
    /// Whether every array counts as loop-invariant, as it does while synapses are made.
    is_read_only: bool,
    /// Whether the index of a link may be out of range, as it may be until the set-up is over.
    pub clamps_links: bool,
}

impl<'a> Frame<'a> {
    /// An empty kernel that runs on its part's clock. Its name, `part.purpose`, also keys its random draws.
    pub fn new(cx: &'a Context, part: PartId, purpose: &str) -> Self {
        Self::on_clock(cx, part, cx.spaces[part].clock, purpose)
    }

    /// The same, on any clock.
    pub fn on_clock(cx: &'a Context, part: PartId, clock: ClockId, purpose: &str) -> Self {
        let space = &cx.spaces[part];
        Self::with_lowering(cx, part, clock, Lowering::new(&space.name, purpose, &cx.audiences, space.constants.dt()))
    }

    /// An empty kernel that helps to make synapses, at the time zero. The caller says what its indices are.
    pub fn for_connecting(cx: &'a Context, part: PartId, purpose: &str) -> Self {
        let mut frame = Self::new(cx, part, purpose);
        let (time, step) = (frame.builder().constant(0.0), frame.builder().constant(0));
        frame.bindings =
            Bindings { time, task_time: time, step, is_read_only: true, clamps_links: true, ..frame.bindings };
        frame
    }

    fn with_lowering(cx: &'a Context, part: PartId, clock: ClockId, mut lowering: Lowering) -> Self {
        let space = &cx.spaces[part];
        let (element, tick) = (lowering.builder.push(Op::Element), lowering.builder.push(Op::Step));
        let (task_time, (time, step)) = if clock == space.clock {
            let time = lowering.time();
            (time, (time, tick))
        } else {
            let task_time = time_of_tick(&mut lowering.builder, &cx.plan.clocks[clock], tick);
            (task_time, next_tick(&mut lowering.builder, &cx.plan.clocks[space.clock], task_time))
        };
        let mut bindings = Bindings {
            cx,
            part,
            indices: [element; 3],
            unclamped: None,
            time,
            step,
            task_time,
            noises: Vec::new(),
            values: FxHashMap::default(),
            is_read_only: false,
            clamps_links: false,
        };
        let builder = &mut lowering.builder;
        match space.kind {
            SpaceKind::Synapses { .. } => {
                let [source, target] = ["i", "j"].map(|name| bindings.load_end(builder, part, name, element));
                bindings.indices = [element, source, target];
            }
            SpaceKind::Kernel => {
                if let Some(&id) = space.variables.get("t") {
                    bindings.time = bindings.load(builder, id, element);
                }
            }
            SpaceKind::Group => {}
        }
        Self { lowering, bindings, expanded: FxHashMap::default() }
    }

    /// A frame of the same part for asking what holds whatever the values of its names; see [`Lowering::probe`].
    pub fn probe(&self) -> Self {
        let Bindings { cx, part, .. } = self.bindings;
        let mut probe = Self::with_lowering(cx, part, cx.spaces[part].clock, self.lowering.probe());
        probe.bindings.time = probe.lowering.time();
        probe
    }

    /// Gives up the instructions so far, and starts another kernel that goes on with the same stream of random draws.
    pub fn split(mut self, clock: ClockId) -> (Builder, Self) {
        let first = std::mem::take(&mut self.lowering.builder);
        (first, Self::with_lowering(self.bindings.cx, self.bindings.part, clock, self.lowering))
    }

    pub fn builder(&mut self) -> &mut Builder {
        &mut self.lowering.builder
    }

    pub fn variable(&self, id: VariableId) -> &'a Variable {
        &self.bindings.cx.variables[id]
    }

    pub fn finish(self, usage: Usage) -> Result<Kernel, Vec<Diagnostic>> {
        self.lowering.finish(usage)
    }

    /// The value of an expression of this part.
    pub fn evaluate(&mut self, expression: &Expr) -> Value {
        let (part, element) = (self.bindings.part, self.bindings.indices[0]);
        self.expand(expression, part, element);
        self.lower(expression, part, element)
    }

    /// Lowers the subexpressions that an expression of `owner` reads, each after those that it uses.
    fn expand(&mut self, expression: &Expr, owner: PartId, element: Value) {
        let mut pending = self.subexpressions_in(expression, owner, element);
        pending.reverse();
        while let Some((id, index, is_ready)) = pending.pop() {
            let variable = self.variable(id);
            let Some(definition) = &variable.value else { continue };
            if is_ready {
                let value = self.lower(definition, variable.part, index);
                let value = self.cast_for(id, value);
                self.builder().note(value, Some(&variable.name), &variable.text);
                self.expanded.insert((id, index), value);
            } else if !self.expanded.contains_key(&(id, index)) {
                pending.push((id, index, true));
                pending.extend(self.subexpressions_in(definition, variable.part, index));
            }
        }
    }

    /// Each with its index, and with `false` as its own subexpressions are still to be lowered.
    fn subexpressions_in(&mut self, expression: &Expr, owner: PartId, at: Value) -> Vec<(VariableId, Value, bool)> {
        let mut found = Vec::new();
        for reference in expression.variables() {
            if let Ref::Variable(id, place) = reference
                && self.variable(self.bindings.cx.follow_links(id)).role == Role::Subexpression
            {
                let index = self.bindings.index_at(&mut self.lowering.builder, owner, at, place);
                let (id, index) = self.bindings.follow_links(&mut self.lowering.builder, id, index);
                found.push((id, index, false));
            }
        }
        found
    }

    /// Lowers an expression of `owner` for its element `at`. Its subexpressions have been expanded.
    fn lower(&mut self, expression: &Expr, owner: PartId, at: Value) -> Value {
        let Self { lowering, bindings, expanded } = self;
        lowering.lower(expression, &mut |lowering, reference| {
            let builder = &mut lowering.builder;
            match reference {
                Ref::Variable(id, place) => {
                    let index = bindings.index_at(builder, owner, at, place);
                    let (id, index) = bindings.follow_links(builder, id, index);
                    expanded.get(&(id, index)).copied().unwrap_or_else(|| bindings.load(builder, id, index))
                }
                Ref::Element { place, first } => {
                    let index = match bindings.unclamped {
                        Some((end, index)) if end == place && owner == bindings.part => index,
                        _ => bindings.index_at(builder, owner, at, place),
                    };
                    offset(builder, index, -i64::from(first))
                }
                Ref::Time => bindings.now(builder, owner).0,
                Ref::Step => bindings.now(builder, owner).1,
                // Noise is missing only where its use has been reported as an error.
                Ref::Noise(noise) => bindings.noises.get(noise).copied().unwrap_or_else(|| builder.constant(0.0)),
            }
        })
    }

    /// The variable that holds the values of one of this part or of an end, and the index in it.
    fn locate(&mut self, id: VariableId, place: Place) -> (VariableId, Value) {
        self.bindings.follow_links(&mut self.lowering.builder, id, self.bindings.indices[place as usize])
    }

    /// The value of a variable that is not a subexpression.
    pub fn read(&mut self, id: VariableId, place: Place) -> Value {
        let (id, index) = self.locate(id, place);
        self.bindings.load(&mut self.lowering.builder, id, index)
    }

    /// Makes expressions see `values` for `variables`, and `time` for `t`, until the next call.
    pub fn suppose(&mut self, variables: &[VariableId], values: &[Value], time: Value) {
        for id in variables {
            self.bindings.values.remove(id);
        }
        self.bindings.values.extend(variables.iter().copied().zip(values.iter().copied()));
        self.bindings.time = time;
        self.expanded.clear();
    }

    /// `value`, or the variable's present value where its guard fails.
    pub fn unless_held(&mut self, id: VariableId, place: Place, value: Value) -> Value {
        let (id, index) = self.locate(id, place);
        let Some(guard) = self.variable(id).guard else { return value };
        let [may_change, present] = [guard, id].map(|id| self.bindings.load(&mut self.lowering.builder, id, index));
        let value = self.cast_for(id, value);
        self.builder().select(may_change, value, present)
    }

    /// Sets a variable. `text` is the statement or the equation that does so.
    pub fn write(&mut self, id: VariableId, place: Place, value: Value, text: &str) {
        let (id, index) = self.locate(id, place);
        let (variable, value) = (self.variable(id), self.cast_for(id, value));
        let builder = &mut self.lowering.builder;
        let Some(stored) = variable.stored else {
            builder.note(value, Some(&variable.name), text);
            self.bindings.values.insert(id, value);
            return;
        };
        let index = self.bindings.index_in_array(builder, variable, stored, index);
        let store = builder.store(&self.bindings.array(variable, stored), index, value);
        if !text.is_empty() {
            builder.note(store, None, text);
        }
        self.expanded.clear();
    }

    fn cast_for(&mut self, id: VariableId, value: Value) -> Value {
        let ty = self.variable(id).shape.map_or(Type::Float, |shape| shape.ty);
        self.builder().cast(value, ty)
    }
}

impl Bindings<'_> {
    /// The index that a place means for the element `at` of `owner`.
    fn index_at(&self, builder: &mut Builder, owner: PartId, at: Value, place: Place) -> Value {
        match place {
            Place::Own => at,
            _ if owner == self.part && at == self.indices[0] => self.indices[place as usize],
            Place::Pre => self.load_end(builder, owner, "i", at),
            Place::Post => self.load_end(builder, owner, "j", at),
        }
    }

    fn load_end(&self, builder: &mut Builder, synapses: PartId, name: &str, at: Value) -> Value {
        self.cx.spaces[synapses].variables.get(name).map_or(at, |&id| self.load(builder, id, at))
    }

    fn follow_links(&self, builder: &mut Builder, mut id: VariableId, mut index: Value) -> (VariableId, Value) {
        while let Some(link) = self.cx.variables[id].link {
            let within = match link.index {
                LinkIndex::Same => index,
                LinkIndex::First => builder.constant(0),
                LinkIndex::Through(indices) => self.load_index(builder, indices, index),
            };
            (id, index) = (link.variable, offset(builder, within, link.first.into()));
        }
        (id, index)
    }

    fn load_index(&self, builder: &mut Builder, indices: VariableId, at: Value) -> Value {
        let index = self.load(builder, indices, at);
        let bound = self.cx.variables[indices].stored.and_then(|stored| self.cx.plan.column(stored.array).bound);
        let Some(bound) = bound.filter(|_| self.clamps_links) else { return index };
        let [zero, bound] = [0, i64::from(bound)].map(|constant| builder.constant(constant));
        let is_inside = is_in_range(builder, index, zero, bound);
        builder.select(is_inside, index, zero)
    }

    /// `t` and the tick of a part's clock.
    fn now(&self, builder: &mut Builder, part: PartId) -> (Value, Value) {
        let clock = self.cx.spaces[part].clock;
        if clock == self.cx.spaces[self.part].clock {
            return (self.time, self.step);
        }
        next_tick(builder, &self.cx.plan.clocks[clock], self.task_time)
    }

    fn load(&self, builder: &mut Builder, id: VariableId, index: Value) -> Value {
        let variable = &self.cx.variables[id];
        match (self.values.get(&id), variable.stored) {
            (Some(&value), None) => value,
            (Some(&value), Some(_)) if index == self.indices[0] => value,
            (_, Some(stored)) => {
                let index = self.index_in_array(builder, variable, stored, index);
                builder.load(&self.array(variable, stored), index)
            }
            // Only a probe meets a variable that has no value yet: one that is constant over the step.
            (None, None) => {
                let storage = Storage::of(variable.shape.map_or(Type::Float, |shape| shape.ty));
                let id = ArrayId::new(self.cx.plan.columns.len() + id);
                builder.load(&ArrayDecl { id, name: variable.name.clone(), storage, steady: false }, self.indices[0])
            }
        }
    }

    fn index_in_array(&self, builder: &mut Builder, variable: &Variable, stored: Stored, element: Value) -> Value {
        match stored.through {
            Some(indices) => self.load(builder, indices, element),
            None if variable.shared => builder.constant(0),
            None => element,
        }
    }

    fn array(&self, variable: &Variable, stored: Stored) -> ArrayDecl {
        // This is a hint for the algebra. What is really cached follows from the writers in the finished plan.
        let steady = self.is_read_only
            || variable.changes == Changes::Never
            || variable.changes == Changes::OnEvent && variable.part == self.part;
        let column = &self.cx.plan.column(stored.array).name;
        let name = if variable.part == self.part {
            column.clone()
        } else {
            format!("{}.{column}", self.cx.spaces[variable.part].name)
        };
        ArrayDecl { id: stored.array, name, storage: stored.storage, steady }
    }
}

/// `index + by`. With no offset it is the same value, which tells later passes that elements are independent.
pub(crate) fn offset(builder: &mut Builder, index: Value, by: i64) -> Value {
    if by == 0 {
        return index;
    }
    let by = builder.constant(by);
    builder.add(index, by)
}

/// `start <= index and index < end`.
pub(crate) fn is_in_range(builder: &mut Builder, index: Value, start: Value, end: Value) -> Value {
    let from_start = builder.compare(Comparison::LessOrEqual, start, index);
    let before_end = builder.compare(Comparison::Less, index, end);
    builder.binary(Binary::And, from_start, before_end)
}

fn time_of_tick(builder: &mut Builder, clock: &Clock, tick: Value) -> Value {
    match clock {
        Clock::Regular { dt } => {
            let (tick, dt) = (builder.cast(tick, Type::Float), builder.constant(*dt));
            builder.multiply(tick, dt)
        }
        Clock::Listed(times) if times.is_empty() => builder.constant(0.0),
        Clock::Listed(times) => builder.lookup(&Arc::new(Table { name: "times".into(), values: times.to_vec() }), tick),
    }
}

/// The time and the number of a part's first tick at or after `time`. In Brian, that is what its clock shows then.
fn next_tick(builder: &mut Builder, clock: &Clock, time: Value) -> (Value, Value) {
    let [dt, margin] = [clock.dt().unwrap_or(f64::NAN), SAME_TICK].map(|constant| builder.constant(constant));
    let ticks = builder.divide(time, dt);
    let ticks = builder.subtract(ticks, margin);
    let tick = builder.unary(Unary::Ceil, ticks);
    let tick = builder.cast(tick, Type::Integer);
    (time_of_tick(builder, clock, tick), tick)
}
