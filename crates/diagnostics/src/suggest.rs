//! Wording that many messages share: near names and lists.

/// Longer names are not compared, as that takes time in the square of their length.
const LONGEST_NAME: usize = 64;

/// The candidate that `name` is most likely a slip for, if any is close. The earliest wins a tie.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if name.len() > LONGEST_NAME {
        return None;
    }
    let (lower, allowed) = (name.to_lowercase(), (name.chars().count() + 1) / 3);
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len().abs_diff(name.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min_by_key(|&(distance, candidate)| (distance, strsim::osa_distance(name, candidate)))
        .map(|(_, candidate)| candidate)
}

/// Names as prose: with `"or"`, "`a`, `b` or `c`".
pub fn list(names: impl IntoIterator<Item = impl std::fmt::Display>, conjunction: &str) -> String {
    let quoted: Vec<String> = names.into_iter().map(|name| format!("`{name}`")).collect();
    match quoted.as_slice() {
        [most @ .., last] if !most.is_empty() => format!("{} {conjunction} {last}", most.join(", ")),
        _ => quoted.concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_case_is_nearer_than_a_wrong_letter() {
        assert_eq!(nearest("mv", ["ms", "mV"]), Some("mV"));
        assert_eq!(nearest("treshold", ["reset", "threshold"]), Some("threshold"));
        assert_eq!(nearest("x", ["y", "volt"]), None);
    }

    #[test]
    fn lists_read_as_prose() {
        assert_eq!([list(["a"], "or"), list(["a", "b", "c"], "or")], ["`a`", "`a`, `b` or `c`"]);
    }
}
