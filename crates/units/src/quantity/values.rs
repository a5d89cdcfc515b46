//! What a quantity can hold, and what can stand for one.

use ndarray::{ArcArray, Array, ArrayBase, ArrayRef, ArrayView, ArrayViewMut, Data, Ix0, Ix1, aview0, aview1};

use super::{Quantity, QuantityView, Rank};

pub(super) use self::sealed::Element;

mod sealed {
    use ndarray::{ArrayBase, ArrayRef, Data};

    pub trait Sealed {}

    /// What a result is made of.
    pub trait Element: super::Values<Self, Rank = ndarray::Ix0> {}

    impl Sealed for [f64] {}
    impl Sealed for Vec<f64> {}
    impl<const N: usize> Sealed for [f64; N] {}
    impl<S: Data, D> Sealed for ArrayBase<S, D> {}
    impl<D> Sealed for ArrayRef<f64, D> {}
    impl<V> Sealed for super::Quantity<V> {}
    impl<T: Sealed + ?Sized> Sealed for &T {}
}

/// Bare values: one `T`, or any ndarray array of them. A [`Quantity`] holds `Values<f64>`.
///
/// The trait is sealed, and its hidden items are not a public interface.
pub trait Values<T = f64>: sealed::Sealed + Sized {
    /// The number of axes.
    type Rank: Rank;

    #[doc(hidden)]
    fn as_array_view(&self) -> ArrayView<'_, T, Self::Rank>;

    #[doc(hidden)]
    fn axis_lengths(&self) -> &[usize];

    /// The array, if it can be had without allocating.
    #[doc(hidden)]
    fn into_buffer(self) -> Result<Array<T, Self::Rank>, Self>;
}

macro_rules! scalar_values {
    ($($scalar:ty),*) => {$(
        impl sealed::Sealed for $scalar {}
        impl Element for $scalar {}

        impl Values<$scalar> for $scalar {
            type Rank = Ix0;

            #[inline]
            fn as_array_view(&self) -> ArrayView<'_, Self, Ix0> {
                aview0(self)
            }

            #[inline]
            fn axis_lengths(&self) -> &[usize] {
                &[]
            }

            #[inline]
            fn into_buffer(self) -> Result<Array<Self, Ix0>, Self> {
                Err(self)
            }
        }
    )*};
}

scalar_values!(f64, i32, usize, bool);

impl<T, S: Data<Elem = T>, D: Rank> Values<T> for ArrayBase<S, D> {
    type Rank = D;

    fn as_array_view(&self) -> ArrayView<'_, T, D> {
        self.view()
    }

    fn axis_lengths(&self) -> &[usize] {
        self.shape()
    }

    fn into_buffer(self) -> Result<Array<T, D>, Self> {
        self.try_into_owned_nocopy()
    }
}

/// [`Values`] that can be written: an `f64`, an `Array`, an `ArcArray` or an `ArrayViewMut`.
///
/// The trait is sealed, and its hidden items are not a public interface.
pub trait ValuesMut: Values {
    /// Whether the values belong to another quantity, which would not learn of a new dimension.
    #[doc(hidden)]
    const BORROWED: bool;

    #[doc(hidden)]
    fn as_array_view_mut(&mut self) -> ArrayViewMut<'_, f64, Self::Rank>;
}

impl ValuesMut for f64 {
    const BORROWED: bool = false;

    #[inline]
    fn as_array_view_mut(&mut self) -> ArrayViewMut<'_, f64, Ix0> {
        ArrayViewMut::from_shape((), std::slice::from_mut(self)).expect("one element has no axes")
    }
}

macro_rules! writable_arrays {
    ($($array:ty: $borrowed:literal),*) => {$(
        impl<D: Rank> ValuesMut for $array {
            const BORROWED: bool = $borrowed;

            fn as_array_view_mut(&mut self) -> ArrayViewMut<'_, f64, D> {
                self.view_mut()
            }
        }
    )*};
}

writable_arrays!(Array<f64, D>: false, ArcArray<f64, D>: false, ArrayViewMut<'_, f64, D>: true);

/// An operand: a [`Quantity`], or a dimensionless `f64`, ndarray array, array, slice or `Vec`, by
/// value or by reference.
///
/// The trait is sealed.
pub trait AsQuantity: sealed::Sealed {
    /// The number of axes.
    type Rank: Rank;

    /// Borrows the values with their dimension.
    fn as_quantity(&self) -> QuantityView<'_, Self::Rank>;
}

macro_rules! operands {
    ($([$($generics:tt)*] $operand:ty: $rank:ty = $view:expr;)*) => {$(
        impl<$($generics)*> AsQuantity for $operand {
            type Rank = $rank;

            #[inline]
            fn as_quantity(&self) -> QuantityView<'_, $rank> {
                $view(self).into()
            }
        }
    )*};
}

operands! {
    [V: Values] Quantity<V>: V::Rank = Quantity::view;
    [T: AsQuantity + ?Sized] &T: T::Rank = T::as_quantity;
    [] f64: Ix0 = aview0;
    [S: Data<Elem = f64>, D: Rank] ArrayBase<S, D>: D = ArrayRef::view;
    [D: Rank] ArrayRef<f64, D>: D = ArrayRef::view;
    [] [f64]: Ix1 = aview1;
    [] Vec<f64>: Ix1 = aview1;
    [const N: usize] [f64; N]: Ix1 = aview1;
}
