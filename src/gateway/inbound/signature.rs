//! What a message's signatures are worth, given the trust store and the From address.

use super::unwrapped::SignatureLayer;
use crate::directory::{ChosenBy, HarvestedCertificate, SignerTrust};
use crate::gateway::{MessageContext, Refusal};
use crate::mail::Address;
use crate::smime::{self, Signature};

/// Each signer of a layer costs a path and perhaps a CRL. Honest mail has two at most.
const MAX_SIGNERS: usize = 4;

/// The results of RFC 7281 section 3, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SignatureResult {
    Pass,
    /// Intact, but not acceptable here: it is not the author's, or covers only a part.
    Policy,
    /// Altered, or made with a certificate that is expired, revoked or not trusted.
    Fail,
    /// It cannot be checked.
    Neutral,
}

pub(super) struct Verification {
    pub result: SignatureResult,
    pub why: Option<String>,
    pub signer: Option<Address>,
    pub harvested: Option<HarvestedCertificate>,
}

/// Judges a message by its innermost signature, which is the author's. The best of that layer's
/// signers speaks for it. `None` if nothing is signed.
pub(super) async fn verify(
    context: MessageContext<'_>,
    layers: &[&SignatureLayer],
    author: Result<&Address, &str>,
) -> Result<Option<Verification>, Refusal> {
    // If no signature of some layer verifies, report that layer: the message was changed.
    let broken = layers
        .iter()
        .find(|layer| layer.results.iter().all(Result::is_err));
    let Some(layer) = broken.or(layers.last()) else {
        return Ok(None);
    };
    for layer in layers.iter().filter(|layer| !layer.crls.is_empty()) {
        for signature in layer.results.iter().take(MAX_SIGNERS).flatten() {
            let (directory, signer) = (&context.gateway.directory, signature.certificate());
            directory
                .verifier
                .take_enclosed_crls(&layer.crls, signer, &layer.certificates, context.now)
                .await?;
        }
    }
    let mut verifications = Vec::new();
    for result in layer.results.iter().take(MAX_SIGNERS) {
        verifications.push(match result {
            Ok(signature) => verify_signer(context, signature, layer, author).await?,
            Err(error) => unverified(error),
        });
    }
    let mut best = verifications
        .into_iter()
        .min_by_key(|verification| (verification.result, verification.harvested.is_none()));
    // Anyone can take a signed message and add to it what a client shows in its place.
    if let Some(verification) = best
        .as_mut()
        .filter(|best| best.result == SignatureResult::Pass)
        && !layers.iter().all(|layer| layer.covers_all_content)
    {
        verification.result = SignatureResult::Policy;
        verification.why = Some("the message has content that the signature does not cover".into());
        verification.harvested = None;
    }
    Ok(best)
}

fn unverified(error: &smime::Error) -> Verification {
    let result = if error.is_bad_signature() {
        SignatureResult::Fail
    } else {
        SignatureResult::Neutral
    };
    Verification {
        result,
        why: Some(error.to_string()),
        signer: None,
        harvested: None,
    }
}

async fn verify_signer(
    context: MessageContext<'_>,
    signature: &Signature,
    layer: &SignatureLayer,
    author: Result<&Address, &str>,
) -> Result<Verification, Refusal> {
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
    let trust = context
        .gateway
        .directory
        .check_signer(certificate, &layer.certificates, context.now)
        .await?;

    let learnable = author
        .ok()
        .filter(|_| context.policy.inbound.learn && !matches!(trust, SignerTrust::Invalid(_)));
    let (for_replies, chosen_by) = ChosenBy::choose(signature, &layer.certificates, context.now);
    let harvested = learnable.map(|author| HarvestedCertificate {
        address: author
            .untagged()
            .filter(|_| !names.contains(author))
            .unwrap_or_else(|| author.clone()),
        certificate: for_replies.clone(),
        chosen_by,
        others: layer.certificates.clone(),
        capabilities: signature.capabilities().map(<[u8]>::to_vec),
        signing_time: signature.signing_time(),
        signer_trusted: matches!(trust, SignerTrust::Trusted),
    });
    let signer = author.ok().or(names.first()).cloned();
    let (result, why) = match (trust, author) {
        (SignerTrust::Trusted, Ok(_)) => (SignatureResult::Pass, None),
        (SignerTrust::Trusted, Err(why)) => (SignatureResult::Policy, Some(why.to_owned())),
        (SignerTrust::Untrusted(why) | SignerTrust::Invalid(why), _) => {
            (SignatureResult::Fail, Some(why))
        }
    };
    Ok(Verification {
        result,
        why,
        signer,
        harvested,
    })
}

impl SignatureResult {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Policy => "policy",
            Self::Fail => "fail",
            Self::Neutral => "neutral",
        }
    }
}
