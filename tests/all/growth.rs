//! Work grows with the size of a model, not with its square.
