//! `postseal check`.

use std::fmt::Display;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use chrono::Utc;

use super::{Context, Error, Result};
use crate::policy::{Policy, Proof};
use crate::server::config::Config;
use crate::server::listener;
use crate::text::printable;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Ask the running server whether it is ready, through its admin port, and do nothing else
    #[arg(long)]
    ready: bool,
    /// Fail, rather than warn, if a next hop does not answer
    #[arg(long)]
    strict: bool,
}

pub(super) async fn run(args: Args, context: &Context) -> Result {
    let config = context.config()?;
    if args.ready {
        return ask_server(config).await;
    }

    let mut report = Report::default();
    report.ok("configuration", context.path()?.display());
    if config.local_domains.is_empty() {
        report.warn(
            "configuration",
            "`local_domains` is empty, so nothing will be signed",
        );
    }
    if config.listeners.is_empty() {
        report.warn(
            "configuration",
            "there is no [[listener]], so no mail will pass",
        );
    }
    if let Err(error) = config.limits.check() {
        report.fail("limits", error);
    }
    if let Some(admin) = &config.admin {
        report.add("admin port", admin.check().map(|()| admin.bind));
    }
    for listener in &config.listeners {
        let what = format!("listener {}", listener.bind);
        if let Err(error) = listener::check_settings(listener, &config.listeners) {
            report.fail(&what, error);
            continue;
        }
        match listener::check(listener, &config.hostname).await {
            Ok(text) => report.ok(&what, text),
            // Postfix is often given its lines after this check, and mail only waits meanwhile.
            Err(error) if !args.strict => report.warn(&what, error),
            Err(error) => report.fail(&what, error),
        }
    }

    match context.store().await {
        Ok(store) => {
            // This fails on a standby, which opens but decides no mail.
            let usable = store.current().await.map(|()| store.describe());
            report.add("database", usable);
            check_policy(context, &mut report).await?;
            report.add("keys", context.keyring().await?.check().await);
            for (source, result) in context.directory().await?.check().await {
                report.add(&source, result);
            }
        }
        Err(error) => report.fail("database", error.message()),
    }
    match report.failures {
        0 => Ok(()),
        1 => Err(Error::new("one check failed")),
        count => Err(Error::new(format_args!("{count} checks failed"))),
    }
}

async fn check_policy(context: &Context, report: &mut Report) -> Result {
    let store = context.store().await?;
    let policy = match store.latest_policy().await? {
        None => {
            report.ok(
                "policy",
                "none applied: encrypting wherever a certificate is known",
            );
            Policy::default()
        }
        Some(stored) => {
            let policy = Policy::in_force(&stored.text)?;
            report.ok("policy", format_args!("version {}", stored.version));
            policy
        }
    };
    if policy.inbound.decrypt {
        let address = policy
            .inbound
            .reports_address(&context.config()?.local_domains);
        let address = address.map_or("the postmaster".into(), |it| it.to_string());
        let text =
            format!("those of decrypted, unsigned mail go to {address}; see that it is read");
        report.ok("bounces", text);
    }
    for warning in policy.warnings() {
        report.warn("policy", warning);
    }
    for fault in context.gateway().await?.missing_archives(&policy).await {
        report.fail("policy", fault);
    }

    let mut entries = store.all_allowed().await?;
    entries.retain(|entry| entry.is_live(Utc::now()));
    report.ok(
        "allow-list",
        format_args!(
            "{} in force",
            super::output::count(entries.len(), "entry", "entries")
        ),
    );
    if policy.inbound.trusted_hosts.is_empty()
        && let Some(entry) = entries.iter().find(|entry| entry.proof == Proof::Dmarc)
    {
        let advice =
            "demands DMARC; name the host that checks it in `trusted_hosts` under [inbound]";
        report.fail("allow-list", format_args!("{} {advice}", entry.sender));
    }
    Ok(())
}

async fn ask_server(config: &Config) -> Result {
    let admin = config
        .admin
        .as_ref()
        .ok_or_else(|| Error::new("--ready needs an [admin] table to ask through"))?;
    let mut address = admin.bind;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    let url = format!(
        "{}://{address}/readyz",
        if admin.tls.is_some() { "https" } else { "http" }
    );
    // The certificate is for the public name, not this address, and nothing secret is sent.
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_danger_accept_invalid_certs(true);
    let answer = client
        .timeout(Duration::from_secs(5))
        .build()?
        .get(&url)
        .send()
        .await;
    match answer.map(|response| response.status()) {
        Ok(status) if status.is_success() => say!("ready"),
        Ok(status) => {
            return Err(Error::about(
                url,
                format_args!("not ready ({status}); see the server's log"),
            ));
        }
        Err(_) => return Err(Error::about(url, "no answer; is `postseal serve` running?")),
    }
    Ok(())
}

#[derive(Default)]
struct Report {
    failures: usize,
}

impl Report {
    fn add(&mut self, what: &str, result: std::result::Result<impl Display, impl Display>) {
        match result {
            Ok(text) => self.ok(what, text),
            Err(error) => self.fail(what, error),
        }
    }

    fn ok(&self, what: &str, text: impl Display) {
        line("ok", what, text);
    }

    fn warn(&self, what: &str, text: impl Display) {
        line("warning", what, text);
    }

    fn fail(&mut self, what: &str, text: impl Display) {
        self.failures += 1;
        line("FAILED", what, text);
    }
}

fn line(status: &str, what: &str, text: impl Display) {
    say!("{status:<8} {what}: {}", printable(&text.to_string()));
}
