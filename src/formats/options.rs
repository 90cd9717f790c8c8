//! What a file leaves open.

/// The choices that complete a model file.
///
/// ```
/// let options = tuckov::formats::ReadOptions::new().constant("N", 16).default_rate(1.0);
/// ```
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    pub(crate) constants: Vec<(String, String)>,
    pub(super) default_rate: Option<f64>,
    pub(super) net: Option<String>,
    /// Whether the properties of a JANI file will be checked on its model.
    pub(super) with_own_properties: bool,
}

impl ReadOptions {
    /// No constants, no default rate.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives a constant a value, in place of the file's own if it has one.
    ///
    /// The value is a number, `true`, `false`, or an expression of those such as `1/3`.
    #[must_use]
    pub fn constant(mut self, name: impl Into<String>, value: impl ToString) -> Self {
        let name = name.into();
        self.constants.retain(|(given, _)| *given != name);
        self.constants.push((name, value.to_string()));
        self
    }

    /// The rate of the transitions of a Petri net that have none.
    #[must_use]
    pub fn default_rate(mut self, rate: f64) -> Self {
        self.default_rate = Some(rate);
        self
    }

    /// Picks one net of a PNPRO or PNML file that holds several.
    #[must_use]
    pub fn net(mut self, name: impl Into<String>) -> Self {
        self.net = Some(name.into());
        self
    }
}
