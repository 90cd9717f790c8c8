//! NumPy's archive of named arrays.

use std::fs::File;
use std::io::{self, BufReader, Seek, Write};
use std::path::Path;

use ndarray::{Array, ArrayView, Dimension};
use ndarray_npy::npy::header::Header;
use ndarray_npy::{ReadNpyError, ReadNpyExt, ReadableElement, WritableElement, WriteNpyExt};
use zip::result::ZipError;
use zip::write::{SimpleFileOptions, ZipWriter};
use zip::{CompressionMethod, ZipArchive};

/// The greatest factor by which the method of `numpy.savez_compressed` shrinks anything.
const DEFLATION: u64 = 1032;

pub(super) struct Writer<W: Write + Seek>(ZipWriter<W>);

impl<W: Write + Seek> Writer<W> {
    pub fn new(file: W) -> Self {
        Self(ZipWriter::new(file))
    }

    pub fn add<T: WritableElement, D: Dimension>(
        &mut self,
        name: &str,
        array: ArrayView<T, D>,
    ) -> io::Result<()> {
        let member = self.member(name, array.len() * size_of::<T>())?;
        array.write_npy(io::BufWriter::new(member)).map_err(io::Error::other)
    }

    /// Begins the member for an array of about so many bytes.
    pub fn member(&mut self, name: &str, bytes: usize) -> io::Result<impl Write> {
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .large_file(bytes >= 1 << 31);
        self.0.start_file(format!("{name}.npy"), options)?;
        Ok(&mut self.0)
    }

    pub fn finish(self) -> io::Result<()> {
        Ok(self.0.finish().map(drop)?)
    }
}

/// An archive whose errors are sentences about the damage.
pub(super) struct Reader {
    archive: ZipArchive<BufReader<File>>,
    length: u64,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self, String> {
        let file = File::open(path).map_err(|error| error.to_string())?;
        let length = file.metadata().map_err(|error| error.to_string())?.len();
        let archive = ZipArchive::new(BufReader::new(file))
            .map_err(|_| "it is not a file written by --save, or it is cut off")?;
        Ok(Self { archive, length })
    }

    pub fn has(&self, name: &str) -> bool {
        self.archive.index_for_name(&format!("{name}.npy")).is_some()
    }

    /// The bytes of a member, if it can be opened.
    pub fn member(&mut self, name: &str) -> Option<impl io::Read> {
        self.archive.by_name(&format!("{name}.npy")).ok()
    }

    /// Reads an array to its end, where the archive's checksum is verified.
    pub fn array<T: ReadableElement, D: Dimension>(
        &mut self,
        name: &str,
    ) -> Result<Array<T, D>, String> {
        let damaged = |cause: &dyn std::fmt::Display| format!("`{name}` is damaged ({cause})");
        let member = format!("{name}.npy");
        // The shape is checked first, since reading allocates whatever it claims.
        let mut entry = self.archive.by_name(&member).map_err(|error| match error {
            ZipError::FileNotFound => format!("`{name}` is missing"),
            ZipError::CompressionMethodNotSupported(_) | ZipError::UnsupportedArchive(_) => {
                format!("`{name}` is packed in a way that NumPy does not write ({error})")
            }
            _ => damaged(&error),
        })?;
        let stored = entry.compression() == CompressionMethod::Stored;
        let most = entry.size().min(self.length.saturating_mul(if stored { 1 } else { DEFLATION }));
        let shape = Header::from_reader(&mut entry).map_err(|error| damaged(&error))?.shape;
        drop(entry);
        let bytes = shape.iter().fold(size_of::<T>() as u64, |n, &m| n.saturating_mul(m as u64));
        if bytes > most {
            return Err(damaged(&"it claims to be larger than the file"));
        }
        let entry = self.archive.by_name(&member).map_err(|error| damaged(&error))?;
        Array::read_npy(entry).map_err(|error| match error {
            ReadNpyError::WrongDescriptor(found) => {
                let wanted = std::any::type_name::<T>();
                format!("`{name}` has the NumPy type {found}, but --save writes it as {wanted}")
            }
            _ => damaged(&error),
        })
    }
}
