//! Choosing the routines that each kernel gets.

use saltate_ir::{Call, Code, Elements, Fault, Kernel, math, verify};

use crate::cranelift::{self, Cranelift};
use crate::host;
use crate::listing::Listing;
use crate::memory::{Executable, Memory};
use crate::processor::Processor;
use crate::routine::{Request, Routine, Workspace};

pub struct Compiler<'a> {
    processor: Processor,
    memory: Memory,
    cranelift: Cranelift,
    listing: Option<&'a mut Listing>,
}

/// The routines of a kernel.
struct Choice {
    usual: Routine,
    for_lists: Option<Routine>,
}

impl<'a> Compiler<'a> {
    pub fn new(processor: Processor, listing: Option<&'a mut Listing>) -> Result<Self, Fault> {
        Ok(Self { processor, memory: Memory::new(processor.cranelift_isa()?), cranelift: Cranelift::new(), listing })
    }

    pub fn compile(mut self, kernels: &[Kernel]) -> Result<Compiled, Fault> {
        let kernels = kernels.iter().map(|kernel| self.choose(kernel)).collect::<Result<_, _>>()?;
        Ok(Compiled { kernels, code: self.memory.seal()?, vector_bits: self.processor.vector_bits() })
    }

    fn choose(&mut self, kernel: &Kernel) -> Result<Choice, Fault> {
        // Anyone can write a kernel's fields, and the code is safe only if they keep the rules.
        verify(kernel).map_err(|rule| Fault::new(format!("the kernel `{}` is malformed: {rule}", kernel.name)))?;
        kernel.calls.iter().try_for_each(|site| host::check(&site.callee))?;
        let (usage, kernel) = (kernel.usage, math::expand(kernel, false));
        let pairs = self.processor >= Processor::Pairs;
        let mut emit = |shape| self.cranelift.emit(&kernel, shape, &mut self.memory, self.listing.as_deref_mut());
        Ok(if !cranelift::fits_one_function(&kernel) {
            Choice { usual: emit(cranelift::Shape::Pieces)?, for_lists: None }
        } else if usage.lists && !usage.ranges {
            Choice { usual: emit(cranelift::Shape::List)?, for_lists: None }
        } else {
            let usual = emit(cranelift::Shape::Range { pairs })?;
            Choice { usual, for_lists: usage.lists.then(|| emit(cranelift::Shape::List)).transpose()? }
        })
    }
}

/// Runnable kernels.
pub struct Compiled {
    kernels: Vec<Choice>,
    code: Executable,
    vector_bits: u32,
}

impl Code for Compiled {
    fn run(&self, kernel: usize, call: Call<'_, '_>) -> Result<(), Fault> {
        let choice = self.kernels.get(kernel).ok_or_else(|| Fault::new("there is no such kernel"))?;
        if call.elements.is_empty() {
            return Ok(());
        }
        let (request, workspace) = Request::split::<Workspace>(call);
        let routine = match (&request.elements, &choice.for_lists) {
            (Elements::List(_), Some(routine)) => routine,
            _ => &choice.usual,
        };
        routine.run(&self.code, request, workspace)
    }

    fn vector_bits(&self) -> Option<u32> {
        Some(self.vector_bits)
    }
}
