//! From text to the tree of a mechanism.

mod expression;
mod items;
mod mistakes;
mod statements;
pub mod tree;

use pest::Parser;
use rustc_hash::FxHashMap;
use saltate_diagnostics::{Diagnostic, Kind, Source};

use crate::findings::{Findings, Round};
use crate::sources::{FileId, Library, Sources, Span};
use tree::{Number, Tree, UnitsId};

#[derive(pest_derive::Parser)]
#[grammar = "syntax/nmodl.pest"]
struct Grammar;

type Pair<'i> = pest::iterators::Pair<'i, Rule>;

/// What may follow METHOD. None of them can name a variable.
const METHODS: [&str; 11] = [
    "cnexp",
    "derivimplicit",
    "sparse",
    "euler",
    "runge",
    "newton",
    "simeq",
    "matexp",
    "after_cvode",
    "cvode_t",
    "cvode_t_v",
];

/// Reads the main file of `sources`, and adds to them the files that it includes.
pub fn parse(sources: &mut Sources, library: &mut Library, findings: &mut Findings) -> Tree {
    let mut builder = Builder {
        source: sources.source(FileId::MAIN).clone(),
        file: FileId::MAIN,
        sources,
        library,
        findings,
        tree: Tree::default(),
        defines: FxHashMap::default(),
        recovery: mistakes::Recovery::default(),
        in_kinetic: false,
    };
    builder.read_file();
    if readable(&builder.source).trim().is_empty() {
        let warning = Diagnostic::warning(Kind::Model, "the file is empty").in_file(builder.source.name());
        builder.findings.report(Round::Last, Span::new(FileId::MAIN, 0..0), warning);
    }
    builder.tree
}

/// The part of a text that counts: control-Z ends a file.
fn readable(source: &Source) -> &str {
    source.text().split('\u{1a}').next().unwrap_or_default()
}

/// Turns pest's pairs into the tree, and reports what the grammar let through.
struct Builder<'b> {
    sources: &'b mut Sources,
    library: &'b mut Library,
    findings: &'b mut Findings,
    /// The file being read, and its text.
    file: FileId,
    source: Source,
    tree: Tree,
    defines: FxHashMap<String, f64>,
    recovery: mistakes::Recovery,
    in_kinetic: bool,
}

impl Builder<'_> {
    fn read_file(&mut self) {
        let source = self.source.clone();
        self.recovery.start_file(readable(&source).len());
        for pair in Grammar::parse(Rule::file, readable(&source)).into_iter().flatten().flat_map(Pair::into_inner) {
            self.item(pair);
        }
    }

    fn include(&mut self, string: &Pair) {
        let span = self.span(string);
        match self.sources.include(self.library, span, string.as_str().trim_matches('"')) {
            Ok(file) => {
                let outer_file = std::mem::replace(&mut self.file, file);
                let outer_source = std::mem::replace(&mut self.source, self.sources.source(file).clone());
                self.read_file();
                (self.file, self.source) = (outer_file, outer_source);
                self.recovery.start_file(readable(&self.source).len());
            }
            Err(error) => {
                self.recovery.gave_up |= error.kind() == Kind::Limit;
                self.lose_anything();
                self.findings.report(Round::Reading, span, error);
            }
        }
    }

    fn span(&self, pair: &Pair) -> Span {
        Span::new(self.file, pair.as_span().start()..pair.as_span().end())
    }

    /// The span up to the last token. Pest's own takes in the blanks and remarks before an absent optional part.
    fn tight_span(&self, pair: &Pair) -> Span {
        let mut last = pair.clone();
        while let Some(inner) = last.clone().into_inner().next_back() {
            last = inner;
        }
        self.span(pair).to(self.span(&last))
    }

    /// The keyword that starts a pair.
    fn keyword(&self, pair: &Pair) -> Span {
        let start = pair.as_span().start();
        Span::new(self.file, start..start + first_word(pair.as_str()).len())
    }

    fn error(&mut self, span: Span, message: String, help: Option<String>) {
        let error = Diagnostic::error(Kind::Syntax, message).at(self.sources.at(span)).with_optional_help(help);
        self.findings.report(Round::Reading, span, error);
    }

    fn name(&mut self, pair: &Pair) -> Span {
        let (span, name) = (self.span(pair), pair.as_str());
        if self.defines.contains_key(name) {
            let help = "choose another name, or remove the DEFINE".to_owned();
            self.error(span, format!("`{name}` is a number, by an earlier DEFINE"), Some(help));
        } else if METHODS.contains(&name) && name != "matexp" {
            self.error(span, format!("`{name}` is the name of a method"), Some("choose another name".to_owned()));
        }
        self.tree.names.push(span);
        span
    }

    fn names(&mut self, list: Pair) -> Vec<Span> {
        list.into_inner().map(|name| self.name(&name)).collect()
    }

    /// The number in a token, or in a rule that has it last and perhaps a minus sign before it.
    fn number(&mut self, pair: Pair) -> Number {
        let span = self.tight_span(&pair);
        let (mut sign, mut token) = (1.0, pair.clone());
        for part in pair.into_inner().flatten() {
            match part.as_rule() {
                Rule::minus => sign = -1.0,
                Rule::number | Rule::integer | Rule::name => token = part,
                _ => {}
            }
        }
        let text = token.as_str();
        let value = if token.as_rule() == Rule::name { self.defines.get(text).copied() } else { text.parse().ok() };
        if value.is_none() {
            let help = "only a number can stand here, or the name of an earlier DEFINE".to_owned();
            self.error(self.span(&token), format!("expected a number, found `{text}`"), Some(help));
            self.tree.lost_declarations = true;
        }
        Number { span, value: sign * value.unwrap_or(1.0) }
    }

    fn units(&mut self, pair: &Pair) -> UnitsId {
        let outer = pair.as_span();
        self.units_at(Span::new(self.file, outer.start() + 1..outer.end() - 1))
    }

    fn units_at(&mut self, text: Span) -> UnitsId {
        self.tree.units.push(text);
        UnitsId(self.tree.units.len() - 1)
    }
}

fn first_word(text: &str) -> &str {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next().unwrap_or_default()
}

/// The children of a pair that were matched by one rule.
fn children<'i>(pair: &Pair<'i>, rule: Rule) -> impl Iterator<Item = Pair<'i>> + use<'i> {
    pair.clone().into_inner().filter(move |child| child.as_rule() == rule)
}

fn child<'i>(pair: &Pair<'i>, rule: Rule) -> Option<Pair<'i>> {
    children(pair, rule).next()
}
