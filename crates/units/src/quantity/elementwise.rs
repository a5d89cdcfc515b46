//! Operations on each element, in families that share a unit rule.

use std::f64::consts::{LN_2, LOG2_E};

use ndarray::Zip;

use super::rules::{self, Rule};
use super::{AsQuantity, Broadcast, Combined, Element, OfRank, Quantity, Rank, Result, Shaped, Values, shapes};
use crate::Dimension;

/// Any operand; the result has its unit.
macro_rules! keep_unit {
    ($($(#[$doc:meta])* $name:ident = $f:expr;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(&self) -> Quantity<Shaped<V::Rank>> {
            self.with(self.map($f))
        }
    )*};
}

/// Any operand; the result has a power of its unit.
macro_rules! raise_unit {
    ($($(#[$doc:meta])* $name:ident = $f:expr, $power:literal;)*) => {$(
        $(#[$doc])*
        pub fn $name(&self) -> Result<Quantity<Shaped<V::Rank>>> {
            let dimension = rules::power(stringify!($name), self.dimension, $power)?;
            Ok(Quantity { si: self.map($f), dimension })
        }
    )*};
}

/// A dimensionless operand and result.
macro_rules! dimensionless {
    ($($(#[$doc:meta])* $name:ident = $f:expr;)*) => {$(
        $(#[$doc])*
        ///
        /// Fails unless the quantity is dimensionless.
        pub fn $name(&self) -> Result<Quantity<Shaped<V::Rank>>> {
            rules::dimensionless(stringify!($name), &[self])?;
            Ok(self.with(self.map($f)))
        }
    )*};
}

/// Any operand; the result is plain booleans.
macro_rules! predicates {
    ($($(#[$doc:meta])* $name:ident = $f:expr;)*) => {$(
        $(#[$doc])*
        pub fn $name(&self) -> Shaped<V::Rank, bool> {
            self.map($f)
        }
    )*};
}

/// Two operands under one rule; the result is a quantity.
macro_rules! binary {
    ($rule:ident, $about:literal; $($(#[$doc:meta])* $name:ident = $f:expr;)*) => {$(
        $(#[$doc])*
        ///
        #[doc = $about]
        pub fn $name<Q: AsQuantity>(&self, other: Q) -> Result<Combined<V::Rank, Q::Rank>> {
            self.combine(stringify!($name), rules::$rule, other, $f)
        }
    )*};
}

/// Two operands under one rule; the result is plain booleans.
macro_rules! binary_predicates {
    ($rule:ident, $about:literal; $($(#[$doc:meta])* $name:ident = $f:expr;)*) => {$(
        $(#[$doc])*
        ///
        #[doc = $about]
        pub fn $name<Q: AsQuantity>(&self, other: Q) -> Result<Shaped<Broadcast<V::Rank, Q::Rank>, bool>> {
            Ok(self.combine(stringify!($name), rules::$rule, other, $f)?.si)
        }
    )*};
}

/// # Element by element
impl<V: Values> Quantity<V> {
    binary! { same, "Fails unless the dimensions are the same and the shapes broadcast.";
        /// The sum, as `+` gives it.
        try_add = |x, y| x + y;
        /// The difference, as `-` gives it.
        #[doc(alias = "subtract")]
        try_sub = |x, y| x - y;
        /// The remainder with the sign of the dividend, as `%` gives it.
        #[doc(alias = "fmod")]
        try_rem = |x, y| x % y;
        /// The remainder with the sign of the divisor, as `%` gives it in a model.
        #[doc(alias = "mod")]
        remainder = floored_remainder;
        /// The greater of each pair, or NaN if either is NaN.
        maximum = maximum;
        /// The lesser of each pair, or NaN if either is NaN.
        minimum = minimum;
        /// The hypotenuse, `sqrt(self² + other²)`.
        hypot = f64::hypot;
        /// The next SI value in the direction of `other`.
        nextafter = libm::nextafter;
    }

    binary! { product, "The units multiply. Fails unless the shapes broadcast.";
        /// The product, as `*` gives it.
        #[doc(alias = "multiply")]
        try_mul = |x, y| x * y;
    }

    binary! { quotient, "The units divide. Fails unless the shapes broadcast.";
        /// The quotient, as `/` gives it.
        #[doc(alias("divide", "true_divide"))]
        try_div = |x, y| x / y;
        /// The quotient of the SI values, rounded down.
        floor_divide = floored_quotient;
    }

    binary! { angle, "Fails unless the dimensions are the same and the shapes broadcast.";
        /// The angle of the point (`other`, `self`), which is dimensionless.
        #[doc(alias = "arctan2")]
        atan2 = f64::atan2;
    }

    binary! { first, "The units may differ. Fails unless the shapes broadcast.";
        /// This quantity with the sign of `other`.
        copysign = f64::copysign;
    }

    binary! { dimensionless, "Fails unless both are dimensionless and the shapes broadcast.";
        /// `ln(exp(self) + exp(other))`, without overflow.
        logaddexp = |x, y| log_of_sum(x, y, 1.0, |gap| gap.exp().ln_1p());
        /// `log2(exp2(self) + exp2(other))`, without overflow.
        logaddexp2 = |x, y| log_of_sum(x, y, LOG2_E, |gap| gap.exp2().ln_1p());
    }

    binary_predicates! { comparable, "Fails unless the dimensions are the same and the shapes broadcast.";
        /// Where `self < other`.
        less = |x, y| x < y;
        /// Where `self <= other`.
        less_equal = |x, y| x <= y;
        /// Where `self > other`.
        greater = |x, y| x > y;
        /// Where `self >= other`.
        greater_equal = |x, y| x >= y;
        /// Where `self == other`.
        equal = |x, y| x == y;
        /// Where `self != other`.
        not_equal = |x, y| x != y;
    }

    binary_predicates! { first, "The units may differ. Fails unless the shapes broadcast.";
        /// Where neither is zero.
        logical_and = |x, y| x != 0.0 && y != 0.0;
        /// Where either is not zero.
        logical_or = |x, y| x != 0.0 || y != 0.0;
        /// Where exactly one is zero.
        logical_xor = |x, y| (x != 0.0) != (y != 0.0);
    }

    keep_unit! {
        /// The absolute value.
        #[doc(alias = "absolute")]
        abs = f64::abs;
        /// The complex conjugate, which for real values is a copy.
        #[doc(alias = "conjugate")]
        conj = |x| x;
        /// The SI value rounded down.
        floor = f64::floor;
        /// The SI value rounded up.
        ceil = f64::ceil;
        /// The SI value rounded towards zero.
        trunc = f64::trunc;
        /// The SI value rounded to the nearest whole number, and from halfway to the even one.
        #[doc(alias = "rint")]
        round_ties_even = f64::round_ties_even;
    }

    raise_unit! {
        /// The square root, of the unit too.
        sqrt = f64::sqrt, 0.5;
        /// The square, of the unit too.
        square = |x| x * x, 2.0;
        /// The reciprocal, of the unit too.
        #[doc(alias = "reciprocal")]
        recip = f64::recip, -1.0;
    }

    dimensionless! {
        /// The exponential.
        exp = f64::exp;
        /// Two to this power.
        exp2 = f64::exp2;
        /// `exp(x) - 1`, accurate near zero.
        #[doc(alias = "expm1")]
        exp_m1 = f64::exp_m1;
        /// `(exp(x) - 1) / x`, which is 1 at zero.
        exprel = exprel;
        /// The natural logarithm.
        #[doc(alias = "log")]
        ln = f64::ln;
        /// The logarithm to base 2.
        log2 = f64::log2;
        /// The logarithm to base 10.
        log10 = f64::log10;
        /// `ln(1 + x)`, accurate near zero.
        #[doc(alias = "log1p")]
        ln_1p = f64::ln_1p;
        /// The sine.
        sin = f64::sin;
        /// The cosine.
        cos = f64::cos;
        /// The tangent.
        tan = f64::tan;
        /// The hyperbolic sine.
        sinh = f64::sinh;
        /// The hyperbolic cosine.
        cosh = f64::cosh;
        /// The hyperbolic tangent.
        tanh = f64::tanh;
        /// The inverse sine.
        #[doc(alias = "arcsin")]
        asin = f64::asin;
        /// The inverse cosine.
        #[doc(alias = "arccos")]
        acos = f64::acos;
        /// The inverse tangent.
        #[doc(alias = "arctan")]
        atan = f64::atan;
        /// The inverse hyperbolic sine.
        #[doc(alias = "arcsinh")]
        asinh = libm::asinh;
        /// The inverse hyperbolic cosine.
        #[doc(alias = "arccosh")]
        acosh = |x| if x < 1.0 { f64::NAN } else { libm::acosh(x) };
        /// The inverse hyperbolic tangent.
        #[doc(alias = "arctanh")]
        atanh = libm::atanh;
        /// Degrees as radians.
        #[doc(alias = "deg2rad")]
        to_radians = f64::to_radians;
        /// Radians as degrees.
        #[doc(alias = "rad2deg")]
        to_degrees = f64::to_degrees;
    }

    predicates! {
        /// Where the value is zero.
        logical_not = |x| x == 0.0;
        /// Where the value is neither infinite nor NaN.
        #[doc(alias = "isfinite")]
        is_finite = f64::is_finite;
        /// Where the value is infinite.
        #[doc(alias = "isinf")]
        is_infinite = f64::is_infinite;
        /// Where the value is NaN.
        #[doc(alias = "isnan")]
        is_nan = f64::is_nan;
        /// Where the value is real, which is everywhere.
        #[doc(alias = "isreal")]
        is_real = |_| true;
        /// Where the value has an imaginary part, which is nowhere.
        #[doc(alias = "iscomplex")]
        is_complex = |_| false;
        /// Where the sign bit is set, as it is in `-0.0`.
        #[doc(alias = "signbit")]
        is_sign_negative = f64::is_sign_negative;
    }

    /// Dimensionless -1, 0 or 1, or NaN for NaN.
    #[must_use]
    pub fn sign(&self) -> Quantity<Shaped<V::Rank>> {
        Quantity { si: self.map(|x| if x == 0.0 { 0.0 } else { x.signum() }), dimension: Dimension::NONE }
    }

    /// Dimensionless ones in the same shape.
    #[must_use]
    pub fn ones_like(&self) -> Quantity<Shaped<V::Rank>> {
        Quantity { si: self.map(|_| 1.0), dimension: Dimension::NONE }
    }

    /// The SI value rounded to so many decimals, and from halfway to even. Negative counts round to tens.
    #[must_use]
    pub fn round(&self, decimals: i32) -> Quantity<Shaped<V::Rank>> {
        let scale = 10_f64.powf(f64::from(decimals).abs());
        self.with(self.map(|x| match decimals {
            0.. if (x * scale).is_finite() => (x * scale).round_ties_even() / scale,
            ..0 if x.is_finite() => (x / scale).round_ties_even() * scale.min(f64::MAX),
            _ => x,
        }))
    }

    /// A power, of the unit too.
    ///
    /// Fails unless the exponent is dimensionless and, if this quantity has a unit, a simple
    /// fraction.
    ///
    /// ```
    /// # use saltate_units::units::um;
    /// assert_eq!((3.0 * um).powf(2.0)?.to_string(), "9 um**2");
    /// # Ok::<(), saltate_units::QuantityError>(())
    /// ```
    ///
    /// An array of exponents would give each element a unit of its own, so it does not compile:
    ///
    /// ```compile_fail,E0277
    /// # use saltate_units::units::um;
    /// (3.0 * um).powf(ndarray::array![1.0, 2.0]);
    /// ```
    #[doc(alias("power", "pow", "powi"))]
    pub fn powf(&self, exponent: impl Into<Quantity>) -> Result<Quantity<Shaped<V::Rank>>> {
        let exponent = exponent.into();
        rules::dimensionless("powf", &[&exponent])?;
        let dimension = rules::power("powf", self.dimension, exponent.si)?;
        Ok(Quantity { si: self.map(|x| x.powf(exponent.si)), dimension })
    }

    /// This quantity times two to the power of plain integers. Fails unless the shapes broadcast.
    pub fn ldexp<E: Values<i32>>(&self, exponents: &E) -> Result<Combined<V::Rank, E::Rank>> {
        Ok(self.with(shapes::zip("ldexp", self.array(), exponents.as_array_view(), libm::ldexp)?))
    }

    /// The fractional and the whole part. Fails unless the quantity is dimensionless.
    pub fn modf(&self) -> Result<Split<V::Rank, OfRank<V::Rank>>> {
        rules::dimensionless("modf", &[self])?;
        Ok((self.with(self.map(|x| libm::modf(x).0)), self.trunc()))
    }

    /// The mantissa, from ½ up to 1, and the power of two. Fails unless the quantity is dimensionless.
    pub fn frexp(&self) -> Result<Split<V::Rank, Integers<V::Rank>>> {
        rules::dimensionless("frexp", &[self])?;
        Ok((self.with(self.map(|x| libm::frexp(x).0)), self.map(|x| libm::frexp(x).1)))
    }

    /// Each value, but no less than `low` and no more than `high`.
    ///
    /// Fails unless the dimensions are the same and the bounds broadcast to this quantity's shape.
    /// A plain infinity leaves a side open.
    ///
    /// ```
    /// # use saltate_units::units::mV;
    /// let v = [-90.0, -60.0, 20.0] * mV;
    /// assert_eq!(v.clip(-70.0 * mV, f64::INFINITY)?, [-70.0, -60.0, 20.0] * mV);
    /// # Ok::<(), saltate_units::QuantityError>(())
    /// ```
    #[doc(alias = "clamp")]
    pub fn clip(&self, low: impl AsQuantity, high: impl AsQuantity) -> Result<Quantity<Shaped<V::Rank>>> {
        let dimension = rules::bounded("clip", &[self, &low, &high])?;
        let (values, low, high) = (self.array(), low.as_quantity().si, high.as_quantity().si);
        let shape = values.raw_dim();
        let (lows, highs) = (shapes::broadcast("clip", &low, &shape)?, shapes::broadcast("clip", &high, &shape)?);
        let clip = |x, low, high| minimum(maximum(x, low), high);
        let si = match (shapes::only(&low), shapes::only(&high)) {
            (Some(low), Some(high)) => self.map(|x| clip(x, low, high)),
            _ => Rank::wrap(Zip::from(values).and(lows).and(highs).map_collect(|&x, &l, &h| clip(x, l, h))),
        };
        Ok(Quantity { si, dimension })
    }

    #[inline]
    pub(super) fn combine<Q: AsQuantity, T: Element>(
        &self,
        operation: &str,
        rule: Rule,
        other: Q,
        f: impl Fn(f64, f64) -> T,
    ) -> Result<Combined<V::Rank, Q::Rank, T>> {
        let dimension = rule(operation, &[self, &other])?;
        Ok(Quantity { si: shapes::zip(operation, self.array(), other.as_quantity().si, f)?, dimension })
    }
}

type Split<D, Second> = (OfRank<D>, Second);
type Integers<D> = Shaped<D, i32>;

pub(super) fn maximum(x: f64, y: f64) -> f64 {
    if x > y || x.is_nan() { x } else { y }
}

pub(super) fn minimum(x: f64, y: f64) -> f64 {
    if x < y || x.is_nan() { x } else { y }
}

fn floored_remainder(x: f64, y: f64) -> f64 {
    match x % y {
        0.0 => 0_f64.copysign(y),
        rest if (rest < 0.0) != (y < 0.0) => rest + y,
        rest => rest,
    }
}

/// Agrees with [`floored_remainder`], which `(x / y).floor()` does not where `x / y` rounds up.
fn floored_quotient(x: f64, y: f64) -> f64 {
    if y == 0.0 {
        return x / y;
    }
    let rest = x % y;
    let towards_zero = ((x - rest) / y).round();
    if rest != 0.0 && (rest < 0.0) != (y < 0.0) { towards_zero - 1.0 } else { towards_zero.copysign(x / y) }
}

/// `correction` takes the gap between the operands, negated, and gives a natural logarithm.
fn log_of_sum(x: f64, y: f64, per_nat: f64, correction: impl Fn(f64) -> f64) -> f64 {
    // Equal infinities have no gap.
    let nats = if x == y { LN_2 } else { correction(-(x - y).abs()) };
    maximum(x, y) + per_nat * nats
}

fn exprel(x: f64) -> f64 {
    match x {
        0.0 => 1.0,
        f64::INFINITY => x,
        // The exponential overflows a little before the quotient does.
        700.0.. => (0.5 * x).exp() / x * (0.5 * x).exp(),
        _ => x.exp_m1() / x,
    }
}
