//! The size fields of a report, which are those of the model whatever is lumped.

use num_bigint::BigUint;

use super::chain::Chain;
use crate::Report;
use crate::bounds::Side;
use crate::compile::Compiled;
use crate::lumping::Uncounted;
use crate::report::Cell;

/// The families that a note lists.
const MOST_NAMED: usize = 4;

impl Chain {
    /// Sets the size fields, which are those of the model as it was given.
    pub(super) fn describe(&self, report: &mut Report) {
        if let Some(Uncounted::Large { states, dimensions }) = &self.lumping.uncounted {
            report.set("states", Cell::Big(states.to_string()));
            report.set("dimensions", *dimensions);
            report.set("blocks", (*dimensions == 1).then(|| Cell::BigNumber("1".into())));
        } else {
            describe(self.uncounted(), report);
        }
        for (key, sign) in [("bounds", 1), ("lower_bounds", -1)] {
            let Some(cut) = &self.cut else { break };
            let matters =
                |side: &Side| self.set("", &side.edge(&cut.whole)).is_ok_and(|it| !it.is_empty());
            let sides = cut
                .window
                .sides
                .iter()
                .filter(|it| it.way.sign == sign && (sign > 0 || matters(it)));
            let all = Vec::from_iter(sides.map(|it| (it.way.name(&cut.whole).into(), it.value())));
            if sign > 0 || !all.is_empty() {
                report.set(key, Cell::ByName(all));
            }
        }
        if let Some(counting) = &self.lumping.counting {
            let mut families: Vec<_> = counting
                .families()
                .iter()
                .take(MOST_NAMED)
                .map(|it| format!("{} in `{}`", it.units.len(), counting.name(it)))
                .collect();
            let more = counting.families().len() - families.len();
            families.extend((more > 0).then(|| format!("and {more} more families")));
            report
                .notes
                .push(format!("interchangeable units were counted: {}", families.join(", ")));
        }
    }

    /// The model compiled as it was given, unless that is too large.
    pub(super) fn uncounted(&self) -> &Compiled {
        match &self.lumping.uncounted {
            Some(Uncounted::Compiled(compiled)) => compiled,
            _ => &self.compiled,
        }
    }
}

fn describe(compiled: &Compiled, report: &mut Report) {
    let states = compiled.states();
    let product: BigUint = states.sizes().iter().map(|&size| BigUint::from(size)).product();
    report.set("states", Cell::Big(states.count().to_string()));
    report.set("product_states", Cell::Big(product.to_string()));
    report.set("dimensions", states.sizes().len());
    report.set("blocks", Cell::BigNumber(states.block_count().to_string()));
}
