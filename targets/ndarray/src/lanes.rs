//! The values of a block. Each is a 64-bit word: the bits of a float or an integer, or all ones for true.

use saltate_ir::Scalar;

pub const TRUE: u64 = u64::MAX;

#[inline(always)]
pub fn to_word(value: Scalar) -> u64 {
    match value {
        Scalar::Boolean(value) => u64::from(value).wrapping_neg(),
        Scalar::Integer(value) => value as u64,
        Scalar::Float(value) => value.to_bits(),
    }
}

/// An operand, for the elements of a block.
#[derive(Clone, Copy)]
pub enum Lanes<'a> {
    Same(u64),
    Each(&'a [u64]),
}

impl Lanes<'_> {
    /// Without its first lanes.
    pub fn skip(self, lanes: usize) -> Self {
        match self {
            Self::Same(_) => self,
            Self::Each(words) => Self::Each(&words[lanes..]),
        }
    }

    #[inline(always)]
    pub fn get(self, lane: usize) -> u64 {
        match self {
            Self::Same(word) => word,
            Self::Each(words) => words[lane],
        }
    }
}

/// Repeats `$body` for each form of the named [`Lanes`], with each name bound to a function of the lane, so that no
/// loop tests a form or a bound.
macro_rules! specialise {
    ($len:expr, [] => $body:expr) => {
        $body
    };
    ($len:expr, [$first:ident $(, $rest:ident)*] => $body:expr) => {
        match $first {
            $crate::lanes::Lanes::Same(word) => {
                let $first = |_: usize| word;
                $crate::lanes::specialise!($len, [$($rest),*] => $body)
            }
            $crate::lanes::Lanes::Each(words) => {
                let words = &words[..$len];
                let $first = |lane: usize| words[lane];
                $crate::lanes::specialise!($len, [$($rest),*] => $body)
            }
        }
    };
}

/// Sets each item of `$out` to `$result`, in which each named [`Lanes`] stands for its word in that lane.
macro_rules! fill {
    ($out:ident, |$($operand:ident),*| $result:expr) => {
        $crate::lanes::specialise!($out.len(), [$($operand),*] => {
            #[allow(clippy::needless_range_loop, reason = "one bound for all operands lets the loop vectorise")]
            for lane in 0..$out.len() {
                $(let $operand = $operand(lane);)*
                $out[lane] = $result;
            }
        })
    };
}

/// Compiles functions for each width of vector, and calls the widest version that the processor can run.
macro_rules! vectorised {
    ($($function:item)*) => {$(
        #[multiversion::multiversion(targets(
            "x86_64+avx512f+avx512bw+avx512dq+avx512vl+fma",
            "x86_64+avx2+fma",
        ))]
        $function
    )*};
}

pub(crate) use {fill, specialise, vectorised};
