//! How far each recipient's copy has got. The sending of the copies writes it, while the protocol
//! watches it and its own client.

use tokio::sync::watch;

use crate::smtp::Reply;

pub(crate) struct Progress(watch::Sender<State>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Waiting,
    /// The text is on its way, or has gone and is unanswered.
    InFlight,
    /// The reply is final for this try.
    Settled,
}

pub(crate) struct State {
    /// One for each recipient. Positive only if nothing remains to be done for them.
    pub replies: Vec<Reply>,
    pub stages: Vec<Stage>,
    /// Whether anyone has the message, from this try or an earlier one.
    pub has_left: bool,
    /// No further copy is to start.
    pub(super) is_halted: bool,
}

impl Progress {
    /// `replies` stand until a copy has fared otherwise.
    pub fn new(replies: Vec<Reply>, has_left: bool) -> Self {
        Self(watch::Sender::new(State {
            stages: vec![Stage::Settled; replies.len()],
            replies,
            has_left,
            is_halted: false,
        }))
    }

    /// Must not be held across an `await`.
    pub fn state(&self) -> watch::Ref<'_, State> {
        self.0.borrow()
    }

    pub async fn until(&self, is_reached: impl FnMut(&State) -> bool) {
        // The sender is in `self`, so the channel cannot close.
        _ = self.0.subscribe().wait_for(is_reached).await;
    }

    /// Marks those for whom a copy is to be sent.
    pub fn expect(&self, recipients: impl IntoIterator<Item = usize>) {
        self.0.send_modify(|state| {
            for index in recipients {
                state.stages[index] = Stage::Waiting;
            }
        });
    }

    /// Gives `reply` to all whose copy has not started. Copies in flight go on.
    pub fn halt(&self, reply: &Reply) {
        self.0.send_modify(|state| {
            for (stage, own) in state.stages.iter_mut().zip(&mut state.replies) {
                if *stage == Stage::Waiting {
                    (*stage, *own) = (Stage::Settled, reply.clone());
                }
            }
            state.is_halted = true;
        });
    }

    /// Marks a copy as in flight, unless it has been halted.
    pub(super) fn start(&self, recipients: impl IntoIterator<Item = usize>) -> bool {
        self.0.send_if_modified(|state| {
            for index in recipients.into_iter().filter(|_| !state.is_halted) {
                state.stages[index] = Stage::InFlight;
            }
            !state.is_halted
        })
    }

    pub(super) fn settle(&self, replies: impl IntoIterator<Item = (usize, Reply)>) {
        self.0.send_modify(|state| {
            for (index, reply) in replies {
                state.has_left |= reply.is_positive();
                (state.stages[index], state.replies[index]) = (Stage::Settled, reply);
            }
        });
    }
}

impl State {
    pub fn is_settled(&self) -> bool {
        self.stages.iter().all(|stage| *stage == Stage::Settled)
    }
}
