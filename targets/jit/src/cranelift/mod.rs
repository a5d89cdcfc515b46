//! The emitter for every kernel and every processor.

mod addresses;
mod arithmetic;
mod loops;
mod pieces;
mod translator;

use cranelift_codegen::Context;
use cranelift_codegen::ir::{AbiParam, Signature, types};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use saltate_ir::{Fault, Kernel};

use self::pieces::Pieces;
use self::translator::Translator;
use crate::frame::{self, WORD};
use crate::listing::{Language, Listing, disassemble};
use crate::memory::Memory;
use crate::routine::{Form, Routine};

/// Beyond this many instructions, Cranelift's register allocator takes more than linear time.
const MAX_FUNCTION_LENGTH: usize = 3000;

/// The kind of routine to emit.
#[derive(Clone, Copy)]
pub enum Shape {
    /// A loop over a range, on vectors of two where `pairs` allows and it pays.
    Range { pairs: bool },
    /// A scalar loop over a list.
    List,
    /// Many short functions.
    Pieces,
}

/// Whether a kernel may have another shape than [`Shape::Pieces`].
pub fn fits_one_function(kernel: &Kernel) -> bool {
    (1..=MAX_FUNCTION_LENGTH).contains(&kernel.insts.len())
}

/// That of a C function from some words to one.
pub fn signature(isa: &dyn TargetIsa, parameters: usize) -> Signature {
    let word = AbiParam::new(types::I64);
    Signature { params: vec![word; parameters], returns: vec![word], call_conv: isa.default_call_conv() }
}

/// The end of the words in which arguments are passed to users' functions.
fn arguments_end(kernel: &Kernel) -> usize {
    frame::spare(kernel) + WORD * kernel.calls.iter().map(|site| site.arguments.len().max(1)).max().unwrap_or(0)
}

/// Cranelift's working memory, which is reused from one function to the next.
pub struct Cranelift {
    context: Context,
    frontend: FunctionBuilderContext,
}

impl Cranelift {
    pub fn new() -> Self {
        Self { context: Context::new(), frontend: FunctionBuilderContext::new() }
    }

    /// Compiles a kernel of primitives, without `Scale`.
    pub fn emit(
        &mut self,
        kernel: &Kernel,
        shape: Shape,
        memory: &mut Memory,
        mut listing: Option<&mut Listing>,
    ) -> Result<Routine, Fault> {
        let mut function = |how: &str, build: &dyn Fn(&mut Translator<'_>)| {
            self.function(kernel, how, memory, listing.as_deref_mut(), build)
        };
        let (form, frame_bytes) = match shape {
            Shape::Range { pairs } => {
                (Form::Range(function("Cranelift, on a range", &|to| loops::range(to, pairs))?), arguments_end(kernel))
            }
            Shape::List => (Form::List(function("Cranelift, on a list", &loops::list)?), arguments_end(kernel)),
            Shape::Pieces => {
                let pieces = Pieces::new(kernel, arguments_end(kernel));
                let mut numbers = [0..0, 0..0];
                for (piece, how) in (0..pieces.len()).map(|piece| (piece, format!("Cranelift, piece {piece}"))) {
                    let number = function(&how, &|to| pieces.translate(to, piece))?;
                    let numbers = &mut numbers[usize::from(pieces.is_in_body(piece))];
                    *numbers = number - numbers.len()..number + 1;
                }
                let [prologue, body] = numbers;
                (Form::Pieces { prologue, body }, pieces.frame_bytes())
            }
        };
        Ok(Routine::new(kernel, form, frame_bytes))
    }

    fn function(
        &mut self,
        kernel: &Kernel,
        how: &str,
        memory: &mut Memory,
        listing: Option<&mut Listing>,
        build: &dyn Fn(&mut Translator<'_>),
    ) -> Result<usize, Fault> {
        self.context.clear();
        self.context.func.signature = signature(memory.isa(), 4);
        let builder = FunctionBuilder::new(&mut self.context.func, &mut self.frontend);
        let mut translator = Translator::new(builder, memory.isa(), kernel);
        build(&mut translator);
        let constant_pool = translator.finish();
        memory.keep(constant_pool);

        let Some(listing) = listing else { return memory.define(&mut self.context) };
        let clif = self.context.func.to_string();
        self.context.set_disasm(true);
        let number = memory.define(&mut self.context)?;
        let assembly =
            || self.context.compiled_code().and_then(|it| disassemble(it.code_buffer()).or(it.vcode.clone()));
        listing.add(
            kernel,
            how,
            &if listing.language == Language::Clif { clif } else { assembly().unwrap_or_default() },
        );
        Ok(number)
    }
}
