//! How a change reaches a server on SQLite before its command returns.
//!
//! The writer puts a random value into a small file beside the database, and the server compares
//! that file with what it held at the last poll before it trusts a cache. Nobody waits. A lease
//! would not do here: to renew one is a write, so mail would queue behind a large import.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;

use super::engine::create_private;
use crate::primitives::random;

/// The file's value at one moment.
pub(super) struct ChangeMarker {
    file: File,
    value: [u8; 8],
}

impl ChangeMarker {
    /// Makes the file if it is missing.
    pub fn read(path: &Path) -> io::Result<Self> {
        let file = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                create_private(path)?;
                File::open(path)?
            }
            opened => opened?,
        };
        let value = value(&file)?;
        Ok(Self { file, value })
    }

    /// One system call, answered from the page cache.
    pub fn is_latest(&self) -> bool {
        value(&self.file).is_ok_and(|value| value == self.value)
    }
}

/// Beside the database's real file, so that every path to that leads to the same marker.
pub(super) fn path(database: &Path) -> io::Result<PathBuf> {
    let mut path = database.canonicalize()?.into_os_string();
    path.push("-notice");
    Ok(path.into())
}

pub(super) fn post(path: &Path) -> io::Result<()> {
    // Root must not be led to another file by a link that the service's user has left.
    let no_link = OFlags::NOFOLLOW.bits().cast_signed();
    let mut options = OpenOptions::new();
    match options.write(true).custom_flags(no_link).open(path) {
        // No server has run here.
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        opened => opened?.write_all_at(&random::<8>(), 0),
    }
}

/// A new file is empty, which reads as zeros.
fn value(file: &File) -> io::Result<[u8; 8]> {
    let mut value = [0; 8];
    file.read_at(&mut value, 0)?;
    Ok(value)
}
