//! Telling spliced CBC plaintext from honest mail (EFAIL, USENIX Security 2018).
//!
//! To put words of their own into captured CBC, such as the start of an image address, an attacker
//! must replace the ciphertext block before them. That block then decrypts to noise which they can
//! neither choose nor foresee.

use bytes::Bytes;
use encoding_rs::{Encoding as Charset, WINDOWS_1252};

use super::carrier::{Pair, is_unambiguous};
use super::label::Label;
use super::noise::is_prose;
use crate::cms;
use crate::mail::encoding::Encoding;
use crate::mail::multipart::{Budget, Multipart};
use crate::mail::{ContentType, Message, Result};

/// Whether some of the plaintext is not text, and so may be what a splice leaves.
pub fn is_garbled(plaintext: &Bytes) -> bool {
    let mut budget = Budget::new(plaintext.len());
    !is_clean_entity(plaintext, 1, &mut budget).unwrap_or_else(|_| is_text(plaintext))
}

/// Whether all that lies around the signed content of `plaintext` is text. A signature covers
/// neither its own header, nor the boundary, nor what stands before and after the parts.
pub fn unsigned_parts_are_text(plaintext: &Bytes) -> bool {
    if cms::sniff(plaintext).is_some() {
        return true;
    }
    let Ok(entity) = Message::verbatim(plaintext) else {
        return false;
    };
    let content_type = entity.header.content_type();
    let binary = |carrier: &Message| match carrier.header.encoding() {
        Encoding::Base64 => Bytes::new(),
        _ => carrier.body.clone(),
    };
    let left_out = match Pair::of(&entity, &content_type) {
        Ok(pair) => vec![pair.first.clone(), binary(&pair.second)],
        Err(_) if Label::of(&content_type, &entity.header).is_cms() => vec![binary(&entity)],
        Err(_) => Vec::new(),
    };
    around(plaintext, &left_out).all(is_unicode)
}

fn is_clean_entity(bytes: &Bytes, depth: usize, budget: &mut Budget) -> Result<bool> {
    budget.pass(bytes.len())?;
    if is_unicode(bytes) {
        return Ok(true);
    }
    let entity = budget.entity(bytes, depth)?;
    let content_type = entity.header.content_type();
    let header = &bytes[..bytes.len() - entity.body.len()];
    // Where readers may differ about the parts, any byte may be in HTML for one of them.
    if !is_unambiguous(&entity.header) || !entity.header.encoding().is_identity() {
        return Ok(is_text(bytes));
    }
    let is_clean = if let Some(boundary) = content_type.boundary() {
        let layout = Multipart::split(&entity.body, &boundary, budget)?;
        if layout.disputed || content_type.has_disputed_boundary() {
            return Ok(is_text(bytes));
        }
        let parts = layout.parts.into_iter();
        let parts: Vec<_> = parts.map(|range| entity.body.slice(range)).collect();
        let mut is_clean = around(&entity.body, &parts).all(is_text);
        for part in &parts {
            is_clean &= is_clean_entity(part, depth + 1, budget)?;
        }
        is_clean
    } else if content_type.is_message() {
        is_clean_entity(&entity.body, depth + 1, budget)?
    } else if content_type.is("text/plain") && !has_file_name(&entity, &content_type) {
        is_plain_text(&entity.body, &content_type)
    } else {
        let label = content_type.parameter("charset").unwrap_or_default();
        let charset = Charset::for_label(label.as_bytes()).filter(|it| it.is_single_byte());
        is_text_in(&entity.body, charset.unwrap_or(WINDOWS_1252))
    };
    Ok(is_clean && is_text(header))
}

/// The stretches of `whole` between `parts`, which are slices of it, in order, or empty.
fn around<'a>(whole: &'a [u8], parts: &[Bytes]) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let mut stretches = Vec::new();
    let mut at = 0;
    for part in parts.iter().filter(|part| !part.is_empty()) {
        let start = part.as_ptr().addr() - whole.as_ptr().addr();
        stretches.push(&whole[at..start]);
        at = start + part.len();
    }
    stretches.into_iter().chain([&whole[at..]])
}

/// A client picks its viewer by the name, whatever the type.
fn has_file_name(entity: &Message, content_type: &ContentType) -> bool {
    let disposition = entity.header.get("Content-Disposition");
    content_type.parameter("name").is_some()
        || disposition.is_some_and(|it| ContentType::of(it).parameter("filename").is_some())
}

fn is_text(bytes: &[u8]) -> bool {
    is_text_in(bytes, WINDOWS_1252)
}

/// The test for bytes that a client may act on: UTF-8, or words in `charset`.
fn is_text_in(bytes: &[u8], charset: &'static Charset) -> bool {
    is_unicode(bytes) || !has_control(bytes) && is_prose(bytes, charset)
}

/// The test for bytes that a client only shows. In the older character sets, text differs from
/// noise by little but control characters. It passes where such a set is declared, or prevails.
fn is_plain_text(bytes: &[u8], content_type: &ContentType) -> bool {
    let is_declared = content_type.parameter("charset").is_some()
        && !["utf-8", "us-ascii"]
            .iter()
            .any(|name| content_type.has("charset", name));
    let prevails = || bytes.iter().filter(|byte| !byte.is_ascii()).count() > bytes.len() / 3;
    str::from_utf8(bytes).is_ok()
        || !has_control(bytes) && (is_declared || prevails() || is_text(bytes))
}

fn is_unicode(bytes: &[u8]) -> bool {
    !has_control(bytes) && str::from_utf8(bytes).is_ok()
}

/// Text may hold Word's vertical tab, the Ctrl-Z of DOS, and the escapes of ISO-2022-JP.
fn has_control(bytes: &[u8]) -> bool {
    let is_control = |byte: u8| matches!(byte, 0x00..=0x08 | 0x0e..=0x19 | 0x1c..=0x1f | 0x7f);
    // With no early exit the loop is vectorised.
    (bytes.iter()).fold(false, |found, byte| found | is_control(*byte))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::sha256;
    use crate::smime::noise::BLOCK;

    fn entity(fields: &str, body: &[u8]) -> Bytes {
        [fields.as_bytes(), b"\r\n\r\n", body].concat().into()
    }

    fn encoded(text: &str, charset: &str) -> Vec<u8> {
        let charset = encoding_rs::Encoding::for_label(charset.as_bytes()).unwrap();
        charset.encode(text).0.into_owned()
    }

    #[test]
    fn text_in_any_character_set_is_clean() {
        for (charset, text) in [
            ("utf-8", "Grüße, 東京\x0b"),
            ("iso-8859-1", "Größenübermaß: äöüÄÖÜß"),
            ("iso-8859-2", "Příliš žluťoučký kůň"),
            ("koi8-r", "Съешь же ещё этих булок"),
            ("shift_jis", "東京の天気は晴れです"),
            ("iso-2022-jp", "東京の天気は晴れです"),
            ("gbk", "今天天气很好"),
        ] {
            let labelled = format!("Content-Type: text/plain; charset={charset}");
            let part = entity(&labelled, &encoded(text, charset));
            assert!(!is_garbled(&part), "{charset}");
            let parts = [b"--b\r\n", &part[..], b"\r\n--b--\r\n"].concat();
            let whole = entity("Content-Type: multipart/mixed; boundary=b", &parts);
            assert!(!is_garbled(&whole), "{charset} in a part");
        }
        for (charset, text) in [("latin1", "Grüße aus Köln"), ("koi8-r", "Привет, мир")]
        {
            assert!(!is_garbled(&encoded(text, charset).into()), "{charset}");
        }
    }

    #[test]
    fn html_in_an_alphabet_is_clean() {
        for (charset, text) in [
            (
                "windows-1252",
                "Grüße aus Köln: „Größe“ 5 € – déjà été créé",
            ),
            ("iso-8859-2", "Příliš žluťoučký kůň úpěl ďábelské ódy"),
            ("koi8-r", "ВНИМАНИЕ! Съешь же ещё этих булок, да выпей чаю"),
            ("windows-1251", "Счёт № 12 от 3 мая, ООО «Ромашка»"),
            ("iso-8859-7", "Καλημέρα σας, τι κάνετε;"),
            (
                "windows-1251",
                "Счёт за 2026г. по 5шт. на 100руб. Оплата: 50% + 50%",
            ),
            (
                "windows-1252",
                "*****Grüße***** Tel.\u{a0}\u{a0}·\u{a0}\u{a0}Fax",
            ),
            (
                "windows-1254",
                "Görüşmek üzere. Düşündüğünüz için teşekkürler",
            ),
            ("windows-1256", "مرحبا، كيف حالك؟ شكرا، نعم، غدا؟"),
            ("tis-620", "สวัสดีครับ ขอบคุณที่ส่งข้อมูลให้ ผู้ใช้ที่นี่"),
            ("windows-1255", "שלום רב, מה שלומך היום?"),
        ] {
            let page = format!("<body text=\"#000000\"><h1>{text}</h1><p>{text}<br>\r\n");
            let labelled = format!("Content-Type: text/html; charset={charset}");
            let part = entity(&labelled, &encoded(&page, charset));
            assert!(!is_garbled(&part), "{charset}");
        }
    }

    /// docs/security.md states this bound. No character set has more Latin letters than this one.
    #[test]
    fn noise_in_html_passes_less_than_once_in_a_thousand() {
        let passes = |seed: &u32| {
            let noise = &sha256(&seed.to_be_bytes())[..BLOCK];
            let page = [b"<p>some words ", noise, b"<img src=\"//a.b/"].concat();
            is_text_in(&page, encoding_rs::WINDOWS_1250)
        };
        let passed = (0..60_000).filter(passes).count();
        assert!(passed < 60, "{passed}");
    }

    #[test]
    fn only_what_no_client_acts_on_is_judged_leniently() {
        let noise = b"\xd0q\x9b\xe1\xfa7\x83\xc4\xb0Z\xee\x91k\xa7\xf3\x88";
        for (fields, garbled) in [
            ("Content-Type: text/plain; charset=koi8-r", false),
            ("Content-Type: text/html; charset=koi8-r", true),
            ("Content-Type: image/svg+xml", true),
            ("Content-Type: text/plain; name=a.html", true),
            ("Content-Type: text/plain\r\nContent-Type: text/html", true),
        ] {
            assert_eq!(is_garbled(&entity(fields, noise)), garbled, "{fields}");
        }
    }

    #[test]
    fn a_frame_is_all_but_the_signed_part() {
        let signed = |places: [&str; 4]| {
            let [field, preamble, content, epilogue] = places;
            let fields = format!("X: {field}\r\nContent-Type: multipart/signed; boundary=b");
            let body = format!(
                "{preamble}\r\n--b\r\n\r\n{content}\r\n--b\r\n\
                 Content-Transfer-Encoding: base64\r\n\r\nAAAA\r\n--b--\r\n{epilogue}"
            );
            entity(&fields, body.as_bytes())
        };
        for place in 0..4 {
            let mut places = ["text"; 4];
            places[place] = "\x01";
            assert_eq!(
                unsigned_parts_are_text(&signed(places)),
                place == 2,
                "{place}"
            );
        }
    }
}
