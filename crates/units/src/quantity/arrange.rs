//! The same values in another arrangement.

use ndarray::{ArrayD, Axis, CowArray, Dimension as _, IntoDimension, Ix1, IxDyn, Slice, s};

use super::rank::Less;
use super::{Quantity, QuantityArray, QuantityError, QuantityView, Rank, Result, Values, shapes};

/// # Arranging
///
/// These keep the unit. An axis that does not exist is an error.
impl<V: Values> Quantity<V> {
    /// The elements in row-major order, in a shape that has as many. Copies only if it must.
    pub fn reshape<E: IntoDimension<Dim: Rank>>(&self, shape: E) -> Result<Quantity<CowArray<'_, f64, E::Dim>>> {
        let shape = shape.into_dimension();
        if shape.size_checked() != Some(self.len()) {
            return Err(QuantityError::shapes("reshape", self.shape(), shape.slice()));
        }
        if self.is_empty() {
            shapes::ensure_room("reshape", shape.slice())?;
        }
        Ok(self.with(self.in_shape(shape)))
    }

    /// The elements in row-major order, along one axis. Copies only if it must.
    #[doc(alias = "ravel")]
    #[must_use]
    pub fn flatten(&self) -> Quantity<CowArray<'_, f64, Ix1>> {
        self.with(self.in_shape(Ix1(self.len())))
    }

    /// A view without the axes of length one.
    #[must_use]
    pub fn squeeze(&self) -> QuantityView<'_, IxDyn> {
        let single = (0..self.ndim()).rev().filter(|&axis| self.shape()[axis] == 1);
        self.with(single.fold(self.array().into_dyn(), |view, axis| view.index_axis_move(Axis(axis), 0)))
    }

    /// A view with the axes in reverse order.
    #[must_use]
    pub fn transpose(&self) -> QuantityView<'_, V::Rank> {
        self.with(self.array().reversed_axes())
    }

    /// A view with the axes in the given order, which must name each once.
    pub fn permuted_axes(&self, order: impl IntoDimension<Dim = V::Rank>) -> Result<QuantityView<'_, V::Rank>> {
        let order = order.into_dimension();
        if order.ndim() != self.ndim() || !(0..self.ndim()).all(|axis| order.slice().contains(&axis)) {
            return Err(QuantityError::argument("permuted_axes", "each axis exactly once"));
        }
        Ok(self.with(self.array().permuted_axes(order)))
    }

    /// A view that runs backwards along an axis.
    #[doc(alias("flipud", "fliplr"))]
    pub fn flip(&self, axis: Axis) -> Result<QuantityView<'_, V::Rank>> {
        self.length_of("flip", axis)?;
        let mut view = self.array();
        view.invert_axis(axis);
        Ok(self.with(view))
    }

    /// A view turned anticlockwise by so many right angles, in the plane of the first two axes.
    pub fn rot90(&self, turns: i32) -> Result<QuantityView<'_, V::Rank>> {
        self.length_of("rot90", Axis(1))?;
        let mut view = self.array();
        for _ in 0..turns.rem_euclid(4) {
            view.invert_axis(Axis(1));
            view.swap_axes(0, 1);
        }
        Ok(self.with(view))
    }

    /// A view without leading and trailing zeros. Fails unless there is exactly one axis.
    pub fn trim_zeros(&self) -> Result<QuantityView<'_>> {
        let values = shapes::vector("trim_zeros", self.array())?;
        let end = values.iter().rposition(|&x| x != 0.0).map_or(0, |last| last + 1);
        let start = values.iter().position(|&x| x != 0.0).unwrap_or(0);
        Ok(self.with(values.slice_move(s![start..end])))
    }

    /// The elements at `[k, k + offset]` of the first two axes. In the result, `k` is the last axis.
    pub fn diagonal(&self, offset: isize) -> Result<QuantityArray<Less<V::Rank>>> {
        self.diagonal_for("diagonal", offset)
    }

    /// Each part along an axis, `count` times in a row.
    pub fn repeat(&self, axis: Axis, count: usize) -> Result<QuantityArray<V::Rank>> {
        let length = self.length_of("repeat", axis)?.saturating_mul(count);
        shapes::ensure_room("repeat", &[length])?;
        self.gather("repeat", axis, (0..length).map(|k| k / count))
    }

    /// The parts along an axis moved on by `shift`, with those that fall off the end coming round.
    pub fn roll(&self, axis: Axis, shift: isize) -> Result<QuantityArray<V::Rank>> {
        let length = self.length_of("roll", axis)?;
        let start = length - shift.checked_rem_euclid(length as isize).unwrap_or(0) as usize;
        self.gather("roll", axis, (start..length).chain(0..start))
    }

    /// Along an axis, each element minus the one before it.
    pub fn diff(&self, axis: Axis) -> Result<QuantityArray<V::Rank>> {
        let length = self.length_of("diff", axis)?;
        let (values, count) = (self.array(), length.saturating_sub(1));
        let part = |start: usize| values.slice_axis(axis, Slice::from(start..start + count));
        Ok(self.with(&part(length - count) - &part(0)))
    }

    pub(super) fn diagonal_for(&self, operation: &str, offset: isize) -> Result<QuantityArray<Less<V::Rank>>> {
        let [rows, columns, ref rest @ ..] = *self.shape() else {
            return Err(QuantityError::shape(operation, "at least two axes", self.shape()));
        };
        self.length_of(operation, Axis(0))?;
        let (row, column) = (offset.min(0).unsigned_abs(), offset.max(0).unsigned_abs());
        let length = rows.saturating_sub(row).min(columns.saturating_sub(column));
        let values = self.array().into_dyn();
        let mut diagonal = ArrayD::zeros([rest, &[length]].concat());
        for (k, mut part) in diagonal.axis_iter_mut(Axis(rest.len())).enumerate() {
            part.assign(&values.index_axis(Axis(0), row + k).index_axis(Axis(0), column + k));
        }
        Ok(self.with(shapes::with_rank(operation, diagonal)?))
    }

    fn in_shape<E: Rank>(&self, shape: E) -> CowArray<'_, f64, E> {
        match self.array().into_shape_with_order(shape.clone()) {
            Ok(view) => view.into(),
            Err(_) => shapes::reshaped(&self.array(), shape).into(),
        }
    }
}
