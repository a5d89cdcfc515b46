//! What names mean inside a group or a set of synapses.

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_check::{Constant, Scope, Shape, Symbol, reserved_as};
use saltate_diagnostics::Location;
use saltate_plan::{PartId, Side};
use saltate_units::{Dimension, Exponent};

use crate::globals::Globals;
use crate::variable::{Place, Ref, Role, Variable, VariableId};

/// The names of one part.
#[derive(Debug, Default)]
pub(crate) struct Namespace {
    pub name: String,
    /// Where the model names it.
    pub location: Option<Location>,
    pub kind: SpaceKind,
    /// The number of elements, if it is known before the run.
    pub size: Option<usize>,
    pub constants: Globals,
    pub variables: FxHashMap<String, VariableId>,
    /// The `xi` and `xi_NAME` of its equations.
    pub noises: Vec<String>,
    /// The names whose hiding has been warned of.
    pub hidden: FxHashSet<String>,
    pub column_names: FxHashSet<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum SpaceKind {
    Group,
    /// With the source and the target, where they exist.
    Synapses([Option<PartId>; 2]),
    /// A kernel on a host's arrays. Its variables may take the names `t`, `dt` and `i`.
    #[default]
    Kernel,
}

impl Namespace {
    /// The group at an end of the synapses.
    pub fn end(&self, side: Side) -> Option<PartId> {
        match self.kind {
            SpaceKind::Synapses([source, target]) => {
                if side == Side::Pre {
                    source
                } else {
                    target
                }
            }
            _ => None,
        }
    }

    /// Why no variable or temporary of this part may have a name.
    pub fn reserves(&self, name: &str) -> Option<&'static str> {
        let built_in = match (self.kind, name) {
            (SpaceKind::Kernel, _) => false,
            (SpaceKind::Synapses(_), "j") => true,
            _ => matches!(name, "t" | "dt" | "i" | "N" | "t_in_timesteps"),
        };
        reserved_as(name).or(built_in.then_some("built in")).or(is_noise(name).then_some("a noise"))
    }
}

pub(crate) fn is_noise(name: &str) -> bool {
    name == "xi" || name.starts_with("xi_")
}

/// A name without its `_pre` or `_post`, and the end that it means.
pub(crate) fn split_suffix(name: &str) -> Option<(&str, Side)> {
    (name.strip_suffix("_pre").map(|stem| (stem, Side::Pre)))
        .or(name.strip_suffix("_post").map(|stem| (stem, Side::Post)))
}

pub(crate) fn place_of(side: Side) -> Place {
    if side == Side::Pre { Place::Pre } else { Place::Post }
}

/// The scope of one expression of a part.
#[derive(Clone, Copy)]
pub(crate) struct Names<'a> {
    variables: &'a [Variable],
    spaces: &'a [Namespace],
    space: &'a Namespace,
    /// Those of the statements so far.
    pub temporaries: Option<&'a FxHashMap<String, VariableId>>,
    pub noise: Noise,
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

impl<'a> Names<'a> {
    pub fn new(variables: &'a [Variable], spaces: &'a [Namespace], part: PartId) -> Self {
        Self { variables, spaces, space: &spaces[part], temporaries: None, noise: Noise::None }
    }

    fn variable(&self, id: VariableId, place: Place) -> Symbol<Ref> {
        self.variables[id].shape.map_or(Symbol::Failed, |shape| Symbol::Variable(Ref::Variable(id, place), shape))
    }

    fn own_variable(&self, name: &str) -> Option<Symbol<Ref>> {
        let id = *self.temporaries.and_then(|temporaries| temporaries.get(name)).or(self.space.variables.get(name))?;
        let place = match (self.variables[id].role, name) {
            (Role::Summed(..), _) => return None,
            (Role::BuiltIn, "N_outgoing") => Place::Pre,
            (Role::BuiltIn, "N_incoming") => Place::Post,
            (Role::BuiltIn, "i") => return Some(Symbol::Variable(Ref::Element(Place::Pre), Shape::INTEGER)),
            (Role::BuiltIn, "j") => return Some(Symbol::Variable(Ref::Element(Place::Post), Shape::INTEGER)),
            (Role::Parameter, "t") => return Some(Symbol::Variable(Ref::Time, self.variables[id].shape?)),
            _ => Place::Own,
        };
        Some(self.variable(id, place))
    }

    fn built_in(&self, name: &str) -> Option<Symbol<Ref>> {
        Some(match name {
            "t" if self.space.constants.lookup("dt").is_some() => Symbol::Variable(Ref::Time, Shape::TIME),
            "t_in_timesteps" => Symbol::Variable(Ref::Step, Shape::INTEGER),
            "i" => Symbol::Variable(Ref::Element(Place::Own), Shape::INTEGER),
            "N" if self.space.kind == SpaceKind::Group => size(self.space),
            _ if self.noise == Noise::Any
                || self.noise == Noise::Named && name != "xi" && self.constant(name).is_none() =>
            {
                let dimension = Dimension::HERTZ.checked_pow(Exponent::HALF)?;
                Symbol::Variable(
                    Ref::Noise(self.space.noises.iter().position(|noise| noise == name)?),
                    Shape::float(dimension),
                )
            }
            _ => return None,
        })
    }

    /// A variable of the group at one end, by its name there.
    pub fn at_end(&self, name: &str, side: Side) -> Option<Symbol<Ref>> {
        let Some(end) = self.space.end(side).map(|end| &self.spaces[end]) else {
            return matches!(self.space.kind, SpaceKind::Synapses(_)).then_some(Symbol::Failed);
        };
        match name {
            "i" => Some(Symbol::Variable(Ref::Element(place_of(side)), Shape::INTEGER)),
            "N" => Some(size(end)),
            _ => end.variables.get(name).map(|&id| self.variable(id, place_of(side))),
        }
    }

    fn ends(&self) -> impl Iterator<Item = (&'a Namespace, Side)> {
        [Side::Post, Side::Pre].into_iter().filter_map(|side| Some((&self.spaces[self.space.end(side)?], side)))
    }

    pub fn constant(&self, name: &str) -> Option<Symbol<Ref>> {
        let mut spaces = std::iter::once(self.space).chain(self.ends().map(|(end, _)| end));
        spaces.find_map(|space| space.constants.lookup(name)).map(|symbol| match symbol {
            Symbol::Constant(constant) => Symbol::Constant(constant),
            Symbol::Function(function) => Symbol::Function(function),
            Symbol::Variable(..) | Symbol::Failed => Symbol::Failed,
        })
    }
}

fn size(space: &Namespace) -> Symbol<Ref> {
    space.size.map_or(Symbol::Failed, |size| Symbol::Constant(Constant::plain(size as i64)))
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
        let own = self.space.variables.keys().chain(self.temporaries.into_iter().flat_map(FxHashMap::keys));
        let mut names: Vec<String> = own.cloned().collect();
        for (end, side) in self.ends() {
            let suffixes: &[&str] = if side == Side::Pre { &["_pre"] } else { &["", "_post"] };
            names.extend(
                end.variables.keys().flat_map(|name| suffixes.iter().map(move |suffix| format!("{name}{suffix}"))),
            );
        }
        names.sort_unstable();
        names.extend(self.space.constants.names());
        names
    }

    fn explain_unit(&self, name: &str, met: Dimension) -> Option<String> {
        let Symbol::Variable(Ref::Variable(id, _), _) = self.lookup(name)? else { return None };
        self.variables[id].declared_as_rate_of(met)
    }

    fn explain_missing(&self, name: &str) -> Option<String> {
        let is_synapses = matches!(self.space.kind, SpaceKind::Synapses(_));
        let owner = self
            .spaces
            .iter()
            .find(|space| space.variables.contains_key(name) || space.constants.lookup(name).is_some());
        Some(match name {
            "xi" if self.noise == Noise::Named => "give noise in a subexpression a name, such as `xi_1`".into(),
            _ if is_noise(name) => {
                "noise can only stand in a differential equation; elsewhere, draw with `randn()`".into()
            }
            _ if name.strip_prefix("xi").is_some_and(|number| number.parse::<u32>().is_ok()) => {
                format!("did you mean the noise `xi_{}`?", &name[2..])
            }
            "t" | "dt" => format!("`{name}` exists only in a model, and in a kernel that is given it or a time step"),
            "lastspike" | "not_refractory" => format!("only a group with `refractory` has `{name}`"),
            _ if self.space.kind == SpaceKind::Group && (name == "j" || split_suffix(name).is_some()) => {
                "only synapses have a source and a target".into()
            }
            _ if is_synapses && self.at_end(name, Side::Pre).is_some() => format!("the source's is `{name}_pre`"),
            _ => format!("`{name}` belongs to `{}`, and cannot be seen from here", owner?.name.escape_debug()),
        })
    }
}
