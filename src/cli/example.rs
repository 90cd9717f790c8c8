//! `tuckov example`

use super::output::{self, Exit};
use super::values;
use crate::{Error, Example};

const EXAMPLES: &str = "\
Examples:
  tuckov example
  tuckov example polling --size 5 > polling-5.apnn
  tuckov example cloud --size 2 -c vms=8 | tuckov info -";

/// Print a bundled model, or list them
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// The model; without it, all are listed
    name: Option<String>,
    /// The size N of a family of models
    #[arg(long, value_name = "N", requires = "name", value_parser = values::count)]
    size: Option<usize>,
    /// The value of the family's setting, as the list shows it
    #[arg(short = 'c', long = "const", value_name = "NAME=VALUE", requires = "name")]
    #[arg(value_parser = values::assignment)]
    setting: Option<(String, String)>,
}

impl Args {
    pub fn run(self) -> Exit {
        let Some(name) = self.name else {
            let line = |it: &Example| format!("{:14}{}\n", it.name(), it.description());
            return output::print(Example::all().iter().map(line).collect::<String>());
        };
        let mut example = self.size.into_iter().try_fold(Example::named(&name)?, Example::size)?;
        if let Some((name, value)) = self.setting {
            let value =
                values::number(&value).map_err(|why| Error::usage(format!("{name}: {why}")))?;
            example = example.set(&name, value)?;
        }
        output::print(example.text())
    }
}
