//! The methods that run on full and on compact vectors alike.

mod gmres;
mod space;
mod stationary;
pub(crate) mod transient;

pub(crate) use gmres::Gmres;
pub(crate) use space::Space;
pub(crate) use stationary::{JACOBI_OMEGA, jacobi_step, power_step};
