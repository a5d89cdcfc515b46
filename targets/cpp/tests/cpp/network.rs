//! A network with awkward names, which uses every action and every kind of column.

use std::sync::Arc;

use saltate_ir::{
    ArrayDecl, ArrayId, Binary, Builder, Comparison, Math1, Math2, Op, Rare, Scalar, Storage, Table, Type, Usage, Value,
};
use saltate_plan::{
    Action, Clock, ClockId, Column, Connect, DeliveryOrder, EntityRef, Event, EventId, Extent, GivenSpike, GivenSpikes,
    KernelId, Monitor, MonitorId, MonitorKind, Over, Part, PartId, PartKind, Pathway, Plan, Role, Rule, Sampling, Side,
    Span, Start, Synapses, Task, TypedVec,
};

/// Names that C++, its headers or our own code have a use for.
pub const AWKWARD_NAMES: [&str; 24] = [
    "new",
    "NAN",
    "EOF",
    "NULL",
    "M_PI",
    "errno",
    "linux",
    "main",
    "y0",
    "gamma",
    "τ",
    "self",
    "tick",
    "saltate",
    "int64_t",
    "begin",
    "first",
    "x1",
    "create",
    "__x",
    "model",
    "M_PIl",
    "SALTATE_HOT",
    "v",
];

pub const AWKWARD_TEXT: &str = "*/ ends??/\n#error no \u{202e} \\";

/// The first part of a plan with this name.
pub fn part_named(plan: &Plan, name: &str) -> PartId {
    plan.parts.keys().find(|&part| plan.parts[part].name == name).unwrap()
}

/// The name of the synapses that come from a rule, each with its own delay.
pub const PLASTIC: &str = "main";
/// The name of those that all have one delay.
pub const DENSE: &str = "step";

pub struct Draft(pub Plan);

/// A set of synapses in a draft.
struct Links {
    part: PartId,
    ends: [ArrayDecl; 2],
    delay: Option<ArrayId>,
}

impl Draft {
    pub fn new() -> Self {
        Self(Plan { clocks: [Clock::Regular { dt: 0.25 }].into_iter().collect(), ..Plan::default() })
    }

    fn part(&mut self, name: &str, kind: PartKind) -> PartId {
        let id = self.0.parts.push(Part { name: name.into(), description: vec![AWKWARD_TEXT.into()], kind });
        self.0.setup.push(Action::Create(id));
        id
    }

    pub fn group(&mut self, name: &str, size: usize) -> PartId {
        self.part(name, PartKind::Group { size })
    }

    /// Appends a task of the main clock.
    pub fn task(&mut self, action: Action) {
        self.0.step.push(Task { names: vec![AWKWARD_TEXT.into(); 2], clock: ClockId::MAIN, action });
    }

    fn event(&mut self, part: PartId, given: Option<GivenSpikes>) -> EventId {
        self.0.events.push(Event { name: "v".into(), part, given })
    }

    pub fn column(&mut self, part: PartId, storage: Storage, extent: Extent, start: Start) -> ArrayDecl {
        let id = ArrayId::new(self.0.columns.len());
        let is_free = |name: &&&str| !self.0.columns.iter().any(|it| it.part == part && it.name == **name);
        let name = AWKWARD_NAMES.iter().cycle().skip(id.index()).find(is_free).unwrap().to_string();
        let role = if storage == Storage::U32 { Role::Internal } else { Role::Variable };
        self.0.columns.push(Column {
            name: name.clone(),
            part,
            storage,
            extent,
            start,
            role,
            unit: "volt".into(),
            bound: None,
        });
        ArrayDecl { id, name, storage, steady: false }
    }

    pub fn filled(&mut self, part: PartId, extent: Extent, value: impl Into<Scalar>) -> ArrayDecl {
        let value = value.into();
        self.column(part, Storage::of(value.ty()), extent, Start::Fill(value))
    }

    pub fn kernel(&mut self, build: impl FnOnce(&mut Builder, Value)) -> KernelId {
        let mut builder = Builder::new();
        let element = builder.push(Op::Element);
        build(&mut builder, element);
        self.0.kernels.push(builder.finish(AWKWARD_TEXT, Usage::default()))
    }

    fn monitor(&mut self, part: PartId, kind: MonitorKind, columns: &[&ArrayDecl]) -> MonitorId {
        let variables = columns.iter().map(|column| (column.name.clone(), column.id)).collect();
        let name = self.0.parts[part].name.clone();
        self.0.monitors.push(Monitor { name, part, clock: ClockId::MAIN, kind, variables })
    }

    /// Synapses to the first group.
    fn synapses(&mut self, name: &str, source: PartId, connect: Connect) -> Links {
        let synapses =
            Synapses { source, target: PartId::new(0), first_source: 0, first_target: 0, rules: vec![connect] };
        let part = self.part(name, PartKind::Synapses(synapses));
        let ends =
            [Start::SourceIndex, Start::TargetIndex].map(|start| self.column(part, Storage::U32, Extent::Each, start));
        Links { part, ends, delay: None }
    }

    /// A rule for the next part, from each source to the targets after it.
    fn rule(&mut self, end: i64, chance: f64, eligible: bool, filter: bool) -> Connect {
        let part = self.0.parts.next_key();
        let columns = [Storage::U32, Storage::U32, Storage::F64].map(|storage| {
            let column = self.column(part, storage, Extent::Sources, Start::Fill(Scalar::Integer(0)));
            self.0.columns[column.id.index()].role = Role::Setup;
            column
        });
        let rows = self.kernel(|b, i| {
            for (column, value) in columns.iter().zip([i, b.constant(end), b.constant(chance)]) {
                b.store(column, i, value);
            }
        });
        let mut not_every = |nth: i64| {
            self.kernel(|b, j| {
                let (source, nth, zero) = (b.push(Op::Step), b.constant(nth), b.constant(0));
                let sum = b.add(j, source);
                let rest = b.binary(Binary::Modulo, sum, nth);
                let holds = b.compare(Comparison::NotEqual, rest, zero);
                b.select_elements(holds);
            })
        };
        let (eligible, filter) = (eligible.then(|| not_every(3)), filter.then(|| not_every(5)));
        let [low, high, chance] = columns.map(|column| column.id);
        Connect::Rule(Rule {
            outer: Side::Pre,
            rows,
            low,
            high,
            sampling: Sampling::Probability(chance),
            eligible,
            filter,
            expansion: None,
            skip_if_invalid: false,
            stream: u64::MAX - part.index() as u64,
        })
    }

    /// Lets spikes act on `v` in a way that shows their order.
    fn deliver(&mut self, links: &Links, side: Side, event: EventId, v: &ArrayDecl) -> ArrayDecl {
        let (w, ends) = (self.filled(links.part, Extent::Each, 0.01), &links.ends);
        let kernel = self.kernel(|b, n| {
            let [i, j] = ends.each_ref().map(|end| b.load(end, n));
            let (i, small) = (b.cast(i, Type::Float), b.constant(1e-5));
            let (rise, old) = (b.multiply(i, small), b.load(&w, n));
            // This may be computed ahead of the elements' turns, and the next may not.
            let (early, target) = (b.math1(Math1::Expm1, old), b.load(v, j));
            let late = b.math1(Math1::Tanh, target);
            let sum = b.add(early, late);
            let rise = b.fma(sum, small, rise);
            let w = blend(b, &w, n, 0.9, rise);
            blend(b, v, j, 0.95, w);
        });
        let pathway = self.0.pathways.push(Pathway {
            name: format!("{side:?} {AWKWARD_TEXT}"),
            synapses: links.part,
            side,
            event,
            dt: Some(self.0.dt()),
            delay: links.delay.filter(|_| side == Side::Pre),
            order: DeliveryOrder::Number,
        });
        self.task(Action::Deliver { kernel, pathway });
        w
    }
}

/// `column[index] = column[index]*factor + term`.
fn blend(b: &mut Builder, column: &ArrayDecl, index: Value, factor: f64, term: Value) -> Value {
    let (old, factor) = (b.load(column, index), b.constant(factor));
    let new = b.fma(old, factor, term);
    let store = b.store(column, index, new);
    b.note(new, Some("class"), AWKWARD_TEXT);
    b.note(store, None, "dv/dt = -v/tau : volt");
    new
}

fn draw(b: &mut Builder, element: Value) -> Value {
    let (seed, step) = (b.push(Op::Seed), b.push(Op::Step));
    let key = b.math2(Math2::Random, seed, step);
    b.math2(Math2::Random, key, element)
}

fn floats(count: usize, most: f64) -> Start {
    Start::Given(Arc::new(TypedVec::Float((0..count).map(|at| most * (at * 37 % 101) as f64 / 101.0).collect())))
}

/// The first group has `size` cells, at least 300.
pub fn plan(size: usize) -> Plan {
    let mut d = Draft::new();
    let cells = d.group("P $(x);#'\"é", size);
    let spikes =
        (0..30).flat_map(|step| (step % 2..5).map(move |element| GivenSpike { step, element: element as u32 }));
    let given = d.group("data", 5);
    let empty = d.group("DATA_", 0);
    let given_spikes = d.event(given, Some(GivenSpikes { spikes: Arc::new(spikes.collect()), period: None }));
    let [spike, never] = [cells, empty].map(|part| d.event(part, None));
    d.filled(empty, Extent::Each, 1.0);
    let v = d.column(cells, Storage::F64, Extent::Each, floats(size, 1.0));
    let [input, count, high] = [0.0.into(), 0.into(), Scalar::from(true)].map(|it| d.filled(cells, Extent::Each, it));
    let threshold = d.filled(cells, Extent::Shared, 1.0);

    let rule = d.rule(300, 0.05, true, true);
    let mut plastic = d.synapses(PLASTIC, cells, rule);
    let delay = d.filled(plastic.part, Extent::Each, 0.0);
    plastic.delay = Some(delay.id);
    let kernel = d.kernel(|b, n| {
        let bits = draw(b, n);
        let uniform = b.math1(Math1::Uniform, bits);
        blend(b, &delay, n, 1.0, uniform);
    });
    d.0.setup.push(Action::Run { kernel, part: plastic.part, over: Over::All });
    d.column(plastic.part, Storage::I64, Extent::Shared, Start::Count);
    d.column(plastic.part, Storage::I64, Extent::Sources, Start::Outgoing);
    d.column(plastic.part, Storage::I64, Extent::Targets, Start::Incoming);
    let rule = d.rule(40, 1.0, false, true);
    let mut dense = d.synapses(DENSE, given, rule);
    let delay = d.filled(dense.part, Extent::Shared, 0.5);
    dense.delay = Some(delay.id);
    let pairs = (0..400).map(|at| (at * 7 % 5, at * 13 % 60)).collect();
    let mut listed = d.synapses("saltate", given, Connect::Pairs(Arc::new(pairs)));
    let delay = d.column(listed.part, Storage::F64, Extent::Each, floats(400, 2.0));
    listed.delay = Some(delay.id);
    let none = d.synapses("none", empty, Connect::Pairs(Arc::default()));

    let kernel = d.kernel(|b, _| {
        let (first, term) = (b.constant(0), b.constant(0.11));
        blend(b, &threshold, first, 0.9, term);
    });
    d.task(Action::Run { kernel, part: cells, over: Over::Once });
    let kernel = d.kernel(|b, i| {
        let (v, half) = (b.load(&v, i), b.constant(0.5));
        let is_high = b.compare(Comparison::Less, half, v);
        b.store(&high, i, is_high);
    });
    let kind = MonitorKind::State { indices: Some(Arc::new(vec![7, 2, 299, 7])), every: 2 };
    let monitor = d.monitor(cells, kind, &[&v, &count, &high, &threshold]);
    d.task(Action::Run { kernel, part: cells, over: Over::Monitored(monitor) });
    d.task(Action::Record(monitor));
    let kernel = d.kernel(|b, n| {
        let ([i, j], little) = (plastic.ends.each_ref().map(|end| b.load(end, n)), b.constant(0.01));
        let v = b.load(&v, i);
        let term = b.multiply(v, little);
        blend(b, &input, j, 0.9, term);
    });
    d.task(Action::Clear { column: input.id, span: None });
    d.task(Action::Run { kernel, part: plastic.part, over: Over::All });
    let table = Arc::new(Table { name: "EOF".into(), values: (0..290).map(|at| 0.1 + f64::from(at) * 1e-4).collect() });
    let kernel = d.kernel(|b, i| {
        let (bits, scale, input) = (draw(b, i), b.lookup(&table, i), b.load(&input, i));
        let noise = b.math1(Math1::Normal, bits);
        let noise = b.math1(Math1::Cos, noise);
        let drive = b.fma(noise, scale, input);
        let (v, first) = (blend(b, &v, i, 0.97, drive), b.constant(0));
        let threshold = b.load(&threshold, first);
        let fires = b.compare(Comparison::Less, threshold, v);
        b.select_elements(fires);
    });
    d.task(Action::Fire { kernel, event: spike });
    d.task(Action::FireGiven(given_spikes));
    let monitor = d.monitor(cells, MonitorKind::Event { event: spike, span: Span { start: 3, end: 290 } }, &[&v]);
    d.task(Action::Record(monitor));
    d.deliver(&plastic, Side::Pre, spike, &v);
    let w = d.deliver(&dense, Side::Pre, given_spikes, &v);
    let monitor = d.monitor(dense.part, MonitorKind::State { indices: None, every: 1 }, &[&w]);
    d.task(Action::Record(monitor));
    d.deliver(&listed, Side::Pre, given_spikes, &v);
    d.deliver(&none, Side::Pre, never, &v);
    d.deliver(&plastic, Side::Post, spike, &v);
    d.deliver(&listed, Side::Post, spike, &v);
    let kernel = d.kernel(|b, i| {
        let (term, guard, key, mean) = (b.constant(-0.05), b.constant(true), draw(b, i), b.cast(i, Type::Float));
        blend(b, &v, i, 0.05, term);
        let number = b.push(Op::Rare { function: Rare::Poisson, guard, arguments: [mean, key] });
        b.store(&count, i, number);
    });
    d.task(Action::Run { kernel, part: cells, over: Over::Fired(spike) });
    saltate_plan::verify(&d.0).unwrap();
    d.0
}
