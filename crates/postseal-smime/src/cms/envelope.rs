//! Reads and opens the four encrypted content types.

use std::fmt;

use super::attribute::Attributes;
use super::cipher::ContentCipher;
use super::recipient::RecipientInfos;
use super::{Attribute, Content, ContentType, Credential, Error, Result, Signed};
use crate::asn1::der::{OID, SEQUENCE, SET, context, primitive};
use crate::asn1::{SharedElement, SharedReader};
use crate::crypto::{CipherParameters, Digest, Legacy, PrivateKey, Secret};
use crate::pki::Certificate;

/// The shortest tag that RFC 5084 section 3 recommends. A shorter one can be guessed.
const FULL_TAG: usize = 12;

/// An AuthEnvelopedData, EnvelopedData, EncryptedData or SignedAndEnvelopedData.
#[derive(Clone)]
pub struct Envelope(pub(super) Box<Fields>);

#[derive(Clone)]
pub(super) struct Fields {
    content_type: ContentType,
    pub recipients: RecipientInfos,
    pub inner_type: ContentType,
    pub cipher: ContentCipher,
    ciphertext: Option<SharedElement>,
    authenticated: Attributes,
    tag: bytes::Bytes,
    unprotected: Attributes,
    /// Of a SignedAndEnvelopedData: its signatures are encrypted, and it has no content yet.
    pub signed: Option<Signed>,
}

impl Envelope {
    pub(super) fn read(content_type: ContentType, fields: &mut SharedReader) -> Result<Self> {
        let recipients = match content_type {
            ContentType::Encrypted => RecipientInfos::default(),
            _ => RecipientInfos::read(fields)?,
        };
        if content_type == ContentType::SignedAndEnveloped {
            fields.required(SET, "digest algorithms")?;
        }
        let mut info = fields
            .required(SEQUENCE, "content")?
            .fields("EncryptedContentInfo");
        let mut envelope = Fields {
            content_type,
            recipients,
            inner_type: ContentType::read(&info.required(OID, "content type")?)?,
            cipher: ContentCipher::read(&info.required(SEQUENCE, "algorithm")?)?,
            ciphertext: info.optional_string(primitive(0))?,
            authenticated: Attributes::default(),
            tag: bytes::Bytes::new(),
            unprotected: Attributes::default(),
            signed: None,
        };
        info.end()?;
        match envelope.content_type {
            ContentType::AuthEnveloped => {
                envelope.authenticated = Attributes::read(fields, context(1))?;
                envelope.tag = fields.octets("tag")?;
                envelope.unprotected = Attributes::read(fields, context(2))?;
            }
            ContentType::SignedAndEnveloped => {
                let inner_type = envelope.inner_type.clone();
                envelope.signed = Some(Signed::read_trailer(inner_type, None, fields)?);
            }
            _ => envelope.unprotected = Attributes::read(fields, context(1))?,
        }
        Ok(Self(Box::new(envelope)))
    }

    /// Decrypts the content, into one new buffer. Nothing is returned unless the tag or padding is
    /// right; the signatures of a SignedAndEnvelopedData must verify too.
    ///
    /// CBC has no tag. Unless [`Envelope::is_authenticated`], changed ciphertext or a wrong RSA
    /// block can yield garbage instead of an error.
    pub fn open(&self, credential: Credential, legacy: Legacy) -> Result<Content> {
        let (parameters, keys) = self.0.unlock(credential, legacy)?;
        first_that_opens(&keys, |key| self.0.open(&parameters, key, legacy))
    }

    /// Opens a SignedAndEnvelopedData like [`Envelope::open`], and keeps its signatures so that
    /// their signers can be judged.
    pub fn open_signed(&self, credential: Credential, legacy: Legacy) -> Result<Signed> {
        let Some(signed) = &self.0.signed else {
            return Err(Error::Usage(format!(
                "{} has no signers",
                self.0.content_type
            )));
        };
        let (parameters, keys) = self.0.unlock(credential, legacy)?;
        first_that_opens(&keys, |key| {
            self.0.open_signed(signed.clone(), &parameters, key, legacy)
        })
    }

    /// Like [`Envelope::open`], but gives the content key also where the content fails. An error
    /// other than [`Error::Decryption`] depends on nothing secret.
    pub(crate) fn open_with_content_key(
        &self,
        key: &PrivateKey,
        certificate: &Certificate,
        legacy: Legacy,
    ) -> Result<(Secret, Option<Content>)> {
        let credential = Credential::Key(key, Some(certificate));
        let (parameters, mut keys) = self.0.unlock(credential, legacy)?;
        let key = keys.pop().ok_or(Error::NotARecipient)?;
        let content = self.0.open(&parameters, &key, legacy).ok();
        Ok((key, content))
    }

    /// A digest of all that decides what a content key makes of the envelope. How the ciphertext
    /// is cut into chunks does not count, nor do the recipient entries.
    pub fn ciphertext_digest(&self) -> Result<Vec<u8>> {
        let parts = [
            &self.0.content_type.to_der()[..],
            &self.0.cipher.to_der(),
            &self.0.authenticated.encoding(SET).unwrap_or_default(),
            &self.0.tag,
            &self.0.ciphertext()?.octets()?,
        ];
        Ok(Digest::Sha256.digest(parts.map(|part| Digest::Sha256.digest([part]))))
    }

    /// Whether the credential is for one of the entries. The answer reveals bad RSA padding, so it
    /// must not reach the sender (Bleichenbacher's attack; RFC 3218).
    pub fn fits(&self, credential: Credential) -> bool {
        self.0.recipients.fit(credential).is_some()
    }

    /// Whether the tag is long enough to resist forgery by repeated guessing (RFC 5084).
    pub fn has_full_tag(&self) -> bool {
        let parameters = self.0.cipher.parameters();
        parameters.is_ok_and(|it| it.tag_len() >= FULL_TAG)
    }

    /// What the content says that it is.
    pub(crate) fn inner_type(&self) -> &ContentType {
        &self.0.inner_type
    }

    /// Adds certificates in which to look for an originator or signer that the message only names.
    #[must_use]
    pub fn with_certificates(mut self, certificates: &[Certificate]) -> Self {
        self.0.recipients.originator.supply(certificates);
        if let Some(signed) = &mut self.0.signed {
            signed.embedded.supply(certificates);
        }
        self
    }

    /// Which of the four types it is.
    pub fn content_type(&self) -> ContentType {
        self.0.content_type.clone()
    }

    /// Whether the cipher detects changes. It says nothing of who the sender is.
    pub fn is_authenticated(&self) -> bool {
        self.0
            .cipher
            .parameters()
            .is_ok_and(|it| it.cipher().is_aead())
    }

    /// The cipher's name, such as `aes-256-gcm`, or its object identifier if it is unknown.
    pub fn cipher_name(&self) -> String {
        self.0.cipher.name()
    }

    /// Whether a recipient entry names the certificate.
    pub fn is_for(&self, certificate: &Certificate) -> bool {
        self.0.recipients.include(certificate)
    }

    /// The attributes under the tag. Believe them only once [`Envelope::open`] has succeeded.
    pub fn authenticated_attributes(&self) -> &[Attribute] {
        &self.0.authenticated.list
    }

    /// The attributes that nothing protects.
    pub fn unprotected_attributes(&self) -> &[Attribute] {
        &self.0.unprotected.list
    }
}

/// Goes on to the next key only after the one error that a wrong key causes.
fn first_that_opens<T>(keys: &[Secret], open: impl Fn(&Secret) -> Result<T>) -> Result<T> {
    let mut results = keys.iter().map(open);
    let found = results.find(|result| !matches!(result, Err(Error::Decryption)));
    found.unwrap_or(Err(Error::Decryption))
}

impl Fields {
    fn ciphertext(&self) -> Result<&SharedElement> {
        self.ciphertext.as_ref().ok_or(Error::NoContent)
    }

    /// The cipher, and the content keys to try. Every error that does not depend on the key is
    /// raised here, before decryption, so that the choice of error is no padding oracle (RFC 3218).
    fn unlock(
        &self,
        credential: Credential,
        legacy: Legacy,
    ) -> Result<(CipherParameters, Vec<Secret>)> {
        let parameters = self.cipher.parameters()?;
        let cipher = parameters.cipher();
        self.check_labels(&parameters)?;
        legacy.permit(cipher.is_legacy(), cipher)?;
        let keys = match (&self.content_type, credential) {
            (ContentType::Encrypted, Credential::Secret(key)) => vec![key.to_vec().into()],
            _ => self.recipients.unlock(credential, Some(cipher), legacy)?,
        };
        if let Some(signed) = &self.signed {
            signed.check_signers(legacy)?;
        }
        self.ciphertext()?;
        Ok((parameters, keys))
    }

    fn open(&self, parameters: &CipherParameters, key: &Secret, legacy: Legacy) -> Result<Content> {
        let Some(signed) = self.signed.clone() else {
            return self.decrypt(parameters, &self.cipher.key(key.clone())?, legacy);
        };
        let signed = self.open_signed(signed, parameters, key, legacy)?;
        signed.content().cloned().ok_or(Error::NoContent)
    }

    fn open_signed(
        &self,
        mut signed: Signed,
        parameters: &CipherParameters,
        key: &Secret,
        legacy: Legacy,
    ) -> Result<Signed> {
        let key = self.cipher.key(key.clone())?;
        let content = self.decrypt(parameters, &key, legacy)?;
        let reveal = |hidden: &[u8]| {
            let signature = parameters.decrypt(&key, &[], hidden.to_vec(), &[], legacy);
            signature.ok()
        };
        signed.reveal(content, reveal, legacy);
        if signed.verify(legacy).iter().any(Result::is_err) {
            return Err(Error::Decryption);
        }
        Ok(signed)
    }

    /// Refuses a downgrade: AuthEnvelopedData with CBC, or an inner type that the tag does not cover.
    fn check_labels(&self, parameters: &CipherParameters) -> Result<()> {
        let (cipher, outer, inner) = (parameters.cipher(), &self.content_type, &self.inner_type);
        let allowed = match outer {
            ContentType::AuthEnveloped => cipher.is_aead(),
            ContentType::SignedAndEnveloped => !cipher.is_aead(),
            _ => true,
        };
        if !allowed {
            return Err(Error::Malformed(format!("{outer} cannot use {cipher}")));
        }
        // RFC 5083 section 2.1: without the attribute, the type is data.
        let vouched = self
            .authenticated
            .content_type()?
            .unwrap_or(ContentType::Data);
        if cipher.is_aead() && vouched != *inner {
            return Err(Error::Malformed(format!(
                "the content is labelled {inner}, but authenticated as {vouched}"
            )));
        }
        Ok(())
    }

    fn decrypt(
        &self,
        parameters: &CipherParameters,
        key: &[u8],
        legacy: Legacy,
    ) -> Result<Content> {
        let mut buffer = self.ciphertext()?.to_octets()?;
        let tag = match self.content_type {
            ContentType::AuthEnveloped => self.tag.to_vec(),
            // Bouncy Castle lets GCM into EnvelopedData, with the tag after the ciphertext.
            _ => {
                let end = buffer.len().saturating_sub(parameters.tag_len());
                buffer.drain(end..).collect()
            }
        };
        let aad = self.authenticated.encoding(SET).unwrap_or_default();
        let plaintext = parameters.decrypt(key, &aad, buffer, &tag, legacy)?;
        Ok(Content::decrypted(self.inner_type.clone(), plaintext))
    }
}

impl fmt::Debug for Envelope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Envelope({}, {})",
            self.0.content_type,
            self.cipher_name()
        )
    }
}
