//! Whether values fit a variable, and the errors where they do not.

use std::fmt::Display;

use saltate_check::describe;
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Array, Scalar, Type};
use saltate_model::kernel::RESULT;
use saltate_units::Dimension;

use super::VariableInfo;
use crate::{Error, Result};

/// What a message calls a variable.
pub(super) fn subject(name: &str) -> String {
    if name == RESULT { "the result".to_owned() } else { format!("`{name}`") }
}

#[cold]
pub(super) fn refuse(kind: Kind, name: &str, why: String) -> Error {
    Diagnostic::error(kind, format!("{} {why}", subject(name))).into()
}

#[cold]
pub(super) fn unbound(name: &str) -> Error {
    let why =
        if name == RESULT { "has no array: use `evaluate`, or `with_result`" } else { "has no values bound to it" };
    refuse(Kind::Model, name, why.to_owned())
}

#[cold]
pub(super) fn wrong_storage(wanted: VariableInfo<'_>, given: impl Display) -> Error {
    refuse(Kind::Type, wanted.name, format!("is stored as {}, but these values are {given}", wanted.storage))
}

#[cold]
pub(super) fn not_writable(wanted: VariableInfo<'_>) -> Error {
    refuse(
        Kind::Type,
        wanted.name,
        "is written by the kernel, so it needs an array that is borrowed mutably".to_owned(),
    )
}

#[cold]
pub(super) fn one_value_only(wanted: VariableInfo<'_>, given: usize) -> Error {
    refuse(Kind::Model, wanted.name, format!("takes one value for all elements, not {given}"))
}

#[inline]
pub(super) fn expect_dimension(wanted: VariableInfo<'_>, found: Dimension) -> Result<()> {
    if found == wanted.dimension {
        return Ok(());
    }
    let why = format!("is {}, but these values are {}", describe(wanted.dimension), describe(found));
    Err(refuse(Kind::Unit, wanted.name, why))
}

/// Makes sure that a kernel can work on an array as it is.
#[inline(always)]
pub(super) fn expect_array(array: &Array<'_>, wanted: VariableInfo<'_>) -> Result<()> {
    if array.storage() != wanted.storage.to_ir() {
        return Err(wrong_storage(wanted, array.storage()));
    }
    if wanted.written && !array.is_writable() {
        return Err(not_writable(wanted));
    }
    if wanted.shared && array.len() != 1 {
        return Err(one_value_only(wanted, array.len()));
    }
    Ok(())
}

/// One value in the storage of its variable. Only a float may be rounded on the way.
#[inline]
pub(super) fn stored_value<'a>(value: Scalar, wanted: VariableInfo<'_>) -> Result<Array<'a>> {
    let storage = wanted.storage.to_ir();
    let stored = Array::one(value, storage);
    if storage.ty() != Type::Float && stored.get(0).map(Scalar::to_f64) != Some(value.to_f64()) {
        return Err(refuse(Kind::Type, wanted.name, format!("is stored as {storage}, which cannot hold {value}")));
    }
    Ok(stored)
}
