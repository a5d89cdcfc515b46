//! What an emitted C++ project keeps of its model.

use std::process::Command;

use crate::folder::{Folder, finish};

const MODEL: &str = r#"# A comment.
duration = "1*ms"
constants = { tau = "23*ms", twice = "2*tau" }
[groups.c]
size = 1
equations = "dv/dt = -v/twice : 1"
constants = { seed_count = 3 }
"#;

fn read(folder: &Folder, name: &str) -> String {
    std::fs::read_to_string(folder.path(name)).unwrap()
}

#[test]
fn a_project_keeps_its_model_and_the_values_of_its_constants() {
    let folder = Folder::with(&[("m.toml", MODEL.as_bytes())]);
    folder.run(0, "emit m.toml --target cpp --out p");
    assert_eq!(read(&folder, "p/model/source.toml"), MODEL);
    folder.run(0, "emit m.toml --target cpp --out p --set tau=5*ms --seed 8");
    let constants = read(&folder, "p/model/constants.hpp");
    assert!(constants.contains("double twice = 0.01;  // twice = 2*tau : second"), "{constants}");
    assert!(constants.contains("int64_t c_seed_count = 3;"), "{constants}");
    folder.run(0, "emit p/model/source.toml --target cpp --out again");
    for file in ["constants.hpp", "settings.hpp", "c.cpp"] {
        assert_eq!(read(&folder, &format!("again/model/{file}")), read(&folder, &format!("p/model/{file}")));
    }
}

#[test]
fn its_program_writes_the_summary_that_run_does() {
    let folder = Folder::with(&[("m.toml", MODEL.replace("twice = ", "seed = 1, twice = ").as_bytes())]);
    folder.run(0, "emit m.toml --target cpp --out p --set tau=5*ms");
    folder.run(0, "run m.toml --out out --set tau=5*ms");
    let built = finish(Command::new("make").current_dir(folder.path("p")).args(["-j2", "CXXFLAGS=-O0"]));
    assert_eq!(built.status, Some(0), "{}", built.err);
    assert_eq!(finish(Command::new(folder.path("p/simulation")).current_dir(folder.path("p"))).status, Some(0));
    let (ours, theirs) = (folder.json("out/run.json"), folder.json("p/results/run.json"));
    assert_eq!(ours["warnings"].as_array().unwrap().len(), 1);
    for (key, value) in ours.as_object().unwrap() {
        let may_differ = key.ends_with("_seconds") || ["target", "threads", "simd"].contains(&key.as_str());
        assert!(theirs.get(key).is_some_and(|theirs| may_differ || theirs == value), "{key}");
    }
}
