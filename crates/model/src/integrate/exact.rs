//! The method `exact`, for `dx/dt = A x + b`.

use std::collections::BTreeMap;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Builder, Value};

use super::linear::{Linear, linear};
use super::propagator::{Matrix, Numbers, propagator, squaring_cost};
use super::stepper::{Stepper, add_product, solve_alone};
use crate::frame::Frame;
use crate::symbols::{Expr, VariableId};

/// The most operations in one squaring of a matrix of numbers: a hundred variables that all reach each other.
const MAX_NUMERIC_COST: usize = 1_000_000;

/// The same for a matrix that is computed by a kernel: twenty such variables.
const MAX_COMPUTED_COST: usize = 8_000;

/// The most times that the series evaluates the right sides in one step.
const MAX_EVALUATIONS: f64 = 2_000.0;

/// Whether a linear system's matrix depends on variables, and is too large for a kernel to compute.
pub(super) fn is_too_large_to_compute(frame: &mut Frame<'_>, states: &[VariableId]) -> bool {
    if states.len().saturating_pow(3) <= MAX_COMPUTED_COST {
        return false;
    }
    let dt = frame.builder().constant(1.0);
    let mut stepper = Stepper::new(frame, states, dt);
    let (slopes, state) = (stepper.slopes_now(), stepper.state.clone());
    let rows: Vec<Linear> = linear(stepper.builder(), &slopes, &state, &[]).into_iter().flatten().collect();
    rows.len() == states.len() && numbers(stepper.builder(), &rows).is_none() && computable(&rows).is_none()
}

impl Stepper<'_, '_> {
    pub fn exact(&mut self) -> Result<Vec<Value>, Diagnostic> {
        let (slopes, state, dt) = (self.slopes_now(), self.state.clone(), self.dt);
        let rows: Vec<Linear> =
            linear(self.builder(), &slopes, &state, &[]).into_iter().map(Option::unwrap_or_default).collect();
        let Some(mut next) = solve(self.builder(), &rows, &state, dt) else { return self.series(&rows) };
        // While variables are held, their right sides are zero, and the others follow another system.
        if let Some(&may_change) = self.guards.iter().flatten().next() {
            let held = rows
                .iter()
                .zip(&self.guards)
                .map(|(row, guard)| if guard.is_some() { Linear::default() } else { row.clone() });
            let held: Vec<Linear> = held.collect();
            let while_held = solve(self.builder(), &held, &state, dt).unwrap_or_else(|| next.clone());
            for ((free, held), guard) in next.iter_mut().zip(while_held).zip(&self.guards) {
                *free = if guard.is_none() { self.frame.builder().select(may_change, *free, held) } else { *free };
            }
        }
        Ok(self.settle(&next))
    }

    /// For a system too large for a matrix: the exponential's series, applied to the state by Horner's rule.
    fn series(&mut self, rows: &[Linear]) -> Result<Vec<Value>, Diagnostic> {
        let dt = self.dt;
        let known = numbers(self.builder(), rows).zip(self.builder().known(dt));
        let reach = known.map(|(matrix, dt)| spectral_bound(&matrix) * dt.to_f64());
        let Some((pieces, terms)) =
            reach.map(series_length).filter(|(pieces, terms)| pieces * f64::from(*terms) <= MAX_EVALUATIONS)
        else {
            return Err(Diagnostic::error(
                Kind::Limit,
                "too many of these equations are coupled to solve them exactly",
            )
            .at(self.frame.variable(self.states[0]).value.as_ref().map(Expr::location))
            .with_help("name another `method`, such as `rk4` or `exponential_euler`"));
        };
        let mut state = self.state.clone();
        for _ in 0..pieces as usize {
            let start = state.clone();
            for term in (1..=terms).rev() {
                let (slopes, length) =
                    (self.slopes(&state, self.time), self.part_of_step(1.0 / (pieces * f64::from(term))));
                let next = self.along(&start, length, &slopes);
                state = self.settle(&next);
            }
        }
        Ok(state)
    }
}

/// The state after `dt`, or `None` if the system is too large for a matrix.
fn solve(builder: &mut Builder, rows: &[Linear], state: &[Value], dt: Value) -> Option<Vec<Value>> {
    let is_alone = |(own, row): (usize, &Linear)| row.coefficients.keys().all(|&column| column == own);
    let matrices =
        if rows.iter().enumerate().all(is_alone) { Default::default() } else { matrices(builder, rows, dt)? };
    let [transition, integral] = matrices;
    let solve_row = |(own, row): (usize, &Linear)| {
        if is_alone((own, row)) {
            return solve_alone(builder, state[own], row.coefficients.get(&own).copied(), row.constant, dt);
        }
        let driven = integral[own].iter().filter_map(|(&column, &weight)| Some((weight, rows[column].constant?)));
        let terms = driven.chain(transition[own].iter().map(|(&column, &weight)| (weight, state[column])));
        // Negative zero is the sum of nothing: adding it changes no value, so it folds away.
        let nothing = builder.constant(-0.0);
        terms.fold(nothing, |sum, (weight, value)| add_product(builder, sum, weight, value))
    };
    Some(rows.iter().enumerate().map(solve_row).collect())
}

fn matrices(builder: &mut Builder, rows: &[Linear], dt: Value) -> Option<[Matrix<Value>; 2]> {
    if let (Some(matrix), Some(dt)) = (numbers(builder, rows), builder.known(dt)) {
        squaring_cost(&matrix, MAX_NUMERIC_COST + allowance(rows))?;
        let mut constants = |row: &BTreeMap<usize, f64>| {
            row.iter().map(|(&column, &entry)| (column, builder.constant(entry))).collect()
        };
        return Some(
            propagator(&mut Numbers, &matrix, dt.to_f64()).map(|matrix| matrix.iter().map(&mut constants).collect()),
        );
    }
    Some(propagator(builder, &computable(rows)?, dt))
}

/// The matrix, if a kernel can compute its exponential.
fn computable(rows: &[Linear]) -> Option<Matrix<Value>> {
    let matrix: Matrix<Value> = rows.iter().map(|row| row.coefficients.clone()).collect();
    squaring_cost(&matrix, MAX_COMPUTED_COST + allowance(rows)).map(|_| matrix)
}

/// Rows that stand alone cost little, however many they are.
fn allowance(rows: &[Linear]) -> usize {
    2 * rows.len()
}

/// The matrix, if all of it is known now.
fn numbers(builder: &Builder, rows: &[Linear]) -> Option<Matrix<f64>> {
    let row = |row: &Linear| {
        row.coefficients.iter().map(|(&column, &entry)| Some((column, builder.known(entry)?.to_f64()))).collect()
    };
    rows.iter().map(row).collect()
}

/// A bound on the norm of the matrix once its variables are scaled alike, by power iteration on its magnitudes.
fn spectral_bound(matrix: &Matrix<f64>) -> f64 {
    let mut weights = vec![1.0; matrix.len()];
    let mut bound = f64::INFINITY;
    for _ in 0..30 {
        let images: Vec<f64> =
            matrix.iter().map(|row| row.iter().map(|(&column, entry)| entry.abs() * weights[column]).sum()).collect();
        let ratio = images.iter().zip(&weights).map(|(image, weight)| image / weight).fold(f64::MIN_POSITIVE, f64::max);
        bound = bound.min(ratio);
        // Half of each old weight stays, so none becomes zero.
        let typical = images.iter().sum::<f64>() / weights.iter().sum::<f64>();
        weights
            .iter_mut()
            .zip(images)
            .for_each(|(weight, image)| *weight = 0.5 * (*weight + image / typical.max(f64::MIN_POSITIVE)));
    }
    bound
}

/// Into how many pieces to cut a step that spans `reach` time constants, and the terms that make each exact.
fn series_length(reach: f64) -> (f64, u32) {
    let pieces = (reach / 2.0).ceil().max(1.0);
    let (mut terms, mut last) = (0, 1.0);
    while last > f64::EPSILON / 4.0 && terms < 30 {
        terms += 1;
        last *= reach / pieces / f64::from(terms);
    }
    (pieces, terms)
}
