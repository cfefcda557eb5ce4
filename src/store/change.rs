//! Writing: one transaction at a time, with its entries in the audit log.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use chrono::Utc;
use sqlx::{Any, AnyConnection, Transaction};
use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;

use super::engine::{Engine, LOCK_WAIT, execute};
use super::{Cell, Error, Result, Store, insert_rows};
use crate::primitives::random;
use crate::text::printable;

impl Store {
    /// Starts a change. Changes run one at a time across all nodes, so what is read through
    /// [`Change::connection`] stays true until the commit. Dropping it rolls it back.
    pub async fn begin(&self, actor: &Actor) -> Result<Change> {
        let writer = timeout(LOCK_WAIT, self.0.writer.clone().lock_owned()).await;
        let writer = writer.map_err(|_| Error::busy())?;
        let mut transaction = self.transaction().await?;
        if self.engine() == Engine::Postgres {
            // This mode lets readers through.
            execute(&mut transaction, "LOCK TABLE generations IN EXCLUSIVE MODE").await?;
        }
        Ok(Change {
            transaction,
            store: self.clone(),
            actor: actor.clone(),
            notes: Vec::new(),
            topics: Vec::new(),
            _writer: writer,
        })
    }

    /// A transaction for records that nobody caches or audits.
    pub(super) async fn transaction(&self) -> Result<Transaction<'static, Any>> {
        let begin = self.engine().begin_writing();
        Ok(self.pool().begin_with(begin).await?)
    }
}

/// A write transaction on behalf of someone.
pub(crate) struct Change {
    transaction: Transaction<'static, Any>,
    store: Store,
    actor: Actor,
    notes: Vec<(&'static str, String, String)>,
    topics: Vec<Topic>,
    _writer: OwnedMutexGuard<()>,
}

impl Change {
    pub fn connection(&mut self) -> &mut AnyConnection {
        &mut self.transaction
    }

    /// Adds an entry to the audit log, and makes the topic's caches stale.
    pub fn note(&mut self, topic: Topic, action: &str, detail: impl fmt::Display) {
        self.audit(topic.as_str(), action, detail);
        self.touch(topic);
    }

    /// Adds an entry to the audit log about something that nobody caches.
    pub fn audit(&mut self, topic: &'static str, action: &str, detail: impl fmt::Display) {
        let detail = printable(&detail.to_string()).into_owned();
        self.notes.push((topic, action.to_owned(), detail));
    }

    /// Makes the topic's caches stale, for a change too small for the audit log.
    pub fn touch(&mut self, topic: Topic) {
        if !self.topics.contains(&topic) {
            self.topics.push(topic);
        }
    }

    /// Commits, and returns once the change is in force on every node. On PostgreSQL that is a
    /// wait, which [`Announcements::is_due`] spares mail and bulk work.
    pub async fn commit(mut self) -> Result<()> {
        let now = Utc::now().timestamp();
        let entries = self.notes.into_iter().map(|(topic, action, detail)| {
            [
                Cell::from(now),
                self.actor.name.as_str().into(),
                self.actor.via.as_str().into(),
                topic.into(),
                action.into(),
                detail.into(),
            ]
        });
        let into = "audit (time, actor, via, topic, action, detail)";
        insert_rows(&mut self.transaction, into, "", entries.collect()).await?;

        // Random, not counted, so that a database set back in time cannot repeat a stamp.
        let stamp = i64::from_le_bytes(random());
        let row = |topic: &Topic| [Cell::from(topic.as_str()), stamp.into()];
        let rows = self.topics.iter().map(row).collect();
        let into = "generations (topic, stamp)";
        let ending = "ON CONFLICT (topic) DO UPDATE SET stamp = excluded.stamp";
        insert_rows(&mut self.transaction, into, ending, rows).await?;
        self.transaction.commit().await?;
        drop(self._writer);
        let store = &self.store;
        for topic in &self.topics {
            store.0.generations.advance(*topic, stamp);
        }
        if !self.topics.is_empty()
            && (store.engine() == Engine::Sqlite || store.0.announcements.is_due(self.actor.via))
        {
            store.announce().await;
        }
        Ok(())
    }
}

/// Which changes of this process wait for the other nodes.
#[derive(Default)]
pub(super) struct Announcements {
    made: AtomicBool,
    owed: AtomicBool,
}

impl Announcements {
    /// Whether [`Store::close`] has to announce.
    pub fn is_owed(&self) -> bool {
        self.owed.load(SeqCst)
    }

    fn is_due(&self, via: Via) -> bool {
        match via {
            Via::Api | Via::Console => true,
            // Nobody is told that it is in force, and a message may be waiting.
            Via::Gateway => false,
            // A command with many changes waits after its first, and once more before it returns.
            Via::CommandLine => {
                let is_repeated = self.made.swap(true, SeqCst);
                self.owed.store(is_repeated, SeqCst);
                !is_repeated
            }
        }
    }
}

/// A kind of state that nodes cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    Policy,
    AllowList,
    Certificates,
    Trust,
    Revocations,
    Keys,
    Tokens,
}

words!(
    Topic, "topic":
    Policy = "policy",
    AllowList = "allow-list",
    Certificates = "certificates",
    Trust = "trust",
    Revocations = "revocations",
    Keys = "keys",
    Tokens = "tokens",
);

/// Who makes a change, and through which interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Actor {
    name: String,
    via: Via,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Via {
    CommandLine,
    Gateway,
    Api,
    Console,
}

words!(
    Via, "interface":
    CommandLine = "command line",
    Gateway = "gateway",
    Api = "api",
    Console = "console",
);

impl Actor {
    /// The user who runs this process, or who asked `sudo` to.
    pub fn command_line() -> Self {
        let name = ["SUDO_USER", "USER", "LOGNAME"]
            .into_iter()
            .find_map(|variable| std::env::var(variable).ok().filter(|name| !name.is_empty()))
            .unwrap_or_else(|| format!("uid {}", rustix::process::getuid().as_raw()));
        Self::new(&name, Via::CommandLine)
    }

    /// Postseal itself, as when it learns a certificate.
    pub fn gateway() -> Self {
        Self::new("postseal", Via::Gateway)
    }

    pub fn api(name: &str) -> Self {
        Self::new(name, Via::Api)
    }

    pub fn console(name: &str) -> Self {
        Self::new(name, Via::Console)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    fn new(name: &str, via: Via) -> Self {
        Self {
            name: printable(name).into_owned(),
            via,
        }
    }
}

impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name, self.via)
    }
}
