//! Executable memory by the rules of macOS on Apple silicon.
//!
//! A process with the hardened runtime may run only code in regions that are mapped with `MAP_JIT`. Their permissions
//! never change. Instead each thread switches between writing all such regions and running them, and new code must be
//! flushed from the instruction cache. So the compiling thread writes from its first allocation until the code is
//! finalised or given up. It runs no compiled code in that time, and other threads are not affected.

#![expect(unsafe_code, reason = "it maps pages for generated code")]

use std::ffi::{c_int, c_void};
use std::io;

use cranelift_jit::{BranchProtection, JITMemoryKind, JITMemoryProvider};
use cranelift_module::ModuleResult;

/// Most models fit one region of this size. Pages that are not touched take no memory.
const REGION_BYTES: usize = 256 << 10;

/// What the operating system does. Tests put a stand-in here.
pub trait System {
    /// The flags of `mmap` besides those for private, anonymous memory.
    const MAP_FLAGS: c_int;

    /// Lets this thread write the regions, or else run them.
    fn set_writable(&mut self, writable: bool);

    fn flush_instruction_cache(&mut self, start: *mut u8, len: usize);
}

#[cfg_attr(not(target_os = "macos"), allow(dead_code, reason = "other systems only check its types"))]
pub struct MacOs;

// SAFETY: these are their signatures in `pthread.h` and `libkern/OSCacheControl.h`. The first takes any integer.
#[cfg_attr(not(target_os = "macos"), allow(dead_code))]
unsafe extern "C" {
    safe fn pthread_jit_write_protect_np(enabled: c_int);
    fn sys_icache_invalidate(start: *mut c_void, len: usize);
}

impl System for MacOs {
    /// `MAP_JIT`.
    const MAP_FLAGS: c_int = 0x0800;

    fn set_writable(&mut self, writable: bool) {
        pthread_jit_write_protect_np((!writable).into());
    }

    fn flush_instruction_cache(&mut self, start: *mut u8, len: usize) {
        // SAFETY: it changes no memory, and the provider passes only its own regions.
        unsafe { sys_icache_invalidate(start.cast(), len) }
    }
}

struct Region {
    address: usize,
    len: usize,
    used: usize,
}

impl Region {
    fn map(len: usize, flags: c_int) -> io::Result<Self> {
        let protection = libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC;
        let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANON;
        // SAFETY: a new anonymous mapping overlaps no memory in use.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), len, protection, flags, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        Ok(Self { address: start.expose_provenance(), len, used: 0 })
    }

    fn at(&self, offset: usize) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.address + offset)
    }
}

/// The memory of one module, which has code and no data.
pub struct Provider<S> {
    system: S,
    /// The region that is being filled.
    current: Region,
    full: Vec<Region>,
    is_writing: bool,
}

impl<S: System> Provider<S> {
    /// It fails in a hardened process without the entitlement `allow-jit`.
    pub fn new(system: S) -> io::Result<Self> {
        Ok(Self { system, current: Region::map(REGION_BYTES, S::MAP_FLAGS)?, full: Vec::new(), is_writing: false })
    }

    fn set_writing(&mut self, is_writing: bool) {
        if self.is_writing != is_writing {
            self.is_writing = is_writing;
            self.system.set_writable(is_writing);
        }
    }
}

impl<S: System> JITMemoryProvider for Provider<S> {
    fn allocate(&mut self, size: usize, align: u64, kind: JITMemoryKind) -> io::Result<*mut u8> {
        if !matches!(kind, JITMemoryKind::Executable) {
            return Err(io::Error::other("kernels have no data objects"));
        }
        let mut start = self.current.used.next_multiple_of(align as usize);
        if start + size > self.current.len {
            let next = Region::map(size.next_multiple_of(REGION_BYTES), S::MAP_FLAGS)?;
            self.full.push(std::mem::replace(&mut self.current, next));
            start = 0;
        }
        self.current.used = start + size;
        self.set_writing(true);
        Ok(self.current.at(start))
    }

    fn finalize(&mut self, _: BranchProtection) -> ModuleResult<()> {
        self.set_writing(false);
        for region in self.full.iter().chain([&self.current]) {
            self.system.flush_instruction_cache(region.at(0), region.used);
        }
        Ok(())
    }

    unsafe fn free_memory(&mut self) {
        // After a failed compilation, the thread must be able to run other code again.
        self.set_writing(false);
        let last = std::mem::replace(&mut self.current, Region { address: 0, len: 0, used: 0 });
        for region in self.full.drain(..).chain([last]).filter(|region| region.len > 0) {
            // SAFETY: the region is this provider's own, and the caller promises that none of its code runs again.
            unsafe { libc::munmap(region.at(0).cast(), region.len) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::memory::TESTS_WITH_CODE;

    #[derive(Debug, PartialEq)]
    enum Event {
        Writable(bool),
        Flushed(usize),
    }

    impl System for Vec<Event> {
        const MAP_FLAGS: c_int = if cfg!(target_os = "macos") { MacOs::MAP_FLAGS } else { 0 };

        fn set_writable(&mut self, writable: bool) {
            self.push(Event::Writable(writable));
        }

        fn flush_instruction_cache(&mut self, _: *mut u8, len: usize) {
            self.push(Event::Flushed(len));
        }
    }

    #[test]
    fn the_thread_writes_until_all_code_is_flushed_or_given_up() {
        use Event::{Flushed, Writable};
        let _alone = TESTS_WITH_CODE.lock();
        for is_finalised in [true, false] {
            let mut provider = Provider::new(Vec::new()).unwrap();
            let [first, second, _] =
                [10, 100, REGION_BYTES + 1].map(|size| provider.allocate(size, 64, JITMemoryKind::Executable).unwrap());
            assert_eq!((first.addr() % 64, second.addr() - first.addr()), (0, 64));
            let mut wanted = vec![Writable(true), Writable(false)];
            if is_finalised {
                provider.finalize(BranchProtection::None).unwrap();
                wanted.extend([Flushed(164), Flushed(REGION_BYTES + 1)]);
            }
            // SAFETY: the memory holds no code.
            unsafe { provider.free_memory() };
            assert_eq!(provider.system, wanted);
        }
    }
}
