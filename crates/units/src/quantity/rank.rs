//! The number of axes of a result, worked out in types.

use ndarray::{Array, ArrayView, Ix0, Ix1, Ix2, Ix3, Ix4, Ix5, Ix6, IxDyn};

use super::{Element, Values};

/// A number of axes: one of ndarray's `Ix0` to `Ix6`, or `IxDyn`.
///
/// Generic code uses it as the bound where ndarray's `Dimension` would stand. Only ndarray can
/// implement that trait, so this one is sealed too. Its hidden items are not a public interface.
pub trait Rank: ndarray::Dimension + 'static {
    /// With one axis removed, if there is one.
    type Less: Rank;
    /// With one axis added.
    type More: Rank;

    #[doc(hidden)]
    type Of<T: Element>: Values<T, Rank = Self>;
    #[doc(hidden)]
    type Max<O: Rank>: Rank;
    #[doc(hidden)]
    type Plus<O: Rank>: Rank;
    #[doc(hidden)]
    type IfScalar<Then: Rank, Else: Rank>: Rank;
    #[doc(hidden)]
    type IfVector<Then: Rank, Else: Rank>: Rank;

    #[doc(hidden)]
    fn wrap<T: Element>(array: Array<T, Self>) -> Self::Of<T>;

    /// Allocates nothing for a scalar.
    #[doc(hidden)]
    fn map<A: Copy, T: Element>(array: ArrayView<'_, A, Self>, f: impl Fn(A) -> T) -> Self::Of<T>;
}

/// The values of a result of rank `D`: a bare `T` if it has no axes, and otherwise `Array<T, D>`.
pub type Shaped<D, T = f64> = <D as Rank>::Of<T>;

/// The rank that operands of the ranks `A` and `B` broadcast to, which is the greater.
pub type Broadcast<A, B> = <A as Rank>::Max<B>;

pub(super) type Less<D> = <D as Rank>::Less;
type More<D> = <D as Rank>::More;
pub(super) type IfScalar<D, Then, Else> = <D as Rank>::IfScalar<Then, Else>;
pub(super) type IfVector<D, Then, Else> = <D as Rank>::IfVector<Then, Else>;

impl Rank for Ix0 {
    type Less = Ix0;
    type More = Ix1;
    type Of<T: Element> = T;
    type Max<O: Rank> = O;
    type Plus<O: Rank> = O;
    type IfScalar<Then: Rank, Else: Rank> = Then;
    type IfVector<Then: Rank, Else: Rank> = Else;

    fn wrap<T: Element>(array: Array<T, Self>) -> T {
        array.into_scalar()
    }

    fn map<A: Copy, T: Element>(array: ArrayView<'_, A, Self>, f: impl Fn(A) -> T) -> T {
        f(*array.into_scalar())
    }
}

macro_rules! array_items {
    () => {
        type Of<T: Element> = Array<T, Self>;

        fn wrap<T: Element>(array: Array<T, Self>) -> Array<T, Self> {
            array
        }

        fn map<A: Copy, T: Element>(array: ArrayView<'_, A, Self>, f: impl Fn(A) -> T) -> Array<T, Self> {
            array.mapv(f)
        }
    };
}

macro_rules! fixed_ranks {
    ($($less:ty, $rank:ty, $more:ty, $if_vector:ident;)*) => {$(
        impl Rank for $rank {
            type Less = $less;
            type More = $more;
            type Max<O: Rank> = More<Broadcast<$less, O::Less>>;
            type Plus<O: Rank> = More<<$less as Rank>::Plus<O>>;
            type IfScalar<Then: Rank, Else: Rank> = Else;
            type IfVector<Then: Rank, Else: Rank> = $if_vector;
            array_items!();
        }
    )*};
}

fixed_ranks! {
    Ix0, Ix1, Ix2, Then;
    Ix1, Ix2, Ix3, Else;
    Ix2, Ix3, Ix4, Else;
    Ix3, Ix4, Ix5, Else;
    Ix4, Ix5, Ix6, Else;
    Ix5, Ix6, IxDyn, Else;
}

impl Rank for IxDyn {
    type Less = IxDyn;
    type More = IxDyn;
    type Max<O: Rank> = IxDyn;
    type Plus<O: Rank> = IxDyn;
    type IfScalar<Then: Rank, Else: Rank> = IxDyn;
    type IfVector<Then: Rank, Else: Rank> = IxDyn;
    array_items!();
}
