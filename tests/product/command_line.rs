//! The `saltate` program, as a user meets it.

use serde_json::{Value, json};

use crate::folder::{Folder, finish};

pub const COUNTER: &[u8] = b"duration = '0.5*ms'
constants.by = 1
[groups.g]
size = 2
equations = '''k : integer
v : volt'''
every_step = 'k += by'
threshold = 'k % 2 == i'
record = ['k']
";

#[test]
fn every_example_runs_and_spikes() {
    let folder = Folder::with(&[]);
    for example in ["leaky", "adaptive", "hodgkin-huxley", "noisy", "cuba", "cobahh", "stdp"] {
        folder.run(0, &format!("new {example} --example {example}"));
        let outcome = folder.run(0, &format!("run {example}.toml --duration 150*ms"));
        assert!(
            outcome.out.contains(" spikes ")
                && !outcome.out.starts_with(" 0 spikes")
                && outcome.out.contains("Compiled in"),
            "{}",
            outcome.out
        );
        assert_eq!(outcome.err, "");
    }
    assert!(folder.run(1, "new leaky.toml").err.contains("exists"));
}

#[test]
fn outputs_follow_the_layout_on_every_target() {
    let folder = Folder::with(&[("m.toml", COUNTER)]);
    for target in ["jit", "ndarray", "cpp"] {
        assert_eq!(
            folder
                .run(
                    0,
                    &format!("run m.toml --out {target} --target {target} --set by=3 --seed 5 -q --plot {target}.svg")
                )
                .out,
            ""
        );
        assert_eq!(folder.files(target, ".npy"), folder.files("jit", ".npy"));
        assert_eq!(
            folder.files("", &format!("{target}.svg")).into_values().next(),
            folder.files("", "jit.svg").into_values().next()
        );
        let summary = folder.json(&format!("{target}/run.json"));
        assert_eq!(
            [&summary["format"], &summary["steps"], &summary["seed"], &summary["target"]],
            [&json!(1), &json!(5), &json!(5), &json!(target)]
        );
        assert_eq!([&summary["units"]["g/final/v.npy"], &summary["model"]["set"][0]], ["volt", "by=3"]);
        assert_eq!(summary["model"]["text"].as_str().unwrap().as_bytes(), COUNTER);
    }
    assert_eq!(folder.numbers("jit/g/final/k.npy"), [15.0, 15.0]);
    assert_eq!(folder.numbers("jit/g/spikes/i.npy"), [1.0, 0.0, 1.0, 0.0, 1.0]);
    assert_eq!(folder.numbers("jit/g/trace/k.npy")[..4], [3.0, 3.0, 6.0, 6.0]);
    assert_eq!(folder.numbers("jit/g/trace/t.npy"), folder.numbers("jit/g/spikes/t.npy"));
}

#[test]
fn every_vector_width_gives_the_same_bits() {
    let folder = Folder::with(&[]);
    folder.run(0, "new m --example cobahh");
    for bits in ["128", "256", "512"] {
        let outcome = finish(
            folder
                .command(&format!("run m.toml --duration 5*ms --set cells.size=333 --out {bits}"))
                .env("SALTATE_SIMD", bits),
        );
        assert_eq!(outcome.status, Some(0));
        assert!(folder.json(&format!("{bits}/run.json"))["simd"].as_u64().unwrap() <= bits.parse().unwrap());
        assert_eq!(folder.files(bits, ".npy"), folder.files("128", ".npy"));
    }
    assert!(finish(folder.command("run m.toml").env("SALTATE_SIMD", "7")).err.contains("128, 256 or 512"));
}

#[test]
fn check_and_eval_print_json() {
    let folder = Folder::with(&[("m.toml", b"[groups.g]\nsize = 1\nthreshold = 'N > mv'")]);
    let printed = |status: i32, words: &str| serde_json::from_str::<Value>(&folder.run(status, words).out).unwrap();
    let expected = json!([{
        "file": "m.toml", "line": 3, "column": 18, "severity": "error", "kind": "name", "message": "unknown name `mv`", "help": "did you mean `mV`?",
    }]);
    assert_eq!(printed(1, "check m.toml --format json"), expected);
    assert_eq!(printed(1, "check missing.toml --format json")[0]["kind"], "io");
    assert_eq!(
        printed(0, "eval -inf*second**0.5 --format json"),
        json!({"value": "-inf", "dimension": [0, 0, 0.5, 0, 0, 0, 0], "type": "float"})
    );
    assert_eq!(printed(1, "eval 1+ --format json")[0]["kind"], "syntax");
    assert_eq!(folder.run(0, "eval 20*pF/(10*nS)").out, "2 ms\n");
}

#[test]
fn nmodl_files_are_checked_shown_and_repaired() {
    let ohm = b"ASSIGNED { v (volt) i (milliamp) r (ohm) }\nBREAKPOINT { v = i*r }\n";
    let folder = Folder::with(&[("ohm.mod", ohm), ("sound.mod", b"ASSIGNED { x }\nBREAKPOINT { x = 1 }\n")]);
    assert!(folder.run(1, "check .").err.ends_with("Checked 2 files: 1 error in 1 file, 0 warnings.\n"));
    assert_eq!(
        serde_json::from_str::<Value>(&folder.run(1, "check ohm --format json").out).unwrap()[0]["factor"],
        0.001
    );
    folder.run(1, "check ohm.mod --fix");
    assert!(folder.run(1, "check ohm.mod --fix=factors --diff").out.contains("+BREAKPOINT { v = (0.001)*i*r }"));
    assert_eq!(std::fs::read(folder.path("ohm.mod")).unwrap(), ohm);
    assert!(folder.run(0, "check ohm.mod --fix=factors").err.contains("changes values"));
    folder.run(0, "check .");
    assert!(Folder::with(&[("m.toml", COUNTER)]).run(1, "check .").err.contains("has no `.mod` files"));
}

#[test]
fn warnings_are_shown_once_by_each_command_and_also_when_a_run_then_fails() {
    let folder =
        Folder::with(&[("m.toml", b"duration = '1*ms'\nconstants.seed = 3\n[groups.g]\nsize = 1"), ("file", b"")]);
    let commands = [
        (0, "run m.toml"),
        (1, "run m.toml --out file"),
        (0, "emit m.toml --target ir"),
        (0, "emit m.toml --target cpp --out project"),
    ];
    for (status, command) in commands {
        assert_eq!(folder.run(status, command).err.matches("does not seed").count(), 1, "{command}");
    }
}

#[test]
fn code_is_emitted_in_each_form() {
    let folder = Folder::with(&[("m.toml", COUNTER)]);
    assert!(folder.run(0, "emit m.toml --target ir").out.contains("# k += by"));
    assert!(folder.run(0, "emit m.toml --target clif").out.contains("iadd"));
    assert!(folder.run(0, "emit m.toml --target asm").out.contains("ret"));
    folder.run(0, "emit m.toml --target cpp --out project");
    assert!(folder.path("project/Makefile").is_file());
}

#[test]
fn a_missing_compiler_and_bad_cpp_text_are_explained() {
    let model = b"duration = '1*ms'\ngroups.g = { size = 1, equations = 'v : 1', init = 'v = f(i)' }
        [functions.f]\nargs = ['x : 1']\nreturns = '1'\nbody = 'x'\ncpp = 'x + undeclared'";
    let folder = Folder::with(&[("m.toml", model)]);
    let said = folder.run(1, "run m.toml --target cpp").err;
    assert!(said.contains("m.toml:7:") && said.contains("undeclared"), "{said}");
    let without = finish(folder.command("run m.toml --target cpp").env("CXX", "no-such-compiler"));
    assert!(without.status == Some(1) && without.err.contains("CXX"), "{}", without.err);
}

#[test]
fn usage_help_completions_and_colour() {
    let folder = Folder::with(&[("m.toml", COUNTER)]);
    for wrong in [
        "run",
        "run m.toml --threads 0",
        "run m.toml --target gpu",
        "run m.toml --set by",
        "emit m.toml --target cpp",
        "emit m.toml --target ir --out listing",
        "fly",
    ] {
        folder.run(2, wrong);
    }
    assert!(folder.run(1, "run m.toml --set bye=1").err.contains("did you mean `by`"));
    assert!(folder.run(0, "run --help").out.contains("Examples:"));
    assert!(folder.run(0, "completions bash").out.contains("--duration"));
    assert!(finish(folder.command("eval x").env("CLICOLOR_FORCE", "1").env_remove("NO_COLOR")).err.contains('\x1b'));
    assert!(!finish(folder.command("eval x").env("CLICOLOR_FORCE", "1").env("NO_COLOR", "1")).err.contains('\x1b'));
}

#[test]
fn bench_times_a_model() {
    let printed: Value =
        serde_json::from_str(&Folder::with(&[]).run(0, "bench noise --target jit --repeats 1 --format json").out)
            .unwrap();
    assert!(printed[0]["model"] == "noise" && printed[0]["spikes"].as_u64().unwrap() > 1000);
}

#[test]
fn a_plot_has_readable_units_and_keeps_names_as_text() {
    let model = b"duration = '20*ms'\n[groups.'<b>&']\nsize = 3\nequations = 'dv/dt = mV/ms : volt'
        threshold = 'v > (2 + i)*mV'\nreset = 'v = 0'\nrecord = ['v']";
    let folder = Folder::with(&[("m.toml", model)]);
    folder.run(0, "run m.toml --plot m.svg");
    let svg = std::fs::read_to_string(folder.path("m.svg")).unwrap();
    assert!(["v (mV)", "time (ms)", "rate (Hz)", "&lt;b"].iter().all(|text| svg.contains(text)), "{svg}");
    assert!(!svg.contains("<b>"));
    folder.run(0, "run m.toml --plot m.png");
    assert!(std::fs::read(folder.path("m.png")).unwrap().starts_with(b"\x89PNG"));
    assert!(folder.run(1, "run m.toml --plot m.jpg").err.contains("name the plot `m.png`"));
}

/// util-linux's `script` lends the program a terminal.
#[cfg(target_os = "linux")]
#[test]
fn a_long_run_shows_the_time_left_on_a_terminal() {
    use std::io::{Read, Write};
    use std::process::{Command, Stdio};

    let folder = Folder::with(&[(
        "m.toml",
        b"duration = '1e7*second'\ngroups.g = { size = 999, equations = 'dv/dt = 1/ms : 1' }",
    )]);
    let mut script = Command::new("script");
    script.args(["-qec", "exec \"$SALTATE\" run m.toml", "/dev/null"]).current_dir(folder.path(""));
    script.envs([("SALTATE", env!("CARGO_BIN_EXE_saltate")), ("SHELL", "/bin/sh"), ("TERM", "xterm")]);
    let mut child = script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut keys, mut screen, mut shown) = (child.stdin.take().unwrap(), child.stdout.take().unwrap(), Vec::new());
    let (seen, wait) = std::sync::mpsc::channel();
    let reader = std::thread::spawn(move || {
        let mut piece = [0; 4096];
        while let Ok(length @ 1..) = screen.read(&mut piece) {
            shown.extend(&piece[..length]);
            _ = String::from_utf8_lossy(&shown).contains("min left").then(|| seen.send(()));
        }
        String::from_utf8_lossy(&shown).into_owned()
    });
    let was_seen = wait.recv_timeout(std::time::Duration::from_secs(300)).is_ok();
    keys.write_all(b"\x03").unwrap();
    let (status, shown) = (child.wait().unwrap(), reader.join().unwrap());
    assert!(was_seen && status.success() && shown.contains("Interrupted at"), "{shown}");
}
