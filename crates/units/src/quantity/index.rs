//! Reading elements and parts of a quantity.

use std::borrow::Borrow;
use std::fmt;
use std::iter::FusedIterator;

use ndarray::{Array1, ArrayRef, Axis, NdIndex, SliceArg, SliceInfoElem};

use super::{Quantity, QuantityArray, QuantityError, QuantityView, Rank, Result, Values, shapes};
use crate::Dimension;

/// # Elements and parts
///
/// They keep the unit. An index or an axis that is out of range is an error.
impl<V: Values> Quantity<V> {
    /// One element.
    pub fn get(&self, index: impl NdIndex<V::Rank> + Clone) -> Result<Quantity> {
        match self.array().get(index.clone()) {
            Some(&x) => Ok(self.with(x)),
            None => Err(QuantityError::index("get", format_args!("index {index:?}"), self.shape())),
        }
    }

    /// The only element. Fails if there are more, or none.
    pub fn item(&self) -> Result<Quantity> {
        let only = shapes::only(&self.array()).map(|x| self.with(x));
        only.ok_or_else(|| QuantityError::shape("item", "exactly one element", self.shape()))
    }

    /// The elements, in row-major order.
    #[doc(alias = "tolist")]
    pub fn iter(&self) -> Iter<'_, V::Rank> {
        Iter { values: self.array().into_iter(), dimension: self.dimension }
    }

    /// Borrows a part, given by ndarray's `s![]`.
    ///
    /// ```
    /// # use saltate_units::units::ms;
    /// let t = ndarray::array![[1.0, 2.0], [3.0, 4.0]] * ms;
    /// assert_eq!(t.slice(ndarray::s![.., 1])?, [2.0, 4.0] * ms);
    /// # Ok::<(), saltate_units::QuantityError>(())
    /// ```
    pub fn slice<I: SliceArg<V::Rank>>(&self, part: I) -> Result<QuantityView<'_, I::OutDim>> {
        check_slice("slice", self.shape(), part.as_ref())?;
        Ok(self.with(self.array().slice_move(part)))
    }

    /// The elements where a mask of the same shape is true, in row-major order.
    #[doc(alias("mask", "extract"))]
    pub fn filter(&self, mask: &ArrayRef<bool, V::Rank>) -> Result<QuantityArray> {
        if mask.shape() != self.shape() {
            return Err(QuantityError::shapes("filter", self.shape(), mask.shape()));
        }
        Ok(self.with(self.array().iter().zip(mask).filter_map(|(&x, &keep)| keep.then_some(x)).collect()))
    }

    /// The parts at `indices` along an axis, in that order.
    #[doc(alias = "select")]
    pub fn take(&self, axis: Axis, indices: impl IntoIterator<Item: Borrow<usize>>) -> Result<QuantityArray<V::Rank>> {
        let indices = shapes::indices_below("take", self.length_of("take", axis)?, indices)?;
        self.gather("take", axis, indices)
    }

    /// The parts along an axis for which `keep` is true. It needs one entry for each.
    pub fn compress(&self, axis: Axis, keep: impl IntoIterator<Item: Borrow<bool>>) -> Result<QuantityArray<V::Rank>> {
        let length = self.length_of("compress", axis)?;
        let keep: Vec<bool> = keep.into_iter().map(|keep| *keep.borrow()).collect();
        if keep.len() != length {
            return Err(QuantityError::shapes("compress", &[length], &[keep.len()]));
        }
        self.gather("compress", axis, (0..length).filter(|&k| keep[k]))
    }

    /// All but the parts at `indices` along an axis.
    pub fn delete(
        &self,
        axis: Axis,
        indices: impl IntoIterator<Item: Borrow<usize>>,
    ) -> Result<QuantityArray<V::Rank>> {
        let length = self.length_of("delete", axis)?;
        let mut indices = shapes::indices_below("delete", length, indices)?;
        indices.sort_unstable();
        self.gather("delete", axis, (0..length).filter(|k| indices.binary_search(k).is_err()))
    }

    /// The indices of the elements that are not zero, as one array for each axis.
    pub fn nonzero(&self) -> Vec<Array1<usize>> {
        let values = self.array();
        let shape = values.raw_dim();
        let found = values.iter().enumerate().filter(|&(_, &x)| x != 0.0);
        let found: Vec<_> = found.map(|(flat, _)| unravel(flat, &shape)).collect();
        (0..self.ndim()).map(|axis| found.iter().map(|index| index[axis]).collect()).collect()
    }

    /// The length of an axis to work along.
    pub(super) fn length_of(&self, operation: &str, axis: Axis) -> Result<usize> {
        if self.is_empty() {
            // Its other axes take no memory however long they are, but work along them would.
            shapes::ensure_room(operation, &Vec::from_iter(self.shape().iter().map(|&length| length.max(1))))?;
        }
        shapes::length_of(operation, self.shape(), axis)
    }

    pub(super) fn gather(
        &self,
        operation: &str,
        axis: Axis,
        indices: impl IntoIterator<Item = usize>,
    ) -> Result<QuantityArray<V::Rank>> {
        Ok(self.with(shapes::gather(operation, &self.array(), axis, &Vec::from_iter(indices))?))
    }
}

/// The index of the element that is number `flat` in row-major order.
pub(super) fn unravel<D: Rank>(mut flat: usize, shape: &D) -> D {
    let mut index = shape.clone();
    for place in index.slice_mut().iter_mut().rev() {
        (flat, *place) = (flat / *place, flat % *place);
    }
    index
}

pub(super) fn check_slice(operation: &str, shape: &[usize], part: &[SliceInfoElem]) -> Result<()> {
    let cuts = || part.iter().filter(|cut| !cut.is_new_axis());
    if cuts().count() != shape.len() {
        return Err(QuantityError::shape(operation, format_args!("{} axes", cuts().count()), shape));
    }
    for (cut, &length) in cuts().zip(shape) {
        let within = |bound: isize| bound.unsigned_abs() <= length;
        let fits = match *cut {
            SliceInfoElem::Slice { start, end, step } => step != 0 && within(start) && end.is_none_or(within),
            SliceInfoElem::Index(index) => within(index) && index != length as isize,
            SliceInfoElem::NewAxis => true,
        };
        if !fits {
            return Err(QuantityError::index(operation, format_args!("part {cut}"), shape));
        }
    }
    Ok(())
}

/// The elements of a quantity as scalar quantities, from [`Quantity::iter`].
#[derive(Clone)]
pub struct Iter<'a, D> {
    values: ndarray::iter::Iter<'a, f64, D>,
    dimension: Dimension,
}

impl<D: Rank> Iterator for Iter<'_, D> {
    type Item = Quantity;

    fn next(&mut self) -> Option<Quantity> {
        self.values.next().map(|&x| Quantity::from_si(x, self.dimension))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.values.size_hint()
    }
}

impl<D: Rank> ExactSizeIterator for Iter<'_, D> {}

impl<D: Rank> FusedIterator for Iter<'_, D> {}

impl<D: Rank> fmt::Debug for Iter<'_, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

impl<'a, V: Values> IntoIterator for &'a Quantity<V> {
    type Item = Quantity;
    type IntoIter = Iter<'a, V::Rank>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
