//! Reading a file whole, within a limit, so that the wrong file is refused before it fills memory.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

const MB: u64 = 1_000_000;

/// The most that is read of one kind of file. docs/configuration.md lists them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit {
    bytes: u64,
    what: &'static str,
    remedy: &'static str,
}

impl Limit {
    pub const SECRET: Self = Self::new(MB, "a password or secret");
    /// The configuration, and the small files that it names.
    pub const SETTINGS: Self = Self::new(4 * MB, "a file of settings");
    /// Some hundred thousand rules.
    pub const POLICY: Self = Self::new(16 * MB, "a policy");
    /// Some ten thousand keys with their chains.
    pub const KEYS: Self = Self::new(64 * MB, "a key file");
    /// Two million addresses.
    pub const LIST: Self = Self::new(64 * MB, "a list of addresses or certificates");
    /// The largest CRL that the gateway downloads, in PEM.
    pub const BUNDLE: Self = Self::new(360 * MB, "a file of certificates or CRLs");
    /// Above the default of `limits.message_size`.
    pub const MAIL: Self = Self::new(256 * MB, "a mail");
    /// What is encrypted or signed may be any bytes, so only a pipe, which may never end, is cut.
    pub const PIPE: Self = Self {
        remedy: "save it to a file, and name that",
        ..Self::new(2000 * MB, "content from a pipe")
    };
    /// A million certificates in DER or PKCS #7, which `cert import` cannot take in pieces.
    pub const UNCUT: Self = Self {
        remedy: "split it, or convert it to PEM certificates",
        ..Self::new(4000 * MB, "certificates that are read whole")
    };
    /// A terminal, or the likes of /dev/zero.
    const DEVICE: Self = Self::new(16 * MB, "input from a device");

    pub const fn new(bytes: u64, what: &'static str) -> Self {
        Self {
            bytes,
            what,
            remedy: "check that it is the right file",
        }
    }

    pub fn bytes(self) -> u64 {
        self.bytes
    }

    pub fn exceeded(self) -> io::Error {
        let Self { what, remedy, .. } = self;
        let megabytes = self.bytes / MB;
        let text = format!("it is larger than {megabytes} MB, the limit for {what}; {remedy}");
        io::Error::new(io::ErrorKind::FileTooLarge, text)
    }
}

/// `-` is standard input.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    match path == Path::new("-") {
        true => io::stdin().as_fd().try_clone_to_owned().map(File::from),
        false => File::open(path),
    }
}

pub(crate) fn read(path: &Path, limit: Limit) -> io::Result<Vec<u8>> {
    read_rest(&File::open(path)?, Vec::new(), limit)
}

/// Adds the rest of a file to the `bytes` that have been read from it.
pub(crate) fn read_rest(file: &File, mut bytes: Vec<u8>, limit: Limit) -> io::Result<Vec<u8>> {
    let metadata = file.metadata()?;
    if metadata.len() > limit.bytes {
        return Err(limit.exceeded());
    }
    // Sized once, so that growing leaves no copy of a key behind.
    let size = usize::try_from(metadata.len()).unwrap_or(usize::MAX);
    bytes.try_reserve_exact(size.saturating_sub(bytes.len()))?;
    let room = (limit.bytes + 1).saturating_sub(bytes.len() as u64);
    file.take(room).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit.bytes {
        return Err(limit.exceeded());
    }
    Ok(bytes)
}

/// The limit for content of any size. A plain file has none, since it ends.
pub(crate) fn content_limit(file: &File) -> io::Result<Limit> {
    let kind = file.metadata()?.file_type();
    Ok(if kind.is_file() {
        Limit::new(u64::MAX / 2, "a file")
    } else if kind.is_char_device() {
        Limit::DEVICE
    } else {
        Limit::PIPE
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_may_reach_its_limit_but_not_pass_it() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(MB).unwrap();
        assert_eq!(read(file.path(), Limit::SECRET).unwrap().len() as u64, MB);
        file.as_file().set_len(MB + 1).unwrap();
        for path in [file.path(), Path::new("/dev/zero")] {
            let error = read(path, Limit::SECRET).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::FileTooLarge);
        }
    }
}
