//! Tokens for the API and the console. Only a hash of each secret is kept.

use std::fmt;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::Row as _;
use sqlx::any::AnyRow;

use super::{Actor, Error, Page, Paged, Result, Store, Topic, parse_column, time};
use crate::primitives::{random, sha256};
use crate::setting::Secret;
use crate::text::printable;

/// Marks a token for people and for secret scanners.
const PREFIX: &str = "postseal_";

/// Room for a host and a purpose, and short enough for a table.
const MAX_NAME: usize = 100;

/// How often, in seconds, the time of last use is written, so that most requests write nothing.
const USE_NOTED_EVERY: i64 = 60;

/// What someone may do. Each role includes those before it.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    /// Reads everything but tokens.
    Viewer,
    /// Also changes the allow-list and recipients' certificates.
    Operator,
    /// Also changes policy, trust, keys and tokens.
    Admin,
}

/// A token, without its secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub(crate) struct Token {
    pub id: String,
    /// What the token is for. It may be empty.
    pub name: String,
    pub role: Role,
    pub creator: String,
    pub created: DateTime<Utc>,
    pub expires: Option<DateTime<Utc>>,
    pub revoked: Option<DateTime<Utc>>,
    /// When it was last used, to the minute.
    pub used: Option<DateTime<Utc>>,
}

/// A token just made: the only time that its secret is known.
#[derive(Debug)]
pub(crate) struct NewToken {
    pub token: Token,
    pub secret: Secret,
}

impl Store {
    pub async fn create_token(
        &self,
        actor: &Actor,
        name: &str,
        role: Role,
        expires: Option<DateTime<Utc>>,
        now: DateTime<Utc>,
    ) -> Result<NewToken> {
        let name = name.trim();
        if name.chars().count() > MAX_NAME || printable(name) != name {
            let rule = format!("a token's name is at most {MAX_NAME} printable characters");
            return Err(Error::Invalid(rule));
        }
        if let Some(expires) = expires.filter(|expires| *expires <= now) {
            let passed = format!("the expiry, {expires}, has already passed");
            return Err(Error::Invalid(passed));
        }
        let secret = Secret::new([PREFIX, &hex::encode(random::<32>())].concat());
        let token = Token {
            id: hex::encode(random::<6>()),
            name: name.to_owned(),
            role,
            creator: actor.to_string(),
            created: time(now.timestamp()),
            expires: expires.map(|expires| time(expires.timestamp())),
            revoked: None,
            used: None,
        };
        let mut change = self.begin(actor).await?;
        sqlx::query(
            "INSERT INTO tokens (id, hash, name, role, creator, created, expires) \
             VALUES ($1, $2, $3, $4, $5, $6, $7)",
        )
        .bind(&token.id)
        .bind(hash(secret.expose()))
        .bind(name)
        .bind(role.as_str())
        .bind(&token.creator)
        .bind(now.timestamp())
        .bind(expires.map(|expires| expires.timestamp()))
        .execute(change.connection())
        .await?;
        change.note(Topic::Tokens, "create", format!("{token}, role {role}"));
        change.commit().await?;
        Ok(NewToken { token, secret })
    }

    /// The token with this secret, if it is valid now.
    pub async fn authenticate(&self, secret: &str, now: DateTime<Utc>) -> Result<Option<Token>> {
        let token = self.token_with_secret(secret).await?;
        let token = token.filter(|token| token.is_valid(now));
        let overdue = |used: DateTime<Utc>| (now - used).num_seconds() >= USE_NOTED_EVERY;
        if let Some(token) = &token
            && token.used.is_none_or(overdue)
        {
            self.0.queue.note_token_use(&token.id, now);
        }
        Ok(token)
    }

    pub async fn token(&self, id: &str) -> Result<Option<Token>> {
        let query = sqlx::query("SELECT * FROM tokens WHERE id = $1").bind(printable(id).as_ref());
        let row = query.fetch_optional(self.pool()).await?;
        row.map(token).transpose()
    }

    /// Newest first. The search looks at id, name and role.
    pub async fn tokens(&self, page: &Page) -> Result<Paged<Token>> {
        let rows = sqlx::query(
            r"SELECT * FROM tokens WHERE lower(id || ' ' || name || ' ' || role) LIKE $1 ESCAPE '\'
              ORDER BY created DESC, id LIMIT $2 OFFSET $3",
        )
        .bind(page.pattern())
        .bind(page.rows())
        .bind(page.offset())
        .fetch_all(self.pool())
        .await?;
        page.finish(rows).try_map(token)
    }

    /// Takes a token's id, or its secret. The token stays listed,
    /// so that the audit log's references to it keep their meaning.
    pub async fn revoke_token(&self, actor: &Actor, id: &str, now: DateTime<Utc>) -> Result<Token> {
        let found = match self.token(id).await? {
            None => self.token_with_secret(id).await?,
            found => found,
        };
        // What was given is not repeated, since it may be most of a secret.
        let mut token = found.ok_or_else(|| Error::NotFound("there is no such token".into()))?;
        if token.revoked.is_none() {
            let mut change = self.begin(actor).await?;
            sqlx::query("UPDATE tokens SET revoked = $1 WHERE id = $2")
                .bind(now.timestamp())
                .bind(&token.id)
                .execute(change.connection())
                .await?;
            change.note(Topic::Tokens, "revoke", &token);
            change.commit().await?;
            token.revoked = Some(time(now.timestamp()));
        }
        Ok(token)
    }

    async fn token_with_secret(&self, secret: &str) -> Result<Option<Token>> {
        let query = sqlx::query("SELECT * FROM tokens WHERE hash = $1").bind(hash(secret.trim()));
        let row = query.fetch_optional(self.pool()).await?;
        row.map(token).transpose()
    }
}

impl Token {
    pub fn is_valid(&self, now: DateTime<Utc>) -> bool {
        self.revoked.is_none() && self.expires.is_none_or(|expires| now < expires)
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.as_str() {
            "" => write!(f, "token {}", self.id),
            name => write!(f, "token {} \"{name}\"", self.id),
        }
    }
}

words!(Role, "role": Viewer = "viewer", Operator = "operator", Admin = "admin");

/// A secret of 256 random bits needs neither salt nor a slow hash.
pub(super) fn hash(secret: &str) -> Vec<u8> {
    sha256(secret.as_bytes()).to_vec()
}

fn token(row: AnyRow) -> Result<Token> {
    let when = |column| -> Result<_> { Ok(row.try_get::<Option<i64>, _>(column)?.map(time)) };
    Ok(Token {
        id: row.try_get("id")?,
        name: row.try_get("name")?,
        role: parse_column("token", row.try_get("role")?)?,
        creator: row.try_get("creator")?,
        created: time(row.try_get("created")?),
        expires: when("expires")?,
        revoked: when("revoked")?,
        used: when("used")?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_token_works_until_it_expires_or_is_revoked() {
        let store = Store::temporary().await;
        let actor = Actor::gateway();
        let made = store.create_token(&actor, "ci", Role::Operator, Some(time(200)), time(100));
        let NewToken { token, secret } = made.await.unwrap();
        let at = async |secret, seconds| store.authenticate(secret, time(seconds)).await.unwrap();

        assert_eq!(at(secret.expose(), 199).await.as_ref(), Some(&token));
        assert_eq!(at(secret.expose(), 200).await, None);
        assert_eq!(at(&token.id, 150).await, None);
        store.flush().await.unwrap();
        let revoked = store.revoke_token(&actor, &token.id, time(120)).await;
        let revoked = revoked.unwrap();
        assert_eq!(revoked.used, Some(time(199)));
        assert_eq!(revoked.revoked, Some(time(120)));
        assert_eq!(at(secret.expose(), 150).await, None);
        assert_eq!(store.tokens(&Page::all()).await.unwrap().items, [revoked]);

        let mut everything = Vec::new();
        store.backup(&mut everything).await.unwrap();
        let everything = String::from_utf8(everything).unwrap();
        assert!(!everything.contains(&secret.expose()[PREFIX.len()..]));
    }
}
