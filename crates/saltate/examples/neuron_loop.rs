//! Neuron kernels in a loop of your own, on arrays of your own.

use saltate::units::{mV, ms};
use saltate::{Kernel, Target};

fn main() -> saltate::Result<()> {
    let update = Kernel::builder()
        .equations("dv/dt = (drive - v)/(10*ms) : volt\n drive : volt")
        .dt(0.1 * ms)
        .condition("v > 15*mV")
        .compile(Target::default())?;
    let reset = Kernel::builder().state("v", "volt").statements("v = 0*mV").compile(Target::default())?;

    // Plain arrays are in SI units.
    let drive: Vec<f64> = (0..8).map(|cell| (f64::from(12 + 2 * cell) * mV).si()).collect();
    let (mut v, mut counts) = (vec![0.0; drive.len()], vec![0; drive.len()]);
    let mut step = update.call().with("v", &mut v)?.with("drive", &drive)?;
    for _ in 0..10_000 {
        let spiked = step.run()?.to_vec();
        if !spiked.is_empty() {
            reset.call().with("v", step.get_mut::<f64>("v")?)?.run_on(&spiked)?;
            spiked.iter().for_each(|&cell| counts[cell as usize] += 1);
        }
    }
    println!("spikes in one second: {counts:?}");
    Ok(())
}
