//! Reading and writing the variables of a simulation.

use std::collections::BTreeSet;

use ndarray::Ix1;
use saltate_check::{Shape, describe};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Array, ArrayId, Cell, Cells, Data, Scalar, Storage, Type};
use saltate_model::VariableInfo;
use saltate_plan::{Extent, PartId, Role, Start, TypedVec};
use saltate_runtime::ColumnView;
use saltate_units::{Dimension, QuantityArray};

use super::Simulation;
use crate::kernel::Element;
use crate::{Error, Result, Values};

impl Simulation {
    /// The names that [`get`](Self::get) takes for a part.
    pub fn variables(&self, part: &str) -> Result<Vec<&str>> {
        Ok(self.readable(self.part(part)?).map(|variable| variable.name.as_str()).collect())
    }

    fn readable(&self, part: PartId) -> impl Iterator<Item = &VariableInfo> + Clone {
        self.compiled.parts[part].variables.iter().filter(|variable| {
            let column = self.compiled.plan.column(variable.column);
            matches!(column.start, Start::SourceIndex)
                || matches!(column.role, Role::Variable | Role::Internal)
                    && matches!(column.extent, Extent::Each | Extent::Shared)
        })
    }

    fn variable(&self, part: PartId, name: &str) -> Result<&VariableInfo> {
        self.readable(part).find(|variable| variable.name == name).ok_or_else(|| {
            let missing = format!("`{}` keeps no variable", self.compiled.plan.parts[part].name.escape_debug());
            Error::unknown(&missing, name, self.readable(part).map(|variable| variable.name.as_str()))
        })
    }

    pub(super) fn writable(&self, part: PartId, name: &str) -> Result<&VariableInfo> {
        let variable = self.variable(part, name)?;
        if !variable.writable {
            return Err(Error::new(Kind::Model, format!("`{name}` is computed, so it cannot be set")));
        }
        Ok(variable)
    }

    /// The dimension of a variable.
    pub fn dimension(&self, part: &str, variable: &str) -> Result<Dimension> {
        Ok(self.variable(self.part(part)?, variable)?.shape.dimension)
    }

    /// A variable or a parameter, with a value for each element, or one if it is shared.
    ///
    /// Synapses also have `i`, `j` and their delays. To see a subexpression, record it.
    pub fn get(&self, part: &str, variable: &str) -> Result<QuantityArray> {
        self.values(part, variable).map(Values::into_quantity)
    }

    /// The same in the variable's own type.
    pub fn values(&self, part: &str, variable: &str) -> Result<Values> {
        let part = self.part(part)?;
        let &VariableInfo { column, shape, .. } = self.variable(part, variable)?;
        let values = match (&self.compiled.plan.column(column).start, self.compiled.plan.synapses(part)) {
            (Start::SourceIndex, Some(synapses)) => counted_from(synapses.first_source, self.running.sources(part)),
            (Start::TargetIndex, Some(synapses)) => counted_from(synapses.first_target, self.running.targets(part)),
            _ => self.running.read_column(column),
        };
        let length = Ix1(values.len());
        Ok(Values::from_typed_vec(values, length, shape.dimension))
    }

    /// Sets a variable or a parameter to one value, or to a value for each element. For an expression, see
    /// [`assign`](Self::assign).
    ///
    /// Where all synapses had one delay, giving each its own compiles the model anew. Spikes in flight arrive when
    /// they would have.
    pub fn set(&mut self, part: &str, variable: &str, values: impl Into<Values>) -> Result<()> {
        let (values, part) = (values.into(), self.part(part)?);
        let info = self.writable(part, variable)?;
        let (column, storage) = (info.column, self.compiled.plan.column(info.column).storage);
        fits(&values, variable, info.shape)?;
        fits_storage(&values, variable, storage)?;

        let is_delay = self.compiled.plan.pathways.values().any(|pathway| pathway.delay == Some(column));
        let is_shared = self.compiled.plan.column(column).extent == Extent::Shared;
        let length = if is_shared && !is_delay { 1 } else { self.running.size(part) };
        if values.len() != 1 && values.len() != length {
            let lengths = if length == 1 { "1 value".to_owned() } else { format!("1 or {length} values") };
            return Err(Error::new(Kind::Model, format!("`{variable}` takes {lengths}, not {}", values.len())));
        }
        if is_shared && values.len() != 1 {
            let first = values.iter_si().next();
            if values.iter_si().any(|value| Some(value) != first) {
                return self.set_own_delays(column, TypedVec::collect(Type::Float, values.iter_si()));
            }
        }
        self.running.write_column(column, |array| copy(&values, array)).map_err(|failure| self.explain(failure))
    }

    /// Copies a variable into a slice, in SI units. The slice must have its length, and the type that it is stored as.
    pub fn read_into<T: Element>(&self, part: &str, variable: &str, values: &mut [T]) -> Result<()> {
        let column =
            self.running.column(self.stored_as::<T>(self.variable(self.part(part)?, variable)?, values.len())?);
        let stored: &[T] = column.stored.as_slice().unwrap_or_default();
        match column.places {
            Some(places) => values.iter_mut().zip(places).for_each(|(value, &place)| *value = stored[place as usize]),
            None => values.copy_from_slice(stored),
        }
        Ok(())
    }

    /// Sets a variable from such a slice, and says whether that changed any bit.
    ///
    /// If not, nothing that follows from the variable is computed again. So a host can keep its own copy of the state,
    /// and hand all of it over before each run.
    pub fn update<T: Element>(&mut self, part: &str, variable: &str, values: &[T]) -> Result<bool> {
        let id = self.stored_as::<T>(self.writable(self.part(part)?, variable)?, values.len())?;
        if has_bits(&self.running.column(id), values) {
            return Ok(false);
        }
        let write = |array: Array<'_>| {
            if let Some(Cells::Write(cells)) = T::into_cells(array.data) {
                cells.copy_from_slice(values);
            }
        };
        self.running.write_column(id, write).map(|()| true).map_err(|failure| self.explain(failure))
    }

    /// The column of a variable, if it holds so many values of a type.
    fn stored_as<T: Element>(&self, variable: &VariableInfo, len: usize) -> Result<ArrayId> {
        let (name, column) = (&variable.name, self.compiled.plan.column(variable.column));
        if matches!(column.start, Start::SourceIndex | Start::TargetIndex) {
            return Err(Error::new(
                Kind::Model,
                format!("`{name}` is computed, so it can be read with `values` alone"),
            ));
        }
        if column.storage != T::STORAGE {
            return Err(Error::new(
                Kind::Type,
                format!("`{name}` is stored as {}, not as {}", column.storage, T::STORAGE),
            ));
        }
        match self.running.column(variable.column).stored.len() {
            own if own == len => Ok(variable.column),
            own => Err(Error::new(Kind::Model, format!("the length of `{name}` is {own}, not {len}"))),
        }
    }

    /// A warning for each variable that the set-up computed, and left NaN somewhere.
    pub(super) fn nans_of_setup(&self) -> Vec<Diagnostic> {
        let plan = &self.compiled.plan;
        let mut computed = BTreeSet::new();
        for &action in plan.setup.iter().filter(|action| action.kernel().is_some()) {
            computed.extend(plan.effects(action).columns().filter(|(_, effect)| effect.written).map(|(id, _)| id));
        }
        let mut warnings = Vec::new();
        for id in computed {
            let (column, values) = (plan.column(id), self.running.column(id));
            let is_nan = |value: Scalar| value.to_f64().is_nan();
            let has_nan = match values.stored.as_slice::<f64>() {
                // Without an early exit, the search vectorises.
                Some(values) => values.iter().fold(false, |found, value| found | value.is_nan()),
                None => column.storage == Storage::F32 && values.iter().any(is_nan),
            };
            if column.role == Role::Variable && has_nan {
                warnings.push(left_nan(&self.compiled, id, values.iter().position(is_nan).unwrap_or(0)));
            }
        }
        warnings
    }
}

/// The warning for a column that holds NaN at `index` before the first step.
pub(crate) fn left_nan(compiled: &saltate_model::Compiled, id: saltate_ir::ArrayId, index: usize) -> Diagnostic {
    let column = compiled.plan.column(id);
    let variable = compiled.parts[column.part].variables.iter().find(|variable| variable.column == id);
    let part = compiled.plan.parts[column.part].name.escape_debug();
    Diagnostic::warning(Kind::Model, format!("`init` left `{}` of `{part}` NaN at index {index}", column.name))
        .with_label(variable.and_then(|variable| variable.declared.clone()), "declared here")
        .with_note("NaN comes from `0/0`, and from the root or the logarithm of a negative number")
        .with_help("a variable is 0 until a statement sets it, so look at the order of the statements")
}

fn counted_from(first: u32, indices: impl Iterator<Item = u32>) -> TypedVec {
    TypedVec::Integer(indices.map(|index| i64::from(index) - i64::from(first)).collect())
}

/// Whether a column has the same bits as some values of its type and length.
fn has_bits<T: Cell>(column: &ColumnView<'_>, values: &[T]) -> bool {
    const BLOCK: usize = 1024;
    let stored: &[T] = column.stored.as_slice().unwrap_or_default();
    let difference = |a: T, b: T| a.load().to_bits() ^ b.load().to_bits();
    if let Some(places) = column.places {
        return places.iter().zip(values).all(|(&place, &value)| difference(stored[place as usize], value) == 0);
    }
    // Within a block there is no early exit, so the comparison vectorises.
    let mut blocks = stored.chunks(BLOCK).zip(values.chunks(BLOCK));
    blocks.all(|(own, other)| own.iter().zip(other).fold(0, |bits, (&a, &b)| bits | difference(a, b)) == 0)
}

/// Fills an array with values, of which there is one, or one for each place.
fn copy(values: &Values, mut array: Array<'_>) {
    fn fill<T: Cell>(cells: &mut Cells<'_, T>, values: &Values) {
        let cells = cells.as_mut_slice().unwrap_or_default();
        match values.iter_si().next() {
            Some(only) if values.len() == 1 => cells.fill(T::store(only)),
            _ => cells.iter_mut().zip(values.iter_si()).for_each(|(cell, value)| *cell = T::store(value)),
        }
    }
    if let (Values::Float(values), Data::F64(Cells::Write(cells))) = (values, &mut array.data)
        && let Some(values) = values.si().as_slice().filter(|values| values.len() == cells.len())
    {
        return cells.copy_from_slice(values);
    }
    saltate_ir::with_cells!(&mut array.data, cells => fill(cells, values));
}

/// Makes sure that a variable can hold some values exactly. Zeros have any unit.
pub(crate) fn fits(values: &Values, name: &str, shape: Shape) -> Result<(), Diagnostic> {
    let found = values.dimension();
    if found != shape.dimension && (!found.is_dimensionless() || values.iter_si().any(Scalar::to_bool)) {
        let message = format!("`{name}` is {}, but these values are {}", describe(shape.dimension), describe(found));
        return Err(Diagnostic::error(Kind::Unit, message));
    }
    if values.ty() <= shape.ty {
        return Ok(());
    }
    match values.iter_si().find(|value| value.cast(shape.ty).to_f64() != value.to_f64()) {
        Some(value) => {
            Err(Diagnostic::error(Kind::Type, format!("`{name}` takes {}s, and {value} is not one", shape.ty)))
        }
        None => Ok(()),
    }
}

/// Refuses what 32 bits would wrap or make infinite.
fn fits_storage(values: &Values, name: &str, storage: Storage) -> Result<(), Diagnostic> {
    let too_large = match storage {
        Storage::I32 => values.iter_si().find(|value| i32::try_from(value.to_i64()).is_err()),
        Storage::F32 => {
            values.iter_si().find(|value| value.to_f64().is_finite() && (value.to_f64() as f32).is_infinite())
        }
        Storage::F64 | Storage::I64 | Storage::U32 | Storage::Bool => None,
    };
    match too_large {
        Some(value) => Err(Diagnostic::error(Kind::Type, format!("`{name}` has 32 bits, which cannot hold {value}"))),
        None => Ok(()),
    }
}
