//! `postseal cert import`: any number of files, in batches.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::say_line;
use crate::cli::{Error, Result, output, sniff};
use crate::directory::{Directory, Import, ImportOutcome, Imported, ImportedCrl, StatedFormat};
use crate::mail::Address;
use crate::ops;
use crate::pki::{CertificateBundle, Crl, read_certificates};
use crate::policy::Pattern;
use crate::setting::file;
use crate::store::Actor;
use crate::text::printable;

/// Certificates in one transaction: few enough that a running server's writes need not wait long.
const BATCH: usize = 5000;
/// A PEM bundle is read in pieces of about this size.
const PIECE: u64 = 4 << 20;
/// Beyond this many, certificates that were taken are counted and no longer listed.
const MAX_LINES: u64 = 200;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Certificates or CRLs: PEM, DER or PKCS #7 (.p7b, .p7c) files, folders of them, or - for standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Use them for this address, in place of those that they name
    #[arg(long)]
    address: Option<Address>,
    /// Use them for everyone in this domain who has none; .DOMAIN takes in its subdomains
    #[arg(long, conflicts_with = "address", value_parser = domain)]
    domain: Option<Pattern>,
    /// The format of mail to them where no rule sets one: aead, compatible or auto [default: as before]
    #[arg(long)]
    format: Option<StatedFormat>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn domain(text: &str) -> std::result::Result<Pattern, String> {
    match text.parse() {
        Ok(Pattern::Address(_)) => Err("that is an address; use --address".into()),
        result => result.map_err(|error| error.to_string()),
    }
}

/// Fails if a file or folder on the command line gave nothing. The others are imported regardless.
pub(super) async fn run(arguments: Args, directory: &Directory) -> Result {
    let mut job = Job {
        directory,
        owner: arguments.address.map(Pattern::Address).or(arguments.domain),
        format: arguments.format,
        crls: Vec::new(),
        batch: CertificateBundle::default(),
        origins: Vec::new(),
        argument: 0,
        report: Report {
            json: arguments.json.then(Import::default),
            imported_any: vec![false; arguments.files.len()],
            ..Report::default()
        },
    };
    for (index, path) in arguments.files.iter().enumerate() {
        job.argument = index;
        job.walk(path).await?;
    }
    job.flush().await?;
    job.import_crls().await?;
    job.report.finish()?;

    let outcomes = arguments.files.iter().zip(job.report.imported_any);
    let empty: Vec<_> = outcomes.filter(|(_, imported_any)| !imported_any).collect();
    match empty[..] {
        [] => Ok(()),
        [(path, _)] => Err(Error::about(path.display(), "nothing was imported")),
        [(path, _), ..] => bail!(
            "nothing was imported from {} of the files, such as {}",
            empty.len(),
            path.display()
        ),
    }
}

struct Job<'a> {
    directory: &'a Directory,
    owner: Option<Pattern>,
    format: Option<StatedFormat>,
    /// They wait until the end, since their issuers may come in a later file.
    crls: Vec<(Crl, (Rc<Path>, usize))>,
    batch: CertificateBundle,
    /// For each certificate in the batch, its file and the argument that led there.
    origins: Vec<(Rc<Path>, usize)>,
    argument: usize,
    report: Report,
}

impl Job<'_> {
    async fn walk(&mut self, top: &Path) -> Result {
        if !top.is_dir() {
            return self.file(top).await;
        }
        let mut folders = vec![top.to_owned()];
        while let Some(folder) = folders.pop() {
            let entries = fs::read_dir(&folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
            let mut entries = entries.unwrap_or_else(|cause| {
                self.report.skip(&folder, cause);
                Vec::new()
            });
            // Such as .git, and the ._ files that macOS leaves beside each real one.
            entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
            entries.sort_by_cached_key(fs::DirEntry::file_name);
            for entry in entries {
                let path = entry.path();
                // A link to a folder is not followed, since it may lead back here.
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    folders.push(path);
                } else if path.is_file() {
                    self.file(&path).await?;
                } else {
                    self.report.skip(&path, "not a regular file");
                }
            }
        }
        Ok(())
    }

    async fn file(&mut self, path: &Path) -> Result {
        let mut pieces = match file::open(path) {
            Ok(input) => Pieces::new(input),
            Err(cause) => {
                self.report.skip(path, cause);
                return Ok(());
            }
        };
        let origin = (Rc::from(path), self.argument);
        let mut lines = 0;
        let mut gap = sniff::Gap::default();
        while let Some(piece) = pieces.next().transpose() {
            let piece = match piece {
                Ok(piece) => piece,
                Err(cause) => {
                    self.report.skip(path, cause);
                    break;
                }
            };
            let found = read_certificates(&piece);
            if let Err(cause) = gap.check(&piece, &found) {
                self.report.skip(path, cause);
                break;
            }
            for skipped in found.skipped {
                self.report.skip(path, skipped.after(lines));
            }
            self.crls
                .extend(found.crls.into_iter().map(|crl| (crl, origin.clone())));
            lines += memchr::memchr_iter(b'\n', &piece).count();
            for certificate in found.certificates {
                self.batch.certificates.push(certificate);
                self.origins.push(origin.clone());
                if self.origins.len() == BATCH {
                    self.flush().await?;
                    note!("{} certificates so far", self.report.taken());
                }
            }
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result {
        let batch = std::mem::take(&mut self.batch);
        let result = self.import(&batch).await;
        let import = result.map_err(|cause| match self.report.taken() {
            0 => Error::new(cause),
            taken => Error::new(format_args!(
                "{cause}; the first {taken} certificates are in, and importing again is safe"
            )),
        })?;
        let origins = self.origins.drain(..);
        for (imported, (path, argument)) in import.certificates.into_iter().zip(origins) {
            self.report.imported_any[argument] |= imported.outcome != ImportOutcome::Skipped;
            self.report.add(&path, imported);
        }
        Ok(())
    }

    async fn import_crls(&mut self) -> Result {
        if self.crls.is_empty() {
            return Ok(());
        }
        let (crls, origins): (_, Vec<_>) = self.crls.drain(..).unzip();
        let mut found = CertificateBundle::default();
        found.crls = crls;
        let import = self.import(&found).await?;
        for (crl, (path, argument)) in import.crls.into_iter().zip(origins) {
            self.report.imported_any[argument] |= crl.is_taken();
            self.report.add_crl(&path, crl);
        }
        Ok(())
    }

    /// A batch that gives nothing is no failure: `run` judges each argument as a whole.
    async fn import(&mut self, found: &CertificateBundle) -> ops::Result<Import> {
        let (actor, owner) = (Actor::command_line(), self.owner.as_ref());
        let result = ops::certificates::import(self.directory, &actor, found, owner, self.format);
        let import = match result.await {
            Err(ops::Error::NothingImported(import)) => import,
            result => output::warned(result?),
        };
        if let Some(json) = &mut self.report.json {
            json.warnings.extend_from_slice(&import.warnings);
        }
        Ok(import)
    }
}

/// Cuts a long PEM bundle between its blocks. Any other file comes whole.
struct Pieces {
    input: Option<Box<dyn Read>>,
    buffer: Vec<u8>,
}

impl Pieces {
    fn new(input: impl Read + 'static) -> Self {
        Self {
            input: Some(Box::new(input)),
            buffer: Vec::new(),
        }
    }

    fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        while let Some(input) = &mut self.input {
            let start = self.buffer.len();
            if (input.take(PIECE).read_to_end(&mut self.buffer)? as u64) < PIECE {
                self.input = None;
                return Ok(Some(std::mem::take(&mut self.buffer)));
            }
            if let Some(end) = memchr::memmem::rfind(&self.buffer[start..], b"\n-----BEGIN ") {
                let rest = self.buffer.split_off(start + end + 1);
                return Ok(Some(std::mem::replace(&mut self.buffer, rest)));
            }
            sniff::check_uncut(&self.buffer, start)?;
        }
        Ok(None)
    }
}

#[derive(Default)]
struct Report {
    json: Option<Import>,
    /// For each argument, whether anything in it was taken.
    imported_any: Vec<bool>,
    added: u64,
    known: u64,
    issuers: u64,
    crls: u64,
    skipped: u64,
    /// Each is given once, with its first certificate and a count.
    warnings: BTreeMap<String, (String, u64)>,
}

impl Report {
    fn taken(&self) -> u64 {
        self.added + self.known + self.issuers
    }

    fn add(&mut self, path: &Path, imported: Imported) {
        let certificate = &imported.certificate;
        let subject = [format!("\"{}\"", certificate.subject)];
        let listed = self.json.is_none() && self.taken() < MAX_LINES;
        let (count, verb, owners) = match imported.outcome {
            ImportOutcome::Added => (&mut self.added, "imported", &imported.owners[..]),
            ImportOutcome::Known => (&mut self.known, "already had", &imported.owners[..]),
            ImportOutcome::Issuer => (&mut self.issuers, "kept the issuer", &subject[..]),
            ImportOutcome::Skipped => {
                let mut note = imported.note.unwrap_or_default();
                if imported.needs_owner {
                    note += " with --address or --domain";
                }
                return self.skip(path, format_args!("{} {note}", subject[0]));
            }
        };
        *count += 1;
        if listed {
            say_line(verb, certificate, owners);
        }
        let name = format!("{} ({})", owners.join(", "), certificate.key_type);
        let unused = match &imported.note {
            Some(note) if listed => {
                note!("note: the certificate for {} {note}", printable(&name));
                None
            }
            Some(_) => Some("cannot be encrypted to; `postseal cert show` says why"),
            None => None,
        };
        for warning in imported.warning.into_iter().chain(unused) {
            let entry = self.warnings.entry(warning.into());
            entry.or_insert((name.clone(), 0)).1 += 1;
        }
        if let Some(json) = &mut self.json {
            json.certificates.push(imported);
        }
    }

    fn add_crl(&mut self, path: &Path, crl: ImportedCrl) {
        if !crl.is_taken() {
            return self.skip(path, crl);
        }
        self.crls += 1;
        match &mut self.json {
            Some(json) => json.crls.push(crl),
            None => say!("{crl}"),
        }
    }

    fn skip(&mut self, path: &Path, reason: impl Display) {
        self.skipped += 1;
        let line = format!("{}: {reason}", path.display());
        note!("skipped {}", printable(&line));
        if let Some(json) = &mut self.json {
            json.skipped.push(line);
        }
    }

    fn finish(&self) -> Result {
        for (warning, (first, count)) in &self.warnings {
            match count - 1 {
                0 => note!("warning: {}: {warning}", printable(first)),
                more => note!("warning: {} and {more} more: {warning}", printable(first)),
            }
        }
        if self.issuers > 0 {
            note!("note: an imported issuer is not trusted; `postseal trust add` does that");
        }
        if let Some(json) = &self.json {
            return output::json(json);
        }
        let others = [
            (self.known, "already known"),
            (self.issuers, "kept as issuer"),
            (self.crls, "kept as CRL"),
            (self.skipped, "skipped"),
        ];
        let others = others.iter().filter(|(count, _)| *count > 0);
        let others: String = others
            .map(|(count, what)| format!(", {count} {what}"))
            .collect();
        say!("{} imported{others}", self.added);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_bundle_is_cut_only_between_blocks() {
        let block = crate::pki::pem::encode("CERTIFICATE", &[7; 1000]);
        let bundle = block.repeat(7000);
        let mut pieces = Pieces::new(io::Cursor::new(bundle.clone()));
        let pieces: Vec<_> = std::iter::from_fn(|| pieces.next().unwrap()).collect();
        assert_eq!(pieces.len(), 3);
        assert!(pieces.iter().all(|piece| piece.len() % block.len() == 0));
        assert!(pieces.concat() == bundle.as_bytes());
    }
}
