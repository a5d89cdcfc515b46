//! Reading a model file, and the data files that it names.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Instant;

use saltate_diagnostics::{Diagnostic, Source, tidy};
use saltate_files::{Values, read_columns};
use saltate_model::file::{DataFile, Heading, Request};
use saltate_plan::Given;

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
        Self::read(saltate_files::text::read(path)?, path)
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
        let path = path.as_ref();
        Self::read(Source::new(path.display().to_string(), text), path)
    }

    fn read(source: Source, path: &Path) -> Result<Self> {
        let (started, data_files) = (Instant::now(), RefCell::new(Vec::new()));
        let (spec, mut diagnostics) = saltate_model::file::read(&source, &|name, request| {
            let path = path.parent().unwrap_or(Path::new("")).join(name);
            let file = read_data(&path, request);
            data_files.borrow_mut().push(path);
            file
        });
        let origin = Some(Origin { source, data_files: data_files.take(), settings: Vec::new() });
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
    let values = given(std::mem::replace(&mut numbers.values, Values::Float(Vec::new())));
    let (shape, header) = (numbers.shape.clone(), numbers.header.clone().unwrap_or_default());
    Ok(DataFile { values, shape, header, rows: Arc::new(move |row| numbers.location_of_row(row)) })
}

fn given(values: Values) -> Given {
    match values {
        Values::Boolean(values) => Given::Boolean(values),
        Values::Integer(values) => Given::Integer(values),
        Values::Float(values) => Given::Float(values),
    }
}
