//! Certificates from LDAP and Active Directory (RFC 4523, RFC 2798).

mod results;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use ldap3::{LdapConnAsync, LdapConnSettings, LdapError, Scope, SearchOptions, ldap_escape};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};
use url::Url;

use super::offer::{MAX_ENTRIES, Offer, SourceError};
use super::settings::SettingError;
use super::{Candidate, Considered, Error, settings};
use crate::mail::Address;
use crate::pki::{Certificate, Skipped, read_certificates};
use crate::setting::file::{self, Limit};
use crate::trust::{Provenance, valid_addresses};
use results::{Entry, Reference, Results};

const PLACEHOLDER: &str = "{address}";
const ATTRIBUTES: [&str; 6] = [
    "mail",
    "proxyAddresses",
    "userCertificate;binary",
    "userCertificate",
    "userSMIMECertificate;binary",
    "userSMIMECertificate",
];
/// A failed server is left alone this long, so that each recipient need not wait for it in turn.
const BACK_OFF: Duration = Duration::from_secs(2);

/// One directory, on one or more servers.
pub(super) struct Ldap {
    pub name: String,
    pub settings: settings::Ldap,
    servers: Vec<Server>,
    /// The server that answered last.
    preferred: AtomicUsize,
}

struct Server {
    url: Url,
    options: LdapConnSettings,
    link: Mutex<Link>,
}

enum Link {
    Closed,
    /// One connection carries any number of searches at once.
    Open(Box<ldap3::Ldap>),
    Failed {
        cause: SourceError,
        retry: Instant,
    },
}

impl Ldap {
    pub fn new(settings: &settings::Ldap) -> Result<Self, Error> {
        let base = &settings.base;
        let invalid = |cause| Error::Setting(format!("[[directory.ldap]] for \"{base}\": {cause}"));
        let servers = servers(settings).map_err(invalid)?;
        let hosts: Vec<_> = servers.iter().map(|one| one.url.authority()).collect();
        Ok(Self {
            name: format!("LDAP {}", hosts.join(", ")),
            settings: settings.clone(),
            servers,
            preferred: AtomicUsize::new(0),
        })
    }

    /// Tries each server until one answers.
    pub async fn find(&self, address: &Address) -> Result<Offer, SourceError> {
        let filter = filter(&self.settings.filter, address);
        let first = self.preferred.load(Ordering::Relaxed);
        let servers = self.servers.iter().enumerate().cycle().skip(first);
        let mut causes = Vec::new();
        for (index, server) in servers.take(self.servers.len()) {
            match self.search(server, &filter).await {
                Ok(results) => {
                    self.preferred.store(index, Ordering::Relaxed);
                    return Ok(self.offer(server, results, address));
                }
                Err(cause) => causes.push(cause),
            }
        }
        Err(SourceError::AllFailed(causes))
    }

    /// Runs a real search on each server.
    pub async fn check(&self) -> Vec<(String, Result<String, SourceError>)> {
        let probe = Address::from_envelope("postseal-check@postseal.invalid");
        let filter = filter(&self.settings.filter, &probe);
        let base = &self.settings.base;
        let who = self.settings.bind_dn.as_deref().unwrap_or("anonymous");
        let mut results = Vec::new();
        for server in &self.servers {
            let tls = server.url.scheme() == "ldaps" || server.options.starttls();
            let tls = if tls { "over TLS" } else { "without TLS" };
            let result = self.search(server, &filter).await;
            let result = result.and_then(|found| match self.unsearched(&found) {
                Some(cause) => Err(SourceError::Incomplete(cause)),
                None => Ok(format!("searched \"{base}\" as {who}, {tls}")),
            });
            results.push((format!("LDAP {}", server.url.authority()), result));
        }
        results
    }

    async fn search(&self, server: &Server, filter: &str) -> Result<Results, SourceError> {
        let limit = self.settings.timeout;
        let mut retried = false;
        loop {
            let (mut connection, reused) = self.connection(server).await?;
            let cause = match timeout(limit.0, self.collect(&mut connection, filter)).await {
                Ok(Ok(answer)) => return answer,
                Ok(Err(error)) => error.into(),
                Err(_) => SourceError::Timeout("answer", limit),
            };
            // Servers and firewalls drop idle connections, so only a new one counts as a failure.
            let mut link = server.link.lock().await;
            if !reused || retried {
                return Err(link.fail(cause));
            }
            retried = true;
            if matches!(*link, Link::Open(_)) {
                *link = Link::Closed;
            }
        }
    }

    /// The outer error is the connection's, and the inner one the server's answer.
    async fn collect(
        &self,
        connection: &mut ldap3::Ldap,
        filter: &str,
    ) -> Result<Result<Results, SourceError>, LdapError> {
        let mut stream = connection
            .with_search_options(SearchOptions::new().sizelimit(MAX_ENTRIES))
            .streaming_search(&self.settings.base, Scope::Subtree, filter, ATTRIBUTES)
            .await?;
        let (mut results, mut is_malformed) = (Results::default(), false);
        while let Some(item) = stream.next().await? {
            let read = if item.is_ref() {
                Reference::read(item.0).map(|all| results.references.extend(all))
            } else {
                Entry::read(item.0).map(|entry| results.entries.push(entry))
            };
            is_malformed |= read.is_none();
        }
        // Anything but success, such as a limit or a referral, leaves open whether there is an entry.
        Ok(match stream.finish().await.success() {
            Err(error) => Err(error.into()),
            Ok(_) if is_malformed => Err(SourceError::Malformed),
            Ok(done) => {
                let references = done.refs.into_iter().map(Reference);
                results.references.extend(references);
                Ok(results)
            }
        })
    }

    /// Names a part of the tree that was left out and may hold people. References are not followed:
    /// that would send the password wherever an entry points.
    fn unsearched(&self, results: &Results) -> Option<String> {
        let mut references = results.references.iter();
        let reference =
            references.find(|one| one.may_hold_people(&self.settings.ignore_referrals))?;
        let last_resort = match reference.subtree() {
            Some(name) => {
                format!(", or if no recipient is there, list \"{name}\" in `ignore_referrals`")
            }
            None => String::new(),
        };
        Some(format!(
            "it leaves a part of the search to {}; use the global catalog or a narrower \
             `base`{last_resort}",
            reference.0
        ))
    }

    /// Also says whether the connection was open already.
    async fn connection(&self, server: &Server) -> Result<(ldap3::Ldap, bool), SourceError> {
        let mut link = server.link.lock().await;
        match &*link {
            Link::Open(connection) => return Ok((ldap3::Ldap::clone(connection), true)),
            Link::Failed { cause, retry } if Instant::now() < *retry => return Err(cause.clone()),
            _ => {}
        }
        let limit = self.settings.timeout;
        match timeout(limit.0, self.connect(server)).await {
            Ok(Ok(connection)) => {
                *link = Link::Open(connection.clone().into());
                Ok((connection, false))
            }
            Ok(Err(error)) => Err(link.fail(error.into())),
            Err(_) => Err(link.fail(SourceError::Timeout("connection", limit))),
        }
    }

    async fn connect(&self, server: &Server) -> Result<ldap3::Ldap, LdapError> {
        let connecting = LdapConnAsync::from_url_with_settings(server.options.clone(), &server.url);
        let (driver, mut connection) = connecting.await?;
        // It ends with the connection, and searches then report the failure.
        tokio::spawn(driver.drive());
        if let (Some(name), Some(password)) = (&self.settings.bind_dn, &self.settings.password) {
            let binding = connection.simple_bind(name, password.expose());
            binding.await?.success()?;
        }
        Ok(connection)
    }

    fn offer(&self, server: &Server, results: Results, address: &Address) -> Offer {
        let provenance = if self.settings.trusted {
            Provenance::Vouched
        } else {
            Provenance::Published
        };
        let mut offer = Offer {
            incomplete: self.unsearched(&results),
            ..Offer::default()
        };
        let owner = address.key();
        for entry in results.entries {
            if entry.is_partial {
                offer.incomplete = Some(format!(
                    "it sent only some of the values of the entry {}; remove old ones there",
                    entry.name
                ));
            }
            let source = format!("LDAP {}, entry {}", server.url.authority(), entry.name);
            let not_chosen = |certificate: Option<&Certificate>, reason: &str| {
                Considered::not_chosen(&source, owner, certificate, reason)
            };
            // An alias is in the entry but seldom in the certificate.
            let is_theirs = |one: Address| one == *address || entry.addresses.contains(&one);
            for value in &entry.values {
                let found = read_certificates(value);
                let is_lost = |one: &&Skipped| one.is_damaged() || found.certificates.is_empty();
                if let Some(cause) = found.skipped.iter().find(is_lost) {
                    offer.incomplete = Some(format!(
                        "a certificate of the entry {} cannot be read ({cause}); have it replaced, \
                         or import it",
                        entry.name
                    ));
                }
                let unreadable = |why| not_chosen(None, &format!("is skipped: {why}"));
                offer.skipped.extend(found.skipped.iter().map(unreadable));
                for certificate in &found.certificates {
                    let named = valid_addresses(certificate).any(is_theirs);
                    if named || self.settings.trusted && !certificate.is_authority() {
                        offer.candidates.push(Candidate {
                            others: found.certificates.clone(),
                            ..Candidate::new(certificate.clone(), &source, owner, provenance)
                        });
                    } else if !certificate.is_authority() {
                        let reason = "names none of the addresses of its directory entry";
                        offer.skipped.push(not_chosen(Some(certificate), reason));
                    }
                }
            }
        }
        offer
    }
}

impl Link {
    fn fail(&mut self, cause: SourceError) -> SourceError {
        *self = Self::Failed {
            cause: cause.clone(),
            retry: Instant::now() + BACK_OFF,
        };
        cause
    }
}

fn servers(settings: &settings::Ldap) -> Result<Vec<Server>, SettingError> {
    // A name with an empty password binds anonymously, and then sees no certificates.
    let password = settings.password.as_ref();
    if settings.bind_dn.is_some() != password.is_some_and(|one| !one.expose().is_empty()) {
        return Err(SettingError::HalfALogin);
    }
    if !settings.filter.contains(PLACEHOLDER)
        || ldap3::parse_filter(settings.filter.replace(PLACEHOLDER, "a")).is_err()
    {
        return Err(SettingError::Filter);
    }
    if settings.servers.is_empty() {
        return Err(SettingError::NoServer);
    }
    let roots = settings.ca.as_ref().map(|path| {
        let bytes = file::read(path, Limit::KEYS)
            .map_err(|cause| SettingError::Unreadable(path.clone(), cause))?;
        let roots = read_certificates(&bytes).certificates;
        if roots.is_empty() {
            return Err(SettingError::NoCertificate(path.clone()));
        }
        let der = roots.iter().map(|root| root.der().to_vec().into());
        Ok(der.collect())
    });
    let tls = Arc::new(crate::net::client_config(roots.transpose()?)?);
    let server = |url: &Url| {
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        if host.is_empty()
            || url.authority().contains('@')
            || !matches!(url.scheme(), "ldap" | "ldaps")
        {
            return Err(SettingError::ServerUrl);
        }
        let loopback = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let starttls = url.scheme() == "ldap" && settings.starttls.unwrap_or(!loopback);
        let options = LdapConnSettings::new().set_starttls(starttls);
        Ok(Server {
            url: url.clone(),
            options: options.set_config(tls.clone()),
            link: Mutex::new(Link::Closed),
        })
    };
    settings.servers.iter().map(server).collect()
}

/// An international domain may be stored in either of its forms.
fn filter(template: &str, address: &Address) -> String {
    let fill = |text: &str| template.replace(PLACEHOLDER, &ldap_escape(text));
    let (unicode, _) = idna::domain_to_unicode(address.domain());
    if unicode == address.domain() {
        return fill(address.key());
    }
    let unicode = format!("{}@{unicode}", address.local_part());
    format!("(|{}{})", fill(address.key()), fill(&unicode))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_cannot_change_the_filter() {
        let filter = |text| filter("(mail={address})", &Address::from_envelope(text));
        assert_eq!(filter("*@B.example"), r"(mail=\2a@b.example)");
        assert_eq!(
            filter(r#""a)(uid=*"@b.example"#),
            r#"(mail="a\29\28uid=\2a"@b.example)"#
        );
        assert_eq!(
            filter("a@bücher.example"),
            "(|(mail=a@xn--bcher-kva.example)(mail=a@bücher.example))"
        );
    }

    #[test]
    fn settings_that_would_find_nothing_are_refused() {
        for (extra, complaint) in [
            ("servers = []", "`servers` is empty"),
            ("servers = ['http://a.example']", "like \"ldaps://host\""),
            ("servers = ['ldap:///']", "like \"ldaps://host\""),
            ("servers = []\nbind_dn = 'cn=a'\npassword = ''", "not empty"),
            ("servers = []\nfilter = '(mail=a)'", "(mail={address})"),
            (
                "servers = []\nfilter = '(mail={address}'",
                "(mail={address})",
            ),
        ] {
            let settings = toml::from_str(&format!("base = 'o=a'\n{extra}")).unwrap();
            let error = Ldap::new(&settings).err().unwrap().to_string();
            assert!(error.contains(complaint), "{error}");
        }
    }

    #[test]
    fn starttls_is_the_default_beyond_loopback() {
        let text = "base = ''\nservers = ['ldap://a.example', 'ldap://[::1]', 'ldaps://a.example']";
        let servers = servers(&toml::from_str(text).unwrap()).unwrap();
        let starttls: Vec<_> = servers.iter().map(|one| one.options.starttls()).collect();
        assert_eq!(starttls, [true, false, false]);
    }
}
