//! Random schedules give the same bits with and without fusion and caching.
//!
//! There is no switch for the passes. A host task after every other task prevents fusion, and a task that writes every
//! variable with its own value prevents caching.

use std::fmt::Write;
use std::ops::ControlFlow;

use rand::prelude::*;
use saltate::units::ms;
use saltate::{Model, Target};

use crate::si;

const GROUPS: [&str; 2] = ["g", "h"];

/// The variables of each group. `far` is linked to a variable of either group.
const VARIABLES: [&str; 5] = ["v", "a", "b", "c", "far"];

/// The most tasks in a model.
const TASKS: i64 = 24;

struct Draft {
    random: StdRng,
    /// Even numbers, so that a host task fits between any two tasks.
    orders: Vec<i64>,
}

impl Draft {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices.choose(&mut self.random).unwrap()
    }

    fn timing(&mut self) -> String {
        format!("when = 'start', order = {}", self.orders.pop().unwrap())
    }

    /// A value between -2 and 2, with a term that is worth a cache.
    fn value(&mut self) -> String {
        let (costly, other) =
            (self.pick(&VARIABLES), self.pick(&["v", "a", "far", "rand()", "t/ms", "int(not_refractory)"]));
        format!("sin(3*{costly} + 1) + cos({other})")
    }

    fn statement(&mut self) -> String {
        format!("{} = {}", self.pick(&["v", "v", "a", "b", "far"]), self.value())
    }

    fn group(&mut self, name: &str) -> String {
        let [reset, on_burst, every_step] = [(); 3].map(|()| self.statement());
        let [threshold, burst, rate] = [(); 3].map(|()| self.value());
        let (source, variable) = (self.pick(&GROUPS), self.pick(&["v", "a", "b", "c"]));
        let (index, dt) = (self.pick(&["", ", index = [2, 0, 1, 1, 4]"]), self.pick(&["1", "1", "2"]));
        let mut text = format!(
            "[groups.{name}]
            size = 5
            dt = '{dt}*ms'
            equations = '''dv/dt = ({rate} - v)/(4*ms) : 1 (unless refractory)\na : 1\nb : 1\nc : 1\nfar : 1 (linked)'''
            method = 'euler'
            init = 'v = rand(); a = rand(); b = rand(); c = rand()'
            threshold = '{threshold} > 0.5'
            refractory = '3*ms'
            reset = '{reset}'
            every_step = '{every_step}'
            events.burst = '{burst} > 1'
            run_on_event.burst = '{on_burst}'
            links.far = {{ source = '{source}', variable = '{variable}'{index} }}\n"
        );
        for task in ["every_step", "update", "threshold", "reset", "burst", "on_burst"] {
            writeln!(text, "schedule.{task} = {{ {} }}", self.timing()).unwrap();
        }
        text
    }

    fn model(seed: u64) -> String {
        let mut draft = Self { random: StdRng::seed_from_u64(seed), orders: (0..TASKS).map(|rank| 2 * rank).collect() };
        draft.orders.shuffle(&mut draft.random);
        let mut text = GROUPS.map(|name| draft.group(name)).concat();
        let (source, target, event) = (draft.pick(&GROUPS), draft.pick(&GROUPS), draft.pick(&["spike", "burst"]));
        writeln!(text, "[synapses.s]\nsource = '{source}'\ntarget = '{target}'\np = 0.3").unwrap();
        writeln!(text, "pathways.pre = {{ event = '{event}', code = 'v += sin(a_pre)', {} }}", draft.timing()).unwrap();
        text += "[monitors]\n";
        for (name, kind) in [("state", "state"), ("spikes", "spikes")] {
            let (source, variable, timing) = (draft.pick(&GROUPS), draft.pick(&VARIABLES), draft.timing());
            writeln!(text, "{name} = {{ source = '{source}', kind = '{kind}', variables = ['{variable}'], {timing} }}")
                .unwrap();
        }
        text += "[run_regularly]\n";
        for name in 0..2 {
            let (group, clock) = (draft.pick(&["g", "h", "g[1:3]"]), draft.pick(&["", ", dt = '3*ms'"]));
            let (code, timing) = (draft.statement(), draft.timing());
            writeln!(text, "r{name} = {{ group = '{group}', code = '{code}', {timing}{clock} }}").unwrap();
        }
        text
    }
}

/// The final variables and all that was recorded.
fn results(model: &str, is_plain: bool) -> Vec<Vec<f64>> {
    let mut text = format!("dt = '1*ms'\n{model}");
    for group in GROUPS {
        // Both models have this text, so that the algebra treats their equations alike.
        let code = "v = v; a = a; b = b; c = c; lastspike = lastspike";
        writeln!(text, "same_{group} = {{ group = '{group}', code = '{code}', when = 'end', active = {is_plain} }}")
            .unwrap();
    }
    for rank in (0..TASKS).filter(|_| is_plain) {
        writeln!(text, "[host_tasks.after_{rank}]\norder = {}", 2 * rank + 1).unwrap();
    }
    let mut simulation = text.parse::<Model>().unwrap().compile(Target::Ndarray).unwrap().start().unwrap();
    simulation.run_with_tasks(20.0 * ms, |_, _| Ok(ControlFlow::Continue(()))).unwrap();
    let mut all: Vec<Vec<f64>> = Vec::new();
    for group in GROUPS {
        all.extend(["v", "a", "b", "c"].map(|variable| si(&simulation, group, variable)));
        all.push(simulation.take_spikes(group).unwrap().times.si().to_vec());
    }
    let (traces, spikes) = (simulation.take_traces("state").unwrap(), simulation.take_spikes("spikes").unwrap());
    all.push(traces.get(&traces.values[0].0).unwrap().si().iter().copied().collect());
    all.push(spikes.get(&spikes.values[0].0).unwrap().si().to_vec());
    all
}

#[test]
fn fusion_and_caching_change_no_result() {
    let models = std::env::var("SALTATE_SEEDS").map_or(60, |count| count.parse().unwrap());
    for seed in 0..models {
        let model = Draft::model(seed);
        assert_eq!(results(&model, false), results(&model, true), "{model}");
    }
}
