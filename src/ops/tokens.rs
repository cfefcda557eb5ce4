//! Tokens for the API and the console.

use chrono::{DateTime, Utc};

use super::{Report, Result};
use crate::store::{Actor, NewToken, Role, Store, Token};

pub(crate) async fn create(
    store: &Store,
    actor: &Actor,
    name: &str,
    role: Role,
    expires: Option<DateTime<Utc>>,
) -> Result<Report<NewToken>> {
    let new = store.create_token(actor, name, role, expires, Utc::now());
    Ok(Report::plain(new.await?))
}

pub(crate) async fn revoke(store: &Store, actor: &Actor, id: &str) -> Result<Report<Token>> {
    let token = store.revoke_token(actor, id, Utc::now()).await?;
    Ok(Report::plain(token))
}
