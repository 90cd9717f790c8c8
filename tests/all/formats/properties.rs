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
fn anything_else_is_refused_by_name() {
    for (text, cause) in [
        ("P>=0.5 [ F \"full\" ]", "a bound on `P`"),
        ("S=? [ P>0.5 [ F \"full\" ] ]", "nested `P`"),
        ("P=? [ F S=? [ true ] > 0 ]", "nested `S`"),
        ("P=? [ G F \"full\" ]", "LTL"),
        ("P=? [ F (G \"full\") ]", "LTL"),
        ("P=? [ F<=3 (state=2 & F<=1 state=0) ]", "LTL"),
        ("P=? [ state=1 & F state=2 ]", "LTL"),
        ("P=? [ !(true U \"full\") ]", "LTL"),
        ("P=? [ (F state=1) & (G state<3) ]", "LTL"),
        ("P=? [ F G (state=1) ]", "LTL"),
        ("R=? [ F X state=1 ]", "LTL"),
        ("P=? [ F Pmax>1-0.1 [ X true ] ]", "nested `Pmax`"),
        ("S=? [ E [ F true ] ]", "nested `E`"),
        ("P=? [ F (state=1 ]", "expected `)`"),
        ("P=? [ state=1 ]", "or else `F`"),
        ("ctmc module m endmodule", "this is a model"),
        ("P=? [ true U true U true ]", "LTL"),
        ("P=? [ true W \"full\" ]", "weak until"),
        ("P=? [ true R \"full\" ]", "release"),
        ("P=? [ F \"full\" {state=1} ]", "filter"),
        ("filter(max, P=? [ F \"full\" ])", "`filter`"),
        ("E [ F \"full\" ]", "quantifier `E`"),
        ("1 - P=? [ F \"full\" ]", "an expression"),
        ("P=? [ F \"full\" ] / 2", "an expression"),
        ("R=? [ C ]", "total reward"),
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
