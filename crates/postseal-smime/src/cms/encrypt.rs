//! Writes the four encrypted content types.

use std::fmt;
use std::mem::take;

use super::cipher::ContentCipher;
use super::content::total;
use super::frame::{self, Frame};
use super::recipient::RecipientSet;
use super::sealed::PendingCiphertext;
use super::sign::SignedDataFields;
use super::{
    Attribute, Content, ContentType, Error, KeyAgreementMode, Recipient, Result, Sealed, Signer,
};
use crate::asn1::der::context;
use crate::crypto::{Cipher, CipherParameters, Legacy, PrivateKey, Secret};
use crate::pki::Certificate;

/// Encrypts content. The cipher decides the content type: AuthEnvelopedData for GCM, CCM and
/// ChaCha20-Poly1305, and EnvelopedData for CBC.
///
/// ```
/// use postseal_smime::cms::{Encryptor, Recipient};
/// use postseal_smime::crypto::Cipher;
///
/// let sealed = Encryptor::new(Cipher::Aes256Gcm)
///     .recipient(Recipient::password("correct horse battery staple"))
///     .seal("Attack at dawn")?;
///
/// // The length is known at once, and the ciphertext is made as it is read.
/// let (mut reader, mut sent) = (sealed.reader(), 0);
/// while let Some(chunk) = reader.next_chunk()? {
///     sent += chunk.len();
/// }
/// assert_eq!(sent, sealed.len());
/// # Ok::<(), postseal_smime::cms::Error>(())
/// ```
#[derive(Clone)]
pub struct Encryptor<'a> {
    cipher: Cipher,
    recipients: RecipientSet<'a>,
    /// The caller's content key, which makes it EncryptedData.
    key: Option<&'a [u8]>,
    signers: Vec<Signer<'a>>,
    authenticated: Vec<Attribute>,
    unprotected: Vec<Attribute>,
    derive_key: bool,
    legacy: Legacy,
}

impl<'a> Encryptor<'a> {
    /// Encrypts under a fresh key for each message, which the recipients get.
    pub fn new(cipher: Cipher) -> Self {
        Self {
            cipher,
            recipients: RecipientSet::default(),
            key: None,
            signers: Vec::new(),
            authenticated: Vec::new(),
            unprotected: Vec::new(),
            derive_key: false,
            legacy: Legacy::Refuse,
        }
    }

    /// Writes EncryptedData, under a key that the reader has already. It takes a CBC cipher and
    /// no recipients.
    pub fn with_key(cipher: Cipher, key: &'a [u8]) -> Self {
        Self {
            key: Some(key),
            ..Self::new(cipher)
        }
    }

    /// Adds a recipient.
    #[must_use]
    pub fn recipient(self, recipient: impl Into<Recipient<'a>>) -> Self {
        self.recipients([recipient])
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

    /// The sender's own KEA key, which KEA recipients need. The certificate goes into the message.
    #[must_use]
    pub fn originator(mut self, key: &'a PrivateKey, certificate: &'a Certificate) -> Self {
        self.recipients.originator = Some((key, certificate));
        self
    }

    /// Adds a signer, which makes it the SignedAndEnvelopedData of PKCS #7: CBC and RSA recipients
    /// only. Unless a reader asks for that, [`sign`](super::sign()) first and seal the result.
    #[must_use]
    pub fn signer(mut self, signer: Signer<'a>) -> Self {
        self.signers.push(signer);
        self
    }

    /// Adds an attribute that travels in clear, under the tag of an AuthEnvelopedData.
    #[must_use]
    pub fn authenticated_attribute(mut self, attribute: Attribute) -> Self {
        self.authenticated.push(attribute);
        self
    }

    /// Adds an attribute that travels in clear, and that anyone can change.
    #[must_use]
    pub fn unprotected_attribute(mut self, attribute: Attribute) -> Self {
        self.unprotected.push(attribute);
        self
    }

    /// Whether to bind the content key to the cipher (RFC 9709), so that nobody can pass the
    /// message off as CBC. Few readers know this yet.
    #[must_use]
    pub fn derive_key(mut self, derive_key: bool) -> Self {
        self.derive_key = derive_key;
        self
    }

    /// Whether weak ciphers, wraps and keys may be used.
    #[must_use]
    pub fn legacy(mut self, legacy: Legacy) -> Self {
        self.legacy = legacy;
        self
    }

    /// Makes a content key and every recipient's entry. The content is encrypted later, as the
    /// result is read.
    pub fn seal(&self, content: impl Into<Content>) -> Result<Sealed> {
        let content = content.into();
        self.legacy.permit(self.cipher.is_legacy(), self.cipher)?;
        let content_type = self.content_type()?;
        let (content_key, recipients, version) = self.manage_key(&content_type)?;

        let plaintext_len = total(content.covered()) as u64;
        let parameters = CipherParameters::generate(self.cipher, plaintext_len);
        let ciphertext_len = parameters.ciphertext_len(plaintext_len) as usize;
        let algorithm = ContentCipher::new(&parameters, self.derive_key);
        let key = algorithm.key(content_key)?;
        let info = frame::content_info(content.content_type(), &algorithm)?;
        let mut frame = if content_type == ContentType::AuthEnveloped {
            let authenticated = self.authenticated_attributes(&content)?;
            Frame::auth_enveloped(
                info,
                &authenticated,
                parameters.tag_len(),
                &self.unprotected,
            )?
        } else {
            let mut frame = Frame::unauthenticated(version, &info)?;
            frame.after_tag = Attribute::encode_all(context(1), &self.unprotected);
            frame
        };
        if content_type == ContentType::SignedAndEnveloped {
            // RFC 2315 section 11.2.
            let hide =
                |signature: Vec<u8>| Ok(parameters.encrypt(&key, &[], &signature, self.legacy)?.0);
            let signatures = SignedDataFields::make(&content, &self.signers, hide)?;
            (frame.digests, frame.after_tag) =
                (signatures.digest_algorithms(), signatures.trailer());
        }
        let pending = PendingCiphertext {
            key,
            parameters,
            legacy: self.legacy,
            plaintext: content.covered().to_vec(),
            aad: take(&mut frame.aad),
            before_tag: take(&mut frame.before_tag),
            after_tag: take(&mut frame.after_tag),
        };
        let head = frame.head(&recipients, ciphertext_len, pending.trailer_len());
        let more = ciphertext_len + pending.trailer_len();
        let preamble = [content_type.begin(head.len() + more), head].concat();
        Ok(Sealed::new(preamble, more, pending))
    }

    fn content_type(&self) -> Result<ContentType> {
        let (aead, signed) = (self.cipher.is_aead(), !self.signers.is_empty());
        let fault = match self.key {
            _ if !aead && !self.authenticated.is_empty() => {
                "authenticated attributes need an authenticated cipher, such as aes-256-gcm"
            }
            Some(_) if signed || !self.recipients.list.is_empty() => {
                "EncryptedData has neither recipients nor signers"
            }
            Some(_) if aead => "EncryptedData needs a CBC cipher, such as aes-256-cbc",
            Some(_) => return Ok(ContentType::Encrypted),
            None if signed && (aead || !self.unprotected.is_empty()) => {
                "SignedAndEnvelopedData needs a CBC cipher, such as aes-256-cbc, and no attributes"
            }
            None if signed => return Ok(ContentType::SignedAndEnveloped),
            None if aead => return Ok(ContentType::AuthEnveloped),
            None => return Ok(ContentType::Enveloped),
        };
        Err(Error::usage(fault))
    }

    /// The content key, the fields that carry it, and the structure's version.
    fn manage_key(&self, content_type: &ContentType) -> Result<(Secret, Vec<u8>, u8)> {
        let at_least = if self.unprotected.is_empty() { 0 } else { 2 };
        if let Some(key) = self.key {
            if !self.cipher.accepts_key_len(key.len()) {
                let (cipher, wanted, given) = (self.cipher, self.cipher.key_len(), key.len());
                return Err(Error::Usage(format!(
                    "the secret key has {given} bytes, but {cipher} takes {wanted}"
                )));
            }
            return Ok((key.to_vec().into(), Vec::new(), at_least));
        }
        let key = self.cipher.generate_key();
        let written = self
            .recipients
            .write(&key, Some(self.cipher), self.legacy)?;
        let version = match content_type {
            ContentType::AuthEnveloped => 0,
            ContentType::SignedAndEnveloped if written.version == 0 => 1,
            ContentType::SignedAndEnveloped => {
                return Err(Error::usage(
                    "SignedAndEnvelopedData takes only RSA recipients, by issuer and serial number",
                ));
            }
            _ => written.version.max(at_least),
        };
        Ok((key, written.der, version))
    }

    /// The tag covers the content's type only through an attribute (RFC 5083 section 2.1).
    fn authenticated_attributes(&self, content: &Content) -> Result<Vec<Attribute>> {
        let mut attributes = self.authenticated.clone();
        if *content.content_type() != ContentType::Data || !attributes.is_empty() {
            attributes.push(Attribute::content_type(content.content_type()));
            Attribute::check_distinct(&attributes)?;
        }
        Ok(attributes)
    }
}

impl fmt::Debug for Encryptor<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Encryptor")
            .field("cipher", &self.cipher)
            .field("recipients", &self.recipients.list)
            .finish_non_exhaustive()
    }
}
