//! Writing one file whole or not at all.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use saltate_diagnostics::{Diagnostic, Kind};

use crate::input::{folder_of, name_of, reason};

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// Makes or replaces a file in one step, so that a failure or a kill leaves what was there.
///
/// A symbolic link is followed, permissions are kept, and a file that may not be written is not replaced.
pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let earlier = fs::metadata(path).ok();
    if let Some(earlier) = &earlier {
        let mut file = OpenOptions::new().write(true).open(path)?;
        if !earlier.is_file() {
            // A pipe or a device has no contents to keep, and must stay what it is.
            return file.write_all(bytes);
        }
    }
    let path = follow_links(path)?;
    // Not `tempfile`'s own opening, which would keep a new file from everyone but its owner.
    let create = |path: &Path| OpenOptions::new().write(true).create_new(true).open(path);
    let mut new = tempfile::Builder::new().prefix(".saltate-").make_in(folder_of(&path), create)?;
    if let Some(earlier) = earlier {
        new.as_file().set_permissions(earlier.permissions())?;
    }
    new.as_file_mut().write_all(bytes)?;
    new.as_file().sync_all()?;
    new.persist(&path)?;
    Ok(())
}

/// Finds out, without changing anything, whether [`replace_file`] may write here.
pub fn check_replaceable(path: &Path) -> io::Result<()> {
    match fs::metadata(path) {
        // Opening a pipe would wait for its reader, and closing it would end the reading.
        Ok(found) if !found.is_file() && !found.is_dir() => return Ok(()),
        Ok(_) => drop(OpenOptions::new().write(true).open(path)?),
        Err(_) => {}
    }
    tempfile::tempfile_in(folder_of(&follow_links(path)?)).map(drop)
}

/// The error for a file or a folder that could not be written.
pub fn cannot_write(path: &Path, error: &io::Error) -> Diagnostic {
    let why = if error.kind() == io::ErrorKind::NotFound && !folder_of(path).exists() {
        format!("there is no folder `{}`", folder_of(path).display())
    } else {
        reason(error)
    };
    Diagnostic::error(Kind::Io, format!("cannot write to `{}`: {why}", path.display())).in_file(name_of(path))
}

/// Unlike `canonicalize`, this also follows a link to a file that is yet to be made.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        match fs::read_link(&path) {
            Ok(target) => path = folder_of(&path).join(target),
            Err(_) => return Ok(path),
        }
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn links_and_permissions_survive() {
        let folder = tempfile::tempdir().unwrap();
        let (file, link) = (folder.path().join("file"), folder.path().join("link"));
        symlink("file", &link).unwrap();
        replace_file(&link, b"first").unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(0o750)).unwrap();
        replace_file(&link, b"second").unwrap();
        assert_eq!(fs::read(&file).unwrap(), b"second");
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o750);
        assert!(link.is_symlink());
        assert_eq!(folder.path().read_dir().unwrap().count(), 2);
    }

    #[test]
    fn a_folder_or_a_loop_of_links_is_an_error() {
        let folder = tempfile::tempdir().unwrap();
        symlink("loop", folder.path().join("loop")).unwrap();
        assert!(replace_file(&folder.path().join("loop"), b"").is_err());
        assert!(replace_file(folder.path(), b"").is_err());
    }
}
