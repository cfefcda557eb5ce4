//! Carries out a plan: the extra copies through the next hop, then the answer to the mail server.

use std::pin::{Pin, pin};
use std::time::Duration;

use tokio::time::timeout;

use super::delivery::Delivery;
use super::packet::Action;
use crate::gateway::{Attempt, Plan};
use crate::net::{BufferedStream, ConnectionError};
use crate::smtp::{Commit, Job, Reply, TransactionId};

/// Sendmail waits 10 s for a packet by default, Postfix 300 s.
const PROGRESS: Duration = Duration::from_secs(5);

pub(super) async fn carry_out(
    delivery: &Delivery<'_>,
    plan: &Plan,
    stream: &mut BufferedStream,
    deadline: impl Future<Output = ()>,
) -> Result<(), ConnectionError> {
    let (gateway, next_hop) = (
        &delivery.milter.gateway,
        delivery.milter.next_hop.as_deref(),
    );
    let (progress, kept, extra) = match delivery.divide(plan) {
        Ok((kept, extra)) => (plan.progress(&extra), kept, extra),
        Err(refusal) => (plan.failure(&refusal), None, Vec::new()),
    };
    let sending = async {
        if let (Some(next_hop), Some(kept), false) = (next_hop, kept, extra.is_empty()) {
            let job = Job {
                transaction: &TransactionId::default(),
                envelope: &delivery.envelope,
                copies: extra,
                commit: Commit::Together,
                recipients_are_tried: false,
                other_size: delivery.queue_file_size(plan, kept),
            };
            next_hop.send(&job, &progress).await;
        }
    };
    let stays = kept.map_or(&[][..], |copy| &copy.recipients);
    let mut attempt = gateway.attempt(&delivery.transaction, plan, &progress, next_hop);
    let answering = async {
        let answered = match wait(&attempt, stream, pin!(deadline)).await {
            Ok(()) => {
                let verdict = with_progress(stream, attempt.final_reply(stays)).await;
                delivery.answer(stream, plan, kept, verdict).await
            }
            Err(gone) => Err(gone),
        };
        // The edits can fail after a positive verdict, and then a retry will come.
        if answered.as_ref().map_or(true, Reply::is_temporary) {
            attempt.abandon(true).await;
        }
        answered
    };
    let (answered, ()) = tokio::join!(biased; answering, sending);

    let gone = |error| {
        Reply::new(
            451,
            "4.4.2",
            format_args!("the mail server is gone: {error}"),
        )
    };
    let reply = answered.as_ref().map_or_else(gone, Reply::clone);
    attempt.finish_with(stays, &reply).await;
    answered.map(drop)
}

/// Waits for the extra copies, and keeps the mail server waiting too.
async fn wait(
    attempt: &Attempt<'_>,
    stream: &mut BufferedStream,
    mut deadline: Pin<&mut impl Future<Output = ()>>,
) -> Result<(), ConnectionError> {
    loop {
        if let Ok(result) = timeout(PROGRESS, attempt.wait(stream, deadline.as_mut(), None)).await {
            return result.map(drop);
        }
        Action::Progress.write(&mut stream.output);
        stream.flush().await?;
    }
}

/// Keeps the mail server waiting for as long as `work` takes.
pub(super) async fn with_progress<T>(
    stream: &mut BufferedStream,
    work: impl Future<Output = T>,
) -> T {
    let mut work = pin!(work);
    loop {
        if let Ok(result) = timeout(PROGRESS, &mut work).await {
            return result;
        }
        Action::Progress.write(&mut stream.output);
        // If the mail server is gone, the final answer will fail too, and be recorded as failed.
        _ = stream.flush().await;
    }
}
