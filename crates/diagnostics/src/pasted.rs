//! The ASCII for characters that come with text pasted from a paper.

const DIGITS: [&str; 10] = ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9"];

/// What to type in place of a typographic character. It is empty for one that should just be deleted.
pub fn pasted_spelling(c: char) -> Option<&'static str> {
    Some(match c {
        '−' | '\u{2010}'..='\u{2015}' | '﹣' | '－' => "-",
        '＋' => "+",
        '×' | '·' | '⋅' | '∙' | '•' | '∗' | '＊' => "*",
        '÷' | '⁄' | '∕' | '／' => "/",
        '\u{b5}' | '\u{3bc}' => "u",
        '\u{3a9}' | '\u{2126}' => "ohm",
        '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' | '\u{205f}' | '\u{3000}' => " ",
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{2061}' | '\u{feff}' => "",
        '\u{2062}' => "*",
        '‘' | '’' | '‚' | '′' | '´' => "'",
        '“' | '”' | '„' | '″' | '«' | '»' => "\"",
        '≤' | '⩽' | '≦' => "<=",
        '≥' | '⩾' | '≧' => ">=",
        '≠' => "!=",
        '＝' | '≔' | '←' => "=",
        '（' => "(",
        '）' => ")",
        '，' => ",",
        '：' | '∶' => ":",
        '∧' => "and",
        '∨' => "or",
        '¬' => "not",
        '∞' => "inf",
        '√' => "sqrt",
        '∂' => "d",
        '½' => "0.5",
        '¼' => "0.25",
        '¾' => "0.75",
        '⁻' => "**-",
        '⁰' => "**0",
        '¹' => "**1",
        '²' => "**2",
        '³' => "**3",
        '⁴' => "**4",
        '⁵' => "**5",
        '⁶' => "**6",
        '⁷' => "**7",
        '⁸' => "**8",
        '⁹' => "**9",
        '₀'..='₉' => DIGITS[c as usize - '₀' as usize],
        '０'..='９' => DIGITS[c as usize - '０' as usize],
        '．' => ".",
        'ﬀ' => "ff",
        'ﬁ' => "fi",
        'ﬂ' => "fl",
        'α' => "alpha",
        'β' => "beta",
        'γ' => "gamma",
        'δ' => "delta",
        'Δ' | '∆' => "Delta",
        'ε' | 'ϵ' => "epsilon",
        'η' => "eta",
        'θ' => "theta",
        'κ' => "kappa",
        'ν' => "nu",
        'ξ' => "xi",
        'π' => "pi",
        'ρ' => "rho",
        'σ' => "sigma",
        'τ' => "tau",
        'φ' | 'ϕ' => "phi",
        'ω' => "omega",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pasted_formula_becomes_ascii() {
        let spell = |c: char| pasted_spelling(c).map_or(c.to_string(), str::to_owned);
        let spelled: String = "−5\u{a0}×µF/cm² ≤ τ₁·MΩ\u{200b}".chars().map(spell).collect();
        assert_eq!(spelled, "-5 *uF/cm**2 <= tau1*Mohm");
        assert_eq!([pasted_spelling('-'), pasted_spelling('é')], [None, None]);
    }
}
