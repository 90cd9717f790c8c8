//! Other people's files, with their published sizes and values.

use std::path::{Path, PathBuf};
use std::process::Command;

use tuckov::compile::{CompileOptions, compile};
use tuckov::formats::{PropertyFile, ReadOptions, read_path};
use tuckov_solvers::{Limits, Monitor};

use super::support::*;

fn shared(path: &str) -> PathBuf {
    Path::new(&std::env::var_os("TUCKOV_SHARED").expect("TUCKOV_SHARED is set")).join(path)
}

fn listed(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

fn rows(path: &Path) -> Vec<csv::StringRecord> {
    csv::Reader::from_path(path).unwrap().records().map(Result::unwrap).collect()
}

/// Options from `a=1;b=2`, where `net` and `rate` stand for the choice of net and the default rate.
fn options(settings: &str) -> ReadOptions {
    let pairs = settings.split(';').filter_map(|pair| pair.split_once('='));
    pairs.fold(ReadOptions::new(), |options, (name, value)| match name {
        "net" => options.net(value),
        "rate" => options.default_rate(value.parse().unwrap()),
        _ => options.constant(name, value),
    })
}

/// The number of reachable states, or why the file is refused.
fn states(path: &Path, settings: &str) -> Result<String, String> {
    let network = read_path(path, &options(settings)).map_err(|error| error.to_string())?;
    let model = compile(&network, &CompileOptions::new(), &Monitor::new(Limits::default()));
    Ok(model.map_err(|error| error.to_string())?.states().count().to_string())
}

const PUBLISHED_SIZES: [(&str, &str); 9] = [
    ("andl/tqn.andl", "66"),
    ("pnml/kanban-2.pnml", "4600"),
    ("pnpro/kanban-2.pnpro", "4600"),
    ("pnml/shared-resource-sym-7.pnml", "10775710"),
    ("pnml/shared-resource-degen-7.pnml", "10775710"),
    ("pnml/cloud-performance-3-2.pnml", "20047500"),
    ("pnpro/Multiprocessor.PNPRO", "340"),
    ("pnpro/philosophers.4.PNPRO", "34"),
    ("pnpro/philosophers.16.PNPRO", "1331714"),
];

const REFUSED: [(&str, &str); 7] = [
    ("apnn/NMDAR_baseline.apnn", "has no rate"),
    ("andl/test2.andl", "has no rate"),
    ("pnpro/MRNPs.PNPRO", "general transitions"),
    ("pnpro/TestSelfLoopArc.PNPRO", "no places"),
    ("pnpro/FlexibleManufacturingSystem.PNPRO", "undefined constant"),
    ("pnpro/ReaderWriter.PNPRO", "undefined constant"),
    ("pnpro/readers-writers.pnpro", "undefined constant"),
];

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn every_net_is_read_or_refused_for_a_true_reason() {
    for folder in ["andl", "apnn", "pnml", "pnpro"] {
        for path in listed(&shared("corpus").join(folder)) {
            let cause = REFUSED.iter().find(|(file, _)| path.ends_with(file));
            match (read_path(&path, &ReadOptions::new()), cause) {
                (Ok(network), None) => assert_eq!(network.warnings(), [""; 0], "{path:?}"),
                (Err(error), Some((_, cause))) if error.message().contains(cause) => {}
                (outcome, _) => panic!("{path:?}: {:?}", outcome.err()),
            }
        }
    }
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn nets_have_their_published_sizes() {
    let largest = ("pnpro/philosophers.32.PNPRO", "1773462177794");
    for (file, size) in PUBLISHED_SIZES.into_iter().chain([largest]) {
        assert_eq!(states(&shared("corpus").join(file), "").as_deref(), Ok(size), "{file}");
    }
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn a_net_has_one_size_in_both_its_formats() {
    for name in ["cloud-performance-1", "shared-resource-sym-2"] {
        let size =
            |format| states(&shared(&format!("corpus/{format}/{name}.{format}")), "").unwrap();
        assert_eq!(size("pnml"), size("pnpro"), "{name}");
    }
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn great_spn_projects_give_the_results_saved_in_them() {
    for (file, settings, page, tolerance) in
        [("Multiprocessor", "", "Measures", 1e-5), ("MRNPs", "net=GSPN3", "GSPN3withNsolve", 1e-5)]
    {
        let path = shared(&format!("corpus/pnpro/{file}.PNPRO"));
        let solved = Solved::new(&read_path(&path, &options(settings)).unwrap());
        let text = tuckov::formats::load(&path).unwrap();
        let project = roxmltree::Document::parse(&text).unwrap();
        let page = project.descendants().find(|node| node.attribute("name") == Some(page)).unwrap();
        let mut compared = 0;
        for result in page.descendants() {
            let measure = match (result.tag_name().name(), result.attribute("transition")) {
                ("mean", _) => result.attribute("place").unwrap().to_owned(),
                // NSolve numbers the transitions in its own way.
                ("throughput", Some(name)) if !name.starts_with('#') => {
                    format!("throughput({name})")
                }
                _ => continue,
            };
            let saved: f64 = result.attribute("value").unwrap().parse().unwrap();
            let found = solved.mean(&measure);
            assert!(
                (found - saved).abs() <= tolerance * saved,
                "{file}: {measure} is {found}, not {saved}"
            );
            compared += 1;
        }
        assert!(compared >= 5);
    }
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn a_project_in_the_oldest_spelling_has_its_value() {
    assert_steady(&shared("corpus/pnpro/readers-writers.pnpro"), "K=5", "p_think", 3.6375105, 1e-7);
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn the_andl_tandem_queue_gives_prisms_value() {
    let network = read_path(shared("corpus/andl/tqn.andl"), &ReadOptions::new()).unwrap();
    assert_close(Solved::new(&network).mean("Queue1 + Queue2"), 5.679249959967679);
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn prism_models_have_their_published_sizes() {
    for folder in listed(&shared("corpus/prism")) {
        for row in rows(&folder.join("models.csv")) {
            assert_eq!(states(&folder.join(&row[0]), &row[1]).as_deref(), Ok(&row[3]), "{row:?}");
        }
    }
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn every_property_file_is_read() {
    let mut count = 0;
    for folder in listed(&shared("corpus/prism")) {
        let row = &rows(&folder.join("models.csv"))[0];
        let model = read_path(folder.join(&row[0]), &options(&row[1])).unwrap();
        for path in listed(&folder).filter(|path| path.extension().is_some_and(|e| e == "csl")) {
            let file = PropertyFile::open(&path).unwrap_or_else(|error| panic!("{error}"));
            let properties =
                file.resolve(&model, &options("T=1")).unwrap_or_else(|e| panic!("{e}"));
            assert_eq!(path.file_stem().unwrap(), &*properties[0].name);
            count += 1;
        }
    }
    assert_eq!(count, 37);
}

/// Asserts that `tuckov steady` meets its default tolerance of a value known to within `slack`.
fn assert_steady(model: &Path, constants: &str, measure: &str, expected: f64, slack: f64) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tuckov"));
    command.arg("steady").arg(model).args(["--json", "-m", &format!("value={measure}")]);
    if !constants.is_empty() {
        command.args(["-c", constants]);
    }
    let output = command.output().unwrap();
    assert!(output.status.success(), "{model:?} {constants}: {output:?}");
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let found = report["measures"]["value"]["value"].as_f64().unwrap();
    let allowed = 1e-6 * expected + 1e-12 + slack;
    assert!(
        (found - expected).abs() <= allowed,
        "{model:?} {constants}: {found} is not {expected}"
    );
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn published_steady_state_values_are_met() {
    let quick = |row: &csv::StringRecord| row[2].parse::<u64>().unwrap() < 100_000;
    let reference = rows(&shared("corpus/reference.csv"));
    let steady: Vec<_> =
        reference.iter().filter(|row| row[4].starts_with("steady") && quick(row)).collect();
    assert_eq!(steady.len(), 15);
    for row in steady {
        let folder = shared("corpus/prism").join(&row[0]);
        let instance =
            rows(&folder.join("models.csv")).into_iter().find(|m| m[3] == row[2]).unwrap();
        let measure = match &row[3] {
            "premium_steady" => "\"premium\"".to_owned(),
            "s1" => "s1=1 & !(s=1 & a=1)".to_owned(),
            reward => format!("\"{reward}\""),
        };
        assert_steady(
            &folder.join(&instance[0]),
            &instance[1],
            &measure,
            row[5].parse().unwrap(),
            0.0,
        );
    }
}

#[test]
#[cfg_attr(not(has_shared), ignore = "needs TUCKOV_SHARED")]
fn the_reference_values_of_our_prism_models_are_met() {
    let reference = rows(&shared("models/reference.csv"));
    let steady: Vec<_> =
        reference.iter().filter(|r| r[0].ends_with(".prism") && &r[2] == "steady").collect();
    assert_eq!(steady.len(), 5);
    for row in steady {
        let (value, accuracy): (f64, f64) = (row[4].parse().unwrap(), row[5].parse().unwrap());
        assert_steady(&shared("models").join(&row[0]), &row[1], &row[3], value, value * accuracy);
    }
}
