//! PRISM property files.

use tuckov::formats::{Interval, Property, PropertyFile, Query, ReadError, ReadOptions};

use super::support::*;

pub const PROPERTIES: &str = include_str!("samples/queue.csl");

pub fn resolve(text: &str) -> Result<Vec<Property>, ReadError> {
    let file = PropertyFile::parse(text, "queue.csl")?;
    let options = ReadOptions::new().constant("lambda", 1);
    let options = if file.declares("T") { options.constant("T", 5) } else { options };
    file.resolve(&read_with(QUEUES[2].1, &file.model_options(&options)), &options)
}

#[test]
fn every_kind_of_property_is_read() {
    let properties = resolve(PROPERTIES).unwrap();
    let names: Vec<_> = properties.iter().map(|property| &property.name).take(3).collect();
    assert_eq!(names, ["long_run", "soon", "P=? [ !\"full\" U[1,2*T] \"busy\" ]"]);
    let values = |expr: &tuckov::network::Expr| [0, 1, 2, 3].map(|state| expr.evaluate(&[state]));
    let between = |lower, upper| Interval { lower, upper };
    let queries: Vec<_> = properties.into_iter().map(|property| property.query).collect();
    let [
        Query::Steady(full),
        Query::Until { hold: always, goal: two, time: soon },
        Query::Until { hold: not_full, goal: busy, time: window },
        Query::Globally { hold: below, time: late },
        Query::Next { goal: one, time: ever },
        Query::Instant(state_part, 5.0),
        Query::Cumulative(with_events, 10.0),
        Query::RewardUntil { goal, .. },
        Query::Steady(_),
    ] = &queries[..]
    else {
        panic!("{queries:?}")
    };
    assert_eq!([full, goal].map(values), [[0.0, 0.0, 0.0, 1.0]; 2]);
    assert_eq!([not_full, below].map(values), [[1.0, 1.0, 1.0, 0.0]; 2]);
    assert_eq!([always, two].map(values), [[1.0; 4], [0.0, 0.0, 1.0, 0.0]]);
    assert_eq!([busy, one].map(values), [[0.0, 0.0, 1.0, 1.0], [0.0, 1.0, 0.0, 0.0]]);
    assert_eq!([*soon, *window], [between(0.0, 5.0), between(1.0, 10.0)]);
    assert_eq!([*late, *ever], [between(5.0, f64::INFINITY), between(0.0, f64::INFINITY)]);
    assert_eq!(values(state_part), [0.0, 1.0, 2.0, 3.0]);
    assert!(format!("{with_events:?}").contains("throughput(serve)"));
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    for (text, cause) in [
        ("P>=1.5 [ F \"full\" ]", "no probability"),
        ("P=0.5 [ F \"full\" ]", "expected `=?`"),
        ("P=? [ state=1 & F state=2 ]", "needs brackets"),
        ("P=? [ F<=3 (state=1 & F<=1 state=2) ]", "nested path operator"),
        ("P=? [ F state=1 | G (state=2) ]", "needs brackets"),
        ("P=? [ true U true U true ]", "needs brackets"),
        ("P=? [ (F state=1) || (F state=2) ]", "conditional probability"),
        ("P=? [ (F state=1) + 1 > 0 ]", "cannot take a path"),
        ("P=? [ F state ]", "this is a number"),
        ("S=? [ F \"full\" ]", "put it in `P=? [ ]`"),
        ("P=? [ F (state=1 ]", "expected `)`"),
        ("ctmc module m endmodule", "this is a model"),
        ("filter(maximum, state)", "unknown filter"),
        ("filter(forall, state)", "this is a number"),
        ("multi(P>0 [ F true ])", "MDP"),
        ("R{\"costs\"}=? [ S ]", "did you mean `cost`?"),
        ("R{2}=? [ S ]", "no reward number 2"),
        ("P=? [ F[2,1] true ]", "is empty"),
        ("P=? [ F<=state true ]", "must not depend on the state"),
        ("const double U0; P=? [ F<=U0 true ]", "undefined constant: U0"),
        ("// nothing", "no property"),
    ] {
        let error = resolve(text).expect_err(text);
        assert!(error.message().contains(cause), "{text}: {error}");
        assert_eq!(error.line(), Some(1));
    }
}

#[test]
fn brackets_old_keywords_and_unused_constants_are_read() {
    let text = "const double unused; rate t = 2;
        (P=? [ ((F<=t (state=1))) ]); P=? [ ((state<2) U<=t (state=1)) ]; P=? [ (((true))) U[0,t] state=1 ]";
    let properties = resolve(text).unwrap();
    assert_eq!(properties.len(), 3);
    for Property { query, .. } in properties {
        let Query::Until { goal, time, .. } = query else { panic!("{query:?}") };
        assert_eq!((goal.evaluate(&[1]), goal.evaluate(&[0]), time.upper), (1.0, 0.0, 2.0));
    }
}

#[test]
fn the_letters_of_operators_may_be_names() {
    let names = "const P=1; const F=2; const R=3; const A=1; const U=4; const X=5; const S=6;";
    let text = "P=? [ (F>0) & P<F U<=2*A (X=5 & R>state) ]; P=? [ F<=A U>state & S>=6 ]";
    let queries = resolve(&format!("{names} {text}")).unwrap();
    for (Property { query, .. }, (upper, last)) in queries.iter().zip([(2.0, 0.0), (1.0, 1.0)]) {
        let Query::Until { goal, time, .. } = query else { panic!("{query:?}") };
        assert_eq!((goal.evaluate(&[2]), goal.evaluate(&[3]), time.upper), (1.0, last, upper));
    }
}

#[test]
fn no_property_is_deep_or_long_enough_to_do_harm() {
    let chained = |link: &str| {
        String::from_iter(
            (0..3000).map(|k| link.replace('@', &k.to_string()).replace('#', &(k + 1).to_string())),
        )
    };
    for text in [
        format!("P=? [ {} true ]", "X ".repeat(5000)),
        format!("{}true{}", "P>0 [ F ".repeat(5000), "]".repeat(5000)),
        format!("P=? [ (F true){} ]", " <=> (F true)".repeat(60)),
        format!("P=? [ (F true){} ]", " | (F true)".repeat(5000)),
        format!("\"p0\": S>0 [ true ]; {}", chained("\"p#\": S>0 [ \"p@\" ];")),
        format!("{} \"p3000\": true", chained("\"p@\": !\"p#\";")),
    ] {
        std::thread::Builder::new()
            .stack_size(8 << 20)
            .spawn(move || assert!(resolve(&text).is_err()))
            .unwrap()
            .join()
            .unwrap();
    }
}
