//! Which columns of a table with a header a model needs.

use saltate_diagnostics::{Diagnostic, Kind, list, nearest};
use saltate_syntax::Text;

/// A name in a file's header, and whether the first cell below it is a number.
pub type Heading<'a> = (&'a str, bool);

/// What a model wants of a data file.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The number of columns, where the model knows it.
    pub count: Option<usize>,
    pub(super) wanted: Wanted<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum Wanted<'a> {
    /// Those that the key `columns` names.
    Named(&'a [Text]),
    /// That which has the name of the key that reads the file, if there is one.
    OfKey(&'a str),
    /// An index and a time.
    Spikes,
    All,
}

const TIME_WORDS: &[&str] = &["t", "ts", "time", "times", "timestamp", "timestamps", "spiketime", "spiketimes"];
const INDEX_WORDS: &[&str] = &[
    "i", "id", "ids", "idx", "index", "indices", "gid", "gids", "neuron", "neurons", "cell", "cells", "unit", "units",
    "node", "nodes", "sender", "senders", "cluster", "clusters",
];
/// Words that may stand beside those, as in `spike time (ms)` and `neuron number`.
const OTHER_WORDS: &[&str] =
    &["spike", "spikes", "in", "s", "ms", "us", "sec", "second", "seconds", "no", "nr", "number"];

impl Request<'_> {
    /// The positions of the columns to read, or `None` for the whole file.
    pub fn choose(self, header: &[Heading<'_>]) -> Result<Option<Vec<usize>>, Diagnostic> {
        match self.wanted {
            Wanted::Named(names) => {
                let position = |name: &Text| named(header, name.as_str())?.ok_or_else(|| missing(header, name));
                names.iter().map(position).collect::<Result<_, _>>().map(Some)
            }
            Wanted::OfKey(key) => Ok(named(header, key)?.map(|position| vec![position])),
            Wanted::Spikes if header.len() > 2 => Ok(Some(vec![
                spike_column(header, INDEX_WORDS, "indices")?,
                spike_column(header, TIME_WORDS, "times")?,
            ])),
            Wanted::Spikes | Wanted::All => Ok(None),
        }
    }
}

fn named(header: &[Heading<'_>], name: &str) -> Result<Option<usize>, Diagnostic> {
    let mut positions = (0..header.len()).filter(|&position| header[position].0 == name);
    match (positions.next(), positions.next()) {
        (_, Some(_)) => Err(Diagnostic::error(Kind::Name, format!("two columns are called `{}`", name.escape_debug()))),
        (position, None) => Ok(position),
    }
}

fn missing(header: &[Heading<'_>], name: &Text) -> Diagnostic {
    let names = || header.iter().map(|(name, _)| *name);
    let help = match nearest(name.as_str(), names()) {
        Some(near) => format!("did you mean `{}`?", near.escape_debug()),
        None => format!("its header begins with {}", list(names().take(10).map(str::escape_debug), "and")),
    };
    let message = format!("the file has no column `{}`", name.as_str().escape_debug());
    Diagnostic::error(Kind::Name, message).at(name.location()).with_help(help)
}

/// The one column whose name has some of `words`, and none that would make it something else, as in `trial id`.
fn spike_column(header: &[Heading<'_>], words: &[&str], what: &str) -> Result<usize, Diagnostic> {
    let is_meant = |&position: &usize| {
        let parts = words_of(header[position].0);
        parts.iter().any(|part| words.contains(&part.as_str()))
            && parts.iter().all(|part| words.contains(&part.as_str()) || OTHER_WORDS.contains(&part.as_str()))
    };
    let mut found: Vec<usize> = (0..header.len()).filter(is_meant).collect();
    if found.len() > 1 {
        found.retain(|&position| header[position].1);
    }
    let message = match found.as_slice() {
        [position] => return Ok(*position),
        [] => format!("the header does not say which column has the {what} of the spikes"),
        _ => format!("the {what} of the spikes could be in {}", list(found.iter().map(|&at| header[at].0), "or")),
    };
    Err(Diagnostic::error(Kind::Model, message).with_help("name the two, as in `columns = [\"INDEX\", \"TIME\"]`"))
}

/// The words of `neuron_id`, `NeuronID` or `Time (ms)`, in lower case.
fn words_of(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    for letter in name.chars() {
        if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(letter);
    }
    spaced.split(|letter: char| !letter.is_alphanumeric()).filter(|it| !it.is_empty()).map(str::to_lowercase).collect()
}
