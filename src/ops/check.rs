//! Testing what is stored, and the directory's sources.

use std::fmt::Display;

use chrono::Utc;

use super::Result;
use crate::gateway::Gateway;
use crate::mail::Domain;
use crate::policy::{Policy, Proof};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Ok,
    Warning,
    Failed,
}

/// Takes the result of each check as it comes, since the next may wait long for a server.
pub(crate) trait Findings {
    fn record(&mut self, status: Status, what: &str, text: impl Display);

    fn add(&mut self, what: &str, result: Result<impl Display, impl Display>) {
        match result {
            Ok(text) => self.record(Status::Ok, what, text),
            Err(error) => self.fail(what, error),
        }
    }

    fn ok(&mut self, what: &str, text: impl Display) {
        self.record(Status::Ok, what, text);
    }

    fn warn(&mut self, what: &str, text: impl Display) {
        self.record(Status::Warning, what, text);
    }

    fn fail(&mut self, what: &str, text: impl Display) {
        self.record(Status::Failed, what, text);
    }
}

/// Checks the policy, the allow-list, the keys and every source of certificates.
pub(crate) async fn run(
    gateway: &Gateway,
    local_domains: &[Domain],
    report: &mut impl Findings,
) -> Result<()> {
    let stored = super::policy::in_force(gateway.store()).await?;
    let policy = Policy::in_force(&stored.text).map_err(super::Error::StoredPolicy)?;
    match stored.version {
        0 => report.ok(
            "policy",
            "none applied: encrypting wherever a certificate is known",
        ),
        version => report.ok("policy", format_args!("version {version}")),
    }
    if policy.inbound.decrypt {
        let address = policy.inbound.reports_address(local_domains);
        let address = address.map_or("the postmaster".into(), |it| it.to_string());
        let text =
            format!("those of decrypted, unsigned mail go to {address}; see that it is read");
        report.ok("bounces", text);
    }
    for warning in policy.warnings() {
        report.warn("policy", warning);
    }
    for fault in gateway.missing_archives(&policy).await {
        report.fail("policy", fault);
    }

    let mut entries = gateway.store().all_allowed().await?;
    entries.retain(|entry| entry.is_live(Utc::now()));
    match entries.len() {
        1 => report.ok("allow-list", "1 entry in force"),
        count => report.ok("allow-list", format_args!("{count} entries in force")),
    }
    if policy.inbound.trusted_hosts.is_empty()
        && let Some(entry) = entries.iter().find(|entry| entry.proof == Proof::Dmarc)
    {
        let advice =
            "demands DMARC; name the host that checks it in `trusted_hosts` under [inbound]";
        report.fail("allow-list", format_args!("{} {advice}", entry.sender));
    }

    report.add("keys", gateway.keyring().check().await);
    for (source, result) in gateway.directory().check().await {
        report.add(&source, result);
    }
    Ok(())
}
