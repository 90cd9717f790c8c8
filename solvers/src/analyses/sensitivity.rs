//! The derivatives of measures by parameters, in the long run and at given times.

use crate::analyses::transient;
use crate::driver::plan::{CHANGED_OVER, MOST_CLASSES};
use crate::question::{LongRun, Slopes};
use crate::question::{Question, Wanted};
use crate::sets::ClosedClasses;
use crate::{
    Course, Courses, Estimate, Generator, Method, Monitor, Parameter, Settings, Solution,
    SolveError, StateFunction, Status, Vectors, full, plan, sweep,
};

/// The parameters whose derivatives full vectors carry through time together.
const BATCH: usize = 12;

const INACCURATE: &str = "a derivative cannot be found to the tolerance, as happens where it is a \
    small difference of large flows; loosen --tol or --abs-tol, or ask for fewer with --wrt";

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
    let mut found = if times.is_empty() {
        in_the_long_run(generator, initial, asked, settings, monitor)?
    } else {
        let question = Question::new(generator, initial.into(), measures, times, settings, monitor);
        over_time(Question { parameters, wanted: Wanted::Values, ..question })?
    };
    // Methods aim higher than the tolerance asks, so it alone has the last word.
    let meets = |course: &Course| {
        let tolerance = settings.tolerance;
        let within = |(parameter, slopes): (&Parameter, &Vec<Estimate>)| {
            let mut pairs = course.values.iter().zip(slopes);
            pairs.all(|(at, slope)| {
                slope.error <= parameter.allowed(tolerance, at.value, slope.value)
            })
        };
        course.values.iter().all(|at| at.error <= tolerance.allowed(at.value))
            && parameters.iter().zip(&course.derivatives).all(within)
    };
    let solution = &mut found.solution;
    if !found.measures.iter().all(meets) {
        solution.fail(Status::Stagnated, Some(INACCURATE.into()));
    } else if solution.status == Status::Stagnated {
        (solution.status, solution.reason) = (Status::Converged, None);
    }
    Ok(Courses { solution: found.solution.explained(), ..found })
}

fn over_time(question: Question) -> Result<Courses, SolveError> {
    let Question { generator, parameters, settings, monitor, .. } = question;
    let compact = plan(generator, settings, monitor)?.vectors == Vectors::Htd;
    let mut batches = parameters.chunks(if compact { usize::MAX } else { BATCH });
    let first = batches.next().unwrap_or_default();
    let mut found = transient::courses(Question { parameters: first, ..question })?;
    for parameters in batches {
        let more = transient::courses(Question { parameters, ..question })?;
        found.solution.absorb(&more.solution);
        for (course, more) in found.measures.iter_mut().zip(more.measures) {
            course.derivatives.extend(more.derivatives);
        }
    }
    Ok(found)
}

fn in_the_long_run(
    generator: &Generator,
    initial: &StateFunction,
    Sensitivity { measures, parameters, .. }: &Sensitivity,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Courses, SolveError> {
    settings.refuse_time_steps("the steady state")?;
    let first = plan(generator, settings, monitor)?;
    let (mut solution, mut slopes) = match closed_classes(generator, parameters, monitor) {
        Err(status) => {
            (Solution::unknown(status, first.method, first.vectors, measures.len()), Vec::new())
        }
        Ok(classes) => {
            let classes = &classes?;
            let question =
                LongRun { generator, initial, classes, measures, parameters, settings, monitor };
            let compact = (first.vectors == Vectors::Htd).then(|| on_compact_vectors(question));
            match compact.transpose()? {
                None => full::derivatives(question, crate::steady)?,
                Some((tried, _)) if generator.changes_over(tried.status, settings, monitor) => {
                    let (mut solution, slopes) = full::derivatives(question, crate::steady)?;
                    solution.notes.insert(0, CHANGED_OVER.into());
                    (solution, slopes)
                }
                Some(found) => found,
            }
        }
    };
    solution.notes.insert(0, first.reason);
    let unknown = Estimate::new(f64::NAN, f64::INFINITY);
    slopes.resize(measures.len(), vec![unknown; parameters.len()]);
    let course = |(&value, slopes): (&Estimate, Vec<Estimate>)| Course {
        values: vec![value],
        accumulated: Vec::new(),
        derivatives: slopes.into_iter().map(|slope| vec![slope]).collect(),
    };
    Ok(Courses { measures: solution.estimates.iter().zip(slopes).map(course).collect(), solution })
}

/// The closed classes, which must stay closed when a parameter changes.
fn closed_classes(
    generator: &Generator,
    parameters: &[Parameter],
    monitor: &Monitor,
) -> Result<Result<ClosedClasses, SolveError>, Status> {
    let found = generator.closed_classes(MOST_CLASSES, monitor)?;
    let refuse = |fault: &str| Ok(Err(SolveError::Settings(fault.into())));
    if !found.undecided.is_empty() {
        return refuse("the chain has too many closed classes; start it in one of them");
    } else if found.classes.first() != Some(generator.states()) {
        let terms = parameters.iter().flat_map(Parameter::terms).cloned().collect();
        let change = Generator::new(terms, generator.states().clone());
        let mut opens = !change.image(&found.deadlocks, monitor)?.is_empty();
        for class in &found.classes {
            opens |= !change.image(class, monitor)?.difference(class).is_empty();
        }
        if opens {
            return refuse(
                "a parameter makes a rate zero that would lead out of a closed class; take the \
                 derivative at another value",
            );
        }
    }
    Ok(Ok(found))
}

/// The one place where compact vectors are asked for derivatives in the long run.
fn on_compact_vectors(question: LongRun) -> Result<Slopes, SolveError> {
    let LongRun { generator, classes, measures, settings, monitor, .. } = question;
    let fault = match &classes.classes[..] {
        _ if !matches!(settings.method, Method::Auto | Method::Sweep) => {
            "on compact vectors, only the sweep gives derivatives"
        }
        [class] if classes.deadlocks.is_empty() => {
            let generator = &generator.restricted(class.clone());
            return Ok(sweep::derivatives(LongRun { generator, ..question }));
        }
        _ => "long-run derivatives of a chain that can end in several ways need full vectors",
    };
    if !generator.changes_over(Status::Stagnated, settings, monitor) {
        return Err(SolveError::Settings(fault.into()));
    }
    Ok((Solution::unknown(Status::Stagnated, Method::Sweep, Vectors::Htd, measures.len()), vec![]))
}
