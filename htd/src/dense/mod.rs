//! Dense linear algebra on row-major slices: the one place for BLAS, LAPACK and `unsafe`.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
mod blas;
mod factor;
mod matrix;
mod memory;
mod openblas;
mod qr;
mod vector;

use openblas_src as _;

pub use blas::{gemm, gemm_blas, product};
pub use factor::{Lu, Svd, left_singular, svd, symmetric_eigen};
pub use matrix::{Matrix, View, ViewMut};
pub use memory::{long_zeros, reuse_freed_memory};
pub use openblas::stop_blas_threads;
pub(crate) use qr::{Range, range};
pub use qr::{qr, qr_r};
pub use vector::{axpy, dot, max_abs, norm, scale, vectorized};
