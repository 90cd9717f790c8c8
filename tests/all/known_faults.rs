//! Chains and inputs on which solvers are known to go wrong, through the command.

use crate::command::{Folder, chain};

const KINDS: [&str; 3] = ["auto", "full", "htd"];

/// Asserts the long-run probability of `x=state` on every kind of vector.
#[track_caller]
fn assert_probability(moves: &[(usize, usize, f64)], state: usize, expected: f64) {
    let folder = Folder::with_model(&chain(moves));
    for vectors in KINDS {
        let run = folder.run(&format!("steady model --json -m p=x={state} --vectors {vectors}"));
        run.gives("p", expected, 1e-6);
    }
}

#[test]
fn three_iterations_never_look_final() {
    let folder = Folder::with_example("polling", 3);
    for options in ["", "--method power", "--method gmres", "--vectors htd --tol 1e-9"] {
        let run = folder.run(&format!("steady model -m wait1 --max-iterations 3 {options}"));
        assert!(run.code == Some(3) && run.out.starts_with("NOT CONVERGED"), "{run:#?}");
    }
}

#[test]
fn periodic_chains_converge_by_every_method() {
    let cycle = chain(&[(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)]);
    let pair = chain(&[(0, 1, 1.0), (1, 0, 2.0)]);
    for folder in [&cycle, &pair].map(|text| Folder::with_model(text)) {
        for method in ["auto", "power", "jacobi", "gmres"] {
            for vectors in KINDS {
                let line =
                    format!("steady model --json -m p=x=1 --method {method} --vectors {vectors}");
                folder.run(&line).gives("p", 1.0 / 3.0, 1e-6);
            }
        }
    }
}

#[test]
fn closed_classes_are_weighted_by_their_absorption_probabilities() {
    let two_sinks = [(0, 1, 1.0), (0, 2, 3.0)];
    assert_probability(&two_sinks, 1, 0.25);
    assert_probability(&two_sinks, 2, 0.75);
    let cycle_and_sink = [(0, 1, 2.0), (1, 2, 1.0), (2, 1, 3.0), (0, 3, 3.0)];
    assert_probability(&cycle_and_sink, 1, 0.4 * 0.75);
    assert_probability(&cycle_and_sink, 3, 0.6);
}

#[test]
fn the_barrier_between_two_wells_keeps_its_digits() {
    let up = [1.0, 1e-12, 1.0, 2.0];
    let down = [2.0, 1.0, 3e-12, 1.0];
    let moves: Vec<_> = (0..4).flat_map(|i| [(i, i + 1, up[i]), (i + 1, i, down[i])]).collect();
    let mut weights = vec![1.0];
    (0..4).for_each(|i| weights.push(weights[i] * up[i] / down[i]));
    let run =
        Folder::with_model(&chain(&moves)).run("steady model --json --marginal x --abs-tol 0");
    for (state, weight) in weights.iter().enumerate() {
        run.gives(&format!("x={state}"), weight / weights.iter().sum::<f64>(), 1e-6);
    }
}

#[test]
fn weakly_coupled_blocks_get_the_right_split_or_no_answer() {
    let folder = Folder::with_model(
        "ctmc module slow b : [0..1]; [] b=0 & x=0 -> 1e-10 : (b'=1); [] b=1 & x=0 -> 3e-10 : (b'=0);
         endmodule module fast x : [0..3]; [] x<3 -> 1 : (x'=x+1); [] x>0 -> 1 : (x'=x-1); endmodule",
    );
    folder.run("steady model --json -m b").gives("b", 0.25, 1e-6);
    for method in ["power", "jacobi", "gmres", "auto"] {
        for vectors in ["full", "htd"] {
            let options = format!("--method {method} --vectors {vectors} --max-iterations 300");
            let run = folder.run(&format!("steady model --json -m b {options}"));
            if run.code != Some(3) {
                run.gives("b", 0.25, 1e-6);
            }
        }
    }
}

#[test]
fn the_unit_of_time_and_self_loops_change_nothing() {
    for scale in [1e-12, 1.0, 1e12] {
        let moves = [(0, 1, 1.0), (1, 2, 2.0), (2, 0, 4.0), (1, 1, 50.0)];
        assert_probability(&moves.map(|(from, to, rate)| (from, to, rate * scale)), 1, 2.0 / 7.0);
    }
}

#[test]
fn many_independent_components_have_rank_one() {
    for (components, top) in [(400, 9), (2200, 1)] {
        let module = |i| {
            format!(
                "module m{i} x{i} : [0..{top}]; [] x{i}<{top} -> 1 : (x{i}'=x{i}+1); \
                 [] x{i}>0 -> 2 : (x{i}'=x{i}-1); endmodule\n"
            )
        };
        let text = format!("ctmc\n{}", (0..components).map(module).collect::<String>());
        let run = Folder::with_model(&text).run("steady model --json -m empty=x7=0 --lump off");
        run.gives("empty", 0.5 / (1.0 - 0.5_f64.powi(top + 1)), 1e-6);
        assert_eq!(run.json(0)["max_rank"], 1);
    }
}

#[test]
fn places_with_awkward_names_can_be_measured() {
    for name in ["mode", "case", "unnamed", "min", "in repair", "réparé"] {
        let folder = Folder::with_model(&format!(
            r"\beginnet{{n}} \place{{p}}{{\name{{{name}}} \capacity{{1}}}}
            \transition{{on}}{{\weight{{1}}}} \transition{{off}}{{\weight{{3}}}}
            \arc{{a}}{{\from{{on}} \to{{p}}}} \arc{{b}}{{\from{{p}} \to{{off}}}} \endnet"
        ));
        folder.run("steady model --json").gives(name, 0.25, 1e-6);
        folder.run_with("steady model --json -m", &[&format!("p={name}>0")]).gives("p", 0.25, 1e-6);
    }
}

#[test]
fn components_in_lockstep_show_both_sizes() {
    let folder = Folder::with_model(
        "ctmc module a x : [0..3]; [tick] true -> 1 : (x'=mod(x+1,4)); endmodule
         module b = a [x=y] endmodule",
    );
    let json = folder.run("info model --json").json(0);
    assert_eq!((&json["states"], &json["product_states"]), (&"4".into(), &"16".into()));
    folder.run("steady model --json -m p=!!(x=0)&y=--0").gives("p", 0.25, 1e-6);
}

#[test]
fn bad_models_are_refused_with_line_and_cause() {
    let net = |body: &str| format!("\\beginnet{{n}}\n\\place{{jobs}}{{}}\n{body}\n\\endnet\n");
    let feeding = |attributes: &str| {
        net(&format!(r"\transition{{t}}{{{attributes}}} \arc{{a}}{{\from{{t}} \to{{jobs}}}}"))
    };
    let overflowing = "ctmc\nmodule m x : [0..2];\n[] true -> 1 : (x'=x+1);\nendmodule";
    let cases: [(String, &[&str]); 9] = [
        (String::new(), &["empty"]),
        (feeding(r"\weight{1}")[..50].into(), &["line 3"]),
        (net(r"\arc{a}{\from{jobs} \to{nowhere}}"), &["line 3", "nowhere"]),
        (feeding(r"\weight{-1}"), &["line 3", "negative"]),
        (feeding(r"\weight{1e999}"), &["line 3"]),
        (feeding(""), &["line 3", "rate"]),
        (feeding(r"\dist{const}{2}"), &["line 3", "general"]),
        (net(r"\place{p}{\init{3} \capacity{2}}"), &["line 3", "capacity"]),
        (overflowing.into(), &["line 3", "x=2"]),
    ];
    for (text, words) in cases {
        Folder::with_model(&text).run("steady model --json").refuses(words);
    }
}

#[test]
fn an_end_beyond_the_range_of_doubles_gives_no_value() {
    let steps = (0..200).flat_map(|x| [(x, x + 1, 1e-3), (x + 1, x, 1.0)]).take(399);
    let folder = Folder::with_model(&chain(&Vec::from_iter(steps.chain([(199, 201, 3e-3)]))));
    for vectors in KINDS {
        folder.run(&format!("mttf model --json -f x>=200 --vectors {vectors}")).json(3);
        folder.run(&format!("steady model --json -m p=x=200 --vectors {vectors}")).json(3);
    }
}
