//! [`Quantity`], and the types that its methods mention.

mod arrange;
mod create;
mod display;
mod elementwise;
mod error;
mod histogram;
mod index;
mod operators;
mod order;
mod parse;
mod products;
mod rank;
mod reduce;
mod rules;
mod shapes;
mod statistics;
mod store;
#[cfg(feature = "serde")]
mod stored_form;
mod values;

use ndarray::{Array, ArrayBase, ArrayView, ArrayViewMut, Data, DataMut, Ix1, IxDyn};

pub use self::error::{ErrorKind, QuantityError};
pub use self::histogram::Histogram;
pub use self::index::Iter;
pub use self::products::Overlap;
pub use self::rank::{Broadcast, Rank, Shaped};
use self::values::Element;
pub use self::values::{AsQuantity, Values, ValuesMut};
use crate::Dimension;

type Result<T, E = QuantityError> = std::result::Result<T, E>;

/// A result of rank `D`.
type OfRank<D> = Quantity<Shaped<D>>;

/// The result of broadcasting operands of the ranks `A` and `B`.
type Combined<A, B, T = f64> = Quantity<Shaped<Broadcast<A, B>, T>>;

/// A number, or an array of numbers, in SI units and with one [`Dimension`].
///
/// `Quantity` alone is a scalar, which is `Copy`. `Quantity<Array1<f64>>` owns an array, and
/// `Quantity<ArrayView2<f64>>` borrows one; any ndarray array of `f64` will do.
///
/// ```
/// # use saltate_units::{Quantity, units::{mV, ms, nS, pF}};
/// use ndarray::array;
///
/// let tau = 20.0 * pF / (10.0 * nS);
/// assert_eq!(tau.to_string(), "2 ms");
///
/// let v = array![-70.0, -65.0, -50.0] * mV;
/// let rest: Quantity = "-65 mV".parse()?;
/// let slope = (rest - &v) / tau;
/// assert_eq!(slope.to_string(), "[2.5, 0, -7.5] volt/second");
/// assert_eq!(v.greater(-60.0 * mV)?, array![false, false, true]);
/// assert!(v.try_add(1.0 * ms).is_err());
/// # Ok::<(), saltate_units::QuantityError>(())
/// ```
///
/// # Plain numbers
///
/// An operand may be anything that is [`AsQuantity`], and shapes broadcast. A plain number or
/// array is dimensionless, with two exceptions. Where operands need the same dimension, one that
/// is dimensionless and all zeros fits any. A dimensionless scalar infinity fits any in a
/// comparison and as a bound of [`clip`](Self::clip).
///
/// # Errors and panics
///
/// A method that can fail returns a [`QuantityError`] and changes nothing. An operator is short
/// for a method, and panics where that returns an error:
///
/// | operators | methods |
/// | --- | --- |
/// | `+` `-` `*` `/` `%` | [`try_add`](Self::try_add) and its kin |
/// | `+=` `-=` `*=` `/=` `%=` | [`try_add_assign`](Self::try_add_assign) and its kin |
/// | `==` `!=` | [`try_eq`](Self::try_eq) |
/// | `<` `<=` `>` `>=`, on scalars | [`less`](Self::less) and its kin |
///
/// # Names
///
/// A method has the name that `f64` gives to the same function, and otherwise NumPy's.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quantity<V = f64> {
    si: V,
    dimension: Dimension,
}

/// A quantity that owns an array, by default of one axis.
pub type QuantityArray<D = Ix1> = Quantity<Array<f64, D>>;

/// A quantity that borrows an array, by default of one axis.
pub type QuantityView<'a, D = Ix1> = Quantity<ArrayView<'a, f64, D>>;

/// A quantity that borrows an array mutably, by default of one axis.
pub type QuantityViewMut<'a, D = Ix1> = Quantity<ArrayViewMut<'a, f64, D>>;

/// # Ways in and out
impl<V: Values> Quantity<V> {
    /// Gives a dimension to values that are in SI units, without copying them.
    ///
    /// ```
    /// # use saltate_units::{Dimension, Quantity, units::mV};
    /// let mut volts = [0.0, 0.001];
    /// let mut v = Quantity::from_si(ndarray::aview_mut1(&mut volts), Dimension::VOLT);
    /// v += 1.0 * mV;
    /// assert_eq!(volts, [0.001, 0.002]);
    /// ```
    pub const fn from_si(values: V, dimension: Dimension) -> Self {
        Self { si: values, dimension }
    }

    /// The bare values in SI units, without copying them.
    pub fn into_si(self) -> V {
        self.si
    }

    /// The bare values as multiples of `unit`, which must have the same dimension.
    ///
    /// ```
    /// # use saltate_units::units::{mV, ms, volt};
    /// assert_eq!((2.0 * volt).in_unit(mV)?, 2000.0);
    /// assert!((2.0 * volt).in_unit(ms).is_err());
    /// # Ok::<(), saltate_units::QuantityError>(())
    /// ```
    pub fn in_unit(&self, unit: impl Into<Quantity>) -> Result<Shaped<V::Rank>> {
        let unit = unit.into();
        if unit.si == 0.0 {
            return Err(QuantityError::argument("in_unit", "a unit that is not zero"));
        }
        rules::same("in_unit", &[self, &unit])?;
        Ok(self.map(|x| x / unit.si))
    }

    /// The SI values as little-endian bytes, in row-major order and with no header.
    #[doc(alias("tobytes", "tofile", "tostring"))]
    pub fn to_si_bytes(&self) -> Vec<u8> {
        self.array().iter().flat_map(|x| x.to_le_bytes()).collect()
    }

    /// The dimension of every element.
    pub const fn dimension(&self) -> Dimension {
        self.dimension
    }

    /// The length of each axis. A scalar has none.
    pub fn shape(&self) -> &[usize] {
        self.si.axis_lengths()
    }

    /// The number of axes.
    pub fn ndim(&self) -> usize {
        self.shape().len()
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.shape().iter().product()
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Borrows the whole quantity.
    pub fn view(&self) -> QuantityView<'_, V::Rank> {
        self.with(self.array())
    }

    /// A copy that owns its values.
    #[doc(alias = "copy")]
    pub fn to_owned(&self) -> Quantity<Shaped<V::Rank>> {
        self.with(self.map(|x| x))
    }

    fn array(&self) -> ArrayView<'_, f64, V::Rank> {
        self.si.as_array_view()
    }

    fn map<T: Element>(&self, f: impl Fn(f64) -> T) -> Shaped<V::Rank, T> {
        Rank::map(self.array(), f)
    }

    /// Other values, of this quantity's dimension.
    fn with<W>(&self, si: W) -> Quantity<W> {
        Quantity { si, dimension: self.dimension }
    }
}

impl Quantity {
    /// The bare value in SI units.
    pub const fn si(self) -> f64 {
        self.si
    }
}

impl<S: Data<Elem = f64>, D: Rank> Quantity<ArrayBase<S, D>> {
    /// Borrows the bare values, in SI units.
    pub fn si(&self) -> ArrayView<'_, f64, D> {
        self.si.view()
    }

    /// Borrows the bare values mutably, in SI units.
    pub fn si_mut(&mut self) -> ArrayViewMut<'_, f64, D>
    where
        S: DataMut,
    {
        self.si.view_mut()
    }

    /// The same values, with the number of axes no longer part of the type.
    pub fn into_dyn(self) -> Quantity<ArrayBase<S, IxDyn>> {
        Quantity { si: self.si.into_dyn(), dimension: self.dimension }
    }

    /// The same values, with the number of axes in the type. Fails if there are not that many.
    pub fn into_dimensionality<E: Rank>(self) -> Result<Quantity<ArrayBase<S, E>>> {
        Ok(Quantity { si: shapes::with_rank("into_dimensionality", self.si)?, dimension: self.dimension })
    }
}

/// A plain number or array is dimensionless.
impl<V: Values> From<V> for Quantity<V> {
    fn from(values: V) -> Self {
        Self::from_si(values, Dimension::NONE)
    }
}
