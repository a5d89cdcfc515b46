//! Names, units and types of an expression, node by node.

use saltate_diagnostics::{Diagnostic, Kind, Location, is_flooded};
use saltate_ir::{Scalar, Type};
use saltate_syntax::{BinaryOp, Expression, NodeId, NodeKind, UnaryOp};
use saltate_units::{Dimension, Exponent};

use crate::cure::{Cures, describe};
use crate::scope::type_named;
use crate::spelling::declared_unit;
use crate::typed::{Facts, Licence, Term};
use crate::{
    Constant, LARGEST_EXPANSION, Lowering, Scope, Shape, Symbol, Typed, builtin_symbol, guard, operator, overflow,
    unknown_name,
};

/// No expression reports more errors than this.
const MOST_ERRORS: usize = 20;

/// Checks an expression. `None` means that it has an error, which is in `diagnostics` now or was before.
pub fn check<S: Scope>(
    expression: &Expression,
    scope: &S,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Typed<S::Variable>> {
    if is_flooded(diagnostics) {
        return None;
    }
    let mut checker =
        Checker { expression, scope, facts: Vec::new(), folder: Lowering::for_constants(), overflow: None };
    let (mut terms, mut errors) = (Vec::with_capacity(expression.nodes.len()), Vec::<Diagnostic>::new());
    for node in 0..expression.nodes.len() {
        let checked = checker.node(node);
        checker.facts.push(checked.as_ref().ok().map(|(_, facts)| *facts));
        match checked {
            Ok(term) => terms.push(term),
            Err(Some(error))
                if error.kind() == Kind::Name && errors.iter().any(|it| it.message() == error.message()) => {}
            Err(error) => errors.extend(error),
        }
        if errors.len() == MOST_ERRORS {
            break;
        }
    }
    diagnostics.extend(checker.overflow);
    diagnostics.extend(errors);
    let typed = (terms.len() == expression.nodes.len()).then(|| Typed { expression: expression.clone(), terms })?;
    if typed.expanded_size() > LARGEST_EXPANSION {
        let message =
            format!("with its functions inlined, this expression has more than {LARGEST_EXPANSION} operations");
        diagnostics.push(Diagnostic::error(Kind::Limit, message).at(typed.location()));
        return None;
    }
    Some(typed)
}

/// The value of an expression that has no variables.
pub fn evaluate<S: Scope>(
    expression: &Expression,
    scope: &S,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<(Constant, Typed<S::Variable>)> {
    let typed = check(expression, scope, diagnostics)?;
    let Some(value) = typed.constant() else {
        let error = Diagnostic::error(Kind::Model, "this value must be known before the model runs");
        diagnostics.push(match typed.stateful_call() {
            Some(call) => {
                error.with_label(call.location(), "differs each time").with_help("draw it in `init`, into a parameter")
            }
            None => error.at(typed.location()),
        });
        return None;
    };
    Some((Constant { value, dimension: typed.shape().dimension }, typed))
}

/// What follows the colon of a declaration: `integer`, `boolean`, or a unit without a scale.
pub fn check_declaration(unit: &Expression, diagnostics: &mut Vec<Diagnostic>) -> Option<Shape> {
    if let Some(ty) = type_named(unit.whole().as_str()) {
        return Some(Shape::plain(ty));
    }
    if unit.whole().as_str() == "int" {
        let error = Diagnostic::error(Kind::Name, "`int` is not a unit or a type");
        diagnostics.push(error.at(unit.whole().location()).with_help("write `integer`"));
        return None;
    }
    let (Constant { value, dimension }, typed) = evaluate(unit, &Declarations, diagnostics)?;
    if (value.to_f64() - 1.0).abs() < 1e-12 {
        return Some(Shape::float(dimension));
    }
    diagnostics.push(
        Diagnostic::error(Kind::Unit, format!("a declaration takes a unit without a scale, not `{}`", unit.whole()))
            .at(typed.location())
            .with_note("values are always kept in SI units")
            .with_help(format!("write `{dimension}`")),
    );
    Some(Shape::float(dimension))
}

struct Declarations;

impl Scope for Declarations {
    type Variable = ();

    fn lookup(&self, _: &str) -> Option<Symbol<()>> {
        None
    }

    fn names(&self) -> Vec<String> {
        vec!["integer".into(), "boolean".into()]
    }

    fn explain_missing(&self, name: &str) -> Option<String> {
        let ours = match name {
            "bool" => "boolean",
            "float" | "double" | "dimensionless" => "1",
            _ => return declared_unit(name),
        };
        Some(format!("write `{ours}`"))
    }
}

/// `Err(None)` is a failure that follows from an earlier one.
pub(crate) type Checked<T> = Result<T, Option<Diagnostic>>;

pub(crate) struct Checker<'a, S> {
    pub expression: &'a Expression,
    pub scope: &'a S,
    facts: Vec<Option<Facts>>,
    /// Constants are folded by the code that lowers them, so that the two cannot differ.
    pub folder: Lowering,
    /// The warning for the first constant that does not fit an integer.
    pub overflow: Option<Diagnostic>,
}

impl<S: Scope> Checker<'_, S> {
    pub fn facts(&self, node: NodeId) -> Checked<Facts> {
        self.facts[node].ok_or(None)
    }

    pub fn location(&self, node: NodeId) -> Location {
        self.expression.fragment(node).location()
    }

    pub fn lookup(&self, name: &str) -> Option<Symbol<S::Variable>> {
        self.scope.lookup(name).or_else(|| builtin_symbol(name))
    }

    fn node(&mut self, node: NodeId) -> Checked<(Term<S::Variable>, Facts)> {
        let literal = |value: Scalar| {
            let licence = if value.ty() != Type::Boolean && !value.to_bool() { Licence::Zero } else { Licence::None };
            Ok((Term::Literal(value), Facts { licence, ..Facts::new(Shape::plain(value.ty()), Some(value)) }))
        };
        match &self.expression.nodes[node].kind {
            NodeKind::Boolean(value) => literal((*value).into()),
            NodeKind::Integer(value) => literal((*value).into()),
            NodeKind::Float(value) => literal((*value).into()),
            NodeKind::Name(bytes) => self.name(bytes.clone()),
            NodeKind::Unary(op, operand) => Ok((Term::Unary(*op, *operand), self.unary(node, *op, *operand)?)),
            NodeKind::Binary(op, a, b) => match self.large_power(*op, *a, *b) {
                Some(power) => literal(power.into()),
                None => Ok((Term::Binary(*op, *a, *b), self.binary(node, *op, *a, *b)?)),
            },
            NodeKind::Call { name, arguments } => self.call(node, name.clone(), arguments),
        }
    }

    fn name(&self, bytes: std::ops::Range<usize>) -> Checked<(Term<S::Variable>, Facts)> {
        let name = self.expression.text.fragment(bytes);
        let own = self.scope.lookup(name.as_str());
        let is_own = own.is_some();
        match own.or_else(|| builtin_symbol(name.as_str())) {
            Some(Symbol::Constant(constant)) => {
                let licence = if name.as_str() == "inf" { Licence::Infinity } else { Licence::None };
                let term = if is_own { Term::Named(constant.value) } else { Term::Literal(constant.value) };
                Ok((term, Facts { licence, ..Facts::new(constant.shape(), Some(constant.value)) }))
            }
            Some(Symbol::Variable(variable, shape)) => Ok((Term::Variable(variable), Facts::new(shape, None))),
            // As a value, `min` is a minute or a variable that was not declared.
            Some(Symbol::Function(function)) if function.is_hideable => {
                Err(Some(unknown_name(&name, false, self.scope)))
            }
            Some(Symbol::Function(function)) => Err(Some(
                Diagnostic::error(Kind::Type, format!("`{name}` is a function, not a value"))
                    .at(name.location())
                    .with_help(format!("call it: `{}`", function.signature())),
            )),
            Some(Symbol::Failed) => Err(None),
            None => Err(Some(unknown_name(&name, false, self.scope))),
        }
    }

    /// The value of a power of integer constants that is too large for an integer, as `10**23` is.
    fn large_power(&self, op: BinaryOp, base: NodeId, exponent: NodeId) -> Option<f64> {
        if op != BinaryOp::Power {
            return None;
        }
        overflow::large_power(self.facts[base]?.constant?, self.facts[exponent]?.constant?)
    }

    /// Warns that a node does not fit an integer, and is `value` instead.
    pub fn warn_of_overflow(&mut self, node: NodeId, value: Scalar) {
        if self.overflow.is_some() {
            return;
        }
        let warning = Diagnostic::warning(Kind::Type, "this overflows a 64-bit integer")
            .with_label(self.location(node), format!("gives {value}"))
            .with_help("compute it in floats: write a number with a point, as in `2.0`, and leave out any `int`");
        self.overflow = Some(warning);
    }

    fn unary(&mut self, node: NodeId, op: UnaryOp, operand: NodeId) -> Checked<Facts> {
        let facts @ Facts { shape, constant, .. } = self.facts(operand)?;
        if op == UnaryOp::Minus && constant == Some(i64::MIN.into()) {
            self.warn_of_overflow(node, i64::MIN.into());
        }
        if op != UnaryOp::Not && facts.is_guarded_off {
            return Ok(facts);
        }
        let builder = &mut self.folder.builder;
        let constant = constant.and_then(|constant| {
            let operand = builder.constant(constant);
            let result = operator::unary(builder, op, operand);
            builder.known(result)
        });
        if op != UnaryOp::Not {
            return Ok(Facts { shape: Shape { ty: shape.ty.max(Type::Integer), ..shape }, constant, ..facts });
        }
        self.dimensionless(operand, "the operand of `not`")?;
        Ok(Facts::new(Shape::BOOLEAN, constant))
    }

    fn binary(&mut self, node: NodeId, op: BinaryOp, a: NodeId, b: NodeId) -> Checked<Facts> {
        let (left, right) = (self.facts(a)?, self.facts(b)?);
        let (x, y) = (left.shape.dimension, right.shape.dimension);
        let dimension = match op {
            BinaryOp::And | BinaryOp::Or => {
                self.boolean(a, op)?;
                self.boolean(b, op).map(|()| Some(Dimension::NONE))?
            }
            BinaryOp::Add | BinaryOp::Subtract => Some(self.common_dimension(op, a, b, &[Licence::Zero])?),
            BinaryOp::Modulo => Some(self.common_dimension(op, a, b, &[])?),
            BinaryOp::Multiply => x.checked_mul(y),
            BinaryOp::Divide => x.checked_div(y),
            BinaryOp::FloorDivide if x == y && !x.is_dimensionless() => {
                let [whole, a, b] = [node, a, b].map(|node| self.expression.fragment(node));
                let error = Diagnostic::error(Kind::Unit, "each operand of `//` must be dimensionless");
                return Err(Some(error.at(whole.location()).with_help(format!("write `floor(({a})/({b}))`"))));
            }
            BinaryOp::FloorDivide => {
                self.dimensionless(a, "each operand of `//`")?;
                self.dimensionless(b, "each operand of `//`").map(|()| Some(Dimension::NONE))?
            }
            BinaryOp::Power => self.power(a, b)?,
            _ => self.common_dimension(op, a, b, &[Licence::Zero, Licence::Infinity]).map(|_| Some(Dimension::NONE))?,
        };
        let dimension = dimension.ok_or_else(|| self.unit_too_large(node))?;
        let ty = operator::result_type(op, left.shape.ty, right.shape.ty, right.constant);
        let [left_passes, right_passes] = guard::passes_through(op);
        let is_guarded_off = left_passes && left.is_guarded_off || right_passes && right.is_guarded_off;
        let constant = match (left.constant, right.constant) {
            (Some(_), Some(_)) if is_guarded_off => Some(Scalar::Integer(0).cast(ty)),
            (Some(x), Some(y)) => self.fold(node, op, x, y),
            _ => None,
        };
        Ok(Facts { is_guarded_off, ..Facts::new(Shape { ty, dimension }, constant) })
    }

    fn fold(&mut self, node: NodeId, op: BinaryOp, a: Scalar, b: Scalar) -> Option<Scalar> {
        let builder = &mut self.folder.builder;
        let operands = [a, b].map(|constant| builder.constant(constant));
        let result = operator::binary(builder, op, operands, Some(b));
        let result = builder.known(result)?;
        if overflow::wraps(op, a, b) {
            self.warn_of_overflow(node, result);
        }
        Some(result)
    }

    pub fn unit_too_large(&self, node: NodeId) -> Diagnostic {
        Diagnostic::error(Kind::Unit, "the unit of this has an exponent that is too large, or no simple fraction")
            .at(self.location(node))
    }

    fn boolean(&self, node: NodeId, op: BinaryOp) -> Checked<()> {
        if self.facts(node)?.shape.ty == Type::Boolean {
            return Ok(());
        }
        Err(Some(
            Diagnostic::error(Kind::Type, format!("`{}` joins conditions, but this is a number", op.symbol()))
                .at(self.location(node))
                .with_help(format!("compare it with something, as in `{} != 0`", self.expression.fragment(node))),
        ))
    }

    fn dimensionless(&self, node: NodeId, subject: &str) -> Checked<()> {
        self.of_dimension(node, Dimension::NONE, subject)
    }

    pub fn of_dimension(&self, node: NodeId, wanted: Dimension, subject: &str) -> Checked<()> {
        let Facts { shape: Shape { dimension: found, .. }, licence, .. } = self.facts(node)?;
        if found == wanted || licence == Licence::Zero {
            return Ok(());
        }
        Err(Some(
            Diagnostic::error(
                Kind::Unit,
                format!("{subject} must be {}, but this is {}", describe(wanted), describe(found)),
            )
            .with_label(self.location(node), describe(found))
            .with_optional_help(self.cures(|cures| cures.for_unit(node, wanted))),
        ))
    }

    fn common_dimension(&self, op: BinaryOp, a: NodeId, b: NodeId, free: &[Licence]) -> Checked<Dimension> {
        let (left, right) = (self.facts(a)?, self.facts(b)?);
        if left.shape.dimension == right.shape.dimension || free.contains(&right.licence) {
            return Ok(left.shape.dimension);
        }
        if free.contains(&left.licence) {
            return Ok(right.shape.dimension);
        }
        let verb = match op {
            BinaryOp::Add => "add",
            BinaryOp::Subtract => "subtract",
            BinaryOp::Modulo => "take a remainder of",
            _ => "compare",
        };
        Err(self.mismatch(&format!("cannot {verb} values of different units"), Some(op), a, b))
    }

    fn cures(&self, find: impl FnOnce(Cures<'_>) -> Option<String>) -> Option<String> {
        find(Cures { expression: self.expression, facts: &|node| self.facts[node] })
    }

    /// The error for two nodes that must have one dimension, and do not. `op` is what joins them.
    pub fn mismatch(&self, message: &str, op: Option<BinaryOp>, a: NodeId, b: NodeId) -> Option<Diagnostic> {
        let (x, y) = (self.facts[a]?.shape.dimension, self.facts[b]?.shape.dimension);
        let declared = |node: NodeId, met| self.scope.explain_unit(self.expression.fragment(node).as_str(), met);
        let cure = declared(a, y).or_else(|| declared(b, x)).or_else(|| self.cures(|cures| cures.for_pair(op, a, b)));
        Some(
            Diagnostic::error(Kind::Unit, format!("{message}: {x} and {y}"))
                .with_label(self.location(b), describe(y))
                .with_label(self.location(a), describe(x))
                .with_optional_help(cure),
        )
    }

    fn power(&self, base: NodeId, exponent: NodeId) -> Checked<Option<Dimension>> {
        self.dimensionless(exponent, "an exponent")?;
        let dimension = self.facts(base)?.shape.dimension;
        if dimension.is_dimensionless() {
            return Ok(Some(dimension));
        }
        let Some(power) = self.facts(exponent)?.constant else {
            return Err(Some(
                Diagnostic::error(Kind::Unit, "a value with a unit can only be raised to a constant power")
                    .with_label(self.location(exponent), "not a constant")
                    .with_label(self.location(base), describe(dimension))
                    .with_optional_help(self.cures(|cures| cures.for_unit(base, Dimension::NONE))),
            ));
        };
        Ok(Exponent::from_f64(power.to_f64()).and_then(|power| dimension.checked_pow(power)))
    }
}
