//! Saving a simulation, and going on from the file.

use saltate::diagnostics::Kind;
use saltate::units::ms;
use saltate::{Checkpoint, Function, Group, Model, Simulation, Target};

use crate::{QUICK, assert_refused, repository, si, start};

/// It has something of each kind of state: noise, plasticity, mixed delays, a second clock, 32 bits and monitors.
const NETWORK: &str = r#"
seed = 11

[constants]
drive = 1.6

[groups.cells]
size = 12
equations = "dv/dt = (drive - v)/(2*ms) + 0.3*xi/sqrt(ms) : 1 (unless refractory) \n count : integer"
threshold = "v > 1"
reset = "v = 0; count += 1"
refractory = "0.5*ms"
init = "v = rand()"
dtype = { count = "int32" }

[synapses.loops]
source = "cells"
target = "cells[2:]"
equations = "w : 1 \n dtrace/dt = -trace/(5*ms) : 1 (event-driven)"
on_pre = "v_post += w; trace += 1"
on_post = "w += 0.001*trace"
p = 0.4
init = "w = 0.05*rand(); delay = 3*ms*rand()"

[monitors.slow]
source = "cells"
variables = ["v"]
record = [3]
dt = "0.7*ms"

[monitors.rate]
source = "cells"
kind = "rate"
"#;

fn outcome(mut simulation: Simulation) -> Vec<Vec<f64>> {
    simulation.assign("cells", "v", "v + rand()").unwrap();
    simulation.run(6.0 * ms).unwrap();
    let spikes = simulation.take_spikes("cells").unwrap();
    assert!(spikes.indices.len() > 30);
    vec![
        si(&simulation, "cells", "v"),
        si(&simulation, "cells", "count"),
        si(&simulation, "loops", "w"),
        spikes.times.si().to_vec(),
        simulation.take_traces("slow").unwrap().get("v").unwrap().si().iter().copied().collect(),
        simulation.take_rates("rate").unwrap().rates.si().to_vec(),
    ]
}

fn halfway() -> Simulation {
    let mut simulation = start(NETWORK);
    simulation.assign("cells", "v", "rand()").unwrap();
    simulation.run(4.25 * ms).unwrap();
    assert!(!simulation.in_flight("loops", "pre").unwrap().arrivals.is_empty());
    simulation
}

#[test]
fn a_resumed_run_has_the_bits_of_an_unbroken_one() {
    let (folder, simulation) = (tempfile::tempdir().unwrap(), halfway());
    let path = folder.path().join("state");
    start(NETWORK).save(&path).unwrap();
    simulation.save(&path).unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    let expected = outcome(simulation);
    for target in QUICK {
        assert_eq!(outcome(Simulation::load(&path, target).unwrap()), expected, "{target}");
        let longer = NETWORK.parse::<Model>().unwrap().seed(5).duration("1*second");
        let resumed = longer.compile(target).unwrap().with_threads(2).resume(&Checkpoint::load(&path).unwrap());
        assert_eq!(outcome(resumed.unwrap()), expected, "{target}");
    }
}

#[test]
fn a_checkpoint_of_version_1_opens_whole() {
    let stored = Simulation::load(repository().join("tests/product/stored/version-1.checkpoint"), Target::Jit).unwrap();
    let fresh = halfway();
    assert_eq!((stored.steps(), stored.in_flight("loops", "pre")), (43, fresh.in_flight("loops", "pre")));
    for (stored, fresh) in outcome(stored).iter().zip(outcome(fresh)) {
        crate::assert_close(stored, &fresh, 1e-9);
    }
}

#[test]
fn every_damage_is_found() {
    let bytes = start("[groups.cells]\nsize = 2\nequations = 'v : 1'").checkpoint().unwrap().to_bytes().unwrap();
    for position in 0..bytes.len() {
        let words = if position < 19 { "is not a checkpoint" } else { "damaged or cut short" };
        let mut flipped = bytes.clone();
        flipped[position] ^= 0x10;
        assert_refused(Checkpoint::from_bytes(&flipped), Kind::Io, words);
        assert_refused(Checkpoint::from_bytes(&bytes[..position]), Kind::Io, words);
    }
    assert_refused(Checkpoint::load(repository().join("README.md")), Kind::Io, "README.md` is not a checkpoint");
    assert_refused(Checkpoint::load(repository().join("docs")), Kind::Io, "it is a folder");
}

fn with_new_sum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.truncate(bytes.len() - 4);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

#[test]
fn a_later_version_is_named() {
    let mut bytes = halfway().checkpoint().unwrap().to_bytes().unwrap();
    bytes[19] = 2;
    assert_refused(Checkpoint::from_bytes(&with_new_sum(bytes)), Kind::Io, "of version 2");
}

#[test]
fn a_wrong_state_behind_a_right_sum_never_panics() {
    let simulation = halfway();
    let bytes = simulation.checkpoint().unwrap().to_bytes().unwrap();
    let after_model = 25 + simulation.program().model().to_toml().unwrap().len();
    let (mut refused, mut resumed) = (0, 0);
    for position in (after_model..bytes.len() - 4).step_by(3) {
        let mut changed = bytes.clone();
        changed[position] ^= [0x01, 0x40, 0x80, 0x7f][position % 4];
        let outcome = Checkpoint::from_bytes(&with_new_sum(changed)).and_then(|it| simulation.program().resume(&it));
        match outcome.and_then(|mut simulation| simulation.advance(2).and(simulation.take_traces("slow"))) {
            Ok(_) => resumed += 1,
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 20 && resumed > 20, "{refused} and {resumed}");
}

#[test]
fn a_checkpoint_of_another_model_is_refused() {
    let checkpoint = halfway().checkpoint().unwrap();
    let mut other: Model = NETWORK.parse().unwrap();
    other.set("drive", "1.7").unwrap();
    let resumed = other.compile(Target::Jit).unwrap().resume(&checkpoint);
    assert_refused(resumed.clone(), Kind::Model, "is of another model");
    assert_refused(resumed, Kind::Model, "1.7");
}

#[test]
fn a_model_with_a_host_function_resumes_through_its_program() {
    let twice = Function::builder("twice").argument("x", "1").returns("1").body("2*x").build().unwrap();
    let model =
        Model::new().function(twice).group(Group::new("cell", 1).equations("x : 1").every_step("x = twice(x) + 1"));
    let (program, folder) = (model.compile(Target::Jit).unwrap(), tempfile::tempdir().unwrap());
    let mut simulation = program.start().unwrap();
    simulation.advance(2).unwrap();
    let path = folder.path().join("state");
    simulation.save(&path).unwrap();
    assert_refused(Simulation::load(&path, Target::Jit), Kind::Model, "host's function `twice`");
    let mut resumed = program.resume(&Checkpoint::load(&path).unwrap()).unwrap();
    resumed.advance(1).unwrap();
    assert_eq!(si(&resumed, "cell", "x"), [7.0]);
}
