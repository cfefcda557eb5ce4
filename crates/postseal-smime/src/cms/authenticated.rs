//! AuthenticatedData (RFC 5652 section 9) with HMAC.

use std::fmt;

use bytes::Bytes;
use rasn_cms::AlgorithmIdentifier;

use super::attribute::Attributes;
use super::digested::permit_without_signature;
use super::recipient::{RecipientInfos, RecipientSet};
use super::signature::SignedContent;
use super::{
    Attribute, Content, ContentType, Credential, Encoded, Error, KeyAgreementMode, Recipient,
    Result,
};
use crate::asn1::der::{self, SEQUENCE, SET, context};
use crate::asn1::{self, SharedReader};
use crate::crypto::{self, Digest, Legacy, Secret};

/// Adds a MAC to content, which stays readable.
///
/// The MAC key is fresh, and reaches the recipients like a content key. So anyone who has a
/// recipient's certificate can make such a message: only a password or a shared secret key says
/// something about the sender.
#[derive(Clone, Debug)]
pub struct Authenticator<'a> {
    digest: Digest,
    recipients: RecipientSet<'a>,
    authenticated: Vec<Attribute>,
    unprotected: Vec<Attribute>,
    legacy: Legacy,
}

impl<'a> Authenticator<'a> {
    /// Uses HMAC with `digest`.
    pub fn new(digest: Digest) -> Self {
        Self {
            digest,
            recipients: RecipientSet::default(),
            authenticated: Vec::new(),
            unprotected: Vec::new(),
            legacy: Legacy::Refuse,
        }
    }

    /// Adds recipients.
    #[must_use]
    pub fn recipients(mut self, recipients: impl IntoIterator<Item: Into<Recipient<'a>>>) -> Self {
        self.recipients.add(recipients);
        self
    }

    /// Chooses whether key-agreement recipients share entries.
    #[must_use]
    pub fn entries(mut self, entries: KeyAgreementMode) -> Self {
        self.recipients.entries = Some(entries);
        self
    }

    /// Adds an attribute under the MAC.
    #[must_use]
    pub fn authenticated_attribute(mut self, attribute: Attribute) -> Self {
        self.authenticated.push(attribute);
        self
    }

    /// Adds an attribute that anyone can change.
    #[must_use]
    pub fn unprotected_attribute(mut self, attribute: Attribute) -> Self {
        self.unprotected.push(attribute);
        self
    }

    /// Whether weak digests, wraps and keys may be used.
    #[must_use]
    pub fn legacy(self, legacy: Legacy) -> Self {
        Self { legacy, ..self }
    }

    /// Writes the message. The content is shared, not copied.
    pub fn authenticate(&self, content: impl Into<Content>) -> Result<Encoded> {
        let (content, digest) = (content.into(), self.digest);
        self.legacy.permit(digest.is_legacy(), digest)?;
        let hmac = digest.hmac_oid();
        let hmac = hmac.ok_or_else(|| Error::Unsupported(format!("HMAC with {digest}")))?;
        let algorithm = der::algorithm(hmac, der::NULL);
        // AES key wrap takes multiples of eight bytes.
        let key = crypto::random_secret(digest.size().next_multiple_of(8));
        let recipients = self.recipients.write(&key, None, self.legacy)?;

        let mut attributes = self.authenticated.clone();
        attributes.extend([
            Attribute::content_type(content.content_type()),
            Attribute::message_digest(&digest.digest(content.covered())),
            Attribute::algorithm_protection(digest, context(2), &algorithm),
        ]);
        Attribute::check_distinct(&attributes)?;
        let mac = crypto::hmac(digest, &key, &[&Attribute::encode_all(SET, &attributes)]);

        let digest_algorithm = der::tlv(context(1), &[&der::oid(digest.oid())]);
        let before = [
            &der::uint(0)[..],
            &recipients.der,
            &algorithm,
            &digest_algorithm,
        ]
        .concat();
        let after = [
            Attribute::encode_all(context(2), &attributes),
            der::octets(&mac),
            Attribute::encode_all(context(3), &self.unprotected),
        ];
        let inner = (content.content_type(), Some(&content));
        Ok(Encoded::around(
            ContentType::Authenticated,
            &before,
            inner,
            after.concat(),
        ))
    }
}

/// An AuthenticatedData.
#[derive(Clone)]
pub struct Authenticated {
    pub(super) recipients: Box<RecipientInfos>,
    pub(super) algorithm: AlgorithmIdentifier,
    digest: Option<Box<AlgorithmIdentifier>>,
    pub(super) inner_type: ContentType,
    pub(super) content: Option<Content>,
    authenticated: Attributes,
    mac: Bytes,
    unprotected: Vec<Attribute>,
}

impl Authenticated {
    pub(super) fn read(fields: &mut SharedReader) -> Result<Self> {
        let recipients = Box::new(RecipientInfos::read(fields)?);
        let algorithm = fields.required(SEQUENCE, "MAC algorithm")?;
        let digest = fields.optional(context(1))?;
        let digest = digest.map(|implicit| der::sequence(&[&implicit.contents]));
        let digest = digest.map(|it| asn1::decode(&it, "the digest algorithm"));
        let (inner_type, content) = Content::encapsulated(fields)?;
        Ok(Self {
            recipients,
            algorithm: algorithm.decode("the MAC algorithm")?,
            digest: digest.transpose()?,
            inner_type,
            content,
            authenticated: Attributes::read(fields, context(2))?,
            mac: fields.octets("MAC")?,
            unprotected: Attributes::read(fields, context(3))?.list,
        })
    }

    /// The content, if the MAC is right.
    pub fn open(&self, credential: Credential, legacy: Legacy) -> Result<Content> {
        let hmac = Digest::from_hmac_oid(&self.algorithm.algorithm)?;
        permit_without_signature(hmac, legacy)?;
        let content = self.content.as_ref().ok_or(Error::NoContent)?;
        let mut subject = SignedContent::content(content);
        let attributes = self.authenticated.encoding(SET);
        let (parts, consistent) = match (&attributes, &self.digest) {
            (Some(attributes), Some(algorithm)) => {
                let digest = Digest::from_oid(&algorithm.algorithm)?;
                permit_without_signature(digest, legacy)?;
                let consistent = self
                    .authenticated
                    .describes(Some(&self.inner_type), subject.digest(digest))?
                    && self.authenticated.allows(algorithm, &self.algorithm)?;
                (vec![&attributes[..]], consistent)
            }
            (Some(_), None) => {
                return Err(Error::malformed(
                    "AuthenticatedData lacks its digest algorithm",
                ));
            }
            (None, _) => (subject.parts(), subject.may_be_bare()),
        };
        let keys = self.recipients.unlock(credential, None, legacy)?;
        let matches = |key: &Secret| crypto::equal(&crypto::hmac(hmac, key, &parts), &self.mac);
        if !keys.iter().any(matches) || !consistent {
            return Err(Error::Decryption);
        }
        Ok(content.clone())
    }

    /// The attributes under the MAC. Believe them only once [`Authenticated::open`] has succeeded.
    pub fn authenticated_attributes(&self) -> &[Attribute] {
        &self.authenticated.list
    }

    /// The attributes that nothing protects.
    pub fn unprotected_attributes(&self) -> &[Attribute] {
        &self.unprotected
    }
}

impl fmt::Debug for Authenticated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Authenticated").field(&self.content).finish()
    }
}
