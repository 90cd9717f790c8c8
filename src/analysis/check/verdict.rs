//! From the leaves that a run has found to the answers of the properties.

use tuckov_solvers::{ErrorKind, Estimate, Status};

use super::{Part, Row};
use crate::Report;
use crate::logic::arithmetic::UNKNOWN;
use crate::logic::{Batch, Goal};
use crate::report::{Cell, Ending, Measure};

/// Writes the answers of a part into their rows. `run` tells how the run has ended.
pub(super) fn fill(part: &Part, leaves: &[Measure], run: &Report, rows: &mut [Row]) {
    let unknown = vec![Measure::unknown(""); part.batch.leaves.len()];
    let leaves = if leaves.len() == unknown.len() { leaves } else { &unknown };
    // A run may fail for a cause that no leaf knows of. Each interval of a simulation holds anyway.
    let is_explained =
        |leaf: &Measure| leaf.ending.is_some() || leaf.error_kind == ErrorKind::Statistical;
    let is_sound = run.status() == Status::Converged || leaves.iter().any(is_explained);
    for (goal, (row, name)) in part.batch.goals.iter().zip(&part.rows) {
        let own = || goal.leaves.iter().map(|&leaf| &leaves[leaf]);
        let trusted = part.batch.value(goal, |leaf| match &leaves[leaf] {
            Measure { ending: Some(Ending::Short { is_vouched: false, .. }), .. } => UNKNOWN,
            leaf => {
                if is_sound {
                    leaf.values[0]
                } else {
                    UNKNOWN
                }
            }
        });
        let is_met = part.batch.gap(goal, trusted) <= 1.0;
        let shown = if is_met || goal.is_truth {
            trusted
        } else {
            part.batch.value(goal, |leaf| leaves[leaf].values[0])
        };
        let kinds = [ErrorKind::Statistical, ErrorKind::Estimated, ErrorKind::Proven];
        let kind = kinds.into_iter().find(|&kind| own().any(|leaf| leaf.error_kind == kind));
        let mut measure = match &goal.leaves[..] {
            // This keeps the proven bounds of a plain probability within 0 and 1.
            &[only] if shown == leaves[only].values[0] && !goal.is_truth => leaves[only].clone(),
            _ => Measure { error_kind: kind.unwrap_or_default(), ..Measure::new("", vec![shown]) },
        };
        if kind == Some(ErrorKind::Proven) && measure.lower.is_empty() && !goal.is_truth {
            (measure.lower, measure.upper) = (vec![shown.bounds().0], vec![shown.bounds().1]);
        }
        let refusal =
            own().flat_map(|leaf| &leaf.ending).find(|it| matches!(it, Ending::Refused(_)));
        let ending = match refusal {
            Some(refusal) => refusal.clone(),
            None if !is_met => shortfall(&part.batch, goal, leaves, run),
            None if shown.value.is_nan() => {
                Ending::Refused("its value is undefined, as that of 0/0 is".into())
            }
            None => Ending::Met,
        };
        if matches!(ending, Ending::Refused(_)) {
            measure = Measure::unknown("");
        }
        rows[*row].measure = Measure {
            name: name.clone(),
            is_truth: goal.is_truth,
            ending: Some(ending),
            ..measure
        };
    }
}

/// Why a property has no answer.
fn shortfall(batch: &Batch, goal: &Goal, leaves: &[Measure], run: &Report) -> Ending {
    let own = || goal.leaves.iter().map(|&leaf| &leaves[leaf]);
    let of_leaf = own().find_map(|leaf| match &leaf.ending {
        Some(Ending::Short { status, reason, is_vouched }) => {
            Some((*status, reason.as_deref(), *is_vouched))
        }
        _ => None,
    });
    let of_run = run.reason().filter(|_| leaves.iter().all(|leaf| leaf.ending.is_none()));
    let of_run = of_run.map(|reason| (run.status(), Some(reason), true));
    let (status, reason, is_vouched) =
        of_leaf.or(of_run).unwrap_or((Status::Stagnated, None, true));
    let inexact: Vec<Estimate> =
        own().map(|leaf| leaf.values[0]).filter(|it| it.error != 0.0).collect();
    let is_close =
        is_vouched && !inexact.is_empty() && inexact.iter().all(|it| it.error.is_finite());
    let is_plain = goal.leaves.len() == 1 && batch.leaves[goal.leaves[0]].0 == goal.root;
    let shown = inexact
        .iter()
        .take(4)
        .map(|&it| format!("{} ± {}", Cell::Value(it), Cell::Rough(it.error)));
    let shown = shown.collect::<Vec<_>>().join(", ");
    let reason = match (is_close, status) {
        (true, _) if goal.is_truth => Some(format!(
            "the value is too close to its threshold to be told from it: {shown}{}",
            if status == Status::TimeLimit { "; raise --time-limit" } else { "" }
        )),
        (true, Status::Stagnated) if !is_plain && of_run.is_none() => Some(format!(
            "the formula magnifies the errors of its parts ({shown}) beyond the tolerance; loosen --tol or --abs-tol"
        )),
        _ => reason.map(String::from),
    };
    Ending::Short { status, reason, is_vouched: false }
}

/// The report of some properties. Its status is that of the first without a trustworthy answer, or
/// else that of the first refused one.
pub(super) fn report(run: &Report, measures: Vec<Measure>) -> Report {
    let short = measures.iter().find_map(|measure| match measure.ending {
        Some(Ending::Short { status, .. }) => Some((status, measure)),
        _ => None,
    });
    let refused = || Some((Status::Stagnated, measures.iter().find(|it| it.reason().is_some())?));
    let worst = short.or_else(refused);
    Report {
        status: Some(worst.map_or(Status::Converged, |it| it.0)),
        reason: worst.and_then(|(_, it)| Some(format!("{}: {}", it.name, it.reason()?))),
        measures,
        ..run.clone()
    }
}
