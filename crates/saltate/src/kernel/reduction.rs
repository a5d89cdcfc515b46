//! Reductions of an expression over all elements.
//!
//! Each block of elements is reduced while it is in the cache, and then the blocks' results are. The order of the
//! operations depends on the number of elements alone, so neither the target nor the threads can change a bit.

use std::fmt;
use std::str::FromStr;

use saltate_ir::{Array, Scalar, Storage, Type, with_cells};

use super::blocks::BLOCK;
use super::folds;
use crate::{Error, Result};

/// A way to make one value of all the values of an expression. See [`Broadcast::reduce`](super::Broadcast::reduce).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reduction {
    /// The sum, in the same unit. Floats are added pairwise; integers wrap, and booleans are counted.
    Sum,
    /// The mean, a float in the same unit. It is NaN for no elements.
    Mean,
    /// The least value, or NaN if any is. `-0.0` is less than `0.0`. It is an error for no elements.
    Min,
    /// The greatest value, or NaN if any is. It is an error for no elements.
    Max,
    /// Whether any value is not zero.
    Any,
    /// Whether no value is zero.
    All,
}

/// The result for some of the elements. A boolean is 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Partial {
    Float(f64),
    Integer(i128),
}

/// The values of an expression that is just a variable, where they lie in one piece.
pub(super) enum Finished<'a> {
    Values(&'a Array<'a>),
    /// Bytes of which any but zero is true.
    Truths(&'a [u8]),
}

impl Reduction {
    const ALL: [Self; 6] = [Self::Sum, Self::Mean, Self::Min, Self::Max, Self::Any, Self::All];

    /// Its name, which is NumPy's.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sum => "sum",
            Self::Mean => "mean",
            Self::Min => "min",
            Self::Max => "max",
            Self::Any => "any",
            Self::All => "all",
        }
    }

    /// Whether the order of the values matters.
    pub(super) fn is_ordered(self, ty: Type) -> bool {
        ty == Type::Float && matches!(self, Self::Sum | Self::Mean)
    }

    /// Whether the result for one block is that for all.
    pub(super) fn is_settled_by(self, partial: Partial) -> bool {
        matches!((self, partial), (Self::Any, Partial::Integer(1)) | (Self::All, Partial::Integer(0)))
    }

    /// Reduces a block of one value or more.
    pub(super) fn of_block(self, block: &Array<'_>) -> Partial {
        if let Some(floats) = block.as_slice::<f64>() {
            return self.of_floats(floats);
        }
        if let Some(booleans) = block.as_slice::<bool>() {
            return self.of_truths(booleans);
        }
        let values = block.as_slice::<i64>().unwrap_or_default();
        Partial::Integer(match self {
            Self::Sum => folds::wrapping_sum(values).into(),
            Self::Mean => values.iter().copied().map(i128::from).sum(),
            Self::Min => folds::extreme_integer::<false>(values).into(),
            Self::Max => folds::extreme_integer::<true>(values).into(),
            Self::Any => (folds::count_nonzero(values) > 0).into(),
            Self::All => (folds::count_nonzero(values) == values.len()).into(),
        })
    }

    fn of_floats(self, values: &[f64]) -> Partial {
        match self {
            Self::Sum | Self::Mean => Partial::Float(folds::pairwise_sum(values)),
            Self::Min => Partial::Float(folds::extreme::<false>(values)),
            Self::Max => Partial::Float(folds::extreme::<true>(values)),
            Self::Any => Partial::Integer((folds::count_nonzero(values) > 0).into()),
            Self::All => Partial::Integer((folds::count_nonzero(values) == values.len()).into()),
        }
    }

    /// Reduces booleans, or bytes of which any but zero is true.
    fn of_truths<T: Copy + Into<u8>>(self, values: &[T]) -> Partial {
        Partial::Integer(match self {
            Self::Sum | Self::Mean => folds::count_true(values) as i128,
            Self::Max | Self::Any => folds::has_truth::<T, true>(values).into(),
            Self::Min | Self::All => (!folds::has_truth::<T, false>(values)).into(),
        })
    }

    /// Appends the results for the blocks of an array that no kernel need compute.
    pub(super) fn of_finished(self, values: &Finished<'_>, partials: &mut Vec<Partial>) {
        let array = match values {
            Finished::Truths(bytes) => return partials.push(self.of_truths(bytes)),
            Finished::Values(array) if array.storage() == Storage::Bool || matches!(self, Self::Min | Self::Max) => {
                return partials.push(self.of_block(array));
            }
            Finished::Values(array) => array,
        };
        with_cells!(&array.data, cells => for block in cells.as_slice().chunks(BLOCK) {
            let partial = self.of_block(&Array::read(block));
            partials.push(partial);
            if self.is_settled_by(partial) {
                return;
            }
        });
    }

    /// The result for `count` values of a type, from those of their blocks in order.
    pub(super) fn finish(self, partials: &[Partial], ty: Type, count: usize) -> Scalar {
        if ty == Type::Float && !matches!(self, Self::Any | Self::All) {
            let float = |partial: &Partial| if let Partial::Float(value) = *partial { Some(value) } else { None };
            let floats: smallvec::SmallVec<[f64; 16]> = partials.iter().filter_map(float).collect();
            let whole = float(&self.of_floats(&floats)).unwrap_or(f64::NAN);
            return (if self == Self::Mean { whole / count as f64 } else { whole }).into();
        }
        let mut integers = partials.iter().map(|it| if let Partial::Integer(value) = *it { value } else { 0 });
        match self {
            Self::Sum => (integers.sum::<i128>() as i64).into(),
            Self::Mean => (integers.sum::<i128>() as f64 / count as f64).into(),
            Self::Min => Scalar::Integer(integers.min().unwrap_or_default() as i64).cast(ty),
            Self::Max => Scalar::Integer(integers.max().unwrap_or_default() as i64).cast(ty),
            Self::Any => integers.any(|it| it != 0).into(),
            Self::All => integers.all(|it| it != 0).into(),
        }
    }
}

impl fmt::Display for Reduction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Reduction {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let unknown = || Error::unknown("there is no reduction", name, Self::ALL.map(Self::name).into_iter());
        Self::ALL.into_iter().find(|reduction| reduction.name() == name).ok_or_else(unknown)
    }
}
