//! The arrays that hold a distribution of either kind.

use std::io::{self, Seek, Write};

use ndarray::{Array2, ArrayView0, ArrayView1, ArrayViewD, Ix0, Ix1, Ix2, IxDyn};
use tuckov_htd::{DimensionTree, Htd, NodeKind, Scaled};
use tuckov_solvers::{Distribution, StateSet};

use super::header::json;
use super::npz::{Reader, Writer};

/// Stands in the place of the left child in the row of a leaf.
const LEAF: i64 = -1;

pub(super) fn write(
    archive: &mut Writer<impl Write + Seek>,
    vector: &Distribution,
) -> io::Result<()> {
    match vector {
        Distribution::Full { states, values } => {
            archive.add("support", ArrayView1::from(&serde_json::to_vec(states)?))?;
            archive.add("probabilities", ArrayView1::from(values))
        }
        Distribution::Htd(vector) => write_compact(archive, vector),
        _ => Err(io::Error::other("this kind of distribution cannot be saved")),
    }
}

fn write_compact(archive: &mut Writer<impl Write + Seek>, vector: &Htd) -> io::Result<()> {
    let sizes = vector.sizes();
    let mut rows = Vec::new();
    for (node, kind) in vector.tree().nodes().iter().enumerate() {
        let (row, mut shape) = match *kind {
            NodeKind::Leaf(mode) => ([LEAF, mode as i64], vec![sizes[mode]]),
            NodeKind::Branch(left, right) => {
                ([left as i64, right as i64], vec![vector.rank(left), vector.rank(right)])
            }
        };
        shape.push(vector.rank(node));
        let core = ArrayViewD::from_shape(shape, vector.core(node)).map_err(io::Error::other)?;
        archive.add(&format!("core_{node}"), core)?;
        rows.push(row);
    }
    archive.add("tree", Array2::from(rows).view())?;
    let exponent = [vector.exponent()];
    archive.add("exponent", ArrayView0::from_shape((), &exponent).map_err(io::Error::other)?)
}

/// Reads the distribution, and checks that it is one over `reachable`.
pub(super) fn read(archive: &mut Reader, reachable: &StateSet) -> Result<Distribution, String> {
    if archive.has("tree") {
        return read_compact(archive, reachable.sizes()).map(Distribution::Htd);
    }
    let states: StateSet = json(archive, "support")?;
    let (values, _) = archive.array::<f64, Ix1>("probabilities")?.into_raw_vec_and_offset();
    let fits = states.sizes() == reachable.sizes()
        && states.difference(reachable).is_empty()
        && states.count() == values.len().into();
    if !fits || values.is_empty() || !values.iter().all(|value| value.is_finite()) {
        return Err("`probabilities` is not a distribution over the model's states".into());
    }
    Ok(Distribution::Full { states, values })
}

fn read_compact(archive: &mut Reader, sizes: &[usize]) -> Result<Htd, String> {
    const MOST_EXPONENT: u64 = 1 << 50;
    let rows = archive.array::<i64, Ix2>("tree")?;
    let index = |number: i64| usize::try_from(number).ok();
    let kind = |row: ArrayView1<i64>| match row.to_vec()[..] {
        [LEAF, mode] => index(mode).map(NodeKind::Leaf),
        [left, right] => Some(NodeKind::Branch(index(left)?, index(right)?)),
        _ => None,
    };
    let nodes: Vec<_> = rows.rows().into_iter().map_while(kind).collect();
    let tree = DimensionTree::from_nodes(&nodes)
        .ok()
        .filter(|tree| {
            tree.nodes() == nodes && tree.leaf_order().iter().copied().eq(0..sizes.len())
        })
        .ok_or("`tree` is not a tree over the model's components")?;
    let core =
        |node| Ok(archive.array::<f64, IxDyn>(&format!("core_{node}"))?.into_iter().collect());
    let cores = (0..nodes.len()).map(core).collect::<Result<_, String>>()?;
    let vector = Htd::from_cores(tree, sizes, cores).map_err(|error| error.to_string())?;
    let exponent = archive.array::<i64, Ix0>("exponent")?.into_scalar();
    if exponent.unsigned_abs() > MOST_EXPONENT {
        return Err("`exponent` is out of range".into());
    }
    Ok(vector.scaled(Scaled::new(1.0, exponent)))
}
