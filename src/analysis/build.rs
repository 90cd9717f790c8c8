//! Compiles a model as it is, with like units counted, or as a saved file has it.

use std::sync::Arc;

use tuckov_solvers::{Distribution, Lump, Method, Monitor, Settings, Start, Stop, Vectors};

use super::chain::{Chain, Declared, model_error};
use super::lumping::{Lumping, Resumed};
use super::measures::{self, MOST_VALUES, Request, Wanted};
use super::{Analysis, tree};
use crate::Error;
use crate::bounds::Span;
use crate::compile::digits::long_counters;
use crate::compile::{CompileOptions, Compiled, compile};
use crate::lumping::{self, Counted, Counting, Wishes};
use crate::saved::Saved;

/// A cut spoils product form while its bounds are narrow, and passes over digits are fragile. So the
/// counters of a cut model stay whole until one of them has this many values.
const LONG_CUT: i64 = 16_384;

impl Analysis<'_> {
    /// Compiles the model. `names` gets those of the measures, even if a limit is reached.
    pub(super) fn prepare(
        &self,
        declared: Declared,
        monitor: Monitor,
        names: &mut Vec<String>,
    ) -> Result<Chain, Error> {
        let network = self.model.network();
        let saved = self.resume.as_deref().map(Saved::open).transpose()?;
        let own = saved.as_ref().map(Saved::measures);
        let wanted = measures::resolve(&self.requests, own, network)?;
        names.extend(wanted.iter().map(|measure| measure.name().to_owned()));

        let is_kept = self.save.is_some() || self.keeper.is_some();
        let mut settings = self.settings.clone().measures_only(!is_kept);
        let resumed =
            saved.map(|saved| self.resumed(saved, &wanted, &declared, &mut settings, &monitor));
        let (compiled, mut lumping) = match resumed.transpose()?.flatten() {
            Some(built) => built,
            None => self.afresh(&wanted, &declared, &mut settings, &monitor)?,
        };
        if let Some(counting) = &lumping.counting {
            let uncounted = counting.uncounted(&compiled, &monitor);
            lumping.uncounted = Some(uncounted.map_err(|why| model_error(&self.model.file, why))?);
        }
        let values = |var| match compiled.digits().iter().find(|it| it.counter.var == var) {
            Some(digits) => {
                (digits.counter.lowest..=digits.counter.highest).take(MOST_VALUES + 1).collect()
            }
            None => lumping.shares(&compiled, var).values(),
        };
        let measures = measures::expand(wanted, network, values)?;
        Ok(Chain {
            compiled,
            lumping,
            cut: self.cut.clone(),
            measures,
            declared,
            settings,
            monitor,
        })
    }

    /// What `auto` means for this request.
    fn lump_mode(&self) -> Lump {
        // These two reproduce published iteration counts, which belong to the chain as it is.
        let as_published =
            self.settings.stop == Stop::Residual2 || self.settings.start == Start::Uniform;
        match self.lump {
            _ if self.wants_states() => Lump::Off,
            Lump::Auto if as_published => Lump::Off,
            Lump::Auto if self.save.is_some() => Lump::Exact,
            given => given,
        }
    }

    /// Whether the request can do with long counters as digits.
    pub(super) fn suits_digits(&self, declared: &Declared) -> bool {
        matches!(declared.spans[..], [Span::LongRun])
            && declared.allows_graphs(&self.settings)
            && self.settings.stop == Stop::Error
            && self.tree.is_none()
            && self.partition.is_empty()
            && !self.wants_states()
            && !self.requests.iter().any(|it| matches!(it, Request::Marginal(_)))
    }

    fn afresh(
        &self,
        wanted: &[Wanted],
        declared: &Declared,
        settings: &mut Settings,
        monitor: &Monitor,
    ) -> Result<(Compiled, Lumping), Error> {
        let (network, mode) = (self.model.network(), self.lump_mode());
        let fault = |cause| model_error(&self.model.file, cause);
        let arranged = self.tree.is_some() || !self.partition.is_empty();
        let may_flatten = self.lump != Lump::Auto
            && !(arranged || self.save.is_some() || settings.vectors == Vectors::Htd)
            && settings.method == Method::Auto;
        let lumping = Lumping { mode, may_flatten, ..Lumping::default() };
        // A saved file holds every variable of every local state, and compact vectors need modes.
        let apart = declared.components || self.save.is_some() || settings.vectors == Vectors::Htd;
        let options = self.structure(settings)?.listing(!apart && settings.method != Method::Sweep);
        let options = options.keeping_graphs(declared.allows_graphs(settings));
        let asked = wanted.iter().map(Wanted::expr);
        let asked = Vec::from_iter(
            asked.chain([&declared.conditions, &declared.rewards].into_iter().flatten().cloned()),
        );
        let mut counters =
            if self.suits_digits(declared) { long_counters(network, &asked) } else { Vec::new() };
        if self.cut.is_some() && counters.iter().all(|it| it.highest - it.lowest < LONG_CUT) {
            counters.clear();
        }
        if mode != Lump::Off && !arranged && !declared.states && counters.is_empty() {
            let averaged = wanted.iter().map(Wanted::expr).chain(declared.rewards.iter().cloned());
            let wishes = Wishes {
                fixed: &declared.conditions,
                averaged: &averaged.collect::<Vec<_>>(),
                rates: &declared.rates,
                thrifty: self.lump == Lump::Auto,
                absorbing: !declared.conditions.is_empty(),
            };
            let counted =
                lumping::count(network, &wishes, mode, &options, monitor).map_err(fault)?;
            if let Some(Counted { counting, compiled }) = counted {
                return Ok((compiled, Lumping { counting: Some(counting), ..lumping }));
            }
        }
        let options = options.measuring(&asked).in_digits(counters);
        let compiled = compile(network, &options, monitor).map_err(fault)?;
        let mode = if compiled.digits().is_empty() { mode } else { Lump::Off };
        Ok((compiled, Lumping { mode, ..lumping }))
    }

    /// `None` if the file is lumped, and single states are wanted or a measure is too intricate.
    fn resumed(
        &self,
        mut saved: Saved,
        wanted: &[Wanted],
        declared: &Declared,
        settings: &mut Settings,
        monitor: &Monitor,
    ) -> Result<Option<(Compiled, Lumping)>, Error> {
        if self.wants_states() && saved.is_lumped() {
            return Ok(None);
        }
        if self.lump == Lump::Off && saved.is_lumped() {
            return Err(Error::usage(
                "the saved distribution is lumped, and stays so; leave out --lump off",
            ));
        }
        let counting = saved.counting(self.model.network())?;
        let (network, options) =
            saved.arrange(counting.as_ref().map_or(self.model.network(), Counting::network));
        let options =
            options.keeping_graphs(declared.allows_graphs(settings) && !saved.is_lumped());
        let compiled = compile(&network, &options, monitor);
        let compiled = compiled.map_err(|cause| model_error(&self.model.file, cause))?;
        let quotient = saved.quotient(&compiled)?;
        let states = quotient.generator().states();
        let unread = if self.resumes_in_pieces() { saved.support(states)? } else { None };
        let distribution = unread.is_none().then(|| saved.distribution(states)).transpose()?;
        let lumped_for = saved.lumped_for().map(<[_]>::to_vec);
        let resumed = Resumed { path: saved.path().to_owned(), quotient, lumped_for, unread };
        for (counting, measure) in
            counting.iter().flat_map(|it| wanted.iter().map(move |m| (it, m)))
        {
            let expr = measure.expr();
            if resumed.lumped_for.is_some()
                && !saved.has_measure(&expr)
                && counting.singles_out(&expr)
            {
                return Err(resumed.refusal(measure.name()));
            } else if counting.translate(&expr).is_none() {
                return Ok(None);
            }
        }
        match distribution {
            Some(distribution) => resume(settings, distribution),
            None => settings.vectors = Vectors::Full,
        }
        Ok(Some((compiled, Lumping { counting, resumed: Some(resumed), ..Lumping::default() })))
    }

    /// The partition and order for the compiler; the shape of the tree goes into `settings`.
    fn structure(&self, settings: &mut Settings) -> Result<CompileOptions, Error> {
        let mut options = CompileOptions::new();
        if !self.partition.is_empty() {
            options = options.partition(self.partition.clone());
        }
        if let Some(text) = &self.tree {
            let (leaves, tree) = tree::parse(text)?;
            options = options.order(leaves);
            settings.tree = Some(Arc::new(tree));
        }
        Ok(options)
    }
}

/// Starts from a distribution, in the form that it has unless the settings ask for another.
pub(super) fn resume(settings: &mut Settings, distribution: Distribution) {
    let open = settings.vectors == Vectors::Auto && settings.method != Method::Sweep;
    match &distribution {
        Distribution::Htd(vector) => settings.tree = Some(vector.tree().clone()),
        _ if open => settings.vectors = Vectors::Full,
        _ => {}
    }
    settings.resume = Some(Arc::new(distribution));
}
