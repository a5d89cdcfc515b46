//! A compiler for equations with physical units.
