//! Ending a login, here and at the identity provider.

use axum::response::Response;

use super::cookies::Cookie;
use super::sign_in::signed_out;
use super::visit::Visit;
use crate::admin::problem::Result;

pub(super) async fn submit(visit: Visit) -> Result<Response> {
    visit.store().end_login(visit.cookie.expose()).await?;
    let response = signed_out();
    #[cfg(feature = "saml")]
    let response = super::single_sign_on::sign_out_there(&visit)?.unwrap_or(response);
    Ok(visit.console.jar.write(response, Cookie::Login, ""))
}
