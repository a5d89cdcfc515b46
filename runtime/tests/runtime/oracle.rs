//! The steps of a plan as its documentation gives them, with nothing done for speed.

use std::collections::BTreeMap;

use saltate_ir::{Array, ArrayId, Call, Cell, Code, Elements, Reference, Scalar, Scratch, Storage, Target};
use saltate_plan::{
    Action, DeliveryOrder, EntityRef, EventId, KernelId, MonitorId, MonitorKind, Over, PartId, PathwayId, Plan, Role,
    SecondaryMap, TypedVec,
};
use saltate_runtime::Simulation;

macro_rules! columns {
    ($($storage:ident($rust:ty)),*) => {
        enum Column {
            $($storage(Vec<$rust>),)*
        }

        impl Column {
            fn new(storage: Storage, values: &TypedVec) -> Self {
                match storage {
                    $(Storage::$storage => Self::$storage(values.iter().map(Cell::store).collect()),)*
                }
            }

            fn lend(&mut self) -> Array<'_> {
                match self {
                    $(Self::$storage(values) => Array::write(values),)*
                }
            }

            fn values(&self) -> Vec<Scalar> {
                match self {
                    $(Self::$storage(values) => values.iter().map(|value| value.load()).collect(),)*
                }
            }
        }
    };
}

columns!(F64(f64), F32(f32), I64(i64), I32(i32), U32(u32), Bool(bool));

/// What a host can do to a simulation, and so to its oracle.
pub trait Host {
    fn write(&mut self, column: ArrayId, write: &mut dyn FnMut(Array<'_>));
    fn fire(&mut self, event: EventId, elements: &[u32]);
}

impl Host for Simulation {
    fn write(&mut self, column: ArrayId, write: &mut dyn FnMut(Array<'_>)) {
        self.write_column(column, write).unwrap();
    }

    fn fire(&mut self, event: EventId, elements: &[u32]) {
        self.set_fired(event, elements).unwrap();
    }
}

impl Host for Oracle {
    fn write(&mut self, column: ArrayId, write: &mut dyn FnMut(Array<'_>)) {
        write(self.columns[column.index()].lend());
        self.plan.refresh.clone().into_iter().for_each(|action| self.act(action, 0, 0.0));
    }

    fn fire(&mut self, event: EventId, elements: &[u32]) {
        self.fired[event] = elements.to_vec();
    }
}

/// A second run of a simulation, from its state before the first step.
pub struct Oracle {
    plan: Plan,
    code: Box<dyn Code>,
    seed: u64,
    ticks: Vec<u64>,
    columns: Vec<Column>,
    sizes: SecondaryMap<PartId, u32>,
    ends: SecondaryMap<PartId, [Vec<u32>; 2]>,
    fired: SecondaryMap<EventId, Vec<u32>>,
    /// For each pathway, the number of its deliveries, and the synapses that are due at each.
    queues: SecondaryMap<PathwayId, (u64, BTreeMap<u64, Vec<u32>>)>,
    records: SecondaryMap<MonitorId, Record>,
    /// How often an element fired, and how often a synapse acted.
    pub activity: [usize; 2],
}

#[derive(Clone, Default)]
struct Record {
    /// One for each row, or for each event.
    times: Vec<f64>,
    indices: Vec<u32>,
    values: BTreeMap<usize, Vec<Scalar>>,
}

impl Oracle {
    pub fn new(simulation: &Simulation) -> Self {
        let plan = Plan::clone(simulation.plan());
        let (mut sizes, mut ends) = (SecondaryMap::new(), SecondaryMap::new());
        for part in plan.parts.keys() {
            sizes[part] = simulation.size(part) as u32;
            ends[part] = [simulation.sources(part).collect(), simulation.targets(part).collect()];
        }
        Self {
            code: Reference.compile(plan.kernels.values().as_slice()).unwrap(),
            seed: simulation.seed(),
            ticks: vec![0; plan.clocks.len()],
            columns: plan.columns().map(|(id, it)| Column::new(it.storage, &simulation.read_column(id))).collect(),
            sizes,
            ends,
            fired: SecondaryMap::new(),
            queues: SecondaryMap::new(),
            records: SecondaryMap::new(),
            activity: [0, 0],
            plan,
        }
    }

    /// Runs to a time. `host` is called at each host task, with the time of the step.
    pub fn advance_until(&mut self, end: f64, mut host: impl FnMut(&mut dyn Host, f64)) {
        let (plan, tolerance) = (self.plan.clone(), self.plan.time_tolerance());
        loop {
            let times: Vec<f64> =
                plan.clocks.values().zip(&self.ticks).map(|(clock, &tick)| clock.time(tick)).collect();
            let now = times.iter().copied().fold(f64::INFINITY, f64::min);
            if now >= end - tolerance {
                return;
            }
            for task in plan.step.iter().filter(|task| times[task.clock.index()] <= now + tolerance) {
                match task.action {
                    Action::Host(_) => host(self, now),
                    action => self.act(action, self.ticks[task.clock.index()], times[task.clock.index()]),
                }
            }
            self.ticks.iter_mut().zip(times).for_each(|(tick, time)| *tick += u64::from(time <= now + tolerance));
        }
    }

    fn run(&mut self, kernel: KernelId, elements: &[u32], tick: u64) -> Vec<u32> {
        let arrays = &mut Vec::from_iter(self.columns.iter_mut().map(Column::lend));
        let (mut selected, scratch, elements) = (Vec::new(), &mut Scratch::default(), Elements::List(elements));
        let call = Call { arrays, elements, step: tick as i64, seed: self.seed, selected: &mut selected, scratch };
        self.code.run(kernel.index(), call).unwrap();
        selected
    }

    fn all(&self, part: PartId) -> Vec<u32> {
        (0..self.sizes[part]).collect()
    }

    /// The elements that a monitor records at a tick, if it records then.
    fn recorded_elements(&self, id: MonitorId, tick: u64) -> Option<Vec<u32>> {
        let monitor = &self.plan.monitors[id];
        match &monitor.kind {
            MonitorKind::State { every, .. } if !tick.is_multiple_of(*every) => None,
            MonitorKind::State { indices, .. } => Some(indices.as_deref().cloned().unwrap_or(self.all(monitor.part))),
            MonitorKind::Event { event, span } | MonitorKind::Rate { event, span } => {
                Some(self.fired[*event].iter().copied().filter(|it| (span.start..span.end).contains(it)).collect())
            }
        }
    }

    fn record(&mut self, id: MonitorId, tick: u64, time: f64) {
        let Some(elements) = self.recorded_elements(id, tick) else { return };
        let (monitor, record) = (&self.plan.monitors[id], &mut self.records[id]);
        match monitor.kind {
            MonitorKind::State { .. } => record.times.push(time),
            MonitorKind::Event { span, .. } => {
                record.times.extend(elements.iter().map(|_| time));
                record.indices.extend(elements.iter().map(|element| element - span.start));
            }
            MonitorKind::Rate { span, .. } => {
                let rate =
                    elements.len() as f64 / self.plan.clocks[monitor.clock].dt().unwrap() / span.range().len() as f64;
                record.times.push(time);
                record.values.entry(0).or_default().push(rate.into());
            }
        }
        for (variable, (_, column)) in monitor.variables.iter().enumerate() {
            let values = self.columns[column.index()].values();
            record
                .values
                .entry(variable)
                .or_default()
                .extend(elements.iter().map(|&at| values[at as usize % values.len()]));
        }
    }

    fn due_synapses(&mut self, id: PathwayId) -> Vec<u32> {
        let (pathway, (now, queue)) = (&self.plan.pathways[id], &mut self.queues[id]);
        let delays = pathway.delay.map_or(vec![0.0.into()], |delay| self.columns[delay.index()].values());
        for cell in &self.fired[pathway.event] {
            let ends = self.ends[pathway.synapses][pathway.side as usize].iter().enumerate();
            for (synapse, _) in ends.filter(|(_, end)| *end == cell) {
                let ticks = (delays[synapse % delays.len()].to_f64() / pathway.dt.unwrap_or(1.0) + 0.5).floor();
                queue.entry(*now + ticks as u64).or_default().push(synapse as u32);
            }
        }
        let mut due = queue.remove(now).unwrap_or_default();
        *now += 1;
        if pathway.order == DeliveryOrder::Number {
            due.sort_unstable();
        }
        due
    }

    fn act(&mut self, action: Action, tick: u64, time: f64) {
        match action {
            Action::Create(_) | Action::Host(_) => panic!("{action:?} is not for the oracle"),
            Action::Run { kernel, part, over } => {
                let mut elements = match over {
                    Over::Once => vec![0],
                    Over::All => self.all(part),
                    Over::Span(span) => (span.start..span.end).collect(),
                    Over::Fired(event) => self.fired[event].clone(),
                    Over::Monitored(monitor) => self.recorded_elements(monitor, tick).unwrap_or_default(),
                };
                elements.sort_unstable();
                elements.dedup();
                self.run(kernel, &elements, tick);
            }
            Action::Clear { column, span } => {
                let mut array = self.columns[column.index()].lend();
                span.map_or(0..array.len(), |span| span.range()).for_each(|at| _ = array.set(at as i64, 0.0.into()));
            }
            Action::Record(monitor) => self.record(monitor, tick, time),
            Action::Fire { kernel, event } => {
                self.fired[event] = self.run(kernel, &self.all(self.plan.events[event].part), tick);
                self.activity[0] += self.fired[event].len();
            }
            Action::FireGiven(event) => {
                let given = self.plan.events[event].given.as_ref().unwrap();
                let due = given.spikes.iter().filter(|spike| spike.step == tick % given.period.unwrap_or(u64::MAX));
                self.fired[event] = due.map(|spike| spike.element).collect();
            }
            Action::Deliver { kernel, pathway } => {
                let synapses = self.due_synapses(pathway);
                self.activity[1] += synapses.len();
                self.run(kernel, &synapses, tick);
            }
        }
    }

    /// Holds all the state of a simulation against this.
    pub fn assert_matches(&self, simulation: &Simulation, case: &str) {
        assert_eq!(Vec::from_iter(self.plan.clocks.keys().map(|clock| simulation.tick(clock))), self.ticks, "{case}");
        for (id, monitor) in &self.plan.monitors {
            let (found, expected) = (simulation.recorded(id), &self.records[id]);
            let times = match monitor.kind {
                MonitorKind::Event { .. } => found.events().map(|(time, _)| time).collect(),
                _ => found.times.clone(),
            };
            assert!(times == expected.times && found.indices == expected.indices, "{case}: the times of {id}");
            let values = found.values.iter().flat_map(TypedVec::iter);
            assert!(values.eq(expected.values.values().flatten().copied()), "{case}: the values of {id}");
        }
        // A monitor's scratch is not saved, and is computed anew only when it is next due.
        for (id, _) in self.plan.columns().filter(|(_, column)| column.role != Role::Cache) {
            let expected = self.columns[id.index()].values();
            assert!(simulation.read_column(id).iter().eq(expected.iter().copied()), "{case}: column {}", id.0);
            assert!(simulation.column(id).iter().eq(expected), "{case}: the view of column {}", id.0);
        }
        for event in self.plan.events.keys() {
            assert_eq!(simulation.fired(event), self.fired[event], "{case}: {event}");
        }
        for (id, pathway) in &self.plan.pathways {
            let (now, queue) = &self.queues[id];
            let mut expected = Vec::from_iter(queue.iter().map(|(tick, synapses)| (tick - now, synapses.clone())));
            if pathway.order == DeliveryOrder::Number {
                expected.iter_mut().for_each(|(_, synapses)| synapses.sort_unstable());
            }
            assert!(simulation.in_flight(id).slots == expected, "{case}: the spikes in flight on {id}");
        }
    }
}
