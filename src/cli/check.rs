//! `postseal check`.

use std::fmt::Display;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use super::{Context, Error, Result};
use crate::ops::check::{self, Findings, Status};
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
    for warning in config.warnings() {
        report.warn("configuration", warning);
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
            check::run(context.gateway().await?, &config.local_domains, &mut report).await?;
        }
        Err(error) => report.fail("database", error.message()),
    }
    report.result()
}

async fn ask_server(config: &Config) -> Result {
    let Some(admin) = &config.admin else {
        bail!("--ready needs an [admin] table to ask through");
    };
    let mut address = admin.bind;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    let url = admin.own_url(address) + "/readyz";
    // The certificate is for the public name, not this address, and nothing secret is sent.
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_danger_accept_invalid_certs(true);
    let client = client.timeout(Duration::from_secs(5)).build()?;
    let answer = client.get(&url).send().await;
    match answer.map(|response| response.status()) {
        Ok(status) if status.is_success() => say!("ready"),
        Ok(status) => bail!("{url}: not ready ({status}); see the server's log"),
        Err(_) => bail!("{url}: no answer; is `postseal serve` running?"),
    }
    Ok(())
}

#[derive(Default)]
pub(super) struct Report {
    failures: usize,
}

impl Report {
    pub fn result(self) -> Result {
        match self.failures {
            0 => Ok(()),
            1 => Err(Error::new("one check failed")),
            count => bail!("{count} checks failed"),
        }
    }
}

impl Findings for Report {
    fn record(&mut self, status: Status, what: &str, text: impl Display) {
        self.failures += usize::from(status == Status::Failed);
        let status = match status {
            Status::Ok => "ok",
            Status::Warning => "warning",
            Status::Failed => "FAILED",
        };
        say!("{status:<8} {what}: {}", printable(&text.to_string()));
    }
}
