//! Exchanging one run's files for another's, in steps that can be undone from any point.
//!
//! A run's folder holds `new/`, the staged files; `old/`, where the earlier files wait; and, while files move, a
//! journal of both. The earlier `run.json` leaves first and the new one arrives last, so a folder that has a
//! `run.json` has that whole run. The exchange has happened once the new `run.json` has left `new/`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io, thread};

use super::names::{self, Name, Occupant};

/// The places of one exchange.
#[derive(Debug)]
pub(super) struct Swap {
    root: PathBuf,
    run: PathBuf,
}

/// The move of one file from one tree to another.
pub(super) struct Move {
    name: Name,
    from: PathBuf,
    to: PathBuf,
}

impl Swap {
    pub(super) fn new(root: &Path, run: PathBuf) -> Self {
        Self { root: root.to_owned(), run }
    }

    pub(super) fn root(&self) -> &Path {
        &self.root
    }

    pub(super) fn staging(&self) -> PathBuf {
        self.run.join("new")
    }

    fn aside(&self) -> PathBuf {
        self.run.join("old")
    }

    fn journal(&self) -> PathBuf {
        self.run.join("journal.json")
    }

    /// Moves the `old` arrays out and the `new` ones in. Whether it fails or not, [`Self::settle`] comes next.
    pub(super) fn perform(&self, old: &BTreeSet<Name>, new: &BTreeSet<Name>) -> io::Result<()> {
        self.begin(old, new)?.iter().try_for_each(Move::make)
    }

    /// Writes the journal, and gives the moves to make.
    pub(super) fn begin(&self, old: &BTreeSet<Name>, new: &BTreeSet<Name>) -> io::Result<Vec<Move>> {
        let texts = |names: &BTreeSet<Name>| names.iter().map(Name::to_string).collect::<Vec<_>>();
        let journal = serde_json::json!({ "old": texts(old), "new": texts(new) });
        crate::replace_file(&self.journal(), journal.to_string().as_bytes())?;
        let earlier_manifest = Some(Name::manifest()).filter(|name| name.under(&self.root).exists());
        let leaving = moves(earlier_manifest.iter().chain(old), &self.root, &self.aside());
        Ok(leaving
            .into_iter()
            .chain(moves(new.iter().chain([&Name::manifest()]), &self.staging(), &self.root))
            .collect())
    }

    /// Leaves one whole run in the folder, and removes what is left of this one.
    pub(super) fn settle(&self) -> io::Result<()> {
        self.roll_back()?;
        // What stays, as when a killed run's program still writes there, is harmless, and is tried again next time.
        let _ = fs::remove_dir_all(&self.run);
        Ok(())
    }

    /// After an exchange has failed, moves the new files to a folder of their own beside the earlier ones.
    pub(super) fn rescue(&self) -> io::Result<PathBuf> {
        self.roll_back()?;
        let kept = self.root.join(format!("unsaved-{}", self.run.file_name().unwrap_or_default().display()));
        rename(&self.staging(), &kept)?;
        Ok(kept)
    }

    /// Undoes an exchange that did not reach its end. It may itself be cut short.
    fn roll_back(&self) -> io::Result<()> {
        if self.journal().exists() {
            let unreadable = || io::Error::other("the record of the interrupted run is damaged");
            let journal = names::read_json(&self.journal()).ok_or_else(unreadable)?;
            let listed = |key: &str| -> Option<Vec<Name>> {
                journal[key].as_array()?.iter().map(|name| Name::of_array(name.as_str()?)).collect()
            };
            let (old, new) = listed("old").zip(listed("new")).ok_or_else(unreadable)?;
            if self.staging().is_symlink() || self.aside().is_symlink() {
                return Err(unreadable());
            }
            if Name::manifest().under(&self.staging()).exists() {
                self.undo(&old, &new)?;
            }
            for name in old.iter().chain(&new).filter(|name| matches!(name.occupant(&self.root), Occupant::Nothing)) {
                // Only an empty folder can be removed.
                name.folders(&self.root).rev().for_each(|folder| drop(fs::remove_dir(folder)));
            }
            fs::remove_file(self.journal())?;
        }
        Ok(())
    }

    fn undo(&self, old: &[Name], new: &[Name]) -> io::Result<()> {
        let is_in = |name: &Name, tree: &Path| matches!(name.occupant(tree), Occupant::File);
        let arrived = new.iter().filter(|name| !is_in(name, &self.staging()) && is_in(name, &self.root));
        moves(arrived, &self.root, &self.staging()).iter().try_for_each(Move::make)?;
        let manifest = Name::manifest();
        let waiting = old.iter().chain([&manifest]).filter(|name| is_in(name, &self.aside()));
        moves(waiting, &self.aside(), &self.root).iter().try_for_each(Move::make)
    }
}

fn moves<'a>(names: impl Iterator<Item = &'a Name>, from: &Path, to: &Path) -> Vec<Move> {
    names.map(|name| Move { name: name.clone(), from: from.to_owned(), to: to.to_owned() }).collect()
}

impl Move {
    /// Moves the file, never over another and never through a link.
    pub(super) fn make(&self) -> io::Result<()> {
        let target = self.name.under(&self.to);
        if !matches!(self.name.occupant(&self.to), Occupant::Nothing) {
            return Err(io::Error::other(format!("something is in the way of `{}`", target.display())));
        }
        fs::create_dir_all(crate::input::folder_of(&target))?;
        rename(&self.name.under(&self.from), &target)
    }
}

/// On Windows a file cannot be moved while it is open, and a virus scanner or the indexer may hold one for a moment.
pub(super) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    const ACCESS_DENIED: i32 = 5;
    const SHARING_VIOLATION: i32 = 32;
    let is_held =
        |error: &io::Error| cfg!(windows) && matches!(error.raw_os_error(), Some(ACCESS_DENIED | SHARING_VIOLATION));
    let mut wait = Duration::from_millis(1);
    loop {
        match fs::rename(from, to) {
            Err(error) if is_held(&error) && wait < Duration::from_secs(1) => thread::sleep(wait),
            outcome => return outcome,
        }
        wait *= 2;
    }
}
