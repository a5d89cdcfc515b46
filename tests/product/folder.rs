//! A scratch folder in which the `saltate` program runs.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

pub struct Folder(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Folder {
    pub fn with(files: &[(&str, &[u8])]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, bytes)| std::fs::write(folder.path(name), bytes).unwrap());
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_saltate"));
        command.args(words.split(' ')).current_dir(&self.0).env_remove("SALTATE_SIMD");
        command
    }

    /// The same after a shell's `ulimit` with these flags.
    #[cfg(unix)]
    pub fn limited(&self, flags: &str, words: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", &format!("ulimit {flags} && exec \"$0\" \"$@\""), env!("CARGO_BIN_EXE_saltate")]);
        command.args(words.split(' ')).current_dir(&self.0);
        command
    }

    #[track_caller]
    pub fn run(&self, status: i32, words: &str) -> Outcome {
        let outcome = finish(&mut self.command(words));
        assert_eq!(outcome.status, Some(status), "saltate {words}\n{}", outcome.err);
        outcome
    }

    pub fn numbers(&self, name: &str) -> Vec<f64> {
        saltate_files::read_numbers(&self.path(name)).unwrap().values.into_floats()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&std::fs::read(self.path(name)).unwrap()).unwrap()
    }

    /// The bytes of each file under a folder that has an ending.
    pub fn files(&self, name: &str, ending: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let (mut found, mut pending) = (BTreeMap::new(), vec![self.path(name)]);
        while let Some(path) = pending.pop() {
            if path.is_dir() {
                pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            } else if path.to_string_lossy().ends_with(ending) {
                found.insert(path.strip_prefix(self.path(name)).unwrap().to_owned(), std::fs::read(&path).unwrap());
            }
        }
        found
    }
}

pub fn finish(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    Outcome {
        status: output.status.code(),
        out: String::from_utf8(output.stdout).unwrap(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}
