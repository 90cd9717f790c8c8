//! Lends an analysis the ranks of its job, for full vectors that are split among them.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use tuckov_solvers::team::{Crew, Load, Save};
use tuckov_solvers::{Method, Settings, Vectors};

use super::Analysis;
use super::chain::Chain;
use crate::report::status_name;
use crate::saved::{Saved, Template};
use crate::{Error, files};

/// What became of the saves of a split distribution.
#[derive(Default)]
pub(super) struct Saves {
    /// The note on the first checkpoint that failed.
    pub lost: OnceLock<String>,
    pub last: std::sync::Mutex<Option<Result<(), Error>>>,
}

impl Analysis<'_> {
    /// The ranks, unless the analysis needs a whole distribution afterwards.
    fn crew(&self) -> Option<Crew> {
        let is_plain = self.cut.is_none() && self.keeper.is_none() && !self.wants_states();
        self.cluster.filter(|_| is_plain).map(|cluster| cluster.crew(self.rank_memory))
    }

    /// The settings, with the ranks if there are any.
    pub(super) fn with_ranks(&self, settings: Settings) -> Settings {
        self.crew().into_iter().fold(settings, |settings, crew| crew.serving(settings))
    }

    /// Whether a saved full vector is left in its file until the solver asks for it.
    pub(super) fn resumes_in_pieces(&self) -> bool {
        self.crew().is_some()
            && self.limits.iterations != Some(0)
            && self.settings.vectors != Vectors::Htd
            && matches!(self.settings.method, Method::Auto | Method::Bicgstab)
    }

    /// As [`with_ranks`](Self::with_ranks), for a steady state that may be saved and resumed.
    pub(super) fn with_saving_ranks(
        &self,
        chain: &Chain,
        settings: Settings,
        target: Option<(PathBuf, Arc<Template>)>,
        saves: Arc<Saves>,
    ) -> Settings {
        let Some(mut crew) = self.crew() else { return settings };
        crew.long_run = true;
        crew.save = target.map(|(path, template)| {
            // A pipe or a device can take only one archive.
            let is_stream = files::is_stream(&path);
            let interval =
                if is_stream { std::time::Duration::MAX } else { self.checkpoint_interval };
            let save: Save = Arc::new(move |states, pieces, status| {
                let name = status.map_or("checkpoint", status_name);
                match (template.save_pieces(&path, states, pieces, name), status) {
                    (saved, Some(_)) => drop(saves.last.lock().map(|mut it| *it = Some(saved))),
                    (Err(error), _) => {
                        drop(saves.lost.set(format!("a checkpoint was lost: {error}")))
                    }
                    (Ok(()), _) => {}
                }
            });
            (interval, save)
        });
        crew.resume = chain.lumping.resumed.as_ref().and_then(|resumed| {
            let path = resumed.path.clone();
            // The file has been checked. If it has changed since, the solve only has a worse start.
            let load: Load =
                Arc::new(move |take| drop(Saved::open(&path).and_then(|mut it| it.pieces(take))));
            Some((resumed.unread.clone()?, load))
        });
        crew.serving(settings)
    }
}
