//! How a command fails.

use std::fmt::Display;
use std::path::Path;
use std::process::ExitCode;

/// Returns an [`Error::new`] with a formatted message.
macro_rules! bail {
    ($($message:tt)*) => { return Err($crate::cli::Error::new(format_args!($($message)*))) };
}

/// Returns an [`Error::usage`] with a formatted message.
macro_rules! bail_usage {
    ($($message:tt)*) => { return Err($crate::cli::Error::usage(format_args!($($message)*))) };
}

pub(super) type Result<T = ()> = std::result::Result<T, Error>;

/// A message for standard error, and the exit status that goes with it.
#[derive(Debug)]
pub(super) struct Error {
    message: String,
    status: u8,
}

impl Error {
    /// A refusal or failure: exit status 1.
    pub fn new(message: impl Display) -> Self {
        let message = message.to_string();
        Self { message, status: 1 }
    }

    /// Wrong usage: exit status 2.
    pub fn usage(message: impl Display) -> Self {
        let message = message.to_string();
        Self { message, status: 2 }
    }

    /// A failure that names the file or other thing it is about.
    pub fn about(thing: impl Display, cause: impl Display) -> Self {
        Self::new(format_args!("{thing}: {cause}"))
    }

    /// A failure to do something with a file, such as to `read` it.
    pub fn cannot(verb: &str, path: &Path, cause: impl Display) -> Self {
        Self::about(format_args!("cannot {verb} {}", path.display()), cause)
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    pub fn report(self) -> ExitCode {
        note!("postseal: {}", self.message);
        ExitCode::from(self.status)
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        Self::new(error)
    }
}
