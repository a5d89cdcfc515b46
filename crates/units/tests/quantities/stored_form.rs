//! Saving and loading.

use ndarray::{Ix2, IxDyn, array};
use saltate_units::units::{second, volt};
use saltate_units::{Quantity, QuantityArray};

use crate::*;

#[test]
fn the_stored_form_never_changes() {
    let stored =
        r#"{"dimension":["2","1","-7/2","-1","0","0","0"],"shape":[2,2],"si":["-0.065","1e-12","-inf","nan"]}"#;
    let noise = Quantity::from_si(array![[-0.065, -INF], [1e-12, NAN]], dimension("volt/second**0.5"));
    assert_eq!(serde_json::to_string(&noise.transpose()).unwrap(), stored);
    check(serde_json::from_str::<QuantityArray<Ix2>>(stored).unwrap(), noise.si().t(), "volt/second**0.5");
}

#[test]
fn every_bit_survives_json() {
    let awkward = [0.0, -0.0, INF, -INF, NAN, -NAN, f64::from_bits(0x7ff0_0000_0000_0001), 5e-324, f64::MAX];
    let scattered = (0..2000_u64).map(|k| f64::from_bits(k.wrapping_mul(0x9e37_79b9_7f4a_7c15)));
    let saved = Quantity::from_si(ndarray::Array1::from_iter(scattered.chain(awkward)), Dimension::VOLT);
    let loaded: QuantityArray = serde_json::from_str(&serde_json::to_string(&saved).unwrap()).unwrap();
    assert_eq!((loaded.to_si_bytes(), loaded.dimension()), (saved.to_si_bytes(), Dimension::VOLT));
    check(serde_json::from_value::<Quantity>(serde_json::to_value(second).unwrap()).unwrap(), 1.0, "second");
}

#[test]
fn a_damaged_form_is_an_error() {
    let stored = serde_json::to_string(&([1.0, 2.0] * volt)).unwrap();
    let load = |from, to| serde_json::from_str::<QuantityArray<IxDyn>>(&stored.replace(from, to));
    check(load(r#"["1","2"]"#, "[1, 2.5]").unwrap(), [1.0, 2.5], "volt");
    let damage =
        [("[2]", "[3]"), ("[2]", "[1]"), ("[2]", "[4294967296,4294967296]"), ("-3", "1/0"), (r#""2"]"#, r#""nan:0"]"#)];
    for (from, to) in damage {
        assert!(load(from, to).is_err(), "{to}");
    }
    assert!(serde_json::from_str::<Quantity>(&stored).is_err());
}
