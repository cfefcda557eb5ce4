//! The copies that go inside, each with our findings in its header.

use super::decryption::{Decryption, Decryptor};
use super::decryption_result::DecryptionStatus;
use super::group_key::{Form, GroupKey, Restriction};
use super::notice::notice;
use super::signature::{self, SignatureResult, Verification};
use super::unwrapped::Unwrapped;
use super::{authentication_results, labels, reports};
use crate::gateway::{
    Decision, MessageContext, Purpose, Refusal, SLOW_TO_COPY, UncheckedPlan, author,
    remove_our_fields,
};
use crate::mail::{self, Field, Header, Message, Outgoing};
use crate::net::run_blocking_if;
use crate::policy::Signatures;
use crate::smime;
use crate::smtp::MessageCopy;

pub(super) struct Copies<'a> {
    context: MessageContext<'a>,
    message: Message,
    groups: Vec<Group>,
}

/// Recipients who share a copy.
struct Group {
    group_key: GroupKey,
    copy: MessageCopy,
    cipher: Option<String>,
    signature: Option<Verification>,
}

impl<'a> Copies<'a> {
    pub fn new(context: MessageContext<'a>, message: Message) -> Self {
        Self {
            context,
            message,
            groups: Vec::new(),
        }
    }

    /// Gives a recipient the copy for this group, and completes their decision with what it holds.
    pub async fn add(
        &mut self,
        recipient: usize,
        group_key: GroupKey,
        decryptor: &Decryptor<'_>,
        mut decision: Decision,
    ) -> Result<Decision, Refusal> {
        let position = self
            .groups
            .iter()
            .position(|group| group.group_key == group_key);
        let position = position.unwrap_or(self.groups.len());
        if position == self.groups.len() {
            let group = self.make(group_key, decryptor).await?;
            self.groups.push(group);
        }
        let group = &mut self.groups[position];
        group.copy.recipients.push(recipient);
        decision.format = group.cipher.clone();
        if let Some(Verification { result, why, .. }) = &group.signature {
            decision.signed = *result == SignatureResult::Pass;
            decision.reason += &format!("; signature: {}", result.as_str());
            decision
                .reason
                .extend(why.as_ref().map(|why| format!(" ({why})")));
        }
        Ok(decision)
    }

    pub fn finish(mut self, decisions: Vec<Decision>) -> UncheckedPlan {
        let mut signatures = self
            .groups
            .iter_mut()
            .flat_map(|it| &mut it.signature)
            .rev();
        UncheckedPlan {
            decisions,
            harvested: signatures.find_map(|it| it.harvested.take()),
            copies: self.groups.into_iter().map(|group| group.copy).collect(),
        }
    }

    async fn make(&self, group_key: GroupKey, decryptor: &Decryptor<'_>) -> Result<Group, Refusal> {
        let outer = &decryptor.outer;
        let decryption = group_key
            .decryption_index
            .map(|index| decryptor.decryption(index));
        let decrypted = decryption.map(|it| it.result).unwrap_or_default();
        let inner = decryption.and_then(|it| {
            it.mail
                .as_ref()
                .filter(|_| group_key.form == Form::Decrypted)
        });
        let signature = match (group_key.form, group_key.restriction) {
            _ if self.context.purpose == Purpose::Screening => None,
            (Form::Plain | Form::Encrypted | Form::Decrypted, None) => {
                self.verify(outer, inner).await?
            }
            _ => None,
        };
        let passed = signature
            .as_ref()
            .filter(|it| it.result == SignatureResult::Pass);
        // Anyone can sign around a captured envelope, so only a signature inside shows its author.
        let inner_signer = passed.and_then(|it| it.signer.as_ref());
        let inner_signer = inner_signer.filter(|_| inner.is_some() && decrypted.is_signed);

        let mut message = self.content(group_key.form, outer, decryption).await?;
        let protected = match inner {
            Some(inner) => inner.protected.as_ref(),
            None if group_key.form == Form::Plain => passed.and(outer.protected.as_ref()),
            None => None,
        };
        let shows_hidden = protected.is_some_and(|protected| restore(&mut message, protected));
        if decryption.is_some() {
            reports::remove_requests(&mut message.header, inner_signer);
            unfold_bare_crs(&mut message.header);
        }
        // A signature covers the Content-* fields on top only once it has been taken off.
        let is_covered = |inner: &Unwrapped| {
            decrypted.is_signed && (self.removes_signatures() || inner.lost_opaque_signature)
        };
        if decrypted.is_malleable && inner.is_some_and(|inner| !is_covered(inner)) {
            let is_slow = message.body.len() > SLOW_TO_COPY;
            message = run_blocking_if(is_slow, || smime::sanitize_content_fields(message)).await;
        }
        // A DSN returns the header in clear, so the sender gets none if that shows protected fields
        // or a file name.
        let dsn_recipient =
            inner_signer.filter(|_| !shows_hidden && !reports::names_a_file(&message.header));
        let dsn_routing = decryption.map(|_| reports::route(self.context, dsn_recipient));

        let cipher = inner.and(outer.envelope.as_ref());
        let cipher = cipher.map(|it| it.cipher_name());
        let hold = (group_key.restriction == Some(Restriction::Held))
            .then(|| "encrypted mail that could not be scanned".to_owned());
        let mut fields = Vec::from_iter(labels::encryption_field(group_key, cipher.as_deref()));
        fields.extend(decryption.and_then(|_| reports::sender_field(self.context)));
        fields.extend(hold.as_ref().map(|why| Field::new("X-Postseal-Hold", why)));
        self.label(&mut message.header, group_key, signature.as_ref(), fields);

        let message = Outgoing::from(message);
        let copy = MessageCopy {
            recipients: Vec::new(),
            // A bounce would carry what we decrypted back over the Internet, in clear.
            returns_header_only: dsn_routing.is_some() || !message.body.is_same(&self.message.body),
            message,
            hold,
            dsn_routing,
        };
        Ok(Group {
            group_key,
            copy,
            cipher,
            signature,
        })
    }

    /// Takes out what claims to be ours, and adds the signature's result and then `fields`.
    fn label(
        &self,
        header: &mut Header,
        group_key: GroupKey,
        signature: Option<&Verification>,
        fields: Vec<Field>,
    ) {
        let hostname = &self.context.gateway.settings.hostname;
        // Again, since fields have come out from under a signature or an envelope.
        remove_our_fields(header);
        authentication_results::remove_forged(header, hostname);
        let result = signature.map(|it| it.result);
        labels::tag_subject(header, &self.context.policy.inbound, group_key, result);
        let first = signature.into_iter();
        let first = first.flat_map(|it| labels::signature_fields(hostname, it));
        for field in first.chain(fields).rev() {
            header.prepend(field);
        }
    }

    async fn verify(
        &self,
        outer: &Unwrapped,
        inner: Option<&Unwrapped>,
    ) -> Result<Option<Verification>, Refusal> {
        let layers: Vec<_> = [outer]
            .into_iter()
            .chain(inner)
            .flat_map(|unwrapped| &unwrapped.signatures)
            .collect();
        if layers.is_empty() {
            return Ok(None);
        }
        let outside = author(&self.message.header);
        let protected = inner
            .unwrap_or(outer)
            .protected
            .as_ref()
            .filter(|header| header.get("From").is_some());
        let from = match &outside {
            None => Err("From does not hold exactly one address"),
            // RFC 9788 section 4.4.
            Some(_) if protected.is_some_and(|header| author(header) != outside) => {
                Err("the protected From field is not the outer one")
            }
            Some(author) => Ok(author),
        };
        signature::verify(self.context, &layers, from).await
    }

    /// The message in this form, before it carries anything of ours.
    async fn content(
        &self,
        form: Form,
        outer: &Unwrapped,
        decryption: Option<&Decryption>,
    ) -> Result<Message, Refusal> {
        let status = decryption.map(|it| it.result.status);
        let mail = decryption.and_then(|it| it.mail.as_ref());
        Ok(match (form, mail, status) {
            (Form::Plain, ..) if self.removes_signatures() => outer.content.clone(),
            (Form::Decrypted, Some(mail), _) if self.removes_signatures() => mail.content.clone(),
            (Form::Decrypted, Some(mail), _) => mail.for_scanners.clone(),
            (Form::Notice, _, Some(DecryptionStatus::Notice(reason))) => {
                let original = self.message.clone();
                let plaintext = decryption.and_then(|it| it.plaintext.clone());
                let is_slow = original.body.len() > SLOW_TO_COPY;
                run_blocking_if(is_slow, move || {
                    notice(&original, reason, plaintext.as_ref())
                })
                .await
            }
            (Form::BounceWithoutBody, ..) => mail::report_without_body(&self.message)
                .filter(|report| smime::scan(report).is_empty())
                .ok_or_else(|| {
                    Refusal::Unlisted("a bounce whose encrypted part cannot be taken out".into())
                })?,
            _ => self.message.clone(),
        })
    }

    fn removes_signatures(&self) -> bool {
        self.context.policy.inbound.signatures == Signatures::Remove
    }
}

/// Puts the protected fields on top. Returns whether that shows any that were hidden on the way.
fn restore(message: &mut Message, protected: &Header) -> bool {
    let (outer, mut protected) = (message.header.clone(), protected.clone());
    // The allow-list and the scanners before us judged the outer From, so that one stays. An
    // answer quotes the text, so it goes to the author that the text names.
    if author(&protected) != author(&outer) {
        if let (Some(from), None) = (protected.get("From"), protected.get("Reply-To")) {
            protected.push(Field::new("Reply-To", &from.unfolded()));
        }
        protected.retain(|field| !field.is("From"));
    }
    smime::restore_header(message, &protected);
    protected.fields().iter().any(|field| {
        let text = |header: &Header| header.get(field.name()).map(Field::text);
        text(&message.header) != text(&outer)
    })
}

/// A client that ends a line at a bare CR would find a Content-Type there that we never judged.
fn unfold_bare_crs(header: &mut Header) {
    let has_bare_cr = |field: &Field| mail::lines::has_bare_cr(field.raw());
    if header.fields().iter().any(has_bare_cr) {
        let mend = |field: &Field| match has_bare_cr(field) {
            true => Field::new(field.name(), &field.unfolded()),
            false => field.clone(),
        };
        *header = header.fields().iter().map(mend).collect();
    }
}
