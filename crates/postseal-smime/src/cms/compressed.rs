//! CompressedData (RFC 3274), read only.

use miniz_oxide::inflate::{TINFLStatus, decompress_to_vec_zlib_with_limit};
use rasn_cms::AlgorithmIdentifier;

use super::{Content, ContentType, Error, Oid, Result};
use crate::asn1::der::SEQUENCE;
use crate::asn1::{SharedReader, oid};

/// A CompressedData.
#[derive(Clone, Debug)]
pub struct Compressed {
    algorithm: AlgorithmIdentifier,
    pub(super) inner_type: ContentType,
    stream: Option<Content>,
}

impl Compressed {
    pub(super) fn read(fields: &mut SharedReader) -> Result<Self> {
        let algorithm = fields.required(SEQUENCE, "algorithm")?;
        let (inner_type, stream) = Content::encapsulated(fields)?;
        Ok(Self {
            algorithm: algorithm.decode("the compression algorithm")?,
            inner_type,
            stream,
        })
    }

    /// The content, if it has at most `limit` bytes. A stream can expand a thousandfold.
    pub fn expand(&self, limit: usize) -> Result<Content> {
        if self.algorithm.algorithm != *oid::ZLIB {
            return Err(Error::Unsupported(format!(
                "the compression {}",
                self.algorithm()
            )));
        }
        let stream = self.stream.clone().ok_or(Error::NoContent)?.into_bytes();
        match decompress_to_vec_zlib_with_limit(&stream, limit) {
            Ok(bytes) => Ok(Content::new(self.inner_type.clone(), bytes)),
            Err(error) if error.status == TINFLStatus::HasMoreOutput => Err(Error::Limit(format!(
                "the compressed content expands to more than {limit} bytes"
            ))),
            Err(_) => Err(Error::malformed("the compressed content is damaged")),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.stream.as_ref().map_or(0, Content::len)
    }

    pub(super) fn algorithm(&self) -> String {
        match &self.algorithm.algorithm {
            zlib if *zlib == *oid::ZLIB => "zlib".into(),
            other => Oid::new(other).to_string(),
        }
    }
}
