//! Single logout (SAML Profiles section 4.4), begun by either party.
//!
//! samael's request has no place for the NameID's qualifiers, which some identity providers
//! compare, so these two small messages are written here.

use chrono::{DateTime, SecondsFormat, Utc};
use maud::html;
use url::Url;

use super::provider::{LOGOUT_PATH, Provider, new_id};
use super::response::Genuine;
use super::xml::{ASSERTION, PROTOCOL, SUCCESS};
use super::{Error, redirect, refused};
use crate::store::SamlSession;

/// The identity provider's request to end someone's logins.
#[derive(Debug)]
pub(in crate::admin) struct Logout {
    name_id: String,
    /// If empty, every session is meant.
    indexes: Vec<String>,
    /// Where to send the browser once that is done.
    pub answer: Option<Url>,
}

impl Provider {
    /// Where to send a browser to end its session at the identity provider too, if anywhere.
    pub fn sign_out_url(
        &self,
        session: &SamlSession,
        now: DateTime<Utc>,
    ) -> Result<Option<Url>, Error> {
        let endpoints = self.remote.sign_out.as_ref();
        let Some((destination, _)) = endpoints.filter(|_| self.settings.single_logout) else {
            return Ok(None);
        };
        let qualifier = |name: &str| session.qualifiers.get(name);
        let request = html! {
            LogoutRequest xmlns=(PROTOCOL) ID=(new_id()) Version="2.0" IssueInstant=(instant(now)) Destination=(destination) {
                Issuer xmlns=(ASSERTION) { (self.entity_id) }
                NameID xmlns=(ASSERTION) Format=[qualifier("Format")] NameQualifier=[qualifier("NameQualifier")]
                    SPNameQualifier=[qualifier("SPNameQualifier")] { (session.name_id) }
                @if let Some(index) = &session.index { SessionIndex { (index) } }
            }
        };
        let signer = self.signer.as_ref();
        redirect::encode(destination, "SAMLRequest", &request.0, "", signer).map(Some)
    }

    /// Reads the identity provider's request from the query that it came in.
    pub fn accept_logout(&self, query: &str, now: DateTime<Utc>) -> Result<Genuine<Logout>, Error> {
        let (request, relay_state) = redirect::decode_request(query, &self.remote.certificates)?;
        let text = |name| request.find(&[name]).map(|element| element.text.clone());
        let is_for_us = request.name == "LogoutRequest"
            && text("Issuer").as_ref() == Some(&self.remote.entity_id)
            && request.attribute("Destination") == Some(&format!("{}{LOGOUT_PATH}", self.url));
        if !is_for_us {
            return Err(refused(
                "it is not a sign-out request from our identity provider to us",
            ));
        }
        let issued = request.attribute("IssueInstant");
        let issued = issued.and_then(|time| time.parse().ok());
        let id = request.attribute("ID");
        let (Some(id), Some(issued), Some(name_id)) = (id, issued, text("NameID")) else {
            return Err(refused("it lacks an id, a time or a NameID"));
        };

        let answer = self.remote.sign_out.as_ref().map(|(_, destination)| {
            let response = html! {
                LogoutResponse xmlns=(PROTOCOL) ID=(new_id()) Version="2.0" IssueInstant=(instant(now))
                    Destination=(destination) InResponseTo=(id) {
                    Issuer xmlns=(ASSERTION) { (self.entity_id) }
                    Status { StatusCode Value=(SUCCESS) {} }
                }
            };
            redirect::encode(destination, "SAMLResponse", &response.0, &relay_state, self.signer.as_ref())
        });
        let indexes = request.children("SessionIndex");
        let logout = Logout {
            name_id,
            indexes: indexes.map(|index| index.text.clone()).collect(),
            answer: answer.transpose()?,
        };
        Genuine::new(logout, id, issued, now)
    }
}

impl Logout {
    pub fn covers(&self, session: &SamlSession) -> bool {
        let is_named = |index: &String| self.indexes.is_empty() || self.indexes.contains(index);
        session.name_id == self.name_id && session.index.as_ref().is_none_or(is_named)
    }
}

fn instant(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}
