//! The colour classes of a symmetric net, and the expressions that speak of colours.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::limits::UNFOLDED;
use crate::formats::petri::xml::Element;
use crate::formats::resolve::{Names, Scope};
use crate::formats::syntax::{Dialect, Kind, Node, Span, Tokens};

/// Some consecutive colours of one class.
#[derive(Clone)]
pub(super) struct Colours {
    pub class: usize,
    pub range: Range<usize>,
}

/// The colour of each variable of a transition.
pub(super) type Binding<'a> = [(&'a str, usize)];

#[derive(Default)]
pub(super) struct Classes<'a> {
    /// The names of the colours of each class.
    colours: Vec<Vec<String>>,
    /// Classes and their products.
    domains: FxHashMap<&'a str, Vec<usize>>,
    /// Classes, subclasses and single colours.
    sets: FxHashMap<String, Colours>,
    /// For each class, the first colour of each of its subclasses.
    subclasses: Vec<Vec<usize>>,
    /// The class of each variable.
    variables: FxHashMap<&'a str, usize>,
}

impl<'a> Classes<'a> {
    /// `constants` gives the bounds of ranges such as `p{1..N}`.
    pub fn read(nodes: Element<'a>, constants: &Names) -> Parsed<Self> {
        let mut classes = Self::default();
        let mut products = Vec::new();
        for element in nodes.children("color-class") {
            let (name, definition) = (element.require("name")?, element.require("definition")?);
            if definition.text.contains('{') {
                classes.add_class(name, definition, constants)?;
            } else {
                products.push((name, definition));
            }
        }
        for (name, definition) in products {
            let factors = definition.split("*").map(|factor| classes.domain(factor));
            let domain = factors.collect::<Parsed<Vec<_>>>()?.concat();
            classes.count(domain.iter().copied(), name.at)?;
            classes.domains.insert(name.text, domain);
        }
        for element in nodes.children("color-var") {
            let [class] = classes.domain(element.require("domain")?)?[..] else {
                bail!(element.at(), "a colour variable ranges over one class");
            };
            classes.variables.insert(element.require("name")?.text, class);
        }
        Ok(classes)
    }

    /// Reads `circular p{1..3} is fast + {a, b} is slow`.
    fn add_class(&mut self, name: Span<'a>, definition: Span<'a>, constants: &Names) -> Parsed<()> {
        let class = self.colours.len();
        let tokens = &mut Tokens::new(definition, Dialect::GreatSpn)?;
        let kinds = ["ordered", "unordered", "circular", "enum", "agent"];
        while kinds.iter().any(|kind| tokens.eat(kind)) {}
        let (mut colours, mut starts) = (Vec::new(), Vec::new());
        tokens.separated("+", |tokens| {
            let start = colours.len();
            starts.push(start);
            colours.extend(colour_list(tokens, constants, UNFOLDED - start)?);
            if tokens.eat("is") {
                let subclass = tokens.word("the name of a subclass")?.text.to_owned();
                self.sets.insert(subclass, Colours { class, range: start..colours.len() });
            }
            Ok(())
        })?;
        tokens.finish()?;
        for (index, colour) in colours.iter().enumerate() {
            self.sets.insert(colour.clone(), Colours { class, range: index..index + 1 });
        }
        self.sets.insert(name.text.to_owned(), Colours { class, range: 0..colours.len() });
        self.domains.insert(name.text, vec![class]);
        self.colours.push(colours);
        self.subclasses.push(starts);
        Ok(())
    }

    pub fn domain(&self, name: Span<'_>) -> Parsed<Vec<usize>> {
        let unknown = || Fault::unknown(name.at, "class", name.text, self.domains.keys().copied());
        self.domains.get(name.text).cloned().ok_or_else(unknown)
    }

    pub fn size(&self, class: usize) -> usize {
        self.colours[class].len()
    }

    pub fn variable(&self, name: &str) -> Option<usize> {
        self.variables.get(name).copied()
    }

    /// The number of tuples of colours of some classes.
    fn count(&self, classes: impl Iterator<Item = usize>, at: usize) -> Parsed<usize> {
        let (length, count) =
            classes.fold((0, 1_usize), |(n, count), c| (n + 1, count.saturating_mul(self.size(c))));
        if count > UNFOLDED || length > 64 {
            bail!(at, "this unfolds to more than the limit of {UNFOLDED} nodes");
        }
        Ok(count)
    }

    /// Every tuple of colours of some classes, the last changing fastest.
    pub fn tuples(&self, domain: &[usize], at: usize) -> Parsed<Vec<Vec<usize>>> {
        let tuple = |mut number: usize| {
            let mut colours = vec![0; domain.len()];
            for (colour, &class) in colours.iter_mut().zip(domain).rev() {
                (*colour, number) = (number % self.size(class), number / self.size(class));
            }
            colours
        };
        Ok((0..self.count(domain.iter().copied(), at)?).map(tuple).collect())
    }

    pub fn names(&self, domain: &[usize], tuple: &[usize]) -> Vec<&str> {
        domain.iter().zip(tuple).map(|(&class, &colour)| &*self.colours[class][colour]).collect()
    }

    /// The colours that a name stands for, moved on by `steps` around their class.
    pub fn set(&self, name: Span<'_>, steps: i64, binding: &Binding<'_>) -> Parsed<Colours> {
        let bound = binding.iter().find(|(variable, _)| *variable == name.text);
        let set = match (bound, self.variable(name.text), self.sets.get(name.text)) {
            (Some(&(_, colour)), Some(class), _) => Colours { class, range: colour..colour + 1 },
            (_, _, Some(set)) => set.clone(),
            _ => {
                let known = self.sets.keys().map(String::as_str);
                return Err(Fault::unknown(name.at, "colour", name.text, known));
            }
        };
        if steps == 0 {
            return Ok(set);
        }
        if set.range.len() != 1 {
            bail!(name.at, "only a single colour has a successor");
        }
        let colour = (set.range.start as i64 + steps).rem_euclid(self.size(set.class) as i64);
        Ok(Colours { range: colour as usize..colour as usize + 1, ..set })
    }

    /// The subclass that holds the first of some colours.
    pub fn subclass(&self, Colours { class, range }: Colours) -> Colours {
        let starts = &self.subclasses[class];
        let next = starts.partition_point(|&start| start <= range.start);
        let end = starts.get(next).copied().unwrap_or(self.size(class));
        Colours { class, range: starts[next - 1]..end }
    }

    fn term(&self, node: &Node, binding: &Binding<'_>) -> Option<Parsed<Colours>> {
        let (name, steps) = match &node.kind {
            Kind::Call(function, operands) if function == "++" => match &operands[..] {
                [name, Node { kind: Kind::Integer(steps), .. }] => (&name.kind, *steps),
                _ => return None,
            },
            Kind::Call(function, operands) if function == "Subclass" && operands.len() == 1 => {
                return Some(self.term(&operands[0], binding)?.map(|colour| self.subclass(colour)));
            }
            other => (other, 0),
        };
        let Kind::Name(name) = name else { return None };
        let known =
            steps != 0 || self.variables.contains_key(&**name) || self.sets.contains_key(name);
        known.then(|| self.set(Span::new(name, node.at), steps, binding))
    }

    /// An expression with each colour replaced by its number in its class.
    pub fn bind(&self, node: &Node, binding: &Binding<'_>) -> Parsed<Node> {
        let mut bound = node.clone();
        if !self.colours.is_empty() {
            self.substitute(&mut bound, binding)?;
        }
        Ok(bound)
    }

    fn substitute(&self, node: &mut Node, binding: &Binding<'_>) -> Parsed<()> {
        if let Some(colours) = self.term(node, binding).transpose()? {
            if colours.range.len() != 1 {
                bail!(node.at, "expected a single colour");
            }
            node.kind = Kind::Integer(colours.range.start as i64);
        } else if let Kind::Call(function, operands) = &node.kind
            && let ("CN", [colour]) = (&**function, &operands[..])
            && let Some(colour) = self.term(colour, binding)
        {
            node.kind = Kind::Integer(colour?.range.start as i64 + 1);
        } else if let Kind::Call(function, operands) = &node.kind
            && let ("in", [member, set]) = (&**function, &operands[..])
        {
            let (Some(member), Some(set)) = (self.term(member, binding), self.term(set, binding))
            else {
                bail!(node.at, "`in` needs a colour and a set of colours");
            };
            let (member, set) = (member?, set?);
            node.kind =
                Kind::Bool(member.class == set.class && set.range.contains(&member.range.start));
        } else {
            node.operands_mut()
                .into_iter()
                .try_for_each(|inner| self.substitute(inner, binding))?;
        }
        Ok(())
    }
}

/// `{a, b}` or `prefix{1..N}`, of at most `room` colours.
fn colour_list(tokens: &mut Tokens<'_>, constants: &Names, room: usize) -> Parsed<Vec<String>> {
    let at = tokens.at();
    let prefix = if tokens.sees("{") { "" } else { tokens.word("a list of colours")?.text };
    tokens.expect("{")?;
    let colours: Vec<String> = if tokens.sees_at(1, "..") {
        let first = constants.count(&tokens.expression()?, "a bound of a colour range")?;
        tokens.expect("..")?;
        let last = constants.count(&tokens.expression()?, "a bound of a colour range")?;
        (first..=last).take(room + 1).map(|number| format!("{prefix}{number}")).collect()
    } else {
        tokens.separated(",", |tokens| Ok(tokens.word("a colour")?.text.to_owned()))?
    };
    if colours.is_empty() || colours.len() > room {
        bail!(at, "a colour class needs from 1 to {UNFOLDED} colours");
    }
    tokens.expect("}").map(|()| colours)
}
