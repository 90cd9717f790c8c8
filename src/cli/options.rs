//! The groups of options that subcommands share.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::OnceLock;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use tuckov_solvers::{
    Cycle, GeneratorForm, InnerSolver, Lump, Method, Preconditioner, Reciprocal, Settings, Start,
    Stop, TruncationRule, UnknownChoice, Vectors,
};

use super::{values, watch};
use crate::formats::{self, Measures, ReadError, ReadOptions};
use crate::{Analysis, Error, Model};

/// A group of options that describes part of an analysis.
pub(super) trait Configure {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m>;
}

/// Applies several groups of options.
pub(super) fn configured<'m>(analysis: Analysis<'m>, groups: &[&dyn Configure]) -> Analysis<'m> {
    groups.iter().fold(analysis, |analysis, group| group.configure(analysis))
}

/// Parses one of the solvers' named alternatives, and lists them in help and completions.
pub(super) fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = UnknownChoice> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

#[derive(clap::Args)]
pub(super) struct ModelArgs {
    /// The model file, or - for standard input
    #[arg(value_name = "MODEL")]
    pub path: PathBuf,
    /// Values of constants, as in N=5,T=2; a range such as N=2:10 or p=0.1:0.1:0.9 makes a study
    #[arg(short = 'c', long = "const", value_name = "NAME=VALUE", help_heading = "Model")]
    #[arg(value_delimiter = ',', value_parser = values::assignment)]
    pub constants: Vec<(String, String)>,
    /// The rate of transitions that have none
    #[arg(long, value_name = "RATE", value_parser = values::positive, help_heading = "Model")]
    default_rate: Option<f64>,
    /// The net to take from a file that holds several
    #[arg(long, value_name = "NAME", help_heading = "Model")]
    net: Option<String>,
    /// Start with these values, as in x=1,y=0; other variables start as in the model
    #[arg(long, value_name = "VALUES", help_heading = "Model")]
    from: Vec<String>,
    /// The greatest value of a variable that has none, as in x=200 [default: found as needed]
    #[arg(long, value_name = "NAME=VALUE", help_heading = "Model")]
    #[arg(value_delimiter = ',', value_parser = values::bound)]
    bound: Vec<(String, i64)>,
    /// Variables or components to make one component of, as in a,b,c; repeat it, or use ;
    #[arg(long, value_name = "NAMES", value_delimiter = ';', help_heading = "Model")]
    partition: Vec<String>,
    /// The dimension tree over the components, as in ((a,b),(c,d))
    #[arg(long, help_heading = "Model")]
    tree: Option<String>,
    /// Standard input can be read only once.
    #[arg(skip)]
    piped: OnceLock<Result<String, ReadError>>,
}

impl ModelArgs {
    pub fn load(&self) -> Result<Model, Error> {
        self.parse(&self.text()?, &self.read_options()?)
    }

    fn is_piped(&self) -> bool {
        self.path.as_os_str() == "-"
    }

    pub fn file(&self) -> String {
        if self.is_piped() { "standard input".into() } else { self.path.display().to_string() }
    }

    /// The text of the model.
    pub fn text(&self) -> Result<String, ReadError> {
        match super::ranks::studied() {
            Some(text) => Ok(text.clone()),
            None if self.is_piped() => self.piped_text(),
            None => formats::load(&self.path),
        }
    }

    pub fn piped_text(&self) -> Result<String, ReadError> {
        self.piped.get_or_init(|| formats::load_from(Ok(std::io::stdin()), 0, &self.file())).clone()
    }

    pub fn parse(&self, text: &str, options: &ReadOptions) -> Result<Model, Error> {
        let file = self.file();
        let network = formats::read_str(text, &file, options)?;
        network.warnings().iter().for_each(super::output::warn);
        let model = Model::named(file, network);
        if self.from.is_empty() { Ok(model) } else { model.starting_from(&self.from.join(",")) }
    }

    pub fn read_options(&self) -> Result<ReadOptions, Error> {
        let mut options = ReadOptions::new();
        for (index, (name, value)) in self.constants.iter().enumerate() {
            if self.constants[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(Error::usage(format!("the constant `{name}` is given twice")));
            }
            options = options.constant(name, value);
        }
        let options = self.default_rate.into_iter().fold(options, ReadOptions::default_rate);
        Ok(self.net.iter().fold(options, ReadOptions::net))
    }
}

impl Configure for ModelArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        let analysis = self.bound.iter().fold(analysis, |all, (name, it)| all.bound(name, *it));
        let groups = self.partition.iter().map(|group| group.split(',').map(str::trim));
        self.tree.iter().fold(groups.fold(analysis, Analysis::component), Analysis::tree)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Measures")]
pub(super) struct MeasureArgs {
    /// The probability of a condition or the mean of a number; repeatable
    /// [default: the model's labels and rewards, else every variable]
    #[arg(short, long, value_name = "NAME=EXPR", value_parser = values::measure)]
    measure: Vec<(String, String)>,
    /// The probability of each value of a variable, or of several together, as in x,y; repeatable
    #[arg(long, value_name = "VARIABLES")]
    marginal: Vec<String>,
    /// The probability that variables have these values, as in x=1,y=0; repeatable
    #[arg(long, value_name = "VALUES")]
    state: Vec<String>,
}

impl Configure for MeasureArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        let names = Measures::new(analysis.model.network());
        let states = self.state.iter().map(|state| (state.clone(), state.replace(',', " & ")));
        let measures =
            self.measure.iter().map(|split| values::rejoined(split, &names)).chain(states);
        let analysis =
            measures.fold(analysis, |analysis, (name, text)| analysis.measure(name, text));
        self.marginal.iter().fold(analysis, Analysis::marginal)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Measures")]
pub(super) struct StateArgs {
    /// The probabilities of the N most likely states
    #[arg(long, value_name = "N", value_parser = values::count)]
    top: Option<usize>,
    /// Write the probability of every state to a CSV file
    #[arg(long, value_name = "FILE")]
    pub distribution: Option<PathBuf>,
}

impl StateArgs {
    /// Finds out before the work whether the file can be written, and is none of the `others`.
    pub fn check<'a>(
        &self,
        model: Option<&ModelArgs>,
        others: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<(), Error> {
        let Some(path) = &self.distribution else { return Ok(()) };
        if model.map(ModelArgs::study).transpose()?.flatten().is_some() {
            return Err(Error::usage("a study over ranges of constants has no one distribution"));
        }
        super::output::check_target(path, others)
    }
}

impl Configure for StateArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        let analysis = self.top.into_iter().fold(analysis, Analysis::most_likely);
        self.distribution.iter().fold(analysis, Analysis::write_distribution)
    }
}

/// The choices of which `compare` takes lists.
#[derive(clap::Args, Clone, Copy, Default)]
#[command(next_help_heading = "Method")]
pub(super) struct MethodArgs {
    /// The numerical method
    #[arg(long, default_value_t, value_parser = choice::<Method>(Method::NAMES))]
    pub method: Method,
    /// How vectors are stored
    #[arg(long, default_value_t, value_parser = choice::<Vectors>(Vectors::NAMES))]
    pub vectors: Vectors,
    /// How Power, Jacobi and GMRES truncate compact vectors
    #[arg(long, default_value_t, value_name = "RULE", hide_short_help = true)]
    #[arg(value_parser = choice::<TruncationRule>(TruncationRule::NAMES))]
    pub truncation: TruncationRule,
    /// How compact Jacobi inverts the diagonal
    #[arg(long, default_value_t, value_name = "WAY", hide_short_help = true)]
    #[arg(value_parser = choice::<Reciprocal>(Reciprocal::NAMES))]
    pub reciprocal: Reciprocal,
}

impl Configure for MethodArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        analysis.settings(|settings| {
            let settings = settings.method(self.method).vectors(self.vectors);
            settings.truncation(self.truncation).reciprocal(self.reciprocal)
        })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Method")]
pub(super) struct LumpArgs {
    /// How like states are joined before solving
    #[arg(long, default_value_t, value_name = "KIND", value_parser = choice::<Lump>(Lump::NAMES))]
    lump: Lump,
}

impl Configure for LumpArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        analysis.lumping(self.lump)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Accuracy")]
pub(super) struct AccuracyArgs {
    /// The error allowed in each measure is TOL * |value| + ABS_TOL
    #[arg(long, default_value = "1e-6", value_parser = values::tolerance)]
    pub tol: f64,
    /// The part of the allowed error that does not depend on the value
    #[arg(long, default_value = "1e-12", value_parser = values::non_negative)]
    abs_tol: f64,
    /// Prove lower and upper bounds, rounding included, or exit with 3
    #[arg(long)]
    certify: bool,
    /// Stop by the measures' errors, or by the residual's 2-norm whatever the errors
    #[arg(long, default_value_t, value_name = "RULE", hide_short_help = true)]
    #[arg(value_parser = choice::<Stop>(Stop::NAMES))]
    stop: Stop,
}

impl Configure for AccuracyArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        analysis.settings(|settings| {
            settings.tol(self.tol).abs_tol(self.abs_tol).certify(self.certify).stop(self.stop)
        })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Settings of single methods")]
pub(super) struct TuningArgs {
    /// The first iterate
    #[arg(long, default_value_t, hide_short_help = true, value_parser = choice::<Start>(Start::NAMES))]
    start: Start,
    /// How the generator is applied to full vectors
    #[arg(long, default_value_t, value_name = "FORM", hide_short_help = true)]
    #[arg(value_parser = choice::<GeneratorForm>(GeneratorForm::NAMES))]
    generator: GeneratorForm,
    /// The preconditioner of a Krylov method on full vectors
    #[arg(long, default_value_t, value_name = "KIND", hide_short_help = true)]
    #[arg(value_parser = choice::<Preconditioner>(Preconditioner::NAMES))]
    preconditioner: Preconditioner,
    /// The relaxation of Jacobi, the block methods and SOR
    #[arg(long, hide_short_help = true, value_parser = values::number)]
    omega: Option<f64>,
    /// The restart length of GMRES, and the first one of GMR
    #[arg(long, value_name = "N", hide_short_help = true, value_parser = values::count)]
    restart: Option<usize>,
    /// The s of IDR(s)STAB(l)
    #[arg(long, value_name = "S", hide_short_help = true, value_parser = values::count)]
    shadow: Option<usize>,
    /// The l of IDR(s)STAB(l)
    #[arg(long, value_name = "L", hide_short_help = true, value_parser = values::count)]
    degree: Option<usize>,
    /// How block methods solve with a diagonal block
    #[arg(long, default_value_t, value_name = "SOLVER", hide_short_help = true)]
    #[arg(value_parser = choice::<InnerSolver>(InnerSolver::NAMES))]
    inner: InnerSolver,
    /// The shape of a multilevel cycle
    #[arg(long, default_value_t, hide_short_help = true, value_parser = choice::<Cycle>(Cycle::NAMES))]
    cycle: Cycle,
    /// The seed of the random numbers of a simulation
    #[arg(long, default_value_t, value_name = "N", hide_short_help = true)]
    seed: u64,
}

impl Configure for TuningArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        analysis.settings(|settings: Settings| {
            settings
                .start(self.start)
                .generator(self.generator)
                .preconditioner(self.preconditioner)
                .omega(self.omega)
                .restart(self.restart)
                .shadow(self.shadow)
                .degree(self.degree)
                .inner(self.inner)
                .cycle(self.cycle)
                .seed(self.seed)
        })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub(super) struct LimitArgs {
    /// Stop after so many iterations
    #[arg(long, value_name = "N", value_parser = values::count)]
    max_iterations: Option<usize>,
    /// The largest rank of a compact vector
    #[arg(long, value_name = "N", value_parser = values::count)]
    max_rank: Option<usize>,
    #[command(flatten)]
    pub bounds: BoundArgs,
    /// The number of threads [default: one per core]
    #[arg(long, value_name = "N", value_parser = values::count)]
    pub threads: Option<usize>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub(super) struct BoundArgs {
    /// Stop after so many seconds (or 10min, 2h)
    #[arg(long, value_name = "SECONDS", value_parser = values::duration)]
    pub time_limit: Option<Duration>,
    /// Stop before holding more, as in 500M or 4G [default: 3/4 of what is available]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes)]
    pub memory_limit: Option<usize>,
}

impl BoundArgs {
    /// Holds the whole command to these limits, from before its first byte of input.
    pub fn enforce(&self) {
        watch::start(self.time_limit, self.memory_limit);
    }
}

impl Configure for LimitArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        let analysis = watch::limited(analysis).settings(|it| it.max_rank(self.max_rank));
        let analysis = self.max_iterations.into_iter().fold(analysis, Analysis::max_iterations);
        self.threads.into_iter().fold(analysis, Analysis::threads)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct SaveArgs {
    /// Keep the distribution and the model in a .npz file, however the run ends
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// The time between two saves during the run [default: 60]
    #[arg(long, value_name = "SECONDS", requires = "save", value_parser = values::duration)]
    checkpoint: Option<Duration>,
}

impl Configure for SaveArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        let analysis = self.save.iter().fold(analysis, Analysis::save);
        self.checkpoint.into_iter().fold(analysis, Analysis::checkpoint_interval)
    }
}
