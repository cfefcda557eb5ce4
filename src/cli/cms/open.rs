//! `cms decrypt` and `cms verify`. Nothing is written until every layer has passed its check.

use std::path::PathBuf;

use bytes::Bytes;

use super::input::{Input, MAX_EXPANSION, too_deep};
use super::keys::{KeyArgs, Keys};
use super::trust::{Trust, TrustArgs};
use crate::cli::Result;
use crate::cli::output::{read_content, write_file};
use crate::cms::{self, Content, ContentType, Credential, Envelope, Layer, Signed};
use crate::crypto::Legacy;

#[derive(clap::Args)]
pub(in crate::cli) struct Verify {
    /// The content that a detached signature is about
    #[arg(long, value_name = "FILE")]
    content: Option<PathBuf>,
    #[command(flatten)]
    trust: TrustArgs,
    #[command(flatten)]
    source: Source,
}

impl Verify {
    pub(super) fn run(self) -> Result {
        let detached = self.content.as_deref().map(read_content).transpose()?;
        self.source.open(Some(self.trust.load()?), detached)
    }
}

#[derive(clap::Args)]
pub(in crate::cli) struct Source {
    /// DER, BER, PEM or a whole mail; - is standard input
    #[arg(help_heading = "Arguments")]
    file: PathBuf,
    /// Write the content to this file, not to standard output
    #[arg(long, short, value_name = "FILE", help_heading = "Options")]
    output: Option<PathBuf>,
    /// Allow weak algorithms and keys
    #[arg(long, help_heading = "Options")]
    legacy: bool,
    #[command(flatten)]
    keys: KeyArgs,
}

impl Source {
    pub(super) fn open(&self, trust: Option<Trust>, detached: Option<Vec<u8>>) -> Result {
        let mut walk = Walk {
            keys: self.keys.load()?,
            legacy: self.legacy.into(),
            trust,
            detached,
            expansion_left: MAX_EXPANSION,
            seen: Seen::default(),
            notes: Vec::new(),
        };
        let content = walk.run(Input::read(&self.file)?)?;
        write_file(self.output.as_deref(), &content)?;
        walk.notes.iter().for_each(|line| note!("{line}"));
        Ok(())
    }
}

/// Goes down through the layers, for `verify` if there is a `trust` and else for `decrypt`.
struct Walk {
    keys: Keys,
    legacy: Legacy,
    trust: Option<Trust>,
    detached: Option<Vec<u8>>,
    expansion_left: usize,
    seen: Seen,
    notes: Vec<String>,
}

/// The kinds of layer passed so far.
#[derive(Default)]
struct Seen {
    signature: bool,
    encryption: bool,
    mac: bool,
    digest: bool,
    /// The last envelope was CBC, and no entry was known to be for the RSA key that opened it.
    guess: bool,
}

impl Walk {
    fn run(&mut self, mut input: Input) -> Result<Bytes> {
        for _ in 0..=cms::MAX_LAYERS {
            let inner = match input.layer()? {
                Layer::Data(data) => {
                    match (!self.is_done()).then(|| Input::nested(&data)).flatten() {
                        Some(nested) => {
                            input = nested;
                            continue;
                        }
                        None => return self.finish(data),
                    }
                }
                Layer::Other(content) => {
                    let note = format!("The content's type is {}.", content.content_type());
                    self.notes.push(note);
                    return self.finish(content.into_bytes());
                }
                Layer::Signed(signed) => self.signed(signed)?,
                Layer::Enveloped(envelope) => self.enveloped(envelope)?,
                Layer::Authenticated(layer) => {
                    let legacy = self.legacy;
                    let content = self.with_keys(|credential| layer.open(credential, legacy))?;
                    self.seen.mac |= content.is_some();
                    content
                }
                Layer::Digested(layer) => {
                    self.seen.digest = true;
                    Some(layer.open(self.legacy)?)
                }
                Layer::Compressed(layer) => {
                    let content = layer.expand(self.expansion_left)?;
                    self.expansion_left -= content.len();
                    Some(content)
                }
                _ => None,
            };
            match inner {
                Some(content) => input = content.into(),
                None => return self.stop_at(&input.content),
            }
        }
        Err(too_deep())
    }

    /// Whether the command has met the layer that it is for.
    fn is_done(&self) -> bool {
        let seen = &self.seen;
        match &self.trust {
            Some(trust) if trust.wants_signature() => seen.signature,
            Some(_) => seen.mac || seen.digest,
            None => seen.encryption || seen.mac,
        }
    }

    fn signed(&mut self, mut signed: Signed) -> Result<Option<Content>> {
        if signed.signer_count() == 0 {
            bail!("nobody has signed the message; `postseal cms inspect` lists its certificates");
        }
        if let Some(bytes) = self.detached.take() {
            let content = Content::new(signed.inner_type().clone(), bytes);
            signed = signed.with_content(content)?;
        }
        let Some(content) = signed.content().cloned() else {
            bail!(
                "the signature is detached; give `postseal cms verify` the content with --content"
            );
        };
        match &self.trust {
            Some(trust) => {
                self.notes
                    .extend(trust.check(signed, &self.keys.certificates, self.legacy)?)
            }
            None if self.is_done() => return Ok(None),
            None => self.notes.push(
                "A signature around the message was not checked: use `postseal cms verify`.".into(),
            ),
        }
        self.seen.signature = true;
        Ok(Some(content))
    }

    fn enveloped(&mut self, envelope: Envelope) -> Result<Option<Content>> {
        let envelope = envelope.with_certificates(&self.keys.certificates);
        let legacy = self.legacy;
        let has_signers = envelope.content_type() == ContentType::SignedAndEnveloped;
        let content = if has_signers && self.trust.is_some() {
            match self.with_keys(|credential| envelope.open_signed(credential, legacy))? {
                Some(signed) => self.signed(signed)?,
                None => None,
            }
        } else {
            self.decrypt(&envelope)?
        };
        self.seen.encryption |= content.is_some();
        Ok(content)
    }

    /// A wrong RSA key without its certificate can pass CBC's padding check, so the keys that fit
    /// go first. The others are still tried, so that the result is no oracle for the RSA padding
    /// (Bleichenbacher's attack; RFC 3218 section 2.3).
    fn decrypt(&mut self, envelope: &Envelope) -> Result<Option<Content>> {
        let legacy = self.legacy;
        let is_guess = |credential: Credential| {
            matches!(credential, Credential::Key(key, None) if key.key_type().is_rsa())
                && !envelope.is_authenticated()
        };
        let open =
            |credential: Credential| Ok((envelope.open(credential, legacy)?, is_guess(credential)));
        let fitting = self.keys.try_each(|credential| {
            if is_guess(credential) && !envelope.fits(credential) {
                return Err(cms::Error::NotARecipient);
            }
            open(credential)
        });
        let opened = match fitting {
            Ok(opened) => Some(opened),
            Err(_) => self.with_keys(open)?,
        };
        Ok(opened.map(|(content, guessed)| {
            self.seen.guess = guessed;
            content
        }))
    }

    /// `None` for an inner layer that is for someone else.
    fn with_keys<T>(&self, open: impl Fn(Credential) -> cms::Result<T>) -> Result<Option<T>> {
        match self.keys.try_each(open) {
            Ok(opened) => Ok(Some(opened)),
            Err(cms::Error::NotARecipient) if self.is_done() => Ok(None),
            Err(cms::Error::NotARecipient) if self.keys.credentials().is_empty() => bail_usage!(
                "the message takes a key to open; give --key, --password-file or --secret-key-file"
            ),
            Err(error @ cms::Error::NotARecipient) => {
                bail!("{error}; `postseal cms inspect` lists its recipients")
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Stops at a layer that is another command's, or another key's, to open.
    fn stop_at(&mut self, layer: &Content) -> Result<Bytes> {
        let content_type = layer.content_type();
        let command = if *content_type == ContentType::Signed {
            "verify"
        } else {
            "decrypt"
        };
        self.notes.push(format!(
            "The result is {content_type}: give it to `postseal cms {command}`."
        ));
        self.finish(layer.to_der().into())
    }

    fn finish(&mut self, content: Bytes) -> Result<Bytes> {
        let note = match (&self.trust, self.is_done()) {
            (Some(_), false) => bail!("the message is not signed"),
            (None, false) if self.seen.signature => {
                bail!("the message is signed, not encrypted; use `postseal cms verify`")
            }
            _ if self.detached.is_some() => {
                bail_usage!("--content is only for a detached signature")
            }
            (None, false) => Some("The message was not encrypted."),
            (Some(trust), true) if !trust.wants_signature() => {
                Some("The message is intact, but not signed.")
            }
            _ => None,
        };
        self.notes.extend(note.map(String::from));
        if self.seen.guess && !self.seen.signature && str::from_utf8(&content).is_err() {
            self.notes.push(
                "The result is not text. CBC can take a wrong key for the right one and give noise; \
                 name the key's certificate with --cert to be sure."
                    .into(),
            );
        }
        Ok(content)
    }
}
