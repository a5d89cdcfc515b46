//! The matrix exponential with its integral, by scaling and squaring, on numbers or as straight-line code.
//!
//! The identity is kept apart: what is squared is `E = exp(A*h) - I`, by `E ← 2E + E²`. Scaling down further than
//! needed then loses nothing. So the number of squarings can be fixed, no norm is needed, and the units of the
//! variables, which only rescale the matrix, do not matter. Equal time constants are no special case.

use std::collections::BTreeMap;

use saltate_ir::{Builder, Value};

/// With these, a step is exact to rounding up to a million time constants, and stable up to ten thousand million.
const SQUARINGS: i32 = 32;
const TAYLOR_TERMS: i32 = 4;

/// Each row by column; what is absent is zero.
pub(super) type Matrix<T> = Vec<BTreeMap<usize, T>>;

pub(super) trait Arithmetic {
    type Number: Copy;
    fn number(&mut self, value: f64) -> Self::Number;
    /// `a*b + sum`, with one rounding.
    fn accumulate(&mut self, a: Self::Number, b: Self::Number, sum: Option<Self::Number>) -> Self::Number;
}

/// Arithmetic on numbers that are known now.
pub(super) struct Numbers;

impl Arithmetic for Numbers {
    type Number = f64;

    fn number(&mut self, value: f64) -> f64 {
        value
    }

    fn accumulate(&mut self, a: f64, b: f64, sum: Option<f64>) -> f64 {
        sum.map_or(a * b, |sum| saltate_ir::math::fma(a, b, sum))
    }
}

impl Arithmetic for Builder {
    type Number = Value;

    fn number(&mut self, value: f64) -> Value {
        self.constant(value)
    }

    fn accumulate(&mut self, a: Value, b: Value, sum: Option<Value>) -> Value {
        match sum {
            Some(sum) => self.fma(a, b, sum),
            None => self.multiply(a, b),
        }
    }
}

/// For `dx/dt = A x + b`, the matrices `P` and `Q` with which `x` becomes `P x + Q b` after `dt`.
pub(super) fn propagator<A: Arithmetic>(math: &mut A, a: &Matrix<A::Number>, dt: A::Number) -> [Matrix<A::Number>; 2] {
    let (scale, one, two) = (math.number(0.5_f64.powi(SQUARINGS)), math.number(1.0), math.number(2.0));
    let h = math.accumulate(dt, scale, None);
    let identity: Matrix<A::Number> = (0..a.len()).map(|row| BTreeMap::from([(row, one)])).collect();
    let z = scaled(math, a, h);
    let mut series = identity.clone();
    for term in (2..=TAYLOR_TERMS).rev() {
        let reciprocal = math.number(1.0 / f64::from(term));
        let factor = scaled(math, &z, reciprocal);
        series = multiply_add(math, &factor, &series, identity.clone());
    }
    let mut change = multiply_add(math, &z, &series, vec![BTreeMap::new(); a.len()]);
    let mut integral = scaled(math, &series, h);
    for _ in 0..SQUARINGS {
        let doubled = [scaled(math, &integral, two), scaled(math, &change, two)];
        let [twice_integral, twice_change] = doubled;
        integral = multiply_add(math, &change, &integral, twice_integral);
        change = multiply_add(math, &change, &change, twice_change);
    }
    [multiply_add(math, &change, &identity, identity.clone()), integral]
}

fn scaled<A: Arithmetic>(math: &mut A, matrix: &Matrix<A::Number>, factor: A::Number) -> Matrix<A::Number> {
    matrix
        .iter()
        .map(|row| row.iter().map(|(&column, &entry)| (column, math.accumulate(entry, factor, None))).collect())
        .collect()
}

/// `a*b + sum`.
fn multiply_add<A: Arithmetic>(
    math: &mut A,
    a: &Matrix<A::Number>,
    b: &Matrix<A::Number>,
    mut sum: Matrix<A::Number>,
) -> Matrix<A::Number> {
    for (row, sums) in a.iter().zip(&mut sum) {
        for (&inner, &left) in row {
            for (&column, &right) in &b[inner] {
                let total = math.accumulate(left, right, sums.get(&column).copied());
                sums.insert(column, total);
            }
        }
    }
    sum
}

/// The operations that one squaring takes, or `None` if they are more than `most`.
pub(super) fn squaring_cost<T>(a: &Matrix<T>, most: usize) -> Option<usize> {
    let (mut reaches, mut work) = (Vec::with_capacity(a.len()), 0);
    for start in 0..a.len() {
        let (mut reach, mut pending) = (rustc_hash::FxHashSet::from_iter([start]), vec![start]);
        while let Some(row) = pending.pop() {
            work = Some(work + a[row].len()).filter(|&work| work <= most)?;
            pending.extend(a[row].keys().filter(|&&column| reach.insert(column)));
        }
        reaches.push(reach);
    }
    Some(reaches.iter().flatten().map(|&inner| reaches[inner].len()).sum()).filter(|&cost| cost <= most)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_time_constants_in_very_different_units() {
        // dv/dt = -v/tau + I/C and dI/dt = -I/tau, from a thousandth of a time constant to thirty.
        let (rate, gain) = (100.0, 5e9);
        let a = vec![BTreeMap::from([(0, -rate), (1, gain)]), BTreeMap::from([(1, -rate)])];
        for dt in [1e-5, 1e-2, 0.3] {
            let [p, q] = propagator(&mut Numbers, &a, dt);
            let decay = f64::exp(-rate * dt);
            assert!((p[0][&0] - decay).abs() < 1e-15 && !p[1].contains_key(&0));
            assert!((p[0][&1] - gain * dt * decay).abs() < 1e-14 * gain * dt);
            assert!((q[1][&1] / (-f64::exp_m1(-rate * dt) / rate) - 1.0).abs() < 1e-14);
        }
    }
}
