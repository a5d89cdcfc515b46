//! The values of a model's constants, which a plan has only folded into its kernels.

use std::sync::Arc;

use saltate_check::{Constant, Scope, Symbol};
use saltate_syntax::Text;

use crate::spec;
use crate::symbols::{DEFAULT_DT, Globals};

/// A constant of a model.
#[derive(Clone, Debug)]
pub struct NamedConstant {
    /// The group or the synapses that it belongs to, if not to the whole model.
    pub part: Option<String>,
    /// Its name.
    pub name: String,
    /// Its expression, as it was written.
    pub text: String,
    /// What that comes to.
    pub value: Constant,
}

/// The constants of a model that has passed its check.
pub fn constants(model: &spec::Model) -> Vec<NamedConstant> {
    let mut spec = model.globals.clone();
    spec.dt.get_or_insert_with(|| Text::new("dt", DEFAULT_DT));
    let globals = Arc::new(Globals::of_model(&spec, &mut Vec::new()));
    let mut all = Vec::new();
    let mut add = |part: Option<&Text>, scope: &Globals, constants: &[(Text, Text)]| {
        for (name, text) in constants {
            if let Some(Symbol::Constant(value)) = scope.lookup(name.as_str()) {
                let part = part.map(|part| part.as_str().to_owned());
                all.push(NamedConstant { part, name: name.as_str().into(), text: text.as_str().into(), value });
            }
        }
    };
    add(None, &globals, &spec.constants);
    for part in model.groups.iter().map(|it| &it.part).chain(model.synapses.iter().map(|it| &it.part)) {
        add(
            Some(&part.name),
            &Globals::inside(&globals, part.dt.as_ref(), &part.constants, &mut Vec::new()),
            &part.constants,
        );
    }
    all
}
