//! Which recipients share a copy, and the making of each.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::recipient::{Encryption, Layers, OutboundMessage, RecipientPlan, SignatureStyle};
use crate::crypto::KeyType;
use crate::gateway::{MessageContext, Refusal, SLOW_TO_COPY};
use crate::keys::SigningKey;
use crate::mail::{Address, Header, Message, Outgoing};
use crate::pki::{EncryptionCertificate, Fingerprint};
use crate::policy::{RsaSignature, SignatureForm};
use crate::smime::{Format, HeaderProtection, MessageBuilder, Protection, Signer};
use crate::smtp::MessageCopy;

/// So many X25519, P-256 or RSA RecipientInfos take about as long as a hand-over to another thread.
const FEW_RECIPIENT_INFOS: usize = 8;

/// All that it takes to make the copies, owned, so that another thread can do it.
pub(super) struct CopyBatch {
    message: Message,
    redacted_dsn: Option<Message>,
    already_encrypted: bool,
    key: Option<Arc<SigningKey>>,
    groups: Vec<Group>,
    now: DateTime<Utc>,
}

/// Recipients who share a copy.
struct Group {
    recipients: Vec<usize>,
    layers: Layers,
}

/// What recipients must have in common to share a copy.
#[derive(PartialEq, Eq, Hash)]
struct GroupKey<'a> {
    send_redacted_dsn: bool,
    signature: Option<SignatureStyle>,
    hide_header: bool,
    encryption: Option<EncryptionGroup<'a>>,
}

#[derive(PartialEq, Eq, Hash)]
struct EncryptionGroup<'a> {
    format: Format,
    /// Some readers that know only RSA give up on a message with any other kind of RecipientInfo.
    rsa_only: bool,
    additional: Vec<Fingerprint>,
    /// A RecipientInfo names a certificate, so a blind recipient shares with nobody.
    blind: Option<&'a Address>,
}

/// A copy, with the start of its CMS envelope for the bounce token if it is encrypted. That is
/// empty if someone inside may be able to open the copy.
type CopyWithPrefix = (MessageCopy, Option<Bytes>);

impl CopyBatch {
    pub fn new(
        context: MessageContext<'_>,
        message: Message,
        outbound: OutboundMessage<'_>,
        plans: Vec<RecipientPlan>,
    ) -> Self {
        // A lone recipient has a copy of their own either way.
        let visible = if plans.len() > 1 {
            visible(&message.header)
        } else {
            HashSet::new()
        };
        let mut groups: Vec<Group> = Vec::new();
        let mut positions = HashMap::new();
        for (index, (plan, recipient)) in plans.into_iter().zip(context.recipients).enumerate() {
            let Some(layers) = plan.layers else {
                continue;
            };
            let blind = (!visible.contains(recipient)).then_some(recipient);
            let position = *positions
                .entry(GroupKey::of(&layers, blind))
                .or_insert(groups.len());
            match groups.get_mut(position) {
                Some(group) => group.join(index, layers),
                None => groups.push(Group {
                    recipients: vec![index],
                    layers,
                }),
            }
        }
        Self {
            message,
            redacted_dsn: outbound.redacted_dsn,
            already_encrypted: outbound.protection == Protection::Encrypted,
            key: outbound.key.ok().and_then(Result::ok),
            groups,
            now: context.now,
        }
    }

    /// Encryption of the body does not count: it happens later, piece by piece, on the way out.
    pub fn is_slow(&self) -> bool {
        let all_layers = || self.groups.iter().map(|group| &group.layers);
        let certificates = || {
            all_layers()
                .flat_map(|layers| &layers.encryption)
                .flat_map(|e| e.own.iter().chain(&e.additional))
        };
        let is_slow = |key_type| matches!(key_type, KeyType::X448 | KeyType::P384 | KeyType::P521);
        let signs = all_layers().any(|layers| layers.signature.is_some());
        let quick_key = self
            .key
            .as_ref()
            .is_some_and(|key| matches!(key.key.key_type(), KeyType::Ed25519 | KeyType::P256));
        (signs && (!quick_key || self.message.body.len() > SLOW_TO_COPY))
            || certificates().count() > FEW_RECIPIENT_INFOS
            || certificates().any(|certificate| is_slow(certificate.public_key().key_type()))
    }

    pub fn make(self) -> Result<Vec<CopyWithPrefix>, Refusal> {
        // Sign once for each style, however many copies there are.
        let mut builders = HashMap::new();
        let mut copies = Vec::with_capacity(self.groups.len());
        for Group { recipients, layers } in &self.groups {
            let (message, cms_prefix) = if layers.send_redacted_dsn {
                let redacted_dsn = self.redacted_dsn.clone().ok_or_else(|| missing("report"))?;
                (redacted_dsn.into(), None)
            } else if layers.signature.is_none() && layers.encryption.is_none() {
                (
                    self.message.clone().into(),
                    self.already_encrypted.then(Bytes::new),
                )
            } else {
                let style = (layers.signature, layers.hide_header);
                let builder = match builders.entry(style) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(place) => place.insert(self.builder(layers)?),
                };
                match &layers.encryption {
                    Some(encryption) => encrypt(builder, encryption)?,
                    None => (builder.clone().into_message(), None),
                }
            };
            let (recipients, hold, dsn_routing) = (recipients.clone(), None, None);
            copies.push((
                MessageCopy {
                    recipients,
                    message,
                    hold,
                    returns_header_only: false,
                    dsn_routing,
                },
                cms_prefix,
            ));
        }
        Ok(copies)
    }

    fn builder(&self, layers: &Layers) -> Result<MessageBuilder, Refusal> {
        let mut builder = MessageBuilder::new(&self.message);
        if layers.hide_header {
            builder = builder.protect_header(HeaderProtection::Hidden);
        } else if layers.signature.is_some_and(|style| style.covers_header) {
            builder = builder.protect_header(HeaderProtection::Clear);
        }
        let Some(style) = layers.signature else {
            return Ok(builder);
        };
        let key = self.key.as_deref().ok_or_else(|| missing("signing key"))?;
        let mut signer = Signer::new(&key.key, &key.certificate);
        signer.chain = &key.chain;
        signer.encryption_certificate = key.encryption_certificate.as_ref();
        signer.opaque = style.form == SignatureForm::Opaque;
        signer.pss = style.rsa == RsaSignature::Pss;
        Ok(builder.sign(&signer, self.now)?)
    }
}

/// A copy is never made with less than its plan asks for.
fn missing(what: &str) -> Refusal {
    Refusal::failure(format!("the plan has no {what}; please report it"))
}

fn encrypt(
    builder: &MessageBuilder,
    encryption: &Encryption,
) -> Result<(Outgoing, Option<Bytes>), Refusal> {
    // One certificate may serve several addresses, as a domain's does.
    let mut seen = HashSet::new();
    let certificates = encryption.own.iter().chain(&encryption.additional);
    let certificates: Vec<_> = certificates
        .filter(|certificate| seen.insert(fingerprint(certificate)))
        .cloned()
        .collect();
    let encrypted = builder.encrypt(encryption.format, &certificates)?;
    let cms_prefix = if encryption.additional.is_empty() {
        encrypted.preamble
    } else {
        Bytes::new()
    };
    Ok((encrypted.message, Some(cms_prefix)))
}

/// The addresses in To and Cc. Whoever cannot be made out there counts as blind, which is safe.
fn visible(header: &Header) -> HashSet<Address> {
    ["To", "Cc"]
        .into_iter()
        .flat_map(|name| header.addresses(name).unwrap_or_default())
        .collect()
}

fn fingerprint(certificate: &EncryptionCertificate) -> Fingerprint {
    certificate.certificate().fingerprint()
}

impl Group {
    fn join(&mut self, index: usize, layers: Layers) {
        self.recipients.push(index);
        if let (Some(ours), Some(theirs)) = (&mut self.layers.encryption, layers.encryption) {
            ours.own.extend(theirs.own);
        }
    }
}

impl<'a> GroupKey<'a> {
    fn of(layers: &Layers, blind: Option<&'a Address>) -> Self {
        let is_rsa =
            |certificate: &EncryptionCertificate| certificate.public_key().key_type().is_rsa();
        Self {
            send_redacted_dsn: layers.send_redacted_dsn,
            signature: layers.signature,
            hide_header: layers.hide_header,
            encryption: layers
                .encryption
                .as_ref()
                .map(|encryption| EncryptionGroup {
                    format: encryption.format,
                    rsa_only: encryption.own.iter().all(is_rsa),
                    additional: encryption.additional.iter().map(fingerprint).collect(),
                    blind,
                }),
        }
    }
}

pub(super) fn add_bounce_token(
    context: MessageContext<'_>,
    (mut copy, cms_prefix): CopyWithPrefix,
) -> MessageCopy {
    if let Some(cms_prefix) = &cms_prefix {
        let is_local = |index: &usize| context.gateway.is_local(&context.recipients[*index]);
        let stays_inside = copy.recipients.iter().any(is_local);
        let cms_prefix = if stays_inside { &[][..] } else { cms_prefix };
        let token = context.gateway.bounce_tokens.issue(cms_prefix, context.now);
        copy.message.header.push(token);
    }
    copy
}
