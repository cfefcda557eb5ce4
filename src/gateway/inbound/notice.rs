//! What a recipient gets when a key was tried and the result cannot be shown as mail.

use bytes::Bytes;

use super::decryption_result::NoticeReason;
use crate::mail::{Field, Header, Message, encoding};
use crate::smime;

/// An explanation, with the plaintext attached, or else with `original`.
pub(super) fn notice(
    original: &Message,
    reason: NoticeReason,
    plaintext: Option<&Bytes>,
) -> Message {
    let text = explanation(reason).replace('\n', "\r\n");
    let explanation = part(
        &[("Content-Type", "text/plain; charset=us-ascii")],
        text.into(),
    );
    let attachment = match plaintext {
        // No client renders this type, or quotes it in an answer. Only what is known to be
        // unchanged gets a name by which it opens as mail.
        Some(plaintext) => {
            let disposition = match reason {
                NoticeReason::Replayed => "attachment; filename=message.eml",
                _ => "attachment; filename=message.txt",
            };
            let fields = [
                ("Content-Type", "application/octet-stream"),
                ("Content-Disposition", disposition),
                ("Content-Transfer-Encoding", "base64"),
            ];
            part(
                &fields,
                encoding::to_base64(std::slice::from_ref(plaintext)),
            )
        }
        None => {
            let fields = [
                ("Content-Type", "message/rfc822"),
                ("Content-Disposition", "attachment; filename=encrypted.eml"),
            ];
            part(&fields, original.to_vec().into())
        }
    };
    smime::mixed(&original.header, [explanation, attachment])
}

fn part(fields: &[(&str, &str)], body: Bytes) -> Message {
    let fields = fields.iter().map(|(name, value)| Field::new(name, value));
    Message::new(Header::from_iter(fields), body)
}

fn explanation(reason: NoticeReason) -> &'static str {
    match reason {
        NoticeReason::Damaged => {
            "This message was encrypted for you, but your mail gateway could not decrypt\n\
             it. It may have been damaged or changed on its way. It is attached as it came.\n\n\
             Ask the sender to send it again, at an address that you already know.\n"
        }
        NoticeReason::KeyReused => {
            "This message was encrypted for you, but your mail gateway did not decrypt it.\n\
             Another version of it came earlier, so one of the two was changed on its way.\n\
             It is attached as it came, and your mail administrator can open it.\n\n\
             If you miss a message, ask its sender for it at an address that you already know.\n"
        }
        NoticeReason::Garbled => {
            "This message was encrypted for you, and your mail gateway decrypted it. Nothing\n\
             proves that it is unchanged, and some of it is not text. That may be harmless,\n\
             but it is also what tampering leaves behind.\n\n\
             All of it is attached. Read it in a text editor, not in a browser or a mail\n\
             program, and do not send it back. A sender who signs their mail avoids this.\n"
        }
        NoticeReason::Oversized => {
            "This message was encrypted for you, and your mail gateway decrypted it, but its\n\
             header is too large to be passed on. All of it is attached.\n"
        }
        NoticeReason::Replayed => {
            "This message was encrypted for you, and your mail gateway decrypted it. The same\n\
             message came earlier with another sender or other addresses for the answer. A\n\
             mailing list can cause that, and so can someone who copied it and cannot read it.\n\n\
             It is attached. Do not quote it to anyone unless you know that they wrote it.\n"
        }
    }
}
