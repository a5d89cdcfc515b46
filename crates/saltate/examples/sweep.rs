//! A sweep over the strength of inhibition in a network, which is compiled and connected once.

use saltate::units::{mV, second};
use saltate::{Group, Model, Synapses, Target};

fn main() -> saltate::Result<()> {
    let cells = Group::new("cells", 1000)
        .equations("dv/dt = (22*mV - v)/(20*ms) : volt (unless refractory)")
        .threshold("v > 20*mV")
        .reset("v = 0*mV")
        .refractory("2*ms")
        .init("v = 20*mV*rand()");
    let inhibition =
        Synapses::new("inhibition", "cells", "cells").equations("w : volt (shared)").on_pre("v -= w").p(0.1);
    let start = Model::new().group(cells).synapses(inhibition).compile(Target::default())?.start()?;

    for w in [0.0 * mV, 0.1 * mV, 0.2 * mV, 0.4 * mV] {
        let mut simulation = start.clone();
        simulation.set("inhibition", "w", w)?;
        simulation.run(1.0 * second)?;
        let spikes = simulation.take_spikes("cells")?.indices.len() as f64;
        println!("w = {w}: {:.1}", spikes / 1000.0 / simulation.time());
    }
    Ok(())
}
