//! Owned arrays to lend to kernels, and the values that they are filled with.

use fastrand::Rng;
use saltate_ir::{Array, Cell, Scalar, Storage, Type};

/// This many values lie on each side of what is lent, so that a stray store shows as a difference.
const MARGIN: usize = 9;

pub(crate) const STORAGES: [Storage; 6] =
    [Storage::F64, Storage::F32, Storage::I64, Storage::I32, Storage::U32, Storage::Bool];

#[derive(Clone, Debug)]
enum Values {
    F64(Vec<f64>),
    F32(Vec<f32>),
    I64(Vec<i64>),
    I32(Vec<i32>),
    U32(Vec<u32>),
    Bool(Vec<bool>),
}

macro_rules! with_values {
    ($values:expr, $name:ident => $body:expr) => {
        match $values {
            Values::F64($name) => $body,
            Values::F32($name) => $body,
            Values::I64($name) => $body,
            Values::I32($name) => $body,
            Values::U32($name) => $body,
            Values::Bool($name) => $body,
        }
    };
}

/// An owned array.
#[derive(Clone, Debug)]
pub struct Column {
    values: Values,
    /// The index of its first value.
    pub first: usize,
    /// Whether it is lent for writing.
    pub writable: bool,
}

impl Column {
    /// A writable column that starts at index 0.
    pub fn new(storage: Storage, values: impl IntoIterator<Item = impl Into<Scalar>>) -> Self {
        let margin = || [Scalar::Integer(77); MARGIN];
        let all = margin().into_iter().chain(values.into_iter().map(Into::into)).chain(margin());
        let values = match storage {
            Storage::F64 => Values::F64(all.map(Cell::store).collect()),
            Storage::F32 => Values::F32(all.map(Cell::store).collect()),
            Storage::I64 => Values::I64(all.map(Cell::store).collect()),
            Storage::I32 => Values::I32(all.map(Cell::store).collect()),
            Storage::U32 => Values::U32(all.map(Cell::store).collect()),
            Storage::Bool => Values::Bool(all.map(Cell::store).collect()),
        };
        Self { values, first: 0, writable: true }
    }

    /// A column of ordinary values, with some awkward ones among them.
    pub fn random(storage: Storage, len: usize, rng: &mut Rng) -> Self {
        Self::new(storage, (0..len).map(|_| random_scalar(storage.ty(), rng)))
    }

    /// The array that a call takes.
    pub fn lend(&mut self) -> Array<'_> {
        let array = with_values!(&mut self.values, values => {
            let inner = MARGIN..values.len() - MARGIN;
            if self.writable { Array::write(&mut values[inner]) } else { Array::read(&values[inner]) }
        });
        Array { first: self.first, ..array }
    }

    /// The value at a position, if there is one.
    pub fn get(&self, position: usize) -> Option<Scalar> {
        with_values!(&self.values, values => values[MARGIN..values.len() - MARGIN].get(position).map(|it| it.load()))
    }

    /// The first position at which two columns differ, with both values. NaNs are all equal.
    pub fn difference(&self, other: &Self) -> Option<(isize, Scalar, Scalar)> {
        let all = |column: &Self| -> Vec<Scalar> {
            with_values!(&column.values, values => values.iter().map(|value| value.load()).collect())
        };
        (-(MARGIN as isize)..)
            .zip(all(self).into_iter().zip(all(other)))
            .find(|(_, (a, b))| a != b && !(a.to_f64().is_nan() && b.to_f64().is_nan()))
            .map(|(position, (a, b))| (position, a, b))
    }
}

const TWO_TO_63: f64 = -(i64::MIN as f64);

#[rustfmt::skip]
const FLOATS: [f64; 34] = [
    0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.5, 3.0, 0.1, 1e-9, -0.999_999_999_999_999_9, 37.25, 709.7, -745.1, 711.0,
    1e6 + 0.5, 2_147_483_648.5, -4_294_967_297.0, 4_503_599_627_370_495.5, 1e22, TWO_TO_63, -TWO_TO_63,
    TWO_TO_63 - 1024.0, 3.5e38, 1e-42, f64::MAX, f64::MIN, f64::MIN_POSITIVE, 5e-324, -1e-310,
    f64::INFINITY, f64::NEG_INFINITY, f64::NAN,
];

#[rustfmt::skip]
const INTEGERS: [i64; 22] = [
    0, 1, -1, 2, -2, 3, 7, -7, 100, 255, 256, 1 << 31, -(1 << 31) - 1, (1 << 32) - 1, 1 << 32, (1 << 53) + 1,
    -(1 << 53) - 3, 0x1234_5678_9abc_def1, -0x0fed_cba9_8765_4321, i64::MAX, i64::MIN, i64::MIN + 1,
];

/// The values of a type at which operations tend to go wrong.
pub(crate) fn awkward(ty: Type) -> Vec<Scalar> {
    match ty {
        Type::Boolean => vec![false.into(), true.into()],
        Type::Integer => INTEGERS.map(Scalar::from).to_vec(),
        Type::Float => FLOATS.map(Scalar::from).to_vec(),
    }
}

pub(crate) fn random_scalar(ty: Type, rng: &mut Rng) -> Scalar {
    match (ty, rng.u8(..40)) {
        (Type::Boolean, _) => rng.bool().into(),
        (Type::Integer, 0..4) => INTEGERS[rng.usize(..INTEGERS.len())].into(),
        (Type::Integer, 4..8) => rng.i64(..).into(),
        (Type::Integer, _) => rng.i64(-5..40).into(),
        (Type::Float, 0) => FLOATS[rng.usize(..FLOATS.len())].into(),
        (Type::Float, _) => (6.0 * rng.f64() - 2.5).into(),
    }
}
