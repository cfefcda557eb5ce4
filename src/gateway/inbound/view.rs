//! The copies that go inside, each with our findings in its header.

use super::decryption::{Opener, Plaintext, Trial};
use super::notice::notice;
use super::opening::Peeled;
use super::signature::{self, Grade, Judgement};
use super::{reports, results};
use crate::directory::Lesson;
use crate::gateway::{Decision, Job, LARGE, Parcel, Refusal, Ruling, author, remove_our_fields};
use crate::mail::{self, Field, Header, Message};
use crate::net::run_blocking_if;
use crate::policy::{Signatures, subject};
use crate::smime;

/// Which copy a recipient gets. Those with equal variants share one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Variant {
    pub form: Form,
    pub restriction: Option<Restriction>,
    /// For [`Opener::trial`], if a key was tried.
    pub trial: Option<usize>,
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

impl From<Form> for Variant {
    fn from(form: Form) -> Self {
        Self {
            form,
            restriction: None,
            trial: None,
            is_apart: false,
        }
    }
}

pub(super) struct Views<'a> {
    job: Job<'a>,
    message: Message,
    views: Vec<View>,
    lesson: Option<Lesson>,
}

struct View {
    variant: Variant,
    parcel: Parcel,
    cipher: Option<String>,
    /// The signature's grade, and the same in words.
    signature: Option<(Grade, String)>,
}

impl<'a> Views<'a> {
    pub fn new(job: Job<'a>, message: Message) -> Self {
        Self {
            job,
            message,
            views: Vec::new(),
            lesson: None,
        }
    }

    /// Gives a recipient the copy of this variant, and completes their decision with what it holds.
    pub async fn deliver(
        &mut self,
        recipient: usize,
        variant: Variant,
        opener: &Opener<'_>,
        mut decision: Decision,
    ) -> Result<Decision, Refusal> {
        let position = self
            .views
            .iter()
            .position(|view| view.variant == variant)
            .unwrap_or(self.views.len());
        if position == self.views.len() {
            let view = self.make(variant, opener).await?;
            self.views.push(view);
        }
        let view = &mut self.views[position];
        view.parcel.recipients.push(recipient);
        decision.format = view.cipher.clone();
        if let Some((grade, words)) = &view.signature {
            decision.signed = *grade == Grade::Pass;
            decision.reason += &format!("; signature: {words}");
        }
        Ok(decision)
    }

    pub fn finish(self, decisions: Vec<Decision>) -> Ruling {
        let parcels = self.views.into_iter().map(|view| view.parcel).collect();
        Ruling {
            decisions,
            parcels,
            lesson: self.lesson,
        }
    }

    async fn make(&mut self, variant: Variant, opener: &Opener<'_>) -> Result<View, Refusal> {
        let trial = variant.trial.map(|index| opener.trial(index));
        let inner = match (variant.form, trial) {
            (Form::Decrypted, Some(Trial::Opened(plaintext))) => Some(&**plaintext),
            _ => None,
        };
        let mut judgement = match (variant.form, variant.restriction) {
            (Form::Plain | Form::Encrypted | Form::Decrypted, None) => {
                self.judge(&opener.outer, inner.map(|it| &it.peeled))
                    .await?
            }
            _ => None,
        };
        if let Some(lesson) = judgement.as_mut().and_then(|it| it.lesson.take()) {
            self.lesson = Some(lesson);
        }
        let grade = judgement.as_ref().map(|judgement| judgement.grade);
        let passed = judgement.as_ref().filter(|it| it.grade == Grade::Pass);
        let signer = passed.and_then(|it| it.signer.as_ref());
        let signer = signer.filter(|_| inner.is_some_and(|inner| inner.is_signed));

        let mut message = self.content(variant.form, opener, trial).await?;
        let protected = match inner {
            Some(inner) => inner.peeled.protected.as_ref(),
            None if variant.form == Form::Plain => passed.and(opener.outer.protected.as_ref()),
            None => None,
        };
        let mut reveals = protected.is_some_and(|protected| restore(&mut message, protected));
        if trial.is_some() {
            reports::remove_requests(&mut message.header, signer);
            unfold_bare_crs(&mut message.header);
        }
        if inner.is_some_and(|inner| opener.is_malleable() && !self.has_signed_header(inner)) {
            let heavy = message.body.len() > LARGE;
            message = run_blocking_if(heavy, || smime::with_own_header(message)).await;
        }
        reveals |= names_a_file(&message.header);
        // Again, since fields have come out from under a signature or an envelope.
        remove_our_fields(&mut message.header);
        results::remove_forged(&mut message.header, &self.job.gateway.settings.hostname);
        self.tag(&mut message, variant, grade);

        let envelope = opener.outer.envelope.as_ref();
        let cipher = inner.and(envelope).map(|envelope| envelope.cipher_name());
        let hold = (variant.restriction == Some(Restriction::Held))
            .then(|| "encrypted mail that could not be scanned".to_owned());
        let mut fields = Vec::new();
        fields.extend(judgement.iter().flat_map(|it| self.signature_fields(it)));
        fields.extend(encryption_field(variant, cipher.as_deref()));
        fields.extend(trial.and_then(|_| reports::sender_field(self.job)));
        fields.extend(hold.as_ref().map(|why| Field::new("X-Postseal-Hold", why)));
        for field in fields.into_iter().rev() {
            message.header.prepend(field);
        }

        let parcel = Parcel {
            recipients: Vec::new(),
            message: message.into(),
            hold,
            // Even the author's report would carry a hidden subject over the Internet in clear.
            reports: trial.map(|_| reports::route(self.job, signer.filter(|_| !reveals))),
        };
        let signature = judgement.map(|Judgement { grade, why, .. }| match why {
            Some(why) => (grade, format!("{} ({why})", grade.as_str())),
            None => (grade, grade.as_str().into()),
        });
        Ok(View {
            variant,
            parcel,
            cipher,
            signature,
        })
    }

    async fn judge(
        &self,
        outer: &Peeled,
        inner: Option<&Peeled>,
    ) -> Result<Option<Judgement>, Refusal> {
        let layers: Vec<_> = [outer]
            .into_iter()
            .chain(inner)
            .flat_map(|peeled| &peeled.signatures)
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
        signature::judge(self.job, &layers, from).await
    }

    /// The message in this form, before it carries anything of ours.
    async fn content(
        &self,
        form: Form,
        opener: &Opener<'_>,
        trial: Option<&Trial>,
    ) -> Result<Message, Refusal> {
        let removes = self.job.policy.inbound.signatures == Signatures::Remove;
        Ok(match (form, trial) {
            (Form::Plain, _) if removes => opener.outer.bare.clone(),
            (Form::Decrypted, Some(Trial::Opened(inner))) if removes => inner.peeled.bare.clone(),
            (Form::Decrypted, Some(Trial::Opened(inner))) => inner.peeled.legible.clone(),
            (Form::Explained, Some(trial)) if let Some((doubt, plaintext)) = trial.notice() => {
                let (original, plaintext) = (self.message.clone(), plaintext.cloned());
                let heavy = original.body.len() > LARGE;
                run_blocking_if(heavy, move || notice(&original, doubt, plaintext.as_ref())).await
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
        let removes = self.job.policy.inbound.signatures == Signatures::Remove;
        inner.is_signed && (removes || inner.peeled.is_unwrapped)
    }

    fn tag(&self, message: &mut Message, variant: Variant, grade: Option<Grade>) {
        let tags = &self.job.policy.inbound.tags;
        subject::remove(&mut message.header, &tags.reserved());
        let encryption = match (variant.restriction, variant.trial) {
            (Some(Restriction::Tagged), _) => Some(&tags.unlisted.0),
            // Whether or not it opened, since an absence notice quotes the subject.
            (_, Some(_)) => tags.decrypted.as_ref(),
            (_, None) => None,
        };
        let signature = grade.and_then(|grade| match grade {
            Grade::Pass => tags.signed.as_ref(),
            _ => tags.bad_signature.as_ref(),
        });
        subject::prefix(
            &mut message.header,
            &encryption.into_iter().chain(signature).collect::<Vec<_>>(),
        );
    }

    fn signature_fields(
        &self,
        Judgement {
            grade, why, signer, ..
        }: &Judgement,
    ) -> [Field; 2] {
        let hostname = &self.job.gateway.settings.hostname;
        let mut summary = grade.as_str().to_owned();
        summary.extend(
            signer
                .as_ref()
                .map(|signer| format!("; signer={}", results::quoted(signer.key()))),
        );
        summary.extend(
            why.as_ref()
                .map(|why| format!("; reason={}", results::quoted(why))),
        );
        [
            results::smime(hostname, grade.as_str(), why.as_deref(), signer.as_ref()),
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

fn encryption_field(variant: Variant, cipher: Option<&str>) -> Option<Field> {
    let text = match (variant.restriction, variant.form) {
        (Some(_), _) => "unlisted".to_owned(),
        (None, Form::Plain) => return None,
        (None, Form::Encrypted) => "admitted".to_owned(),
        (None, Form::Decrypted) => format!("decrypted; cipher={}", cipher.unwrap_or_default()),
        (None, Form::Explained) => "attached".to_owned(),
        (None, Form::WithoutReturnedBody) => "removed from the returned message".to_owned(),
    };
    Some(Field::new("X-Postseal-Encryption", &text))
}
