//! Each way in which spikes are delivered, at the sizes that choose it.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use saltate_ir::{Scalar, Storage};
use saltate_plan::{Action, DeliveryOrder, EventId, Extent, PartId, Plan, Side, Start, TypedVec};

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
fn scatter_add(seed: u64, (row, delays): (u32, u32), is_weighted: bool, factor: f64) -> Plan {
    let rng = &mut StdRng::seed_from_u64(seed);
    let (mut draft, [_, target], set, len, event) = network(rng, 24, row, Side::Pre);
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
    // Rows are short or long, and their delay groups are whole rows, long, longer than a burst, or shorter.
    let shapes = [(5, 1), (50, 1), (180, 1), (180, 2), (180, 9), (12, 9)];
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
