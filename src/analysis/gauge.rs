//! Measures what the bounds of a cut model hold back, by rough solves of its chain.

use tuckov_solvers::{
    ErrorKind, Estimate, Failure, Method, Settings, Solution, StateFunction, StateSet, Status,
};

use super::chain::Chain;
use super::problem::{Horizon, Needs, Problem};
use crate::bounds::{Reading, Span, Window};
use crate::network::{Expr, Network};
use crate::{Error, Report};

/// The relative error of a reading. It only enters an error.
const ROUGH: f64 = 0.1;
/// The closed classes that are told apart. Deadlocks do not count.
const MOST_CLASSES: usize = 5_000;

/// The readings at all sides of a window.
pub(super) struct Gauge {
    pub readings: Vec<Reading>,
    /// Whether the chain cannot come to any bound, so that the cut changes nothing.
    pub is_idle: bool,
    /// Whether the numbers of blocked moves are proven, and are all that matters.
    pub is_proven: bool,
    /// The longest time over which anything is accumulated.
    pub duration: f64,
    /// How the first solve that failed has ended.
    pub failure: Option<(Status, Option<String>)>,
}

/// What the chain has to be able to tell for a gauge.
pub(super) fn expressions(network: &Network, window: &Window) -> Vec<Expr> {
    window.sides.iter().flat_map(|side| [side.edge(network), side.flow(network)]).collect()
}

struct Solves<'a> {
    chain: &'a Chain,
    /// The sides that can be reached: their positions, and the rates of their blocked moves.
    flows: Vec<(usize, StateFunction)>,
    settings: Settings,
    gauge: Gauge,
}

/// Reads each side of the window to which `network` was cut, down to a weight of `floor`.
pub(super) fn read(
    chain: &Chain,
    (network, window): (&Network, &Window),
    spans: &[Span],
    floor: f64,
) -> Result<Gauge, Error> {
    let zero = Estimate::new(0.0, 0.0);
    let (mut edges, mut flows) = (Vec::new(), Vec::new());
    for (position, side) in window.sides.iter().enumerate() {
        let edge = side.edge(network);
        if !chain.set("", &edge)?.is_empty() {
            edges.push(chain.function("", &edge)?.scaled(side.width() as f64));
            flows.push((position, chain.function("", &side.flow(network))?));
        }
    }
    let is_timed = network.events().iter().all(|event| event.priority.is_none());
    let gauge = Gauge {
        readings: window
            .sides
            .iter()
            .map(|&side| Reading { side, mass: zero, blocked: zero })
            .collect(),
        is_idle: flows.is_empty(),
        is_proven: is_timed && spans.iter().all(|span| !matches!(span, Span::LongRun)),
        duration: 0.0,
        failure: None,
    };
    let own = &chain.settings;
    let settings =
        Settings::new().vectors(own.vectors).tree(own.tree.clone()).tol(ROUGH).by_movement(true);
    let settings = settings.abs_tol(floor).certify(own.certify && gauge.is_proven);
    let settings =
        settings.method(if own.method == Method::Sweep { own.method } else { Method::Auto });
    let mut solves = Solves { chain, flows, settings, gauge };
    for span in spans.iter().filter(|_| !edges.is_empty()) {
        match span {
            Span::LongRun => solves.long_run(&edges, window.start.is_some())?,
            Span::Until(time, stop) => solves.until(*time, chain.set("", stop)?)?,
        }
    }
    Ok(solves.gauge)
}

impl Solves<'_> {
    fn problem(&self, needs: Needs, horizon: Horizon) -> Result<Problem, Error> {
        Ok(self.chain.reduced(needs, horizon, &mut Report::new("", ""))?.0)
    }

    fn account(&mut self, solution: &Solution) {
        self.gauge.is_proven &= solution.error_kind == ErrorKind::Proven;
        if solution.status != Status::Converged {
            self.gauge.failure.get_or_insert((solution.status, solution.reason.clone()));
        }
    }

    /// `is_moved` tells that the chain starts elsewhere than the model, which is only right if the
    /// long run is the same from everywhere.
    fn long_run(&mut self, edges: &[StateFunction], is_moved: bool) -> Result<(), Error> {
        let (generator, monitor) = (self.chain.compiled.generator(), &self.chain.monitor);
        let found = generator.closed_classes(MOST_CLASSES, monitor).map_err(Error::Unfinished)?;
        let has_one_end = found.classes.len() + found.deadlocks.count() == 1_u8.into();
        // A way to the end may pass a bound, beyond which it could have gone elsewhere.
        if !(found.transient.is_empty() || is_moved && has_one_end) {
            self.until(f64::INFINITY, generator.states().difference(&found.transient))?;
        }
        let needs = Needs { measures: edges.to_vec(), ..Needs::default() };
        let Problem { generator, initial, measures, .. } = self.problem(needs, Horizon::LongRun)?;
        let quiet = monitor.clone().with_observer(|_| {});
        // Only the sum enters the errors, and one adjoint is far cheaper than one for each side.
        let sum = [StateFunction::sum(generator.sizes(), &measures)];
        let solution = tuckov_solvers::steady(&generator, &initial, &sum, &self.settings, &quiet)?;
        self.account(&solution);
        let (total, count) = (solution.estimates[0], measures.len());
        let parts = solution.distribution.map(|it| it.expectations(&measures));
        let parts = parts.unwrap_or_else(|| vec![total.value / count as f64; count]);
        let missing = (total.value - parts.iter().sum::<f64>()).abs();
        let error = (total.error + missing) / count as f64;
        for ((position, _), weight) in self.flows.iter().zip(parts) {
            let reading = &mut self.gauge.readings[*position];
            let width = reading.side.width() as f64;
            let error = if is_moved && !has_one_end { 1.0 } else { error / width };
            reading.mass = Estimate::new(weight / width, error);
        }
        Ok(())
    }

    fn until(&mut self, time: f64, stop: StateSet) -> Result<(), Error> {
        let flows = self.flows.iter().map(|flow| flow.1.clone()).collect();
        let needs = Needs { measures: flows, sets: vec![stop], ..Needs::default() };
        let Problem { generator, initial, mut measures, mut sets, .. } =
            self.problem(needs, Horizon::Any)?;
        let (stop, settings) = (sets.remove(0), &self.settings);
        let (going, quiet) = (
            generator.states().difference(&stop),
            self.chain.monitor.clone().with_observer(|_| {}),
        );
        let (solution, counts, duration) = if going.is_empty() || time == 0.0 {
            return Ok(());
        } else if time.is_finite() {
            let generator = if stop.is_empty() { generator } else { generator.restricted(going) };
            let found = tuckov_solvers::transient(
                &generator,
                &initial,
                &measures,
                &[time],
                settings,
                &quiet,
            )?;
            let counts = found.measures.iter().map(|course| course.accumulated[0]).collect();
            (found.solution, counts, time)
        } else {
            measures.push(StateFunction::constant(generator.sizes(), 1.0));
            let failure = Failure::new(stop).rewards(measures);
            let solution = tuckov_solvers::mttf(&generator, &initial, &failure, settings, &quiet)?;
            let mut counts = solution.estimates.clone();
            let duration = counts.pop().map_or(0.0, |time| time.value);
            (solution, counts, if duration.is_finite() { duration } else { 0.0 })
        };
        self.account(&solution);
        self.gauge.duration = self.gauge.duration.max(duration);
        for ((position, _), count) in self.flows.iter().zip::<Vec<Estimate>>(counts) {
            let blocked = &mut self.gauge.readings[*position].blocked;
            *blocked = Estimate::new(blocked.value + count.value, blocked.error + count.error);
        }
        Ok(())
    }
}
