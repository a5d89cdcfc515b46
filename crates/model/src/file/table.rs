//! Taking the keys of a TOML table one by one, with an error for each that is missing, unknown or of the wrong kind.

use std::cell::{Cell, RefCell};

use saltate_diagnostics::{Diagnostic, Kind, Location, Source, list, nearest};
use saltate_ir::Scalar;
use saltate_syntax::Text;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::data_file::ReadData;
use super::strings;
use crate::spec::literal;

/// The most tokens in all the strings of a model file. Each costs some hundred bytes while it is compiled.
const MAX_TOKENS: usize = 3_000_000;

/// The key that holds what Brian's classes take under another name.
fn our_word_for(key: &str) -> Option<&'static str> {
    Some(match key {
        "N" | "n" | "count" | "number" => "size",
        "model" | "eqs" => "equations",
        "pre" => "on_pre",
        "post" => "on_post",
        "condition" | "rule" => "connect",
        "from" | "src" | "presynaptic" => "source",
        "to" | "tgt" | "dst" | "dest" | "postsynaptic" => "target",
        "prob" | "probability" => "p",
        "refractoriness" | "refractory_period" | "t_ref" | "tref" => "refractory",
        "timestep" | "time_step" | "resolution" => "dt",
        "tstop" | "t_stop" | "runtime" | "simtime" => "duration",
        "neurons" | "populations" => "groups",
        "connections" | "projections" => "synapses",
        "network_operations" => "host_tasks",
        "statements" => "code",
        "parameters" | "params" => "constants",
        "namespace" => "constants",
        "run_regularly" => "every_step",
        "variables" | "monitor" => "record",
        _ => return None,
    })
}

/// The file that is being read.
pub(super) struct File<'a> {
    pub source: &'a Source,
    pub read_data: &'a ReadData<'a>,
    pub diagnostics: RefCell<Vec<Diagnostic>>,
    /// The tokens in the strings that have been read.
    pub tokens: Cell<usize>,
}

impl File<'_> {
    pub fn report(&self, diagnostic: Diagnostic) {
        self.diagnostics.borrow_mut().push(diagnostic);
    }
}

/// A value with its key.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    pub file: &'a File<'a>,
    pub key: &'a Spanned<std::borrow::Cow<'a, str>>,
    pub value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Item<'a> {
    pub fn name(self) -> Text {
        strings::text(self.file.source, self.key.span(), self.key.get_ref())
    }

    pub fn location(self) -> Location {
        self.file.source.at(self.value.span())
    }

    /// Reports that the value is not what its key takes.
    pub fn expected<T>(self, wanted: &str) -> Option<T> {
        let message = format!("`{}` takes {wanted}", self.key.get_ref().escape_debug());
        let found = format!("this is a TOML {}", self.value.get_ref().type_str());
        self.file.report(Diagnostic::error(Kind::Type, message).with_label(self.location(), found));
        None
    }

    pub fn string(self) -> Option<Text> {
        let string = self.value.get_ref().as_str().or_else(|| self.expected("a string"))?;
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"_.".contains(byte);
        let tokens = string.as_bytes().chunk_by(|a, b| is_word(a) && is_word(b));
        let before = self.file.tokens.get();
        self.file.tokens.set(before + tokens.filter(|token| !token[0].is_ascii_whitespace()).count());
        if before <= MAX_TOKENS && self.file.tokens.get() > MAX_TOKENS {
            let message = format!("the model's code has more than {MAX_TOKENS} words and signs");
            self.file.report(Diagnostic::error(Kind::Limit, message).at(self.name().location()));
        }
        Some(strings::text(self.file.source, self.value.span(), string))
    }

    /// A number or a boolean. `wanted` says what the key takes.
    pub fn scalar(self, wanted: &str) -> Option<Scalar> {
        match self.value.get_ref() {
            DeValue::Boolean(value) => Some((*value).into()),
            DeValue::Float(value) => {
                value.as_str().parse::<f64>().ok().map(Scalar::from).or_else(|| self.expected(wanted))
            }
            DeValue::Integer(value) => (i64::from_str_radix(value.as_str(), value.radix()).ok().map(Scalar::from))
                .or_else(|| self.expected("no integer beyond 64 bits")),
            _ => self.expected(wanted),
        }
    }

    /// A string, or a number or a boolean as the expression that has its value.
    pub fn expression(self) -> Option<Text> {
        if self.value.get_ref().is_str() {
            return self.string();
        }
        let value = self.scalar("a number, or an expression in quotes")?;
        Some(strings::substitute(self.file.source, self.value.span(), literal(value)))
    }

    pub fn boolean(self) -> Option<bool> {
        self.value.get_ref().as_bool().or_else(|| self.expected("`true` or `false`"))
    }

    /// The items of a list, if this is one.
    pub fn items(self) -> Option<impl ExactSizeIterator<Item = Self> + Clone> {
        Some(self.value.get_ref().as_array()?.iter().map(move |value| Self { value, ..self }))
    }

    pub fn strings(self) -> Option<Vec<Text>> {
        let items = self.items().or_else(|| self.expected("a list of strings, such as `[\"v\"]`"))?;
        Some(items.filter_map(Self::string).collect())
    }

    pub fn table(self) -> Option<Table<'a>> {
        let entries = self.value.get_ref().as_table().or_else(|| self.expected("a table"))?;
        Some(Table { file: self.file, entries, name: Some(self.name()), asked: Vec::new() })
    }
}

pub(super) struct Table<'a> {
    pub file: &'a File<'a>,
    pub entries: &'a DeTable<'a>,
    /// `None` for the whole file.
    pub name: Option<Text>,
    pub asked: Vec<&'static str>,
}

impl<'a> Table<'a> {
    pub fn items(&self) -> impl Iterator<Item = Item<'a>> + use<'a> {
        let file = self.file;
        self.entries.iter().map(move |(key, value)| Item { file, key, value })
    }

    pub fn get(&mut self, key: &'static str) -> Option<Item<'a>> {
        self.asked.push(key);
        self.items().find(|item| item.key.get_ref() == key)
    }

    /// The items of the table under a key.
    pub fn inner(&mut self, key: &'static str) -> impl Iterator<Item = Item<'a>> + use<'a> {
        self.get(key).and_then(Item::table).map(|table| table.items()).into_iter().flatten()
    }

    pub fn require(&mut self, key: &'static str) -> Option<Item<'a>> {
        let item = self.get(key);
        // A misspelt key gets its own error, which says all.
        let present = || self.entries.keys().map(|key| key.get_ref().as_ref());
        let is_misspelt = || nearest(key, present()).is_some() || present().any(|it| self.meaning_of(it) == Some(key));
        if item.is_none() && !is_misspelt() {
            self.refuse(&format!("needs the key `{key}`"));
        }
        item
    }

    /// The key that an unknown one stands for. `pre` and `post` may mean the groups or the statements.
    fn meaning_of(&self, key: &str) -> Option<&'static str> {
        let lacks = |wanted: &str| self.entries.keys().all(|key| key.get_ref() != wanted);
        match key {
            "pre" if lacks("source") => Some("source"),
            "post" if lacks("target") => Some("target"),
            "source" | "target" if self.asked.contains(&"group") => Some("group"),
            "group" if self.asked.contains(&"target_var") => Some("target"),
            "group" => Some("source"),
            "n" if self.asked.contains(&"N") => Some("N"),
            _ => our_word_for(key),
        }
    }

    /// Reports a fault of the table as a whole.
    pub fn refuse(&self, fault: &str) {
        let subject =
            self.name.as_ref().map_or("the model".into(), |name| format!("`{}`", name.as_str().escape_debug()));
        self.file.report(
            Diagnostic::error(Kind::Model, format!("{subject} {fault}")).at(self.name.as_ref().map(Text::location)),
        );
    }

    /// Reports the keys that nobody asked for.
    pub fn finish(self) {
        for item in self.items().filter(|item| !self.asked.contains(&item.key.get_ref().as_ref())) {
            let key = item.key.get_ref().as_ref();
            let translated = self.meaning_of(key).filter(|ours| self.asked.contains(ours));
            let help = match translated.or_else(|| nearest(key, self.asked.iter().copied())) {
                _ if matches!(key, "when" | "times") && self.asked.contains(&"schedule") => {
                    format!("each task of a part has its own, as in `schedule.every_step.{key} = ...`")
                }
                Some(near) => format!("did you mean `{near}`?"),
                None if self.name.is_some() && matches!(key, "dt" | "duration" | "seed" | "sequential_draws") => {
                    format!("`{key}` belongs at the top of the file, before the first table")
                }
                None => format!("the keys here are {}", list(&self.asked, "and")),
            };
            let error = Diagnostic::error(Kind::Name, format!("unknown key `{}`", key.escape_debug()));
            self.file.report(error.at(item.name().location()).with_help(help));
        }
    }
}
