//! Random plans that use all that a plan can say. It needs nothing of the runtime, so the C++ target's tests use it too.
//!
//! Half of them have one clock and the usual order of tasks, where the fast paths apply. The others have several clocks,
//! and tasks at any place in the step.

use std::sync::Arc;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use saltate_ir::{ArrayDecl, Binary, Builder, Comparison, Math1, Math2, Op, Storage, Unary, Value};
use saltate_plan::{
    Action, Clock, ClockId, Connect, DeliveryOrder, EventId, Extent, MonitorKind, Over, PartId, Plan, Role, Side, Span,
    Start, TypedVec,
};

use super::draft::{Draft, Set, add_to, blend};

/// A random plan, which is lively for 30 seconds. Without `host_tasks` it has none.
pub fn random_plan(seed: u64, host_tasks: bool) -> Plan {
    let mut network = Network::new(seed);
    if seed % 2 == 1 {
        network.add_clocks();
    }
    let sizes = [network.rng.random_range(1..5), network.rng.random_range(65..200), 70];
    let mut groups = Vec::from(sizes.map(|size| network.cells(size)));
    groups.push(network.given(5));
    if network.chance(0.3) {
        let (from, to) = (network.rng.random_range(0..3), network.rng.random_range(0..3));
        network.link(&groups[from], &groups[to]);
    }
    for _ in 0..network.rng.random_range(1..4) {
        let (source, target) = (network.rng.random_range(0..4), network.rng.random_range(0..3));
        let (set, w) = network.synapses(&groups[source], &groups[target]);
        if network.chance(0.1) {
            network.onto_synapses(&groups[2], &set, &w);
        }
    }
    if network.chance(0.4) {
        let (source, target) = (network.rng.random_range(0..3), network.rng.random_range(1..3));
        network.summed(&groups[source], &groups[target]);
    }
    if host_tasks && network.chance(0.4) {
        network.host_task();
    }
    network.finish()
}

/// The usual order of tasks.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Slot {
    Start,
    Sums,
    Updates,
    AfterThresholds,
    Synapses,
    Resets,
    End,
}

/// A plan in the making.
pub struct Network {
    pub draft: Draft,
    pub rng: StdRng,
    tasks: Vec<(Slot, ClockId, Vec<Action>)>,
    /// How likely a task is to leave the main clock, and to leave its slot.
    disorder: f64,
    /// The shortest delay of the presynaptic pathways that have any.
    pub min_delay: f64,
    /// How likely a part is to have what ties it to one thread, or to its layout.
    pub hindrance: f64,
}

/// A group that fires.
#[derive(Clone)]
pub struct Cells {
    pub part: PartId,
    size: u32,
    clock: ClockId,
    events: Vec<EventId>,
    pub v: ArrayDecl,
    pub input: ArrayDecl,
    is_awake: ArrayDecl,
}

impl Network {
    pub fn new(seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let (min_delay, hindrance) =
            (*[0.0, 1.0, 3.0].choose(&mut rng).unwrap(), *[0.0, 0.3].choose(&mut rng).unwrap());
        Self { draft: Draft::new(), rng, tasks: Vec::new(), disorder: 0.0, min_delay, hindrance }
    }

    pub fn add_clocks(&mut self) {
        self.disorder = 0.25;
        let listed = Clock::Listed(Arc::new(vec![0.0, 2.5, 3.0, 3.00001, 7.25, 8.0, 19.0]));
        for clock in [Clock::Regular { dt: 3.0 }, Clock::Regular { dt: 0.7 }, listed] {
            if self.chance(0.7) {
                self.draft.0.clocks.push(clock);
            }
        }
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    /// Usually `usual`.
    fn clock(&mut self, usual: ClockId) -> ClockId {
        let other = *Vec::from_iter(self.draft.0.clocks.keys()).choose(&mut self.rng).unwrap();
        if self.chance(self.disorder) { other } else { usual }
    }

    fn regular_clock(&mut self, usual: ClockId) -> ClockId {
        Some(self.clock(usual)).filter(|&clock| self.draft.0.clocks[clock].dt().is_some()).unwrap_or(ClockId::MAIN)
    }

    /// Some actions that stay together.
    fn schedule(&mut self, slot: Slot, clock: ClockId, actions: &[Action]) {
        let other = *[Slot::Start, Slot::Updates, Slot::Synapses, Slot::End].choose(&mut self.rng).unwrap();
        let slot = if self.chance(self.disorder) { other } else { slot };
        self.tasks.push((slot, clock, actions.to_vec()));
    }

    fn span(&mut self, size: u32) -> Span {
        let start = self.rng.random_range(0..size);
        if self.chance(0.5) {
            Span { start: 0, end: size }
        } else {
            Span { start, end: self.rng.random_range(start + 1..=size) }
        }
    }

    /// A column that the set-up fills with `low + spread*rand()`.
    fn random_floats(&mut self, part: PartId, storage: Storage, low: f64, spread: f64) -> ArrayDecl {
        let column = self.draft.column(part, storage, Extent::Each, Start::Fill(0.0.into()));
        let stream = self.rng.random();
        let kernel = self.draft.kernel(|b, k| {
            let (noise, low, spread) = (noise(b, stream, k), b.constant(low), b.constant(spread));
            let value = b.fma(noise, spread, low);
            b.store(&column, k, value);
        });
        self.draft.0.setup.push(Action::Run { kernel, part, over: Over::All });
        column
    }

    fn float_storage(&mut self) -> Storage {
        if self.chance(0.15) { Storage::F32 } else { Storage::F64 }
    }

    /// `size` is `None` where it is not known yet.
    fn state_monitor(&mut self, part: PartId, size: Option<u32>, columns: &[&ArrayDecl]) {
        let indices = size.and_then(|size| match self.rng.random_range(0..3) {
            0 => None,
            1 => Some((0..size).step_by(97).collect()),
            _ => Some((0..3).map(|_| self.rng.random_range(0..size)).flat_map(|at| [at, at / 2, at]).collect()),
        });
        let kind = MonitorKind::State { indices: indices.map(Arc::new), every: self.rng.random_range(1..4) };
        let (clock, is_high) = (self.clock(ClockId::MAIN), self.draft.filled(part, Extent::Each, false));
        self.draft.set_role(&is_high, Role::Cache);
        let monitor = self.draft.monitor(part, clock, kind, &[columns, &[&is_high]].concat());
        let kernel = self.draft.kernel(|b, k| {
            let (value, half) = (b.load(columns[0], k), b.constant(0.5));
            let holds = b.compare(Comparison::Less, half, value);
            b.store(&is_high, k, holds);
        });
        let compute = Action::Run { kernel, part, over: Over::Monitored(monitor) };
        self.schedule(Slot::Start, clock, &[compute, Action::Record(monitor)]);
    }

    fn event_monitors(&mut self, cells: &Cells, event: EventId) {
        let (span, clock) = (self.span(cells.size), self.clock(cells.clock));
        let variables = if self.chance(self.hindrance) { vec![&cells.v, &cells.is_awake] } else { Vec::new() };
        let monitor = self.draft.monitor(cells.part, clock, MonitorKind::Event { event, span }, &variables);
        self.schedule(Slot::AfterThresholds, clock, &[Action::Record(monitor)]);
        if self.chance(0.3) {
            let (span, clock) = (self.span(cells.size), self.regular_clock(cells.clock));
            let monitor = self.draft.monitor(cells.part, clock, MonitorKind::Rate { event, span }, &[]);
            self.schedule(Slot::End, clock, &[Action::Record(monitor)]);
        }
    }

    /// Noisy cells that fire about every eighth tick.
    pub fn cells(&mut self, size: u32) -> Cells {
        let (part, clock, storage) =
            (self.draft.group(size as usize), self.regular_clock(ClockId::MAIN), self.float_storage());
        let (v, input) = (self.random_floats(part, storage, 0.0, 1.0), self.draft.filled(part, Extent::Each, 0.0));
        let (is_awake, threshold) =
            (self.draft.filled(part, Extent::Each, true), self.draft.filled(part, Extent::Shared, 1.0));
        let counter = *[Storage::I64, Storage::I32].choose(&mut self.rng).unwrap();
        let count = self.draft.column(part, counter, Extent::Each, Start::Fill(0.into()));
        let (spike, stream) = (self.draft.event(part), self.rng.random());
        let mut cells = Cells { part, size, clock, events: vec![spike], v: v.clone(), input: input.clone(), is_awake };

        // The noise's size is a cache of a parameter.
        let (sigma, scale) =
            (self.random_floats(part, Storage::F64, 0.1, 0.1), self.draft.filled(part, Extent::Each, 0.0));
        self.draft.set_role(&scale, Role::Cache);
        let kernel = self.draft.kernel(|b, i| {
            let sigma = b.load(&sigma, i);
            let doubled = b.add(sigma, sigma);
            b.store(&scale, i, doubled);
        });
        self.draft.0.refresh.push(Action::Run { kernel, part, over: Over::All });

        let kernel = self.draft.kernel(|b, i| {
            let (noise, scale, input) = (noise(b, stream, i), b.load(&scale, i), b.load(&input, i));
            let drive = b.fma(noise, scale, input);
            let (v, first, low) = (blend(b, &v, i, 0.97, drive), b.constant(0), b.constant(0.2));
            let (threshold, is_awake) = (b.load(&threshold, first), b.compare(Comparison::Less, low, v));
            b.store(&cells.is_awake, i, is_awake);
            let fires = b.compare(Comparison::Less, threshold, v);
            b.select_elements(fires);
        });
        self.schedule(Slot::Updates, clock, &[Action::Fire { kernel, event: spike }]);
        let kernel = self.draft.kernel(|b, i| add_to(b, &count, i, 1));
        self.schedule(Slot::AfterThresholds, clock, &[Action::Run { kernel, part, over: Over::Fired(spike) }]);
        let kernel = self.draft.kernel(|b, i| decay(b, &v, i, 0.05, -0.05));
        self.schedule(Slot::Resets, clock, &[Action::Run { kernel, part, over: Over::Fired(spike) }]);

        if self.chance(self.hindrance) {
            let kernel = self.draft.kernel(|b, _| {
                let first = b.constant(0);
                decay(b, &threshold, first, 0.9, 0.11);
            });
            let clock = self.clock(clock);
            self.schedule(Slot::Start, clock, &[Action::Run { kernel, part, over: Over::Once }]);
        }
        if self.chance(0.3) {
            let (kernel, clock) = (self.draft.kernel(|b, i| decay(b, &v, i, 0.95, 0.03)), self.clock(clock));
            let over = if self.chance(0.5) { Over::Span(self.span(size)) } else { Over::All };
            self.schedule(Slot::Start, clock, &[Action::Run { kernel, part, over }]);
        }
        if self.chance(0.3) {
            self.custom_event(&mut cells);
        }
        if self.chance(0.6) {
            self.state_monitor(part, Some(size), &[&v, &count, &threshold]);
        }
        if self.chance(0.8) {
            self.event_monitors(&cells, spike);
        }
        cells
    }

    fn custom_event(&mut self, cells: &mut Cells) {
        let (event, clock) = (self.draft.event(cells.part), self.clock(cells.clock));
        let kernel = self.draft.kernel(|b, i| {
            let (v, low) = (b.load(&cells.v, i), b.constant(0.1));
            let is_low = b.compare(Comparison::Less, v, low);
            b.select_elements(is_low);
        });
        // Without its task, only the host can fire it.
        if self.chance(0.8) {
            self.schedule(Slot::AfterThresholds, clock, &[Action::Fire { kernel, event }]);
        }
        let kernel = self.draft.kernel(|b, i| decay(b, &cells.v, i, 0.9, 0.02));
        self.schedule(Slot::End, clock, &[Action::Run { kernel, part: cells.part, over: Over::Fired(event) }]);
        self.event_monitors(cells, event);
        cells.events.push(event);
    }

    pub fn given(&mut self, size: u32) -> Cells {
        let (part, clock) = (self.draft.group(size as usize), self.regular_clock(ClockId::MAIN));
        let period = self.chance(0.5).then_some(7);
        let all = (0..period.unwrap_or(40)).flat_map(|tick| (0..size).map(move |element| (tick, element)));
        let spikes: Vec<_> = all.filter(|_| self.chance(0.2)).collect();
        let event = self.draft.given(part, spikes, period);
        self.schedule(Slot::Updates, clock, &[Action::FireGiven(event)]);
        let [v, input] = [0.1, 0.0].map(|value| self.draft.filled(part, Extent::Each, value));
        let is_awake = self.draft.filled(part, Extent::Each, true);
        let cells = Cells { part, size, clock, events: vec![event], v, input, is_awake };
        self.event_monitors(&cells, event);
        cells
    }

    /// A linked variable: `to` reads the potentials of `from` through an index.
    fn link(&mut self, from: &Cells, to: &Cells) {
        let indices = TypedVec::Integer((0..to.size).map(|_| self.rng.random_range(0..from.size).into()).collect());
        let index = self.draft.column(to.part, Storage::I64, Extent::Each, Start::Given(Arc::new(indices)));
        self.draft.0.columns[index.id.index()].bound = Some(from.size);
        let kernel = self.draft.kernel(|b, i| {
            let (index, little) = (b.load(&index, i), b.constant(0.02));
            let linked = b.load(&from.v, index);
            let term = b.multiply(linked, little);
            blend(b, &to.v, i, 0.99, term);
        });
        self.schedule(Slot::Updates, to.clock, &[Action::Run { kernel, part: to.part, over: Over::All }]);
    }

    fn pairs(&mut self, sources: u32, targets: u32) -> Connect {
        let (rng, sources) = (&mut self.rng, sources.min(300));
        let len = *[0, 7, 500, 700].choose(rng).unwrap();
        let mut pairs: Vec<_> =
            (0..len).map(|_| (rng.random_range(0..sources), rng.random_range(0..targets))).collect();
        match rng.random_range(0..6) {
            0 => {}
            1 => pairs.sort_by_key(|pair| pair.0),
            2 => pairs.sort_by_key(|pair| pair.1),
            _ => {
                pairs.sort_unstable();
                pairs.dedup();
            }
        }
        Connect::Pairs(Arc::new(pairs))
    }

    /// A rule that makes some 500 synapses.
    fn rule(&mut self, part: PartId, sources: u32, targets: u32) -> Connect {
        let outer = if self.chance(0.25) { Side::Post } else { Side::Pre };
        let (rows, others) = if outer == Side::Pre { (sources, targets) } else { (targets, sources) };
        let (span, each) = (self.span(others), 500.0 / f64::from(rows));
        let bounds = |b: &mut Builder, _| [span.start, span.end].map(|end| b.constant(i64::from(end)));
        let mut rule = match self.chance(0.7) {
            true => self.draft.rule(part, outer, each / span.range().len() as f64, bounds),
            false => self.draft.rule(part, outer, each.ceil() as i64, bounds),
        };
        rule.skip_if_invalid = true;
        if self.chance(0.3) {
            rule.filter = Some(self.draft.kernel(|b, candidate| {
                let row = b.push(Op::Step);
                let differs = b.compare(Comparison::NotEqual, row, candidate);
                b.select_elements(differs);
            }));
        }
        if self.chance(0.25) {
            rule.expansion = Some(self.draft.expansion(part, span, |b, row, candidate| {
                let (one, three, sum) = (b.constant(1), b.constant(3), b.add(row, candidate));
                [b.add(candidate, one), b.binary(Binary::Modulo, sum, three)]
            }));
        }
        Connect::Rule(rule)
    }

    fn connect(&mut self, source: &Cells, target: &Cells) -> Set {
        let set = self.draft.synapses(source.part, target.part);
        for _ in 0..if self.chance(0.2) { 2 } else { 1 } {
            let connect = match self.chance(0.5) {
                true => self.pairs(source.size, target.size),
                false => self.rule(set.part, source.size, target.size),
            };
            self.draft.connect(set.part, connect);
        }
        set
    }

    /// Synapses with some pathways, and their weights.
    pub fn synapses(&mut self, source: &Cells, target: &Cells) -> (Set, ArrayDecl) {
        let (set, storage) = (self.connect(source, target), self.float_storage());
        let w = self.random_floats(set.part, storage, 0.0, 0.02);
        if self.chance(0.2) {
            let index = self.draft.column(set.part, Storage::U32, Extent::Each, Start::MultisynapticIndex);
            self.draft.set_role(&index, Role::Internal);
        }
        for (side, probability) in [(Side::Pre, 0.95), (Side::Pre, 0.2), (Side::Post, 0.4)] {
            if self.chance(probability) {
                self.pathway(&set, &w, side, source, target);
            }
        }
        if self.chance(0.2) {
            let kernel = self.draft.kernel(|b, k| {
                let (j, little) = (b.load(&set.j, k), b.constant(0.001));
                let v = b.load(&target.v, j);
                let term = b.multiply(v, little);
                blend(b, &w, k, 0.9, term);
            });
            let clock = self.clock(target.clock);
            self.schedule(Slot::Updates, clock, &[Action::Run { kernel, part: set.part, over: Over::All }]);
        }
        if self.chance(self.hindrance) {
            self.state_monitor(set.part, None, &[&w]);
        }
        (set, w)
    }

    fn pathway(&mut self, set: &Set, w: &ArrayDecl, side: Side, source: &Cells, target: &Cells) {
        let cells = if side == Side::Pre { source } else { target };
        let (event, clock) = (*cells.events.choose(&mut self.rng).unwrap(), self.clock(cells.clock));
        let dt = self.draft.0.clocks[clock].dt();
        let delay = match self.rng.random_range(0..if side == Side::Pre { 6 } else { 20 }) {
            _ if dt.is_none() => None,
            0 | 1 => Some(self.draft.filled(
                set.part,
                Extent::Shared,
                self.min_delay + f64::from(self.rng.random_range(0..3)),
            )),
            2 => Some(self.random_floats(set.part, Storage::F64, self.min_delay, 0.0)),
            3..6 => Some(self.random_floats(set.part, Storage::F64, self.min_delay, 6.0)),
            _ => None,
        };
        let pathway = self.draft.pathway(set.part, side, event, delay.as_ref());
        self.draft.0.pathways[pathway].dt = dt;
        if self.chance(0.6) {
            self.draft.0.pathways[pathway].order = DeliveryOrder::Queue;
        }
        let gain = self.draft.filled(set.part, Extent::Shared, 0.5);
        let (style, variant) =
            (self.rng.random_range(0..if self.hindrance > 0.0 { 8 } else { 6 }), self.rng.random::<u8>());
        let kernel = self.draft.kernel(|b, k| {
            let (i, j, mut term) = (b.load(&set.i, k), b.load(&set.j, k), b.load(w, k));
            match style {
                0..3 => return only_add(b, target, j, term, &gain, variant),
                3 => {}
                4 | 5 => {
                    let (v, little) = (
                        b.load(
                            if variant % 2 == 0 { &target.v } else { &source.v },
                            if variant % 2 == 0 { j } else { i },
                        ),
                        b.constant(0.003),
                    );
                    let rise = b.multiply(v, little);
                    term = blend(b, w, k, 0.9, rise);
                }
                6 => term = blend(b, &source.v, i, 0.9, term),
                _ => {
                    let noise = noise(b, 7, k);
                    term = b.multiply(term, noise);
                }
            }
            if style != 4 {
                blend(b, &target.v, j, 0.98, term);
            }
        });
        // Without its task, the pathway is switched off.
        if self.chance(0.95) {
            self.schedule(Slot::Synapses, clock, &[Action::Deliver { kernel, pathway }]);
        }
    }

    /// Synapses through which cells change the weights of other synapses.
    fn onto_synapses(&mut self, source: &Cells, other: &Set, w: &ArrayDecl) {
        let set = self.draft.synapses(source.part, other.part);
        let rule = self.draft.rule(set.part, Side::Pre, 0.01, |b, _| [b.constant(0), b.constant(i64::from(u32::MAX))]);
        self.draft.connect(set.part, Connect::Rule(rule));
        let pathway = self.draft.pathway(set.part, Side::Pre, source.events[0], None);
        let kernel = self.draft.kernel(|b, k| {
            let j = b.load(&set.j, k);
            add_to(b, w, j, 0.001);
        });
        self.schedule(Slot::Synapses, ClockId::MAIN, &[Action::Deliver { kernel, pathway }]);
    }

    /// Synapses that sum a function of both ends into one of them.
    pub fn summed(&mut self, source: &Cells, target: &Cells) {
        let (span, style) = (self.span(target.size), self.rng.random_range(0..3));
        let all = (0..source.size).flat_map(|i| (span.start..span.end).map(move |j| (i, j)));
        let pairs = match style {
            0 => all.filter(|(i, j)| i != j && i.abs_diff(*j) <= 5).collect(),
            1 => all.filter(|(i, _)| *i < 6).collect(),
            _ => all.filter(|_| self.rng.random_bool(12.0 / f64::from(source.size.max(12)))).collect(),
        };
        let set = self.draft.pairs(source.part, target.part, pairs);
        let (g, form) = (self.random_floats(set.part, Storage::F64, 0.0, 0.01), self.rng.random_range(0..4));
        let (near, near_end, far, far_end) = match self.chance(0.8) {
            true => (target, &set.j, source, &set.i),
            false => (source, &set.i, target, &set.j),
        };
        let kernel = self.draft.kernel(|b, k| {
            let (at_far, at_near, g) = (b.load(far_end, k), b.load(near_end, k), b.load(&g, k));
            let (other, own, sum) = (b.load(&far.v, at_far), b.load(&near.v, at_near), b.load(&near.input, at_near));
            let other = match form {
                0 => other,
                1 => b.math1(Math1::Sin, other),
                2 => {
                    let is_awake = b.load(&far.is_awake, at_far);
                    b.select(is_awake, own, other)
                }
                _ => {
                    let (index, little) = (b.unary(Unary::ToFloat, at_far), b.constant(0.01));
                    b.multiply(index, little)
                }
            };
            let difference = b.subtract(other, own);
            let term = b.multiply(g, difference);
            let sum = b.add(sum, term);
            b.store(&near.input, at_near, sum);
        });
        let span = (near.part == target.part && self.chance(0.5)).then_some(span);
        let actions =
            [Action::Clear { column: near.input.id, span }, Action::Run { kernel, part: set.part, over: Over::All }];
        self.schedule(Slot::Sums, target.clock, &actions);
        if self.chance(self.hindrance) {
            let kernel = self.draft.kernel(|b, k| decay(b, &g, k, 0.9, 0.001));
            self.schedule(Slot::Updates, target.clock, &[Action::Run { kernel, part: set.part, over: Over::All }]);
        }
    }

    fn host_task(&mut self) {
        let dt = *[1.0, 4.0, 10.0].choose(&mut self.rng).unwrap();
        let (clock, task) = (self.draft.0.clocks.push(Clock::Regular { dt }), self.draft.host_task());
        let slot = *[Slot::Start, Slot::AfterThresholds, Slot::Synapses, Slot::End].choose(&mut self.rng).unwrap();
        self.schedule(slot, clock, &[Action::Host(task)]);
    }

    pub fn finish(mut self) -> Plan {
        self.tasks.sort_by_key(|task| task.0);
        for (_, clock, actions) in self.tasks {
            actions.into_iter().for_each(|action| self.draft.task_on(clock, action));
        }
        self.draft.0
    }
}

/// A uniform random number for an element and a step.
fn noise(b: &mut Builder, stream: i64, element: Value) -> Value {
    let mut key = b.push(Op::Seed);
    for counter in [b.constant(stream), b.push(Op::Step), element] {
        key = b.math2(Math2::Random, key, counter);
    }
    b.math1(Math1::Uniform, key)
}

fn decay(b: &mut Builder, column: &ArrayDecl, index: Value, factor: f64, term: f64) {
    let term = b.constant(term);
    blend(b, column, index, factor, term);
}

/// One of the forms of `v += w`, chosen by the bits of `variant`.
fn only_add(b: &mut Builder, target: &Cells, j: Value, weight: Value, gain: &ArrayDecl, variant: u8) {
    let (first, constant) = (b.constant(0), b.constant(0.013));
    let factor = if variant & 1 == 0 { constant } else { b.load(gain, first) };
    let term = match variant >> 1 & 3 {
        0 => constant,
        1 => b.multiply(weight, factor),
        _ => weight,
    };
    let old = b.load(&target.v, j);
    let mut new = if variant & 8 == 0 { b.add(old, term) } else { b.subtract(old, term) };
    if variant & 16 == 0 {
        let is_awake = b.load(&target.is_awake, j);
        new = b.select(is_awake, new, old);
    }
    b.store(&target.v, j, new);
    if variant >> 5 == 0 {
        add_to(b, &target.input, j, 1e-4);
    }
}
