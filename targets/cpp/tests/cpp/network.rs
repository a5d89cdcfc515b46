//! A plan that uses every action and every kind of column, and the comparison of its results with the runtime's.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use saltate_ir::{
    ArrayDecl, ArrayId, Binary, Builder, Comparison, Math1, Math2, Op, Rare, Reference, Scalar, Storage, Table, Target,
    Type, Usage, Value,
};
use saltate_plan::{
    Action, Column, Connect, Extent, Firing, Given, GivenSpike, Group, KernelId, Over, Part, PartId, PartKind, Plan,
    Recording, Role, Rule, Side, Start, Synapses,
};
use saltate_runtime::{Settings, Simulation};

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
    "clock",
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

pub const CELLS: PartId = 0;
/// Synapses from a rule, each with its own delay.
pub const PLASTIC: PartId = 3;

pub struct Draft(pub Plan);

impl Draft {
    pub fn new() -> Self {
        Self(Plan { dt: 0.25, ..Plan::default() })
    }

    fn part(&mut self, name: &str, kind: PartKind) -> PartId {
        let id = self.0.parts.len();
        self.0.parts.push(Part { name: name.into(), description: vec![AWKWARD_TEXT.into()], kind, recording: None });
        self.0.setup.push(Action::Create(id));
        id
    }

    pub fn group(&mut self, name: &str, size: usize, firing: Firing) -> PartId {
        self.part(name, PartKind::Group(Group { size, firing }))
    }

    pub fn column(&mut self, part: PartId, storage: Storage, extent: Extent, start: Start) -> ArrayDecl {
        let id = ArrayId::new(self.0.columns.len());
        let name = AWKWARD_NAMES[id.index() % AWKWARD_NAMES.len()].to_owned();
        let role = if storage == Storage::U32 { Role::Internal } else { Role::Variable };
        self.0.columns.push(Column { name: name.clone(), part, storage, extent, start, role, unit: "volt".into() });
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
        self.0.kernels.push(builder.finish(AWKWARD_TEXT, Usage::default()));
        self.0.kernels.len() - 1
    }

    fn record(&mut self, part: PartId, columns: &[&ArrayDecl], indices: Option<Vec<u32>>, every: u64) {
        let traces = columns.iter().map(|column| (column.name.clone(), column.id)).collect();
        self.0.parts[part].recording = Some(Recording { traces, indices, every });
        self.0.step.push(Action::Record(part));
    }

    /// Synapses, with the columns of their sources and targets.
    fn synapses(&mut self, name: &str, source: PartId, connect: Connect) -> (PartId, [ArrayDecl; 2]) {
        let part = self.part(name, PartKind::Synapses(Synapses { source, target: CELLS, connect, delay: None }));
        (
            part,
            [Start::SourceIndex, Start::TargetIndex].map(|start| self.column(part, Storage::U32, Extent::Each, start)),
        )
    }

    /// A rule for the next part, from each source to the targets after it.
    fn rule(&mut self, end: i64, chance: f64, eligible: bool, filter: bool) -> Connect {
        let part = self.0.parts.len();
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
        Connect::Rule(Rule { rows, low, high, chance, eligible, filter, stream: u64::MAX - part as u64 })
    }

    fn delay(&mut self, part: PartId, column: &ArrayDecl) {
        let PartKind::Synapses(synapses) = &mut self.0.parts[part].kind else { unreachable!() };
        synapses.delay = Some(column.id);
    }

    /// Lets spikes act on `v` in a way that shows their order.
    fn deliver(&mut self, (part, ends): &(PartId, [ArrayDecl; 2]), side: Side, v: &ArrayDecl) -> ArrayDecl {
        let w = self.filled(*part, Extent::Each, 0.01);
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
        self.0.step.push(Action::Deliver { kernel, part: *part, side, targets_independent: *part == PLASTIC });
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
    Start::Given(Arc::new(Given::Float((0..count).map(|at| most * (at * 37 % 101) as f64 / 101.0).collect())))
}

/// The first group has `size` cells, at least 300.
pub fn plan(size: usize) -> Plan {
    let mut d = Draft::new();
    d.group("P $(x);#'\"é", size, Firing::Threshold);
    let spikes =
        (0..30).flat_map(|step| (step % 2..5).map(move |element| GivenSpike { step, element: element as u32 }));
    let given = d.group("data", 5, Firing::Given(Arc::new(spikes.collect())));
    let empty = d.group("DATA_", 0, Firing::Never);
    d.filled(empty, Extent::Each, 1.0);
    let v = d.column(CELLS, Storage::F64, Extent::Each, floats(size, 1.0));
    let [input, count, high] = [0.0.into(), 0.into(), Scalar::from(true)].map(|it| d.filled(CELLS, Extent::Each, it));
    let threshold = d.filled(CELLS, Extent::Shared, 1.0);

    let rule = d.rule(300, 0.05, true, true);
    let plastic = d.synapses("main", CELLS, rule);
    let delay = d.filled(PLASTIC, Extent::Each, 0.0);
    d.delay(PLASTIC, &delay);
    let kernel = d.kernel(|b, n| {
        let bits = draw(b, n);
        let uniform = b.math1(Math1::Uniform, bits);
        blend(b, &delay, n, 1.0, uniform);
    });
    d.0.setup.push(Action::Run { kernel, part: PLASTIC, over: Over::All });
    d.column(PLASTIC, Storage::I64, Extent::Shared, Start::Count);
    d.column(PLASTIC, Storage::I64, Extent::Sources, Start::Outgoing);
    d.column(PLASTIC, Storage::I64, Extent::Targets, Start::Incoming);
    let rule = d.rule(40, 1.0, false, true);
    let dense = d.synapses("step", given, rule);
    let delay = d.filled(dense.0, Extent::Shared, 0.5);
    d.delay(dense.0, &delay);
    let pairs = (0..400).map(|at| (at * 7 % 5, at * 13 % 60)).collect();
    let listed = d.synapses("saltate", given, Connect::Pairs(Arc::new(pairs)));
    let delay = d.column(listed.0, Storage::F64, Extent::Each, floats(400, 2.0));
    d.delay(listed.0, &delay);
    let none = d.synapses("none", empty, Connect::Pairs(Arc::default()));

    let kernel = d.kernel(|b, _| {
        let (first, term) = (b.constant(0), b.constant(0.11));
        blend(b, &threshold, first, 0.9, term);
    });
    d.0.step.push(Action::Run { kernel, part: CELLS, over: Over::Once });
    let kernel = d.kernel(|b, i| {
        let (v, half) = (b.load(&v, i), b.constant(0.5));
        let is_high = b.compare(Comparison::Less, half, v);
        b.store(&high, i, is_high);
    });
    d.0.step.push(Action::Run { kernel, part: CELLS, over: Over::Recorded });
    d.record(CELLS, &[&v, &count, &high, &threshold], Some(vec![7, 2, 299, 7]), 2);
    let kernel = d.kernel(|b, n| {
        let ([i, j], little) = (plastic.1.each_ref().map(|end| b.load(end, n)), b.constant(0.01));
        let v = b.load(&v, i);
        let term = b.multiply(v, little);
        blend(b, &input, j, 0.9, term);
    });
    d.0.step.extend([Action::Clear(input.id), Action::Run { kernel, part: PLASTIC, over: Over::All }]);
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
    d.0.step.extend([Action::Fire { kernel, part: CELLS }, Action::FireGiven(given)]);
    d.deliver(&plastic, Side::Pre, &v);
    let w = d.deliver(&dense, Side::Pre, &v);
    d.record(dense.0, &[&w], None, 1);
    d.deliver(&listed, Side::Pre, &v);
    d.deliver(&none, Side::Pre, &v);
    d.deliver(&plastic, Side::Post, &v);
    d.deliver(&listed, Side::Post, &v);
    let kernel = d.kernel(|b, i| {
        let (term, guard, key, mean) = (b.constant(-0.05), b.constant(true), draw(b, i), b.cast(i, Type::Float));
        blend(b, &v, i, 0.05, term);
        let number = b.push(Op::Rare { function: Rare::Poisson, guard, arguments: [mean, key] });
        b.store(&count, i, number);
    });
    d.0.step.push(Action::Run { kernel, part: CELLS, over: Over::Spiked });
    d.0
}

/// The type, the shape and the bits of an array.
type Contents = (String, String, Vec<u64>);

fn read_npy(path: &Path) -> Contents {
    let bytes = fs::read(path).unwrap();
    assert_eq!(&bytes[..8], b"\x93NUMPY\x01\x00");
    let (header, values) = bytes[10..].split_at(usize::from(u16::from_le_bytes([bytes[8], bytes[9]])));
    let header = str::from_utf8(header).unwrap();
    let between = |from, to| header.split_once(from).unwrap().1.split_once(to).unwrap().0.to_owned();
    let descr = between("'descr': '", '\'');
    let cells = values.chunks(if descr == "|b1" { 1 } else { 8 });
    let bits = cells.map(|cell| cell.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte))).collect();
    (descr, between("'shape': (", ')'), bits)
}

fn contents(ty: Type, width: Option<usize>, values: impl Iterator<Item = Scalar>) -> Contents {
    let bits: Vec<u64> = values.map(Scalar::to_bits).collect();
    let shape = width.map_or(format!("{},", bits.len()), |width| format!("{}, {width}", bits.len() / width));
    (["|b1", "<i8", "<f8"][ty as usize].into(), shape, bits)
}

/// What the Rust runtime gives, by the paths of the results.
fn expected(plan: &Plan, seed: u64, steps: u64) -> BTreeMap<String, Contents> {
    let code = Reference.compile(&saltate_runtime::kernels(plan)).unwrap();
    let mut simulation = Simulation::new(Arc::new(plan.clone()), code.into(), Settings { seed, threads: 1 }).unwrap();
    simulation.advance(steps).unwrap();
    let mut files = BTreeMap::new();
    let mut add = |part: PartId, name: &str, it| files.insert(format!("{}/{name}.npy", plan.parts[part].name), it);
    let indices = |it: &mut dyn Iterator<Item = u32>| contents(Type::Integer, None, it.map(|at| i64::from(at).into()));
    let times =
        |it: &mut dyn Iterator<Item = u64>| contents(Type::Float, None, it.map(|at| (at as f64 * plan.dt).into()));
    for (id, column) in plan.columns.iter().enumerate().filter(|(_, column)| column.role == Role::Variable) {
        let array = simulation.column(ArrayId::new(id));
        add(column.part, &format!("final/{}", column.name), contents(column.storage.ty(), None, array.iter()));
    }
    for (id, part) in plan.parts.iter().enumerate() {
        match part.kind {
            PartKind::Group(Group { firing: Firing::Never, .. }) => {}
            PartKind::Group(_) => {
                add(id, "spikes/i", indices(&mut simulation.spikes(id).iter().map(|spike| spike.1)));
                add(id, "spikes/t", times(&mut simulation.spikes(id).iter().map(|spike| spike.0)));
            }
            PartKind::Synapses(_) => {
                add(id, "final/i", indices(&mut simulation.sources(id)));
                add(id, "final/j", indices(&mut simulation.targets(id)));
            }
        }
        if let Some(recording) = &part.recording {
            let traces = simulation.traces(id);
            add(id, "trace/t", times(&mut traces.steps.iter().copied()));
            for ((name, _), values) in recording.traces.iter().zip(&traces.values) {
                add(id, &format!("trace/{name}"), contents(values.ty(), Some(traces.width), values.iter()));
            }
        }
    }
    files
}

pub fn read_summary(out: &Path) -> serde_json::Value {
    serde_json::from_slice(&fs::read(out.join("run.json")).unwrap()).unwrap()
}

/// Panics unless a folder has just the files that the runtime's results make, with the same bits.
pub fn assert_results(out: &Path, plan: &Plan, seed: u64, steps: u64) {
    let (summary, expected) = (read_summary(out), expected(plan, seed, steps));
    assert_eq!([&summary["format"], &summary["seed"], &summary["steps"]], [1, seed, steps]);
    let mut listed: Vec<&String> = summary["units"].as_object().unwrap().keys().collect();
    listed.sort();
    assert_eq!(listed, expected.keys().collect::<Vec<_>>());
    for (path, wanted) in &expected {
        assert!(read_npy(&out.join(path)) == *wanted, "`{path}` differs");
        let is_time = path.ends_with("/t.npy");
        let unit = if is_time {
            "second"
        } else if path.ends_with("/i.npy") || path.ends_with("/j.npy") {
            "1"
        } else {
            "volt"
        };
        assert_eq!(summary["units"][path], unit);
    }
}
