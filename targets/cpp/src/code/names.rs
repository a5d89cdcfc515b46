//! Identifiers that are as close to the model's names as C++ allows.

use std::sync::LazyLock;

use rustc_hash::{FxHashMap, FxHashSet};

/// Longer names are cut, as they also name files.
const LONGEST: usize = 64;

static RESERVED: LazyLock<FxHashSet<&str>> = LazyLock::new(|| {
    include_str!("reserved.txt").lines().filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace).collect()
});

/// The identifiers of one scope.
#[derive(Clone, Default)]
pub struct Names {
    /// Each name that is taken, with the last number that was put after it.
    taken: FxHashMap<String, (String, usize)>,
    folds_case: bool,
    temporaries: usize,
}

impl Names {
    /// For names that also name files, and so must differ in more than case.
    pub fn for_files() -> Self {
        Self { folds_case: true, ..Self::default() }
    }

    /// A new identifier that resembles any text.
    pub fn fresh(&mut self, wanted: &str) -> String {
        let base = identifier(wanted);
        let mut name = base.clone();
        while !self.take(&name) {
            let key = self.key(&base);
            let (_, number) = self.taken.get_mut(&key).expect("it was found to be taken");
            *number += 1;
            name = format!("{}_{number}", base.trim_end_matches('_'));
        }
        name
    }

    /// A new identifier for a value that the model has no name for.
    pub fn temporary(&mut self) -> String {
        loop {
            self.temporaries += 1;
            let name = format!("x{}", self.temporaries);
            if self.take(&name) {
                return name;
            }
        }
    }

    /// Keeps identifiers for the generator's own use.
    pub fn reserve(&mut self, names: &[&str]) {
        for name in names {
            self.take(name);
        }
    }

    /// Claims an identifier as it is, and says whether it was free.
    fn take(&mut self, name: &str) -> bool {
        let key = self.key(name);
        !self.taken.contains_key(&key) && self.taken.insert(key, (name.to_owned(), 1)).is_none()
    }

    /// All that are taken, in no order.
    pub fn all(&self) -> impl Iterator<Item = &str> {
        self.taken.values().map(|(name, _)| &**name)
    }

    fn key(&self, name: &str) -> String {
        if self.folds_case { name.to_ascii_lowercase() } else { name.to_owned() }
    }
}

/// Whether C++ takes a text as it is for a name.
pub fn is_identifier(text: &str) -> bool {
    text.starts_with(|first: char| !first.is_ascii_digit())
        && text.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
        && !RESERVED.contains(text)
}

fn identifier(text: &str) -> String {
    let mut name = String::new();
    for letter in text.chars() {
        match letter {
            _ if name.len() >= LONGEST => break,
            _ if letter.is_ascii_alphanumeric() => name.push(letter),
            _ if letter.is_alphanumeric() => name += &format!("u{:04x}", u32::from(letter)),
            // An underscore at the start, or two in a row, would make a name that belongs to the compiler.
            _ if name.is_empty() || name.ends_with('_') => {}
            _ => name.push('_'),
        }
    }
    if !name.starts_with(|first: char| first.is_ascii_alphabetic()) {
        name.insert(0, 'n');
    }
    if RESERVED.contains(&*name) || might_be_a_macro(&name) {
        name.push('_');
    }
    name
}

/// The macros of the standard headers are too many to list, but nearly all have one shape.
fn might_be_a_macro(name: &str) -> bool {
    name.len() > 2 && !name.ends_with('_') && !name.contains(|letter: char| letter.is_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_change_only_where_they_must() {
        let mut names = Names::default();
        let wanted = ["v", "V", "v", "v_2", "new", "new", "NAN", "errno", "__x__y", "τ", "2 $(a)", "", "N_pre"];
        let given = "v V v_2 v_2_2 new_ new_2 NAN_ errno_ x_y u03c4 n2_a_ n N_pre";
        assert_eq!(wanted.map(|name| names.fresh(name)).join(" "), given);
    }

    #[test]
    fn files_differ_in_more_than_case() {
        let mut names = Names::for_files();
        assert_eq!(["P", "p"].map(|name| names.fresh(name)), ["P", "p_2"]);
    }
}
