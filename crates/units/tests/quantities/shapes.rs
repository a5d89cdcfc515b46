//! No shape makes a method panic.

use ndarray::{ArrayD, Axis, IxDyn, s};
use saltate_units::quantity::Overlap;
use saltate_units::units::volt;
use saltate_units::{Quantity, QuantityArray};

use crate::*;

const SHAPES: [&[usize]; 13] =
    [&[], &[0], &[1], &[3], &[0, 0], &[0, 3], &[3, 0], &[1, 1], &[2, 3], &[3, 1], &[2, 0, 3], &[2, 3, 3], &[0, 3, 3]];

fn ones(shape: &[usize]) -> QuantityArray<IxDyn> {
    ArrayD::ones(shape) * volt
}

macro_rules! succeeded {
    ($($result:expr),* $(,)?) => { [$($result.is_ok()),*] };
}

#[test]
fn work_along_an_axis_succeeds_exactly_if_it_exists() {
    for (shape, axis) in SHAPES.into_iter().flat_map(|shape| [0, 1, 2, usize::MAX].map(|axis| (shape, Axis(axis)))) {
        let q = ones(shape);
        let outcomes = succeeded![
            q.sum_axis(axis),
            q.var_axis(axis, 5),
            q.prod_axis(axis),
            q.all_axis(axis),
            q.cumsum_axis(axis),
            q.sorted(axis),
            q.argsort(axis),
            q.permutation(axis, || u64::MAX),
            q.flip(axis),
            q.roll(axis, isize::MIN),
            q.diff(axis),
            q.repeat(axis, 0),
            q.repeat(axis, 2),
            q.take(axis, 0..0),
            q.delete(axis, 0..0),
            q.insert(axis, 0, volt),
            Quantity::concatenate(axis, &[&q, &q]),
        ];
        assert_eq!(outcomes, [axis.0 < shape.len(); 17], "{shape:?} {axis:?}");
        let filled = shape.get(axis.0).is_some_and(|&length| length > 0);
        assert_eq!(succeeded![q.min_axis(axis), q.argmax_axis(axis), q.take(axis, [0])], [filled; 3]);
        assert_eq!(Quantity::stack(axis, &[&q, &q]).is_ok(), axis.0 <= shape.len());
    }
}

#[test]
fn work_on_one_array_succeeds_exactly_if_the_axes_suit() {
    for shape in SHAPES {
        let q = ones(shape);
        let axes = shape.len();
        assert_eq!(succeeded![q.trace(), q.diagonal(isize::MIN), q.diagonal(1), q.rot90(i32::MIN)], [axes >= 2; 4]);
        assert_eq!(succeeded![q.cov(), q.corrcoef()], [matches!(axes, 1 | 2); 2]);
        assert_eq!(succeeded![q.trim_zeros(), q.searchsorted(0.0), q.slice(s![..;-2].as_ref())], [axes == 1; 3]);
        assert_eq!(q.squeeze().flatten().cumsum().len(), q.len());
        assert!(q.to_string().ends_with(" volt"));
    }
}

#[test]
fn work_on_two_arrays_succeeds_exactly_if_the_shapes_fit() {
    for (x, y) in SHAPES.into_iter().flat_map(|x| SHAPES.map(|y| (x, y))) {
        let (a, b) = (ones(x), ones(y));
        let broadcast = x.iter().rev().zip(y.iter().rev()).all(|(&m, &n)| m == n || m == 1 || n == 1);
        assert_eq!(succeeded![a.try_add(&b), Quantity::if_else(&a.is_nan(), &b, 0.0)], [broadcast; 2]);
        let into = a.try_add(&b).is_ok_and(|sum| sum.shape() == x);
        assert_eq!(succeeded![a.clone().assign(&b), a.clip(&b, INF)], [into; 2], "{x:?} {y:?}");
        assert_eq!(a.cross(&b).is_ok(), broadcast && x.last() == Some(&3) && y.last() == Some(&3));
        let scalar = x.is_empty() || y.is_empty();
        assert_eq!(a.inner(&b).is_ok(), scalar || x.last() == y.last());
        assert_eq!(a.dot(&b).is_ok(), scalar || x.last() == y.get(y.len().saturating_sub(2)));
        assert!(a.matmul(&b).is_err() || a.dot(&b).is_ok());
        assert_eq!(a.outer(&b).unwrap().shape(), [a.len(), b.len()]);
        assert_eq!(a.convolve(&b, Overlap::Same).is_ok(), [x, y].iter().all(|shape| matches!(shape, [1 | 3])));
    }
}

#[test]
fn slices_out_of_range_are_errors() {
    let v = [1.0, 2.0] * volt;
    for part in [s![3..], s![..3], s![-3..], s![isize::MIN..]] {
        fails(v.slice(part), ErrorKind::Index);
    }
    fails(v.slice(s![2]), ErrorKind::Index);
    fails(v.slice(s![-3]), ErrorKind::Index);
    check(v.slice(s![-2]).unwrap(), 1.0, "volt");
    check(v.slice(s![..;isize::MIN]).unwrap(), [2.0], "volt");
}

#[test]
fn results_too_large_for_memory_are_errors() {
    let one = ndarray::array![[1.0]];
    let column = Quantity::from(one.broadcast((1 << 29, 1)).unwrap());
    fails(column.try_mul(column.transpose()), ErrorKind::TooLarge);
    fails(column.dot(column.transpose()), ErrorKind::TooLarge);
    fails(([1.0, 2.0] * volt).repeat(Axis(0), usize::MAX), ErrorKind::TooLarge);
    let hollow = ones(&[0, 1 << 60]);
    fails(hollow.sum_axis(Axis(0)), ErrorKind::TooLarge);
    fails(hollow.roll(Axis(1), 1), ErrorKind::TooLarge);
    assert!(hollow.reshape((0, usize::MAX)).is_err());
}
