//! Split solves on a team of threads, against elimination.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tuckov_htd::{KroneckerTerm, Sparse};

use super::{Job, assist, work};
use crate::question::{Answer, Engine, Kind, Question};
use crate::team::{Crew, Team};
use crate::{Generator, Interrupt, Limits, Method, Monitor, Settings, StateFunction, StateSet};

/// A channel to and from each rank.
struct Threads(usize, Vec<Sender<Vec<f64>>>, Mutex<Vec<Receiver<Vec<f64>>>>);

fn team(size: usize) -> Vec<Arc<Threads>> {
    let mut senders = vec![Vec::new(); size];
    let mut inbox = |_| {
        let connect = |from: &mut Vec<_>| {
            let (sender, receiver) = channel();
            from.push(sender);
            receiver
        };
        Mutex::new(senders.iter_mut().map(connect).collect())
    };
    let inboxes: Vec<_> = (0..size).map(&mut inbox).collect();
    let ranks = senders.into_iter().zip(inboxes).enumerate();
    ranks.map(|(rank, (senders, inbox))| Arc::new(Threads(rank, senders, inbox))).collect()
}

impl Threads {
    fn receive(&self, rank: usize) -> Vec<f64> {
        self.2.lock().unwrap()[rank].recv_timeout(Duration::from_secs(100)).unwrap()
    }
}

impl Team for Threads {
    fn rank(&self) -> usize {
        self.0
    }

    fn size(&self) -> usize {
        self.1.len()
    }

    fn summon(&self, _: &Job) {
        unreachable!("the test hands out the job")
    }

    fn gather(&self, own: &[f64]) -> Vec<f64> {
        self.1.iter().for_each(|other| other.send(own.to_vec()).unwrap());
        (0..self.size()).flat_map(|rank| self.receive(rank)).collect()
    }

    fn exchange(
        &self,
        sends: &[(usize, &[f64])],
        receives: &mut [(usize, &mut [f64])],
        meanwhile: &mut dyn FnMut(),
    ) {
        sends.iter().for_each(|(rank, values)| self.1[*rank].send(values.to_vec()).unwrap());
        meanwhile();
        receives.iter_mut().for_each(|(rank, values)| values.copy_from_slice(&self.receive(*rank)));
    }
}

fn split(question: &Question, size: usize) -> Answer {
    let team = team(size);
    let job = &Job::new(question, &Crew::new(team[0].clone(), usize::MAX), false);
    std::thread::scope(|scope| {
        for rank in &team[1..] {
            scope.spawn(move || assist(&**rank, job, Interrupt::default()));
        }
        work(&*team[0], job, question.monitor, None)
    })
}

const SIZES: [usize; 3] = [6, 5, 7];

/// Three queues in a ring with arrivals and departures. The first one's rates are scaled, and
/// rates over three decades are drawn from the seed.
fn queues(seed: u64, scale: f64) -> Generator {
    let mut rng = fastrand::Rng::with_seed(seed);
    let up =
        |h: usize| Sparse::from_entries(SIZES[h], SIZES[h], (1..SIZES[h]).map(|i| (i - 1, i, 1.0)));
    let mut terms = Vec::new();
    for (h, next) in [(0, 1), (1, 2), (2, 0)] {
        let mut rate = |is_first| 1e3_f64.powf(rng.f64()) * if is_first { scale } else { 1.0 };
        terms.push(KroneckerTerm::new(rate(h == 0), [(h, up(h))]));
        terms.push(KroneckerTerm::new(rate(h == 0), [(h, up(h).transposed())]));
        terms.push(KroneckerTerm::new(rate(h != 1), [(h, up(h).transposed()), (next, up(next))]));
    }
    Generator::new(terms, StateSet::product(&SIZES))
}

/// An answer that has met its tolerance must be within its errors, and at least `least` must have.
fn assert_errors_hold(kind: Kind, scale: f64, least: usize) {
    let start = StateSet::singleton(&SIZES, &[0, 0, 0]).indicator();
    let local = |h: usize| StateFunction::local(h, Vec::from_iter((0..SIZES[h]).map(|i| i as f64)));
    let (measures, monitor) = ([local(0), local(2)], Monitor::new(Limits::default()));
    let (settings, mut met) = (Settings::new().method(Method::Gth), 0);
    for seed in 0..10 {
        let mut chain = queues(seed, scale);
        if matches!(kind, Kind::Absorption) {
            let failed = StateSet::singleton(&SIZES, &[3, 2, 3]);
            chain = chain.restricted(chain.states().difference(&failed));
        }
        let question =
            Question { kind, ..Question::new(&chain, &start, &measures, &settings, &monitor) };
        let (exact, found) =
            (super::super::Full.answer(question), split(&question, 2 + seed as usize % 6));
        assert_eq!(exact.halt, None);
        met += usize::from(found.halt.is_none());
        for (found, exact) in
            found.estimates.iter().zip(&exact.estimates).filter(|_| found.halt.is_none())
        {
            assert!(settings.tolerance.is_met(found), "{seed}: {found:?}");
            assert!(
                (found.value - exact.value).abs() <= found.error + exact.error,
                "{seed}: {found:?} {exact:?}"
            );
        }
    }
    assert!(met >= least, "{met}");
}

#[test]
fn the_errors_of_a_split_steady_state_hold() {
    assert_errors_hold(Kind::LongRun, 1.0, 10);
}

#[test]
fn a_slow_mode_between_the_ranks_does_not_hide_behind_a_small_residual() {
    assert_errors_hold(Kind::LongRun, 1e-4, 1);
}

#[test]
fn the_errors_of_split_rewards_until_a_failure_hold() {
    assert_errors_hold(Kind::Absorption, 1.0, 7);
}
