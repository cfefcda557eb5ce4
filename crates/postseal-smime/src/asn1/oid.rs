//! Object identifiers.

use std::fmt;
use std::ops::Deref;

/// The borrowed form of an [`Oid`], as `str` is of `String`. Constants of it can be patterns.
pub type Arcs = [u32];

/// An object identifier, written and parsed in dotted form.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Oid(Box<[u32]>);

impl Oid {
    pub(crate) fn new(arcs: &Arcs) -> Self {
        Self(arcs.into())
    }

    /// Reads the contents octets (X.690 section 8.19). `None` if an arc exceeds 32 bits.
    pub(crate) fn from_contents(contents: &[u8]) -> Option<Self> {
        if contents.last()? & 0x80 != 0 {
            return None;
        }
        let mut arcs = Vec::with_capacity(contents.len() + 1);
        for digits in contents.split_inclusive(|byte| byte & 0x80 == 0) {
            let arc = digits.iter().try_fold(0u32, |arc, digit| {
                Some(arc.checked_mul(128)? | u32::from(digit & 0x7f))
            })?;
            if arcs.is_empty() {
                let first = (arc / 40).min(2);
                arcs.extend([first, arc - first * 40]);
            } else {
                arcs.push(arc);
            }
        }
        Some(Self(arcs.into()))
    }

    /// The numbers between the dots.
    pub fn arcs(&self) -> &[u32] {
        &self.0
    }
}

impl Deref for Oid {
    type Target = Arcs;

    fn deref(&self) -> &Arcs {
        &self.0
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
pub fn name<T: fmt::Display, E>(oid: &Arcs, look_up: impl Fn(&Arcs) -> Result<T, E>) -> String {
    look_up(oid).map_or_else(|_| Oid::new(oid).to_string(), |known| known.to_string())
}

pub const DATA: &Arcs = &[1, 2, 840, 113549, 1, 7, 1];
pub const SIGNED_DATA: &Arcs = &[1, 2, 840, 113549, 1, 7, 2];
pub const ENVELOPED_DATA: &Arcs = &[1, 2, 840, 113549, 1, 7, 3];
pub const SIGNED_AND_ENVELOPED_DATA: &Arcs = &[1, 2, 840, 113549, 1, 7, 4];
pub const DIGESTED_DATA: &Arcs = &[1, 2, 840, 113549, 1, 7, 5];
pub const ENCRYPTED_DATA: &Arcs = &[1, 2, 840, 113549, 1, 7, 6];
pub const AUTHENTICATED_DATA: &Arcs = &[1, 2, 840, 113549, 1, 9, 16, 1, 2];
pub const CONTENT_INFO: &Arcs = &[1, 2, 840, 113549, 1, 9, 16, 1, 6];
pub const COMPRESSED_DATA: &Arcs = &[1, 2, 840, 113549, 1, 9, 16, 1, 9];
pub const AUTH_ENVELOPED_DATA: &Arcs = &[1, 2, 840, 113549, 1, 9, 16, 1, 23];

pub const CONTENT_TYPE: &Arcs = &[1, 2, 840, 113549, 1, 9, 3];
pub const MESSAGE_DIGEST: &Arcs = &[1, 2, 840, 113549, 1, 9, 4];
pub const SIGNING_TIME: &Arcs = &[1, 2, 840, 113549, 1, 9, 5];
pub const COUNTERSIGNATURE: &Arcs = &[1, 2, 840, 113549, 1, 9, 6];
pub const CAPABILITIES: &Arcs = &[1, 2, 840, 113549, 1, 9, 15];
pub const KEY_PREFERENCE: &Arcs = &[1, 2, 840, 113549, 1, 9, 16, 2, 11];
pub const ALGORITHM_PROTECTION: &Arcs = &[1, 2, 840, 113549, 1, 9, 52];
pub const MICROSOFT_KEY_PREFERENCE: &Arcs = &[1, 3, 6, 1, 4, 1, 311, 16, 4];

pub const RSA_OAEP: &Arcs = &[1, 2, 840, 113549, 1, 1, 7];
pub const PBKDF2: &Arcs = &[1, 2, 840, 113549, 1, 5, 12];
pub const ZLIB: &Arcs = &[1, 2, 840, 113549, 1, 9, 16, 3, 8];
pub const PASSWORD_WRAP: &Arcs = &[1, 2, 840, 113549, 1, 9, 16, 3, 9];
pub const CEK_HKDF_SHA256: &Arcs = &[1, 2, 840, 113549, 1, 9, 16, 3, 31];
pub const KEM_RECIPIENT: &Arcs = &[1, 2, 840, 113549, 1, 9, 16, 13, 3];
pub const KEA_KEY_ENCRYPTION: &Arcs = &[2, 16, 840, 1, 101, 2, 1, 1, 24];
