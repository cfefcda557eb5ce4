//! What a message's signatures are worth, given the trust store and the From address.

use super::opening::SignatureLayer;
use crate::directory::{Basis, Lesson, Standing};
use crate::gateway::{Job, Refusal};
use crate::mail::Address;
use crate::smime::{self, Signature};

/// Each signer of a layer costs a path and perhaps a CRL. Honest mail has two at most.
const MAX_SIGNERS: usize = 4;

/// The results of RFC 7281 section 3, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Grade {
    Pass,
    /// Intact, but not acceptable here: it is not the author's, or covers only a part.
    Policy,
    /// Altered, or made with a certificate that is expired, revoked or not trusted.
    Fail,
    /// It cannot be checked.
    Neutral,
}

pub(super) struct Judgement {
    pub grade: Grade,
    pub why: Option<String>,
    pub signer: Option<Address>,
    pub lesson: Option<Lesson>,
}

/// Judges a message by its innermost signature, which is the author's. The best of that layer's
/// signers speaks for it. `None` if nothing is signed.
pub(super) async fn judge(
    job: Job<'_>,
    layers: &[&SignatureLayer],
    author: Result<&Address, &str>,
) -> Result<Option<Judgement>, Refusal> {
    // A layer that no signer holds up spoils the whole: someone changed the message on its way.
    let broken = layers
        .iter()
        .find(|layer| layer.results.iter().all(Result::is_err));
    let Some(layer) = broken.or(layers.last()) else {
        return Ok(None);
    };
    for layer in layers.iter().filter(|layer| !layer.crls.is_empty()) {
        for signature in layer.results.iter().take(MAX_SIGNERS).flatten() {
            let (directory, signer) = (&job.gateway.directory, signature.certificate());
            directory
                .take_enclosed_crls(&layer.crls, signer, &layer.certificates, job.now)
                .await?;
        }
    }
    let mut judgements = Vec::new();
    for result in layer.results.iter().take(MAX_SIGNERS) {
        judgements.push(match result {
            Ok(signature) => weigh(job, signature, layer, author).await?,
            Err(error) => unverified(error),
        });
    }
    let mut best = judgements
        .into_iter()
        .min_by_key(|judgement| (judgement.grade, judgement.lesson.is_none()));
    // Anyone can take a signed message and add to it what a client shows in its place.
    if let Some(judgement) = best.as_mut().filter(|best| best.grade == Grade::Pass)
        && !layers.iter().all(|layer| layer.exact)
    {
        judgement.grade = Grade::Policy;
        judgement.why = Some("the message has content that the signature does not cover".into());
        judgement.lesson = None;
    }
    Ok(best)
}

fn unverified(error: &smime::Error) -> Judgement {
    let grade = if error.is_bad_signature() {
        Grade::Fail
    } else {
        Grade::Neutral
    };
    Judgement {
        grade,
        why: Some(error.to_string()),
        signer: None,
        lesson: None,
    }
}

async fn weigh(
    job: Job<'_>,
    signature: &Signature,
    layer: &SignatureLayer,
    author: Result<&Address, &str>,
) -> Result<Judgement, Refusal> {
    let certificate = signature.certificate();
    let names: Vec<Address> = certificate
        .addresses()
        .iter()
        .filter_map(|name| name.parse().ok())
        .collect();
    let author = author.and_then(|author| {
        let is_named = names.contains(author)
            || author
                .untagged()
                .is_some_and(|mailbox| names.contains(&mailbox));
        if is_named {
            Ok(author)
        } else {
            Err("the signer is not the From address")
        }
    });
    let standing = job
        .gateway
        .directory
        .check_signer(certificate, &layer.certificates, job.now)
        .await?;

    let teacher = author
        .ok()
        .filter(|_| job.policy.inbound.learn && !matches!(standing, Standing::Invalid(_)));
    let (for_replies, basis) = Basis::choose(signature, &layer.certificates, job.now);
    let lesson = teacher.map(|author| Lesson {
        address: author
            .untagged()
            .filter(|_| !names.contains(author))
            .unwrap_or_else(|| author.clone()),
        certificate: for_replies.clone(),
        basis,
        others: layer.certificates.clone(),
        capabilities: signature.capabilities().map(<[u8]>::to_vec),
        signing_time: signature.signing_time(),
        signer_trusted: matches!(standing, Standing::Trusted),
    });
    let signer = author.ok().or(names.first()).cloned();
    let (grade, why) = match (standing, author) {
        (Standing::Trusted, Ok(_)) => (Grade::Pass, None),
        (Standing::Trusted, Err(why)) => (Grade::Policy, Some(why.to_owned())),
        (Standing::Untrusted(why) | Standing::Invalid(why), _) => (Grade::Fail, Some(why)),
    };
    Ok(Judgement {
        grade,
        why,
        signer,
        lesson,
    })
}

impl Grade {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Policy => "policy",
            Self::Fail => "fail",
            Self::Neutral => "neutral",
        }
    }
}
