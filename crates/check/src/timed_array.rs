//! Timed arrays: functions of time that look their values up in a table.

use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Binary, Comparison, Table, Type, Unary, Value};
use saltate_units::Dimension;

use crate::builtin::define;
use crate::{ArgumentUnit, Function, Lowering, ResultType, ResultUnit};

/// `name(t)` or, with a number of `columns`, `name(t, i)`. Each row of `values` holds for `interval` seconds.
pub fn timed_array(
    name: &str,
    values: Vec<f64>,
    columns: Option<usize>,
    dimension: Dimension,
    interval: f64,
) -> Result<Function, Diagnostic> {
    let width = columns.unwrap_or(1);
    if values.is_empty() || !values.len().is_multiple_of(width) {
        return Err(Diagnostic::error(
            Kind::Model,
            format!("the timed array `{name}` needs at least one whole row of values"),
        ));
    }
    if !(interval > 0.0 && interval.is_finite()) {
        return Err(Diagnostic::error(
            Kind::Model,
            format!("the `dt` of the timed array `{name}` must be more than zero"),
        ));
    }
    let rows = values.len() / width;
    let table = Arc::new(Table { name: name.to_owned(), values });
    let parameters = [("t", ArgumentUnit::Fixed(Dimension::SECOND)), ("i", ArgumentUnit::Fixed(Dimension::NONE))];
    let parameters = &parameters[..1 + usize::from(columns.is_some())];
    let build = move |lowering: &mut Lowering, arguments: &[Value]| {
        let row = row_at(lowering, arguments[0], interval, rows);
        match arguments.get(1) {
            Some(&column) => cell(lowering, &table, row, column, width),
            None => lowering.builder.lookup(&table, row),
        }
    };
    let function = define(name, parameters, ResultUnit::Fixed(dimension), ResultType::Fixed(Type::Float), build);
    Ok(Function { holds_for: Some(interval), keeps_types: true, ..function })
}

/// The time is first rounded to a grid much finer than the caller's step. So a time that is a row's start but for
/// rounding gets that row, and the middle of the step before it does not.
fn row_at(lowering: &mut Lowering, time: Value, interval: f64, rows: usize) -> Value {
    let least_ticks = 8.0 * interval / lowering.dt().unwrap_or(interval / 1024.0);
    let ticks =
        std::iter::successors(Some(1.0_f64), |ticks| Some(ticks * 2.0)).find(|&it| it >= least_ticks).unwrap_or(1.0);
    let builder = &mut lowering.builder;
    let [tick, half, ticks, first, last] =
        [interval / ticks, 0.5, ticks, 0.0, (rows - 1) as f64].map(|it| builder.constant(it));
    let time = builder.cast(time, Type::Float);
    let exact = builder.divide(time, tick);
    let raised = builder.add(exact, half);
    let rounded = builder.unary(Unary::Floor, raised);
    let row = builder.divide(rounded, ticks);
    let row = builder.binary(Binary::Max, row, first);
    let row = builder.binary(Binary::Min, row, last);
    builder.cast(row, Type::Integer)
}

fn cell(lowering: &mut Lowering, table: &Arc<Table>, row: Value, column: Value, width: usize) -> Value {
    let builder = &mut lowering.builder;
    let (zero, width, nan) = (builder.constant(0), builder.constant(width as i64), builder.constant(f64::NAN));
    let column = builder.cast(column, Type::Integer);
    let bounds =
        [builder.compare(Comparison::LessOrEqual, zero, column), builder.compare(Comparison::Less, column, width)];
    let is_inside = builder.binary(Binary::And, bounds[0], bounds[1]);
    let (start, column) = (builder.multiply(row, width), builder.select(is_inside, column, zero));
    let index = builder.add(start, column);
    let value = builder.lookup(table, index);
    builder.select(is_inside, value, nan)
}
