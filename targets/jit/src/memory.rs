//! The pages that hold code. They are writable while it is emitted, and executable only afterwards.

#![expect(unsafe_code, reason = "addresses become functions")]

use std::mem::ManuallyDrop;
use std::sync::Mutex;

use cranelift_codegen::Context;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, ModuleError, default_libcall_names};
use saltate_ir::Fault;

use crate::frame::Line;
use crate::host;

/// A compiled function, of a frame, the two ends of some elements, and the place for the first selected element.
///
/// The ends are indices, or addresses in a list; they differ. It gives the place after the last selected element.
pub type Entry = unsafe extern "C" fn(frame: *mut Line, start: usize, end: usize, selected: *mut u32) -> *mut u32;

/// Functions that are being defined, numbered from 0. Dropping it frees them.
pub struct Memory {
    module: ManuallyDrop<JITModule>,
    functions: Vec<FuncId>,
    constant_pools: Vec<Vec<[u64; 2]>>,
}

fn failed(error: ModuleError) -> Fault {
    Fault::new(format!("the JIT could not make code\n{error:?}"))
}

impl Memory {
    pub fn new(isa: OwnedTargetIsa) -> Self {
        let mut builder = JITBuilder::with_isa(isa, default_libcall_names());
        builder.symbols(host::library());
        // A process that may not map such memory can still be allowed Cranelift's usual kind.
        #[cfg(all(target_os = "macos", target_arch = "aarch64"))]
        if let Ok(provider) = crate::apple_memory::Provider::new(crate::apple_memory::MacOs) {
            builder.memory_provider(Box::new(provider));
        }
        Self { module: ManuallyDrop::new(JITModule::new(builder)), functions: Vec::new(), constant_pools: Vec::new() }
    }

    pub fn isa(&self) -> &dyn TargetIsa {
        self.module.isa()
    }

    /// Keeps constants whose address is in a function, until the functions are freed.
    pub fn keep(&mut self, constant_pool: Vec<[u64; 2]>) {
        if !constant_pool.is_empty() {
            self.constant_pools.push(constant_pool);
        }
    }

    fn declare(&mut self) -> Result<FuncId, Fault> {
        let signature = crate::cranelift::signature(self.isa(), 4);
        let id = self.module.declare_anonymous_function(&signature).map_err(failed)?;
        self.functions.push(id);
        Ok(id)
    }

    /// Compiles the function in `context`, and gives its number.
    pub fn define(&mut self, context: &mut Context) -> Result<usize, Fault> {
        let id = self.declare()?;
        self.module.define_function(id, context).map_err(failed)?;
        Ok(self.functions.len() - 1)
    }

    /// Copies in a function that does not depend on its address, and gives its number.
    #[cfg(target_arch = "x86_64")]
    pub fn define_bytes(&mut self, code: &[u8]) -> Result<usize, Fault> {
        let id = self.declare()?;
        self.module.define_function_bytes(id, align_of::<Line>() as u64, code, &[]).map_err(failed)?;
        Ok(self.functions.len() - 1)
    }

    /// Makes the functions executable.
    pub fn seal(mut self) -> Result<Executable, Fault> {
        self.module.finalize_definitions().map_err(failed)?;
        let entry = |&id: &FuncId| {
            // SAFETY: both emitters make functions of this signature.
            unsafe { std::mem::transmute::<*const u8, Entry>(self.module.get_finalized_function(id)) }
        };
        Ok(Executable { entries: self.functions.iter().map(entry).collect(), _memory: Mutex::new(self) })
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: the module is not used again. Its functions are reached only through a borrow of the `Executable`
        // that owns this, so none is running.
        unsafe { ManuallyDrop::take(&mut self.module).free_memory() }
    }
}

/// Functions that can be called for as long as this lives.
pub struct Executable {
    entries: Box<[Entry]>,
    /// The lock is never taken. It makes this `Sync`.
    _memory: Mutex<Memory>,
}

impl Executable {
    /// The function of a number. It must not be kept beyond the borrow.
    #[inline]
    pub fn entry(&self, function: usize) -> Entry {
        self.entries[function]
    }
}

/// Held by each unit test that makes code, since one of them counts the executable pages of the process.
#[cfg(test)]
pub static TESTS_WITH_CODE: Mutex<()> = Mutex::new(());

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use saltate_ir::{Builder, Target, Usage};

    /// The permissions of the executable mappings that no file backs.
    fn code_pages() -> Vec<String> {
        let maps = std::fs::read_to_string("/proc/self/maps").expect("Linux has this file");
        let anonymous = maps.lines().map(|line| line.split_whitespace().collect::<Vec<_>>()).filter(|it| it.len() == 5);
        anonymous.map(|fields| fields[1].to_owned()).filter(|permissions| permissions.contains('x')).collect()
    }

    #[test]
    fn pages_are_not_writable_and_go_with_the_code() {
        let _alone = super::TESTS_WITH_CODE.lock();
        let mut builder = Builder::new();
        let all = builder.constant(true);
        builder.select_elements(all);
        let code = crate::Jit::new().compile(&[builder.finish("all", Usage::default())]).expect("it compiles");
        assert_eq!(code_pages(), ["r-xp"]);
        drop(code);
        assert_eq!(code_pages(), [""; 0]);
    }
}
