//! Random models, written as JANI and in the PRISM language, are the same chains to us and to Storm.

use approx::assert_relative_eq;
use tuckov::Model;
use tuckov::formats::{ReadOptions, read_str, write_jani, write_prism};
use tuckov::network::{Command, Expr, Network, Reward};

use super::interpreter::interpret;
use super::random::{modules, net};
use crate::storm;

/// The sound models among the first seeds, each with its extension and its text.
fn exported(seeds: u64) -> Vec<(Network, &'static str, String)> {
    let mut all = Vec::new();
    for (mut network, mut dice) in (0..seeds).flat_map(|seed| [modules(seed), net(seed)]) {
        if interpret(&network).is_err() {
            continue;
        }
        // Storm gives no reward to a state without transitions.
        network.add_timed("idle", Command::new(1));
        let mut reward = Reward::new().in_states(1 + dice.rate(2));
        for event in network.events().iter().step_by(2) {
            let value = if event.priority.is_some() { Expr::from(0.5) } else { dice.rate(1) };
            reward = reward.on_event(&event.name, value);
        }
        network.add_reward("earned", reward);
        let (mut jani, mut prism) = (Vec::new(), Vec::new());
        assert_eq!(write_jani(&network, &mut jani).unwrap(), [""; 0]);
        let is_timed = network.events().iter().all(|event| event.priority.is_none());
        assert_eq!(write_prism(&network, &mut prism).is_ok(), is_timed);
        for (extension, text) in [("jani", jani), ("prism", prism)] {
            all.extend(
                (!text.is_empty())
                    .then(|| (network.clone(), extension, String::from_utf8(text).unwrap())),
            );
        }
    }
    assert!(all.len() as u64 > seeds);
    all
}

/// The reward up to time 1, and that of states at that time.
fn earned(network: &Network) -> [f64; 2] {
    let (model, reward) = (Model::from(network.clone()), &network.rewards()[0].1);
    let analysis = model.analyse().measure_expr("all", reward.rate());
    let analysis = analysis.measure_expr("states", reward.state_part()).threads(1);
    let report =
        analysis.settings(|it| it.vectors(tuckov::Vectors::Full)).transient([1.0]).unwrap();
    [report.measures()[0].accumulated[0].value, report.value("states").unwrap().value]
}

#[test]
fn random_models_read_back_as_the_same_chain() {
    for (original, _, text) in exported(12) {
        let copy = read_str(&text, "copy", &ReadOptions::new()).unwrap_or_else(|it| panic!("{it}"));
        assert_eq!(copy.warnings(), [""; 0]);
        // Other modules may put the variables in another order.
        let position = |name| copy.find_variable(name).unwrap().index();
        let order = Vec::from_iter(original.variables().iter().map(|it| position(&it.name)));
        let moved = |state: &Vec<i64>| {
            let mut moved = state.clone();
            order.iter().zip(state).for_each(|(&position, &value)| moved[position] = value);
            moved
        };
        let (ours, theirs) = (interpret(&original).unwrap().flows, interpret(&copy).unwrap().flows);
        assert_eq!(ours.len(), theirs.len(), "{text}");
        for (state, flow) in &ours {
            let theirs = &theirs[&moved(state)].to;
            assert_eq!(flow.to.len(), theirs.len(), "{text}");
            flow.to.iter().for_each(|(next, rate)| {
                assert_relative_eq!(*rate, theirs[&moved(next)], max_relative = 1e-9)
            });
        }
        for (ours, theirs) in earned(&original).into_iter().zip(earned(&copy)) {
            assert_relative_eq!(ours, theirs, max_relative = 3e-6, epsilon = 1e-11);
        }
    }
}

#[test]
#[cfg_attr(not(has_storm), ignore = "needs Python with stormpy")]
fn storm_gets_our_values_from_random_models() {
    let folder = tempfile::tempdir().unwrap();
    let mut all = exported(8);
    // Storm has no rewards over time for Markov automata.
    all.retain(|(network, ..)| network.events().iter().all(|event| event.priority.is_none()));
    let write = |(number, (_, extension, text)): (usize, &(_, _, String))| {
        let path = folder.path().join(format!("{number}.{extension}"));
        std::fs::write(&path, text).unwrap();
        (path, r#"R{"earned"}=? [C<=1]"#.to_owned())
    };
    let jobs = Vec::from_iter(all.iter().enumerate().map(write));
    for ((network, _, text), found) in all.iter().zip(storm::values(&jobs)) {
        // The rewards at an instant are left out: those of Storm 2.0 change with self-loops.
        storm::assert_agrees(&found, &earned(network)[..1], text);
    }
}
