//! Reductions of an expression over all elements.
//!
//! Each block of elements is reduced while it is in the cache, and then the blocks' results are. The order of the
//! operations depends on the number of elements alone, so neither the target nor the threads can change a bit.

use std::fmt;
use std::str::FromStr;

use saltate_ir::{Array, Scalar, Type};

use crate::{Error, Result};

/// So many running results are kept side by side, which lets the compiler use vectors.
const LANES: usize = 16;

/// A sum of more values is split in two. Each lane then adds at most 16 in a row, as NumPy's do.
const MAX_LEAF: usize = 16 * LANES;

/// A way to make one value of all the values of an expression. See [`Broadcast::reduce`](super::Broadcast::reduce).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reduction {
    /// The sum, in the same unit. Floats are added pairwise; integers wrap, and booleans are counted.
    Sum,
    /// The mean, a float in the same unit. It is NaN for no elements.
    Mean,
    /// The least value, or NaN if any is. It is an error for no elements.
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
            // Bytes are added in short runs, which cannot overflow.
            let run = |run: &[bool]| usize::from(run.iter().fold(0_u8, |count, &it| count.wrapping_add(it.into())));
            let count: usize = booleans.chunks(128).map(run).sum();
            return Partial::Integer(match self {
                Self::Sum | Self::Mean => count as i128,
                Self::Max | Self::Any => (count > 0).into(),
                Self::Min | Self::All => (count == booleans.len()).into(),
            });
        }
        let values = block.as_slice::<i64>().unwrap_or_default();
        let integers = values.iter().copied();
        Partial::Integer(match self {
            Self::Sum => integers.fold(0, i64::wrapping_add).into(),
            Self::Mean => integers.map(i128::from).sum(),
            Self::Min => extreme_integer(values, i64::MAX, i64::min).into(),
            Self::Max => extreme_integer(values, i64::MIN, i64::max).into(),
            Self::Any => (integers.fold(0, |bits, it| bits | it) != 0).into(),
            Self::All => integers.fold(true, |all, it| all & (it != 0)).into(),
        })
    }

    fn of_floats(self, values: &[f64]) -> Partial {
        match self {
            Self::Sum | Self::Mean => Partial::Float(pairwise_sum(values)),
            Self::Min => Partial::Float(extreme(values, f64::INFINITY, |a, b| if a < b { a } else { b })),
            Self::Max => Partial::Float(extreme(values, f64::NEG_INFINITY, |a, b| if a > b { a } else { b })),
            Self::Any => Partial::Integer(values.iter().fold(false, |any, &it| any | (it != 0.0)).into()),
            Self::All => Partial::Integer(values.iter().fold(true, |all, &it| all & (it != 0.0)).into()),
        }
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

/// A sum whose error grows with the logarithm of the number of values.
fn pairwise_sum(values: &[f64]) -> f64 {
    if values.len() <= MAX_LEAF {
        return sum_in_lanes(values);
    }
    let (first, second) = values.split_at((values.len() / 2).next_multiple_of(LANES));
    pairwise_sum(first) + pairwise_sum(second)
}

/// The value that `choose` prefers to all others, or NaN if any is.
#[inline(never)]
fn extreme(values: &[f64], start: f64, choose: impl Fn(f64, f64) -> f64) -> f64 {
    let (mut lanes, mut sums, (rows, rest)) = ([start; 8], [0.0; 8], values.as_chunks::<8>());
    for row in rows {
        for lane in 0..8 {
            lanes[lane] = choose(lanes[lane], row[lane]);
            sums[lane] += row[lane];
        }
    }
    // This keeps the compiler from pairing the lanes to suit the code below, which costs shuffles in the loop.
    let (lanes, sums) = std::hint::black_box((lanes, sums));
    // A sum is the cheapest test: it is NaN only with a NaN, or with infinities of both signs.
    if sums.iter().chain(rest).any(|sum| sum.is_nan()) && values.iter().any(|value| value.is_nan()) {
        return f64::NAN;
    }
    lanes.iter().chain(rest).fold(start, |best, &value| choose(best, value))
}

/// The same for integers. With one running result, each comparison would wait for the last.
#[inline(never)]
fn extreme_integer(values: &[i64], start: i64, choose: impl Fn(i64, i64) -> i64) -> i64 {
    let (mut lanes, (rows, rest)) = ([start; 8], values.as_chunks::<8>());
    for row in rows {
        lanes = std::array::from_fn(|lane| choose(lanes[lane], row[lane]));
    }
    lanes.iter().chain(rest).fold(start, |best, &value| choose(best, value))
}

/// Adds every [`LANES`]th value in a lane of its own, and then the lanes pairwise.
#[inline(never)]
fn sum_in_lanes(values: &[f64]) -> f64 {
    let (mut lanes, (rows, rest)) = ([0.0; LANES], values.as_chunks::<LANES>());
    for row in rows {
        lanes = std::array::from_fn(|lane| lanes[lane] + row[lane]);
    }
    if !rest.is_empty() {
        // Indexing the lanes by a length that varies would keep them out of the registers.
        lanes = std::array::from_fn(|lane| lanes[lane] + rest.get(lane).unwrap_or(&0.0));
    }
    for width in [8, 4, 2, 1] {
        for lane in 0..width {
            lanes[lane] += lanes[lane + width];
        }
    }
    lanes[0]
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
