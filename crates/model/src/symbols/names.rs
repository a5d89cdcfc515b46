//! What a name means inside a group or a set of synapses.
//!
//! The first of these wins: a temporary, a variable of the part, a built-in name, a variable at one end by its suffix,
//! a variable of the target, and a constant.

use rustc_hash::FxHashMap;
use saltate_check::{Constant, Scope, Shape, Symbol, reserved_as};
use saltate_plan::{PartId, PrimaryMap, Side};
use saltate_units::{Dimension, Exponent};

use super::globals::Globals;
use super::namespace::{Namespace, SpaceKind, Subject, is_noise, split_suffix};
use super::variable::{Place, Ref, Role, Variable, VariableId};

/// Where an expression stands, which decides what it can see.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub subject: Subject,
    /// Constants in place of the part's.
    pub constants: Option<&'a Globals>,
    /// Those of the statements so far.
    pub temporaries: Option<&'a FxHashMap<String, VariableId>>,
    pub noise: Noise,
    /// Whether the synapses are still being made, so that `i` and `j` are their only variables.
    pub is_connecting: bool,
}

impl From<Subject> for Site<'_> {
    fn from(subject: Subject) -> Self {
        Self { subject, constants: None, temporaries: None, noise: Noise::None, is_connecting: false }
    }
}

impl From<PartId> for Site<'_> {
    fn from(part: PartId) -> Self {
        Subject::from(part).into()
    }
}

/// The noises that an expression may name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Noise {
    None,
    /// `xi_NAME`, in a subexpression.
    Named,
    /// `xi` too, in a differential equation.
    Any,
}

/// The scope of one expression.
#[derive(Clone, Copy)]
pub(crate) struct Names<'a> {
    variables: &'a [Variable],
    spaces: &'a PrimaryMap<PartId, Namespace>,
    space: &'a Namespace,
    site: Site<'a>,
}

impl<'a> Names<'a> {
    pub fn new(variables: &'a [Variable], spaces: &'a PrimaryMap<PartId, Namespace>, site: Site<'a>) -> Self {
        Self { variables, spaces, space: &spaces[site.subject.part], site }
    }

    fn variable(&self, id: VariableId, place: Place) -> Symbol<Ref> {
        self.variables[id].shape.map_or(Symbol::Failed, |shape| Symbol::Variable(Ref::Variable(id, place), shape))
    }

    /// The index of an end of a synapse, which counts from the start of a subgroup.
    fn index_of_end(&self, side: Side) -> Symbol<Ref> {
        let first = self.space.end(side).map_or(0, Subject::start);
        Symbol::Variable(Ref::Element { place: side.into(), first }, Shape::INTEGER)
    }

    fn own_variable(&self, name: &str) -> Option<Symbol<Ref>> {
        if let Some(&id) = self.site.temporaries.and_then(|temporaries| temporaries.get(name)) {
            return Some(self.variable(id, Place::Own));
        }
        let id = *self.space.variables.get(name)?;
        match (self.variables[id].role, name) {
            (Role::BuiltIn, "i") => Some(self.index_of_end(Side::Pre)),
            (Role::BuiltIn, "j") => Some(self.index_of_end(Side::Post)),
            _ if self.site.is_connecting => None,
            (Role::Summed(..), _) => None,
            (Role::BuiltIn, "N_outgoing") => Some(self.variable(id, Place::Pre)),
            (Role::BuiltIn, "N_incoming") => Some(self.variable(id, Place::Post)),
            (Role::Parameter, "t") => Some(Symbol::Variable(Ref::Time, self.variables[id].shape?)),
            _ => Some(self.variable(id, Place::Own)),
        }
    }

    fn built_in(&self, name: &str) -> Option<Symbol<Ref>> {
        let subject = self.site.subject;
        match name {
            "t" if self.space.constants.lookup("dt").is_some() => Some(Symbol::Variable(Ref::Time, Shape::TIME)),
            "t_in_timesteps" => Some(Symbol::Variable(Ref::Step, Shape::INTEGER)),
            "i" => Some(Symbol::Variable(Ref::Element { place: Place::Own, first: subject.start() }, Shape::INTEGER)),
            "N" if self.space.kind == SpaceKind::Group => Some(self.size(subject)),
            _ => self.noise(name),
        }
    }

    fn noise(&self, name: &str) -> Option<Symbol<Ref>> {
        let is_allowed = match self.site.noise {
            Noise::None => false,
            Noise::Named => name.starts_with("xi_") && self.constant(name).is_none(),
            Noise::Any => is_noise(name),
        };
        if !is_allowed {
            return None;
        }
        let position = self.space.noises.iter().position(|noise| noise == name)?;
        Some(Symbol::Variable(Ref::Noise(position), Shape::float(Dimension::HERTZ.checked_pow(Exponent::HALF)?)))
    }

    fn size(&self, subject: Subject) -> Symbol<Ref> {
        let size = self.spaces[subject.part].size_of(subject.span);
        size.map_or(Symbol::Failed, |size| Symbol::Constant(Constant::plain(size as i64)))
    }

    /// A variable of the part at one end, by its name there.
    fn at_end(&self, name: &str, side: Side) -> Option<Symbol<Ref>> {
        let Some(end) = self.space.end(side) else {
            return self.space.is_synapses().then_some(Symbol::Failed);
        };
        let space = &self.spaces[end.part];
        match name {
            // These would be one more synapse away.
            "i" | "j" | "N_incoming" | "N_outgoing" if space.is_synapses() => None,
            "i" => Some(self.index_of_end(side)),
            "N" if !space.is_synapses() => Some(self.size(end)),
            _ => {
                let id = *space.variables.get(name)?;
                (!matches!(self.variables[id].role, Role::Summed(..))).then(|| self.variable(id, side.into()))
            }
        }
    }

    fn ends(&self) -> impl Iterator<Item = (&'a Namespace, Side)> {
        [Side::Post, Side::Pre].into_iter().filter_map(|side| Some((&self.spaces[self.space.end(side)?.part], side)))
    }

    fn own_constants(&self) -> &'a Globals {
        self.site.constants.unwrap_or(&self.space.constants)
    }

    /// The constant or the function of a name, even if something hides it.
    pub fn constant(&self, name: &str) -> Option<Symbol<Ref>> {
        let mut scopes = std::iter::once(self.own_constants()).chain(self.ends().map(|(end, _)| &*end.constants));
        scopes.find_map(|scope| scope.lookup(name)).map(|symbol| match symbol {
            Symbol::Constant(constant) => Symbol::Constant(constant),
            Symbol::Function(function) => Symbol::Function(function),
            Symbol::Variable(..) | Symbol::Failed => Symbol::Failed,
        })
    }
}

impl Scope for Names<'_> {
    type Variable = Ref;

    fn lookup(&self, name: &str) -> Option<Symbol<Ref>> {
        if self.space.kind != SpaceKind::Kernel
            && reserved_as(name).is_some()
            && !self.space.variables.contains_key(name)
        {
            return None;
        }
        (self.own_variable(name).or_else(|| self.built_in(name)))
            .or_else(|| split_suffix(name).and_then(|(stem, side)| self.at_end(stem, side)))
            .or_else(|| self.at_end(name, Side::Post))
            .or_else(|| self.constant(name))
    }

    fn names(&self) -> Vec<String> {
        let own = self.space.variables.keys().filter(|_| !self.site.is_connecting);
        let mut names: Vec<String> =
            own.chain(self.site.temporaries.into_iter().flat_map(FxHashMap::keys)).cloned().collect();
        for (end, side) in self.ends() {
            let suffixes: &[&str] = if side == Side::Pre { &["_pre"] } else { &["", "_post"] };
            names.extend(
                end.variables.keys().flat_map(|name| suffixes.iter().map(move |suffix| format!("{name}{suffix}"))),
            );
        }
        names.sort_unstable();
        names.extend(self.own_constants().names());
        names
    }

    fn explain_unit(&self, name: &str, met: Dimension) -> Option<String> {
        let Symbol::Variable(Ref::Variable(id, _), _) = self.lookup(name)? else { return None };
        self.variables[id].declared_as_rate_of(met)
    }

    fn explain_missing(&self, name: &str) -> Option<String> {
        let owns = |space: &&Namespace| space.variables.contains_key(name) || space.constants.lookup(name).is_some();
        Some(match name {
            "xi" if self.site.noise == Noise::Named => "give noise in a subexpression a name, such as `xi_1`".into(),
            _ if is_noise(name) => {
                "noise can only stand in a differential equation; elsewhere, draw with `randn()`".into()
            }
            _ if name.strip_prefix("xi").is_some_and(|number| number.parse::<u32>().is_ok()) => {
                format!("did you mean the noise `xi_{}`?", &name[2..])
            }
            "t" | "dt" => format!("`{name}` exists only in a model, and in a kernel that is given it or a time step"),
            "lastspike" | "not_refractory" => format!("only a group with `refractory` has `{name}`"),
            _ if self.site.is_connecting && self.space.variables.contains_key(name) => {
                format!("synapses have no `{name}` until they are made")
            }
            _ if self.space.kind == SpaceKind::Group && (name == "j" || split_suffix(name).is_some()) => {
                "only synapses have a source and a target".into()
            }
            _ if self.at_end(name, Side::Pre).is_some() => format!("the source's is `{name}_pre`"),
            _ => {
                let owner = self.spaces.values().find(owns)?;
                format!("`{name}` belongs to `{}`, and cannot be seen from here", owner.name.escape_debug())
            }
        })
    }
}
