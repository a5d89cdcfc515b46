//! Groups and their schedule, and driving a simulation from Rust.

use std::ops::ControlFlow;

use ndarray::array;
use saltate::diagnostics::Kind;
use saltate::units::{mV, ms, second};
use saltate::{Group, Kernel, Model, Program, Simulation, Target};

use crate::{QUICK, assert_refused, repository, si, start};

fn example(name: &str) -> Model {
    Model::load(repository().join(format!("crates/saltate/models/examples/{name}.toml"))).unwrap()
}

fn small_network() -> Model {
    let mut model = example("cuba");
    model.set("cells.size", 300).unwrap();
    model
}

fn outcome(simulation: &mut Simulation) -> (Vec<f64>, Vec<usize>, Vec<f64>) {
    let spikes = simulation.take_spikes("cells").unwrap().indices.to_vec();
    assert!(spikes.len() > 20);
    (
        si(simulation, "cells", "v"),
        spikes,
        simulation.take_traces("cells").unwrap().get("v").unwrap().si().iter().copied().collect(),
    )
}

#[test]
fn pieces_clones_threads_and_targets_give_the_same_bits() {
    let program = small_network().compile(Target::Jit).unwrap();
    let mut whole = program.with_threads(1).start().unwrap();
    whole.run(30.0 * ms).unwrap();
    let expected = outcome(&mut whole);
    for target in Target::available() {
        let mut first = small_network().compile(target).unwrap().with_threads(2).start().unwrap();
        first.run(7.3 * ms).unwrap();
        let mut second_half = first.clone();
        first.advance(5).unwrap();
        second_half.run_with(22.7 * ms, |_| ControlFlow::Continue(())).unwrap();
        assert_eq!(outcome(&mut second_half), expected, "{target}");
    }
    let mut reseeded = program.with_seed(99).start().unwrap();
    reseeded.run(30.0 * ms).unwrap();
    assert_ne!(outcome(&mut reseeded), expected);
}

#[test]
fn a_model_survives_being_written_as_toml() {
    for name in ["adaptive", "cuba", "stdp"] {
        let model = example(name).group(Group::new("given", 2).spikes([1, 0], array![0.3, 0.1] * ms));
        let again: Model = model.to_toml().unwrap().parse().unwrap();
        assert_eq!(again.listing(saltate::Listing::Ir).unwrap(), model.listing(saltate::Listing::Ir).unwrap());
        assert_eq!(again.to_toml().unwrap(), model.to_toml().unwrap());
    }
}

#[test]
fn a_callback_stops_a_run_at_a_step() {
    let mut simulation = start("groups.g = { size = 1, equations = 'k : integer', every_step = 'k += 1' }");
    let stop = |progress: saltate::Progress| {
        if progress.done > 50 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let progress = simulation.run_with(1.0 * second, stop).unwrap();
    assert!(progress.done < progress.total && progress.total == 10_000);
    assert_eq!((simulation.steps(), si(&simulation, "g", "k")), (progress.done, vec![progress.done as f64]));
}

#[test]
fn variables_are_read_and_set_as_quantities() {
    let mut simulation = start("groups.g = { size = 2, equations = \"v : volt\\n k : integer\" }");
    simulation.set("g", "v", array![1.0, 2.0] * mV).unwrap();
    simulation.set("g", "k", (1_i64 << 60) + 1).unwrap();
    assert_eq!(simulation.get("g", "v").unwrap().in_unit(mV).unwrap(), array![1.0, 2.0]);
    assert_eq!(simulation.values("g", "k").unwrap().iter_si().next(), Some(((1_i64 << 60) + 1).into()));
    assert_refused(simulation.set("g", "v", 1.0 * ms), Kind::Unit, "in volt");
    assert_refused(simulation.set("g", "k", 0.5), Kind::Type, "0.5");
    assert_refused(simulation.set("g", "k", vec![1_i64; 3]), Kind::Model, "not 3");
    assert_refused(simulation.get("g", "V"), Kind::Name, "did you mean `v`");
    assert_refused(simulation.run(1.0 * mV), Kind::Unit, "duration");
    assert_refused(simulation.run(-1.0 * ms), Kind::Model, "duration");
}

#[test]
fn the_stages_of_a_step_come_in_order() {
    let model: Model = "dt = '1*ms'
        [groups.g]
        size = 2
        equations = '''dv/dt = 1/ms : 1
            frozen = v + count : 1 (constant over dt)
            live = v + count : 1
            count : 1 (shared)'''
        every_step = 'before = count + i; count += 10; v += count - before'
        threshold = 'v > 21'
        reset = 'v = -frozen'
        record = ['frozen', 'live']"
        .parse()
        .unwrap();
    for target in QUICK {
        let mut simulation = model.compile(target).unwrap().start().unwrap();
        simulation.advance(2).unwrap();
        let traces = simulation.take_traces("g").unwrap();
        assert_eq!(traces.get("frozen").unwrap().si(), array![[0.0, 0.0], [21.0, 20.0]]);
        assert_eq!(traces.get("live").unwrap().si(), array![[20.0, 19.0], [41.0, 39.0]]);
        assert_eq!(si(&simulation, "g", "v"), [-21.0, 20.0]);
    }
}

#[test]
fn refractoriness_lasts_whole_steps_or_while_its_condition_holds() {
    for (refractory, init, steps) in [
        ("0*ms", "", vec![0, 1, 2, 3, 4, 5, 6, 7]),
        ("0.3*ms", "", vec![0, 3, 6]),
        ("0.39*ms", "lastspike = -0.15*ms", vec![2, 5]),
        ("t - lastspike < 0.35*ms", "", vec![0, 4]),
    ] {
        let mut simulation = start(&format!(
            "groups.g = {{ size = 1, threshold = 'True', refractory = '{refractory}', init = '{init}' }}"
        ));
        simulation.advance(8).unwrap();
        let times = simulation.take_spikes("g").unwrap().times;
        assert_eq!(
            times.si().iter().map(|time| (time / 1e-4).round() as u32).collect::<Vec<_>>(),
            steps,
            "{refractory}"
        );
    }
}

#[test]
fn a_duration_is_rounded_up_unless_it_is_nearly_whole() {
    for (duration, steps) in [(0.3, 3), (0.31, 4), (0.300_001, 3), (0.0, 0)] {
        let mut simulation = start("");
        simulation.run(duration * ms).unwrap();
        assert_eq!(simulation.steps(), steps);
    }
}

#[test]
fn what_is_compiled_can_be_shared_between_threads() {
    fn shared<T: Send + Sync + 'static>(value: T) -> T {
        std::thread::spawn(move || value).join().unwrap()
    }
    let program: Program = shared(shared(small_network()).compile(Target::Jit).unwrap());
    assert_eq!(shared(program.start().unwrap()).size("cells").unwrap(), 300);
    let kernel: Kernel = shared(Kernel::builder().expression("2").compile(Target::Jit).unwrap());
    assert_eq!(kernel.call().evaluate().unwrap().len(), 1);
    assert_eq!(shared(saltate::evaluate("?").unwrap_err()).kind(), Kind::Syntax);
}

#[test]
fn a_model_without_groups_runs_to_its_end() {
    assert_eq!(Model::new().duration("3*ms").run(&saltate::RunOptions::new()).unwrap().steps, 30);
}

#[test]
fn an_element_can_start_refractory() {
    let cells = Group::new("g", 2).threshold("True").refractory("t < 1*ms").init("not_refractory = i == 1");
    let mut simulation = Model::new().group(cells).compile(Target::Jit).unwrap().start().unwrap();
    simulation.advance(2).unwrap();
    assert_eq!(simulation.take_spikes("g").unwrap().indices.to_vec(), [1]);
}
