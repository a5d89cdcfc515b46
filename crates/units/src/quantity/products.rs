//! Products that sum over an axis. The units multiply.

use ndarray::{Array1, ArrayD, ArrayView1, ArrayViewD, Axis, Dimension as _, Ix2, IxDyn, s};

use super::rank::{IfScalar, IfVector, Less};
use super::{
    AsQuantity, Broadcast, Quantity, QuantityArray, QuantityError, Rank, Result, Shaped, Values, rules, shapes,
};

/// How far two arrays must overlap to give an element of a convolution or a correlation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Overlap {
    /// By one element: the result has `m + n - 1`.
    Full,
    /// By about half the shorter array: the result is as long as the longer.
    Same,
    /// By all of the shorter array: the result has `max(m, n) - min(m, n) + 1` elements.
    Valid,
}

type Contracted<A, B> = IfScalar<A, B, IfScalar<B, A, <Less<A> as Rank>::Plus<Less<B>>>>;
type MatrixProduct<A, B> = IfVector<A, Less<B>, IfVector<B, Less<A>, Broadcast<A, B>>>;

macro_rules! products {
    ($($(#[$doc:meta])* $name:ident -> $rank:ident;)*) => {$(
        $(#[$doc])*
        pub fn $name<Q: AsQuantity>(&self, other: Q) -> Result<Quantity<Shaped<$rank<V::Rank, Q::Rank>>>> {
            let dimension = rules::product(stringify!($name), &[self, &other])?;
            let si = $name(self.array().into_dyn(), other.as_quantity().si.into_dyn())?;
            Ok(Quantity { si: shapes::shaped::<$rank<V::Rank, Q::Rank>, _>(stringify!($name), si)?, dimension })
        }
    )*};
}

macro_rules! sliding_products {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        ///
        /// Fails unless both have exactly one axis and at least one element.
        pub fn $name(&self, other: impl AsQuantity, overlap: Overlap) -> Result<QuantityArray> {
            let operation = stringify!($name);
            let dimension = rules::product(operation, &[self, &other])?;
            let (a, b) = (shapes::vector(operation, self.array())?, shapes::vector(operation, other.as_quantity().si)?);
            if a.is_empty() || b.is_empty() {
                return Err(QuantityError::shape(operation, "at least one element", &[0]));
            }
            Ok(Quantity { si: $name(a, b, overlap), dimension })
        }
    )*};
}

/// # Products
///
/// The units multiply. Shapes that do not fit together are an error.
impl<V: Values> Quantity<V> {
    products! {
        /// The sum of products over the last axis of `self` and the first of a vector or a matrix,
        /// or in general the last but one of `other`. A scalar just multiplies.
        ///
        /// ```
        /// # use saltate_units::units::{mV, nS};
        /// let current = ([1.0, 2.0] * nS).dot([10.0, 20.0] * mV)?;
        /// assert_eq!(current.to_string(), "50 pA");
        /// # Ok::<(), saltate_units::QuantityError>(())
        /// ```
        dot -> Contracted;
        /// The sum of products over the last axis of both. A scalar just multiplies.
        inner -> Contracted;
        /// The matrix product over the last two axes, while those before them broadcast. A vector
        /// is a row on the left and a column on the right.
        matmul -> MatrixProduct;
        /// The cross product over the last axis, which has length 3, while the others broadcast.
        cross -> Broadcast;
    }

    sliding_products! {
        /// The discrete convolution.
        convolve;
        /// The cross-correlation: the sums of `self[n + k] * other[n]`, for rising `k`.
        correlate;
    }

    /// The matrix of all products of an element of `self` and one of `other`.
    pub fn outer(&self, other: impl AsQuantity) -> Result<QuantityArray<Ix2>> {
        let other = other.as_quantity();
        self.reshape((self.len(), 1))?.combine("outer", rules::product, other.flatten(), |x, y| x * y)
    }
}

fn dot(a: ArrayViewD<'_, f64>, b: ArrayViewD<'_, f64>) -> Result<ArrayD<f64>> {
    let axis = b.ndim().saturating_sub(2);
    contract("dot", a, b, axis)
}

fn inner(a: ArrayViewD<'_, f64>, b: ArrayViewD<'_, f64>) -> Result<ArrayD<f64>> {
    let axis = b.ndim().saturating_sub(1);
    contract("inner", a, b, axis)
}

/// Sums over the last axis of `a` and the given axis of `b`.
fn contract(operation: &str, a: ArrayViewD<'_, f64>, b: ArrayViewD<'_, f64>, axis: usize) -> Result<ArrayD<f64>> {
    let (Some((&terms, rows)), Some(&others)) = (a.shape().split_last(), b.shape().get(axis)) else {
        return shapes::zip(operation, a, b, |x, y| x * y);
    };
    if terms != others {
        return Err(QuantityError::shapes(operation, a.shape(), b.shape()));
    }
    let order = Vec::from_iter([axis].into_iter().chain((0..b.ndim()).filter(|&k| k != axis)));
    let b = b.permuted_axes(order);
    let columns = &b.shape()[1..];
    let shape = [rows, columns].concat();
    shapes::ensure_room(operation, &shape)?;
    let sizes = "the lengths multiply to the number of elements";
    let left = a.to_shape((rows.iter().product::<usize>(), terms)).expect(sizes);
    let right = b.to_shape((terms, columns.iter().product::<usize>())).expect(sizes);
    let product = match right.ncols() {
        1 => left.dot(&right.column(0)).into_dyn(),
        _ => left.dot(&right).into_dyn(),
    };
    Ok(product.into_shape_clone(shape).expect(sizes))
}

fn matmul(a: ArrayViewD<'_, f64>, b: ArrayViewD<'_, f64>) -> Result<ArrayD<f64>> {
    let misfit = || QuantityError::shapes("matmul", a.shape(), b.shape());
    let (&[ref outer_a @ .., rows, terms], &[ref outer_b @ .., others, columns]) = (a.shape(), b.shape()) else {
        let axis = b.ndim().saturating_sub(2);
        return if a.ndim().min(b.ndim()) == 0 { Err(misfit()) } else { contract("matmul", a, b, axis) };
    };
    if terms != others {
        return Err(misfit());
    }
    let outer: IxDyn = shapes::common("matmul", outer_a, outer_b).map_err(|_| misfit())?;
    let stack_of = |matrix: [usize; 2]| IxDyn(&[outer.slice(), &matrix].concat());
    shapes::ensure_room("matmul", stack_of([rows, columns]).slice())?;
    let mut product = ArrayD::zeros(stack_of([rows, columns]));
    if product.is_empty() {
        return Ok(product);
    }
    let a = shapes::broadcast("matmul", &a, &stack_of([rows, terms]))?;
    let b = shapes::broadcast("matmul", &b, &stack_of([terms, columns]))?;
    for index in ndarray::indices(outer.clone()) {
        let mut result = matrix_at(product.view_mut(), index.slice());
        let (a, b) = (matrix_at(a.view(), index.slice()), matrix_at(b.view(), index.slice()));
        ndarray::linalg::general_mat_mul(1.0, &a, &b, 0.0, &mut result);
    }
    Ok(product)
}

fn matrix_at<S: ndarray::Data>(stack: ndarray::ArrayBase<S, IxDyn>, index: &[usize]) -> ndarray::ArrayBase<S, Ix2> {
    let matrix = index.iter().fold(stack, |stack, &k| stack.index_axis_move(Axis(0), k));
    matrix.into_dimensionality().expect("the index leaves two axes")
}

fn cross(a: ArrayViewD<'_, f64>, b: ArrayViewD<'_, f64>) -> Result<ArrayD<f64>> {
    if let Some(shape) = [a.shape(), b.shape()].into_iter().find(|shape| shape.last() != Some(&3)) {
        return Err(QuantityError::shape("cross", "a last axis of length 3", shape));
    }
    let shape: IxDyn = shapes::common("cross", a.shape(), b.shape())?;
    let (a, b) = (shapes::broadcast("cross", &a, &shape)?, shapes::broadcast("cross", &b, &shape)?);
    let mut product = ArrayD::zeros(shape);
    for ((mut c, a), b) in product.rows_mut().into_iter().zip(a.rows()).zip(b.rows()) {
        for (i, j, k) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)] {
            c[i] = a[j] * b[k] - a[k] * b[j];
        }
    }
    Ok(product)
}

fn convolve(a: ArrayView1<'_, f64>, b: ArrayView1<'_, f64>, overlap: Overlap) -> Array1<f64> {
    let (long, short) = if a.len() >= b.len() { (a.view(), b.view()) } else { (b.view(), a.view()) };
    correlate(long, short.slice(s![..;-1]), overlap)
}

fn correlate(a: ArrayView1<'_, f64>, b: ArrayView1<'_, f64>, overlap: Overlap) -> Array1<f64> {
    let (a, b) = (a.as_standard_layout(), b.as_standard_layout());
    let (short, long) = (a.len().min(b.len()), a.len().max(b.len()));
    let (skipped, count) = match overlap {
        Overlap::Full => (0, long + short - 1),
        // An even length has no middle; this is the side that NumPy takes.
        Overlap::Same if a.len() < b.len() => (short / 2, long),
        Overlap::Same => ((short - 1) / 2, long),
        Overlap::Valid => (short - 1, long - short + 1),
    };
    // `end` is the place in `a` just past the end of `b`.
    let sum = |end: usize| {
        let (from, to) = (end.saturating_sub(b.len()), end.min(a.len()));
        a.slice(s![from..to]).dot(&b.slice(s![from + b.len() - end..to + b.len() - end]))
    };
    (skipped + 1..skipped + 1 + count).map(sum).collect()
}
