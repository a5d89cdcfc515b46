//! Projects as they are written, built by their own files, and used from a shell.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use saltate_cpp::{Constant, Project, ProjectSettings, Provenance};
use saltate_plan::{Action, Extent, Over, Plan};
use tempfile::tempdir;

use crate::functions::needing_files;
use crate::network::{AWKWARD_TEXT, Draft, plan};
use crate::results::{assert_results, read_summary};
use crate::{compiler, quietly, toolchain};

fn project(plan: &Plan) -> Project {
    let provenance = Provenance {
        source: AWKWARD_TEXT.into(),
        constants: vec![Constant { name: "P.new".into(), value: 0.023.into(), definition: AWKWARD_TEXT.into() }],
        summary: [("model".to_owned(), serde_json::json!({ "text": AWKWARD_TEXT }))].into_iter().collect(),
        warnings: vec![AWKWARD_TEXT.into()],
    };
    Project::new(plan, &ProjectSettings { seed: 5, steps: Some(40), title: AWKWARD_TEXT.into(), provenance }).unwrap()
}

fn empty_groups(names: &[&str]) -> Plan {
    let mut draft = Draft::new();
    names.iter().for_each(|name| _ = draft.group(name, 1));
    draft.0
}

/// The network, with a function that needs all that a build can give. It has been moved since it was written.
fn moved_project(folder: &Path) -> (PathBuf, Plan) {
    let mut draft = Draft(plan(300));
    let expected = draft.0.clone();
    let callee = needing_files(&folder.join("it's a $library #1"));
    let part = draft.0.parts.keys().next().unwrap();
    let unused = draft.filled(part, Extent::Each, 0.0);
    draft.0.columns[unused.id.index()].role = saltate_plan::Role::Internal;
    let kernel = draft.kernel(|b, i| {
        let x = b.load(&unused, i);
        let y = b.call(&callee, vec![x]);
        b.store(&unused, i, y);
    });
    draft.task(Action::Run { kernel, part, over: Over::All });
    project(&draft.0).write(&folder.join("first")).unwrap();
    fs::rename(folder.join("first"), folder.join("moved here")).unwrap();
    (folder.join("moved here"), expected)
}

#[test]
fn the_makefile_builds_a_program_that_the_sanitizers_pass() {
    let folder = tempdir().unwrap();
    let (dir, plan) = moved_project(folder.path());
    let flags = "CXXFLAGS=-Wall -Wextra -fsanitize=address,undefined -fno-sanitize-recover=all";
    quietly(Command::new("make").current_dir(&dir).env_remove("MAKEFLAGS").args(["-j2", flags]));
    quietly(Command::new(dir.join("simulation")).current_dir(folder.path()).args(["--out", "out"]));
    assert_results(&folder.path().join("out"), &plan, 5, 40);
    let summary = read_summary(&folder.path().join("out"));
    assert_eq!([&summary["model"]["text"], &summary["warnings"][0]], [AWKWARD_TEXT; 2]);
    quietly(compiler().current_dir(&dir).args(["-fsyntax-only", "-include", "model/constants.hpp", "main.cpp"]));
}

#[test]
#[ignore = "needs CMake; test.sh runs it where that is installed"]
fn cmake_builds_it_too() {
    let folder = tempdir().unwrap();
    let ((dir, plan), build) = (moved_project(folder.path()), folder.path().join("build"));
    quietly(Command::new("cmake").arg("-S").arg(dir).arg("-B").arg(&build).arg("-DCMAKE_BUILD_TYPE=Debug"));
    quietly(Command::new("cmake").env_remove("MAKEFLAGS").arg("--build").arg(&build).arg("-j2"));
    let flags = ["--seed=9", "--duration", "2.6", "--threads", "2"];
    quietly(Command::new(build.join("simulation")).current_dir(folder.path()).args(flags));
    assert_results(&folder.path().join("results"), &plan, 9, 11);
}

#[test]
fn bad_flags_are_wrong_usage() {
    let (program, folder) = (toolchain().build(&project(&empty_groups(&["P"]))).unwrap(), tempdir().unwrap());
    let lines = ["", "--fast", "--out", "--seed -1", "--seed 18446744073709551616", "--threads 0", "--duration 1ms"];
    for line in lines.into_iter().chain(["--duration nan", "--duration -1", "--duration 1e300"]) {
        let output =
            Command::new(program.path()).current_dir(folder.path()).args(line.split_whitespace()).output().unwrap();
        let flag = line.split_whitespace().next().unwrap_or("--duration");
        assert_eq!(output.status.code(), Some(2), "{line}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(flag), "{line}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn ctrl_c_stops_at_a_step_and_a_second_run_is_refused_meanwhile() {
    let (program, out) = (toolchain().build(&project(&empty_groups(&["P"]))).unwrap(), tempdir().unwrap());
    let command = |duration: &str| {
        let mut command = Command::new(program.path());
        command.args(["--duration", duration, "--out"]).arg(out.path()).stdout(Stdio::null());
        command
    };
    let mut child = command("1e10").spawn().unwrap();
    while out.path().join(".saltate-staging").read_dir().map_or(0, Iterator::count) < 2 {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(5));
    }
    let second = command("0").output().unwrap();
    quietly(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]));
    assert!(child.wait().unwrap().success());
    assert!(second.status.code() == Some(1) && String::from_utf8_lossy(&second.stderr).contains("another run"));
    assert_eq!(read_summary(out.path())["interrupted"], true);
}

#[test]
fn writing_again_removes_our_stale_files_and_no_others() {
    let folder = tempdir().unwrap();
    let exists = |path: &str| folder.path().join(path).exists();
    project(&empty_groups(&["A", "a", "B"])).write(folder.path()).unwrap();
    assert!(exists("model/A.cpp") && exists("model/a_2.cpp"));
    for path in ["model/B.cpp", "model/mine.cpp"] {
        fs::write(folder.path().join(path), "// mine").unwrap();
    }
    project(&empty_groups(&["C"])).write(folder.path()).unwrap();
    let paths = ["model/A.cpp", "model/B.hpp", "model/B.cpp", "model/mine.cpp", "model/C.cpp"];
    assert_eq!(paths.map(exists), [false, false, true, true, true]);

    let error = project(&empty_groups(&["B"])).write(folder.path()).unwrap_err();
    assert!(error.to_string().contains("B.cpp` is in the way"), "{error}");
    assert_eq!(paths.map(exists), [false, false, true, true, true]);
}

#[test]
#[cfg(unix)]
fn writing_follows_no_link_out_of_the_folder() {
    let (folder, elsewhere) = (tempdir().unwrap(), tempdir().unwrap());
    std::os::unix::fs::symlink(elsewhere.path(), folder.path().join("model")).unwrap();
    assert!(project(&empty_groups(&["P"])).write(folder.path()).is_err());
    assert_eq!(elsewhere.path().read_dir().unwrap().count(), 0);
}
