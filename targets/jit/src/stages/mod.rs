//! Loop fission: one kernel as several loops over a block of elements, so that what cannot be vector code does not keep
//! the rest from it. Values pass from one stage to the next in *temporaries*, which are arrays of one block's length.
//!
//! - [`split`] separates a synapse's arithmetic from its ordered writes, and [`staged`] runs the two stages.
//! - [`outline`] takes host functions and Poisson draws out of a kernel, and [`pipeline`] runs them between its stages.

pub mod outline;
pub mod pipeline;
pub mod split;
pub mod staged;

use saltate_ir::{ArrayDecl, ArrayId, Builder, Kernel, Storage, Type, Unary, Value};

/// So many elements go through all stages while their temporaries are in the first-level cache.
pub const BLOCK: usize = 512;
/// The most temporaries of a kernel.
pub const MAX_TEMPORARIES: usize = 24;

/// Which temporary an array is, if it is one. Their ids count down from the top.
#[inline(always)]
pub fn temporary(id: ArrayId) -> Option<usize> {
    Some(!id.0 as usize).filter(|&position| position < MAX_TEMPORARIES)
}

/// Whether the kernel has an array with the id of a temporary, so that it cannot be divided.
fn uses_temporaries(kernel: &Kernel) -> bool {
    kernel.arrays.iter().any(|used| temporary(used.decl.id).is_some())
}

fn declare_temporary(position: usize) -> ArrayDecl {
    let (id, name) = (ArrayId(!(position as u32)), format!("temporary {position}"));
    ArrayDecl { id, name, storage: Storage::I64, steady: false }
}

/// Stores a value of any type as the word that [`Scalar::to_bits`](saltate_ir::Scalar::to_bits) gives.
fn store_temporary(builder: &mut Builder, temporary: usize, index: Value, value: Value) {
    let word = match builder.ty(value) {
        Type::Float => builder.unary(Unary::ToBits, value),
        _ => builder.cast(value, Type::Integer),
    };
    builder.store(&declare_temporary(temporary), index, word);
}

fn load_temporary(builder: &mut Builder, temporary: usize, index: Value, ty: Type) -> Value {
    let word = builder.load(&declare_temporary(temporary), index);
    match ty {
        Type::Float => builder.unary(Unary::FromBits, word),
        _ => builder.cast(word, ty),
    }
}
