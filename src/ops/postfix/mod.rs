//! The audit of Postfix's settings: whether each way in leads through Postseal, and whether every
//! copy obeys what Postfix does to the message.

mod postconf;
mod tables;

use std::path::Path;

use super::check::Findings;
use crate::net::Endpoint;
use crate::policy::Direction;
pub(crate) use postconf::Error;
use postconf::{Service, list};
use tables::Lookup;

/// One of Postseal's listeners, as far as Postfix's settings must fit it.
pub(crate) struct Port<'a> {
    pub bind: &'a Endpoint,
    pub next_hops: &'a [Endpoint],
    pub role: Role,
    /// `None` for `auto`.
    pub direction: Option<Direction>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Smtp,
    Lmtp,
    Milter,
    /// A milter with `refuse_only`, which protects nothing by itself.
    Screen,
}

/// How a service's mail reaches Postseal.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Filter,
    Proxy,
    Milter { sends_copies: bool },
}

const USE_LMTP: &str = "use the LMTP content filter (`postseal init --print` shows its lines)";

pub(crate) fn check(
    directory: Option<&Path>,
    ports: &[Port],
    report: &mut impl Findings,
) -> Result<(), Error> {
    let services = postconf::entrances(directory)?;
    let has_other_filter = services.iter().any(|service| {
        let filter = service.get("content_filter");
        !filter.is_empty() && find(ports, filter, &[Role::Smtp, Role::Lmtp]).is_none()
    });
    for service in &services {
        let what = format!("service {}", service.name);
        let mut hops = ports.iter().flat_map(|port| port.next_hops);
        // A smart host may have the same port as one of these.
        let is_return = !service.has_public_port() && hops.any(|hop| service.listens_on(hop));
        match route(service, ports) {
            None if is_return => report.ok(&what, "takes mail back from Postseal"),
            None if has_other_filter && service.looks_like_a_return_port() => report.warn(
                &what,
                "passes Postseal by, which is right only if it takes mail back from your other filter",
            ),
            None => report.fail(
                &what,
                "its mail does not pass Postseal; give it the content_filter, smtpd_proxy_filter \
                 or milter that `postseal init --print` shows",
            ),
            Some(_) if is_return => report.fail(
                &what,
                "takes mail back from Postseal and sends it there again; empty its \
                 content_filter and smtpd_proxy_filter, and take Postseal out of its milters",
            ),
            Some((_, port)) if port.direction == Some(Direction::Inbound) && service.may_relay() => {
                report.fail(
                    &what,
                    "can send mail out, but passes the inbound listener, which encrypts nothing; \
                     send it to the outbound one, or set its smtpd_relay_restrictions to \
                     defer_unauth_destination",
                );
            }
            Some((route, _)) => check_route(service, route, ports, &what, report),
        }
    }
    let routes = || services.iter().filter_map(|service| route(service, ports));
    for direction in [Direction::Outbound, Direction::Inbound] {
        let serves = |port: &Port| port.direction.is_none_or(|own| own == direction);
        if ports.iter().any(serves) && !routes().any(|(_, port)| serves(port)) {
            let text = "no service sends its mail to such a listener; add the lines that \
                        `postseal init --print` shows, those for master.cf too";
            report.fail(&format!("{} mail", direction.as_str()), text);
        }
    }
    Ok(())
}

fn route<'a>(service: &Service, ports: &'a [Port<'a>]) -> Option<(Route, &'a Port<'a>)> {
    let mut milters = service.milters().into_iter();
    if !service.proxy().is_empty() {
        // Any proxy takes the text from both milters and filter.
        Some((Route::Proxy, find(ports, service.proxy(), &[Role::Smtp])?))
    } else if let Some(port) = milters.find_map(|it| find(ports, it, &[Role::Milter])) {
        let sends_copies = !port.next_hops.is_empty();
        Some((Route::Milter { sends_copies }, port))
    } else {
        let filter = service.get("content_filter");
        Some((
            Route::Filter,
            find(ports, filter, &[Role::Smtp, Role::Lmtp])?,
        ))
    }
}

fn check_route(
    service: &Service,
    route: Route,
    ports: &[Port],
    what: &str,
    report: &mut impl Findings,
) {
    let is_ours = |milter: &&str| find(ports, milter, &[Role::Milter]).is_some();
    let (ours, others): (Vec<_>, Vec<_>) = service.milters().into_iter().partition(is_ours);
    let mut faults = Vec::new();
    if let (Route::Milter { .. }, [milter, ..]) = (route, &ours[..]) {
        let mut words = milter.split(|c: char| c.is_whitespace() || "{},=".contains(c));
        let own = words.find(|word| *word == "default_action");
        let own = own.and_then(|_| words.find(|word| !word.is_empty()));
        if own
            .unwrap_or(service.get("milter_default_action"))
            .eq_ignore_ascii_case("accept")
        {
            faults.push(
                "while Postseal is down its mail passes unseen; set milter_default_action = tempfail"
                    .to_owned(),
            );
        }
        if service.is_smtpd() && !service.get("smtpd_milter_maps").is_empty() {
            report.warn(
                what,
                "smtpd_milter_maps replaces the milters; name Postseal in every entry",
            );
        }
    }

    let (actions, effect, remedy): (&[_], _, _) = match route {
        Route::Filter => (
            &["FILTER", "REDIRECT"],
            "takes the mail past Postseal",
            "remove that action",
        ),
        Route::Proxy => (&["HOLD"], "Postfix ignores in front of a proxy", USE_LMTP),
        Route::Milter { sends_copies: true } => (
            &["HOLD", "REDIRECT", "FILTER"],
            "does not reach the milter's extra copies",
            USE_LMTP,
        ),
        Route::Milter { .. } => (&[], "", ""),
    };
    let lookups = tables::of(service, route != Route::Proxy);
    for Lookup { setting, table } in lookups.iter().filter(|_| !actions.is_empty()) {
        match tables::find_action(table, actions) {
            Ok(Some(found)) => {
                faults.push(format!("{setting}: {found}, which {effect}; {remedy}"));
            }
            Ok(None) => {}
            Err(cause) => report.warn(
                what,
                format_args!(
                    "{setting}: {table} {cause}; see that it never answers {}, which {effect}",
                    actions.join(" or ")
                ),
            ),
        }
    }
    faults.iter().for_each(|fault| report.fail(what, fault));
    match route {
        Route::Milter { sends_copies: true } => {
            let others = match &others[..] {
                [] => String::new(),
                names => format!(
                    ", nor does a quarantine or refusal by {}",
                    names.join(" or ")
                ),
            };
            let text = format_args!(
                "a HOLD does not reach the milter's extra copies{others}; to be sure, {USE_LMTP}"
            );
            report.warn(what, text);
        }
        _ if !faults.is_empty() => {}
        Route::Filter => report.ok(what, "passes Postseal as a content filter"),
        Route::Proxy => report.ok(what, "passes Postseal as a proxy"),
        Route::Milter { .. } => report.ok(what, "passes Postseal as a milter"),
    }
}

/// The listener that a filter, proxy or milter setting names. Hosts are not compared: Postfix may
/// reach Postseal by another name, or through a balancer.
fn find<'a>(ports: &'a [Port<'a>], value: &str, roles: &[Role]) -> Option<&'a Port<'a>> {
    let target = *list(value.trim_matches(['{', '}'])).first()?;
    (ports.iter()).find(|port| roles.contains(&port.role) && postconf::names(target, port.bind))
}
