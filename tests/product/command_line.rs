//! The `saltate` program, as a user meets it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

struct Folder(tempfile::TempDir);

struct Outcome {
    status: Option<i32>,
    out: String,
    err: String,
}

impl Folder {
    fn with(files: &[(&str, &[u8])]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, bytes)| std::fs::write(folder.path(name), bytes).unwrap());
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_saltate"));
        command.args(words.split(' ')).current_dir(&self.0).env_remove("SALTATE_SIMD");
        command
    }

    #[track_caller]
    fn run(&self, status: i32, words: &str) -> Outcome {
        let outcome = finish(&mut self.command(words));
        assert_eq!(outcome.status, Some(status), "saltate {words}\n{}", outcome.err);
        outcome
    }

    fn numbers(&self, name: &str) -> Vec<f64> {
        saltate_files::read_numbers(&self.path(name)).unwrap().values.into_floats()
    }

    fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&std::fs::read(self.path(name)).unwrap()).unwrap()
    }

    /// The bytes of each file under a folder that has an ending.
    fn files(&self, name: &str, ending: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let (mut found, mut pending) = (BTreeMap::new(), vec![self.path(name)]);
        while let Some(path) = pending.pop() {
            if path.is_dir() {
                pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            } else if path.to_string_lossy().ends_with(ending) {
                found.insert(path.strip_prefix(self.path(name)).unwrap().to_owned(), std::fs::read(&path).unwrap());
            }
        }
        found
    }
}

fn finish(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    Outcome {
        status: output.status.code(),
        out: String::from_utf8(output.stdout).unwrap(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

const COUNTER: &[u8] = b"duration = '0.5*ms'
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
fn a_failed_run_keeps_earlier_results_and_a_new_one_leaves_none_stale() {
    let other = b"duration = '1*ms'\ngroups.h = { size = 1, equations = 'x : 1' }";
    let late = b"duration = '1*ms'\ngroups.g.size = 2\nsynapses.s = { source = 'g', target = 'g', init = 'delay = (1 - 2*i)*ms' }";
    let folder = Folder::with(&[("m.toml", COUNTER), ("other.toml", other), ("late.toml", late)]);
    folder.run(0, "run m.toml --out out");
    std::fs::write(folder.path("out/g/notes.txt"), "mine").unwrap();
    let before = folder.files("out", "");
    folder.run(1, "run m.toml --out out --set by=mV");
    folder.run(1, "run m.toml --out out --plot missing/plot.png");
    assert!(folder.run(1, "run late.toml --out out").err.contains("late.toml:3:"));
    assert!(folder.run(1, "run m.toml --out out --set g.size=1e6 --duration 1e6*second").err.contains("of disk"));
    assert_eq!(folder.files("out", ""), before);
    folder.run(0, "run other.toml --out out");
    assert_eq!(
        folder.files("out", "").keys().collect::<Vec<_>>(),
        ["g/notes.txt", "h/final/x.npy", "run.json"].map(Path::new)
    );
    folder.run(1, "run m.toml --out m.toml/out --duration 1e6*second");
}

#[cfg(unix)]
#[test]
fn ctrl_c_ends_at_a_step_and_writes_what_there_is() {
    let folder = Folder::with(&[(
        "m.toml",
        b"duration = '1e7*second'\ngroups.g = { size = 1, equations = 'k : integer', every_step = 'k += 1' }",
    )]);
    let mut child = folder.command("run m.toml --out out").stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    // The folder is made after the handler is in place.
    while !folder.path("out").exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    Command::new("sh").args(["-c", "kill -INT $0", &child.id().to_string()]).status().unwrap();
    assert!(child.wait().unwrap().success());
    let summary = folder.json("out/run.json");
    assert_eq!(
        (&summary["interrupted"], summary["steps"].as_f64().unwrap()),
        (&json!(true), folder.numbers("out/g/final/k.npy")[0])
    );
}

#[test]
fn a_variable_that_blows_up_is_named() {
    let model =
        b"duration = '1*second'\ngroups.g = { size = 3, equations = 'dv/dt = v*v/ms : 1', init = 'v = int(i == 2)' }";
    for target in ["jit", "cpp"] {
        let said = Folder::with(&[("m.toml", model)]).run(0, &format!("run m.toml --quiet --target {target}")).err;
        assert!(said.contains("`v` of `g` became infinite at index 2, between") && said.contains("exprel"), "{said}");
    }
}

#[test]
fn files_are_read_as_people_save_them() {
    let model = "# \u{b5}\nduration = '2*ms'\n[timed_arrays.f]\nfile = 'f.csv'\ndt = '1*ms'\n[groups.input]\nsize = 2\n\
        spikes = { file = 's.csv', unit = 'ms' }\n[groups.g]\nsize = 2\nequations = '''\nv : 1\n\tw : 1'''\ninit = 'w = f(t, i)'\nvalues.v.file = 'v.csv'\n";
    let clean = Folder::with(&[
        ("m.toml", model.as_bytes()),
        ("s.csv", b"1,0.5\n0,1.5\n"),
        ("v.csv", b"1.5\n2.5\n"),
        ("f.csv", b"0,1\n1,0\n"),
    ]);
    clean.run(0, "run m.toml --out out");
    assert_eq!(clean.numbers("out/g/final/w.npy"), [0.0, 1.0]);
    let windows = model.replace('\n', "\r\n");
    let utf16: Vec<u8> = "\u{feff}".encode_utf16().chain(windows.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    for model in [utf16, windows.chars().map(|letter| letter as u8).collect(), format!("\u{feff}{model}").into_bytes()]
    {
        let spikes = b"Session 3\r\ntime;cell\r\n0,5;1\r\n\r\n1,5;0\r\n";
        let saved = Folder::with(&[
            ("m.toml", &model),
            ("s.csv", spikes),
            ("v.csv", b"1,5\n2,5\n"),
            ("f.csv", b"0\t1\n1\t0\n"),
        ]);
        saved.run(0, "run m.toml --out out");
        assert_eq!(saved.files("out", ".npy"), clean.files("out", ".npy"));
    }
    std::fs::write(clean.path("s.csv"), "1,0.5\n7,1.5\n").unwrap();
    assert!(clean.run(1, "check m.toml").err.contains("s.csv:2:1"));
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
