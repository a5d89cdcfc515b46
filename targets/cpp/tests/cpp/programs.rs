//! Building plans with the toolchain, and running them.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use saltate_cpp::{Program, Project, ProjectSettings, RunError, RunSettings, Toolchain};
use saltate_ir::{ArrayId, Builder, Op, Scalar, Storage};
use saltate_plan::{Action, Connect, Extent, Firing, Given, PartKind, Plan, Start};
use tempfile::tempdir;

use crate::network::{CELLS, Draft, PLASTIC, assert_results, plan, read_summary};
use crate::toolchain;

const SHORT: RunSettings = RunSettings { seed: 1, steps: 3, threads: 1 };

fn project(plan: &Plan) -> Project {
    Project::new(plan, &ProjectSettings::default()).unwrap()
}

fn build(plan: &Plan) -> Program {
    toolchain().build(&project(plan)).unwrap_or_else(|fault| panic!("{fault}"))
}

fn one_group(name: &str) -> Plan {
    let mut draft = Draft::new();
    let group = draft.group(name, 3, Firing::Never);
    draft.filled(group, Extent::Each, 1.5);
    draft.0
}

fn names_in(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> =
        folder.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_network_gives_the_bits_of_the_runtime() {
    let (plan, out) = (plan(333), tempdir().unwrap());
    for (seed, steps) in [(u64::MAX, 60), (3, 0)] {
        let summary = build(&plan).run(out.path(), &RunSettings { seed, steps, threads: 1 }).unwrap();
        assert_eq!((summary.steps, summary.threads, summary.interrupted), (steps, 1, false));
        assert_results(out.path(), &plan, seed, steps);
    }
}

#[test]
fn threads_change_no_bit() {
    let (plan, out) = (plan(20_011), tempdir().unwrap());
    build(&plan).run(out.path(), &RunSettings { seed: 2, steps: 6, threads: 2 }).unwrap();
    assert_results(out.path(), &plan, 2, 6);
}

#[test]
fn a_stopped_run_writes_what_there_is() {
    let (plan, out) = (one_group("P"), tempdir().unwrap());
    let endless = RunSettings { steps: u64::MAX, ..SHORT };
    let summary = build(&plan).run_watched(out.path(), &endless, |done| done == 0).unwrap();
    assert!(summary.interrupted && summary.steps > 0);
    let written = read_summary(out.path());
    assert!(written["interrupted"] == true && written["steps"] == summary.steps);
    assert!(out.path().join("P/final/new.npy").exists());
}

#[test]
fn a_fault_in_the_setup_names_its_part_and_keeps_earlier_results() {
    let (sound, out) = (plan(333), tempdir().unwrap());
    build(&sound).run(out.path(), &SHORT).unwrap();
    let before = names_in(out.path());
    let failure = |change: &dyn Fn(&mut Plan)| {
        let mut plan = sound.clone();
        change(&mut plan);
        plan.step.clear();
        build(&plan).run(out.path(), &SHORT).unwrap_err()
    };
    let PartKind::Synapses(synapses) = &sound.parts[PLASTIC].kind else { unreachable!() };
    let (Some(delay), Connect::Rule(rule)) = (synapses.delay, &synapses.connect) else { unreachable!() };

    let error = failure(&|plan| plan.columns[delay.index()].start = Start::Fill(f64::NEG_INFINITY.into()));
    assert_eq!(error, RunError::Delay { part: PLASTIC, synapse: 0, seconds: f64::NEG_INFINITY });
    let error = failure(&|plan| plan.columns[delay.index()].start = Start::Given(Arc::new(Given::Float(vec![]))));
    assert!(matches!(error, RunError::GivenLength { column, expected: 1.. } if column == delay), "{error:?}");
    let error = failure(&|plan| plan.parts[CELLS].recording.as_mut().unwrap().indices = Some(vec![0, 333]));
    assert_eq!(error, RunError::RecordIndex { part: CELLS, index: 333, size: 333 });
    let error = failure(&|plan| {
        let PartKind::Group(group) = &mut plan.parts[2].kind else { unreachable!() };
        group.size = 1 << 50;
    });
    assert!(matches!(error, RunError::Memory { part: 2, needed, .. } if needed >= 8 << 50), "{error:?}");
    let error = failure(&|plan| {
        let mut b = Builder::new();
        let (i, end, chance) = (b.push(Op::Element), b.constant(i64::from(u32::MAX)), b.constant(1.0));
        for (array, storage, value) in [(rule.high, Storage::U32, end), (rule.chance, Storage::F64, chance)] {
            b.store(&saltate_kernel_tests::array(ArrayId::index(array), storage), i, value);
        }
        plan.kernels[rule.rows] = b.finish("rows", Default::default());
        let PartKind::Synapses(synapses) = &mut plan.parts[PLASTIC].kind else { unreachable!() };
        synapses.connect = Connect::Rule(saltate_plan::Rule { eligible: None, filter: None, ..rule.clone() });
    });
    assert!(matches!(error, RunError::TooManySynapses { part: PLASTIC, .. }), "{error:?}");

    assert_eq!(names_in(out.path()), before);
    assert_results(out.path(), &sound, SHORT.seed, SHORT.steps);
}

#[test]
fn results_replace_only_earlier_results() {
    let folder = tempdir().unwrap();
    let out = folder.path().join("a b/out");
    let (first, second) = (build(&one_group("é\"😀")), build(&one_group("P")));
    first.run(&out, &SHORT).unwrap();
    // As Python would save it.
    let escaped =
        fs::read_to_string(out.join("run.json")).unwrap().replace('é', r"\u00e9").replace('😀', r"\ud83d\ude00");
    fs::write(out.join("run.json"), escaped).unwrap();
    fs::write(out.join("notes.npy"), "mine").unwrap();
    second.run(&out, &SHORT).unwrap();
    assert_eq!(names_in(&out), ["P", "notes.npy", "run.json"]);

    fs::remove_file(out.join("run.json")).unwrap();
    let RunError::Output(reason) = second.run(&out, &SHORT).unwrap_err() else { panic!("the wrong error") };
    assert!(reason.contains("new.npy` is in the way"), "{reason}");
    let escape = build(&one_group("..")).run(&folder.path().join("c/d"), &SHORT).unwrap_err();
    assert!(matches!(escape, RunError::Output(_)));
    assert_eq!(names_in(folder.path()), ["a b"]);
}

#[test]
fn an_exchange_that_was_cut_short_is_undone() {
    let (plan, out) = (one_group("P"), tempdir().unwrap());
    build(&plan).run(out.path(), &SHORT).unwrap();
    let run = out.path().join(".saltate-staging/run-killed");
    for (path, text) in [("new/run.json", "{}"), ("journal.json", r#"{"old": ["P/final/new.npy"], "new": ["q.npy"]}"#)]
    {
        fs::create_dir_all(run.join(path).parent().unwrap()).unwrap();
        fs::write(run.join(path), text).unwrap();
    }
    fs::create_dir(run.join("old")).unwrap();
    ["P", "run.json"].iter().for_each(|name| fs::rename(out.path().join(name), run.join("old").join(name)).unwrap());
    fs::write(out.path().join("q.npy"), "half of a run").unwrap();

    build(&one_group("..")).run(out.path(), &SHORT).unwrap_err();
    assert_eq!(names_in(out.path()), ["P", "run.json"]);
    assert_results(out.path(), &plan, SHORT.seed, SHORT.steps);
}

#[test]
fn a_delay_may_be_longer_than_the_queue() {
    let (mut plan, out) = (plan(300), tempdir().unwrap());
    plan.step.retain(|action| matches!(action, Action::FireGiven(_) | Action::Deliver { part: 4, .. }));
    plan.parts.iter_mut().for_each(|part| part.recording = None);
    let PartKind::Synapses(synapses) = &plan.parts[4].kind else { unreachable!() };
    plan.columns[synapses.delay.unwrap().index()].start = Start::Fill(Scalar::Float(20_000.0 * plan.dt));
    build(&plan).run(out.path(), &RunSettings { steps: 20_010, ..SHORT }).unwrap();
    assert_results(out.path(), &plan, SHORT.seed, 20_010);
}

#[test]
fn a_build_is_shared_by_all_seeds_and_by_runs_at_once() {
    // No earlier run of the tests has built a group of this name.
    let out = tempdir().unwrap();
    let plan = one_group(&format!("P{}", out.path().file_name().unwrap().display()));
    let build = |seed: u64| {
        let settings = ProjectSettings { seed, steps: Some(seed), title: seed.to_string(), ..Default::default() };
        toolchain().build(&Project::new(&plan, &settings).unwrap()).unwrap()
    };
    let programs =
        std::thread::scope(|scope| [1, 2].map(|seed| scope.spawn(move || build(seed))).map(|it| it.join().unwrap()));
    assert_eq!(programs[0].path(), programs[1].path());
    let built = programs[0].path().metadata().unwrap().modified().unwrap();
    assert_eq!(build(3).path().metadata().unwrap().modified().unwrap(), built);
    programs[1].run(out.path(), &SHORT).unwrap();
    assert_results(out.path(), &plan, SHORT.seed, SHORT.steps);
}

#[test]
fn a_missing_compiler_is_named() {
    let cache = tempdir().unwrap();
    for (command, problem) in [("no-such-compiler -O2", "was not found"), ("true", "does not work")] {
        let fault = Toolchain::new(Some(command), Some(cache.path())).build(&project(&one_group("P"))).unwrap_err();
        let first = fault.message().lines().next().unwrap();
        assert!([command, problem, "CXX"].iter().all(|word| first.contains(word)), "{first}");
    }
}
