//! The derivatives of measures by parameters, in the long run and at given times.

use super::steady::{closed_classes, long_run};
use super::transient::at_any_times;
use crate::question::{Answer, Kind, Question, Wanted};
use crate::{
    Courses, Estimate, Generator, Halt, Monitor, Parameter, Settings, SolveError, StateFunction,
    Vectors, driver,
};

/// The parameters whose derivatives full vectors carry through time together.
const BATCH: usize = 12;

/// The measures whose derivatives are asked for, and what by.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sensitivity {
    /// The measures.
    pub measures: Vec<StateFunction>,
    /// The parameters. The initial distribution must not depend on them.
    pub parameters: Vec<Parameter>,
    /// The times at which the measures are taken. None stands for the long run.
    pub times: Vec<f64>,
}

impl Sensitivity {
    /// Asks for the derivatives of these measures in the long run.
    pub fn new(measures: Vec<StateFunction>, parameters: Vec<Parameter>) -> Self {
        Self { measures, parameters, times: Vec::new() }
    }

    /// Asks for those at these times instead.
    #[must_use]
    pub fn times(self, times: Vec<f64>) -> Self {
        Self { times, ..self }
    }
}

/// The value of each measure, and its derivative by each parameter.
///
/// In the long run, one adjoint solve per measure serves all parameters. A derivative `d` of the
/// value `v` by `p` meets the tolerance if its error is below `tol * |d| + (tol * |v| + abs) / |p|`,
/// where 1 stands for a `p` of 0.
///
/// ```
/// use tuckov_htd::{KroneckerTerm, Sparse};
/// use tuckov_solvers::*;
///
/// let term = |rate, from, to| {
///     KroneckerTerm::new(rate, [(0, Sparse::from_entries(2, 2, [(from, to, 1.0)]))])
/// };
/// let generator = Generator::new(vec![term(1.0, 0, 1), term(9.0, 1, 0)], StateSet::product(&[2]));
/// let [up, down] = [[1.0, 0.0], [0.0, 1.0]].map(|values| StateFunction::local(0, values));
/// let asked = Sensitivity::new(vec![down], vec![Parameter::new(1.0, vec![term(1.0, 0, 1)])]);
/// let monitor = Monitor::new(Limits::default());
/// let found = sensitivity(&generator, &up, &asked, &Settings::new(), &monitor)?;
/// assert!((found.measures[0].derivatives[0][0].value - 0.09).abs() < 1e-12);
/// # Ok::<(), SolveError>(())
/// ```
pub fn sensitivity(
    generator: &Generator,
    initial: &StateFunction,
    asked: &Sensitivity,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Courses, SolveError> {
    let Sensitivity { measures, parameters, times } = asked;
    let own = parameters.iter().flat_map(|parameter| parameter.measures.iter().flatten());
    generator.check(measures.iter().chain(own).chain([initial]), [], settings)?;
    let sizes = generator.sizes();
    let fits = |(mode, factor): &(usize, std::sync::Arc<tuckov_htd::Sparse>)| {
        sizes.get(*mode).is_some_and(|&size| factor.rows() == size && factor.columns() == size)
    };
    if !parameters.iter().flat_map(Parameter::terms).flat_map(|term| term.factors()).all(fits) {
        return Err(SolveError::Settings("a derivative does not fit the components".into()));
    }
    let question = Question::new(generator, initial, measures, settings, monitor);
    let question = Question { parameters, times, wanted: Wanted::Values, ..question };
    let plain = Question { settings: &settings.clone().certify(false), ..question };
    let mut answer = if times.is_empty() {
        settings.refuse_time_steps("the steady state")?;
        as_series(in_the_long_run(plain).unwrap_or_else(|halt| driver::blank(&plain).halted(halt)))
    } else {
        over_time(plain)
    };
    // Methods aim higher than the tolerance asks, so it alone has the last word.
    let meets = |series: &[Vec<Estimate>]| {
        let (tolerance, values) = (settings.tolerance, &series[0]);
        let within = |(parameter, slopes): (&Parameter, &Vec<Estimate>)| {
            let mut pairs = values.iter().zip(slopes);
            pairs.all(|(at, slope)| {
                slope.error <= parameter.allowed(tolerance, at.value, slope.value)
            })
        };
        values.iter().all(|at| tolerance.is_met(at))
            && parameters.iter().zip(&series[1..]).all(within)
    };
    if answer.values.chunks(question.slots()).all(meets) {
        answer.halt.take_if(|halt| halt.is_stagnation());
    } else {
        answer.fail(Halt::Cancellation);
    }
    Courses::new(&question, answer)
}

fn over_time(question: Question) -> Answer {
    let is_compact = driver::blank(&question).vectors == Vectors::Htd;
    let mut batches = question.parameters.chunks(if is_compact { usize::MAX } else { BATCH });
    let first = batches.next().unwrap_or_default();
    let mut answer = at_any_times(Question { parameters: first, ..question });
    let mut by_measure: Vec<_> = answer.values.chunks(1 + first.len()).map(<[_]>::to_vec).collect();
    for parameters in batches {
        let more = at_any_times(Question { parameters, ..question });
        answer.absorb(&more);
        for (series, more) in by_measure.iter_mut().zip(more.values.chunks(1 + parameters.len())) {
            series.extend_from_slice(&more[1..]);
        }
    }
    Answer { values: by_measure.concat(), ..answer }
}

/// Puts long-run values and derivatives into series of one time.
fn as_series(answer: Answer) -> Answer {
    let pairs = answer.estimates.iter().zip(&answer.slopes);
    let values = pairs.flat_map(|(mean, slopes)| [mean].into_iter().chain(slopes));
    Answer { values: values.map(|&value| vec![value]).collect(), ..answer }
}

/// The closed classes must stay closed when a parameter changes.
fn in_the_long_run(question: Question) -> Result<Answer, Halt> {
    let Question { generator, parameters, monitor, .. } = question;
    let classes = &closed_classes(&question).map_err(|halt| match halt {
        Halt::TooManyClasses(_) => {
            Halt::Refused("the chain has too many closed classes; start it in one of them")
        }
        halt => halt,
    })?;
    if classes.classes.first() != Some(generator.states()) {
        let terms = parameters.iter().flat_map(Parameter::terms).cloned().collect();
        let change = Generator::new(terms, generator.states().clone());
        let mut opens = !change.image(&classes.deadlocks, monitor)?.is_empty();
        for class in &classes.classes {
            opens |= !change.image(class, monitor)?.difference(class).is_empty();
        }
        if opens {
            return Err(Halt::Refused(
                "a parameter makes a rate zero that would lead out of a closed class; take the \
                 derivative at another value",
            ));
        }
    }
    Ok(driver::ask(Question { kind: Kind::Derivatives { classes, long_run }, ..question }))
}
