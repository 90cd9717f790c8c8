//! Writers. Each returns warnings about what its format could not hold.

mod apnn;
mod descriptor;
mod jani;
mod loss;
mod market;
mod modules;
mod print;
mod prism;
mod strict;

pub use self::apnn::write_apnn;
pub use self::descriptor::write_descriptor;
pub use self::jani::write_jani;
pub use self::loss::ExportError;
pub use self::market::write_matrix_market;
pub use self::prism::write_prism;
