//! `/api/v1/explain`.

use axum::Json;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{field, optional};
use crate::admin::AppState;
use crate::admin::problem::{Problem, Result};
use crate::gateway::{Explanation, Question};
use crate::mail::Address;
use crate::policy::Direction;

/// As many as one message may have by default.
const MAX_RECIPIENTS: usize = 1000;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Scenario {
    /// The envelope sender. Leave it out for a bounce.
    #[schema(example = "ann@example.com")]
    from: Option<String>,
    #[schema(example = json!(["pat@partner.example"]))]
    to: Vec<String>,
    /// Recipients who are not in the To field.
    #[serde(default)]
    bcc: Vec<String>,
    /// By default, inbound for mail from outside to a local domain, and otherwise outbound.
    direction: Option<Direction>,
    /// The subject of the message that is made up when none is sent.
    subject: Option<String>,
    /// A whole message, in base64.
    message: Option<String>,
}

/// What would happen to a message, and why
///
/// Nothing is sent or stored.
#[utoipa::path(post, path = "/api/v1/explain", tag = "explain", request_body = Scenario,
    responses((status = 200, description = "The outcome for each recipient", body = Explanation)),
)]
pub(super) async fn explain(
    app: AppState,
    Json(scenario): Json<Scenario>,
) -> Result<Json<Explanation>> {
    if !(1..=MAX_RECIPIENTS).contains(&(scenario.to.len() + scenario.bcc.len())) {
        return Err(Problem::invalid(format_args!(
            "give from 1 to {MAX_RECIPIENTS} recipients"
        )));
    }
    let addresses = |name, texts: &[String]| -> Result<Vec<_>> {
        field(name, texts.iter().map(|it| Address::parse(it)).collect())
    };
    let from = scenario.from.filter(|from| !matches!(&**from, "" | "<>"));
    let message = scenario
        .message
        .map(|text| BASE64_STANDARD.decode(text.replace(['\r', '\n'], "")));
    let question = Question {
        direction: scenario.direction,
        from: optional("from", &from, Address::parse)?,
        to: addresses("to", &scenario.to)?,
        bcc: addresses("bcc", &scenario.bcc)?,
        subject: scenario.subject,
        message: field("message is not base64", message.transpose())?.map(Into::into),
        may_read_keys: false,
    };
    Ok(Json(app.gateway.explain(question).await))
}
