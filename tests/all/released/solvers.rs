//! The released items of `tuckov-solvers`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{Range, RangeInclusive};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use num_bigint::BigUint;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tuckov_htd::{DimensionTree, Error, Htd, KroneckerTerm};
use tuckov_solvers::lumping::{Flat, MatrixDiagram, Preserved, Quotient};
use tuckov_solvers::sets::{ClosedClasses, InvalidSet};
use tuckov_solvers::{
    Course, Courses, Cycle, Distribution, Estimate, Failure, FunctionEdge, Generator,
    GeneratorForm, InnerSolver, Interrupt, InvalidGenerator, Limits, Lump, Method, Monitor,
    Parameter, Path, Plan, Preconditioner, Progress, Reciprocal, Sensitivity, Settings, Solution,
    SolveError, Start, StateFunction, StateSet, Status, Stop, Tolerance, TruncationRule,
    UnknownChoice, Vectors, mttf, plan, probability, sensitivity, steady, transient,
};

use super::Auto;

// Since 0.1.0.

types! {
    type Course: [Auto + Clone + Debug + Default] {
        let values: Vec<Estimate>, accumulated: Vec<Estimate>, derivatives: Vec<Vec<Estimate>>;
    }
    type Courses: [Auto + Clone + Debug] {
        let solution: Solution, measures: Vec<Course>;
    }
    type Cycle: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const V, W: Cycle;
        const ALL: &[Cycle];
        const NAMES: &[&str];
        fn name(Cycle) -> &'static str;
    }
    type Distribution: [Auto + Clone + Debug] {
        fn Htd(Htd) -> Distribution;
        fn sizes(&Distribution) -> Vec<usize>;
        fn expectation(&Distribution, &StateFunction) -> f64;
        fn expectations(&Distribution, &[StateFunction]) -> Vec<f64>;
        fn marginals(&Distribution) -> Vec<Vec<f64>>;
        fn probability(&Distribution, &[usize]) -> f64;
    }
    type Estimate: [Auto + Clone + Copy + Debug + PartialEq] {
        let value: f64, error: f64;
        fn new(f64, f64) -> Estimate;
    }
    type Failure: [Auto + Clone + Debug] {
        let states: StateSet, rewards: Vec<StateFunction>, modes: Vec<StateSet>;
        fn new(StateSet) -> Failure;
        fn rewards(Failure, Vec<StateFunction>) -> Failure;
        fn modes(Failure, Vec<StateSet>) -> Failure;
    }
    type FunctionEdge: [Auto + Clone + Debug + PartialEq] {}
    type Generator: [Auto + Clone + Debug] {
        fn new(Vec<KroneckerTerm>, StateSet) -> Generator;
        fn validate(&Generator) -> Result<(), InvalidGenerator>;
        fn sizes(&Generator) -> &[usize];
        fn events(&Generator) -> &[KroneckerTerm];
        fn states(&Generator) -> &StateSet;
        fn restricted(&Generator, StateSet) -> Generator;
        fn exit_rates(&Generator) -> StateFunction;
        fn deadlocks(&Generator, &Monitor) -> Result<StateSet, Status>;
        fn is_irreducible(&Generator, &Monitor) -> Result<bool, Status>;
        fn closed_classes(&Generator, usize, &Monitor) -> Result<ClosedClasses, Status>;
        fn image(&Generator, &StateSet, &Monitor) -> Result<StateSet, Status>;
        fn preimage(&Generator, &StateSet, &Monitor) -> Result<StateSet, Status>;
        fn forward(&Generator, &StateSet, &StateSet, &Monitor) -> Result<StateSet, Status>;
        fn backward(&Generator, &StateSet, &StateSet, &Monitor) -> Result<StateSet, Status>;
    }
    type GeneratorForm: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Auto, Kronecker, Sparse: GeneratorForm;
        const ALL: &[GeneratorForm];
        const NAMES: &[&str];
        fn name(GeneratorForm) -> &'static str;
    }
    type InnerSolver: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Auto, Direct, Iterative: InnerSolver;
        const ALL: &[InnerSolver];
        const NAMES: &[&str];
        fn name(InnerSolver) -> &'static str;
    }
    type Interrupt: [Auto + Clone + Debug + Default] {
        fn raise(&Interrupt);
        fn is_raised(&Interrupt) -> bool;
    }
    type InvalidGenerator: [Auto + Clone + Debug + Display + Eq + PartialEq + std::error::Error] {
        const NoState: InvalidGenerator;
    }
    type Limits: [Auto + Clone + Debug + Default] {
        let iterations: Option<usize>, time: Option<Duration>, memory: Option<usize>,
            interrupt: Interrupt;
    }
    type Lump: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Auto, Off, Ordinary, Exact: Lump;
        const ALL: &[Lump];
        const NAMES: &[&str];
        fn name(Lump) -> &'static str;
    }
    type Method: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Auto, Sweep, Power, Jacobi, Gmres, GaussSeidel, Sor, BlockJacobi, BlockGaussSeidel,
            Bicgstab, Tfqmr, Idrstab, Gmr, Decompositional, Multilevel, Gth, Lu, Uniformization,
            TrBdf2, Pade: Method;
        const ALL: &[Method];
        const NAMES: &[&str];
        fn name(Method) -> &'static str;
        fn runs_on(Method, Vectors) -> bool;
    }
    type Monitor: [Send + Sync + Unpin + Clone] {
        fn new(Limits) -> Monitor;
        fn with_observer(Monitor, impl Fn(&Progress) + Send + Sync + 'static) -> Monitor;
        fn limits(&Monitor) -> &Limits;
        fn elapsed(&Monitor) -> Duration;
        fn check(&Monitor) -> Result<(), Status>;
        fn admit(&Monitor, usize) -> Result<(), Status>;
        fn report(&Monitor, &Progress);
    }
    type Parameter: [Auto + Clone + Debug] {
        let value: f64, terms: Vec<KroneckerTerm>, measures: Vec<Option<StateFunction>>;
        fn new(f64, Vec<KroneckerTerm>) -> Parameter;
        fn measures(Parameter, Vec<Option<StateFunction>>) -> Parameter;
    }
    type Path: [Auto + Clone + Debug] {
        fn Until(StateSet, StateSet, RangeInclusive<f64>) -> Path;
        fn Always(StateSet, RangeInclusive<f64>) -> Path;
    }
    type Plan: [Auto + Clone + Debug + Eq + PartialEq] {
        let method: Method, vectors: Vectors, tree: Arc<DimensionTree>, reason: String;
    }
    type Preconditioner: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Auto, None, Diagonal, SymmetricGaussSeidel, BlockGaussSeidel: Preconditioner;
        const ALL: &[Preconditioner];
        const NAMES: &[&str];
        fn name(Preconditioner) -> &'static str;
    }
    type Progress: [Auto + Clone + Debug + Default] {
        let method: &'static str, iteration: usize, error: f64, max_rank: Option<usize>,
            doubles: usize;
    }
    type Reciprocal: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Auto, NewtonSchulz, EquivalenceClasses: Reciprocal;
        const ALL: &[Reciprocal];
        const NAMES: &[&str];
        fn name(Reciprocal) -> &'static str;
    }
    type Sensitivity: [Auto + Clone + Debug] {
        let measures: Vec<StateFunction>, parameters: Vec<Parameter>, times: Vec<f64>;
        fn new(Vec<StateFunction>, Vec<Parameter>) -> Sensitivity;
        fn times(Sensitivity, Vec<f64>) -> Sensitivity;
    }
    type Settings: [Send + Sync + Unpin + Clone + Debug + Default] {
        let method: Method, vectors: Vectors, generator: GeneratorForm,
            preconditioner: Preconditioner, inner: InnerSolver, cycle: Cycle, tolerance: Tolerance,
            stop: Stop, start: Start, truncation: TruncationRule, reciprocal: Reciprocal,
            omega: Option<f64>, restart: Option<usize>, shadow: Option<usize>,
            degree: Option<usize>, accelerate: bool, max_rank: Option<usize>,
            tree: Option<Arc<DimensionTree>>, resume: Option<Arc<Distribution>>;
        fn method(Settings, impl Into<Method>) -> Settings;
        fn vectors(Settings, impl Into<Vectors>) -> Settings;
        fn generator(Settings, impl Into<GeneratorForm>) -> Settings;
        fn preconditioner(Settings, impl Into<Preconditioner>) -> Settings;
        fn inner(Settings, impl Into<InnerSolver>) -> Settings;
        fn cycle(Settings, impl Into<Cycle>) -> Settings;
        fn tolerance(Settings, impl Into<Tolerance>) -> Settings;
        fn stop(Settings, impl Into<Stop>) -> Settings;
        fn start(Settings, impl Into<Start>) -> Settings;
        fn truncation(Settings, impl Into<TruncationRule>) -> Settings;
        fn reciprocal(Settings, impl Into<Reciprocal>) -> Settings;
        fn omega(Settings, impl Into<Option<f64>>) -> Settings;
        fn restart(Settings, impl Into<Option<usize>>) -> Settings;
        fn shadow(Settings, impl Into<Option<usize>>) -> Settings;
        fn degree(Settings, impl Into<Option<usize>>) -> Settings;
        fn accelerate(Settings, impl Into<bool>) -> Settings;
        fn max_rank(Settings, impl Into<Option<usize>>) -> Settings;
        fn tree(Settings, impl Into<Option<Arc<DimensionTree>>>) -> Settings;
        fn resume(Settings, impl Into<Option<Arc<Distribution>>>) -> Settings;
        fn new() -> Settings;
        fn tol(Settings, f64) -> Settings;
        fn abs_tol(Settings, f64) -> Settings;
        fn checkpoint(Settings, Duration,
            impl Fn(&Distribution) + Send + Sync + 'static) -> Settings;
        fn validate(&Settings) -> Result<(), SolveError>;
    }
    type Solution: [Auto + Clone + Debug] {
        let status: Status, reason: Option<String>, estimates: Vec<Estimate>, method: Method,
            vectors: Vectors, generator: Option<GeneratorForm>, notes: Vec<String>,
            iterations: usize, residual_2: f64, residual_1: f64, max_rank: Option<usize>,
            peak_doubles: usize, distribution: Option<Distribution>;
    }
    type SolveError: [Auto + Clone + Debug + Display + Eq + PartialEq + std::error::Error] {
        fn Generator(InvalidGenerator) -> SolveError;
        fn Settings(String) -> SolveError;
    }
    type Start: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Auto, Uniform: Start;
        const ALL: &[Start];
        const NAMES: &[&str];
        fn name(Start) -> &'static str;
    }
    type StateFunction: [Auto + Clone + Debug + PartialEq] {
        fn to_htd(&StateFunction, &Arc<DimensionTree>, &[usize]) -> Result<Htd, Error>;
        fn scaled(StateFunction, f64) -> StateFunction;
        fn sum(&[usize], &[StateFunction]) -> StateFunction;
        fn product(&StateFunction, &StateFunction, &[usize]) -> StateFunction;
        fn restricted(&StateFunction, &StateSet) -> StateFunction;
        fn sum_over(&StateFunction, &StateSet) -> f64;
        fn from_layers(usize, Vec<Vec<FunctionEdge>>) -> StateFunction;
        fn local(usize, impl Into<Arc<[f64]>>) -> StateFunction;
        fn span(&StateFunction) -> Range<usize>;
        fn layer(&StateFunction, usize) -> &[FunctionEdge];
        fn width(&StateFunction, usize) -> usize;
        fn constant(&[usize], f64) -> StateFunction;
        fn product_of[V: Into<Arc<[f64]>>](&[usize],
            impl IntoIterator<Item = (usize, V)>) -> StateFunction;
        fn evaluate(&StateFunction, &[usize]) -> f64;
    }
    type StateSet: [Auto + Clone + Debug + DeserializeOwned + Eq + PartialEq + Serialize] {
        fn indicator(&StateSet) -> StateFunction;
        fn uniform(&StateSet) -> StateFunction;
        fn block_count(&StateSet) -> BigUint;
        fn blocks(&StateSet) -> impl Iterator<Item = Vec<Vec<u32>>> + '_;
        fn iter(&StateSet) -> impl Iterator<Item = Vec<usize>> + '_;
        fn product(&[usize]) -> StateSet;
        fn empty(&[usize]) -> StateSet;
        fn singleton(&[usize], &[usize]) -> StateSet;
        fn from_automaton[K: Clone + Eq + Hash, E](&[usize], K,
            impl FnMut(usize, &K, &mut Vec<(u32, K)>) -> Result<(), E>) -> Result<StateSet, E>;
        fn sizes(&StateSet) -> &[usize];
        fn is_empty(&StateSet) -> bool;
        fn is_product(&StateSet) -> bool;
        fn contains(&StateSet, &[usize]) -> bool;
        fn count(&StateSet) -> BigUint;
        fn union(&StateSet, &StateSet) -> StateSet;
        fn intersection(&StateSet, &StateSet) -> StateSet;
        fn difference(&StateSet, &StateSet) -> StateSet;
    }
    type Status: [Auto + Clone + Copy + Debug + Eq + PartialEq] {
        const Converged, IterationLimit, TimeLimit, MemoryLimit, Stagnated, Interrupted: Status;
    }
    type Stop: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Error, Residual2: Stop;
        const ALL: &[Stop];
        const NAMES: &[&str];
        fn name(Stop) -> &'static str;
    }
    type Tolerance: [Auto + Clone + Copy + Debug + PartialEq] {
        fn allowed(&Tolerance, f64) -> f64;
    }
    type TruncationRule: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Adaptive, S1, S2: TruncationRule;
        const ALL: &[TruncationRule];
        const NAMES: &[&str];
        fn name(TruncationRule) -> &'static str;
    }
    type UnknownChoice: [Auto + Clone + Debug + Display + Eq + PartialEq + std::error::Error] {}
    type Vectors: [Auto + Clone + Copy + Debug + Default + Display + Eq +
        FromStr<Err = UnknownChoice> + Hash + PartialEq] {
        const Auto, Full, Htd: Vectors;
        const ALL: &[Vectors];
        const NAMES: &[&str];
        fn name(Vectors) -> &'static str;
    }
    type Flat: [Auto] {
        fn new(&Generator, &Monitor) -> Result<Flat, Status>;
        fn generator(&Flat) -> &Generator;
        fn function(&Flat, &StateFunction) -> StateFunction;
        fn set(&Flat, &StateSet) -> StateSet;
        fn terms(&Flat, &[KroneckerTerm], &Monitor) -> Result<Vec<KroneckerTerm>, Status>;
    }
    type MatrixDiagram: [Auto + Clone + Debug] {
        fn new(&Generator) -> Option<MatrixDiagram>;
        fn width(&MatrixDiagram, usize) -> usize;
        fn entry(&MatrixDiagram, usize, usize, usize, usize) -> Vec<(f64, usize)>;
    }
    type Preserved<'a>: [Auto + Clone + Debug + Default] {
        fn new() -> Preserved<'a>;
        fn function(Preserved<'a>, &'a StateFunction) -> Preserved<'a>;
        fn set(Preserved<'a>, &'a StateSet) -> Preserved<'a>;
        fn terms(Preserved<'a>, &'a [KroneckerTerm]) -> Preserved<'a>;
    }
    type Quotient: [Auto + Clone + Debug] {
        fn generator(&Quotient) -> &Generator;
        fn classes(&Quotient, usize) -> &[u32];
        fn is_smaller(&Quotient) -> bool;
        fn is_exact(&Quotient) -> bool;
        fn function(&Quotient, &StateFunction) -> Option<StateFunction>;
        fn initial(&Quotient, &StateFunction) -> StateFunction;
        fn set(&Quotient, &StateSet) -> StateSet;
        fn terms(&Quotient, &[KroneckerTerm]) -> Vec<KroneckerTerm>;
        fn lift(&Quotient, &Distribution) -> Option<Distribution>;
        fn ordinary(&Generator, &Preserved<'_>, &Monitor) -> Result<Quotient, Status>;
        fn exact(&Generator, &Preserved<'_>, &Monitor) -> Result<Quotient, Status>;
    }
    type ClosedClasses: [Auto + Clone + Debug + Eq + PartialEq] {
        let deadlocks: StateSet, classes: Vec<StateSet>, transient: StateSet, undecided: StateSet;
    }
    type InvalidSet: [Auto + Clone + Debug + Display + Eq + PartialEq + std::error::Error] {}
    type tuckov_solvers::sets::StateSet: [Into<StateSet>] {}
    type SolveError: [From<InvalidGenerator>] {}
}

functions! {
    fn mttf(&Generator, &StateFunction, &Failure, &Settings,
        &Monitor) -> Result<Solution, SolveError>;
    fn plan(&Generator, &Settings, &Monitor) -> Result<Plan, SolveError>;
    fn probability(&Generator, &StateFunction, &Path, &Settings,
        &Monitor) -> Result<Solution, SolveError>;
    fn sensitivity(&Generator, &StateFunction, &Sensitivity, &Settings,
        &Monitor) -> Result<Courses, SolveError>;
    fn steady(&Generator, &StateFunction, &[StateFunction], &Settings,
        &Monitor) -> Result<Solution, SolveError>;
    fn transient(&Generator, &StateFunction, &[StateFunction], &[f64], &Settings,
        &Monitor) -> Result<Courses, SolveError>;
}

literals! {
    Distribution::Full { states: StateSet, values: Vec<f64> }
    FunctionEdge { from: usize, to: usize, weights: Arc<[f64]> }
    InvalidGenerator::Shape { event: usize, component: usize }
    InvalidGenerator::Rate { event: usize }
    Tolerance { relative: f64, absolute: f64 }
}

/// `Estimate::new` makes constants.
const _: Estimate = Estimate::new(1.0, 0.0);
