//! What a restore takes away from the database that it replaces.

use std::collections::BTreeSet;
use std::fmt;

use sqlx::AnyConnection;

use super::Result;
use crate::policy::{Encrypt, Policy};
use crate::text::printable;

/// How many of one kind are named. The rest are counted.
const MAX_NAMED: usize = 10;

/// One way in which a database can protect less than another.
struct Kind {
    what: &'static str,
    /// Gives a key to compare by, and a name to show.
    query: &'static str,
    harmful: Difference,
}

enum Difference {
    Removed,
    Added,
}

const KINDS: [Kind; 9] = [
    Kind {
        what: "recipients lose a certificate, so their mail may go in clear",
        query: "SELECT owner || ' ' || fingerprint, owner FROM certificates \
                WHERE source <> 'pending'",
        harmful: Difference::Removed,
    },
    Kind {
        what: "recipients get a certificate that was not in use",
        query: "SELECT owner || ' ' || fingerprint, owner FROM certificates \
                WHERE source <> 'pending'",
        harmful: Difference::Added,
    },
    Kind {
        what: "authorities are removed, so mail to those under them may go in clear",
        query: "SELECT fingerprint || role, substr(fingerprint, 1, 16) FROM trust",
        harmful: Difference::Removed,
    },
    Kind {
        what: "roots that were not trusted are now",
        query: "SELECT fingerprint, substr(fingerprint, 1, 16) FROM trust WHERE role = 'root'",
        harmful: Difference::Added,
    },
    Kind {
        what: "revocations are forgotten",
        query: "SELECT content_hash, substr(content_hash, 1, 16) FROM revocations",
        harmful: Difference::Removed,
    },
    Kind {
        what: "the built-in authority no longer lists revoked certificates of",
        query: "SELECT serial, owner FROM issued WHERE revoked IS NOT NULL",
        harmful: Difference::Removed,
    },
    Kind {
        what: "private keys are destroyed",
        query: "SELECT name, name FROM vault",
        harmful: Difference::Removed,
    },
    Kind {
        what: "senders are allowed who were not, or on other terms",
        query: "SELECT sender || ' ' || recipient || ' ' || proof || ' ' || coalesce(expires, 0), \
                sender FROM allow_list",
        harmful: Difference::Added,
    },
    Kind {
        what: "tokens work that were revoked or unknown",
        query: "SELECT id, name FROM tokens WHERE revoked IS NULL",
        harmful: Difference::Added,
    },
];

/// What a database protects at one moment.
pub(super) struct Protection {
    policy: String,
    /// For each of [`KINDS`].
    rows: Vec<BTreeSet<(String, String)>>,
}

/// Protection that a restore has removed.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Loss {
    what: &'static str,
    names: BTreeSet<String>,
}

impl Protection {
    pub async fn read(connection: &mut AnyConnection) -> Result<Self> {
        let latest = sqlx::query_scalar("SELECT text FROM policies ORDER BY version DESC LIMIT 1");
        let policy = latest.fetch_optional(&mut *connection).await?;
        let mut rows = Vec::new();
        for kind in &KINDS {
            let found = sqlx::query_as(kind.query).fetch_all(&mut *connection);
            rows.push(found.await?.into_iter().collect());
        }
        let policy = policy.unwrap_or_default();
        Ok(Self { policy, rows })
    }

    pub fn lost_in(&self, new: &Self) -> Vec<Loss> {
        let mut losses = policy_losses(&self.policy, &new.policy);
        for (kind, (old, new)) in KINDS.iter().zip(self.rows.iter().zip(&new.rows)) {
            let rows = match kind.harmful {
                Difference::Removed => old.difference(new),
                Difference::Added => new.difference(old),
            };
            losses.extend(Loss::of(kind.what, rows.map(|row| row.1.clone())));
        }
        losses
    }
}

/// Any other policy may protect less, if only by the order of its rules.
fn policy_losses(old: &str, new: &str) -> Vec<Loss> {
    let [old_tables, new_tables] = [old, new].map(|text| text.parse::<toml::Table>().ok());
    if old_tables == new_tables {
        return Vec::new();
    }
    let rules = |tables: &Option<toml::Table>| {
        let rules = tables
            .as_ref()
            .and_then(|it| it.get("outbound")?.as_array());
        let texts = rules.into_iter().flatten().map(toml::Value::to_string);
        texts.collect::<Vec<_>>()
    };
    let kept = BTreeSet::from_iter(rules(&new_tables));
    let policy = Policy::in_force(old).unwrap_or_default();
    let written = policy.outbound.rules().iter().zip(rules(&old_tables));
    let required = written
        .filter(|(rule, text)| rule.encrypt == Encrypt::Required && !kept.contains(text))
        .map(|(rule, text)| format!("{rule} {text}"));

    let replaced = Loss {
        what: "the policy in force is replaced by a different one; read it with `postseal policy show`",
        names: BTreeSet::new(),
    };
    let what = "rules that required encryption are gone or changed";
    let mut losses = vec![replaced];
    losses.extend(Loss::of(what, required));
    losses
}

impl Loss {
    fn of(what: &'static str, names: impl Iterator<Item = String>) -> Option<Self> {
        let names: BTreeSet<_> = names.collect();
        (!names.is_empty()).then_some(Self { what, names })
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.what)?;
        for (index, name) in self.names.iter().take(MAX_NAMED).enumerate() {
            let separator = if index == 0 { ':' } else { ',' };
            write!(f, "{separator} {}", printable(name))?;
        }
        match self.names.len().saturating_sub(MAX_NAMED) {
            0 => Ok(()),
            more => write!(f, " and {more} more"),
        }
    }
}
