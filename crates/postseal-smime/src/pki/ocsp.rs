//! Asking about one certificate by OCSP (RFC 6960, in the profile of RFC 5019).
//!
//! No nonce is sent: public responders serve answers that were signed in advance. Freshness comes
//! from an answer's own dates.

use bytes::Bytes;
use chrono::{DateTime, TimeDelta, Utc};

use super::revocation::CLOCK_SKEW;
use super::syntax::{self, ParseError, Signed, only, sequence};
use super::{Certificate, Revocation, RevocationReason, RevocationStatus};
use crate::asn1::{Reader, der};
use crate::crypto::{self, Digest, Legacy};

/// The AlgorithmIdentifier of SHA-1, which every responder takes. It only names the issuer.
const SHA1: &[u8] = b"\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00";
/// How long an answer holds that does not say so itself.
const DEFAULT_LIFE: TimeDelta = TimeDelta::days(1);
/// A response carries its signer, and at most that one's chain.
const MAX_SIGNERS: usize = 10;

/// A certificate and the one that issued it.
#[derive(Clone)]
pub struct Query {
    /// The one whose status is asked.
    pub certificate: Certificate,
    /// Its issuer.
    pub issuer: Certificate,
}

/// What an authorised responder said.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SingleResponse {
    /// When the status was known to be so.
    pub this_update: DateTime<Utc>,
    /// Until when it may be relied on.
    pub next_update: DateTime<Utc>,
    /// `None` if the certificate is good.
    pub revocation: Option<Revocation>,
}

/// Why a response says nothing about the certificate.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It cannot be parsed.
    #[error("the answer is not an OCSP response: {0}")]
    Malformed(#[from] ParseError),
    /// The responder gave this in place of a status.
    #[error("the responder says \"{0}\"")]
    Declined(&'static str),
    /// Its signer has no say (RFC 6960 section 4.2.2.2).
    #[error("the answer is not signed by the certificate's issuer or by a responder it appointed")]
    Unauthorised,
    /// Its signature is weak or of an unknown kind.
    #[error("the answer's signature cannot be accepted: {0}")]
    Algorithm(crypto::Error),
    /// It does not name the certificate.
    #[error("the answer is about another certificate")]
    OtherCertificate,
    /// It cannot be understood in full.
    #[error("the answer has a critical extension that Postseal does not know")]
    CriticalExtension,
    /// Its date has not come yet.
    #[error("the answer is dated {0}, in the future")]
    Early(DateTime<Utc>),
}

impl From<crate::asn1::Error> for Error {
    fn from(error: crate::asn1::Error) -> Self {
        Self::Malformed(error.into())
    }
}

impl Query {
    /// The DER of the `OCSPRequest`.
    pub fn request(&self) -> Result<Vec<u8>, Error> {
        let [name, key] = self.issuer_hashes()?;
        let mut der = [
            SHA1,
            &der::octets(&name),
            &der::octets(&key),
            &der::tlv(der::INTEGER, &[self.certificate.serial()]),
        ]
        .concat();
        // CertID, Request, requestList, TBSRequest, OCSPRequest.
        for _ in 0..5 {
            der = der::sequence(&[&der]);
        }
        Ok(der)
    }

    /// Verifies an `OCSPResponse` and picks out what it says about the certificate.
    pub fn read(
        &self,
        der: &[u8],
        now: DateTime<Utc>,
        legacy: Legacy,
    ) -> Result<SingleResponse, Error> {
        let basic = Bytes::copy_from_slice(basic_response(der)?);
        let (signed, rest) = Signed::read(&basic)?;
        self.check_signer(&signed, rest, now, legacy)?;

        let mut fields = sequence(&signed.data)?;
        let _version = fields.take(0xa0);
        let _responder = fields.need_any()?;
        let _produced = syntax::time(&mut fields)?;
        let responses = fields.need(der::SEQUENCE)?;
        refuse_critical(&mut fields)?;
        for response in syntax::elements(responses.contents) {
            let mut fields = Reader::new(response?.contents);
            if self.is_named_by(fields.need(der::SEQUENCE)?.contents)? {
                return single_response(fields, now);
            }
        }
        Err(Error::OtherCertificate)
    }

    /// Section 4.2.2.2.
    fn check_signer(
        &self,
        signed: &Signed,
        mut rest: Reader,
        now: DateTime<Utc>,
        legacy: Legacy,
    ) -> Result<(), Error> {
        let attached = rest.take(0xa0);
        let attached = attached.map_or(Ok(&[][..]), |list| only(list.contents, der::SEQUENCE))?;
        let issuer_key = self.issuer.public_key().map_err(Error::Algorithm)?;
        let appointed = syntax::elements(attached)
            .take(MAX_SIGNERS)
            .filter_map(|one| Certificate::from_der(one.ok()?.raw.to_vec()).ok())
            .filter(|responder| {
                responder.usage().ocsp_signing
                    && responder.is_valid_at(now)
                    && responder.issuer() == self.issuer.subject()
                    && responder.signed().verify(issuer_key, legacy).is_ok()
            });
        let mut error = Error::Unauthorised;
        for signer in [self.issuer.clone()].into_iter().chain(appointed) {
            match signer.public_key().and_then(|k| signed.verify(k, legacy)) {
                Ok(()) => return Ok(()),
                Err(weak @ crypto::Error::Legacy { .. }) => error = Error::Algorithm(weak),
                Err(_) => {}
            }
        }
        Err(error)
    }

    fn is_named_by(&self, cert_id: &[u8]) -> Result<bool, Error> {
        let mut fields = Reader::new(cert_id);
        let _algorithm = fields.need(der::SEQUENCE)?;
        let name = fields.need(der::OCTET_STRING)?.contents;
        let key = fields.need(der::OCTET_STRING)?.contents;
        let serial = fields.need(der::INTEGER)?.contents;
        Ok(self.certificate.has_serial(serial) && self.issuer_hashes()? == [name, key])
    }

    fn issuer_hashes(&self) -> Result<[Vec<u8>; 2], Error> {
        let key = self.issuer.public_key().map_err(Error::Algorithm)?;
        Ok([self.certificate.issuer().der(), key.bits()].map(|bytes| Digest::Sha1.digest([bytes])))
    }
}

impl SingleResponse {
    /// An answer that is out of date still proves a revocation, but not the lack of one.
    pub fn status(&self, now: DateTime<Utc>) -> RevocationStatus {
        let until = self.next_update;
        match self.revocation {
            Some(revocation) => RevocationStatus::Revoked(revocation),
            None if now <= until => RevocationStatus::Good { until },
            None => {
                RevocationStatus::Unknown(format!("the answer has been out of date since {until}"))
            }
        }
    }
}

fn basic_response(der: &[u8]) -> Result<&[u8], Error> {
    let mut fields = sequence(der)?;
    let refusal = match fields.need(syntax::ENUMERATED)?.contents {
        [0] => {
            let mut response = sequence(fields.need(0xa0)?.contents)?;
            let _type = response.need(der::OID)?;
            return Ok(response.need(der::OCTET_STRING)?.contents);
        }
        [1] => "malformed request",
        [3] => "try later",
        [5] => "signature required",
        [6] => "unauthorized",
        _ => "internal error",
    };
    Err(Error::Declined(refusal))
}

fn single_response(mut fields: Reader, now: DateTime<Utc>) -> Result<SingleResponse, Error> {
    let status = fields.need_any()?;
    let this_update = syntax::time(&mut fields)?;
    let next_update = match fields.take(0xa0) {
        Some(tagged) => syntax::time(&mut Reader::new(tagged.contents))?,
        None => this_update + DEFAULT_LIFE,
    };
    refuse_critical(&mut fields)?;
    let revocation = match status.tag {
        0x80 if this_update - CLOCK_SKEW > now => return Err(Error::Early(this_update)),
        0x80 => None,
        0xa1 => {
            let mut fields = Reader::new(status.contents);
            let time = syntax::time(&mut fields)?;
            let reason = fields.take(0xa0);
            let reason = reason.map_or(Ok(RevocationReason::Unspecified), |r| {
                RevocationReason::read(r.contents)
            })?;
            Some(Revocation { time, reason })
        }
        _ => return Err(Error::Declined("unknown certificate")),
    };
    Ok(SingleResponse {
        this_update,
        next_update,
        revocation,
    })
}

fn refuse_critical(fields: &mut Reader) -> Result<(), Error> {
    if let Some(tagged) = fields.take(0xa1) {
        let extensions = syntax::extensions(only(tagged.contents, der::SEQUENCE)?)?;
        if extensions.iter().any(|extension| extension.critical) {
            return Err(Error::CriticalExtension);
        }
    }
    Ok(())
}
