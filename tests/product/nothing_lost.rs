//! What becomes of earlier results when a run fails, is stopped or is killed. These tests include C++.

use std::path::Path;

use crate::command_line::COUNTER;
use crate::folder::Folder;

#[test]
fn a_failed_run_keeps_earlier_results_and_a_new_one_leaves_none_stale() {
    let other = b"duration = '1*ms'\ngroups.h = { size = 1, equations = 'x : 1' }";
    let late = b"duration = '1*ms'\ngroups.g = { size = 2, threshold = 'False' }\nsynapses.s = { source = 'g', target = 'g', equations = 'w : 1', on_pre = 'w += 1', init = 'delay = (1 - 2*i)*ms' }";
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

#[test]
fn a_name_cannot_lead_out_of_the_folder() {
    for name in ["..", "../up", "/tmp", "a\\b", "run.json", ""] {
        let model = format!("duration = '1*ms'\ngroups.'{name}' = {{ size = 1, equations = 'v : 1' }}");
        let folder = Folder::with(&[("m.toml", model.as_bytes())]);
        assert!(folder.run(1, "run m.toml --out out").err.contains("cannot name a folder"));
        assert_eq!(folder.files("", "").len(), 1);
    }
}

#[test]
fn a_variable_that_blows_up_is_named_with_about_when() {
    let model = b"duration = '1*second'\n[groups.g]\nsize = 3\nequations = '''dv/dt = v*v/ms : 1\nleast : 1'''
        init = 'v = int(i == 2); least = inf'\nevery_step = 'least *= 2'";
    for target in ["jit", "cpp"] {
        let said = Folder::with(&[("m.toml", model)]).run(0, &format!("run m.toml --quiet --target {target}")).err;
        let (_, when) = said.split_once("`v` of `g` became infinite at index 2, between").expect(&said);
        assert!(when.lines().next().unwrap().ends_with(" ms") && said.contains("exprel"), "{said}");
    }
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    use std::os::unix::process::CommandExt;
    use std::process::{Child, Command, Stdio};

    use super::*;
    use crate::folder::finish;

    /// A folder with the results of a short run.
    fn with_results() -> Folder {
        let folder = Folder::with(&[("m.toml", COUNTER)]);
        folder.run(0, "run m.toml --out out");
        folder
    }

    /// A run that would last long, in a process group of its own, once it has streamed some of its traces to disk.
    fn start_writing(folder: &Folder, target: &str) -> Child {
        let mut command = folder.command(&format!("run m.toml --out out --target {target} --duration 1e3*second"));
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).process_group(0).spawn().unwrap();
        while size_of_largest_file(&folder.path("out/.saltate-staging")) < 1_000 {
            assert!(child.try_wait().unwrap().is_none(), "the run ended before it wrote");
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        child
    }

    fn size_of_largest_file(path: &Path) -> u64 {
        match path.read_dir() {
            Ok(entries) => entries.flatten().map(|entry| size_of_largest_file(&entry.path())).max().unwrap_or(0),
            Err(_) => path.metadata().map_or(0, |found| found.len()),
        }
    }

    /// Signals the whole group, as a terminal and a job scheduler do.
    fn stop(mut child: Child, signal: &str) -> Option<i32> {
        let sent = Command::new("sh").args(["-c", "kill -s $0 -- -$1", signal, &child.id().to_string()]).status();
        assert!(sent.unwrap().success());
        child.wait().unwrap().code()
    }

    #[test]
    fn ctrl_c_ends_at_a_step_and_writes_what_there_is() {
        for (target, signal) in [("jit", "INT"), ("cpp", "INT"), ("cpp", "TERM")] {
            let folder = with_results();
            assert_eq!(stop(start_writing(&folder, target), signal), Some(0), "{target} {signal}");
            let summary = folder.json("out/run.json");
            let steps = summary["steps"].as_f64().unwrap();
            assert!(summary["interrupted"] == true && steps > 5.0);
            assert_eq!(folder.numbers("out/g/final/k.npy"), [steps; 2]);
            assert_eq!(folder.path("out/g/trace/k.npy").metadata().unwrap().len(), 128 + 16 * steps as u64);
        }
    }

    #[test]
    fn ctrl_c_while_compiling_blames_nothing() {
        let folder = with_results();
        // Several compilers may run at once, and a second signal would end the program.
        std::fs::write(folder.path("compiler.sh"), "mkdir \"$0.once\" && kill -s INT 0; sleep 1; false").unwrap();
        let before = folder.files("out", "");
        let mut command = folder.command("run m.toml --out out --target cpp");
        let outcome =
            finish(command.env("CXX", format!("sh {}", folder.path("compiler.sh").display())).process_group(0));
        assert!(outcome.status == Some(1) && outcome.err.contains("before the first step"), "{}", outcome.err);
        assert_eq!(folder.files("out", ""), before);
    }

    #[test]
    fn a_kill_keeps_earlier_results_and_the_next_run_clears_up() {
        for target in ["jit", "cpp"] {
            let folder = with_results();
            let before = folder.files("out", "");
            assert_eq!(stop(start_writing(&folder, target), "KILL"), None);
            assert!(before.iter().all(|(name, bytes)| std::fs::read(folder.path("out").join(name)).unwrap() == *bytes));
            folder.run(0, "run m.toml --out out");
            assert!(folder.files("out", "").keys().eq(before.keys()));
        }
    }

    #[test]
    fn a_write_that_fails_keeps_earlier_results() {
        let folder = with_results();
        for target in ["jit", "cpp"] {
            // The C++ is built first, since the compiler too would meet the limit.
            let run = format!("run m.toml --out out --target {target} --plot m.png");
            folder.run(0, &run);
            let before = folder.files("", "");
            let outcome = finish(&mut folder.limited("-f 16", &format!("{run} --duration 10*second")));
            assert!(outcome.status == Some(1) && outcome.err.contains("cannot write to `out/g/"), "{}", outcome.err);
            assert_eq!(folder.files("", ""), before);
        }
        let before = folder.files("", "");
        assert_eq!(finish(&mut folder.limited("-f 16", "run m.toml --plot m.png --set by=2")).status, Some(1));
        assert_eq!(folder.files("", ""), before);
    }

    #[test]
    fn a_folder_that_cannot_be_written_is_found_before_the_run() {
        // Connecting would fail, so any other error came before it.
        let model = b"duration = '1*ms'\ngroups.g = { size = 2, threshold = 'False' }\nsynapses.s = { source = 'g', target = 'g', equations = 'w : 1', on_pre = 'w += 1', init = 'delay = -i*ms' }";
        let folder = Folder::with(&[("m.toml", model)]);
        std::fs::create_dir(folder.path("locked")).unwrap();
        for (name, mode) in [("", 0o755), ("m.toml", 0o644), ("locked", 0o555)] {
            std::fs::set_permissions(folder.path(name), PermissionsExt::from_mode(mode)).unwrap();
        }
        for flags in ["--out locked", "--out locked/a/b --target cpp", "--plot locked/m.png"] {
            let mut command = folder.command(&format!("run m.toml {flags}"));
            // Root may write anywhere, so the program then runs as nobody, from where nobody can reach it.
            if folder.path("").metadata().unwrap().uid() == 0 {
                let copy = Command::new("cp")
                    .args([env!("CARGO_BIN_EXE_saltate").as_ref(), folder.path("").as_os_str()])
                    .status();
                assert!(copy.unwrap().success());
                let arguments: Vec<_> = command.get_args().map(ToOwned::to_owned).collect();
                command = Command::new(folder.path("saltate"));
                command.args(arguments).current_dir(folder.path("")).uid(65534).gid(65534);
            }
            let outcome = finish(&mut command);
            assert!(outcome.status == Some(1) && outcome.err.contains("permission denied"), "{}", outcome.err);
        }
    }
}
