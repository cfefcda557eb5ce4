//! Mail on its way out: a route for each recipient, then the fewest copies that serve them all.

mod bounce;
mod copies;
mod parts;
mod route;

use futures_util::future::join_all;

pub(super) use route::archives;

use super::rehearse::Facts;
use super::{Decision, Job, LARGE, Refusal, Ruling, author};
use crate::mail::{Address, MediaTypes, Message};
use crate::net::run_blocking_if;
use crate::policy::subject;
use crate::smime::{self, Protection};
use copies::Order;
use route::{Letter, Route, Wrapping};

/// How many recipients are looked up at a time. The directory may have to ask a server for each.
const CONCURRENT_LOOKUPS: usize = 16;

pub(super) async fn rule(job: Job<'_>, mut message: Message) -> Result<Ruling, Refusal> {
    message.header.retain(|field| !field.is_blind());
    let protection = if smime::claims_protection(&message.header) {
        let whole = message.clone();
        run_blocking_if(whole.body.len() > LARGE, move || smime::protection(&whole)).await
    } else {
        Protection::None
    };
    let rules = &job.policy.outbound;
    let types = if rules.reads_parts() {
        let whole = message.clone();
        run_blocking_if(whole.body.len() > LARGE, move || parts::media_types(&whole)).await
    } else {
        MediaTypes::default()
    };
    let local_domains = &job.gateway.settings.local_domains;
    let marks = rules.marks(job.sender, &message.header, &types, local_domains);

    let report = job
        .sender
        .is_none()
        .then(|| bounce::without_content(&message))
        .flatten();
    let letter = Letter {
        key: match protection {
            Protection::None => route::signing_key(job, author(&message.header).as_ref()).await,
            _ => Ok(Err("it is protected already")),
        },
        is_bounce: report.is_some(),
        report,
        marks: &marks,
        protection,
    };

    let mut routes = Vec::with_capacity(job.recipients.len());
    for batch in job.recipients.chunks(CONCURRENT_LOOKUPS) {
        let choices = batch.iter().map(|to| route::choose(job, &letter, to));
        routes.extend(join_all(choices).await);
    }
    let facts = Facts {
        marks: marks.clone(),
        encrypted: protection == Protection::Encrypted,
        unlisted: false,
    };
    let decisions = routes.iter().map(|route| Decision {
        facts: facts.clone(),
        ..route.decision.clone()
    });
    let decisions = decisions.collect();

    // A tag has done its work once a rule has acted on it or the mail is encrypted anyway.
    if routes.iter().any(Route::answers_a_tag) {
        subject::remove(&mut message.header, &marks.tags());
    }

    let order = Order::new(job, message, letter, routes);
    let copies = run_blocking_if(order.is_heavy(), || order.make()).await?;
    let parcels = copies
        .into_iter()
        .map(|copy| copy.into_parcel(job))
        .collect();
    Ok(Ruling {
        decisions,
        parcels,
        lesson: None,
    })
}

/// The part of [`rule`] that can be applied before the message arrives.
pub(super) async fn check_recipient(
    job: Job<'_>,
    sender: &Address,
    recipient: &Address,
) -> Result<(), Refusal> {
    let Some(rule) = job.policy.outbound.demand(sender, recipient) else {
        return Ok(());
    };
    let lookup = job.gateway.directory.lookup(recipient, job.now).await?;
    match lookup.usable.is_empty() {
        true => Err(route::no_certificate(rule, recipient, &lookup)),
        false => Ok(()),
    }
}

/// In a few words, what a message with these facts would get.
pub(super) async fn treatment(
    job: Job<'_>,
    recipient: &Address,
    facts: &Facts,
) -> Result<String, Refusal> {
    let letter = Letter {
        marks: &facts.marks,
        protection: if facts.encrypted {
            Protection::Encrypted
        } else {
            Protection::None
        },
        key: route::signing_key(job, facts.marks.authors.stated.first()).await,
        is_bounce: job.sender.is_none(),
        report: None,
    };
    let Route {
        decision, wrapping, ..
    } = route::choose(job, &letter, recipient).await;
    let mut words = decision.outcome.as_str().to_owned();
    words.extend(decision.format.map(|format| format!(" ({format})")));
    if decision.signed {
        words += ", signed";
    }
    if matches!(
        wrapping,
        Some(Wrapping {
            hide_header: true,
            ..
        })
    ) {
        words += ", subject hidden";
    }
    Ok(words)
}
