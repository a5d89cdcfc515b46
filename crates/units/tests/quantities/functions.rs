//! Ranges, joins, signal products, statistics and histograms.

use std::collections::HashMap;

use ndarray::{Axis, array};
use saltate_units::Quantity;
use saltate_units::quantity::Overlap;
use saltate_units::units::{amp, second, volt};

use crate::*;

#[test]
fn linspace_needs_ends_of_the_same_unit() -> Outcome {
    check(Quantity::linspace(0.0, second, 3)?, [0.0, 0.5, 1.0], "second");
    check(Quantity::linspace(volt, 2.0 * volt, 1)?, [1.0], "volt");
    refused(Quantity::linspace(volt, second, 3), "volt", "second");
    fails(Quantity::linspace(0.0, 1.0, usize::MAX), ErrorKind::TooLarge);
    Ok(())
}

#[test]
fn arange_needs_a_step_of_the_same_unit() -> Outcome {
    check(Quantity::arange(0.0, second, 0.4 * second)?, [0.0, 0.4, 0.8], "second");
    check(Quantity::arange(3.0, 1.0, -1.0)?, [3.0, 2.0], "1");
    check(Quantity::arange(3.0, 1.0, 1.0)?, [], "1");
    refused(Quantity::arange(0.0, second, 1.0), "second", "1");
    fails(Quantity::arange(0.0, second, 0.0), ErrorKind::Argument);
    fails(Quantity::arange(0.0, NAN, 1.0), ErrorKind::Argument);
    fails(Quantity::arange(0.0, 1e17, 1.0), ErrorKind::TooLarge);
    Ok(())
}

#[test]
fn differences_flips_and_deletions_keep_the_unit() -> Outcome {
    let v = array![[1.0, 2.0, 4.0], [7.0, 5.0, 6.0]] * volt;
    check(v.diff(Axis(1))?, array![[1.0, 2.0], [-2.0, 1.0]], "volt");
    check(([0.0, 1.0, 0.0, 2.0, 0.0] * volt).trim_zeros()?, [1.0, 0.0, 2.0], "volt");
    check(([0.0] * volt).trim_zeros()?, [], "volt");
    check(v.flip(Axis(0))?, array![[7.0, 5.0, 6.0], [1.0, 2.0, 4.0]], "volt");
    check(v.flip(Axis(1))?, array![[4.0, 2.0, 1.0], [6.0, 5.0, 7.0]], "volt");
    check(v.roll(Axis(1), -4)?, array![[2.0, 4.0, 1.0], [5.0, 6.0, 7.0]], "volt");
    check(v.rot90(1)?, array![[4.0, 6.0], [2.0, 5.0], [1.0, 7.0]], "volt");
    check(v.rot90(-1)?, array![[7.0, 1.0], [5.0, 2.0], [6.0, 4.0]], "volt");
    check(v.delete(Axis(1), [2, 0, 2])?, array![[2.0], [5.0]], "volt");
    Ok(())
}

#[test]
fn shuffles_keep_the_unit_and_give_each_order_alike() -> Outcome {
    let mut state = 1_u64;
    let mut random = || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1);
        state
    };
    let v = array![[1.0, 10.0], [2.0, 20.0], [3.0, 30.0]] * volt;
    let mut seen = HashMap::<_, u32>::new();
    for _ in 0..600 {
        let shuffled = v.permutation(Axis(0), &mut random)?;
        check(shuffled.sorted(Axis(0))?, v.si(), "volt");
        *seen.entry(shuffled.to_si_bytes()).or_default() += 1;
    }
    assert!(seen.len() == 6 && seen.values().all(|count| (65..135).contains(count)), "{:?}", seen.values());
    let mut pair = [1.0, 2.0] * volt;
    pair.shuffle(Axis(0), || 0)?;
    check(pair, [2.0, 1.0], "volt");
    Ok(())
}

#[test]
fn if_else_needs_branches_of_the_same_unit() -> Outcome {
    let chosen = Quantity::if_else(&array![[true], [false]], [1.0, 2.0] * volt, 0.0)?;
    check(chosen, array![[1.0, 2.0], [0.0, 0.0]], "volt");
    check(Quantity::if_else(&false, volt, 2.0 * volt)?, 2.0, "volt");
    refused(Quantity::if_else(&true, volt, second), "volt", "second");
    Ok(())
}

#[test]
fn joins_need_the_same_unit() -> Outcome {
    let (a, b, t) = ([1.0, 2.0] * volt, [3.0, 4.0] * volt, [1.0, 2.0] * second);
    check(Quantity::concatenate(Axis(0), &[&a, &b])?, [1.0, 2.0, 3.0, 4.0], "volt");
    let stacked = Quantity::stack(Axis(1), &[&a, &b])?;
    check(&stacked, array![[1.0, 3.0], [2.0, 4.0]], "volt");
    check(a.insert(Axis(0), 1, &b)?, [1.0, 3.0, 4.0, 2.0], "volt");
    check(a.insert(Axis(0), 2, 0.0)?, [1.0, 2.0, 0.0], "volt");
    check(stacked.insert(Axis(1), 0, &b)?, array![[3.0, 1.0, 3.0], [4.0, 2.0, 4.0]], "volt");
    refused(Quantity::concatenate(Axis(0), &[&a, &t]), "volt", "second");
    refused(Quantity::stack(Axis(0), &[&a, &t]), "volt", "second");
    refused(a.insert(Axis(0), 0, &t), "volt", "second");
    fails(Quantity::stack(Axis(0), &[a, [1.0] * volt]), ErrorKind::Shape);
    fails(b.insert(Axis(0), 3, volt), ErrorKind::Index);
    Ok(())
}

#[test]
fn inner_outer_cross_and_convolve_multiply_units() -> Outcome {
    let (v, i) = ([1.0, 2.0, 3.0] * volt, [4.0, 5.0, 6.0] * amp);
    check(v.inner(&i)?, 32.0, "watt");
    check(v.outer([1.0, 2.0] * amp)?, array![[1.0, 2.0], [2.0, 4.0], [3.0, 6.0]], "watt");
    check(v.cross(&i)?, [-3.0, 6.0, -3.0], "watt");
    let kernel = [1.0, 10.0] * amp;
    check(v.convolve(&kernel, Overlap::Full)?, [1.0, 12.0, 23.0, 30.0], "watt");
    check(kernel.convolve(&v, Overlap::Same)?, [1.0, 12.0, 23.0], "watt");
    check(v.convolve(&kernel, Overlap::Valid)?, [12.0, 23.0], "watt");
    fails(v.cross(&kernel), ErrorKind::Shape);
    Ok(())
}

#[test]
fn correlate_multiplies_units() -> Outcome {
    let (v, kernel) = ([1.0, 2.0, 3.0] * volt, [1.0, 10.0] * amp);
    check(v.correlate(&kernel, Overlap::Full)?, [10.0, 21.0, 32.0, 3.0], "watt");
    check(v.correlate(&kernel, Overlap::Same)?, [10.0, 21.0, 32.0], "watt");
    check(kernel.correlate(&v, Overlap::Same)?, [32.0, 21.0, 10.0], "watt");
    check(kernel.correlate(&v, Overlap::Valid)?, [32.0, 21.0], "watt");
    Ok(())
}

#[test]
fn a_covariance_matrix_has_one_unit() -> Outcome {
    let (v, i) = ([1.0, 2.0, 3.0] * volt, [2.0, 0.0, 7.0] * amp);
    let matrix = array![[1.0, 2.5], [2.5, 13.0]];
    check(v.cov()?, 1.0, "volt**2");
    check((array![[1.0, 2.0, 3.0], [2.0, 0.0, 7.0]] * volt).cov()?, &matrix, "volt**2");
    check(v.cov_with(i.si() * volt)?, &matrix, "volt**2");
    check(v.covariance(&i)?, 2.5, "watt");
    refused(v.cov_with(&i), "volt", "amp");
    fails(v.covariance([1.0]), ErrorKind::Shape);
    Ok(())
}

#[test]
fn correlation_coefficients_take_any_units() -> Outcome {
    let (v, i) = ([1.0, 2.0, 3.0] * volt, [2.0, 0.0, 7.0] * amp);
    let r = 2.5 / 13_f64.sqrt();
    check(v.corrcoef_with(i)?, array![[1.0, r], [r, 1.0]], "1");
    check(v.corrcoef()?, 1.0, "1");
    Ok(())
}

#[test]
fn digitize_needs_edges_of_the_same_unit() -> Outcome {
    let v = [0.0, 1.0, 1.5, 3.0, NAN] * volt;
    assert_eq!(v.digitize([1.0, 2.0] * volt)?, array![0, 1, 1, 2, 2]);
    assert_eq!(v.digitize([2.0, 1.0] * volt)?, array![2, 1, 1, 0, 0]);
    refused(v.digitize([1.0] * second), "volt", "second");
    fails(v.digitize([1.0, 3.0, 2.0] * volt), ErrorKind::Argument);
    Ok(())
}

#[test]
fn a_histogram_has_edges_in_the_unit_and_a_density_in_its_reciprocal() -> Outcome {
    let t = [0.0, 1.0, 2.0, 3.0, 9.0] * second;
    let (histogram, weights) = (t.histogram([0.0, 1.0, 3.0] * second)?, [4.0, 1.0, 1.0, 2.0, 7.0] * amp);
    check(histogram.edges()[0], [0.0, 1.0, 3.0], "second");
    assert_eq!(histogram.counts(), array![1, 3]);
    check(histogram.weighted(&weights)?, [4.0, 4.0], "amp");
    check(histogram.density()?, [0.25, 0.375], "hertz");
    check(histogram.weighted_density(&weights)?, [0.5, 0.25], "hertz");
    check(t.bin_edges(3)?, [0.0, 3.0, 6.0, 9.0], "second");
    assert_eq!(t.histogram(t.bin_edges(3)?)?.counts(), array![3, 1, 1]);
    refused(t.histogram([0.0, 1.0] * volt), "second", "volt");
    fails(t.histogram([1.0, 0.0] * second), ErrorKind::Argument);
    fails(histogram.weighted([1.0]), ErrorKind::Shape);
    fails(([1.0, NAN] * volt).bin_edges(2), ErrorKind::Argument);
    Ok(())
}

#[test]
fn each_axis_of_a_histogram_has_a_unit_of_its_own() -> Outcome {
    let (t, t_edges) = ([0.5, 1.5, 1.5, 1.5] * second, [0.0, 1.0, 2.0] * second);
    let (v, v_edges) = ([3.0, 1.0, 3.0, 3.0] * volt, [0.0, 2.0, 4.0] * volt);
    let plane = t.histogram2d(&t_edges, &v, &v_edges)?;
    assert_eq!(plane.counts(), array![[0, 1], [1, 2]]);
    check(plane.edges()[1], v_edges.si(), "volt");
    check(plane.density()?, array![[0.0, 0.125], [0.125, 0.25]], "1/(volt*second)");
    let space = Quantity::histogramdd(&[(&t, &t_edges), (&v, &v_edges), (&t, &([0.0, 2.0] * second))])?;
    check(space.density()?, array![[[0.0], [0.0625]], [[0.0625], [0.125]]], "1/(volt*second**2)");
    refused(t.histogram2d(&t_edges, &v, &t_edges), "volt", "second");
    fails(t.histogram2d(&t_edges, [1.0] * volt, &v_edges), ErrorKind::Shape);
    Ok(())
}
