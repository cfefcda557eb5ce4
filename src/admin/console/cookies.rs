//! Cookies, and the MACs that are derived from their secrets.

use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};

use crate::admin::problem::{Problem, Result};
use crate::primitives::{equal, hmac_sha256, random};
use crate::setting::Secret;

/// In base64 and with its MAC, this stays under the 4 kB that a browser keeps.
const MAX_NOTICE: usize = 2500;

#[derive(Clone, Copy)]
pub(super) enum Cookie {
    Login,
    /// A secret that ties a sign-in to the browser that began it.
    Browser,
    /// What the last form achieved, for the page that follows it.
    Notice,
}

pub(super) struct Jar {
    /// Whether browsers reach us over TLS, be it ours or a proxy's.
    pub secure: bool,
}

impl Jar {
    pub fn read(&self, headers: &HeaderMap, cookie: Cookie) -> Option<Secret> {
        let prefix = self.name(cookie) + "=";
        // As bytes, because another site on this host may have set a cookie that is not ASCII.
        let fields = headers.get_all(header::COOKIE).iter();
        let pairs = fields.flat_map(|field| field.as_bytes().split(|c| *c == b';'));
        let mut values =
            pairs.filter_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(&prefix));
        values.find(|value| !value.is_empty()).map(Secret::new)
    }

    /// Sets a cookie until the browser closes. An empty value removes it.
    ///
    /// `Lax`, because the way back from an identity provider starts at another site.
    pub fn write(&self, mut response: Response, cookie: Cookie, value: &str) -> Response {
        let secure = if self.secure { "; Secure" } else { "" };
        let removal = if value.is_empty() { "; Max-Age=0" } else { "" };
        let name = self.name(cookie);
        let field = format!("{name}={value}; Path=/; HttpOnly; SameSite=Lax{secure}{removal}");
        if let Ok(field) = HeaderValue::try_from(field) {
            response.headers_mut().append(header::SET_COOKIE, field);
        }
        response
    }

    /// Sets a cookie on a redirect to `target`.
    pub fn redirect(&self, target: &str, cookie: Cookie, value: &str) -> Response {
        self.write(Redirect::to(target).into_response(), cookie, value)
    }

    /// The browser's secret, or a new one for it. It is kept, so that two tabs can both sign in.
    pub fn browser(&self, headers: &HeaderMap) -> Secret {
        self.read(headers, Cookie::Browser)
            .unwrap_or_else(|| Secret::new(hex::encode(random::<32>())))
    }

    /// The prefix keeps other hosts of the domain from planting the cookie.
    fn name(&self, cookie: Cookie) -> String {
        let prefix = if self.secure { "__Host-" } else { "" };
        let name = match cookie {
            Cookie::Login => "login",
            Cookie::Browser => "browser",
            Cookie::Notice => "notice",
        };
        format!("{prefix}postseal_{name}")
    }
}

/// What a form must send back. Only someone who knows the cookie can compute it.
pub(super) fn csrf_token(cookie: &Secret) -> String {
    mac(cookie, "csrf", "")
}

pub(super) fn check_csrf(headers: &HeaderMap, cookie: &Secret, shown: &str) -> Result<()> {
    // Without TLS, a site on another port of this host can plant cookies. Sec-Fetch-Site shows
    // where the request came from.
    let is_ours = headers
        .get("sec-fetch-site")
        .is_none_or(|site| site == "same-origin" || site == "none");
    if is_ours && equal(shown.as_bytes(), csrf_token(cookie).as_bytes()) {
        return Ok(());
    }
    let detail =
        "this form is out of date, or came from another site; reload the page and try again";
    Err(Problem::new(StatusCode::FORBIDDEN, detail))
}

/// A notice as a cookie's value. It is signed, so that nobody else can put words on our pages.
pub(super) fn sign_notice(login: &Secret, notice: &str) -> String {
    let kept = &notice[..notice.floor_char_boundary(MAX_NOTICE)];
    let encoded =
        BASE64_URL_SAFE_NO_PAD.encode([kept, if kept == notice { "" } else { "…" }].concat());
    format!("{encoded}.{}", mac(login, "notice", &encoded))
}

pub(super) fn verify_notice(login: &Secret, value: &str) -> Option<String> {
    let (encoded, shown) = value.split_once('.')?;
    equal(shown.as_bytes(), mac(login, "notice", encoded).as_bytes()).then_some(())?;
    String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?).ok()
}

fn mac(cookie: &Secret, purpose: &str, text: &str) -> String {
    let key = cookie.expose().as_bytes();
    hex::encode(hmac_sha256(key, &[purpose.as_bytes(), text.as_bytes()]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_notice_opens_only_for_its_login_and_fits_a_cookie() {
        let (mine, other) = (Secret::new("a"), Secret::new("b"));
        let signed = sign_notice(&mine, "Saved; ü");
        assert_eq!(verify_notice(&mine, &signed).as_deref(), Some("Saved; ü"));
        assert_eq!(verify_notice(&other, &signed), None);
        assert!(sign_notice(&mine, &"€".repeat(9000)).len() < 4000);
    }

    #[test]
    fn under_tls_only_a_host_cookie_counts() {
        let mut headers = HeaderMap::new();
        let field = b"x=\xff; postseal_login=planted; __Host-postseal_login=real";
        headers.insert(header::COOKIE, HeaderValue::from_bytes(field).unwrap());
        let login = Jar { secure: true }.read(&headers, Cookie::Login);
        assert_eq!(login.unwrap().expose(), "real");
    }
}
