//! A formula that a user typed, checked for its units and computed over arrays.

use saltate::ndarray::Array1;
use saltate::units::{mV, ms};
use saltate::{Kernel, Target};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let variables = Kernel::builder().input("peak", "volt").input("age", "second").parameter("tau", "second");
    let kernel = variables.clone().expression("peak*exp(-age/tau) - 65*mV").compile(Target::default())?;

    let (peak, age) = (Array1::from_elem(5, 10.0) * mV, Array1::linspace(0.0, 40.0, 5) * ms);
    let mut call = kernel.call().with("peak", &peak)?.with("age", &age)?;
    for tau in [10.0 * ms, 20.0 * ms] {
        call.set("tau", tau)?;
        println!("tau = {tau}: {:.2}", call.evaluate()?.into_quantity());
    }

    if let Err(mistake) = variables.expression("peak*exp(-age)").compile(Target::default()) {
        println!("\n{mistake}");
    }
    Ok(())
}
