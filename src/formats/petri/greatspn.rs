//! GreatSPN's arithmetic, which is that of C: the place of an expression decides its type.

use crate::formats::error::warn;
use crate::formats::resolve::INNER_BINOMIAL;
use crate::formats::syntax::{Kind, Node, Operator};

/// A rate, a weight or a real constant. Only its conditions divide integers as integers.
pub(super) fn real(mut node: Node) -> Node {
    translate(&mut node, Operator::Divide);
    node
}

/// A number of tokens or a condition, in which a quotient of integers is an integer.
pub(super) fn whole(mut node: Node) -> Node {
    translate(&mut node, Operator::Quotient);
    node
}

fn translate(node: &mut Node, mut division: Operator) {
    let at = node.at;
    if let Kind::Call(function, arguments) = &mut node.kind {
        match (function.as_str(), &mut arguments[..]) {
            ("Floor" | "Ceil" | "Round", _) => division = Operator::Divide,
            ("Mod" | "Fract", [_, _]) => {
                let operator = if function == "Mod" { Operator::Remainder } else { division };
                let (right, left) = (arguments.remove(1), arguments.remove(0));
                node.kind = Kind::Chain(Box::new(left), vec![(operator, right)]);
            }
            ("Binomial", [_, _]) => {
                warn(at, "as in GreatSPN, `Binomial[n, 0]` and `Binomial[n, n]` are 0, not 1");
                INNER_BINOMIAL.clone_into(function);
            }
            // The name of a coloured place already stands for all its tokens.
            ("Card", [Node { kind: Kind::Name(_), .. }]) => *node = arguments.remove(0),
            _ => {}
        }
    }
    if let Kind::Chain(_, rest) = &mut node.kind {
        for (operator, _) in rest {
            use Operator::{Divide, Equal, Greater, GreaterEqual, Less, LessEqual, NotEqual};
            match operator {
                Divide => *operator = division,
                Equal | NotEqual | Less | LessEqual | Greater | GreaterEqual => {
                    division = Operator::Quotient;
                }
                _ => {}
            }
        }
    }
    node.operands_mut().into_iter().for_each(|operand| translate(operand, division));
}
