//! The file that a plot goes to.

use std::path::{Path, PathBuf};

use saltate_diagnostics::{Diagnostic, Kind};

use crate::Plot;

/// How a picture is saved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Pixels.
    Png,
    /// Lines and text.
    Svg,
}

/// A place for a plot, checked before the run.
#[derive(Clone, Debug)]
pub struct PlotFile {
    path: PathBuf,
    format: Format,
}

impl PlotFile {
    /// Checks that the name ends in `.png` or `.svg` and that the file could be written. Nothing is changed yet.
    pub fn new(path: &Path) -> Result<Self, Diagnostic> {
        let format = match path.extension() {
            Some(ending) if ending.eq_ignore_ascii_case("png") => Format::Png,
            Some(ending) if ending.eq_ignore_ascii_case("svg") => Format::Svg,
            _ => {
                let message = format!("`{}` does not end in `.png` or `.svg`", path.display());
                return Err(Diagnostic::error(Kind::Io, message)
                    .in_file(path.display().to_string())
                    .with_help(format!("name the plot `{}`", path.with_extension("png").display())));
            }
        };
        saltate_files::check_replaceable(path).map_err(|error| saltate_files::cannot_write(path, &error))?;
        Ok(Self { path: path.to_owned(), format })
    }

    /// Draws the run up to the time `end`, and writes the file whole or not at all.
    pub fn save(&self, plot: &Plot, end: f64) -> Result<(), Diagnostic> {
        saltate_files::replace_file(&self.path, &plot.render(end, self.format)?)
            .map_err(|error| saltate_files::cannot_write(&self.path, &error))
    }
}
