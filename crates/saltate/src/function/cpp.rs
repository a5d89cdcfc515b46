//! A function's C++ text, with what its build needs.

use std::path::PathBuf;
use std::sync::Arc;

use saltate_check::Implementation as Lowered;
use saltate_ir::Table;

use super::Function;
use crate::{Error, Result};

/// C++ that defines a function. Floats are `double`, integers `int64_t` and booleans `bool`.
///
/// The text is emitted once, however many calls there are, and no name of a model can alter it.
///
/// ```
/// use saltate::Function;
/// use saltate::function::{Audience, Cpp, Implementation};
///
/// // The C library has it already, under another name.
/// let text = Cpp::new("").symbol("std::tgamma").header("<cmath>");
/// let gamma = Function::builder("gamma").argument("x", "1").returns("1").build()?;
/// let gamma = gamma.implement(Audience::Cpp, Implementation::cpp(text))?;
/// # Ok::<(), saltate::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Cpp(saltate_check::Cpp);

const REQUESTS: [&str; 7] =
    ["headers", "sources", "define_macros", "libraries", "include_dirs", "library_dirs", "runtime_library_dirs"];

impl Cpp {
    /// Definitions at file scope. They may be empty, where the language or a header has the function.
    pub fn new(support: &str) -> Self {
        Self(saltate_check::Cpp::default()).edit(|function| support.clone_into(&mut function.support))
    }

    fn edit(mut self, change: impl FnOnce(&mut saltate_ir::CppFunction)) -> Self {
        change(&mut self.0.function);
        self
    }

    /// Says what to call, where that is not the function's name in the model.
    pub fn symbol(self, symbol: &str) -> Self {
        self.edit(|function| symbol.clone_into(&mut function.symbol))
    }

    /// Adds lines of `#define`, which go ahead of the text.
    pub fn macros(self, lines: &str) -> Self {
        self.edit(|function| function.macros += &format!("{lines}\n"))
    }

    /// Includes a header, named with its `<>` or `""`.
    pub fn header(self, header: &str) -> Self {
        self.edit(|function| function.build.headers.push(header.to_owned()))
    }

    /// Compiles a further file of C or C++, which is copied into an emitted project.
    pub fn source(self, path: impl Into<PathBuf>) -> Self {
        self.edit(|function| function.build.sources.push(path.into()))
    }

    /// Defines a macro for the text and for the further files.
    pub fn define(self, name: &str, value: &str) -> Self {
        self.edit(|function| function.build.defines.push((name.to_owned(), value.to_owned())))
    }

    /// Links a library, named as for `-l`.
    pub fn library(self, name: &str) -> Self {
        self.edit(|function| function.build.libraries.push(name.to_owned()))
    }

    /// Looks for headers in a folder.
    pub fn include_directory(self, path: impl Into<PathBuf>) -> Self {
        self.edit(|function| function.build.include_directories.push(path.into()))
    }

    /// Looks for libraries in a folder when linking.
    pub fn library_directory(self, path: impl Into<PathBuf>) -> Self {
        self.edit(|function| function.build.library_directories.push(path.into()))
    }

    /// Looks for libraries in a folder when running.
    pub fn runtime_directory(self, path: impl Into<PathBuf>) -> Self {
        self.edit(|function| function.build.runtime_directories.push(path.into()))
    }

    /// One of the seven requests above by Brian's name for it, for a host that reads them as data.
    ///
    /// The names are `headers`, `sources`, `define_macros` (whose value is `NAME=VALUE`), `libraries`, `include_dirs`,
    /// `library_dirs` and `runtime_library_dirs`. Any other is an error.
    pub fn request(self, name: &str, value: &str) -> Result<Self> {
        let (defined, definition) = value.split_once('=').unwrap_or((value, "1"));
        Ok(match name {
            "headers" => self.header(value),
            "sources" => self.source(value),
            "define_macros" => self.define(defined, definition),
            "libraries" => self.library(value),
            "include_dirs" => self.include_directory(value),
            "library_dirs" => self.library_directory(value),
            "runtime_library_dirs" => self.runtime_directory(value),
            _ => return Err(Error::unknown("the C++ target knows no request", name, REQUESTS.into_iter())),
        })
    }

    /// Lets the text call another function, built in or not, under a name. What that needs comes along.
    pub fn dependency(mut self, name: &str, function: Function) -> Self {
        self.0.dependencies.push((name.to_owned(), function.0));
        self
    }

    /// Gives the text an array under a name, as a `const double*`.
    pub fn table(self, name: &str, values: impl Into<Vec<f64>>) -> Self {
        self.edit(|function| function.tables.push(Arc::new(Table { name: name.to_owned(), values: values.into() })))
    }

    pub(super) fn lower(mut self, function: &saltate_check::Function, takes_element: bool) -> Result<Lowered, String> {
        if let Some((_, stateful)) = self.0.dependencies.iter().find(|(_, other)| other.stateful && !function.stateful)
        {
            return Err(format!("`{}` is stateful, so `{}` must be too", stateful.name, function.name));
        }
        if self.0.function.symbol.is_empty() {
            self.0.function.symbol.clone_from(&function.name);
        }
        Ok(Lowered::Cpp(Arc::new(saltate_check::Cpp { takes_element, ..self.0 })))
    }
}
