//! Sets of synapses, and how spikes reach them.

pub(crate) mod connectivity;
pub(crate) mod ellpack;
pub(crate) mod layout;
pub(crate) mod pathway;
pub(crate) mod queue;
