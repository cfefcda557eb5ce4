//! Places on the network, as settings name them.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use ipnet::IpNet;
use serde::Deserialize;

use crate::setting::BadValue;

/// `HOST:PORT`, `[IPV6]:PORT` or `unix:PATH`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum Endpoint {
    Tcp { host: String, port: u16 },
    Unix(PathBuf),
}

impl Endpoint {
    /// Makes a relative socket path start from `base`.
    pub fn resolve(&mut self, base: &Path) {
        if let Self::Unix(path) = self {
            *path = base.join(&path);
        }
    }
}

impl FromStr for Endpoint {
    type Err = BadValue;

    /// Postfix's spellings, `inet:HOST:PORT` and `[HOST]:PORT`, are taken too.
    fn from_str(text: &str) -> Result<Self, BadValue> {
        let tcp = || {
            let text = text.strip_prefix("inet:").unwrap_or(text);
            let (host, port) = text.rsplit_once(':')?;
            let host = match host.strip_prefix('[') {
                Some(inner) => inner.strip_suffix(']')?,
                None if host.contains(':') => return None,
                None => host,
            };
            let plain = |c: char| c.is_ascii_alphanumeric() || ".-_:%".contains(c);
            (!host.is_empty() && host.chars().all(plain)).then_some(Self::Tcp {
                host: host.to_owned(),
                port: port.parse().ok()?,
            })
        };
        match text.strip_prefix("unix:") {
            Some(path) => (!path.is_empty()).then(|| Self::Unix(path.into())),
            None => tcp(),
        }
        .ok_or_else(|| {
            BadValue::new(
                text,
                "an address",
                r#"write it like "127.0.0.1:10025", "[::1]:10025" or "unix:/run/postseal/socket""#,
            )
        })
    }
}

impl TryFrom<String> for Endpoint {
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        text.trim().parse()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp { host, port } => write!(f, "{host}:{port}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

/// A list of networks and single addresses. The default is loopback.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub(crate) struct Networks(Vec<IpNet>);

impl Networks {
    pub fn contains(&self, address: IpAddr) -> bool {
        // A dual-stack socket shows IPv4 clients as ::ffff:a.b.c.d.
        let address = address.to_canonical();
        self.0.iter().any(|network| network.contains(&address))
    }

    pub fn is_everyone(&self) -> bool {
        let joined = IpNet::aggregate(&self.0);
        joined.iter().any(|network| network.prefix_len() == 0)
    }
}

impl Default for Networks {
    fn default() -> Self {
        Self(vec![
            IpNet::new_assert(Ipv4Addr::LOCALHOST.into(), 8),
            IpAddr::from(Ipv6Addr::LOCALHOST).into(),
        ])
    }
}

impl TryFrom<Vec<String>> for Networks {
    type Error = BadValue;

    fn try_from(texts: Vec<String>) -> Result<Self, BadValue> {
        let networks = texts.iter().map(|text| {
            // Postfix's mynetworks writes [::1]/128.
            let bare = text.trim().replace(['[', ']'], "");
            let single = bare.parse::<IpAddr>().map(IpNet::from);
            single.or_else(|_| bare.parse()).map_err(|_| {
                BadValue::new(
                    text,
                    "a network",
                    r#"write it like "192.0.2.0/24" or "::1""#,
                )
            })
        });
        networks.collect::<Result<_, _>>().map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endpoints_are_read_as_postfix_writes_them_too() {
        for (text, expected) in [
            ("mx.example:25", "mx.example:25"),
            ("inet:127.0.0.1:25", "127.0.0.1:25"),
            ("[127.0.0.1]:25", "127.0.0.1:25"),
            ("[::1]:25", "[::1]:25"),
            ("unix:/run/a:b", "unix:/run/a:b"),
        ] {
            assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), expected);
        }
        for bad in ["", "25", ":25", "::1:25", "a:65536", "a b:25", "unix:"] {
            assert!(bad.parse::<Endpoint>().is_err(), "{bad}");
        }
    }

    #[test]
    fn networks_match_mapped_addresses_and_notice_everyone() {
        let networks = |texts: [&str; 2]| Networks::try_from(texts.map(String::from).to_vec());
        let some = networks(["192.0.2.0/24", "[::1]/128"]).unwrap();
        assert!(some.contains("::ffff:192.0.2.7".parse().unwrap()));
        assert!(!some.contains("192.0.3.7".parse().unwrap()));
        assert!(!some.is_everyone());
        let halves = networks(["0.0.0.0/1", "128.0.0.0/1"]).unwrap();
        assert!(halves.is_everyone());
        assert!(networks(["::1", "mx.example"]).is_err());
    }
}
