//! Files that appear whole or not at all: the master key, backups, and what commands write.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

use tempfile::NamedTempFile;

/// A file that only its owner can read, and that is removed unless it is put in place.
pub(crate) struct NewFile<'a> {
    path: &'a Path,
    temporary: NamedTempFile,
}

/// What becomes of a file that has the name already.
#[derive(Clone, Copy)]
pub(crate) enum Existing {
    Replace,
    /// It stays, and placing the new one fails with [`ErrorKind::AlreadyExists`].
    Keep,
}

impl<'a> NewFile<'a> {
    pub fn at(path: &'a Path) -> io::Result<Self> {
        let temporary = NamedTempFile::new_in(path.with_file_name("."))?;
        Ok(Self { path, temporary })
    }

    pub fn file(&self) -> &File {
        self.temporary.as_file()
    }

    /// Gives the file its name. Both are on disk when this returns.
    pub fn place(self, existing: Existing) -> io::Result<()> {
        self.file().sync_all()?;
        match existing {
            Existing::Replace => self.temporary.persist(self.path),
            Existing::Keep => self.temporary.persist_noclobber(self.path),
        }?;
        let synced = File::open(self.path.with_file_name(".")).and_then(|folder| folder.sync_all());
        synced.or_else(|error| match error.kind() {
            // A drop folder cannot be opened, and some file systems cannot sync a folder.
            ErrorKind::PermissionDenied | ErrorKind::InvalidInput | ErrorKind::Unsupported => {
                Ok(())
            }
            _ => Err(error),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::fs::MetadataExt;

    use super::*;

    #[test]
    fn a_file_is_replaced_only_on_request_and_nothing_else_is_left() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let written = |text: &str| {
            let new = NewFile::at(&path).unwrap();
            new.file().write_all(text.as_bytes()).unwrap();
            new
        };
        written("first").place(Existing::Keep).unwrap();
        let refusal = written("second").place(Existing::Keep).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::AlreadyExists);
        drop(written("abandoned"));
        assert_eq!(std::fs::read(&path).unwrap(), b"first");

        written("last").place(Existing::Replace).unwrap();
        assert_eq!(std::fs::read(&path).unwrap(), b"last");
        assert_eq!(path.metadata().unwrap().mode() & 0o777, 0o600);
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
