//! Models.

use std::collections::HashMap;
use std::path::PathBuf;

use numpy::PyReadonlyArrayDyn;
use pyo3::prelude::*;
use saltate::ndarray::IxDyn;
use saltate::{Checkpoint, Program, Values};

use crate::convert::{OrRaise, diagnostics};
use crate::function::Function;
use crate::simulation::Simulation;

/// An array that stands for a data file.
#[derive(FromPyObject)]
enum DataArray<'py> {
    Float(PyReadonlyArrayDyn<'py, f64>),
    Integer(PyReadonlyArrayDyn<'py, i64>),
    /// Indices come by the million, and widening them beforehand would be one more copy.
    Narrow(PyReadonlyArrayDyn<'py, i32>),
    Boolean(PyReadonlyArrayDyn<'py, bool>),
}

impl DataArray<'_> {
    fn to_values(&self) -> Values<IxDyn> {
        match self {
            Self::Float(values) => values.as_array().to_owned().into(),
            Self::Integer(values) => values.as_array().to_owned().into(),
            Self::Narrow(values) => values.as_array().mapv(i64::from).into(),
            Self::Boolean(values) => values.as_array().to_owned().into(),
        }
    }
}

/// A checkpoint's file, or its contents.
#[derive(FromPyObject)]
enum Saved {
    Bytes(pyo3::pybacked::PyBackedBytes),
    File(PathBuf),
}

#[pyclass(frozen, name = "Checkpoint", module = "saltate._native")]
pub struct SavedState(Checkpoint);

#[pymethods]
impl SavedState {
    #[new]
    fn new(py: Python<'_>, saved: Saved) -> PyResult<Self> {
        let read = || match &saved {
            Saved::Bytes(bytes) => Checkpoint::from_bytes(bytes),
            Saved::File(path) => Checkpoint::load(path),
        };
        py.detach(read).map(Self).or_raise()
    }

    fn model(&self, py: Python<'_>) -> PyResult<Model> {
        py.detach(|| self.0.model()).map(Model).or_raise()
    }
}

#[pyclass(frozen, module = "saltate._native")]
pub struct Model(pub saltate::Model);

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| saltate::Model::load(path)).map(Self).or_raise()
    }

    #[staticmethod]
    fn from_toml(py: Python<'_>, path: PathBuf, text: &str) -> PyResult<Self> {
        py.detach(|| saltate::Model::from_toml(path, text)).map(Self).or_raise()
    }

    #[staticmethod]
    fn with_arrays(text: &str, arrays: HashMap<String, DataArray<'_>>) -> PyResult<Self> {
        saltate::Model::from_toml_with("model", text, |name| arrays.get(name).map(DataArray::to_values))
            .map(Self)
            .or_raise()
    }

    fn with_active(&self, switches: Vec<(String, bool)>) -> PyResult<Self> {
        let mut model = self.0.clone();
        switches.iter().try_for_each(|(name, active)| model.set_active(name, *active)).or_raise()?;
        Ok(Self(model))
    }

    fn to_toml(&self) -> PyResult<String> {
        self.0.to_toml().or_raise()
    }

    fn with_parameters(&self, parameters: Vec<(String, String)>) -> PyResult<Self> {
        let mut model = self.0.clone();
        parameters.iter().try_for_each(|(name, value)| model.set(name, value)).or_raise()?;
        Ok(Self(model))
    }

    fn with_functions(&self, functions: Vec<PyRef<'_, Function>>) -> Self {
        Self(functions.iter().fold(self.0.clone(), |model, function| model.function(function.0.clone())))
    }

    fn check<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        diagnostics(py, &py.detach(|| self.0.check()))
    }

    fn write_cpp(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.write_cpp(folder)).or_raise()
    }

    /// A simulation at step 0, and the model's warnings.
    fn start<'py>(
        &self,
        py: Python<'py>,
        target: &str,
        seed: Option<u64>,
        threads: usize,
    ) -> PyResult<(Simulation, Vec<Bound<'py, PyAny>>)> {
        let mut program = self.compile(py, target, threads)?;
        if let Some(seed) = seed {
            program = program.with_seed(seed);
        }
        let running = py.detach(|| program.start()).or_raise()?;
        let warnings = diagnostics(py, &[program.warnings(), running.warnings()].concat())?;
        Ok((Simulation(running), warnings))
    }

    fn resume(&self, py: Python<'_>, checkpoint: &SavedState, target: &str, threads: usize) -> PyResult<Simulation> {
        let program = self.compile(py, target, threads)?;
        py.detach(|| program.resume(&checkpoint.0)).map(Simulation).or_raise()
    }
}

impl Model {
    fn compile(&self, py: Python<'_>, target: &str, threads: usize) -> PyResult<Program> {
        Ok(py.detach(|| self.0.compile(target.parse()?)).or_raise()?.with_threads(threads))
    }
}
