//! Exchanging one run's files for another's, in steps that can be undone from any point.
//!
//! A run's folder holds `new/`, the staged files; `old/`, where the earlier files wait; and, while files move, a
//! journal of both. The earlier `run.json` leaves first and the new one arrives last, so a folder that has a
//! `run.json` has that whole run. The exchange has happened once the new `run.json` has left `new/`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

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

    /// Undoes an exchange that did not reach its end, and removes the run's folder. It may itself be cut short.
    pub(super) fn settle(&self) -> io::Result<()> {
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
        // What stays, as when a killed run's program still writes there, is harmless, and is tried again next time.
        let _ = fs::remove_dir_all(&self.run);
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
        fs::rename(self.name.under(&self.from), target)
    }
}
