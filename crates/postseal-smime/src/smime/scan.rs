//! Finds everything encrypted in inbound mail.
//!
//! What a mail client could open must be found, and clients differ. So where a message can be read
//! in several ways, each way is searched, and what cannot be read at all counts as encrypted.

use std::fmt;

use bytes::Bytes;

use super::carrier::{SNIFF, is_unambiguous};
use super::entity::TRANSFER_ENCODING;
use super::label::{Label, has_file_suffix};
use super::pgp;
use crate::cms::{self, InnerContent};
use crate::mail::encoding::{self, Encoding};
use crate::mail::multipart::{Budget, Multipart};
use crate::mail::{self, ContentType, Field, Message, lines};
use crate::text;

/// Software that repeats a field writes it twice. More can only be meant to confuse.
const MAX_VIEWS: usize = 4;
/// Each CMS object may hold many certificates and expand. A day's signed mail in a digest fits.
const MAX_CMS_OBJECTS: usize = 256;
/// The most that `cms` inflates in one look, at a hundred times the input.
const MAX_EXPANDED: usize = 64 << 20;

/// One encrypted thing in a message.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EncryptedPart {
    /// How it is encrypted.
    pub what: EncryptionKind,
    /// The attached message whose own top-level entity this is, as in a bounce.
    pub returned: Option<Message>,
}

/// A kind of encryption. Its text is for an administrator.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EncryptionKind {
    /// A CMS object of this type.
    Smime(cms::ContentType),
    /// RFC 3156.
    PgpMime,
    /// An armoured PGP message in text.
    InlinePgp,
    /// It is labelled as S/MIME, may be encrypted, and cannot be parsed.
    Unreadable,
    /// The search was given up at a limit.
    TooComplex(mail::Error),
}

impl fmt::Display for EncryptionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Smime(content_type) => write!(f, "S/MIME {content_type}"),
            Self::PgpMime => f.write_str("PGP/MIME"),
            Self::InlinePgp => f.write_str("inline PGP"),
            Self::Unreadable => f.write_str("S/MIME that cannot be parsed"),
            Self::TooComplex(limit) => write!(f, "content that cannot be inspected ({limit})"),
        }
    }
}

/// Empty if nothing in the message is encrypted.
pub fn scan(message: &Message) -> Vec<EncryptedPart> {
    let mut scanner = Scanner {
        budget: Budget::new(message.body.len()),
        cms_objects: 0,
        findings: Vec::new(),
    };
    if let Err(limit) = scanner.entity(message, Place::Part, 1) {
        scanner.findings.push(EncryptedPart {
            what: EncryptionKind::TooComplex(limit),
            returned: None,
        });
    }
    scanner.findings
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Part,
    /// A part that is a message unless it says otherwise (RFC 2046 section 5.1.5).
    Digest,
    /// The top-level entity of an attached message.
    Attached,
}

struct Scanner {
    budget: Budget,
    cms_objects: usize,
    findings: Vec<EncryptedPart>,
}

impl Scanner {
    fn nested(&mut self, bytes: &Bytes, place: Place, depth: usize) -> mail::Result<()> {
        let entity = self.budget.entity(bytes, depth)?;
        self.entity(&entity, place, depth + 1)
    }

    /// Searches the entity under each type, encoding and start of the body that a reader may see.
    fn entity(&mut self, entity: &Message, place: Place, depth: usize) -> mail::Result<()> {
        let hidden: Vec<Field> = entity.header.hidden_content_fields().collect();
        let fields = || entity.header.fields().iter().chain(&hidden);
        let named = |name| fields().filter(move |field| field.is(name));
        if named("Content-Type")
            .count()
            .max(named(TRANSFER_ENCODING).count())
            > MAX_VIEWS
        {
            return Err(mail::Error::Limit("too many Content-* fields of one name"));
        }
        let mut types: Vec<_> = named("Content-Type").map(ContentType::of).collect();
        if entity.header.get("Content-Type").is_none() {
            let digest = Field::new("Content-Type", "message/rfc822");
            types.extend((place == Place::Digest).then(|| ContentType::of(&digest)));
            types.push(ContentType::default());
        }
        let mut encodings = vec![entity.header.encoding()];
        encodings.extend(named(TRANSFER_ENCODING).map(Encoding::of));
        encodings.dedup();
        let mut bodies = vec![entity.body.clone()];
        if !hidden.is_empty() && !entity.header.has_blank_line() {
            self.budget.pass(entity.body.len())?;
            bodies.extend(lines::after_blank_line(&entity.body));
        }

        let mut found = None;
        for body in &bodies {
            for content_type in &types {
                for &encoding in &encodings {
                    let view = EntityView {
                        entity,
                        content_type,
                        encoding,
                        body,
                    };
                    found = match (found, self.inspect(&view, depth)?) {
                        (None | Some(EncryptionKind::Unreadable), Some(kind)) => Some(kind),
                        (earlier, _) => earlier,
                    };
                }
            }
        }
        // Our own mail is never ambiguous, so an ambiguous attachment is not a bounce of it.
        let is_returned = place == Place::Attached && is_unambiguous(&entity.header);
        let returned = is_returned.then(|| entity.clone());
        self.findings
            .extend(found.map(|what| EncryptedPart { what, returned }));
        Ok(())
    }

    /// What the entity itself is. Findings in what it holds are recorded on the way.
    fn inspect(&mut self, view: &EntityView, depth: usize) -> mail::Result<Option<EncryptionKind>> {
        let EntityView {
            content_type,
            encoding,
            body,
            ..
        } = *view;
        if content_type.is("multipart/encrypted") || content_type.is("application/pgp-encrypted") {
            return Ok(Some(EncryptionKind::PgpMime));
        }
        let is_message = content_type.is_message() || content_type.is("message/partial");
        if content_type.is_multipart() || is_message {
            // These may not be encoded. Some readers decode them anyway, and others do not.
            let decoded = (!encoding.is_identity())
                .then(|| self.decode(view))
                .transpose()?;
            for body in [body].into_iter().chain(&decoded) {
                if is_message {
                    self.nested(body, Place::Attached, depth)?;
                } else {
                    self.multipart(body, content_type, depth)?;
                }
            }
            return Ok(None);
        }
        self.leaf(view, depth)
    }

    fn multipart(
        &mut self,
        body: &Bytes,
        content_type: &ContentType,
        depth: usize,
    ) -> mail::Result<()> {
        let layout = match content_type.boundary() {
            Some(boundary) => Multipart::split(body, &boundary, &mut self.budget)?,
            None => Multipart::default(),
        };
        let place = if content_type.is("multipart/digest") {
            Place::Digest
        } else {
            Place::Part
        };
        for range in &layout.parts {
            self.nested(&body.slice(range.clone()), place, depth)?;
        }
        let mut loose = [
            &body[layout.preamble],
            &body[layout.epilogue.unwrap_or_default()],
        ];
        if layout.parts.is_empty() || layout.disputed || content_type.has_disputed_boundary() {
            for fragment in Multipart::fragments(body, &mut self.budget)? {
                self.nested(&fragment, Place::Part, depth)?;
            }
        }
        if layout.parts.is_empty() || layout.disputed || content_type.has_several_boundaries() {
            loose = [body, &[]];
        }
        if loose.into_iter().any(pgp::in_text) {
            self.findings.push(EncryptedPart {
                what: EncryptionKind::InlinePgp,
                returned: None,
            });
        }
        Ok(())
    }

    fn leaf(&mut self, view: &EntityView, depth: usize) -> mail::Result<Option<EncryptionKind>> {
        let EntityView {
            entity,
            content_type,
            encoding,
            body,
        } = *view;
        let named = |suffixes| has_file_suffix(content_type, &entity.header, suffixes);
        let label = Label::of(content_type, &entity.header);
        self.budget.pass(body.len())?;
        let prefix = encoding.decode_prefix(body, SNIFF);
        match cms::sniff(&prefix) {
            Some(found) if found.is_encrypted() => return Ok(Some(EncryptionKind::Smime(found))),
            Some(_) => {
                let ber = self.decode(view)?;
                return self.cms(ber, label, depth);
            }
            None => {}
        }
        if label.is_cms() || is_pem(&prefix) {
            // A .p7m file is often PEM or base64 before it is attached.
            let ber = from_text(&self.decode(view)?);
            return match cms::sniff(&ber) {
                Some(found) if found.is_encrypted() => Ok(Some(EncryptionKind::Smime(found))),
                Some(_) => self.cms(ber, label, depth),
                None if label == Label::Envelope => Ok(Some(EncryptionKind::Unreadable)),
                None => Ok((label.is_cms() && prefix.starts_with(b"\x30"))
                    .then_some(EncryptionKind::Unreadable)),
            };
        }
        if named(&[".eml"]) {
            let message = self.decode(view)?;
            self.nested(&message, Place::Attached, depth)?;
            return Ok(None);
        }
        let media_type = content_type.media_type();
        // A type that makes no sense is read as text (RFC 2045 section 5.2).
        let is_text = media_type.starts_with("text/")
            || media_type.starts_with("message/")
            || media_type.starts_with("application/pgp")
            || !media_type.contains('/');
        let is_pgp = if is_text || named(&[".asc", ".txt"]) {
            let mut content = self.decode(view)?;
            if prefix.contains(&0) {
                content = text::decode_lossy(&content).into();
            }
            let search = if media_type == "text/html" {
                pgp::in_html
            } else {
                pgp::in_text
            };
            search(&content)
        } else {
            pgp::in_text(&prefix)
        };
        let is_pgp = is_pgp || pgp::starts_encrypted(&prefix) && named(&[".pgp", ".gpg"]);
        Ok(is_pgp.then_some(EncryptionKind::InlinePgp))
    }

    /// Looks through signatures and compression.
    fn cms(
        &mut self,
        ber: Bytes,
        label: Label,
        depth: usize,
    ) -> mail::Result<Option<EncryptionKind>> {
        self.cms_objects += 1;
        if self.cms_objects > MAX_CMS_OBJECTS {
            return Err(mail::Error::Limit("more than 256 CMS objects"));
        }
        let size = ber.len();
        let most_expanded = size.saturating_mul(100).min(MAX_EXPANDED);
        let layer = cms::parse(ber);
        let may_expand = match &layer {
            Ok(cms::Layer::Signed(signed)) => signed.content().is_some_and(|content| {
                !matches!(
                    content.content_type(),
                    cms::ContentType::Data | cms::ContentType::Other(_)
                )
            }),
            other => other.is_ok(),
        };
        let inside = layer.and_then(cms::Layer::peek);
        // Against decompression bombs: where the inflated size is unknown, charge an estimate.
        if may_expand && !matches!(inside, Ok(InnerContent::Data(_))) {
            self.budget.copy(most_expanded / 2)?;
        }
        match inside {
            Ok(InnerContent::Encrypted(found)) => Ok(Some(EncryptionKind::Smime(found))),
            Ok(InnerContent::Data(content)) => {
                self.budget.pass(size)?;
                self.budget.copy(content.len().saturating_sub(size))?;
                self.nested(&content, Place::Part, depth)?;
                Ok(None)
            }
            Ok(_) => Ok(None),
            // A client may be more forgiving than we are, and find an envelope in it.
            Err(error) => {
                let is_suspect = label.is_cms() || matches!(error, cms::Error::Limit(_));
                Ok(is_suspect.then_some(EncryptionKind::Unreadable))
            }
        }
    }

    fn decode(&mut self, view: &EntityView) -> mail::Result<Bytes> {
        let decoded = view.encoding.decode(view.body);
        if !view.encoding.is_identity() {
            self.budget.copy(decoded.len())?;
        }
        Ok(decoded)
    }
}

/// One way to read an entity.
#[derive(Clone, Copy)]
struct EntityView<'a> {
    entity: &'a Message,
    content_type: &'a ContentType,
    encoding: Encoding,
    body: &'a Bytes,
}

fn is_pem(prefix: &[u8]) -> bool {
    let start = prefix.trim_ascii_start();
    start.starts_with(b"-----BEGIN PKCS7-----") || start.starts_with(b"-----BEGIN CMS-----")
}

/// The data in PEM or in bare base64.
fn from_text(text: &[u8]) -> Bytes {
    let mut sections = text
        .split(|&byte| byte == b'-')
        .filter(|section| !section.trim_ascii().is_empty());
    let data = sections.nth(usize::from(is_pem(text))).unwrap_or_default();
    encoding::from_base64(data).0.into()
}
