//! Building plans with the toolchain, and running them.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use saltate_cpp::{Program, Project, ProjectSettings, RunError, RunSettings, Toolchain};
use saltate_ir::{Builder, Op, Storage};
use saltate_plan::{Action, Connect, Extent, HostTask, MonitorKind, PartKind, Plan, Sampling, Start, TypedVec};
use tempfile::tempdir;

use crate::network::{DENSE, Draft, PLASTIC, part_named, plan};
use crate::results::{assert_results, read_summary};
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
    let group = draft.group(name, 3);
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
    let (plastic, first_pathway) = (part_named(&sound, PLASTIC), sound.pathways.keys().next().unwrap());
    let failure = |change: &dyn Fn(&mut Plan)| {
        let mut plan = sound.clone();
        change(&mut plan);
        plan.step.retain(|task| matches!(task.action, Action::Deliver { pathway, .. } if pathway == first_pathway));
        build(&plan).run(out.path(), &SHORT).unwrap_err()
    };
    let delay = sound.pathways[first_pathway].delay.unwrap();
    let Connect::Rule(rule) = &sound.synapses(plastic).unwrap().rules[0] else { unreachable!() };

    let error = failure(&|plan| plan.columns[delay.index()].start = Start::Fill(f64::NEG_INFINITY.into()));
    assert_eq!(error, RunError::Delay { pathway: first_pathway, synapse: 0, seconds: f64::NEG_INFINITY });
    let error = failure(&|plan| plan.columns[delay.index()].start = Start::Given(Arc::new(TypedVec::Float(vec![]))));
    assert!(matches!(error, RunError::GivenLength { column, expected: 1.. } if column == delay), "{error:?}");
    let monitor = sound.monitors.keys().next().unwrap();
    let error = failure(&|plan| {
        plan.monitors[monitor].kind = MonitorKind::State { indices: Some(Arc::new(vec![0, 333])), every: 1 };
    });
    assert_eq!(error, RunError::RecordIndex { monitor, index: 333, size: 333 });
    let empty = part_named(&sound, "DATA_");
    let error = failure(&|plan| plan.parts[empty].kind = PartKind::Group { size: 1 << 50 });
    assert!(matches!(error, RunError::Memory { part, needed, .. } if part == empty && needed >= 8 << 50), "{error:?}");
    let error = failure(&|plan| {
        let Sampling::Probability(probability) = rule.sampling else { unreachable!() };
        let mut b = Builder::new();
        let (i, end, one) = (b.push(Op::Element), b.constant(100_000), b.constant(1.0));
        for (array, storage, value) in [(rule.high, Storage::U32, end), (probability, Storage::F64, one)] {
            b.store(&saltate_kernel_tests::array(array.index(), storage), i, value);
        }
        plan.kernels[rule.rows] = b.finish("rows", Default::default());
        plan.parts[sound.monitors[monitor].part].kind = PartKind::Group { size: 100_000 };
        plan.columns
            .iter_mut()
            .filter(|it| matches!(it.start, Start::Given(_)))
            .for_each(|it| it.start = Start::Fill(0.into()));
        let PartKind::Synapses(synapses) = &mut plan.parts[plastic].kind else { unreachable!() };
        synapses.rules = vec![Connect::Rule(saltate_plan::Rule { eligible: None, filter: None, ..rule.clone() })];
    });
    assert_eq!(error, RunError::TooManySynapses { part: plastic, estimate: 1e10 });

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
    // Delays on both sides of the queue's length, which bring spikes of different times together.
    let (listed, pathway) = plan.pathways.iter().find(|(_, it)| it.synapses > part_named(&plan, DENSE)).unwrap();
    let delays = (0..400).map(|at| f64::from(16_375 + at % 19 + at % 2 * 3_600) * plan.dt()).collect();
    plan.columns[pathway.delay.unwrap().index()].start = Start::Given(Arc::new(TypedVec::Float(delays)));
    plan.pathways[listed].order = saltate_plan::DeliveryOrder::Queue;
    plan.step.retain(|task| match task.action {
        Action::Deliver { pathway, .. } => pathway == listed,
        action => matches!(action, Action::FireGiven(_)),
    });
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
fn a_host_task_is_refused() {
    let mut draft = Draft::new();
    let task = draft.0.host_tasks.push(HostTask { name: "feedback".into() });
    draft.task(Action::Host(task));
    let fault = Project::new(&draft.0, &ProjectSettings::default()).unwrap_err();
    assert!(fault.message().starts_with("`feedback` is a host task"), "{fault}");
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
