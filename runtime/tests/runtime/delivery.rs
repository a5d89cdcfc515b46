//! Each way in which spikes are delivered and synapses are summed, at the sizes that choose it.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use saltate_ir::{Scalar, Storage};
use saltate_plan::{Action, DeliveryOrder, EventId, Extent, Over, PartId, Plan, Side, Start, TypedVec};

use crate::draft::{Draft, Set, blend};
use crate::networks::assert_runs_as_oracle;

const TARGETS: u32 = 200;

/// Sources with about `row` synapses each, and an event that fires half of `side` in each of the first steps.
fn network(rng: &mut StdRng, sources: u32, row: u32, side: Side) -> (Draft, [PartId; 2], Set, usize, EventId) {
    let mut draft = Draft::new();
    let parts = [sources, TARGETS].map(|size| draft.group(size as usize));
    // The first source has no synapses, so that the connected cells are a part of the group.
    let all = (1..sources).flat_map(|i| (0..TARGETS).map(move |j| (i, j)));
    let pairs: Vec<_> = all.filter(|_| rng.random_ratio(row, TARGETS)).collect();
    let (len, size) = (pairs.len(), [sources, TARGETS][side as usize]);
    let set = draft.pairs(parts[0], parts[1], pairs);
    let spikes = (0..6).flat_map(|step| (0..size).map(move |cell| (step, cell))).filter(|_| rng.random());
    let event = draft.given(parts[side as usize], spikes, None);
    draft.task(Action::FireGiven(event));
    (draft, parts, set, len, event)
}

/// `if open[j] { total[j] += factor*w }`, with `delays` different delays.
fn scatter_add(seed: u64, (sources, row, delays): (u32, u32, u32), is_weighted: bool, factor: f64) -> Plan {
    let rng = &mut StdRng::seed_from_u64(seed);
    let (mut draft, [_, target], set, len, event) = network(rng, sources, row, Side::Pre);
    let total = draft.floats(target, (0..TARGETS).map(|j| if j % 3 == 0 { -0.0 } else { rng.random() }).collect());
    let guards = TypedVec::Boolean((0..TARGETS).map(|_| rng.random_bool(0.7)).collect());
    let open = draft.column(target, Storage::Bool, Extent::Each, Start::Given(guards.into()));
    let w = draft.floats(set.part, (0..len).map(|_| rng.random_range(0.1..1.0)).collect());
    let delay = draft.floats(set.part, (0..len).map(|_| f64::from(1 + rng.random_range(0..delays))).collect());
    let kernel = draft.kernel(|b, k| {
        let (j, factor) = (b.load(&set.j, k), b.constant(Scalar::Float(factor)));
        let (old, is_open, weight) = (b.load(&total, j), b.load(&open, j), b.load(&w, k));
        let term = if is_weighted { b.multiply(weight, factor) } else { factor };
        let sum = b.add(old, term);
        let new = b.select(is_open, sum, old);
        b.store(&total, j, new);
    });
    let pathway = draft.pathway(set.part, Side::Pre, event, Some(&delay));
    draft.0.pathways[pathway].order = DeliveryOrder::Queue;
    draft.task(Action::Deliver { pathway, kernel });
    draft.0
}

#[test]
fn guarded_scatter_adds_run_as_the_oracle_does() {
    // Rows are short or long, and their delay groups are whole rows, long, longer than a burst, or shorter. The last
    // shape fills several pages of a slot of the ring.
    let shapes = [(24, 5, 1), (24, 50, 1), (24, 180, 1), (24, 180, 2), (24, 180, 9), (24, 12, 9), (70, 150, 4)];
    for (seed, shape) in (0..).zip(shapes) {
        for (is_weighted, factor) in [(false, 0.3), (true, -0.3), (true, f64::INFINITY)] {
            assert_runs_as_oracle(&scatter_add(seed, shape, is_weighted, factor), 16.0, seed);
        }
    }
}

/// A batch holds several short rows, or a part of a long one.
#[test]
fn gathered_synapses_run_as_the_oracle_does() {
    for (seed, (sources, row, reads_sources)) in (0..).zip([(12, 60, true), (12, 60, false), (160, 190, true)]) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (mut draft, [source, target], set, len, event) = network(rng, sources, row, Side::Post);
        let x = draft.floats(source, (0..sources).map(|_| rng.random()).collect());
        let y = draft.floats(target, vec![0.0; TARGETS as usize]);
        let w = draft.floats(set.part, (0..len).map(|_| rng.random()).collect());
        let last = draft.floats(set.part, vec![0.0; len]);
        let kernel = draft.kernel(|b, k| {
            let (i, j) = (b.load(&set.i, k), b.load(&set.j, k));
            let term = if reads_sources { b.load(&x, i) } else { b.constant(0.5) };
            let new = blend(b, &w, k, 0.9, term);
            let sum = blend(b, &y, j, 0.7, new);
            b.store(&last, k, sum);
        });
        // With a presynaptic pathway, the synapses stay in the order of their sources.
        for side in [Side::Post, Side::Pre] {
            let event = if side == Side::Post { event } else { draft.event(source) };
            let pathway = draft.pathway(set.part, side, event, None);
            draft.task(Action::Deliver { pathway, kernel });
        }
        assert_runs_as_oracle(&draft.0, 3.0, seed);
    }
}

/// On a line or a ring, all cells but those at the ends form a band, whose layers are full.
#[test]
fn sums_over_neighbours_run_as_the_oracle_does() {
    for (seed, (size, reach, is_ring)) in (0..).zip([(300_u32, 3, false), (1203, 5, true), (1064, 2, false)]) {
        let (rng, mut draft) = (&mut StdRng::seed_from_u64(seed), Draft::new());
        let cells = draft.group(size as usize);
        let is_near = |i: u32, j: u32| i.abs_diff(j) <= reach || (is_ring && size - i.abs_diff(j) <= reach);
        let all = (0..size).flat_map(|i| (0..size).map(move |j| (i, j)));
        let pairs: Vec<_> = all.filter(|&(i, j)| i != j && is_near(i, j)).collect();
        let (len, set) = (pairs.len(), draft.pairs(cells, cells, pairs));
        let [v, total] = [(); 2].map(|()| draft.floats(cells, (0..size).map(|_| rng.random()).collect()));
        let g = draft.floats(set.part, (0..len).map(|_| rng.random()).collect());
        let kernel = draft.kernel(|b, k| {
            let (i, j, g) = (b.load(&set.i, k), b.load(&set.j, k), b.load(&g, k));
            let (other, own) = (b.load(&v, i), b.load(&v, j));
            let difference = b.subtract(other, own);
            let term = b.multiply(g, difference);
            blend(b, &total, j, 0.9, term);
        });
        draft.task(Action::Run { kernel, part: set.part, over: Over::All });
        assert_runs_as_oracle(&draft.0, 2.0, seed);
    }
}
