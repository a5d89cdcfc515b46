//! Each kind of mistake is a small file, and what is said of it is a snapshot, so that wording is reviewed like code.

use saltate::{Error, Model};

use crate::repository;

#[test]
fn messages() {
    let mut files: Vec<_> =
        std::fs::read_dir(repository().join("tests/product/mistakes")).unwrap().map(|it| it.unwrap().path()).collect();
    files.retain(|path| path.extension().is_some_and(|ending| ending == "toml"));
    assert!(files.len() > 10);
    for path in files {
        let text = std::fs::read_to_string(&path).unwrap();
        let diagnostics =
            Model::from_toml(path.file_name().unwrap(), &text).map_or_else(Error::into_diagnostics, |it| it.check());
        assert!(!diagnostics.is_empty(), "{path:?}");
        let shown = diagnostics.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n\n");
        insta::with_settings!({snapshot_path => "mistakes", prepend_module_to_snapshot => false, omit_expression => true}, {
            insta::assert_snapshot!(path.file_stem().unwrap().to_str().unwrap(), shown);
        });
    }
}
