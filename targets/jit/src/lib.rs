//! The target that compiles kernels to machine code in this process.
//!
//! It has two emitters. Cranelift compiles any kernel on any processor, with vectors of 128 bits at most. Where there
//! is AVX2 or AVX-512, the wide emitter takes the dense loops instead. Both give the IR's bits.
//!
//! - `compiler` chooses the routines of each kernel; `cranelift` and `wide` emit them into `memory`.
//! - `stages` divides a kernel into several loops, so that ordered writes and calls leave the rest as vector code.
//! - `routine` calls them. All that they are given is in a `frame`, and all that they call is in `host`.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

#[cfg(any(all(target_os = "macos", target_arch = "aarch64"), all(test, target_os = "linux")))]
mod apple_memory;
mod compiler;
mod cranelift;
mod frame;
mod host;
mod listing;
mod lists;
mod memory;
mod processor;
mod routine;
mod stages;
#[cfg(target_arch = "x86_64")]
mod wide;

use saltate_ir::{Code, Fault, Kernel, Target};

use crate::compiler::Compiler;
use crate::listing::{Language, Listing};
use crate::processor::Processor;

/// The just-in-time compiler.
#[derive(Clone, Copy, Debug)]
pub struct Jit {
    processor: Processor,
}

impl Jit {
    /// One that uses the widest vectors that the processor has.
    pub fn new() -> Self {
        Self::with_max_bits(u32::MAX)
    }

    /// One whose vectors have at most 128, 256 or 512 bits. Below 128, it uses only the instructions that every
    /// processor of this architecture has, and no vectors.
    pub fn with_max_bits(bits: u32) -> Self {
        Self { processor: Processor::detect(bits) }
    }

    /// The kernels in Cranelift's IR, as they are compiled where there is no wide emitter.
    pub fn clif(&self, kernels: &[Kernel]) -> Result<String, Fault> {
        list(self.processor.without_wide(), kernels, Language::Clif)
    }

    /// The machine code that [`compile`](Target::compile) makes, as text.
    pub fn assembly(&self, kernels: &[Kernel]) -> Result<String, Fault> {
        list(self.processor, kernels, Language::Assembly)
    }
}

fn list(processor: Processor, kernels: &[Kernel], language: Language) -> Result<String, Fault> {
    let mut listing = Listing::new(language);
    Compiler::new(processor, Some(&mut listing))?.compile(kernels)?;
    Ok(listing.into_text())
}

impl Default for Jit {
    fn default() -> Self {
        Self::new()
    }
}

impl Target for Jit {
    fn compile(&self, kernels: &[Kernel]) -> Result<Box<dyn Code>, Fault> {
        Ok(Box::new(Compiler::new(self.processor, None)?.compile(kernels)?))
    }
}
