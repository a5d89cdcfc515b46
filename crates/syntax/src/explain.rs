//! What a failed parse means: the place where the grammar stopped, read as a modeller's likely mistake.

use pest::error::{Error, ErrorVariant, InputLocation};
use saltate_diagnostics::{Diagnostic, Kind, pasted_spelling};

use crate::parse::{Piece, Rule};

/// Operators of other languages, each with its cure. Longer ones come first.
const FOREIGN_OPERATORS: &[(&str, &str)] = &[
    ("===", "write `==`"),
    ("&&", "write `and`"),
    ("||", "write `or`"),
    ("<>", "write `!=`"),
    ("~=", "write `!=`"),
    ("=<", "write `<=`"),
    ("=>", "write `>=`"),
    ("<<", "multiply by a power of 2"),
    (">>", "divide by a power of 2 with `//`"),
    ("^", "a power is written `**`"),
    ("&", "write `and`"),
    ("|", "write `or` between conditions, and `abs(x)` for the size of `x`"),
    ("!", "write `not`"),
    ("~", "write `not`"),
    ("?", "to choose, write `where(condition, a, b)`"),
    ("[", "a variable stands for the element's own value and takes no index; group with `(` and `)`"),
    ("'", "a derivative is written `dv/dt`, and there are no strings"),
];

struct Stop<'a> {
    piece: &'a Piece,
    /// The text up to the stop, and from it.
    before: &'a str,
    after: &'a str,
    expected: &'a [Rule],
}

pub(crate) fn explain(piece: &Piece, rule: Rule, error: &Error<Rule>) -> Diagnostic {
    let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
    let expected = match &error.variant {
        ErrorVariant::ParsingError { positives, .. } => positives.as_slice(),
        ErrorVariant::CustomError { .. } => &[],
    };
    let (before, after) = piece.as_str().split_at_checked(at).unwrap_or((piece.as_str(), ""));
    let stop = Stop { piece, before, after, expected };
    (stop.pasted_character().or_else(|| stop.foreign_operator()).or_else(|| stop.attribute()))
        .or_else(|| stop.wrong_shape(rule))
        .or_else(|| stop.missing_operator())
        .unwrap_or_else(|| stop.unexpected())
}

pub(crate) fn is_word(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

impl Stop<'_> {
    /// An error that marks from `back` bytes before the stop to `ahead` bytes after it.
    fn error(&self, back: usize, ahead: usize, message: impl Into<String>) -> Diagnostic {
        let at = self.piece.bytes.start + self.before.len();
        Diagnostic::error(Kind::Syntax, message).at(self.piece.location(at - back..at + ahead))
    }

    /// An error just after the last code before the stop.
    fn error_at_end_of_code(&self, message: &str) -> Diagnostic {
        let end = self.piece.bytes.start + self.code_before().len();
        Diagnostic::error(Kind::Syntax, message).at(self.piece.location(end..end))
    }

    /// The text before the stop, without the space and comments at its end.
    fn code_before(&self) -> &str {
        let mut code = self.before.trim_end();
        loop {
            let line = code.rfind(['\n', '\r']).map_or(0, |end| end + 1);
            match code[line..].find('#') {
                Some(comment) => code = code[..line + comment].trim_end(),
                None => return code,
            }
        }
    }

    fn starts_line(&self) -> bool {
        self.before[self.code_before().len()..].contains(['\n', '\r']) && !self.code_before().is_empty()
    }

    fn last_word(&self) -> &str {
        let code = self.code_before();
        &code[code.trim_end_matches(|letter| is_word(letter) || letter == '.').len()..]
    }

    /// The word at the stop, or else one character.
    fn next_token(&self) -> &str {
        let word = self.after.len() - self.after.trim_start_matches(is_word).len();
        &self.after[..self.after.ceil_char_boundary(word.max(1))]
    }

    fn expects(&self, rule: Rule) -> bool {
        self.expected.contains(&rule)
    }

    fn pasted_character(&self) -> Option<Diagnostic> {
        let letter = self.after.chars().next().filter(|letter| !letter.is_ascii())?;
        let help = match pasted_spelling(letter) {
            Some(spelling) if spelling.trim().is_empty() => "delete it, or write a plain space".to_owned(),
            Some(spelling) => format!("write `{spelling}`"),
            None => "names are spelled with a to z, A to Z, digits and `_`".to_owned(),
        };
        let message = format!("the character `{letter}` (U+{:04X}) is not part of the language", u32::from(letter));
        Some(self.error(0, letter.len_utf8(), message).with_help(help))
    }

    fn foreign_operator(&self) -> Option<Diagnostic> {
        FOREIGN_OPERATORS.iter().find_map(|(operator, cure)| {
            let straddles =
                |&back: &usize| self.before.ends_with(&operator[..back]) && self.after.starts_with(&operator[back..]);
            let back = (0..operator.len()).find(straddles)?;
            Some(
                self.error(back, operator.len() - back, format!("`{operator}` is not part of the language"))
                    .with_help(*cure),
            )
        })
    }

    fn attribute(&self) -> Option<Diagnostic> {
        let rest = self.after.strip_prefix('.')?;
        let path = &rest[..rest.len() - rest.trim_start_matches(|letter| is_word(letter) || letter == '.').len()];
        let (owner, member) = (self.last_word(), path.rsplit('.').next()?);
        let is_name = |word: &str| word.starts_with(|letter: char| letter.is_ascii_alphabetic() || letter == '_');
        if !(is_name(owner) && is_name(member) && self.before.ends_with(owner)) {
            return None;
        }
        // Dropping the owner of `cells.v` would give another `v`, and pass the check.
        let help = match owner {
            "np" | "numpy" | "math" | "scipy" | "random" | "std" | "brian2" | "b2" | "units" => {
                format!("write `{member}`")
            }
            "pre" | "source" => format!("write `{member}_pre`"),
            "post" | "target" => format!("write `{member}_post`"),
            _ => format!(
                "`{member}` is the element's own; synapses reach their ends as `{member}_pre` and `{member}_post`"
            ),
        };
        Some(self.error(owner.len(), 1 + path.len(), "a name cannot have a dot").with_help(help))
    }

    /// Mistakes in the frame of a statement or an equation, outside its expressions.
    fn wrong_shape(&self, rule: Rule) -> Option<Diagnostic> {
        let token = self.next_token();
        let wrong = |message: &str, help: &str| Some(self.error(0, token.len(), message).with_help(help));
        let in_unit = self.before.lines().any(|line| line.split('#').next().is_some_and(|code| code.contains(':')));
        match rule {
            Rule::whole_statement
                if self.expects(Rule::assign) || self.code_before().is_empty() || self.starts_line() =>
            {
                wrong("expected an assignment", "a statement is written like `v = -60*mV` or `w += 1*nA`")
            }
            Rule::whole_argument if !in_unit => {
                wrong("expected a name, a colon and a unit", "write it like `v : volt`")
            }
            Rule::whole_equation if self.expects(Rule::colon) && (token.is_empty() || self.starts_line()) => {
                Some(self.error_at_end_of_code("this equation has no unit").with_help(
                    "end it with a colon and its variable's unit, such as `: volt`, or `: 1` if there is none",
                ))
            }
            Rule::whole_equation if !in_unit && !self.before.contains('=') => match self.piece.differentiated() {
                Some(name) if self.after.contains('=') => wrong(
                    &format!("`d{name}/dt` must stand alone on the left side"),
                    &format!("move the rest across: `tau*d{name}/dt = x` is written `d{name}/dt = (x)/tau`"),
                ),
                _ => wrong(
                    "expected an equation",
                    "write `dv/dt = EXPRESSION : UNIT`, `name = EXPRESSION : UNIT` or `name : UNIT`",
                ),
            },
            Rule::whole_statement if token == "=" && self.follows_comma() => {
                wrong("unexpected `=`", "statements are separated by `;` or by lines, not by commas")
            }
            Rule::whole_equation if in_unit && self.code_before().ends_with(':') => {
                wrong("expected a unit", "write a unit such as `volt`, or `1`, `integer` or `boolean`")
            }
            Rule::whole_equation if in_unit && !token.is_empty() => wrong(
                &format!("unexpected `{token}` after the unit"),
                "flags go in parentheses, as in `: volt (constant)`, and each equation has a line of its own",
            ),
            _ => None,
        }
    }

    /// Whether the stop comes after a comma outside parentheses, a name, and perhaps an operator.
    fn follows_comma(&self) -> bool {
        let code = self.code_before().trim_end_matches(['+', '-', '*', '/', ' ']).trim_end_matches(is_word).trim_end();
        code.ends_with(',') && code.matches('(').count() == code.matches(')').count()
    }

    fn missing_operator(&self) -> Option<Diagnostic> {
        let (last, next) = (self.last_word(), self.next_token());
        if !self.expects(Rule::infix) || !next.starts_with(|letter| is_word(letter) || letter == '(' || letter == '.') {
            return None;
        }
        let error = |message: &str| self.error(0, next.len(), message);
        let in_number = last.starts_with(|letter: char| letter.is_ascii_digit()) && self.before.ends_with(last);
        let ends_exponent = in_number && self.before[..self.before.len() - last.len()].ends_with("e-");
        let is_digit = |letter: char| letter.is_ascii_digit();
        let before_last = self.code_before().strip_suffix(last).unwrap_or_default().trim_end();
        let is_divisor = before_last.ends_with('/') || before_last.ends_with("**");
        Some(match next {
            "for" => error("there are no loops or generators")
                .with_help("to make synapses, write a condition on `i` and `j`, such as `abs(i - j) <= 2`"),
            "if" | "else" => {
                error("there is no `if`").with_help("for `a if condition else b`, write `where(condition, a, b)`")
            }
            "is" | "in" | "not" => error(&format!("`{next}` cannot stand between two values")),
            _ if in_number && (next.starts_with(['.', '_']) || next.eq_ignore_ascii_case("e")) => {
                self.error(last.len(), next.len(), "this is not a number")
            }
            // A `*` would make sense of `1 500` and of `1 e-3`, and give another number.
            _ if last.starts_with(is_digit) && (next.starts_with(is_digit) || self.continues_with_exponent()) => {
                error("an operator is missing here").with_help("if this is one number, write it without spaces")
            }
            _ if is_divisor && !last.is_empty() && next != "(" => {
                error("an operator is missing here").with_help(format!("to multiply, write `({last}*{next})`"))
            }
            _ if is_divisor => error("an operator is missing here")
                .with_help("to multiply, write `*`, and put the whole divisor or exponent in parentheses"),
            _ if last.is_empty() || next == "(" || ends_exponent => {
                error("an operator is missing here").with_help("to multiply, write `*`")
            }
            _ => error("an operator is missing here").with_help(format!("to multiply, write `{last}*{next}`")),
        })
    }

    fn continues_with_exponent(&self) -> bool {
        let digits = self.after.strip_prefix(['e', 'E']).map(|rest| rest.trim_start_matches(['+', '-']));
        digits.is_some_and(|digits| digits.starts_with(|letter: char| letter.is_ascii_digit()))
    }

    fn unexpected(&self) -> Diagnostic {
        match self.next_token() {
            "" | ":" if !self.expects(Rule::infix) => self.error_at_end_of_code("expected a value"),
            "" => self.error_at_end_of_code("the text ends too soon"),
            "=" => {
                self.error(0, 1, "unexpected `=`").with_help("to compare, write `==`; arguments go by position alone")
            }
            token if self.expects(Rule::infix) => {
                self.error(0, token.len(), format!("unexpected `{}`", token.escape_debug()))
            }
            token => self.error(0, token.len(), format!("expected a value, found `{}`", token.escape_debug())),
        }
    }
}
