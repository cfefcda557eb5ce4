//! CMS as people have it: DER, BER, PEM, bare base64 or a whole mail.

use std::path::Path;

use bytes::Bytes;

use crate::cli::output::read_with;
use crate::cli::{Error, Result, sniff};
use crate::cms::{self, Content, Layer};
use crate::pki::pem;
use crate::{smime, text};

/// What compressed layers may expand to, all together: more than any mail server takes.
pub(super) const MAX_EXPANSION: usize = 256 << 20;

/// A CMS object, and the content that it signs if that came beside it.
pub(super) struct Input {
    pub content: Content,
    pub detached: Option<Bytes>,
}

impl Input {
    pub fn read(path: &Path) -> Result<Self> {
        Self::from_file(read_with(path, sniff::read_cms)?)
            .map_err(|error| Error::about(path.display(), error.message()))
    }

    /// The message inside content of type data, which is how S/MIME nests.
    pub fn nested(data: &Bytes) -> Option<Self> {
        if cms::sniff(data).is_some() {
            return Self::new(data.clone(), None).ok();
        }
        let (ber, detached) = smime::cms_of(data).ok()?;
        Self::new(ber, detached).ok()
    }

    pub fn layer(&self) -> Result<Layer> {
        match (self.content.clone().parse()?, self.detached.clone()) {
            (Layer::Signed(signed), Some(content)) => {
                Ok(Layer::Signed(signed.with_content(content)?))
            }
            (other, Some(_)) => bail!(
                "the signature part holds {}, not a signature",
                other.content_type()
            ),
            (layer, None) => Ok(layer),
        }
    }

    fn new(ber: impl Into<Bytes>, detached: Option<Bytes>) -> Result<Self> {
        let content = Content::from_ber(ber)?;
        Ok(Self { content, detached })
    }

    fn from_file(bytes: Vec<u8>) -> Result<Self> {
        match bytes[..] {
            [] => bail!("the file is empty"),
            // A SEQUENCE with a long length, or a short one and then an object identifier.
            [0x30, 0x80..=0xff, ..] | [0x30, _, 0x06, ..] => return Self::new(bytes, None),
            _ => {}
        }
        let bytes = text::saved_mail(bytes);
        let not_mail = match smime::cms_of(&bytes) {
            Ok((ber, detached)) => return Self::new(ber, detached),
            Err(error) => error,
        };
        let is_cms = |it: &pem::Block| {
            it.label == "CMS" || it.label.replace([' ', '#'], "").starts_with("PKCS7")
        };
        let blocks = pem::blocks(&bytes);
        let mut messages = blocks.iter().filter(|it| is_cms(it));
        match (messages.next(), messages.next(), blocks.first()) {
            (Some(_), Some(second), _) => bail!(
                "a second message starts on line {}; put each in a file of its own",
                second.line
            ),
            (Some(block), None, _) => Self::new(block.der.as_ref()?.to_vec(), None),
            (None, _, Some(other)) => bail!(
                "it holds a PEM {}, not a CMS message",
                text::printable(&other.label)
            ),
            (None, _, None) => match pem::bare(&bytes) {
                Some(der) => Self::new(der.to_vec(), None),
                None => bail!("it is not CMS in DER, BER or PEM, and as a mail: {not_mail}"),
            },
        }
    }
}

impl From<Content> for Input {
    fn from(content: Content) -> Self {
        let detached = None;
        Self { content, detached }
    }
}

pub(super) fn too_deep() -> Error {
    cms::Error::Limit(format!("more than {} nested layers", cms::MAX_LAYERS)).into()
}
