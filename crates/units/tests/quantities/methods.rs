//! Reductions, products, searches and rearrangements.

use ndarray::{Array1, Axis, Ix2, array};
use saltate_units::units::{amp, mV, second, volt};
use saltate_units::{Quantity, QuantityArray};

use crate::*;

fn matrix() -> QuantityArray<Ix2> {
    array![[1.0, 5.0, 3.0], [4.0, 2.0, 9.0]] * volt
}

#[test]
fn sums_means_and_extremes_keep_the_unit() -> Outcome {
    let v = matrix();
    check(v.sum(), 24.0, "volt");
    check(v.sum_axis(Axis(0))?, [5.0, 7.0, 12.0], "volt");
    check(v.cumsum(), [1.0, 6.0, 9.0, 13.0, 15.0, 24.0], "volt");
    check(v.cumsum_axis(Axis(1))?, array![[1.0, 6.0, 9.0], [4.0, 6.0, 15.0]], "volt");
    check(v.mean(), 4.0, "volt");
    check(v.mean_axis(Axis(1))?, [3.0, 5.0], "volt");
    check(v.std(1), 8_f64.sqrt(), "volt");
    check(v.std_axis(Axis(0), 0)?, [1.5, 1.5, 3.0], "volt");
    check(v.min()?, 1.0, "volt");
    check(v.min_axis(Axis(1))?, [1.0, 2.0], "volt");
    check(v.max()?, 9.0, "volt");
    check(v.max_axis(Axis(1))?, [5.0, 9.0], "volt");
    check(v.ptp()?, 8.0, "volt");
    check(v.ptp_axis(Axis(1))?, [4.0, 7.0], "volt");
    check(v.trace()?, 3.0, "volt");
    check(([1.0, NAN, 0.0] * volt).min()?, NAN, "volt");
    let empty = Array1::zeros(0) * volt;
    check(empty.sum(), 0.0, "volt");
    check(empty.mean(), NAN, "volt");
    fails(empty.max(), ErrorKind::Shape);
    fails(empty.ptp_axis(Axis(0)), ErrorKind::Shape);
    fails(v.sum_axis(Axis(2)), ErrorKind::Index);
    Ok(())
}

#[test]
fn variance_squares_the_unit() -> Outcome {
    check(matrix().var(0)?, 40.0 / 6.0, "volt**2");
    check(matrix().var_axis(Axis(1), 1)?, [4.0, 13.0], "volt**2");
    Ok(())
}

#[test]
fn a_product_raises_the_unit_to_the_number_of_factors() -> Outcome {
    check(matrix().prod()?, 1080.0, "volt**6");
    check(matrix().prod_axis(Axis(0))?, [4.0, 10.0, 27.0], "volt**2");
    check(matrix().prod_axis(Axis(1))?, [15.0, 72.0], "volt**3");
    check((Array1::zeros(0) * volt).prod()?, 1.0, "1");
    Ok(())
}

#[test]
fn a_running_product_needs_no_unit() -> Outcome {
    let plain = matrix() / volt;
    check(plain.cumprod()?, [1.0, 5.0, 15.0, 60.0, 120.0, 1080.0], "1");
    check(plain.cumprod_axis(Axis(0))?, array![[1.0, 5.0, 3.0], [4.0, 10.0, 27.0]], "1");
    refused(matrix().cumprod(), "volt", "1");
    refused(matrix().cumprod_axis(Axis(0)), "volt", "1");
    Ok(())
}

#[test]
fn dot_and_matmul_multiply_units() -> Outcome {
    let (v, i) = (matrix(), [1.0, 0.0, 2.0] * amp);
    check(i.dot(&i)?, 5.0, "amp**2");
    check(v.dot(&i)?, [7.0, 22.0], "watt");
    check(i.dot(2.0 * volt)?, [2.0, 0.0, 4.0], "watt");
    check(i.matmul(v.transpose())?, [7.0, 22.0], "watt");
    check(v.dot(v.transpose())?, array![[35.0, 41.0], [41.0, 101.0]], "volt**2");
    let stack = array![[[1.0, 0.0]], [[0.0, 2.0]]] * amp;
    check(stack.matmul(&v)?, array![[[1.0, 5.0, 3.0]], [[8.0, 4.0, 18.0]]], "watt");
    fails(v.dot(&v), ErrorKind::Shape);
    fails(v.matmul(volt), ErrorKind::Shape);
    Ok(())
}

#[test]
fn clip_needs_bounds_of_the_same_unit() -> Outcome {
    let v = [-1.0, 1.5, 3.0, NAN] * volt;
    check(v.clip(0.0, 2.0 * volt)?, [0.0, 1.5, 2.0, NAN], "volt");
    check(v.clip([1.0, 2.0, 0.0, 0.0] * volt, 2.5 * volt)?, [1.0, 2.0, 2.5, NAN], "volt");
    refused(v.clip(second, volt), "volt", "second");
    refused(v.clip(volt, 1.0), "volt", "1");
    Ok(())
}

#[test]
fn searchsorted_needs_the_same_unit() -> Outcome {
    let sorted = [1.0, 2.0, 2.0, 3.0] * mV;
    assert_eq!(sorted.searchsorted([2.0, 9.0, NAN] * mV)?, array![1, 4, 4]);
    assert_eq!(sorted.searchsorted_right(2.0 * mV)?, 3);
    refused(sorted.searchsorted(second), "volt", "second");
    Ok(())
}

#[test]
fn positions_are_plain_indices() -> Outcome {
    let v = matrix();
    assert_eq!((v.argmin()?, v.argmax()?, v.transpose().argmax()?), (0, 5, 5));
    assert_eq!((v.argmin_axis(Axis(1))?, v.argmax_axis(Axis(0))?), (array![0, 1], array![1, 0, 1]));
    assert_eq!(v.argsort(Axis(1))?, array![[0, 2, 1], [1, 0, 2]]);
    let awkward = [2.0, NAN, 2.0, NAN] * volt;
    assert_eq!((awkward.argmax()?, awkward.argsort(Axis(0))?), (1, array![0, 2, 1, 3]));
    assert_eq!((array![[0.0, 1.0], [2.0, 0.0]] * mV).nonzero(), [array![0, 1], array![1, 0]]);
    Ok(())
}

#[test]
fn all_and_any_are_plain_booleans() -> Outcome {
    let v = array![[0.0, 1.0], [0.0, 2.0]] * mV;
    assert!(v.any() && !v.all() && matrix().all() && !(0.0 * mV).any());
    assert_eq!((v.all_axis(Axis(0))?, v.any_axis(Axis(1))?), (array![false, true], array![true, true]));
    Ok(())
}

#[test]
fn rearranging_keeps_the_unit() -> Outcome {
    let mut v = matrix();
    check(v.view().to_owned(), v.si(), "volt");
    check(v.reshape((3, 2))?, array![[1.0, 5.0], [3.0, 4.0], [2.0, 9.0]], "volt");
    check(v.transpose().flatten(), [1.0, 4.0, 5.0, 2.0, 3.0, 9.0], "volt");
    check(v.reshape((1, 2, 1, 3))?.squeeze(), v.si(), "volt");
    check(v.permuted_axes([1, 0])?, v.si().t(), "volt");
    check(v.diagonal(1)?, [5.0, 9.0], "volt");
    check(v.diagonal(-1)?, [4.0], "volt");
    check(v.diagonal(0)?.repeat(Axis(0), 2)?, [1.0, 1.0, 2.0, 2.0], "volt");
    check(v.take(Axis(1), [2, 0])?, array![[3.0, 1.0], [9.0, 4.0]], "volt");
    check(v.compress(Axis(0), [false, true])?, array![[4.0, 2.0, 9.0]], "volt");
    check(v.sorted(Axis(1))?, array![[1.0, 3.0, 5.0], [2.0, 4.0, 9.0]], "volt");
    v.sort(Axis(0))?;
    check(&v, array![[1.0, 2.0, 3.0], [4.0, 5.0, 9.0]], "volt");
    fails(v.reshape(5), ErrorKind::Shape);
    fails(v.permuted_axes([0, 0]), ErrorKind::Argument);
    fails(v.take(Axis(0), 0..), ErrorKind::Index);
    fails(v.compress(Axis(0), [true]), ErrorKind::Shape);
    Ok(())
}

#[test]
fn items_are_scalar_quantities() -> Outcome {
    check((array![[2.0]] * volt).item()?, 2.0, "volt");
    let list: Vec<Quantity> = ([1.0, 2.0] * volt).iter().collect();
    check(list[1], 2.0, "volt");
    fails(matrix().item(), ErrorKind::Shape);
    Ok(())
}

#[test]
fn fill_put_and_set_work_in_place() -> Outcome {
    let mut v = matrix();
    v.assign(7.0 * volt)?;
    v.put([1, 5], [1.0, 2.0] * volt)?;
    v.set([1, 0], 3.0 * volt)?;
    check(&v, array![[7.0, 1.0, 7.0], [3.0, 7.0, 2.0]], "volt");
    v.put(0..6, matrix().transpose())?;
    check(&v, array![[1.0, 4.0, 5.0], [2.0, 3.0, 9.0]], "volt");
    fails(v.put(0..3, [1.0, 2.0] * volt), ErrorKind::Shape);
    Ok(())
}

#[test]
fn bare_numbers_come_out_by_an_explicit_call() -> Outcome {
    let v = [1.0, 2.0] * mV;
    assert_eq!(v.to_si_bytes(), [1e-3_f64.to_le_bytes(), 2e-3_f64.to_le_bytes()].concat());
    assert_eq!(v.in_unit(mV)?, array![1.0, 2.0]);
    assert_eq!((v.si()[1], mV.si()), (2e-3, 1e-3));
    refused(v.in_unit(1.0), "volt", "1");
    fails(v.in_unit(0.0), ErrorKind::Argument);
    Ok(())
}
