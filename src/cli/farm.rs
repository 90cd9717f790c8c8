//! A study whose points go to the ranks as these come free.
//!
//! Each rank solves on a second thread, so that the first can read the letters meanwhile.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::channel;
use std::thread::{Builder, Scope};
use std::time::Duration;

use super::solve::Answer;
use super::watch::{self, Stage};
use super::{abandon, output};
use crate::cluster::{Cluster, Letter};
use crate::{Error, Point, Report, Study, memory};

/// The longest that rank 0 takes to notice Ctrl-C, or an outcome of its own.
const POLL: Duration = Duration::from_millis(5);

type Ask<'a> = &'a (dyn Fn(&Point) -> Answer + Sync);

/// Solves the points of these numbers on another thread, each starting from the one before.
fn solve<'s>(
    scope: &'s Scope<'s, '_>,
    (study, ask): (&'s Study, Ask<'s>),
    numbers: impl Iterator<Item = usize> + Send + 's,
    report: impl Fn(usize, Answer) + Send + 's,
) {
    let work = move || {
        let mut last = None;
        for number in numbers {
            let outcome = ask(last.insert(study.point_after(number, last.as_ref())));
            // No limit holds for the time between points.
            watch::restart_clock(None);
            watch::enter(Stage::Solving);
            report(number, outcome);
        }
    };
    let thread = Builder::new().stack_size(memory::STACK).spawn_scoped(scope, work);
    thread.unwrap_or_else(|_| abandon::out_of_memory());
}

/// On rank 0: as [`Study::run`], with all ranks. `text` is that of the model.
pub(super) fn lead(
    cluster: &Cluster,
    (study, text): (&Study, &str),
    ask: Ask,
    mut deliver: impl FnMut(&Point, Answer) -> ControlFlow<()>,
) {
    cluster.announce(&Letter::Study(text.to_owned()));
    let (taken, total) = (AtomicUsize::new(0), study.points());
    let next = || taken.fetch_update(Relaxed, Relaxed, |it| (it < total).then(|| it + 1)).ok();
    let (mut helping, mut has_stopped, mut is_read) = (cluster.team().size() - 1, false, true);
    let (mut waiting, mut done, mut end) = (BTreeMap::new(), 0, total);
    let (sender, own) = channel();
    std::thread::scope(|scope| {
        let report = move |number, outcome| drop(sender.send((number, outcome)));
        solve(scope, (study, ask), std::iter::from_fn(next), report);
        while done < end || helping > 0 {
            let hand_out = |rank| {
                if let Some(number) = next() {
                    cluster.send(rank, &Letter::Point(number));
                } else {
                    cluster.send(rank, &Letter::Stop);
                }
            };
            match cluster.receive(POLL) {
                Some((rank, Letter::Ready)) => hand_out(rank),
                Some((rank, Letter::Outcome(number, outcome))) => {
                    hand_out(rank);
                    waiting
                        .insert(number, outcome.map(|it| Report::from(*it)).map_err(Error::usage));
                }
                Some((rank, Letter::Fault(cause))) => {
                    output::warn(format!("rank {rank} takes no part in the study: {cause}"));
                }
                Some((_, Letter::Done)) => helping -= 1,
                _ => {}
            }
            waiting.extend(own.try_iter());
            while let Some(outcome) = waiting.remove(&done) {
                if outcome.as_ref().is_ok_and(|it| it.status() == crate::Status::Interrupted) {
                    watch::interrupt();
                }
                // After Ctrl-C, every point that has begun still gets its row.
                is_read = is_read
                    && (deliver(&study.point_after(done, None), outcome).is_continue()
                        || watch::is_interrupted());
                done += 1;
            }
            if (!is_read || watch::is_interrupted()) && !std::mem::replace(&mut has_stopped, true) {
                end = taken.swap(total, Relaxed);
                watch::interrupt();
                cluster.announce(&Letter::Stop);
            }
        }
    });
}

/// On another rank: solves the points that rank 0 hands out.
pub(super) fn follow(cluster: &Cluster, study: &Study, ask: Ask) {
    abandon::set_last_words(None);
    let (sender, numbers) = channel();
    std::thread::scope(|scope| {
        solve(scope, (study, ask), numbers.into_iter(), |number, outcome| {
            let outcome = outcome.map(|it| Box::new(it.into())).map_err(|it| it.to_string());
            cluster.send(0, &Letter::Outcome(number, outcome));
        });
        cluster.send(0, &Letter::Ready);
        while let (_, Letter::Point(number)) = cluster.wait() {
            let _ = sender.send(number);
        }
        watch::interrupt();
        drop(sender);
    });
}
