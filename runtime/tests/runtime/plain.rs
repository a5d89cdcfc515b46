//! The steps of a plan as its documentation gives them, with nothing done for speed.

use std::collections::BTreeMap;

use saltate_ir::{Array, ArrayId, Call, Cell, Code, Elements, Reference, Scalar, Scratch, Storage, Target};
use saltate_plan::{Action, Firing, Given, Group, Over, PartKind, Plan, Side};
use saltate_runtime::Simulation;

use crate::draft::values;

/// A second run of a simulation, from its state at step 0.
pub struct Plain {
    plan: Plan,
    code: Box<dyn Code>,
    seed: u64,
    step: u64,
    pub columns: Vec<Vec<Scalar>>,
    parts: Vec<PlainPart>,
}

#[derive(Default)]
struct PlainPart {
    size: u32,
    ends: [Vec<u32>; 2],
    fired: Vec<u32>,
    arrivals: BTreeMap<u64, Vec<u32>>,
    spikes: Vec<(u64, u32)>,
    steps: Vec<u64>,
    traces: BTreeMap<usize, Vec<Scalar>>,
}

impl Plain {
    pub fn new(simulation: &Simulation) -> Self {
        let plan = Plan::clone(simulation.plan());
        let part = |part| PlainPart {
            size: simulation.size(part) as u32,
            ends: [simulation.sources(part).collect(), simulation.targets(part).collect()],
            ..PlainPart::default()
        };
        Self {
            code: Reference.compile(&plan.kernels).unwrap(),
            seed: simulation.seed(),
            step: 0,
            columns: (0..plan.columns.len()).map(|id| values(simulation, ArrayId::new(id))).collect(),
            parts: (0..plan.parts.len()).map(part).collect(),
            plan,
        }
    }

    fn run(&mut self, kernel: usize, elements: &[u32]) -> Vec<u32> {
        fn lend<T: Cell>(typed: &mut Vec<T>, values: &[Scalar]) {
            typed.extend(values.iter().map(|&value| T::store(value)));
        }
        let uses = &self.plan.kernels[kernel].arrays;
        let mut typed = vec![(Vec::<f64>::new(), Vec::<i64>::new(), Vec::<u32>::new(), Vec::<bool>::new()); uses.len()];
        let mut arrays: Vec<Array<'_>> = self.columns.iter().map(|_| Array::default()).collect();
        for (used, typed) in uses.iter().zip(&mut typed) {
            let values = &self.columns[used.decl.id.index()];
            macro_rules! lent {
                ($field:tt) => {{
                    lend(&mut typed.$field, values);
                    Array::write(&mut typed.$field)
                }};
            }
            arrays[used.decl.id.index()] = match used.decl.storage {
                Storage::I64 => lent!(1),
                Storage::U32 => lent!(2),
                Storage::Bool => lent!(3),
                _ => lent!(0),
            };
        }
        let (mut selected, scratch, step) = (Vec::new(), &mut Scratch::default(), self.step as i64);
        let (elements, seed) = (Elements::List(elements), self.seed);
        self.code
            .run(kernel, Call { arrays: &mut arrays, elements, step, seed, selected: &mut selected, scratch })
            .unwrap();
        for id in uses.iter().filter(|used| used.written).map(|used| used.decl.id.index()) {
            self.columns[id] = (0..arrays[id].len()).filter_map(|at| arrays[id].get(at as i64)).collect();
        }
        selected
    }

    /// The elements of a part's row of traces, if one is due.
    fn due(&self, part: usize) -> Option<Vec<u32>> {
        let recording = self.plan.parts[part].recording.as_ref().filter(|it| self.step.is_multiple_of(it.every))?;
        Some(recording.indices.clone().unwrap_or_else(|| (0..self.parts[part].size).collect()))
    }

    fn fire(&mut self, part: usize, fired: Vec<u32>) {
        self.parts[part].spikes.extend(fired.iter().map(|&element| (self.step, element)));
        self.parts[part].fired = fired;
    }

    fn arrivals(&mut self, part: usize, side: Side) -> Vec<u32> {
        let PartKind::Synapses(synapses) = &self.plan.parts[part].kind else { panic!("only synapses deliver") };
        let fired = self.parts[[synapses.source, synapses.target][side as usize]].fired.clone();
        let PlainPart { size, ends, arrivals, .. } = &mut self.parts[part];
        let reached = (0..*size).filter(|&synapse| fired.binary_search(&ends[side as usize][synapse as usize]).is_ok());
        let (Side::Pre, Some(delay)) = (side, synapses.delay) else { return reached.collect() };
        for synapse in reached {
            let delays = &self.columns[delay.index()];
            let seconds = delays[synapse as usize % delays.len()].to_f64();
            arrivals.entry(self.step + (seconds / self.plan.dt + 0.5).floor() as u64).or_default().push(synapse);
        }
        let mut now = arrivals.remove(&self.step).unwrap_or_default();
        now.sort_unstable();
        now
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Create(_) => panic!("parts are created before the first step"),
            Action::Run { kernel, part, over } => {
                let mut elements = match over {
                    Over::Once => vec![0],
                    Over::All => (0..self.parts[part].size).collect(),
                    Over::Spiked => self.parts[part].fired.clone(),
                    Over::Recorded => self.due(part).unwrap_or_default(),
                };
                elements.sort_unstable();
                elements.dedup();
                self.run(kernel, &elements);
            }
            Action::Clear(column) => self.columns[column.index()].fill(0.0.into()),
            Action::Record(part) => {
                let Some(elements) = self.due(part) else { return };
                self.parts[part].steps.push(self.step);
                for (number, (_, id)) in self.plan.parts[part].recording.iter().flat_map(|it| &it.traces).enumerate() {
                    let column = &self.columns[id.index()];
                    let row = elements.iter().map(|&element| column[element as usize % column.len()]);
                    self.parts[part].traces.entry(number).or_default().extend(row);
                }
            }
            Action::Fire { kernel, part } => {
                let fired = self.run(kernel, &Vec::from_iter(0..self.parts[part].size));
                self.fire(part, fired);
            }
            Action::FireGiven(part) => {
                let PartKind::Group(Group { firing: Firing::Given(given), .. }) = &self.plan.parts[part].kind else {
                    panic!("the group has no given spikes")
                };
                self.fire(part, given.iter().filter(|it| it.step == self.step).map(|it| it.element).collect());
            }
            Action::Deliver { kernel, part, side, .. } => {
                let synapses = self.arrivals(part, side);
                self.run(kernel, &synapses);
            }
        }
    }

    pub fn advance(&mut self, steps: u64) {
        for _ in 0..steps {
            self.plan.step.clone().into_iter().for_each(|action| self.act(action));
            self.step += 1;
        }
    }

    pub fn spikes(&self) -> usize {
        self.parts.iter().map(|part| part.spikes.len()).sum()
    }

    /// Holds a simulation's columns, spikes and traces against these.
    pub fn assert_matches(&self, simulation: &Simulation, case: &str) {
        assert_eq!(simulation.step(), self.step, "{case}");
        for (id, part) in self.parts.iter().enumerate() {
            assert!(simulation.spikes(id).iter().eq(part.spikes.iter().copied()), "{case}: the spikes of part {id}");
            let traces = simulation.traces(id);
            assert_eq!(traces.steps, part.steps, "{case}: the steps of part {id}");
            let rows = traces.values.iter().flat_map(Given::iter);
            assert!(rows.eq(part.traces.values().flatten().copied()), "{case}: the traces of part {id}");
        }
        for (id, column) in self.columns.iter().enumerate() {
            assert!(values(simulation, ArrayId::new(id)) == *column, "{case}: column {id}");
        }
    }
}
