//! The SMTP wire format and the next-hop client.
