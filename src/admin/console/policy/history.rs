//! Earlier versions of the policy, and going back to one.

use axum::response::Response;
use maud::html;

use super::{Diagnostics, describe, diff, parse, preview, tabs};
use crate::admin::console::context::{PageContext, notice};
use crate::admin::console::widgets::{Text, badge, empty, listing, post, search, timestamp};
use crate::admin::problem::{Problem, Result};
use crate::ops::{self, policy::in_force};
use crate::policy::Policy;
use crate::store::{self, Role};

pub(super) const PATH: &str = "/policy/history";

pub(in crate::admin::console) async fn list(context: PageContext) -> Result<Response> {
    let (form, current) = (&context.form, in_force(context.store()).await?);
    let versions = context.store().policy_history(&form.page()).await?;
    let rows = versions.map(|saved| {
        let name = html! {
            a href={ "/policy/version?version=" (saved.version) } { "Version " (saved.version) }
            @if saved.version == current.version { " " (badge("good", "in force")) }
        };
        let actor = html! { (Text(&saved.actor)) };
        vec![name, timestamp(saved.created), actor]
    });
    let none = empty(
        "No versions yet",
        html! { "Each policy that is applied is kept here, and you can go back to any of them." },
    );
    let content = html! {
        (tabs(PATH))
        (search(form, PATH, "Text in the policy, or a person", html! {}))
        (listing(form, PATH, &["Version", "Applied (UTC)", "By"], rows, none))
    };
    context.page("Policy", &describe(&current), content)
}

pub(in crate::admin::console) async fn show(context: PageContext) -> Result<Response> {
    let version: i64 = context.form.required("version", str::parse)?;
    let saved = ops::policy::version(context.store(), version).await?;
    let before = context.store().policy_version(version - 1).await?;
    let before = before.unwrap_or_default();
    let current = in_force(context.store()).await?;
    let hidden = [
        ("version", &*version.to_string()),
        ("base", &*current.version.to_string()),
    ];
    let content = html! {
        (tabs(PATH))
        (diff::card("What this version changed", &before.text, &saved.text))
        details.card { summary { "The whole text" } pre { (saved.text) } }
        @if saved.text != current.text && context.may(Role::Admin) {
            (diff::card("What going back to it would change", &current.text, &saved.text))
            @let parsed = parse(&saved.text, Policy::restored).await;
            @match &parsed {
                Ok(policy) => {
                    (Diagnostics::on(&context, &parsed).await?.notes())
                    (preview::card(&context, policy).await?)
                    (post(&context, "/policy/rollback", &hidden, html! {
                        button.primary { "Go back to version " (version) }
                    }))
                }
                Err(cause) => .note.bad { p { "This release cannot use it: " (Text(&cause.to_string())) } },
            }
        }
    };
    context.page("Policy", &describe(&saved), content)
}

pub(in crate::admin::console) async fn roll_back(context: PageContext) -> Result<Response> {
    let to = context.form.required("version", str::parse)?;
    let base = context.form.required("base", str::parse)?;
    let (gateway, actor) = (Some(context.gateway()), context.actor());
    match ops::policy::roll_back(context.store(), gateway, &actor, Some(to), Some(base)).await {
        Ok(report) => {
            let version = report.value.version;
            let done = format!("Version {version}, a copy of version {to}, is in force.");
            context.done(super::PATH, notice(done, &report.warnings))
        }
        // As a fault in the form, so that the page comes back with the new comparison.
        Err(error @ ops::Error::Store(store::Error::Stale { .. })) => Err(Problem::invalid(error)),
        Err(error) => Err(error.into()),
    }
}
