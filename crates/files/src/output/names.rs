//! Names that cannot lead out of a folder, and the files that `run.json` claims.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use super::WORK;
use crate::input;

pub(super) const MANIFEST: &str = "run.json";

/// The version of the layout, as `run.json` gives it.
const FORMAT: u64 = 1;

/// The size in bytes of the largest JSON file that is read back.
const LARGEST_JSON: u64 = 256 << 20;

/// The path of a result within its folder.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Name(String);

/// What is found where a name leads.
pub(super) enum Occupant {
    Nothing,
    /// A plain file, reached through plain folders.
    File,
    /// A link, or something of the wrong sort, at this part of the path.
    Obstacle(PathBuf),
}

impl Name {
    pub(super) fn manifest() -> Self {
        Self(MANIFEST.into())
    }

    /// The name of an array, if it goes only downwards on every system.
    pub(super) fn of_array(name: &str) -> Option<Self> {
        let is_plain = |part: &str| {
            !part.trim_matches(['.', ' ']).is_empty()
                && !part.eq_ignore_ascii_case(WORK)
                && !part.contains(|c: char| c.is_control() || c == '\\' || cfg!(windows) && c == ':')
        };
        (name.ends_with(".npy") && name.split('/').all(is_plain)).then(|| Self(name.into()))
    }

    pub(super) fn under(&self, folder: &Path) -> PathBuf {
        folder.join(&self.0)
    }

    /// The folders on the way to the file, outermost first.
    pub(super) fn folders(&self, root: &Path) -> impl DoubleEndedIterator<Item = PathBuf> {
        self.0.match_indices('/').map(move |(end, _)| root.join(&self.0[..end]))
    }

    /// Whether two names that differ in case lead to one file.
    pub(super) fn is_alias_of(&self, other: &Self, root: &Path) -> bool {
        self.0.to_lowercase() == other.0.to_lowercase() && is_same_file(&self.under(root), &other.under(root))
    }

    pub(super) fn occupant(&self, root: &Path) -> Occupant {
        for (path, is_last) in self.folders(root).map(|folder| (folder, false)).chain([(self.under(root), true)]) {
            match path.symlink_metadata() {
                Err(_) => return Occupant::Nothing,
                Ok(found) if is_last && found.is_file() || !is_last && found.is_dir() => {}
                Ok(_) => return Occupant::Obstacle(path),
            }
        }
        Occupant::File
    }
}

#[cfg(unix)]
fn is_same_file(a: &Path, b: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    // Two hard links are two entries of their folders, so moving one away would leave the other in the way.
    matches!((a.metadata(), b.metadata()), (Ok(a), Ok(b)) if a.ino() == b.ino() && a.nlink() == 1)
}

#[cfg(not(unix))]
fn is_same_file(a: &Path, b: &Path) -> bool {
    matches!((a.canonicalize(), b.canonicalize()), (Ok(a), Ok(b)) if a == b)
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The contents of a plain file of JSON.
pub(super) fn read_json(path: &Path) -> Option<serde_json::Value> {
    let file = path.symlink_metadata().ok()?.is_file().then(|| input::open(path).ok())??;
    let text = crate::text::decode(&input::read_to_limit(path, file, LARGEST_JSON).ok()?).ok()?.text;
    serde_json::from_str(&text).ok()
}

/// The paths, not yet to be trusted, that a folder's `run.json` lists. Gives `None` if that file is not Saltate's.
pub(super) fn listed_in(folder: &Path) -> Option<Vec<String>> {
    let manifest = read_json(&folder.join(MANIFEST)).filter(|manifest| manifest["format"] == FORMAT)?;
    Some(manifest["units"].as_object()?.keys().cloned().collect())
}

/// The plain `.npy` files in a tree. Links are not followed.
pub(super) fn arrays_in(root: &Path) -> io::Result<BTreeSet<Name>> {
    let (mut arrays, mut pending) = (BTreeSet::new(), vec![String::new()]);
    while let Some(folder) = pending.pop() {
        for entry in root.join(&folder).read_dir()? {
            let entry = entry?;
            let (name, kind) = (format!("{folder}{}", entry.file_name().display()), entry.file_type()?);
            if kind.is_dir() {
                pending.push(name + "/");
            } else if kind.is_file() {
                arrays.extend(Name::of_array(&name));
            }
        }
    }
    Ok(arrays)
}
