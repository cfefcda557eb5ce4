//! Whole messages: as they arrived, and as they leave.

use std::fmt;

use bytes::Bytes;

use super::{Body, Header, Result, lines};

/// A message, or one part of one. Only the header is parsed.
#[derive(Clone)]
pub struct Message {
    /// The header fields.
    pub header: Header,
    /// The body, still in its transfer encoding.
    pub body: Bytes,
    /// The body once more, and what it was made from, if that had to be changed for SMTP.
    origin: Option<(Bytes, Bytes)>,
}

impl Message {
    /// Reads a message without copying it, unless a bare LF has to become CRLF.
    ///
    /// Any bytes are a message. The only errors are a header of more than 1 MiB or 10,000 fields.
    pub fn parse(bytes: Bytes) -> Result<Self> {
        let mut message = Self::verbatim(&bytes)?;
        message.body = lines::to_crlf(message.body);
        Ok(message)
    }

    /// Like [`parse`](Self::parse), but leaves the body's line breaks alone: it may be binary.
    pub fn verbatim(bytes: &Bytes) -> Result<Self> {
        let (header, body) = Header::read(bytes)?;
        Ok(Self::new(header, body))
    }

    /// A message with this header and body.
    pub fn new(header: Header, body: Bytes) -> Self {
        Self {
            header,
            body,
            origin: None,
        }
    }

    /// Notes the bytes that the body was made from, which a signature in it may be over.
    pub(crate) fn made_from(self, original: Bytes) -> Self {
        let origin =
            (!std::ptr::eq(&self.body[..], &original[..])).then(|| (self.body.clone(), original));
        Self { origin, ..self }
    }

    /// The message with those bytes for its body, unless the body has been replaced since.
    pub(crate) fn original(&self) -> Option<Self> {
        let (body, original) = self.origin.as_ref()?;
        std::ptr::eq(&body[..], &self.body[..])
            .then(|| Self::new(self.header.clone(), original.clone()))
    }

    /// The body with its transfer encoding undone. An unknown encoding is left as it is.
    pub fn decoded_body(&self) -> Bytes {
        self.header.encoding().decode(&self.body)
    }

    /// The message as it is written.
    pub fn to_vec(&self) -> Vec<u8> {
        [&self.header.to_vec()[..], &self.body].concat()
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Message({:?}, {} bytes)", self.header, self.body.len())
    }
}

/// A message that is ready to send, and whose body may be generated on the way.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outgoing {
    /// The header fields.
    pub header: Header,
    /// The body.
    pub body: Body,
}

impl Outgoing {
    /// A message with this header and body.
    pub fn new(header: Header, body: Body) -> Self {
        Self { header, body }
    }

    /// The exact size in bytes.
    #[expect(clippy::len_without_is_empty, reason = "this is a size, for SMTP")]
    pub fn len(&self) -> u64 {
        self.header.size() as u64 + self.body.len()
    }

    /// Everything before the body: the fields and the blank line.
    pub fn head(&self) -> Vec<u8> {
        self.header.to_vec()
    }

    /// The whole message in one buffer. [`Body::reader`] gives it in pieces.
    pub fn to_vec(&self) -> Result<Vec<u8>> {
        let mut bytes = self.head();
        bytes.reserve_exact(usize::try_from(self.body.len()).unwrap_or_default());
        let mut reader = self.body.reader();
        while let Some(chunk) = reader.next_chunk()? {
            bytes.extend_from_slice(chunk);
        }
        Ok(bytes)
    }
}

impl From<Message> for Outgoing {
    fn from(message: Message) -> Self {
        Self {
            header: message.header,
            body: message.body.into(),
        }
    }
}
