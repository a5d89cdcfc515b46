//! What can be bound to a variable.

use std::fmt;

use ndarray::{ArrayView, ArrayViewMut, Dimension as Axes};
use saltate_ir::{Array, Cell, Scalar};
use saltate_units::quantity::Rank;
use saltate_units::{Dimension, Quantity, QuantityArray, QuantityView, QuantityViewMut};

/// A type that a kernel's arrays can hold: `f64`, `f32`, `i64`, `i32`, `u32` or `bool`.
pub trait Element: Cell {}

impl Element for f64 {}
impl Element for f32 {}
impl Element for i64 {}
impl Element for i32 {}
impl Element for u32 {}
impl Element for bool {}

/// The values of one variable in a [`Call`](super::Call).
///
/// It converts from a reference to a slice, a `Vec`, an array or a quantity array, from a view of any rank, and from a
/// single value. What the kernel writes must be borrowed mutably. Plain numbers are taken to be in SI units; a
/// quantity's unit is checked.
///
/// Nothing is copied, unless a view has gaps or another order than the standard one: that goes through a buffer in
/// each run. Values are paired off in the standard order, so arrays of several axes must have one shape.
pub struct Argument<'a> {
    pub(super) held: Held<'a>,
    pub(super) dimension: Option<Dimension>,
    /// Its shape, if more than one axis has several values. Any other array is flat, and goes with any shape.
    pub(super) shape: Option<Box<[usize]>>,
}

pub(super) enum Held<'a> {
    Borrowed(Array<'a>),
    Buffered(Box<dyn Buffer + Send + 'a>),
    Single(Scalar),
}

/// A contiguous copy of a view. Nothing else can write to the view while it is borrowed, so the copy stays true.
pub(super) trait Buffer {
    fn array(&mut self) -> Array<'_>;
    fn write_back(&mut self);
}

struct Copied<'a, T, D> {
    values: Vec<T>,
    view: Option<ArrayViewMut<'a, T, D>>,
}

impl<T: Cell, D: Axes> Buffer for Copied<'_, T, D> {
    fn array(&mut self) -> Array<'_> {
        if self.view.is_some() { Array::write(&mut self.values) } else { Array::read(&self.values) }
    }

    fn write_back(&mut self) {
        self.view.iter_mut().flatten().zip(&self.values).for_each(|(cell, &value)| *cell = value);
    }
}

impl<'a> Argument<'a> {
    #[inline]
    fn plain(held: Held<'a>) -> Self {
        Self { held, dimension: None, shape: None }
    }

    /// Says what unit plain numbers are in, so that it is checked as a quantity's is.
    #[must_use]
    pub fn with_dimension(self, dimension: Dimension) -> Self {
        Self { dimension: Some(dimension), ..self }
    }
}

impl<'a, T: Element, D: Axes + 'a> From<ArrayView<'a, T, D>> for Argument<'a> {
    fn from(view: ArrayView<'a, T, D>) -> Self {
        let shape = unless_flat(view.shape());
        let held = match view.to_slice() {
            Some(values) => Held::Borrowed(Array::read(values)),
            None => Held::Buffered(Box::new(Copied::<T, D> { values: view.iter().copied().collect(), view: None })),
        };
        Self { shape, ..Self::plain(held) }
    }
}

impl<'a, T: Element, D: Axes + 'a> From<ArrayViewMut<'a, T, D>> for Argument<'a> {
    fn from(view: ArrayViewMut<'a, T, D>) -> Self {
        let shape = unless_flat(view.shape());
        let held = match view.is_standard_layout() {
            true => Held::Borrowed(Array::write(view.into_slice().unwrap_or_default())),
            false => Held::Buffered(Box::new(Copied { values: view.iter().copied().collect(), view: Some(view) })),
        };
        Self { shape, ..Self::plain(held) }
    }
}

fn unless_flat(shape: &[usize]) -> Option<Box<[usize]>> {
    (shape.iter().filter(|&&length| length != 1).count() > 1).then(|| shape.into())
}

macro_rules! arguments {
    ($([$($generics:tt)*] $from:ty: |$value:ident| $argument:expr;)*) => {$(
        impl<'a, $($generics)*> From<$from> for Argument<'a> {
            #[inline]
            fn from($value: $from) -> Self {
                $argument
            }
        }
    )*};
}

arguments! {
    [T: Element] &'a [T]: |values| Self::plain(Held::Borrowed(Array::read(values)));
    [T: Element] &'a mut [T]: |values| Self::plain(Held::Borrowed(Array::write(values)));
    [T: Element] &'a Vec<T>: |values| values.as_slice().into();
    [T: Element] &'a mut Vec<T>: |values| values.as_mut_slice().into();
    [T: Element, const N: usize] &'a [T; N]: |values| values.as_slice().into();
    [T: Element, const N: usize] &'a mut [T; N]: |values| values.as_mut_slice().into();
    [T: Element, D: Axes] &'a ndarray::Array<T, D>: |values| values.view().into();
    [T: Element, D: Axes] &'a mut ndarray::Array<T, D>: |values| values.view_mut().into();
    [D: Rank + 'a] QuantityView<'a, D>: |values| { let unit = values.dimension(); Self::from(values.into_si()).with_dimension(unit) };
    [D: Rank + 'a] QuantityViewMut<'a, D>: |values| { let unit = values.dimension(); Self::from(values.into_si()).with_dimension(unit) };
    [D: Rank] &'a QuantityArray<D>: |values| Self::from(values.si()).with_dimension(values.dimension());
    [D: Rank] &'a mut QuantityArray<D>: |values| { let unit = values.dimension(); Self::from(values.si_mut()).with_dimension(unit) };
    [] Quantity: |value| Self::from(value.si()).with_dimension(value.dimension());
    [] f64: |value| Self::plain(Held::Single(value.into()));
    [] i64: |value| Self::plain(Held::Single(value.into()));
    [] i32: |value| i64::from(value).into();
    [] bool: |value| Self::plain(Held::Single(value.into()));
}

impl fmt::Debug for Argument<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Argument").field("dimension", &self.dimension).finish_non_exhaustive()
    }
}
