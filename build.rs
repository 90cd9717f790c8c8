//! Lets tests that need reference models, a browser, NumPy or Storm show as ignored where those are absent.

use std::env;
use std::path::PathBuf;
use std::process::Command;

fn main() {
    println!("cargo::rustc-check-cfg=cfg(has_shared, has_chromium, has_numpy, has_storm)");
    println!("cargo::rerun-if-env-changed=TUCKOV_SHARED");
    if env::var_os("TUCKOV_SHARED").is_some_and(|path| !path.is_empty()) {
        println!("cargo::rustc-cfg=has_shared");
    }
    if let Some(browser) = ["chromium", "google-chrome"].into_iter().flat_map(on_path).next() {
        println!("cargo::rustc-cfg=has_chromium");
        println!("cargo::rustc-env=TUCKOV_CHROMIUM={}", browser.display());
    }
    let has = |python: &PathBuf, module| {
        let import = Command::new(python).args(["-c", &format!("import {module}")]).output();
        import.is_ok_and(|output| output.status.success())
    };
    if let Some(python) = on_path("python3").iter().find(|python| has(python, "numpy")) {
        println!("cargo::rustc-cfg=has_numpy");
        println!("cargo::rustc-env=TUCKOV_PYTHON={}", python.display());
    }
    println!("cargo::rerun-if-env-changed=TUCKOV_STORM");
    let mut pythons =
        env::var_os("TUCKOV_STORM").map(PathBuf::from).into_iter().chain(on_path("python3"));
    if let Some(python) = pythons.find(|python| has(python, "stormpy")) {
        println!("cargo::rustc-cfg=has_storm");
        println!("cargo::rustc-env=TUCKOV_STORM_PYTHON={}", python.display());
    }
}

/// Every program of this name in the folders of `PATH`.
fn on_path(name: &str) -> Vec<PathBuf> {
    let folders = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&folders)
        .map(|folder| folder.join(name))
        .filter(|path| path.is_file())
        .collect()
}
