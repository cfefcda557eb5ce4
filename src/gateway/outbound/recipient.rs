//! What one recipient gets: the rule, the certificates and the format.

use std::iter::successors;
use std::sync::Arc;

use crate::directory::{Lookup, Usable};
use crate::gateway::refusal::Unsigned;
use crate::gateway::{Decision, MessageContext, Refusal};
use crate::keys::SigningKey;
use crate::mail::{Address, Message};
use crate::pki::EncryptionCertificate;
use crate::policy::{self, Choice, Encrypt, MatchInputs, RsaSignature, Rule, Sign, SignatureForm};
use crate::smime::{Format, Protection};
use crate::store::Outcome;

pub(super) type SigningKeyResult = Result<Arc<SigningKey>, Unsigned>;

/// What is known of the message, whoever it goes to.
pub(super) struct OutboundMessage<'a> {
    pub matched: &'a MatchInputs,
    pub protection: Protection,
    /// A failure here holds up only those recipients whose mail would be signed.
    pub key: Result<SigningKeyResult, Refusal>,
    /// It is from `<>`, and no person wrote it.
    pub is_bounce: bool,
    /// For a bounce, the form that may go in clear where encryption is required.
    pub redacted_dsn: Option<Message>,
}

pub(super) struct RecipientPlan {
    pub decision: Decision,
    /// `None` if the recipient is refused.
    pub layers: Option<Layers>,
    rule_has_subject_tag: bool,
}

#[derive(Default)]
pub(super) struct Layers {
    /// Send [`OutboundMessage::redacted_dsn`] in place of the message.
    pub send_redacted_dsn: bool,
    pub signature: Option<SignatureStyle>,
    pub encryption: Option<Encryption>,
    pub hide_header: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct SignatureStyle {
    pub form: SignatureForm,
    pub rsa: RsaSignature,
    pub covers_header: bool,
}

pub(super) struct Encryption {
    pub format: Format,
    /// The recipient's own certificates.
    pub own: Vec<EncryptionCertificate>,
    /// The sender's and the archive's.
    pub additional: Vec<EncryptionCertificate>,
}

impl RecipientPlan {
    /// A tag such as `[secure]` has done its work once a rule has acted on it, or the mail is
    /// encrypted anyway.
    pub fn removes_subject_tag(&self) -> bool {
        self.layers
            .as_ref()
            .is_some_and(|layers| self.rule_has_subject_tag || layers.encryption.is_some())
    }
}

pub(super) async fn choose(
    context: MessageContext<'_>,
    outbound: &OutboundMessage<'_>,
    recipient: &Address,
) -> RecipientPlan {
    let rules = &context.policy.outbound;
    let choice = rules.choose(context.sender, recipient, outbound.matched);
    let rule = choice.rule;
    let mut lookup = None;
    let uncertainty = rule.doubt(context.sender, outbound.matched);
    let uncertainty = uncertainty.map(|doubt| format!("; the rule may apply, since {doubt}"));
    let (decision, layers) =
        match apply_rule(context, outbound, recipient, choice, &mut lookup).await {
            Ok((mut decision, layers)) => {
                decision.reason.extend(uncertainty);
                (decision, Some(layers))
            }
            Err(mut refusal) => {
                // The sender can mend that, so it goes into the reply.
                if let Refusal::NoCertificate { why, .. } = &mut refusal {
                    why.extend(uncertainty);
                }
                (Decision::refused(&refusal), None)
            }
        };
    RecipientPlan {
        decision: Decision { lookup, ..decision },
        layers,
        rule_has_subject_tag: rule.has_subject_tag(),
    }
}

async fn apply_rule(
    context: MessageContext<'_>,
    outbound: &OutboundMessage<'_>,
    recipient: &Address,
    Choice { rule, signing }: Choice<'_>,
    found: &mut Option<Arc<Lookup>>,
) -> Result<(Decision, Layers), Refusal> {
    let is_required = is_required(context, outbound, rule, recipient);
    if !is_required {
        refuse_rewrite_to_required(context, outbound, recipient)?;
    }
    if outbound.protection == Protection::Encrypted {
        // The protocols that can refuse at RCPT have done so; the others must agree with them.
        if let Some(sender) = context.sender {
            super::check_recipient(context, sender, recipient).await?;
        }
        return Ok((
            Decision::new(Outcome::Encrypted, "already encrypted; left alone"),
            Layers::default(),
        ));
    }

    let mut layers = Layers::default();
    let mut decision = if rule.encrypt == Encrypt::Never {
        Decision::new(Outcome::Clear, format!("{rule} says never to encrypt"))
    } else {
        let lookup = found.insert(
            context
                .gateway
                .directory
                .lookup(recipient, context.now)
                .await?,
        );
        match (format_for(rule, &lookup.usable), is_required) {
            (Some(format), _) => {
                let own = certificates(lookup).collect();
                layers.encryption = Some(Encryption {
                    format,
                    own,
                    additional: additional(context, rule).await?,
                });
                layers.hide_header = rule.protect_header && outbound.protection == Protection::None;
                let reason = match lookup.usable.len() {
                    1 => format!("{rule}; one usable certificate"),
                    count => format!("{rule}; {count} usable certificates"),
                };
                Decision {
                    format: Some(format.name().into()),
                    ..Decision::new(Outcome::Encrypted, reason)
                }
            }
            (None, true) if outbound.redacted_dsn.is_some() => {
                layers.send_redacted_dsn = true;
                let refusal = no_certificate(rule, recipient, lookup);
                Decision::new(
                    Outcome::Clear,
                    format!("{refusal}; the report goes without the returned text"),
                )
            }
            (None, true) => return Err(no_certificate(rule, recipient, lookup)),
            (None, false) if rule.exempt_local => {
                let why = lookup.why_none();
                Decision::new(
                    Outcome::Clear,
                    format!("{rule} exempts local recipients; {why}"),
                )
            }
            (None, false) => {
                Decision::new(Outcome::Clear, format!("{rule}; {}", lookup.why_none()))
            }
        }
    };
    if layers.encryption.is_none() && !outbound.is_bounce {
        refuse_rewrite_to_encrypted(context, outbound, recipient).await?;
    }
    layers.signature = signature(outbound, signing)?;
    decision.signed = layers.signature.is_some() || outbound.protection == Protection::Signed;
    Ok((decision, layers))
}

/// Whether the `rule` that decides for this recipient refuses them if they have no certificate.
fn is_required(
    context: MessageContext<'_>,
    outbound: &OutboundMessage<'_>,
    rule: &Rule,
    recipient: &Address,
) -> bool {
    let rules = &context.policy.outbound;
    let is_exempt = || rules.exempts(rule, context.sender, recipient, outbound.matched);
    rule.encrypt == Encrypt::Required && !(context.gateway.is_local(recipient) && is_exempt())
}

/// Refuses an address that the mail server may turn into one that must get encrypted mail.
fn refuse_rewrite_to_required(
    context: MessageContext<'_>,
    outbound: &OutboundMessage<'_>,
    recipient: &Address,
) -> Result<(), Refusal> {
    for target in rewritten_addresses(context, recipient) {
        let rule = context
            .policy
            .outbound
            .rule(context.sender, &target, outbound.matched);
        if is_required(context, outbound, rule, &target) {
            return Err(rewritten_refusal(target, rule));
        }
    }
    Ok(())
}

/// Refuses to send in clear what our mail server may pass to someone who gets it encrypted.
async fn refuse_rewrite_to_encrypted(
    context: MessageContext<'_>,
    outbound: &OutboundMessage<'_>,
    recipient: &Address,
) -> Result<(), Refusal> {
    if !recipient.domain().is_empty() && !context.gateway.is_local(recipient) {
        return Ok(());
    }
    for target in rewritten_addresses(context, recipient) {
        let rule = context
            .policy
            .outbound
            .rule(context.sender, &target, outbound.matched);
        if rule.encrypt != Encrypt::Never && !context.gateway.is_local(&target) {
            let lookup = context
                .gateway
                .directory
                .lookup(&target, context.now)
                .await?;
            if !lookup.usable.is_empty() {
                return Err(rewritten_refusal(target, rule));
            }
        }
    }
    Ok(())
}

/// The other addresses to which the mail server may deliver this one's mail.
fn rewritten_addresses(context: MessageContext<'_>, recipient: &Address) -> Vec<Address> {
    let mut targets: Vec<_> = successors(
        recipient.source_route_target(),
        Address::source_route_target,
    )
    .collect();
    let local_domains = &context.gateway.settings.local_domains;
    let last = targets
        .last()
        .map(|last| last.canonical_forms(local_domains));
    targets.extend(last.into_iter().flatten());
    targets.extend(recipient.canonical_forms(local_domains));
    targets
}

fn rewritten_refusal(target: Address, rule: &Rule) -> Refusal {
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

/// The certificates that a rule adds to every CMS envelope.
async fn additional(
    context: MessageContext<'_>,
    rule: &Rule,
) -> Result<Vec<EncryptionCertificate>, Refusal> {
    let mut additional = Vec::new();
    // Only a local sender: mail that we forward must not open for whoever claimed to write it.
    if let Some(sender) = context
        .sender
        .filter(|sender| rule.encrypt_to_sender && context.gateway.is_local(sender))
    {
        additional = sender_or_archive_certificates(context, sender).await?;
    }
    additional.extend(archives(context, rule).await?);
    Ok(additional)
}

pub(in crate::gateway) async fn archives(
    context: MessageContext<'_>,
    rule: &Rule,
) -> Result<Vec<EncryptionCertificate>, Refusal> {
    let mut all = Vec::new();
    for archive in &rule.archive {
        let certificates = sender_or_archive_certificates(context, archive).await?;
        if certificates.is_empty() {
            return Err(Refusal::failure(format!(
                "{rule} archives to {archive}, which has no usable certificate; import one or change the rule"
            )));
        }
        all.extend(certificates);
    }
    Ok(all)
}

/// Those in the directory, or else those that came with a private key.
async fn sender_or_archive_certificates(
    context: MessageContext<'_>,
    owner: &Address,
) -> Result<Vec<EncryptionCertificate>, Refusal> {
    let lookup = context.gateway.directory.lookup(owner, context.now).await?;
    if !lookup.usable.is_empty() {
        return Ok(certificates(&lookup).collect());
    }
    let key = context.gateway.keyring.signing(owner, context.now).await?;
    let certificate = key.as_ref().map(|key| {
        key.encryption_certificate
            .as_ref()
            .unwrap_or(&key.certificate)
    });
    Ok(certificate
        .and_then(|own| own.for_encryption(context.now, Default::default()).ok())
        .into_iter()
        .collect())
}

fn signature(
    outbound: &OutboundMessage<'_>,
    rule: &Rule,
) -> Result<Option<SignatureStyle>, Refusal> {
    // A bounce has no sender to sign for, and must not be eaten by a rule that wants one.
    if rule.sign == Sign::Never || outbound.protection != Protection::None || outbound.is_bounce {
        return Ok(None);
    }
    match outbound.key.as_ref().map_err(Refusal::clone)? {
        Ok(_) => Ok(Some(SignatureStyle {
            form: rule.signature,
            rsa: rule.rsa_signature,
            covers_header: rule.protect_header,
        })),
        Err(why) if rule.sign == Sign::Required => Err(Refusal::NoSignature {
            rule: rule.to_string(),
            why: *why,
        }),
        Err(_) => Ok(None),
    }
}

/// The mail server checks that a submitter may use the envelope sender, but not From. So From
/// gets a signature only when it is that same mailbox.
pub(super) async fn signing_key(
    context: MessageContext<'_>,
    author: Option<&Address>,
) -> Result<SigningKeyResult, Refusal> {
    let mailbox = |address: &Address| address.untagged().unwrap_or_else(|| address.clone());
    let Some(author) = author else {
        return Ok(Err(Unsigned::NoAuthor));
    };
    if !context.gateway.is_local(author) {
        return Ok(Err(Unsigned::NotLocal));
    }
    if !context
        .sender
        .is_some_and(|sender| sender == author || mailbox(sender) == mailbox(author))
    {
        return Ok(Err(Unsigned::NotTheSender));
    }
    let key = context.gateway.keyring.signing(author, context.now).await?;
    Ok(key.ok_or(Unsigned::NoKey))
}
