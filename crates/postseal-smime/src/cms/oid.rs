//! Object identifiers.

use std::fmt;
use std::str::FromStr;

use rasn::types::ObjectIdentifier;

use super::Error;

/// An object identifier, written and parsed in dotted form.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Oid(Box<[u32]>);

impl Oid {
    pub(super) fn new(arcs: &[u32]) -> Self {
        Self(arcs.into())
    }

    /// The numbers between the dots.
    pub fn arcs(&self) -> &[u32] {
        &self.0
    }
}

impl FromStr for Oid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let arcs: Result<Vec<u32>, _> = text.split('.').map(str::parse).collect();
        match arcs.as_deref() {
            Ok(arcs @ ([0 | 1, 0..40, ..] | [2, _, ..])) => Ok(Self::new(arcs)),
            _ => Err(Error::Usage(format!(
                "{text:?} is not an object identifier, such as 1.2.840.113549.1.7.1"
            ))),
        }
    }
}

impl fmt::Display for Oid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A stranger's identifier can be of any length, and ends up in logs.
        const SHOWN: usize = 32;
        let arcs: Vec<String> = self.0.iter().take(SHOWN).map(u32::to_string).collect();
        let cut = if self.0.len() > SHOWN { "..." } else { "" };
        write!(f, "{}{cut}", arcs.join("."))
    }
}

impl fmt::Debug for Oid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The name that a table of algorithms has for `oid`, or else its dotted form.
pub(super) fn name<T: fmt::Display, E>(
    oid: &ObjectIdentifier,
    look_up: impl Fn(&[u32]) -> Result<T, E>,
) -> String {
    look_up(oid).map_or_else(|_| Oid::new(oid).to_string(), |known| known.to_string())
}

type Arcs = &'static [u32];

pub(super) const DATA: Arcs = &[1, 2, 840, 113549, 1, 7, 1];
pub(super) const SIGNED_DATA: Arcs = &[1, 2, 840, 113549, 1, 7, 2];
pub(super) const ENVELOPED_DATA: Arcs = &[1, 2, 840, 113549, 1, 7, 3];
pub(super) const SIGNED_AND_ENVELOPED_DATA: Arcs = &[1, 2, 840, 113549, 1, 7, 4];
pub(super) const DIGESTED_DATA: Arcs = &[1, 2, 840, 113549, 1, 7, 5];
pub(super) const ENCRYPTED_DATA: Arcs = &[1, 2, 840, 113549, 1, 7, 6];
pub(super) const AUTHENTICATED_DATA: Arcs = &[1, 2, 840, 113549, 1, 9, 16, 1, 2];
pub(super) const CONTENT_INFO: Arcs = &[1, 2, 840, 113549, 1, 9, 16, 1, 6];
pub(super) const COMPRESSED_DATA: Arcs = &[1, 2, 840, 113549, 1, 9, 16, 1, 9];
pub(super) const AUTH_ENVELOPED_DATA: Arcs = &[1, 2, 840, 113549, 1, 9, 16, 1, 23];

pub(super) const CONTENT_TYPE: Arcs = &[1, 2, 840, 113549, 1, 9, 3];
pub(super) const MESSAGE_DIGEST: Arcs = &[1, 2, 840, 113549, 1, 9, 4];
pub(super) const SIGNING_TIME: Arcs = &[1, 2, 840, 113549, 1, 9, 5];
pub(super) const COUNTERSIGNATURE: Arcs = &[1, 2, 840, 113549, 1, 9, 6];
pub(super) const CAPABILITIES: Arcs = &[1, 2, 840, 113549, 1, 9, 15];
pub(super) const KEY_PREFERENCE: Arcs = &[1, 2, 840, 113549, 1, 9, 16, 2, 11];
pub(super) const ALGORITHM_PROTECTION: Arcs = &[1, 2, 840, 113549, 1, 9, 52];
pub(super) const MICROSOFT_KEY_PREFERENCE: Arcs = &[1, 3, 6, 1, 4, 1, 311, 16, 4];

pub(super) const RSA_OAEP: Arcs = &[1, 2, 840, 113549, 1, 1, 7];
pub(super) const PBKDF2: Arcs = &[1, 2, 840, 113549, 1, 5, 12];
pub(super) const ZLIB: Arcs = &[1, 2, 840, 113549, 1, 9, 16, 3, 8];
pub(super) const PASSWORD_WRAP: Arcs = &[1, 2, 840, 113549, 1, 9, 16, 3, 9];
pub(super) const CEK_HKDF_SHA256: Arcs = &[1, 2, 840, 113549, 1, 9, 16, 3, 31];
pub(super) const KEM_RECIPIENT: Arcs = &[1, 2, 840, 113549, 1, 9, 16, 13, 3];
pub(super) const KEA_KEY_ENCRYPTION: Arcs = &[2, 16, 840, 1, 101, 2, 1, 1, 24];
