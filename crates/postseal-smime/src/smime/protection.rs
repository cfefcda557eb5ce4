//! What the sender has already done to outbound mail.
//!
//! Mail that counts as encrypted is left alone, so a label is not enough: the body must be
//! ciphertext and nothing else. When in doubt, it is encrypted once more.

use bytes::Bytes;

use super::carrier::{Pair, decode, is_unambiguous};
use super::label::Label;
use super::pgp;
use crate::cms::{self, InnerContent};
use crate::mail::{ContentType, Header, Message};

/// Triple wrapping (RFC 2634) has one signature around the envelope. Each layer is a pass.
const MAX_SIGNATURES: usize = 4;
/// Room for a client's "This is a cryptographically signed message in MIME format."
const MAX_PREAMBLE: usize = 100;

/// What has been done to a message as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protection {
    /// Nothing.
    None,
    /// With S/MIME or PGP/MIME.
    Signed,
    /// With S/MIME or PGP/MIME, perhaps under a signature.
    Encrypted,
}

/// Looks at the top-level entity only, and reads no body that is not labelled as protected.
pub fn protection(message: &Message) -> Protection {
    of_entity(message, MAX_SIGNATURES).unwrap_or(Protection::None)
}

/// Whether [`protection`] would read the body.
pub fn claims_protection(header: &Header) -> bool {
    let content_type = header.content_type();
    Label::of(&content_type, header).is_cms() || is_pair(&content_type)
}

fn is_pair(content_type: &ContentType) -> bool {
    content_type.is("multipart/signed") || content_type.is("multipart/encrypted")
}

fn of_entity(entity: &Message, signatures: usize) -> Option<Protection> {
    let content_type = entity.header.content_type();
    let (protection, is_exact) = if Label::of(&content_type, &entity.header).is_cms() {
        let (ber, is_exact) = decode(entity);
        (of_cms(cms::parse(ber).ok()?, signatures)?, is_exact)
    } else if is_pair(&content_type) {
        let pair = Pair::of(entity, &content_type).ok()?;
        let (protection, is_exact) = of_pair(&pair, &content_type, signatures)?;
        (
            protection,
            is_exact && pair.is_exact && is_boilerplate(&pair.preamble),
        )
    } else {
        return None;
    };
    let is_whole = is_exact && is_unambiguous(&entity.header);
    (protection == Protection::Signed || is_whole).then_some(protection)
}

fn of_cms(layer: cms::Layer, signatures: usize) -> Option<Protection> {
    match &layer {
        cms::Layer::Enveloped(_) => Some(Protection::Encrypted),
        cms::Layer::Signed(signed) if signed.signer_count() > 0 => match layer.peek().ok()? {
            InnerContent::Encrypted(_) => Some(Protection::Encrypted),
            InnerContent::Data(content) => Some(of_signed(&content, signatures)),
            _ => None,
        },
        _ => None,
    }
}

/// The protection of a security multipart, and whether its control part holds nothing else.
fn of_pair(
    pair: &Pair,
    content_type: &ContentType,
    signatures: usize,
) -> Option<(Protection, bool)> {
    let (second, is_exact) = decode(&pair.second);
    if content_type.is("multipart/encrypted") {
        // RFC 3156 section 4.
        let control = Message::verbatim(&pair.first).ok()?;
        let is_pgp = control
            .header
            .content_type()
            .is("application/pgp-encrypted")
            && control
                .decoded_body()
                .trim_ascii()
                .eq_ignore_ascii_case(b"Version: 1")
            && pgp::is_only_ciphertext(&second);
        return is_pgp.then_some((Protection::Encrypted, is_exact));
    }
    if second.trim_ascii_start().starts_with(b"-----BEGIN PGP ") {
        let is_exact = is_exact && second.trim_ascii_end().ends_with(b"-----");
        return Some((of_signed(&pair.first, signatures), is_exact));
    }
    let cms::Layer::Signed(signed) = cms::parse(second).ok()? else {
        return None;
    };
    let is_exact = is_exact && signed.content().is_none();
    (signed.signer_count() > 0).then(|| (of_signed(&pair.first, signatures), is_exact))
}

fn of_signed(content: &Bytes, signatures: usize) -> Protection {
    let inner = || {
        of_entity(
            &Message::verbatim(content).ok()?,
            signatures.checked_sub(1)?,
        )
    };
    inner().unwrap_or(Protection::Signed)
}

fn is_boilerplate(preamble: &[u8]) -> bool {
    let text = preamble.trim_ascii();
    let names_mime =
        || text.starts_with(b"This is ") && memchr::memmem::find(text, b"MIME").is_some();
    text.is_empty() || text.len() <= MAX_PREAMBLE && !text.contains(&b'\n') && names_mime()
}
