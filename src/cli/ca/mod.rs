//! `postseal ca`.

mod issue;

use std::path::PathBuf;

use chrono::Utc;
use clap::value_parser;

use super::output::{self, count, write_file};
use super::{Context, Error, Result};
use crate::crypto::KeyType;
use crate::keys::authority::{Authority, IssuedInfo, RootParams};
use crate::mail::Domain;
use crate::ops;
use crate::pki::issue::MAX_COMMON_NAME;
use crate::pki::{Certificate, RevocationReason, pem};
use crate::store::Actor;

/// A century. It also keeps every date within four digits.
const MAX_DAYS: i64 = 36_500;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make the authority's root, trust it, and print its certificate
    Init(Init),
    /// Make keys and certificates for addresses or domains
    Issue(issue::Args),
    /// Revoke certificates. They are never again encrypted to or signed with
    Revoke {
        /// An address or @domain for all its certificates, or one's serial number or fingerprint
        which: String,
        /// key-compromise, affiliation-changed, superseded, cessation-of-operation or privilege-withdrawn
        #[arg(long, default_value = "unspecified", value_parser = parse_reason)]
        reason: RevocationReason,
    },
    /// Print a new certificate revocation list
    Crl {
        /// Days until readers should expect the next list
        #[arg(long, default_value_t = 30, value_parser = value_parser!(u16).range(1..=MAX_DAYS))]
        days: u16,
        #[command(flatten)]
        output: Output,
    },
    /// List what has been issued
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print issued certificates in PEM
    Show {
        /// An address or @domain for all its certificates, or one's serial number or fingerprint
        which: String,
    },
    /// Print the root's certificate, for others to trust
    Root(Output),
    /// Destroy the root's key, so that `ca init` can make another authority
    Remove {
        /// Do it, although its certificates can then no longer be revoked
        #[arg(long)]
        yes: bool,
    },
}

#[derive(clap::Args)]
pub(super) struct Init {
    /// The root's name, which mail programs show [default: the first local domain and "mail authority"]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    /// rsa (3072 bits), rsa-2048, rsa-4096, p256, p384, p521 or ed25519
    #[arg(long, value_name = "TYPE", default_value = "rsa")]
    key_type: KeyType,
    /// Days for which the root is valid
    #[arg(long, default_value_t = 7305, value_parser = value_parser!(u16).range(1..=MAX_DAYS))]
    days: u16,
    /// Where you will publish the output of `ca crl`; written into every certificate
    #[arg(long, value_name = "URL")]
    crl_url: Option<url::Url>,
    /// Limit the root to this domain and its subdomains; may be repeated
    #[arg(long = "domain", value_name = "DOMAIN", value_parser = Domain::parse)]
    domains: Vec<Domain>,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Args)]
pub(super) struct Output {
    /// Write to this file instead of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write DER, not PEM; implied by a name that ends in .der, .cer or .crl
    #[arg(long)]
    der: bool,
}

pub(super) async fn run(command: Command, context: &Context) -> Result {
    let (keyring, actor, now) = (context.keyring().await?, Actor::command_line(), Utc::now());
    let open = || Authority::open(keyring);
    match command {
        Command::Init(arguments) => init(arguments, context).await?,
        Command::Issue(arguments) => issue::run(arguments, &open().await?, context).await?,
        Command::Revoke { which, reason } => {
            let (authority, directory) = (open().await?, context.directory().await);
            if let Err(cause) = &directory {
                let cause = cause.message();
                note!("warning: lost protection is not checked: {cause}");
            }
            let directory = directory.ok().map(|it| &**it);
            let report =
                ops::authority::revoke(&authority, directory, &actor, &which, reason).await?;
            let revoked = output::warned(report);
            if revoked.is_empty() {
                note!("Already revoked.");
            } else {
                table(&revoked);
                let revoked = count(revoked.len(), "certificate", "certificates");
                note!("Revoked {revoked}. Others learn of it from a new `postseal ca crl`.");
            }
        }
        Command::Crl { days, output } => {
            let crl = ops::authority::crl(&open().await?, &actor, days).await?;
            output.write("X509 CRL", &output::warned(crl))?;
        }
        Command::List { json: true } => output::json(&open().await?.list(now).await?)?,
        Command::List { json: false } => table(&open().await?.list(now).await?),
        Command::Show { which } => {
            let certificates = open().await?.show(&which).await?;
            let encode = |certificate: &Certificate| pem::encode("CERTIFICATE", certificate.der());
            let text: String = certificates.iter().map(encode).collect();
            write_file(None, text.as_bytes())?;
        }
        Command::Root(output) => output.write("CERTIFICATE", open().await?.certificate().der())?,
        Command::Remove { yes } => {
            let authority = open().await?;
            let root = authority.certificate().clone();
            if !yes {
                bail!(
                    "this destroys the key of {root} for good; publish a last `ca crl`, then add --yes"
                );
            }
            let report = ops::authority::remove(authority, &actor).await?;
            note!("Destroyed the key of {root}.");
            output::notes("", &report.warnings);
        }
    }
    Ok(())
}

async fn init(arguments: Init, context: &Context) -> Result {
    let (key_type, crl_url) = (arguments.key_type, arguments.crl_url.as_ref());
    if !key_type.can_sign() {
        bail_usage!(
            "an {key_type} key cannot sign certificates; choose rsa, p256, p384, p521 or ed25519"
        );
    }
    if crl_url.is_some_and(|url| !matches!(url.scheme(), "http" | "https" | "ldap")) {
        bail_usage!("--crl-url must be an http, https or ldap URL; most readers follow only http");
    }
    let local_domains = &context.config()?.local_domains;
    let ours = local_domains.first().map_or("Postseal", Domain::as_str);
    let default_name = format!("{ours} mail authority");
    let params = RootParams {
        name: arguments.name.as_ref().unwrap_or(&default_name),
        key_type,
        days: arguments.days,
        crl_url: crl_url.map(url::Url::as_str),
        domains: &arguments.domains,
    };

    let keyring = context.keyring().await?;
    let report = ops::authority::create(keyring, &Actor::command_line(), params).await?;
    let root = report.value;
    let until = root.not_after().date_naive();
    note!("Made and trusted the root {root}, valid until {until}.");
    note!("Its SHA-256 fingerprint is {}.", root.fingerprint());
    output::notes("", &report.warnings);
    arguments.output.write("CERTIFICATE", root.der())
}

impl Output {
    /// What is written here is public, and a web server must be able to read it.
    fn write(&self, label: &str, der: &[u8]) -> Result {
        let path = self.output.as_deref();
        let ending = path.and_then(|path| path.extension()?.to_str());
        if self.der || matches!(ending, Some("der" | "cer" | "crl")) {
            write_file(path, der)?;
        } else {
            write_file(path, pem::encode(label, der).as_bytes())?;
        }
        if let Some(path) = path.filter(|path| path.is_file()) {
            let readable = std::os::unix::fs::PermissionsExt::from_mode(0o644);
            std::fs::set_permissions(path, readable)
                .map_err(|cause| Error::about(path.display(), cause))?;
        }
        Ok(())
    }
}

fn table<'a>(issued: impl IntoIterator<Item = &'a IssuedInfo>) {
    let row = |entry: &IssuedInfo| {
        let expires = entry.not_after.date_naive().to_string();
        [
            entry.owner.clone(),
            entry.key_type.clone(),
            entry.status.into(),
            expires,
            entry.serial.clone(),
        ]
    };
    let titles = ["OWNER", "KEY", "STATUS", "EXPIRES", "SERIAL"];
    output::table(titles, issued.into_iter().map(row));
}

fn parse_name(text: &str) -> std::result::Result<String, String> {
    let name = text.trim();
    if !(1..=MAX_COMMON_NAME).contains(&name.chars().count()) || name.contains(char::is_control) {
        return Err(format!(
            "a name has 1 to {MAX_COMMON_NAME} printable characters"
        ));
    }
    Ok(name.to_owned())
}

fn parse_reason(text: &str) -> std::result::Result<RevocationReason, String> {
    match RevocationReason::from_name(text)? {
        RevocationReason::Hold | RevocationReason::RemoveFromCrl => {
            Err("revocation is final here; choose another reason".into())
        }
        reason => Ok(reason),
    }
}
