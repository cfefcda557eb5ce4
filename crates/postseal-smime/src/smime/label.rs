//! What an entity's fields say that it is (RFC 8551 section 3.10).

use crate::mail::{ContentType, Field, Header};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Label {
    /// A CMS object that is encrypted, or does not say what it is.
    Envelope,
    /// A CMS object that is signed or compressed, or holds only certificates.
    OtherCms,
    /// A detached S/MIME signature.
    Signature,
    None,
}

impl Label {
    pub fn of(content_type: &ContentType, header: &Header) -> Self {
        let is_file = content_type.is("application/octet-stream");
        let named = |suffix| is_file && has_file_suffix(content_type, header, &[suffix]);
        if is_signature_type(content_type.media_type()) || named(".p7s") {
            Self::Signature
        } else if content_type.is("application/pkcs7-mime")
            || content_type.is("application/x-pkcs7-mime")
            || named(".p7m")
        {
            let harmless = [
                "signed-data",
                "certs-only",
                "signed-receipt",
                "compressed-data",
            ];
            let says = |kind: &&str| content_type.has("smime-type", kind);
            if harmless.iter().any(says) || has_file_suffix(content_type, header, &[".p7c", ".p7b"])
            {
                Self::OtherCms
            } else {
                Self::Envelope
            }
        } else {
            Self::None
        }
    }

    /// Whether a mail client would open the body as a CMS object.
    pub fn is_cms(self) -> bool {
        matches!(self, Self::Envelope | Self::OtherCms)
    }
}

pub(super) fn is_signature_type(media_type: &str) -> bool {
    let types = [
        "application/pkcs7-signature",
        "application/x-pkcs7-signature",
    ];
    types
        .iter()
        .any(|known| media_type.trim().eq_ignore_ascii_case(known))
}

/// Whether a file name in either of the fields that can give one ends in one of `suffixes`.
pub(super) fn has_file_suffix(
    content_type: &ContentType,
    header: &Header,
    suffixes: &[&str],
) -> bool {
    let fits = |name: Option<&str>| {
        // Many senders put encoded words in a file name, and readers decode them.
        let name = name.map(|name| Field::new("X", name).text().to_ascii_lowercase());
        name.is_some_and(|name| suffixes.iter().any(|suffix| name.ends_with(suffix)))
    };
    let disposition = || header.get("Content-Disposition").map(ContentType::of);
    fits(content_type.parameter("name"))
        || disposition().is_some_and(|disposition| fits(disposition.parameter("filename")))
}
