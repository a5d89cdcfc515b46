//! The grammar and unit check of NEURON's NMODL, for Saltate (internal).
