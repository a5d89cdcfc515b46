//! Replacing an earlier project with a new one, and nothing else.
//!
//! A list in the folder has a fingerprint of each file that we wrote. A file is ours for as long as it matches.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Component, Path};

use crate::sources::Key;

const LIST: &str = ".saltate-project";

/// Paths with fingerprints. While a project is being replaced, a path has two.
type Listed = BTreeSet<(String, String)>;

pub fn replace(dir: &Path, files: &BTreeMap<&str, &[u8]>) -> io::Result<()> {
    let earlier = read_list(dir);
    let is_ours = |path: &str, found: &[u8]| earlier.contains(&(path.to_owned(), fingerprint(found)));
    let mut changed = Vec::new();
    for (&path, &contents) in files {
        match read(dir, path)? {
            Some(found) if found == contents => {}
            Some(found) if !is_ours(path, &found) => return Err(in_the_way(&dir.join(path))),
            _ => changed.push((path, contents)),
        }
    }

    let new: Listed = files.iter().map(|(path, contents)| ((*path).to_owned(), fingerprint(contents))).collect();
    // If this is cut short, the next attempt still knows every file for ours.
    write_list(dir, earlier.union(&new))?;
    for (path, _) in earlier.iter().filter(|(path, _)| !files.contains_key(&**path)) {
        if read(dir, path).is_ok_and(|found| found.is_some_and(|found| is_ours(path, &found))) {
            fs::remove_file(dir.join(path))?;
            // Only an empty folder can be removed.
            folders_of(path).for_each(|folder| drop(fs::remove_dir(dir.join(folder))));
        }
    }
    changed.into_iter().try_for_each(|(path, contents)| write_whole(&dir.join(path), contents))?;
    write_list(dir, new.iter())
}

fn fingerprint(contents: &[u8]) -> String {
    Key::default().add(contents).hex()
}

/// The folders on the way to a file, innermost first.
fn folders_of(path: &str) -> impl Iterator<Item = &str> {
    path.rmatch_indices('/').map(|(end, _)| &path[..end])
}

/// The contents of a plain file that is reached through plain folders, or `None` if the way to it is free.
fn read(dir: &Path, path: &str) -> io::Result<Option<Vec<u8>>> {
    let kind = |path: &str| dir.join(path).symlink_metadata().ok().map(|found| found.file_type());
    if let Some(folder) = folders_of(path).find(|folder| kind(folder).is_some_and(|kind| !kind.is_dir())) {
        return Err(in_the_way(&dir.join(folder)));
    }
    match kind(path) {
        None => Ok(None),
        Some(kind) if kind.is_file() => fs::read(dir.join(path)).map(Some),
        Some(_) => Err(in_the_way(&dir.join(path))),
    }
}

fn in_the_way(path: &Path) -> io::Error {
    let advice = "move it, or choose another folder";
    let message = format!("`{}` is in the way, and is not as Saltate wrote it; {advice}", path.display());
    io::Error::new(ErrorKind::AlreadyExists, message)
}

fn read_list(dir: &Path) -> Listed {
    let text = read(dir, LIST).ok().flatten().unwrap_or_default();
    let goes_down = |path: &str| Path::new(path).components().all(|part| matches!(part, Component::Normal(_)));
    let text = String::from_utf8_lossy(&text);
    let entries = text.lines().filter_map(|line| line.split_once("  ")).filter(|(_, path)| goes_down(path));
    entries.map(|(fingerprint, path)| (path.to_owned(), fingerprint.to_owned())).collect()
}

fn write_list<'a>(dir: &Path, entries: impl Iterator<Item = &'a (String, String)>) -> io::Result<()> {
    let text: String = entries.map(|(path, fingerprint)| format!("{fingerprint}  {path}\n")).collect();
    write_whole(&dir.join(LIST), text.as_bytes())
}

fn write_whole(path: &Path, contents: &[u8]) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    // Not `tempfile`'s own opening, which would keep the file from everyone but its owner.
    let mut file = tempfile::Builder::new().prefix(".saltate-").make_in(folder, |path| fs::File::create_new(path))?;
    io::Write::write_all(&mut file, contents)?;
    file.persist(path)?;
    Ok(())
}
