//! The form in which serde stores a quantity. It never changes.
//!
//! ```json
//! {"dimension": ["2", "1", "-3", "-1", "0", "0", "0"], "shape": [2], "si": ["-0.065", "inf"]}
//! ```
//!
//! A text format gets each value as a string, because JSON has no infinity or NaN and many of its
//! readers round the last bit. A binary format gets floats.

use std::fmt;

use ndarray::{Array, ArrayD, ArrayView, Ix0};
use serde::de::{self, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Quantity, QuantityArray, Rank, Values, shapes};
use crate::{Dimension, Exponent};

/// The bits that `nan` stands for. Any other NaN is written with its own.
const USUAL_NAN: u64 = 0x7ff8_0000_0000_0000;

#[derive(Serialize, Deserialize)]
#[serde(rename = "Quantity", deny_unknown_fields)]
struct Stored<Si> {
    dimension: Dimension,
    shape: Vec<usize>,
    si: Si,
}

/// Stores the dimension, the shape and the SI values in row-major order, bit for bit.
impl<V: Values> Serialize for Quantity<V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let si = Elements(self.array());
        Stored { dimension: self.dimension, shape: self.shape().to_vec(), si }.serialize(serializer)
    }
}

impl<'de, R: Rank> Deserialize<'de> for QuantityArray<R> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Stored { dimension, shape, si } = Stored::<Vec<Float>>::deserialize(deserializer)?;
        let count = si.len();
        let array = ArrayD::from_shape_vec(shape.as_slice(), si.into_iter().map(|Float(x)| x).collect())
            .map_err(|_| de::Error::custom(format_args!("the shape {shape:?} does not have {count} values")))?;
        let si: Array<f64, R> = shapes::with_rank("deserialize", array).map_err(de::Error::custom)?;
        Ok(Self { si, dimension })
    }
}

impl<'de> Deserialize<'de> for Quantity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        QuantityArray::<Ix0>::deserialize(deserializer).map(|scalar| scalar.to_owned())
    }
}

/// Stores the exponents of m, kg, s, A, K, mol and cd.
impl Serialize for Dimension {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.exponents().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Dimension {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Deserialize::deserialize(deserializer).map(Self::from_exponents)
    }
}

/// Stores a string such as `2` or `-1/2`.
impl Serialize for Exponent {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Exponent {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let (numerator, denominator) = text.split_once('/').unwrap_or((&text, "1"));
        let fraction = numerator.parse().ok().zip(denominator.parse().ok());
        fraction
            .and_then(|(numerator, denominator)| Self::new(numerator, denominator))
            .ok_or_else(|| de::Error::invalid_value(Unexpected::Str(&text), &"an exponent such as \"2\" or \"-1/2\""))
    }
}

struct Elements<'a, D>(ArrayView<'a, f64, D>);

impl<D: Rank> Serialize for Elements<'_, D> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().copied().map(Float))
    }
}

struct Float(f64);

impl Serialize for Float {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            x if !serializer.is_human_readable() => serializer.serialize_f64(x),
            x if x.to_bits() == USUAL_NAN => serializer.serialize_str("nan"),
            x if x.is_nan() => serializer.collect_str(&format_args!("nan:{:016x}", x.to_bits())),
            x if x == 0.0 || (1e-4..1e16).contains(&x.abs()) => serializer.collect_str(&x),
            x => serializer.collect_str(&format_args!("{x:e}")),
        }
    }
}

impl<'de> Deserialize<'de> for Float {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(FloatVisitor)
        } else {
            deserializer.deserialize_f64(FloatVisitor)
        }
    }
}

struct FloatVisitor;

impl Visitor<'_> for FloatVisitor {
    type Value = Float;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, or a string that holds one")
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Float, E> {
        Ok(Float(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Float, E> {
        Ok(Float(value as f64))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Float, E> {
        Ok(Float(value as f64))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Float, E> {
        let value = match text.strip_prefix("nan:") {
            Some(bits) => u64::from_str_radix(bits, 16).ok().map(f64::from_bits).filter(|x| x.is_nan()),
            None if text == "nan" => Some(f64::from_bits(USUAL_NAN)),
            None => text.parse().ok(),
        };
        value.map(Float).ok_or_else(|| E::invalid_value(Unexpected::Str(text), &self))
    }
}
