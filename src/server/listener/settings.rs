//! The `[[listener]]` table, and the combinations that it refuses.

use std::path::Path;
use std::time::Duration;

use serde::Deserialize;

use crate::net::{
    ClientTls, Endpoint, Files, Limits, Mode, Networks, Reloading, ServerMode, ServerTls,
};
use crate::policy::Direction;
use crate::server::{Error, Result};
use crate::setting::{Span, one_or_more};
use crate::smtp::{Credentials, NextHop, NextHopSettings};

/// One `[[listener]]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Listener {
    pub protocol: ProtocolName,
    pub direction: DirectionSetting,
    pub bind: Endpoint,
    #[serde(default, deserialize_with = "one_or_more")]
    pub next_hop: Vec<Endpoint>,
    next_hop_tls: Option<ClientTls>,
    next_hop_auth: Option<Credentials>,
    pub(super) clients: Option<Networks>,
    pub(super) internal_networks: Option<Networks>,
    pub(super) socket_mode: Option<Mode>,
    pub(super) socket_group: Option<String>,
    tls: Option<ServerTls>,
    reply_timeout: Option<Span>,
    #[serde(default)]
    pub refuse_only: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ProtocolName {
    Smtp,
    Lmtp,
    Milter,
}

/// A listener's `direction`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum DirectionSetting {
    Outbound,
    Inbound,
    Auto,
}

impl ProtocolName {
    pub fn name(self) -> &'static str {
        match self {
            Self::Smtp => "smtp",
            Self::Lmtp => "lmtp",
            Self::Milter => "milter",
        }
    }
}

impl DirectionSetting {
    pub fn name(self) -> &'static str {
        self.fixed().map_or("auto", Direction::as_str)
    }

    pub fn fixed(self) -> Option<Direction> {
        match self {
            Self::Outbound => Some(Direction::Outbound),
            Self::Inbound => Some(Direction::Inbound),
            Self::Auto => None,
        }
    }
}

impl Listener {
    /// Makes relative paths start from `base`.
    pub fn resolve(&mut self, base: &Path) {
        let endpoints = self.next_hop.iter_mut().chain([&mut self.bind]);
        endpoints.for_each(|endpoint| endpoint.resolve(base));
        self.tls.iter_mut().for_each(|tls| tls.resolve(base));
        self.next_hop_tls
            .iter_mut()
            .for_each(|tls| tls.resolve(base));
    }

    /// Refuses settings that contradict each other, or that would be silently without effect.
    pub(super) fn validate(&self) -> Result {
        let is_milter = self.protocol == ProtocolName::Milter;
        let is_unix = matches!(self.bind, Endpoint::Unix(_));
        let client_tls = self.tls.as_ref().filter(|tls| tls.client_ca.is_some());
        let faults = [
            (
                !is_milter && self.next_hop.is_empty(),
                "it needs a next_hop to pass mail to",
            ),
            (
                !is_milter && self.direction == DirectionSetting::Auto,
                "only a milter can have direction = \"auto\"; give each direction its own listener",
            ),
            (
                self.internal_networks.is_some() && self.direction != DirectionSetting::Auto,
                "internal_networks needs direction = \"auto\"; `clients` says who may connect",
            ),
            (
                self.refuse_only && !(is_milter && self.direction == DirectionSetting::Inbound),
                "refuse_only is for an inbound milter; anywhere else it would let mail pass unprotected",
            ),
            (
                self.refuse_only && (!self.next_hop.is_empty() || self.reply_timeout.is_some()),
                "a milter with refuse_only sends nothing; remove next_hop and reply_timeout",
            ),
            (
                self.reply_timeout.is_some_and(|span| span.0.is_zero()),
                "reply_timeout must be more than zero",
            ),
            (
                is_milter && self.tls.is_some(),
                "the milter protocol has no TLS; remove `tls`",
            ),
            (
                self.next_hop.is_empty()
                    && (self.next_hop_tls.is_some() || self.next_hop_auth.is_some()),
                "next_hop_tls and next_hop_auth need a next_hop",
            ),
            (
                is_unix && self.clients.is_some(),
                "`clients` does not apply to a Unix socket; use socket_mode and socket_group",
            ),
            (
                !is_unix && (self.socket_mode.is_some() || self.socket_group.is_some()),
                "socket_mode and socket_group apply only to a Unix socket",
            ),
            (
                client_tls.is_some_and(|tls| tls.mode == ServerMode::Optional),
                "with tls.mode = \"optional\" clients could avoid client_ca; use \"required\"",
            ),
            (
                client_tls.is_none() && self.clients.as_ref().is_some_and(Networks::is_everyone),
                "`clients` admits everyone, which would be an open relay; list your mail servers",
            ),
        ];
        match faults.into_iter().find(|(found, _)| *found) {
            Some((_, fault)) => Err(Error::Contradiction(fault)),
            None => Ok(()),
        }
    }

    pub(super) fn refuse_loop(&self, all: &[Self]) -> Result {
        let is_back_here = |other: &&Self| {
            let same_way =
                other.direction == self.direction || other.protocol != ProtocolName::Smtp;
            same_way && self.next_hop.contains(&other.bind)
        };
        match all.iter().find(is_back_here) {
            Some(other) => Err(Error::Loop(other.bind.clone())),
            None => Ok(()),
        }
    }

    /// A little less than the client waits after the final dot: 100 s for Postfix's proxy, and
    /// otherwise ten minutes (RFC 5321 section 4.5.3.2.6).
    pub(super) fn reply_timeout(&self) -> Duration {
        let default = match self.protocol {
            ProtocolName::Smtp => Span::seconds(90),
            ProtocolName::Lmtp | ProtocolName::Milter => Span::seconds(540),
        };
        self.reply_timeout.unwrap_or(default).0
    }

    pub(super) fn tls(&self) -> Result<Option<Reloading<ServerTls>>> {
        Ok(self.tls.as_ref().map(Reloading::new).transpose()?)
    }

    pub(super) fn next_hop(&self, limits: &Limits, hostname: &str) -> Result<Option<NextHop>> {
        if self.next_hop.is_empty() {
            return Ok(None);
        }
        let settings = NextHopSettings {
            servers: self.next_hop.clone(),
            tls: self.next_hop_tls.clone(),
            credentials: self.next_hop_auth.clone(),
        };
        Ok(Some(NextHop::new(settings, limits, hostname)?))
    }
}
