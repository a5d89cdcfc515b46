//! Arrays of any of the language's three types.

use ndarray::{Array, Array1, ArrayView1, Ix1};
use saltate_check::Shape;
use saltate_ir::{Scalar, Type};
use saltate_plan::TypedVec;
use saltate_units::quantity::Rank;
use saltate_units::{Dimension, Quantity, QuantityArray, QuantityView};

/// An array of booleans, of integers, or of floats with a unit.
///
/// It converts from a single value, a `Vec`, a slice, an array or a quantity.
#[derive(Clone, Debug)]
pub enum Values<D: Rank = Ix1> {
    /// Booleans.
    Boolean(Array<bool, D>),
    /// Integers.
    Integer(Array<i64, D>),
    /// Floats, with their dimension.
    Float(QuantityArray<D>),
}

impl<D: Rank> Values<D> {
    /// Their type.
    pub fn ty(&self) -> Type {
        match self {
            Self::Boolean(_) => Type::Boolean,
            Self::Integer(_) => Type::Integer,
            Self::Float(_) => Type::Float,
        }
    }

    /// Their dimension. Only floats have any.
    pub fn dimension(&self) -> Dimension {
        if let Self::Float(values) = self { values.dimension() } else { Dimension::NONE }
    }

    /// The length along each axis.
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Boolean(values) => values.shape(),
            Self::Integer(values) => values.shape(),
            Self::Float(values) => values.shape(),
        }
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        self.shape().iter().product()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The values as floats; a boolean gives 0 or 1.
    pub fn into_quantity(self) -> QuantityArray<D> {
        match self {
            Self::Boolean(values) => values.mapv(f64::from).into(),
            Self::Integer(values) => values.mapv(|value| value as f64).into(),
            Self::Float(values) => values,
        }
    }

    /// Each value in SI units, the last axis changing fastest.
    pub fn iter_si(&self) -> Box<dyn Iterator<Item = Scalar> + '_> {
        match self {
            Self::Boolean(values) => Box::new(values.iter().map(|&value| value.into())),
            Self::Integer(values) => Box::new(values.iter().map(|&value| value.into())),
            Self::Float(values) => Box::new(values.si().into_iter().map(|&value| value.into())),
        }
    }

    /// Takes values without copying them. `axes` must hold just as many.
    pub(crate) fn from_typed_vec(values: TypedVec, axes: D, dimension: Dimension) -> Self {
        fn shaped<T, D: Rank>(values: Vec<T>, axes: D) -> Array<T, D> {
            Array::from_shape_vec(axes, values).expect("the axes hold all the values")
        }
        match values {
            TypedVec::Boolean(values) => Self::Boolean(shaped(values, axes)),
            TypedVec::Integer(values) => Self::Integer(shaped(values, axes)),
            TypedVec::Float(values) => Self::Float(Quantity::from_si(shaped(values, axes), dimension)),
        }
    }

    pub(crate) fn into_typed_vec(self) -> TypedVec {
        fn flat<T: Copy, D: Rank>(values: Array<T, D>) -> Vec<T> {
            if !values.is_standard_layout() {
                return values.iter().copied().collect();
            }
            let (len, (mut all, first)) = (values.len(), values.into_raw_vec_and_offset());
            all.drain(..first.unwrap_or(0));
            all.truncate(len);
            all
        }
        match self {
            Self::Boolean(values) => TypedVec::Boolean(flat(values)),
            Self::Integer(values) => TypedVec::Integer(flat(values)),
            Self::Float(values) => TypedVec::Float(flat(values.into_si())),
        }
    }
}

impl Values {
    pub(crate) fn collect(shape: Shape, values: impl Iterator<Item = Scalar>) -> Self {
        let values = TypedVec::collect(shape.ty, values);
        let length = Ix1(values.len());
        Self::from_typed_vec(values, length, shape.dimension)
    }
}

impl<D: Rank> From<QuantityArray<D>> for Values<D> {
    fn from(values: QuantityArray<D>) -> Self {
        Self::Float(values)
    }
}

impl<D: Rank> From<QuantityView<'_, D>> for Values<D> {
    fn from(values: QuantityView<'_, D>) -> Self {
        Self::Float(Quantity::from_si(values.si().to_owned(), values.dimension()))
    }
}

impl<D: Rank> From<&QuantityArray<D>> for Values<D> {
    fn from(values: &QuantityArray<D>) -> Self {
        Self::Float(values.clone())
    }
}

impl From<Quantity> for Values {
    fn from(value: Quantity) -> Self {
        Self::Float(Quantity::from_si(Array1::from_elem(1, value.si()), value.dimension()))
    }
}

macro_rules! plain_values {
    ($($plain:ty: $variant:ident;)*) => {$(
        impl<D: Rank> From<Array<$plain, D>> for Values<D> {
            fn from(values: Array<$plain, D>) -> Self {
                Self::$variant(values.into())
            }
        }

        impl From<ArrayView1<'_, $plain>> for Values {
            fn from(values: ArrayView1<'_, $plain>) -> Self {
                values.to_owned().into()
            }
        }

        impl From<Vec<$plain>> for Values {
            fn from(values: Vec<$plain>) -> Self {
                Array1::from(values).into()
            }
        }

        impl From<&[$plain]> for Values {
            fn from(values: &[$plain]) -> Self {
                values.to_vec().into()
            }
        }

        impl<const N: usize> From<[$plain; N]> for Values {
            fn from(values: [$plain; N]) -> Self {
                values.to_vec().into()
            }
        }

        impl From<$plain> for Values {
            fn from(value: $plain) -> Self {
                vec![value].into()
            }
        }
    )*};
}

plain_values! {
    bool: Boolean;
    i64: Integer;
    f64: Float;
}
