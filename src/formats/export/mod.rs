//! Writers. Each returns warnings about what its format could not hold.

mod apnn;
mod descriptor;
mod loss;
mod market;
mod print;

pub use self::apnn::write_apnn;
pub use self::descriptor::write_descriptor;
pub use self::loss::ExportError;
pub use self::market::write_matrix_market;
