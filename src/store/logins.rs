//! Logins to the console. They are kept here so that any node can serve them, and only as hashes.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::Row as _;
use sqlx::any::AnyRow;

use super::tokens::hash;
use super::{Actor, Error, Result, Role, Store, time};
use crate::primitives::random;
use crate::setting::Secret;

/// Someone who is signed in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Login {
    pub name: String,
    pub role: Role,
    pub expires: DateTime<Utc>,
    /// The id of the token that they showed. The login lasts no longer than the token does.
    pub token: Option<String>,
    pub saml: Option<SamlSession>,
}

/// What the identity provider calls a login, which is how sign-out must name it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SamlSession {
    /// The id of our request that it answered.
    pub request: String,
    pub name_id: String,
    /// The XML attributes of the NameID.
    pub qualifiers: BTreeMap<String, String>,
    pub index: Option<String>,
}

impl Store {
    /// Signs someone in, and returns the secret for their cookie.
    pub async fn start_login(&self, login: &Login, now: DateTime<Utc>) -> Result<Secret> {
        let secret = self.insert_login(login, None, now).await?;
        self.audit_login(login, "sign-in").await?;
        Ok(secret)
    }

    /// Keeps a login for the first who shows the returned code before `until`.
    pub async fn offer_login(
        &self,
        login: &Login,
        until: DateTime<Utc>,
        now: DateTime<Utc>,
    ) -> Result<Secret> {
        self.insert_login(login, Some(until), now).await
    }

    /// Redeems a code from [`offer_login`](Self::offer_login). It works once.
    pub async fn take_offer(&self, code: &str, now: DateTime<Utc>) -> Result<Option<Login>> {
        // All rows are fetched, since SQLite commits only once the statement has run to its end.
        let sql = "DELETE FROM logins WHERE hash = $1 AND offered_until > $2 RETURNING *";
        let delete = sqlx::query(sql).bind(hash(code)).bind(now.timestamp());
        let rows = delete.fetch_all(self.pool()).await?;
        rows.first().map(login).transpose()
    }

    /// The login that a cookie stands for, if it is valid now.
    pub async fn login(&self, secret: &str, now: DateTime<Utc>) -> Result<Option<Login>> {
        let row = sqlx::query(
            "SELECT * FROM logins WHERE hash = $1 AND expires > $2 AND offered_until IS NULL \
             AND (token IS NULL OR token IN (SELECT id FROM tokens \
               WHERE revoked IS NULL AND (tokens.expires IS NULL OR tokens.expires > $2)))",
        )
        .bind(hash(secret))
        .bind(now.timestamp())
        .fetch_optional(self.pool())
        .await?;
        row.as_ref().map(login).transpose()
    }

    pub async fn end_login(&self, secret: &str) -> Result<()> {
        self.delete_login(hash(secret)).await
    }

    async fn insert_login(
        &self,
        login: &Login,
        offered_until: Option<DateTime<Utc>>,
        now: DateTime<Utc>,
    ) -> Result<Secret> {
        let expired = "DELETE FROM logins WHERE expires <= $1 OR offered_until <= $1";
        self.prune(expired, now).await?;
        let secret = Secret::new(hex::encode(random::<32>()));
        let saml = login.saml.as_ref().map(serde_json::to_string);
        let saml = saml.transpose().map_err(damaged)?;
        sqlx::query(
            "INSERT INTO logins (hash, name, role, token, saml, expires, offered_until) \
             VALUES ($1, $2, $3, $4, $5, $6, $7)",
        )
        .bind(hash(secret.expose()))
        .bind(&login.name)
        .bind(login.role.as_str())
        .bind(login.token.clone())
        .bind(saml)
        .bind(login.expires.timestamp())
        .bind(offered_until.map(|until| until.timestamp()))
        .execute(self.pool())
        .await?;
        Ok(secret)
    }

    async fn delete_login(&self, hash: Vec<u8>) -> Result<()> {
        let delete = sqlx::query("DELETE FROM logins WHERE hash = $1 RETURNING *").bind(hash);
        match delete.fetch_all(self.pool()).await?.first() {
            Some(row) => self.audit_login(&login(row)?, "sign-out").await,
            None => Ok(()),
        }
    }

    async fn audit_login(&self, login: &Login, action: &str) -> Result<()> {
        let means = match (&login.token, &login.saml) {
            (Some(_), _) => "a token",
            (_, Some(_)) => "SAML",
            (None, None) => "a sign-in link",
        };
        let mut change = self.begin(&login.actor()).await?;
        change.audit("logins", action, format!("role {}, by {means}", login.role));
        change.commit().await
    }
}

#[cfg(any(feature = "saml", test))]
impl Store {
    /// Ends the logins that the identity provider has signed out.
    pub async fn end_saml_logins(&self, is_meant: impl Fn(&SamlSession) -> bool) -> Result<()> {
        let query = sqlx::query("SELECT * FROM logins WHERE saml IS NOT NULL");
        for row in query.fetch_all(self.pool()).await? {
            if login(&row)?.saml.as_ref().is_some_and(&is_meant) {
                let hash = row.try_get("hash")?;
                self.delete_login(hash).await?;
            }
        }
        Ok(())
    }

    /// Notes a SAML message's id, and says whether it is new to every node.
    pub async fn is_first_use(
        &self,
        id: &str,
        keep_until: DateTime<Utc>,
        now: DateTime<Utc>,
    ) -> Result<bool> {
        let expired = "DELETE FROM saml_messages WHERE expires < $1";
        self.prune(expired, now).await?;
        let sql = "INSERT INTO saml_messages (id, expires) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        let insert = sqlx::query(sql).bind(id).bind(keep_until.timestamp());
        let noted = insert.execute(self.pool()).await?;
        Ok(noted.rows_affected() == 1)
    }
}

impl Login {
    pub fn actor(&self) -> Actor {
        Actor::console(&self.name)
    }
}

fn login(row: &AnyRow) -> Result<Login> {
    let saml: Option<String> = row.try_get("saml")?;
    let saml = saml.map(|json| serde_json::from_str(&json));
    Ok(Login {
        name: row.try_get("name")?,
        role: row.try_get::<String, _>("role")?.parse().map_err(damaged)?,
        expires: time(row.try_get("expires")?),
        token: row.try_get("token")?,
        saml: saml.transpose().map_err(damaged)?,
    })
}

fn damaged(cause: impl ToString) -> Error {
    Error::corrupt("login", cause)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::primitives::sha256;

    fn ann() -> Login {
        Login {
            name: "ann".into(),
            role: Role::Operator,
            expires: time(500),
            token: None,
            saml: None,
        }
    }

    async fn at(store: &Store, secret: &Secret, seconds: i64) -> Option<Login> {
        store.login(secret.expose(), time(seconds)).await.unwrap()
    }

    #[tokio::test]
    async fn a_login_holds_on_every_node_until_it_expires_or_ends() {
        let store = Store::temporary().await;
        let neighbour = store.neighbour().await;
        let secret = store.start_login(&ann(), time(100)).await.unwrap();
        assert_eq!(at(&neighbour, &secret, 499).await, Some(ann()));
        assert_eq!(at(&neighbour, &secret, 500).await, None);
        let query = sqlx::query_scalar("SELECT hash FROM logins");
        let stored: Vec<u8> = query.fetch_one(store.pool()).await.unwrap();
        assert_eq!(stored, sha256(secret.expose().as_bytes()));

        neighbour.end_login(secret.expose()).await.unwrap();
        assert_eq!(at(&store, &secret, 101).await, None);
    }

    #[tokio::test]
    async fn a_login_ends_with_its_token() {
        let store = Store::temporary().await;
        let actor = Actor::gateway();
        let made = store.create_token(&actor, "", Role::Operator, Some(time(300)), time(100));
        let id = made.await.unwrap().token.id;
        let login = Login {
            token: Some(id.clone()),
            ..ann()
        };
        let secret = store.start_login(&login, time(100)).await.unwrap();
        assert_eq!(at(&store, &secret, 299).await, Some(login));
        assert_eq!(at(&store, &secret, 300).await, None);
        store.revoke_token(&actor, &id, time(150)).await.unwrap();
        assert_eq!(at(&store, &secret, 151).await, None);
    }

    #[tokio::test]
    async fn an_offer_is_taken_once_and_in_time_and_is_no_cookie() {
        let store = Store::temporary().await;
        let take = async |code: &Secret, seconds| {
            let taken = store.take_offer(code.expose(), time(seconds)).await;
            taken.unwrap()
        };
        let offered = store.offer_login(&ann(), time(200), time(100)).await;
        let code = offered.unwrap();
        assert_eq!(at(&store, &code, 150).await, None);
        assert_eq!(take(&code, 200).await, None);
        assert_eq!(take(&code, 199).await, Some(ann()));
        assert_eq!(take(&code, 199).await, None);

        let cookie = store.start_login(&ann(), time(100)).await.unwrap();
        assert_eq!(take(&cookie, 150).await, None);
    }

    #[tokio::test]
    async fn the_identity_provider_ends_only_the_logins_that_it_names() {
        let store = Store::temporary().await;
        let start = async |name_id: &str| {
            let saml = Some(SamlSession {
                name_id: name_id.into(),
                ..SamlSession::default()
            });
            let login = Login { saml, ..ann() };
            store.start_login(&login, time(100)).await.unwrap()
        };
        let (first, second) = (start("one").await, start("two").await);
        let is_first = |session: &SamlSession| session.name_id == "one";
        store.end_saml_logins(is_first).await.unwrap();
        assert_eq!(at(&store, &first, 150).await, None);
        assert!(at(&store, &second, 150).await.is_some());
    }

    #[tokio::test]
    async fn a_saml_message_is_new_once_across_nodes() {
        let store = Store::temporary().await;
        let neighbour = store.neighbour().await;
        for (node, id, now, is_new) in [
            (&store, "_a", 100, true),
            (&neighbour, "_a", 200, false),
            (&neighbour, "_b", 100, true),
        ] {
            let noted = node.is_first_use(id, time(200), time(now)).await;
            assert_eq!(noted.unwrap(), is_new, "{id} at {now}");
        }
    }
}
