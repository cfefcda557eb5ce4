//! Putting a policy in force.

use std::sync::Arc;

use super::{Error, Report, Result};
use crate::gateway::Gateway;
use crate::net::run_blocking;
use crate::policy::Policy;
use crate::setting::ConfigError;
use crate::store::{Actor, PolicyVersion, Store};

/// Version 0 is the empty policy of a new installation.
pub(crate) async fn in_force(store: &Store) -> Result<PolicyVersion> {
    Ok(store.latest_policy().await?.unwrap_or_default())
}

pub(crate) async fn version(store: &Store, version: i64) -> Result<PolicyVersion> {
    let saved = store.policy_version(version).await?;
    saved.ok_or(Error::NoSuchVersion(version))
}

/// Gives the warnings that [`apply`] would, and changes nothing.
pub(crate) async fn validate(
    gateway: &Gateway,
    policy: &Arc<Policy>,
) -> Result<Report<(), ConfigError>> {
    let (current, candidate) = (in_force(gateway.store()).await?, policy.clone());
    let review = run_blocking(move || candidate.review(&current.text)).await;
    Ok(report((), review, gateway, policy).await)
}

/// Gives the version now in force. Fails unless the one that it replaces is the `expected` one.
pub(crate) async fn apply(
    gateway: &Gateway,
    actor: &Actor,
    policy: &Policy,
    expected: Option<i64>,
) -> Result<Report<i64, ConfigError>> {
    let applied = gateway.store().save_policy(actor, policy, expected).await?;
    Ok(report(applied.version, applied.warnings, gateway, policy).await)
}

/// Puts version `to`, or else the previous one, in force as a new version. It works without a
/// gateway, so that a fault in the directory's settings cannot prevent it.
pub(crate) async fn roll_back(
    store: &Store,
    gateway: Option<&Gateway>,
    actor: &Actor,
    to: Option<i64>,
    expected: Option<i64>,
) -> Result<Report<PolicyVersion, ConfigError>> {
    let applied = store.roll_back_policy(actor, to, expected).await?;
    let (value, warnings) = (version(store, applied.version).await?, applied.warnings);
    Ok(match (gateway, Policy::in_force(&value.text)) {
        (Some(gateway), Ok(policy)) => report(value, warnings, gateway, &policy).await,
        _ => Report { value, warnings },
    })
}

/// Archives without a certificate come first, since they stop mail.
async fn report<T>(
    value: T,
    review: Vec<ConfigError>,
    gateway: &Gateway,
    policy: &Policy,
) -> Report<T, ConfigError> {
    let archives = gateway.missing_archives(policy).await.into_iter();
    let archives = archives.map(|message| ConfigError {
        line: None,
        message,
    });
    let warnings = archives.chain(review).collect();
    Report { value, warnings }
}
