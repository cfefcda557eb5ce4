//! Postfix's effective settings, as `postconf` reports them.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::process::Command;

use crate::net::Endpoint;

/// The access checks, in the order in which Postfix applies them.
pub(super) const RESTRICTIONS: [&str; 7] = [
    "smtpd_client_restrictions",
    "smtpd_helo_restrictions",
    "smtpd_sender_restrictions",
    "smtpd_relay_restrictions",
    "smtpd_recipient_restrictions",
    "smtpd_data_restrictions",
    "smtpd_end_of_data_restrictions",
];

/// The settings that a service's cleanup process reads in its place.
pub(super) const CONTENT_CHECKS: [&str; 5] = [
    "header_checks",
    "mime_header_checks",
    "nested_header_checks",
    "body_checks",
    "milter_header_checks",
];

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("cannot run postconf: {0}; run this on the host that has Postfix")]
    Missing(#[source] io::Error),
    #[error(
        "postconf cannot read Postfix's settings: {0}; name their folder with --config-directory"
    )]
    Failed(String),
    #[error(
        "master.cf has no smtpd or pickup service; name the right folder with --config-directory"
    )]
    NoService,
}

/// A service by which mail enters Postfix.
pub(super) struct Service {
    pub name: String,
    command: String,
    settings: HashMap<String, String>,
    /// Those that master.cf sets.
    overridden: Vec<String>,
}

pub(super) fn entrances(directory: Option<&Path>) -> Result<Vec<Service>, Error> {
    let overrides = pairs(&postconf(directory, &["-P"])?);
    let overrides_of = |service: &str| {
        let own = overrides.iter().filter_map(|(key, value)| {
            let (owner, name) = key.rsplit_once('/')?;
            (owner == service).then(|| (name.to_owned(), value.clone()))
        });
        own.collect::<Vec<_>>()
    };
    // A service's own value can change every setting that refers to it.
    let effective = |overrides: &[(String, String)]| {
        let options = overrides
            .iter()
            .map(|(name, value)| format!("-o{name}={value}"));
        let options: Vec<_> = options.chain(["-x".to_owned()]).collect();
        postconf(directory, &options).map(|text| HashMap::from_iter(pairs(&text)))
    };

    let mut services = Vec::new();
    for line in postconf(directory, &["-M"])?.lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        let [
            name,
            kind,
            _,
            _,
            _,
            _,
            _,
            command @ ("smtpd" | "pickup" | "qmqpd"),
            ..,
        ] = words[..]
        else {
            continue;
        };
        let own = overrides_of(&format!("{name}/{kind}"));
        let mut settings: HashMap<String, String> = effective(&own)?;
        let cleanup = settings.get("cleanup_service_name").cloned();
        let mut cleanup = effective(&overrides_of(&format!(
            "{}/unix",
            cleanup.unwrap_or_default()
        )))?;
        for name in CONTENT_CHECKS.into_iter().chain(["non_smtpd_milters"]) {
            settings.extend(cleanup.remove_entry(name));
        }
        services.push(Service {
            name: name.to_owned(),
            command: command.to_owned(),
            settings,
            overridden: own.into_iter().map(|(name, _)| name).collect(),
        });
    }
    match services.is_empty() {
        true => Err(Error::NoService),
        false => Ok(services),
    }
}

impl Service {
    pub fn get(&self, name: &str) -> &str {
        self.settings.get(name).map_or("", String::as_str)
    }

    pub fn is_smtpd(&self) -> bool {
        self.command == "smtpd"
    }

    pub fn proxy(&self) -> &str {
        if self.is_smtpd() {
            self.get("smtpd_proxy_filter")
        } else {
            ""
        }
    }

    pub fn milters(&self) -> Vec<&str> {
        match self.is_smtpd() {
            _ if self.skips("no_milters") => Vec::new(),
            true => list(self.get("smtpd_milters")),
            false => list(self.get("non_smtpd_milters")),
        }
    }

    /// Whether `receive_override_options` has this option.
    pub fn skips(&self, option: &str) -> bool {
        let options = list(self.get("receive_override_options"));
        options.iter().any(|it| it.eq_ignore_ascii_case(option))
    }

    pub fn listens_on(&self, endpoint: &Endpoint) -> bool {
        self.is_smtpd() && names(&self.name, endpoint)
    }

    pub fn has_public_port(&self) -> bool {
        let port = self.name.rsplit(':').next().unwrap_or_default();
        [
            "25",
            "465",
            "587",
            "smtp",
            "smtps",
            "submission",
            "submissions",
        ]
        .contains(&port)
    }

    /// Whether it takes mail for other people's domains from anyone.
    pub fn may_relay(&self) -> bool {
        let lists = ["smtpd_relay_restrictions", "smtpd_recipient_restrictions"];
        let closes = |name| {
            let items = list(self.get(name));
            let mut before_permit = items.iter().take_while(|item| {
                !item.starts_with("permit") || **item == "permit_auth_destination"
            });
            before_permit.any(|item| item.ends_with("_unauth_destination") || *item == "reject")
        };
        !self.is_smtpd() || !lists.into_iter().any(closes)
    }

    /// It is on loopback, and has its content filter switched off.
    pub fn looks_like_a_return_port(&self) -> bool {
        let hosts = ["127.", "localhost:", "[127.", "[::1]:"];
        hosts.iter().any(|host| self.name.starts_with(host))
            && self.get("content_filter").is_empty()
            && self.overridden.iter().any(|name| name == "content_filter")
    }
}

/// Whether an address in Postfix's settings ends in this port, or in this socket's name. Postfix
/// sees a socket from within its chroot.
pub(super) fn names(address: &str, endpoint: &Endpoint) -> bool {
    let last = address.rsplit(':').next().unwrap_or(address);
    match endpoint {
        Endpoint::Tcp { port, .. } => last.parse() == Ok(*port),
        Endpoint::Unix(path) => Path::new(last).file_name() == path.file_name(),
    }
}

/// The items of a list, which commas or spaces part outside braces.
pub(super) fn list(value: &str) -> Vec<&str> {
    let mut depth = 0u32;
    let parts = |c: char| {
        match c {
            '{' => depth += 1,
            '}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth == 0 && (c == ',' || c.is_whitespace())
    };
    value.split(parts).filter(|item| !item.is_empty()).collect()
}

fn pairs(text: &str) -> Vec<(String, String)> {
    let lines = text.lines().filter_map(|line| line.split_once('='));
    let pair = |(name, value): (&str, &str)| (name.trim().to_owned(), value.trim().to_owned());
    lines.map(pair).collect()
}

fn postconf(directory: Option<&Path>, arguments: &[impl AsRef<str>]) -> Result<String, Error> {
    let run = |program| {
        let mut command = Command::new(program);
        if let Some(directory) = directory {
            command.arg("-c").arg(directory);
        }
        command.args(arguments.iter().map(AsRef::as_ref)).output()
    };
    // An ordinary user's PATH has no sbin.
    let output = run("postconf").or_else(|_| run("/usr/sbin/postconf"));
    let output = output.map_err(Error::Missing)?;
    let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
    match output.status.success() {
        true => Ok(text(&output.stdout)),
        false => Err(Error::Failed(text(&output.stderr))),
    }
}
