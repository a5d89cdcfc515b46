//! The interpreter: a target that needs no executable memory and no compiler.
//!
//! A kernel becomes a list of steps over the rows of a two-dimensional array. Each step is dispatched once for a block
//! of elements, small enough for the step's rows to fit the first-level cache, and is a loop that the Rust compiler has
//! vectorised for the processor in hand.
//!
//! - `schedule` finds what may be done for a whole block at once, and `program` gives each value a row.
//! - `machine` runs the steps: `arithmetic`, `memory` and `host` are their loops.
//! - `conflicts` cuts a block wherever an element must see what an earlier one wrote.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod arithmetic;
mod conflicts;
mod host;
mod lanes;
mod machine;
mod memory;
mod program;
mod schedule;

use saltate_ir::{Call, Code, Fault, Kernel, Target};

use crate::program::Program;

/// The target that interprets kernels, a block of elements at a time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interpreter;

impl Target for Interpreter {
    fn compile(&self, kernels: &[Kernel]) -> Result<Box<dyn Code>, Fault> {
        kernels.iter().flat_map(|kernel| &kernel.calls).try_for_each(|site| host::check(&site.callee))?;
        Ok(Box::new(Programs(kernels.iter().map(Program::new).collect())))
    }
}

struct Programs(Vec<Program>);

impl Code for Programs {
    fn run(&self, kernel: usize, call: Call<'_, '_>) -> Result<(), Fault> {
        let program = self.0.get(kernel).ok_or_else(|| Fault::new("there is no such kernel"))?;
        if call.elements.is_empty() {
            return Ok(());
        }
        call.check(&program.arrays)?;
        machine::run(program, call)
    }
}
