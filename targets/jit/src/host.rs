//! The Rust functions that compiled code calls. None of them unwinds.

#![expect(unsafe_code, reason = "compiled code passes pointers")]

use saltate_ir::{Binary, Callee, CalleeCode, Fault, Op, Rare, Scalar, ScalarCall, Type};

use crate::stages::BLOCK;

/// A scalar function from the bits of two operands to the bits of its result.
pub type Helper = extern "C" fn(u64, u64) -> u64;

fn from_bits(ty: Type, bits: u64) -> Scalar {
    match ty {
        Type::Boolean => (bits != 0).into(),
        Type::Integer => (bits as i64).into(),
        Type::Float => f64::from_bits(bits).into(),
    }
}

/// The function that computes an operation for which vector units have no instruction.
pub fn helper(op: Op) -> Option<Helper> {
    macro_rules! helper {
        ($operation:expr, $types:expr) => {{
            extern "C" fn helper(a: u64, b: u64) -> u64 {
                $operation.evaluate(from_bits($types[0], a), from_bits($types[1], b)).to_bits()
            }
            helper
        }};
        ($rare:expr) => {
            helper!($rare, $rare.operands())
        };
    }
    Some(match op {
        Op::Binary(Binary::FloorDivide, ..) => helper!(Binary::FloorDivide, [Type::Integer; 2]),
        Op::Binary(Binary::Modulo, ..) => helper!(Binary::Modulo, [Type::Integer; 2]),
        Op::Rare { function, .. } => match function {
            Rare::Sin => helper!(Rare::Sin),
            Rare::Cos => helper!(Rare::Cos),
            Rare::Tan => helper!(Rare::Tan),
            Rare::Fmod => helper!(Rare::Fmod),
            Rare::Poisson => helper!(Rare::Poisson),
        },
        _ => return None,
    })
}

/// What Cranelift calls on processors that lack the instruction, under the names that it uses.
pub fn library() -> [(&'static str, *const u8); 4] {
    extern "C" fn fma(a: f64, b: f64, c: f64) -> f64 {
        saltate_ir::math::fma(a, b, c)
    }
    extern "C" fn floor(a: f64) -> f64 {
        a.floor()
    }
    extern "C" fn ceil(a: f64) -> f64 {
        a.ceil()
    }
    extern "C" fn nearest(a: f64) -> f64 {
        a.round_ties_even()
    }
    [
        ("fma", fma as *const u8),
        ("floor", floor as *const u8),
        ("ceil", ceil as *const u8),
        ("nearbyint", nearest as *const u8),
    ]
}

/// What the calls of users' functions share during one call of a kernel.
#[derive(Default)]
pub struct Host {
    /// Why the last of them failed.
    pub fault: Option<Fault>,
    arguments: Vec<Scalar>,
}

impl Host {
    /// Calls a user's function for consecutive elements from `first` on, with one argument from each temporary.
    pub fn call_on_block(
        &mut self,
        callee: &Callee,
        first: usize,
        arguments: &[[i64; BLOCK]],
        results: &mut [i64],
    ) -> Result<(), Fault> {
        let CalleeCode::Scalar(function) = &callee.code else { return Err(not_scalar(callee)) };
        self.arguments.resize(callee.parameters.len(), Scalar::Integer(0));
        Fault::catch(&callee.name, || {
            for (position, result) in results.iter_mut().enumerate() {
                for ((argument, (_, ty)), words) in self.arguments.iter_mut().zip(&callee.parameters).zip(arguments) {
                    *argument = from_bits(*ty, words[position] as u64);
                }
                let value = function(ScalarCall::new(&self.arguments, first + position))?;
                *result = value.cast(callee.result).to_bits() as i64;
            }
            Ok(())
        })
    }
}

/// Refuses a function that [`call`] cannot run.
pub fn check(callee: &Callee) -> Result<(), Fault> {
    if matches!(callee.code, CalleeCode::Scalar(_)) { Ok(()) } else { Err(not_scalar(callee)) }
}

fn not_scalar(callee: &Callee) -> Fault {
    Fault::in_function(&callee.name, format!("`{}` has no implementation for the JIT", callee.name))
}

/// Calls a user's function on `words`, and leaves its result in the first. Gives 0, or 1 after setting the fault.
///
/// # Safety
/// `words` must point to a word for each parameter, and to one at least, that nothing else refers to.
pub unsafe extern "C" fn call(host: &mut Host, callee: &Callee, words: *mut u64, element: usize) -> u64 {
    // SAFETY: the caller promises these words.
    let words = unsafe { std::slice::from_raw_parts_mut(words, callee.parameters.len().max(1)) };
    host.arguments.clear();
    host.arguments.extend(callee.parameters.iter().zip(&*words).map(|((_, ty), &bits)| from_bits(*ty, bits)));
    let result = match &callee.code {
        CalleeCode::Scalar(function) => {
            Fault::catch(&callee.name, || function(ScalarCall::new(&host.arguments, element)))
        }
        _ => Err(not_scalar(callee)),
    };
    match result {
        Ok(value) => words[0] = value.cast(callee.result).to_bits(),
        Err(fault) => host.fault = Some(fault),
    }
    host.fault.is_some().into()
}
