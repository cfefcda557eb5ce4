//! Writes the DER frame around content that is not in hand, and structures whose fields must be
//! copied byte for byte.

use super::{Error, Result};

pub(super) use crate::crypto::der::{
    BIT_STRING, CONSTRUCTED, INTEGER, NULL, OCTET_STRING, OID, SEQUENCE, SET, algorithm, begin,
    context, octets, oid, sequence, tlv,
};

/// The tag `[number]` of a primitive element.
pub(super) const fn primitive(number: u8) -> u8 {
    0x80 | number
}

/// A SET OF, in DER's order and without repeats.
pub(super) fn set<T: AsRef<[u8]>>(tag: u8, members: &[T]) -> Vec<u8> {
    let mut members: Vec<&[u8]> = members.iter().map(T::as_ref).collect();
    members.sort_unstable();
    members.dedup();
    tlv(tag, &members)
}

/// A SET OF that is left out when it is empty.
pub(super) fn optional_set<T: AsRef<[u8]>>(tag: u8, members: &[T]) -> Vec<u8> {
    if members.is_empty() {
        return Vec::new();
    }
    set(tag, members)
}

/// An INTEGER below 128: a version or a key length.
pub(super) fn small(value: u8) -> [u8; 3] {
    [INTEGER, 1, value]
}

pub(super) fn encode(value: &impl rasn::Encode) -> Result<Vec<u8>> {
    rasn::der::encode(value).map_err(|_| Error::malformed("a field cannot be encoded"))
}
