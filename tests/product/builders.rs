//! The Rust builders say what the model file's keys say, and each kind of monitor gives its results.

use ndarray::array;
use saltate::diagnostics::Kind;
use saltate::units::{Hz, mV, ms};
use saltate::{
    Connection, Group, HostTask, Link, Listing, Model, Monitor, Pathway, PoissonInput, RunRegularly, Synapses, Target,
    Timing,
};

use crate::{assert_close, assert_refused};

const FILE: &str = r#"
[groups.cue]
size = 2
spikes = { i = [0, 1], t = [0.5, 1], unit = "ms", period = "2*ms" }
record_spikes = false

[groups.cells]
size = 6
equations = "dv/dt = -v/(5*ms) : volt \n bursts : integer"
threshold = "v > 1*mV"
reset = "v = 0"
refractory = "1*ms"
dt = "0.2*ms"
order = 2
dtype = { v = "float32" }
keep = ["not_refractory"]
events = { burst = "v > 2*mV" }
run_on_event = { burst = "bursts += 1" }
schedule.reset = { when = "end", order = -3 }

[groups.readout]
size = 2
equations = "u : volt (linked) \n dy/dt = u/(mV*ms) : 1"
links.u = { source = "cells[2:]", variable = "v", index = [3, 0] }

[synapses.feed]
source = "cue"
target = "cells[1:]"
on_pre = "v += 0.6*mV*(k + 1)"
delay = "j*0.1*ms"
delivery_order = "queue"
multisynaptic_index = "k"
connections = [
    { connect = "i != j", p = 0.5, n = 2 },
    { j = "m for m in range(i, 9, 2)", skip_if_invalid = true },
    { i = "m for m in sample(N_pre, size=1)" },
    { i = [1], j = [4] },
]
pathways.back = { side = "post", code = "v -= 0.1*mV", event = "burst", delay = "1*ms", when = "resets", order = 1 }

[run_regularly.kick]
group = "cells[:2]"
code = "v += size"
constants = { size = "1*mV" }
times = { data = [1, 4], unit = "ms" }

[poisson_inputs.background]
target = "cells"
target_var = "v"
N = 10
rate = "50*Hz"
weight = "0.1*mV"

[monitors.voltage]
source = "cells"
variables = ["v"]
record = [0, 5]
dt = "1*ms"
when = "end"

[monitors.bursts]
source = "cells[3:]"
kind = "spikes"
event = "burst"
variables = ["v"]

[monitors.rate]
source = "cells"
kind = "rate"
active = false

[host_tasks.peek]
dt = "5*ms"
"#;

#[test]
fn the_builders_and_the_file_give_one_plan() {
    let cue = Group::new("cue", 2).spikes([0, 1], array![0.5, 1.0] * ms).period("2*ms").record_spikes(false);
    let cells = Group::new("cells", 6)
        .equations("dv/dt = -v/(5*ms) : volt \n bursts : integer")
        .threshold("v > 1*mV")
        .reset("v = 0")
        .refractory("1*ms")
        .dt("0.2*ms")
        .order(2)
        .variable_dtype("v", "float32")
        .keep("not_refractory")
        .event("burst", "v > 2*mV")
        .run_on_event("burst", "bursts += 1")
        .schedule("reset", Timing::new().when("end").order(-3));
    let readout = Group::new("readout", 2)
        .equations("u : volt (linked) \n dy/dt = u/(mV*ms) : 1")
        .link(Link::new("u", "cells[2:]").variable("v").indices([3, 0]));
    let feed = Synapses::new("feed", "cue", "cells[1:]")
        .on_pre("v += 0.6*mV*(k + 1)")
        .delay("j*0.1*ms")
        .delivery_order("queue")
        .multisynaptic_index("k")
        .connections([
            Connection::new().connect("i != j").p(0.5).n(2),
            Connection::new().j("m for m in range(i, 9, 2)").skip_if_invalid(true),
            Connection::new().i("m for m in sample(N_pre, size=1)"),
            Connection::new().pairs([(1, 4)]),
        ])
        .pathway(Pathway::post("back", "v -= 0.1*mV").event("burst").delay("1*ms").when("resets").order(1));
    let kick = RunRegularly::new("kick", "cells[:2]", "v += size").constant("size", 1.0 * mV);
    let built = (Model::new().group(cue).group(cells).group(readout).synapses(feed))
        .run_regularly(kick.times(array![1.0, 4.0] * ms))
        .poisson_input(PoissonInput::new("background", "cells", "v", 10, 50.0 * Hz, "0.1*mV"))
        .monitor(Monitor::state("voltage", "cells", ["v"]).record([0, 5]).dt(1.0 * ms).when("end"))
        .monitor(Monitor::spikes("bursts", "cells[3:]").event("burst").variables(["v"]))
        .monitor(Monitor::rate("rate", "cells").active(false))
        .host_task(HostTask::new("peek").dt(5.0 * ms));

    let expected = FILE.parse::<Model>().unwrap().listing(Listing::Ir).unwrap();
    assert_eq!(built.listing(Listing::Ir).unwrap(), expected);
    assert_eq!(built.to_toml().unwrap().parse::<Model>().unwrap().listing(Listing::Ir).unwrap(), expected);
}

#[test]
fn each_kind_of_monitor_is_taken_by_its_name() {
    let cells = Group::new("cells", 4).equations("x = 10*i : 1").threshold("i == t_in_timesteps").record_spikes(false);
    let model = (Model::new().group(cells))
        .monitor(Monitor::spikes("upper", "cells[2:]").variables(["x"]))
        .monitor(Monitor::rate("rate", "cells[:2]"))
        .monitor(Monitor::state("slow", "cells[1:3]", ["x"]).dt(0.25 * ms));
    let mut simulation = model.compile(Target::Jit).unwrap().start().unwrap();
    simulation.advance(4).unwrap();

    let spikes = simulation.take_spikes("upper").unwrap();
    assert_eq!((spikes.indices.to_vec(), spikes.get("x").unwrap().si().to_vec()), (vec![0, 1], vec![20.0, 30.0]));
    assert_close(&spikes.times.si().to_vec(), &[0.0002, 0.0003], 1e-12);
    let rates = simulation.take_rates("rate").unwrap().rates;
    assert_eq!((rates.si().to_vec(), rates.dimension()), (vec![5000.0, 5000.0, 0.0, 0.0], Hz.dimension()));
    let traces = simulation.take_traces("slow").unwrap();
    assert_eq!(traces.times.si().to_vec(), [0.0, 0.00025]);
    assert_eq!(traces.get("x").unwrap().si(), array![[10.0, 20.0], [10.0, 20.0]]);

    assert_refused(simulation.take_spikes("cells"), Kind::Model, "does not keep its spikes");
    assert_refused(simulation.take_traces("rate"), Kind::Model, "of the kind `rate`");
    assert_refused(simulation.take_rates("rat"), Kind::Name, "did you mean `rate`");
}

#[test]
fn what_fails_only_when_the_synapses_are_made_is_reported_at_its_rule() {
    let start = |synapses: Synapses| {
        Model::new().group(Group::new("cells", 6)).synapses(synapses).compile(Target::Jit).unwrap().start()
    };
    let links = Synapses::new("links", "cells[2:]", "cells[3:]");
    assert_refused(start(links.clone().j("i")), Kind::Model, "for `i` = 3, this gives `j` = 3, which is out of range");
    assert_refused(start(links.j("k for k in sample(N_post, size=i + 1)")), Kind::Model, "sample 4 of 3 candidates");
}
