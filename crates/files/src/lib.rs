//! Text, CSV and NumPy files as people save them, for Saltate (internal).
