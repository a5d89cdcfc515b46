//! A model's code as text.

use std::path::Path;

use crate::{Model, Result, Target};

/// The forms in which [`Model::listing`] shows code. They are for reading: their text may change in any release.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Listing {
    /// The schedule, and the kernels in Saltate's IR.
    Ir,
    /// The kernels in Cranelift's IR.
    Clif,
    /// The machine code that the JIT runs on this processor.
    Assembly,
}

impl Model {
    /// The model's kernels.
    pub fn listing(&self, listing: Listing) -> Result<String> {
        if listing == Listing::Ir {
            return Ok(crate::Error::check(saltate_model::compile(&self.spec, &Target::any_audiences()))?
                .0
                .plan
                .to_string());
        }
        #[cfg(not(feature = "jit"))]
        return Err(Target::Jit.not_built());
        #[cfg(feature = "jit")]
        {
            let (jit, (compiled, _)) = (crate::target::jit()?, self.lower(Target::Jit)?);
            let kernels = &saltate_runtime::kernels(&compiled.plan);
            let text = if listing == Listing::Clif { jit.clif(kernels) } else { jit.assembly(kernels) };
            text.map_err(|fault| crate::Error::fault(&fault, &compiled.functions))
        }
    }

    /// Writes a C++17 project that runs the model, and needs neither Saltate nor Rust.
    pub fn write_cpp(&self, folder: impl AsRef<Path>) -> Result<()> {
        #[cfg(not(feature = "cpp"))]
        return Err((folder, Target::Cpp.not_built()).1);
        #[cfg(feature = "cpp")]
        {
            let project = self.cpp_project(&self.lower(Target::Cpp)?.0)?;
            Ok(project.write(folder.as_ref()).map_err(|error| saltate_files::cannot_write(folder.as_ref(), &error))?)
        }
    }

    #[cfg(feature = "cpp")]
    pub(crate) fn cpp_project(&self, compiled: &saltate_model::Compiled) -> Result<saltate_cpp::Project> {
        let settings =
            saltate_cpp::ProjectSettings { seed: self.spec.seed, steps: compiled.steps, title: self.title() };
        saltate_cpp::Project::new(&compiled.plan, &settings)
            .map_err(|fault| crate::Error::fault(&fault, &compiled.functions))
    }

    /// The name of its file without the folder and the ending.
    #[cfg(any(feature = "cpp", feature = "plot"))]
    pub(crate) fn title(&self) -> String {
        let name = self.origin.as_ref().and_then(|origin| Path::new(origin.source.name()).file_stem());
        name.map_or("model".into(), |name| name.to_string_lossy().into_owned())
    }
}
