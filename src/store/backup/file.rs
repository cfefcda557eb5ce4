//! The backup file: one JSON value on each line, and a checksum on the last.

use std::fmt::Display;
use std::io::{self, BufRead, Read, Write};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{BackupError, Result};

/// Several times the largest row, which is a revocation list in base64.
const MAX_LINE: u64 = 512 << 20;
/// Any line but a row.
const MAX_SHORT_LINE: u64 = 64 << 10;
/// An editor or a transfer may add a few.
const MAX_BLANK_LINES: usize = 1000;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Line {
    Row(Vec<Value>),
    Table {
        table: String,
        columns: String,
    },
    Start {
        postseal_backup: i64,
        release: String,
        created: DateTime<Utc>,
    },
    /// The digest of all earlier lines, without their line ends.
    End {
        sha256: String,
    },
}

impl Line {
    pub fn table(table: &str, columns: &str) -> Self {
        let (table, columns) = (table.into(), columns.into());
        Self::Table { table, columns }
    }
}

pub(super) struct Writer<W> {
    out: W,
    digest: Sha256,
}

impl<W: Write> Writer<W> {
    pub fn start(out: W, format: i64, created: DateTime<Utc>) -> io::Result<Self> {
        let mut writer = Self {
            out,
            digest: Sha256::new(),
        };
        let release = env!("CARGO_PKG_VERSION").into();
        writer.line(&Line::Start {
            postseal_backup: format,
            release,
            created,
        })?;
        Ok(writer)
    }

    pub fn line(&mut self, line: &Line) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(line)?;
        self.digest.update(&bytes);
        bytes.push(b'\n');
        self.out.write_all(&bytes)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.line(&end(&self.digest))?;
        self.out.flush()
    }
}

pub(super) struct Reader<R> {
    input: R,
    digest: Sha256,
    number: u64,
    position: usize,
}

impl<R: BufRead> Reader<R> {
    /// Reads the first line, and returns the backup's format and time too.
    pub fn open(mut input: R) -> Result<(Self, i64, DateTime<Utc>)> {
        let hint = match input.fill_buf()? {
            [] => ": it is empty",
            [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', ..] => {
                ": it is compressed; unpack it first"
            }
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
                ": it has been converted to UTF-16; convert it back to UTF-8"
            }
            start if start.starts_with(b"SQLite format") => {
                ": it is a database; put it in a data directory as postseal.db, and back that up"
            }
            _ => "",
        };
        let mut reader = Self {
            input,
            digest: Sha256::new(),
            number: 0,
            position: 0,
        };
        match reader.line() {
            Ok(Line::Start {
                postseal_backup: format @ 1..,
                created,
                ..
            }) => Ok((reader, format, created)),
            Err(BackupError::Io(error)) => Err(error.into()),
            _ => Err(BackupError::Foreign(hint)),
        }
    }

    pub fn line(&mut self) -> Result<Line> {
        let bytes = self.next()?;
        let bytes = bytes.ok_or_else(|| self.damaged("the file ends too early"))?;
        let without_bom = bytes.strip_prefix("\u{feff}".as_bytes());
        let text = without_bom.unwrap_or(&bytes).trim_ascii();
        // The parser's message could quote a secret.
        let line =
            serde_json::from_slice(text).map_err(|_| self.damaged("it is cut short or garbled"))?;
        if !matches!(line, Line::End { .. }) {
            self.digest.update(text);
        }
        Ok(line)
    }

    /// Checks that `last` is the checksum of what came before, and that nothing follows.
    pub fn finish(&mut self, last: &Line) -> Result<()> {
        if *last != end(&self.digest) {
            return Err(self.damaged("the checksum does not match; the file has been altered"));
        }
        match self.next()? {
            Some(_) => Err(self.damaged("something follows the end of the backup")),
            None => Ok(()),
        }
    }

    /// How many bytes have been read.
    pub fn position(&self) -> usize {
        self.position
    }

    pub fn damaged(&self, cause: impl Display) -> BackupError {
        BackupError::Damaged {
            line: self.number,
            cause: cause.to_string(),
        }
    }

    /// The next line that is not blank.
    fn next(&mut self) -> Result<Option<Vec<u8>>> {
        for _ in 0..=MAX_BLANK_LINES {
            let mut bytes = Vec::new();
            self.number += 1;
            let mut input = (&mut self.input).take(MAX_SHORT_LINE);
            input.read_until(b'\n', &mut bytes)?;
            let is_row = self.position > 0 && bytes.trim_ascii_start().starts_with(b"[");
            if is_row && !bytes.ends_with(b"\n") {
                input.set_limit(MAX_LINE);
                input.read_until(b'\n', &mut bytes)?;
            }
            if bytes.is_empty() {
                return Ok(None);
            } else if !bytes.trim_ascii().is_empty() {
                self.position += bytes.len();
                return Ok(Some(bytes));
            }
        }
        Err(self.damaged(format_args!(
            "more than {MAX_BLANK_LINES} lines in a row are blank"
        )))
    }
}

fn end(digest: &Sha256) -> Line {
    Line::End {
        sha256: hex::encode(digest.clone().finalize()),
    }
}
