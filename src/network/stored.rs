//! The stored form of an expression: a flat list in which shared parts appear once.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::expr::Head;
use super::{Expr, Type};

/// A part, its type, and the positions of its operands, which come before it.
type Entry = (Head, Type, Vec<usize>);

impl Serialize for Expr {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut entries: Vec<Entry> = Vec::new();
        self.fold(|expr, operands: &[usize]| {
            entries.push((expr.head().clone(), expr.ty(), operands.to_vec()));
            entries.len() - 1
        });
        entries.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Expr {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let damaged = || D::Error::custom("damaged expression");
        let mut parts: Vec<Expr> = Vec::new();
        for (head, ty, positions) in Vec::<Entry>::deserialize(deserializer)? {
            let fits = match head {
                Head::Apply(op) => op.check(&vec![Type::Bool; positions.len()]).is_ok(),
                Head::Parameter(_) => positions.len() == 1,
                _ => positions.is_empty(),
            };
            let operands: Option<Vec<Expr>> =
                positions.iter().map(|&position| parts.get(position).cloned()).collect();
            parts.push(Expr::new(head, ty, operands.filter(|_| fits).ok_or_else(damaged)?));
        }
        parts.pop().ok_or_else(damaged)
    }
}

/// Stores the matrices of a command by their sizes and entries.
pub(super) mod matrices {
    use std::sync::Arc;

    use tuckov_htd::Sparse;

    use super::{Deserialize, Deserializer, Error, Serializer};
    use crate::network::Var;

    type Factors = Vec<(Var, Arc<Sparse>)>;
    type Stored = (Var, usize, Vec<(usize, usize, f64)>);

    /// Keeps a damaged size from exhausting the memory.
    const MOST_ROWS: usize = 1 << 27;

    pub fn serialize<S: Serializer>(factors: &Factors, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(
            factors.iter().map(|(var, m)| -> Stored { (*var, m.rows(), m.entries().collect()) }),
        )
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Factors, D::Error> {
        let restore = |(var, size, entries): Stored| {
            if size > MOST_ROWS || entries.iter().any(|entry| entry.0.max(entry.1) >= size) {
                return Err(D::Error::custom("damaged matrix"));
            }
            Ok((var, Arc::new(Sparse::from_entries(size, size, entries))))
        };
        Vec::<Stored>::deserialize(deserializer)?.into_iter().map(restore).collect()
    }
}
