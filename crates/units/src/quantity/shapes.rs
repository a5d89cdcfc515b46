//! Broadcasting, and the checks that turn ndarray's panics into errors.

use std::borrow::Borrow;

use ndarray::{Array, ArrayBase, ArrayD, ArrayRef, ArrayView, ArrayView1, Axis, Data, Zip};

use super::{Broadcast, Element, QuantityError, Rank, Result, Shaped};

/// The shape that `a` and `b` broadcast to.
pub(super) fn common<D: Rank>(operation: &str, a: &[usize], b: &[usize]) -> Result<D> {
    let mut shape = D::zeros(a.len().max(b.len()));
    let from_the_end = |shape: &[usize], k: usize| shape.iter().rev().nth(k).copied().unwrap_or(1);
    for (k, length) in shape.slice_mut().iter_mut().rev().enumerate() {
        *length = match (from_the_end(a, k), from_the_end(b, k)) {
            (1, length) | (length, 1) => length,
            (x, y) if x == y => x,
            _ => return Err(QuantityError::shapes(operation, a, b)),
        };
    }
    if shape.slice() != a && shape.slice() != b {
        ensure_room(operation, shape.slice())?;
    }
    Ok(shape)
}

pub(super) fn broadcast<'a, T, D: Rank, E: Rank>(
    operation: &str,
    array: &'a ArrayRef<T, D>,
    shape: &E,
) -> Result<ArrayView<'a, T, E>> {
    array.broadcast(shape.clone()).ok_or_else(|| QuantityError::shapes(operation, shape.slice(), array.shape()))
}

/// Applies `f` to each pair of elements, after broadcasting.
#[inline]
pub(super) fn zip<A: Copy, B: Copy, D: Rank, E: Rank, T: Element>(
    operation: &str,
    a: ArrayView<'_, A, D>,
    b: ArrayView<'_, B, E>,
    f: impl Fn(A, B) -> T,
) -> Result<Shaped<Broadcast<D, E>, T>> {
    let shape: Broadcast<D, E> = common(operation, a.shape(), b.shape())?;
    let (wide_a, wide_b) = (broadcast(operation, &a, &shape)?, broadcast(operation, &b, &shape)?);
    // A loop over one array vectorises, where one with a stride of zero would not.
    Ok(match (only(&a), only(&b)) {
        (_, Some(y)) => Rank::map(wide_a, |x| f(x, y)),
        (Some(x), _) => Rank::map(wide_b, |y| f(x, y)),
        _ => Rank::wrap(Zip::from(wide_a).and(wide_b).map_collect(|&x, &y| f(x, y))),
    })
}

/// Replaces each element `x` of `target` with `f(x, y)`, broadcasting `source`.
pub(super) fn update<D: Rank, E: Rank>(
    operation: &str,
    target: &mut ArrayRef<f64, D>,
    source: &ArrayRef<f64, E>,
    f: impl Fn(f64, f64) -> f64,
) -> Result<()> {
    let wide = broadcast(operation, source, &target.raw_dim())?;
    match only(source) {
        Some(y) => target.mapv_inplace(|x| f(x, y)),
        None => target.zip_mut_with(&wide, |x, &y| *x = f(*x, y)),
    }
    Ok(())
}

/// The element of an array that has exactly one.
pub(super) fn only<T: Copy, D: Rank>(array: &ArrayRef<T, D>) -> Option<T> {
    array.first().copied().filter(|_| array.len() == 1)
}

/// Fails if an array of this shape cannot be allocated, where allocating it would abort.
pub(super) fn ensure_room(operation: &str, shape: &[usize]) -> Result<()> {
    // ndarray limits the product of the other lengths even if one is zero.
    let span = shape.iter().try_fold(1_isize, |span, &length| span.checked_mul(length.max(1).try_into().ok()?));
    let mut probe = Vec::<f64>::new();
    let fits = span.is_some_and(|span| shape.contains(&0) || probe.try_reserve_exact(span as usize).is_ok());
    // An allocation that is never used would be optimised into a success.
    std::hint::black_box(&probe);
    if fits { Ok(()) } else { Err(QuantityError::too_large(operation)) }
}

/// The length of an axis that must exist.
pub(super) fn length_of(operation: &str, shape: &[usize], Axis(axis): Axis) -> Result<usize> {
    shape.get(axis).copied().ok_or_else(|| QuantityError::index(operation, format_args!("axis {axis}"), shape))
}

/// Collects indices that must all be below `length`.
pub(super) fn indices_below(
    operation: &str,
    length: usize,
    indices: impl IntoIterator<Item: Borrow<usize>>,
) -> Result<Vec<usize>> {
    let check = |index: usize| match index < length {
        true => Ok(index),
        false => Err(QuantityError::index(operation, format_args!("index {index}"), &[length])),
    };
    indices.into_iter().map(|index| check(*index.borrow())).collect()
}

pub(super) fn with_rank<S: Data, D: Rank, E: Rank>(operation: &str, array: ArrayBase<S, D>) -> Result<ArrayBase<S, E>> {
    match E::NDIM {
        Some(1) if array.ndim() != 1 => Err(QuantityError::shape(operation, "one axis", array.shape())),
        Some(axes) if array.ndim() != axes => {
            Err(QuantityError::shape(operation, format_args!("{axes} axes"), array.shape()))
        }
        _ => Ok(array.into_dimensionality().expect("the number of axes was checked")),
    }
}

pub(super) fn vector<'a, D: Rank>(operation: &str, array: ArrayView<'a, f64, D>) -> Result<ArrayView1<'a, f64>> {
    with_rank(operation, array)
}

/// Puts a result that was worked out with a dynamic rank into the type that was promised for it.
pub(super) fn shaped<D: Rank, T: Element>(operation: &str, array: ArrayD<T>) -> Result<Shaped<D, T>> {
    with_rank::<_, _, D>(operation, array).map(Rank::wrap)
}

/// A copy in another shape, which must have as many elements, in row-major order.
pub(super) fn reshaped<T: Clone, D: Rank, E: Rank>(array: &ArrayRef<T, D>, shape: E) -> Array<T, E> {
    Array::from_shape_vec(shape, array.iter().cloned().collect()).expect("the shapes have as many elements")
}

/// The parts of `array` at `indices` along `axis`, which must all exist.
pub(super) fn gather<D: Rank>(
    operation: &str,
    array: &ArrayRef<f64, D>,
    axis: Axis,
    indices: &[usize],
) -> Result<Array<f64, D>> {
    let mut shape = array.raw_dim();
    shape[axis.0] = indices.len();
    ensure_room(operation, shape.slice())?;
    let mut result = Array::zeros(shape);
    if !result.is_empty() {
        for (mut to, from) in result.lanes_mut(axis).into_iter().zip(array.lanes(axis)) {
            to.iter_mut().zip(indices).for_each(|(to, &index)| *to = from[index]);
        }
    }
    Ok(result)
}
