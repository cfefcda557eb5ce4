//! Ending a login, here and at the identity provider.

use axum::response::Response;

use super::context::PageContext;
use super::cookies::Cookie;
use super::sign_in::signed_out;
use crate::admin::problem::Result;

pub(super) async fn submit(context: PageContext) -> Result<Response> {
    context.store().end_login(context.cookie.expose()).await?;
    let response = signed_out();
    #[cfg(feature = "saml")]
    let response = super::single_sign_on::single_logout(&context)?.unwrap_or(response);
    Ok(context.console.jar.write(response, Cookie::Login, ""))
}
