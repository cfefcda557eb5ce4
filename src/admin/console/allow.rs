//! The allow-list.

use axum::response::Response;
use maud::{Markup, html};

use super::context::{PageContext, notice};
use super::form::local_path;
use super::widgets::{
    Text, badge, confirm, count, drawer, empty, expiry, files, input, listing, search, select,
};
use crate::admin::problem::Result;
use crate::mail::Address;
use crate::net::run_blocking;
use crate::ops::{self, Report, allow::EntryKey};
use crate::policy::{
    AllowChange, AllowDefaults, AllowEntry, Proof, Terms, parse_recipient, parse_sender,
    read_allow_list,
};
use crate::store::Role;

const PATH: &str = "/allow-list";

pub(super) async fn list(context: PageContext) -> Result<Response> {
    let form = &context.form;
    let entries = context.store().allow_list(&form.page()).await?;
    let rows = entries.map(|entry| row(&context, &entry));
    let proofs = [
        ("", "As it is now; none for a new sender"),
        ("none", "None: believe From"),
        ("dkim", "DKIM signature"),
        ("dmarc", "DMARC pass"),
    ];
    let terms = html! {
        (input(form, "recipient", "Only to this recipient", "Everyone"))
        (select(form, "proof", "Proof of the sender", proofs))
        (input(form, "expires", "Expires", "Never, 2030-01-31 or 90d"))
        (input(form, "note", "Note", "Who asked, and why; - clears it"))
    };
    let none = empty(
        "Nobody is on the allow-list",
        html! {
            "Encrypted mail cannot be scanned, so by default it is refused from everyone. Add \
             the partners you trust, or allow one from the "
            a href="/messages?direction=inbound" { "message trace" } "."
        },
    );
    let content = html! {
        @if context.may(Role::Operator) {
            .drawers {
                (drawer(&context, "/allow-list/add", "Add a sender", "Add", html! {
                    .wide {
                        (input(form, "sender", "Address or domain", "name@partner.example, \
                            @partner.example, or .partner.example with its subdomains"))
                    }
                    (terms)
                }))
                (drawer(&context, "/allow-list/import", "Import a list", "Import", html! {
                    (files("File", "One entry on each line, or CSV. The fields below apply where \
                                    a line does not say."))
                    (terms)
                }))
            }
        }
        (search(form, PATH, "Sender, recipient or note", html! {}))
        (listing(form, PATH, &["Sender", "Recipient", "Proof", "Note", "Expires", ""], rows, none))
    };
    context.page("Allow-list", "Who may send you encrypted mail.", content)
}

pub(super) async fn add(context: PageContext) -> Result<Response> {
    let sender = context.form.required("sender", parse_sender)?;
    let done = format!("{sender} is on the allow-list.");
    let entry = terms(&context)?.entry(sender);
    let report = ops::allow::add(context.store(), &context.actor(), &[entry]).await?;
    context.done(PATH, describe(done, &report))
}

pub(super) async fn import(context: PageContext) -> Result<Response> {
    let (defaults, now) = (terms(&context)?, context.now);
    let (mut entries, mut remarks) = (Vec::new(), String::new());
    for file in context.form.uploads()? {
        let (bytes, defaults) = (file.bytes.clone(), defaults.clone());
        let read = run_blocking(move || read_allow_list(&bytes, &defaults, now)).await;
        let import = read.map_err(|mut mistakes| {
            mistakes
                .iter_mut()
                .for_each(|mistake| mistake.message += &format!(" (in {})", file.name));
            mistakes
        })?;
        entries.extend(import.entries);
        for remark in import.remarks {
            remarks += &format!("\n{}: {remark}", file.name);
        }
    }
    let report = ops::allow::add(context.store(), &context.actor(), &entries).await?;
    let done = format!("Imported {}.", count(entries.len(), "entry", "entries"));
    context.done(PATH, describe(done, &report) + &remarks)
}

pub(super) async fn remove(context: PageContext) -> Result<Response> {
    let sender = context.form.required("entry", str::parse)?;
    let recipient = context.form.parsed("for", Address::parse)?;
    let key = EntryKey { sender, recipient };
    let done = match ops::allow::remove(context.store(), &context.actor(), key).await {
        Ok(it) => notice(format!("Removed {}.", it.value.sender), &it.warnings),
        Err(ops::Error::NoSuchEntry(key)) => format!("{} had been removed already.", key.sender),
        Err(error) => return Err(error.into()),
    };
    let back = local_path(context.form.optional("back").unwrap_or(PATH));
    context.done(back, done)
}

/// The warnings come before the changes, since a long notice is cut short.
pub(super) fn describe(done: String, report: &Report<AllowChange>) -> String {
    let mut lines = notice(done, &report.warnings);
    lines.extend(report.value.changes().map(|line| format!("\n{line}.")));
    lines
}

/// A field that is left empty states nothing.
fn terms(context: &PageContext) -> Result<AllowDefaults> {
    let form = &context.form;
    let note = form.optional("note");
    Ok(AllowDefaults {
        recipient: form.parsed("recipient", parse_recipient)?,
        terms: Terms {
            proof: form.parsed("proof", str::parse)?,
            note: note.map(|note| (note != "-").then(|| note.to_owned())),
            expires: form.expiry()?,
        },
    })
}

fn row(context: &PageContext, entry: &AllowEntry) -> Vec<Markup> {
    let sender = entry.sender.to_string();
    let recipient = entry.recipient.as_ref().map(Address::key);
    let back = context.form.link(PATH, &["search", "after"], &[]);
    let hidden = [
        ("entry", &*sender),
        ("for", recipient.unwrap_or_default()),
        ("back", &back),
    ];
    vec![
        html! { strong { (Text(&sender)) } },
        html! { @if let Some(recipient) = recipient { (Text(recipient)) } @else { span.dim { "Everyone" } } },
        match entry.proof {
            Proof::None => html! { span.dim { "None" } },
            proof => badge("good", &proof.as_str().to_uppercase()),
        },
        html! { (Text(entry.note.as_deref().unwrap_or_default())) },
        expiry(entry.expires, context.now),
        html! {
            @if context.may(Role::Operator) { (confirm(context, "/allow-list/remove", &hidden, "Remove", &sender)) }
        },
    ]
}
