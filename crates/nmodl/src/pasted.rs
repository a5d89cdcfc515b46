//! NMODL's spelling of the characters that come with text pasted from a paper.

use saltate_diagnostics::pasted_spelling;

/// The spelling in a statement or a declaration.
pub fn in_code(c: char) -> Option<String> {
    Some(match pasted_spelling(c)? {
        "and" => "&&".to_owned(),
        "or" => "||".to_owned(),
        "not" => "!".to_owned(),
        // These have no spelling that can just be put in their place.
        "inf" | "sqrt" | "d" | "0.5" | "0.25" | "0.75" | "**-" => return None,
        spelling => spelling.replace("**", "^"),
    })
}

/// The spelling within a unit.
pub fn in_unit(c: char) -> Option<String> {
    match c {
        '°' | 'º' => Some("deg".to_owned()),
        '℃' => Some("degC".to_owned()),
        'Å' | '\u{212b}' => Some("angstrom".to_owned()),
        '*' => Some("-".to_owned()),
        _ => in_code(c).map(|spelling| spelling.replace('^', "").replace('*', "-")),
    }
}

/// A character that may be invisible, or look like another.
pub fn describe(c: char) -> String {
    match c {
        '\u{a0}' => "a no-break space".to_owned(),
        _ if c.is_whitespace() || c.is_control() || pasted_spelling(c) == Some("") => {
            format!("the character U+{:04X}", u32::from(c))
        }
        _ => format!("`{c}`"),
    }
}

pub fn advice(c: char, spelling: &str) -> String {
    match spelling {
        "" => format!("delete {}", describe(c)),
        " " => format!("write an ordinary space for {}", describe(c)),
        _ => format!("write `{spelling}` for {}", describe(c)),
    }
}
