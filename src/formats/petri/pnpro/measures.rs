//! The performance measures saved in a GreatSPN project.

use rustc_hash::FxHashSet;

use crate::formats::petri::greatspn;
use crate::formats::petri::net::{Net, NetReward};
use crate::formats::petri::xml::Element;
use crate::formats::syntax::{Dialect, Node, Operator, Span, Tokens};

/// The sums of `P{condition}`, `E{expression}` and `X{transition}` that belong to the net.
pub(super) fn read(project: Element<'_>, net: &Net) -> Vec<NetReward> {
    let pages = project.children("measures").filter(|page| page.has("gspn-name", &net.name));
    let formulas = pages.flat_map(|page| page.descendants("formula"));
    let texts = formulas.filter(|f| f.has("language", "PERF")).filter_map(|f| f.attribute("expr"));
    let transitions = net.transitions.iter().map(|transition| transition.name.as_str()).collect();
    let mut seen = FxHashSet::default();
    texts
        .filter(|text| seen.insert(text.text))
        .filter_map(|text| measure(text, &transitions))
        .collect()
}

fn measure(text: Span<'_>, transitions: &FxHashSet<&str>) -> Option<NetReward> {
    // A slash makes a measure conditional, and so no reward.
    let tokens =
        &mut Tokens::new(text, Dialect::GreatSpn).ok().filter(|_| !text.text.contains('/'))?;
    let mut reward = NetReward { name: text.text.into(), rates: Vec::new(), impulses: Vec::new() };
    let mut sign = 1;
    loop {
        let mut factor = Node::integer(tokens.at(), sign);
        if !tokens.sees_at(1, "{") {
            factor = factor.join(Operator::Multiply, tokens.product().ok()?);
        }
        let kind = tokens.word("").ok()?.text;
        tokens.expect("{").ok()?;
        match kind {
            "P" | "E" => {
                let value = greatspn::whole(tokens.expression().ok()?);
                reward.rates.push(factor.join(Operator::Multiply, value));
            }
            "X" => {
                let name = transitions.get(tokens.word("").ok()?.text)?;
                reward.impulses.push(((*name).to_owned(), factor));
            }
            _ => return None,
        }
        tokens.expect("}").ok()?;
        if tokens.at_end() {
            return Some(reward);
        }
        sign = tokens.eat("+").then_some(1).or_else(|| tokens.eat("-").then_some(-1))?;
    }
}
