//! Reading a model file, and the data files that it names.

use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Instant;

use ndarray::IxDyn;
use saltate_diagnostics::{Diagnostic, Kind, Source, tidy};
use saltate_files::{Values, read_columns};
use saltate_model::file::{DataFile, Heading, Request};
use saltate_plan::TypedVec;

use crate::{Error, Model, Result};

/// What a model was read from.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub source: Source,
    pub data_files: Vec<PathBuf>,
    /// What has been [set](Model::set) since, in order.
    pub settings: Vec<(String, String)>,
}

impl Model {
    /// Reads a model file. The data files that it names are found beside it, and read now.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::read(saltate_files::text::read(path)?, path, &|_| None)
    }

    /// Reads a text as if it were the model file at `path`, which need not exist.
    ///
    /// ```
    /// let text = "[groups.cells]\nsize = 3\nequations = 'dv/dt = -v : volt'";
    /// let errors = saltate::Model::from_toml("cells.toml", text)?.check();
    /// assert_eq!(errors[0].location().unwrap().line(), 3);
    /// # Ok::<(), saltate::Error>(())
    /// ```
    pub fn from_toml(path: impl AsRef<Path>, text: &str) -> Result<Self> {
        Self::from_toml_with(path, text, |_| None)
    }

    /// The same, with arrays in place of data files. `arrays` is asked for each `file` that the text names, and where
    /// it gives `None`, the file is read. Like a file's, an array's numbers are plain, and `unit` multiplies them.
    ///
    /// ```
    /// use saltate::ndarray::array;
    ///
    /// let text = "[groups.cells]\nsize = 2\nequations = 'v : volt'\nvalues.v = { file = 'v', unit = 'mV' }";
    /// let model = saltate::Model::from_toml_with("cells.toml", text, |_| Some(array![-70.0, -65.0].into_dyn().into()))?;
    /// assert_eq!(model.check(), []);
    /// # Ok::<(), saltate::Error>(())
    /// ```
    pub fn from_toml_with(
        path: impl AsRef<Path>,
        text: &str,
        arrays: impl Fn(&str) -> Option<crate::Values<IxDyn>>,
    ) -> Result<Self> {
        let path = path.as_ref();
        Self::read(Source::new(path.display().to_string(), text), path, &arrays)
    }

    fn read(source: Source, path: &Path, arrays: &dyn Fn(&str) -> Option<crate::Values<IxDyn>>) -> Result<Self> {
        let has_arrays = Cell::new(false);
        let (started, data_files) = (Instant::now(), RefCell::new(Vec::new()));
        let (spec, mut diagnostics) = saltate_model::file::read(&source, &|name, request| {
            if let Some(array) = arrays(name) {
                has_arrays.set(true);
                return as_data_file(name, array);
            }
            let path = path.parent().unwrap_or(Path::new("")).join(name);
            let file = read_data(&path, request);
            data_files.borrow_mut().push(path);
            file
        });
        // Without its arrays, the text does not say all of the model.
        let origin =
            (!has_arrays.get()).then(|| Origin { source, data_files: data_files.take(), settings: Vec::new() });
        let model = spec.map(|spec| Self { spec, origin, reading: started.elapsed() });
        if !diagnostics.is_empty() {
            // One run reports every mistake.
            diagnostics.extend(model.iter().flat_map(Self::check));
            tidy(&mut diagnostics);
        }
        Error::check((model, diagnostics)).map(|(model, _)| model)
    }
}

/// The same as [`Model::from_toml`] for a file in the current folder.
impl FromStr for Model {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_toml("model", text)
    }
}

fn read_data(path: &Path, request: Request<'_>) -> Result<DataFile, Diagnostic> {
    let mut numbers = read_columns(path, request.count, &|columns| {
        let header: Vec<Heading<'_>> = columns.iter().map(|it| (it.name.as_str(), it.holds_numbers)).collect();
        request.choose(&header)
    })?;
    let values = typed_vec(std::mem::replace(&mut numbers.values, Values::Float(Vec::new())));
    let (shape, header) = (numbers.shape.clone(), numbers.header.clone().unwrap_or_default());
    Ok(DataFile { values, shape, header, rows: Arc::new(move |row| numbers.location_of_row(row)) })
}

fn as_data_file(name: &str, array: crate::Values<IxDyn>) -> Result<DataFile, Diagnostic> {
    if !array.dimension().is_dimensionless() {
        let error = Diagnostic::error(Kind::Unit, format!("the array `{}` has a unit", name.escape_debug()));
        return Err(error.with_help("give plain numbers, and their `unit` beside `file`"));
    }
    let shape = array.shape().to_vec();
    Ok(DataFile { values: array.into_typed_vec(), shape, header: Vec::new(), rows: Arc::new(|_| None) })
}

fn typed_vec(values: Values) -> TypedVec {
    match values {
        Values::Boolean(values) => TypedVec::Boolean(values),
        Values::Integer(values) => TypedVec::Integer(values),
        Values::Float(values) => TypedVec::Float(values),
    }
}
