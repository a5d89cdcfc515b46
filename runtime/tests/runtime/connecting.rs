//! Synapses that a rule makes.

use saltate_ir::math::{log, log1p, random, uniform};
use saltate_ir::{Binary, Builder, Comparison, Op, Storage, Value};
use saltate_plan::{Extent, Firing, PartId, Start};
use saltate_runtime::Simulation;

use crate::draft::{Draft, values};

fn pairs(simulation: &Simulation, part: PartId) -> Vec<(u32, u32)> {
    assert_eq!(
        (simulation.sources(part).len(), simulation.targets(part).len()),
        (simulation.size(part), simulation.size(part))
    );
    simulation.sources(part).zip(simulation.targets(part)).collect()
}

/// Selects the elements where `value` is no multiple of `divisor`.
fn select_unless_multiple(b: &mut Builder, value: Value, divisor: i64) {
    let (divisor, zero) = (b.constant(divisor), b.constant(0));
    let rest = b.binary(Binary::Modulo, value, divisor);
    let selected = b.compare(Comparison::NotEqual, rest, zero);
    b.select_elements(selected);
}

#[test]
fn a_rule_makes_what_its_documentation_says() {
    for (chance, restricted) in
        [0.0, -1.0, f64::NAN, 1e-320, 0.03, 0.5, 0.999, 1.0, 2.0].into_iter().flat_map(|p| [(p, false), (p, true)])
    {
        let mut draft = Draft::new();
        let groups = (draft.group(40, Firing::Never), draft.group(100, Firing::Never));
        let eligible = restricted.then(|| draft.kernel(|b, j| select_unless_multiple(b, j, 3)));
        let filter = restricted.then(|| {
            draft.kernel(|b, j| {
                let i = b.push(Op::Step);
                let sum = b.add(i, j);
                select_unless_multiple(b, sum, 5);
            })
        });
        let rows = |b: &mut Builder, i| {
            let three = b.constant(3);
            [b.multiply(i, three), b.constant(90)]
        };
        let part = draft.rule(groups, chance, rows, eligible, filter);

        let mut expected = Vec::new();
        for i in 0..40 {
            let mut candidates = (3 * i..90).filter(|j| !restricted || j % 3 != 0);
            let key = random(random(7, 5), i.into());
            let gaps = (0..).map(|k| (log(1.0 - uniform(random(key, k))) * (1.0 / log1p(-chance))).floor());
            let kept: Vec<u32> = match chance {
                1.0.. => candidates.collect(),
                _ if chance > 0.0 => gaps.map_while(|gap| candidates.nth(gap as usize)).collect(),
                _ => Vec::new(),
            };
            expected.extend(kept.into_iter().filter(|j| !restricted || (i + j) % 5 != 0).map(|j| (i, j)));
        }
        assert_eq!(expected.is_empty(), chance.is_nan() || chance < 0.01);
        assert_eq!(pairs(&draft.start(7).unwrap(), part), expected, "with a chance of {chance}");
    }
}

#[test]
fn each_pair_has_the_same_chance() {
    let (sources, targets, chance) = (6, 100_000, 0.3);
    let mut draft = Draft::new();
    let groups = (draft.group(sources, Firing::Never), draft.group(targets, Firing::Never));
    let part = draft.rule(groups, chance, |b, _| [b.constant(0), b.constant(targets as i64)], None, None);
    let made = pairs(&draft.start(1).unwrap(), part);
    assert!(made.is_sorted_by(|a, b| a < b));
    assert_ne!(made, pairs(&draft.start(2).unwrap(), part));

    let assert_near = |count: usize, trials: usize, p: f64| {
        let mean = trials as f64 * p;
        assert!((count as f64 - mean).abs() < 5.0 * mean.sqrt(), "{count} where {mean} are expected");
    };
    for tenth in 0..10 {
        assert_near(made.iter().filter(|pair| pair.1 / 10_000 == tenth).count(), sources * targets / 10, chance);
    }
    assert_near(made.windows(2).filter(|two| two[0].1 + 1 == two[1].1).count(), sources * targets, chance * chance);
}

#[test]
fn counts_and_ends_are_those_of_the_pairs() {
    let mut draft = Draft::new();
    let (source, target) = (draft.group(4, Firing::Never), draft.group(3, Firing::Never));
    let given = vec![(2, 1), (0, 1), (2, 1), (2, 0)];
    let (part, j) = draft.pairs(source, target, given.clone());
    let expected = [
        (Extent::Each, Start::SourceIndex, vec![2, 0, 2, 2]),
        (Extent::Shared, Start::Count, vec![4]),
        (Extent::Sources, Start::Outgoing, vec![1, 0, 3, 0]),
        (Extent::Targets, Start::Incoming, vec![1, 3, 0]),
    ];
    let columns = expected.map(|(extent, start, expected)| (draft.column(part, Storage::U32, extent, start), expected));
    let simulation = draft.start(0).unwrap();
    assert_eq!(pairs(&simulation, part), given);
    for (column, expected) in columns.into_iter().chain([(j, vec![1, 1, 1, 0])]) {
        assert_eq!(Vec::from_iter(values(&simulation, column.id).iter().map(|value| value.to_i64())), expected);
    }
}
