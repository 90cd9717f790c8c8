//! Matrix Market files: a whole generator, or one factor of a descriptor.

use tuckov_htd::Sparse;

use crate::formats::ReadOptions;
use crate::formats::definitions::{Definition, Definitions, Uses};
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::limits::MATRIX_ROWS;
use crate::formats::resolve::{Names, Scope};
use crate::formats::syntax::{DECIMAL_COMMA, Dialect, Node, Span};
use crate::network::{Command, Network, Type, Variable};

/// The comment that names the initial state.
pub(in crate::formats) const INITIAL: &str = "% initial state:";

/// How far a diagonal entry may be from its row's sum, relatively: enough for five printed digits.
const ROW_SUM_TOLERANCE: f64 = 2e-4;

/// A square matrix.
pub(super) struct Matrix {
    pub size: usize,
    pub entries: Vec<Entry>,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub row: usize,
    pub column: usize,
    pub value: f64,
    pub at: usize,
}

/// Reads a generator, or a matrix of rates without a diagonal, as one variable `state`.
pub(in crate::formats) fn read(text: &str, file: &str, options: &ReadOptions) -> Parsed<Network> {
    let matrix = parse(text)?;
    check_generator(&matrix)?;
    let mut network = Network::new(crate::formats::stem(file));
    let initial = initial_state(text, matrix.size, options)?;
    let state =
        network.add_variable(Variable::int("state").range(0, matrix.size as i64 - 1).init(initial));
    let rates = matrix.entries.iter().filter(|entry| entry.row != entry.column);
    let rates = rates.map(|entry| (entry.row, entry.column, entry.value));
    let rates = Sparse::from_entries(matrix.size, matrix.size, rates);
    network.add_timed("jump", Command::new(1.0).matrix(state, rates));
    Ok(network)
}

/// The constant `initial`, which is 0 unless a comment or the options say otherwise.
fn initial_state(text: &str, size: usize, options: &ReadOptions) -> Parsed<i64> {
    let mut comments = Span::new(text, 0).split("\n").take_while(|line| is_remark(line.text));
    // SciPy writes no blank after the percent sign.
    let words = INITIAL.trim_start_matches(['%', ' ']);
    let stated = comments.find_map(|line| {
        let (before, value) = line.split_once(":")?;
        let before = format!("{}:", before.text.trim_start_matches(['%', ' ']));
        before.eq_ignore_ascii_case(words).then_some(value)
    });
    let value = stated.unwrap_or(Span::new("0", 0));
    let name = Span::new("initial", value.at);
    let constant = [Definition::constant(name, Type::Int, Some(value.expression(Dialect::Plain)?))];
    let mut names = Names::default();
    Definitions::new(&constant, options)?.declare(
        Uses::default(),
        &mut names,
        &mut Network::default(),
    )?;
    match names.count(&Node::name(name.at, name.text), "the initial state")? {
        state if state < size as i64 => Ok(state),
        state => bail!(name.at, "the initial state {state} is outside the states 0..{}", size - 1),
    }
}

fn check_generator(matrix: &Matrix) -> Parsed<()> {
    let off_diagonal = || matrix.entries.iter().filter(|entry| entry.row != entry.column);
    if let Some(entry) = off_diagonal().find(|entry| entry.value < 0.0) {
        bail!(entry.at, "the rate {:?} off the diagonal is negative", entry.value);
    }
    let mut diagonal = vec![0.0; matrix.size];
    for entry in matrix.entries.iter().filter(|entry| entry.row == entry.column) {
        if entry.value > 0.0 {
            bail!(
                entry.at,
                "a generator has no positive diagonal; for probabilities P, give P - I"
            );
        }
        diagonal[entry.row] += entry.value;
    }
    if diagonal.iter().all(|&value| value == 0.0) {
        return Ok(());
    }
    let unbalanced = |line: fn(&Entry) -> usize| {
        let mut sums = diagonal.clone();
        off_diagonal().for_each(|entry| sums[line(entry)] += entry.value);
        let balanced = |i: &usize| sums[*i].abs() <= -ROW_SUM_TOLERANCE * diagonal[*i];
        (0..matrix.size).find(|i| !balanced(i)).map(|i| (i, sums[i]))
    };
    let Some((row, sum)) = unbalanced(|entry| entry.row) else { return Ok(()) };
    let at = matrix.entries.iter().find(|entry| entry.row == row).map_or(0, |entry| entry.at);
    let hint = match unbalanced(|entry| entry.column) {
        None => "; its columns do, so transpose it",
        Some(_) => "; if it was rounded, write more digits or leave out the diagonal",
    };
    bail!(at, "row {} sums to {sum:?}, but the rows of a generator sum to zero{hint}", row + 1)
}

fn is_remark(line: &str) -> bool {
    line.is_empty() || line.starts_with('%')
}

struct Banner {
    dense: bool,
    /// The numbers of a value: none for a pattern, and two if it is complex.
    width: usize,
    /// The factor from an entry to its mirror image, if only one triangle is listed.
    mirror: Option<f64>,
}

fn banner(line: Span<'_>) -> Parsed<Banner> {
    let lowercase = line.text.to_lowercase();
    let words: Vec<_> = lowercase.trim_start_matches('%').split_whitespace().collect();
    let ["matrixmarket", "matrix", layout @ ("coordinate" | "array"), field, symmetry] = words[..]
    else {
        bail!(line.at, "expected `%%MatrixMarket matrix coordinate|array FIELD SYMMETRY`");
    };
    let width = match field {
        "pattern" if layout != "array" => 0,
        "real" | "double" | "integer" | "unsigned-integer" | "pattern" => 1,
        "complex" => 2,
        _ => bail!(line.at, "unknown field `{field}`; expected `real`, `integer` or `pattern`"),
    };
    let mirror = match symmetry {
        "general" => None,
        "symmetric" | "hermitian" => Some(1.0),
        "skew-symmetric" => Some(-1.0),
        _ => bail!(line.at, "unknown symmetry `{symmetry}`; expected `general` or `symmetric`"),
    };
    Ok(Banner { dense: layout == "array", width, mirror })
}

/// The numbers of a line, of which there must be `count`, up to four.
fn numbers(line: Span<'_>, count: usize) -> Parsed<[f64; 4]> {
    let mut values = [0.0; 4];
    let mut fields = line.text.split_whitespace();
    let wrong_count = || Fault::new(line.at, format!("expected {count} number(s) on this line"));
    for value in &mut values[..count] {
        let field = fields.next().ok_or_else(wrong_count)?;
        let at = line.at + (field.as_ptr().addr() - line.text.as_ptr().addr());
        // Fortran writes exponents with a D.
        *value = match field.parse().or_else(|_| field.replace(['D', 'd'], "e").parse::<f64>()) {
            Ok(value) if value.is_finite() => value,
            Ok(_) => bail!(at, "the value {field} is not finite"),
            Err(_) if field.replace(',', ".").parse::<f64>().is_ok() => {
                bail!(at, "{DECIMAL_COMMA}")
            }
            Err(_) => bail!(at, "expected a number, found `{field:.40}`"),
        };
    }
    fields.next().map_or(Ok(values), |_| Err(wrong_count()))
}

pub(super) fn parse(text: &str) -> Parsed<Matrix> {
    let mut lines = Span::new(text, 0).split("\n").filter(|line| !line.text.is_empty());
    let cut_off = |what: &str| Fault::new(text.len(), format!("the file is cut off before {what}"));
    let banner = banner(lines.next().ok_or_else(|| cut_off("its header"))?)?;
    let mut lines = lines.filter(|line| !is_remark(line.text));
    let header = lines.next().ok_or_else(|| cut_off("the size of the matrix"))?;
    let [rows, columns, stated, _] = numbers(header, if banner.dense { 2 } else { 3 })?;
    if rows != columns {
        bail!(header.at, "the matrix is {rows} by {columns}, but must be square");
    }
    let size = index(rows, MATRIX_ROWS, "the number of rows", header.at)? + 1;
    // A skew-symmetric array leaves out its diagonal.
    let lowest = |column| banner.mirror.map_or(0, |sign| column + usize::from(sign < 0.0));
    let count = match banner.dense {
        true => (0..size).map(|column| size - lowest(column)).sum(),
        false => stated as usize,
    };
    let mut positions =
        (0..size).flat_map(|column| (lowest(column)..size).map(move |row| (row, column)));
    let (mut entries, mut upper) = (Vec::new(), None);
    for number in 1..=count {
        let line = lines.next().ok_or_else(|| cut_off(&format!("entry {number} of {count}")))?;
        let at = line.at;
        let ((row, column), value, imaginary) = if banner.dense {
            let [value, imaginary, ..] = numbers(line, banner.width)?;
            (positions.next().unwrap_or_default(), value, imaginary)
        } else {
            let [row, column, value, imaginary] = numbers(line, 2 + banner.width)?;
            if row == 0.0 || column == 0.0 {
                bail!(at, "rows and columns count from 1 to {size}, not from 0");
            }
            let place = (index(row, size, "the row", at)?, index(column, size, "the column", at)?);
            (place, if banner.width == 0 { 1.0 } else { value }, imaginary)
        };
        if imaginary != 0.0 {
            bail!(at, "a rate is a real number, but this one is complex");
        }
        let mirror = banner.mirror.filter(|_| row != column);
        if mirror.is_some() && *upper.get_or_insert(row < column) != (row < column) {
            bail!(at, "a symmetric matrix lists its entries on one side of the diagonal only");
        }
        if value != 0.0 {
            entries.push(Entry { row, column, value, at });
            let image = |sign: f64| Entry { row: column, column: row, value: sign * value, at };
            entries.extend(mirror.map(image));
        }
    }
    match lines.next() {
        Some(line) => bail!(line.at, "more entries than the {count} that the header states"),
        None => Ok(Matrix { size, entries: summed(entries) }),
    }
}

/// Adds up the entries at one place, which SciPy's coordinate matrices keep apart.
fn summed(mut entries: Vec<Entry>) -> Vec<Entry> {
    entries.sort_by_key(|entry| (entry.row, entry.column));
    entries.dedup_by(|next, kept| {
        let same = (next.row, next.column) == (kept.row, kept.column);
        kept.value += if same { next.value } else { 0.0 };
        same
    });
    entries
}

/// Turns a number from 1 to `most` into an index from 0.
fn index(number: f64, most: usize, what: &str, at: usize) -> Parsed<usize> {
    if number.fract() != 0.0 || !(1.0..=most as f64).contains(&number) {
        bail!(at, "{what} must be from 1 to {most}, not {number}");
    }
    Ok(number as usize - 1)
}
