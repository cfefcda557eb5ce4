//! Reuses connections, bounds their number, and turns to another server when one fails.
//!
//! No message keeps a connection while it waits for its own sender. It parks the connection with
//! the transaction open, and others take that if they must. So slow senders cannot use up the
//! next hop's connections.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use super::TransactionId;
use super::connection::{Answers, Connection};
use super::dial::Dialer;
use crate::net::{ConnectionError, Limits};
use crate::smtp::Reply;

/// An idle connection occupies a process at the next hop, and Postfix under load drops it at 10 s.
const MAX_IDLE: Duration = Duration::from_secs(5);
/// So that mail returns to a preferred server, and renewed TLS files come into use.
const MAX_AGE: Duration = Duration::from_secs(300);
/// How long a server that failed is tried last.
const FAILURE_BACKOFF: Duration = Duration::from_secs(30);
/// How long a rate limit is borne in mind. Longer than a mail server waits between tries.
const THROTTLE_MEMORY: Duration = Duration::from_secs(6 * 3600);
const MAX_STARVED: u32 = 3;

pub(super) struct Pool {
    pub dialer: Dialer,
    /// One for each connection in use.
    leases: Semaphore,
    pub time_limit: Duration,
    lacks_dsn: AtomicBool,
    state: Mutex<State>,
}

struct State {
    /// Longest idle first.
    parked: Vec<(Instant, Box<Connection>)>,
    /// When each server last failed.
    failures: Vec<Option<Instant>>,
    /// When a server last deferred MAIL.
    throttled: Option<Instant>,
    /// The messages in a row whose first copy met a deferred MAIL.
    starved: u32,
}

impl Pool {
    pub fn new(dialer: Dialer, limits: &Limits) -> Self {
        Self {
            leases: Semaphore::new(limits.next_hop_connections),
            time_limit: limits.next_hop_timeout.0,
            lacks_dsn: AtomicBool::new(false),
            state: Mutex::new(State {
                parked: Vec::new(),
                failures: vec![None; dialer.servers.len()],
                throttled: None,
                starved: 0,
            }),
            dialer,
        }
    }

    /// Waits for the right to use one connection.
    pub async fn lease(&self, transaction: &TransactionId) -> Result<Lease<'_>, Reply> {
        let Ok(Ok(permit)) = timeout(self.time_limit, self.leases.acquire()).await else {
            warn!("mail is deferred: all of limits.next_hop_connections stayed busy");
            return Err(Reply::new(451, "4.4.5", "the next hop is too busy"));
        };
        let parked = &mut self.state().parked;
        let own = parked.iter().rposition(|(_, c)| c.belongs_to(transaction));
        let free = || parked.iter().rposition(|(_, c)| !c.is_awaited());
        let is_full = parked.len() > self.leases.available_permits();
        let choice = own.or_else(free).or(is_full.then_some(0));
        Ok(Lease {
            pool: self,
            _permit: permit,
            parked: choice.map(|index| parked.remove(index).1),
            tried: Vec::new(),
            cause: String::new(),
        })
    }

    pub fn lacks_dsn(&self) -> bool {
        self.lacks_dsn.load(Ordering::Relaxed)
    }

    /// Whether transactions seem to be rationed, so that none should be spent on a mere question.
    pub fn is_throttled(&self) -> bool {
        (self.state().throttled).is_some_and(|at| at.elapsed() < THROTTLE_MEMORY)
    }

    /// Whether even one question about a message may be what leaves no transaction for its copies.
    pub fn is_starved(&self) -> bool {
        self.is_throttled() && self.state().starved >= MAX_STARVED
    }

    pub fn note_first_copy(&self, answers: &Answers) {
        if !self.is_starved() {
            let starved = &mut self.state().starved;
            *starved = if answers.is_throttled {
                *starved + 1
            } else {
                0
            };
        }
    }

    pub fn note(&self, answers: &Answers) {
        if answers.is_throttled {
            self.state().throttled = Some(Instant::now());
        }
    }

    pub async fn maintain(&self, stop: CancellationToken) {
        while stop
            .run_until_cancelled(sleep(MAX_IDLE / 5))
            .await
            .is_some()
        {
            self.close_idle(MAX_IDLE).await;
        }
        self.close_idle(Duration::ZERO).await;
    }

    async fn close_idle(&self, longer_than: Duration) {
        let goodbyes: Vec<_> = (self.state().parked)
            .extract_if(.., |(since, _)| since.elapsed() >= longer_than)
            .map(|(_, connection)| connection.quit())
            .collect();
        join_all(goodbyes).await;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A series of attempts: on a parked connection, which may be stale, then once on each server.
pub(super) struct Lease<'a> {
    pool: &'a Pool,
    _permit: SemaphorePermit<'a>,
    parked: Option<Box<Connection>>,
    /// The servers that have been dialled.
    tried: Vec<usize>,
    /// Of the last failure.
    cause: String,
}

impl Lease<'_> {
    /// The connection for the next attempt, or the reply for when all have failed.
    pub async fn connection(&mut self) -> Result<Box<Connection>, Reply> {
        if let Some(connection) = self.parked.take() {
            return Ok(connection);
        }
        while let Some(server) = self.next_server() {
            self.tried.push(server);
            match self.pool.dialer.dial(server).await {
                Ok(connection) => {
                    let lacks_dsn = !connection.extensions.dsn;
                    self.pool.lacks_dsn.store(lacks_dsn, Ordering::Relaxed);
                    return Ok(Box::new(connection));
                }
                Err(fault) => self.mark_failed(server, &fault),
            }
        }
        let words = format_args!("the next hop is not available: {}", self.cause);
        Err(Reply::new(451, "4.4.1", words))
    }

    pub fn failed(&mut self, connection: &Connection, fault: &ConnectionError) {
        if self.tried.is_empty() && !matches!(fault, ConnectionError::Timeout) {
            let next_hop = &self.pool.dialer.servers[connection.server];
            debug!(%next_hop, "a reused connection failed: {fault}");
        } else {
            self.mark_failed(connection.server, fault);
        }
    }

    /// Gives the connection back for later use, if it is fit for that.
    pub fn park(self, connection: Box<Connection>) {
        if !connection.is_reusable() || connection.opened.elapsed() > MAX_AGE {
            tokio::spawn(connection.quit());
        } else {
            self.pool.state().parked.push((Instant::now(), connection));
        }
    }

    fn next_server(&self) -> Option<usize> {
        let failures = &self.pool.state().failures;
        let untried = (0..failures.len()).filter(|server| !self.tried.contains(server));
        untried.min_by_key(|server| failures[*server].filter(|at| at.elapsed() < FAILURE_BACKOFF))
    }

    fn mark_failed(&mut self, server: usize, fault: &ConnectionError) {
        warn!(next_hop = %self.pool.dialer.servers[server], "the next hop failed: {fault}");
        self.pool.state().failures[server] = Some(Instant::now());
        self.cause = fault.to_string();
    }
}
