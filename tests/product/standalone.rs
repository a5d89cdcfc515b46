//! Model files that use the whole schedule, as C++ programs and on the JIT.

use crate::folder::Folder;

const EVERY_KEY: &[u8] = br#"
duration = "20*ms"
seed = 3
constants = { N_E = 48, tau = "5*ms" }

[groups.input]
size = 3
spikes = { i = [0, 2, 1], t = [0, 1, 2.5], unit = "ms", period = "3*ms" }

[groups.slow]
size = 4
dt = "0.7*ms"
equations = "dx/dt = (1 + i - x)/(4*tau) : 1"
threshold = "x > 0.5"
reset = "x = 0"
record_spikes = false

[groups.cells]
size = 60
equations = """
dv/dt = (1.2 + drive + gap - v)/tau + 0.1*xi/sqrt(tau) : 1 (unless refractory)
drive : 1 (linked)
which : integer (constant)
gap : 1
bursts : integer
twice = 2*v : 1
"""
dtype = { v = "float32", bursts = "int32" }
threshold = "v > 1"
reset = "v = 0"
refractory = "1*ms"
init = "v = rand(); which = i % 4"
links.drive = { source = "slow", variable = "x", index = "which" }
events = { burst = "v > 0.9" }
run_on_event = { burst = "bursts += 1" }
schedule.reset = { when = "end" }

[synapses.mixed]
source = "cells[:N_E]"
target = "cells[10:]"
equations = "w : 1"
dtype = "float32"
on_pre = "v += w"
delay = "3*ms*rand()"
multisynaptic_index = "k"
init = "w = 0.02*rand()/(1 + k)"
connections = [
  { connect = "i != j", p = 0.1, n = 2 },
  { j = "k for k in sample(N_post, size=3)" },
  { i = "j + k for k in range(-1, 2)", skip_if_invalid = true },
  { i = [5, 0], j = [1, 1] },
]

[synapses.plastic]
source = "slow"
target = "cells"
equations = "w : 1\nlast : second"
on_pre = "v = 0.9*v + w"
delivery_order = "queue"
delay = "2*ms*rand()"
p = 0.5
pathways.learn = { side = "post", event = "burst", code = "w += 0.001; last = t", delay = "j*0.1*ms" }

[synapses.kick]
source = "input"
target = "cells[-10:]"
on_pre = "v += 0.1"
delay = "0.5*ms"

[synapses.junctions]
source = "cells"
target = "cells[20:40]"
equations = "gap_post = 0.01*(v_pre - v_post) : 1 (summed)"
connect = "abs(i - j - 20) <= 2"

[run_regularly.leak]
group = "cells[5:15]"
code = "v *= 0.9 + 0.001*i"
times = { data = [1, 4.25, 11], unit = "ms" }

[poisson_inputs.noise]
target = "cells[30:]"
target_var = "v"
N = 100
rate = "20*Hz"
weight = "0.01"

[monitors.some]
source = "cells[10:20]"
variables = ["v", "twice", "drive", "bursts"]
record = [3, 0, 3]
dt = "0.25*ms"
when = "end"

[monitors.bursts]
source = "cells[7:]"
kind = "spikes"
event = "burst"
variables = ["v", "twice"]

[monitors.rate]
source = "cells[:N_E]"
kind = "rate"

[monitors.weights]
source = "plastic"
variables = ["w"]
times = { data = [0, 19.9], unit = "ms" }
"#;

/// Networks that are large enough for bands of cells, for several pages in a slot of a ring, and for threads.
const LARGE: &[u8] = br#"
duration = "2*ms"

[groups.cells]
size = 1203
equations = "dv/dt = (up + down)/second : 1\nup : 1\ndown : 1\ninput : 1\ndelayed : 1\ncount : 1"
threshold = "rand() < 0.3"
init = "v = rand()"

[synapses.line]
source = "cells"
target = "cells"
equations = """
g : 1
up_post = g*(tanh(v_pre) - v_post) + (i - 2*j)/1000 : 1 (summed)
down_pre = g*exp(t/ms - v_post) + sin(g*v_post) + int(cos(v_post) > 0.8)*g : 1 (summed)
"""
connect = "i != j and abs(i - j) <= 3 and i != 100"
init = "g = rand()"

[synapses.weighted]
source = "cells"
target = "cells"
equations = "w : 1\nsmall : 1\nis_on : boolean"
dtype = { small = "float32" }
on_pre = "delayed_post += w*small*int(is_on) + i"
p = 0.02
init = "w = rand(); small = rand(); is_on = rand() < 0.8; delay = 0.5*ms*rand()"

[synapses.plain]
source = "cells"
target = "cells"
on_pre = "count_post += 0.1"
p = 0.05
init = "delay = 0.1*ms + 0.4*ms*rand()"

[synapses.dense]
source = "cells"
target = "cells"
equations = "w : 1"
on_pre = "w = tanh(w + v_pre); input_post = 0.9*input_post + w"
p = 0.05
delay = "0.2*ms"
"#;

fn assert_same_arrays(folder: &Folder) {
    let (jit, cpp) = (folder.files("jit", ".npy"), folder.files("cpp", ".npy"));
    assert_eq!(jit.keys().collect::<Vec<_>>(), cpp.keys().collect::<Vec<_>>());
    for (path, bytes) in &jit {
        assert!(*bytes == cpp[path], "`{}` differs", path.display());
    }
}

#[test]
fn large_networks_give_the_files_of_the_jit_on_one_thread_and_on_two() {
    let folder = Folder::with(&[("m.toml", LARGE)]);
    folder.run(0, "run m.toml --seed 1 --out jit");
    for threads in [1, 2] {
        folder.run(0, &format!("run m.toml --seed 1 --target cpp --threads {threads} --out cpp"));
        assert_same_arrays(&folder);
    }
    folder.run(0, "emit m.toml --target cpp --out project");
    let cells = std::fs::read_to_string(folder.path("project/model/cells.cpp")).unwrap();
    assert!(cells.contains("saltate::tanh(cells_v[i])"), "the source's term is not computed for each cell:\n{cells}");
    for name in ["up", "down", "input", "delayed", "count"] {
        assert!(folder.numbers(&format!("cpp/cells/final/{name}.npy"))[500] != 0.0, "{name}");
    }
}

#[test]
fn every_key_gives_the_files_and_the_plot_of_the_jit() {
    let folder = Folder::with(&[("m.toml", EVERY_KEY)]);
    let said =
        ["jit", "cpp"].map(|it| folder.run(0, &format!("run m.toml --target {it} --out {it} --plot {it}.svg")).out);
    assert_same_arrays(&folder);
    assert_eq!(folder.json("jit/run.json")["units"], folder.json("cpp/run.json")["units"]);
    assert!(std::fs::read(folder.path("jit.svg")).unwrap() == std::fs::read(folder.path("cpp.svg")).unwrap());
    let [jit, cpp] = said.each_ref().map(|said| said.split("Compiled").next());
    assert_eq!(jit, cpp);

    let numbers = |name: &str| folder.numbers(&format!("cpp/{name}.npy"));
    assert!(!folder.path("cpp/slow/spikes").exists() && numbers("cells/spikes/i").len() > 60);
    assert_eq!(numbers("input/spikes/i").len(), 20);
    assert_eq!(numbers("some/trace/t").len(), 80);
    assert_eq!(numbers("kick/final/j").into_iter().fold(0.0, f64::max), 9.0);
    assert!(numbers("bursts/spikes/v").iter().all(|&v| v > 0.9) && !numbers("bursts/spikes/v").is_empty());
    let in_subgroup = numbers("cells/spikes/i").iter().filter(|&&i| i < 48.0).count();
    assert_eq!((numbers("rate/rate/rate").iter().sum::<f64>() * 48.0 * 1e-4).round(), in_subgroup as f64);
    assert!(numbers("plastic/final/w").iter().any(|&w| w > 0.0));
}

#[test]
fn what_fails_in_the_setup_gets_the_message_of_the_jit() {
    let cells = "duration = '1*ms'\ngroups.P = { size = 5, equations = 'x : 1', threshold = 'x > 1', reset = 'x = 0' }";
    let synapses = "[synapses.S]\nsource = 'P'\ntarget = 'P[1:]'";
    for mistake in [
        format!("{synapses}\nj = 'i + k for k in range(2)'"),
        format!("{synapses}\nj = 'k for k in sample(N_post, size=i + 1)'"),
        format!("{synapses}\npathways.back = {{ side = 'post', code = 'x += 1', delay = '(1 - j)*ms' }}"),
        "[groups.Q]\nsize = 3\nequations = '''y : 1 (linked)\nk : integer (constant)\nz : 1'''\n\
         init = 'k = 1000000000*i; z = y'\nlinks.y = { source = 'P', variable = 'x', index = 'k' }"
            .to_owned(),
    ] {
        let folder = Folder::with(&[("m.toml", format!("{cells}\n{mistake}").as_bytes())]);
        let [jit, cpp] = ["jit", "cpp"].map(|target| folder.run(1, &format!("run m.toml --target {target}")).err);
        assert!(jit.contains("m.toml:"), "{jit}");
        assert_eq!(jit, cpp);
    }
}

#[test]
fn a_host_task_cannot_be_emitted() {
    let folder = Folder::with(&[("m.toml", b"groups.P.size = 1\n[host_tasks.feedback]")]);
    assert!(folder.run(1, "emit m.toml --target cpp --out p").err.contains("`feedback` is a host task"));
    assert!(!folder.path("p").exists());
}
