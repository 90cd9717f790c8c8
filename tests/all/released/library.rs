//! The released items of `tuckov`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io::Write;
use std::ops::{Add, BitAnd, BitOr, ControlFlow, Div, Mul, Neg, Not, Rem, Sub};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tuckov::compile::{CompileError, CompileOptions, Compiled, Component, compile};
use tuckov::formats::{
    ExportError, Interval, Property, PropertyFile, Query, ReadError, ReadOptions, parse_condition,
    parse_measure, read_path, read_str, write_apnn, write_descriptor, write_matrix_market,
};
use tuckov::network::{
    Command, Event, Expr, Location, Network, Op, Reward, Type, TypeError, Var, Variable, View,
};
use tuckov::solvers::{Generator, Monitor, SolveError, StateFunction, StateSet};
use tuckov::{
    Analysis, Derivative, Error, Estimate, Example, Interrupt, Lump, Measure, Method, Model, Point,
    Progress, Report, Settings, Status, Study, Vectors,
};
use tuckov_htd::{KroneckerTerm, Sparse};

use super::Auto;

// Since 0.1.0.

types! {
    type Analysis<'m>: [Send + Sync + Unpin + Clone] {
        fn check(&Analysis<'m>, &[Property]) -> Result<Report, Error>;
        fn info(&Analysis<'m>) -> Result<Report, Error>;
        fn lump(&Analysis<'m>) -> Result<Report, Error>;
        fn failure_mode(Analysis<'m>, impl Into<String>, impl Into<String>) -> Analysis<'m>;
        fn mttf(&Analysis<'m>, &str) -> Result<Report, Error>;
        fn with_respect_to(Analysis<'m>, impl Into<String>) -> Analysis<'m>;
        fn sensitivity(&Analysis<'m>) -> Result<Report, Error>;
        fn sensitivity_at(&Analysis<'m>, impl IntoIterator<Item = f64>) -> Result<Report, Error>;
        fn steady(&Analysis<'m>) -> Result<Report, Error>;
        fn transient(&Analysis<'m>, impl IntoIterator<Item = f64>) -> Result<Report, Error>;
        fn measure(Analysis<'m>, impl Into<String>, impl Into<String>) -> Analysis<'m>;
        fn measure_expr(Analysis<'m>, impl Into<String>, impl Into<Expr>) -> Analysis<'m>;
        fn marginal(Analysis<'m>, impl Into<String>) -> Analysis<'m>;
        fn tol(Analysis<'m>, f64) -> Analysis<'m>;
        fn abs_tol(Analysis<'m>, f64) -> Analysis<'m>;
        fn settings(Analysis<'m>, impl FnOnce(Settings) -> Settings) -> Analysis<'m>;
        fn lumping(Analysis<'m>, Lump) -> Analysis<'m>;
        fn max_iterations(Analysis<'m>, usize) -> Analysis<'m>;
        fn time_limit(Analysis<'m>, Duration) -> Analysis<'m>;
        fn memory_limit(Analysis<'m>, usize) -> Analysis<'m>;
        fn threads(Analysis<'m>, usize) -> Analysis<'m>;
        fn interrupt(Analysis<'m>, Interrupt) -> Analysis<'m>;
        fn on_progress(Analysis<'m>, impl Fn(&Progress) + Send + Sync + 'static) -> Analysis<'m>;
        fn tree(Analysis<'m>, impl Into<String>) -> Analysis<'m>;
        fn component(Analysis<'m>, impl IntoIterator<Item = impl Into<String>>) -> Analysis<'m>;
        fn save(Analysis<'m>, impl Into<PathBuf>) -> Analysis<'m>;
        fn checkpoint_interval(Analysis<'m>, Duration) -> Analysis<'m>;
        fn resume(Analysis<'m>, impl Into<PathBuf>) -> Analysis<'m>;
    }
    type Derivative: [Auto + Clone + Debug] {
        let parameter: String, at: f64, values: Vec<Estimate>;
    }
    type Error: [Send + Sync + Unpin + Debug + Display + From<ReadError> + From<SolveError> +
        std::error::Error] {
        fn Read(ReadError) -> Error;
        fn Usage(String) -> Error;
        fn Unfinished(Status) -> Error;
    }
    type Estimate: [Into<tuckov_solvers::Estimate>] {}
    type Example: [Auto + Clone + Debug] {
        fn all() -> Vec<Example>;
        fn named(&str) -> Result<Example, Error>;
        fn name(&Example) -> &'static str;
        fn description(&Example) -> String;
        fn size(Example, usize) -> Result<Example, Error>;
        fn set(Example, &str, f64) -> Result<Example, Error>;
        fn text(&Example) -> String;
    }
    type Interrupt: [Into<tuckov_solvers::Interrupt>] {}
    type Lump: [Into<tuckov_solvers::Lump>] {}
    type Measure: [Auto + Clone + Debug] {
        let name: String, values: Vec<Estimate>, accumulated: Vec<Estimate>,
            derivatives: Vec<Derivative>;
    }
    type Method: [Into<tuckov_solvers::Method>] {}
    type Model: [Auto + Clone + Debug + From<Network>] {
        fn open(impl AsRef<Path>) -> Result<Model, Error>;
        fn open_with(impl AsRef<Path>, &ReadOptions) -> Result<Model, Error>;
        fn parse(&str) -> Result<Model, Error>;
        fn from_saved(impl AsRef<Path>) -> Result<Model, Error>;
        fn network(&Model) -> &Network;
        fn analyse(&Model) -> Analysis<'_>;
    }
    type Point: [Auto + Clone + Debug] {
        fn constants(&Point) -> &[(String, String)];
        fn options(&Point) -> &ReadOptions;
        fn prepare(&Point, Analysis<'m>) -> Analysis<'m>;
    }
    type Progress: [Into<tuckov_solvers::Progress>] {}
    type Report: [Auto + Clone + Debug + Display] {
        fn to_csv(&Report) -> String;
        fn to_html(&Report) -> String;
        fn to_json(&Report) -> String;
        fn status(&Report) -> Status;
        fn value(&Report, &str) -> Result<Estimate, Error>;
        fn measures(&Report) -> &[Measure];
        fn times(&Report) -> &[f64];
        fn states(&Report) -> Option<&str>;
        fn notes(&Report) -> &[String];
        fn reason(&Report) -> Option<&str>;
    }
    type Settings: [Into<tuckov_solvers::Settings>] {}
    type Status: [Into<tuckov_solvers::Status>] {}
    type Study: [Auto + Clone + Debug + Default] {
        fn new() -> Study;
        fn options(Study, ReadOptions) -> Study;
        fn vary(Study, impl Into<String>, impl IntoIterator<Item = impl ToString>) -> Study;
        fn threads(Study, usize) -> Study;
        fn points(&Study) -> usize;
        fn run(&Study, impl Fn(&Point) -> Result<Report, Error> + Sync,
            impl FnMut(&Point, Result<Report, Error>) -> ControlFlow<()>);
    }
    type Vectors: [Into<tuckov_solvers::Vectors>] {}
    type CompileError: [Auto + Clone + Debug + Display + Eq + From<Status> + PartialEq +
        std::error::Error] {
        fn message(&CompileError) -> &str;
        fn location(&CompileError) -> Option<Location>;
        fn status(&CompileError) -> Option<Status>;
    }
    type CompileOptions: [Auto + Clone + Debug + Default + Eq + PartialEq] {
        fn new() -> CompileOptions;
        fn partition(CompileOptions, Vec<Vec<String>>) -> CompileOptions;
        fn order(CompileOptions, Vec<String>) -> CompileOptions;
    }
    type Compiled: [Auto + Clone + Debug] {
        fn derivative(&Compiled, &str, &Monitor) -> Result<Vec<KroneckerTerm>, CompileError>;
        fn share(&Compiled, &str, &Monitor) -> Result<Vec<KroneckerTerm>, CompileError>;
        fn function(&Compiled, &Expr) -> Result<StateFunction, CompileError>;
        fn set(&Compiled, &Expr) -> Result<StateSet, CompileError>;
        fn source(&Compiled) -> &Network;
        fn network(&Compiled) -> &Network;
        fn generator(&Compiled) -> &Generator;
        fn states(&Compiled) -> &StateSet;
        fn components(&Compiled) -> &[Component];
        fn initial(&Compiled) -> &StateFunction;
        fn initial_states(&Compiled) -> &StateSet;
        fn locate(&Compiled, &[i64]) -> Option<Vec<usize>>;
        fn values(&Compiled, &[usize]) -> Vec<i64>;
    }
    type Component: [Auto + Clone + Debug + Eq + PartialEq] {
        fn name(&Component) -> &str;
        fn variables(&Component) -> &[Var];
        fn size(&Component) -> usize;
        fn values(&Component, usize) -> &[i64];
        fn find(&Component, &[i64]) -> Option<usize>;
    }
    type ExportError: [Send + Sync + Unpin + Debug + Display + From<std::io::Error> +
        std::error::Error] {
        fn Unsupported(String) -> ExportError;
        fn Io(std::io::Error) -> ExportError;
    }
    type Interval: [Auto + Clone + Copy + Debug + PartialEq] {}
    type Property: [Auto + Clone + Debug] {
        let name: String, query: Query;
    }
    type PropertyFile: [Auto + Clone + Debug] {
        fn open(impl AsRef<Path>) -> Result<PropertyFile, ReadError>;
        fn parse(&str, &str) -> Result<PropertyFile, ReadError>;
        fn declares(&PropertyFile, &str) -> bool;
        fn model_options(&PropertyFile, &ReadOptions) -> ReadOptions;
        fn resolve(&PropertyFile, &Network, &ReadOptions) -> Result<Vec<Property>, ReadError>;
    }
    type Query: [Auto + Clone + Debug] {
        fn Steady(Expr) -> Query;
        fn Instant(Expr, f64) -> Query;
        fn Cumulative(Expr, f64) -> Query;
    }
    type ReadError: [Auto + Clone + Debug + Display + Eq + PartialEq + std::error::Error] {
        fn file(&ReadError) -> Option<&str>;
        fn line(&ReadError) -> Option<usize>;
        fn column(&ReadError) -> Option<usize>;
        fn message(&ReadError) -> &str;
    }
    type ReadOptions: [Auto + Clone + Debug + Default] {
        fn new() -> ReadOptions;
        fn constant(ReadOptions, impl Into<String>, impl ToString) -> ReadOptions;
        fn default_rate(ReadOptions, f64) -> ReadOptions;
        fn net(ReadOptions, impl Into<String>) -> ReadOptions;
    }
    type Command: [Auto + Clone + Debug + DeserializeOwned + Serialize] {
        let guard: Expr, rate: Expr, updates: Vec<(Var, Expr)>, matrices: Vec<(Var, Arc<Sparse>)>,
            location: Option<Location>;
        fn new(impl Into<Expr>) -> Command;
        fn when(Command, impl Into<Expr>) -> Command;
        fn set(Command, Var, impl Into<Expr>) -> Command;
        fn take(Command, Var, impl Into<Expr>) -> Command;
        fn put(Command, Var, impl Into<Expr>) -> Command;
        fn matrix(Command, Var, impl Into<Arc<Sparse>>) -> Command;
        fn at(Command, Location) -> Command;
    }
    type Event: [Auto + Clone + Debug + DeserializeOwned + Serialize] {
        let name: String, parts: Vec<Vec<Command>>, priority: Option<u32>;
        fn timed(impl Into<String>, Command) -> Event;
        fn immediate(impl Into<String>, u32, Command) -> Event;
        fn synchronized(impl Into<String>, Vec<Vec<Command>>) -> Event;
        fn commands(&Event) -> impl Iterator<Item = &Command>;
    }
    type Expr: [Auto + Clone + Debug + DeserializeOwned + From<&'a Expr> + From<&'a Var> + From<Var> +
        From<bool> + From<f64> + From<i32> + From<i64> + From<u32> + From<usize> +
        Neg<Output = Expr> + Not<Output = Expr> + Serialize] {
        fn derivative(&Expr, &str) -> Expr;
        fn mentions(&Expr, &str) -> bool;
        fn apply(Op, Vec<Expr>) -> Result<Expr, TypeError>;
        fn throughput(impl Into<String>) -> Expr;
        fn sum(impl IntoIterator<Item = impl Into<Expr>>) -> Expr;
        fn product(impl IntoIterator<Item = impl Into<Expr>>) -> Expr;
        fn all(impl IntoIterator<Item = impl Into<Expr>>) -> Expr;
        fn any(impl IntoIterator<Item = impl Into<Expr>>) -> Expr;
        fn ty(&Expr) -> Type;
        fn value(&Expr) -> Option<f64>;
        fn depth(&Expr) -> usize;
        fn view(&Expr) -> View<'_>;
        fn fold[T: Clone](&Expr, impl FnMut(&Expr, &[T]) -> T) -> T;
        fn evaluate(&Expr, &[i64]) -> f64;
        fn variables(&Expr) -> Vec<Var>;
        fn equals(&Expr, impl Into<Expr>) -> Expr;
        fn differs(&Expr, impl Into<Expr>) -> Expr;
        fn lt(&Expr, impl Into<Expr>) -> Expr;
        fn le(&Expr, impl Into<Expr>) -> Expr;
        fn gt(&Expr, impl Into<Expr>) -> Expr;
        fn ge(&Expr, impl Into<Expr>) -> Expr;
        fn min(&Expr, impl Into<Expr>) -> Expr;
        fn max(&Expr, impl Into<Expr>) -> Expr;
        fn pow(&Expr, impl Into<Expr>) -> Expr;
        fn log(&Expr, impl Into<Expr>) -> Expr;
        fn binomial(&Expr, impl Into<Expr>) -> Expr;
        fn floor(&Expr) -> Expr;
        fn ceil(&Expr) -> Expr;
        fn round(&Expr) -> Expr;
        fn implies(&Expr, impl Into<Expr>) -> Expr;
        fn ite(&Expr, impl Into<Expr>, impl Into<Expr>) -> Expr;
        fn add(Expr, impl Into<Expr>) -> Expr;
        fn sub(Expr, impl Into<Expr>) -> Expr;
        fn mul(Expr, impl Into<Expr>) -> Expr;
        fn div(Expr, impl Into<Expr>) -> Expr;
        fn rem(Expr, impl Into<Expr>) -> Expr;
        fn bitand(Expr, impl Into<Expr>) -> Expr;
        fn bitor(Expr, impl Into<Expr>) -> Expr;
    }
    type Location: [Auto + Clone + Copy + Debug + DeserializeOwned + Eq + PartialEq + Serialize] {}
    type Network: [Auto + Clone + Debug + Default + DeserializeOwned + Serialize] {
        fn new(impl Into<String>) -> Network;
        fn add_variable(&mut Network, Variable) -> Var;
        fn add_parameter(&mut Network, impl Into<String>, impl Into<Expr>) -> Expr;
        fn add_typed_parameter(&mut Network, impl Into<String>, Type, impl Into<Expr>) -> Expr;
        fn add_event(&mut Network, Event);
        fn add_timed(&mut Network, impl Into<String>, Command);
        fn add_formula(&mut Network, impl Into<String>, impl Into<Expr>);
        fn add_label(&mut Network, impl Into<String>, impl Into<Expr>);
        fn add_reward(&mut Network, impl Into<String>, Reward);
        fn set_initial_condition(&mut Network, impl Into<Expr>);
        fn variable_mut(&mut Network, Var) -> &mut Variable;
        fn name(&Network) -> &str;
        fn variables(&Network) -> &[Variable];
        fn var(&Network, usize) -> Var;
        fn find_variable(&Network, &str) -> Option<Var>;
        fn parameters(&Network) -> &[(String, Expr)];
        fn events(&Network) -> &[Event];
        fn formulas(&Network) -> &[(String, Expr)];
        fn labels(&Network) -> &[(String, Expr)];
        fn rewards(&Network) -> &[(String, Reward)];
        fn initial_condition(&Network) -> Option<&Expr>;
    }
    type Op: [Auto + Clone + Copy + Debug + DeserializeOwned + Eq + Hash + PartialEq + Serialize] {
        const Add, Sub, Neg, Mul, Div, Mod, Pow, Log, Min, Max, Floor, Ceil, Round, Binomial, Eq,
            Ne, Lt, Le, Gt, Ge, Not, And, Or, Implies, Iff, Ite: Op;
        fn symbol(Op) -> &'static str;
    }
    type Reward: [Auto + Clone + Debug + Default + DeserializeOwned + Serialize] {
        let states: Vec<Expr>, events: Vec<(String, Expr)>;
        fn new() -> Reward;
        fn in_states(Reward, impl Into<Expr>) -> Reward;
        fn on_event(Reward, impl Into<String>, impl Into<Expr>) -> Reward;
        fn state_part(&Reward) -> Expr;
        fn rate(&Reward) -> Expr;
    }
    type Type: [Auto + Clone + Copy + Debug + DeserializeOwned + Eq + Hash + PartialEq +
        Serialize] {
        const Bool, Int, Real: Type;
    }
    type TypeError: [Auto + Clone + Debug + Display + Eq + PartialEq + std::error::Error] {}
    type Var: [Auto + Clone + Copy + Debug + DeserializeOwned + Eq + Hash + Neg<Output = Expr> +
        Not<Output = Expr> + PartialEq + Serialize] {
        fn index(Var) -> usize;
        fn equals(Var, impl Into<Expr>) -> Expr;
        fn differs(Var, impl Into<Expr>) -> Expr;
        fn lt(Var, impl Into<Expr>) -> Expr;
        fn le(Var, impl Into<Expr>) -> Expr;
        fn gt(Var, impl Into<Expr>) -> Expr;
        fn ge(Var, impl Into<Expr>) -> Expr;
        fn min(Var, impl Into<Expr>) -> Expr;
        fn max(Var, impl Into<Expr>) -> Expr;
        fn pow(Var, impl Into<Expr>) -> Expr;
        fn log(Var, impl Into<Expr>) -> Expr;
        fn binomial(Var, impl Into<Expr>) -> Expr;
        fn floor(Var) -> Expr;
        fn ceil(Var) -> Expr;
        fn round(Var) -> Expr;
        fn implies(Var, impl Into<Expr>) -> Expr;
        fn ite(Var, impl Into<Expr>, impl Into<Expr>) -> Expr;
        fn add(Var, impl Into<Expr>) -> Expr;
        fn sub(Var, impl Into<Expr>) -> Expr;
        fn mul(Var, impl Into<Expr>) -> Expr;
        fn div(Var, impl Into<Expr>) -> Expr;
        fn rem(Var, impl Into<Expr>) -> Expr;
        fn bitand(Var, impl Into<Expr>) -> Expr;
        fn bitor(Var, impl Into<Expr>) -> Expr;
    }
    type Variable: [Auto + Clone + Debug + DeserializeOwned + Eq + PartialEq + Serialize] {
        let name: String, boolean: bool, lower: Option<i64>, upper: Option<i64>,
            initial: Option<i64>, component: Option<String>, location: Option<Location>;
        fn int(impl Into<String>) -> Variable;
        fn place(impl Into<String>) -> Variable;
        fn bool(impl Into<String>) -> Variable;
        fn range(Variable, i64, i64) -> Variable;
        fn init(Variable, impl Into<i64>) -> Variable;
        fn component(Variable, impl Into<String>) -> Variable;
        fn at(Variable, Location) -> Variable;
        fn initial_value(&Variable) -> i64;
    }
    type View<'a>: [Auto + Clone + Copy + Debug] {
        fn Constant(f64) -> View<'a>;
        fn Variable(Var) -> View<'a>;
        fn Parameter(&'a str, &'a Expr) -> View<'a>;
        fn Throughput(&'a str) -> View<'a>;
        fn Apply(Op, &'a [Expr]) -> View<'a>;
    }
    type &Expr: [Neg<Output = Expr> + Not<Output = Expr>] {
        fn add(&Expr, impl Into<Expr>) -> Expr;
        fn sub(&Expr, impl Into<Expr>) -> Expr;
        fn mul(&Expr, impl Into<Expr>) -> Expr;
        fn div(&Expr, impl Into<Expr>) -> Expr;
        fn rem(&Expr, impl Into<Expr>) -> Expr;
        fn bitand(&Expr, impl Into<Expr>) -> Expr;
        fn bitor(&Expr, impl Into<Expr>) -> Expr;
    }
    type f64: [Add<Expr, Output = Expr> + Add<&'a Expr, Output = Expr> + Sub<Expr, Output = Expr> +
        Sub<&'a Expr, Output = Expr> + Mul<Expr, Output = Expr> + Mul<&'a Expr, Output = Expr> +
        Div<Expr, Output = Expr> + Div<&'a Expr, Output = Expr> + Rem<Expr, Output = Expr> +
        Rem<&'a Expr, Output = Expr> + Add<Var, Output = Expr> + Sub<Var, Output = Expr> +
        Mul<Var, Output = Expr> + Div<Var, Output = Expr> + Rem<Var, Output = Expr>] {}
    type i64: [Add<Expr, Output = Expr> + Add<&'a Expr, Output = Expr> + Sub<Expr, Output = Expr> +
        Sub<&'a Expr, Output = Expr> + Mul<Expr, Output = Expr> + Mul<&'a Expr, Output = Expr> +
        Div<Expr, Output = Expr> + Div<&'a Expr, Output = Expr> + Rem<Expr, Output = Expr> +
        Rem<&'a Expr, Output = Expr> + Add<Var, Output = Expr> + Sub<Var, Output = Expr> +
        Mul<Var, Output = Expr> + Div<Var, Output = Expr> + Rem<Var, Output = Expr>] {}
}

functions! {
    fn compile(&Network, &CompileOptions, &Monitor) -> Result<Compiled, CompileError>;
    fn parse_condition(&str, &Network) -> Result<Expr, ReadError>;
    fn parse_measure(&str, &Network) -> Result<Expr, ReadError>;
    fn read_path(impl AsRef<Path>, &ReadOptions) -> Result<Network, ReadError>;
    fn read_str(&str, &str, &ReadOptions) -> Result<Network, ReadError>;
    fn write_apnn(&Network, &mut impl Write) -> Result<Vec<String>, ExportError>;
    fn write_descriptor(&Compiled, &mut impl Write) -> Result<Vec<String>, ExportError>;
    fn write_matrix_market(&Compiled, &mut impl Write) -> Result<Vec<String>, ExportError>;
}

literals! {
    Error::Model { file: String, cause: CompileError }
    Error::Measure { name: String, cause: String }
    Error::Saved { path: PathBuf, cause: String }
    Error::Write { path: PathBuf, source: std::io::Error }
    Error::Unsaved { report: Box<Report>, cause: Box<Error> }
    Interval { lower: f64, upper: f64 }
    Query::Next { goal: Expr, time: Interval }
    Query::Until { hold: Expr, goal: Expr, time: Interval }
    Query::Globally { hold: Expr, time: Interval }
    Query::RewardUntil { reward: Expr, goal: Expr }
    Location { line: usize, column: usize }
    TypeError::Arity { op: Op, expected: usize, found: usize }
    TypeError::NotACondition { op: Op, operand: usize }
}

/// A match on `Type` needs no other arm.
const _: fn(Type) = |(Type::Bool | Type::Int | Type::Real)| ();
