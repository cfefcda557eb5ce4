//! The SMTP wire format, the next-hop client, and what the two mail doors share.

mod reply;

pub(crate) use reply::Reply;
