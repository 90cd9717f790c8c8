//! Conversions and Rust operators that build expressions.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Rem, Sub};

use super::expr::Head;
use super::{Expr, Op, Type, Var};

macro_rules! literals {
    ($($source:ty => $ty:ident),*) => {$(
        impl From<$source> for Expr {
            fn from(value: $source) -> Self {
                Expr::constant(value as f64 + 0.0, Type::$ty)
            }
        }
    )*};
}
literals!(i32 => Int, i64 => Int, u32 => Int, usize => Int, f64 => Real);

impl From<bool> for Expr {
    fn from(value: bool) -> Self {
        Expr::constant(value.into(), Type::Bool)
    }
}

impl From<Var> for Expr {
    fn from(var: Var) -> Self {
        let ty = if var.boolean { Type::Bool } else { Type::Int };
        Expr::new(Head::Variable(var), ty, Vec::new())
    }
}

impl From<&Var> for Expr {
    fn from(var: &Var) -> Self {
        (*var).into()
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Self {
        expr.clone()
    }
}

macro_rules! infix {
    ($($name:ident $method:ident $op:ident),*) => {$(
        infix!(@left $name $method $op: Expr, &Expr, Var);
        infix!(@right $name $method $op: f64, Expr; f64, &Expr; f64, Var);
        infix!(@right $name $method $op: i64, Expr; i64, &Expr; i64, Var);
    )*};
    (@left $name:ident $method:ident $op:ident: $($left:ty),*) => {$(
        impl<R: Into<Expr>> $name<R> for $left {
            type Output = Expr;
            fn $method(self, right: R) -> Expr {
                Expr::build(Op::$op, vec![self.into(), right.into()])
            }
        }
    )*};
    (@right $name:ident $method:ident $op:ident: $($left:ty, $right:ty);*) => {$(
        impl $name<$right> for $left {
            type Output = Expr;
            fn $method(self, right: $right) -> Expr {
                Expr::build(Op::$op, vec![self.into(), right.into()])
            }
        }
    )*};
}
infix!(Add add Add, Sub sub Sub, Mul mul Mul, Div div Div, Rem rem Mod);
infix!(@left BitAnd bitand And: Expr, &Expr, Var);
infix!(@left BitOr bitor Or: Expr, &Expr, Var);

macro_rules! prefix {
    ($name:ident $method:ident: $($operand:ty),*) => {$(
        impl $name for $operand {
            type Output = Expr;
            fn $method(self) -> Expr {
                Expr::build(Op::$name, vec![self.into()])
            }
        }
    )*};
}
prefix!(Neg neg: Expr, &Expr, Var);
prefix!(Not not: Expr, &Expr, Var);

macro_rules! methods {
    ($($doc:literal $method:ident($($operand:ident),*) $op:ident;)*) => {
        impl Expr {$(
            #[doc = $doc]
            pub fn $method(&self $(, $operand: impl Into<Expr>)*) -> Expr {
                Expr::build(Op::$op, vec![self.into() $(, $operand.into())*])
            }
        )*}
        impl Var {$(
            #[doc = $doc]
            pub fn $method(self $(, $operand: impl Into<Expr>)*) -> Expr {
                Expr::build(Op::$op, vec![self.into() $(, $operand.into())*])
            }
        )*}
    };
}
methods! {
    "Whether it equals `other`." equals(other) Eq;
    "Whether it differs from `other`." differs(other) Ne;
    "Whether it is less than `other`." lt(other) Lt;
    "Whether it is at most `other`." le(other) Le;
    "Whether it is greater than `other`." gt(other) Gt;
    "Whether it is at least `other`." ge(other) Ge;
    "The lesser of the two." min(other) Min;
    "The greater of the two." max(other) Max;
    "Its power." pow(exponent) Pow;
    "Its logarithm." log(base) Log;
    "The ways to choose `count` of it." binomial(count) Binomial;
    "Rounds it down." floor() Floor;
    "Rounds it up." ceil() Ceil;
    "Rounds it to the nearest integer." round() Round;
    "Whether `other` holds if it does." implies(other) Implies;
    "`yes` where it holds, and `no` elsewhere." ite(yes, no) Ite;
}
