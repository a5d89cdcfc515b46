//! A folder of results that changes whole or not at all.
//!
//! A run writes into a staging folder inside it, and [`swap`] exchanges those files for the earlier run's.

mod lock;
mod names;
mod npy_reader;
mod npy_writer;
mod placement;
mod swap;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use saltate_diagnostics::{Diagnostic, Kind};

use crate::{cannot_write, input};
use lock::Lock;
use names::{MANIFEST, Name, Occupant};
pub use npy_reader::NpyReader;
pub use npy_writer::{Element, NpyWriter};
use placement::Placement;
use swap::Swap;

/// The folder, inside the output folder, of the lock and of each run's staging.
const WORK: &str = ".saltate-staging";

/// How the name of one run's folder in [`WORK`] begins.
const RUN_PREFIX: &str = "run-";

/// An output folder that one run holds. Dropped without a commit, it is left as it was found.
///
/// Files are named by relative paths with `/` that end in `.npy`, such as `P/final/v.npy`.
#[derive(Debug)]
pub struct OutputFolder {
    swap: Swap,
    staging: PathBuf,
    earlier: BTreeSet<Name>,
    placement: Option<Placement>,
    // Fields are dropped in order: the lock is given up before the folders that hold it are removed.
    _lock: Lock,
    _made: MadeFolders,
}

impl OutputFolder {
    /// Makes the folder if need be, checks that it can be written, and undoes a commit that a kill cut short.
    ///
    /// It is an error if another run holds the folder, or if its `run.json` is not Saltate's.
    pub fn open(path: &Path) -> Result<Self, Diagnostic> {
        let root = if path.as_os_str().is_empty() { Path::new(".") } else { path };
        let failed = |error| cannot_write(root, &error);
        let made = MadeFolders::make(root).map_err(failed)?;
        let work = root.join(WORK);
        let lock = Lock::take(&work).map_err(failed)?.ok_or_else(|| {
            error_in(root, format!("another run is writing to `{}`", root.display()))
                .with_help("wait for it to end, or choose another folder")
        })?;
        for entry in work.read_dir().map_err(failed)? {
            let entry = entry.map_err(failed)?;
            if entry.file_name().to_string_lossy().starts_with(RUN_PREFIX)
                && entry.file_type().is_ok_and(|t| t.is_dir())
            {
                Swap::new(root, entry.path()).settle().map_err(|error| {
                    let message = format!(
                        "cannot put back the earlier results in `{}`: {}",
                        root.display(),
                        input::reason(&error)
                    );
                    error_in(root, message)
                        .with_note(format!("an interrupted run left them in `{}`", entry.path().display()))
                })?;
            }
        }
        let earlier = earlier_files(root)?;
        for folder in
            earlier.iter().filter_map(|name| Some(name.under(root).parent()?.to_owned())).collect::<BTreeSet<_>>()
        {
            tempfile::tempfile_in(&folder).map_err(|error| cannot_write(&folder, &error))?;
        }
        let run = tempfile::Builder::new().prefix(RUN_PREFIX).tempdir_in(&work).map_err(failed)?.keep();
        let swap = Swap::new(root, run);
        let folder = Self { staging: swap.staging(), swap, earlier, placement: None, _lock: lock, _made: made };
        fs::create_dir(&folder.staging).map_err(failed)?;
        Ok(folder)
    }

    /// The name under which to write a file: `wanted`, unless this file system forbids that or takes it for one that was
    /// asked for before, as macOS and Windows take `J.npy` for `j.npy`.
    pub fn place(&mut self, wanted: &str) -> Result<String, Diagnostic> {
        // Windows refuses a colon, but `Placement` replaces it.
        self.name(&wanted.replace(':', "_"))?;
        let failed = |error| cannot_write(&self.swap.root().join(wanted), &error);
        let placement = match &mut self.placement {
            Some(placement) => placement,
            none => none.insert(Placement::new(self.staging.with_file_name("names")).map_err(failed)?),
        };
        placement.place(wanted).map_err(failed)
    }

    /// Checks that a file could be committed: its name stays inside the folder, and nothing that is not ours is in
    /// its way. Call it before the run for the files that are written after it.
    pub fn check_name(&self, name: &str) -> Result<(), Diagnostic> {
        self.check_way(&self.name(name)?, &self.earlier)
    }

    /// Stages an array whose rows are yet to come. With `columns` its shape is `(rows, columns)`, else `(rows,)`.
    pub fn create_npy<T: Element>(&self, name: &str, columns: Option<usize>) -> Result<NpyWriter<T>, Diagnostic> {
        let name = self.name(name)?;
        self.check_way(&name, &self.earlier)?;
        NpyWriter::create(name.under(&self.staging), name.under(self.swap.root()), columns)
    }

    /// Stages a whole array of one axis.
    pub fn write_npy<T: Element>(&self, name: &str, values: &[T]) -> Result<(), Diagnostic> {
        let mut writer = self.create_npy(name, None)?;
        writer.append(values)?;
        writer.finish(values.len())
    }

    /// The folder of the staged files. Another program may write a run's layout into it, for [`Self::adopt`].
    pub fn staging_path(&self) -> &Path {
        &self.staging
    }

    /// Replaces the earlier run with the staged files and this `run.json`, whose `"units"` must list just those.
    pub fn commit(self, run_json: &[u8]) -> Result<(), Diagnostic> {
        let written = crate::replace_file(&self.staging.join(MANIFEST), run_json);
        written.map_err(|error| cannot_write(&self.swap.root().join(MANIFEST), &error))?;
        self.adopt()
    }

    /// As [`Self::commit`], where `run.json` is already among the staged files.
    ///
    /// If the earlier files cannot be moved, the new ones are kept in a folder beside them, which the error names.
    pub fn adopt(self) -> Result<(), Diagnostic> {
        let (old, new) = self.plan()?;
        let Err(error) = self.swap.perform(&old, &new) else { return Ok(()) };
        let error = cannot_write(self.swap.root(), &error);
        match self.swap.rescue() {
            Ok(kept) => Err(error.with_note(format!("the new results are in `{}`", kept.display()))),
            Err(_) => Err(error),
        }
    }

    /// The files that go and those that come, as the folder is now: the user may have changed it during the run.
    fn plan(&self) -> Result<(BTreeSet<Name>, BTreeSet<Name>), Diagnostic> {
        let root = self.swap.root();
        let incomplete =
            |why: String| error_in(root, format!("the results for `{}` are incomplete: {why}", root.display()));
        let listed =
            names::listed_in(&self.staging).ok_or_else(|| incomplete(format!("they have no valid `{MANIFEST}`")))?;
        let new = listed.iter().map(|name| self.name(name)).collect::<Result<BTreeSet<_>, _>>()?;
        let staged = names::arrays_in(&self.staging).map_err(|error| cannot_write(root, &error))?;
        // The names are not compared as text, because some file systems list a name in another spelling.
        if let Some(name) = new.iter().find(|name| !matches!(name.occupant(&self.staging), Occupant::File)) {
            return Err(incomplete(format!("`{name}` was not written")));
        }
        if let Some(name) = staged.difference(&new).next().filter(|_| staged.len() > new.len()) {
            return Err(incomplete(format!("`{name}` is not listed in `run.json`")));
        }
        let old = earlier_files(root)?;
        new.iter().try_for_each(|name| self.check_way(name, &old))?;
        Ok((old, new))
    }

    fn name(&self, name: &str) -> Result<Name, Diagnostic> {
        let root = self.swap.root();
        Name::of_array(name)
            .ok_or_else(|| error_in(root, format!("{name:?} cannot name a result inside `{}`", root.display())))
    }

    fn check_way(&self, name: &Name, ours: &BTreeSet<Name>) -> Result<(), Diagnostic> {
        match name.occupant(self.swap.root()) {
            Occupant::Nothing => Ok(()),
            Occupant::File if ours.contains(name) => Ok(()),
            Occupant::File if ours.iter().any(|other| name.is_alias_of(other, self.swap.root())) => Ok(()),
            Occupant::File => Err(in_the_way(&name.under(self.swap.root()))),
            Occupant::Obstacle(path) => Err(in_the_way(&path)),
        }
    }
}

impl Drop for OutputFolder {
    fn drop(&mut self) {
        // What cannot be settled now stays, and the next `open` tries again and reports it.
        let _ = self.swap.settle();
    }
}

/// The arrays of the run that the folder holds: those that its `run.json` lists, and that are plain files inside it.
fn earlier_files(root: &Path) -> Result<BTreeSet<Name>, Diagnostic> {
    if let Occupant::Nothing = Name::manifest().occupant(root) {
        return Ok(BTreeSet::new());
    }
    let listed = names::listed_in(root).ok_or_else(|| in_the_way(&root.join(MANIFEST)))?;
    let names = listed.iter().filter_map(|name| Name::of_array(name));
    Ok(names.filter(|name| matches!(name.occupant(root), Occupant::File)).collect())
}

/// The folders that had to be made, innermost first. They go again if they stay empty.
#[derive(Debug)]
struct MadeFolders(Vec<PathBuf>);

impl MadeFolders {
    fn make(path: &Path) -> io::Result<Self> {
        let missing = path.ancestors().take_while(|folder| folder.symlink_metadata().is_err());
        let made = Self(missing.map(Path::to_owned).collect());
        fs::create_dir_all(path).map(|()| made).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => io::Error::other("it is not a folder"),
            _ => error,
        })
    }
}

impl Drop for MadeFolders {
    fn drop(&mut self) {
        for folder in &self.0 {
            let _ = fs::remove_dir(folder);
        }
    }
}

fn error_in(path: &Path, message: String) -> Diagnostic {
    Diagnostic::error(Kind::Io, message).in_file(input::name_of(path))
}

fn in_the_way(path: &Path) -> Diagnostic {
    let why = if path.is_symlink() { "is a link, which results never follow" } else { "is not from an earlier run" };
    error_in(path, format!("`{}` is in the way of the results, and {why}", path.display()))
        .with_help("move it, or choose another output folder")
}
