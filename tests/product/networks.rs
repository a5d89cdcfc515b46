//! Random small networks on every target, against one plain loop over the synapses.

use rand::prelude::*;
use saltate::units::ms;
use saltate::{Group, Model, RunOptions, Synapses, Target};

use crate::{QUICK, assert_close, si, start};

const STEPS: usize = 40;

struct Network {
    size: usize,
    pairs: Vec<(usize, usize)>,
    delays: Vec<usize>,
    writes_source: bool,
}

impl Network {
    fn random(rng: &mut StdRng) -> Self {
        let size = rng.random_range(1..12);
        let mut pairs: Vec<_> =
            (0..rng.random_range(0..60)).map(|_| (rng.random_range(0..size), rng.random_range(0..size))).collect();
        if rng.random() {
            pairs.sort_unstable();
        }
        let (least, spread) = (rng.random_range(0..3), *[0, 0, 2, 9].choose(rng).unwrap());
        Self {
            size,
            delays: pairs.iter().map(|_| least + rng.random_range(0..=spread)).collect(),
            pairs,
            writes_source: rng.random(),
        }
    }

    fn model(&self) -> Model {
        let cells = Group::new("cells", self.size)
            .equations("v : 1\n u : 1")
            .init("v = 0.3*i")
            .every_step("v += 0.2 + 0.03*i")
            .threshold("v > 1")
            .reset("v = u/(1 + abs(u)) - 0.5");
        let (pre, post) = if self.writes_source { ("u_pre = 0.5*u_pre - u_post/4", "u_pre += w/8") } else { ("", "") };
        let synapses = Synapses::new("links", "cells", "cells")
            .pairs(self.pairs.clone())
            .equations("w : 1")
            .on_pre(&format!("w = 0.5*w + 0.1*u_post; u_post = 0.75*u_post + 0.1*i - w; v_post += 0.01; {pre}"))
            .on_post(&format!("w = 0.25*(u_post - w); u_post = 0.9*u_post + 0.01*i; {post}"));
        let synapses = match self.delays.first().filter(|first| self.delays.iter().all(|delay| delay == *first)) {
            Some(delay) => synapses.init(&format!("delay = {delay}*dt")),
            None => synapses
                .values("delay", self.delays.iter().map(|&steps| steps as f64).collect::<ndarray::Array1<_>>() * ms),
        };
        Model::new().dt(1.0 * ms).duration(STEPS as f64 * ms).group(cells).synapses(synapses)
    }

    /// `v`, `u` and `w` at the end.
    fn plain_loop(&self) -> [Vec<f64>; 3] {
        let mut v: Vec<f64> = (0..self.size).map(|i| 0.3 * i as f64).collect();
        let (mut u, mut w) = (vec![0.0; self.size], vec![0.0; self.pairs.len()]);
        let mut spiked: Vec<Vec<bool>> = Vec::new();
        for step in 0..STEPS {
            (0..self.size).for_each(|i| v[i] += 0.2 + 0.03 * i as f64);
            spiked.push(v.iter().map(|&v| v > 1.0).collect());
            for (k, &(i, j)) in self.pairs.iter().enumerate() {
                if step >= self.delays[k] && spiked[step - self.delays[k]][i] {
                    w[k] = 0.5 * w[k] + 0.1 * u[j];
                    u[j] = 0.75 * u[j] + 0.1 * i as f64 - w[k];
                    v[j] += 0.01;
                    if self.writes_source {
                        u[i] = 0.5 * u[i] - u[j] / 4.0;
                    }
                }
            }
            for (k, &(i, j)) in self.pairs.iter().enumerate().filter(|(_, pair)| spiked[step][pair.1]) {
                w[k] = 0.25 * (u[j] - w[k]);
                u[j] = 0.9 * u[j] + 0.01 * i as f64;
                if self.writes_source {
                    u[i] += w[k] / 8.0;
                }
            }
            (0..self.size).filter(|&i| spiked[step][i]).for_each(|i| v[i] = u[i] / (1.0 + u[i].abs()) - 0.5);
        }
        [v, u, w]
    }
}

const VARIABLES: [(&str, &str); 3] = [("cells", "v"), ("cells", "u"), ("links", "w")];

#[test]
fn synapses_act_as_one_loop_in_order() {
    let mut rng = StdRng::seed_from_u64(3);
    for round in 0..80 {
        let network = Network::random(&mut rng);
        for target in QUICK {
            let mut simulation = network.model().compile(target).unwrap().with_threads(1 + round % 2).start().unwrap();
            simulation.advance(STEPS as u64).unwrap();
            assert_eq!(
                VARIABLES.map(|(part, name)| si(&simulation, part, name)),
                network.plain_loop(),
                "round {round} on {target}"
            );
        }
    }
}

#[test]
fn synapses_act_as_one_loop_in_order_in_standalone_cpp() {
    let (mut rng, out) = (StdRng::seed_from_u64(4), tempfile::tempdir().unwrap());
    for round in 0..5 {
        let network = Network::random(&mut rng);
        network.model().run(&RunOptions::new().target(Target::Cpp).threads(1 + round % 2).out(out.path())).unwrap();
        let read =
            |(part, name)| saltate_files::read_numbers(&out.path().join(format!("{part}/final/{name}.npy"))).unwrap();
        assert_eq!(
            VARIABLES.map(read).map(|numbers| numbers.values.into_floats()),
            network.plain_loop(),
            "round {round}"
        );
    }
}

const ONE_SPIKE_EACH: &str = "dt = '1*ms'
    groups.input = { size = 2, spikes = { i = [0, 1], t = [2, 7], unit = 'ms' } }\n";

#[test]
fn event_driven_variables_advance_only_when_a_spike_arrives() {
    let mut simulation = start(&format!(
        "{ONE_SPIKE_EACH}
        [synapses.s]
        source = 'input'
        target = 'input'
        connect = 'i == j'
        equations = '''dx/dt = (y - x)/(4*ms) : 1 (event-driven)
            dy/dt = -y/(4*ms) : 1 (event-driven)
            arrived : second'''
        init = 'y = 1; delay = (i + 0.6)*ms'
        on_pre = 'arrived = t'"
    ));
    simulation.run(20.0 * ms).unwrap();
    assert_close(&si(&simulation, "s", "arrived"), &[3e-3, 9e-3], 1e-15);
    assert_close(&si(&simulation, "s", "x"), &[0.75, 2.25].map(|time: f64| time * (-time).exp()), 1e-13);
}

#[test]
fn a_refractory_target_keeps_only_its_held_variables() {
    let mut simulation = start(&format!(
        "{ONE_SPIKE_EACH}
        synapses.s = {{ source = 'input', target = 'cell', on_pre = 'v += 1; g += 1' }}
        [groups.cell]
        size = 1
        equations = '''dv/dt = 0 : 1 (unless refractory)
            g : 1'''
        threshold = 't == 2*ms'
        refractory = '5*ms'"
    ));
    simulation.run(10.0 * ms).unwrap();
    assert_eq!([si(&simulation, "cell", "v"), si(&simulation, "cell", "g")], [[1.0], [2.0]]);
}

#[test]
fn sums_go_to_either_end_and_start_from_zero() {
    let mut simulation = start(
        "groups.g = { size = 3, equations = \"into : 1\\n from : 1\", init = 'into = 9; from = 9' }
        [synapses.s]
        source = 'g'
        target = 'g'
        connect = 'i < j'
        equations = '''into_post = (1 + i)/N_incoming : 1 (summed)
            from_pre = N_outgoing*N : 1 (summed)'''",
    );
    simulation.advance(2).unwrap();
    assert_eq!([si(&simulation, "g", "into"), si(&simulation, "g", "from")], [[0.0, 1.0, 1.5], [12.0, 3.0, 0.0]]);
}

#[test]
fn an_integer_sum_starts_from_zero_in_each_step() {
    let links = Synapses::new("s", "g", "g").equations("n_post = 1 : integer (summed)").connect("i < j");
    let model = Model::new().group(Group::new("g", 4).equations("n : integer")).synapses(links);
    for target in QUICK {
        let mut simulation = model.compile(target).unwrap().start().unwrap();
        simulation.advance(3).unwrap();
        assert_eq!(si(&simulation, "g", "n"), [0.0, 1.0, 2.0, 3.0]);
    }
}

#[test]
fn sums_over_many_cells_keep_their_order_and_follow_new_weights() {
    const SIZE: usize = 70;
    let mut rng = StdRng::seed_from_u64(5);
    let pairs: Vec<_> = (0..SIZE * 30).map(|_| (rng.random_range(0..SIZE), rng.random_range(0..SIZE))).collect();
    let cells = Group::new("g", SIZE).equations("v : 1\n into : 1\n from : 1").init("v = rand()");
    let equations = "w : 1\n into_post = w*(v_pre - v_post) + j : 1 (summed)\n from_pre = v_post/exp(w) : 1 (summed)";
    let model =
        Model::new().group(cells).synapses(Synapses::new("s", "g", "g").pairs(pairs.clone()).equations(equations));
    assert_eq!(model.listing(saltate::Listing::Assembly).unwrap().matches("_by_layer:").count(), 2);
    for target in QUICK {
        let mut simulation = model.compile(target).unwrap().start().unwrap();
        for _ in 0..2 {
            let w: Vec<f64> = pairs.iter().map(|_| rng.random()).collect();
            simulation.set("s", "w", w.clone()).unwrap();
            simulation.advance(2).unwrap();
            let (v, mut into, mut from) = (si(&simulation, "g", "v"), [0.0; SIZE], [0.0; SIZE]);
            for (&(i, j), w) in pairs.iter().zip(w) {
                into[j] += w * (v[i] - v[j]) + j as f64;
                from[i] += v[j] / w.exp();
            }
            assert_eq!(si(&simulation, "g", "into"), into, "{target}");
            assert_close(&si(&simulation, "g", "from"), &from, 1e-14);
        }
    }
}

#[test]
fn plastic_synapses_keep_their_numbers_when_targets_spike_most() {
    let model: Model = "duration = '60*ms'
        groups.input = { size = 20, threshold = 'rand() < 0.01' }
        groups.cells = { size = 9, equations = 'g : 1', threshold = 'rand() < 0.2' }
        [synapses.s]
        source = 'input'
        target = 'cells'
        p = 0.7
        equations = 'w : 1'
        init = 'w = i + j/16; delay = j*dt'
        on_pre = 'g = g/2 + w; w += 0.5'
        on_post = 'w = 0.99*w + j'"
        .parse()
        .unwrap();
    // C++ stores them by source throughout.
    let weights = [Target::Jit, Target::Ndarray, Target::Cpp].map(|target| {
        let out = tempfile::tempdir().unwrap();
        model.run(&RunOptions::new().target(target).out(out.path())).unwrap();
        ["s/final/w.npy", "cells/final/g.npy"].map(|name| std::fs::read(out.path().join(name)).unwrap())
    });
    assert!(weights[0] == weights[2] && weights[1] == weights[2]);
}
