//! The way into the loop of `widening`: which models need it, and the bounds that it begins with.

use tuckov_solvers::{Monitor, Status};

use super::Analysis;
use super::chain::{Chain, Declared};
use super::measures::{self, Wanted};
use super::simulate::Ask;
use super::widening::Widening;
use crate::bounds::{HORIZON, Outlook, Search, Span, Way, Window};
use crate::formats::Measures;
use crate::network::{Expr, Network, Type, Var, View};
use crate::saved::Saved;
use crate::{Error, Report};

/// What an analysis does with a compiled model. It may be done for several bounds.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub ask: Option<Ask<'a>>,
    pub declared: &'a Declared,
    pub work: &'a (dyn Fn(&Chain, &mut Report) -> Result<(), Error> + Sync),
}

/// How a model was cut.
pub(crate) struct Cut {
    pub whole: Network,
    pub window: Window,
    /// Whether wider bounds are sure to follow.
    pub is_draft: bool,
}

impl Analysis<'_> {
    /// Sets the greatest value of a variable, in place of the bound that would be found for it.
    /// What it cuts off still counts in the errors.
    pub fn bound(mut self, variable: impl Into<String>, greatest: i64) -> Self {
        self.bounds.push((variable.into(), greatest));
        self
    }

    pub(super) fn fixed_bounds(&self) -> Result<Vec<(Var, i64)>, Error> {
        let (network, mut fixed) = (self.model.network(), Vec::<(Var, i64)>::new());
        for (name, bound) in &self.bounds {
            let fault = |cause: String| Error::usage(format!("cannot bound `{name}`: {cause}"));
            let var = match network.find_variable(name) {
                Some(var) => Expr::from(var),
                None => Measures::new(network)
                    .read_measure(name)
                    .map_err(|why| fault(why.to_string()))?,
            };
            let (View::Variable(var), Type::Int) = (var.view(), var.ty()) else {
                return Err(fault("it is no integer variable or place".into()));
            };
            let mut commands = network.events().iter().flat_map(|event| event.commands());
            if commands.any(|command| command.matrices.iter().any(|matrix| matrix.0 == var)) {
                return Err(fault("its values are the rows of a matrix".into()));
            } else if *bound < (Way { var, sign: 1 }).start(network) {
                return Err(fault(format!("it starts above {bound}")));
            } else if *bound > HORIZON {
                return Err(fault(format!("a bound is at most {HORIZON}")));
            } else if fixed.iter().any(|earlier| earlier.0 == var) {
                return Err(fault("it has two bounds".into()));
            }
            fixed.push((var, *bound));
        }
        Ok(fixed)
    }

    /// The measures, unless they are faulty, which shows later.
    fn asked(&self, saved: Option<&Saved>) -> Vec<(String, Expr)> {
        let wanted =
            measures::resolve(&self.requests, saved.map(Saved::measures), self.model.network());
        let means = wanted.into_iter().flatten().filter(|it| matches!(it, Wanted::Mean(..)));
        means.map(|it| (it.name().to_owned(), it.expr())).collect()
    }

    /// The first bounds, if the model needs any.
    pub(super) fn outlook(
        &self,
        declared: &Declared,
        monitor: &Monitor,
        is_forced: bool,
    ) -> Result<Option<Outlook>, Error> {
        let mut saved = self.resume.as_deref().map(Saved::open).transpose()?;
        saved.iter_mut().try_for_each(|saved| saved.check_model(self.model.network()))?;
        let (kept, fixed) = (saved.as_ref().map(Saved::window), self.fixed_bounds()?);
        if kept.is_some() && !fixed.is_empty() {
            return Err(Error::usage("a resumed run begins with the bounds of its file"));
        } else if let Some(None) = kept {
            return Ok(None);
        }
        let measures = self.asked(saved.as_ref()).into_iter().map(|measure| measure.1);
        let search = Search {
            model: self.model,
            spans: if declared.spans.is_empty() { &[Span::LongRun] } else { &declared.spans },
            asked: &measures.chain(declared.conditions.iter().cloned()).collect::<Vec<_>>(),
            fixed: &fixed,
            is_exact: self.settings.certify
                || self.listing.is_some()
                || declared.is_whole
                || declared.spans.is_empty(),
            is_forced,
            has_digits: self.suits_digits(declared),
            monitor,
        };
        let outlook = search.outlook();
        monitor.check().map_err(Error::Unfinished)?;
        Ok(match kept.flatten() {
            Some(window) => Some(Outlook { window: window.clone(), ..outlook.unwrap_or_default() }),
            None => outlook,
        })
    }

    /// Why the question has no answer, by what the walks have seen.
    fn objection(&self, outlook: &Outlook, declared: &Declared) -> Option<String> {
        let (network, asked) = (self.model.network(), self.asked(None));
        let is_mean = |(name, expr): &&(String, Expr)| match &declared.probabilities {
            Some(names) => !names.contains(name),
            None => expr.ty() != Type::Bool,
        };
        let means: Vec<_> =
            asked.iter().filter(is_mean).map(|it| (&it.0[..], it.1.variables())).collect();
        outlook.objection(network, means.iter().map(|it| (it.0, &it.1[..])))
    }

    /// Why a simulation must not vouch for its values.
    pub(super) fn veto(&self, outlook: &Outlook, declared: &Declared) -> Option<String> {
        let well = outlook.well.filter(|_| outlook.is_endless).map(|way| {
            format!(
                "`{}` may stay far from its usual values, and simulation cannot tell for how \
                 long; try another --method",
                way.name(self.model.network())
            )
        });
        self.objection(outlook, declared).or(well)
    }

    /// Compiles the model and lets `work` answer, within bounds where they are needed.
    pub(super) fn solve_within(
        &self,
        outlook: Option<&Outlook>,
        job @ Job { ask, declared, work }: Job,
        monitor: &Monitor,
        report: &mut Report,
        names: &mut Vec<String>,
    ) -> Result<(), Error> {
        // With bounds by hand, the values within them are wanted even so.
        let is_hopeless = |it: &Outlook| {
            self.bounds.is_empty()
                && !declared.spans.is_empty()
                && self.objection(it, declared).is_some()
        };
        let mut solve = |outlook: Option<&Outlook>| match outlook {
            Some(outlook) if is_hopeless(outlook) => {
                self.refuse(self.objection(outlook, declared), report);
                Ok(())
            }
            Some(outlook) => Widening::new(self, job, monitor, outlook)?.run(report, names),
            None => {
                let mut chain = self.prepare(declared.clone(), monitor.clone(), names)?;
                chain.describe(report);
                self.hint(&chain, report);
                self.distribute(ask, &mut chain, report)?;
                let worked = work(&chain, report);
                chain.bound_measures(report);
                worked
            }
        };
        match solve(outlook) {
            Err(Error::Model { file, cause }) if cause.is_unbounded() => {
                let outlook = self.outlook(declared, monitor, true)?;
                solve(Some(&outlook.ok_or(Error::Model { file, cause })?))
            }
            solved => solved,
        }
    }

    /// Ends a run without values.
    pub(super) fn refuse(&self, reason: Option<String>, report: &mut Report) {
        let names: Vec<_> = self.asked(None).into_iter().map(|measure| measure.0).collect();
        report.give_up(Status::Stagnated, &names);
        (report.reason, report.is_refuted) = (reason, true);
    }
}
