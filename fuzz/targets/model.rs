//! Any text as a model file. Most of it is refused, so this tries the reader and the errors.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    saltate_fuzz::run_model(text);
});
