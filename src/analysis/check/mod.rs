//! Properties, each of which is answered or refused by itself.
//!
//! A run gives the leaves of a [`Batch`] as its measures. They are combined into the properties only
//! afterwards, whichever engine has found them.

mod checker;
mod cut;
mod filters;
mod forward;
mod next;
mod paths;
pub(super) mod simulated;
mod states;
mod verdict;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_solvers::{Method, Status};

use super::Analysis;
use super::chain::{Chain, Declared};
use super::hints::States;
use super::measures::Request;
use super::simulate::Ask;
use crate::formats::{Property, Query};
use crate::logic::{Batch, Filter, Formula, Id, Kind, Node, Operator, Plan};
use crate::network::Type;
use crate::report::{Cell, Ending, Measure};
use crate::{Error, Report};
use checker::Checker;

const TITLE: &str = "Properties";

/// A row of the answer.
#[derive(Clone)]
struct Row {
    /// The number of its list of properties.
    list: usize,
    measure: Measure,
    /// Nothing once the measure is the answer.
    root: Option<Id>,
}

/// Properties that one run answers.
struct Part {
    batch: Batch,
    /// For each goal, the position of its row, and its name.
    rows: Vec<(usize, String)>,
}

impl Analysis<'_> {
    /// The value of each property, as a measure of the property's name.
    ///
    /// [`PropertyFile`](crate::formats::PropertyFile) reads the properties. One that has no answer
    /// tells why in [`Measure::reason`], and the others are answered all the same. Only if the one
    /// property is refused is that an error.
    pub fn check(&self, properties: &[Property]) -> Result<Report, Error> {
        self.check_lists(&[properties])?.remove(0)
    }

    /// A report for each list of properties, from the same chain and the same solves.
    pub(crate) fn check_lists(
        &self,
        lists: &[&[Property]],
    ) -> Result<Vec<Result<Report, Error>>, Error> {
        self.keeps_nothing()?;
        if !self.requests.is_empty() || lists.is_empty() || lists.iter().any(|list| list.is_empty())
        {
            return Err(Error::usage("a check takes one or more properties, and no measures"));
        }
        let (plan, mut rows) = self.plan(lists);
        let is_local = |root| plan.leaves(root).iter().all(|leaf| plan.is_local(leaf));
        let [local, global] = [true, false].map(|local| {
            let open = rows.iter().enumerate().filter_map(|(k, row)| Some((k, row.root?, row)));
            let open: Vec<_> = open.filter(|it| is_local(it.1) == local).collect();
            Part {
                batch: Batch::new(
                    plan.clone(),
                    open.iter().map(|it| it.1),
                    self.settings.tolerance,
                ),
                rows: open.iter().map(|&(k, _, row)| (k, row.measure.name.clone())).collect(),
            }
        });
        let mut report = self.answer_parts(&local, &global, &mut rows)?;
        let own = lists[0].iter().flat_map(|it| it.warnings.iter().cloned());
        let mut seen = FxHashSet::default();
        report.warnings.extend(own);
        report.warnings.retain(|warning| seen.insert(warning.clone()));
        let answer = |rows: &[Row]| match (rows, &lists[rows[0].list][0].query) {
            ([_], Query::Unreadable(error)) => Err(error.clone().into()),
            (
                [
                    Row {
                        measure: Measure { name, ending: Some(Ending::Refused(cause)), .. }, ..
                    },
                ],
                _,
            ) => Err(Error::Measure { name: name.clone(), cause: cause.clone() }),
            _ => Ok(verdict::report(&report, rows.iter().map(|row| row.measure.clone()).collect())),
        };
        Ok(rows.chunk_by(|a, b| a.list == b.list).map(answer).collect())
    }

    fn plan(&self, lists: &[&[Property]]) -> (Arc<Plan>, Vec<Row>) {
        let (mut rows, mut formulas) = (Vec::new(), Vec::new());
        for (list, properties) in lists.iter().enumerate() {
            // A property without a name is called by its text, so one that comes again is the same.
            let mut seen = FxHashSet::default();
            for Property { name, query, .. } in properties.iter().filter(|it| seen.insert(&it.name))
            {
                let mut add = |name: String, ending| {
                    let measure = Measure { ending: Some(ending), ..Measure::unknown(name) };
                    rows.push(Row { list, measure, root: None });
                };
                match query.formula() {
                    Err(cause) => add(name.clone(), Ending::Refused(cause.to_string())),
                    Ok(formula) => {
                        for (suffix, formula) in ends_of_range(formula) {
                            let reason = Some("the run was ended before its turn".into());
                            let status = Status::Interrupted;
                            add(
                                format!("{name}{suffix}"),
                                Ending::Short { status, reason, is_vouched: false },
                            );
                            formulas.push(formula);
                        }
                    }
                }
            }
        }
        let (plan, roots) = Plan::new(self.model.network(), &formulas);
        for (row, root) in rows.iter_mut().filter(|row| !row.measure.is_refused()).zip(roots) {
            row.root = root.map_err(|cause| row.measure.ending = Some(Ending::Refused(cause))).ok();
        }
        (Arc::new(plan), rows)
    }

    /// The local properties come first, since they may be simulated and have like units counted.
    /// The global ones share their chain if they can, and else get a run of their own.
    fn answer_parts(&self, local: &Part, global: &Part, rows: &mut [Row]) -> Result<Report, Error> {
        let mut report = Report::new(TITLE, &self.model.file);
        let mut rest = self.clone();
        if !local.rows.is_empty() {
            let combine = |run: Report| {
                let mut rows = rows.to_vec();
                verdict::fill(local, &run.measures, &run, &mut rows);
                verdict::report(&run, rows.into_iter().map(|row| row.measure).collect())
            };
            report = self.run_part(local, Some((global, Ask::Check(&local.batch, &combine))))?;
            let mut leaves = std::mem::take(&mut report.measures);
            let others = leaves.split_off(local.batch.leaves.len().min(leaves.len()));
            verdict::fill(local, &leaves, &report, rows);
            if others.len() == global.batch.leaves.len() {
                verdict::fill(global, &others, &report, rows);
                return Ok(report);
            }
            let spent = std::time::Duration::from_secs_f64(seconds(&report));
            rest.limits.time = self.limits.time.map(|limit| limit.saturating_sub(spent));
        }
        if global.rows.is_empty() {
            return Ok(report);
        }
        let mut second = match rest.run_part(global, None) {
            Err(error @ Error::Model { .. }) if !local.rows.is_empty() => Report {
                status: Some(Status::MemoryLimit),
                reason: Some(error.to_string()),
                ..Report::new(TITLE, &self.model.file)
            },
            other => other?,
        };
        verdict::fill(global, &std::mem::take(&mut second.measures), &second, rows);
        if local.rows.is_empty() {
            return Ok(second);
        }
        report.set("seconds", Cell::Seconds(seconds(&report) + seconds(&second)));
        report.warnings.append(&mut second.warnings);
        report.tables.append(&mut second.tables);
        second.notes.into_iter().for_each(|note| report.note(note));
        Ok(report)
    }

    /// A run whose measures are the leaves of a part. The local part comes with the global one,
    /// whose leaves may follow, and with the question for a simulation.
    fn run_part(&self, part: &Part, of_local: Option<(&Part, Ask)>) -> Result<Report, Error> {
        let (global, ask) = of_local.unzip();
        let (Batch { plan, leaves, .. }, names) = (&part.batch, part.leaf_names());
        let mut declared = Declared { states: global.is_none(), ..Declared::default() };
        let (mut requests, mut probabilities, mut conditions) =
            (Vec::new(), Vec::new(), FxHashSet::default());
        for ((id, start), name) in leaves.iter().zip(names) {
            let mut measure = None;
            declared.states |= start.is_some();
            if let Node::Operator(operator, _) = plan.node(*id) {
                measure = operator.measure().and_then(|id| plan.expr(id));
                declared.states |= matches!(operator, Operator::Next(_));
                let new = operator.conditions().into_iter().filter(|&id| conditions.insert(id));
                declared.conditions.extend(new.filter_map(|id| plan.expr(id).cloned()));
                probabilities.extend(is_probability(plan, operator).then(|| name.clone()));
            }
            requests.push(Request::Built(name, measure.cloned().unwrap_or(0.into())));
        }
        declared.probabilities = Some(probabilities);
        declared
            .spans
            .extend(global.iter().flat_map(|_| cut::spans(&part.batch, self.model.network())));
        declared.is_whole = leaves.iter().any(|leaf| leaf.1.is_some());
        let is_solved = leaves.iter().any(|leaf| plan.is_solved(leaf.0));
        let ask = ask.filter(|_| is_solved);
        let mut analysis = Self { requests, ..self.clone() };
        // Without any, the measures would be the model's own.
        if analysis.requests.is_empty() {
            analysis.requests.push(Request::Built(String::new(), 0.into()));
        }
        let replaces_simulation = ask.is_none() && self.simulates();
        if replaces_simulation {
            analysis.settings.method = Method::Auto;
        }
        analysis.run_with(TITLE, ask, declared, |chain, report| {
            if replaces_simulation {
                report.note("some properties look at all states, and so are not simulated".into());
            }
            if chain.cut.is_some() && global.is_none() {
                report.measures = part.leaf_names().into_iter().map(cut::refused).collect();
                report.status = Some(Status::Converged);
                return Ok(());
            }
            let mut checker = Checker::new(&analysis, chain, plan, report);
            let (mut measures, trouble) = checker.answer(part);
            chain.cut.iter().for_each(|_| cut::refuse_other_starts(part, &mut measures));
            let global = global.filter(|_| chain.cut.is_none());
            let is_whole = chain.lumping.counting.is_none() && !checker.is_compact();
            let global = global.filter(|_| is_whole && trouble.is_none() && !self.settings.certify);
            let others = global.map(|global| checker.answer(global).0);
            // A simulation that has overtaken them leaves them to their own run.
            let others = others.filter(|_| chain.monitor.check() != Err(Status::Interrupted));
            let global = global.filter(|_| others.is_some());
            measures.extend(others.into_iter().flatten());
            report.measures = measures;
            (report.status, report.reason) =
                trouble.map_or((Some(Status::Converged), None), |it| (Some(it.0), it.1));
            [Some(part), global]
                .into_iter()
                .flatten()
                .for_each(|part| self.hint_at(part, chain, report));
            Ok(())
        })
    }

    fn hint_at(&self, part: &Part, chain: &Chain, report: &mut Report) {
        let (network, plan) = (self.model.network(), &part.batch.plan);
        let (states, mut seen) = (States::new(chain, network), FxHashSet::default());
        let several = network.initial_condition().is_some()
            && chain.compiled.initial_states().count() > 1_u8.into();
        for (goal, (_, name)) in part.batch.goals.iter().zip(&part.rows) {
            for (id, start) in goal.leaves.iter().map(|&leaf| &part.batch.leaves[leaf]) {
                let Node::Operator(operator, _) = plan.node(*id) else { continue };
                let what = format!("a condition of `{name}`");
                let new = operator.conditions().into_iter().filter(|&id| seen.insert(id));
                report
                    .warnings
                    .extend(new.filter_map(|id| states.hint(&what, plan.expr(id)?)).take(1));
                if several && start.is_none() && !matches!(operator, Operator::LongRun(_)) {
                    let text =
                        "each value is the mean over the initial states; PRISM gives their range";
                    report.warnings.push(text.into());
                }
            }
        }
    }
}

impl Part {
    /// A name of its own for each leaf, after the first property that has it.
    fn leaf_names(&self) -> Vec<String> {
        let (mut names, mut counts) = (Vec::new(), FxHashMap::<&str, usize>::default());
        for (goal, (_, name)) in self.batch.goals.iter().zip(&self.rows) {
            for &leaf in &goal.leaves {
                if leaf == names.len() {
                    let count = counts.entry(name).and_modify(|count| *count += 1).or_insert(1);
                    names.push(if *count == 1 { name.clone() } else { format!("{name} #{count}") });
                }
            }
        }
        names
    }
}

/// A range as its two ends, each with the end of its name; any other formula as it is.
fn ends_of_range(formula: Formula) -> Vec<(&'static str, Formula)> {
    let Kind::Filter { filter: Filter::Range, of, states } = formula.kind() else {
        return vec![("", formula)];
    };
    let end =
        |filter| Formula::new(Kind::Filter { filter, of: of.clone(), states: states.clone() });
    vec![(" (min)", end(Filter::Min)), (" (max)", end(Filter::Max))]
}

fn is_probability(plan: &Plan, operator: &Operator) -> bool {
    match *operator {
        Operator::LongRun(measure) | Operator::Instant(measure) => plan.ty(measure) == Type::Bool,
        _ => operator.measure().is_none(),
    }
}

fn seconds(report: &Report) -> f64 {
    if let Some(&Cell::Seconds(seconds)) = report.fact("seconds") { seconds } else { 0.0 }
}
