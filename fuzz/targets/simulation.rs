//! Sound models, changed word by word. Changes of bytes seldom leave one that runs.

#![no_main]

use std::ops::Range;

use fastrand::Rng;
use libfuzzer_sys::Corpus;

const NUMBERS: &str = "0 1 2 3 0.0 0.5 1e-320 1e308 1e19 9223372036854775807 4294967296 inf True i N rand()";
const NAMES: &str = "t dt i j N N_pre N_post N_incoming N_outgoing delay lastspike lastupdate not_refractory xi xi_1";
const OPERATORS: &str = "+ - * / // % ** < <= == != and or";
const FUNCTIONS: &str = "- not abs sign int floor ceil exp exprel expm1 log log1p sqrt sin tanh arccos poisson";
const LINES: &str = "method = 'exact'|method = 'exponential_euler'|method = 'rk4'|method = 'heun'|method = 'milstein'\
    |refractory = 'WORD*ms'|refractory = 'WORD > 0'|threshold = 'WORD > 0'|record = ['WORD']|record_every = '3*dt'\
    |every_step = 'WORD += WORD'|reset = 'WORD = WORD'|on_pre = 'WORD += WORD'|on_post = 'WORD *= WORD'|p = 'WORD'\
    |connect = 'j < WORD'|init = 'delay = WORD*dt'|init = 'WORD = WORD'|values.WORD = [1, 2]|WORD = WORD : 1\
    |dWORD/dt = -WORD/ms : 1|WORD : integer|WORD : boolean (shared)|WORD : 1 (constant)";
const FLAGS: &str = "constant|shared|summed|event-driven|clock-driven|unless refractory|constant over dt";

libfuzzer_sys::fuzz_target!(|text: &str| -> Corpus {
    if saltate_fuzz::run_model(text) { Corpus::Keep } else { Corpus::Reject }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    let changed = str::from_utf8(&data[..size]).ok().and_then(|text| change(text, &mut Rng::with_seed(seed.into())));
    let Some(text) = changed.filter(|text| text.len() <= most) else {
        return libfuzzer_sys::fuzzer_mutate(data, size, most);
    };
    data[..text.len()].copy_from_slice(text.as_bytes());
    text.len()
});

fn change(text: &str, random: &mut Rng) -> Option<String> {
    let words = words_of_code(text);
    let [at, other] = [random.choice(&words)?.clone(), random.choice(&words)?.clone()];
    let (word, other) = (&text[at.clone()], &text[other]);
    let line_start = text[..at.start].rfind('\n').map_or(0, |end| end + 1);
    let line_end = text[at.end..].find('\n').map_or(text.len(), |length| at.end + length);
    let kind = random.u8(..12);
    let mut pick = |list: &'static str, separator: char| random.choice(Vec::from_iter(list.split(separator)));
    let (bytes, new) = match kind {
        0 => (at, other.to_owned()),
        1 => (at, pick(NUMBERS, ' ')?.to_owned()),
        2 => (at, pick(NAMES, ' ')?.to_owned()),
        3 => (at, format!("{word}{}", pick("_pre _post", ' ')?)),
        4 => (at, format!("({word} {} {other})", pick(OPERATORS, ' ')?)),
        5 => (at, format!("({}({word}))", pick(FUNCTIONS, ' ')?)),
        // These two keep the unit, whatever it is.
        6 => (at, format!("({word}*({} {} {}))", pick(NUMBERS, ' ')?, pick(OPERATORS, ' ')?, pick(NUMBERS, ' ')?)),
        7 => (at, format!("({word}*({}({other}/{other})))", pick(FUNCTIONS, ' ')?)),
        8 => (line_start..line_end, String::new()),
        9 => (line_end..line_end, format!(" ({})", pick(FLAGS, '|')?)),
        _ => (line_end..line_end, format!("\n{}", pick(LINES, '|')?.replacen("WORD", word, 1).replace("WORD", other))),
    };
    Some([&text[..bytes.start], &new, &text[bytes.end..]].concat())
}

/// The names and numbers after the first `=` of each line, which leaves out TOML's keys.
fn words_of_code(text: &str) -> Vec<Range<usize>> {
    let code = text.lines().filter_map(|line| Some(line.split('#').next()?.split_once('=')?.1));
    let words = code.flat_map(|code| code.split(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '.'));
    let place = |word: &str| word.as_ptr().addr() - text.as_ptr().addr();
    words.filter(|word| !word.is_empty()).map(|word| place(word)..place(word) + word.len()).collect()
}
