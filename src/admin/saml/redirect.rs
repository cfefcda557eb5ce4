//! The HTTP-Redirect binding (SAML Bindings section 3.4): a message in a URL's query.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;
use url::{Url, form_urlencoded};

use super::xml::{self, Element};
use super::{Error, SigningFiles, read_file, refused};
use crate::crypto::{Digest, Legacy, PrivateKey, SignatureScheme};
use crate::pki::{Certificate, read_certificates, read_keys};

/// Sign-out messages are about a kilobyte.
const MAX_INFLATED: usize = 64 * 1024;

/// The signature algorithms of RFC 6931. We sign with the first.
const ALGORITHMS: [(&str, Digest); 3] = [
    (
        "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256",
        Digest::Sha256,
    ),
    (
        "http://www.w3.org/2001/04/xmldsig-more#rsa-sha384",
        Digest::Sha384,
    ),
    (
        "http://www.w3.org/2001/04/xmldsig-more#rsa-sha512",
        Digest::Sha512,
    ),
];

pub(super) struct Signer {
    pub certificate: Certificate,
    key: PrivateKey,
}

/// Puts a message in the query of `destination`, as the parameter `kind`.
pub(super) fn encode(
    destination: &Url,
    kind: &str,
    message: &str,
    relay_state: &str,
    signer: Option<&Signer>,
) -> Result<Url, Error> {
    let deflated = compress_to_vec(message.as_bytes(), 6);
    let mut pairs = vec![(kind, BASE64_STANDARD.encode(deflated))];
    if !relay_state.is_empty() {
        pairs.push(("RelayState", relay_state.to_owned()));
    }
    if let Some(Signer { key, .. }) = signer {
        let (algorithm, digest) = ALGORITHMS[0];
        pairs.push(("SigAlg", algorithm.to_owned()));
        let signed = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(&pairs)
            .finish();
        let scheme = SignatureScheme::RsaPkcs1(digest);
        let signature = key.sign(scheme, &[signed.as_bytes()], Legacy::Refuse);
        let signature =
            signature.map_err(|cause| Error::Setting(format!("cannot sign: {cause}")))?;
        pairs.push(("Signature", BASE64_STANDARD.encode(signature)));
    }
    let mut url = destination.clone();
    url.query_pairs_mut().extend_pairs(pairs);
    Ok(url)
}

/// The request in a query and its relay state, if one of `certificates` signed them.
///
/// The signature covers the parameters as they were escaped (section 3.4.4.1). samael's check
/// escapes them afresh, and panics if one is missing.
pub(super) fn decode_request(
    query: &str,
    certificates: &[Certificate],
) -> Result<(Element, String), Error> {
    let pair = |name: &str| {
        let mut pairs = query.split('&');
        pairs.find(|pair| pair.split('=').next() == Some(name))
    };
    let value = |name| Some(form_urlencoded::parse(pair(name)?.as_bytes()).next()?.1);
    let bytes = |name| BASE64_STANDARD.decode(value(name)?.as_bytes()).ok();

    let signature = bytes("Signature")
        .ok_or_else(|| refused("it is not signed; have sign-out requests signed"))?;
    let algorithm = ALGORITHMS
        .iter()
        .find(|(name, _)| value("SigAlg").as_deref() == Some(name));
    let (_, digest) = algorithm.ok_or_else(|| refused("it is not signed with RSA and SHA-2"))?;
    let covered = ["SAMLRequest", "RelayState", "SigAlg"].into_iter();
    let signed = covered.filter_map(pair).collect::<Vec<_>>().join("&");
    let scheme = SignatureScheme::RsaPkcs1(*digest);
    let mut keys = certificates.iter().filter_map(|it| it.public_key().ok());
    if !keys.any(|key| {
        key.verify(scheme, &[signed.as_bytes()], &signature, Legacy::Refuse)
            .is_ok()
    }) {
        return Err(refused("no certificate in the metadata made its signature"));
    }

    let inflated = bytes("SAMLRequest")
        .and_then(|bytes| decompress_to_vec_with_limit(&bytes, MAX_INFLATED).ok());
    let text = inflated.and_then(|bytes| String::from_utf8(bytes).ok());
    let (request, _) =
        xml::parse(&text.ok_or_else(|| refused("it cannot be unpacked"))?).map_err(refused)?;
    let relay_state = value("RelayState").unwrap_or_default();
    Ok((request, relay_state.into_owned()))
}

impl Signer {
    pub fn load(files: &SigningFiles) -> Result<Self, Error> {
        let key = read_file(&files.key, |file| {
            let keys = read_keys(file, None).map_err(|cause| cause.to_string())?;
            let mut keys = keys.into_iter().map(|found| found.key);
            let missing = "it has no RSA key, the one kind that every identity provider takes";
            keys.find(|key| key.key_type().is_rsa())
                .ok_or(missing.to_owned())
        })?;
        let certificate = read_file(&files.certificate, |file| {
            let mut found = read_certificates(file).certificates.into_iter();
            let matching = found.find(|it| it.public_key().is_ok_and(|public| key.matches(public)));
            matching.ok_or("it has no certificate for the key")
        })?;
        Ok(Self { certificate, key })
    }
}
