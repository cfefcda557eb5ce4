//! The fields of an encrypted content type that stand around its recipients and its ciphertext.
//!
//! rasn-cms cannot stream, and would change the bytes of a recipient's name. So it encodes the
//! structure without those two, and the result is cut open where they go.

use rasn::types::SetOf;
use rasn_cms::{AuthEnvelopedData, EncryptedContentInfo};

use super::cipher::ContentCipher;
use super::{Attribute, ContentType, Result};
use crate::asn1::der::{self, INTEGER, OCTET_STRING, SEQUENCE, SET, context, primitive};
use crate::asn1::{self, Element};

#[derive(Default)]
pub(super) struct Frame {
    version: Vec<u8>,
    /// `digestAlgorithms`, which only SignedAndEnvelopedData has.
    pub digests: Vec<u8>,
    /// The fields of the EncryptedContentInfo before the ciphertext.
    content_info: Vec<u8>,
    /// What the tag covers besides the content.
    pub aad: Vec<u8>,
    pub before_tag: Vec<u8>,
    pub after_tag: Vec<u8>,
}

pub(super) fn content_info(
    content_type: &ContentType,
    cipher: &ContentCipher,
) -> Result<EncryptedContentInfo> {
    Ok(EncryptedContentInfo {
        content_type: asn1::decode(&content_type.to_der(), "the content type")?,
        content_encryption_algorithm: asn1::decode(&cipher.to_der(), "the cipher")?,
        encrypted_content: None,
    })
}

impl Frame {
    /// For the types that have no tag. The caller sets what follows the ciphertext.
    pub fn unauthenticated(version: u8, info: &EncryptedContentInfo) -> Result<Self> {
        let info = asn1::encode(info)?;
        Ok(Self {
            version: der::uint(version.into()),
            content_info: Element::whole(&info, "the content")?.contents.into(),
            ..Self::default()
        })
    }

    /// RFC 5083 section 2.1.
    pub fn auth_enveloped(
        info: EncryptedContentInfo,
        authenticated: &[Attribute],
        tag_len: usize,
        unprotected: &[Attribute],
    ) -> Result<Self> {
        let whole = asn1::encode(&AuthEnvelopedData {
            version: 0.into(),
            originator_info: None,
            recipient_infos: SetOf::new(),
            auth_encrypted_content_info: info,
            auth_attrs: Attribute::to_rasn(authenticated),
            mac: vec![0; tag_len].into(),
            unauth_attrs: Attribute::to_rasn(unprotected),
        })?;
        const NAME: &str = "an AuthEnvelopedData";
        let mut fields = Element::whole(&whole, NAME)?.fields(NAME);
        let version = fields.need(INTEGER)?.raw.into();
        fields.need(SET)?;
        let content_info = fields.need(SEQUENCE)?.contents.into();
        let attributes = fields.take(context(1));
        let mac = fields.need(OCTET_STRING)?.raw;
        let mac_header = &mac[..mac.len() - tag_len];
        Ok(Self {
            version,
            digests: Vec::new(),
            content_info,
            // Section 2.2: the tag covers them as a SET OF, not under their implicit tag.
            aad: attributes.map_or(Vec::new(), |it| der::tlv(SET, &[it.contents])),
            before_tag: [attributes.map_or(&[][..], |it| it.raw), mac_header].concat(),
            after_tag: fields.any().map_or(Vec::new(), |it| it.raw.into()),
        })
    }

    /// The structure up to its ciphertext, after which `trailer_len` more bytes follow.
    pub fn head(&self, recipients: &[u8], ciphertext_len: usize, trailer_len: usize) -> Vec<u8> {
        let ciphertext = der::begin(primitive(0), &[], ciphertext_len);
        let info = der::begin(SEQUENCE, &[&self.content_info, &ciphertext], ciphertext_len);
        let fields = [&self.version, recipients, &self.digests, &info];
        der::begin(SEQUENCE, &fields, ciphertext_len + trailer_len)
    }
}
