//! Building arrays: ranges, and arrays joined from parts of the same dimension.

use ndarray::{Array, Array1, ArrayViewD, Axis, Dimension as _, Ix0, IxDyn, Slice, Zip};

use super::{
    AsQuantity, Broadcast, Quantity, QuantityArray, QuantityError, Rank, Result, Shaped, Values, rules, shapes,
};

/// # Ranges and lists
impl QuantityArray {
    /// `count` evenly spaced values from `start` to `stop`, both included.
    ///
    /// Fails unless the dimensions are the same.
    ///
    /// ```
    /// # use saltate_units::{Quantity, units::ms};
    /// assert_eq!(Quantity::linspace(0.0, 10.0 * ms, 3)?.to_string(), "[0, 5, 10] ms");
    /// # Ok::<(), saltate_units::QuantityError>(())
    /// ```
    pub fn linspace(start: impl Into<Quantity>, stop: impl Into<Quantity>, count: usize) -> Result<Self> {
        let (start, stop) = (start.into(), stop.into());
        let dimension = rules::same("linspace", &[&start, &stop])?;
        let mut si = steps("linspace", start.si, (stop.si - start.si) / (count.max(2) - 1) as f64, count)?;
        if count > 1 {
            si[count - 1] = stop.si;
        }
        Ok(Self { si, dimension })
    }

    /// The values from `start` in steps of `step`, up to but without `stop`.
    ///
    /// Fails unless the dimensions are the same, so a plain step of `1.0` suits plain ends only.
    pub fn arange(start: impl Into<Quantity>, stop: impl Into<Quantity>, step: impl Into<Quantity>) -> Result<Self> {
        let (start, stop, step) = (start.into(), stop.into(), step.into());
        let dimension = rules::same("arange", &[&start, &stop, &step])?;
        if step.si == 0.0 || ![start, stop, step].iter().all(Quantity::is_finite) {
            return Err(QuantityError::argument("arange", "finite ends and a finite step that is not zero"));
        }
        let count = ((stop.si - start.si) / step.si).ceil() as usize;
        Ok(Self { si: steps("arange", start.si, step.si, count)?, dimension })
    }

    /// An array of scalars. Fails unless the dimensions are the same.
    pub fn try_from_iter(scalars: impl IntoIterator<Item: AsQuantity<Rank = Ix0>>) -> Result<Self> {
        let scalars = Vec::from_iter(scalars);
        let dimension = rules::all_same("from_iter", &scalars)?;
        Ok(Self { si: scalars.iter().map(|scalar| scalar.as_quantity().si[()]).collect(), dimension })
    }
}

/// # Joining
///
/// The parts need the same dimension, and shapes that fit together.
impl<D: Rank> QuantityArray<D> {
    /// Joins arrays along an axis that they have.
    ///
    /// ```
    /// # use saltate_units::{Quantity, units::ms};
    /// let (early, late) = ([1.0, 2.0] * ms, [3.0] * ms);
    /// assert_eq!(Quantity::concatenate(ndarray::Axis(0), &[early, late])?, [1.0, 2.0, 3.0] * ms);
    /// # Ok::<(), saltate_units::QuantityError>(())
    /// ```
    pub fn concatenate(axis: Axis, parts: &[impl AsQuantity<Rank = D>]) -> Result<Self> {
        let dimension = rules::all_same("concatenate", parts)?;
        let views = Vec::from_iter(parts.iter().map(|part| part.as_quantity().si.into_dyn()));
        Ok(Self { si: join("concatenate", axis, &views)?, dimension })
    }

    /// Joins arrays of one shape along a new axis.
    pub fn stack(axis: Axis, parts: &[impl AsQuantity<Rank: Rank<More = D>>]) -> Result<Self> {
        let dimension = rules::all_same("stack", parts)?;
        let views = parts.iter().map(|part| match part.as_quantity().si.into_dyn() {
            view if axis.0 <= view.ndim() => Ok(view.insert_axis(axis)),
            view => Err(QuantityError::index("stack", format_args!("place for axis {}", axis.0), view.shape())),
        });
        Ok(Self { si: join("stack", axis, &views.collect::<Result<Vec<_>>>()?)?, dimension })
    }
}

impl<V: Values> Quantity<V> {
    /// A copy with `values` put in before `index` along an axis.
    ///
    /// Values with as many axes as this quantity go in as a block. With fewer, they broadcast to
    /// one new part, such as a column. Fails unless the dimensions are the same.
    pub fn insert(&self, axis: Axis, index: usize, values: impl AsQuantity) -> Result<QuantityArray<V::Rank>> {
        let dimension = rules::same("insert", &[self, &values])?;
        if index > self.length_of("insert", axis)? {
            return Err(QuantityError::index("insert", format_args!("index {index}"), self.shape()));
        }
        let values = values.as_quantity().si.into_dyn();
        let (before, after) = self.array().into_dyn().split_at(axis, index);
        let block = if values.ndim() < self.ndim() {
            let mut part = self.shape().to_vec();
            part.remove(axis.0);
            shapes::broadcast("insert", &values, &IxDyn(&part))?.insert_axis(axis)
        } else {
            values.view()
        };
        Ok(Quantity { si: join("insert", axis, &[before.view(), block, after.view()])?, dimension })
    }
}

type Broadcast3<A, B, C> = Broadcast<A, Broadcast<B, C>>;
type Chosen<C, A, B> = Shaped<Broadcast3<<C as Values<bool>>::Rank, <A as AsQuantity>::Rank, <B as AsQuantity>::Rank>>;

impl Quantity {
    /// `then` where a plain condition holds, and `otherwise` elsewhere.
    ///
    /// Fails unless the two have the same dimension and all three shapes broadcast.
    ///
    /// ```
    /// # use saltate_units::{Quantity, units::mV};
    /// let v = [-5.0, 5.0] * mV;
    /// assert_eq!(Quantity::if_else(&v.greater(0.0)?, &v, 0.0)?, [0.0, 5.0] * mV);
    /// # Ok::<(), saltate_units::QuantityError>(())
    /// ```
    #[doc(alias = "where")]
    pub fn if_else<C: Values<bool>, A: AsQuantity, B: AsQuantity>(
        condition: &C,
        then: A,
        otherwise: B,
    ) -> Result<Quantity<Chosen<C, A, B>>> {
        let operation = "if_else";
        let dimension = rules::same(operation, &[&then, &otherwise])?;
        let (condition, a, b) = (condition.as_array_view(), then.as_quantity().si, otherwise.as_quantity().si);
        let branches: Broadcast<A::Rank, B::Rank> = shapes::common(operation, a.shape(), b.shape())?;
        let shape: Broadcast3<C::Rank, A::Rank, B::Rank> =
            shapes::common(operation, condition.shape(), branches.slice())?;
        let chosen = Zip::from(shapes::broadcast(operation, &condition, &shape)?)
            .and(shapes::broadcast(operation, &a, &shape)?)
            .and(shapes::broadcast(operation, &b, &shape)?)
            .map_collect(|&holds, &a, &b| if holds { a } else { b });
        Ok(Quantity { si: Rank::wrap(chosen), dimension })
    }
}

fn steps(operation: &str, start: f64, step: f64, count: usize) -> Result<Array1<f64>> {
    shapes::ensure_room(operation, &[count])?;
    Ok((0..count).map(|k| start + k as f64 * step).collect())
}

pub(super) fn join<D: Rank>(operation: &str, axis: Axis, parts: &[ArrayViewD<'_, f64>]) -> Result<Array<f64, D>> {
    let first = parts.first().ok_or_else(|| QuantityError::argument(operation, "at least one array"))?;
    shapes::length_of(operation, first.shape(), axis)?;
    let mut shape = first.raw_dim();
    shape[axis.0] = 0;
    for part in parts {
        if part.ndim() != first.ndim() || (0..part.ndim()).any(|k| k != axis.0 && part.shape()[k] != shape[k]) {
            return Err(QuantityError::shapes(operation, first.shape(), part.shape()));
        }
        shape[axis.0] = shape[axis.0].saturating_add(part.len_of(axis));
    }
    shapes::ensure_room(operation, shape.slice())?;
    // Filled by hand, because ndarray's `concatenate` does not keep the row-major layout.
    let (mut joined, mut start) = (Array::zeros(shape), 0);
    for part in parts {
        let end = start + part.len_of(axis);
        joined.slice_axis_mut(axis, Slice::from(start..end)).assign(part);
        start = end;
    }
    shapes::with_rank(operation, joined)
}
