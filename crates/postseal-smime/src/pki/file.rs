//! Certificates and CRLs in the files that people have.

use std::collections::HashSet;
use std::fmt;

use bytes::Bytes;

use super::syntax;
use super::{Certificate, Crl, pem};
use crate::asn1::{Element, Reader, der};
use crate::text::printable;

const SIGNED_DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02";

/// What a file held.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CertificateBundle {
    /// In the file's order, each once.
    pub certificates: Vec<Certificate>,
    /// In the file's order.
    pub crls: Vec<Crl>,
    /// Everything else. Never empty if the other two are.
    pub skipped: Vec<Skipped>,
}

/// A part of a file that gave no certificate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Skipped {
    line: Option<usize>,
    reason: String,
    damaged: bool,
}

impl Skipped {
    /// Whether it is broken, as opposed to sound but of another kind, such as a private key.
    pub fn is_damaged(&self) -> bool {
        self.damaged
    }

    /// The same, for a piece that begins after `lines` lines of its file.
    pub fn after(mut self, lines: usize) -> Self {
        self.line = self.line.map(|line| line + lines);
        self
    }
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.reason),
            None => f.write_str(&self.reason),
        }
    }
}

/// Reads PEM, DER, bare base64 and PKCS #7 (`.p7b`, `.p7c`, `.p7s`), singly or joined.
///
/// PEM may be in UTF-16, have any line ends, and stand among other text.
pub fn read_certificates(bytes: &[u8]) -> CertificateBundle {
    let mut parser = BundleParser::default();
    // The second byte tells DER from text that begins with a zero.
    if matches!(bytes, [0x30, 0x80..=0x84, ..]) {
        parser.binary(bytes);
    } else {
        parser.text(bytes);
    }
    parser.finish(bytes)
}

#[derive(Default)]
struct BundleParser {
    found: CertificateBundle,
    line: Option<usize>,
}

impl BundleParser {
    fn text(&mut self, bytes: &[u8]) {
        let blocks = pem::blocks(bytes);
        if blocks.is_empty()
            && let Some(der) = pem::bare(bytes)
        {
            self.binary(&der);
        }
        for block in blocks {
            self.line = Some(block.line);
            match (block.label.as_str(), &block.der) {
                // OpenSSL appends its trust settings.
                ("TRUSTED CERTIFICATE", Ok(der)) => {
                    let first = Reader::new(der).need_any();
                    self.binary(first.map_or(der, |certificate| certificate.raw));
                }
                (label, _) if label.contains("PRIVATE KEY") => {
                    self.skip("a private key; `postseal key import` takes those");
                }
                (label, der) if Self::is_ours(label) => match der {
                    Ok(der) => self.binary(der),
                    Err(cause) => self.damaged(cause),
                },
                (label, _) => self.skip(format_args!("a {label:.40} block, not a certificate")),
            }
        }
    }

    fn is_ours(label: &str) -> bool {
        let endings = ["CERTIFICATE", "CRL", "PKCS7", "CMS", "SIGNED DATA"];
        endings.iter().any(|ending| label.ends_with(ending))
    }

    fn binary(&mut self, bytes: &[u8]) {
        let mut rest = bytes;
        while !rest.is_empty() {
            let element = match Reader::new(rest).need(der::SEQUENCE) {
                Ok(element) => element,
                Err(cause) => return self.damaged(syntax::ParseError::from(cause)),
            };
            if let Err(cause) = self.object(element) {
                self.damaged(cause);
            }
            // Transfers and editors leave line ends and padding behind.
            rest = rest.get(element.raw.len()..).unwrap_or_default();
            while let [0 | 0x1a | b'\t' | b'\n' | b'\r' | b' ', after @ ..] = rest {
                rest = after;
            }
        }
    }

    fn object(&mut self, element: Element) -> syntax::Result<()> {
        let mut fields = Reader::new(element.contents);
        let first = fields.need_any()?;
        match (first.tag, first.contents) {
            (der::OID, SIGNED_DATA) => return self.signed_data(fields),
            (der::OID, _) => self.skip("a CMS message of a type that carries no certificates"),
            (der::INTEGER, [3]) => self.skip(
                "a PKCS #12 file, which holds a private key; `postseal key import` takes those",
            ),
            (der::INTEGER, _) => self.skip("a key, not a certificate"),
            _ => self.item(element.raw),
        }
        Ok(())
    }

    fn signed_data(&mut self, mut content_info: Reader) -> syntax::Result<()> {
        let mut fields = syntax::sequence(content_info.need(0xa0)?.contents)?;
        for tag in [der::INTEGER, der::SET, der::SEQUENCE] {
            fields.need(tag)?;
        }
        for certificates_then_crls in [0xa0, 0xa1] {
            let set = fields.take(certificates_then_crls);
            for item in syntax::elements(set.map_or(&[], |set| set.contents)) {
                // Other tags are attribute certificates and the like.
                let item = item?;
                if item.tag == der::SEQUENCE {
                    self.item(item.raw);
                }
            }
        }
        Ok(())
    }

    fn item(&mut self, der: &[u8]) {
        let der = Bytes::copy_from_slice(der);
        match Certificate::from_der(der.clone()) {
            Ok(certificate) => self.found.certificates.push(certificate),
            Err(cause) => match Crl::from_der(der) {
                Ok(crl) => self.found.crls.push(crl),
                Err(_) => self.damaged(cause),
            },
        }
    }

    fn finish(mut self, bytes: &[u8]) -> CertificateBundle {
        let found = &self.found;
        if found.certificates.is_empty() && found.crls.is_empty() && found.skipped.is_empty() {
            self.skip(if bytes.trim_ascii().is_empty() {
                "it is empty"
            } else {
                "it holds no certificate in PEM, DER or PKCS #7 form"
            });
        }
        let mut seen = HashSet::new();
        let certificates = &mut self.found.certificates;
        certificates.retain(|certificate| seen.insert(certificate.fingerprint()));
        self.found
    }

    fn damaged(&mut self, cause: impl fmt::Display) {
        self.note(format!("not a readable certificate: {cause}"), true);
    }

    fn skip(&mut self, reason: impl fmt::Display) {
        self.note(printable(&reason.to_string()).into_owned(), false);
    }

    fn note(&mut self, reason: String, damaged: bool) {
        self.found.skipped.push(Skipped {
            line: self.line,
            reason,
            damaged,
        });
    }
}
