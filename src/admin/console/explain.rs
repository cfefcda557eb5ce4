//! What would happen to a message, and why.

use axum::response::Response;
use maud::{Markup, html};

use super::certificates::{details, usage};
use super::context::PageContext;
use super::widgets::{Text, count, csrf, definitions, empty, input, outcome, select};
use crate::admin::problem::Result;
use crate::gateway::{Explanation, Question};
use crate::mail::Address;

/// As many as a person will read about; each may cost a look-up.
const MAX_RECIPIENTS: usize = 100;

/// Answers, if a question has been asked: by the form, or by a link from the trace.
pub(super) async fn show(context: PageContext) -> Result<Response> {
    let form = &context.form;
    if form.raw("to").is_none() {
        return ask(context).await;
    }
    let sender = |from: &str| (from != "<>").then(|| Address::parse(from)).transpose();
    let question = Question {
        direction: form.parsed("direction", str::parse)?,
        from: form.parsed("from", sender)?.flatten(),
        to: form.required("to", addresses)?,
        bcc: form.parsed("bcc", addresses)?.unwrap_or_default(),
        subject: form.optional("subject").map(str::to_owned),
        message: form.files.first().map(|file| file.bytes.clone()),
        may_read_keys: false,
    };
    page(&context, answer(&context.gateway().explain(question).await))
}

pub(super) async fn ask(context: PageContext) -> Result<Response> {
    let advice = html! {
        "You will see the rule that decides, each certificate that was considered, and the reply \
         that the sender would get."
    };
    page(&context, empty("Name a sender and a recipient", advice))
}

fn page(context: &PageContext, answer: Markup) -> Result<Response> {
    let form = &context.form;
    let directions = [
        ("", "By the addresses"),
        ("outbound", "Outbound"),
        ("inbound", "Inbound"),
    ];
    let content = html! {
        // Posted, so that a subject never gets into a URL, and from there into a proxy's log.
        form.card.fields.halves method="post" action="/explain" enctype="multipart/form-data" {
            (csrf(context))
            (input(form, "from", "From", "you@example.com; empty for a bounce"))
            (input(form, "to", "To", "One address, or several with commas"))
            (input(form, "subject", "Subject", "For rules that look for a tag"))
            (input(form, "bcc", "Bcc", ""))
            (select(form, "direction", "Direction", directions))
            label { span { "A real message, if you have one (.eml)" } input type="file" name="message"; }
            .submit { button.primary { "Explain" } }
        }
        (answer)
    };
    let lead = "What would happen to a message, and why. Nothing is sent or kept.";
    context.page("Explain", lead, content)
}

fn answer(explanation: &Explanation) -> Markup {
    html! {
        p.sentence role="status" {
            (explanation.direction) ", under "
            @match explanation.policy_version {
                Some(version) => { "policy version " (version) },
                None => "the default policy"
            }
            ": " (count(explanation.copies, "copy", "copies")) " would be passed on."
        }
        @for answer in &explanation.recipients {
            section.card {
                h2 { (outcome(answer.outcome)) " " (Text(&answer.address)) }
                (definitions([
                    ("Why", Some(&*answer.reason)),
                    ("Reply", answer.reply.as_deref()),
                    ("Format", answer.format.as_deref()),
                    ("Signed", answer.copy.map(|_| if answer.signed { "yes" } else { "no" })),
                    ("Copy", answer.copy.map(|copy| format!("{copy} of {}", explanation.copies)).as_deref()),
                ]))
                @if !answer.certificates.is_empty() { h3 { "Certificates considered" } }
                @for one in &answer.certificates { details.why { summary { (usage(one)) } (details(one)) } }
            }
        }
    }
}

fn addresses(text: &str) -> std::result::Result<Vec<Address>, String> {
    let words = text.split([',', ';']).map(str::trim);
    let words = words.filter(|word| !word.is_empty());
    let addresses: std::result::Result<Vec<_>, _> = words.map(Address::parse).collect();
    let addresses = addresses.map_err(|cause| cause.to_string())?;
    match addresses.len() {
        1..=MAX_RECIPIENTS => Ok(addresses),
        _ => Err(format!("give from 1 to {MAX_RECIPIENTS} addresses")),
    }
}
