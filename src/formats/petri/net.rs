//! The Petri net that every net format is read into.

use rustc_hash::FxHashMap;

use crate::formats::definitions::Definition;
use crate::formats::error::{Fault, Parsed, bail, warn};
use crate::formats::syntax::{Node, Span};

/// An uncoloured net whose expressions are still as written.
#[derive(Default)]
pub(in crate::formats) struct Net {
    pub name: String,
    pub constants: Vec<Definition>,
    pub places: Vec<Place>,
    pub transitions: Vec<Transition>,
    /// Further names, each for the sum of some places: identifiers, and coloured places.
    pub aliases: Vec<(String, Vec<usize>)>,
    pub rewards: Vec<NetReward>,
    /// Measures that an editor saved. One that cannot be read is no reason to refuse the net.
    pub saved_rewards: Vec<NetReward>,
}

#[derive(Clone, Default)]
pub(in crate::formats) struct Place {
    pub name: String,
    pub at: usize,
    pub initial: Option<Node>,
    pub capacity: Option<Node>,
    pub partition: Option<String>,
}

#[derive(Clone, Default)]
pub(in crate::formats) struct Transition {
    pub name: String,
    /// Whether it is one mode of a coloured transition; then its name is `transition[mode]`.
    pub is_mode: bool,
    pub at: usize,
    /// The rate, or the weight of an immediate transition.
    pub rate: Option<Node>,
    /// Present for immediate transitions.
    pub priority: Option<Node>,
    pub servers: Servers,
    pub guard: Option<Node>,
    pub arcs: Vec<Arc>,
}

/// How many enablings of a timed transition run at once.
#[derive(Clone, Default)]
pub(in crate::formats) enum Servers {
    #[default]
    Single,
    AtMost(Node),
    Infinite,
}

#[derive(Clone)]
pub(in crate::formats) struct Arc {
    pub place: usize,
    pub kind: ArcKind,
    pub weight: Node,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::formats) enum ArcKind {
    Input,
    Output,
    /// Needs fewer tokens than its weight.
    Inhibitor,
    /// An inhibitor for one colour of a place. At weight 0 the colour is not tested.
    ColourInhibitor,
    /// Needs at least its weight, and takes nothing.
    Read,
    /// Needs exactly its weight, and takes nothing.
    Equal,
    /// Empties the place before the outputs arrive.
    Reset,
    /// Only shows that the rate depends on the place.
    Modifier,
}

/// A measure that comes with the net.
pub(in crate::formats) struct NetReward {
    pub name: String,
    /// Terms that accrue per unit of time.
    pub rates: Vec<Node>,
    /// Terms that accrue at each firing of the named transition.
    pub impulses: Vec<(String, Node)>,
}

impl ArcKind {
    /// The kind that a file's word stands for; `plain` is the kind that its direction gives it.
    pub fn named(word: Span<'_>, plain: Self) -> Parsed<Self> {
        let kind = match word.text.to_lowercase().as_str() {
            "" | "ordinary" | "normal" | "regular" => return Ok(plain),
            "inhibitor" | "inhibition" | "inhibitorarc" => Self::Inhibitor,
            "read" | "readarc" | "test" => Self::Read,
            "equal" | "equalarc" => Self::Equal,
            "reset" | "resetarc" => Self::Reset,
            "modifier" | "modifierarc" => Self::Modifier,
            _ => {
                let known = ["ordinary", "inhibitor", "readarc", "equalarc", "resetarc"];
                return Err(Fault::unknown(word.at, "arc type", word.text, known));
            }
        };
        if plain == Self::Output {
            bail!(word.at, "an arc of type {} must lead from a place to a transition", word.text);
        }
        Ok(kind)
    }

    /// The kind of the arcs that this one unfolds to.
    pub fn unfolded(self, coloured: bool) -> Self {
        if coloured && self == Self::Inhibitor { Self::ColourInhibitor } else { self }
    }
}

/// Warns of a part of a file that is neither read nor known to be mere drawing.
pub(super) fn warn_unread(at: usize, part: std::fmt::Arguments<'_>) {
    warn(at, format!("{part} is ignored, though it may bear on the chain"));
}

/// The refusal of a transition whose delay is neither exponential nor zero.
pub(super) fn not_markovian(at: usize, transition: &str, kind: &str) -> Fault {
    let cause = "only exponential and immediate transitions give a Markov chain";
    Fault::new(at, format!("transition `{transition}` is {kind}; {cause}"))
}

/// A place or a transition, by its position in the file.
#[derive(Clone, Copy)]
pub(super) enum Vertex {
    Place(usize),
    Transition(usize),
}

/// The places and transitions of a file, by the identifiers that its arcs use.
#[derive(Default)]
pub(super) struct Vertices<'a>(FxHashMap<&'a str, Vertex>);

impl<'a> Vertices<'a> {
    pub fn insert(&mut self, id: Span<'a>, vertex: Vertex) -> Parsed<()> {
        if self.0.insert(id.text, vertex).is_some() {
            bail!(id.at, "two nodes are called `{}`", id.text);
        }
        Ok(())
    }

    pub fn find(&self, id: &str) -> Option<Vertex> {
        self.0.get(id).copied()
    }

    pub fn get(&self, id: Span<'_>) -> Parsed<Vertex> {
        let unknown = || Fault::unknown(id.at, "node", id.text, self.0.keys().copied());
        self.find(id.text).ok_or_else(unknown)
    }

    /// The place and the transition that an arc joins, and whether it is an input or an output.
    pub fn join(&self, from: Span<'_>, to: Span<'_>) -> Parsed<(usize, usize, ArcKind)> {
        match (self.get(from)?, self.get(to)?) {
            (Vertex::Place(p), Vertex::Transition(t)) => Ok((p, t, ArcKind::Input)),
            (Vertex::Transition(t), Vertex::Place(p)) => Ok((p, t, ArcKind::Output)),
            (Vertex::Place(_), _) => bail!(from.at, "this arc joins two places"),
            (Vertex::Transition(_), _) => bail!(from.at, "this arc joins two transitions"),
        }
    }
}

/// For each node, the first of its names that no other node has; else its last, the identifier.
pub(super) fn distinct_names<S: AsRef<str>, const N: usize>(nodes: &[[S; N]]) -> Vec<String> {
    let mut uses: FxHashMap<(usize, &str), usize> = FxHashMap::default();
    for key in nodes.iter().flat_map(|names| names.iter().map(S::as_ref).enumerate()) {
        *uses.entry(key).or_default() += 1;
    }
    let pick = |names: &[S; N]| {
        let mut choices = names.iter().map(S::as_ref).enumerate();
        let unique = choices.find(|key| !key.1.is_empty() && uses[key] == 1);
        unique.map_or(names[N - 1].as_ref(), |(_, name)| name).to_owned()
    };
    nodes.iter().map(pick).collect()
}
