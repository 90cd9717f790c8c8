//! The bounds past which input is refused, so that no file can exhaust time, memory or the stack.

/// The size of a file, in bytes.
pub(super) const FILE_BYTES: usize = 256 << 20;
/// Levels of brackets in an expression, and of XML elements.
pub(super) const NESTING: usize = 200;
/// Places, transitions or events that unfolding or synchronization may produce.
pub(super) const UNFOLDED: usize = 1_000_000;
/// Arcs that unfolding may produce.
pub(super) const UNFOLDED_ARCS: usize = 5_000_000;
/// Terms that the functions, arrays and automata of a JANI model may unfold to.
pub(super) const UNFOLDED_TERMS: usize = 20_000_000;
/// Elements and text nodes of an XML file, and values of a JANI file.
pub(super) const NODES: u32 = 20_000_000;
/// Rows of a matrix.
pub(super) const MATRIX_ROWS: usize = 50_000_000;
