//! Numbers and arrays that carry their units.

use saltate::ndarray::array;
use saltate::units::{mV, nS, pF};
use saltate::{Quantity, QuantityError};

fn main() -> Result<(), QuantityError> {
    let (capacitance, leak) = (200.0 * pF, 10.0 * nS);
    println!("time constant: {}", capacitance / leak);

    let rest: Quantity = "-65 mV".parse()?;
    let v = array![-70.0, -60.0, -52.0] * mV;
    let current = (&v - rest) * leak;
    println!("leak currents: {current}, on average {}", current.mean());
    println!("plain numbers: {}", v.in_unit(mV)?);

    if let Err(mistake) = v.try_add(&current) {
        println!("{mistake}");
    }
    Ok(())
}
