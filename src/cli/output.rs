//! Files and standard streams. Results go to standard output, everything else to standard error.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use zeroize::Zeroizing;

use super::{Error, Result};
use crate::ops::Report;
use crate::setting::file;
pub(super) use crate::setting::file::Limit;
use crate::store::{Existing, NewFile};
use crate::text::{self, printable};

/// A line on standard output. Unlike `println!`, it survives a closed pipe.
macro_rules! say {
    ($($arguments:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stdout(), $($arguments)*);
    }};
}

/// A line on standard error.
macro_rules! note {
    ($($arguments:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stderr(), $($arguments)*);
    }};
}

/// Prints an operation's warnings, and gives its result.
pub(super) fn warned<T>(report: Report<T, impl Display>) -> T {
    notes("warning: ", &report.warnings);
    report.value
}

/// Lines on standard error, which may hold a stranger's text.
pub(super) fn notes(prefix: impl Display, lines: &[impl Display]) {
    for line in lines {
        note!("{prefix}{}", printable(&line.to_string()));
    }
}

pub(super) fn json(value: &impl serde::Serialize) -> Result {
    say!("{}", serde_json::to_string_pretty(value)?);
    Ok(())
}

pub(super) fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

pub(super) fn time(time: chrono::DateTime<chrono::Utc>) -> String {
    time.format("%Y-%m-%d %H:%M UTC").to_string()
}

/// Prints aligned columns. Cells may hold a stranger's text.
pub(super) fn table<const N: usize>(
    titles: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) {
    let mut lines = vec![titles.map(str::to_owned)];
    for row in rows {
        lines.push(row.map(|cell| printable(&cell).into_owned()));
    }
    let widths: [usize; N] = std::array::from_fn(|column| {
        let lengths = lines.iter().map(|line| line[column].chars().count());
        lengths.max().unwrap_or(0)
    });
    for line in &lines {
        let mut text = String::new();
        for (cell, width) in line.iter().zip(widths) {
            text.push_str(cell);
            text.extend(std::iter::repeat_n(' ', width - cell.chars().count() + 2));
        }
        say!("{}", text.trim_end());
    }
}

/// Reads a list of addresses or certificates. Here and below, `-` is standard input.
pub(super) fn read_file(path: &Path) -> Result<Vec<u8>> {
    read_within(path, Limit::LIST)
}

pub(super) fn read_within(path: &Path, limit: Limit) -> Result<Vec<u8>> {
    read_with(path, |input| file::read_rest(input, Vec::new(), limit))
}

/// Reads the password file, if one is named.
pub(super) fn read_password(path: Option<&Path>) -> Result<Option<Zeroizing<String>>> {
    let Some(path) = path else { return Ok(None) };
    let password = text::password(&Zeroizing::new(read_within(path, Limit::SECRET)?));
    let password = password.map_err(|cause| Error::about(path.display(), cause))?;
    Ok(Some(password))
}

/// Reads what is to be encrypted, signed or compared with a signature.
pub(super) fn read_content(path: &Path) -> Result<Vec<u8>> {
    read_with(path, |input| {
        file::read_rest(input, Vec::new(), file::content_limit(input)?)
    })
}

pub(super) fn read_with(
    path: &Path,
    read: impl FnOnce(&File) -> io::Result<Vec<u8>>,
) -> Result<Vec<u8>> {
    file::open(path)
        .and_then(|input| read(&input))
        .map_err(|error| Error::cannot("read", path, error))
}

/// Writes a file whole or not at all, for its owner's eyes only; `None` or `-` is standard output.
pub(super) fn write_file(path: Option<&Path>, bytes: &[u8]) -> Result {
    let Some(path) = path.filter(|path| *path != Path::new("-")) else {
        let mut stdout = io::stdout();
        return match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::about("cannot write to standard output", error))
            }
            _ => Ok(()),
        };
    };
    // A device, pipe or link must be written through, not replaced.
    let written = match path.symlink_metadata() {
        Ok(metadata) if !metadata.is_file() => std::fs::write(path, bytes),
        _ => create(path, bytes, Existing::Replace),
    };
    written.map_err(|error| Error::cannot("write", path, error))
}

/// Returns once the file is on disk, whole.
pub(super) fn create(path: &Path, bytes: &[u8], existing: Existing) -> io::Result<()> {
    let new = NewFile::at(path)?;
    new.file().write_all(bytes)?;
    new.place(existing)
}
