//! Which name servers Postseal asks.

use std::net::{IpAddr, SocketAddr};

use hickory_resolver::config::{NameServerConfig, ResolverConfig, ResolverOpts};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::{ResolverBuilder, TokioResolver, system_conf};
use serde::Deserialize;

use super::Error;
use crate::setting::BadValue;
use crate::setting::Span;

/// The `[dns]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Dns {
    /// Recursive servers. With none, those of the system are used.
    servers: Vec<Server>,
    timeout: Span,
}

impl Default for Dns {
    fn default() -> Self {
        Self {
            servers: Vec::new(),
            timeout: Span::seconds(5),
        }
    }
}

impl Dns {
    pub fn resolver_config(&self) -> Result<(ResolverConfig, ResolverOpts), Error> {
        let (config, mut options) = if self.servers.is_empty() {
            system_conf::read_system_conf().map_err(|cause| {
                Error::Setting(format!(
                    "cannot read the system's name servers ({cause}); list some as `servers` under [dns]"
                ))
            })?
        } else {
            let servers = self.servers.iter().map(Server::config).collect();
            (ResolverConfig::from_name_servers(servers), <_>::default())
        };
        options.timeout = self.timeout.0;
        // One repeat covers a lost packet; the mail server retries anything longer.
        options.attempts = 1;
        options.edns0 = true;
        Ok((config, options))
    }

    pub(crate) fn builder(&self) -> Result<ResolverBuilder<TokioRuntimeProvider>, Error> {
        let (config, options) = self.resolver_config()?;
        Ok(TokioResolver::builder_with_config(config, <_>::default()).with_options(options))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
struct Server(SocketAddr);

impl Server {
    fn config(&self) -> NameServerConfig {
        let mut config = NameServerConfig::udp_and_tcp(self.0.ip());
        for connection in &mut config.connections {
            connection.port = self.0.port();
        }
        config
    }
}

impl TryFrom<String> for Server {
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        text.parse()
            .or_else(|_| text.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, 53)))
            .map(Self)
            .map_err(|_| {
                BadValue::new(
                    &text,
                    "an IP address",
                    r#"write it like "192.0.2.53" or "[::1]:5353""#,
                )
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_is_an_address_with_an_optional_port() {
        let dns: Dns = toml::from_str(r#"servers = ["127.0.0.1", "[::1]:5353"]"#).unwrap();
        let (config, _) = dns.resolver_config().unwrap();
        let servers = config.name_servers().iter();
        let ports: Vec<_> = servers.map(|server| server.connections[1].port).collect();
        assert_eq!(ports, [53, 5353]);
        let error = toml::from_str::<Dns>(r#"servers = ["ns.example"]"#).unwrap_err();
        assert!(error.message().contains("is not an IP address"));
    }
}
