//! The two parties: the identity provider's metadata, our own, and the request to sign someone in.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use chrono::TimeDelta;
use maud::html;
use samael::crypto::{AllowedSignatureAlgorithm, decode_x509_cert};
use samael::metadata::{HTTP_POST_BINDING, HTTP_REDIRECT_BINDING};
use samael::service_provider::ServiceProvider;
use samael::traits::ToXml;
use url::Url;

use super::redirect::{self, Signer};
use super::xml::{self, Element, PROTOCOL};
use super::{Error, Settings, read_file};
use crate::pki::Certificate;
use crate::primitives::{equal, hmac_sha256, random};
use crate::text;

pub(in crate::admin) const METADATA_PATH: &str = "/saml/metadata";
pub(in crate::admin) const CONSUMER_PATH: &str = "/saml/acs";
pub(in crate::admin) const LOGOUT_PATH: &str = "/saml/slo";

/// How far two clocks may be apart.
pub(super) const SKEW: TimeDelta = TimeDelta::minutes(3);

/// How long a message may take to get here, the clocks' difference included.
pub(super) const MAX_AGE: TimeDelta = TimeDelta::minutes(5);

/// The identity provider, and what we are to it.
pub(in crate::admin) struct Provider {
    pub(super) settings: Settings,
    /// Where browsers reach us.
    pub(super) url: String,
    pub(super) entity_id: String,
    pub(super) remote: Remote,
    pub(super) signer: Option<Signer>,
}

/// What the identity provider's metadata says.
pub(super) struct Remote {
    pub entity_id: String,
    /// Never empty: without a certificate, samael would accept unsigned responses.
    pub certificates: Vec<Certificate>,
    sign_in: Url,
    /// Where sign-out requests go, and where answers to its own do.
    pub sign_out: Option<(Url, Url)>,
    wants_signatures: bool,
}

impl Provider {
    pub fn load(settings: &Settings, url: &Url) -> Result<Self, Error> {
        let url = url.origin().ascii_serialization();
        let remote = read_file(&settings.metadata, Remote::read)?;
        let signer = settings.signing.as_ref().map(Signer::load).transpose()?;
        if remote.wants_signatures && signer.is_none() {
            // Keycloak says so even where it does not insist.
            tracing::warn!(
                "the identity provider asks for signed requests; if it refuses ours, set [admin.saml] signing"
            );
        }
        if settings.roles.is_empty() {
            return Err(Error::Setting(
                "`roles` is empty; write roles = { admin = \"GROUP\" }".into(),
            ));
        }
        let entity_id = settings.entity_id.clone();
        Ok(Self {
            entity_id: entity_id.unwrap_or_else(|| format!("{url}{METADATA_PATH}")),
            settings: settings.clone(),
            url,
            remote,
            signer,
        })
    }

    /// Our metadata. samael's expires after two days and offers sign-out by POST only.
    pub fn metadata(&self) -> String {
        let document = html! {
            EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID=(self.entity_id) {
                SPSSODescriptor protocolSupportEnumeration=(PROTOCOL)
                    AuthnRequestsSigned=(self.signer.is_some()) WantAssertionsSigned="true" {
                    @if let Some(signer) = &self.signer { (key_descriptor(&signer.certificate)) }
                    SingleLogoutService Binding=(HTTP_REDIRECT_BINDING) Location={ (self.url) (LOGOUT_PATH) } {}
                    AssertionConsumerService Binding=(HTTP_POST_BINDING)
                        Location={ (self.url) (CONSUMER_PATH) } index="0" {}
                }
            }
        };
        document.into_string()
    }

    /// Where to send the browser that holds the secret `browser`, to have its user signed in.
    pub fn sign_in_url(&self, browser: &str, relay_state: &str) -> Result<Url, Error> {
        let failed = |cause| Error::Setting(format!("cannot write a request: {cause}"));
        let destination = &self.remote.sign_in;
        let mut request = self
            .service()
            .make_authentication_request(destination.as_str())
            .map_err(failed)?;
        request.id = request_id(&new_id(), browser);
        let request = ToXml::to_string(&request).map_err(failed)?;
        let signer = self.signer.as_ref();
        redirect::encode(destination, "SAMLRequest", &request, relay_state, signer)
    }

    /// samael, set to trust one certificate. Given several, it gives up at the first whose key is
    /// of another kind than the signature.
    pub(super) fn trusting(&self, certificate: &Certificate) -> Result<ServiceProvider, Error> {
        let metadata = html! {
            EntityDescriptor entityID=(self.remote.entity_id) { IDPSSODescriptor { (key_descriptor(certificate)) } }
        };
        let parsed = metadata.0.parse();
        let idp_metadata = parsed.map_err(|cause| Error::Setting(format!("{cause}")))?;
        let service = ServiceProvider {
            idp_metadata,
            ..self.service()
        };
        match service.idp_signing_certs() {
            Ok(Some(_)) => Ok(service),
            _ => Err(Error::Setting(format!(
                "cannot check signatures with {certificate}"
            ))),
        }
    }

    fn service(&self) -> ServiceProvider {
        use AllowedSignatureAlgorithm::{
            EcdsaSha256, EcdsaSha384, EcdsaSha512, RsaSha256, RsaSha384, RsaSha512,
        };
        ServiceProvider {
            entity_id: Some(self.entity_id.clone()),
            acs_url: Some(format!("{}{CONSUMER_PATH}", self.url)),
            max_clock_skew: SKEW,
            max_issue_delay: MAX_AGE,
            allowed_signature_algorithms: Some(vec![
                RsaSha256,
                RsaSha384,
                RsaSha512,
                EcdsaSha256,
                EcdsaSha384,
                EcdsaSha512,
            ]),
            ..ServiceProvider::default()
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum MetadataError {
    #[error(transparent)]
    Xml(#[from] xml::XmlError),
    #[error("it describes {0} identity providers; give the SAML metadata of one")]
    ProviderCount(usize),
    #[error("a certificate in it is damaged")]
    DamagedCertificate,
    #[error(
        "it has no signing certificate, so anybody could forge a sign-in; export it again with one"
    )]
    NoCertificate,
    #[error("it has no SingleSignOnService with the HTTP-Redirect binding")]
    NoSignIn,
}

impl Remote {
    /// Takes only what we need. samael's reader fails on legal parts that we do not, such as a
    /// `cacheDuration`.
    fn read(file: &[u8]) -> Result<Self, MetadataError> {
        let text = text::decode_lossy(file);
        let (root, _) = xml::parse(&text)?;
        let entities = root.all("EntityDescriptor").into_iter();
        let providers = entities.filter_map(|entity| {
            let id = entity.attribute("entityID")?;
            Some((id, entity.find(&["IDPSSODescriptor"])?))
        });
        let providers: Vec<_> = providers.collect();
        let [(entity_id, descriptor)] = providers[..] else {
            return Err(MetadataError::ProviderCount(providers.len()));
        };

        let keys = descriptor
            .children("KeyDescriptor")
            .filter(|key| key.attribute("use") != Some("encryption"));
        let certificates = keys
            .flat_map(|key| key.all("X509Certificate"))
            .map(|element| {
                let der = decode_x509_cert(&element.text).ok()?;
                Certificate::from_der(der.der_data().to_vec()).ok()
            });
        let certificates: Vec<_> = certificates
            .collect::<Option<_>>()
            .ok_or(MetadataError::DamagedCertificate)?;
        if certificates.is_empty() {
            return Err(MetadataError::NoCertificate);
        }
        let (sign_in, _) =
            endpoint(descriptor, "SingleSignOnService").ok_or(MetadataError::NoSignIn)?;
        let wants_signatures = descriptor.attribute("WantAuthnRequestsSigned");
        Ok(Self {
            entity_id: entity_id.to_owned(),
            certificates,
            sign_in,
            sign_out: endpoint(descriptor, "SingleLogoutService"),
            wants_signatures: matches!(wants_signatures, Some("true" | "1")),
        })
    }
}

/// Whether the request with this id was made for the browser that holds the secret `browser`.
pub(in crate::admin) fn was_asked_by(id: &str, browser: &str) -> bool {
    let nonce = id.split('-').next().unwrap_or_default();
    equal(id.as_bytes(), request_id(nonce, browser).as_bytes())
}

/// The id carries its own proof, so that a visitor who has not signed in costs no storage.
fn request_id(nonce: &str, browser: &str) -> String {
    let proof = hmac_sha256(browser.as_bytes(), &[b"saml request", nonce.as_bytes()]);
    format!("{nonce}-{}", hex::encode(&proof[..16]))
}

/// 160 random bits (SAML Core section 1.3.4). An XML id must not start with a digit.
pub(super) fn new_id() -> String {
    format!("_{}", hex::encode(random::<20>()))
}

/// The places for requests and for responses, with the HTTP-Redirect binding.
fn endpoint(descriptor: &Element, name: &str) -> Option<(Url, Url)> {
    let element = descriptor
        .children(name)
        .find(|it| it.attribute("Binding") == Some(HTTP_REDIRECT_BINDING))?;
    let url = |name| {
        let url = Url::parse(element.attribute(name)?).ok()?;
        matches!(url.scheme(), "http" | "https").then_some(url)
    };
    let requests = url("Location")?;
    let responses = url("ResponseLocation").unwrap_or_else(|| requests.clone());
    Some((requests, responses))
}

fn key_descriptor(certificate: &Certificate) -> maud::Markup {
    html! {
        KeyDescriptor use="signing" {
            KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#" {
                X509Data { X509Certificate { (BASE64_STANDARD.encode(certificate.der())) } }
            }
        }
    }
}
