//! What the builders share: turning their arguments into the keys of a model file.

use saltate_model::spec::Data;
use saltate_plan::TypedVec;
use saltate_syntax::Text;

use crate::{Expr, Values};

/// A text that diagnostics call `OWNER.KEY`.
pub(super) fn key(owner: &Text, key: &str, value: impl Into<Expr>) -> Text {
    value.into().named(format!("{}.{key}", owner.as_str()))
}

pub(super) fn data(values: &Values) -> Data {
    let unit = Some(values.dimension()).filter(|dimension| !dimension.is_dimensionless());
    Data { unit: unit.map(|unit| Expr::from(unit).named("unit")), ..Data::new(values.clone().into_typed_vec()) }
}

pub(super) fn indices(indices: impl IntoIterator<Item = usize>) -> Data {
    Data::new(TypedVec::Integer(indices.into_iter().map(|index| i64::try_from(index).unwrap_or(i64::MAX)).collect()))
}

/// Sets an entry of a table, in place of any that has its name.
pub(super) fn insert<T>(table: &mut Vec<(Text, T)>, name: Text, value: T) {
    table.retain(|(known, _)| known.as_str() != name.as_str());
    table.push((name, value));
}

pub(crate) fn define(constants: &mut Vec<(Text, Text)>, name: &str, value: &Expr) {
    insert(constants, Text::new("constant", name), value.named(name));
}

/// Methods that each set one key to a text. The builder has a method `key` that names such a text.
macro_rules! text_keys {
    ($($(#[$doc:meta])* $key:ident($argument:ty) $(in $inner:ident)?;)*) => {$(
        $(#[$doc])*
        pub fn $key(mut self, $key: $argument) -> Self {
            self.0$(.$inner)?.$key = Some(self.key(stringify!($key), $key));
            self
        }
    )*};
}

/// The methods that place a task in the step.
macro_rules! slot_keys {
    ($($inner:ident)?) => {
        text_keys! {
            /// Chooses the slot of the step: `start`, `groups`, `thresholds`, `synapses`, `resets` or `end`, perhaps
            /// with `before_` or `after_` in front.
            when(&str) $(in $inner)?;
        }

        /// Sets the place within the slot. Lower numbers come first.
        pub fn order(mut self, order: i64) -> Self {
            self.0$(.$inner)?.order = Some(order);
            self
        }

        /// Switches it off, or on again.
        pub fn active(mut self, active: bool) -> Self {
            self.0$(.$inner)?.active = Some(active);
            self
        }
    };
}

/// The methods that give a task a clock of its own.
macro_rules! clock_keys {
    ($($inner:ident)?) => {
        text_keys! {
            /// Gives it a time step of its own.
            dt(impl Into<Expr>) $(in $inner)?;
        }

        /// Runs it at these times alone.
        pub fn times(mut self, times: saltate_units::QuantityArray) -> Self {
            self.0$(.$inner)?.times = Some(super::keys::data(&times.into()));
            self
        }
    };
}

pub(super) use {clock_keys, slot_keys, text_keys};
