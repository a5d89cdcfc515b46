//! The state of a simulation as one value, keyed by names.
//!
//! It knows no ids and no memory layout, so it can be laid over a plan that was compiled anew: with other constants,
//! another time step, or more synapses. It may also come from a damaged file, so nothing in it is trusted.

use std::collections::BTreeMap;

use saltate_plan::TypedVec;

use crate::Recorded;

/// All that a [`Simulation`](crate::Simulation) needs to go on between two steps.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    /// The simulation time in seconds. Each clock goes on with its first tick from then.
    pub time: f64,
    /// The seed of the random numbers.
    pub seed: u64,
    /// The groups and sets of synapses, by name.
    pub parts: BTreeMap<String, SavedPart>,
    /// The monitors, by their name and their [folder](saltate_plan::Monitor::folder).
    pub monitors: BTreeMap<(String, String), SavedMonitor>,
}

/// The state of a group or of a set of synapses.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SavedPart {
    /// The number of its elements.
    pub size: usize,
    /// Its variables and internal columns by name, in the order of its elements.
    pub columns: BTreeMap<String, TypedVec>,
    /// For each of its events by name, the elements that fired last, in ascending order.
    pub events: BTreeMap<String, Vec<u32>>,
    /// What only a set of synapses has.
    pub synapses: Option<SavedSynapses>,
}

/// The connectivity of a set of synapses, and the spikes on their way through it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SavedSynapses {
    /// The source of each synapse, in the whole presynaptic part.
    pub sources: Vec<u32>,
    /// The target of each synapse, in the whole postsynaptic part.
    pub targets: Vec<u32>,
    /// How many of the plan's rules these stand for.
    pub rules: usize,
    /// The queue of each pathway, by name.
    pub in_flight: BTreeMap<String, InFlight>,
}

/// What a monitor holds that was not taken yet.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SavedMonitor {
    /// The names of its variables.
    pub variables: Vec<String>,
    /// The record.
    pub recorded: Recorded,
}

/// The spikes in flight on a pathway.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InFlight {
    /// The seconds between two deliveries, or 0 on a clock that ticks at listed times.
    pub dt: f64,
    /// For each delivery that has any, in order: how many come before it, and its synapses in the order in which they act.
    pub slots: Vec<(u64, Vec<u32>)>,
}
