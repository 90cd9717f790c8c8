//! A full vector that is written and read in pieces, since no process holds all of it.

use std::io::{self, Read, Seek, Write};

use ndarray::ArrayView1;
use ndarray_npy::WritableElement;
use ndarray_npy::npy::header::{Header, Layout};
use tuckov_solvers::StateSet;
use tuckov_solvers::team::Pieces;

use super::header::json;
use super::npz::{Reader, Writer};

const MEMBER: &str = "probabilities";
/// The entries that are read at once.
const PIECE: usize = 1 << 16;

pub(super) fn write(
    archive: &mut Writer<impl Write + Seek>,
    states: &StateSet,
    pieces: Pieces,
) -> io::Result<()> {
    archive.add("support", ArrayView1::from(&serde_json::to_vec(states)?))?;
    let length = usize::try_from(states.count()).map_err(io::Error::other)?;
    let mut member = archive.member(MEMBER, length * size_of::<f64>())?;
    let (type_descriptor, shape) = (f64::type_descriptor(), vec![length]);
    let header = Header { type_descriptor, layout: Layout::Standard, shape };
    header.write(&mut member).map_err(io::Error::other)?;
    for piece in pieces {
        f64::write_slice(&piece, &mut member).map_err(io::Error::other)?;
    }
    Ok(())
}

/// Hands the vector to `take`, and gives its length. There is none unless it is full, and stored
/// as this machine writes it.
pub(super) fn read(
    archive: &mut Reader,
    take: &mut dyn FnMut(&[f64]),
) -> Result<Option<usize>, String> {
    let damaged = |cause: io::Error| format!("`{MEMBER}` is damaged ({cause})");
    let Some(mut member) = archive.member(MEMBER) else { return Ok(None) };
    let header = Header::from_reader(&mut member).ok();
    let header = header.filter(|header| header.type_descriptor == f64::type_descriptor());
    let Some(&[length]) = header.as_ref().map(|header| &header.shape[..]) else { return Ok(None) };
    let mut bytes = vec![[0; 8]; PIECE];
    for start in (0..length).step_by(PIECE) {
        let bytes = &mut bytes[..PIECE.min(length - start)];
        member.read_exact(bytes.as_flattened_mut()).map_err(damaged)?;
        take(&Vec::from_iter(bytes.iter().copied().map(f64::from_ne_bytes)));
    }
    // The checksum is verified at the end.
    io::copy(&mut member, &mut io::sink()).map_err(damaged)?;
    Ok(Some(length))
}

/// The states of a vector that can be read in pieces, and is a distribution over `reachable`.
pub(super) fn check(
    archive: &mut Reader,
    reachable: &StateSet,
) -> Result<Option<StateSet>, String> {
    let mut is_finite = true;
    let length = read(archive, &mut |piece| is_finite &= piece.iter().all(|it| it.is_finite()))?;
    let Some(length) = length.filter(|_| !archive.has("tree")) else { return Ok(None) };
    let states: StateSet = json(archive, "support")?;
    let fits = states.sizes() == reachable.sizes()
        && states.difference(reachable).is_empty()
        && states.count() == length.into();
    if !fits || length == 0 || !is_finite {
        return Err(format!("`{MEMBER}` is not a distribution over the model's states"));
    }
    Ok(Some(states))
}
