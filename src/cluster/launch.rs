//! Whether the process is one of several that a launcher has started. MPI is not needed to tell.

use std::env;

/// The variable that makes a process work by itself, whatever has started it.
pub(crate) const ALONE: &str = "TUCKOV_ALONE";

/// The variables with the rank and the number of ranks: from Open MPI, from MPICH and
/// `srun --mpi=pmi2`, and from `srun --mpi=pmix`.
const VARIABLES: [[&str; 2]; 3] = [
    ["OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"],
    ["PMI_RANK", "PMI_SIZE"],
    ["PMIX_RANK", "SLURM_STEP_NUM_TASKS"],
];

pub(crate) struct Launch {
    pub rank: usize,
    pub size: usize,
}

impl Launch {
    /// The launch of this process, if it has two or more ranks.
    pub fn find() -> Option<Self> {
        let number = |name| env::var(name).ok()?.parse().ok();
        let read = |[rank, size]: [_; 2]| Some(Self { rank: number(rank)?, size: number(size)? });
        let is_alone = env::var_os(ALONE).is_some_and(|value| !value.is_empty());
        VARIABLES.into_iter().find_map(read).filter(|launch| launch.size > 1 && !is_alone)
    }
}
