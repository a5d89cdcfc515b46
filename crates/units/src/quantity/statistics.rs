//! Covariance and correlation.

use ndarray::{Array2, ArrayViewD, Axis, Ix0, Ix2, IxDyn};

use super::rank::IfVector;
use super::{
    AsQuantity, Quantity, QuantityArray, QuantityError, Result, Shaped, Values, create, reduce, rules, shapes,
};
use crate::Dimension;

type Square<D> = IfVector<D, Ix0, Ix2>;

/// # Covariance
///
/// A vector is the samples of one variable, and a matrix has a variable in each row. Other shapes,
/// and different numbers of samples, are errors. The divisor is one less than the number of samples.
impl<V: Values> Quantity<V> {
    /// The covariance matrix of the rows, or the variance of a vector, in the square of the unit.
    pub fn cov(&self) -> Result<Quantity<Shaped<Square<V::Rank>>>> {
        let dimension = rules::power("cov", self.dimension, 2.0)?;
        self.single_if_vector("cov", covariances("cov", [self.array().into_dyn()])?, dimension)
    }

    /// The covariance matrix of the variables of `self` and those of `other`.
    ///
    /// Fails unless the dimensions are the same, since the matrix would mix units. The
    /// [`covariance`](Self::covariance) of two vectors has no such limit.
    pub fn cov_with(&self, other: impl AsQuantity) -> Result<QuantityArray<Ix2>> {
        let dimension = rules::power("cov_with", rules::same("cov_with", &[self, &other])?, 2.0)?;
        Ok(Quantity { si: self.joint_covariances("cov_with", other)?, dimension })
    }

    /// The covariance of two vectors. The units multiply.
    pub fn covariance(&self, other: impl AsQuantity) -> Result<Quantity> {
        let dimension = rules::product("covariance", &[self, &other])?;
        shapes::vector("covariance", self.array())?;
        shapes::vector("covariance", other.as_quantity().si)?;
        Ok(Quantity { si: self.joint_covariances("covariance", other)?[[0, 1]], dimension })
    }

    /// The dimensionless matrix of Pearson's correlation coefficients of the rows.
    pub fn corrcoef(&self) -> Result<Quantity<Shaped<Square<V::Rank>>>> {
        let matrix = normalised(covariances("corrcoef", [self.array().into_dyn()])?);
        self.single_if_vector("corrcoef", matrix, Dimension::NONE)
    }

    /// As [`corrcoef`](Self::corrcoef), with the variables of `other` too, whose unit may differ.
    pub fn corrcoef_with(&self, other: impl AsQuantity) -> Result<QuantityArray<Ix2>> {
        Ok(normalised(self.joint_covariances("corrcoef_with", other)?).into())
    }

    fn joint_covariances(&self, operation: &str, other: impl AsQuantity) -> Result<Array2<f64>> {
        covariances(operation, [self.array().into_dyn(), other.as_quantity().si.into_dyn()])
    }

    fn single_if_vector(
        &self,
        operation: &str,
        matrix: Array2<f64>,
        dimension: Dimension,
    ) -> Result<Quantity<Shaped<Square<V::Rank>>>> {
        let result = if self.ndim() == 1 { shapes::reshaped(&matrix, IxDyn(&[])) } else { matrix.into_dyn() };
        Ok(Quantity { si: shapes::shaped::<Square<V::Rank>, _>(operation, result)?, dimension })
    }
}

fn covariances<const N: usize>(operation: &str, mut parts: [ArrayViewD<'_, f64>; N]) -> Result<Array2<f64>> {
    for part in &mut parts {
        match part.ndim() {
            1 => part.insert_axis_inplace(Axis(0)),
            2 => {}
            _ => return Err(QuantityError::shape(operation, "one or two axes", part.shape())),
        }
    }
    let mut samples: Array2<f64> = create::join(operation, Axis(0), &parts)?;
    shapes::ensure_room(operation, &[samples.nrows(); 2])?;
    for mut variable in samples.rows_mut() {
        let mean = reduce::mean(&variable);
        variable -= mean;
    }
    Ok(samples.dot(&samples.t()) / samples.ncols().saturating_sub(1) as f64)
}

fn normalised(mut covariances: Array2<f64>) -> Array2<f64> {
    let spreads = covariances.diag().sqrt();
    for ((i, j), x) in covariances.indexed_iter_mut() {
        *x = (*x / spreads[i] / spreads[j]).clamp(-1.0, 1.0);
    }
    covariances
}
