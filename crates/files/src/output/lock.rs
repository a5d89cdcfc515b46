//! One run at a time in an output folder.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// How often to start again because a run that was ending removed the lock's file meanwhile.
const ATTEMPTS: usize = 16;

/// A lock that the system gives up when the process dies. When dropped, it removes its file and its emptied folder.
#[derive(Debug)]
pub(super) struct Lock {
    folder: PathBuf,
    file: Option<File>,
}

impl Lock {
    /// Makes `folder` and locks it. Gives `None` if someone else holds it.
    pub(super) fn take(folder: &Path) -> io::Result<Option<Self>> {
        let path = file_in(folder);
        for _ in 0..ATTEMPTS {
            match fs::create_dir(folder) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
                _ if folder.is_symlink() || path.is_symlink() => {
                    return Err(io::Error::other(format!("a link is in the way of `{}`", path.display())));
                }
                _ => {}
            }
            let file = match OpenOptions::new().write(true).create(true).truncate(false).open(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                file => file?,
            };
            // Some network file systems have no locks, which is no reason to refuse every run on them.
            if let Err(TryLockError::WouldBlock) = file.try_lock() {
                return Ok(None);
            }
            if is_at(&file, &path) {
                return Ok(Some(Self { folder: folder.to_owned(), file: Some(file) }));
            }
        }
        Ok(None)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = fs::remove_file(file_in(&self.folder));
        // On Windows a removed file stays in its folder until it is closed.
        drop(self.file.take());
        let _ = fs::remove_dir(&self.folder);
    }
}

fn file_in(folder: &Path) -> PathBuf {
    folder.join("lock")
}

#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    matches!((file.metadata(), path.metadata()), (Ok(held), Ok(named)) if held.ino() == named.ino())
}

#[cfg(not(unix))]
fn is_at(_: &File, path: &Path) -> bool {
    path.exists()
}
