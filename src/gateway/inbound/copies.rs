//! The copies that go inside, each with our findings in its header.

use super::decryption::{Decryption, Decryptor, Plaintext};
use super::notice::notice;
use super::signature::{self, SignatureResult, Verification};
use super::unwrapped::Unwrapped;
use super::{authentication_results, reports};
use crate::directory::Lesson;
use crate::gateway::{
    Decision, MessageContext, Parcel, Refusal, SLOW_TO_COPY, UncheckedPlan, author,
    remove_our_fields,
};
use crate::mail::{self, Field, Header, Message};
use crate::net::run_blocking_if;
use crate::policy::{Signatures, subject};
use crate::smime;

/// Which copy a recipient gets. Those with equal variants share one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct GroupKey {
    pub form: Form,
    pub restriction: Option<Restriction>,
    /// For [`Decryptor::decryption`], if a key was tried.
    pub decryption: Option<usize>,
    /// Keeps unlisted recipients from sharing a copy of CBC with listed ones. They would share
    /// only what opens, and the number of copies can show outside.
    pub is_apart: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// It was never encrypted.
    Plain,
    /// As it came.
    Encrypted,
    Decrypted,
    /// A notice, with the mail attached.
    Explained,
    WithoutReturnedBody,
}

/// What is done to a copy that was not admitted and is passed on all the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Restriction {
    Tagged,
    Held,
}

impl From<Form> for GroupKey {
    fn from(form: Form) -> Self {
        Self {
            form,
            restriction: None,
            decryption: None,
            is_apart: false,
        }
    }
}

pub(super) struct Copies<'a> {
    context: MessageContext<'a>,
    message: Message,
    copies: Vec<InboundCopy>,
    lesson: Option<Lesson>,
}

struct InboundCopy {
    key: GroupKey,
    parcel: Parcel,
    cipher: Option<String>,
    /// The signature's grade, and the same in words.
    signature: Option<(SignatureResult, String)>,
}

impl<'a> Copies<'a> {
    pub fn new(context: MessageContext<'a>, message: Message) -> Self {
        Self {
            context,
            message,
            copies: Vec::new(),
            lesson: None,
        }
    }

    /// Gives a recipient the copy of this variant, and completes their decision with what it holds.
    pub async fn deliver(
        &mut self,
        recipient: usize,
        key: GroupKey,
        decryptor: &Decryptor<'_>,
        mut decision: Decision,
    ) -> Result<Decision, Refusal> {
        let position = self
            .copies
            .iter()
            .position(|copy| copy.key == key)
            .unwrap_or(self.copies.len());
        if position == self.copies.len() {
            let copy = self.make(key, decryptor).await?;
            self.copies.push(copy);
        }
        let copy = &mut self.copies[position];
        copy.parcel.recipients.push(recipient);
        decision.format = copy.cipher.clone();
        if let Some((result, words)) = &copy.signature {
            decision.signed = *result == SignatureResult::Pass;
            decision.reason += &format!("; signature: {words}");
        }
        Ok(decision)
    }

    pub fn finish(self, decisions: Vec<Decision>) -> UncheckedPlan {
        let parcels = self.copies.into_iter().map(|copy| copy.parcel).collect();
        UncheckedPlan {
            decisions,
            parcels,
            lesson: self.lesson,
        }
    }

    async fn make(
        &mut self,
        key: GroupKey,
        decryptor: &Decryptor<'_>,
    ) -> Result<InboundCopy, Refusal> {
        let decryption = key.decryption.map(|index| decryptor.decryption(index));
        let inner = match (key.form, decryption) {
            (Form::Decrypted, Some(Decryption::Opened(plaintext))) => Some(&**plaintext),
            _ => None,
        };
        let mut verification = match (key.form, key.restriction) {
            (Form::Plain | Form::Encrypted | Form::Decrypted, None) => {
                self.verify(&decryptor.outer, inner.map(|it| &it.unwrapped))
                    .await?
            }
            _ => None,
        };
        if let Some(lesson) = verification.as_mut().and_then(|it| it.lesson.take()) {
            self.lesson = Some(lesson);
        }
        let result = verification
            .as_ref()
            .map(|verification| verification.result);
        let passed = verification
            .as_ref()
            .filter(|it| it.result == SignatureResult::Pass);
        let signer = passed.and_then(|it| it.signer.as_ref());
        let signer = signer.filter(|_| inner.is_some_and(|inner| inner.is_signed));

        let mut message = self.content(key.form, decryptor, decryption).await?;
        let protected = match inner {
            Some(inner) => inner.unwrapped.protected.as_ref(),
            None if key.form == Form::Plain => passed.and(decryptor.outer.protected.as_ref()),
            None => None,
        };
        let mut reveals = protected.is_some_and(|protected| restore(&mut message, protected));
        if decryption.is_some() {
            reports::remove_requests(&mut message.header, signer);
            unfold_bare_crs(&mut message.header);
        }
        if inner.is_some_and(|inner| decryptor.is_malleable() && !self.has_signed_header(inner)) {
            let heavy = message.body.len() > SLOW_TO_COPY;
            message = run_blocking_if(heavy, || smime::with_own_header(message)).await;
        }
        reveals |= names_a_file(&message.header);
        // Again, since fields have come out from under a signature or an envelope.
        remove_our_fields(&mut message.header);
        authentication_results::remove_forged(
            &mut message.header,
            &self.context.gateway.settings.hostname,
        );
        self.tag(&mut message, key, result);

        let envelope = decryptor.outer.envelope.as_ref();
        let cipher = inner.and(envelope).map(|envelope| envelope.cipher_name());
        let hold = (key.restriction == Some(Restriction::Held))
            .then(|| "encrypted mail that could not be scanned".to_owned());
        let mut fields = Vec::new();
        fields.extend(verification.iter().flat_map(|it| self.signature_fields(it)));
        fields.extend(encryption_field(key, cipher.as_deref()));
        fields.extend(decryption.and_then(|_| reports::sender_field(self.context)));
        fields.extend(hold.as_ref().map(|why| Field::new("X-Postseal-Hold", why)));
        for field in fields.into_iter().rev() {
            message.header.prepend(field);
        }

        let parcel = Parcel {
            recipients: Vec::new(),
            message: message.into(),
            hold,
            // Even the author's report would carry a hidden subject over the Internet in clear.
            reports: decryption.map(|_| reports::route(self.context, signer.filter(|_| !reveals))),
        };
        let signature = verification.map(|Verification { result, why, .. }| match why {
            Some(why) => (result, format!("{} ({why})", result.as_str())),
            None => (result, result.as_str().into()),
        });
        Ok(InboundCopy {
            key,
            parcel,
            cipher,
            signature,
        })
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
        decryptor: &Decryptor<'_>,
        decryption: Option<&Decryption>,
    ) -> Result<Message, Refusal> {
        let removes = self.context.policy.inbound.signatures == Signatures::Remove;
        Ok(match (form, decryption) {
            (Form::Plain, _) if removes => decryptor.outer.content.clone(),
            (Form::Decrypted, Some(Decryption::Opened(inner))) if removes => {
                inner.unwrapped.content.clone()
            }
            (Form::Decrypted, Some(Decryption::Opened(inner))) => {
                inner.unwrapped.for_scanners.clone()
            }
            (Form::Explained, Some(decryption))
                if let Some((reason_for_notice, plaintext)) = decryption.notice() =>
            {
                let (original, plaintext) = (self.message.clone(), plaintext.cloned());
                let heavy = original.body.len() > SLOW_TO_COPY;
                run_blocking_if(heavy, move || {
                    notice(&original, reason_for_notice, plaintext.as_ref())
                })
                .await
            }
            (Form::WithoutReturnedBody, _) => mail::report_without_body(&self.message)
                .filter(|report| smime::scan(report).is_empty())
                .ok_or_else(|| {
                    Refusal::Unlisted("a bounce whose encrypted part cannot be taken out".into())
                })?,
            _ => self.message.clone(),
        })
    }

    /// Whether the Content-* fields that will be on top came from under the signature.
    fn has_signed_header(&self, inner: &Plaintext) -> bool {
        let removes = self.context.policy.inbound.signatures == Signatures::Remove;
        inner.is_signed && (removes || inner.unwrapped.is_unwrapped)
    }

    fn tag(&self, message: &mut Message, key: GroupKey, result: Option<SignatureResult>) {
        let tags = &self.context.policy.inbound.tags;
        subject::remove(&mut message.header, &tags.reserved());
        let encryption = match (key.restriction, key.decryption) {
            (Some(Restriction::Tagged), _) => Some(&tags.unlisted.0),
            // Whether or not it opened, since an absence notice quotes the subject.
            (_, Some(_)) => tags.decrypted.as_ref(),
            (_, None) => None,
        };
        let signature = result.and_then(|result| match result {
            SignatureResult::Pass => tags.signed.as_ref(),
            _ => tags.bad_signature.as_ref(),
        });
        subject::prefix(
            &mut message.header,
            &encryption.into_iter().chain(signature).collect::<Vec<_>>(),
        );
    }

    fn signature_fields(
        &self,
        Verification {
            result,
            why,
            signer,
            ..
        }: &Verification,
    ) -> [Field; 2] {
        let hostname = &self.context.gateway.settings.hostname;
        let mut summary = result.as_str().to_owned();
        summary.extend(
            signer
                .as_ref()
                .map(|signer| format!("; signer={}", authentication_results::quoted(signer.key()))),
        );
        summary.extend(
            why.as_ref()
                .map(|why| format!("; reason={}", authentication_results::quoted(why))),
        );
        [
            authentication_results::smime(
                hostname,
                result.as_str(),
                why.as_deref(),
                signer.as_ref(),
            ),
            Field::new("X-Postseal-Signature", &summary),
        ]
    }
}

/// Puts the protected fields on top. Returns whether that shows any which the wire did not.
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

fn names_a_file(header: &Header) -> bool {
    let others = ["Content-Disposition", "Content-Description"];
    header.content_type().parameter("name").is_some()
        || others.iter().any(|name| header.get(name).is_some())
}

fn encryption_field(key: GroupKey, cipher: Option<&str>) -> Option<Field> {
    let text = match (key.restriction, key.form) {
        (Some(_), _) => "unlisted".to_owned(),
        (None, Form::Plain) => return None,
        (None, Form::Encrypted) => "admitted".to_owned(),
        (None, Form::Decrypted) => format!("decrypted; cipher={}", cipher.unwrap_or_default()),
        (None, Form::Explained) => "attached".to_owned(),
        (None, Form::WithoutReturnedBody) => "removed from the returned message".to_owned(),
    };
    Some(Field::new("X-Postseal-Encryption", &text))
}
