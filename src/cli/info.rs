//! `tuckov info`

use super::Exit;
use super::options::{Configure, ModelArgs};
use super::solve::SolveArgs;

const EXAMPLES: &str = "\
It takes the options of `steady`, and tells what that would do with them.

Examples:
  tuckov info nodes.apnn
  tuckov info kanban.sm -c t=7 --memory-limit 1G --json";

/// Show the sizes, components and tree of a model, and the method that would be used
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    solve: SolveArgs,
}

impl Args {
    pub fn run(self) -> Exit {
        self.solve.begin([&self.model.path])?;
        let model = self.model.load()?;
        self.solve.answer(self.model.configure(model.analyse()), |it| it.info())
    }
}
