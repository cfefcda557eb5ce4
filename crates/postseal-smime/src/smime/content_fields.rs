//! Keeping unauthenticated plaintext out of a message's top header, which reports return.
//!
//! Whoever alters CBC can turn captured text into a Content-* field or a boundary. So the top
//! header gets only words from the tables here, and an entity that needs others moves down a level.

use bytes::Bytes;

use super::Layer;
use super::entity::{self, Entity, TRANSFER_ENCODING, is_content_field};
use crate::crypto;
use crate::mail::encoding::Encoding;
use crate::mail::multipart::{Budget, Multipart};
use crate::mail::{ContentType, Field, Header, Message};

/// The parameters that we write, each with its values between spaces.
const PARAMETERS: [(&str, &str); 6] = [
    (
        "charset",
        "us-ascii utf-8 iso-8859-1 iso-8859-2 iso-8859-15 windows-1250 windows-1251 windows-1252 \
         koi8-r iso-2022-jp shift_jis euc-kr gb2312 gbk big5",
    ),
    ("format", "flowed fixed"),
    ("delsp", "yes no"),
    (
        "protocol",
        "application/pkcs7-signature application/x-pkcs7-signature application/pgp-signature \
         application/pgp-encrypted",
    ),
    (
        "micalg",
        "md5 sha1 sha-1 sha224 sha-224 sha256 sha-256 sha384 sha-384 sha512 sha-512 \
         rsa-md5 rsa-sha rsa-sha1 rsa-sha-1 2.16.840.1.101.3.4.2.1 2.16.840.1.101.3.4.2.2 \
         2.16.840.1.101.3.4.2.3 2.16.840.1.101.3.4.2.4 pgp-sha1 pgp-sha224 pgp-sha256 pgp-sha384 pgp-sha512",
    ),
    ("smime-type", "enveloped-data authEnveloped-data"),
];

/// The same content under Content-* fields that hold none of its bytes.
pub fn sanitize_content_fields(message: Message) -> Message {
    let content_type = message.header.content_type();
    let fields = message.header.fields().iter();
    let original = Entity {
        header: fields.filter(|it| is_content_field(it)).cloned().collect(),
        body: vec![message.body.clone()],
    };
    if original.header.fields().is_empty() {
        return message;
    }
    // Clients verify and decrypt only at the top, so these two cannot move down.
    let entity = security_multipart(&message, &content_type)
        .or_else(|| envelope(&message, &content_type))
        .or_else(|| text(&original, &content_type))
        .unwrap_or_else(|| multipart_mixed(vec![original]));
    under(&message.header, entity)
}

/// A `multipart/mixed` of these parts, under the fields of `outer` that describe no content.
pub fn mixed(outer: &Header, parts: impl IntoIterator<Item = Message>) -> Message {
    let parts = parts.into_iter().map(Entity::from);
    under(outer, multipart_mixed(parts.collect()))
}

fn under(outer: &Header, entity: Entity) -> Message {
    let header = entity::merge(outer, &entity.header);
    Entity { header, ..entity }.into_message()
}

/// The two parts of RFC 1847, byte for byte, between boundaries of ours.
fn security_multipart(message: &Message, content_type: &ContentType) -> Option<Entity> {
    let mut label = label(content_type, &["multipart/signed", "multipart/encrypted"])?;
    let (body, boundary) = (&message.body, new_boundary());
    let layout = Multipart::split(
        body,
        &content_type.boundary()?,
        &mut Budget::new(body.len()),
    );
    let layout = layout.ok().filter(|layout| layout.parts.len() == 2)?;
    label += &format!("; boundary=\"{boundary}\"");
    let body = entity::join_parts(body, boundary.as_bytes(), &layout, vec![None, None]);
    Some(composite(&label, body))
}

fn envelope(message: &Message, content_type: &ContentType) -> Option<Entity> {
    let Layer::Enveloped(_) = Layer::of(message) else {
        return None;
    };
    let label = format!("application/pkcs7-mime{}", parameters(content_type));
    let header = Header::from_iter([
        Field::new("Content-Type", &format!("{label}; name=smime.p7m")),
        Field::new("Content-Disposition", "attachment; filename=smime.p7m"),
    ]);
    let ber = message.decoded_body();
    Some(Entity::encoded(&header, ber, Encoding::Base64))
}

/// Text whose fields say nothing but what the tables can say too.
fn text(original: &Entity, content_type: &ContentType) -> Option<Entity> {
    let label = label(content_type, &["text/plain", "text/html"])?;
    let mut header = Header::from_iter([Field::new("Content-Type", &label)]);
    if original.header.get(TRANSFER_ENCODING).is_some() {
        let encoding = match original.header.encoding() {
            Encoding::SevenBit => "7bit",
            Encoding::EightBit => "8bit",
            Encoding::QuotedPrintable => "quoted-printable",
            Encoding::Base64 => "base64",
            Encoding::Binary | Encoding::Uuencode | Encoding::Unknown => return None,
        };
        header.push(Field::new(TRANSFER_ENCODING, encoding));
    }
    let says_all = original.header.get("Content-Type").is_some()
        && original.header.fields().len() == header.fields().len()
        && content_type.parameters().count() == known_parameters(content_type).count();
    says_all.then(|| Entity {
        header,
        body: original.body.clone(),
    })
}

fn multipart_mixed(parts: Vec<Entity>) -> Entity {
    let boundary = new_boundary();
    let mut body = Vec::new();
    for part in parts {
        body.push(format!("--{boundary}\r\n").into());
        body.extend(part.pieces());
        body.push(Bytes::from_static(b"\r\n"));
    }
    body.push(format!("--{boundary}--\r\n").into());
    composite(&format!("multipart/mixed; boundary=\"{boundary}\""), body)
}

fn composite(label: &str, body: Vec<Bytes>) -> Entity {
    let mut header = Header::from_iter([Field::new("Content-Type", label)]);
    if !body.iter().all(|piece| piece.is_ascii()) {
        header.push(Field::new(TRANSFER_ENCODING, "8bit"));
    }
    Entity { header, body }
}

/// The type with its known parameters, if it is one of `types`.
fn label(content_type: &ContentType, types: &[&str]) -> Option<String> {
    let media_type = types.iter().find(|it| content_type.is(it))?;
    Some(format!("{media_type}{}", parameters(content_type)))
}

fn parameters(content_type: &ContentType) -> String {
    let written = known_parameters(content_type).map(|(name, value)| match value.contains('/') {
        true => format!("; {name}=\"{value}\""),
        false => format!("; {name}={value}"),
    });
    written.collect()
}

fn known_parameters(
    content_type: &ContentType,
) -> impl Iterator<Item = (&'static str, &'static str)> {
    PARAMETERS.into_iter().filter_map(|(name, values)| {
        // With several signers, micalg lists a digest for each. Clients go by the first.
        let given = content_type.parameter(name)?.split(',').next()?.trim();
        let mut values = values.split(' ');
        Some((name, values.find(|it| it.eq_ignore_ascii_case(given))?))
    })
}

fn new_boundary() -> String {
    format!("postseal-{}", hex::encode(crypto::random::<16>()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(entity: &str) -> (String, String) {
        let message = Message::parse(format!("From: a@b.example\r\n{entity}").into()).unwrap();
        let message = sanitize_content_fields(message);
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        (text(&message.header.to_vec()), text(&message.body))
    }

    #[test]
    fn no_byte_of_the_entity_stays_on_top_and_none_is_lost() {
        for entity in [
            "Content-X: SECRET\r\nContent-Type: text/plain\r\n\r\ntext",
            "Content-Type: text/plain; charset=SECRET\r\n\r\ntext",
            "Content-Type: text/SECRET\r\n\r\ntext",
            "Content-Transfer-Encoding: SECRET\r\n\r\ntext",
            "Content-Type: multipart/mixed; boundary=SECRET\r\n\r\n--SECRET\r\n\r\ntext",
        ] {
            let (header, body) = rewritten(entity);
            assert!(!header.to_uppercase().contains("SECRET"), "{header}");
            assert!(body.contains(entity), "{body}");
        }
    }

    #[test]
    fn ordinary_text_stays_on_top() {
        let (header, body) =
            rewritten("Content-Type: TEXT/plain; Charset=\"UTF-8\" (SECRET)\r\n\r\ntext");
        assert!(header.ends_with("Content-Type: text/plain; charset=utf-8\r\n\r\n"));
        assert_eq!(body, "text");
    }

    #[test]
    fn outlooks_name_for_a_digest_is_kept() {
        let (header, _) = rewritten(
            "Content-Type: multipart/signed; micalg=2.16.840.1.101.3.4.2.1; boundary=b\r\n\r\n\
             --b\r\n\r\nfirst\r\n--b\r\n\r\nsecond\r\n--b--\r\n",
        );
        assert!(
            header.contains("micalg=2.16.840.1.101.3.4.2.1;"),
            "{header}"
        );
    }

    #[test]
    fn a_signature_stays_on_top_with_a_new_boundary() {
        let (header, body) = rewritten(
            "Content-Type: multipart/signed; micalg=SHA-256; x=SECRET; boundary=SECRET\r\n\r\n\
             --SECRET\r\nA: b\r\n\r\nfirst\r\n--SECRET\r\n\r\nsecond\r\n--SECRET--\r\n",
        );
        assert!(header.contains("multipart/signed; micalg=sha-256;"));
        assert!(!header.contains("SECRET") && !body.contains("SECRET"));
        assert!(body.contains("\r\nA: b\r\n\r\nfirst\r\n--postseal-"));
    }
}
