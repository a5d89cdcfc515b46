//! Reading a file of bounded size, and the wording of what can go wrong.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use saltate_diagnostics::{Diagnostic, Kind, nearest};

/// The most entries of a folder that are searched for a name like a missing file's.
const MOST_NEIGHBOURS: usize = 10_000;

/// The name that diagnostics show for a path.
pub(crate) fn name_of(path: &Path) -> String {
    path.display().to_string()
}

/// The system's words for an error, without its number.
pub(crate) fn reason(error: &io::Error) -> String {
    let words = error.to_string();
    let mut letters = words.split(" (os error").next().unwrap_or(&words).chars();
    letters.next().into_iter().flat_map(char::to_lowercase).chain(letters).collect()
}

pub(crate) fn open(path: &Path) -> Result<File, Diagnostic> {
    File::open(path).map_err(|error| cannot_read(path, &error))
}

/// A whole file of any size that should start with `magic`. If it does not, only its first bytes are read, so that a
/// wrong name does not load a huge file or read a device without end.
pub fn read_file(path: &Path, magic: &[u8]) -> Result<Vec<u8>, Diagnostic> {
    let (mut file, mut bytes) = (open(path)?, Vec::new());
    (&mut file).take(magic.len() as u64).read_to_end(&mut bytes).map_err(|error| cannot_read(path, &error))?;
    if bytes == magic {
        file.read_to_end(&mut bytes).map_err(|error| cannot_read(path, &error))?;
    }
    Ok(bytes)
}

/// All that `reader` gives, unless that is more than `limit` bytes: a pipe or a device may never end.
pub(crate) fn read_to_limit(path: &Path, reader: impl Read, limit: u64) -> Result<Vec<u8>, Diagnostic> {
    let too_large = || {
        let message = format!("`{}` is larger than the limit of {} MiB", path.display(), limit >> 20);
        Diagnostic::error(Kind::Limit, message).in_file(name_of(path))
    };
    if path.metadata().is_ok_and(|metadata| metadata.len() > limit) {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    reader.take(limit + 1).read_to_end(&mut bytes).map_err(|error| cannot_read(path, &error))?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

pub(crate) fn cannot_read(path: &Path, error: &io::Error) -> Diagnostic {
    let (kind, why, help) = match error.kind() {
        ErrorKind::NotFound => (Kind::Io, "there is no such file".into(), similar_file(path)),
        ErrorKind::OutOfMemory => (Kind::Limit, "it does not fit in memory".into(), None),
        _ if path.is_dir() => (Kind::Io, "it is a folder".into(), None),
        _ => (Kind::Io, reason(error), None),
    };
    Diagnostic::error(kind, format!("cannot read `{}`: {why}", path.display()))
        .in_file(name_of(path))
        .with_optional_help(help)
}

/// The folder that holds `path`, which is `.` for a bare name.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn similar_file(path: &Path) -> Option<String> {
    let wanted = path.file_name()?.to_str()?;
    let entries = folder_of(path).read_dir().ok()?.take(MOST_NEIGHBOURS);
    let mut names: Vec<String> = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
    names.sort();
    let names = || names.iter().map(String::as_str);
    let with_ending = names().find(|name| name.rsplit_once('.').is_some_and(|(stem, _)| stem == wanted));
    let similar = with_ending.or_else(|| nearest(wanted, names()))?;
    Some(format!("did you mean `{}`?", path.with_file_name(similar).display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endless_or_huge_file_meets_the_limit() {
        let error = read_to_limit(Path::new("pipe"), io::repeat(b'1'), 1 << 20).unwrap_err();
        assert_eq!((error.kind(), error.message()), (Kind::Limit, "`pipe` is larger than the limit of 1 MiB"));
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(crate::text::LARGEST_FILE + 1).unwrap();
        assert_eq!(crate::text::read(file.path()).unwrap_err().kind(), Kind::Limit);
    }

    #[test]
    fn a_wrong_path_is_explained() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("model.toml"), "").unwrap();
        for slip in ["model", "modle.toml"] {
            let error = crate::text::read(&folder.path().join(slip)).unwrap_err();
            assert!(error.help().unwrap().ends_with("model.toml`?"), "{error}");
        }
        assert!(crate::read_numbers(folder.path()).unwrap_err().message().ends_with("it is a folder"));
    }
}
