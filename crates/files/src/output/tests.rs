use std::collections::BTreeMap;

use super::*;
use crate::{Values, read_numbers};

fn manifest(names: &[&str]) -> Vec<u8> {
    let units: BTreeMap<_, _> = names.iter().map(|name| (name, "volt")).collect();
    serde_json::json!({ "format": 1, "units": units }).to_string().into_bytes()
}

fn stage(root: &Path, names: &[&str], value: f64) -> OutputFolder {
    let folder = OutputFolder::open(root).unwrap();
    names.iter().for_each(|name| folder.write_npy(name, &[value]).unwrap());
    folder
}

fn run(root: &Path, names: &[&str], value: f64) {
    stage(root, names, value).commit(&manifest(names)).unwrap();
}

/// Every file with its bytes, and every folder and link.
fn tree(root: &Path) -> BTreeMap<String, Option<Vec<u8>>> {
    let mut found = BTreeMap::new();
    for entry in root.read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.file_type().unwrap().is_dir() {
            found.extend(tree(&entry.path()).into_iter().map(|(inner, bytes)| (format!("{name}/{inner}"), bytes)));
        }
        found.insert(name, fs::read(entry.path()).ok());
    }
    found
}

const FIRST: [&str; 3] = ["P/final/v.npy", "P/trace/v.npy", "Q/final/v.npy"];
const SECOND: [&str; 2] = ["P/final/v.npy", "R/final/w.npy"];

#[test]
fn a_new_run_removes_our_files_and_no_others() {
    let out = tempfile::tempdir().unwrap();
    let out = out.path();
    run(out, &FIRST, 1.0);
    fs::write(out.join("P/trace/mine.npy"), "mine").unwrap();
    run(out, &SECOND, 2.0);
    let expected = "P P/final P/final/v.npy P/trace P/trace/mine.npy R R/final R/final/w.npy run.json";
    assert_eq!(tree(out).into_keys().collect::<Vec<_>>().join(" "), expected);
    assert_eq!(read_numbers(&out.join(SECOND[0])).unwrap().values, Values::Float(vec![2.0]));
}

#[test]
fn a_run_that_does_not_commit_leaves_no_trace() {
    let out = tempfile::tempdir().unwrap();
    let out = out.path();
    run(out, &FIRST, 1.0);
    let before = tree(out);
    drop(stage(out, &SECOND, 2.0));
    drop(stage(&out.join("a/b"), &SECOND, 2.0));
    let fails = |folder: OutputFolder, run_json: &[u8]| folder.commit(run_json).unwrap_err().message().to_owned();
    assert!(fails(stage(out, &SECOND, 2.0), &manifest(&SECOND[..1])).contains("is not listed"));
    assert!(fails(stage(out, &SECOND, 2.0), b"{}").contains("no valid `run.json`"));
    let folder = stage(out, &SECOND[..1], 2.0);
    folder.create_npy::<f64>(SECOND[1], None).unwrap().append(&[1.0]).unwrap();
    assert!(fails(folder, &manifest(&SECOND)).contains("was not written"));
    assert_eq!(tree(out), before);
}

#[test]
fn a_kill_after_any_move_leaves_one_whole_run() {
    let all = FIRST.len() + SECOND.len() + 2;
    let second = tempfile::tempdir().unwrap();
    run(second.path(), &SECOND, 2.0);
    for made in 0..=all {
        let out = tempfile::tempdir().unwrap();
        let (live, killed) = (out.path().join("live"), out.path().join("killed"));
        run(&live, &FIRST, 1.0);
        let expected = tree(if made == all { second.path() } else { &live });
        let folder = stage(&live, &SECOND, 2.0);
        fs::write(folder.staging_path().join(MANIFEST), manifest(&SECOND)).unwrap();
        let (old, new) = folder.plan().unwrap();
        let moves = folder.swap.begin(&old, &new).unwrap();
        moves[..made].iter().for_each(|step| step.make().unwrap());
        // A copy is what a kill leaves: the files as they are, and no lock.
        fs::create_dir(&killed).unwrap();
        for (name, bytes) in tree(&live) {
            bytes
                .map_or_else(|| fs::create_dir(killed.join(&name)), |bytes| fs::write(killed.join(&name), bytes))
                .unwrap();
        }
        assert_eq!(killed.join(MANIFEST).exists(), made == 0 || made == all);
        drop((OutputFolder::open(&killed).unwrap(), folder));
        assert_eq!([tree(&killed), tree(&live)], [expected.clone(), expected], "after {made} moves");
    }
}

#[test]
fn new_results_are_kept_where_the_earlier_ones_cannot_be_moved() {
    let (out, second) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    run(out.path(), &FIRST, 1.0);
    run(second.path(), &SECOND, 2.0);
    let before = tree(out.path());
    let folder = stage(out.path(), &SECOND, 2.0);
    let run_folder = folder.staging_path().parent().unwrap().to_owned();
    fs::write(run_folder.join("old"), "a file where the earlier results would wait").unwrap();
    folder.commit(&manifest(&SECOND)).unwrap_err();
    let kept = out.path().join(format!("unsaved-{}", run_folder.file_name().unwrap().display()));
    assert_eq!(tree(&kept), tree(second.path()));
    fs::remove_dir_all(kept).unwrap();
    assert_eq!(tree(out.path()), before);
}

#[test]
fn the_users_files_are_never_replaced() {
    let out = tempfile::tempdir().unwrap();
    let out = out.path();
    let folder = stage(out, &["v.npy"], 1.0);
    fs::write(out.join("v.npy"), "mine").unwrap();
    assert!(folder.check_name("v.npy").is_err() && folder.check_name("v.npy/w.npy").is_err());
    assert!(folder.commit(&manifest(&["v.npy"])).unwrap_err().message().contains("in the way"));
    fs::write(out.join(MANIFEST), "{\"mine\": 1}").unwrap();
    assert!(OutputFolder::open(out).unwrap_err().message().contains("in the way"));
    assert!(OutputFolder::open(&out.join("v.npy")).unwrap_err().message().ends_with("it is not a folder"));
    assert_eq!(fs::read(out.join("v.npy")).unwrap(), b"mine");
}

#[cfg(unix)]
#[test]
fn no_name_leads_out_of_the_folder() {
    let base = tempfile::tempdir().unwrap();
    let (out, outside) = (base.path().join("out"), base.path().join("v.npy"));
    fs::create_dir(&out).unwrap();
    fs::write(&outside, "mine").unwrap();
    fs::write(out.join("notes.txt"), "mine").unwrap();
    std::os::unix::fs::symlink("..", out.join("link")).unwrap();
    let names = ["../v.npy", "link/v.npy", outside.to_str().unwrap(), "a/../../v.npy", "..\\v.npy", "notes.txt"];
    fs::write(out.join(MANIFEST), manifest(&names)).unwrap();
    let folder = OutputFolder::open(&out).unwrap();
    assert!(names.iter().all(|name| folder.write_npy(name, &[0.0]).is_err()));
    folder.commit(&manifest(&[])).unwrap();
    assert_eq!([fs::read(outside).unwrap(), fs::read(out.join("notes.txt")).unwrap()], [b"mine", b"mine"]);
}

#[test]
fn a_second_run_is_refused_while_the_first_lasts() {
    let out = tempfile::tempdir().unwrap();
    let first = stage(out.path(), &FIRST, 1.0);
    assert!(OutputFolder::open(out.path()).unwrap_err().message().starts_with("another run"));
    first.commit(&manifest(&FIRST)).unwrap();
    run(out.path(), &SECOND, 2.0);
}

#[test]
fn another_programs_tree_is_adopted() {
    let out = tempfile::tempdir().unwrap();
    run(out.path(), &FIRST, 1.0);
    let folder = OutputFolder::open(out.path()).unwrap();
    run(folder.staging_path(), &SECOND, 2.0);
    let written = tree(folder.staging_path());
    folder.adopt().unwrap();
    assert_eq!(tree(out.path()), written);
}

#[test]
fn rows_stream_in_pieces() {
    let out = tempfile::tempdir().unwrap();
    let folder = OutputFolder::open(out.path()).unwrap();
    let values: Vec<i64> = (0..30_000).collect();
    let mut writer = folder.create_npy("a.npy", Some(3)).unwrap();
    [&values[..7], &values[7..20_000], &values[20_000..]].iter().for_each(|piece| writer.append(piece).unwrap());
    writer.finish(10_000).unwrap();
    folder.write_npy("b.npy", &[true, false]).unwrap();
    folder.create_npy::<f64>("c.npy", Some(0)).unwrap().finish(5).unwrap();
    assert!(folder.write_npy("b.npy", &[true]).is_err());
    assert!(folder.create_npy::<f64>("d.npy", None).unwrap().finish(1).is_err());
    folder.commit(&manifest(&["a.npy", "b.npy", "c.npy"])).unwrap();
    let read = |name| read_numbers(&out.path().join(name)).map(|numbers| (numbers.shape, numbers.values)).unwrap();
    assert_eq!(read("a.npy"), (vec![10_000, 3], Values::Integer(values)));
    assert_eq!(read("b.npy"), (vec![2], Values::Boolean(vec![true, false])));
    assert_eq!(read("c.npy"), (vec![5, 0], Values::Float(vec![])));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_reported_and_cannot_be_committed() {
    let out = tempfile::tempdir().unwrap();
    run(out.path(), &["v.npy"], 1.0);
    let before = tree(out.path());
    let folder = OutputFolder::open(out.path()).unwrap();
    let mut writer = folder.create_npy("v.npy", None).unwrap();
    let (partial, kept) = (folder.staging_path().join("v.part"), folder.staging_path().join("kept"));
    fs::rename(&partial, &kept).unwrap();
    std::os::unix::fs::symlink("/dev/full", &partial).unwrap();
    assert!(writer.append(&[0.0; 10_000]).unwrap_err().message().ends_with("v.npy`: no space left on device"));
    // Room comes back, but what was lost does not.
    fs::rename(&kept, &partial).unwrap();
    assert!(writer.finish(10_000).is_err() && folder.commit(&manifest(&["v.npy"])).is_err());
    assert_eq!(tree(out.path()), before);
}
