//! What can be bound to a variable of a broadcast call.

use std::fmt;

use ndarray::{ArrayView, ArrayViewMut, Dimension as Axes};
use saltate_diagnostics::Kind;
use saltate_ir::{Array, Scalar};
use saltate_units::quantity::Rank;
use saltate_units::{Dimension, Quantity, QuantityArray, QuantityView, QuantityViewMut};
use smallvec::SmallVec;

use super::Number;
use super::strided::{self, Strided};
use crate::{Error, Result};

/// The length of each axis.
pub(super) type Shape = SmallVec<[usize; 4]>;

/// The values of one variable in a [`Broadcast`](super::Broadcast).
///
/// It converts from a single value, from a reference to a slice, a `Vec`, an array or a quantity array, and from a view
/// with any axes and strides. What the kernel writes must be borrowed mutably. Plain numbers are taken to be in SI
/// units; a quantity's unit is checked. No array is copied whole.
pub struct Operand<'a> {
    pub(super) values: Lent<'a>,
    pub(super) shape: Shape,
    pub(super) dimension: Option<Dimension>,
}

pub(super) enum Lent<'a> {
    Single(Scalar),
    /// In the standard order, and of a type that is a storage.
    Contiguous(Array<'a>),
    Strided(Box<dyn Strided + 'a>),
}

impl<'a> Operand<'a> {
    #[inline]
    fn new(values: Lent<'a>, shape: &[usize]) -> Self {
        Self { values, shape: Shape::from_slice(shape), dimension: None }
    }

    /// Values in the standard order, the last axis changing fastest. This is cheaper than a view.
    #[inline]
    pub fn shaped<T: Number>(values: &'a [T], shape: &[usize]) -> Result<Self> {
        expect_length(values.len(), shape)?;
        Ok(Self::new(lend(values, shape), shape))
    }

    /// The same, for the kernel to write.
    #[inline]
    pub fn shaped_mut<T: Number>(values: &'a mut [T], shape: &[usize]) -> Result<Self> {
        expect_length(values.len(), shape)?;
        Ok(Self::new(lend_mut(values, shape), shape))
    }

    /// Booleans that are held as bytes, of which any but zero is true.
    pub fn truths<D: Axes>(bytes: ArrayView<'a, u8, D>) -> Self {
        let shape = Shape::from_slice(bytes.shape());
        Self::new(Lent::Strided(strided::truths(bytes.into_dyn())), &shape)
    }

    /// Says what unit plain numbers are in, so that it is checked as a quantity's is.
    #[must_use]
    pub fn with_dimension(self, dimension: Dimension) -> Self {
        Self { dimension: Some(dimension), ..self }
    }
}

/// The number of values of a shape, unless that overflows.
#[inline]
pub(super) fn size_of_shape(shape: &[usize]) -> Option<usize> {
    // An empty array's other axes are bounded too, as ndarray's are.
    let bound = shape.iter().try_fold(1_usize, |size, &length| size.checked_mul(length.max(1)))?;
    (bound <= isize::MAX as usize).then(|| shape.iter().product())
}

#[inline]
fn expect_length(length: usize, shape: &[usize]) -> Result<()> {
    if size_of_shape(shape) == Some(length) {
        return Ok(());
    }
    Err(Error::new(Kind::Model, format!("{length} values cannot have the shape {shape:?}")))
}

#[inline]
fn lend<'a, T: Number>(values: &'a [T], shape: &[usize]) -> Lent<'a> {
    match T::lend(values) {
        Some(array) => Lent::Contiguous(array),
        None => Lent::Strided(strided::of_slice(values, shape)),
    }
}

#[inline]
fn lend_mut<'a, T: Number>(values: &'a mut [T], shape: &[usize]) -> Lent<'a> {
    match T::lend_mut(values) {
        Ok(array) => Lent::Contiguous(array),
        Err(values) => Lent::Strided(strided::of_mutable_slice(values, shape)),
    }
}

impl<'a, T: Number, D: Axes> From<ArrayView<'a, T, D>> for Operand<'a> {
    fn from(view: ArrayView<'a, T, D>) -> Self {
        let shape = Shape::from_slice(view.shape());
        let values = match view.to_slice() {
            Some(values) => lend(values, &shape),
            None => Lent::Strided(strided::of_view(view.into_dyn())),
        };
        Self { values, shape, dimension: None }
    }
}

impl<'a, T: Number, D: Axes> From<ArrayViewMut<'a, T, D>> for Operand<'a> {
    fn from(view: ArrayViewMut<'a, T, D>) -> Self {
        let shape = Shape::from_slice(view.shape());
        let values = match view.is_standard_layout() {
            true => lend_mut(view.into_slice().unwrap_or_default(), &shape),
            false => Lent::Strided(strided::of_mutable_view(view.into_dyn())),
        };
        Self { values, shape, dimension: None }
    }
}

macro_rules! operands {
    ($([$($generics:tt)*] $from:ty: |$value:ident| $operand:expr;)*) => {$(
        impl<'a, $($generics)*> From<$from> for Operand<'a> {
            #[inline]
            fn from($value: $from) -> Self {
                $operand
            }
        }
    )*};
}

operands! {
    [T: Number] &'a [T]: |values| Self::new(lend(values, &[values.len()]), &[values.len()]);
    [T: Number] &'a mut [T]: |values| { let shape = [values.len()]; Self::new(lend_mut(values, &shape), &shape) };
    [T: Number] &'a Vec<T>: |values| values.as_slice().into();
    [T: Number] &'a mut Vec<T>: |values| values.as_mut_slice().into();
    [T: Number, const N: usize] &'a [T; N]: |values| values.as_slice().into();
    [T: Number, const N: usize] &'a mut [T; N]: |values| values.as_mut_slice().into();
    [T: Number, D: Axes] &'a ndarray::Array<T, D>: |values| values.view().into();
    [T: Number, D: Axes] &'a mut ndarray::Array<T, D>: |values| values.view_mut().into();
    [D: Rank] QuantityView<'a, D>: |values| { let unit = values.dimension(); Self::from(values.into_si()).with_dimension(unit) };
    [D: Rank] QuantityViewMut<'a, D>: |values| { let unit = values.dimension(); Self::from(values.into_si()).with_dimension(unit) };
    [D: Rank] &'a QuantityArray<D>: |values| Self::from(values.si()).with_dimension(values.dimension());
    [D: Rank] &'a mut QuantityArray<D>: |values| { let unit = values.dimension(); Self::from(values.si_mut()).with_dimension(unit) };
    [] Quantity: |value| Self::from(value.si()).with_dimension(value.dimension());
    [] f64: |value| Self::new(Lent::Single(value.into()), &[]);
    [] i64: |value| Self::new(Lent::Single(value.into()), &[]);
    [] i32: |value| i64::from(value).into();
    [] bool: |value| Self::new(Lent::Single(value.into()), &[]);
}

impl fmt::Debug for Operand<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Operand")
            .field("shape", &self.shape)
            .field("dimension", &self.dimension)
            .finish_non_exhaustive()
    }
}
