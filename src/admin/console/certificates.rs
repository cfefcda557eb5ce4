//! Recipients' certificates, and those that wait for approval.

use axum::response::Response;
use maud::{Markup, html};

use super::context::{PageContext, notice};
use super::form::{Form, link, local_path};
use super::widgets::{
    Text, badge, confirm, count, definitions, drawer, empty, expiry, files, input, listing, post,
    search, select, switch,
};
use crate::admin::problem::{Problem, Result};
use crate::admin::upload;
use crate::directory::{
    Considered, Filter, Import, ImportOutcome, ImportedCrl, Listed, Selector, Source, StatedFormat,
    Summary,
};
use crate::ops;
use crate::policy::parse_sender;
use crate::store::Role;

const PATH: &str = "/certificates";
const PENDING_PATH: &str = "/certificates/pending";

pub(super) const FILE_KINDS: &str =
    "PEM, DER or PKCS #7 (.pem, .crt, .cer, .p7b). Several files, bundles and CRLs are fine.";

const FORMATS: [(&str, &str); 4] = [
    ("", "As before; automatic for new ones"),
    ("auto", "Automatic"),
    ("compatible", "Compatible: desktop clients open it"),
    ("aead", "AEAD: for gateways"),
];

pub(super) async fn list(context: PageContext) -> Result<Response> {
    let form = &context.form;
    let (directory, page) = (context.directory(), form.page());
    let listed = directory.list(&page, Filter::default()).await?;
    let rows = listed.map(|listed| {
        vec![
            name(&listed),
            key(&listed.certificate.key_type, listed.certificate.may_encrypt, listed.certificate.may_sign),
            html! {
                @if listed.source == Source::Pending { (badge("warn", "pending")) } @else { (listed.source) }
                @if listed.format != StatedFormat::Auto { small { "format: " (listed.format) } }
            },
            expiry(Some(listed.certificate.not_after), context.now),
            removal(&context, &listed, PATH, "Remove"),
        ]
    });
    let none = empty(
        "No certificates yet",
        html! {
            "Mail is encrypted to those whose certificate is known. Upload some, or trust a "
            a href="/certificates/trust" { "root" } " and Postseal learns them from signed mail. \
                Those in LDAP or DNS are not listed here."
        },
    );
    let content = html! {
        (tabs(PATH))
        @if context.may(Role::Operator) {
            .drawers {
                (drawer(&context, "/certificates/import", "Upload certificates", "Upload", html! {
                    (files("Files", FILE_KINDS))
                    .wide {
                        (input(form, "for", "Use them for", "The addresses in each; or \
                            name@partner.example, or @partner.example"))
                    }
                    (select(form, "format", "Format of their mail", FORMATS))
                }))
            }
        }
        (search(form, PATH, "Address, name or fingerprint", html! {}))
        (listing(form, PATH, &["Owner", "Key", "Source", "Expires", ""], rows, none))
    };
    let lead = "What mail is encrypted to. An upload is taken on your word, and needs no chain.";
    context.page("Certificates", lead, content)
}

pub(super) async fn pending(context: PageContext) -> Result<Response> {
    let form = &context.form;
    let filter = Filter {
        pending: true,
        ..Filter::default()
    };
    let rows = context.directory().list(&form.page(), filter).await?.map(|listed| {
        let approve = html! { button.small.primary { "Approve" span.unseen { " " (Text(&listed.owner)) } } };
        let hidden = [("fingerprint", &*listed.certificate.fingerprint), ("owner", &listed.owner)];
        vec![
            name(&listed),
            html! { (Text(&listed.certificate.issuer)) small { "seen " (listed.added.date_naive()) } },
            fingerprint(&listed.certificate.fingerprint),
            html! { @if context.may(Role::Operator) {
                .buttons {
                    (post(&context, "/certificates/approve", &hidden, approve))
                    (removal(&context, &listed, PENDING_PATH, "Reject"))
                }
            } },
        ]
    });
    let none = empty(
        "Nothing is waiting",
        html! {
            "A certificate lands here when it signs incoming mail, but no root that you trust has issued it."
        },
    );
    let content = html! {
        (tabs(PENDING_PATH))
        (search(form, PENDING_PATH, "Address, name or fingerprint", html! {}))
        (listing(form, PENDING_PATH, &["Owner", "Issuer", "Fingerprint (SHA-256)", ""], rows, none))
    };
    let lead = "Anybody can make a certificate in any name. Have its owner confirm the \
                fingerprint, by telephone say, before you approve it.";
    context.page("Certificates", lead, content)
}

pub(super) async fn show(context: PageContext) -> Result<Response> {
    let which = selector(&context.form)?;
    let considered = context.directory().show(&which, context.now).await?;
    let content = html! {
        @for one in &considered { section.card { h2 { (usage(one)) } (details(one)) } }
        p { a.button href=(PATH) { "All certificates" } }
    };
    context.page("Certificate", context.form.text("owner"), content)
}

pub(super) async fn import(context: PageContext) -> Result<Response> {
    let owner = context.form.parsed("for", parse_sender)?;
    let format = context.form.parsed("format", str::parse)?;
    let files = context.form.uploads()?.to_vec();
    let found = upload::certificates(files, ops::certificates::read).await?;
    let (directory, actor) = (context.directory(), context.actor());
    match ops::certificates::import(directory, &actor, &found, owner.as_ref(), format).await {
        Err(ops::Error::NothingImported(import)) => {
            Err(Problem::invalid(summary(&import).replace('\n', " ")))
        }
        result => context.done(PATH, summary(&result?.value)),
    }
}

fn summary(import: &Import) -> String {
    let all = || import.certificates.iter();
    let having = |outcome| all().filter(|one| one.outcome == outcome).count();
    let added = count(having(ImportOutcome::Added), "certificate", "certificates");
    let mut lines = format!("Added {added}.");
    for (outcome, words) in [
        (ImportOutcome::Known, "Known already"),
        (ImportOutcome::Issuer, "Kept as issuers, without trust"),
        (ImportOutcome::Skipped, "Skipped"),
    ] {
        let count = having(outcome);
        lines.extend((count > 0).then(|| format!("\n{words}: {count}.")));
    }
    lines = notice(lines, &import.warnings) + &other_parts(&import.crls, &import.skipped);
    for one in all() {
        let subject = &one.certificate.subject;
        if let Some(note) = &one.note {
            let remedy = one.needs_owner.then_some(" under \"Use them for\"");
            lines += &format!("\n\"{subject}\" {note}{}.", remedy.unwrap_or_default());
        }
        lines.extend(one.warning.map(|text| format!("\n\"{subject}\": {text}")));
    }
    lines
}

/// Lines for a notice, on what an upload held besides certificates.
pub(super) fn other_parts(crls: &[ImportedCrl], skipped: &[String]) -> String {
    let crls = crls.iter().map(|crl| format!("\nRevocations: {crl}."));
    let skipped = skipped.iter().map(|part| format!("\nLeft out: {part}"));
    crls.chain(skipped).collect()
}

pub(super) async fn approve(context: PageContext) -> Result<Response> {
    let which = selector(&context.form)?;
    let report = ops::certificates::approve(context.directory(), &context.actor(), &which).await?;
    let done = format!("Approved the certificate of {}.", report.value.listed.owner);
    context.done(PENDING_PATH, notice(done, &report.warnings))
}

pub(super) async fn remove(context: PageContext) -> Result<Response> {
    let (which, owner) = (selector(&context.form)?, context.form.text("owner"));
    let report = ops::certificates::remove(context.directory(), &context.actor(), &which).await?;
    let back = local_path(context.form.optional("back").unwrap_or(PATH));
    let done = format!("Removed a certificate of {owner}. Only an upload brings it back.");
    context.done(back, notice(done, &report.warnings))
}

pub(super) fn tabs(current: &str) -> Markup {
    let tabs = [
        (PATH, "Recipients"),
        (PENDING_PATH, "Pending"),
        ("/certificates/trust", "Trusted roots"),
        ("/certificates/keys", "Our keys"),
    ];
    let links = tabs.map(|(path, name)| (path.to_owned(), name, path == current));
    switch("tabs", "Certificates", links)
}

fn name(listed: &Listed) -> Markup {
    html! {
        (owner(listed)) @if listed.revoked { " " (badge("bad", "revoked")) }
        small { (Text(&listed.certificate.subject)) }
    }
}

pub(super) fn owner(listed: &Listed) -> Markup {
    let digits = &*listed.certificate.fingerprint;
    let query = [("fingerprint", digits), ("owner", &listed.owner)];
    let target = link("/certificates/show", &query);
    html! { a href=(target) { (Text(&listed.owner)) } }
}

pub(super) fn key(kind: &str, encrypts: bool, signs: bool) -> Markup {
    let uses = [encrypts.then_some("encryption"), signs.then_some("signing")];
    let uses: Vec<_> = uses.into_iter().flatten().collect();
    html! { (kind) small { (uses.join(", ")) } }
}

/// In groups, for reading aloud.
pub(super) fn fingerprint(digits: &str) -> Markup {
    let groups = digits.as_bytes().chunks(8);
    let groups: Vec<_> = groups.map(String::from_utf8_lossy).collect();
    html! { code.fingerprint { (groups.join(" ")) } }
}

/// Whether mail is encrypted to a certificate, and why.
pub(super) fn usage(one: &Considered) -> Markup {
    html! {
        @if one.chosen { (badge("good", "used")) } @else { (badge("plain", "not used")) } " "
        @match &one.certificate {
            Some(certificate) => (Text(&certificate.subject().to_string())),
            None => { "A value from " (Text(&one.source)) }
        }
        " " span.dim { (Text(&one.reason)) }
    }
}

pub(super) fn details(one: &Considered) -> Markup {
    let Some(summary) = one.certificate.as_ref().map(Summary::from) else {
        return html! {};
    };
    let chain = one.chain.iter().map(|issuer| issuer.subject().to_string());
    let chain: Vec<_> = chain.collect();
    let valid = format!("{} to {}", summary.not_before, summary.not_after);
    let fields = [
        ("Found under", one.owner.clone()),
        ("Source", one.source.clone()),
        ("Addresses", summary.addresses.join(", ")),
        ("Key", summary.key_type),
        ("Valid", valid),
        ("Issuer", summary.issuer),
        ("Chain", chain.join(" → ")),
        ("Format", one.format.to_string()),
        ("Revocation", one.status.to_string()),
        ("Serial number", summary.serial),
        ("Fingerprint", summary.fingerprint),
    ];
    definitions(fields.iter().map(|(name, value)| (*name, Some(&**value))))
}

fn removal(context: &PageContext, listed: &Listed, path: &str, verb: &str) -> Markup {
    let back = context.form.link(path, &["search", "after"], &[]);
    let hidden = [
        ("fingerprint", &*listed.certificate.fingerprint),
        ("owner", &listed.owner),
        ("back", &back),
    ];
    html! {
        @if context.may(Role::Operator) { (confirm(context, "/certificates/remove", &hidden, verb, &listed.owner)) }
    }
}

fn selector(form: &Form) -> Result<Selector> {
    let owner = form.required("owner", str::parse)?;
    Ok(Selector::parse(form.text("fingerprint"), Some(owner))?)
}
