//! Checking a model's numbers: start values, indices and given spikes.

use std::sync::Arc;

use saltate_check::{Shape, describe, usual_unit};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Scalar, Type};
use saltate_plan::{GivenSpike, TypedVec};
use saltate_units::{Dimension, format_quantity};

use crate::spec::Data;
use crate::symbols::{Globals, nearly_whole};

/// The numbers as values of a variable or key called `name`.
pub(super) fn values(
    data: &Data,
    name: &str,
    shape: Shape,
    globals: &Globals,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Arc<TypedVec>> {
    let mut values = data.values.clone();
    let mut dimension = Dimension::NONE;
    if data.unit.is_some() {
        let scaled;
        (scaled, dimension) = globals.in_si_units(data, diagnostics)?;
        if scaled.iter().zip(values.iter()).any(|(scaled, given)| *scaled != given.to_f64()) {
            values = Arc::new(TypedVec::Float(scaled));
        }
    }
    if let (Type::Integer, TypedVec::Float(floats)) = (shape.ty, &*values) {
        values = Arc::new(TypedVec::Float(floats.iter().map(|&value| nearly_whole(value).unwrap_or(value)).collect()));
    }
    let fits = |value: Scalar| value.cast(shape.ty).to_f64() == value.to_f64();
    let fault = if data.columns.is_some_and(|columns| columns != 1 && columns != values.len()) {
        Diagnostic::error(Kind::Model, format!("`{name}` takes one row or one column of numbers, not a table"))
            .at(data.location.clone())
            .with_help("to take one column of a file with a header, add `columns = \"NAME\"`")
    } else if dimension != shape.dimension && (data.unit.is_some() || values.iter().any(Scalar::to_bool)) {
        Diagnostic::error(
            Kind::Unit,
            format!("`{name}` is {}, but these values are {}", describe(shape.dimension), describe(dimension)),
        )
        .at(data.unit.as_ref().map(|unit| unit.location()).or(data.location.clone()))
        .with_help(format!(
            "give the unit that they are measured in, such as `unit = \"{}\"`",
            usual_unit(shape.dimension)
        ))
    } else if values.ty() > shape.ty
        && let Some((row, value)) = values.iter().enumerate().find(|&(_, value)| !fits(value))
    {
        Diagnostic::error(Kind::Type, format!("`{name}` takes {}s, and {value} is not one", shape.ty))
            .at(data.locate(row))
    } else if values.ty() == shape.ty {
        return Some(values);
    } else {
        return Some(Arc::new(TypedVec::collect(shape.ty, values.iter())));
    };
    diagnostics.push(fault);
    None
}

/// The numbers of a key as indices into a part, whose size may not be known yet. A list can have millions, so they are
/// not copied.
pub(super) fn indices(
    data: &Data,
    key: &str,
    (part, size): (&str, Option<usize>),
    globals: &Globals,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Indices> {
    let indices = Indices(values(data, key, Shape::plain(Type::Integer), globals, diagnostics)?);
    let allowed = 0..size.unwrap_or(u32::MAX as usize) as i64;
    if let Some((row, index)) = indices.integers().iter().enumerate().find(|(_, index)| !allowed.contains(index)) {
        let error = Diagnostic::error(Kind::Model, format!("`{part}` has no element {index}")).at(data.locate(row));
        let help = size.map(|size| format!("it has {size}, and they are counted from 0"));
        diagnostics.push(error.with_optional_help(help));
        return None;
    }
    Some(indices)
}

/// Integers that are in range.
pub(super) struct Indices(Arc<TypedVec>);

impl Indices {
    fn integers(&self) -> &[i64] {
        if let TypedVec::Integer(integers) = &*self.0 { integers } else { &[] }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = u32> {
        self.integers().iter().map(|&index| index as u32)
    }
}

/// Makes sure that two lists go together item by item.
pub(super) fn same_length(lists: [(&str, &Data); 2], diagnostics: &mut Vec<Diagnostic>) -> Option<()> {
    let [(first, a), (second, b)] = lists;
    if a.values.len() == b.values.len() {
        return Some(());
    }
    diagnostics.push(
        Diagnostic::error(Kind::Model, format!("the lists `{first}` and `{second}` differ in length"))
            .with_label(b.location.clone(), format!("{} items", b.values.len()))
            .with_label(a.location.clone(), format!("{} items", a.values.len())),
    );
    None
}

/// The spikes of a group, each in the step that holds its time. `period` is in steps.
pub(super) fn spikes(
    (elements, times): &(Data, Data),
    part: (&str, Option<usize>),
    (dt, period): (f64, Option<u64>),
    globals: &Globals,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Vec<GivenSpike>> {
    same_length([("i", elements), ("t", times)], diagnostics)?;
    let (indices, seconds) =
        (indices(elements, "i", part, globals, diagnostics), values(times, "t", Shape::TIME, globals, diagnostics));
    let (indices, seconds) = (indices?, seconds?);
    if let Some(row) = seconds.iter().position(|time| !(0.0..f64::INFINITY).contains(&time.to_f64())) {
        diagnostics.push(
            Diagnostic::error(Kind::Model, "a spike's time must be finite, and not negative").at(times.locate(row)),
        );
        return None;
    }
    let spike =
        |(time, element): (Scalar, u32)| GivenSpike { step: ((time.to_f64() + dt * 1e-3) / dt) as u64, element };
    let mut spikes: Vec<(GivenSpike, usize)> = seconds.iter().zip(indices.iter()).map(spike).zip(0..).collect();
    spikes.sort_unstable();
    if let (Some((last, row)), Some(period)) = (spikes.last(), period)
        && last.step >= period
    {
        let error = Diagnostic::error(Kind::Model, "a spike must come before the end of the `period`");
        diagnostics.push(error.at(times.locate(*row)));
        return None;
    }
    if let Some([(spike, first), (_, second)]) = spikes.array_windows().find(|[a, b]| a.0 == b.0) {
        let when = format_quantity(spike.step as f64 * dt, Dimension::SECOND);
        diagnostics.push(
            Diagnostic::error(Kind::Model, format!("element {} has two spikes in the step at {when}", spike.element))
                .at(times.locate(*second))
                .at(times.locate(*first))
                .with_help("drop one of them, or use a smaller `dt`"),
        );
        return None;
    }
    Some(spikes.into_iter().map(|(spike, _)| spike).collect())
}
