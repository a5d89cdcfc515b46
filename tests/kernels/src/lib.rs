//! The tests that every target enrols in.
