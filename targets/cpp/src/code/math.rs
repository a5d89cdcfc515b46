//! `math.hpp`: the elementary functions, printed from the IR's one definition of them.

use std::sync::LazyLock;

use saltate_ir::math::PoissonPart;
use saltate_ir::{ArrayDecl, ArrayId, Binary, Builder, Kernel, Math1, Math2, Op, Storage, Type, Usage, Value};

use super::body::{Body, Place, Scope};
use super::layout::Fission;
use super::text::{Writer, value_type};
use super::{Names, Shared};

/// The text of `math.hpp`.
pub static HEADER: LazyLock<String> = LazyLock::new(|| {
    let mut out = Writer::default();
    out.comment("The elementary functions and the random numbers, with the bits that they have on every target.");
    out.comment(
        "They have no branches, so loops over them vectorise. Each `usual_` one is right unless it sets `huge`.",
    );
    out.lines("#pragma once\n\n#include \"core.hpp\"");
    let definitions: Vec<String> = Function::all().map(Function::definition).collect();
    out.namespace("saltate", &format!("SALTATE_EXACT_BEGIN\n\n{}\nSALTATE_EXACT_END", definitions.join("\n")));
    out.finish()
});

/// A function that the IR defines by primitives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    One(Math1),
    Two(Math2),
    Scale,
    /// The arithmetic that the loops of `poisson.hpp` call.
    Poisson(PoissonPart),
}

impl Function {
    pub fn all() -> impl Iterator<Item = Self> {
        let functions = Math1::ALL.map(Self::One).into_iter().chain(Math2::ALL.map(Self::Two));
        functions.chain([Self::Scale]).chain(PoissonPart::ALL.map(Self::Poisson))
    }

    pub fn of(op: Op) -> Option<Self> {
        match op {
            Op::Math1(function, _) => Some(Self::One(function)),
            Op::Math2(function, ..) => Some(Self::Two(function)),
            Op::Binary(Binary::Scale, ..) => Some(Self::Scale),
            _ => None,
        }
    }

    pub fn name(self) -> String {
        match self {
            Self::One(Math1::InverseExprel2) => "inverse_exprel2".into(),
            Self::Two(Math2::FloorDivide) => "floor_divide".into(),
            Self::One(function) => format!("{function:?}").to_lowercase(),
            Self::Two(function) => format!("{function:?}").to_lowercase(),
            Self::Scale => "scale".into(),
            Self::Poisson(part) => format!("poisson_{part:?}").to_lowercase(),
        }
    }

    /// The name of the variant that leaves huge arguments out.
    pub fn usual_name(self) -> String {
        format!("usual_{}", self.name())
    }

    /// Whether it calls the C library for huge arguments.
    pub fn is_guarded(self) -> bool {
        static GUARDED: LazyLock<Vec<Function>> =
            LazyLock::new(|| Function::all().filter(|function| !guards(&function.kernel()).is_empty()).collect());
        GUARDED.contains(&self)
    }

    pub fn definition(self) -> String {
        let (kernel, mut out) = (self.kernel(), Writer::default());
        self.write(&kernel, &self.name(), None, &mut out);
        let guards = guards(&kernel);
        if !guards.is_empty() {
            let mut next = self.parameters().len();
            let usual = Builder::rebuild(&kernel, |builder, value, op| {
                guards.contains(&value).then(|| {
                    next += 1;
                    let (guard, zero) = (builder.push(op), builder.constant(0));
                    builder.store(&slot(next, Type::Boolean), zero, guard);
                    builder.constant(false)
                })
            });
            out.gap();
            self.write(&usual, &self.usual_name(), Some("int64_t& huge"), &mut out);
        }
        // It stands inside that namespace.
        out.finish().replace("saltate::", "")
    }

    fn parameters(self) -> Vec<(&'static str, Type)> {
        match self {
            Self::One(function) if function.operand() == Type::Integer => vec![("bits", Type::Integer)],
            Self::One(_) => vec![("x", Type::Float)],
            Self::Two(Math2::Random) => vec![("key", Type::Integer), ("position", Type::Integer)],
            Self::Two(_) | Self::Scale => vec![("x", Type::Float), ("y", Type::Float)],
            Self::Poisson(PoissonPart::Probability) => ["mean", "previous", "count"].map(|it| (it, Type::Float)).into(),
            Self::Poisson(_) => ["mean", "u", "v"].map(|name| (name, Type::Float)).into(),
        }
    }

    /// It loads its parameters from the first arrays, and stores its result to the next.
    fn kernel(self) -> Kernel {
        let mut builder = Builder::new();
        let element = builder.push(Op::Element);
        let parameters = self.parameters().into_iter().enumerate();
        let x: Vec<Value> = parameters.map(|(at, (_, ty))| builder.load(&slot(at, ty), element)).collect();
        let result = match self {
            Self::One(function) => function.expand(&mut builder, x[0]),
            Self::Two(function) => function.expand(&mut builder, x[0], x[1]),
            Self::Scale => saltate_ir::math::expand_scale(&mut builder, x[0], x[1]),
            Self::Poisson(part) => part.expand(&mut builder, [x[0], x[1], x[2]]),
        };
        builder.store(&slot(x.len(), builder.ty(result)), element, result);
        builder.finish(&self.name(), Usage::default())
    }

    fn write(self, kernel: &Kernel, name: &str, flag: Option<&str>, out: &mut Writer) {
        let parameters = self.parameters();
        let place = |at: usize| parameters.get(at).map_or(Place::Result, |(name, _)| Place::Parameter((*name).into()));
        let places = kernel.arrays.iter().map(|used| place(used.decl.id.index())).collect();
        let (element, step, seed) = Default::default();
        let (mut scope, mut shared) = (Scope { names: Names::default(), places, element, step, seed }, Shared::new(""));
        let declared = parameters.iter().map(|(name, ty)| format!("{} {name}", value_type(*ty)));
        let declared: Vec<String> = declared.chain(flag.map(String::from)).collect();
        let result = if self == Self::Two(Math2::Random) { Type::Integer } else { Type::Float };

        out.open(format!("inline {} {name}({})", value_type(result), declared.join(", ")));
        let mut body = Body::new(kernel, Fission::None, &mut scope, &mut shared);
        body.write_all(out).expect("only a user's function can be at fault");
        body.results.sort_by_key(|(array, _)| std::cmp::Reverse(*array));
        for (array, text) in &body.results {
            out.line(if array.index() > parameters.len() {
                format!("huge |= {text};")
            } else {
                format!("return {text};")
            });
        }
        out.close();
    }
}

fn slot(position: usize, ty: Type) -> ArrayDecl {
    ArrayDecl { id: ArrayId::new(position), name: String::new(), storage: Storage::of(ty), steady: false }
}

fn guards(kernel: &Kernel) -> Vec<Value> {
    kernel
        .insts
        .iter()
        .filter_map(|inst| if let Op::Rare { guard, .. } = inst.op { Some(guard) } else { None })
        .collect()
}
