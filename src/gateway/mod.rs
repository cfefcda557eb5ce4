//! One message in, a plan out: which bytes go to which recipients, who is refused and why.
//!
//! The protocols and `explain` all come through here, so they cannot disagree. Nothing here sends
//! mail: a protocol carries out the [`Plan`], answers its client through an [`Attempt`], and reports
//! back with [`Gateway::record`].

mod attempt;
mod bounce_token;
mod cached;
mod dry_run;
mod dry_run_result;
mod explain;
mod fingerprint;
mod inbound;
mod inputs;
mod outbound;
mod partial;
mod plan;
mod record;
mod refusal;
mod replies;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use futures_util::FutureExt;

pub(crate) use attempt::Attempt;
pub(crate) use dry_run::was_unlisted;
pub(crate) use dry_run_result::DryRunResult;
pub(crate) use explain::{Explanation, Question};
pub(crate) use fingerprint::Supplied;
pub(crate) use plan::{Plan, Transaction};

use crate::crypto::Legacy;
use crate::directory::Directory;
use crate::keys::Keyring;
use crate::mail::{self, Address, Domain, Header, Message};
use crate::net::{Dns, run_blocking_if};
use crate::policy::{AllowList, Direction, Policy};
use crate::smtp::Reply;
use crate::store::{self, Store, Topic};
use bounce_token::BounceTokens;
use cached::Cached;
use inbound::{ContentKeys, Dkim};
use inputs::DecisionInputs;
use plan::{Decision, UncheckedPlan};
use record::Metrics;
pub(crate) use refusal::Refusal;

/// Above this size, work on a message's body would hold up other mail on the same thread.
const SLOW_TO_COPY: usize = 256 * 1024;

#[derive(Clone)]
pub(crate) struct Settings {
    /// The name in our Authentication-Results fields.
    pub hostname: String,
    pub local_domains: Vec<Domain>,
    /// Whether inbound mail may use weak algorithms.
    pub legacy: Legacy,
    pub dns: Dns,
}

pub(crate) struct Gateway {
    settings: Settings,
    store: Store,
    directory: Arc<Directory>,
    keyring: Arc<Keyring>,
    policy: Cached<PolicyInForce>,
    allow_list: Cached<AllowList>,
    dkim: Dkim,
    content_keys: ContentKeys,
    bounce_tokens: BounceTokens,
    /// For the fingerprints of partly delivered mail.
    delivery_key: [u8; 32],
    metrics: Metrics,
}

/// The policy in force. It has no version until one has been applied.
#[derive(Default)]
struct PolicyInForce {
    version: Option<i64>,
    policy: Policy,
}

/// What every step in the handling of one message needs to know.
#[derive(Clone, Copy)]
struct MessageContext<'a> {
    gateway: &'a Gateway,
    policy: &'a Policy,
    /// The envelope's; `None` for `<>`.
    sender: Option<&'a Address>,
    recipients: &'a [Address],
    now: DateTime<Utc>,
    purpose: Purpose,
}

/// Why a message is being looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Delivery,
    /// Another listener will deliver it. No key is tried, and nothing is stored.
    Screening,
    /// Nothing is stored. Unless the asker may read the private keys anyway, the answer must not
    /// help them to decrypt.
    Explanation {
        may_read_keys: bool,
    },
}

impl Gateway {
    pub async fn new(
        settings: Settings,
        store: Store,
        directory: Arc<Directory>,
        keyring: Arc<Keyring>,
    ) -> store::Result<Self> {
        Ok(Self {
            policy: Cached::new(Topic::Policy),
            allow_list: Cached::new(Topic::AllowList),
            dkim: Dkim::new(settings.dns.clone()),
            content_keys: ContentKeys::new(store.secret("content keys").await?),
            bounce_tokens: BounceTokens::new(store.secret("receipts").await?),
            delivery_key: store.secret("deliveries").await?,
            metrics: Metrics::new(),
            settings,
            store,
            directory,
            keyring,
        })
    }

    /// Refuses a recipient at RCPT, if the envelope alone settles that.
    pub async fn check_recipient(
        &self,
        transaction: &Transaction,
        recipient: &Address,
    ) -> Result<(), Reply> {
        let (Direction::Outbound, Some(sender)) = (transaction.direction, &transaction.sender)
        else {
            return Ok(());
        };
        let check = async {
            let current = self.policy().await?;
            let context = self.context(
                &current.policy,
                Some(sender),
                std::slice::from_ref(recipient),
            );
            outbound::check_recipient(context, sender, recipient).await
        };
        catch_panic(check).await.map_err(|refusal| {
            let reply = refusal.reply();
            self.record_early(transaction, recipient, &reply, refusal.to_string());
            reply
        })
    }

    /// Decides what becomes of a message, and prepares every copy that no earlier try delivered.
    pub async fn plan(
        &self,
        transaction: &Transaction,
        recipients: &[Address],
        message: Bytes,
    ) -> Plan {
        let mut plan = self
            .decide(transaction, recipients, message, Purpose::Delivery)
            .await;
        // Learning must not fail quietly, or the reply to this message would go in clear.
        if let Some(harvested) = plan.harvested.take() {
            let learn = async { Ok(self.directory.learn(harvested, Utc::now()).await?) };
            match catch_panic(learn).await {
                Ok(learned) => plan.note_learning(&learned),
                Err(refusal) => plan.refuse_all(&refusal),
            }
        }
        if let Err(refusal) = catch_panic(self.resume(transaction, &mut plan)).await {
            plan.refuse_all(&refusal);
        }
        plan
    }

    /// Finds the refusals of inbound mail that need no key. The plan is not for carrying out.
    pub async fn screen(
        &self,
        transaction: &Transaction,
        recipients: &[Address],
        message: Bytes,
    ) -> Plan {
        (self.decide(transaction, recipients, message, Purpose::Screening)).await
    }

    /// The archive addresses in a policy that have no certificate, and so would hold up mail.
    pub async fn missing_archives(&self, policy: &Policy) -> Vec<String> {
        let mut faults = Vec::new();
        for rule in policy.outbound.rules() {
            let result = outbound::archives(self.context(policy, None, &[]), rule).await;
            faults.extend(result.err().map(|refusal| refusal.to_string()));
        }
        faults
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn directory(&self) -> &Arc<Directory> {
        &self.directory
    }

    pub fn keyring(&self) -> &Arc<Keyring> {
        &self.keyring
    }

    async fn decide(
        &self,
        transaction: &Transaction,
        recipients: &[Address],
        raw: Bytes,
        purpose: Purpose,
    ) -> Plan {
        let mut plan = Plan::new(recipients);
        let unchecked = catch_panic(async {
            let original = parse(raw.clone()).await?;
            let mut message = plan.keep_original(original).clone();
            remove_our_fields(&mut message.header);

            let current = self.policy().await?;
            let context = MessageContext {
                purpose,
                ..self.context(&current.policy, transaction.sender.as_ref(), recipients)
            };
            match transaction.direction {
                Direction::Outbound => outbound::plan(context, message).await,
                Direction::Inbound => inbound::plan(context, message, raw).await,
            }
        });
        match unchecked.await {
            Ok(unchecked) => plan.adopt(unchecked),
            Err(refusal) => plan.refuse_all(&refusal),
        }
        plan
    }

    fn context<'a>(
        &'a self,
        policy: &'a Policy,
        sender: Option<&'a Address>,
        recipients: &'a [Address],
    ) -> MessageContext<'a> {
        MessageContext {
            gateway: self,
            policy,
            sender,
            recipients,
            now: Utc::now(),
            purpose: Purpose::Delivery,
        }
    }

    /// The policy in force. Every message asks for it first, so this is also where mail is
    /// deferred when no cache can be trusted.
    async fn policy(&self) -> Result<Arc<PolicyInForce>, Refusal> {
        self.store.current().await?;
        let load = async {
            let Some(stored) = self.store.latest_policy().await? else {
                return Ok(PolicyInForce::default());
            };
            let policy =
                Policy::in_force(&stored.text).map_err(|e| store::Error::corrupt("policy", e))?;
            Ok(PolicyInForce {
                version: Some(stored.version),
                policy,
            })
        };
        Ok(self.policy.get(&self.store, load).await?)
    }

    async fn allow_list(&self) -> Result<Arc<AllowList>, Refusal> {
        let load = async { Ok(AllowList::new(self.store.all_allowed().await?)) };
        Ok(self.allow_list.get(&self.store, load).await?)
    }

    fn is_local(&self, address: &Address) -> bool {
        self.settings
            .local_domains
            .iter()
            .any(|domain| domain.as_str() == address.domain())
    }
}

async fn parse(raw: Bytes) -> mail::Result<Message> {
    // Nearly all mail has its CRLFs, and to see that is quicker than to hand it over.
    if raw.len() <= 16 * SLOW_TO_COPY && !mail::lines::has_bare_lf(&raw) {
        return Message::verbatim(&raw);
    }
    run_blocking_if(raw.len() > SLOW_TO_COPY, || Message::parse(raw)).await
}

/// A message cannot vouch for itself, so it loses whatever it says in our name.
fn remove_our_fields(header: &mut Header) {
    header.retain(|field| !field.has_prefix("X-Postseal-"));
}

/// The From address, if there is exactly one.
fn author(header: &Header) -> Option<Address> {
    let mut authors = header.addresses("From").ok()?;
    authors
        .pop()
        .filter(|_| authors.is_empty() && header.all("From").count() == 1)
}

/// Makes a panic cost one deferred message.
async fn catch_panic<T>(work: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
    let result = AssertUnwindSafe(work).catch_unwind().await;
    result.unwrap_or_else(|_| Err(Refusal::failure("an internal error; please report it")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_on_any_thread_defers() {
        for is_slow in [false, true] {
            let work = run_blocking_if(is_slow, || -> Result<(), Refusal> { panic!("bug") });
            assert_eq!(catch_panic(work).await.unwrap_err().reply().code, 451);
        }
    }
}
