//! How a command fails.

use std::fmt::Display;
use std::process::ExitCode;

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
        Self {
            message: message.to_string(),
            status: 1,
        }
    }

    /// Wrong usage: exit status 2.
    pub fn usage(message: impl Display) -> Self {
        Self {
            message: message.to_string(),
            status: 2,
        }
    }

    /// A failure that names the file or other thing it is about.
    pub fn about(thing: impl Display, cause: impl Display) -> Self {
        Self::new(format_args!("{thing}: {cause}"))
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
