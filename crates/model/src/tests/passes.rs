//! Each optimisation has a small model in `passes/`, whose plan and kernels are a snapshot.
//!
//! The comment at the top of a model says what its snapshot must show.

use std::path::Path;

#[test]
fn plans() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/tests/passes");
    let mut models: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    models.retain(|path| path.extension().is_some_and(|ending| ending == "toml"));
    assert!(models.len() > 5);
    for path in models {
        let plan = super::compile(&std::fs::read_to_string(&path).unwrap()).plan;
        insta::with_settings!({snapshot_path => "passes", prepend_module_to_snapshot => false, omit_expression => true}, {
            insta::assert_snapshot!(path.file_stem().unwrap().to_str().unwrap(), plan.to_string());
        });
    }
}
