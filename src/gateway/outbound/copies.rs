//! Which recipients share a copy, and the making of each.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::route::{Envelope, Letter, Route, SignatureStyle, Wrapping};
use crate::crypto::KeyType;
use crate::directory::keys::SigningKey;
use crate::gateway::{Job, LARGE, Parcel, Refusal};
use crate::mail::{Address, Header, Message, Outgoing};
use crate::pki::{EncryptionCertificate, Fingerprint};
use crate::policy::{RsaSignature, SignatureForm};
use crate::smime::{Draft, Format, HeaderProtection, Protection, Signer};

/// So many X25519, P-256 or RSA entries take about as long as a hand-over to another thread.
const FEW_ENTRIES: usize = 8;

/// All that it takes to make the copies, owned, so that another thread can do it.
pub(super) struct Order {
    message: Message,
    report: Option<Message>,
    already_encrypted: bool,
    key: Option<Arc<SigningKey>>,
    groups: Vec<Group>,
    now: DateTime<Utc>,
}

/// Recipients who share a copy.
struct Group {
    recipients: Vec<usize>,
    wrapping: Wrapping,
}

/// What recipients must have in common to share a copy.
#[derive(PartialEq, Eq, Hash)]
struct Likeness<'a> {
    report: bool,
    signature: Option<SignatureStyle>,
    hide_header: bool,
    envelope: Option<EnvelopeLikeness<'a>>,
}

#[derive(PartialEq, Eq, Hash)]
struct EnvelopeLikeness<'a> {
    format: Format,
    /// Some readers that know only RSA give up on a message with any other kind of entry.
    rsa_only: bool,
    insiders: Vec<Fingerprint>,
    /// An entry names a certificate, so a blind recipient shares with nobody.
    blind: Option<&'a Address>,
}

pub(super) struct Made {
    recipients: Vec<usize>,
    message: Outgoing,
    /// Present if the copy is encrypted; empty if someone inside may be able to open it.
    preamble: Option<Bytes>,
}

impl Order {
    pub fn new(job: Job<'_>, message: Message, letter: Letter<'_>, routes: Vec<Route>) -> Self {
        // A lone recipient has a copy of their own either way.
        let visible = if routes.len() > 1 {
            visible(&message.header)
        } else {
            HashSet::new()
        };
        let mut groups: Vec<Group> = Vec::new();
        let mut positions = HashMap::new();
        for (index, (route, recipient)) in routes.into_iter().zip(job.recipients).enumerate() {
            let Some(wrapping) = route.wrapping else {
                continue;
            };
            let blind = (!visible.contains(recipient)).then_some(recipient);
            let position = *positions
                .entry(Likeness::of(&wrapping, blind))
                .or_insert(groups.len());
            match groups.get_mut(position) {
                Some(group) => group.join(index, wrapping),
                None => groups.push(Group {
                    recipients: vec![index],
                    wrapping,
                }),
            }
        }
        Self {
            message,
            report: letter.report,
            already_encrypted: letter.protection == Protection::Encrypted,
            key: letter.key.ok().and_then(Result::ok),
            groups,
            now: job.now,
        }
    }

    /// Encryption of the body does not count: it happens later, piece by piece, on the way out.
    pub fn is_heavy(&self) -> bool {
        let wrappings = || self.groups.iter().map(|group| &group.wrapping);
        let entries = || {
            wrappings()
                .flat_map(|w| &w.envelope)
                .flat_map(|e| e.readers.iter().chain(&e.insiders))
        };
        let is_slow = |key_type| matches!(key_type, KeyType::X448 | KeyType::P384 | KeyType::P521);
        let signs = wrappings().any(|wrapping| wrapping.signature.is_some());
        let quick_key = self
            .key
            .as_ref()
            .is_some_and(|key| matches!(key.key.key_type(), KeyType::Ed25519 | KeyType::P256));
        (signs && (!quick_key || self.message.body.len() > LARGE))
            || entries().count() > FEW_ENTRIES
            || entries().any(|entry| is_slow(entry.public_key().key_type()))
    }

    pub fn make(self) -> Result<Vec<Made>, Refusal> {
        // Many copies, but few drafts: the body is signed once for each style.
        let mut drafts = HashMap::new();
        let mut copies = Vec::with_capacity(self.groups.len());
        for Group {
            recipients,
            wrapping,
        } in &self.groups
        {
            let (message, preamble) = if wrapping.report {
                let report = self.report.clone().ok_or_else(|| missing("report"))?;
                (report.into(), None)
            } else if wrapping.signature.is_none() && wrapping.envelope.is_none() {
                (
                    self.message.clone().into(),
                    self.already_encrypted.then(Bytes::new),
                )
            } else {
                let style = (wrapping.signature, wrapping.hide_header);
                let draft = match drafts.entry(style) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(place) => place.insert(self.draft(wrapping)?),
                };
                match &wrapping.envelope {
                    Some(envelope) => seal(draft, envelope)?,
                    None => (draft.clone().into_message(), None),
                }
            };
            copies.push(Made {
                recipients: recipients.clone(),
                message,
                preamble,
            });
        }
        Ok(copies)
    }

    fn draft(&self, wrapping: &Wrapping) -> Result<Draft, Refusal> {
        let mut draft = Draft::new(&self.message);
        if wrapping.hide_header {
            draft = draft.protect_header(HeaderProtection::Hidden);
        } else if wrapping.signature.is_some_and(|style| style.covers_header) {
            draft = draft.protect_header(HeaderProtection::Clear);
        }
        let Some(style) = wrapping.signature else {
            return Ok(draft);
        };
        let key = self.key.as_deref().ok_or_else(|| missing("signing key"))?;
        let mut signer = Signer::new(&key.key, &key.certificate);
        signer.chain = &key.chain;
        signer.encryption_certificate = key.encryption_certificate.as_ref();
        signer.opaque = style.form == SignatureForm::Opaque;
        signer.pss = style.rsa == RsaSignature::Pss;
        Ok(draft.sign(&signer, self.now)?)
    }
}

/// A copy is never made with less than its route asks for.
fn missing(what: &str) -> Refusal {
    Refusal::Failure(format!("the plan has no {what}; please report it"))
}

fn seal(draft: &Draft, envelope: &Envelope) -> Result<(Outgoing, Option<Bytes>), Refusal> {
    // One certificate may serve several addresses, as a domain's does.
    let mut seen = HashSet::new();
    let entries = envelope.readers.iter().chain(&envelope.insiders);
    let entries: Vec<_> = entries
        .filter(|entry| seen.insert(fingerprint(entry)))
        .cloned()
        .collect();
    let sealed = draft.encrypt(envelope.format, &entries)?;
    let preamble = if envelope.insiders.is_empty() {
        sealed.preamble
    } else {
        Bytes::new()
    };
    Ok((sealed.message, Some(preamble)))
}

/// The addresses in To and Cc. Whoever cannot be made out there counts as blind, which is safe.
fn visible(header: &Header) -> HashSet<Address> {
    ["To", "Cc"]
        .into_iter()
        .flat_map(|name| header.addresses(name).unwrap_or_default())
        .collect()
}

fn fingerprint(entry: &EncryptionCertificate) -> Fingerprint {
    entry.certificate().fingerprint()
}

impl Group {
    fn join(&mut self, index: usize, wrapping: Wrapping) {
        self.recipients.push(index);
        if let (Some(ours), Some(theirs)) = (&mut self.wrapping.envelope, wrapping.envelope) {
            ours.readers.extend(theirs.readers);
        }
    }
}

impl<'a> Likeness<'a> {
    fn of(wrapping: &Wrapping, blind: Option<&'a Address>) -> Self {
        let is_rsa = |entry: &EncryptionCertificate| entry.public_key().key_type().is_rsa();
        Self {
            report: wrapping.report,
            signature: wrapping.signature,
            hide_header: wrapping.hide_header,
            envelope: wrapping.envelope.as_ref().map(|envelope| EnvelopeLikeness {
                format: envelope.format,
                rsa_only: envelope.readers.iter().all(is_rsa),
                insiders: envelope.insiders.iter().map(fingerprint).collect(),
                blind,
            }),
        }
    }
}

impl Made {
    pub fn into_parcel(mut self, job: Job<'_>) -> Parcel {
        if let Some(preamble) = &self.preamble {
            let stays_inside = self
                .recipients
                .iter()
                .any(|index| job.gateway.is_local(&job.recipients[*index]));
            let preamble = if stays_inside { &[][..] } else { preamble };
            self.message
                .header
                .push(job.gateway.receipts.issue(preamble, job.now));
        }
        Parcel {
            recipients: self.recipients,
            message: self.message,
            hold: None,
            reports: None,
        }
    }
}
