//! What the formats cannot hold: refusals and warnings.

use crate::compile::Compiled;

/// Why a model could not be written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ExportError {
    /// The format cannot hold the model, for this reason.
    #[error("{0}")]
    Unsupported(String),
    /// The output failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// The refusal of a model that only a descriptor can hold.
pub(super) fn needs_descriptor(cause: impl std::fmt::Display) -> ExportError {
    ExportError::Unsupported(format!("{cause}; export a descriptor instead"))
}

/// The one initial state that a file can name, with a warning if the model has several.
pub(super) fn likeliest_start(model: &Compiled, warnings: &mut Vec<String>) -> Vec<usize> {
    /// The initial states may be too many to list.
    const COMPARED: usize = 10_000;
    let count = model.initial_states().count();
    if count > 1_u8.into() {
        warnings.push(format!(
            "the model starts in one of {count} states, but the file in just one of them; \
             results that depend on the start will differ"
        ));
    }
    let starts = model.initial_states().iter().take(COMPARED);
    let rated = starts.map(|state| (model.initial().evaluate(&state), state));
    rated.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, state)| state).unwrap_or_default()
}
