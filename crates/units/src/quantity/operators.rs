//! Rust's operators: each is a method that panics in place of returning an error.

use std::cmp::Ordering;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Rem, RemAssign, Sub, SubAssign};

use ndarray::{Array1, ArrayBase, ArrayRef, Data, Ix0, Ix1, aview1};

use super::rules::{self, Rule};
use super::{AsQuantity, Broadcast, Combined, Quantity, Rank, Result, Shaped, Values, ValuesMut, shapes};

#[track_caller]
fn or_panic<T>(result: Result<T>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}

impl<V: Values> Quantity<V> {
    /// Whether the shapes and all values are equal, as `==` gives it.
    ///
    /// Fails unless the dimensions are the same: a time is neither equal nor unequal to a voltage.
    pub fn try_eq(&self, other: impl AsQuantity) -> Result<bool> {
        rules::comparable("eq", &[self, &other])?;
        let other = other.as_quantity();
        Ok(self.shape() == other.shape() && self.array().iter().eq(&other.si))
    }

    /// As `combine`, in this quantity's own memory if the result fits there.
    #[inline]
    fn combine_in_place<Q: AsQuantity>(
        self,
        operation: &str,
        rule: Rule,
        other: Q,
        f: impl Fn(f64, f64) -> f64,
    ) -> Result<Combined<V::Rank, Q::Rank>> {
        let dimension = self.dimension;
        let mut owned = match self.si.into_buffer() {
            Ok(si) if si.shape().ends_with(other.as_quantity().shape()) => Quantity { si, dimension },
            Ok(si) => return Quantity { si, dimension }.combine(operation, rule, other, f),
            Err(si) => return Quantity { si, dimension }.combine(operation, rule, other, f),
        };
        let dimension = rule(operation, &[&owned, &other])?;
        shapes::update(operation, &mut owned.si, &other.as_quantity().si, f)?;
        let si = shapes::with_rank::<_, _, Broadcast<V::Rank, Q::Rank>>(operation, owned.si)?;
        Ok(Quantity { si: Rank::wrap(si), dimension })
    }
}

/// An operator with something plain on its left, which `$lift` makes into [`Values`].
macro_rules! plain_on_the_left {
    ($trait:ident, $method:ident; $([$($generics:tt)*] $plain:ty: $rank:ty = $lift:expr;)*) => {$(
        impl<V: Values, $($generics)*> $trait<Quantity<V>> for $plain {
            type Output = Combined<$rank, V::Rank>;

            #[track_caller]
            fn $method(self, other: Quantity<V>) -> Self::Output {
                self.$method(&other)
            }
        }

        impl<V: Values, $($generics)*> $trait<&Quantity<V>> for $plain {
            type Output = Combined<$rank, V::Rank>;

            #[track_caller]
            fn $method(self, other: &Quantity<V>) -> Self::Output {
                Quantity::from($lift(self)).$method(other)
            }
        }
    )*};
}

macro_rules! arithmetic {
    ($($op:tt: $rule:ident, $trait:ident::$method:ident, $assign:ident::$assign_method:ident, $try:ident;)*) => {$(
        impl<V: Values, Q: AsQuantity> $trait<Q> for Quantity<V> {
            type Output = Combined<V::Rank, Q::Rank>;

            #[track_caller]
            fn $method(self, other: Q) -> Self::Output {
                or_panic(self.combine_in_place(stringify!($method), rules::$rule, other, |x, y| x $op y))
            }
        }

        impl<V: Values, Q: AsQuantity> $trait<Q> for &Quantity<V> {
            type Output = Combined<V::Rank, Q::Rank>;

            #[track_caller]
            fn $method(self, other: Q) -> Self::Output {
                or_panic(self.combine(stringify!($method), rules::$rule, other, |x, y| x $op y))
            }
        }

        impl<V: ValuesMut, Q: AsQuantity> $assign<Q> for Quantity<V> {
            #[track_caller]
            fn $assign_method(&mut self, other: Q) {
                or_panic(self.$try(other))
            }
        }

        plain_on_the_left! { $trait, $method;
            [] f64: Ix0 = f64::from;
            [] &f64: Ix0 = f64::clone;
            [S: Data<Elem = f64>, D: Rank] ArrayBase<S, D>: D = std::convert::identity;
            [S: Data<Elem = f64>, D: Rank] &ArrayBase<S, D>: D = ArrayRef::view;
            [D: Rank] &ArrayRef<f64, D>: D = ArrayRef::view;
            [const N: usize] [f64; N]: Ix1 = Array1::from_iter;
            [] Vec<f64>: Ix1 = Array1::from_vec;
            [] &[f64]: Ix1 = aview1;
        }
    )*};
}

arithmetic! {
    +: same, Add::add, AddAssign::add_assign, try_add_assign;
    -: same, Sub::sub, SubAssign::sub_assign, try_sub_assign;
    %: same, Rem::rem, RemAssign::rem_assign, try_rem_assign;
    *: product, Mul::mul, MulAssign::mul_assign, try_mul_assign;
    /: quotient, Div::div, DivAssign::div_assign, try_div_assign;
}

impl<V: Values> Neg for &Quantity<V> {
    type Output = Quantity<Shaped<V::Rank>>;

    fn neg(self) -> Self::Output {
        self.with(self.map(|x| -x))
    }
}

impl<V: Values> Neg for Quantity<V> {
    type Output = Quantity<Shaped<V::Rank>>;

    fn neg(self) -> Self::Output {
        -&self
    }
}

/// Panics if the dimensions differ; see [`Quantity::try_eq`].
impl<V: Values, Q: AsQuantity> PartialEq<Q> for Quantity<V> {
    #[track_caller]
    fn eq(&self, other: &Q) -> bool {
        or_panic(self.try_eq(other))
    }
}

/// Panics if the dimensions differ; see [`Quantity::try_eq`].
impl PartialEq<Quantity> for f64 {
    #[track_caller]
    fn eq(&self, other: &Quantity) -> bool {
        Quantity::from(*self) == other
    }
}

/// Panics if the dimensions differ; see [`Quantity::less`].
impl<Q: AsQuantity<Rank = Ix0>> PartialOrd<Q> for Quantity {
    #[track_caller]
    fn partial_cmp(&self, other: &Q) -> Option<Ordering> {
        or_panic(rules::comparable("cmp", &[self, other]));
        self.si.partial_cmp(&other.as_quantity().si[()])
    }
}

/// Panics if the dimensions differ; see [`Quantity::less`].
impl PartialOrd<Quantity> for f64 {
    #[track_caller]
    fn partial_cmp(&self, other: &Quantity) -> Option<Ordering> {
        Quantity::from(*self).partial_cmp(other)
    }
}

/// Starts from a plain zero, and panics if the dimensions differ.
impl<Q: AsQuantity<Rank = Ix0>> Sum<Q> for Quantity {
    fn sum<I: Iterator<Item = Q>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}
