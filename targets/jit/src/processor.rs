//! What the processor can do, within the caller's limit.

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use saltate_ir::Fault;

/// The instructions that code may use, each kind with those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Processor {
    /// Only what all processors of the architecture have.
    Baseline,
    /// All the scalar instructions of this one.
    Scalar,
    /// Cranelift's vectors of two floats, with a fused multiply-add.
    Pairs,
    /// The wide emitter's, of four.
    Avx2,
    /// The wide emitter's, of eight.
    Avx512,
}

impl Processor {
    pub fn detect(max_bits: u32) -> Self {
        widest().min(match max_bits {
            ..128 => Self::Baseline,
            128..256 => Self::Pairs,
            256..512 => Self::Avx2,
            512.. => Self::Avx512,
        })
    }

    pub fn without_wide(self) -> Self {
        self.min(Self::Pairs)
    }

    pub fn vector_bits(self) -> u32 {
        match self {
            Self::Baseline | Self::Scalar => 64,
            Self::Pairs => 128,
            Self::Avx2 => 256,
            Self::Avx512 => 512,
        }
    }

    pub fn cranelift_isa(self) -> Result<OwnedTargetIsa, Fault> {
        let unsupported = |why: String| Fault::new(format!("the JIT does not support this processor: {why}"));
        let mut flags = settings::builder();
        let verify = if cfg!(debug_assertions) { "true" } else { "false" };
        let settings = [
            // Kernels arrive optimised, and Cranelift's own optimiser would undo the interleaving.
            ("opt_level", "none"),
            ("enable_verifier", verify),
            ("unwind_info", "false"),
            // A function that spills much must not step over the stack's guard page.
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
        ];
        for (name, value) in settings {
            flags.set(name, value).map_err(|error| unsupported(error.to_string()))?;
        }
        let isa =
            cranelift_native::builder_with_options(self > Self::Baseline).map_err(|why| unsupported(why.into()))?;
        isa.finish(settings::Flags::new(flags)).map_err(|error| unsupported(error.to_string()))
    }
}

#[cfg(target_arch = "x86_64")]
fn widest() -> Processor {
    macro_rules! has {
        ($($feature:tt),*) => { $(is_x86_feature_detected!($feature))&&* };
    }
    if !has!("avx", "fma") {
        Processor::Scalar
    } else if !has!("avx2", "bmi1", "bmi2") {
        Processor::Pairs
    } else if !has!("avx512f", "avx512bw", "avx512dq", "avx512vl") {
        Processor::Avx2
    } else {
        Processor::Avx512
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn widest() -> Processor {
    if cfg!(target_arch = "aarch64") { Processor::Pairs } else { Processor::Scalar }
}
