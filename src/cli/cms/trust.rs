//! Whose signatures `cms verify` believes.

use std::path::PathBuf;

use chrono::{DateTime, Utc};

use super::keys::read_all;
use crate::cli::{Error, Result, output};
use crate::cms::{self, Signature, Signed};
use crate::crypto::Legacy;
use crate::pki::{Certificate, Crl, Purpose, Validator};

/// Signatures and countersignatures of one layer. Each costs a path validation.
const MAX_SIGNATURES: usize = 64;

#[derive(clap::Args)]
#[command(next_help_heading = "Trust")]
pub(super) struct TrustArgs {
    /// The certificates that signers must chain to. May be repeated
    #[arg(long, value_name = "FILE")]
    trust: Vec<PathBuf>,
    /// The time at which the chain must be valid [default: now]
    #[arg(long, value_name = "RFC3339", value_parser = super::parse_time)]
    at: Option<DateTime<Utc>>,
    /// A CRL to use beside those in the message. May be repeated
    #[arg(long, value_name = "FILE")]
    crl: Vec<PathBuf>,
    /// Fail unless a current CRL covers every certificate in the chain
    #[arg(long, requires = "trust")]
    require_revocation: bool,
    /// Check only that the content is unchanged, and believe any certificate
    #[arg(long, conflicts_with_all = ["trust", "crl"])]
    signature_only: bool,
}

pub(super) struct Trust {
    anchors: Vec<Certificate>,
    crls: Vec<Crl>,
    at: DateTime<Utc>,
    require_revocation: bool,
    signature_only: bool,
}

impl TrustArgs {
    pub fn load(&self) -> Result<Trust> {
        let mut trusted = read_all(&self.trust)?;
        if let (Some(path), []) = (self.trust.first(), &trusted.certificates[..]) {
            bail!("{}: it holds CRLs, but no certificate", path.display());
        }
        for path in &self.crl {
            let crls = read_all(&[path])?.crls;
            if crls.is_empty() {
                return Err(Error::about(path.display(), "it holds no CRL"));
            }
            trusted.crls.extend(crls);
        }
        Ok(Trust {
            anchors: trusted.certificates,
            crls: trusted.crls,
            at: self.at.unwrap_or_else(Utc::now),
            require_revocation: self.require_revocation,
            signature_only: self.signature_only,
        })
    }
}

impl Trust {
    /// Whether a digest or MAC, which anyone can make, is not enough.
    pub fn wants_signature(&self) -> bool {
        self.signature_only || !self.anchors.is_empty()
    }

    /// Demands that every signature and countersignature is good, and says whose they are.
    pub fn check(
        &self,
        signed: Signed,
        others: &[Certificate],
        legacy: Legacy,
    ) -> Result<Vec<String>> {
        if !self.wants_signature() {
            bail_usage!(
                "the message is signed; name the roots with --trust, or use --signature-only"
            );
        }
        let signed = signed
            .with_certificates(others)
            .with_certificates(&self.anchors);
        let mut lines = Vec::new();
        let encoded = signed.crls().iter().cloned();
        let crls: Vec<_> = encoded.filter_map(|der| Crl::from_der(der).ok()).collect();
        if crls.len() < signed.crls().len() {
            lines.push("The message has revocation data that could not be read.".into());
        }
        let validator = Validator::new(&self.anchors, self.at)
            .intermediates(signed.certificates().iter().chain(others))
            .crls(crls.iter().chain(&self.crls))
            .require_revocation(self.require_revocation)
            .legacy(legacy);

        let results = signed.verify(legacy).into_iter();
        let mut signatures = results.collect::<cms::Result<Vec<_>>>()?;
        let signers = signatures.len();
        let mut index = 0;
        while let Some(signature) = signatures.get(index) {
            if index == MAX_SIGNATURES {
                return Err(
                    cms::Error::Limit(format!("more than {MAX_SIGNATURES} signatures")).into(),
                );
            }
            let trust_status = self.trust_status(signature, &validator);
            lines.push(if index < signers {
                describe("Signed", signature, trust_status?)
            } else {
                // A notary need not be under the signer's root.
                let trust_status =
                    trust_status.unwrap_or_else(|why| format!("not trusted: {}", why.message()));
                describe("Countersigned", signature, trust_status)
            });
            for result in signed.verify_countersignatures(signature, legacy) {
                signatures.push(result.map_err(|error| Error::about("a countersignature", error))?);
            }
            index += 1;
        }
        Ok(lines)
    }

    fn trust_status(&self, signature: &Signature, validator: &Validator) -> Result<String> {
        if self.signature_only {
            return Ok("certificate not checked".into());
        }
        let certificate = signature.certificate();
        let path = validator.validate(certificate, Purpose::Signing)?;
        // Inherited DSA parameters must be the real issuer's, not a namesake's in the message.
        if certificate.inherited_key(path.certificates())? != *signature.public_key() {
            return Err(cms::Error::BadSignature.into());
        }
        let anchor = path.certificates().last().unwrap_or(certificate);
        Ok(format!("trusted through {anchor}"))
    }
}

fn describe(verb: &str, signature: &Signature, trust_status: String) -> String {
    let when = signature
        .signing_time()
        .map_or(String::new(), |it| format!(" at {}", output::time(it)));
    let (certificate, scheme) = (signature.certificate(), signature.scheme());
    format!("{verb} by {certificate}{when} ({scheme}; {trust_status}).")
}
