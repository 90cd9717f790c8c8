//! GreatSPN's arithmetic, which is that of C: the place of an expression decides its type.

use crate::formats::error::warn;
use crate::formats::resolve::INNER_BINOMIAL;
use crate::formats::syntax::{Kind, Node, Operator};
use crate::network::Op;

const DIVISION: Operator = Operator::Plain(Op::Div);

/// A rate, a weight or a real constant. Only its conditions divide integers as integers.
pub(super) fn real(mut node: Node) -> Node {
    translate(&mut node, DIVISION);
    node
}

/// A number of tokens or a condition, in which a quotient of integers is an integer.
pub(super) fn whole(mut node: Node) -> Node {
    translate(&mut node, Operator::Quotient);
    node
}

fn translate(node: &mut Node, mut division: Operator) {
    match node.as_call() {
        ("Floor" | "Ceil" | "Round", _) => division = DIVISION,
        ("Mod", [_, _]) => node.kind = Kind::Chain(vec![Operator::Remainder]),
        ("Fract", [_, _]) => node.kind = Kind::Chain(vec![division]),
        ("Binomial", [_, _]) => {
            warn(node.at, "as in GreatSPN, `Binomial[n, 0]` and `Binomial[n, n]` are 0, not 1");
            node.kind = Kind::Call(INNER_BINOMIAL.to_owned());
        }
        // The name of a coloured place already stands for all its tokens.
        ("Card", [place]) if place.as_name().is_some() => *node = place.clone(),
        _ => {}
    }
    if let Kind::Chain(operators) = &mut node.kind {
        for operator in operators {
            match *operator {
                DIVISION => *operator = division,
                Operator::Plain(op) if op.compares() => division = Operator::Quotient,
                _ => {}
            }
        }
    }
    node.operands.iter_mut().for_each(|operand| translate(operand, division));
}
