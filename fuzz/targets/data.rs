//! Text decoding, CSV and `.npy`. Text is written back byte for byte, and numbers fill their shape.

#![no_main]

use std::path::Path;

use saltate_files::{parse_numbers, text};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(decoded) = text::decode(bytes) {
        assert_eq!(decoded.encoding.encode(&decoded.text), bytes);
    }
    let columns = [None, Some(1), Some(2)][bytes.len() % 3];
    match parse_numbers(Path::new("data"), bytes, columns) {
        Ok(numbers) => {
            if numbers.location_of_row(0).is_some() {
                let rows = numbers.shape[0];
                assert!(numbers.location_of_row(rows - 1).is_some() && numbers.location_of_row(rows).is_none());
            }
            assert_eq!(numbers.shape.iter().product::<usize>(), numbers.values.into_floats().len());
        }
        Err(error) => saltate_fuzz::show_refusal(&[error]),
    }
});
