//! Models of any size `n` whose text is as long as `n`, each large in another way.

/// A family of models.
pub struct Shape {
    pub name: &'static str,
    pub text: fn(usize) -> String,
    pub measures: fn(usize) -> Vec<String>,
}

/// A shape whose one measure is its label `first`.
const fn shape(name: &'static str, text: fn(usize) -> String) -> Shape {
    Shape { name, text, measures: |_| vec!["first".into()] }
}

const fn of_net(name: &'static str, text: fn(usize) -> String) -> Shape {
    Shape { name, text, measures: |_| vec!["p0".into()] }
}

pub const SHAPES: [Shape; 15] = [
    of_net("ring of places", |n| ring_net(n, 1)),
    of_net("ring with five tokens", |n| ring_net(n, 5)),
    of_net("star of places", |n| net(n, 1, (1..n).flat_map(|i| [(0, i, i), (i, 0, n)]))),
    shape("open line", open_line),
    shape("commands", |n| ring(n, |i| format!("[] s={i} -> {}", rate(i)))),
    shape("commands with a switch", switched),
    shape("commands beside units", beside_units),
    shape("synchronizing actions", actions),
    shape("variables", variables),
    shape("constants", constants),
    shape("formulas", formulas),
    Shape {
        name: "modules",
        text: |n| units(n, |i| format!("1.{i}1")),
        measures: |_| vec!["up".into()],
    },
    Shape {
        name: "like modules",
        text: |n| units(n, |_| "1".into()),
        measures: |_| vec!["up".into()],
    },
    Shape { name: "labels", text: labels, measures: |n| (0..n).map(|i| format!("l{i}")).collect() },
    Shape { name: "reward items", text: rewards, measures: |_| vec!["items".into()] },
];

fn lines(n: usize, line: impl Fn(usize) -> String) -> String {
    (0..n).map(|i| line(i) + "\n").collect()
}

/// The rates 1, 2, 3, 1, ...
fn rate(i: usize) -> usize {
    1 + i % 3
}

/// A net in which each transition moves a token from one place to another at some rate. All
/// tokens start in `p0`.
fn net(places: usize, tokens: usize, moves: impl Iterator<Item = (usize, usize, usize)>) -> String {
    let start = |i| if i == 0 { tokens } else { 0 };
    let places = lines(places, |i| format!(r"\place{{p{i}}}{{\init{{{}}}}}", start(i)));
    let transition = |(i, (from, to, rate)): (usize, (usize, usize, usize))| {
        format!(
            "\\transition{{t{i}}}{{\\weight{{{rate}}}}}\n\
             \\arc{{a{i}}}{{\\from{{p{from}}} \\to{{t{i}}}}} \\arc{{b{i}}}{{\\from{{t{i}}} \\to{{p{to}}}}}\n"
        )
    };
    let transitions: String = moves.enumerate().map(transition).collect();
    format!("\\beginnet{{net}}\n{places}{transitions}\\endnet\n")
}

pub fn ring_net(places: usize, tokens: usize) -> String {
    net(places, tokens, (0..places).map(|i| (i, (i + 1) % places, rate(i))))
}

/// One module that goes round `n` states, with a command for each.
fn ring(n: usize, head: impl Fn(usize) -> String) -> String {
    let commands = lines(n, |i| format!("{} : (s'={});", head(i), (i + 1) % n));
    format!("ctmc\nmodule ring\ns : [0..{}];\n{commands}endmodule\nlabel \"first\" = s=0;\n", n - 1)
}

/// The ring stands still half of the time.
fn switched(n: usize) -> String {
    ring(n, |i| format!("[] s={i} & on -> {}", rate(i)))
        + "module switch\non : bool;\n[] true -> 1 : (on'=!on);\nendmodule\n"
}

/// The ring reads one of twenty units, which make the chain too large for one component.
fn beside_units(n: usize) -> String {
    let module =
        |i| format!("module unit{i}\nx{i} : [0..1];\n{}\nendmodule", unit(i, &format!("1.{i}1")));
    ring(n, |i| format!("[] s={i} & x0=0 -> {}", rate(i))) + &lines(20, module)
}

fn actions(n: usize) -> String {
    let commands = lines(n, |i| format!("[a{i}] t={i} -> 1 : (t'={});", (i + 1) % n));
    ring(n, |i| format!("[a{i}] s={i} -> {}", rate(i)))
        + &format!("module follower\nt : [0..{}];\n{commands}endmodule\n", n - 1)
}

/// Each rate is defined by the one three before it.
fn constants(n: usize) -> String {
    let value = |i| if i < 3 { rate(i).to_string() } else { format!("c{} + 0", i - 3) };
    ring(n, |i| format!("[] s={i} -> c{i}"))
        + &lines(n, |i| format!("const double c{i} = {};", value(i)))
}

fn formulas(n: usize) -> String {
    let value = |i| if i == 0 { "s".into() } else { format!("f{} - 1", i - 1) };
    ring(n, |i| format!("[] f{i}=0 -> {}", rate(i)))
        + &lines(n, |i| format!("formula f{i} = {};", value(i)))
}

fn labels(n: usize) -> String {
    ring(30, |i| format!("[] s={i} -> {}", rate(i)))
        + &lines(n, |i| format!("label \"l{i}\" = s={};", i % 30))
}

/// An item for each state and for each action.
fn rewards(n: usize) -> String {
    let items = lines(n, |i| format!("s={i} : {}; [a{i}] true : 1;", rate(i)));
    ring(n, |i| format!("[a{i}] s={i} -> {}", rate(i)))
        + &format!("rewards \"items\"\n{items}endrewards\n")
}

/// Queues of two places each, which are filled at one end.
fn open_line(n: usize) -> String {
    let queue = |i| {
        let (take, give) = (format!("(q{i}'=q{i}+1)"), format!("(q{i}'=q{i}-1)"));
        format!(
            "module queue{i}\nq{i} : [0..2];\n[a{i}] q{i}<2 -> 1 : {take};\n\
             [a{}] q{i}>0 -> 2 : {give};\nendmodule",
            i + 1
        )
    };
    format!("ctmc\n{}label \"first\" = q0=0;\n", lines(n, queue))
}

fn unit(i: usize, failure: &str) -> String {
    format!("[] x{i}=0 -> {failure} : (x{i}'=1);\n[] x{i}=1 -> 9 : (x{i}'=0);")
}

/// Independent units, and the number that are up, written as a long difference.
fn units(n: usize, failure: impl Fn(usize) -> String) -> String {
    let module = |i| format!("module unit{i}\nx{i} : [0..1];\n{}\nendmodule", unit(i, &failure(i)));
    let up: String = (0..n).map(|i| format!(" - x{i}")).collect();
    format!("ctmc\n{}rewards \"up\" true : {n}{up}; endrewards\n", lines(n, module))
}

fn variables(n: usize) -> String {
    let declarations = lines(n, |i| format!("x{i} : [0..1];"));
    let commands = lines(n, |i| unit(i, &format!("1.{i}1")));
    format!("ctmc\nmodule all\n{declarations}{commands}endmodule\nlabel \"first\" = x0=0;\n")
}
