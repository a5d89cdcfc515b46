//! Models and their simulations.

use std::ops::ControlFlow;
use std::path::PathBuf;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use saltate::diagnostics::Kind;

use crate::convert::{Numbers, OrRaise, WithUnit, constant, diagnostics, quantity, refusal, with_unit};
use crate::function::Function;

#[pyclass(frozen, module = "saltate._native")]
pub struct Model(saltate::Model);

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
        let program = py.detach(|| self.0.compile(target.parse()?)).or_raise()?.with_threads(threads);
        let program = seed.into_iter().fold(program, |program, seed| program.with_seed(seed));
        let running = py.detach(|| program.start()).or_raise()?;
        Ok((Simulation { running, duration: program.duration() }, diagnostics(py, program.warnings())?))
    }
}

#[pyclass(module = "saltate._native")]
pub struct Simulation {
    running: saltate::Simulation,
    /// The model's own.
    duration: Option<saltate::Quantity>,
}

#[pymethods]
impl Simulation {
    /// Goes on without the GIL. It stops at a step if a signal's handler or `watch` raises.
    fn run(&mut self, py: Python<'_>, duration: Option<&str>, watch: Option<Py<PyAny>>) -> PyResult<()> {
        let missing = || refusal(Kind::Model, "the model has no `duration`, so the run must be given one".into());
        let duration = duration.map(quantity).transpose()?.or(self.duration).ok_or_else(missing).or_raise()?;
        let mut raised = Ok(());
        let outcome = py.detach(|| {
            self.running.run_with(duration, |_| {
                raised = Python::attach(|py| {
                    py.check_signals()?;
                    watch.iter().try_for_each(|watch| watch.call0(py).map(drop))
                });
                if raised.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            })
        });
        raised.and(outcome.map(drop).or_raise())
    }

    fn copy(&self) -> Self {
        Self { running: self.running.clone(), duration: self.duration }
    }

    fn steps(&self) -> u64 {
        self.running.steps()
    }

    fn dt(&self) -> f64 {
        self.running.dt().si()
    }

    fn parts(&self) -> Vec<&str> {
        self.running.parts().collect()
    }

    fn variables(&self, part: &str) -> PyResult<Vec<&str>> {
        self.running.variables(part).or_raise()
    }

    fn get<'py>(&self, py: Python<'py>, part: &str, variable: &str) -> PyResult<WithUnit<'py>> {
        Ok(with_unit(py, self.running.values(part, variable).or_raise()?))
    }

    /// Without a unit, the values are taken to be in the variable's.
    fn set(&mut self, part: &str, variable: &str, values: Numbers<'_>, unit: Option<&str>) -> PyResult<()> {
        let dimension = match unit {
            Some(unit) => quantity(unit)?.dimension(),
            None => self.running.values(part, variable).or_raise()?.dimension(),
        };
        self.running.set(part, variable, values.to_values(dimension)).or_raise()
    }

    fn set_text(&mut self, part: &str, variable: &str, text: &str) -> PyResult<()> {
        let value = constant(text)?;
        let values: saltate::Values = match value.si {
            saltate::Scalar::Boolean(value) => value.into(),
            saltate::Scalar::Integer(value) => value.into(),
            saltate::Scalar::Float(_) => saltate::Quantity::from(value).into(),
        };
        self.running.set(part, variable, values).or_raise()
    }

    fn take_spikes<'py>(&mut self, py: Python<'py>, group: &str) -> PyResult<(Bound<'py, PyAny>, WithUnit<'py>)> {
        let spikes = self.running.take_spikes(group).or_raise()?;
        let indices = spikes.indices.mapv(|index| index as i64).into_pyarray(py).into_any();
        Ok((indices, with_unit(py, spikes.times.into())))
    }

    fn take_traces<'py>(
        &mut self,
        py: Python<'py>,
        part: &str,
    ) -> PyResult<(WithUnit<'py>, Vec<(String, WithUnit<'py>)>)> {
        let traces = self.running.take_traces(part).or_raise()?;
        let values = traces.values.into_iter().map(|(name, values)| (name, with_unit(py, values)));
        Ok((with_unit(py, traces.times.into()), values.collect()))
    }
}
