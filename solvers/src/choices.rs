//! The named alternatives among the settings.

use std::fmt;
use std::str::FromStr;

/// A name that is none of a setting's alternatives.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown {setting} `{given}`; choose one of {}", known.join(", "))]
pub struct UnknownChoice {
    setting: &'static str,
    given: String,
    known: &'static [&'static str],
}

/// Defines an enum whose variants have names. The first is the default.
macro_rules! choice {
    ($(#[$doc:meta])* $type:ident $setting:literal {
        $($(#[$variant_doc:meta])* $variant:ident $name:literal,)+
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$variant_doc])* $variant,)+
        }

        impl $type {
            /// Every alternative, the default first.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];
            /// The names of [`ALL`](Self::ALL).
            pub const NAMES: &'static [&'static str] = &[$($name),+];

            /// The name on the command line and in reports.
            pub fn name(self) -> &'static str {
                Self::NAMES[self as usize]
            }
        }

        impl Default for $type {
            fn default() -> Self {
                Self::ALL[0]
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl FromStr for $type {
            type Err = UnknownChoice;

            fn from_str(given: &str) -> Result<Self, UnknownChoice> {
                let known = Self::NAMES;
                let found = known.iter().position(|name| name.eq_ignore_ascii_case(given));
                found
                    .map(|position| Self::ALL[position])
                    .ok_or_else(|| UnknownChoice { setting: $setting, given: given.into(), known })
            }
        }
    };
}

choice! {
    /// A numerical method.
    Method "method" {
        /// Chosen from the model, and changed when it makes no progress.
        Auto "auto",
        /// Optimization of one tree node at a time. Compact vectors only.
        Sweep "sweep",
        /// The power method on the uniformized chain.
        Power "power",
        /// Jacobi with relaxation.
        Jacobi "jacobi",
        /// Restarted GMRES.
        Gmres "gmres",
        /// Gauss-Seidel.
        GaussSeidel "gauss-seidel",
        /// Successive over-relaxation, which tunes its relaxation unless one is given.
        Sor "sor",
        /// Jacobi over diagonal blocks.
        BlockJacobi "block-jacobi",
        /// Gauss-Seidel over diagonal blocks.
        BlockGaussSeidel "block-gauss-seidel",
        /// BiCGSTAB.
        Bicgstab "bicgstab",
        /// Transpose-free QMR.
        Tfqmr "tfqmr",
        /// IDR(s)STAB(l).
        Idrstab "idrstab",
        /// GMRES with an adaptive restart and reorthogonalization.
        Gmr "gmr",
        /// Local solutions with a Gauss-Seidel correction. Steady state only.
        Decompositional "decompositional",
        /// Aggregation over the components. Steady state only.
        Multilevel "multilevel",
        /// Elimination without subtraction, after Grassmann, Taksar and Heyman.
        Gth "gth",
        /// Sparse LU factorization.
        Lu "lu",
        /// Uniformization. Transient measures only.
        Uniformization "uniformization",
        /// Implicit time steps of order 2. Transient measures only.
        TrBdf2 "tr-bdf2",
        /// Implicit time steps of a high order. Transient measures only.
        Pade "pade",
        /// Random paths, with confidence intervals as errors. It needs a model, not a generator.
        Simulation "simulation",
    }
}

impl Method {
    /// Whether the method runs on this kind of vector.
    pub fn runs_on(self, vectors: Vectors) -> bool {
        match vectors {
            Vectors::Auto => true,
            Vectors::Full => !matches!(self, Self::Sweep | Self::Simulation),
            Vectors::Htd => {
                use Method::{Auto, Gmres, Jacobi, Power, Sweep};
                self.steps_in_time() || matches!(self, Auto | Sweep | Power | Jacobi | Gmres)
            }
        }
    }

    /// Whether the method follows a chain through time, and so solves for nothing else.
    #[doc(hidden)]
    pub fn steps_in_time(self) -> bool {
        matches!(self, Self::Uniformization | Self::TrBdf2 | Self::Pade)
    }
}

choice! {
    /// How vectors are stored.
    Vectors "kind of vectors" {
        /// Full when they fit and are the quicker.
        Auto "auto",
        /// One number per state.
        Full "full",
        /// A hierarchical Tucker decomposition.
        Htd "htd",
    }
}

choice! {
    /// How the generator is applied to full vectors.
    GeneratorForm "generator form" {
        /// The quicker for the model and the method.
        Auto "auto",
        /// From shared Kronecker factors, without the matrix.
        Kronecker "kronecker",
        /// From a sparse matrix.
        Sparse "sparse",
    }
}

choice! {
    /// The preconditioner of a Krylov method on full vectors.
    Preconditioner "preconditioner" {
        /// Symmetric Gauss-Seidel; none under [`Stop::Residual2`].
        Auto "auto",
        /// None.
        None "none",
        /// The diagonal.
        Diagonal "diagonal",
        /// A forward and a backward Gauss-Seidel sweep.
        SymmetricGaussSeidel "symmetric-gauss-seidel",
        /// A Gauss-Seidel sweep over diagonal blocks.
        BlockGaussSeidel "block-gauss-seidel",
    }
}

choice! {
    /// How block methods solve with a diagonal block.
    InnerSolver "inner solver" {
        /// Direct where the factors are small.
        Auto "auto",
        /// By factors, computed once.
        Direct "direct",
        /// By a few Gauss-Seidel sweeps.
        Iterative "iterative",
    }
}

choice! {
    /// The shape of a multilevel cycle.
    Cycle "cycle" {
        /// One visit of the coarser level.
        V "v",
        /// Two visits.
        W "w",
    }
}

choice! {
    /// When an iteration ends.
    Stop "stopping rule" {
        /// When the estimated error of every measure meets the tolerance.
        Error "error",
        /// When the residual's 2-norm is below the relative tolerance, whatever the error.
        Residual2 "residual2",
    }
}

choice! {
    /// The first iterate.
    Start "start" {
        /// The method's own choice.
        Auto "auto",
        /// The uniform distribution.
        Uniform "uniform",
    }
}

choice! {
    /// How Power, Jacobi and GMRES truncate compact vectors.
    TruncationRule "truncation" {
        /// Relative to the iterate, tightening as the steps shrink.
        Adaptive "adaptive",
        /// An absolute tolerance that follows the residual and the stopping tolerance.
        S1 "s1",
        /// A looser absolute tolerance that follows the residual alone.
        S2 "s2",
    }
}

choice! {
    /// How compact Jacobi inverts the diagonal.
    Reciprocal "reciprocal" {
        /// The quicker for the model.
        Auto "auto",
        /// The Newton-Schulz iteration.
        NewtonSchulz "ns",
        /// Equivalence classes of local states.
        EquivalenceClasses "ec",
    }
}

choice! {
    /// How a chain is made smaller before it is solved.
    Lump "lumping" {
        /// Whatever is cheap to find and keeps the answers.
        Auto "auto",
        /// Not at all.
        Off "off",
        /// States that the measures cannot tell apart, now or later, become one.
        Ordinary "ordinary",
        /// States that are always equally likely become one. It can be undone.
        Exact "exact",
    }
}
