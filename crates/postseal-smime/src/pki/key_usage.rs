//! Key usage, extended key usage and basic constraints (RFC 5280 section 4.2.1).

use super::syntax::{self, Extension, id, only};
use crate::asn1::der;

pub(super) const DIGITAL_SIGNATURE: u16 = 0x8000;
pub(super) const NON_REPUDIATION: u16 = 0x4000;
pub(super) const KEY_ENCIPHERMENT: u16 = 0x2000;
pub(super) const KEY_AGREEMENT: u16 = 0x0800;
pub(super) const KEY_CERT_SIGN: u16 = 0x0400;
pub(super) const CRL_SIGN: u16 = 0x0200;

const ANY_PURPOSE: &[u8] = b"\x55\x1d\x25\x00";
const EMAIL_PROTECTION: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x03\x04";
const OCSP_SIGNING: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x03\x09";

pub(super) struct Usage {
    key_usage: u16,
    pub mail: bool,
    pub ocsp_signing: bool,
    pub authority: bool,
    /// How many authorities may stand below this one.
    pub path_length: usize,
}

impl Usage {
    /// An `old_root` is of version 1, which has no way to say that it is an authority.
    pub fn read(extensions: &[Extension], old_root: bool) -> syntax::Result<Self> {
        let mut usage = Self {
            key_usage: u16::MAX,
            mail: true,
            ocsp_signing: false,
            authority: old_root,
            path_length: usize::MAX,
        };
        for &Extension { id, value, .. } in extensions {
            match id {
                id::KEY_USAGE => {
                    usage.key_usage = syntax::named_bits(only(value, der::BIT_STRING)?);
                }
                id::EXTENDED_KEY_USAGE => {
                    usage.mail = false;
                    for purpose in syntax::elements(only(value, der::SEQUENCE)?) {
                        let purpose = purpose?.contents;
                        usage.mail |= matches!(purpose, EMAIL_PROTECTION | ANY_PURPOSE);
                        usage.ocsp_signing |= purpose == OCSP_SIGNING;
                    }
                }
                id::BASIC_CONSTRAINTS => {
                    let mut fields = syntax::sequence(value)?;
                    usage.authority = syntax::flag(&mut fields, der::BOOLEAN);
                    // A number of two octets is beyond any path that is built.
                    if let Some(limit) = fields.take(der::INTEGER)
                        && let &[length] = syntax::minimal(limit.contents)
                    {
                        usage.path_length = length.into();
                    }
                }
                _ => {}
            }
        }
        Ok(usage)
    }

    /// Whether any of these key usage bits is set, or the extension is absent.
    pub fn allows(&self, bits: u16) -> bool {
        self.key_usage & bits != 0
    }
}
