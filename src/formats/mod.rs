//! Model files. Every reader gives a [`Network`].
//!
//! ```
//! use tuckov::formats::{ReadOptions, parse_measure, read_str};
//!
//! let text = "ctmc
//!     const int N;
//!     module queue
//!       jobs : [0..N];
//!       [arrive] jobs<N -> 0.8 : (jobs'=jobs+1);
//!       [serve]  jobs>0 -> 1.0 : (jobs'=jobs-1);
//!     endmodule";
//! let network = read_str(text, "queue.sm", &ReadOptions::new().constant("N", 10))?;
//! let loss = parse_measure("0.8 - throughput(arrive)", &network)?;
//! # Ok::<(), tuckov::formats::ReadError>(())
//! ```

mod decode;
mod definitions;
mod detect;
mod error;
mod export;
mod foreign;
mod jani;
mod limits;
mod matrix;
mod measure;
mod options;
mod petri;
mod prism;
mod resolve;
mod syntax;

use std::path::Path;

pub(crate) use self::decode::load_from;
#[doc(hidden)]
pub use self::decode::{decode, load};
use self::detect::Format;
pub use self::error::ReadError;
pub(crate) use self::error::listing;
pub use self::export::{
    ExportError, write_apnn, write_descriptor, write_jani, write_matrix_market, write_prism,
};
pub(crate) use self::jani::is_meant as is_jani;
#[doc(hidden)]
pub use self::measure::Measures;
pub(crate) use self::measure::items;
pub use self::measure::{parse_condition, parse_measure};
pub use self::options::ReadOptions;
pub use self::prism::property::PropertyFile;
pub use self::prism::query::{Property, Query};
pub use crate::logic::{Formula, Interval};
use crate::network::Network;

/// Reads a model file in any format and any common encoding.
pub fn read_path(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Network, ReadError> {
    let path = path.as_ref();
    read_str(&load(path)?, &path.display().to_string(), options)
}

/// Reads a model from its text, whose content tells the format.
///
/// `file` names it in errors, and is where a descriptor's matrix files are sought from.
pub fn read_str(text: &str, file: &str, options: &ReadOptions) -> Result<Network, ReadError> {
    let text = &*decode::normalize(text);
    // The name of a model that has none of its own.
    let stem = Path::new(file).file_stem().and_then(|stem| stem.to_str()).unwrap_or(file);
    let lower = |net| petri::lower(&net, text, options);
    let read = || match detect::detect(text, file)? {
        Format::Apnn => petri::apnn::read(text).and_then(lower),
        Format::Andl => petri::andl::read(text).and_then(lower),
        Format::Xml => petri::read_xml(text, options).and_then(lower),
        Format::Prism => prism::read(text, stem, options),
        Format::Jani => jani::read(text, stem, options),
        Format::Descriptor => matrix::descriptor::read(text, file, stem, options),
        Format::MatrixMarket => matrix::market::read(text, stem, options),
    };
    let (network, warnings) = error::with_warnings(Some(file), text, read);
    let located = |fault| foreign::text(text, file).unwrap_or(fault).locate(Some(file), text);
    let mut network = network.map_err(located)?;
    network.check_integers();
    Ok(network.with_warnings(warnings))
}
