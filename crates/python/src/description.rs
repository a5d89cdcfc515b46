//! A kernel's description in Python.

use pyo3::prelude::*;
use saltate::diagnostics::Kind;
use saltate::kernel::{KernelBuilder, Storage, Variable};
use saltate::{Method, Result};

use crate::convert::refusal;
use crate::function::Function;

/// Each storage under the name of its NumPy type.
const STORAGES: [(&str, Storage); 6] = [
    ("float64", Storage::F64),
    ("float32", Storage::F32),
    ("int64", Storage::I64),
    ("int32", Storage::I32),
    ("uint32", Storage::U32),
    ("bool", Storage::Bool),
];

const METHODS: [Method; 7] =
    [Method::Exact, Method::ExponentialEuler, Method::Euler, Method::Rk2, Method::Rk4, Method::Heun, Method::Milstein];

/// The attributes of `saltate.Variable`.
#[derive(FromPyObject)]
struct Declaration {
    unit: String,
    dtype: Option<String>,
    shared: bool,
    through: Option<String>,
    written_only_if: Option<String>,
    in_array_of: Option<String>,
}

/// The attributes of `saltate._kernel.Description`.
#[derive(FromPyObject)]
pub struct Description<'py> {
    variables: Vec<(String, Declaration)>,
    constants: Vec<(String, String)>,
    functions: Vec<Bound<'py, Function>>,
    equations: Option<String>,
    statements: Option<String>,
    expression: Option<String>,
    condition: Option<String>,
    method: Option<String>,
    dt: Option<String>,
    name: Option<String>,
    /// Methods of the builder that make derivatives, each with the names that it takes.
    derivations: Vec<(String, Vec<String>)>,
}

impl Declaration {
    fn variable(&self, name: &str) -> Result<Variable> {
        let variable = Variable::new(name, &self.unit);
        let variable = if self.shared { variable.shared() } else { variable };
        let variable = self.through.as_deref().into_iter().fold(variable, Variable::through);
        let variable = self.written_only_if.as_deref().into_iter().fold(variable, Variable::written_only_if);
        let variable = self.in_array_of.as_deref().into_iter().fold(variable, Variable::in_array_of);
        let storage = self.dtype.as_deref().map(|dtype| choose("dtype", dtype, &STORAGES)).transpose()?;
        Ok(storage.into_iter().fold(variable, Variable::stored_as))
    }
}

impl Description<'_> {
    pub fn builder(&self) -> Result<KernelBuilder> {
        let mut builder = saltate::Kernel::builder();
        for (name, declaration) in &self.variables {
            builder = builder.variable(declaration.variable(name)?);
        }
        if let Some(method) = &self.method {
            builder = builder.method(choose("method", method, &METHODS.map(|method| (method.name(), method)))?);
        }
        builder = self.constants.iter().fold(builder, |builder, (name, value)| builder.constant(name, value));
        builder = self.functions.iter().fold(builder, |builder, function| builder.function(function.get().0.clone()));
        builder = self.equations.as_deref().into_iter().fold(builder, KernelBuilder::equations);
        builder = self.statements.as_deref().into_iter().fold(builder, KernelBuilder::statements);
        builder = self.expression.as_deref().into_iter().fold(builder, KernelBuilder::expression);
        builder = self.condition.as_deref().into_iter().fold(builder, KernelBuilder::condition);
        if let Some(name) = &self.name {
            builder = builder.name(name);
        }
        for (derivation, names) in &self.derivations {
            builder = match derivation.as_str() {
                "derivative" => names.iter().fold(builder, |builder, name| builder.derivative(name)),
                "gradient" => builder.gradient(names),
                "right_hand_side" => builder.right_hand_side(),
                "jacobian" if names.is_empty() => builder.jacobian(),
                _ => builder.jacobian_by(names),
            };
        }
        Ok(self.dt.iter().fold(builder, KernelBuilder::dt))
    }

    /// Whether a variable gives the index of another.
    pub fn is_index(&self, name: &str) -> bool {
        self.variables.iter().any(|(_, it)| it.through.as_deref() == Some(name))
    }

    /// Whether a variable's array is reached at any index but the element's own.
    pub fn is_indirect(&self, name: &str) -> bool {
        let reaches = |(own, it): &(String, Declaration)| {
            (own == name && it.through.is_some()) || it.in_array_of.as_deref() == Some(name)
        };
        self.variables.iter().any(reaches)
    }
}

fn choose<T: Copy>(what: &str, name: &str, known: &[(&str, T)]) -> Result<T> {
    known.iter().find_map(|&(known, value)| (known == name).then_some(value)).ok_or_else(|| {
        let names: Vec<&str> = known.iter().map(|&(name, _)| name).collect();
        refusal(Kind::Name, format!("the {what} must be one of {}, not `{}`", names.join(", "), name.escape_debug()))
    })
}

/// The name of a storage's NumPy type.
pub fn dtype_name(storage: Storage) -> &'static str {
    STORAGES.iter().find_map(|&(name, known)| (known == storage).then_some(name)).unwrap_or_default()
}
