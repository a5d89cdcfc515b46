//! What a host does between runs and inside a step: setting values, changing the model, and host tasks.

use std::ops::ControlFlow;

use ndarray::array;
use saltate::diagnostics::Kind;
use saltate::units::{mV, ms, second};
use saltate::{Connection, Group, HostTask, InFlight, Model, Monitor, Pause, Simulation, Synapses, Target};

use crate::{QUICK, assert_close, assert_refused, si};

fn started(model: &Model) -> Simulation {
    model.compile(Target::Jit).unwrap().start().unwrap()
}

/// Three cells that fire in the first step, and note the step in which their own spike comes back.
fn loops() -> Model {
    let cells = Group::new("cells", 3).equations("arrived : integer").threshold("t_in_timesteps == 0");
    let loops = Synapses::new("loops", "cells", "cells").connect("i == j").on_pre("arrived = t_in_timesteps");
    Model::new().group(cells).synapses(loops.equations("w : 1"))
}

#[test]
fn runs_in_pieces_end_at_the_step_that_their_total_gives() {
    let model = Model::new().group(Group::new("cells", 1).equations("dx/dt = 1/second : 1"));
    for (pieces, each, steps) in [(60, 1.0 / 60.0, 10_000), (7, 3e-5, 3), (200_000, 1e-4, 200_000), (3, 1e-5, 1)] {
        let (mut plain, mut watched) = (started(&model), started(&model));
        for _ in 0..pieces {
            plain.run(each * second).unwrap();
        }
        for _ in 0..pieces.min(100) {
            watched.run_with(each * second, |_| ControlFlow::Continue(())).unwrap();
        }
        assert_eq!((plain.steps(), watched.steps()), (steps, if pieces > 100 { 100 } else { steps }));
    }
}

#[test]
fn an_expression_is_assigned_to_each_element() {
    let cells = Group::new("cells", 4).equations("v : volt \n k : integer (constant) \n twice = 2*k : integer");
    let fan = Synapses::new("fan", "cells[1:]", "cells").connect("j <= i").equations("w : 1");
    for target in QUICK {
        let model = Model::new().constant("step", 2.0 * mV).group(cells.clone()).synapses(fan.clone());
        let mut simulation = model.compile(target).unwrap().start().unwrap();
        simulation.run(2.0 * ms).unwrap();
        simulation.assign("cells", "k", "N - i").unwrap();
        simulation.assign("cells", "v", "twice*step + t*mV/ms  # a comment").unwrap();
        assert_close(&si(&simulation, "cells", "v"), &[0.018, 0.014, 0.010, 0.006], 1e-12);
        simulation.assign("fan", "w", "100*N_incoming + 10*i + k_pre").unwrap();
        assert_eq!(si(&simulation, "fan", "w"), [303.0, 312.0, 212.0, 321.0, 221.0, 121.0]);
    }
}

#[test]
fn each_assignment_draws_anew_and_follows_the_seed() {
    let model = Model::new().group(Group::new("cells", 5).equations("x : 1").init("x = rand()"));
    let draws = |seed: u64| {
        let mut simulation = started(&model.clone().seed(seed));
        let mut draws = si(&simulation, "cells", "x");
        for _ in 0..2 {
            simulation.assign("cells", "x", "rand()").unwrap();
            draws.extend(si(&simulation, "cells", "x"));
        }
        draws
    };
    assert_eq!(draws(1), draws(1));
    let mut all = [draws(1), draws(2)].concat();
    all.sort_by(f64::total_cmp);
    all.dedup();
    assert_eq!(all.len(), 30);
}

#[test]
fn a_bad_assignment_changes_nothing() {
    let cells = Group::new("cells", 2).equations("v : volt \n u : volt \n all : 1 (shared)").init("v = 1*volt");
    let mut simulation = started(&Model::new().group(cells));
    assert_refused(simulation.assign("cells", "v", "i*ms"), Kind::Unit, "volt");
    assert_refused(simulation.assign("cells", "v", "2*volt; u = 3*volt"), Kind::Syntax, "cells.v");
    assert_refused(simulation.assign("cells", "all", "i"), Kind::Model, "shared");
    assert_refused(simulation.assign("cells", "w", "1"), Kind::Name, "keeps no variable");
    assert_eq!([si(&simulation, "cells", "v"), si(&simulation, "cells", "u")], [[1.0; 2], [0.0; 2]]);
}

#[test]
fn one_delay_for_all_becomes_one_for_each() {
    let (mut by_values, mut by_text) = (started(&loops()), started(&loops()));
    by_values.set("loops", "delay", array![0.1, 0.4, 0.7] * ms).unwrap();
    by_text.assign("loops", "delay", "(1 + 3*i)*0.1*ms").unwrap();
    for simulation in [&mut by_values, &mut by_text] {
        simulation.assign("loops", "w", "delay/ms").unwrap();
        assert_close(&si(simulation, "loops", "w"), &[0.1, 0.4, 0.7], 1e-12);
        simulation.run(0.3 * ms).unwrap();
        // The delays of each synapse outlast a change of the model, with the spikes that are on their way.
        simulation.reconfigure(&loops().constant("unused", 1)).unwrap();
        simulation.run(1.0 * ms).unwrap();
        assert_eq!(si(simulation, "cells", "arrived"), [1.0, 4.0, 7.0]);
    }
    assert_refused(started(&loops()).set("loops", "delay", array![1.0, 2.0] * ms), Kind::Model, "1 or 3 values");
    assert_refused(started(&loops()).set("loops", "delay", array![1.0, -2.0, 1.0] * ms), Kind::Model, "negative");
}

#[test]
fn values_that_32_bits_cannot_hold_are_refused() {
    let cells = Group::new("cells", 1).equations("x : 1 \n k : integer").dtype("float32").variable_dtype("k", "int32");
    let mut simulation = started(&Model::new().group(cells));
    simulation.set("cells", "x", 0.1).unwrap();
    assert_eq!(si(&simulation, "cells", "x"), [f64::from(0.1_f32)]);
    assert_refused(simulation.set("cells", "x", 1e39), Kind::Type, "32 bits");
    assert_refused(simulation.set("cells", "k", 1_i64 << 31), Kind::Type, "32 bits");
}

#[test]
fn a_variable_that_init_leaves_nan_gets_a_warning() {
    let cells = Group::new("cells", 3).equations("a : 1 \n b : 1 \n given : 1").init("a = sqrt(1 - i) \n b = 1");
    let simulation = started(&Model::new().group(cells.values("given", [f64::NAN; 3])));
    let messages: Vec<&str> = simulation.warnings().iter().map(|warning| warning.message()).collect();
    assert_eq!(messages, ["`init` left `a` of `cells` NaN at index 2"]);
}

#[test]
fn constants_change_and_parts_rest_between_runs() {
    let ramp = |name: &str| Group::new(name, 1).equations("dx/dt = slope/ms : 1").init("x = 100");
    let mut model = Model::new().constant("slope", 1).group(ramp("a")).group(ramp("b"));
    let mut simulation = started(&model);
    simulation.run(1.0 * ms).unwrap();
    model.set("slope", 10).unwrap();
    model.set_active("b", false).unwrap();
    simulation.reconfigure(&model).unwrap();
    simulation.run(1.0 * ms).unwrap();
    model.set_active("b", true).unwrap();
    simulation.reconfigure(&model.group(ramp("c")).monitor(Monitor::state("late", "a", ["x"]))).unwrap();
    simulation.run(1.0 * ms).unwrap();
    assert_close(&["a", "b", "c"].map(|part| si(&simulation, part, "x")[0]), &[121.0, 111.0, 110.0], 1e-12);
    assert_close(&[simulation.take_traces("late").unwrap().times.si()[0]], &[0.002], 1e-12);
}

#[test]
fn a_larger_dt_does_not_bring_old_draws_back() {
    let mut model =
        Model::new().group(Group::new("cells", 1).equations("x : 1").every_step("x = rand()").record(["x"]));
    let mut simulation = started(&model);
    simulation.run(1.0 * ms).unwrap();
    model.set("dt", 0.3 * ms).unwrap();
    assert_refused(simulation.reconfigure(&model), Kind::Model, "run until 1.2 ms first");
    model.set("dt", 0.2 * ms).unwrap();
    simulation.reconfigure(&model).unwrap();
    simulation.run(2.0 * ms).unwrap();
    assert_eq!(simulation.steps(), 15);
    let mut draws: Vec<f64> = simulation.take_traces("cells").unwrap().get("x").unwrap().si().iter().copied().collect();
    draws.sort_by(f64::total_cmp);
    draws.dedup();
    assert_eq!(draws.len(), 20);
}

#[test]
fn spikes_in_flight_keep_their_time_under_another_dt() {
    let cell = Group::new("cell", 1).equations("arrived : second").threshold("t == 0*ms");
    let model =
        Model::new().group(cell).synapses(Synapses::new("s", "cell", "cell").on_pre("arrived = t").delay("3*ms"));
    let mut simulation = started(&model);
    simulation.run(1.0 * ms).unwrap();
    simulation.reconfigure(&model.dt(0.5 * ms)).unwrap();
    simulation.run(5.0 * ms).unwrap();
    assert_close(&si(&simulation, "cell", "arrived"), &[0.003], 1e-12);
}

#[test]
fn added_synapses_are_set_up_and_the_old_ones_stay() {
    let links = Synapses::new("links", "cells", "cells").connect("i == j").equations("w : 1").init("w = 10 + j");
    let mut model = Model::new().group(Group::new("cells", 2)).synapses(links);
    let mut simulation = started(&model);
    simulation.set("links", "w", [1.0, 2.0]).unwrap();
    model.add_connection("links", Connection::new().j("1 - i")).unwrap();
    simulation.reconfigure(&model).unwrap();
    assert_eq!(si(&simulation, "links", "j"), [0.0, 1.0, 1.0, 0.0]);
    assert_eq!(si(&simulation, "links", "w"), [1.0, 2.0, 11.0, 10.0]);
}

#[test]
fn a_state_that_does_not_fit_is_refused_and_kept() {
    let model = |size: i64, equations: &str| Model::new().group(Group::new("cells", size).equations(equations));
    let mut simulation = started(&model(2, "v : volt"));
    simulation.set("cells", "v", 1.0 * mV).unwrap();
    assert_refused(simulation.reconfigure(&model(3, "v : volt")), Kind::Model, "cells");
    assert_refused(simulation.reconfigure(&model(2, "v : amp")), Kind::Unit, "has values in volt");
    assert_eq!(si(&simulation, "cells", "v"), [0.001; 2]);
}

#[test]
fn a_host_task_sees_and_changes_the_state_at_its_place() {
    let cells =
        Group::new("cells", 2).equations("dx/dt = exp(rate)/dt : 1 \n rate : 1").threshold("x > 1.5 and i == 1");
    let model = Model::new().group(cells.reset("x = 0")).host_task(HostTask::new("peek").when("after_thresholds"));
    for target in QUICK {
        let (mut simulation, mut seen) = (model.compile(target).unwrap().start().unwrap(), Vec::new());
        assert_refused(simulation.run(1.0 * ms), Kind::Model, "host task `peek`");
        let task = |name: &str, simulation: &mut Simulation| {
            assert_eq!(name, "peek");
            assert_refused(simulation.checkpoint(), Kind::Model, "middle of a step");
            seen.push((si(simulation, "cells", "x")[1].round(), simulation.fired("cells", "spike")?));
            if simulation.steps() == 1 {
                // What is cached of `exp(rate)` must follow.
                simulation.set("cells", "rate", 7_f64.ln())?;
            }
            Ok(if simulation.steps() == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        };
        simulation.run_with_tasks(1.0 * second, task).unwrap();
        assert_eq!(seen, [(1.0, vec![]), (2.0, vec![1]), (7.0, vec![1])]);
        assert_eq!((simulation.steps(), si(&simulation, "cells", "x")[1]), (3, 0.0));
    }
}

#[test]
fn a_host_fires_events_and_moves_spikes_in_flight() {
    let cells = Group::new("cells", 3).equations("hits : integer").threshold("host");
    let ring = Synapses::new("ring", "cells", "cells").j("(i + 1) % 3").on_pre("hits += 1").delay("0.5*ms");
    let mut simulation = started(&Model::new().group(cells).synapses(ring).host_task(HostTask::new("fire")));
    assert_eq!(simulation.run_until(0.1 * ms, |_| ControlFlow::Continue(())).unwrap(), Pause::HostTask("fire".into()));
    assert_refused(simulation.set_fired("cells", "spike", [3]), Kind::Model, "no element 3");
    assert_refused(simulation.set_fired("cells", "spike", [1, 1]), Kind::Model, "twice");
    simulation.set_fired("cells", "spike", [2, 0]).unwrap();
    assert_eq!(simulation.run_until(0.1 * ms, |_| ControlFlow::Continue(())).unwrap(), Pause::Finished);
    assert_eq!(simulation.in_flight("ring", "pre").unwrap().arrivals, [(4, 0), (4, 2)]);

    simulation.set_fired("cells", "spike", []).unwrap();
    simulation.set_in_flight("ring", "pre", &InFlight::new(0.1 * ms, vec![(9, 1), (0, 0), (0, 0)])).unwrap();
    simulation.run_with_tasks(0.5 * ms, |_, _| Ok(ControlFlow::Continue(()))).unwrap();
    assert_eq!(si(&simulation, "cells", "hits"), [0.0, 2.0, 0.0]);
    assert_eq!(simulation.in_flight("ring", "pre").unwrap().arrivals, [(4, 1)]);
}

#[test]
fn sequential_draws_depend_on_neither_the_time_nor_the_names() {
    let text = r#"
        groups.cells = { size = 20, equations = "a : 1\nb : integer", every_step = "a = rand()" }
        run_regularly.slow = { group = "cells", dt = "0.5*ms", code = "b = poisson(30)" }
    "#;
    let trials = |group: &str, are_sequential: bool| {
        let model = text.replace("cells", group).parse::<Model>().unwrap().sequential_draws(are_sequential);
        let mut simulation = started(&model.to_toml().unwrap().parse().unwrap());
        [7, 7, 8].map(|seed| {
            simulation.set_seed(seed);
            simulation.run(1.0 * ms).unwrap();
            ["a", "b"].map(|name| simulation.get(group, name).unwrap().si().to_vec())
        })
    };
    let differ = |one: &[Vec<f64>; 2], other: &[Vec<f64>; 2]| one[0] != other[0] && one[1] != other[1];
    let [named, sequential] = [false, true].map(|it| [trials("cells", it), trials("others", it)]);
    assert!(differ(&named[0][0], &named[0][1]) && differ(&named[0][0], &named[1][0]));
    assert_eq!(sequential[0], sequential[1]);
    assert!(sequential[0][0] == sequential[0][1] && differ(&sequential[0][0], &sequential[0][2]));
}

#[test]
fn a_host_can_keep_its_own_copy_of_a_variable() {
    let cells = Group::new("cells", 3).equations("total : 1").threshold("True");
    // With these delays, the synapses are stored in another order than that of their numbers.
    let all = Synapses::new("all", "cells", "cells").equations("w : 1").on_pre("total += w");
    let mut simulation = started(&Model::new().group(cells).synapses(all.init("w = 3*i + j; delay = (3 - j)*dt")));
    let mut copy = [0.0; 9];
    simulation.read_into("all", "w", &mut copy).unwrap();
    assert_eq!(copy, [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]);
    assert!(!simulation.update("all", "w", &copy).unwrap());
    for (at, value) in [(0, -0.0), (8, 80.0)] {
        copy[at] = value;
        assert!(simulation.update("all", "w", &copy).unwrap());
    }
    simulation.run(0.4 * ms).unwrap();
    let mut totals = [0.0; 3];
    simulation.read_into("cells", "total", &mut totals).unwrap();
    assert_eq!(totals, [9.0, 2.0 * 12.0, 3.0 * 87.0]);

    assert_refused(simulation.update("all", "w", &[0.0_f32; 9]), Kind::Type, "stored as f64");
    assert_refused(simulation.read_into("all", "w", &mut totals), Kind::Model, "is 9, not 3");
    assert_refused(simulation.read_into("all", "j", &mut [0_u32; 9]), Kind::Model, "`values`");
}
