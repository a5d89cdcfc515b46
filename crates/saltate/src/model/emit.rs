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
            let (compiled, warnings) = self.lower(Target::Cpp)?;
            let project = self.cpp_project(&compiled, self.provenance(&compiled, &warnings))?;
            Ok(project.write(folder.as_ref()).map_err(|error| saltate_files::cannot_write(folder.as_ref(), &error))?)
        }
    }

    #[cfg(feature = "cpp")]
    pub(crate) fn cpp_project(
        &self,
        compiled: &saltate_model::Compiled,
        provenance: saltate_cpp::Provenance,
    ) -> Result<saltate_cpp::Project> {
        let settings = saltate_cpp::ProjectSettings {
            seed: self.spec.seed,
            steps: compiled.steps,
            title: self.title(),
            provenance,
        };
        saltate_cpp::Project::new(&compiled.plan, &settings)
            .map_err(|fault| crate::Error::fault(&fault, &compiled.functions))
    }

    #[cfg(feature = "cpp")]
    fn provenance(
        &self,
        compiled: &saltate_model::Compiled,
        warnings: &[saltate_diagnostics::Diagnostic],
    ) -> saltate_cpp::Provenance {
        let constant = |it: saltate_model::NamedConstant| saltate_cpp::Constant {
            name: it.part.map_or(it.name.clone(), |part| format!("{part}.{}", it.name)),
            value: it.value.value,
            definition: format!("{} : {}", it.text.trim(), it.value.dimension),
        };
        // The file's own text has the user's comments, but says all of the model only if nothing came from elsewhere.
        let source = match &self.origin {
            Some(origin) if origin.settings.is_empty() && origin.data_files.is_empty() && self.is_as_read(origin) => {
                origin.source.text().to_owned()
            }
            _ => saltate_model::file::write(&self.spec),
        };
        saltate_cpp::Provenance {
            source,
            constants: saltate_model::constants(&self.spec).into_iter().map(constant).collect(),
            summary: crate::run::summary::fixed_members(self, compiled),
            warnings: warnings.iter().map(|warning| warning.message().to_owned()).collect(),
        }
    }

    /// Whether the seed and the duration are still those of the file.
    #[cfg(feature = "cpp")]
    fn is_as_read(&self, origin: &super::Origin) -> bool {
        let duration = |model: &Self| model.spec.duration.as_ref().map(|text| text.as_str().to_owned());
        let read = origin.source.text().parse::<Self>();
        read.is_ok_and(|read| read.spec.seed == self.spec.seed && duration(&read) == duration(self))
    }

    /// The name of its file without the folder and the ending.
    #[cfg(any(feature = "cpp", feature = "plot"))]
    pub(crate) fn title(&self) -> String {
        let name = self.origin.as_ref().and_then(|origin| Path::new(origin.source.name()).file_stem());
        name.map_or("model".into(), |name| name.to_string_lossy().into_owned())
    }
}
