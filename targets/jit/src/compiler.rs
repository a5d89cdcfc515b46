//! Choosing the routines that each kernel gets.

use saltate_ir::{Call, Code, Elements, Fault, Kernel, Op, Steps, Usage, math, verify};
use smallvec::SmallVec;

use crate::cranelift::{self, Cranelift, Shape};
use crate::host;
use crate::listing::Listing;
use crate::memory::{Executable, Memory};
use crate::processor::Processor;
use crate::routine::Routine;
use crate::stages::outline::Outline;
use crate::stages::pipeline::{Pipeline, Stage};
use crate::stages::split::{self, Split};
use crate::stages::staged::Staged;

/// With fewer elements in a call, a kernel is not worth dividing into stages.
const MIN_TO_SPLIT: usize = 16;

/// Whether a kernel will compute enough elements to repay the compile time of interleaved vectors.
pub fn is_hot(usage: Usage) -> bool {
    usage.repeated || usage.most_elements >= 100_000
}

/// A compiled form of a kernel. Each accepts any call, but is tuned for ranges or for lists.
enum Variant {
    Whole(Routine),
    Staged(Box<Staged>),
    Outlined(Box<Pipeline>),
}

struct Variants {
    usual: Variant,
    for_lists: Option<Variant>,
}

impl Variants {
    #[inline]
    fn choose(&self, is_list: bool) -> &Variant {
        self.for_lists.as_ref().filter(|_| is_list).unwrap_or(&self.usual)
    }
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
        let kernels = kernels.iter().map(|kernel| self.variants(kernel)).collect::<Result<_, _>>()?;
        Ok(Compiled { kernels, code: self.memory.seal()?, vector_bits: self.processor.vector_bits() })
    }

    /// Compiles the variants that a kernel's usage asks for.
    fn variants(&mut self, kernel: &Kernel) -> Result<Variants, Fault> {
        // Anyone can write a kernel's fields, and the code is safe only if they keep the rules.
        verify(kernel).map_err(|rule| Fault::new(format!("the kernel `{}` is malformed: {rule}", kernel.name)))?;
        kernel.calls.iter().try_for_each(|site| host::check(&site.callee))?;

        let kernel = &*math::inline_poisson(kernel);
        let wants_lists = kernel.usage.lists && kernel.usage.most_elements > 1;
        let for_lists = if wants_lists { self.for_lists(kernel)? } else { None };
        match for_lists {
            Some(usual) if !kernel.usage.ranges => Ok(Variants { usual, for_lists: None }),
            for_lists => Ok(Variants { usual: self.for_ranges(kernel)?, for_lists }),
        }
    }

    fn for_ranges(&mut self, kernel: &Kernel) -> Result<Variant, Fault> {
        if let Some(outlined) = self.outlined(kernel)? {
            return Ok(outlined);
        }
        let wide = match kernel.is_independent() {
            true => self.wide(kernel, false)?.map(Variant::Whole),
            false => self.staged(kernel, false)?,
        };
        wide.map_or_else(|| self.cranelift_for_ranges(kernel).map(Variant::Whole), Ok)
    }

    /// A variant for lists, unless the kernel is so long that the form of its loop hardly matters.
    fn for_lists(&mut self, kernel: &Kernel) -> Result<Option<Variant>, Fault> {
        if !cranelift::fits_one_function(kernel) {
            return Ok(None);
        }
        let wide = match kernel.is_independent() {
            true if split::is_worth_gathering(kernel, |_| true) => self.wide(kernel, true)?.map(Variant::Whole),
            true => None,
            false => self.staged(kernel, true)?,
        };
        if wide.is_some() {
            return Ok(wide);
        }
        let kernel = Some(math::expand(kernel, false)).filter(cranelift::fits_one_function);
        kernel.map(|kernel| self.cranelift(&kernel, Shape::List).map(Variant::Whole)).transpose()
    }

    /// A variant for ranges in which host functions and Poisson draws have loops of their own, if the kernel has those.
    fn outlined(&mut self, kernel: &Kernel) -> Result<Option<Variant>, Fault> {
        if self.processor < Processor::Pairs || !is_hot(kernel.usage) || kernel.usage.most_elements < MIN_TO_SPLIT {
            return Ok(None);
        }
        let Some(outline) = Outline::new(kernel) else { return Ok(None) };
        let mut stages = Vec::new();
        for (number, &operation) in outline.operations.iter().enumerate() {
            let arguments = outline.arguments(number);
            let arguments = if arguments.is_empty() { None } else { Some(self.routine_for_ranges(&arguments)?) };
            let callee = match kernel.inst(operation).op {
                Op::Call(site) => Some(kernel.calls[site.index()].callee.clone()),
                _ => None,
            };
            stages.push(Stage { arguments, callee });
        }
        Ok(Some(Variant::Outlined(Box::new(Pipeline {
            arrays: kernel.arrays.clone(),
            stages,
            uniform_stages: outline.operations.iter().filter(|&&operation| kernel.is_uniform(operation)).count(),
            rest: self.routine_for_ranges(&outline.rest())?,
            temporaries: outline.temporaries,
        }))))
    }

    fn routine_for_ranges(&mut self, kernel: &Kernel) -> Result<Routine, Fault> {
        match self.wide(kernel, false)? {
            Some(routine) => Ok(routine),
            None => self.cranelift_for_ranges(kernel),
        }
    }

    fn staged(&mut self, kernel: &Kernel, of_list: bool) -> Result<Option<Variant>, Fault> {
        let pays = self.processor >= Processor::Avx2 && kernel.usage.most_elements >= MIN_TO_SPLIT;
        let Some(split) = pays.then(|| Split::new(kernel)).flatten() else { return Ok(None) };
        let Some(early) = self.wide(&split.early(), of_list)? else { return Ok(None) };
        let late = self.cranelift_for_ranges(&split.late())?;
        let (arrays, temporaries) = (kernel.arrays.clone(), split.passed.len());
        Ok(Some(Variant::Staged(Box::new(Staged { arrays, early, of_list, late, temporaries }))))
    }

    fn cranelift_for_ranges(&mut self, kernel: &Kernel) -> Result<Routine, Fault> {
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
    kernels: Vec<Variants>,
    code: Executable,
    vector_bits: u32,
}

impl Compiled {
    /// The routine of a kernel for lists or for ranges, unless it is in stages.
    fn routine(&self, kernel: usize, is_list: bool) -> Option<&Routine> {
        if let Variant::Whole(routine) = self.kernels.get(kernel)?.choose(is_list) { Some(routine) } else { None }
    }
}

impl Code for Compiled {
    fn run(&self, kernel: usize, mut call: Call<'_, '_>) -> Result<(), Fault> {
        let variants = self.kernels.get(kernel).ok_or_else(|| Fault::new("there is no such kernel"))?;
        if call.elements.is_empty() {
            return Ok(());
        }
        match variants.choose(matches!(call.elements, Elements::List(_))) {
            Variant::Whole(routine) => routine.run(&self.code, &mut call, &mut []),
            Variant::Staged(staged) => staged.run(&self.code, &mut call),
            Variant::Outlined(pipeline) => pipeline.run(&self.code, &mut call),
        }
    }

    fn run_steps(&self, kernel: usize, mut call: Call<'_, '_>, mut steps: Steps<'_>) -> Result<(), Fault> {
        let handlers: Option<SmallVec<[_; 4]>> = steps.handlers.iter().map(|&it| self.routine(it, true)).collect();
        if !call.elements.is_empty()
            && let (Some(routine), Some(handlers)) = (self.routine(kernel, false), handlers)
            && let Some(outcome) = routine.run_steps(&self.code, &mut call, &handlers, &mut steps)
        {
            return outcome;
        }
        call.step_by_step(kernel, steps, |kernel, call| self.run(kernel, call))
    }

    fn vector_bits(&self) -> Option<u32> {
        Some(self.vector_bits)
    }
}
