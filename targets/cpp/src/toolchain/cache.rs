//! A folder of builds, each named by a fingerprint of what it was made from.
//!
//! An entry is made under another name and then renamed, so it is whole or absent, and two runs need no lock.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use saltate_ir::Fault;
use tempfile::TempDir;

use crate::sources::Key;

const ENTRY_PREFIX: &str = "build-";
const SCRATCH_PREFIX: &str = "work-";

/// The file in an entry whose time is that of its last use. An entry without it is damaged.
const STAMP: &str = "used";

/// Beyond this many entries, those that were used least recently go.
const MOST_ENTRIES: usize = 500;
/// Nothing goes that has been used within this time, as a run may still need it.
const GRACE: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Clone, Debug)]
pub struct Cache {
    folder: PathBuf,
    /// The folder, if it is to go when its last user does.
    _temporary: Option<Arc<TempDir>>,
}

/// A finished build.
#[derive(Clone, Debug)]
pub struct Entry {
    path: PathBuf,
    cache: Cache,
}

impl Entry {
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A folder beside it, which goes when it is dropped.
    pub fn scratch(&self) -> Result<TempDir, Fault> {
        self.cache.scratch()
    }
}

impl Cache {
    pub fn open(chosen: Option<&Path>) -> Result<Self, Fault> {
        let open = |folder: PathBuf| {
            let cache = Self { folder: folder.join("cpp"), _temporary: None };
            cache.scratch().map(|_| cache)
        };
        if let Some(folder) = chosen {
            return open(folder.to_owned());
        }
        if let Some(Ok(cache)) = dirs::cache_dir().map(|folder| open(folder.join("saltate"))) {
            return Ok(cache);
        }
        let temporary = tempfile::tempdir().map_err(|error| unwritable(&std::env::temp_dir(), &error))?;
        Ok(Self { folder: temporary.path().to_owned(), _temporary: Some(Arc::new(temporary)) })
    }

    pub fn fault(&self, error: &io::Error) -> Fault {
        unwritable(&self.folder, error)
    }

    pub fn scratch(&self) -> Result<TempDir, Fault> {
        let made = fs::create_dir_all(&self.folder);
        made.and_then(|()| tempfile::Builder::new().prefix(SCRATCH_PREFIX).tempdir_in(&self.folder))
            .map_err(|it| self.fault(&it))
    }

    /// The entry with a key. If there is none, `make` fills an empty folder, which becomes it.
    pub fn entry(&self, key: &Key, make: impl FnOnce(&Path) -> Result<(), Fault>) -> Result<Entry, Fault> {
        let path = self.folder.join(format!("{ENTRY_PREFIX}{}", key.hex()));
        if !is_whole(&path) {
            let work = self.scratch()?;
            make(work.path())?;
            let place = || {
                fs::write(work.path().join(STAMP), size_of_tree(work.path()).to_string())?;
                if path.exists() && !is_whole(&path) {
                    fs::remove_dir_all(&path)?;
                }
                fs::rename(work.path(), &path)
            };
            // If another run was quicker, its entry serves as well.
            place().or_else(|error| if is_whole(&path) { Ok(()) } else { Err(self.fault(&error)) })?;
            self.prune(MOST_ENTRIES);
        }
        // This only puts off the entry's removal.
        let _ = File::options().write(true).open(path.join(STAMP)).and_then(|it| it.set_modified(SystemTime::now()));
        Ok(Entry { path, cache: self.clone() })
    }

    /// Removes old entries, and what killed runs left behind.
    fn prune(&self, keep: usize) {
        let age = |path: &Path| path.metadata().ok()?.modified().ok()?.elapsed().ok();
        let (mut entries, mut doomed) = (Vec::new(), Vec::new());
        for found in self.folder.read_dir().into_iter().flatten().flatten() {
            let (name, path) = (found.file_name().to_string_lossy().into_owned(), found.path());
            if name.starts_with(ENTRY_PREFIX) {
                entries.push((age(&path.join(STAMP)), path));
            } else if name.starts_with(SCRATCH_PREFIX) {
                doomed.push((age(&path), path));
            }
        }
        entries.sort();
        for (_, path) in entries.into_iter().skip(keep).chain(doomed).filter(|(age, _)| *age > Some(GRACE)) {
            let _ = fs::remove_dir_all(path);
        }
    }
}

/// Whether an entry still has the size that its stamp says. Tools that clean caches remove single files.
fn is_whole(entry: &Path) -> bool {
    fs::read_to_string(entry.join(STAMP)).is_ok_and(|size| size == size_of_tree(entry).to_string())
}

fn size_of_tree(root: &Path) -> u64 {
    let (mut size, mut pending) = (0, vec![root.to_owned()]);
    while let Some(folder) = pending.pop() {
        for found in folder.read_dir().into_iter().flatten().flatten().filter(|found| found.file_name() != STAMP) {
            match found.metadata() {
                Ok(metadata) if metadata.is_dir() => pending.push(found.path()),
                other => size += other.map_or(0, |metadata| metadata.len() + 1),
            }
        }
    }
    size
}

fn unwritable(folder: &Path, error: &io::Error) -> Fault {
    let advice = "name another folder in the variable SALTATE_CACHE_DIR";
    Fault::new(format!("cannot keep C++ builds in `{}`: {error}; {advice}", folder.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(cache: &Cache, name: &str, contents: &str) -> PathBuf {
        let make = |work: &Path| fs::write(work.join("file"), contents).map_err(|error| cache.fault(&error));
        cache.entry(Key::default().add(name), make).unwrap().path().join("file")
    }

    #[test]
    fn an_entry_is_made_once_unless_it_is_damaged() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(folder.path())).unwrap();
        let file = entry(&cache, "a", "first");
        assert_eq!(fs::read(entry(&cache, "a", "second")).unwrap(), b"first");
        fs::remove_file(file).unwrap();
        assert_eq!(fs::read(entry(&cache, "a", "third")).unwrap(), b"third");
    }

    #[test]
    fn only_old_entries_beyond_the_limit_go() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(folder.path())).unwrap();
        let [old, recent, newest] = ["a", "b", "c"].map(|name| entry(&cache, name, ""));
        File::options()
            .write(true)
            .open(old.with_file_name(STAMP))
            .unwrap()
            .set_modified(SystemTime::now() - 2 * GRACE)
            .unwrap();
        cache.prune(3);
        assert!(old.exists());
        cache.prune(1);
        assert_eq!([old, recent, newest].map(|file| file.exists()), [false, true, true]);
    }
}
