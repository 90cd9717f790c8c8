//! What is written reads back as the same chain.

use tuckov::formats::{
    ExportError, write_apnn, write_descriptor, write_jani, write_matrix_market, write_prism,
};
use tuckov::network::{Command, Network, Variable};

use super::support::*;

/// Boolean and signed variables, synchronization, updates across modules, and an `init` block.
const MIXED: &str = r#"ctmc const double mu = 1e-3; const int K = 2;
    module a x : [0..K]; up : bool;
      [t] x < K & (up => y != 1) -> 1 + mod(x + y, 2) : (x'=x+1) + mu : (up'=!up);
      [] x > 0 -> pow(2, -x) : (x'=min(y, x-1)); [] !up -> 3 : (up'=true); [] up & x = K -> 1 : (up'=false);
    endmodule
    module b y : [0..2]; [t] y < 2 -> 2 : (y'=y+1); [t] y = 2 -> 5 : (y'=0); [] y > x -> 1 : (y'=0); endmodule
    label "same" = x = y & up;
    rewards "work" up : x / 2; [t] y > 0 : 2; [t] true : 1; [] true : 0.5; endrewards"#;

fn models() -> impl Iterator<Item = &'static str> {
    let others = [super::apnn::COLOURED, super::nets::SYMMETRIC, super::prism::SYSTEM, MIXED];
    QUEUES.into_iter().map(|(_, text)| text).chain(others)
}

fn written(write: impl FnOnce(&mut Vec<u8>) -> Result<Vec<String>, ExportError>) -> String {
    let mut bytes = Vec::new();
    write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

fn assert_same_variables(copy: &Solved, original: &Solved) {
    assert_eq!(copy.states.len(), original.states.len());
    for variable in original.model.network().variables() {
        let name = format!("`{}`", variable.name);
        assert_close(copy.mean(&name), original.mean(&name));
    }
}

#[test]
fn apnn_keeps_variables_parameters_and_throughputs() {
    let odd_name = edit(QUEUES[0].1, "{state}", "{file d'attente}").replace("{2}", "{2 * a1}");
    for text in models().chain([&*odd_name.leak()]) {
        let original = Solved::text(text);
        let network = original.model.network();
        let copy = Solved::text(&written(|out| write_apnn(network, out)));
        assert_same_variables(&copy, &original);
        assert_eq!(copy.model.network().parameters().len(), network.parameters().len());
        let throughput = format!("throughput(`{}`)", network.events()[0].name);
        if throughput != "throughput(``)" && text != MIXED {
            assert_close(copy.mean(&throughput), original.mean(&throughput));
        }
    }
}

#[test]
fn apnn_uses_plain_arcs_for_a_plain_net() {
    let text = written(|out| write_apnn(&read(QUEUES[5].1), out));
    assert!(text.contains(r"\weight{3} \type{inhibitor}") && !text.contains("guard"), "{text}");
}

#[test]
fn apnn_holds_a_long_ring() {
    const PLACES: usize = 50_000;
    let mut ring = Network::new("ring");
    let places: Vec<_> =
        (0..PLACES).map(|k| ring.add_variable(Variable::place(format!("p{k}")))).collect();
    for (&from, &to) in places.iter().zip(places.iter().cycle().skip(1)) {
        ring.add_timed("step", Command::new(2).take(from, 1).put(to, 1));
    }
    let text = written(|out| write_apnn(&ring, out));
    assert_eq!(text.matches(r"\arc").count(), 2 * PLACES);
    assert!(text.contains(r"\name{step[50000]} \prio{0} \weight{2}}"));
}

#[test]
fn apnn_refuses_what_it_cannot_hold() {
    let signed = edit(QUEUES[2].1, "[0..N]", "[-1..N]");
    for (text, cause) in [(signed, "negative"), (format!("{MIXED} init x = y endinit"), "initial")]
    {
        let mut out = Vec::new();
        assert!(write_apnn(&read(&text), &mut out).unwrap_err().to_string().contains(cause));
        assert!(out.is_empty());
    }
}

#[test]
fn a_descriptor_keeps_variables_labels_and_rewards() {
    let several_starts = format!("{MIXED} init x = y endinit");
    for text in models().chain([&*several_starts.leak()]) {
        let original = Solved::text(text);
        let copy = Solved::text(&written(|out| write_descriptor(&original.model, out)));
        assert_same_variables(&copy, &original);
        assert_eq!(copy.model.initial_states().count(), original.model.initial_states().count());
        let network = original.model.network();
        let labels = network.labels().iter().map(|(name, _)| name);
        for name in labels.chain(network.rewards().iter().map(|(name, _)| name)) {
            assert_close(copy.mean(&format!("\"{name}\"")), original.mean(&format!("\"{name}\"")));
        }
    }
}

#[test]
fn a_descriptor_without_measures_offers_its_variables() {
    let copy = read(&written(|out| write_descriptor(&compiled(&read(QUEUES[1].1)), out)));
    let mut names: Vec<_> = copy.rewards().iter().map(|(name, _)| name).collect();
    names.sort();
    assert_eq!(names, ["free", "state"]);
}

#[test]
fn a_flat_matrix_keeps_the_probability_of_each_state() {
    for text in models() {
        let original = Solved::text(text);
        let copy = Solved::text(&written(|out| write_matrix_market(&original.model, out)));
        assert_eq!(copy.states.len(), original.states.len());
        let variables = original.model.network().variables();
        for (index, state) in original.states.iter().enumerate() {
            let values = variables.iter().zip(original.model.values(state));
            let tests: Vec<_> =
                values.map(|(v, value)| format!("`{}` = {value}", v.name)).collect();
            assert_close(copy.mean(&format!("state = {index}")), original.mean(&tests.join(" & ")));
        }
    }
}

#[test]
fn losses_are_reported() {
    let network = read(&format!("{MIXED} init x = y endinit"));
    let warnings = write_matrix_market(&compiled(&network), &mut Vec::new()).unwrap();
    assert!(warnings[0].contains("one of 6 states"), "{warnings:?}");
    assert!(write_apnn(&read(MIXED), &mut Vec::new()).unwrap()[0].contains("labels or rewards"));
}

/// Each model as JANI and, unless it has immediate events, in the PRISM language.
fn in_both_languages() -> Vec<(Solved, &'static str, String)> {
    let several_starts = format!("{MIXED} init x = y endinit");
    let workshop = tuckov::Example::named("workshop").unwrap().text();
    let mut all = Vec::new();
    for text in models().chain([&*several_starts.leak(), &*workshop.leak()]) {
        let network = read(text);
        all.push((Solved::new(&network), "jani", written(|out| write_jani(&network, out))));
        if network.events().iter().all(|event| event.priority.is_none()) {
            all.push((Solved::new(&network), "prism", written(|out| write_prism(&network, out))));
        }
    }
    all
}

#[test]
fn jani_and_prism_keep_parameters_labels_rewards_and_initial_states() {
    for (original, _, text) in in_both_languages() {
        let copy = Solved::text(&text);
        let [ours, theirs] = [&original, &copy].map(|it| it.model.network());
        assert_eq!(copy.states.len(), original.states.len());
        assert_eq!(copy.model.initial_states().count(), original.model.initial_states().count());
        assert_eq!(theirs.parameters().len(), ours.parameters().len(), "{text}");
        assert_eq!(measures(theirs).len(), measures(ours).len(), "{text}");
        for (ours, theirs) in measures(ours).iter().zip(measures(theirs)) {
            assert_close(copy.mean(&theirs), original.mean(ours));
        }
        let sum = |network: &Network| {
            Vec::from_iter(network.variables().iter().map(|it| format!("`{}`", it.name))).join("+")
        };
        assert_close(copy.mean(&sum(theirs)), original.mean(&sum(ours)));
    }
}

/// The labels, and then the rewards.
fn measures(network: &Network) -> Vec<String> {
    let labels = network.labels().iter().map(|(name, _)| format!("\"{name}\""));
    labels.chain(network.rewards().iter().map(|(name, _)| format!("reward(\"{name}\")"))).collect()
}

#[test]
#[cfg_attr(not(has_storm), ignore = "needs Python with stormpy")]
fn storm_gets_our_values_from_jani_and_prism() {
    let folder = tempfile::tempdir().unwrap();
    let (mut jobs, mut expected) = (Vec::new(), Vec::new());
    for (original, extension, text) in in_both_languages() {
        let path = folder.path().join(format!("{}.{extension}", jobs.len()));
        std::fs::write(&path, &text).unwrap();
        let (copy, mut properties, mut ours) = (read(&text), Vec::new(), Vec::new());
        properties.extend(copy.labels().iter().map(|(name, _)| format!("LRAmin=? [\"{name}\"]")));
        properties
            .extend(copy.rewards().iter().map(|(name, _)| format!("R{{\"{name}\"}}min=? [LRA]")));
        ours.extend(measures(original.model.network()).iter().map(|it| original.mean(it)));
        let mut variables = copy.variables().iter().zip(original.model.network().variables());
        if let Some((theirs, own)) =
            variables.find(|it| it.0.name.starts_with(&it.1.name[..1]) && !it.0.boolean)
        {
            properties.push(format!("LRAmin=? [{} = 1]", theirs.name));
            ours.push(original.mean(&format!("`{}` = 1", own.name)));
        }
        assert!(!ours.is_empty(), "{text}");
        jobs.push((path, properties.join(";")));
        expected.push((ours, text));
    }
    for (found, (ours, text)) in crate::storm::values(&jobs).into_iter().zip(expected) {
        crate::storm::assert_agrees(&found, &ours, text);
    }
}

#[test]
fn names_and_operators_that_the_languages_lack_are_reported() {
    let network = read(&QUEUES[2].1.replace("state", "player"));
    assert!(write_prism(&network, &mut Vec::new()).unwrap()[0].contains("`player` to `player_`"));
    let network = read(&edit(QUEUES[2].1, "-> 2", "-> 2 + sin(state)"));
    let mut out = Vec::new();
    assert!(
        write_jani(&network, &mut out).unwrap_err().to_string().contains("`sin`") && out.is_empty()
    );
}
