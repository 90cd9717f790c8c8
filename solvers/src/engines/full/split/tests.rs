//! Split solves on a team of threads.
