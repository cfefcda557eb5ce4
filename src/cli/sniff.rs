//! Reading input that may be very large. Its start is checked first, so that a wrong file or an
//! endless device is refused before it fills the memory.

use std::fs::File;
use std::io::{self, Read};

use memchr::memmem;

use crate::pki::{CertificateBundle, pem, read_certificates};
use crate::setting::file::{self, Limit};
use crate::{cms, text};

/// How much is read before the format is checked.
const UNCHECKED: u64 = 16_000_000;
/// How much of that is looked at, if more follows: enough for several certificates.
const SAMPLE: usize = 128 << 10;
/// As much as a mail's header may be.
const HEADER: usize = 1 << 20;
/// PEM blocks in a row that give nothing. Each costs a line of output.
const MAX_SKIPPED: usize = 10_000;

const NOT_CMS: Limit = Limit::new(
    UNCHECKED,
    "a file that does not start like CMS in DER, BER, PEM or a mail",
);
const NO_CERTIFICATE: Limit = Limit::new(UNCHECKED, "a stretch that holds no certificate");

/// Reads a CMS message of any size.
pub(super) fn read_cms(input: &File) -> io::Result<Vec<u8>> {
    let is_cms =
        |start: &[u8]| starts_like_cms(&start[..SAMPLE]) || starts_like_smime(&start[..HEADER]);
    read(input, is_cms, file::content_limit(input)?, NOT_CMS)
}

/// Reads certificates or CRLs that are needed all at once.
pub(super) fn read_bundle(input: &File) -> io::Result<Vec<u8>> {
    read(input, is_bundle, Limit::BUNDLE, NO_CERTIFICATE)
}

/// Checks certificates that cannot be cut into pieces, such as DER or PKCS #7, each time that
/// `bytes` has grown from the length `before`.
pub(super) fn check_uncut(bytes: &[u8], before: usize) -> io::Result<()> {
    let passes = |limit| before as u64 <= limit && bytes.len() as u64 > limit;
    if passes(UNCHECKED) && !is_bundle(&bytes[..UNCHECKED as usize]) {
        return Err(NO_CERTIFICATE.exceeded());
    }
    if passes(Limit::UNCUT.bytes()) {
        return Err(Limit::UNCUT.exceeded());
    }
    Ok(())
}

/// How much of a PEM bundle has gone by since its last certificate or CRL.
#[derive(Default)]
pub(super) struct Gap {
    bytes: u64,
    skipped: usize,
}

impl Gap {
    pub fn check(&mut self, piece: &[u8], found: &CertificateBundle) -> io::Result<()> {
        if !found.certificates.is_empty() || !found.crls.is_empty() {
            *self = Self::default();
            return Ok(());
        }
        self.bytes += piece.len() as u64;
        self.skipped += found.skipped.len();
        if self.skipped > MAX_SKIPPED {
            return Err(io::Error::other(format!(
                "it has more than {MAX_SKIPPED} parts in a row that are no certificates, which is \
                 the limit; check that it is the right file"
            )));
        }
        // A file that came whole has been read already, and its own fault says more.
        if self.bytes > UNCHECKED && self.bytes > piece.len() as u64 {
            return Err(NO_CERTIFICATE.exceeded());
        }
        Ok(())
    }
}

/// Reads up to `limit` if the first bytes look right, and else no further than that.
fn read(
    input: &File,
    looks_right: fn(&[u8]) -> bool,
    limit: Limit,
    otherwise: Limit,
) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(UNCHECKED + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 <= UNCHECKED {
        Ok(bytes)
    } else if looks_right(&bytes[..UNCHECKED as usize]) {
        file::read_rest(input, bytes, limit)
    } else {
        Err(otherwise.exceeded())
    }
}

/// Whether this is the start of one large CRL or PKCS #7 file, or of many certificates.
fn is_bundle(start: &[u8]) -> bool {
    let (head, tail) = (&start[..SAMPLE], &start[start.len() - SAMPLE..]);
    let has_any = |sample| {
        let found = read_certificates(sample);
        !found.certificates.is_empty() || !found.crls.is_empty()
    };
    match head {
        _ if starts_like_cms(head) => true,
        // A CRL, whose signed part is nearly all of it.
        [0x30, 0x83, _, _, _, 0x30, 0x83, ..] | [0x30, 0x84, _, _, _, _, 0x30, 0x84, ..] => true,
        [0x30, 0x80..=0x84, ..] => has_any(head),
        // PEM can be entered anywhere, so look at the end: a certificate at the start proves little.
        _ => has_any(tail) || text::decode_lossy(head).contains("-----BEGIN X509 CRL-----"),
    }
}

/// Whether a ContentInfo starts here: as it is, in base64, or in a PEM block.
fn starts_like_cms(head: &[u8]) -> bool {
    // The type may be one that CMS does not name, so a long SEQUENCE with an identifier will do.
    let is_ber = |ber: &[u8]| match ber {
        [0x30, length @ 0x80..=0x88, rest @ ..] => {
            rest.get(usize::from(length & 0x7f)) == Some(&0x06)
        }
        _ => cms::sniff(ber).is_some(),
    };
    let is_base64 = |text: &str| {
        let letters = text.bytes().take(1000).filter(|c| c.is_ascii_graphic());
        let letters: Vec<u8> = letters.filter(|c| *c != b'>').take(44).collect();
        pem::bare(&letters).is_some_and(|ber| is_ber(&ber))
    };
    is_ber(head) || {
        let text = text::decode_lossy(head);
        is_base64(&text) || text.split("-----").any(is_base64)
    }
}

/// Whether it is a mail whose header names one of S/MIME's types or files.
fn starts_like_smime(head: &[u8]) -> bool {
    let head = text::saved_mail(head.to_vec()).to_ascii_lowercase();
    let has = |word: &str| memmem::find(&head, word.as_bytes()).is_some();
    has("content-type") && ["pkcs7-", ".p7", "multipart/signed"].into_iter().any(has)
}
