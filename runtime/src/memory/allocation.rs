//! Asking for memory in a way that can be refused.
//!
//! A system that overcommits grants any allocation and kills the process later, so large requests are first held
//! against what the system says is left.

use std::fs::read_to_string;
use std::path::Path;

use saltate_plan::PartId;

use crate::{Error, Purpose};

/// Requests below this many bytes go straight to the allocator: the look-up would cost more than a small model's run.
pub(crate) const SMALL: u64 = 16 << 20;

/// An allocation context: the part that asks for memory and what for, which a refusal names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allocator(pub PartId, pub Purpose);

impl Allocator {
    /// Makes sure that so many more bytes are left.
    pub fn check(self, needed: u64) -> Result<(), Error> {
        match (needed >= SMALL).then(available).flatten() {
            Some(available) if available < needed => Err(self.refusal(needed, Some(available))),
            _ => Ok(()),
        }
    }

    /// Makes room for `more` values.
    #[inline]
    pub fn reserve<T>(self, values: &mut Vec<T>, more: usize) -> Result<(), Error> {
        if values.capacity() - values.len() >= more { Ok(()) } else { self.grow(values, more) }
    }

    /// Appends a value.
    #[inline]
    pub fn push<T>(self, values: &mut Vec<T>, value: T) -> Result<(), Error> {
        self.reserve(values, 1).map(|()| values.push(value))
    }

    /// An empty vector with room for `capacity` values.
    pub fn vector<T>(self, capacity: usize) -> Result<Vec<T>, Error> {
        let mut values = Vec::new();
        self.reserve(&mut values, capacity).map(|()| values)
    }

    /// A vector of `len` zeros.
    pub fn zeros<T: Clone + Default>(self, len: usize) -> Result<Vec<T>, Error> {
        let mut values = self.vector(len)?;
        values.resize(len, T::default());
        Ok(values)
    }

    /// A vector of some values.
    pub fn collect<T>(self, values: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>, Error> {
        let mut vector = self.vector(values.len())?;
        vector.extend(values);
        Ok(vector)
    }

    #[cold]
    fn grow<T>(self, values: &mut Vec<T>, more: usize) -> Result<(), Error> {
        let bytes = |count: usize| (count as u64).saturating_mul(size_of::<T>() as u64);
        // Doubling a large vector would be refused long before memory is full.
        let ahead = values.len().min(SMALL as usize / size_of::<T>()).max(values.len() / 4);
        let more = more.max(ahead);
        self.check(bytes(more))?;
        values.try_reserve_exact(more).map_err(|_| self.refusal(bytes(more), available()))
    }

    fn refusal(self, needed: u64, available: Option<u64>) -> Error {
        let available = available.filter(|&available| available < needed).unwrap_or(0);
        Error::Memory { part: self.0, what: self.1, needed, available }
    }
}

/// Makes sure that the bytes that several parts need are left, and blames the largest if they are not.
pub(crate) fn check_together(what: Purpose, needs: impl Iterator<Item = (PartId, u64)>) -> Result<(), Error> {
    let (mut total, mut largest) = (0u64, None);
    for (part, bytes) in needs {
        total = total.saturating_add(bytes);
        largest = largest.max(Some((bytes, part)));
    }
    largest.map_or(Ok(()), |(_, part)| Allocator(part, what).check(total))
}

/// The bytes that this process can still take, if the system says.
fn available() -> Option<u64> {
    let read = |path| read_to_string(path).unwrap_or_default();
    let machine = read("/proc/meminfo");
    let machine = field(&machine, "MemAvailable:").map(|free| (free + field(&machine, "SwapFree:").unwrap_or(0)) << 10);
    let (limits, status) = (read("/proc/self/limits"), read("/proc/self/status"));
    let rlimits = [("Max address space", "VmSize:"), ("Max data size", "VmData:")]
        .map(|(limit, used)| Some(field(&limits, limit)?.saturating_sub(field(&status, used)? << 10)));
    let groups = left_in_cgroups(&read("/proc/self/cgroup"), Path::new("/sys/fs/cgroup"));
    rlimits.into_iter().chain([machine, groups]).flatten().min()
}

/// The least that is left in the control groups of `membership` and in those above them.
fn left_in_cgroups(membership: &str, mount: &Path) -> Option<u64> {
    let left = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, [limit, usage, cache]) = match controllers {
            "" => ("", ["memory.max", "memory.current", "inactive_file "]),
            "memory" => ("memory", ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file "]),
            _ => return None,
        };
        let left_in = |group: &Path| {
            let read = |name| read_to_string(mount.join(root).join(group).join(name)).unwrap_or_default();
            let (limit, usage) = (field(&read(limit), "")?, field(&read(usage), "")?);
            // Cached files count as used, and give way when memory is wanted.
            Some(limit.saturating_sub(usage.saturating_sub(field(&read("memory.stat"), cache).unwrap_or(0))))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(left_in).min()
    };
    membership.lines().filter_map(left).min()
}

/// The number that follows `name` at the start of a line.
fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_control_group_counts() {
        let mount = tempfile::tempdir().unwrap();
        for (path, text) in [
            ("job/task/memory.max", "max\n"),
            ("job/task/memory.current", "10\n"),
            ("job/memory.max", "1000\n"),
            ("job/memory.current", "700\n"),
            ("job/memory.stat", "active_file 1\ninactive_file 200\n"),
            ("memory/memory.limit_in_bytes", "400\n"),
            ("memory/memory.usage_in_bytes", "100\n"),
        ] {
            let path = mount.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        assert_eq!(left_in_cgroups("0::/job/task\n", mount.path()), Some(500));
        assert_eq!(left_in_cgroups("4:memory:/outside\n3:cpu:/\n0::/job\n", mount.path()), Some(300));
        assert_eq!(left_in_cgroups("0::/\n", mount.path()), None);
    }
}
