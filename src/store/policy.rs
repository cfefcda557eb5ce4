//! The policy and its earlier versions. Version 0 is the empty policy that a new database has.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::{Actor, Change, Error, Page, Paged, Result, Store, Topic, time};
use crate::policy::{self, Policy};

/// A policy file as it was saved.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub(crate) struct PolicyVersion {
    pub version: i64,
    /// TOML, comments and all.
    pub text: String,
    pub actor: String,
    pub created: DateTime<Utc>,
}

/// A policy that was put in force.
#[derive(Debug)]
pub(crate) struct Applied {
    pub version: i64,
    /// The [`Policy::review`] against the version that it replaced.
    pub warnings: Vec<policy::Error>,
}

type Row = (i64, String, String, i64);

impl Store {
    pub async fn latest_policy(&self) -> Result<Option<PolicyVersion>> {
        Ok(self.policy_history(&Page::first(1)).await?.items.pop())
    }

    pub async fn policy_version(&self, version: i64) -> Result<Option<PolicyVersion>> {
        let sql = "SELECT version, text, actor, created FROM policies WHERE version = $1";
        let query = sqlx::query_as::<_, Row>(sql).bind(version);
        let row = query.fetch_optional(self.pool()).await?;
        Ok(row.map(PolicyVersion::from))
    }

    /// Newest first. The search looks at the text and the actor.
    pub async fn policy_history(&self, page: &Page) -> Result<Paged<PolicyVersion>> {
        let rows: Vec<Row> = sqlx::query_as(
            r"SELECT version, text, actor, created FROM policies
              WHERE version < $1 AND lower(actor || ' ' || text) LIKE $2 ESCAPE '\'
              ORDER BY version DESC LIMIT $3",
        )
        .bind(page.after.unwrap_or(i64::MAX))
        .bind(page.pattern())
        .bind(page.rows())
        .fetch_all(self.pool())
        .await?;
        Ok(page.finish_at(rows, |row| row.0).map(PolicyVersion::from))
    }

    /// Puts a policy in force. Its version is the old one if the text is the same. Fails with
    /// [`Error::Stale`] unless the version in force is the `expected` one.
    pub async fn save_policy(
        &self,
        actor: &Actor,
        policy: &Policy,
        expected: Option<i64>,
    ) -> Result<Applied> {
        self.add_version(actor, policy, expected, None).await
    }

    /// Puts an earlier version in force again, as a new one. Without `to`, that is the version
    /// before the one in force.
    pub async fn roll_back_policy(
        &self,
        actor: &Actor,
        to: Option<i64>,
        expected: Option<i64>,
    ) -> Result<Applied> {
        let current = self.latest_policy().await?.map_or(0, |saved| saved.version);
        let source = to.unwrap_or(current - 1);
        let text = match source {
            ..0 if to.is_none() => {
                return Err(Error::NotFound("no policy has been applied yet".into()));
            }
            0 => String::new(),
            version => {
                let missing =
                    format!("there is no policy version {version}; the newest is {current}");
                let saved = self.policy_version(version).await?;
                saved.ok_or(Error::NotFound(missing))?.text
            }
        };
        let policy = Policy::restored(&text).map_err(|cause| {
            Error::Invalid(format!(
                "this release cannot use that version of the policy: {cause}"
            ))
        })?;
        let expected = expected.or(Some(current));
        self.add_version(actor, &policy, expected, Some(source))
            .await
    }

    async fn add_version(
        &self,
        actor: &Actor,
        policy: &Policy,
        expected: Option<i64>,
        source: Option<i64>,
    ) -> Result<Applied> {
        let mut change = self.begin(actor).await?;
        let latest = latest(&mut change).await?;
        let current = latest.as_ref().map_or(0, |(version, _)| *version);
        if let Some(expected) = expected.filter(|expected| *expected != current) {
            return Err(Error::Stale { expected, current });
        }
        let old = latest.as_ref().map(|(_, text)| &**text);
        let removals = policy.removals(old.unwrap_or_default());
        let warnings = [&removals[..], &policy.warnings()].concat();
        if old == Some(policy.text()) {
            return Ok(Applied {
                version: current,
                warnings,
            });
        }
        let version = current + 1;
        sqlx::query("INSERT INTO policies (version, text, actor, created) VALUES ($1, $2, $3, $4)")
            .bind(version)
            .bind(policy.text())
            .bind(actor.to_string())
            .bind(Utc::now().timestamp())
            .execute(change.connection())
            .await?;
        match source {
            None => change.note(Topic::Policy, "apply", format_args!("version {version}")),
            Some(source) => {
                let detail = format!("version {version}, a copy of version {source}");
                change.note(Topic::Policy, "rollback", detail);
            }
        }
        for removal in removals {
            let detail = format!("version {version}: {}", removal.message);
            change.audit(Topic::Policy.as_str(), "warning", detail);
        }
        change.commit().await?;
        Ok(Applied { version, warnings })
    }
}

/// The version in force and its text, as a change sees them.
pub(super) async fn latest(change: &mut Change) -> Result<Option<(i64, String)>> {
    let query = sqlx::query_as("SELECT version, text FROM policies ORDER BY version DESC LIMIT 1");
    Ok(query.fetch_optional(change.connection()).await?)
}

impl From<Row> for PolicyVersion {
    fn from((version, text, actor, created): Row) -> Self {
        Self {
            version,
            text,
            actor,
            created: time(created),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn versions_count_up_guard_against_lost_updates_and_roll_back() {
        let store = Store::temporary().await;
        let actor = Actor::api("deploy");
        let save = async |text, expected| {
            let policy = Policy::parse(text).unwrap();
            let applied = store.save_policy(&actor, &policy, expected).await;
            applied.map(|applied| applied.version)
        };
        let roll_back = async |to| {
            let applied = store.roll_back_policy(&actor, to, None).await;
            applied.map(|applied| applied.version)
        };
        let in_force = async || store.latest_policy().await.unwrap().unwrap().text;

        assert!(matches!(roll_back(None).await, Err(Error::NotFound(_))));
        assert_eq!(save("# one", Some(0)).await.unwrap(), 1);
        assert_eq!(save("# one", None).await.unwrap(), 1);
        assert_eq!(save("# two", Some(1)).await.unwrap(), 2);
        let late = save("# three", Some(1)).await;
        assert!(matches!(
            late,
            Err(Error::Stale {
                expected: 1,
                current: 2
            })
        ));

        assert_eq!(roll_back(None).await.unwrap(), 3);
        assert_eq!(in_force().await, "# one");
        assert_eq!(roll_back(Some(0)).await.unwrap(), 4);
        assert_eq!(in_force().await, "");
        assert!(matches!(roll_back(Some(9)).await, Err(Error::NotFound(_))));

        let page = Page {
            after: Some(4),
            ..Page::first(2)
        };
        let history = store.policy_history(&page).await.unwrap();
        assert_eq!(history.items[0].actor, "deploy (api)");
        assert_eq!(history.map(|saved| saved.version).items, [3, 2]);
        let audit = store.audit(&Page::first(1)).await.unwrap();
        assert_eq!(audit.items[0].detail, "version 4, a copy of version 0");
    }
}
