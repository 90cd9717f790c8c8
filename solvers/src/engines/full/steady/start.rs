//! The first iterate.

use crate::chain::Layout;
use crate::engines::full::{system::System, vector};
use crate::{Distribution, Method, Settings, Source, Start, StateFunction, StateSet};

/// The mass that is spread evenly over a start, because some methods need every entry positive.
const EVEN_SHARE: f64 = 1e-30;

pub(super) fn first_iterate(system: &System, source: Source, settings: &Settings) -> Vec<f64> {
    // These methods learn from the iterate, and learn nothing from the tails of a peaked one.
    let adapts =
        matches!(settings.method, Method::Multilevel | Method::Decompositional | Method::Sor);
    let mut x = match &settings.resume {
        Some(distribution) => resumed(&system.layout, distribution),
        None if settings.start == Start::Uniform || adapts => system.zeros(),
        None => {
            // Most of a large space is unlikely, and slow to drain of a uniform start's mass.
            let mut x = source.values(&system.layout);
            vector::update(&mut x, &system.diagonal, |x, rate| x * rate);
            system.spread(&mut x);
            x
        }
    };
    let even = 1.0 / x.len() as f64;
    if vector::normalize(&mut x) {
        vector::map(&mut x, |x| if x > 0.0 { x } else { EVEN_SHARE * even });
    } else {
        x.fill(even);
    }
    x
}

/// A distribution on a layout; only its marginals, if it is compact on a far larger space.
fn resumed(layout: &Layout, distribution: &Distribution) -> Vec<f64> {
    let sizes = layout.states().sizes();
    match distribution {
        Distribution::Full { states, values } => layout.gather(&Layout::new(states), values),
        Distribution::Htd(vector) => {
            let product: f64 = sizes.iter().map(|&size| size as f64).product();
            let fits = product <= 2.0 * layout.len() as f64 + 1e7;
            if let Some(Ok(dense)) = fits.then(|| vector.to_dense()) {
                let values: Vec<f64> = dense.into_iter().collect();
                return layout.gather(&Layout::new(&StateSet::product(sizes)), &values);
            }
            let marginals = vector.marginals().into_iter().enumerate();
            layout.values(&StateFunction::product_of(sizes, marginals))
        }
    }
}
