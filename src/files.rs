//! Writing a file so that it is either whole or as it was, and writing through all that is no file.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::TempPath;

use crate::Error;

/// As many symbolic links in a row as Linux follows.
const MOST_LINKS: usize = 40;

/// The drafts that have a name, for a process that ends without unwinding.
static NAMED_DRAFTS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// What a path leads to, with all symbolic links followed.
enum Target {
    /// A regular file, which need not exist yet.
    File(PathBuf),
    /// A device, a pipe, or an open file of another process.
    Stream(PathBuf),
    /// An open file of this process, as `/dev/stdout` names one.
    Descriptor(i32),
}

impl Target {
    fn of(path: &Path) -> io::Result<Self> {
        let mut path = std::path::absolute(path)?;
        for _ in 0..MOST_LINKS {
            let is_folder =
                path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator);
            let parts = path.parent().zip(path.file_name()).filter(|_| !is_folder);
            let (folder, name) = parts.ok_or_else(|| io::Error::other("it is a folder"))?;
            let folder = folder.canonicalize().map_err(|error| match error.kind() {
                ErrorKind::NotFound => io::Error::new(error.kind(), "its folder does not exist"),
                _ => error,
            })?;
            let file = folder.join(name);
            // The links in these folders stand for open files, whatever names they show.
            let lists_open_files = |root| {
                folder.ends_with("fd") && folder.starts_with(root) || folder == Path::new("/dev/fd")
            };
            let is_own = lists_open_files(format!("/proc/{}", std::process::id()));
            match (file.symlink_metadata(), name.to_string_lossy().parse()) {
                (Ok(_), Ok(number)) if is_own => return Ok(Self::Descriptor(number)),
                (Ok(_), _) if lists_open_files("/proc".into()) => return Ok(Self::Stream(file)),
                (Ok(found), _) if found.is_symlink() => path = folder.join(file.read_link()?),
                (Ok(found), _) if !found.is_file() => return Ok(Self::Stream(file)),
                (Err(error), _) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => return Ok(Self::File(file)),
            }
        }
        Err(io::Error::other("its symbolic links form a circle"))
    }
}

/// Fails now if [`write`] would fail for want of a folder or of rights.
pub(crate) fn check_writable(path: &Path) -> Result<(), Error> {
    let checked = Target::of(path).and_then(|target| match target {
        Target::File(file) => Draft::beside(&file).map(drop),
        // Opening a pipe would wait for its reader, and closing it would send that reader away.
        _ => Ok(()),
    });
    checked.map_err(|source| Error::Write { path: path.to_owned(), source })
}

/// Whether what is written to `path` is passed on, and cannot be taken back.
pub(crate) fn is_stream(path: &Path) -> bool {
    matches!(Target::of(path), Ok(Target::Stream(_) | Target::Descriptor(_)))
}

/// Whether two paths name one regular file, which need not exist yet.
pub(crate) fn same_file(a: &Path, b: &Path) -> bool {
    let file = |path: &Path| match Target::of(&path.canonicalize().unwrap_or(path.to_owned())) {
        Ok(Target::File(file)) => Some(file),
        _ => None,
    };
    file(a).is_some_and(|a| Some(a) == file(b))
}

/// Replaces a regular file once its new content is on the disk, and writes through anything else.
/// A reader that has gone away is no error.
pub(crate) fn write(
    path: &Path,
    content: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<(), Error> {
    let written = Target::of(path).and_then(|target| match target {
        Target::File(file) => {
            let draft = Draft::beside(&file)?;
            fill(&draft.file, content)?;
            draft.publish(&file)
        }
        Target::Stream(stream) => fill(&File::options().append(true).open(stream)?, content),
        Target::Descriptor(number) => fill(&duplicate(number)?, content),
    });
    match written {
        Err(source) if source.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Write { path: path.to_owned(), source })
        }
        _ => Ok(()),
    }
}

/// As [`write`], for content whose writer goes back to earlier places, which a stream cannot do.
pub(crate) fn write_seeking(
    path: &Path,
    content: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<(), Error> {
    if !is_stream(path) {
        return write(path, content);
    }
    write(path, |stream| {
        let mut whole = tempfile::tempfile()?;
        fill(&whole, content)?;
        whole.rewind()?;
        io::copy(&mut whole, stream).map(drop)
    })
}

/// Removes the drafts that are being written. For a process that is about to end.
pub(crate) fn discard_drafts() {
    for draft in NAMED_DRAFTS.try_lock().iter().flat_map(|drafts| drafts.iter()) {
        let _ = fs::remove_file(draft);
    }
}

fn fill(
    file: &File,
    content: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> io::Result<()> {
    let mut writer = BufWriter::new(file);
    content(&mut writer)?;
    writer.flush()
}

/// The future content of a file. Where the file system allows, it has no name until it is whole, so
/// that even a process that is killed leaves nothing behind.
struct Draft {
    file: File,
    name: Option<TempPath>,
}

impl Draft {
    /// An empty draft with the owner and the permissions of `target`, if that exists.
    fn beside(target: &Path) -> io::Result<Self> {
        let draft = match nameless::create(folder(target)) {
            Ok(file) => Self { file, name: None },
            Err(_) => {
                let (file, name) = named(target, |name| File::create_new(name))?;
                Self { file, name: Some(name) }
            }
        };
        if let Ok(old) = fs::metadata(target) {
            // A file that the user may not write is not replaced either.
            File::options().write(true).open(target)?;
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                // Only root may give a file away, but others may keep its group.
                let _ = fchown(&draft.file, Some(old.uid()), Some(old.gid()))
                    .or_else(|_| fchown(&draft.file, None, Some(old.gid())));
            }
            draft.file.set_permissions(old.permissions())?;
        }
        Ok(draft)
    }

    /// Puts the draft in the place of `target`, so that it is still there after a power failure.
    fn publish(self, target: &Path) -> io::Result<()> {
        self.file.sync_all()?;
        let name = match self.name {
            Some(name) => name,
            None => named(target, |name| nameless::link(&self.file, name))?.1,
        };
        name.persist(target)?;
        // Some systems can neither open nor sync a folder.
        match File::open(folder(target)).map(|folder| folder.sync_all()) {
            Ok(Err(error)) if error.kind() != ErrorKind::InvalidInput => Err(error),
            _ => Ok(()),
        }
    }
}

fn folder(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}

/// Lets `make` create a hidden file beside `target`, which is removed when its name is dropped.
fn named<T>(target: &Path, make: impl FnMut(&Path) -> io::Result<T>) -> io::Result<(T, TempPath)> {
    let made = tempfile::Builder::new().prefix(".tuckov-").make_in(folder(target), make)?;
    let mut drafts = NAMED_DRAFTS.lock().unwrap_or_else(PoisonError::into_inner);
    drafts.retain(|draft| draft.exists());
    drafts.push(made.path().to_owned());
    Ok(made.into_parts())
}

/// A second handle on an open file, which shares its position. Opening it anew would not.
#[allow(unsafe_code)]
fn duplicate(descriptor: i32) -> io::Result<File> {
    #[cfg(unix)]
    // SAFETY: the descriptor is only duplicated, which fails if it is not open.
    return Ok(unsafe { std::os::fd::BorrowedFd::borrow_raw(descriptor) }
        .try_clone_to_owned()?
        .into());
    #[cfg(not(unix))]
    Err(ErrorKind::Unsupported.into())
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod nameless {
    use std::ffi::CString;
    use std::os::fd::AsRawFd;
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::OpenOptionsExt;

    use super::{File, Path, fs, io};

    pub fn create(folder: &Path) -> io::Result<File> {
        let file = File::options().write(true).custom_flags(libc::O_TMPFILE).open(folder)?;
        fs::metadata(handle(&file)).map(|_| file)
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        let (from, to) = (CString::new(handle(file))?, CString::new(name.as_os_str().as_bytes())?);
        let (here, follow) = (libc::AT_FDCWD, libc::AT_SYMLINK_FOLLOW);
        // SAFETY: both strings end in a null byte and outlive the call.
        match unsafe { libc::linkat(here, from.as_ptr(), here, to.as_ptr(), follow) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    fn handle(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }
}

#[cfg(not(target_os = "linux"))]
mod nameless {
    use super::{ErrorKind, File, Path, io};

    pub fn create(_: &Path) -> io::Result<File> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }
}
