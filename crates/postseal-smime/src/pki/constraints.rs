//! The constraints along a path (RFC 5280 section 6.1), checked by `pkix-path`.
//!
//! That library verifies signatures over re-encoded bytes, cannot inherit DSA parameters, and takes
//! only certificates that its strict decoder accepts. So the path builder checks signatures and
//! dates on the original bytes, and the library is shown each certificate's names and constraints.

use std::time::Duration;

use pkix_path::{Error, SignatureVerifier, TrustAnchor, ValidationPolicy};
use x509_cert::der::asn1::{BitString, Ia5String, ObjectIdentifier, OctetString, UtcTime};
use x509_cert::der::{self, Decode as _, Encode as _};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::CertificatePolicies;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::spki::{
    AlgorithmIdentifierOwned, AlgorithmIdentifierRef, SubjectPublicKeyInfoOwned,
    SubjectPublicKeyInfoRef,
};
use x509_cert::time::{Time, Validity};

use super::key_usage::KEY_CERT_SIGN;
use super::syntax::id;
use super::{Certificate, PathError, PathErrorKind};

/// Extensions that the library evaluates.
const DELEGATED: [&[u8]; 6] = [
    id::BASIC_CONSTRAINTS,
    id::NAME_CONSTRAINTS,
    id::CERTIFICATE_POLICIES,
    id::POLICY_MAPPINGS,
    id::POLICY_CONSTRAINTS,
    id::INHIBIT_ANY_POLICY,
];

/// Other extensions that may be critical.
const UNDERSTOOD: [&[u8]; 5] = [
    id::KEY_USAGE,
    id::EXTENDED_KEY_USAGE,
    id::SUBJECT_ALT_NAME,
    id::CRL_DISTRIBUTION_POINTS,
    id::SMIME_CAPABILITIES,
];

/// Checks the certificates `below` an anchor, leaf first, whose signatures have been verified.
pub(super) fn check(below: &[&Certificate], anchor: &Certificate) -> Result<(), PathError> {
    let Some((leaf, authorities)) = below.split_first() else {
        return Ok(());
    };
    check_authorities(authorities.iter().copied().chain([anchor]))?;

    let malformed = |certificate| PathError::new(certificate, PathErrorKind::Malformed);
    let mut chain = Vec::new();
    for (number, &certificate) in (0..).zip(below) {
        let known = |id| DELEGATED.contains(&id) || UNDERSTOOD.contains(&id);
        let extensions = certificate.extensions();
        if extensions.iter().any(|one| one.critical && !known(one.id)) {
            return Err(PathError::new(
                certificate,
                PathErrorKind::CriticalExtension,
            ));
        }
        chain.push(outline(certificate, number).map_err(|_| malformed(certificate))?);
    }
    let root = outline(anchor, 0).ok();
    let root = root.and_then(|root| TrustAnchor::try_from(root).ok());
    let roots = [root.ok_or_else(|| malformed(anchor))?];

    let policy = ValidationPolicy::new(0);
    let Err(error) = pkix_path::validate_path(&chain, &roots, &policy, &AlreadyVerified) else {
        return Ok(());
    };
    let (index, problem) = match error {
        Error::NameConstraintViolation { index } => (index, PathErrorKind::NameConstraints),
        Error::PolicyViolation { index } => (index, PathErrorKind::Policy),
        Error::NotCA { index } => (index, PathErrorKind::NotAnAuthority),
        Error::MalformedCertificate { index } | Error::ChainBroken { index } => {
            (index, PathErrorKind::Malformed)
        }
        _ => (0, PathErrorKind::Malformed),
    };
    Err(PathError::new(below.get(index).unwrap_or(leaf), problem))
}

/// The library asks none of this of an anchor, but trusting a person's own certificate must not
/// make that person an authority.
fn check_authorities<'a>(upward: impl Iterator<Item = &'a Certificate>) -> Result<(), PathError> {
    let mut below = 0;
    for authority in upward {
        let usage = authority.usage();
        if !authority.is_authority() || !usage.allows(KEY_CERT_SIGN) {
            return Err(PathError::new(authority, PathErrorKind::NotAnAuthority));
        }
        if below > usage.path_length {
            return Err(PathError::new(authority, PathErrorKind::PathLength));
        }
        below += usize::from(!authority.is_self_issued());
    }
    Ok(())
}

/// A certificate's names and constraints, with placeholders for its key, dates and signature.
fn outline(certificate: &Certificate, number: u8) -> der::Result<x509_cert::Certificate> {
    let mut extensions = Vec::new();
    for extension in certificate.extensions() {
        // Policies that cannot be read are not asserted, which can only make a path fail.
        let unreadable = extension.id == id::CERTIFICATE_POLICIES
            && CertificatePolicies::from_der(extension.value).is_err();
        if DELEGATED.contains(&extension.id) && (extension.critical || !unreadable) {
            extensions.push(plain_extension(extension.id, extension.value)?);
        }
    }
    let names = alternative_names(certificate)?.to_der()?;
    extensions.push(plain_extension(id::SUBJECT_ALT_NAME, &names)?);

    let algorithm = AlgorithmIdentifierOwned {
        oid: ObjectIdentifier::from_bytes(id::KEY_USAGE)?,
        parameters: None,
    };
    let epoch = Time::UtcTime(UtcTime::from_unix_duration(Duration::ZERO)?);
    Ok(x509_cert::Certificate {
        tbs_certificate: x509_cert::TbsCertificate {
            version: x509_cert::Version::V3,
            serial_number: number.into(),
            signature: algorithm.clone(),
            issuer: der::Decode::from_der(certificate.issuer().der())?,
            validity: Validity {
                not_before: epoch,
                not_after: epoch,
            },
            subject: der::Decode::from_der(certificate.subject().der())?,
            subject_public_key_info: SubjectPublicKeyInfoOwned {
                algorithm: algorithm.clone(),
                subject_public_key: BitString::from_bytes(&[])?,
            },
            issuer_unique_id: None,
            subject_unique_id: None,
            extensions: Some(extensions),
        },
        signature_algorithm: algorithm,
        signature: BitString::from_bytes(&[])?,
    })
}

/// Every address that Postseal would match becomes an rfc822Name in ASCII. The library would
/// otherwise let an SmtpUTF8Mailbox or an odd spelling pass its constraints (RFC 9598 section 6).
fn alternative_names(certificate: &Certificate) -> der::Result<Vec<GeneralName>> {
    let written = certificate.extension(id::SUBJECT_ALT_NAME);
    let mut names = written.map_or(Ok(Vec::new()), Vec::from_der)?;
    names.retain(|name| !matches!(name, GeneralName::Rfc822Name(_)));
    for address in certificate.addresses() {
        let address = address.trim().trim_end_matches('>');
        let (local, domain) = address.rsplit_once('@').unwrap_or(("", address));
        let local = local.replace(['"', '\\', '<'], "");
        let local = local.replace(|c: char| c == '@' || !c.is_ascii(), "?");
        // A domain with a faulty label must still fall under an excluded subtree.
        let domain = idna::domain_to_ascii(domain).unwrap_or_else(|_| {
            let label = |one| idna::domain_to_ascii(one).unwrap_or_else(|_| "invalid".into());
            let labels: Vec<_> = domain.split('.').map(label).collect();
            labels.join(".")
        });
        let ascii = format!("{local}@{}", domain.trim_end_matches('.'));
        names.push(GeneralName::Rfc822Name(Ia5String::new(&ascii)?));
    }
    Ok(names)
}

fn plain_extension(id: &[u8], value: &[u8]) -> der::Result<Extension> {
    Ok(Extension {
        extn_id: ObjectIdentifier::from_bytes(id)?,
        critical: false,
        extn_value: OctetString::new(value)?,
    })
}

struct AlreadyVerified;

impl SignatureVerifier for AlreadyVerified {
    fn verify_signature(
        &self,
        _: AlgorithmIdentifierRef<'_>,
        _: SubjectPublicKeyInfoRef<'_>,
        _: &[u8],
        _: &[u8],
    ) -> Result<(), signature::Error> {
        Ok(())
    }
}
