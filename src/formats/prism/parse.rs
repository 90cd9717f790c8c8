//! The grammar of PRISM models.

use super::model::{
    Body, Branch, Declaration, Domain, GuardedCommand, Model, Module, Process, RewardBlock,
    RewardItem, Step,
};
use crate::formats::definitions::Definition;
use crate::formats::error::{Fault, Parsed, bail, warn};
use crate::formats::syntax::{Dialect, Node, Span, Token, Tokens};
use crate::network::Type;

const KEYWORDS: [&str; 9] =
    ["ctmc", "const", "formula", "label", "global", "module", "rewards", "init", "system"];

/// The name of a model type that is not read.
fn other_type(keyword: &str) -> Option<String> {
    let plain =
        ["dtmc", "mdp", "pta", "pomdp", "popta", "smg", "csg", "tptg", "lts", "ctmdp", "ma"];
    match keyword {
        "probabilistic" => Some("DTMC".into()),
        "nondeterministic" => Some("MDP".into()),
        _ => plain.contains(&keyword).then(|| keyword.to_uppercase()),
    }
}

pub(super) fn model(text: &str) -> Parsed<Model<'_>> {
    let tokens = &mut Tokens::new(Span::new(text, 0), Dialect::Prism)?;
    let mut model = Model::default();
    let mut typed = false;
    while !tokens.at_end() {
        let Span { text: keyword, at } =
            tokens.word("a declaration such as `module` or `const`")?;
        if let Some(name) = other_type(keyword) {
            bail!(at, "the model type is {name} (`{keyword}`); only CTMCs (`ctmc`) are read");
        }
        match keyword {
            "ctmc" | "stochastic" => typed = true,
            "const" | "rate" | "prob" => model.definitions.push(constant(tokens, keyword)?),
            "formula" => model.definitions.push(formula(tokens)?),
            "label" => model.labels.push(label(tokens)?),
            "global" => model.globals.push(declaration(tokens)?),
            "module" => model.modules.push((tokens.word("a module's name")?, module(tokens)?)),
            "rewards" => model.rewards.push(rewards(tokens, at)?),
            "init" if model.initial.is_some() => bail!(at, "a second `init` block"),
            "init" => {
                model.initial = Some(tokens.expression()?);
                tokens.expect("endinit")?;
            }
            "system" => model.systems.push(system(tokens)?),
            _ => return Err(Fault::unknown(at, "keyword", keyword, KEYWORDS)),
        }
    }
    if !typed {
        bail!(0, "without the keyword `ctmc` a PRISM model is an MDP; only CTMCs are read");
    }
    if model.modules.is_empty() {
        bail!(text.len(), "the model has no module");
    }
    Ok(model)
}

/// A `;`, which the last statement of a file or a block may do without.
pub(super) fn terminator(tokens: &mut Tokens<'_>) -> Parsed<()> {
    let last = tokens.at_end() || tokens.sees("endmodule") || tokens.sees("endrewards");
    if last { Ok(()) } else { tokens.expect(";") }
}

/// What follows `const`, or the old keywords `rate` and `prob`.
pub(super) fn constant(tokens: &mut Tokens<'_>, keyword: &str) -> Parsed<Definition> {
    let stated = [("int", Type::Int), ("double", Type::Real), ("bool", Type::Bool)];
    let default = if keyword == "const" { Type::Int } else { Type::Real };
    let ty = stated.iter().find(|(word, _)| tokens.eat(word)).map_or(default, |(_, ty)| *ty);
    let name = tokens.word("a constant's name")?;
    if matches!(tokens.peek(), Token::Word(_)) && tokens.sees_at(1, "=") {
        bail!(name.at, "unknown type `{}`; a constant is `int`, `double` or `bool`", name.text);
    }
    let value = tokens.eat("=").then(|| tokens.expression()).transpose()?;
    terminator(tokens)?;
    Ok(Definition::constant(name, ty, value))
}

fn right_side(tokens: &mut Tokens<'_>) -> Parsed<Node> {
    tokens.expect("=")?;
    let value = tokens.expression()?;
    terminator(tokens)?;
    Ok(value)
}

pub(super) fn formula(tokens: &mut Tokens<'_>) -> Parsed<Definition> {
    Ok(Definition::formula(tokens.word("a formula's name")?, right_side(tokens)?))
}

pub(super) fn label<'a>(tokens: &mut Tokens<'a>) -> Parsed<(Span<'a>, Node)> {
    let name = tokens.quoted().ok_or_else(|| tokens.unexpected("a name in double quotes"))?;
    Ok((name, right_side(tokens)?))
}

fn declaration<'a>(tokens: &mut Tokens<'a>) -> Parsed<Declaration<'a>> {
    let name = tokens.word("a variable, a command or `endmodule`")?;
    tokens.expect(":")?;
    let domain = if tokens.eat("bool") {
        Domain::Bool
    } else if tokens.eat("int") {
        Domain::Int
    } else if tokens.eat("[") {
        let lower = tokens.expression()?;
        tokens.expect("..")?;
        let upper = tokens.expression()?;
        tokens.expect("]")?;
        Domain::Range(lower, upper)
    } else {
        return Err(tokens.unexpected("a range `[low..high]`, `bool` or `int`"));
    };
    let initial = tokens.eat("init").then(|| tokens.expression()).transpose()?;
    terminator(tokens)?;
    Ok(Declaration { name, domain, initial })
}

fn module<'a>(tokens: &mut Tokens<'a>) -> Parsed<Module<'a>> {
    if tokens.eat("=") {
        let base = tokens.word("the name of the module to copy")?;
        tokens.expect("[")?;
        let pairs = tokens.separated(",", |tokens| pair(tokens, &["="]))?;
        tokens.expect("]")?;
        tokens.expect("endmodule")?;
        return Ok(Module::Renamed(base, pairs));
    }
    let mut body = Body::default();
    while !tokens.eat("endmodule") {
        if tokens.sees("[") {
            body.commands.push(command(tokens)?);
        } else if KEYWORDS.iter().any(|word| tokens.sees(word)) && !tokens.sees_at(1, ":") {
            return Err(tokens.unexpected("`endmodule`"));
        } else {
            body.variables.push(declaration(tokens)?);
        }
    }
    Ok(Module::Written(body))
}

/// Two names with some symbols between them.
fn pair<'a>(tokens: &mut Tokens<'a>, between: &[&str]) -> Parsed<(Span<'a>, Span<'a>)> {
    let old = tokens.word("a name")?;
    between.iter().try_for_each(|symbol| tokens.expect(symbol))?;
    Ok((old, tokens.word("a name")?))
}

/// `[name]` or `[]`.
fn action<'a>(tokens: &mut Tokens<'a>) -> Parsed<Span<'a>> {
    tokens.expect("[")?;
    let name =
        if tokens.sees("]") { Span::new("", tokens.at()) } else { tokens.word("an action")? };
    tokens.expect("]")?;
    Ok(name)
}

fn command<'a>(tokens: &mut Tokens<'a>) -> Parsed<GuardedCommand<'a>> {
    let at = tokens.at();
    let action = action(tokens)?.text;
    let guard = tokens.expression()?;
    tokens.expect("->")?;
    let (branches, unrated): (Vec<_>, Vec<_>) = tokens.separated("+", branch)?.into_iter().unzip();
    if let Some(&at) = unrated.iter().flatten().next().filter(|_| branches.len() > 1) {
        let cause = "this branch of a sum has no rate, so it fires by itself at rate 1";
        warn(at, format!("{cause}; to make updates together, join them with `&` and not `+`"));
    }
    if tokens.sees_at(3, "'") && tokens.sees_at(1, "(") && !tokens.sees(";") {
        return Err(tokens.unexpected("`&` between updates that are made together"));
    }
    terminator(tokens)?;
    Ok(GuardedCommand { at, action, guard, branches })
}

/// A branch, and its offset if it has no rate.
fn branch<'a>(tokens: &mut Tokens<'a>) -> Parsed<(Branch<'a>, Option<usize>)> {
    let (mut rate, mut unrated) = (Node::integer(tokens.at(), 1), Some(tokens.at()));
    let assignment = tokens.sees("(") && tokens.sees_at(2, "'");
    if !assignment && (!tokens.sees("true") || tokens.sees_at(1, "?")) {
        let at = tokens.at();
        let written = tokens.expression();
        if tokens.sees("'") {
            bail!(at, "a branch is written `RATE : (x'=VALUE)`, with the colon and the brackets");
        }
        (rate, unrated) = (written?, None);
        if tokens.sees(";") {
            bail!(at, "expected an update such as `(x'=x+1)`, with a prime, or `RATE : UPDATE`");
        }
        tokens.expect(":")?;
    }
    let updates = if tokens.eat("true") { Vec::new() } else { tokens.separated("&", update)? };
    Ok((Branch { rate, updates }, unrated))
}

fn update<'a>(tokens: &mut Tokens<'a>) -> Parsed<(Span<'a>, Node)> {
    if !tokens.eat("(") {
        return Err(tokens.unexpected("an update such as `(x'=x+1)`"));
    }
    let variable = tokens.word("a variable")?;
    tokens.expect("'")?;
    tokens.expect("=")?;
    let value = tokens.expression()?;
    tokens.expect(")")?;
    Ok((variable, value))
}

fn rewards<'a>(tokens: &mut Tokens<'a>, at: usize) -> Parsed<RewardBlock<'a>> {
    let name = tokens.quoted().map(|name| name.text);
    let mut items = Vec::new();
    while !tokens.eat("endrewards") {
        let action = tokens.sees("[").then(|| action(tokens)).transpose()?;
        let guard = tokens.expression()?;
        tokens.expect(":")?;
        items.push(RewardItem { action, guard, value: tokens.expression()? });
        terminator(tokens)?;
    }
    Ok(RewardBlock { at, name, items })
}

fn system<'a>(tokens: &mut Tokens<'a>) -> Parsed<(Option<Span<'a>>, Process<'a>)> {
    let operand_follows = match tokens.peek_at(1) {
        Token::Word(word) => word != "endsystem",
        token => matches!(token, Token::Quoted(_) | Token::Symbol("(")),
    };
    let name = if operand_follows { tokens.quoted() } else { None };
    let process = process(tokens)?;
    tokens.expect("endsystem")?;
    Ok((name, process))
}

/// The parallel operators, from the loosest. The manual gives no order; this is PRISM's parser's.
const PARALLEL: [&str; 3] = ["|||", "||", "|[...]|"];

fn process<'a>(tokens: &mut Tokens<'a>) -> Parsed<Process<'a>> {
    let (at, mut used) = (tokens.at(), [false; 3]);
    let process = parallel(tokens, 0, &mut used)?;
    let used: Vec<_> = PARALLEL.iter().zip(used).filter(|(_, used)| *used).collect();
    if let [(loose, _), (tight, _), ..] = used[..] {
        warn(
            at,
            format!("`{tight}` binds tighter than `{loose}` here; brackets would make it plain"),
        );
    }
    Ok(process)
}

/// Operands joined by the operator of a level of [`PARALLEL`], which is then marked as `used`.
fn parallel<'a>(tokens: &mut Tokens<'a>, level: usize, used: &mut [bool]) -> Parsed<Process<'a>> {
    if level == PARALLEL.len() {
        return relabelled(tokens);
    }
    let first = parallel(tokens, level + 1, used)?;
    let mut steps = Vec::new();
    loop {
        let actions = match (level, tokens.sees_at(1, "|")) {
            (0, true) if tokens.eat("||") && tokens.eat("|") => Some(Vec::new()),
            (1, false) if tokens.eat("||") => None,
            (2, _) if tokens.eat("|") => {
                tokens.expect("[")?;
                let actions = tokens.separated(",", |tokens| tokens.word("an action"))?;
                ["]", "|"].into_iter().try_for_each(|symbol| tokens.expect(symbol))?;
                Some(actions)
            }
            _ => return Ok(with_steps(first, steps)),
        };
        used[level] = true;
        steps.push(Step::Parallel(actions, parallel(tokens, level + 1, used)?));
    }
}

fn relabelled<'a>(tokens: &mut Tokens<'a>) -> Parsed<Process<'a>> {
    let first = if tokens.eat("(") {
        let inner = tokens.nested(process)?;
        tokens.expect(")")?;
        inner
    } else if let Some(name) = tokens.quoted() {
        Process::Reference(name)
    } else {
        Process::Module(tokens.word("a module")?)
    };
    let mut steps = Vec::new();
    while tokens.sees("/") || tokens.sees("{") {
        let hiding = tokens.eat("/");
        tokens.expect("{")?;
        steps.push(if hiding {
            Step::Hide(tokens.separated(",", |tokens| tokens.word("an action"))?)
        } else {
            Step::Rename(tokens.separated(",", |tokens| pair(tokens, &["<", "-"]))?)
        });
        tokens.expect("}")?;
    }
    Ok(with_steps(first, steps))
}

fn with_steps<'a>(first: Process<'a>, steps: Vec<Step<'a>>) -> Process<'a> {
    if steps.is_empty() { first } else { Process::Steps(Box::new(first), steps) }
}
