//! NMODL with its units and its repair. A fix adds no syntax error, and leaves nothing for a second one.

#![no_main]

use std::fs;
use std::path::Path;

use saltate::diagnostics::{Diagnostic, Kind};
use saltate::nmodl::{Cures, check_file, fix_file};
use saltate_fuzz::show;

thread_local! {
    static FOLDER: tempfile::TempDir = tempfile::tempdir().unwrap();
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if !may_include_from_elsewhere(bytes) {
        FOLDER.with(|folder| check_and_fix(&folder.path().join("m.mod"), bytes));
    }
});

/// Only the target's own folder is read.
fn may_include_from_elsewhere(bytes: &[u8]) -> bool {
    let Ok(decoded) = saltate_files::text::decode(bytes) else { return false };
    let quoted = decoded.text.split("INCLUDE").skip(1).flat_map(|rest| rest.split('"').skip(1));
    quoted.into_iter().any(|name| name.starts_with('/') || name.contains("../"))
}

fn check_and_fix(path: &Path, bytes: &[u8]) {
    fs::write(path, bytes).unwrap();
    let cures = if bytes.len().is_multiple_of(2) { Cures::WithFactors } else { Cures::KeepingValues };
    let fix = fix_file(path, cures);
    show(fix.diagnostics());
    let Some(file) = fix.files().first() else { return };
    assert!(!file.diff().is_empty() && !file.changes().is_empty());
    let is_readable = |diagnostics: &[Diagnostic]| diagnostics.iter().all(|it| it.kind() != Kind::Syntax);
    let before = check_file(path);
    show(&before);
    assert!(is_readable(fix.diagnostics()) || !is_readable(&before), "the fix broke the syntax:\n{}", file.diff());
    // In a file that mixes UTF-8 with other bytes, curing the last of those changes how the rest is read.
    let fixed = file.bytes();
    if str::from_utf8(bytes).is_err() && str::from_utf8(&fixed).is_ok_and(|text| !text.is_ascii()) {
        return;
    }
    fs::write(path, fixed).unwrap();
    if let Some(again) = fix_file(path, cures).files().first() {
        panic!("a second fix changes more:\n{}", again.diff());
    }
}
