//! Our own users' keys. The console only lists them: no private key passes through a browser.

use axum::response::Response;
use maud::html;

use super::certificates::{key, tabs};
use super::context::PageContext;
use super::widgets::{Text, badge, empty, expiry, listing, search};
use crate::admin::problem::Result;

const PATH: &str = "/certificates/keys";

pub(super) async fn list(context: PageContext) -> Result<Response> {
    let form = &context.form;
    let keyring = context.gateway().keyring();
    let rows = keyring.list(&form.page(), context.now).await?.map(|held| {
        let is_valid = held.status == crate::keys::Validity::Valid;
        let tone = if is_valid { "good" } else { "bad" };
        vec![
            html! { strong { (Text(&held.owner)) } small { (Text(&held.subject)) } },
            key(&held.key_type, held.decrypts, held.signs),
            badge(tone, &held.status.to_string()),
            expiry(Some(held.not_after), context.now),
        ]
    });
    let none = empty(
        "No keys",
        html! {
            "Postseal encrypts without any. To sign and decrypt too, run " code { "postseal key import" } " or "
            code { "postseal ca issue" } " on the server."
        },
    );
    let content = html! {
        (tabs(PATH))
        (search(form, PATH, "Address", html! {}))
        (listing(form, PATH, &["Owner", "Key", "Status", "Expires"], rows, none))
    };
    let lead = "The private keys that sign your users' mail and decrypt what they receive.";
    context.page("Certificates", lead, content)
}
