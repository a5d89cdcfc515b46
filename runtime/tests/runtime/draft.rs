//! Shorthands for writing plans. They need nothing of the runtime, so the C++ target's tests use them too.

use std::sync::Arc;

use saltate_ir::{ArrayDecl, ArrayId, Builder, Op, Scalar, Storage, Usage, Value};
use saltate_plan::{
    Action, Clock, ClockId, Column, Connect, DeliveryOrder, Event, EventId, Expansion, Extent, GivenSpike, GivenSpikes,
    HostTask, HostTaskId, KernelId, Monitor, MonitorId, MonitorKind, Part, PartId, PartKind, Pathway, PathwayId, Plan,
    Role, Rule, Sampling, Side, Span, Start, Synapses, Task, TypedVec,
};

/// A plan in the making. A step of its main clock lasts one second.
#[derive(Clone)]
pub struct Draft(pub Plan);

/// A set of synapses, with the columns of its ends.
#[derive(Clone)]
pub struct Set {
    pub part: PartId,
    pub i: ArrayDecl,
    pub j: ArrayDecl,
}

impl Draft {
    pub fn new() -> Self {
        let mut plan = Plan::default();
        plan.clocks.push(Clock::Regular { dt: 1.0 });
        Self(plan)
    }

    fn part(&mut self, kind: PartKind) -> PartId {
        let name = format!("part{}", self.0.parts.len());
        let part = self.0.parts.push(Part { name, description: Vec::new(), kind });
        self.0.setup.push(Action::Create(part));
        part
    }

    pub fn group(&mut self, size: usize) -> PartId {
        self.part(PartKind::Group { size })
    }

    /// A set with no synapses yet.
    pub fn synapses(&mut self, source: PartId, target: PartId) -> Set {
        let synapses = Synapses { source, target, first_source: 0, first_target: 0, rules: Vec::new() };
        let part = self.part(PartKind::Synapses(synapses));
        let [i, j] = [Start::SourceIndex, Start::TargetIndex].map(|start| {
            let column = self.column(part, Storage::U32, Extent::Each, start);
            self.set_role(&column, Role::Internal);
            column
        });
        Set { part, i, j }
    }

    pub fn pairs(&mut self, source: PartId, target: PartId, pairs: Vec<(u32, u32)>) -> Set {
        let set = self.synapses(source, target);
        self.connect(set.part, Connect::Pairs(Arc::new(pairs)));
        set
    }

    pub fn connect(&mut self, part: PartId, connect: Connect) {
        let PartKind::Synapses(synapses) = &mut self.0.parts[part].kind else { panic!("only synapses connect") };
        synapses.rules.push(connect);
    }

    /// A rule that samples by a probability if `sampling` is a float, and else by a size. `bounds` makes the range of a
    /// row's candidates from its index.
    pub fn rule(
        &mut self,
        part: PartId,
        outer: Side,
        sampling: impl Into<Scalar>,
        bounds: impl FnOnce(&mut Builder, Value) -> [Value; 2],
    ) -> Rule {
        let (sampling, extent) = (sampling.into(), if outer == Side::Pre { Extent::Sources } else { Extent::Targets });
        let columns =
            [Storage::U32, Storage::U32, Storage::of(sampling.ty())].map(|it| self.for_setup(part, it, extent));
        let rows = self.kernel(|b, row| {
            let [low, high] = bounds(b, row);
            for (column, value) in columns.iter().zip([low, high, b.constant(sampling)]) {
                b.store(column, row, value);
            }
        });
        let [low, high, column] = columns.map(|column| column.id);
        let sampling =
            if let Scalar::Float(_) = sampling { Sampling::Probability(column) } else { Sampling::Size(column) };
        let stream = low.0.into();
        Rule {
            outer,
            rows,
            low,
            high,
            sampling,
            eligible: None,
            filter: None,
            expansion: None,
            skip_if_invalid: false,
            stream,
        }
    }

    /// `expand` makes the other end and the number of copies from the row and the candidate.
    pub fn expansion(
        &mut self,
        part: PartId,
        valid: Span,
        expand: impl FnOnce(&mut Builder, Value, Value) -> [Value; 2],
    ) -> Expansion {
        let [candidate, other_end, copies] = [(); 3].map(|()| self.for_setup(part, Storage::I64, Extent::Candidates));
        let kernel = self.kernel(|b, k| {
            let (row, candidate) = (b.push(Op::Step), b.load(&candidate, k));
            let [index, count] = expand(b, row, candidate);
            b.store(&other_end, k, index);
            b.store(&copies, k, count);
        });
        Expansion { kernel, candidate: candidate.id, other_end: other_end.id, copies: copies.id, valid }
    }

    fn for_setup(&mut self, part: PartId, storage: Storage, extent: Extent) -> ArrayDecl {
        let column = self.column(part, storage, extent, Start::Fill(Scalar::Integer(0).cast(storage.ty())));
        self.set_role(&column, Role::Setup);
        column
    }

    pub fn column(&mut self, part: PartId, storage: Storage, extent: Extent, start: Start) -> ArrayDecl {
        let id = ArrayId::new(self.0.columns.len());
        let (name, unit, role) = (format!("column{}", id.0), String::new(), Role::Variable);
        self.0.columns.push(Column { name: name.clone(), part, storage, extent, start, role, unit, bound: None });
        ArrayDecl { id, name, storage, steady: false }
    }

    pub fn set_role(&mut self, column: &ArrayDecl, role: Role) {
        self.0.columns[column.id.index()].role = role;
    }

    /// A column with a float for each element.
    pub fn floats(&mut self, part: PartId, values: Vec<f64>) -> ArrayDecl {
        self.column(part, Storage::F64, Extent::Each, Start::Given(Arc::new(TypedVec::Float(values))))
    }

    pub fn filled(&mut self, part: PartId, extent: Extent, value: impl Into<Scalar>) -> ArrayDecl {
        let value = value.into();
        self.column(part, Storage::of(value.ty()), extent, Start::Fill(value))
    }

    pub fn event(&mut self, part: PartId) -> EventId {
        self.0.events.push(Event { name: format!("event{}", self.0.events.len()), part, given: None })
    }

    /// An event that fires at some ticks and elements.
    pub fn given(
        &mut self,
        part: PartId,
        spikes: impl IntoIterator<Item = (u64, u32)>,
        period: Option<u64>,
    ) -> EventId {
        let spikes = Arc::new(spikes.into_iter().map(|(step, element)| GivenSpike { step, element }).collect());
        let event = self.event(part);
        self.0.events[event].given = Some(GivenSpikes { spikes, period });
        event
    }

    /// A pathway on the main clock, in the order of the synapses' numbers.
    pub fn pathway(&mut self, synapses: PartId, side: Side, event: EventId, delay: Option<&ArrayDecl>) -> PathwayId {
        let (name, delay) = (format!("pathway{}", self.0.pathways.len()), delay.map(|delay| delay.id));
        self.0.pathways.push(Pathway {
            name,
            synapses,
            side,
            event,
            dt: Some(1.0),
            delay,
            order: DeliveryOrder::Number,
        })
    }

    pub fn monitor(&mut self, part: PartId, clock: ClockId, kind: MonitorKind, columns: &[&ArrayDecl]) -> MonitorId {
        let variables = columns.iter().map(|column| (column.name.clone(), column.id)).collect();
        self.0.monitors.push(Monitor {
            name: format!("monitor{}", self.0.monitors.len()),
            part,
            clock,
            kind,
            variables,
        })
    }

    pub fn host_task(&mut self) -> HostTaskId {
        self.0.host_tasks.push(HostTask { name: format!("host{}", self.0.host_tasks.len()) })
    }

    /// Appends a task on the main clock.
    pub fn task(&mut self, action: Action) {
        self.task_on(ClockId::MAIN, action);
    }

    pub fn task_on(&mut self, clock: ClockId, action: Action) {
        self.0.step.push(Task { names: vec![format!("task{}", self.0.step.len())], clock, action });
    }

    /// A kernel that `build` makes from the element's index.
    pub fn kernel(&mut self, build: impl FnOnce(&mut Builder, Value)) -> KernelId {
        let mut builder = Builder::new();
        let element = builder.push(Op::Element);
        build(&mut builder, element);
        let kernel = builder.finish(&format!("kernel{}", self.0.kernels.len()), Usage::default());
        self.0.kernels.push(kernel)
    }
}

/// `column[index] = column[index]*factor + term`, whose result shows the order in which it was done.
pub fn blend(b: &mut Builder, column: &ArrayDecl, index: Value, factor: f64, term: Value) -> Value {
    let (old, factor) = (b.load(column, index), b.constant(factor));
    let new = b.fma(old, factor, term);
    b.store(column, index, new);
    new
}

/// `column[index] += term`.
pub fn add_to(b: &mut Builder, column: &ArrayDecl, index: Value, term: impl Into<Scalar>) {
    let (old, term) = (b.load(column, index), b.constant(term));
    let new = b.add(old, term);
    b.store(column, index, new);
}
