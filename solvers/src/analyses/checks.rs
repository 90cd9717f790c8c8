//! What every analysis checks before it begins.

use crate::{
    Distribution, Generator, Monitor, Settings, SolveError, StateFunction, StateSet, Stop,
};

impl Generator {
    /// Whether events are known to lead out of the states.
    pub(crate) fn loses_mass(&self, monitor: &Monitor) -> bool {
        let leaks = |image: StateSet| !image.difference(self.states()).is_empty();
        // A search from a root has found every state that events lead to.
        self.root().is_none() && self.image(self.states(), monitor).is_ok_and(leaks)
    }

    /// As [`check_fit`](Self::check_fit), for an analysis that only stops by its error.
    pub(crate) fn check<'a>(
        &self,
        functions: impl IntoIterator<Item = &'a StateFunction>,
        sets: impl IntoIterator<Item = &'a StateSet>,
        settings: &Settings,
    ) -> Result<(), SolveError> {
        self.check_fit(functions, sets, settings)?;
        let refusal =
            || SolveError::Settings("only the steady state can stop by the residual".into());
        (settings.stop == Stop::Error).then_some(()).ok_or_else(refusal)
    }

    /// Checks the chain and the settings, and that functions and sets fit the components.
    pub(crate) fn check_fit<'a>(
        &self,
        functions: impl IntoIterator<Item = &'a StateFunction>,
        sets: impl IntoIterator<Item = &'a StateSet>,
        settings: &Settings,
    ) -> Result<(), SolveError> {
        self.validate()?;
        settings.validate_for_generator()?;
        let sizes = self.sizes();
        let fits = |function: &StateFunction| {
            let layer =
                |h| function.layer(h).iter().all(|edge| Some(&edge.weights.len()) == sizes.get(h));
            function.span().end <= sizes.len() && function.span().all(layer)
        };
        let resumes = |distribution: &Distribution| match distribution {
            Distribution::Full { states, values } if states.count() != values.len().into() => false,
            _ => distribution.sizes() == sizes,
        };
        let fault = if !functions.into_iter().all(fits) {
            "a function does not fit the components of the chain"
        } else if sets.into_iter().any(|set| set.sizes() != sizes) {
            "a set does not fit the components of the chain"
        } else if !settings.resume.as_deref().is_none_or(resumes) {
            "the distribution to resume from belongs to another model"
        } else {
            return Ok(());
        };
        Err(SolveError::Settings(fault.into()))
    }
}
