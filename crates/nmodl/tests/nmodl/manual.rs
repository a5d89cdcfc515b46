//! The worked repair of the manual's page.

use std::fs;
use std::path::Path;

use saltate_nmodl::{Cures, check_text, fix_file};

#[test]
fn the_worked_repair_is_what_happens() {
    // The manual is not in a published package.
    let Ok(page) = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/nmodl.md")) else {
        return;
    };
    let block = |language: &str| page.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0;
    let errors: Vec<_> = check_text("leak.mod", block("nmodl")).iter().map(|error| format!("{error}\n")).collect();
    assert_eq!(errors.join("\n"), block("text"));

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("leak.mod");
    fs::write(&path, block("nmodl")).unwrap();
    let fix = fix_file(&path, Cures::WithFactors);
    assert_eq!(fix.files()[0].diff().replace(path.to_str().unwrap(), "leak.mod"), block("diff"));
    assert_eq!(fix.diagnostics(), []);
}
