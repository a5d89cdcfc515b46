//! Calls of users' Rust functions.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{ArrayView1, ArrayViewMut1};
use saltate_ir::{
    ArrayCall, ArrayFunction, Callee, CalleeCode, Elements, Fault, Scalar, ScalarCall, ScalarFunction, Type, Values,
    ValuesMut,
};

use crate::lanes::{Lanes, to_word};
use crate::memory;

/// Only a call with more arguments than this allocates for them.
pub const INLINE_ARGUMENTS: usize = 16;

/// Where arguments are put into the form that a function takes.
#[derive(Default)]
pub struct Staging {
    scalars: Vec<Scalar>,
    elements: Vec<u64>,
    arguments: Vec<Buffer>,
    result: Vec<bool>,
}

#[derive(Default)]
struct Buffer {
    words: Vec<u64>,
    flags: Vec<bool>,
}

/// Refuses a function that cannot be called in this process.
pub fn check(callee: &Callee) -> Result<(), Fault> {
    match callee.code {
        CalleeCode::Scalar(_) | CalleeCode::Array(_) => Ok(()),
        CalleeCode::Cpp(_) => {
            let message = format!("`{}` is written in C++, which the interpreter cannot call", callee.name);
            Err(Fault::in_function(&callee.name, message))
        }
    }
}

impl Staging {
    pub fn call(
        &mut self,
        callee: &Callee,
        out: &mut [u64],
        elements: &Elements<'_>,
        arguments: &[Lanes<'_>],
    ) -> Result<(), Fault> {
        match &callee.code {
            CalleeCode::Scalar(function) => self.call_for_each(callee, &**function, out, elements, arguments),
            CalleeCode::Array(function) => self.call_once(callee, &**function, out, elements, arguments),
            CalleeCode::Cpp(_) => check(callee),
        }
    }

    fn call_for_each(
        &mut self,
        callee: &Callee,
        function: &ScalarFunction,
        out: &mut [u64],
        elements: &Elements<'_>,
        arguments: &[Lanes<'_>],
    ) -> Result<(), Fault> {
        Fault::catch(&callee.name, || {
            for (lane, (out, element)) in out.iter_mut().zip(elements.iter()).enumerate() {
                let typed = arguments.iter().zip(&callee.parameters);
                self.scalars.clear();
                self.scalars.extend(typed.map(|(argument, &(_, ty))| Scalar::from_bits(argument.get(lane), ty)));
                *out = to_word(function(ScalarCall::new(&self.scalars, element))?.cast(callee.result));
            }
            Ok(())
        })
    }

    fn call_once(
        &mut self,
        callee: &Callee,
        function: &ArrayFunction,
        out: &mut [u64],
        elements: &Elements<'_>,
        arguments: &[Lanes<'_>],
    ) -> Result<(), Fault> {
        let len = out.len();
        if self.arguments.len() < arguments.len() {
            self.arguments.resize_with(arguments.len(), Buffer::default);
        }
        let typed = self.arguments.iter_mut().zip(arguments).zip(&callee.parameters);
        let views = typed.map(|((buffer, &argument), &(_, ty))| buffer.view(argument, ty, len));
        // A call borrows this list for as long as the views in it live, which a `SmallVec` does not allow.
        let (mut few, many): ([_; INLINE_ARGUMENTS], Vec<_>);
        let values = if arguments.len() <= INLINE_ARGUMENTS {
            few = [Values::Float(ArrayView1::from(&[])); INLINE_ARGUMENTS];
            few.iter_mut().zip(views).for_each(|(value, view)| *value = view);
            &few[..arguments.len()]
        } else {
            many = views.collect();
            &many
        };
        memory::indices(refill(&mut self.elements, 0, len), elements);

        // What a function leaves unwritten is zero, and not whatever the row held.
        out.fill(0);
        let result = match callee.result {
            Type::Boolean => ValuesMut::Boolean(ArrayViewMut1::from(refill(&mut self.result, false, len))),
            Type::Integer => ValuesMut::Integer(ArrayViewMut1::from(cast_slice_mut(out))),
            Type::Float => ValuesMut::Float(ArrayViewMut1::from(cast_slice_mut(out))),
        };
        let elements = ArrayView1::from(cast_slice(&self.elements));
        Fault::catch(&callee.name, || function(ArrayCall::new(values, elements, result)))?;
        if callee.result == Type::Boolean {
            out.iter_mut().zip(&self.result).for_each(|(out, &flag)| *out = to_word(flag.into()));
        }
        Ok(())
    }
}

impl Buffer {
    /// An argument as a contiguous array, even if all its values are the same.
    fn view<'a>(&'a mut self, argument: Lanes<'a>, ty: Type, len: usize) -> Values<'a> {
        let words = match argument {
            Lanes::Same(word) => refill(&mut self.words, word, len),
            Lanes::Each(words) => words,
        };
        match ty {
            Type::Boolean => {
                self.flags.clear();
                self.flags.extend(words.iter().map(|&word| word != 0));
                Values::Boolean(ArrayView1::from(&self.flags))
            }
            Type::Integer => Values::Integer(ArrayView1::from(cast_slice(words))),
            Type::Float => Values::Float(ArrayView1::from(cast_slice(words))),
        }
    }
}

fn refill<T: Clone>(buffer: &mut Vec<T>, value: T, len: usize) -> &mut [T] {
    buffer.clear();
    buffer.resize(len, value);
    buffer
}
