//! What we tell the recipient about a copy: subject tags, and header fields of our own.

use super::authentication_results::{self, quoted};
use super::group_key::{Form, GroupKey, Restriction};
use super::signature::{SignatureResult, Verification};
use crate::mail::{Field, Header};
use crate::policy::{Inbound, subject};

pub(super) fn tag_subject(
    header: &mut Header,
    policy: &Inbound,
    group_key: GroupKey,
    signature: Option<SignatureResult>,
) {
    let tags = &policy.tags;
    subject::remove(header, &tags.reserved());
    let encryption = match (group_key.restriction, group_key.decryption_index) {
        (Some(Restriction::Tagged), _) => Some(&tags.unlisted.0),
        // Also if it did not open: an auto-reply quotes the subject, and would tell the result.
        (_, Some(_)) => tags.decrypted.as_ref(),
        (_, None) => None,
    };
    let signature = signature.and_then(|result| match result {
        SignatureResult::Pass => tags.signed.as_ref(),
        _ => tags.bad_signature.as_ref(),
    });
    subject::prefix(
        header,
        &Vec::from_iter(encryption.into_iter().chain(signature)),
    );
}

pub(super) fn signature_fields(hostname: &str, verification: &Verification) -> [Field; 2] {
    let (result, why) = (verification.result.as_str(), verification.why.as_deref());
    let signer = verification.signer.as_ref();
    let mut summary = result.to_owned();
    summary.extend(signer.map(|signer| format!("; signer={}", quoted(signer.key()))));
    summary.extend(why.map(|why| format!("; reason={}", quoted(why))));
    [
        authentication_results::smime(hostname, result, why, signer),
        Field::new("X-Postseal-Signature", &summary),
    ]
}

pub(super) fn encryption_field(group_key: GroupKey, cipher: Option<&str>) -> Option<Field> {
    let text = match (group_key.restriction, group_key.form) {
        (Some(_), _) => "unlisted".to_owned(),
        (None, Form::Plain) => return None,
        (None, Form::Encrypted) => "admitted".to_owned(),
        (None, Form::Decrypted) => format!("decrypted; cipher={}", cipher.unwrap_or_default()),
        (None, Form::Notice) => "attached".to_owned(),
        (None, Form::BounceWithoutBody) => "removed from the returned message".to_owned(),
    };
    Some(Field::new("X-Postseal-Encryption", &text))
}
