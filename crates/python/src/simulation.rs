//! Simulations. Times are in seconds, and values in SI units.

use std::ops::ControlFlow;
use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use saltate::diagnostics::Kind;
use saltate::{Dimension, InFlight, Pause, Quantity};

use crate::convert::{Numbers, OrRaise, WithUnit, diagnostics, quantity, refusal, with_unit};
use crate::model::Model;
use crate::numpy_array::Dtype;

type Indices<'py> = Bound<'py, PyArray1<i64>>;
type Named<'py> = Vec<(String, WithUnit<'py>)>;

#[pyclass(module = "saltate._native")]
pub struct Simulation(pub saltate::Simulation);

#[pymethods]
impl Simulation {
    /// The time at which a run of `duration` would end. The default is the model's own.
    fn time_after(&self, duration: Option<&str>) -> PyResult<f64> {
        let missing = || refusal(Kind::Model, "the model has no `duration`, so the run must be given one".into());
        let duration = duration.map(quantity).transpose()?.or(self.0.program().duration());
        Ok(self.0.time_after(duration.ok_or_else(missing).or_raise()?).or_raise()?.si())
    }

    /// Goes on without the GIL until `end`, or until a host task, whose name it gives.
    ///
    /// Between steps it calls `watch` with the time. It stops there if that returns true, or if it or a signal's
    /// handler raises.
    #[pyo3(signature = (end, watch = None))]
    fn advance(&mut self, py: Python<'_>, end: f64, watch: Option<Py<PyAny>>) -> PyResult<Option<String>> {
        let (first, dt) = (self.0.steps(), self.0.dt().si());
        let mut raised = None;
        let pause = py.detach(|| {
            self.0.run_until(seconds(end), |progress| {
                let should_stop = Python::attach(|py| {
                    py.check_signals()?;
                    let Some(watch) = &watch else { return Ok(false) };
                    watch.call1(py, ((first + progress.done) as f64 * dt,))?.is_truthy(py)
                });
                match should_stop {
                    Ok(false) => return ControlFlow::Continue(()),
                    Ok(true) => {}
                    Err(error) => raised = Some(error),
                }
                ControlFlow::Break(())
            })
        });
        if let Some(error) = raised {
            return Err(error);
        }
        Ok(if let Pause::HostTask(name) = pause.or_raise()? { Some(name) } else { None })
    }

    /// Gives the new model's warnings.
    fn reconfigure<'py>(&mut self, py: Python<'py>, model: &Model) -> PyResult<Vec<Bound<'py, PyAny>>> {
        py.detach(|| self.0.reconfigure(&model.0)).or_raise()?;
        diagnostics(py, self.0.program().warnings())
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).or_raise()
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &py.detach(|| self.0.checkpoint()?.to_bytes()).or_raise()?))
    }

    fn copy(&self) -> Self {
        Self(self.0.clone())
    }

    fn target(&self) -> &'static str {
        self.0.program().target().name()
    }

    fn steps(&self) -> u64 {
        self.0.steps()
    }

    fn dt(&self) -> f64 {
        self.0.dt().si()
    }

    fn time(&self) -> f64 {
        self.0.time().si()
    }

    fn next_step_time(&self) -> f64 {
        self.0.next_step_time().si()
    }

    fn set_time(&mut self, time: f64) -> PyResult<()> {
        self.0.set_time(seconds(time)).or_raise()
    }

    fn set_seed(&mut self, seed: u64) {
        self.0.set_seed(seed);
    }

    fn parts(&self) -> Vec<&str> {
        self.0.parts().collect()
    }

    fn host_tasks(&self) -> Vec<&str> {
        self.0.host_tasks().collect()
    }

    /// The name and the kind of each.
    fn monitors(&self) -> Vec<(&str, &str)> {
        self.0.monitors().map(|(name, kind)| (name, kind.name())).collect()
    }

    fn size(&self, part: &str) -> PyResult<usize> {
        self.0.size(part).or_raise()
    }

    fn variables(&self, part: &str) -> PyResult<Vec<&str>> {
        self.0.variables(part).or_raise()
    }

    fn get<'py>(&self, py: Python<'py>, part: &str, variable: &str) -> PyResult<WithUnit<'py>> {
        Ok(with_unit(py, self.0.values(part, variable).or_raise()?))
    }

    /// The same without the unit, whose name costs more than a small array.
    fn read<'py>(&self, py: Python<'py>, part: &str, variable: &str) -> PyResult<Bound<'py, PyAny>> {
        Ok(crate::convert::plain(py, self.0.values(part, variable).or_raise()?))
    }

    /// Without a unit, the values are taken to be in the variable's.
    fn set(&mut self, part: &str, variable: &str, values: Numbers<'_>, unit: Option<&str>) -> PyResult<()> {
        let dimension = match unit {
            Some(unit) => quantity(unit)?.dimension(),
            None => self.0.dimension(part, variable).or_raise()?,
        };
        self.0.set(part, variable, values.to_values(dimension)).or_raise()
    }

    /// Copies a variable into a contiguous array of its own dtype.
    fn read_into(&self, part: &str, variable: &str, array: &Bound<'_, PyUntypedArray>) -> PyResult<()> {
        fn read<T: Stored>(from: &saltate::Simulation, names: (&str, &str), array: &Bound<'_, PyAny>) -> PyResult<()> {
            from.read_into(names.0, names.1, array.cast::<PyArray1<T>>()?.try_readwrite()?.as_slice_mut()?).or_raise()
        }
        match Dtype::of(array) {
            Some(Dtype::F32) => read::<f32>(&self.0, (part, variable), array),
            Some(Dtype::I64) => read::<i64>(&self.0, (part, variable), array),
            Some(Dtype::I32) => read::<i32>(&self.0, (part, variable), array),
            Some(Dtype::Bool) => {
                let mut booleans = vec![false; array.len()];
                self.0.read_into(part, variable, &mut booleans).or_raise()?;
                let mut bytes = as_bytes(array)?.try_readwrite()?;
                bytes.as_slice_mut()?.iter_mut().zip(booleans).for_each(|(byte, value)| *byte = value.into());
                Ok(())
            }
            _ => read::<f64>(&self.0, (part, variable), array),
        }
    }

    /// Sets a variable from such an array, and says whether they differed.
    fn update(&mut self, part: &str, variable: &str, array: &Bound<'_, PyUntypedArray>) -> PyResult<bool> {
        fn update<T: Stored>(
            to: &mut saltate::Simulation,
            names: (&str, &str),
            array: &Bound<'_, PyAny>,
        ) -> PyResult<bool> {
            to.update(names.0, names.1, array.cast::<PyArray1<T>>()?.try_readonly()?.as_slice()?).or_raise()
        }
        match Dtype::of(array) {
            Some(Dtype::F32) => update::<f32>(&mut self.0, (part, variable), array),
            Some(Dtype::I64) => update::<i64>(&mut self.0, (part, variable), array),
            Some(Dtype::I32) => update::<i32>(&mut self.0, (part, variable), array),
            Some(Dtype::Bool) => {
                let bytes = as_bytes(array)?.try_readonly()?;
                let booleans: Vec<bool> = bytes.as_slice()?.iter().map(|&byte| byte != 0).collect();
                self.0.update(part, variable, &booleans).or_raise()
            }
            _ => update::<f64>(&mut self.0, (part, variable), array),
        }
    }

    fn assign(&mut self, py: Python<'_>, part: &str, variable: &str, text: &str) -> PyResult<()> {
        py.detach(|| self.0.assign(part, variable, text)).or_raise()
    }

    fn fired<'py>(&self, py: Python<'py>, group: &str, event: &str) -> PyResult<Indices<'py>> {
        Ok(to_numpy(py, self.0.fired(group, event).or_raise()?))
    }

    fn set_fired(&mut self, group: &str, event: &str, elements: PyReadonlyArray1<'_, i64>) -> PyResult<()> {
        self.0.set_fired(group, event, from_numpy(&elements)?).or_raise()
    }

    /// The time step, and for each spike the steps until it arrives and its synapse.
    fn in_flight<'py>(
        &self,
        py: Python<'py>,
        part: &str,
        pathway: &str,
    ) -> PyResult<(f64, Indices<'py>, Indices<'py>)> {
        let InFlight { dt, arrivals, .. } = self.0.in_flight(part, pathway).or_raise()?;
        let steps = to_numpy(py, arrivals.iter().map(|&(steps, _)| steps as usize));
        Ok((dt.si(), steps, to_numpy(py, arrivals.iter().map(|&(_, synapse)| synapse))))
    }

    fn set_in_flight(
        &mut self,
        part: &str,
        pathway: &str,
        dt: f64,
        steps: PyReadonlyArray1<'_, i64>,
        synapses: PyReadonlyArray1<'_, i64>,
    ) -> PyResult<()> {
        let (steps, synapses) = (from_numpy(&steps)?, from_numpy(&synapses)?);
        if steps.len() != synapses.len() {
            return Err(refusal(Kind::Model, "each spike in flight needs one step and one synapse".into())).or_raise();
        }
        let arrivals = steps.into_iter().map(|steps| steps as u64).zip(synapses).collect();
        self.0.set_in_flight(part, pathway, &InFlight::new(seconds(dt), arrivals)).or_raise()
    }

    /// The indices, the times and the variables.
    fn take_spikes<'py>(&mut self, py: Python<'py>, name: &str) -> PyResult<(Indices<'py>, WithUnit<'py>, Named<'py>)> {
        let spikes = self.0.take_spikes(name).or_raise()?;
        let values = spikes.values.into_iter().map(|(name, values)| (name, with_unit(py, values)));
        Ok((to_numpy(py, spikes.indices), with_unit(py, spikes.times.into()), values.collect()))
    }

    fn take_traces<'py>(&mut self, py: Python<'py>, name: &str) -> PyResult<(WithUnit<'py>, Named<'py>)> {
        let traces = self.0.take_traces(name).or_raise()?;
        let values = traces.values.into_iter().map(|(name, values)| (name, with_unit(py, values)));
        Ok((with_unit(py, traces.times.into()), values.collect()))
    }

    /// The times and the rates.
    fn take_rates<'py>(&mut self, py: Python<'py>, name: &str) -> PyResult<(WithUnit<'py>, WithUnit<'py>)> {
        let rates = self.0.take_rates(name).or_raise()?;
        Ok((with_unit(py, rates.times.into()), with_unit(py, rates.rates.into())))
    }

    /// The times, the indices of spikes, and the variables of any kind of monitor, without their units. The kind is
    /// named by its folder among the outputs.
    fn take_recorded<'py>(
        &mut self,
        py: Python<'py>,
        name: &str,
        folder: &str,
    ) -> PyResult<(Bound<'py, PyAny>, Indices<'py>, Bound<'py, pyo3::types::PyDict>)> {
        use crate::convert::plain;
        let variables = pyo3::types::PyDict::new(py);
        let (times, indices) = match folder {
            "spikes" => {
                let spikes = self.0.take_spikes(name).or_raise()?;
                spikes.values.into_iter().try_for_each(|(name, values)| variables.set_item(name, plain(py, values)))?;
                (spikes.times, spikes.indices.to_vec())
            }
            "trace" => {
                let traces = self.0.take_traces(name).or_raise()?;
                traces.values.into_iter().try_for_each(|(name, values)| variables.set_item(name, plain(py, values)))?;
                (traces.times, Vec::new())
            }
            "rate" => {
                let rates = self.0.take_rates(name).or_raise()?;
                variables.set_item("rate", plain(py, rates.rates.into()))?;
                (rates.times, Vec::new())
            }
            _ => return Err(refusal(Kind::Name, format!("no monitor records `{}`", folder.escape_debug()))).or_raise(),
        };
        Ok((plain(py, times.into()), to_numpy(py, indices), variables))
    }

    fn set_profiling(&mut self, is_on: bool) {
        self.0.set_profiling(is_on);
    }

    fn profile(&self) -> std::collections::HashMap<&str, f64> {
        self.0.profile().into_iter().map(|(name, time)| (name, time.as_secs_f64())).collect()
    }
}

/// A type that both NumPy and a simulation can hold.
trait Stored: numpy::Element + saltate::kernel::Element {}

impl<T: numpy::Element + saltate::kernel::Element> Stored for T {}

/// Booleans as bytes. To NumPy any byte but 0 is true, while Rust allows only 1.
fn as_bytes<'py>(booleans: &Bound<'py, PyUntypedArray>) -> PyResult<Bound<'py, PyArray1<u8>>> {
    let py = booleans.py();
    Ok(booleans.call_method1(pyo3::intern!(py, "view"), (numpy::dtype::<u8>(py),))?.cast_into()?)
}

fn seconds(value: f64) -> Quantity {
    Quantity::from_si(value, Dimension::SECOND)
}

fn to_numpy(py: Python<'_>, indices: impl IntoIterator<Item = usize>) -> Indices<'_> {
    indices.into_iter().map(|index| index as i64).collect::<Vec<_>>().into_pyarray(py)
}

fn from_numpy(indices: &PyReadonlyArray1<'_, i64>) -> PyResult<Vec<usize>> {
    let negative = |index: i64| refusal(Kind::Model, format!("an index cannot be negative, and one is {index}"));
    let indices = indices.as_array();
    indices
        .iter()
        .map(|&index| usize::try_from(index).map_err(|_| negative(index)))
        .collect::<Result<_, _>>()
        .or_raise()
}
