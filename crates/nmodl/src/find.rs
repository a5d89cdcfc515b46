//! From what a user names to the files to check.

use std::path::{Path, PathBuf};

use saltate_diagnostics::{Diagnostic, Kind};
use walkdir::{DirEntry, WalkDir};

/// The `.mod` files in a folder and the folders within it, sorted by path.
///
/// Hidden files and folders are passed over, as are links to folders, and links to files that are found anyway.
///
/// # Errors
///
/// If `folder` is not a folder, or a part of it cannot be listed.
pub fn find_files(folder: impl AsRef<Path>) -> Result<Vec<PathBuf>, Diagnostic> {
    let folder = folder.as_ref();
    let refusal = |path: &Path, reason: &dyn std::fmt::Display| {
        Diagnostic::error(Kind::Io, format!("cannot list `{}`: {reason}", path.display()))
            .in_file(path.display().to_string())
    };
    std::fs::read_dir(folder).map_err(|error| refusal(folder, &error.kind()))?;
    let is_shown = |entry: &DirEntry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".");
    let (mut files, mut links) = (Vec::new(), Vec::new());
    for entry in WalkDir::new(folder).into_iter().filter_entry(is_shown) {
        let entry = entry.map_err(|error| {
            let reason = error.io_error().map_or(std::io::ErrorKind::Other, std::io::Error::kind);
            refusal(error.path().unwrap_or(folder), &reason)
        })?;
        if has_extension(entry.path()) && entry.file_type().is_file() {
            files.push(entry.into_path());
        } else if has_extension(entry.path()) && entry.path().is_file() {
            links.push(entry.into_path());
        }
    }
    // nrnivmodl has been known to link each mechanism into its build folder.
    if !links.is_empty() {
        let mut found: rustc_hash::FxHashSet<_> = files.iter().filter_map(|file| file.canonicalize().ok()).collect();
        links.sort();
        files.extend(links.into_iter().filter(|link| link.canonicalize().is_ok_and(|real| found.insert(real))));
    }
    files.sort();
    Ok(files)
}

fn has_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("mod"))
}

/// The path with `.mod` added, if it lacks that and there is such a file.
pub fn with_extension(path: &Path) -> PathBuf {
    let longer = path.with_added_extension("mod");
    if !has_extension(path) && longer.is_file() { longer } else { path.to_owned() }
}
