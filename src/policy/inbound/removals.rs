//! What one `[inbound]` table lets in that another kept out.

use super::{Inbound, InboundAction, Tolerance};
use crate::policy::{Error, typed};

impl Inbound {
    /// The protection that is lost when this table replaces `old`.
    pub(in crate::policy) fn removals(&self, old: &Self) -> Vec<Error> {
        // Every key is named, so that a new one cannot be added without a thought for this.
        let Self {
            unlisted,
            admit_replies: _,
            admit_decryptable,
            trusted_hosts,
            decrypt,
            undecryptable,
            unsigned_cbc,
            require_encryption,
            signatures: _,
            learn,
            tags,
            reports_to: _,
        } = self;
        let tolerates =
            |new: &Tolerance, old| *new == Tolerance::Accept && old == Tolerance::Reject;
        let switches = [
            (
                leniency(*unlisted) > leniency(old.unlisted),
                match unlisted {
                    InboundAction::Tag => {
                        "`unlisted` now delivers encrypted mail from anyone, unscanned"
                    }
                    _ => "`unlisted` now takes encrypted mail from anyone into the hold queue",
                },
            ),
            (
                *admit_decryptable && !old.admit_decryptable,
                "`admit_decryptable` now waives the allow-list, and its proofs, for mail that can \
                 be decrypted",
            ),
            (
                !decrypt && old.decrypt,
                "`decrypt` is now off, so admitted mail reaches the scanners encrypted",
            ),
            (
                tolerates(undecryptable, old.undecryptable),
                "`undecryptable` no longer refuses mail that stays encrypted",
            ),
            (
                tolerates(unsigned_cbc, old.unsigned_cbc),
                "`unsigned_cbc` no longer refuses CBC mail without a signature",
            ),
            (
                !learn && old.learn,
                "`learn` is now off, so replies to new correspondents go in clear",
            ),
        ];
        let switches = switches.into_iter().filter(|(is_lowered, _)| *is_lowered);
        let mut removals: Vec<_> = switches.map(|(_, text)| Error::whole(text)).collect();
        let mut remove = |text: String| removals.push(Error::whole(text));

        let replies = self.admit_replies();
        if let Some(span) = replies.filter(|_| replies > old.admit_replies()) {
            remove(format!(
                "`admit_replies` now admits, without an entry or proof, whoever got encrypted mail \
                 from us within {span}"
            ));
        }
        for sender in &old.require_encryption {
            if !typed::covers(require_encryption, sender) {
                remove(format!(
                    "clear mail from {sender} is no longer refused, as `require_encryption` does \
                     not cover it"
                ));
            }
        }
        for host in trusted_hosts {
            let mut known = old.trusted_hosts.iter();
            // With no host, an entry that demands DMARC defers all mail: the first lowers nothing.
            if known.len() > 0 && !known.any(|known| known.eq_ignore_ascii_case(host)) {
                remove(format!(
                    "`trusted_hosts` now takes the word of {host} for a DMARC pass"
                ));
            }
        }
        for tag in old.tags.reserved() {
            if !tags.reserved().contains(&tag) {
                remove(format!(
                    "the tag {tag} is no longer removed from incoming subjects, so senders can forge it"
                ));
            }
        }
        removals
    }
}

fn leniency(action: InboundAction) -> u8 {
    match action {
        InboundAction::Reject | InboundAction::Discard => 0,
        InboundAction::Quarantine => 1,
        InboundAction::Tag => 2,
    }
}
