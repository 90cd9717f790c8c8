//! The tokens and expressions of every format: one lexer and one parser, with a few dialects.

mod expression;
mod lexer;
mod tokens;
mod tree;

pub(super) use lexer::{Dialect, Span, Token};
pub(super) use tokens::{DECIMAL_COMMA, Tokens};
pub(super) use tree::{Kind, Node, Operator};
