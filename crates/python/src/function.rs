//! Functions for expressions to call: their rules, and their code for each target.

use numpy::PyReadonlyArrayDyn;
use pyo3::prelude::*;
use saltate::function::{Audience, Cpp, FunctionBuilder, Implementation};
use saltate::{Dimension, Quantity, Target, Type};

use crate::callback::{call_with_arrays, call_with_one};
use crate::convert::{OrRaise, constant};

#[pyclass(frozen, module = "saltate._native")]
pub struct Function(pub saltate::Function);

/// The attributes of `saltate._signature.Rules`.
#[derive(FromPyObject)]
struct Rules<'py> {
    name: String,
    arguments: Vec<Argument>,
    returns: String,
    /// It takes the arguments' units and gives the result's, or `None` to refuse them.
    unit_rule: Option<Py<PyAny>>,
    highest: bool,
    stateful: bool,
    constant_over: Option<f64>,
    constants: Vec<(String, String)>,
    functions: Vec<Bound<'py, Function>>,
}

/// The attributes of `saltate._signature.Argument`.
#[derive(FromPyObject)]
struct Argument {
    name: String,
    unit: Option<String>,
    like: Option<String>,
    float_only: bool,
}

/// The attributes of `saltate._cpp.CppText`.
#[derive(FromPyObject)]
struct CppText<'py> {
    support: String,
    symbol: String,
    macros: String,
    requests: Vec<(String, String)>,
    dependencies: Vec<(String, Bound<'py, Function>)>,
    tables: Vec<(String, Vec<f64>)>,
}

/// An implementation, as `saltate._function.FunctionSet` gives it.
#[derive(FromPyObject)]
enum Code<'py> {
    Unavailable(String),
    Like(Bound<'py, Function>),
    Cpp(CppText<'py>),
    /// `make` takes the caller's name and its time step, and gives another `Code`.
    Dynamic {
        make: Py<PyAny>,
    },
    /// See [`crate::callback`].
    Python(Py<PyAny>),
}

#[derive(FromPyObject)]
enum BodyOrCallable {
    Body(String),
    Callable(Py<PyAny>),
}

impl Rules<'_> {
    fn builder(self) -> FunctionBuilder {
        let mut builder = saltate::Function::builder(&self.name);
        for Argument { name, unit, like, float_only } in &self.arguments {
            builder = match (unit, like) {
                (Some(unit), _) => builder.argument(name, unit),
                (None, Some(earlier)) => builder.argument_like(name, earlier),
                (None, None) => builder.argument_of_any_unit(name),
            };
            if *float_only {
                builder = builder.of_type(Type::Float);
            }
        }
        builder = builder.returns(&self.returns);
        if let Some(rule) = self.unit_rule {
            builder = builder.returns_by(move |units| result_unit(&rule, units));
        }
        if self.highest {
            builder = builder.of_highest_type();
        }
        if self.stateful {
            builder = builder.stateful();
        }
        if let Some(time) = self.constant_over {
            builder = builder.constant_over(Quantity::from_si(time, Dimension::SECOND));
        }
        builder = self.constants.iter().fold(builder, |builder, (name, value)| builder.constant(name, value));
        self.functions.iter().fold(builder, |builder, function| builder.function(function.get().0.clone()))
    }
}

fn result_unit(rule: &Py<PyAny>, arguments: &[Dimension]) -> Option<Dimension> {
    let units: Vec<String> = arguments.iter().map(Dimension::to_string).collect();
    Python::attach(|py| {
        let unit: Option<String> = rule.call1(py, (units,)).ok()?.extract(py).ok()?;
        Some(constant(&unit?).ok()?.dimension)
    })
}

impl Code<'_> {
    fn implementation(self, audience: Audience, with_element: bool) -> saltate::Result<Implementation> {
        let implementation = match self {
            Self::Unavailable(reason) => Implementation::unavailable(&reason),
            Self::Like(function) => Implementation::like(function.get().0.clone()),
            Self::Cpp(text) => Implementation::cpp(text.into_cpp()?),
            Self::Python(callable) if audience == Target::Ndarray.into() => {
                Implementation::array(move |call| call_with_arrays(&callable, call, with_element))
            }
            Self::Python(callable) => Implementation::scalar(move |call| call_with_one(&callable, call, with_element)),
            Self::Dynamic { make } => Implementation::dynamic(move |caller| {
                let made = Python::attach(|py| {
                    let code: Code<'_> = make.bind(py).call1((caller.part, caller.dt))?.extract()?;
                    code.implementation(audience, with_element).or_raise()
                });
                made.unwrap_or_else(|error| Implementation::unavailable(&error.to_string()))
            }),
        };
        Ok(if with_element { implementation.with_element() } else { implementation })
    }
}

impl CppText<'_> {
    fn into_cpp(self) -> saltate::Result<Cpp> {
        let mut text = Cpp::new(&self.support).symbol(&self.symbol).macros(&self.macros);
        for (name, value) in &self.requests {
            text = text.request(name, value)?;
        }
        for (name, function) in &self.dependencies {
            text = text.dependency(name, function.get().0.clone());
        }
        Ok(self.tables.into_iter().fold(text, |text, (name, values)| text.table(&name, values)))
    }
}

#[pymethods]
impl Function {
    /// A function with fixed units.
    #[new]
    fn new(
        py: Python<'_>,
        name: &str,
        arguments: Vec<(String, String)>,
        returns: &str,
        code: BodyOrCallable,
        stateful: bool,
    ) -> PyResult<Self> {
        let builder = saltate::Function::builder(name).returns(returns);
        let builder = arguments.iter().fold(builder, |builder, (name, unit)| builder.argument(name, unit));
        let builder = if stateful { builder.stateful() } else { builder };
        match code {
            BodyOrCallable::Body(body) => builder.body(&body).build().map(Self).or_raise(),
            BodyOrCallable::Callable(callable) => Self(builder.build().or_raise()?)
                .implement("jit", Code::Python(callable.clone_ref(py)), false)?
                .implement("ndarray", Code::Python(callable), false),
        }
    }

    #[staticmethod]
    fn with_rules(rules: Rules<'_>, body: Option<&str>) -> PyResult<Self> {
        let builder = rules.builder();
        let builder = if let Some(body) = body { builder.body(body) } else { builder };
        builder.build().map(Self).or_raise()
    }

    /// The function with code for a target. What is for "cpp" serves any C++, a kernel's text too.
    fn implement(&self, target: &str, code: Code<'_>, with_element: bool) -> PyResult<Self> {
        let audience = match target.parse().or_raise()? {
            Target::Cpp => Audience::Cpp,
            target => target.into(),
        };
        let implementation = code.implementation(audience, with_element).or_raise()?;
        self.0.clone().implement(audience, implementation).map(Self).or_raise()
    }

    #[staticmethod]
    fn builtin(name: &str) -> PyResult<Self> {
        saltate::Function::builtin(name).map(Self).or_raise()
    }

    /// A table of SI numbers, whose rows each hold for `dt` seconds.
    #[staticmethod]
    #[pyo3(signature = (name, values, dt, unit="1"))]
    fn timed_array(name: &str, values: PyReadonlyArrayDyn<'_, f64>, dt: f64, unit: &str) -> PyResult<Self> {
        let values = Quantity::from_si(values.as_array().to_owned(), constant(unit)?.dimension);
        saltate::Function::timed_array(name, &values, Quantity::from_si(dt, Dimension::SECOND)).map(Self).or_raise()
    }

    #[staticmethod]
    fn binomial(name: &str, n: u64, p: f64) -> PyResult<Self> {
        saltate::Function::binomial(name, n, p).map(Self).or_raise()
    }

    #[staticmethod]
    fn exact_binomial(name: &str, n: u64, p: f64) -> PyResult<Self> {
        saltate::Function::exact_binomial(name, n, p).map(Self).or_raise()
    }

    #[staticmethod]
    fn choice(name: &str) -> PyResult<Self> {
        saltate::Function::choice(name).map(Self).or_raise()
    }
}
