//! Shorthands for writing plans.

use std::sync::Arc;

use saltate_ir::{ArrayDecl, ArrayId, Builder, Op, Reference, Scalar, Storage, Target, Usage, Value};
use saltate_plan::{
    Action, Column, Connect, Extent, Firing, Given, Group, KernelId, Part, PartId, PartKind, Plan, Recording, Role,
    Rule, Start, Synapses,
};
use saltate_runtime::{Error, Settings, Simulation};

/// A plan in the making. Its steps last one second.
pub struct Draft(pub Plan);

impl Draft {
    pub fn new() -> Self {
        Self(Plan { dt: 1.0, ..Plan::default() })
    }

    fn part(&mut self, kind: PartKind) -> PartId {
        let id = self.0.parts.len();
        self.0.parts.push(Part { name: format!("part{id}"), description: Vec::new(), kind, recording: None });
        self.0.setup.push(Action::Create(id));
        id
    }

    pub fn group(&mut self, size: usize, firing: Firing) -> PartId {
        self.part(PartKind::Group(Group { size, firing }))
    }

    /// Synapses, with the column of their targets.
    pub fn pairs(&mut self, source: PartId, target: PartId, pairs: Vec<(u32, u32)>) -> (PartId, ArrayDecl) {
        self.synapses(source, target, Connect::Pairs(Arc::new(pairs)))
    }

    fn synapses(&mut self, source: PartId, target: PartId, connect: Connect) -> (PartId, ArrayDecl) {
        let part = self.part(PartKind::Synapses(Synapses { source, target, connect, delay: None }));
        (part, self.column(part, Storage::U32, Extent::Each, Start::TargetIndex))
    }

    /// Synapses with one chance. `rows` makes the bounds of a source's targets from its index.
    pub fn rule(
        &mut self,
        (source, target): (PartId, PartId),
        chance: f64,
        rows: impl FnOnce(&mut Builder, Value) -> [Value; 2],
        eligible: Option<KernelId>,
        filter: Option<KernelId>,
    ) -> PartId {
        let part = self.0.parts.len();
        let columns = [Storage::U32, Storage::U32, Storage::F64].map(|storage| {
            let column = self.column(part, storage, Extent::Sources, Start::Fill(Scalar::Integer(0)));
            self.0.columns[column.id.index()].role = Role::Setup;
            column
        });
        let rows = self.kernel(|b, i| {
            let [low, high] = rows(b, i);
            for (column, value) in columns.iter().zip([low, high, b.constant(chance)]) {
                b.store(column, i, value);
            }
        });
        let [low, high, chance] = columns.map(|column| column.id);
        self.synapses(source, target, Connect::Rule(Rule { rows, low, high, chance, eligible, filter, stream: 5 })).0
    }

    pub fn column(&mut self, part: PartId, storage: Storage, extent: Extent, start: Start) -> ArrayDecl {
        let id = ArrayId::new(self.0.columns.len());
        let (name, unit) = (format!("column{}", id.0), String::new());
        self.0.columns.push(Column { name: name.clone(), part, storage, extent, start, role: Role::Variable, unit });
        ArrayDecl { id, name, storage, steady: false }
    }

    /// A column with a float for each element.
    pub fn floats(&mut self, part: PartId, values: Vec<f64>) -> ArrayDecl {
        self.column(part, Storage::F64, Extent::Each, Start::Given(Arc::new(Given::Float(values))))
    }

    pub fn filled(&mut self, part: PartId, extent: Extent, value: impl Into<Scalar>) -> ArrayDecl {
        let value = value.into();
        self.column(part, Storage::of(value.ty()), extent, Start::Fill(value))
    }

    pub fn delay(&mut self, part: PartId, column: &ArrayDecl) {
        let PartKind::Synapses(synapses) = &mut self.0.parts[part].kind else { panic!("only synapses have delays") };
        synapses.delay = Some(column.id);
    }

    pub fn record(&mut self, part: PartId, columns: &[&ArrayDecl], indices: Option<Vec<u32>>, every: u64) {
        let traces = columns.iter().map(|column| (column.name.clone(), column.id)).collect();
        self.0.parts[part].recording = Some(Recording { traces, indices, every });
        self.0.step.push(Action::Record(part));
    }

    /// A kernel that `build` makes from the element's index.
    pub fn kernel(&mut self, build: impl FnOnce(&mut Builder, Value)) -> KernelId {
        let mut builder = Builder::new();
        let element = builder.push(Op::Element);
        build(&mut builder, element);
        self.0.kernels.push(builder.finish("kernel", Usage::default()));
        self.0.kernels.len() - 1
    }

    pub fn start(&self, seed: u64) -> Result<Simulation, Error> {
        let code = Reference.compile(&saltate_runtime::kernels(&self.0))?;
        Simulation::new(Arc::new(self.0.clone()), code.into(), Settings { seed, threads: 0 })
    }
}

/// `column[index] = column[index]*factor + term`, whose result shows the order in which it was done.
pub fn blend(b: &mut Builder, column: &ArrayDecl, index: Value, factor: f64, term: Value) -> Value {
    let (old, factor) = (b.load(column, index), b.constant(factor));
    let new = b.fma(old, factor, term);
    b.store(column, index, new);
    new
}

/// The values of a column.
pub fn values(simulation: &Simulation, column: ArrayId) -> Vec<Scalar> {
    simulation.column(column).iter().collect()
}
