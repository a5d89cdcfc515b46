//! File names for results whose own names the file system cannot hold or tell apart.
//!
//! On macOS and Windows, `J.npy` and `j.npy` are usually one file. Which names are alike depends on the volume, so it
//! is asked: each name is made in a scratch folder, and one that is already there gets a number (`J-2.npy`).
//! `targets/cpp/support/folder.cpp` follows the same rule.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;

use super::names::MANIFEST;

/// The names that have been given out for one run.
#[derive(Debug)]
pub(super) struct Placement {
    scratch: PathBuf,
    /// Where each wanted file or folder is.
    placed: BTreeMap<String, String>,
}

impl Placement {
    /// `scratch` is a new folder on the volume of the results.
    pub(super) fn new(scratch: PathBuf) -> io::Result<Self> {
        fs::create_dir(&scratch)?;
        File::create_new(scratch.join(MANIFEST))?;
        Ok(Self { scratch, placed: BTreeMap::new() })
    }

    /// The path for a `.npy` file. Of names that are alike, the first to be asked for stays as it is.
    pub(super) fn place(&mut self, name: &str) -> io::Result<String> {
        let (mut wanted, mut path) = (String::new(), String::new());
        for part in name.split_inclusive('/') {
            wanted += part;
            if !self.placed.contains_key(&wanted) {
                let claimed = self.claim(&path, part)?;
                self.placed.insert(wanted.clone(), claimed);
            }
            path.clone_from(&self.placed[&wanted]);
        }
        Ok(path)
    }

    /// Makes a file, or a folder if `part` ends in `/`, under the first name that is free.
    fn claim(&self, parent: &str, part: &str) -> io::Result<String> {
        let ending = if part.ends_with('/') { "/" } else { ".npy" };
        let stem = part.strip_suffix(ending).unwrap_or(part);
        let stem = if cfg!(windows) { allowed_on_windows(stem) } else { stem.to_owned() };
        let mut path = format!("{parent}{stem}{ending}");
        for number in 2_u64.. {
            let made = match path.strip_suffix('/') {
                Some(folder) => fs::create_dir(self.scratch.join(folder)),
                None => File::create_new(self.scratch.join(&path)).map(drop),
            };
            match made {
                Ok(()) => break,
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                    path = format!("{parent}{stem}-{number}{ending}");
                }
                Err(error) => return Err(error),
            }
        }
        Ok(path)
    }
}

/// Windows forbids some characters, drops a last dot or space, and takes names such as `aux.npy` for devices.
fn allowed_on_windows(stem: &str) -> String {
    let mut name = stem.replace(['<', '>', ':', '"', '|', '?', '*'], "_");
    if name.ends_with(['.', ' ']) {
        name.push('_');
    }
    let first = name.split('.').next().unwrap_or_default().trim_end_matches(' ');
    if let b"con" | b"prn" | b"aux" | b"nul" | [b'c', b'o', b'm', b'0'..=b'9'] | [b'l', b'p', b't', b'0'..=b'9'] =
        first.to_ascii_lowercase().as_bytes()
    {
        name.insert(first.len(), '_');
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_the_volume_has_already_gets_a_number() {
        let folder = tempfile::tempdir().unwrap();
        let scratch = folder.path().join("names");
        let mut placement = Placement::new(scratch.clone()).unwrap();
        assert_eq!(placement.place("S/final/j.npy").unwrap(), "S/final/j.npy");
        // These are what a volume that ignores case would now find.
        for alias in ["S/final/J.npy", "s", "RUN.JSON"] {
            fs::write(scratch.join(alias), "").unwrap_or_default();
        }
        for (wanted, path) in [
            ("S/final/J.npy", "S/final/J-2.npy"),
            ("S/final/J.npy", "S/final/J-2.npy"),
            ("S/trace/J.npy", "S/trace/J.npy"),
            ("s/final/j.npy", "s-2/final/j.npy"),
            ("s/final/w.npy", "s-2/final/w.npy"),
            ("s-2/final/w.npy", "s-2-2/final/w.npy"),
            ("RUN.JSON/final/v.npy", "RUN.JSON-2/final/v.npy"),
        ] {
            assert_eq!(placement.place(wanted).unwrap(), path);
        }
    }

    #[test]
    fn windows_gets_no_device_and_no_forbidden_character() {
        let wanted = ["aux", "Con.x", "COM1", "conductance", "E->I", "a:b", "etc."];
        assert_eq!(wanted.map(allowed_on_windows), ["aux_", "Con_.x", "COM1_", "conductance", "E-_I", "a_b", "etc._"]);
    }
}
