//! PRISM property files.

use std::path::Path as FilePath;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::parse;
use super::query::{self, Bounds, Horizon, Path, Question};
use crate::formats::decode::normalize;
use crate::formats::definitions::{Definition, Definitions, Uses};
use crate::formats::error::{Parsed, bail, with_warnings};
use crate::formats::measure::Measures;
use crate::formats::resolve::{Names, Scope};
use crate::formats::syntax::{Dialect, Kind, Node, Span, Token, Tokens};
use crate::formats::{ReadError, ReadOptions, load};
use crate::network::{Expr, Network, Reward};

/// A file of properties, before it is applied to a model.
///
/// ```
/// use tuckov::formats::{PropertyFile, Query, ReadOptions, read_str};
///
/// let model = "ctmc const double mu; module m up : bool init true; [] up -> mu : (up'=false); endmodule";
/// let file = PropertyFile::parse(r#"const double T; "fails": P=? [ F<=T !up ]"#, "fails.csl")?;
/// let options = ReadOptions::new().constant("mu", 0.01).constant("T", 24);
/// let network = read_str(model, "unit.sm", &file.model_options(&options))?;
/// let properties = file.resolve(&network, &options)?;
/// assert!(matches!(&properties[0].query, Query::Until { time, .. } if time.upper == 24.0));
/// # Ok::<(), tuckov::formats::ReadError>(())
/// ```
#[derive(Clone, Debug)]
pub struct PropertyFile {
    file: String,
    text: String,
    contents: Contents,
    warnings: Vec<String>,
}

#[derive(Clone, Debug, Default)]
struct Contents {
    definitions: Vec<Definition>,
    /// The open constants that nothing uses. As in PRISM, they need no value.
    idle: FxHashSet<String>,
    labels: Vec<(String, Node)>,
    /// Each with its name and offset.
    questions: Vec<(String, usize, Question)>,
}

/// A question about the chain from its initial state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Property {
    /// Its name in the file, or else its text.
    pub name: String,
    /// What it asks for.
    pub query: Query,
    /// Those of its file.
    pub(crate) warnings: Arc<[String]>,
}

/// What a property asks for. Each `hold` and `goal` is a condition.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Query {
    /// `S=? [condition]` and `R=? [S]`: the long-run mean of a measure.
    Steady(Expr),
    /// `P=? [X goal]`: the first transition falls within `time` and leads to `goal`.
    Next {
        /// What holds after the transition.
        goal: Expr,
        /// When it may occur.
        time: Interval,
    },
    /// `P=? [hold U goal]`, and `P=? [F goal]`, for which `hold` is true.
    Until {
        /// What holds all the while before.
        hold: Expr,
        /// What holds at some moment.
        goal: Expr,
        /// When that moment may be.
        time: Interval,
    },
    /// `P=? [G hold]`: the complement of `F !hold`.
    Globally {
        /// What holds throughout.
        hold: Expr,
        /// When it has to.
        time: Interval,
    },
    /// `R=? [I=t]`: the mean of a reward's state part at a time.
    Instant(Expr, f64),
    /// `R=? [C<=t]`: a reward rate, events included, accumulated up to a time.
    Cumulative(Expr, f64),
    /// `R=? [F goal]`: a reward rate, events included, accumulated until `goal` holds.
    RewardUntil {
        /// The reward per unit of time.
        reward: Expr,
        /// What ends the accumulation.
        goal: Expr,
    },
}

/// A closed interval of time, with `0 <= lower <= upper`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// Its start.
    pub lower: f64,
    /// Its end, which may be infinite.
    pub upper: f64,
}

impl PropertyFile {
    /// Reads a file in any common encoding.
    pub fn open(path: impl AsRef<FilePath>) -> Result<Self, ReadError> {
        Self::parse(&load(path.as_ref())?, &path.as_ref().display().to_string())
    }

    /// Reads a text; `file` names it in errors.
    pub fn parse(text: &str, file: &str) -> Result<Self, ReadError> {
        let text = normalize(text).into_owned();
        let (contents, warnings) = with_warnings(Some(file), &text, || contents(&text));
        let contents = contents.map_err(|fault| fault.locate(Some(file), &text))?;
        Ok(Self { file: file.to_owned(), text, contents, warnings })
    }

    /// Whether a constant is this file's, and so not the model's.
    pub fn declares(&self, constant: &str) -> bool {
        self.contents.definitions.iter().any(|definition| definition.name == constant)
    }

    /// The options without this file's constants, for reading the model.
    pub fn model_options(&self, options: &ReadOptions) -> ReadOptions {
        let mut options = options.clone();
        options.constants.retain(|(name, _)| !self.declares(name));
        options
    }

    /// The properties in terms of a model. Of the options, only this file's constants count.
    pub fn resolve(
        &self,
        model: &Network,
        options: &ReadOptions,
    ) -> Result<Vec<Property>, ReadError> {
        let mut options = options.clone();
        options.constants.retain(|(name, _)| self.declares(name));
        let resolve = || self.contents.resolve(model.clone(), &options);
        let (queries, warnings) = with_warnings(Some(&self.file), &self.text, resolve);
        let queries = queries.map_err(|fault| fault.locate(Some(&self.file), &self.text))?;
        let warnings: Arc<[_]> = self.warnings.iter().cloned().chain(warnings).collect();
        let named = self.contents.questions.iter().map(|question| question.0.clone()).zip(queries);
        Ok(named
            .map(|(name, query)| Property { name, query, warnings: warnings.clone() })
            .collect())
    }
}

fn contents(text: &str) -> Parsed<Contents> {
    let tokens = &mut Tokens::new(Span::new(text, 0), Dialect::Prism)?;
    let mut contents = Contents::default();
    let (mut mentions, mut names) = (FxHashMap::default(), FxHashSet::default());
    for token in (0..).map(|ahead| tokens.peek_at(ahead)).take_while(|it| *it != Token::End) {
        if let Token::Word(name) | Token::Verbatim(name) | Token::Quoted(name) = token {
            *mentions.entry(name).or_insert(0) += 1;
        }
    }
    while !tokens.at_end() {
        if let Some(keyword) = ["const", "rate", "prob"].into_iter().find(|it| tokens.eat(it)) {
            let constant = parse::constant(tokens, keyword)?;
            if constant.value.is_none() && mentions.get(&*constant.name) == Some(&1) {
                contents.idle.insert(constant.name.clone());
            }
            contents.definitions.push(constant);
        } else if tokens.eat("formula") {
            contents.definitions.push(parse::formula(tokens)?);
        } else if tokens.eat("label") {
            let (name, condition) = parse::label(tokens)?;
            contents.labels.push((name.text.to_owned(), condition));
        } else if !tokens.eat(";") {
            let at = tokens.at();
            let name = tokens.sees_at(1, ":").then(|| tokens.quoted()).flatten();
            if let Some(name) = name {
                if !names.insert(name.text) {
                    bail!(at, "two properties are called \"{}\"", name.text);
                }
                tokens.advance();
            }
            let question = query::question(tokens)?;
            let name = name.map_or(tokens.text_since(at), |name| name.text);
            contents.questions.push((name.to_owned(), at, question));
        }
    }
    if contents.questions.is_empty() {
        bail!(text.len(), "the file holds no property");
    }
    Ok(contents)
}

impl Contents {
    /// The file's definitions are added to a copy of the model, in which the names are looked up.
    fn resolve(&self, mut model: Network, options: &ReadOptions) -> Parsed<Vec<Query>> {
        let mut names = Names::default();
        let variables =
            model.variables().iter().zip(0..).map(|(v, i)| (&v.name, model.var(i).into()));
        let named = model.parameters().iter().chain(model.formulas()).map(|(n, e)| (n, e.clone()));
        variables.chain(named).try_for_each(|(name, value)| names.declare(name, value, 0))?;
        let mut definitions = self.definitions.clone();
        definitions.retain(|definition| !self.idle.contains(&definition.name));
        let mut options = options.clone();
        options.constants.retain(|(name, _)| !self.idle.contains(name));
        let mut uses = Uses::default();
        uses.structure.extend(definitions.iter().map(|definition| definition.name.as_str()));
        Definitions::new(&definitions, &options)?.declare(uses, &mut names, &mut model)?;
        let mut scope = Measures::new(&model);
        for (name, node) in &self.labels {
            scope.add_label(name, node)?;
        }
        self.questions.iter().map(|(_, at, question)| query(&scope, question, *at)).collect()
    }
}

fn query(scope: &Measures<'_>, question: &Question, at: usize) -> Parsed<Query> {
    let state = |node| scope.condition(node).map(|condition| scope.checked(condition));
    Ok(match question {
        Question::Steady(condition) => Query::Steady(state(condition)?),
        Question::Path(path, bounds) => {
            let time = interval(scope, bounds, at)?;
            match path {
                Path::Next(goal) => Query::Next { goal: state(goal)?, time },
                Path::Until(hold, goal) => {
                    Query::Until { hold: state(hold)?, goal: state(goal)?, time }
                }
                Path::Globally(hold) => Query::Globally { hold: state(hold)?, time },
            }
        }
        Question::Reward(which, horizon) => {
            let reward = reward(scope, which.as_ref(), at)?;
            match horizon {
                Horizon::Steady => Query::Steady(reward.rate()),
                Horizon::Instant(node) => Query::Instant(reward.state_part(), time(scope, node)?),
                Horizon::Cumulative(node) => Query::Cumulative(reward.rate(), time(scope, node)?),
                Horizon::Until(goal) => {
                    Query::RewardUntil { reward: reward.rate(), goal: state(goal)? }
                }
            }
        }
    })
}

fn time(scope: &Measures<'_>, node: &Node) -> Parsed<f64> {
    match scope.constant(node, "a time")? {
        time if time >= 0.0 => Ok(time),
        time => bail!(node.at, "the time {time} is negative"),
    }
}

fn interval(scope: &Measures<'_>, bounds: &Bounds, at: usize) -> Parsed<Interval> {
    let end = |node: &Option<Node>, default| node.as_ref().map_or(Ok(default), |n| time(scope, n));
    let (lower, upper) = (end(&bounds.lower, 0.0)?, end(&bounds.upper, f64::INFINITY)?);
    if lower > upper {
        bail!(at, "the time interval [{lower}, {upper}] is empty");
    }
    Ok(Interval { lower, upper })
}

/// The reward of a name, or of a number from 1; by default the first.
fn reward<'a>(scope: &'a Measures<'_>, which: Option<&Node>, at: usize) -> Parsed<&'a Reward> {
    let number = match which {
        Some(Node { at, kind: Kind::Quoted(name) }) => return scope.reward(name, *at),
        Some(node) => scope.count(node, "the number of a reward")? as usize,
        None => 1,
    };
    match number.checked_sub(1).and_then(|index| scope.network.rewards().get(index)) {
        Some((_, reward)) => Ok(reward),
        None => bail!(at, "the model has no reward number {number}"),
    }
}
