//! The copies that go inside, each with our findings in its header.

use super::opening::{Opener, Peeled};
use super::results;
use super::signature::{self, Grade, Judgement};
use crate::directory::Lesson;
use crate::gateway::{Decision, Job, Parcel, Refusal, Ruling, author, remove_our_fields};
use crate::mail::{self, Field, Message};
use crate::policy::{Signatures, subject};
use crate::smime;

/// Which copy a recipient gets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// It was never encrypted.
    Plain,
    /// Admitted, and still encrypted.
    Encrypted,
    Decrypted(usize),
    Tagged,
    Held,
    WithoutReturnedBody,
}

pub(super) struct Views<'a> {
    job: Job<'a>,
    message: Message,
    views: Vec<View>,
    lesson: Option<Lesson>,
}

struct View {
    form: Form,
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

    /// Gives a recipient the copy of this form, and completes their decision with what it holds.
    pub async fn deliver(
        &mut self,
        recipient: usize,
        form: Form,
        opener: &Opener<'_>,
        mut decision: Decision,
    ) -> Result<Decision, Refusal> {
        let position = self
            .views
            .iter()
            .position(|view| view.form == form)
            .unwrap_or(self.views.len());
        if position == self.views.len() {
            let view = self.make(form, opener).await?;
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

    async fn make(&mut self, form: Form, opener: &Opener<'_>) -> Result<View, Refusal> {
        let inner = match form {
            Form::Decrypted(index) => Some(opener.plaintext(index)),
            _ => None,
        };
        let mut judgement = match form {
            Form::Plain | Form::Encrypted | Form::Decrypted(_) => {
                self.judge(&opener.outer, inner).await?
            }
            Form::Tagged | Form::Held | Form::WithoutReturnedBody => None,
        };
        let grade = judgement.as_ref().map(|judgement| judgement.grade);
        if let Some(lesson) = judgement
            .as_mut()
            .and_then(|judgement| judgement.lesson.take())
        {
            self.lesson = Some(lesson);
        }

        let mut message = self.content(form, inner.unwrap_or(&opener.outer), grade)?;
        self.tag(&mut message, form, grade);
        let cipher = inner.and_then(|inner| inner.cipher.clone());
        let hold =
            (form == Form::Held).then(|| "encrypted mail that could not be scanned".to_owned());
        let encryption = match form {
            Form::Plain => None,
            Form::Encrypted => Some("admitted".to_owned()),
            Form::Decrypted(_) => Some(format!(
                "decrypted; cipher={}",
                cipher.as_deref().unwrap_or_default()
            )),
            Form::Tagged | Form::Held => Some("unlisted".to_owned()),
            Form::WithoutReturnedBody => Some("removed from the returned message".to_owned()),
        };
        let mut fields = Vec::new();
        fields.extend(
            judgement
                .iter()
                .flat_map(|judgement| self.signature_fields(judgement)),
        );
        fields.extend(encryption.map(|text| Field::new("X-Postseal-Encryption", &text)));
        fields.extend(hold.as_ref().map(|why| Field::new("X-Postseal-Hold", why)));
        for field in fields.into_iter().rev() {
            message.header.prepend(field);
        }

        let signature = judgement.map(|Judgement { grade, why, .. }| {
            (
                grade,
                why.map_or(grade.as_str().into(), |why| {
                    format!("{} ({why})", grade.as_str())
                }),
            )
        });
        let parcel = Parcel {
            recipients: Vec::new(),
            message: message.into(),
            hold,
        };
        Ok(View {
            form,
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
    fn content(
        &self,
        form: Form,
        peeled: &Peeled,
        grade: Option<Grade>,
    ) -> Result<Message, Refusal> {
        let mut message = match (form, self.job.policy.inbound.signatures) {
            (Form::Plain | Form::Decrypted(_), Signatures::Remove) => peeled.bare.clone(),
            (Form::Decrypted(_), Signatures::Keep) => peeled.legible.clone(),
            (Form::WithoutReturnedBody, _) => mail::report_without_body(&self.message)
                .filter(|report| smime::scan(report).is_empty())
                .ok_or_else(|| {
                    Refusal::Unlisted("a bounce whose encrypted part cannot be taken out".into())
                })?,
            _ => self.message.clone(),
        };

        let believed = matches!(form, Form::Decrypted(_))
            || (form == Form::Plain && grade == Some(Grade::Pass));
        if let Some(protected) = peeled.protected.as_ref().filter(|_| believed) {
            // The allow-list and the scanners before us judged the outer From, so that one stays.
            let mut protected = protected.clone();
            if author(&protected) != author(&message.header) {
                protected.retain(|field| !field.is("From"));
            }
            smime::restore_header(&mut message, &protected);
        }
        // Again, since fields have come out from under a signature or an envelope.
        remove_our_fields(&mut message.header);
        results::remove_forged(&mut message.header, &self.job.gateway.settings.hostname);
        Ok(message)
    }

    fn tag(&self, message: &mut Message, form: Form, grade: Option<Grade>) {
        let tags = &self.job.policy.inbound.tags;
        subject::remove(&mut message.header, &tags.reserved());
        let encryption = match form {
            Form::Decrypted(_) => tags.decrypted.as_ref(),
            Form::Tagged => Some(&tags.unlisted.0),
            _ => None,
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
