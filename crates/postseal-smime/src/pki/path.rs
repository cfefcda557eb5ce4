//! Building a path from a certificate to a trusted root (RFC 4158), and judging it.

use chrono::{DateTime, Utc};

use super::certificate::MAX_PATH;
use super::crl_status::{self, BadSigner};
use super::key_usage::CRL_SIGN;
use super::{Certificate, Crl, PathError, PathErrorKind, RevocationStatus, constraints};
use crate::crypto::{self, Legacy, PublicKey};

/// Signatures checked for one answer. An ordinary path with its CRLs takes fewer than ten.
const MAX_SIGNATURES: u32 = 200;
/// CRL signers whose own status depends on other CRL signers.
const MAX_CRL_SIGNERS: usize = 3;

/// Decides whether certificates lead to a trusted root (RFC 5280 section 6).
///
/// Any certificate policy is accepted, and none is required unless an authority in the path
/// requires one.
#[derive(Clone)]
pub struct Validator<'a> {
    anchors: &'a [Certificate],
    intermediates: Vec<&'a Certificate>,
    crls: Vec<&'a Crl>,
    now: DateTime<Utc>,
    legacy: Legacy,
    require_revocation: bool,
}

/// What the certificate at the end of a path is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// Signing mail.
    Signing,
    /// Encrypting mail.
    Encryption,
    /// Its key usage and extended key usage do not matter.
    Any,
}

/// A path that passed every check. Only a [`Validator`] makes one.
#[derive(Clone, Debug)]
pub struct VerifiedPath(Vec<Certificate>);

impl VerifiedPath {
    /// The leaf first, the trusted root last.
    pub fn certificates(&self) -> &[Certificate] {
        &self.0
    }
}

impl<'a> Validator<'a> {
    /// Trusts `anchors`, and judges validity at `now`.
    pub fn new(anchors: &'a [Certificate], now: DateTime<Utc>) -> Self {
        Self {
            anchors,
            intermediates: Vec::new(),
            crls: Vec::new(),
            now,
            legacy: Legacy::Refuse,
            require_revocation: false,
        }
    }

    /// Adds certificates from which paths may be built, in any order. They need not be trusted.
    #[must_use]
    pub fn intermediates(mut self, more: impl IntoIterator<Item = &'a Certificate>) -> Self {
        self.intermediates.extend(more);
        self
    }

    /// Adds CRLs. They need not be trusted.
    #[must_use]
    pub fn crls(mut self, more: impl IntoIterator<Item = &'a Crl>) -> Self {
        self.crls.extend(more);
        self
    }

    /// Whether a certificate that no current CRL covers fails too. A revoked one always does.
    #[must_use]
    pub fn require_revocation(mut self, required: bool) -> Self {
        self.require_revocation = required;
        self
    }

    /// Whether weak keys and signatures may stand in a path.
    #[must_use]
    pub fn legacy(mut self, legacy: Legacy) -> Self {
        self.legacy = legacy;
        self
    }

    /// Returns the first valid path, or the fault of the one that came closest.
    pub fn validate(
        &self,
        leaf: &Certificate,
        purpose: Purpose,
    ) -> Result<VerifiedPath, PathError> {
        let usable = match purpose {
            Purpose::Signing => leaf.check_signing(),
            Purpose::Encryption => leaf.check_encryption().map(drop),
            Purpose::Any => Ok(()),
        };
        let usable = leaf.check_validity(self.now).and(usable);
        usable.map_err(|cause| PathError::new(leaf, cause.into()))?;
        let path = Search::new(self).path(leaf, self.anchors, purpose)?;
        Ok(VerifiedPath(path.into_iter().cloned().collect()))
    }

    /// What the CRLs say about the first certificate of a path, each issued by the next.
    pub fn status(&self, path: &[Certificate]) -> RevocationStatus {
        Search::for_status(self).status(&path.iter().collect::<Vec<_>>())
    }

    /// Whether a CRL's signer may speak for the first of these `issuers`, and if not, why.
    pub fn check_crl(&self, crl: &Crl, issuers: &[Certificate]) -> Result<(), super::CrlError> {
        let issuers: Vec<_> = issuers.iter().collect();
        let key = Search::for_status(self).crl_key(crl, &issuers);
        let refusal = |cause: BadSigner| super::CrlError::Signer(cause.to_string());
        key.map(drop).map_err(refusal)
    }
}

/// The state of one question.
struct Search<'a> {
    given: &'a Validator<'a>,
    signatures_left: u32,
    /// CRL signers whose paths are being checked further up the stack.
    crl_signers: Vec<&'a Certificate>,
    /// The issuer's key may sign CRLs, whatever its certificate says. Anyone can certify that key
    /// again without cRLSign, and such a copy must not hide a revocation. Any other
    /// signer must be appointed.
    issuer_key_suffices: bool,
}

impl<'a> Search<'a> {
    fn new(given: &'a Validator<'a>) -> Self {
        Self {
            given,
            signatures_left: MAX_SIGNATURES,
            crl_signers: Vec::new(),
            issuer_key_suffices: false,
        }
    }

    fn for_status(given: &'a Validator<'a>) -> Self {
        Self {
            issuer_key_suffices: true,
            ..Self::new(given)
        }
    }

    fn path(
        &mut self,
        leaf: &'a Certificate,
        anchors: &'a [Certificate],
        purpose: Purpose,
    ) -> Result<Vec<&'a Certificate>, PathError> {
        if anchors.contains(leaf) {
            return Ok(vec![leaf]);
        }
        self.extend(&[leaf], leaf, anchors, purpose)
    }

    /// Tries each possible issuer of `last`, which ends the `start` of a path, depth first.
    fn extend(
        &mut self,
        start: &[&'a Certificate],
        last: &'a Certificate,
        anchors: &'a [Certificate],
        purpose: Purpose,
    ) -> Result<Vec<&'a Certificate>, PathError> {
        let intermediates = self.given.intermediates.iter().copied();
        let intermediates = intermediates.filter(|_| start.len() + 1 < MAX_PATH);
        let roots = anchors.iter().map(|anchor| (anchor, true));
        let mut issuers: Vec<_> = roots
            .chain(intermediates.map(|other| (other, false)))
            .filter(|(issuer, _)| issuer.subject() == last.issuer())
            .filter(|(issuer, root)| *root || !start.iter().any(|used| is_twin(used, issuer)))
            .collect();
        issuers.sort_by_cached_key(|(issuer, _)| !last.may_be_issued_by(issuer));

        let mut best = PathError::new(last, PathErrorKind::no_issuer(last));
        for (issuer, is_root) in issuers {
            let path = [start, &[issuer]].concat();
            let result = self.link(last, issuer).and_then(|()| {
                if is_root {
                    self.judge(&path, purpose).map(|()| path)
                } else {
                    self.extend(&path, issuer, anchors, purpose)
                }
            });
            let Err(error) = result else {
                return result;
            };
            if error.problem == PathErrorKind::TooComplex {
                return Err(error);
            }
            // A namesake with another key is not a forger.
            let namesake =
                error.problem == PathErrorKind::Signature && !last.may_be_issued_by(issuer);
            if !namesake && error.problem.rank() >= best.problem.rank() {
                best = error;
            }
        }
        Err(best)
    }

    /// A key that inherits its parameters can only be tried once the path is complete.
    fn link(&mut self, certificate: &Certificate, issuer: &Certificate) -> Result<(), PathError> {
        self.spend(certificate)?;
        match issuer.public_key() {
            Ok(key) if key.lacks_parameters() => Ok(()),
            key => self.verify(certificate, key.cloned()),
        }
    }

    /// Checks a path that ends in an anchor.
    fn judge(&mut self, path: &[&'a Certificate], purpose: Purpose) -> Result<(), PathError> {
        let tails = || (0..path.len()).rev().map(|index| &path[index..]);
        for tail in tails() {
            if let [certificate, issuer, ..] = tail
                && issuer.public_key().is_ok_and(PublicKey::lacks_parameters)
            {
                self.verify(certificate, working_key(issuer, &tail[2..]))?;
            }
        }
        for &certificate in path.iter().rev() {
            // An authority that is limited to other purposes cannot vouch for mail.
            let mail = match purpose {
                Purpose::Any => Ok(()),
                _ => certificate.check_mail(),
            };
            let usable = certificate.check_validity(self.given.now).and(mail);
            usable.map_err(|cause| PathError::new(certificate, cause.into()))?;
        }
        if let Some((anchor, below)) = path.split_last() {
            constraints::check(below, anchor)?;
        }
        for tail in tails().skip(1) {
            let problem = match self.status(tail) {
                RevocationStatus::Revoked(revocation) => PathErrorKind::Revoked(revocation),
                // A flood of false CRLs must not hide a true one.
                _ if self.signatures_left == 0 => PathErrorKind::TooComplex,
                RevocationStatus::Unknown(cause) if self.given.require_revocation => {
                    PathErrorKind::StatusUnknown(cause)
                }
                _ => continue,
            };
            return Err(PathError::new(tail[0], problem));
        }
        Ok(())
    }

    fn status(&mut self, path: &[&'a Certificate]) -> RevocationStatus {
        let Some((certificate, above)) = path.split_first() else {
            return RevocationStatus::Unknown("there is no certificate".into());
        };
        let given = self.given;
        crl_status::by_crls(certificate, &given.crls, given.now, |crl| {
            let key = self.crl_key(crl, above)?;
            Ok(move |delta: &Crl| delta.verify(&key, given.legacy).is_ok())
        })
    }

    /// The key that signed a CRL: of one of the certificates `above`, or of another with a valid
    /// path to the same anchor (RFC 5280 section 6.3.3, steps f and g).
    fn crl_key(&mut self, crl: &Crl, above: &[&'a Certificate]) -> Result<PublicKey, BadSigner> {
        let mut doubt = BadSigner::Unknown;
        let others = self.given.intermediates.iter();
        let others = others.filter(|other| !above.contains(other));
        for (index, &signer) in above.iter().chain(others).enumerate() {
            if signer.subject() != crl.issuer() || self.spend(signer).is_err() {
                continue;
            }
            let key = working_key(signer, above.get(index + 1..).unwrap_or_default());
            let signed = key.and_then(|key| crl.verify(&key, self.given.legacy).map(|()| key));
            let is_issuer = above.first() == Some(&signer);
            match signed {
                Ok(key) if is_issuer && self.issuer_key_suffices => return Ok(key),
                Ok(_) if !signer.usage().allows(CRL_SIGN) => doubt = BadSigner::NotForCrls,
                Ok(_) if self.issuer_key_suffices && !self.is_appointed(signer, above) => {
                    doubt = BadSigner::NotAppointed;
                }
                Ok(key) if self.issuer_key_suffices || index < above.len() => return Ok(key),
                Ok(key) => match self.check_crl_signer(signer, above) {
                    Ok(()) => return Ok(key),
                    Err(error) => doubt = BadSigner::Untrusted(error),
                },
                Err(cause @ crypto::Error::Legacy { .. }) => doubt = BadSigner::Weak(cause),
                Err(_) => {}
            }
        }
        Err(doubt)
    }

    /// Whether the issuer or the path's root certified the signer directly. RFC 5280 takes any path
    /// to the root, but every authority below it can certify a key under the issuer's name, and can
    /// put itself on the path by certifying the issuer.
    fn is_appointed(&self, signer: &Certificate, above: &[&Certificate]) -> bool {
        let root = above.last().filter(|top| self.given.anchors.contains(top));
        let has_certified = |parent: &&Certificate| {
            signer.issuer() == parent.subject()
                && self.verify(signer, parent.public_key().cloned()).is_ok()
        };
        root == Some(&signer)
            || signer.is_valid_at(self.given.now)
                && above.first().into_iter().chain(root).any(has_certified)
    }

    fn check_crl_signer(
        &mut self,
        signer: &'a Certificate,
        above: &[&'a Certificate],
    ) -> Result<(), PathError> {
        // A signer may be covered by its own CRL. All else about it has been checked by now.
        if self.crl_signers.last() == Some(&signer) {
            return Ok(());
        }
        if self.crl_signers.len() == MAX_CRL_SIGNERS || self.crl_signers.contains(&signer) {
            return Err(PathError::new(signer, PathErrorKind::TooComplex));
        }
        let anchor = above.last().map_or(&[][..], |&a| std::slice::from_ref(a));
        self.crl_signers.push(signer);
        let path = self.path(signer, anchor, Purpose::Any);
        self.crl_signers.pop();
        path.map(drop)
    }

    fn verify(
        &self,
        certificate: &Certificate,
        key: Result<PublicKey, crypto::Error>,
    ) -> Result<(), PathError> {
        let verified = key.and_then(|key| certificate.signed().verify(&key, self.given.legacy));
        verified.map_err(|cause| {
            let problem = match cause {
                crypto::Error::Legacy { .. } | crypto::Error::Unsupported(_) => {
                    PathErrorKind::Algorithm(cause)
                }
                _ => PathErrorKind::Signature,
            };
            PathError::new(certificate, problem)
        })
    }

    fn spend(&mut self, certificate: &Certificate) -> Result<(), PathError> {
        let left = self.signatures_left.checked_sub(1);
        self.signatures_left =
            left.ok_or_else(|| PathError::new(certificate, PathErrorKind::TooComplex))?;
        Ok(())
    }
}

/// The same name and key twice in a path make a loop (RFC 4158 section 2.4.2).
fn is_twin(a: &Certificate, b: &Certificate) -> bool {
    a.subject() == b.subject() && a.spki() == b.spki()
}

fn working_key(holder: &Certificate, above: &[&Certificate]) -> Result<PublicKey, crypto::Error> {
    let keys = above.iter().map_while(|issuer| issuer.public_key().ok());
    Ok(keys.fold(holder.public_key()?.clone(), |key, issuer| {
        key.inherit(issuer)
    }))
}
