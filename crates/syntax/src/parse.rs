//! The parser's entry points.

use std::ops::Range;

use pest::Parser;
use pest::iterators::{Pair, Pairs};
use saltate_diagnostics::{Diagnostic, Location};

use crate::explain::{explain, is_word};
use crate::precedence::tree;
use crate::{BinaryOp, Equation, EquationKind, Expression, Fragment, Node, NodeKind, Statement, Text};

pub(crate) use grammar::Rule;

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "grammar.pest"]
    pub(super) struct Grammar;
}

/// A stretch of a text that holds one expression, statement or equation.
pub(crate) struct Piece {
    pub text: Text,
    pub bytes: Range<usize>,
}

impl Piece {
    fn whole(text: &Text) -> Self {
        Self { text: text.clone(), bytes: 0..text.as_str().len() }
    }

    pub fn as_str(&self) -> &str {
        &self.text.as_str()[self.bytes.clone()]
    }

    fn parse(&self, rule: Rule) -> Result<Pairs<'_, Rule>, Diagnostic> {
        grammar::Grammar::parse(rule, self.as_str()).map_err(|error| explain(self, rule, &error))
    }

    /// Where a pair of this piece is in the whole text.
    pub fn bytes_of(&self, pair: &Pair<'_, Rule>) -> Range<usize> {
        self.bytes.start + pair.as_span().start()..self.bytes.start + pair.as_span().end()
    }

    pub fn location(&self, bytes: Range<usize>) -> Location {
        self.text.fragment(bytes).location()
    }

    fn fragment(&self, pair: &Pair<'_, Rule>) -> Fragment {
        self.text.fragment(self.bytes_of(pair))
    }

    /// The name that the piece defines, even if the rest of it cannot be read.
    fn defined_name(&self) -> Option<Fragment> {
        let head = || Some(self.fragment(&grammar::Grammar::parse(Rule::name, self.as_str()).ok()?.next()?));
        self.differentiated().or_else(head)
    }

    /// The `v` of a `dv/dt` anywhere on the left side.
    pub fn differentiated(&self) -> Option<Fragment> {
        let left = self.as_str().split(['=', ':', '#']).next()?;
        let starts_word = |&at: &usize| !left[..at].ends_with(is_word);
        left.match_indices('d').map(|(at, _)| at).filter(starts_word).find_map(|at| {
            let name = grammar::Grammar::parse(Rule::derivative, &left[at..]).ok()?.flatten().last()?.as_span();
            Some(self.text.fragment(self.bytes.start + at + name.start()..self.bytes.start + at + name.end()))
        })
    }
}

fn next<'a>(pairs: &mut Pairs<'a, Rule>) -> Pair<'a, Rule> {
    pairs.next().expect("the grammar has this part")
}

/// Whether a string can be the name of a variable.
pub fn is_name(string: &str) -> bool {
    grammar::Grammar::parse(Rule::name, string).is_ok_and(|name| name.as_str() == string)
}

/// Reads a text that is one expression.
pub fn parse_expression(text: &Text) -> Result<Expression, Diagnostic> {
    let piece = Piece::whole(text);
    tree(&piece, next(&mut piece.parse(Rule::whole_expression)?))
}

/// Reads `NAME : UNIT`.
pub fn parse_argument(text: &Text) -> Result<(Fragment, Expression), Diagnostic> {
    let piece = Piece::whole(text);
    let mut pairs = piece.parse(Rule::whole_argument)?;
    let (name, _colon, unit) = (next(&mut pairs), next(&mut pairs), next(&mut pairs));
    Ok((piece.fragment(&name), tree(&piece, unit)?))
}

/// Reads statements. In place of one that cannot be read stands its error, and the name that it assigns to.
pub fn parse_statements(text: &Text) -> Vec<Result<Statement, (Diagnostic, Option<Fragment>)>> {
    parse_each(text, Rule::statements, statement)
}

/// Reads equations. In place of one that cannot be read stands its error, and the name that it defines.
pub fn parse_equations(text: &Text) -> Vec<Result<Equation, (Diagnostic, Option<Fragment>)>> {
    parse_each(text, Rule::equations, equation)
}

fn parse_each<T>(
    text: &Text,
    block: Rule,
    parse: fn(&Piece) -> Result<T, Diagnostic>,
) -> Vec<Result<T, (Diagnostic, Option<Fragment>)>> {
    let whole = Piece::whole(text);
    let pieces = match whole.parse(block) {
        Ok(pairs) => pairs.filter(|pair| pair.as_rule() != Rule::EOI),
        Err(error) => return vec![Err((error, None))],
    };
    let parse = |piece: Piece| parse(&piece).map_err(|error| (error, piece.defined_name()));
    pieces.map(|pair| parse(Piece { text: text.clone(), bytes: whole.bytes_of(&pair) })).collect()
}

fn statement(piece: &Piece) -> Result<Statement, Diagnostic> {
    let mut pairs = piece.parse(Rule::whole_statement)?;
    let (name, assign) = (piece.bytes_of(&next(&mut pairs)), next(&mut pairs));
    let mut value = tree(piece, next(&mut pairs))?;
    let (operand, whole) = (value.root(), name.start..value.nodes[value.root()].bytes.end);
    let op = BinaryOp::from_symbol(assign.as_str().trim_end_matches('='));
    if let Some(op) = op {
        value.nodes.push(Node { kind: NodeKind::Name(name.clone()), bytes: name.clone() });
        value.nodes.push(Node { kind: NodeKind::Binary(op, operand + 1, operand), bytes: whole.clone() });
    }
    Ok(Statement {
        target: piece.text.fragment(name),
        value,
        in_place: op.is_some(),
        whole: piece.text.fragment(whole),
    })
}

fn equation(piece: &Piece) -> Result<Equation, Diagnostic> {
    let mut pairs = piece.parse(Rule::whole_equation)?;
    let head = next(&mut pairs);
    let derivative_of = head.clone().into_inner().next();
    let name = piece.fragment(derivative_of.as_ref().unwrap_or(&head));
    let mut kind = EquationKind::Parameter;
    if next(&mut pairs).as_rule() == Rule::equals {
        let (value, _colon) = (tree(piece, next(&mut pairs))?, next(&mut pairs));
        kind = if derivative_of.is_some() {
            EquationKind::Differential(value)
        } else {
            EquationKind::Subexpression(value)
        };
    }
    let unit = tree(piece, next(&mut pairs))?;
    let flags = pairs.filter(|pair| pair.as_rule() == Rule::flag).map(|flag| piece.fragment(&flag)).collect();
    Ok(Equation { name, kind, unit, flags, whole: piece.text.fragment(piece.bytes.clone()) })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expression with a parenthesis around each operation.
    fn bracketed(expression: &Expression) -> String {
        let mut shown: Vec<String> = Vec::new();
        for node in &expression.nodes {
            let word = |bytes: &Range<usize>| &expression.text.as_str()[bytes.clone()];
            shown.push(match &node.kind {
                NodeKind::Boolean(value) => value.to_string(),
                NodeKind::Integer(value) => value.to_string(),
                NodeKind::Float(value) => format!("{value:?}"),
                NodeKind::Name(name) => word(name).to_owned(),
                NodeKind::Unary(op, a) => format!("({} {})", op.symbol(), shown[*a]),
                NodeKind::Binary(op, a, b) => format!("({} {} {})", shown[*a], op.symbol(), shown[*b]),
                NodeKind::Call { name, arguments } => {
                    format!("{}{:?}", word(name), arguments.iter().map(|&a| &shown[a]).collect::<Vec<_>>())
                        .replace('"', "")
                }
            });
        }
        shown.pop().unwrap()
    }

    #[test]
    fn operators_bind_as_in_python() {
        for (text, expected) in [
            ("-a**-b**c*d", "((- (a ** (- (b ** c)))) * d)"),
            ("a - b - c//d % e", "((a - b) - ((c // d) % e))"),
            ("not a < b and c or notable", "(((not (a < b)) and c) or notable)"),
            ("f(a, g() + (b),) # remark", "f[a, (g[] + b)]"),
            ("0x1F + 1_0.e-1 + .5 + False", "(((31 + 1.0) + 0.5) + false)"),
        ] {
            assert_eq!(bracketed(&parse_expression(&Text::new("", text)).unwrap()), expected);
        }
    }

    #[test]
    fn statements_end_at_semicolons_and_new_assignments() {
        let text = Text::new("", "# first; not a statement\n v = 1; w *= a +\n  b # x = 2\r\n\n;u = (1\n)");
        let read: Vec<String> = parse_statements(&text).into_iter().map(|it| bracketed(&it.unwrap().value)).collect();
        assert_eq!(read, ["1", "(w * (a + b))", "1"]);
    }

    #[test]
    fn equations_go_on_until_their_colon() {
        let text =
            Text::new("", "d : 1/(second) (shared, constant over dt)\ndv / dt = a # b : c\n + d : volt # e\nx = d:1");
        let equations: Vec<Equation> = parse_equations(&text).into_iter().map(Result::unwrap).collect();
        assert_eq!(equations.iter().map(|it| it.name.as_str()).collect::<Vec<_>>(), ["d", "v", "x"]);
        assert_eq!(equations[0].flags.iter().map(Fragment::as_str).collect::<Vec<_>>(), ["shared", "constant over dt"]);
        assert_eq!(equations[1].whole.on_one_line(), "dv / dt = a + d : volt");
    }

    #[test]
    fn one_bad_equation_hides_no_other() {
        let read = parse_equations(&Text::new("", "dv/dt = (1\ndw/dt = 2 : 1\nx = * : 1"));
        let names: Vec<_> =
            read.iter().map(|it| it.as_ref().err().map(|(_, name)| name.as_ref().unwrap().as_str())).collect();
        assert_eq!(names, [Some("v"), None, Some("x")]);
    }

    #[test]
    fn a_parameter_starts_an_equation_unless_an_operator_comes_before() {
        let read = parse_equations(&Text::new("", "x = a * # c\n\n b : 1\ny = a\n b : 1\nz = a and\n b : boolean"));
        assert_eq!(read.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, false, true, true]);
    }

    #[test]
    fn long_chains_do_not_deepen_the_stack() {
        for text in ["a+".repeat(50_000) + "a", "-".repeat(50_000) + "a", "a**".repeat(50_000) + "a"] {
            assert!(parse_expression(&Text::new("", &text)).unwrap().nodes.len() > 50_000);
        }
    }
}
