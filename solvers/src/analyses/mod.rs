//! The public analyses. Each checks its request and reduces it to questions for the driver.

mod checks;
pub(crate) mod each_state;
pub(crate) mod mttf;
mod parts;
pub(crate) mod path;
mod reducible;
pub(crate) mod sensitivity;
pub(crate) mod steady;
pub(crate) mod transient;
