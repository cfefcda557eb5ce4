//! One reply for recipients who fared differently.

use crate::mail::Address;
use crate::smtp::Reply;

/// What a reply has room for, besides the cause.
const NAMES: usize = 1300;

/// For a copy whose final dot is unanswered.
pub(super) fn awaited() -> Reply {
    let words = "the next hop has not yet answered for this copy; try again later";
    Reply::new(451, "4.4.7", words)
}

/// The reply that decides. Once the message `has_left` for anyone, a refusal waits for the try that
/// has served all who were only deferred.
pub(super) fn worst(replies: &[Reply], has_left: bool) -> Reply {
    let deferral = replies
        .iter()
        .find(|reply| reply.is_temporary())
        .filter(|_| has_left);
    (deferral.or(Reply::worst(replies)).cloned()).unwrap_or_else(awaited)
}

/// Adds to a `failure` who has the message all the same. Those who are `kept` do not, whatever
/// their own reply.
pub(super) fn explain(
    failure: Reply,
    recipients: &[Address],
    replies: &[Reply],
    kept: &[usize],
) -> Reply {
    if failure.is_positive() {
        return failure;
    }
    let (mut served, mut unserved) = (Vec::new(), Vec::new());
    for (index, (recipient, reply)) in recipients.iter().zip(replies).enumerate() {
        match reply.is_positive() && !kept.contains(&index) {
            true => served.push(format!("<{recipient}>")),
            false => unserved.push(format!("<{recipient}>")),
        }
    }
    if served.is_empty() {
        return failure;
    }

    let count = format!(
        "Delivered to {} of {} recipients",
        served.len(),
        replies.len()
    );
    let (got, lacks) = (served.join(" "), unserved.join(" "));
    let who = if !failure.is_permanent() {
        format!(
            "{count}; a retry goes only to the others. Not yet delivered to {}",
            some(&unserved, NAMES / 8)
        )
    } else if got.len() + lacks.len() <= NAMES {
        format!("{count}: {got}. Not delivered to {lacks}")
    } else if got.len() < lacks.len() {
        format!("{count}, and to no others: {}", some(&served, NAMES))
    } else {
        format!("{count}. Not delivered to {}", some(&unserved, NAMES))
    };
    let (status, cause) = failure.parts();
    Reply::long(failure.code, status, format_args!("{who}. Cause: {cause}"))
}

/// As many names as fit into `room`.
fn some(names: &[String], room: usize) -> String {
    let mut length = 0;
    let fits = |name: &&String| {
        length += name.len() + 1;
        length <= room
    };
    let count = names.iter().take_while(fits).count();
    match (names[..count].join(" "), names.len() - count) {
        (named, 0) => named,
        (named, more) => format!("{named} and {more} more, whom the postmaster can name"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(codes: &[u16], kept: &[usize], has_left: bool) -> String {
        let address = |index| Address::from_envelope(&format!("p{index}@a.example"));
        let recipients: Vec<_> = (0..codes.len()).map(address).collect();
        let own = |code: &u16| Reply::new(*code, &format!("{}.0.0", code / 100), "why");
        let replies: Vec<_> = codes.iter().map(own).collect();
        explain(worst(&replies, has_left), &recipients, &replies, kept).to_string()
    }

    #[test]
    fn the_sender_learns_who_has_the_message() {
        assert_eq!(text(&[451, 550], &[], false), "550 5.0.0 why");
        assert_eq!(
            text(&[250, 550, 250], &[2], true),
            "550 5.0.0 Delivered to 1 of 3 recipients: <p0@a.example>. \
             Not delivered to <p1@a.example> <p2@a.example>. Cause: why"
        );
        assert!(text(&[250, 550, 451], &[], true).starts_with("451 4.0.0 Delivered to 1 of 3"));
        let mut many = [250; 500];
        many[7] = 550;
        assert!(text(&many, &[], true).ends_with("Not delivered to <p7@a.example>. Cause: why"));
        let few = many.map(|code| 800 - code);
        assert!(text(&few, &[], true).ends_with("no others: <p7@a.example>. Cause: why"));
        many[250..].fill(550);
        assert!(text(&many, &[], true).ends_with("whom the postmaster can name. Cause: why"));
    }
}
