//! The models in the manual run, and its links lead somewhere. Its Rust examples are doctests of the crate.

use std::path::PathBuf;

use saltate::{Model, RunOptions};

use crate::repository;

fn pages() -> Vec<(PathBuf, String)> {
    let paths = repository()
        .join("docs")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .chain([repository().join("README.md")]);
    let paths = paths.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    paths.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}

#[test]
fn every_model_runs_without_a_warning() {
    let mut count = 0;
    for (path, text) in pages() {
        let blocks = text.split("```toml\n").skip(1).filter_map(|block| block.split("```").next());
        for model in blocks.filter(|block| block.starts_with("duration") || block.contains("\nduration")) {
            let report = Model::from_toml(&path, model).unwrap().duration("5*ms").run(&RunOptions::new()).unwrap();
            assert_eq!(report.warnings, [], "{path:?}");
            count += 1;
        }
    }
    assert!(count >= 4);
}

#[test]
fn every_link_leads_to_a_file() {
    for (path, text) in pages() {
        let links = text.split("](").skip(1).filter_map(|link| link.split([')', '#']).next());
        for link in links
            .filter(|link| !link.is_empty() && !link.starts_with("http") && link.contains('.') && !link.contains(' '))
        {
            assert!(path.with_file_name("").join(link).exists(), "{path:?} links to {link}");
        }
    }
}
