//! `saltate run` with `--checkpoint` and `--resume`.

use crate::folder::Folder;

/// Noise, spikes in flight with mixed delays, plasticity, a second clock, and every kind of monitor.
const NETWORK: &[u8] = br#"
duration = "30*ms"
constants.tau = "5*ms"
[groups.cells]
size = 40
equations = "dv/dt = (1.5 - v)/tau + 0.2*xi/sqrt(tau) : 1"
threshold = "v > 1"
reset = "v = 0"
init = "v = rand()"
record = ["v"]
record_indices = [3, 1]
[synapses.links]
source = "cells"
target = "cells"
equations = "w : 1"
on_pre = "v += w"
on_post = "w *= 0.99"
p = 0.3
init = "w = 0.05*rand(); delay = 4*ms*rand()"
[monitors.slow]
source = "cells[10:20]"
variables = ["v"]
dt = "0.7*ms"
[monitors.rate]
source = "cells"
kind = "rate"
"#;

fn assert_same_results(folder: &Folder, a: &str, b: &str) {
    assert!(folder.files(a, ".npy") == folder.files(b, ".npy"), "`{a}` differs from `{b}`");
    let [a, b] = [a, b].map(|out| folder.json(&format!("{out}/run.json")));
    for key in ["seed", "steps", "interrupted", "units"] {
        assert_eq!(a[key], b[key], "{key}");
    }
}

#[test]
fn a_resumed_run_writes_the_results_of_an_unbroken_one() {
    let folder = Folder::with(&[("m.toml", NETWORK)]);
    let unbroken = folder.run(0, "run m.toml --out whole --seed 5").out;
    assert!(folder.numbers("whole/cells/spikes/i.npy").len() > 100);
    folder.run(0, "run m.toml --seed 5 --duration 7.3*ms --checkpoint c");
    folder.run(0, "run m.toml --duration 20*ms --resume c --checkpoint c --checkpoint-every 0 --target ndarray");
    let resumed = folder.run(0, "run m.toml --out out --resume c --threads 2").out;
    assert_same_results(&folder, "whole", "out");
    assert_eq!(unbroken.lines().next(), resumed.lines().next());

    // From a checkpoint at the very end, the results can be written again.
    folder.run(0, "run m.toml --resume c --checkpoint c");
    folder.run(0, "run m.toml --out again --resume c --seed 5");
    assert_same_results(&folder, "whole", "again");
}

#[test]
fn what_does_not_fit_is_refused_before_the_run() {
    let folder = Folder::with(&[("m.toml", NETWORK)]);
    folder.run(0, "run m.toml --out out --checkpoint out/c");
    let before = folder.files("", "");
    for (status, flags, words) in [
        (1, "--resume out/c --duration 10*ms", "is at 30 ms, which is after the end of the run at 10 ms"),
        (1, "--resume out/c --seed 3", "the seed 0"),
        (1, "--resume out/c --set tau=6*ms", "is of another model"),
        (1, "--resume missing", "missing"),
        (1, "--checkpoint missing/c --duration 1e5*second", "there is no folder `missing`"),
        (1, "--checkpoint m.toml", "is no checkpoint"),
        (2, "--checkpoint c --target cpp", "has no checkpoints"),
        (2, "--checkpoint-every 5", "--checkpoint <FILE>"),
        (2, "--checkpoint c --checkpoint-every nan", "seconds"),
    ] {
        let said = folder.run(status, &format!("run m.toml --out out {flags}")).err;
        assert!(said.contains(words), "{flags}: {said}");
    }
    assert_eq!(folder.files("", ""), before);
}

#[cfg(unix)]
#[test]
fn a_run_that_is_ended_or_killed_can_be_resumed() {
    use std::process::{Command, Stdio};

    for (signal, status) in [("TERM", Some(0)), ("KILL", None)] {
        let folder = Folder::with(&[("m.toml", NETWORK)]);
        let mut command = folder.command("run m.toml --duration 1e3*second --checkpoint c --checkpoint-every 0");
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        while !folder.path("c").exists() {
            assert!(child.try_wait().unwrap().is_none(), "the run ended before it saved");
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        let sent = Command::new("sh").args(["-c", "kill -s $0 $1", signal, &child.id().to_string()]).status();
        assert!(sent.unwrap().success());
        assert_eq!(child.wait().unwrap().code(), status);

        let end = saltate::Checkpoint::load(folder.path("c")).unwrap().time().si() + 0.02;
        folder.run(0, &format!("run m.toml --duration {end}*second --out whole"));
        folder.run(0, &format!("run m.toml --duration {end}*second --out out --resume c"));
        assert_same_results(&folder, "whole", "out");
    }
}
