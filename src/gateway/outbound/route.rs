//! What one recipient gets: the rule, the certificates and the format.

use std::iter::successors;
use std::sync::Arc;

use crate::directory::keys::SigningKey;
use crate::directory::{Lookup, Usable};
use crate::gateway::{Decision, Job, Refusal};
use crate::mail::{Address, Message};
use crate::pki::EncryptionCertificate;
use crate::policy::{self, Choice, Encrypt, Marks, RsaSignature, Rule, Sign, SignatureForm};
use crate::smime::{Format, Protection};
use crate::store::Outcome;

/// The key to sign with, or why there is none.
pub(super) type Key = Result<Arc<SigningKey>, &'static str>;

/// What is known of the message, whoever it goes to.
pub(super) struct Letter<'a> {
    pub marks: &'a Marks,
    pub protection: Protection,
    /// A failure here holds up only those recipients whose mail would be signed.
    pub key: Result<Key, Refusal>,
    /// It is from `<>`, and no person wrote it.
    pub is_bounce: bool,
    /// For a bounce, the form that may go in clear where encryption is required.
    pub report: Option<Message>,
}

pub(super) struct Route {
    pub decision: Decision,
    /// `None` if the recipient is refused.
    pub wrapping: Option<Wrapping>,
    by_tag: bool,
}

#[derive(Default)]
pub(super) struct Wrapping {
    /// Send [`Letter::report`] in place of the message.
    pub report: bool,
    pub signature: Option<SignatureStyle>,
    pub envelope: Option<Envelope>,
    pub hide_header: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct SignatureStyle {
    pub form: SignatureForm,
    pub rsa: RsaSignature,
    pub covers_header: bool,
}

pub(super) struct Envelope {
    pub format: Format,
    /// The recipient's own certificates.
    pub readers: Vec<EncryptionCertificate>,
    /// The sender's and the archive's.
    pub insiders: Vec<EncryptionCertificate>,
}

impl Route {
    pub fn answers_a_tag(&self) -> bool {
        self.wrapping
            .as_ref()
            .is_some_and(|wrapping| self.by_tag || wrapping.envelope.is_some())
    }
}

pub(super) async fn choose(job: Job<'_>, letter: &Letter<'_>, recipient: &Address) -> Route {
    let rules = &job.policy.outbound;
    let choice = rules.choose(job.sender, recipient, letter.marks);
    let rule = choice.rule;
    let mut lookup = None;
    let doubt = rule.doubt(job.sender, letter.marks);
    let doubt = doubt.map(|doubt| format!("; the rule may apply, since {doubt}"));
    let (decision, wrapping) = match follow(job, letter, recipient, choice, &mut lookup).await {
        Ok((mut decision, wrapping)) => {
            decision.reason.extend(doubt);
            (decision, Some(wrapping))
        }
        Err(mut refusal) => {
            // The sender can mend that, so it goes into the reply.
            if let Refusal::NoCertificate { why, .. } = &mut refusal {
                why.extend(doubt);
            }
            (Decision::refused(&refusal), None)
        }
    };
    Route {
        decision: Decision { lookup, ..decision },
        wrapping,
        by_tag: rule.has_subject_tag(),
    }
}

async fn follow(
    job: Job<'_>,
    letter: &Letter<'_>,
    recipient: &Address,
    Choice { rule, signing }: Choice<'_>,
    found: &mut Option<Arc<Lookup>>,
) -> Result<(Decision, Wrapping), Refusal> {
    if rule.encrypt != Encrypt::Required {
        refuse_detour(job, letter, recipient)?;
    }
    if letter.protection == Protection::Encrypted {
        // The doors that can refuse at RCPT have done so; the others must agree with them.
        if let Some(sender) = job.sender {
            super::check_recipient(job, sender, recipient).await?;
        }
        return Ok((
            Decision::new(Outcome::Encrypted, "already encrypted; left alone"),
            Wrapping::default(),
        ));
    }

    let mut wrapping = Wrapping::default();
    let mut decision = if rule.encrypt == Encrypt::Never {
        Decision::new(Outcome::Clear, format!("{rule} says never to encrypt"))
    } else {
        let lookup = found.insert(job.gateway.directory.lookup(recipient, job.now).await?);
        match (format_for(rule, &lookup.usable), rule.encrypt) {
            (Some(format), _) => {
                let readers = certificates(lookup).collect();
                wrapping.envelope = Some(Envelope {
                    format,
                    readers,
                    insiders: insiders(job, rule).await?,
                });
                wrapping.hide_header = rule.protect_header && letter.protection == Protection::None;
                let reason = match lookup.usable.len() {
                    1 => format!("{rule}; one usable certificate"),
                    count => format!("{rule}; {count} usable certificates"),
                };
                Decision {
                    format: Some(format.name().into()),
                    ..Decision::new(Outcome::Encrypted, reason)
                }
            }
            (None, Encrypt::Required) if letter.report.is_some() => {
                wrapping.report = true;
                let refusal = no_certificate(rule, recipient, lookup);
                Decision::new(
                    Outcome::Clear,
                    format!("{refusal}; the report goes without the returned text"),
                )
            }
            (None, Encrypt::Required) => return Err(no_certificate(rule, recipient, lookup)),
            (None, _) => Decision::new(Outcome::Clear, format!("{rule}; {}", lookup.why_none())),
        }
    };
    if wrapping.envelope.is_none() && !letter.is_bounce {
        refuse_clear_detour(job, letter, recipient).await?;
    }
    wrapping.signature = signature(letter, signing)?;
    decision.signed = wrapping.signature.is_some() || letter.protection == Protection::Signed;
    Ok((decision, wrapping))
}

/// Refuses an address that the mail server may turn into one that must get encrypted mail.
fn refuse_detour(job: Job<'_>, letter: &Letter<'_>, recipient: &Address) -> Result<(), Refusal> {
    for target in detours(job, recipient) {
        let rule = job.policy.outbound.rule(job.sender, &target, letter.marks);
        if rule.encrypt == Encrypt::Required {
            return Err(detour(target, rule));
        }
    }
    Ok(())
}

/// Refuses to send in clear what our mail server may pass to someone who gets it encrypted.
async fn refuse_clear_detour(
    job: Job<'_>,
    letter: &Letter<'_>,
    recipient: &Address,
) -> Result<(), Refusal> {
    if !recipient.domain().is_empty() && !job.gateway.is_local(recipient) {
        return Ok(());
    }
    for target in detours(job, recipient) {
        let rule = job.policy.outbound.rule(job.sender, &target, letter.marks);
        if rule.encrypt != Encrypt::Never && !job.gateway.is_local(&target) {
            let lookup = job.gateway.directory.lookup(&target, job.now).await?;
            if !lookup.usable.is_empty() {
                return Err(detour(target, rule));
            }
        }
    }
    Ok(())
}

/// The other addresses to which the mail server may deliver this one's mail.
fn detours(job: Job<'_>, recipient: &Address) -> Vec<Address> {
    let mut targets: Vec<_> = successors(recipient.rerouted(), Address::rerouted).collect();
    let local_domains = &job.gateway.settings.local_domains;
    let last = targets.last().map(|last| last.repairs(local_domains));
    targets.extend(last.into_iter().flatten());
    targets.extend(recipient.repairs(local_domains));
    targets
}

fn detour(target: Address, rule: &Rule) -> Refusal {
    Refusal::NoCertificate {
        recipient: target,
        rule: rule.to_string(),
        why: "it is addressed by way of another domain, or not in full; write to it directly"
            .into(),
    }
}

pub(super) fn no_certificate(rule: &Rule, recipient: &Address, lookup: &Lookup) -> Refusal {
    Refusal::NoCertificate {
        recipient: recipient.clone(),
        rule: rule.to_string(),
        why: lookup.why_none(),
    }
}

/// One format that each of the certificates opens; `None` if there are none.
fn format_for(rule: &Rule, usable: &[Usable]) -> Option<Format> {
    let own = Usable::shared_format(usable)?;
    Some(match rule.format {
        policy::Format::Aead => Format::AEAD,
        policy::Format::Compatible => Format::COMPATIBLE,
        policy::Format::Auto => own,
    })
}

fn certificates(lookup: &Lookup) -> impl Iterator<Item = EncryptionCertificate> {
    lookup
        .usable
        .iter()
        .map(|usable| usable.certificate.clone())
}

/// The certificates that a rule adds to every envelope.
async fn insiders(job: Job<'_>, rule: &Rule) -> Result<Vec<EncryptionCertificate>, Refusal> {
    let mut insiders = Vec::new();
    // Only a local sender: mail that we forward must not open for whoever claimed to write it.
    if let Some(sender) = job
        .sender
        .filter(|sender| rule.encrypt_to_sender && job.gateway.is_local(sender))
    {
        insiders = own_certificates(job, sender).await?;
    }
    insiders.extend(archives(job, rule).await?);
    Ok(insiders)
}

pub(in crate::gateway) async fn archives(
    job: Job<'_>,
    rule: &Rule,
) -> Result<Vec<EncryptionCertificate>, Refusal> {
    let mut all = Vec::new();
    for archive in &rule.archive {
        let certificates = own_certificates(job, archive).await?;
        if certificates.is_empty() {
            return Err(Refusal::Failure(format!(
                "{rule} archives to {archive}, which has no usable certificate; import one or change the rule"
            )));
        }
        all.extend(certificates);
    }
    Ok(all)
}

/// Those in the directory, or else those that came with a private key.
async fn own_certificates(
    job: Job<'_>,
    owner: &Address,
) -> Result<Vec<EncryptionCertificate>, Refusal> {
    let lookup = job.gateway.directory.lookup(owner, job.now).await?;
    if !lookup.usable.is_empty() {
        return Ok(certificates(&lookup).collect());
    }
    let key = job.gateway.keyring.signing(owner, job.now).await?;
    let certificate = key.as_ref().map(|key| {
        key.encryption_certificate
            .as_ref()
            .unwrap_or(&key.certificate)
    });
    Ok(certificate
        .and_then(|own| own.for_encryption(job.now, Default::default()).ok())
        .into_iter()
        .collect())
}

fn signature(letter: &Letter<'_>, rule: &Rule) -> Result<Option<SignatureStyle>, Refusal> {
    // A bounce has no sender to sign for, and must not be eaten by a rule that wants one.
    if rule.sign == Sign::Never || letter.protection != Protection::None || letter.is_bounce {
        return Ok(None);
    }
    match letter.key.as_ref().map_err(Refusal::clone)? {
        Ok(_) => Ok(Some(SignatureStyle {
            form: rule.signature,
            rsa: rule.rsa_signature,
            covers_header: rule.protect_header,
        })),
        Err(why) if rule.sign == Sign::Required => Err(Refusal::NoSignature {
            rule: rule.to_string(),
            why,
        }),
        Err(_) => Ok(None),
    }
}

/// The mail server checks that a submitter may use the envelope sender, but not From. So From
/// gets a signature only when it is that same mailbox.
pub(super) async fn signing_key(job: Job<'_>, author: Option<&Address>) -> Result<Key, Refusal> {
    let mailbox = |address: &Address| address.untagged().unwrap_or_else(|| address.clone());
    let Some(author) = author else {
        return Ok(Err("From does not hold exactly one address"));
    };
    if !job.gateway.is_local(author) {
        return Ok(Err("the From address is not in a local domain"));
    }
    if !job
        .sender
        .is_some_and(|sender| sender == author || mailbox(sender) == mailbox(author))
    {
        return Ok(Err("the From address is not the envelope sender"));
    }
    let key = job.gateway.keyring.signing(author, job.now).await?;
    Ok(key.ok_or("the gateway holds no valid signing key for the sender"))
}
