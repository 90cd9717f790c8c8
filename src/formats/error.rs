//! What went wrong in a text, and where.

use std::cell::RefCell;
use std::fmt;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::network::Location;

/// The number of characters shown on either side of the caret.
const EXCERPT_RADIUS: usize = 60;

/// Why a model, a property file or an expression could not be read.
///
/// It prints as the place, the cause and the offending line with a caret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReadError(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    file: Option<String>,
    message: String,
    position: Option<Position>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Position {
    line: usize,
    column: usize,
    excerpt: String,
    /// A byte offset into the excerpt.
    caret: usize,
}

impl ReadError {
    /// An error of a file as a whole.
    pub(super) fn in_file(file: &str, message: impl Into<String>) -> Self {
        Fault::unplaced(message).locate(Some(file), "")
    }

    /// The place and the cause, on one line.
    pub(super) fn headline(&self) -> String {
        let Details { file, message, position } = &*self.0;
        match (file, position) {
            (Some(file), Some(at)) => {
                format!("{file}, line {}, column {}: {message}", at.line, at.column)
            }
            (Some(file), None) => format!("{file}: {message}"),
            (None, _) => message.clone(),
        }
    }

    /// The file, unless the text was a lone expression.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The line, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.position.as_ref().map(|position| position.line)
    }

    /// The column in characters, counted from 1.
    pub fn column(&self) -> Option<usize> {
        self.0.position.as_ref().map(|position| position.column)
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.0.message
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.headline())?;
        let Some(Position { line, excerpt, caret, .. }) = &self.0.position else { return Ok(()) };
        let snippet = Snippet::source(excerpt).line_start(*line).fold(false);
        let snippet = snippet.line_numbering(self.0.file.is_some());
        let snippet = snippet.annotation(AnnotationKind::Primary.span(*caret..*caret));
        let group = Group::with_level(Level::ERROR).element(snippet);
        // The first line is a blank margin.
        let rendered = Renderer::plain().render(&[group]);
        rendered.lines().skip(1).try_for_each(|line| write!(f, "\n {line}"))
    }
}

impl std::error::Error for ReadError {}

impl Position {
    fn find(text: &str, offset: usize) -> Self {
        // A cut-off file is blamed on its last line with content.
        let mut offset = offset.min(text.trim_end().len());
        while !text.is_char_boundary(offset) {
            offset -= 1;
        }
        let (before, after) = text.split_at(offset);
        let head = before.rsplit('\n').next().unwrap_or_default();
        let tail = after.lines().next().unwrap_or_default();
        let width = head.chars().count();
        let shown = |c: char| if c.is_control() { ' ' } else { c };
        let mut excerpt: String =
            head.chars().skip(width.saturating_sub(EXCERPT_RADIUS)).map(shown).collect();
        let caret = excerpt.len();
        excerpt.extend(tail.chars().take(EXCERPT_RADIUS).map(shown));
        Self { line: before.matches('\n').count() + 1, column: width + 1, excerpt, caret }
    }
}

/// An error at a byte offset of the text being read, before its line is worked out.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    at: Option<usize>,
    message: String,
}

/// The result of a step of reading.
pub(super) type Parsed<T> = Result<T, Fault>;

impl Fault {
    pub(super) fn new(at: usize, message: impl Into<String>) -> Self {
        Self { at: Some(at), message: message.into() }
    }

    /// A fault that no single place of the text is to blame for.
    pub(super) fn unplaced(message: impl Into<String>) -> Self {
        Self { at: None, message: message.into() }
    }

    /// A name that is none of the `known` ones, with the nearest of those.
    pub(super) fn unknown<'a>(
        at: usize,
        what: &str,
        name: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        Self::new(at, format!("unknown {what} `{name}`{}", suggestion(name, known)))
    }

    pub(super) fn at(&self) -> Option<usize> {
        self.at
    }

    pub(super) fn message(&self) -> &str {
        &self.message
    }

    pub(super) fn locate(self, file: Option<&str>, text: &str) -> ReadError {
        ReadError(Box::new(Details {
            file: file.map(str::to_owned),
            message: self.message,
            position: self.at.map(|offset| Position::find(text, offset)),
        }))
    }
}

/// Fails at an offset, with a formatted message.
macro_rules! bail {
    ($at:expr, $($message:tt)+) => {
        return Err($crate::formats::error::Fault::new($at, format!($($message)+)))
    };
}
pub(super) use bail;

/// More warnings than this would bury the answer.
const MOST_WARNINGS: usize = 50;

thread_local! {
    /// Warnings arise at every depth of a reader, so they are gathered here and not passed up.
    static RAISED: RefCell<Vec<Fault>> = const { RefCell::new(Vec::new()) };
}

/// Warns of the text at a byte offset. A message that comes again is given once.
pub(super) fn warn(at: usize, message: impl Into<String>) {
    let message = message.into();
    RAISED.with_borrow_mut(|raised| {
        if raised.len() <= MOST_WARNINGS && raised.iter().all(|known| known.message() != message) {
            raised.push(match raised.len() {
                MOST_WARNINGS => Fault::new(at, "further warnings are left out"),
                _ => Fault::new(at, message),
            });
        }
    });
}

/// Runs a reader of `text`, and gives its warnings as lines that name their places.
pub(super) fn with_warnings<T>(
    file: Option<&str>,
    text: &str,
    read: impl FnOnce() -> T,
) -> (T, Vec<String>) {
    let outer = RAISED.take();
    let result = read();
    let raised = RAISED.replace(outer).into_iter();
    (result, raised.map(|warning| warning.locate(file, text).headline()).collect())
}

/// "; did you mean ...?" if one of the `known` names is near `name`, else nothing.
pub(super) fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let wanted = name.to_lowercase();
    let reach = (wanted.chars().count() / 3 + 1).min(8);
    let distance = |candidate: &str| {
        if candidate.ends_with(&format!(".{name}")) {
            0
        } else if candidate.len().abs_diff(name.len()) > 2 * reach || name.len() > 200 {
            usize::MAX
        } else {
            strsim::osa_distance(&wanted, &candidate.to_lowercase())
        }
    };
    match known.into_iter().map(|candidate| (distance(candidate), candidate)).min() {
        Some((distance, nearest)) if distance <= reach => format!("; did you mean `{nearest}`?"),
        _ => String::new(),
    }
}

/// The first names of a list, for a message.
pub(crate) fn listing<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 20;
    let mut names: Vec<_> = names.into_iter().take(SHOWN + 1).collect();
    if let Some(extra) = names.get_mut(SHOWN) {
        *extra = "...";
    }
    names.join(", ")
}

/// Turns byte offsets into the locations that a network keeps for later errors.
pub(super) struct Lines<'a> {
    text: &'a str,
    newlines: Vec<usize>,
}

impl<'a> Lines<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, newlines: text.match_indices('\n').map(|(offset, _)| offset).collect() }
    }

    pub(super) fn at(&self, offset: usize) -> Location {
        /// Counting characters along a longer line, once for each node, would take quadratic time.
        const COUNTED: usize = 1000;
        let line = self.newlines.partition_point(|&newline| newline < offset);
        let start = line.checked_sub(1).map_or(0, |previous| self.newlines[previous] + 1);
        let head = self.text.get(start..offset).filter(|head| head.len() <= COUNTED);
        let width = head.map_or(offset - start, |head| head.chars().count());
        Location { line: line + 1, column: width + 1 }
    }
}
