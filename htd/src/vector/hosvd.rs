//! Orthogonalization and the truncated higher-order SVD.
//!
//! See Grasedyck, "Hierarchical singular value decomposition of tensors", 2010. Singular values come
//! from QR and SVD factors, not from Gramians, so that they hold down to rounding level.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Form, Htd};
use crate::cores::{Ranged, by_left, by_right, transform};
use crate::dense::{self, Matrix, product};
use crate::spectrum::Spectrum;
use crate::{Error, Scaled, Truncated, Truncation};

impl Htd {
    /// The same vector with an orthonormal basis at each node but the root.
    #[must_use]
    pub fn orthogonalized(&self) -> Self {
        self.orthogonal().into_owned()
    }

    fn orthogonal(&self) -> Cow<'_, Self> {
        if matches!(self.form, Form::Orthogonal) {
            return Cow::Borrowed(self);
        }
        let parts = self.walk().up(|node, below: Option<[&(Matrix, Ranged); 2]>| {
            let Ranged { matrix, exponent } = match below {
                None => Ranged::new(self.cores[node].clone(), 0),
                Some([(_, left), (_, right)]) => Ranged {
                    matrix: transform(&self.cores[node], left.matrix.view(), right.matrix.view()),
                    exponent: left.exponent + right.exponent,
                },
            };
            if node == self.tree.root() {
                let root = Ranged::new(matrix, exponent);
                return (root.matrix, Ranged::power(root.exponent));
            }
            let (q, r) = dense::qr(matrix.view());
            (q, Ranged::new(r, exponent))
        });
        let exponent = self.exponent + parts[self.tree.root()].1.exponent;
        let cores = parts.into_iter().map(|(core, _)| core).collect();
        Cow::Owned(Self { tree: Arc::clone(&self.tree), cores, exponent, form: Form::Orthogonal })
    }

    /// The 2-norm. It stays accurate where the cores' contributions cancel.
    pub fn norm(&self) -> Scaled {
        match self.form {
            Form::Orthogonal => self.root_norm(),
            Form::Singular(_) => self.overlaps(self)[self.tree.root()].at(0).sqrt() * self.unit(),
            Form::General => self.orthogonal().root_norm(),
        }
    }

    /// The norm of an orthogonal vector, and a close upper bound for a truncated one.
    pub(crate) fn root_norm(&self) -> Scaled {
        Scaled::new(dense::norm(self.core(self.tree.root())), self.exponent)
    }

    /// For each node, the decreasing singular values of the vector as a matrix whose rows are
    /// indexed by the modes below the node, divided by the norm of the vector.
    pub fn singular_values(&self) -> Result<Vec<Vec<f64>>, Error> {
        let spectra = self.orthogonal().spectra()?;
        let norm = spectra[self.tree.root()].values[0];
        Ok(spectra.iter().map(|spectrum| shares(&spectrum.values, norm)).collect())
    }

    /// For each node, the singular vectors are given in its orthonormal basis.
    fn spectra(&self) -> Result<Vec<Spectrum>, Error> {
        let (walk, root) = (self.walk(), self.tree.root());
        let top =
            Spectrum { vectors: Matrix::identity(1), values: vec![dense::norm(self.core(root))] };
        walk.try_down(top, |node, [left, right], above| {
            let (core, m, n) = (&self.cores[node], self.rank(left), self.rank(right));
            if node == root {
                let dense::Svd { u, values, vt } = dense::svd(by_left(core, m))?;
                let left = Spectrum { vectors: u, values: values.clone() };
                return Ok([left, Spectrum { vectors: vt.t().to_matrix(), values }]);
            }
            let weighted = product(core.view(), above.factor().view());
            let (left, right) = walk.join(
                || Spectrum::of(by_left(&weighted, m)),
                || Spectrum::of(by_right(&weighted, n).view()),
            );
            Ok([left?, right?])
        })
    }

    /// The truncated higher-order SVD. Each of the `2d - 3` edges of the unrooted tree may drop
    /// an equal share of the squared tolerance.
    pub fn truncated(&self, truncation: Truncation) -> Result<Truncated, Error> {
        let x = self.orthogonal();
        let (tree, root) = (&x.tree, x.tree.root());
        if !x.root_norm().is_finite() {
            return Err(Error::NotFinite);
        }
        let largest = x.cores.iter().map(|core| core.data().len()).max().unwrap_or(0);
        let work_doubles = 2 * x.doubles() + 3 * largest;
        truncation.admit("the work space", work_doubles)?;
        let mut spectra = x.spectra()?;
        let tolerance = (truncation.tolerance(x.root_norm()) / x.unit()).value();
        let share = tolerance / (root.saturating_sub(1).max(1) as f64).sqrt();
        let mut dropped: Vec<_> =
            spectra.iter_mut().map(|node| node.truncate(share, truncation.max_rank)).collect();
        // The root's children share an edge, so the right one, just before the root, is left out.
        dropped.truncate(root.saturating_sub(1));
        let kept = |node: usize| spectra[node].vectors.view();
        let cores = x.walk().each(|node| {
            let core = product(x.cores[node].view(), kept(node));
            match tree.children(node) {
                None => core,
                Some([left, right]) => transform(&core, kept(left).t(), kept(right).t()),
            }
        });
        let norm = dense::norm(cores[root].data());
        let form = Form::Singular(spectra.iter().map(|node| shares(&node.values, norm)).collect());
        Ok(Truncated {
            vector: Self { tree: Arc::clone(tree), cores, exponent: x.exponent, form },
            error: x.unit() * dense::norm(&dropped),
            work_doubles,
        })
    }

    /// The vector in the form that arithmetic needs, with [`importance`](Self::importance) known.
    pub(crate) fn singular(&self) -> Result<Cow<'_, Self>, Error> {
        Ok(match self.form {
            Form::Singular(_) => Cow::Borrowed(self),
            _ => Cow::Owned(self.truncated(Truncation::EXACT)?.vector),
        })
    }

    /// The bounds of [`Form::Singular`] for one node.
    pub(crate) fn importance(&self, node: usize) -> &[f64] {
        match &self.form {
            Form::Singular(values) => &values[node],
            _ => unreachable!("operands are brought to singular form first"),
        }
    }
}

fn shares(values: &[f64], norm: f64) -> Vec<f64> {
    values.iter().map(|value| if norm > 0.0 { value / norm } else { 0.0 }).collect()
}
