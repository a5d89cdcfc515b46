//! What is wrong where the grammar met stray text or a block that does not close.

use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};
use saltate_diagnostics::{Diagnostic, Kind, nearest};

use super::{Builder, Grammar, Pair, Rule, first_word};
use crate::cure::{Cure, Stage};
use crate::findings::Round;
use crate::pasted;
use crate::sources::Span;

/// How deep blocks and brackets may nest. The grammar's `too_deep` enforces it.
const DEEPEST: usize = 64;

/// After so many mistakes, the text is unlikely to be NMODL.
const MOST_MISTAKES: usize = 100;

/// How each construct is written, by the word that starts it. Blocks come first, up to [`BLOCKS`].
const FORMS: [(&str, &str); 37] = [
    ("NEURON", "NEURON { SUFFIX name }"),
    ("UNITS", "UNITS { (mV) = (millivolt) }"),
    ("PARAMETER", "PARAMETER { name = 1 (units) }"),
    ("CONSTANT", "CONSTANT { name = 1 (units) }"),
    ("ASSIGNED", "ASSIGNED { name (units) }"),
    ("STATE", "STATE { name (units) }"),
    ("INDEPENDENT", "INDEPENDENT { t FROM 0 TO 1 WITH 1 (ms) }"),
    ("INITIAL", "INITIAL { ... }"),
    ("BREAKPOINT", "BREAKPOINT { ... }"),
    ("DERIVATIVE", "DERIVATIVE name { ... }"),
    ("KINETIC", "KINETIC name { ... }"),
    ("LINEAR", "LINEAR name { ... }"),
    ("NONLINEAR", "NONLINEAR name { ... }"),
    ("FUNCTION", "FUNCTION name(argument (units)) (units) { ... }"),
    ("FUNCTION_TABLE", "FUNCTION_TABLE name(argument (units)) (units)"),
    ("PROCEDURE", "PROCEDURE name(argument (units)) { ... }"),
    ("NET_RECEIVE", "NET_RECEIVE(weight (units)) { ... }"),
    ("DEFINE", "DEFINE NAME 4"),
    ("INCLUDE", "INCLUDE \"file.inc\""),
    ("TITLE", "TITLE text"),
    ("COMMENT", "COMMENT text ENDCOMMENT"),
    ("VERBATIM", "VERBATIM code ENDVERBATIM"),
    ("SUFFIX", "SUFFIX name"),
    ("USEION", "USEION ca READ cai, cao WRITE ica VALENCE 2"),
    ("RANGE", "RANGE name, name"),
    ("GLOBAL", "GLOBAL name, name"),
    ("if", "if (condition) { ... } else { ... }"),
    ("while", "while (condition) { ... }"),
    ("FROM", "FROM i = 0 TO 9 { ... }"),
    ("SOLVE", "SOLVE name METHOD cnexp"),
    ("TABLE", "TABLE name DEPEND name FROM -100 TO 100 WITH 200"),
    ("CONSERVE", "CONSERVE A + 2B = total"),
    ("COMPARTMENT", "COMPARTMENT size {A B}"),
    ("LONGITUDINAL_DIFFUSION", "LONGITUDINAL_DIFFUSION rate {A}"),
    ("WATCH", "WATCH (v > limit) 1"),
    ("FOR_NETCONS", "FOR_NETCONS(weight) { ... }"),
    ("LAG", "LAG name BY delay"),
];
const BLOCKS: usize = 22;

/// What keeps one mistake from being reported again as the parser finds its feet.
#[derive(Default)]
pub struct Recovery {
    /// The end of the readable text.
    end: usize,
    /// Stray text that starts by this byte follows from an earlier mistake.
    explained_until: Option<usize>,
    /// Whether the last block had a mistake, which may have ended it early.
    unsettled: bool,
    mistakes: usize,
    pub gave_up: bool,
}

impl Recovery {
    pub fn start_file(&mut self, end: usize) {
        (self.end, self.explained_until) = (end, None);
    }

    pub fn start_block(&mut self) {
        self.unsettled = false;
    }
}

impl Builder<'_> {
    /// Builds the lines between a block's braces, each of which should match `rule`.
    ///
    /// Among statements, stray text is built too, so that it leaves a mark in the tree.
    pub(super) fn lines<T>(&mut self, block: Pair, rule: Rule, build: fn(&mut Self, Pair) -> Option<T>) -> Vec<T> {
        let (mut lines, mut previous_end, end) = (Vec::new(), None, self.span(&block).end());
        let mut parts = block.into_inner().skip_while(|part| part.as_rule() != Rule::open_brace);
        let Some(open_brace) = parts.next() else { return lines };
        let mut after_stray = false;
        for part in parts {
            if self.recovery.gave_up || part.as_rule() == Rule::close_brace {
                return lines;
            }
            if matches!(part.as_rule(), Rule::stray_line | Rule::stray_statement) {
                // The line before may have been cut short by the mistake, and then means something else.
                let previous = previous_end.take().filter(|previous| self.runs_into(previous, &part));
                if previous.is_some() && rule != Rule::units_line {
                    lines.pop();
                }
                self.stray_line(&part, previous.as_ref(), rule, after_stray);
                lines.extend((rule == Rule::statement).then(|| build(self, part)).flatten());
                after_stray = true;
            } else if part.as_rule() != Rule::locals {
                after_stray &= part.as_rule() == Rule::block;
                let line = build(self, part.clone());
                previous_end = line.is_some().then_some(part);
                lines.extend(line);
            }
        }
        self.unclosed(self.span(&open_brace), end, rule);
        lines
    }

    /// Whether stray text starts on the line where a pair without a block of its own ends.
    fn runs_into(&self, previous: &Pair, stray: &Pair) -> bool {
        let tight = self.tight_span(previous);
        let between = &self.source.text()[tight.end().bytes().start..stray.as_span().start()];
        !between.contains(['\n', '\r']) && !self.sources.text(tight).ends_with('}')
    }

    fn rest(&self, start: usize) -> &str {
        &self.source.text()[start..self.recovery.end]
    }

    fn stray_line(&mut self, stray: &Pair, previous: Option<&Pair>, rule: Rule, after_stray: bool) {
        let start = stray.as_span().start();
        self.tree.lost_declarations |= rule != Rule::statement || first_word(stray.as_str()) == "LOCAL";
        if rule == Rule::units_line {
            self.lose_anything();
        }
        let word = first_word(stray.as_str());
        // The rest of a broken statement's lines are stray too, and rarely look like the start of another.
        let is_start = stray.as_str().contains(['=', '~']) || is_keyword(word);
        let starts_afresh = is_start && !word.eq_ignore_ascii_case("else");
        if self.recovery.explained_until.is_some_and(|until| start <= until) || after_stray && !starts_afresh {
            return;
        }
        let context = previous.map_or(word, |previous| first_word(previous.as_str()));
        let advice = match (word, rule) {
            ("LOCAL", Rule::statement) => Some("a block has one LOCAL list, before all else in it".to_owned()),
            ("COMMENT", _) => Some("among declarations, start each line of a remark with `:`".to_owned()),
            ("UNITSON" | "UNITSOFF", _) => Some(format!("put {word} before or after this block")),
            _ if stray.as_str().starts_with(';') => Some("NMODL has no semicolons".to_owned()),
            _ => None,
        };
        self.diagnose(start, rule, advice.or_else(|| form_of(context, rule, self.in_kinetic)));
    }

    pub(super) fn stray_item(&mut self, stray: &Pair) {
        self.lose_anything();
        let (start, word) = (stray.as_span().start(), first_word(stray.as_str()));
        let starts_line = self.source.text()[..start].ends_with(['\n', '\r']);
        let looks_like_block = starts_line && word.len() > 3 && !word.contains(char::is_lowercase);
        if self.recovery.unsettled && !looks_like_block {
            return;
        }
        let blocks = FORMS[..BLOCKS].iter().map(|&(word, _)| word);
        let advice = match nearest(word, blocks.clone()) {
            _ if blocks.clone().any(|block| block == word) => form_of(word, Rule::item, false),
            Some(near) => Some(format!("did you mean `{near}`?")),
            None if stray.as_str().starts_with('}') => Some("every block before it is closed already".to_owned()),
            None => Some("a remark starts with `:`, or stands between COMMENT and ENDCOMMENT".to_owned()),
        };
        self.diagnose(start, Rule::item, advice);
    }

    /// Parses again at `start`, to learn how far `rule` gets and what it wants there.
    fn diagnose(&mut self, start: usize, rule: Rule, advice: Option<String>) {
        // Only the depth of what lies around it can make a rule fail in place and match alone.
        let Err(failure) = Grammar::parse(rule, self.rest(start)) else { return self.too_deep(start) };
        let (InputLocation::Pos(offset) | InputLocation::Span((offset, _))) = failure.location;
        let wanted = match &failure.variant {
            ErrorVariant::ParsingError { negatives, .. } if negatives.contains(&Rule::too_deep) => {
                return self.too_deep(start + offset);
            }
            ErrorVariant::ParsingError { positives, .. } => positives.as_slice(),
            ErrorVariant::CustomError { .. } => &[],
        };
        let at = start + offset;
        let (token, span) = self.token_at(at);
        let found = describe(token);
        let wanted = if offset == 0 { describe_line(rule).to_owned() } else { describe_wanted(wanted) };
        let message = format!("expected {wanted}, found {found}");
        let mut error = Diagnostic::error(Kind::Syntax, message).at(self.sources.at(span));
        if self.source.text()[start..at].contains(['\n', '\r']) {
            error = error.with_label(self.sources.at(self.token_at(start).1), "in what starts here");
        }
        let (advice, cure) = match self.respell(at) {
            Some((advice, cure)) => (Some(advice), Some(cure)),
            None => (self.slip(start, at).or(advice), None),
        };
        self.mistake(span, error.with_optional_help(advice), cure);
    }

    /// The cure for a character pasted from a paper, and for the others in the rest of its line.
    fn respell(&self, at: usize) -> Option<(String, Cure)> {
        let first = self.rest(at).chars().next()?;
        let advice = pasted::advice(first, &pasted::in_code(first)?);
        let line = self.rest(at).split(['\n', '\r', ':', '?', '"']).next()?;
        let mut cure = Cure::new(Stage::Declaration, advice.clone(), Span::new(self.file, at..at + line.len()));

        for (offset, c) in line.char_indices() {
            if let Some(spelling) = pasted::in_code(c) {
                cure = cure.replace(Span::new(self.file, at + offset..at + offset + c.len_utf8()), spelling);
            }
        }
        Some((advice, cure))
    }

    /// Advice on the habits of other languages.
    fn slip(&self, start: usize, at: usize) -> Option<String> {
        let (before, rest) = (&self.source.text()[start..at], self.rest(at));
        let advice = match (before.chars().next_back(), rest.chars().next()?) {
            (Some('*'), '*') => "a power is written `x^2`",
            (Some('/'), '/' | '*') | (None, '#' | '%') => "a remark starts with `:`",
            (None, '/') if rest.starts_with("//") || rest.starts_with("/*") => "a remark starts with `:`",
            (_, '+') if !before.is_empty() && !rest.starts_with("+=") => "NMODL has no sign `+`: leave it out",
            (_, '+' | '-' | '*' | '/') if rest[1..].starts_with('=') => "write the whole assignment: `x = x + y`",
            _ => return None,
        };
        Some(advice.to_owned())
    }

    fn unclosed(&mut self, open_brace: Span, end: Span, rule: Rule) {
        let at = end.bytes().start;
        if self.recovery.gave_up || self.recovery.unsettled {
            return;
        }
        let (token, span) = self.token_at(at);
        if token == "{" && rule == Rule::statement {
            return self.too_deep(at);
        }
        let error = Diagnostic::error(Kind::Syntax, format!("expected `}}`, found {}", describe(token)))
            .at(self.sources.at(span))
            .with_label(self.sources.at(open_brace), "this block is still open");
        self.mistake(span, error, None);
    }

    fn too_deep(&mut self, at: usize) {
        let (_, span) = self.token_at(at);
        let error = Diagnostic::error(Kind::Limit, format!("blocks and brackets nest more than {DEEPEST} deep"))
            .at(self.sources.at(span))
            .with_help("give the inner parts names of their own");
        self.mistake(span, error, None);
        self.give_up();
    }

    fn mistake(&mut self, span: Span, error: Diagnostic, cure: Option<Cure>) {
        self.findings.report_with_cure(Round::Reading, span, error, cure);
        self.recovery.explained_until = Some(span.bytes().start);
        self.recovery.unsettled = true;
        self.recovery.mistakes += 1;
        if self.recovery.mistakes == MOST_MISTAKES {
            let message = format!("the rest is not read, after {MOST_MISTAKES} syntax errors");
            self.findings.report(
                Round::Reading,
                span,
                Diagnostic::error(Kind::Limit, message).at(self.sources.at(span)),
            );
            self.give_up();
        }
    }

    pub(super) fn give_up(&mut self) {
        self.recovery.gave_up = true;
        self.lose_anything();
    }

    /// Notes that what could not be read may have declared any variable or unit.
    pub(super) fn lose_anything(&mut self) {
        self.tree.lost_declarations = true;
        self.tree.lost_unit_names_after.get_or_insert(self.tree.units.len());
    }

    /// The token at a byte, and its span. The end of the file is shown on the last line with text.
    fn token_at(&self, at: usize) -> (&str, Span) {
        let token = first_token(self.rest(at));
        let at = if token.is_empty() { self.source.text()[..at].trim_end().len() } else { at };
        (token, Span::new(self.file, at..at + token.len()))
    }
}

/// How to write what starts with `word`, or else any line of its block.
fn form_of(word: &str, line: Rule, in_kinetic: bool) -> Option<String> {
    let form = FORMS.iter().find(|(known, _)| *known == word).map(|&(_, form)| form).or(match line {
        Rule::units_line => Some("(mV) = (millivolt)` or `F = (faraday) (coulomb)"),
        Rule::parameter => Some("name = 1 (units) <low, high>"),
        Rule::variable => Some("name[size] FROM low TO high (units) <tolerance>"),
        Rule::independent => Some("t FROM 0 TO 1 WITH 1 (ms)"),
        Rule::statement if in_kinetic && word.is_empty() => Some("~ A + B <-> C (kf, kb)` or `~ A << (flux)"),
        _ => None,
    })?;
    Some(format!("the form is `{form}`"))
}

/// A word or a number, or else one character.
fn first_token(text: &str) -> &str {
    match first_word(text) {
        "" => &text[..text.chars().next().map_or(0, char::len_utf8)],
        word => word,
    }
}

fn is_keyword(word: &str) -> bool {
    Grammar::parse(Rule::keyword, word).is_ok()
}

fn describe(token: &str) -> String {
    match token.chars().next() {
        None => "the end of the file".to_owned(),
        Some('\n' | '\r') => "the end of the line".to_owned(),
        Some(c) if !c.is_ascii_graphic() => pasted::describe(c),
        Some(_) if is_keyword(token) => format!("the keyword `{token}`"),
        Some(_) => format!("`{}`", &token[..token.len().min(40)]),
    }
}

fn describe_line(rule: Rule) -> &'static str {
    match rule {
        Rule::item => "a block",
        Rule::statement => "a statement",
        Rule::neuron_line => "a keyword such as SUFFIX, USEION or RANGE",
        Rule::units_line => "a unit or a constant",
        _ => "a declaration",
    }
}

/// The rules that could have matched, without those for parts that may be left out.
fn describe_wanted(rules: &[Rule]) -> String {
    let mut wanted: Vec<&str> = Vec::new();
    let wants_value = rules.iter().any(|rule| matches!(rule, Rule::expression | Rule::prefix));
    for rule in rules {
        let words = match rule {
            _ if wants_value => "a value",
            Rule::close_paren => "`)`",
            Rule::close_bracket => "`]`",
            Rule::close_brace => "`}`",
            Rule::close_angle => "`>`",
            Rule::open_paren | Rule::arguments => "`(`",
            Rule::open_brace | Rule::block => "`{`",
            Rule::equals => "`=`",
            Rule::comma => "`,`",
            Rule::both_ways => "`<->`",
            Rule::inflow => "`<<`",
            Rule::from | Rule::range => "FROM",
            Rule::to => "TO",
            Rule::with | Rule::steps => "WITH",
            Rule::read => "READ",
            Rule::write => "WRITE",
            Rule::operator => "an operator",
            Rule::string => "a name in quotes",
            Rule::number | Rule::signed_number => "a number",
            Rule::count | Rule::index | Rule::integer | Rule::signed_integer => "a whole number",
            Rule::name | Rule::names | Rule::local | Rule::signature | Rule::argument | Rule::members => "a name",
            Rule::species | Rule::species_sum => "a species",
            Rule::method => "a method",
            Rule::moment => "INITIAL, BREAKPOINT, SOLVE or STEP",
            Rule::units if rules.len() == 1 => "units in parentheses",
            _ => continue,
        };
        if !wanted.contains(&words) {
            wanted.push(words);
        }
    }
    match wanted.as_slice() {
        [] => "something else".to_owned(),
        [only] => (*only).to_owned(),
        [most @ .., last] => format!("{} or {last}", most.join(", ")),
    }
}
