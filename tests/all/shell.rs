//! The shell's conventions on signals, links and devices.
