//! Synapses that rules make.

use std::sync::Arc;

use saltate_ir::math::{log, log1p, random, uniform};
use saltate_ir::{Binary, Builder, Comparison, Op, Storage, Value};
use saltate_plan::{Connect, Extent, PartId, Rule, Side, Span, Start};
use saltate_runtime::{Error, Simulation};

use crate::draft::Draft;
use crate::{floats, start};

fn pairs(simulation: &Simulation, part: PartId) -> Vec<(u32, u32)> {
    assert_eq!([simulation.sources(part).len(), simulation.targets(part).len()], [simulation.size(part); 2]);
    simulation.sources(part).zip(simulation.targets(part)).collect()
}

/// A draft with one set of synapses, which has no rule yet.
fn between(sources: usize, targets: usize) -> (Draft, PartId) {
    let mut draft = Draft::new();
    let (source, target) = (draft.group(sources), draft.group(targets));
    let part = draft.synapses(source, target).part;
    (draft, part)
}

/// The pairs that one more rule leaves.
fn made_by(mut draft: Draft, part: PartId, rule: Rule, seed: u64) -> Result<Vec<(u32, u32)>, Error> {
    draft.connect(part, Connect::Rule(rule));
    Ok(pairs(&start(&draft.0, seed)?, part))
}

fn up_to(end: i64) -> impl FnOnce(&mut Builder, Value) -> [Value; 2] {
    move |b, _| [b.constant(0), b.constant(end)]
}

/// Selects the elements where `value` is no multiple of `divisor`.
fn select_unless_multiple(b: &mut Builder, value: Value, divisor: i64) {
    let (divisor, zero) = (b.constant(divisor), b.constant(0));
    let rest = b.binary(Binary::Modulo, value, divisor);
    let selected = b.compare(Comparison::NotEqual, rest, zero);
    b.select_elements(selected);
}

#[test]
fn a_probability_makes_what_its_documentation_says() {
    let probabilities = [0.0, -1.0, f64::NAN, 1e-320, 0.03, 0.5, 0.999, 1.0, 2.0];
    for (probability, is_restricted) in probabilities.into_iter().flat_map(|p| [(p, false), (p, true)]) {
        let (mut draft, part) = between(40, 100);
        let mut rule = draft.rule(part, Side::Pre, probability, |b, i| {
            let three = b.constant(3);
            [b.multiply(i, three), b.constant(90)]
        });
        rule.eligible = is_restricted.then(|| draft.kernel(|b, j| select_unless_multiple(b, j, 3)));
        rule.filter = is_restricted.then(|| {
            draft.kernel(|b, j| {
                let i = b.push(Op::Step);
                let sum = b.add(i, j);
                select_unless_multiple(b, sum, 5);
            })
        });

        let mut expected = Vec::new();
        for i in 0..40 {
            let mut candidates = (3 * i..90).filter(|j| !is_restricted || j % 3 != 0);
            let key = random(random(7, rule.stream), i.into());
            let gaps = (0..).map(|k| (log(1.0 - uniform(random(key, k))) * (1.0 / log1p(-probability))).floor());
            let kept: Vec<u32> = match probability {
                1.0.. => candidates.collect(),
                _ if probability > 0.0 => gaps.map_while(|gap| candidates.nth(gap as usize)).collect(),
                _ => Vec::new(),
            };
            expected.extend(kept.into_iter().filter(|j| !is_restricted || (i + j) % 5 != 0).map(|j| (i, j)));
        }
        assert_eq!(expected.is_empty(), probability.is_nan() || probability < 0.01);
        assert_eq!(made_by(draft, part, rule, 7), Ok(expected), "with a probability of {probability}");
    }
}

#[test]
fn each_pair_has_the_same_probability() {
    let (sources, targets, probability) = (6, 100_000, 0.3);
    let (mut draft, part) = between(sources, targets);
    let rule = draft.rule(part, Side::Pre, probability, up_to(targets as i64));
    let made = made_by(draft.clone(), part, rule.clone(), 1).unwrap();
    assert!(made.is_sorted_by(|a, b| a < b));
    assert_ne!(made, made_by(draft, part, rule, 2).unwrap());

    let assert_near = |count: usize, trials: usize, p: f64| {
        let mean = trials as f64 * p;
        assert!((count as f64 - mean).abs() < 5.0 * mean.sqrt(), "{count} where {mean} are expected");
    };
    for tenth in 0..10 {
        assert_near(made.iter().filter(|pair| pair.1 / 10_000 == tenth).count(), sources * targets / 10, probability);
    }
    let neighbours = made.windows(2).filter(|two| two[0].1 + 1 == two[1].1).count();
    assert_near(neighbours, sources * targets, probability * probability);
}

#[test]
fn a_sample_of_sources_makes_what_its_documentation_says() {
    for size in [0, 1, 7, 20] {
        let (mut draft, part) = between(30, 4);
        let rule = draft.rule(part, Side::Post, size as i64, |b, _| [b.constant(10), b.constant(30)]);
        let mut expected = Vec::new();
        for j in 0..4 {
            let (key, mut kept) = (random(random(3, rule.stream), j.into()), Vec::new());
            for k in 0..size {
                let last = 20 - size + k;
                let drawn = (uniform(random(key, k.into())) * f64::from(last + 1)) as u32;
                kept.push(if kept.contains(&drawn) { last } else { drawn });
            }
            kept.sort_unstable();
            expected.extend(kept.into_iter().map(|position| (10 + position, j)));
        }
        assert_eq!(made_by(draft, part, rule, 3), Ok(expected));
    }
}

#[test]
fn a_sample_of_a_bad_size_is_refused_or_clipped() {
    for (size, clipped) in [(-1, 0), (6, 10)] {
        let (mut draft, part) = between(2, 5);
        let rule = draft.rule(part, Side::Pre, size, up_to(5));
        let refusal = Error::InvalidSampleSize { part, rule: 0, row: 0, size, candidates: 5 };
        assert_eq!(made_by(draft.clone(), part, rule.clone(), 0), Err(refusal));
        assert_eq!(made_by(draft, part, Rule { skip_if_invalid: true, ..rule }, 0).unwrap().len(), clipped);
    }
}

/// `j = "i + k - 1 for k in range(3)"` with `n = "k"`, after a listed pair.
#[test]
fn a_generator_computes_its_ends_and_their_copies() {
    let (mut draft, part) = between(3, 3);
    draft.connect(part, Connect::Pairs(Arc::new(vec![(2, 0)])));
    let mut rule = draft.rule(part, Side::Pre, 1.0, up_to(3));
    rule.expansion = Some(draft.expansion(part, Span { start: 0, end: 3 }, |b, i, k| {
        let (sum, one) = (b.add(i, k), b.constant(1));
        [b.subtract(sum, one), k]
    }));
    assert_eq!(
        made_by(draft.clone(), part, rule.clone(), 0),
        Err(Error::InvalidIndex { part, rule: 1, row: 2, index: 3 })
    );
    let expected = vec![(2, 0), (0, 0), (0, 1), (0, 1), (1, 1), (1, 2), (1, 2), (2, 2)];
    assert_eq!(made_by(draft, part, Rule { skip_if_invalid: true, ..rule }, 0), Ok(expected));
}

#[test]
fn a_long_row_of_a_generator_numbers_its_elements_throughout() {
    let (mut draft, part) = between(1, 40_000);
    let mut rule = draft.rule(part, Side::Pre, 1.0, |b, _| [b.constant(5), b.constant(40_005)]);
    rule.expansion =
        Some(draft.expansion(part, Span { start: 0, end: 40_000 }, |b, _, _| [b.push(Op::Element), b.constant(1)]));
    assert!(made_by(draft, part, rule, 0).unwrap().into_iter().eq((0..40_000).map(|j| (0, j))));
}

#[test]
fn synapses_can_end_on_synapses() {
    let (mut draft, first) = between(2, 2);
    draft.connect(first, Connect::Pairs(Arc::new(vec![(0, 0), (1, 0), (1, 1)])));
    let group = draft.0.synapses(first).unwrap().source;
    let part = draft.synapses(group, first).part;
    let rule = draft.rule(part, Side::Pre, 1.0, |b, i| [i, b.constant(1000)]);
    assert_eq!(made_by(draft.clone(), part, rule, 0), Ok(vec![(0, 0), (0, 1), (0, 2), (1, 1), (1, 2)]));
    draft.connect(part, Connect::Pairs(Arc::new(vec![(0, 2), (1, 3)])));
    assert_eq!(start(&draft.0, 0).unwrap_err(), Error::InvalidIndex { part, rule: 0, row: 1, index: 3 });
}

#[test]
fn counts_and_ends_are_those_of_the_pairs() {
    let (mut draft, part) = between(4, 3);
    let given = vec![(2, 1), (0, 1), (2, 1), (2, 0), (2, 1)];
    draft.connect(part, Connect::Pairs(Arc::new(given.clone())));
    let expected = [
        (Extent::Each, Start::SourceIndex, vec![2, 0, 2, 2, 2]),
        (Extent::Each, Start::MultisynapticIndex, vec![0, 0, 1, 0, 2]),
        (Extent::Shared, Start::Count, vec![5]),
        (Extent::Sources, Start::Outgoing, vec![1, 0, 4, 0]),
        (Extent::Targets, Start::Incoming, vec![1, 4, 0]),
    ];
    let columns = expected.map(|(extent, start, expected)| (draft.column(part, Storage::U32, extent, start), expected));
    let simulation = start(&draft.0, 0).unwrap();
    assert_eq!(pairs(&simulation, part), given);
    for (column, expected) in columns {
        assert_eq!(floats(&simulation, column.id), Vec::from_iter(expected.into_iter().map(f64::from)));
    }
}
