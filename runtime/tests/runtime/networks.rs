//! Random networks, held against a plain loop: whole, in pieces, cloned, and on any number of threads.

use std::sync::Arc;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use saltate_ir::{ArrayDecl, Comparison, Math1, Math2, Op, Scalar, Storage};
use saltate_plan::{Action, Extent, Firing, GivenSpike, Over, PartId, Side, Start};
use saltate_runtime::Simulation;

use crate::draft::{Draft, blend, values};
use crate::plain::Plain;

/// A plan whose actions are collected by stage.
struct Network {
    draft: Draft,
    rng: StdRng,
    sums: Vec<Action>,
    updates: Vec<Action>,
    after_spikes: Vec<Action>,
    resets: Vec<Action>,
    delays: Vec<ArrayDecl>,
    weights: Vec<ArrayDecl>,
    /// How likely synapses are to act on the spikes of their targets.
    on_post: f64,
}

#[derive(Clone)]
struct Cells {
    part: PartId,
    size: u32,
    v: ArrayDecl,
    input: ArrayDecl,
}

impl Network {
    fn new(seed: u64) -> Self {
        let (draft, rng) = (Draft::new(), StdRng::seed_from_u64(seed));
        let (sums, updates, after_spikes, resets, delays, weights) = Default::default();
        Self { draft, rng, sums, updates, after_spikes, resets, delays, weights, on_post: 0.3 }
    }

    fn random_floats(&mut self, part: PartId, len: usize, most: f64) -> ArrayDecl {
        let values = (0..len).map(|_| self.rng.random_range(0.0..most)).collect();
        self.draft.floats(part, values)
    }

    fn maybe_record(&mut self, part: PartId, size: u32, columns: &[&ArrayDecl]) {
        let indices = match self.rng.random_range(0..4) {
            0 => return,
            1 => None,
            2 => Some((0..size).step_by(97).collect()),
            _ => {
                Some((0..size.min(9)).map(|_| self.rng.random_range(0..size)).flat_map(|at| [at, at / 2, at]).collect())
            }
        };
        self.draft.record(part, columns, indices, self.rng.random_range(1..4));
    }

    /// Noisy cells that fire about every eighth step.
    fn cells(&mut self, size: u32) -> Cells {
        let part = self.draft.group(size as usize, Firing::Threshold);
        let (v, input) = (self.random_floats(part, size as usize, 1.0), self.draft.filled(part, Extent::Each, 0.0));
        let (count, high) = (self.draft.filled(part, Extent::Each, 0), self.draft.filled(part, Extent::Each, false));
        let threshold = self.draft.filled(part, Extent::Shared, 1.0);
        if self.rng.random_bool(0.2) {
            let kernel = self.draft.kernel(|b, _| {
                let (first, term) = (b.constant(0), b.constant(0.11));
                blend(b, &threshold, first, 0.9, term);
            });
            self.draft.0.step.push(Action::Run { kernel, part, over: Over::Once });
        }
        let kernel = self.draft.kernel(|b, i| {
            let (v, half) = (b.load(&v, i), b.constant(0.5));
            let is_high = b.compare(Comparison::Less, half, v);
            b.store(&high, i, is_high);
        });
        self.draft.0.step.push(Action::Run { kernel, part, over: Over::Recorded });
        self.maybe_record(part, size, &[&v, &count, &high, &threshold]);
        let kernel = self.draft.kernel(|b, i| {
            let (seed, step) = (b.push(Op::Seed), b.push(Op::Step));
            let key = b.math2(Math2::Random, seed, step);
            let bits = b.math2(Math2::Random, key, i);
            let (noise, scale, input) = (b.math1(Math1::Uniform, bits), b.constant(0.3), b.load(&input, i));
            let drive = b.fma(noise, scale, input);
            let (v, first) = (blend(b, &v, i, 0.97, drive), b.constant(0));
            let threshold = b.load(&threshold, first);
            let fires = b.compare(Comparison::Less, threshold, v);
            b.select_elements(fires);
        });
        self.updates.push(Action::Fire { kernel, part });
        let kernel = self.draft.kernel(|b, i| {
            let (old, one) = (b.load(&count, i), b.constant(1));
            let new = b.add(old, one);
            b.store(&count, i, new);
        });
        self.after_spikes.insert(0, Action::Run { kernel, part, over: Over::Spiked });
        let kernel = self.draft.kernel(|b, i| {
            let term = b.constant(-0.05);
            blend(b, &v, i, 0.05, term);
        });
        self.resets.push(Action::Run { kernel, part, over: Over::Spiked });
        Cells { part, size, v, input }
    }

    fn given(&mut self, size: u32) -> Cells {
        let all = (0..40).flat_map(|step| (0..size).map(move |element| GivenSpike { step, element }));
        let spikes = all.filter(|_| self.rng.random_bool(0.2)).collect();
        let part = self.draft.group(size as usize, Firing::Given(Arc::new(spikes)));
        self.updates.push(Action::FireGiven(part));
        Cells {
            part,
            size,
            v: self.draft.filled(part, Extent::Each, 0.1),
            input: self.draft.filled(part, Extent::Each, 0.0),
        }
    }

    fn pairs(&mut self, source: &Cells, target: &Cells) -> Vec<(u32, u32)> {
        let (rng, sources) = (&mut self.rng, source.size.min(300));
        let len = [0, 7, 500, 700][rng.random_range(0..4)];
        let mut pairs: Vec<_> =
            (0..len).map(|_| (rng.random_range(0..sources), rng.random_range(0..target.size))).collect();
        match rng.random_range(0..6) {
            0 => {}
            1 => pairs.sort_by_key(|pair| pair.0),
            2 => pairs.sort_by_key(|pair| pair.1),
            _ => {
                pairs.sort_unstable();
                pairs.dedup();
            }
        }
        pairs
    }

    fn synapses(&mut self, source: &Cells, target: &Cells) {
        let pairs = self.pairs(source, target);
        let (len, by_source) = (pairs.len(), pairs.iter().map(|pair| f64::from(pair.0 % 4)).collect());
        let (part, j) = self.draft.pairs(source.part, target.part, pairs);
        let i = self.draft.column(part, Storage::U32, Extent::Each, Start::SourceIndex);
        let w = self.random_floats(part, len, 0.02);
        let delay = match self.rng.random_range(0..5) {
            0 => None,
            1 => Some(self.draft.filled(part, Extent::Shared, f64::from(self.rng.random_range(0..5)))),
            2 => Some(self.draft.floats(part, by_source)),
            _ => Some(self.random_floats(part, len, 9.0)),
        };
        delay.iter().for_each(|delay| self.draft.delay(part, delay));
        self.delays.extend(delay);
        self.weights.push(w.clone());
        self.maybe_record(part, len as u32, &[&w]);

        for (side, chance) in [(Side::Pre, 0.9), (Side::Post, self.on_post)] {
            let style = self.rng.random_range(0..6);
            let kernel = self.draft.kernel(|b, k| {
                let (i, j, mut term) = (b.load(&i, k), b.load(&j, k), b.load(&w, k));
                if style == 0 {
                    term = blend(b, &source.v, i, 0.9, term);
                }
                if style == 1 || style == 2 {
                    let rise = b.constant(0.003);
                    term = blend(b, &w, k, 0.9, rise);
                }
                if style != 1 {
                    blend(b, &target.v, j, 0.8, term);
                }
            });
            if self.rng.random_bool(chance) {
                self.after_spikes.push(Action::Deliver { kernel, part, side, targets_independent: style != 0 });
            }
        }
        if self.rng.random_bool(0.2) {
            let kernel = self.draft.kernel(|b, k| {
                let (j, little) = (b.load(&j, k), b.constant(0.001));
                let v = b.load(&target.v, j);
                let term = b.multiply(v, little);
                blend(b, &w, k, 0.9, term);
            });
            self.updates.push(Action::Run { kernel, part, over: Over::All });
        }
    }

    /// All-to-all synapses that sum their sources into their targets.
    fn summed(&mut self, source: &Cells, target: &Cells) {
        let pairs = (0..source.size).flat_map(|i| (0..target.size).map(move |j| (i, j))).collect();
        let (part, j) = self.draft.pairs(source.part, target.part, pairs);
        let i = ArrayDecl { steady: true, ..self.draft.column(part, Storage::U32, Extent::Each, Start::SourceIndex) };
        let kernel = self.draft.kernel(|b, k| {
            let (i, j, little) = (b.load(&i, k), b.load(&j, k), b.constant(0.01));
            let v = b.load(&source.v, i);
            let term = b.multiply(v, little);
            blend(b, &target.input, j, 0.9, term);
        });
        self.sums.extend([Action::Clear(target.input.id), Action::Run { kernel, part, over: Over::All }]);
    }

    fn start(&mut self) -> Simulation {
        for stage in [&mut self.sums, &mut self.updates, &mut self.after_spikes, &mut self.resets] {
            self.draft.0.step.append(stage);
        }
        self.draft.start(self.rng.random()).unwrap()
    }
}

fn random_network(seed: u64) -> Network {
    let mut network = Network::new(seed);
    let sizes = [network.rng.random_range(1..5), network.rng.random_range(65..200)];
    let groups = [network.cells(sizes[0]), network.cells(sizes[1]), network.cells(70), network.given(5)];
    for _ in 0..network.rng.random_range(1..4) {
        let (source, target) = (network.rng.random_range(0..4), network.rng.random_range(0..3));
        network.synapses(&groups[source], &groups[target]);
    }
    if network.rng.random_bool(0.3) {
        network.summed(&groups[0], &groups[1]);
    }
    network
}

/// Runs clones of a simulation in several ways.
fn assert_runs_plainly(start: &Simulation, steps: u64, case: &str) {
    let mut plain = Plain::new(start);
    plain.advance(steps);
    assert!(plain.spikes() as u64 > steps / 20, "{case} is too quiet to show anything");
    for (threads, piece) in [(1, steps), (2, steps), (3, 7)] {
        let mut simulation = start.clone();
        simulation.insist_on_threads(threads);
        while simulation.step() < steps {
            simulation.advance(piece.min(steps - simulation.step())).unwrap();
            simulation = simulation.clone();
        }
        assert_eq!(simulation.threads_used(), threads);
        plain.assert_matches(&simulation, &format!("{case}, on {threads} threads, {piece} steps at a time"));
    }
}

#[test]
fn networks_act_as_one_loop_would() {
    for seed in 0..40 {
        assert_runs_plainly(&random_network(seed).start(), 20, &format!("network {seed}"));
    }
}

/// With nothing but updates at the start of a step, threads go on into it without meeting.
#[test]
fn recurrent_networks_act_as_one_loop_would() {
    for seed in 0..12 {
        let mut network = Network::new(seed);
        let (cells, given) = (network.cells(150), network.given(5));
        network.synapses(&cells, &cells);
        network.synapses(&given, &cells);
        network.draft.0.step.clear();
        network.draft.0.parts.iter_mut().for_each(|part| part.recording = None);
        assert_runs_plainly(&network.start(), 20, &format!("network {seed}"));
    }
}

#[test]
fn groups_of_many_blocks_act_as_one_loop_would() {
    for seed in 0..6 {
        let mut network = Network::new(seed);
        let (large, small) = (network.cells(3100), network.cells(10));
        network.synapses(&large, &small);
        assert_runs_plainly(&network.start(), 9, &format!("group {seed}"));
    }
}

#[test]
fn synapses_that_have_moved_act_as_one_loop_would() {
    let mut moved = 0;
    for seed in 0..60 {
        let mut network = Network::new(seed);
        let (source, target) = (network.cells(5), network.cells(9));
        network.draft.0.columns[target.input.id.index()].start = Start::Fill(0.7.into());
        network.on_post = 1.0;
        network.synapses(&source, &target);
        network.draft.0.parts[2].recording = None;
        let (start, weights) = (network.start(), network.weights[0].id);
        let (mut simulation, mut plain) = (start.clone(), Plain::new(&start));
        simulation.insist_on_threads(2);
        for _ in 0..3 {
            simulation.advance(13).unwrap();
            plain.advance(13);
            simulation.write_column(weights, |mut array| _ = array.set(3, 0.01.into())).unwrap();
            plain.columns[weights.index()].get_mut(3).into_iter().for_each(|weight| *weight = 0.01.into());
        }
        plain.assert_matches(&simulation, &format!("network {seed}"));
        moved += usize::from(simulation.column(weights).places.is_some());
    }
    assert!(moved >= 3, "{moved}");
}

#[test]
fn long_runs_act_as_one_loop_would() {
    for seed in 0..6 {
        let mut network = Network::new(seed);
        let (source, target) = (network.cells(2), network.cells(3));
        network.summed(&source, &target);
        let (source, target) = (network.cells(2), network.cells(3));
        let (part, j) = network.draft.pairs(source.part, target.part, vec![(0, 1), (1, 1), (1, 2)]);
        let kernel = network.draft.kernel(|b, k| {
            let (j, term) = (b.load(&j, k), b.constant(0.1));
            blend(b, &target.v, j, 0.9, term);
        });
        network.after_spikes.push(Action::Deliver { kernel, part, side: Side::Pre, targets_independent: true });
        assert_runs_plainly(&network.start(), 600, &format!("run {seed}"));
    }
}

#[test]
fn spikes_on_their_way_keep_their_arrival_when_delays_change() {
    for seed in 100..120 {
        let mut network = random_network(seed);
        let mut simulation = network.start();
        simulation.insist_on_threads(2);
        let mut plain = Plain::new(&simulation);
        for spread in [5.0, 0.0, 3.0] {
            simulation.advance(5).unwrap();
            plain.advance(5);
            for delay in &network.delays {
                let rng = &mut network.rng;
                let write = |mut array: saltate_ir::Array<'_>| {
                    for at in 0..array.len() {
                        array.set(at as i64, Scalar::Float(1.0 + spread * rng.random::<f64>())).unwrap();
                    }
                };
                simulation.write_column(delay.id, write).unwrap();
                plain.columns[delay.id.index()] = values(&simulation, delay.id);
            }
        }
        simulation.advance(7).unwrap();
        plain.advance(7);
        plain.assert_matches(&simulation, &format!("network {seed}"));
    }
}

#[test]
fn long_delays_arrive_on_time() {
    let mut draft = Draft::new();
    let group = draft.group(1, Firing::Given(Arc::new(vec![GivenSpike { step: 2, element: 0 }])));
    let delays = [0.49, 4095.0, 4096.0, 9000.5, 1e15, 1e300];
    let (part, _) = draft.pairs(group, group, vec![(0, 0); delays.len()]);
    let (delay, arrival) = (draft.floats(part, delays.into()), draft.filled(part, Extent::Each, -1));
    draft.delay(part, &delay);
    let kernel = draft.kernel(|b, k| {
        let step = b.push(Op::Step);
        b.store(&arrival, k, step);
    });
    draft.0.step =
        vec![Action::FireGiven(group), Action::Deliver { kernel, part, side: Side::Pre, targets_independent: true }];
    let mut simulation = draft.start(0).unwrap();
    simulation.advance(20_000).unwrap();
    assert_eq!(simulation.column(arrival.id).stored.as_slice(), Some(&[2i64, 4097, 4098, 9003, -1, -1][..]));
}

#[test]
fn what_is_taken_between_pieces_adds_up_to_the_whole() {
    let mut network = Network::new(1);
    let (source, target) = (network.cells(20), network.cells(5));
    network.synapses(&source, &target);
    network.draft.0.step.retain(|&action| action != Action::Record(source.part));
    network.draft.record(source.part, &[&source.v], None, 3);
    let mut whole = network.start();
    let mut pieces = whole.clone();
    whole.advance(30).unwrap();
    let (mut spikes, mut rows) = (Vec::new(), Vec::new());
    for piece in [0, 1, 4, 25] {
        pieces.advance(piece).unwrap();
        spikes.extend(pieces.take_spikes(source.part).iter());
        rows.extend(pieces.take_traces(source.part).values[0].iter());
    }
    assert_eq!(spikes, Vec::from_iter(whole.spikes(source.part).iter()));
    assert_eq!(rows, Vec::from_iter(whole.traces(source.part).values[0].iter()));
    assert_eq!((rows.len(), pieces.trace_bytes_per_step(source.part)), (200, 56.0));
    assert_eq!(values(&pieces, target.v.id), values(&whole, target.v.id));
}

#[test]
fn caches_follow_what_the_host_writes() {
    let mut draft = Draft::new();
    let part = draft.group(2, Firing::Never);
    let (x, cache) = (draft.floats(part, vec![1.0, 2.0]), draft.filled(part, Extent::Each, 0.0));
    let kernel = draft.kernel(|b, i| {
        let x = b.load(&x, i);
        blend(b, &cache, i, 10.0, x);
    });
    draft.0.refresh.push(Action::Run { kernel, part, over: Over::All });
    let mut simulation = draft.start(0).unwrap();
    simulation.advance(3).unwrap();
    simulation.write_column(x.id, |mut array| array.set(1, 5.0.into()).unwrap()).unwrap();
    simulation.advance(1).unwrap();
    simulation.advance(1).unwrap();
    assert_eq!(simulation.column(cache.id).stored.as_slice(), Some(&[11.0, 25.0][..]));
}

#[test]
fn columns_begin_at_cache_lines() {
    let mut draft = Draft::new();
    let parts = [3, 5000].map(|size| draft.group(size, Firing::Never));
    let columns = [0, 0, 1, 1].map(|part| draft.filled(parts[part], Extent::Each, 0.0));
    let simulation = draft.start(0).unwrap();
    for simulation in [&simulation, &simulation.clone()] {
        let addresses =
            columns.each_ref().map(|it| simulation.column(it.id).stored.as_slice::<f64>().unwrap().as_ptr().addr());
        assert_eq!(addresses.map(|address| address % 64), [0; 4]);
        assert_ne!(addresses[2] % 4096, addresses[3] % 4096);
    }
}
