//! Calling kernels.

use std::ops::Range;

use saltate_ir::{Array, Call, Code, Elements, Fault, Scratch};
use saltate_plan::KernelId;

/// What all the calls of a run have in common.
#[derive(Clone, Copy)]
pub(crate) struct Runner<'a> {
    pub code: &'a dyn Code,
    pub seed: u64,
}

/// The memory that one thread's calls work in.
#[derive(Debug, Default)]
pub(crate) struct CallScratch {
    /// Room for the arrays of a kernel that numbers them in its own way.
    pub table: Vec<Array<'static>>,
    scratch: Scratch,
    /// Stays empty: it is lent to the kernels that select nothing.
    unselected: Vec<u32>,
}

impl Clone for CallScratch {
    /// Nothing in it outlives a step, so a clone starts empty.
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Runner<'_> {
    /// Runs a kernel that selects nothing.
    #[inline]
    pub fn run(
        self,
        kernel: KernelId,
        arrays: &mut [Array<'_>],
        elements: Elements<'_>,
        step: u64,
        call_scratch: &mut CallScratch,
    ) -> Result<(), Fault> {
        if elements.is_empty() {
            return Ok(());
        }
        let (selected, scratch) = (&mut call_scratch.unselected, &mut call_scratch.scratch);
        self.code.run(kernel, Call { arrays, elements, step: step as i64, seed: self.seed, selected, scratch })
    }

    /// Runs a kernel, and appends the elements that it selects to `selected`.
    #[inline]
    pub fn select(
        self,
        kernel: KernelId,
        arrays: &mut [Array<'_>],
        elements: Elements<'_>,
        step: u64,
        call_scratch: &mut CallScratch,
        selected: &mut Vec<u32>,
    ) -> Result<(), Fault> {
        let scratch = &mut call_scratch.scratch;
        self.code.run(kernel, Call { arrays, elements, step: step as i64, seed: self.seed, selected, scratch })
    }

    /// The same in each of some steps, up to the first in which it selects any. Gives the last step that it ran.
    #[inline]
    pub fn select_first(
        self,
        kernel: KernelId,
        arrays: &mut [Array<'_>],
        elements: Range<usize>,
        steps: Range<u64>,
        call_scratch: &mut CallScratch,
        selected: &mut Vec<u32>,
    ) -> Result<u64, Fault> {
        let (elements, scratch) = (Elements::Range(elements), &mut call_scratch.scratch);
        let call = Call { arrays, elements, step: steps.start as i64, seed: self.seed, selected, scratch };
        Ok(self.code.run_until_selection(kernel, call, steps.end as i64)? as u64)
    }
}
