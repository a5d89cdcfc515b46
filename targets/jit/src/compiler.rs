//! Choosing the routines that each kernel gets.

use saltate_ir::{Call, Code, Elements, Fault, Kernel, Usage, math, verify};

use crate::cranelift::{self, Cranelift, Shape};
use crate::host;
use crate::listing::Listing;
use crate::memory::{Executable, Memory};
use crate::processor::Processor;
use crate::routine::Routine;
use crate::split::{self, Split};
use crate::staged::Staged;

/// With fewer elements in a call, a kernel is not worth splitting.
const LEAST_TO_SPLIT: usize = 16;

/// Whether a kernel will compute enough elements to repay the compile time of interleaved vectors.
pub fn is_hot(usage: Usage) -> bool {
    usage.repeated || usage.most_elements >= 100_000
}

/// A way to run a kernel. Each takes any call, but is made for ranges or for lists.
enum Way {
    Whole(Routine),
    Staged(Box<Staged>),
}

struct Ways {
    usual: Way,
    for_lists: Option<Way>,
}

pub struct Compiler<'a> {
    processor: Processor,
    memory: Memory,
    cranelift: Cranelift,
    listing: Option<&'a mut Listing>,
}

impl<'a> Compiler<'a> {
    pub fn new(processor: Processor, listing: Option<&'a mut Listing>) -> Result<Self, Fault> {
        Ok(Self { processor, memory: Memory::new(processor.cranelift_isa()?), cranelift: Cranelift::new(), listing })
    }

    pub fn compile(mut self, kernels: &[Kernel]) -> Result<Compiled, Fault> {
        let kernels = kernels.iter().map(|kernel| self.ways(kernel)).collect::<Result<_, _>>()?;
        Ok(Compiled { kernels, code: self.memory.seal()?, vector_bits: self.processor.vector_bits() })
    }

    /// Those that a kernel's usage asks for.
    fn ways(&mut self, kernel: &Kernel) -> Result<Ways, Fault> {
        // Anyone can write a kernel's fields, and the code is safe only if they keep the rules.
        verify(kernel).map_err(|rule| Fault::new(format!("the kernel `{}` is malformed: {rule}", kernel.name)))?;
        kernel.calls.iter().try_for_each(|site| host::check(&site.callee))?;

        let wants_lists = kernel.usage.lists && kernel.usage.most_elements > 1;
        let for_lists = if wants_lists { self.for_lists(kernel)? } else { None };
        match for_lists {
            Some(usual) if !kernel.usage.ranges => Ok(Ways { usual, for_lists: None }),
            for_lists => Ok(Ways { usual: self.for_ranges(kernel)?, for_lists }),
        }
    }

    fn for_ranges(&mut self, kernel: &Kernel) -> Result<Way, Fault> {
        let wide = match kernel.is_independent() {
            true => self.wide(kernel, false)?.map(Way::Whole),
            false => self.staged(kernel, false)?,
        };
        wide.map_or_else(|| self.narrow(kernel).map(Way::Whole), Ok)
    }

    /// A way of their own, unless the kernel is so long that its loop hardly matters.
    fn for_lists(&mut self, kernel: &Kernel) -> Result<Option<Way>, Fault> {
        if !cranelift::fits_one_function(kernel) {
            return Ok(None);
        }
        let wide = match kernel.is_independent() {
            true if split::is_worth_gathering(kernel, |_| true) => self.wide(kernel, true)?.map(Way::Whole),
            true => None,
            false => self.staged(kernel, true)?,
        };
        if wide.is_some() {
            return Ok(wide);
        }
        let kernel = Some(math::expand(kernel, false)).filter(cranelift::fits_one_function);
        kernel.map(|kernel| self.cranelift(&kernel, Shape::List).map(Way::Whole)).transpose()
    }

    fn staged(&mut self, kernel: &Kernel, of_list: bool) -> Result<Option<Way>, Fault> {
        let pays = self.processor >= Processor::Avx2 && kernel.usage.most_elements >= LEAST_TO_SPLIT;
        let Some(split) = pays.then(|| Split::new(kernel)).flatten() else { return Ok(None) };
        let Some(early) = self.wide(&split.early(), of_list)? else { return Ok(None) };
        let late = self.narrow(&split.late())?;
        let (arrays, temporaries) = (kernel.arrays.clone(), split.passed.len());
        Ok(Some(Way::Staged(Box::new(Staged { arrays, early, of_list, late, temporaries }))))
    }

    /// Cranelift's routine for ranges.
    fn narrow(&mut self, kernel: &Kernel) -> Result<Routine, Fault> {
        let (kernel, pairs) = (math::expand(kernel, false), self.processor >= Processor::Pairs);
        self.cranelift(
            &kernel,
            if cranelift::fits_one_function(&kernel) { Shape::Range { pairs } } else { Shape::Pieces },
        )
    }

    fn cranelift(&mut self, kernel: &Kernel, shape: Shape) -> Result<Routine, Fault> {
        self.cranelift.emit(kernel, shape, &mut self.memory, self.listing.as_deref_mut())
    }

    /// The wide emitter's routine for an independent kernel, if it can make one.
    #[cfg(target_arch = "x86_64")]
    fn wide(&mut self, kernel: &Kernel, of_list: bool) -> Result<Option<Routine>, Fault> {
        let emit = || crate::wide::emit(kernel, of_list, self.processor, &mut self.memory, self.listing.as_deref_mut());
        crate::wide::can_emit(kernel, self.processor).then(emit).transpose()
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn wide(&mut self, _: &Kernel, _: bool) -> Result<Option<Routine>, Fault> {
        Ok(None)
    }
}

/// Runnable kernels.
pub struct Compiled {
    kernels: Vec<Ways>,
    code: Executable,
    vector_bits: u32,
}

impl Code for Compiled {
    fn run(&self, kernel: usize, mut call: Call<'_, '_>) -> Result<(), Fault> {
        let ways = self.kernels.get(kernel).ok_or_else(|| Fault::new("there is no such kernel"))?;
        if call.elements.is_empty() {
            return Ok(());
        }
        let way = match (&call.elements, &ways.for_lists) {
            (Elements::List(_), Some(way)) => way,
            _ => &ways.usual,
        };
        match way {
            Way::Whole(routine) => routine.run(&self.code, &mut call, &mut []),
            Way::Staged(staged) => staged.run(&self.code, &mut call),
        }
    }

    fn run_until_selection(&self, kernel: usize, mut call: Call<'_, '_>, end: i64) -> Result<i64, Fault> {
        match self.kernels.get(kernel).map(|ways| &ways.usual) {
            Some(Way::Whole(routine)) if !call.elements.is_empty() => {
                routine.run_until_selection(&self.code, &mut call, &mut [], end)
            }
            _ => call.until_selection(end, |call| self.run(kernel, call)),
        }
    }

    fn vector_bits(&self) -> Option<u32> {
        Some(self.vector_bits)
    }
}
