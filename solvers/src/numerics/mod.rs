//! The methods that run on full and on compact vectors alike.

pub(crate) mod anderson;
pub(crate) mod gmres;
pub(crate) mod runge_kutta;
pub(crate) mod transient;
