//! DigestedData (RFC 5652 section 7).

use bytes::Bytes;
use rasn_cms::AlgorithmIdentifier;

use super::{Content, ContentType, Encoded, Error, Result};
use crate::asn1::SharedReader;
use crate::asn1::der::{self, SEQUENCE};
use crate::crypto::{Digest, Legacy};

/// Adds a digest to content. It shows accidents, not forgery: anyone can compute it.
pub fn digest(content: impl Into<Content>, digest: Digest, legacy: Legacy) -> Result<Encoded> {
    let content = content.into();
    legacy.permit(digest.is_legacy(), digest)?;
    let version = der::uint(if content.is_pkcs7() { 0 } else { 2 });
    let before = [&version[..], &der::algorithm(digest.oid(), &[])].concat();
    let after = der::octets(&digest.digest(content.covered()));
    let inner = (content.content_type(), Some(&content));
    Ok(Encoded::around(
        ContentType::Digested,
        &before,
        inner,
        after,
    ))
}

/// A DigestedData.
#[derive(Clone, Debug)]
pub struct Digested {
    pub(super) algorithm: AlgorithmIdentifier,
    pub(super) inner_type: ContentType,
    pub(super) content: Option<Content>,
    digest: Bytes,
}

impl Digested {
    pub(super) fn read(fields: &mut SharedReader) -> Result<Self> {
        let algorithm = fields.required(SEQUENCE, "algorithm")?;
        let (inner_type, content) = Content::encapsulated(fields)?;
        Ok(Self {
            algorithm: algorithm.decode("the digest algorithm")?,
            inner_type,
            content,
            digest: fields.octets("digest")?,
        })
    }

    /// The content, if the digest matches.
    pub fn open(&self, legacy: Legacy) -> Result<Content> {
        let digest = Digest::from_oid(&self.algorithm.algorithm)?;
        permit_without_signature(digest, legacy)?;
        let content = self.content.as_ref().ok_or(Error::NoContent)?;
        if digest.digest(content.covered()) != self.digest {
            return Err(Error::BadDigest);
        }
        Ok(content.clone())
    }
}

/// SHA-1's collisions break signatures, but neither a checksum nor an HMAC.
pub(super) fn permit_without_signature(digest: Digest, legacy: Legacy) -> Result<()> {
    Ok(legacy.permit(digest.is_legacy() && digest != Digest::Sha1, digest)?)
}
