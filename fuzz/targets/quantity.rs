//! Quantities, dimensions and NEURON's units from text. What is printed reads back as the same.

#![no_main]

use saltate::nmodl::Unit;
use saltate::{Dimension, Quantity};

libfuzzer_sys::fuzz_target!(|text: &str| {
    match text.parse::<Quantity>() {
        Ok(quantity) => {
            let (dimension, printed) = (quantity.dimension(), quantity.to_string());
            assert_eq!(dimension.to_string().parse::<Dimension>().ok(), Some(dimension));
            // Printing rounds, which may carry the very largest numbers over the edge.
            if quantity.si().abs() < 1e300 {
                let back: Quantity = printed.parse().unwrap_or_else(|error| panic!("`{printed}`: {error}"));
                assert_eq!(back.dimension(), dimension, "`{printed}`");
                assert!((back.si() - quantity.si()).abs() <= 1e-5 * quantity.si().abs() + 1e-300, "`{printed}`");
            }
        }
        Err(error) => assert!(!error.to_string().is_empty()),
    }
    if let Err(error) = text.parse::<Unit>() {
        saltate_fuzz::show_refusal(&[error]);
    }
});
