//! Describes a layer for people and scripts. Nothing here is verified.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::identifier::{EmbeddedCertificates, short_hex};
use super::recipient::{Entry, KeyManagement, RecipientInfos};
use super::signature::SignerInfo;
use super::{Attribute, ContentType, Credential, Layer, Signed};
use crate::asn1::{Arcs, oid};
use crate::crypto::{Digest, Legacy};

/// Countersignatures on countersignatures that are still shown.
const MAX_COUNTERSIGNATURE_DEPTH: usize = 2;

/// One layer in words, as `postseal cms inspect` shows it. It holds none of the content.
#[derive(Default, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The layer's type.
    pub content_type: String,
    /// The cipher, digest, MAC or compression.
    pub algorithm: Option<String>,
    /// Whether the content key is bound to the cipher (RFC 9709).
    pub derived_key: bool,
    /// The type of what it holds.
    pub inner_type: Option<String>,
    /// Of data or other content that is not a layer.
    pub size: Option<usize>,
    /// Whether the content travels separately.
    pub detached: bool,
    /// One for each copy of the content key.
    pub recipients: Vec<RecipientSummary>,
    /// None of them is verified.
    pub signers: Vec<SignerSummary>,
    /// Those that the layer carries.
    pub certificates: Vec<String>,
    /// How many it carries.
    pub crls: usize,
    /// Their names.
    pub authenticated_attributes: Vec<String>,
    /// Their names.
    pub unprotected_attributes: Vec<String>,
}

/// One recipient entry in words.
#[derive(Serialize)]
#[non_exhaustive]
pub struct RecipientSummary {
    /// The RFCs' name for it, such as `kari`.
    pub kind: &'static str,
    /// How it names its certificate or key.
    pub id: Option<String>,
    /// In the order in which they are applied.
    pub algorithms: Vec<String>,
    /// Whether it has user keying material.
    pub ukm: bool,
    /// The names of the credentials that are for this entry.
    pub fits: Vec<String>,
}

/// One signature in words.
#[derive(Serialize)]
#[non_exhaustive]
pub struct SignerSummary {
    /// How it names its certificate.
    pub id: String,
    /// That certificate, if the layer carries it.
    pub certificate: Option<String>,
    /// The signature scheme.
    pub algorithm: String,
    /// As the signer states it.
    pub signing_time: Option<DateTime<Utc>>,
    /// Their names.
    pub signed_attributes: Vec<String>,
    /// Their names.
    pub unsigned_attributes: Vec<String>,
    /// Those who signed this signature.
    pub countersigners: Vec<SignerSummary>,
}

impl Summary {
    /// Describes `layer`, and tries each named credential on its recipient entries.
    pub fn of(layer: &Layer, credentials: &[(&str, Credential)]) -> Self {
        let mut summary = Self {
            content_type: layer.content_type().to_string(),
            ..Self::default()
        };
        match layer {
            Layer::Data(bytes) => summary.size = Some(bytes.len()),
            Layer::Other(content) => summary.size = Some(content.len()),
            Layer::Signed(signed) => {
                summary.inner_type = Some(signed.inner_type().to_string());
                summary.detached = signed.content().is_none() && signed.signer_count() > 0;
                summary.add_signers(signed);
            }
            Layer::Enveloped(envelope) => {
                summary.set(envelope.cipher_name(), &envelope.0.inner_type);
                summary.derived_key = envelope.0.cipher.derives_key;
                summary.add_recipients(&envelope.0.recipients, credentials);
                summary.authenticated_attributes = names(envelope.authenticated_attributes());
                summary.unprotected_attributes = names(envelope.unprotected_attributes());
                if let Some(signed) = &envelope.0.signed {
                    summary.add_signers(signed);
                }
            }
            Layer::Digested(it) => {
                summary.set(
                    oid::name(&it.algorithm.algorithm, Digest::from_oid),
                    &it.inner_type,
                );
                summary.detached = it.content.is_none();
            }
            Layer::Authenticated(it) => {
                let hmac = |arcs: &Arcs| Digest::from_hmac_oid(arcs).map(|it| format!("hmac-{it}"));
                summary.set(oid::name(&it.algorithm.algorithm, hmac), &it.inner_type);
                summary.detached = it.content.is_none();
                summary.add_recipients(&it.recipients, credentials);
                summary.authenticated_attributes = names(it.authenticated_attributes());
                summary.unprotected_attributes = names(it.unprotected_attributes());
            }
            Layer::Compressed(it) => summary.set(it.algorithm(), &it.inner_type),
        }
        summary
    }

    fn set(&mut self, algorithm: String, inner_type: &ContentType) {
        self.algorithm = Some(algorithm);
        self.inner_type = Some(inner_type.to_string());
    }

    fn add_recipients(&mut self, recipients: &RecipientInfos, credentials: &[(&str, Credential)]) {
        let entries = recipients.entries().iter();
        self.recipients = entries.map(RecipientSummary::of).collect();
        for &(name, credential) in credentials {
            let index = recipients.fit(credential);
            if let Some(entry) = index.and_then(|it| self.recipients.get_mut(it)) {
                entry.fits.push(name.to_owned());
                entry.fits.dedup();
            }
        }
        self.add_embedded(&recipients.originator);
    }

    fn add_signers(&mut self, signed: &Signed) {
        let describe =
            |signer| SignerSummary::of(signer, &signed.embedded, MAX_COUNTERSIGNATURE_DEPTH);
        self.signers = signed.signers.iter().map(describe).collect();
        self.add_embedded(&signed.embedded);
    }

    fn add_embedded(&mut self, embedded: &EmbeddedCertificates) {
        self.certificates
            .extend(embedded.certificates().iter().map(ToString::to_string));
        self.crls += embedded.crls.len();
    }
}

impl RecipientSummary {
    fn of(entry: &Entry) -> Self {
        let id = match &entry.method {
            KeyManagement::Secret { id, .. } => Some(format!("key identifier {}", short_hex(id))),
            _ => entry.id.as_ref().map(ToString::to_string),
        };
        Self {
            kind: entry.method.kind(),
            id,
            algorithms: entry.method.algorithms(),
            ukm: entry.method.has_ukm(),
            fits: Vec::new(),
        }
    }
}

impl SignerSummary {
    fn of(signer: &SignerInfo, embedded: &EmbeddedCertificates, depth: usize) -> Self {
        let scheme = |_: &Arcs| signer.algorithms(Legacy::Allow).map(|(_, scheme)| scheme);
        let countersigners = signer.countersigners().take_while(|_| depth > 0).flatten();
        Self {
            id: signer.id.to_string(),
            certificate: embedded.find(&signer.id).ok().map(ToString::to_string),
            algorithm: oid::name(&signer.algorithm.algorithm, scheme),
            signing_time: signer.signed.signing_time(),
            signed_attributes: names(&signer.signed.list),
            unsigned_attributes: names(&signer.unsigned.list),
            countersigners: countersigners
                .map(|it| Self::of(&it, embedded, depth - 1))
                .collect(),
        }
    }
}

fn names(attributes: &[Attribute]) -> Vec<String> {
    let name = |attribute: &Attribute| {
        let known = match attribute.oid().arcs() {
            oid::CONTENT_TYPE => "contentType",
            oid::MESSAGE_DIGEST => "messageDigest",
            oid::SIGNING_TIME => "signingTime",
            oid::COUNTERSIGNATURE => "countersignature",
            oid::CAPABILITIES => "smimeCapabilities",
            oid::KEY_PREFERENCE => "encryptionKeyPreference",
            oid::MICROSOFT_KEY_PREFERENCE => "microsoftEncryptionKeyPreference",
            oid::ALGORITHM_PROTECTION => "algorithmProtection",
            _ => return attribute.oid().to_string(),
        };
        known.to_owned()
    };
    attributes.iter().map(name).collect()
}
