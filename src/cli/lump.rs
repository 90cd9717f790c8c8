//! `tuckov lump`

use super::export::Target;
use super::options::{LimitArgs, LumpArgs, MeasureArgs, ModelArgs, configured};
use super::output::{self, OutputArgs};
use super::{Exit, solve, watch};

const EXAMPLES: &str = "\
What can be lumped depends on the measures. `optimal states` is what ordinary lumping of the
listed chain leaves. The exported chain has the measures as its rewards.

Examples:
  tuckov lump units.sm -m 'down=failed>=3'
  tuckov lump units.sm --lump exact --json
  tuckov lump tandem.sm -c J=2 --output lumped.json";

const UNEVEN_START: &str = "the lumped chain starts in several states with unequal probabilities, \
    but the file only in the likeliest; values that depend on the start will differ";

/// Show how much smaller lumping makes a model, and export the result
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    measures: MeasureArgs,
    #[command(flatten)]
    lump: LumpArgs,
    #[command(flatten)]
    limits: LimitArgs,
    #[command(flatten)]
    report: OutputArgs,
}

impl Args {
    pub fn run(self) -> Exit {
        self.target.check(&self.model.path)?;
        let files = [&self.model.path].into_iter().chain(&self.target.output);
        solve::begin(&self.limits, &self.report, files)?;
        if self.target.format.is_some() && self.target.output.is_none() {
            return Err(crate::Error::usage("--format needs --output, as the sizes are printed"));
        }
        let model = self.model.load()?;
        let analysis = configured(model.analyse(), &[&self.model, &self.measures, &self.lump]);
        solve::answer(analysis, &self.limits, &self.report, |analysis| {
            if self.target.output.is_none() {
                return analysis.lump();
            }
            let (report, lumped) = analysis.lump_to_model()?;
            if let Some((model, faithful)) = lumped {
                self.target.write(watch::limited(model.analyse()))?;
                if !faithful {
                    output::remark("warning", UNEVEN_START);
                }
            }
            Ok(report)
        })
    }
}
