//! From the means of functions to the series of a question.

use crate::StateFunction;
use crate::question::Question;

/// A *track* is the distribution, or its derivative by a parameter.
pub(crate) struct Series<'a> {
    /// The measures, and after them the derivatives of their functions.
    pub(crate) functions: Vec<&'a StateFunction>,
    /// For each series, the track and the function of each of its terms.
    terms: Vec<Vec<(usize, usize)>>,
}

impl<'a> Series<'a> {
    pub(crate) fn new(question: &Question<'a>) -> Self {
        let (mut functions, mut terms) = (Vec::from_iter(question.measures), Vec::new());
        for measure in 0..question.measures.len() {
            terms.push(vec![(0, measure)]);
            for (track, parameter) in (1..).zip(question.parameters) {
                let own = parameter.of_measure(measure).map(|_| (0, functions.len()));
                terms.push([(track, measure)].into_iter().chain(own).collect());
                functions.extend(parameter.of_measure(measure));
            }
        }
        Self { functions, terms }
    }

    /// Each series by the product rule, given `mean(track, function)`.
    pub(crate) fn of(&self, mean: impl Fn(usize, usize) -> f64) -> impl Iterator<Item = f64> {
        self.terms.iter().map(move |terms| terms.iter().map(|&(track, f)| mean(track, f)).sum())
    }
}
