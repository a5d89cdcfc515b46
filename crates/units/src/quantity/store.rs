//! Writing into a quantity.

use std::borrow::Borrow;

use ndarray::{ArrayRef, NdIndex, SliceArg, Zip};

use super::error::Named;
use super::rules::{self, Operand, Rule};
use super::{AsQuantity, Quantity, QuantityError, QuantityViewMut, Rank, Result, ValuesMut, index, shapes};
use crate::Dimension;

macro_rules! updates {
    ($rule:ident, $about:literal; $($(#[$doc:meta])* $name:ident = $f:expr;)*) => {$(
        $(#[$doc])*
        ///
        #[doc = $about]
        pub fn $name(&mut self, other: impl AsQuantity) -> Result<()> {
            let operation = stringify!($name);
            let dimension = self.dimension_after(operation, rules::$rule, &other)?;
            shapes::update(operation, &mut self.si.as_array_view_mut(), &other.as_quantity().si, $f)?;
            self.dimension = dimension;
            Ok(())
        }
    )*};
}

/// # Stores
///
/// A store needs the same dimension. A quantity that owns nothing but dimensionless zeros takes
/// the dimension of what is stored in it. A view never changes its dimension, since the quantity
/// that it borrows from would keep the old one.
impl<V: ValuesMut> Quantity<V> {
    updates! { same, "Fails unless the dimensions are the same and `other` broadcasts to this shape.";
        /// Overwrites every element.
        #[doc(alias = "fill")]
        assign = |_, y| y;
        /// Adds in place, as `+=` does.
        try_add_assign = |x, y| x + y;
        /// Subtracts in place, as `-=` does.
        try_sub_assign = |x, y| x - y;
        /// Takes the remainder in place, as `%=` does.
        try_rem_assign = |x, y| x % y;
    }

    updates! { product, "Fails unless `other` broadcasts to this shape and, for a view, is dimensionless.";
        /// Multiplies in place, as `*=` does.
        try_mul_assign = |x, y| x * y;
    }

    updates! { quotient, "Fails unless `other` broadcasts to this shape and, for a view, is dimensionless.";
        /// Divides in place, as `/=` does.
        try_div_assign = |x, y| x / y;
    }

    /// Overwrites one element.
    #[doc(alias = "itemset")]
    pub fn set(&mut self, index: impl NdIndex<V::Rank> + Clone, value: impl Into<Quantity>) -> Result<()> {
        let value = value.into();
        let dimension = self.dimension_after("set", rules::same, &value)?;
        match self.si.as_array_view_mut().get_mut(index.clone()) {
            Some(element) => *element = value.si,
            None => return Err(QuantityError::index("set", format_args!("index {index:?}"), self.shape())),
        }
        self.dimension = dimension;
        Ok(())
    }

    /// Overwrites the elements at `indices`, counted in row-major order, with one value for each or
    /// one for all.
    #[doc(alias = "setasflat")]
    pub fn put(&mut self, indices: impl IntoIterator<Item: Borrow<usize>>, values: impl AsQuantity) -> Result<()> {
        let dimension = self.dimension_after("put", rules::same, &values)?;
        let indices = shapes::indices_below("put", self.len(), indices)?;
        let values = values.as_quantity().si;
        if values.len() != 1 && values.len() != indices.len() {
            return Err(QuantityError::shapes("put", &[indices.len()], values.shape()));
        }
        let mut target = self.si.as_array_view_mut();
        let shape = target.raw_dim();
        for (&flat, &value) in indices.iter().zip(values.iter().cycle()) {
            target[index::unravel(flat, &shape)] = value;
        }
        self.dimension = dimension;
        Ok(())
    }

    /// Overwrites the elements where `mask` is true. The mask and the values broadcast to this shape.
    ///
    /// ```
    /// # use saltate_units::units::mV;
    /// let mut v = [-60.0, -45.0] * mV;
    /// v.assign_where(&v.greater(-50.0 * mV)?, -70.0 * mV)?;
    /// assert_eq!(v, [-60.0, -70.0] * mV);
    /// # Ok::<(), saltate_units::QuantityError>(())
    /// ```
    pub fn assign_where<D: Rank>(&mut self, mask: &ArrayRef<bool, D>, values: impl AsQuantity) -> Result<()> {
        let operation = "assign_where";
        let dimension = self.dimension_after(operation, rules::same, &values)?;
        let (target, values) = (self.si.as_array_view_mut(), values.as_quantity().si);
        let shape = target.raw_dim();
        Zip::from(target)
            .and(shapes::broadcast(operation, mask, &shape)?)
            .and(shapes::broadcast(operation, &values, &shape)?)
            .for_each(|x, &chosen, &y| *x = if chosen { y } else { *x });
        self.dimension = dimension;
        Ok(())
    }

    /// Borrows the whole quantity mutably.
    pub fn view_mut(&mut self) -> QuantityViewMut<'_, V::Rank> {
        Quantity { si: self.si.as_array_view_mut(), dimension: self.dimension }
    }

    /// Borrows a part mutably, given by ndarray's `s![]`. Fails if that is out of range.
    pub fn slice_mut<I: SliceArg<V::Rank>>(&mut self, part: I) -> Result<QuantityViewMut<'_, I::OutDim>> {
        index::check_slice("slice_mut", self.shape(), part.as_ref())?;
        Ok(Quantity { si: self.si.as_array_view_mut().slice_move(part), dimension: self.dimension })
    }

    fn dimension_after(&self, operation: &str, rule: Rule, other: &dyn Operand) -> Result<Dimension> {
        let dimension = rule(operation, &[self, other])?;
        if V::BORROWED && dimension != self.dimension {
            let (own, other) = (self.dimension, other.unit());
            let complaint = format_args!("cannot change the unit of a view, but got {} and {other}", Named(own));
            return Err(QuantityError::unit(operation, complaint, own, other));
        }
        Ok(dimension)
    }
}
