//! From the bytes of a file to clean text.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::error::ReadError;
use super::limits::FILE_BYTES;

/// The text of a file, whatever its encoding and line ends.
pub fn load(path: &Path) -> Result<String, ReadError> {
    let fail = |message: String| ReadError::in_file(&path.display().to_string(), message);
    let unreadable = |error: std::io::Error| fail(format!("cannot read the file: {error}"));
    let too_large =
        || fail(format!("the file is larger than the limit of {} MiB", FILE_BYTES >> 20));
    let file = File::open(path).map_err(unreadable)?;
    let length = file.metadata().map_err(unreadable)?.len();
    if length > FILE_BYTES as u64 {
        return Err(too_large());
    }
    // A pipe states no length.
    let mut bytes = Vec::with_capacity(length as usize + 1);
    file.take(FILE_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() > FILE_BYTES {
        return Err(too_large());
    }
    decode(&bytes, &path.display().to_string())
}

/// The text of a file's bytes; `file` names it in errors.
///
/// The encoding is that of the byte-order mark, else UTF-8, else that of an XML declaration, else
/// Windows Latin-1.
pub fn decode(bytes: &[u8], file: &str) -> Result<String, ReadError> {
    if let Some(cause) = super::foreign::binary(bytes) {
        return Err(ReadError::in_file(file, cause));
    }
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => encoding,
        (None, [1..=255, 0, _, 0, ..]) => UTF_16LE,
        (None, [0, 1..=255, 0, _, ..]) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => declared_encoding(bytes).unwrap_or(WINDOWS_1252),
    };
    let (text, _) = encoding.decode_with_bom_removal(bytes);
    if text.contains('\0') {
        return Err(ReadError::in_file(file, "the file is not text in UTF-8, UTF-16 or Latin-1"));
    }
    Ok(normalize(&text).into_owned())
}

/// The legacy encoding that an XML declaration names.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let (_, rest) = head.strip_prefix("<?xml")?.split_once("encoding")?;
    let label = rest.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes())
        .filter(|&encoding| encoding != UTF_8 && encoding.is_ascii_compatible())
}

/// Drops byte-order marks and a DOS end-of-file mark, and makes every line end a newline.
pub(super) fn normalize(text: &str) -> Cow<'_, str> {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
    if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n").into()
    } else {
        text.into()
    }
}
