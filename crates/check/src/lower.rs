//! From typed trees to the IR: operators, inlined functions, calls and random draws.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{
    ArrayDecl, ArrayId, Builder, Callee, CalleeCode, CppDependency, CppFunction, Kernel, Math2, Op, Scalar, Storage,
    Type, Usage, Value,
};

use crate::builtin::is_int;
use crate::guard::Guarded;
use crate::typed::Term;
use crate::{
    Audience, Caller, Cpp, Function, Implementation, LARGEST_EXPANSION, ResultType, Typed, operator, overflow,
};

/// A number that sets the random draws of one place apart. It depends on the name alone, on every platform.
pub fn stream_named(name: &str) -> u64 {
    name.bytes().fold(name.len() as u64, |stream, byte| substream(stream, byte.into()))
}

fn substream(stream: u64, position: u64) -> u64 {
    Math2::Random.evaluate(Scalar::Integer(stream as i64), Scalar::Integer(position as i64 + 1)).to_bits()
}

/// A function's address, with the types of its arguments.
type CallKind = (usize, Vec<Type>);

#[derive(Clone)]
enum Chosen {
    Inline(Implementation),
    Call(Arc<Callee>),
}

/// A kernel in the making, with all that expressions need to be written into it.
pub struct Lowering {
    /// The kernel so far.
    pub builder: Builder,
    /// What stands for the element in random draws; by default its index.
    pub element: Option<Value>,
    /// Whether a function's body is taken before a target's own code, which cannot be differentiated.
    pub prefers_bodies: bool,
    part: String,
    name: String,
    audiences: Vec<Audience>,
    dt: Option<f64>,
    /// The current call's random stream, and the number of stateful calls in it so far.
    site: (u64, u64),
    /// The `Arc` beside each choice keeps the function's address from being reused.
    chosen: FxHashMap<CallKind, (Arc<Function>, Option<Chosen>)>,
    /// For a probe, the stand-in for each name.
    unknowns: Option<FxHashMap<String, Value>>,
    /// The products with a factor `int(condition)` so far, which stay so behind the name of a subexpression.
    guarded: FxHashMap<Value, Guarded>,
    /// Whether integer arithmetic on constants has overflowed.
    pub(crate) has_wrapped: bool,
    work: usize,
    errors: Vec<Diagnostic>,
}

impl Lowering {
    /// An empty kernel called `part.purpose`. `audiences` say whose implementations to take, the most specific first.
    pub fn new(part: &str, purpose: &str, audiences: &[Audience], dt: Option<f64>) -> Self {
        let name = if part.is_empty() { purpose.to_owned() } else { format!("{part}.{purpose}") };
        Self {
            builder: Builder::new(),
            element: None,
            prefers_bodies: false,
            part: part.to_owned(),
            site: (stream_named(&name), 0),
            name,
            audiences: audiences.to_vec(),
            dt,
            chosen: FxHashMap::default(),
            unknowns: None,
            guarded: FxHashMap::default(),
            has_wrapped: false,
            work: 0,
            errors: Vec::new(),
        }
    }

    pub(crate) fn for_constants() -> Self {
        Self::new("", "", &[Audience::Portable], None)
    }

    /// An empty kernel for asking what holds of equations whatever the values of their names. It is never run.
    ///
    /// In it, each constant of the model is an unknown, and so is the time as seen by a function that is constant
    /// within a step. [`Op::Step`] then marks exactly what varies within one.
    #[must_use]
    pub fn probe(&self) -> Self {
        Self { unknowns: Some(FxHashMap::default()), ..Self::new(&self.part, "probe", &[Audience::Portable], self.dt) }
    }

    /// The kernel, or why there is none.
    pub fn finish(self, usage: Usage) -> Result<Kernel, Vec<Diagnostic>> {
        if self.errors.is_empty() { Ok(self.builder.finish(&self.name, usage)) } else { Err(self.errors) }
    }

    /// Takes the random draws from here on from another stream than that of the kernel's name.
    pub fn set_stream(&mut self, stream: u64) {
        self.site = (stream, 0);
    }

    /// Makes [`finish`](Self::finish) fail.
    pub fn report(&mut self, error: Diagnostic) {
        self.errors.push(error);
    }

    /// The time step in seconds, if there is one.
    pub fn dt(&self) -> Option<f64> {
        self.dt
    }

    /// The time of the current step.
    pub fn time(&mut self) -> Value {
        let (step, dt) = (self.builder.push(Op::Step), self.builder.constant(self.dt.unwrap_or(0.0)));
        let step = self.builder.cast(step, Type::Float);
        self.builder.multiply(step, dt)
    }

    pub(crate) fn work(&self) -> usize {
        self.work
    }

    /// Writes an expression. `variable` gives the value of each of its variables.
    pub fn lower<V: Copy>(&mut self, typed: &Typed<V>, variable: &mut dyn FnMut(&mut Self, V) -> Value) -> Value {
        if self.work <= LARGEST_EXPANSION && self.work + typed.terms.len() > LARGEST_EXPANSION {
            let message = format!("`{}` has more than {LARGEST_EXPANSION} operations once all is inlined", self.name);
            self.errors.push(Diagnostic::error(Kind::Limit, message).at(typed.location()));
        }
        self.work = self.work.saturating_add(typed.terms.len());
        if self.work > LARGEST_EXPANSION {
            return self.stand_in(typed.shape().ty);
        }
        let mut values: Vec<Value> = Vec::with_capacity(typed.terms.len());
        let mut guards: Vec<Option<Guarded>> = Vec::with_capacity(typed.terms.len());
        for (node, (term, _)) in typed.terms.iter().enumerate() {
            if let Some(guarded) = self.guard(term, &values, &guards) {
                values.push(self.remember(guarded));
                guards.push(Some(guarded));
                continue;
            }
            let value = match term {
                Term::Named(Scalar::Float(_)) if self.unknowns.is_some() => {
                    self.unknown(typed.expression.fragment(node).as_str().trim_matches(['(', ')', ' ']), Type::Float)
                }
                Term::Literal(constant) | Term::Named(constant) => self.builder.constant(*constant),
                Term::Variable(name) => variable(self, *name),
                Term::Unary(op, a) => operator::unary(&mut self.builder, *op, values[*a]),
                Term::Binary(op, a, b) => {
                    if let (Some(x), Some(y)) = (self.builder.known(values[*a]), self.builder.known(values[*b])) {
                        self.has_wrapped |= overflow::wraps(*op, x, y);
                    }
                    operator::binary(&mut self.builder, *op, [values[*a], values[*b]], typed.terms[*b].1.constant)
                }
                Term::Call(function, arguments) => {
                    self.call(function, &arguments.iter().map(|&argument| values[argument]).collect::<Vec<_>>())
                }
            };
            values.push(value);
            let may_hide_guard = matches!(term, Term::Variable(_) | Term::Call(..));
            guards.push(self.guarded.get(&value).copied().filter(|_| may_hide_guard));
        }
        values[typed.expression.root()]
    }

    /// A term as a product with a factor `int(condition)`, if it is one. The lists are those of the terms before it.
    fn guard<V>(&mut self, term: &Term<V>, values: &[Value], guards: &[Option<Guarded>]) -> Option<Guarded> {
        let builder = &mut self.builder;
        match term {
            Term::Call(function, arguments) if is_int(function) => {
                let argument = values[arguments[0]];
                (builder.ty(argument) == Type::Boolean).then(|| Guarded::one(builder, argument))
            }
            Term::Unary(op, a) => guards[*a]?.unary(builder, *op),
            Term::Binary(op, a, b) => Guarded::binary(builder, *op, [values[*a], values[*b]], [guards[*a], guards[*b]]),
            _ => None,
        }
    }

    /// The value of a guarded product, which is known as one from now on, also once it is cast to a float.
    fn remember(&mut self, guarded: Guarded) -> Value {
        let value = guarded.value(&mut self.builder);
        if self.builder.known(value).is_none() && self.builder.known(guarded.condition).is_none() {
            let float = self.builder.cast(value, Type::Float);
            self.guarded.insert(float, guarded.to_float(&mut self.builder));
            self.guarded.insert(value, guarded);
        }
        value
    }

    /// In a probe, the stand-in for a name.
    fn unknown(&mut self, name: &str, ty: Type) -> Value {
        if let Some(&value) = self.unknowns.as_ref().and_then(|unknowns| unknowns.get(name)) {
            return value;
        }
        let value = self.stand_in(ty);
        self.unknowns.as_mut().map(|unknowns| unknowns.insert(name.to_owned(), value));
        value
    }

    /// A value of which nothing is known. A kernel that has one is never run.
    fn stand_in(&mut self, ty: Type) -> Value {
        let id = ArrayId(u32::MAX - self.builder.len() as u32);
        let zero = self.builder.constant(0);
        self.builder.load(&ArrayDecl { id, name: String::new(), storage: Storage::of(ty), steady: true }, zero)
    }

    /// Random bits that no other call, step or element shares.
    pub fn draw(&mut self) -> Value {
        let stream = self.next_stream();
        let builder = &mut self.builder;
        let element = self.element.unwrap_or_else(|| builder.push(Op::Element));
        let path = [builder.constant(stream as i64), builder.push(Op::Step), element];
        let seed = builder.push(Op::Seed);
        path.into_iter().fold(seed, |key, position| builder.math2(Math2::Random, key, position))
    }

    fn next_stream(&mut self) -> u64 {
        self.site.1 += 1;
        substream(self.site.0, self.site.1)
    }

    /// Writes a call, whose arguments the checker has accepted.
    pub fn call(&mut self, function: &Arc<Function>, arguments: &[Value]) -> Value {
        let result = function.result_type(arguments.iter().map(|&argument| self.builder.ty(argument)));
        let mut arguments = arguments.to_vec();
        if self.unknowns.is_some() && self.dt.is_some_and(|dt| function.is_constant_within(dt)) {
            let (time, held) = (self.time(), self.unknown("", Type::Float));
            arguments.iter_mut().filter(|argument| **argument == time).for_each(|argument| *argument = held);
        }
        for (argument, parameter) in arguments.iter_mut().zip(&function.parameters) {
            let ty = match function.ty {
                ResultType::Highest => result,
                ResultType::Fixed(_) if function.keeps_types => self.builder.ty(*argument),
                ResultType::Fixed(_) => Type::Float,
            };
            *argument = self.builder.cast(*argument, parameter.ty.unwrap_or(ty));
        }
        // Each stateful call has a stream of its own, so its draws do not depend on how the others are implemented.
        let outer = function.stateful.then(|| {
            let inner = (self.next_stream(), 0);
            std::mem::replace(&mut self.site, inner)
        });
        // What a probe finds must hold on every target, so it cannot look into a body that some target passes over.
        let is_hidden = self.unknowns.is_some() && function.differs_between_targets();
        let chosen = if is_hidden { None } else { self.choose(function, &arguments, result) };
        let value = match chosen {
            Some(Chosen::Inline(Implementation::Body(body))) => {
                self.lower(&body, &mut |_, position| arguments[position])
            }
            Some(Chosen::Inline(Implementation::Ir(build))) => build(self, &arguments),
            Some(Chosen::Inline(Implementation::Like(other))) => self.call(&other, &arguments),
            Some(Chosen::Call(callee)) => self.builder.call(&callee, arguments),
            Some(Chosen::Inline(_)) | None => self.opaque(function, &arguments, result),
        };
        self.site = outer.unwrap_or(self.site);
        self.builder.cast(value, result)
    }

    /// For a call that cannot be written: a value that depends on what the call depends on, in no simple way.
    fn opaque(&mut self, function: &Function, arguments: &[Value], result: Type) -> Value {
        let start = if function.stateful { self.draw() } else { self.stand_in(Type::Integer) };
        let mixed = arguments.iter().fold(start, |mixed, &argument| {
            let argument = self.builder.cast(argument, Type::Integer);
            self.builder.math2(Math2::Random, mixed, argument)
        });
        self.builder.cast(mixed, result)
    }

    fn choose(&mut self, function: &Arc<Function>, arguments: &[Value], result: Type) -> Option<Chosen> {
        let key = (Arc::as_ptr(function).addr(), arguments.iter().map(|&it| self.builder.ty(it)).collect::<Vec<_>>());
        if let Some((_, chosen)) = self.chosen.get(&key) {
            return chosen.clone();
        }
        let caller = Caller { part: &self.part, dt: self.dt, argument_types: &key.1, result_type: result };
        let callee = |code: CalleeCode, takes_element: bool| {
            let names = function.parameters.iter().map(|parameter| parameter.name.clone());
            let (name, parameters) = (function.name.clone(), names.zip(key.1.iter().copied()).collect());
            Chosen::Call(Arc::new(Callee {
                name,
                parameters,
                result,
                stateful: function.stateful,
                takes_element,
                code,
            }))
        };
        let body = if self.prefers_bodies { function.choose(&[Audience::Portable], caller).ok() } else { None };
        let chosen = match body.map_or_else(|| function.choose(&self.audiences, caller), Ok) {
            Ok(Implementation::Scalar(code, takes_element)) => Some(callee(CalleeCode::Scalar(code), takes_element)),
            Ok(Implementation::Array(code, takes_element)) => Some(callee(CalleeCode::Array(code), takes_element)),
            Ok(Implementation::Cpp(cpp)) => Some(callee(CalleeCode::Cpp(self.cpp(function, &cpp)), cpp.takes_element)),
            Ok(inline) => Some(Chosen::Inline(inline)),
            Err(error) => {
                self.errors.push(error);
                None
            }
        };
        self.chosen.insert(key, (function.clone(), chosen.clone()));
        chosen
    }

    /// C++ text with a kernel for each function that it calls.
    fn cpp(&mut self, function: &Function, cpp: &Cpp) -> Arc<CppFunction> {
        let mut dependencies = Vec::new();
        for (alias, needed) in &cpp.dependencies {
            let mut lowering = Self::new("", &needed.name, &self.audiences, self.dt);
            lowering.part.clone_from(&self.part);
            lowering.chosen = std::mem::take(&mut self.chosen);
            let array = |position: usize, name: &str, ty: Type| ArrayDecl {
                id: ArrayId::new(position),
                name: name.to_owned(),
                storage: Storage::of(ty),
                steady: false,
            };
            let parameters: Vec<Type> = needed.parameters.iter().map(|it| it.ty.unwrap_or(Type::Float)).collect();
            let element = lowering.builder.push(Op::Element);
            let arguments: Vec<Value> = (needed.parameters.iter().zip(&parameters).enumerate())
                .map(|(position, (parameter, &ty))| {
                    lowering.builder.load(&array(position, &parameter.name, ty), element)
                })
                .collect();
            let result = lowering.call(needed, &arguments);
            lowering.builder.store(&array(arguments.len(), "result", lowering.builder.ty(result)), element, result);
            self.chosen = std::mem::take(&mut lowering.chosen);
            match lowering.finish(Usage::default()) {
                Ok(body) => dependencies.push(CppDependency { alias: alias.clone(), parameters, body }),
                Err(errors) => self.errors.extend(errors),
            }
        }
        Arc::new(CppFunction { name: function.name.clone(), dependencies, ..cpp.function.clone() })
    }
}
