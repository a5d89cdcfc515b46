//! What an unknown name was likely meant to be.
//!
//! A near spelling can be a far meaning: `mHz` is not `MHz`, nor `asinh` `sinh`. So what is known to mean something
//! elsewhere is translated, and only the rest is matched by its spelling.

use saltate_diagnostics::{Diagnostic, Kind, list, nearest};
use saltate_syntax::Fragment;
use saltate_units::{common_unit_names, unit_named};

use crate::{Scope, Symbol, builtin_function_names};

/// The usual prefixes, with their names.
const PREFIXES: [(&str, &str); 9] = [
    ("f", "femto"),
    ("p", "pico"),
    ("n", "nano"),
    ("u", "micro"),
    ("m", "milli"),
    ("c", "centi"),
    ("k", "kilo"),
    ("M", "mega"),
    ("G", "giga"),
];

/// The error for a name that means nothing, with the likeliest cure.
pub fn unknown_name(name: &Fragment, is_called: bool, scope: &impl Scope) -> Diagnostic {
    let word = name.as_str();
    let guess = || {
        let names = scope.names();
        let is_function = |name: &&str| matches!(scope.lookup(name), Some(Symbol::Function(_)));
        let own: Vec<&str> = names.iter().map(String::as_str).filter(|name| is_function(name) == is_called).collect();
        if let Some(other_case) = own.iter().find(|own| own.eq_ignore_ascii_case(word)) {
            return Some(did_you_mean(other_case));
        }
        if is_called {
            let mut known = own;
            for builtin in builtin_function_names() {
                known.push(builtin);
            }
            return foreign_function(word).or_else(|| nearest(word, known).map(did_you_mean));
        }
        let near_own = || nearest(word, own.iter().copied()).map(did_you_mean);
        // An undeclared `V` or `F` is a variable, and would pass as one volt or one farad.
        if word.len() == 1 && !is_placed_as_unit(name) {
            return None;
        }
        (foreign_value(word).or_else(|| unit_symbol(word)).or_else(near_own)).or_else(|| misspelt_unit(word))
    };
    Diagnostic::error(Kind::Name, format!("unknown {} `{name}`", if is_called { "function" } else { "name" }))
        .at(name.location())
        .with_optional_help(scope.explain_missing(word).or_else(guess))
}

fn did_you_mean(name: &str) -> String {
    format!("did you mean `{name}`?")
}

/// Whether a name follows `5*`, `1/` or `mV/`.
fn is_placed_as_unit(name: &Fragment) -> bool {
    let Some(code) = name.text_before().trim_end().strip_suffix(['*', '/']) else { return false };
    let code = code.trim_end();
    let last = &code[code.trim_end_matches(|c: char| c.is_ascii_alphanumeric() || c == '_' || c == '.').len()..];
    last.starts_with(|c: char| c.is_ascii_digit() || c == '.') || unit_named(last).is_some()
}

/// What to write for a function of another language.
fn foreign_function(name: &str) -> Option<String> {
    let ours = match name {
        "heaviside" | "Heaviside" | "step" => return Some("a step is written `int(x > 0)` or `int(x >= 0)`".into()),
        "fmod" => {
            return Some("`a % b` has the sign of `b`; for that of `a`, write `sign(a)*(abs(a) % abs(b))`".into());
        }
        "uniform" => return Some("write `low + (high - low)*rand()`".into()),
        "normal" | "gauss" => return Some("write `mean + deviation*randn()`".into()),
        "randint" => return Some("a whole number from 0 to `n - 1` is `int(n*rand())`".into()),
        "sum" | "mean" | "any" | "all" => return Some("an expression sees one element at a time".into()),
        // These are a letter or two from a built-in function that is something else.
        "erfi" | "erfcx" | "erfinv" | "expi" | "expn" | "expm" | "logb" | "logn" | "sinc" | "arcsec" | "arccsc"
        | "arccot" | "arccoth" | "arcsech" | "arccsch" => {
            return Some(format!("there is no built-in `{name}`: define it as a function"));
        }
        "pow" | "power" => "a**b",
        "mod" | "remainder" => "a % b",
        "square" | "sqr" => "x**2",
        "cbrt" => "sign(x)*abs(x)**(1/3)",
        "exp2" => "2.0**x",
        "exp10" => "10.0**x",
        "expit" | "sigmoid" => "1/(1 + exp(-x))",
        "logit" => "log(p/(1 - p))",
        "cot" => "1/tan(x)",
        "sec" => "1/cos(x)",
        "csc" => "1/sin(x)",
        "coth" => "1/tanh(x)",
        "sech" => "1/cosh(x)",
        "csch" => "1/sinh(x)",
        "sind" => "sin(x*pi/180)",
        "cosd" => "cos(x*pi/180)",
        "tand" => "tan(x*pi/180)",
        "isinf" => "abs(x) == inf",
        "trunc" | "fix" => "int",
        "rint" | "around" => "round",
        "ln" => "log",
        "fabs" | "absolute" => "abs",
        "sgn" | "signum" => "sign",
        "fmax" => "max",
        "fmin" => "min",
        "clamp" => "clip",
        "ifelse" | "select" => "where",
        "float" => "1.0*x",
        "asin" | "acos" | "atan" | "asinh" | "acosh" | "atanh" | "atan2" => &format!("arc{}", &name[1..]),
        "random" => "rand()",
        _ => return None,
    };
    Some(did_you_mean(ours))
}

/// What to write for a constant of another language, or for a unit that is not a prefix and an SI unit.
fn foreign_value(name: &str) -> Option<String> {
    let (one, size) = match name {
        "celsius" | "degC" => return Some("temperatures are in kelvin: write `zero_celsius + 37*kelvin`".into()),
        "true" => return Some(did_you_mean("True")),
        "false" => return Some(did_you_mean("False")),
        "PI" | "Pi" => return Some(did_you_mean("pi")),
        "Inf" | "INF" | "infinity" | "Infinity" => return Some(did_you_mean("inf")),
        "micron" | "microns" => return Some(did_you_mean("um")),
        "kg" => return Some(did_you_mean("kilogram")),
        "min" | "mins" | "minute" | "minutes" => ("a minute", "60*second"),
        "h" | "hr" | "hrs" | "hour" | "hours" => ("an hour", "3600*second"),
        "day" | "days" => ("a day", "86400*second"),
        "week" | "weeks" => ("a week", "604800*second"),
        "yr" | "year" | "years" => ("a year of 365.25 days", "31557600*second"),
        "deg" | "degree" | "degrees" => ("a degree of angle", "pi/180"),
        "percent" => ("a percent", "0.01"),
        "angstrom" => ("an angstrom", "1e-10*metre"),
        "inch" => ("an inch", "25.4*mm"),
        "bar" => ("a bar", "1e5*pascal"),
        "atm" => ("an atmosphere", "101325*pascal"),
        "mmHg" => ("a millimetre of mercury", "133.322*pascal"),
        "eV" => ("an electronvolt", "elementary_charge*volt"),
        "cal" | "calorie" => ("a calorie", "4.184*joule"),
        "kcal" => ("a kilocalorie", "4184*joule"),
        _ => return None,
    };
    // Without the parentheses, it would be wrong after a `/`.
    Some(format!("{one} is `({size})`"))
}

/// The unit that a symbol or a word stands for, without a prefix.
fn stem(word: &str) -> Option<&'static str> {
    Some(match word {
        "s" | "sec" | "secs" => "second",
        "V" | "v" => "volt",
        "A" => "amp",
        "S" | "mho" | "siemen" => "siemens",
        "F" => "farad",
        "C" => "coulomb",
        "Hz" | "hz" => "hertz",
        "m" => "metre",
        "g" => "gram",
        "L" | "l" => "litre",
        "M" => "molar",
        "K" | "degK" => "kelvin",
        "J" => "joule",
        "W" => "watt",
        "N" => "newton",
        "Pa" => "pascal",
        "rad" => "radian",
        _ => {
            let lower = word.to_lowercase();
            let is_spelled = |known: &&str| *known == lower || lower.strip_suffix('s') == Some(known);
            return common_unit_names().find(|known| is_whole_word(known) && is_spelled(known));
        }
    })
}

fn is_whole_word(unit: &str) -> bool {
    unit.len() > 2 && !unit.ends_with("Hz")
}

/// A prefix and a unit, as they are written elsewhere: `mg`, `kOhm`, `milliseconds`. The prefix keeps its case.
fn unit_symbol(word: &str) -> Option<String> {
    let (base, power) = word.split_at(word.strip_suffix(['2', '3']).map_or(word.len(), str::len));
    let prefixed = PREFIXES.iter().flat_map(|&(prefix, spelled)| [(prefix, spelled), (prefix, prefix)]);
    let read = |(prefix, written): (&str, &str)| {
        let name = format!("{prefix}{}{power}", stem(base.strip_prefix(written)?)?);
        let unit = unit_named(&name)?;
        let short = common_unit_names().find(|short| short.starts_with(prefix) && unit_named(short) == Some(unit));
        Some(short.filter(|short| !is_whole_word(short) && !prefix.is_empty()).map_or(name, str::to_owned))
    };
    let mut readings: Vec<String> = [("", "")].into_iter().chain(prefixed).find_map(read).into_iter().collect();
    // `ns` may be `nS` too. Two readings of one dimension would both pass the check, so there the prefix decides.
    let dimension = |name: &str| unit_named(name).map(|unit| unit.dimension);
    let taken = readings.first().and_then(|name| dimension(name));
    let other_cases = common_unit_names().filter(|known| known.eq_ignore_ascii_case(word) && dimension(known) != taken);
    readings.extend(other_cases.map(str::to_owned));
    (!readings.is_empty()).then(|| format!("did you mean {}?", list(readings, "or")))
}

/// A slip in a unit's full name. A prefix is never taken for a part of the slip, as that would change the size.
fn misspelt_unit(word: &str) -> Option<String> {
    // A wrong guess at a dimensionless unit would pass the check, as `radian` would for `radius`.
    let stems = || common_unit_names().filter(|name| name.len() > 3 && !name.ends_with("radian"));
    let mut candidates: Vec<(String, String)> = Vec::new();
    for (prefix, spelled) in PREFIXES.into_iter().filter(|(_, spelled)| word.starts_with(&spelled[..2])) {
        candidates.extend(stems().map(|stem| (format!("{spelled}{stem}"), format!("{prefix}{stem}"))));
    }
    let first = word.get(..1)?;
    candidates.extend(stems().map(|stem| (format!("{first}{stem}"), format!("{first}{stem}"))));
    let is_unprefixed = |stem: &&str| stem[..1].eq_ignore_ascii_case(first);
    candidates.splice(0..0, stems().filter(is_unprefixed).map(|stem| (stem.to_owned(), stem.to_owned())));
    candidates.retain(|(_, name)| unit_named(name).is_some());
    let near = nearest(word, candidates.iter().map(|(spelling, _)| spelling.as_str()))?;
    candidates.iter().find(|(spelling, _)| spelling == near).map(|(_, name)| did_you_mean(name))
}

/// What to write for a unit's symbol in a declaration, where even a single letter is meant as one.
pub(crate) fn declared_unit(word: &str) -> Option<String> {
    stem(word).map(did_you_mean)
}
