//! A throw-away installation, and both ends of the mail path around it.

mod client;
mod hop;
mod site;

use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use client::{Client, send};
pub use hop::{Action, Delivery, Hop};
pub use site::{Run, Server, Site};

/// How long a test waits for what must happen. Long, because only a failure waits it out.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// The path of a file in `tests/fixtures`.
pub fn fixture(name: &str) -> String {
    let path: PathBuf = [env!("CARGO_MANIFEST_DIR"), "tests", "fixtures", name]
        .iter()
        .collect();
    path.to_str().unwrap().to_owned()
}

/// A plain message with these header fields, given with LF between them.
pub fn message(header: &str, body: &str) -> Vec<u8> {
    format!("{header}\n\n{body}\n")
        .replace('\n', "\r\n")
        .into_bytes()
}

/// Polls until `attempt` gives something.
#[track_caller]
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(result) = attempt() {
            return result;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
