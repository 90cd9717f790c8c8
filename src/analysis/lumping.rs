//! How a chain was made smaller, and how the model's variables are found in it again.

use std::collections::BTreeSet;
use std::path::PathBuf;

use tuckov_solvers::lumping::Quotient;
use tuckov_solvers::{Lump, StateSet};

use super::measures;
use crate::Error;
use crate::compile::Compiled;
use crate::lumping::{Counting, Uncounted};
use crate::network::{Expr, Var};

/// What has been done to make a chain smaller, and what is still to do.
#[derive(Default)]
pub(crate) struct Lumping {
    /// How the local states of the components are to be lumped.
    pub mode: Lump,
    /// Whether a small chain may be lumped state by state, which gives up its components.
    pub may_flatten: bool,
    pub counting: Option<Counting>,
    /// The model without its counting, if it has one.
    pub uncounted: Option<Uncounted>,
    pub resumed: Option<Resumed>,
}

/// The lumping of a saved distribution, which a resumed run keeps.
pub(crate) struct Resumed {
    pub path: PathBuf,
    pub quotient: Quotient,
    /// The measures that it was lumped for, unless it can be undone.
    pub lumped_for: Option<Vec<String>>,
    /// The states of its vector, if that is still in the file.
    pub unread: Option<StateSet>,
}

impl Resumed {
    pub fn refusal(&self, measure: &str) -> Error {
        let names = self.lumped_for.iter().flatten().map(|name| format!("`{name}`"));
        let cause = format!(
            "it was lumped for {} and cannot answer `{measure}`; solve the model again, and save \
             it with --lump exact or off to keep every measure open",
            names.collect::<Vec<_>>().join(", "),
        );
        Error::Saved { path: self.path.clone(), cause }
    }
}

/// The distribution of one of the model's variables, given the local state of its component.
pub(crate) struct Shares {
    pub component: usize,
    /// For each local state, equally many values with their probabilities.
    pub rows: Vec<(i64, f64)>,
    pub width: usize,
}

impl Shares {
    pub fn values(&self) -> BTreeSet<i64> {
        self.rows.iter().filter(|share| share.1 > 0.0).map(|share| share.0).collect()
    }
}

impl Lumping {
    pub fn shares(&self, compiled: &Compiled, var: Var) -> Shares {
        let own = self.counting.as_ref().map_or(Some(var), |counting| counting.variable(var));
        let counts = || {
            self.counting.iter().flat_map(Counting::counts).find_map(|(family, counts)| {
                let is_it = |other: &u32| *other as usize == var.index();
                let role = family.units.iter().find_map(|unit| unit.iter().position(is_it))?;
                let values = family.states.iter().map(|values| values[role]);
                Some((family.units.len() as f64, values.zip(counts).collect::<Vec<_>>()))
            })
        };
        let Some((units, counts)) = own.is_none().then(counts).flatten() else {
            let (component, values) = measures::local_values(compiled, own.unwrap_or(var));
            let rows = values.into_iter().map(|value| (value, 1.0)).collect();
            return Shares { component, rows, width: 1 };
        };
        let columns: Vec<_> = counts
            .iter()
            .map(|&(value, it)| (value, measures::local_values(compiled, it)))
            .collect();
        let (component, size) = (columns[0].1.0, columns[0].1.1.len());
        let row = |local| {
            columns.iter().map(move |(value, (_, counts)): &(_, (_, Vec<i64>))| {
                let count: i64 = counts[local];
                (*value, count as f64 / units)
            })
        };
        Shares { component, rows: (0..size).flat_map(row).collect(), width: columns.len() }
    }

    /// An expression of the model in terms of the network that was compiled, and whether it is a
    /// mean over counted units. `None` if that mean is too long.
    pub fn translate(&self, expr: &Expr) -> Option<(Expr, bool)> {
        match &self.counting {
            Some(counting) => counting.translate(expr).map(|it| (it.expr, it.averaged)),
            None => Some((expr.clone(), false)),
        }
    }
}
