//! Reductions, over the whole array or along one axis.

use ndarray::{Array1, ArrayRef, Axis};

use super::elementwise::{maximum, minimum};
use super::rank::Less;
use super::{Element, OfRank, Quantity, QuantityArray, QuantityError, Rank, Result, Shaped, Values, rules, shapes};

/// Reductions that keep the unit and have a value for no elements.
macro_rules! totals {
    ($($whole:ident, $along:ident = $f:expr, $what:literal;)*) => {$(
        #[doc = concat!("The ", $what, ".")]
        #[must_use]
        pub fn $whole(&self) -> Quantity {
            self.with($f(&self.array()))
        }

        #[doc = concat!("Along an axis, the ", $what, ".")]
        pub fn $along(&self, axis: Axis) -> Result<Quantity<Shaped<Less<V::Rank>>>> {
            Ok(self.with(self.reduce(stringify!($along), axis, $f)?))
        }
    )*};
}

/// Reductions that keep the unit and need an element.
macro_rules! extremes {
    ($($whole:ident, $along:ident = $f:expr, $what:literal;)*) => {$(
        #[doc = concat!("The ", $what, ", or NaN if there is a NaN. Fails if there are no elements.")]
        pub fn $whole(&self) -> Result<Quantity> {
            self.ensure_elements(stringify!($whole), self.len())?;
            Ok(self.with($f(&self.array())))
        }

        #[doc = concat!("Along an axis, the ", $what, ". Fails if the axis is empty.")]
        pub fn $along(&self, axis: Axis) -> Result<Quantity<Shaped<Less<V::Rank>>>> {
            self.ensure_elements(stringify!($along), self.length_of(stringify!($along), axis)?)?;
            Ok(self.with(self.reduce(stringify!($along), axis, $f)?))
        }
    )*};
}

/// Reductions to a plain index, which need an element.
macro_rules! positions {
    ($($whole:ident, $along:ident = $better:expr, $what:literal;)*) => {$(
        #[doc = concat!("The row-major index of the first ", $what, " or NaN. Fails if there are no elements.")]
        pub fn $whole(&self) -> Result<usize> {
            self.ensure_elements(stringify!($whole), self.len())?;
            Ok(position(&self.array(), $better))
        }

        #[doc = concat!("Along an axis, the index of the first ", $what, " or NaN. Fails if the axis is empty.")]
        pub fn $along(&self, axis: Axis) -> Result<Shaped<Less<V::Rank>, usize>> {
            self.ensure_elements(stringify!($along), self.length_of(stringify!($along), axis)?)?;
            self.reduce(stringify!($along), axis, |lane| position(lane, $better))
        }
    )*};
}

/// Reductions to a plain boolean.
macro_rules! truths {
    ($($whole:ident, $along:ident, $what:literal;)*) => {$(
        #[doc = concat!("Whether ", $what, ".")]
        pub fn $whole(&self) -> bool {
            self.array().iter().$whole(|&x| x != 0.0)
        }

        #[doc = concat!("Along an axis, whether ", $what, ".")]
        pub fn $along(&self, axis: Axis) -> Result<Shaped<Less<V::Rank>, bool>> {
            self.reduce(stringify!($along), axis, |lane| lane.iter().$whole(|&x| x != 0.0))
        }
    )*};
}

/// # Reductions
///
/// Each works over the whole array, or with `_axis` along one axis, which it removes. An axis that
/// does not exist is an error.
///
/// ```
/// # use saltate_units::units::mV;
/// use ndarray::{Axis, array};
///
/// let v = array![[1.0, 2.0], [3.0, 6.0]] * mV;
/// assert_eq!(v.mean().to_string(), "3 mV");
/// assert_eq!(v.var_axis(Axis(0), 0)?.to_string(), "[1, 4] mV**2");
/// # Ok::<(), saltate_units::QuantityError>(())
/// ```
impl<V: Values> Quantity<V> {
    totals! {
        sum, sum_axis = ArrayRef::sum, "sum";
        mean, mean_axis = mean, "mean, which is NaN for no elements";
    }

    extremes! {
        min, min_axis = least, "least value";
        max, max_axis = greatest, "greatest value";
        ptp, ptp_axis = peak_to_peak, "greatest value minus the least";
    }

    positions! {
        argmin, argmin_axis = f64::lt, "least value";
        argmax, argmax_axis = f64::gt, "greatest value";
    }

    truths! {
        all, all_axis, "no element is zero";
        any, any_axis, "some element is not zero";
    }

    /// The standard deviation, with a divisor of `n - ddof`.
    #[must_use]
    pub fn std(&self, ddof: usize) -> Quantity {
        self.with(variance(&self.array(), ddof).sqrt())
    }

    /// Along an axis, the standard deviation, with a divisor of `n - ddof`.
    pub fn std_axis(&self, axis: Axis, ddof: usize) -> Result<Quantity<Shaped<Less<V::Rank>>>> {
        Ok(self.with(self.reduce("std_axis", axis, |lane| variance(lane, ddof).sqrt())?))
    }

    /// The variance, in the square of the unit, with a divisor of `n - ddof`.
    pub fn var(&self, ddof: usize) -> Result<Quantity> {
        Ok(Quantity { dimension: rules::power("var", self.dimension, 2.0)?, si: variance(&self.array(), ddof) })
    }

    /// Along an axis, the variance, in the square of the unit, with a divisor of `n - ddof`.
    pub fn var_axis(&self, axis: Axis, ddof: usize) -> Result<Quantity<Shaped<Less<V::Rank>>>> {
        let dimension = rules::power("var_axis", self.dimension, 2.0)?;
        Ok(Quantity { si: self.reduce("var_axis", axis, |lane| variance(lane, ddof))?, dimension })
    }

    /// The product, in the unit to the power of the number of elements.
    #[doc(alias = "product")]
    pub fn prod(&self) -> Result<Quantity> {
        let dimension = rules::power("prod", self.dimension, self.len() as f64)?;
        Ok(Quantity { si: self.array().product(), dimension })
    }

    /// Along an axis, the product, in the unit to the power of the axis's length.
    pub fn prod_axis(&self, axis: Axis) -> Result<Quantity<Shaped<Less<V::Rank>>>> {
        let dimension = rules::power("prod_axis", self.dimension, self.length_of("prod_axis", axis)? as f64)?;
        Ok(Quantity { si: self.reduce("prod_axis", axis, ArrayRef::product)?, dimension })
    }

    /// The running sum, in row-major order.
    #[must_use]
    pub fn cumsum(&self) -> QuantityArray {
        self.with(self.accumulate(|x, y| x + y))
    }

    /// The running sum along an axis, which stays.
    pub fn cumsum_axis(&self, axis: Axis) -> Result<QuantityArray<V::Rank>> {
        self.accumulate_axis("cumsum_axis", axis, |x, y| x + y)
    }

    /// The running product, in row-major order. Fails unless the quantity is dimensionless.
    pub fn cumprod(&self) -> Result<QuantityArray> {
        rules::dimensionless("cumprod", &[self])?;
        Ok(self.with(self.accumulate(|x, y| x * y)))
    }

    /// The running product along an axis, which stays. Fails unless the quantity is dimensionless.
    pub fn cumprod_axis(&self, axis: Axis) -> Result<QuantityArray<V::Rank>> {
        rules::dimensionless("cumprod_axis", &[self])?;
        self.accumulate_axis("cumprod_axis", axis, |x, y| x * y)
    }

    /// The sum of the main [`diagonal`](Self::diagonal). Fails if there are fewer than two axes.
    pub fn trace(&self) -> Result<OfRank<Less<Less<V::Rank>>>> {
        let diagonal = self.diagonal_for("trace", 0)?;
        diagonal.sum_axis(Axis(diagonal.ndim() - 1))
    }

    fn ensure_elements(&self, operation: &str, count: usize) -> Result<()> {
        if count == 0 { Err(QuantityError::shape(operation, "at least one element", self.shape())) } else { Ok(()) }
    }

    fn reduce<T: Element>(
        &self,
        operation: &str,
        axis: Axis,
        f: impl Fn(&ArrayRef<f64, ndarray::Ix1>) -> T,
    ) -> Result<Shaped<Less<V::Rank>, T>> {
        self.length_of(operation, axis)?;
        shapes::shaped::<Less<V::Rank>, T>(operation, self.array().into_dyn().map_axis(axis, |lane| f(&lane)))
    }

    fn accumulate(&self, f: impl Fn(f64, f64) -> f64) -> Array1<f64> {
        let mut values = Array1::from_iter(self.array().iter().copied());
        values.accumulate_axis_inplace(Axis(0), |&before, x| *x = f(before, *x));
        values
    }

    fn accumulate_axis(
        &self,
        operation: &str,
        axis: Axis,
        f: impl Fn(f64, f64) -> f64,
    ) -> Result<QuantityArray<V::Rank>> {
        self.length_of(operation, axis)?;
        let mut values = self.array().to_owned();
        values.accumulate_axis_inplace(axis, |&before, x| *x = f(before, *x));
        Ok(self.with(values))
    }
}

pub(super) fn mean<D: Rank>(values: &ArrayRef<f64, D>) -> f64 {
    values.sum() / values.len() as f64
}

fn variance<D: Rank>(values: &ArrayRef<f64, D>, ddof: usize) -> f64 {
    let mean = mean(values);
    values.fold(0.0, |sum, x| sum + (x - mean) * (x - mean)) / values.len().saturating_sub(ddof) as f64
}

fn least<D: Rank>(values: &ArrayRef<f64, D>) -> f64 {
    values.fold(f64::INFINITY, |least, &x| minimum(least, x))
}

fn greatest<D: Rank>(values: &ArrayRef<f64, D>) -> f64 {
    values.fold(f64::NEG_INFINITY, |greatest, &x| maximum(greatest, x))
}

fn peak_to_peak<D: Rank>(values: &ArrayRef<f64, D>) -> f64 {
    greatest(values) - least(values)
}

fn position<D: Rank>(values: &ArrayRef<f64, D>, better: impl Fn(&f64, &f64) -> bool) -> usize {
    let wins = |x: &f64, best: &f64| !best.is_nan() && (x.is_nan() || better(x, best));
    let best = values.iter().enumerate().reduce(|best, next| if wins(next.1, best.1) { next } else { best });
    best.map_or(0, |(index, _)| index)
}
