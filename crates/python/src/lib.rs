//! The native half of the Python package, `saltate._native`.
//!
//! This crate is internal. It wraps the public interface of `saltate` thinly, and the Python beside it makes the
//! interface that users see. Units cross the border as text, and values as SI numbers.

mod bound;
mod broadcast;
mod call;
mod callback;
mod convert;
mod description;
mod function;
mod kernel;
mod model;
mod numpy_array;
mod operand;
mod simulation;
mod variable;

use pyo3::prelude::*;

#[pymodule(gil_used = true)]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::call::{Binding, Call};
    use crate::convert::{constant, diagnostics, scalar};
    #[pymodule_export]
    use crate::function::Function;
    #[pymodule_export]
    use crate::kernel::{Kernel, kernel_to_cpp};
    #[pymodule_export]
    use crate::model::{Model, SavedState};
    #[pymodule_export]
    use crate::simulation::Simulation;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the command line, and gives its exit status.
    #[pyfunction]
    fn main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| saltate::cli::main(arguments))
    }

    /// The SI value of an expression, and its unit.
    #[pyfunction]
    fn evaluate<'py>(py: Python<'py>, expression: &str) -> PyResult<(Bound<'py, PyAny>, String)> {
        let value = constant(expression)?;
        Ok((scalar(py, value.si)?, value.dimension.to_string()))
    }

    /// The exponent of each base unit in a unit.
    #[pyfunction]
    fn exponents(unit: &str) -> PyResult<[f64; 7]> {
        Ok(constant(unit)?.dimension.exponents().map(|exponent| exponent.to_f64()))
    }

    /// A hash of some bytes that tells whether they have changed. It is not proof against an attacker.
    #[pyfunction]
    fn digest(bytes: numpy::PyReadonlyArray1<'_, u8>) -> PyResult<u128> {
        Ok(twox_hash::XxHash3_128::oneshot(bytes.as_slice()?))
    }

    /// What is wrong with an NMODL file, or with a text that stands for it.
    #[pyfunction]
    fn check_nmodl<'py>(py: Python<'py>, path: PathBuf, text: Option<&str>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let found = py.detach(|| match text {
            Some(text) => saltate::nmodl::check_text(path, text),
            None => saltate::nmodl::check_file(path),
        });
        diagnostics(py, &found)
    }
}
