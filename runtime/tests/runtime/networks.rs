//! Random plans, held against the oracle: on each target, on one thread and on several, whole, in pieces, and through
//! snapshots.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use saltate_ir::{Storage, Target};
use saltate_jit::Jit;
use saltate_ndarray::Interpreter;
use saltate_plan::{Plan, Role, Start};
use saltate_runtime::{Pause, Simulation};

use crate::generator::{Network, random_plan};
use crate::oracle::{Host, Oracle};
use crate::{resume_on, start_on};

/// What the host does at its tasks: it scales some variables, weights or delays, and fires an event.
fn meddle(plan: &Plan, host: &mut dyn Host, time: f64) {
    let rng = &mut StdRng::seed_from_u64(time.to_bits());
    let floats = plan.columns().filter(|(_, column)| column.role == Role::Variable && column.storage == Storage::F64);
    for &(column, _) in Vec::from_iter(floats).choose_multiple(rng, 4) {
        host.write(column, &mut |mut array| {
            for at in 0..array.len() as i64 {
                array.set(at, (array.get(at).unwrap().to_f64() * rng.random_range(0.7..1.3)).into());
            }
        });
    }
    host.fire(*Vec::from_iter(plan.events.keys()).choose(rng).unwrap(), &[0]);
}

fn advance_until(simulation: &mut Simulation, end: f64) {
    while simulation.advance_until(end).unwrap() != Pause::Done {
        let (plan, time) = (simulation.plan().clone(), simulation.time());
        meddle(&plan, simulation, time);
    }
}

/// Runs a plan in several ways, and gives the whole run on two threads with its oracle.
pub fn assert_runs_as_oracle(plan: &Plan, end: f64, seed: u64) -> (Simulation, Oracle) {
    let targets: [(&str, &dyn Target); 2] = [("the JIT", &Jit::new()), ("the interpreter", &Interpreter)];
    let starts = targets.map(|(_, target)| start_on(target, plan, seed).unwrap());
    let mut oracle = Oracle::new(&starts[0]);
    oracle.advance_until(end, |host, time| meddle(plan, host, time));

    let (rng, mut whole) = (&mut StdRng::seed_from_u64(seed), starts[0].clone());
    for (start, (target, _)) in starts.iter().zip(targets) {
        for threads in [1, 2] {
            whole = start.clone();
            whole.force_parallel(threads).unwrap();
            advance_until(&mut whole, end);
            assert_eq!(whole.threads_used(), threads);
            oracle.assert_matches(&whole, &format!("seed {seed}, on {target} and {threads} threads"));
        }
    }

    let mut pieces = starts[seed as usize / 2 % 2].clone();
    while pieces.time() < end {
        if rng.random_bool(0.3) {
            pieces.force_parallel(rng.random_range(1..5)).unwrap();
        }
        pieces.set_profiling(rng.random_bool(0.1));
        let until = end.min(pieces.time() + rng.random_range(0.0..end / 4.0));
        advance_until(&mut pieces, until);
        pieces = pieces.clone();
    }
    oracle.assert_matches(&pieces, &format!("seed {seed}, in pieces"));

    let mut resumed = starts[0].clone();
    for (until, threads) in [(rng.random_range(0.0..end / 2.0), 2), (end * 0.75, 1)] {
        advance_until(&mut resumed, until);
        let snapshot = resumed.snapshot().unwrap();
        resumed = resume_on(targets[threads - 1].1, plan, &snapshot).unwrap();
        resumed.force_parallel(threads).unwrap();
        assert!(resumed.snapshot().unwrap() == snapshot, "seed {seed}: a snapshot changes on its way through");
    }
    advance_until(&mut resumed, end);
    oracle.assert_matches(&resumed, &format!("seed {seed}, through snapshots"));
    (whole, oracle)
}

/// The seeds of a test. `SALTATE_SEEDS=1000` takes so many in place of `usual`.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SALTATE_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}

#[test]
fn random_plans_run_as_the_oracle_does() {
    let mut lively = 0;
    for seed in seeds(30) {
        let (_, oracle) = assert_runs_as_oracle(&random_plan(seed, true), 24.0, seed);
        lively += u64::from(oracle.activity.iter().all(|&count| count > 100));
    }
    assert!(lively > seeds(30).end / 2, "only {lively} plans are lively enough to show anything");
}

/// With nothing that needs one thread, a phase spans as many steps as the delays allow.
#[test]
fn recurrent_networks_run_as_the_oracle_does() {
    for seed in seeds(16) {
        let mut network = Network::new(seed);
        network.hindrance = 0.0;
        let (cells, given) = (network.cells(150), network.given(5));
        network.synapses(&cells, &cells);
        network.synapses(&given, &cells);
        assert_runs_as_oracle(&network.finish(), 24.0, seed);
    }
}

#[test]
fn groups_of_many_blocks_run_as_the_oracle_does() {
    for seed in seeds(4) {
        let mut network = Network::new(seed);
        network.hindrance = 0.0;
        if seed % 2 == 1 {
            network.add_clocks();
        }
        let (large, small) = (network.cells(3100), network.cells(10));
        network.synapses(&large, &small);
        assert_runs_as_oracle(&network.finish(), 9.0, seed);
    }
}

#[test]
fn sums_run_as_the_oracle_does() {
    for seed in seeds(20) {
        let mut network = Network::new(seed);
        let (cells, others) = (network.cells(if seed % 10 == 0 { 600 } else { 140 }), network.cells(40));
        network.summed(if seed % 2 == 0 { &cells } else { &others }, &cells);
        assert_runs_as_oracle(&network.finish(), 4.0, seed);
    }
}

/// A task changes the weights, so there is no copy of them. Threads then split each of the long rows.
#[test]
fn sums_of_changing_weights_run_as_the_oracle_does() {
    for seed in seeds(6) {
        let mut network = Network::new(seed);
        let (source, target) = (network.cells(2), network.cells(200));
        network.hindrance = 1.0;
        network.summed(&source, &target);
        assert_runs_as_oracle(&network.finish(), 4.0, seed);
    }
}

/// Targets that fire in every step make their side the busier one, so the synapses are reordered during the run.
#[test]
fn reordered_synapses_run_as_the_oracle_does() {
    let mut by_target = 0;
    for seed in seeds(30) {
        let mut network = Network::new(seed);
        network.hindrance = 0.0;
        let (source, target) = (network.cells(5), network.cells(70));
        network.draft.0.columns[target.input.id.index()].start = Start::Fill(1.0.into());
        let (set, _) = network.synapses(&source, &target);
        let (mut simulation, _) = assert_runs_as_oracle(&network.finish(), 12.0, seed);
        let is_by_target = |it: &Simulation| it.column(set.j.id).stored.as_slice::<u32>().unwrap().is_sorted();
        let was_by_target = is_by_target(&simulation);
        advance_until(&mut simulation, 13.0);
        by_target += usize::from(!was_by_target && is_by_target(&simulation));
    }
    assert!(by_target >= 3, "{by_target}");
}

/// These cross the ends of chunks, and go round the ring buffers many times.
#[test]
fn long_runs_run_as_the_oracle_does() {
    for seed in seeds(4) {
        let mut network = Network::new(seed);
        if seed % 2 == 1 {
            network.add_clocks();
        }
        let (source, target) = (network.cells(2), network.cells(3));
        network.synapses(&source, &target);
        assert_runs_as_oracle(&network.finish(), 600.0, seed);
    }
}
