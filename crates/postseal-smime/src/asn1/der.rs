//! Tags, and a DER writer for keys, for the frame around content, and for fields that must be
//! copied byte for byte.

pub const BOOLEAN: u8 = 0x01;
pub const INTEGER: u8 = 0x02;
pub const BIT_STRING: u8 = 0x03;
pub const OCTET_STRING: u8 = 0x04;
pub const OID: u8 = 0x06;
pub const ENUMERATED: u8 = 0x0a;
pub const UTC_TIME: u8 = 0x17;
pub const GENERALIZED_TIME: u8 = 0x18;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;
pub const CONSTRUCTED: u8 = 0x20;

/// A whole NULL element.
pub const NULL: &[u8] = &[0x05, 0x00];

/// The tag of a constructed `[number]`.
pub const fn context(number: u8) -> u8 {
    0xa0 | number
}

/// The tag `[number]` of a primitive element.
pub const fn primitive(number: u8) -> u8 {
    0x80 | number
}

/// A SET OF, in DER's order and without repeats.
pub fn set<T: AsRef<[u8]>>(tag: u8, members: &[T]) -> Vec<u8> {
    let mut members: Vec<&[u8]> = members.iter().map(T::as_ref).collect();
    members.sort_unstable();
    members.dedup();
    tlv(tag, &members)
}

/// A SET OF that is left out when it is empty.
pub fn optional_set<T: AsRef<[u8]>>(tag: u8, members: &[T]) -> Vec<u8> {
    if members.is_empty() {
        return Vec::new();
    }
    set(tag, members)
}

/// Big-endian bytes without leading zeros.
pub fn trim(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..]
}

/// An element whose contents are `parts`.
pub fn tlv(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    begin(tag, parts, 0)
}

/// The start of an element whose contents are `parts` and then `more` bytes that follow later.
/// Allocates once, so that a secret leaves no stray copy.
pub fn begin(tag: u8, parts: &[&[u8]], more: usize) -> Vec<u8> {
    let in_hand: usize = parts.iter().map(|part| part.len()).sum();
    let len = in_hand + more;
    let digits = len.to_be_bytes();
    let mut out = Vec::with_capacity(2 + digits.len() + in_hand);
    out.push(tag);
    if len < 0x80 {
        out.push(len as u8);
    } else {
        out.push(0x80 | trim(&digits).len() as u8);
        out.extend_from_slice(trim(&digits));
    }
    parts.iter().for_each(|part| out.extend_from_slice(part));
    out
}

pub fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    tlv(SEQUENCE, parts)
}

pub fn explicit(number: u8, inner: &[u8]) -> Vec<u8> {
    tlv(context(number), &[inner])
}

pub fn octets(bytes: &[u8]) -> Vec<u8> {
    tlv(OCTET_STRING, &[bytes])
}

pub fn bits(bytes: &[u8]) -> Vec<u8> {
    tlv(BIT_STRING, &[&[0], bytes])
}

/// A non-negative INTEGER from big-endian bytes.
pub fn integer(magnitude: &[u8]) -> Vec<u8> {
    match trim(magnitude) {
        digits @ [0..0x80, ..] => tlv(INTEGER, &[digits]),
        digits => tlv(INTEGER, &[&[0], digits]),
    }
}

pub fn uint(value: u64) -> Vec<u8> {
    integer(&value.to_be_bytes())
}

pub fn oid(arcs: &[u32]) -> Vec<u8> {
    let (head, tail) = arcs.split_at(arcs.len().min(2));
    let first = head.iter().fold(0, |sum, &arc| sum * 40 + u64::from(arc));
    let mut contents = Vec::with_capacity(16);
    for arc in std::iter::once(first).chain(tail.iter().map(|&arc| arc.into())) {
        for shift in (1..=arc.max(1).ilog2() / 7).rev() {
            contents.push((arc >> (7 * shift)) as u8 | 0x80);
        }
        contents.push(arc as u8 & 0x7f);
    }
    tlv(OID, &[&contents])
}

/// An `AlgorithmIdentifier`. `parameters` is a whole element, or empty for none.
pub fn algorithm(arcs: &[u32], parameters: &[u8]) -> Vec<u8> {
    sequence(&[&oid(arcs), parameters])
}
