//! TLS settings for listeners and next hops. Their files are read again when they change.

use std::fmt::Display;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use serde::{Deserialize, Deserializer};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use zeroize::Zeroizing;

use super::Error;
use crate::pki;
use crate::setting::file::{self, Limit};

/// A listener's `tls` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ServerTls {
    #[serde(default)]
    pub mode: ServerMode,
    certificate: PathBuf,
    key: PathBuf,
    /// With this, every client must show a certificate under one of these roots.
    pub client_ca: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ServerMode {
    /// STARTTLS, before any mail.
    #[default]
    Required,
    /// STARTTLS, if the client likes.
    Optional,
    /// TLS from the first byte.
    Implicit,
}

/// A listener's `next_hop_tls` table. The next hop's certificate is always verified.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ClientTls {
    #[serde(default)]
    pub(crate) mode: ClientMode,
    /// The name in the certificate, if it is not the host in `next_hop`.
    pub(crate) name: Option<String>,
    /// In place of the system's roots.
    ca: Option<PathBuf>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ClientMode {
    #[default]
    StartTls,
    Implicit,
}

/// Settings that name files, and what is made from those.
pub(crate) trait Files: Clone {
    type Loaded: Clone;

    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf>;
    fn load(&self) -> Result<Self::Loaded, Error>;

    /// Makes relative paths start from `base`.
    fn resolve(&mut self, base: &Path) {
        self.paths().for_each(|path| *path = base.join(&path));
    }
}

impl ServerTls {
    /// Reads the `tls` table of a port that has no STARTTLS, and so no `mode`.
    pub fn implicit<'de, D: Deserializer<'de>>(table: D) -> Result<Option<Self>, D::Error> {
        #[derive(Deserialize)]
        #[serde(
            deny_unknown_fields,
            expecting = "a table with `certificate` and `key`"
        )]
        struct Table {
            certificate: PathBuf,
            key: PathBuf,
            client_ca: Option<PathBuf>,
        }

        let table = Table::deserialize(table)?;
        Ok(Some(Self {
            mode: ServerMode::Implicit,
            certificate: table.certificate,
            key: table.key,
            client_ca: table.client_ca,
        }))
    }
}

impl Files for ServerTls {
    type Loaded = TlsAcceptor;

    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let own = [&mut self.certificate, &mut self.key];
        own.into_iter().chain(&mut self.client_ca)
    }

    fn load(&self) -> Result<TlsAcceptor, Error> {
        let verifier = match &self.client_ca {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => {
                WebPkiClientVerifier::builder_with_provider(roots(path)?.into(), provider())
                    .build()
                    .map_err(|cause| about(path, cause))?
            }
        };
        let config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|cause| Error::Setting(cause.to_string()))?
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(identity(&self.certificate, &self.key)?);
        Ok(Arc::new(config).into())
    }
}

impl Files for ClientTls {
    type Loaded = TlsConnector;

    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let all = [&mut self.ca, &mut self.certificate, &mut self.key];
        all.into_iter().flatten()
    }

    fn load(&self) -> Result<TlsConnector, Error> {
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|cause| Error::Setting(cause.to_string()))?
            .with_root_certificates(self.ca.as_deref().map_or_else(system_roots, roots)?);
        let config = match (&self.certificate, &self.key) {
            (None, None) => builder.with_no_client_auth(),
            (Some(chain), Some(key)) => builder.with_client_cert_resolver(identity(chain, key)?),
            _ => {
                let text = "next_hop_tls needs both `certificate` and `key`, or neither";
                return Err(Error::Setting(text.into()));
            }
        };
        Ok(Arc::new(config).into())
    }
}

/// What was last loaded well from the files.
pub(crate) struct Reloading<F: Files> {
    pub settings: F,
    paths: Vec<PathBuf>,
    state: Mutex<(Vec<Stamp>, F::Loaded)>,
}

/// A file's inode, size and time of change, if it is there.
type Stamp = Option<(u64, u64, i64, i64)>;

impl<F: Files> Reloading<F> {
    pub fn new(settings: &F) -> Result<Self, Error> {
        let mut settings = settings.clone();
        let paths: Vec<_> = settings.paths().map(|path| path.clone()).collect();
        let state = Mutex::new((stamps(&paths), settings.load()?));
        Ok(Self {
            settings,
            paths,
            state,
        })
    }

    /// Looks at the files, which costs little beside a handshake. While a renewal is half done,
    /// with a new certificate and an old key, the old pair stays in use.
    pub fn current(&self) -> F::Loaded {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let now = stamps(&self.paths);
        if state.0 != now {
            state.0 = now;
            match self.settings.load() {
                Ok(loaded) => {
                    state.1 = loaded;
                    tracing::info!("TLS files reloaded");
                }
                Err(error) => tracing::warn!("the earlier TLS files stay in use: {error}"),
            }
        }
        state.1.clone()
    }
}

fn stamps(paths: &[PathBuf]) -> Vec<Stamp> {
    let stamp = |path| {
        let file = fs::metadata(path).ok()?;
        Some((file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
    };
    paths.iter().map(stamp).collect()
}

fn identity(chain: &Path, key: &Path) -> Result<Arc<SingleCertAndKey>, Error> {
    let bytes = Zeroizing::new(file::read(key, Limit::KEYS).map_err(|cause| about(key, cause))?);
    let keys = pki::read_keys(&bytes, None).map_err(|cause| about(key, cause))?;
    let [identity] = &keys[..] else {
        return Err(about(key, "the file must hold exactly one private key"));
    };
    let mut certificates = certificates(chain)?;
    let is_ours = |certificate: &pki::Certificate| {
        let public = certificate.public_key();
        public.is_ok_and(|public| identity.key.matches(public))
    };
    let Some(own) = certificates.iter().position(is_ours) else {
        let cause = format!("no certificate here is for the key in {}", key.display());
        return Err(about(chain, cause));
    };
    // TLS wants our own certificate first, wherever the file has it.
    certificates[..=own].rotate_right(1);
    let der = PrivateKeyDer::Pkcs8(identity.key.to_pkcs8().to_vec().into());
    let certified =
        CertifiedKey::from_der(certificates.iter().map(der_of).collect(), der, &provider())
            .map_err(|cause| about(key, format_args!("TLS cannot use this key: {cause}")))?;
    Ok(Arc::new(certified.into()))
}

fn roots(path: &Path) -> Result<RootCertStore, Error> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        let added = roots.add(der_of(&certificate));
        added.map_err(|cause| about(path, format_args!("{certificate}: {cause}")))?;
    }
    Ok(roots)
}

fn system_roots() -> Result<RootCertStore, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        let text = "this system has no TLS roots; install them or set next_hop_tls.ca";
        return Err(Error::Setting(text.into()));
    }
    Ok(roots)
}

fn certificates(path: &Path) -> Result<Vec<pki::Certificate>, Error> {
    let bytes = Zeroizing::new(file::read(path, Limit::KEYS).map_err(|cause| about(path, cause))?);
    let certificates = pki::read_certificates(&bytes).certificates;
    if certificates.is_empty() {
        return Err(about(path, "no certificate found; give PEM or DER"));
    }
    Ok(certificates)
}

fn der_of(certificate: &pki::Certificate) -> CertificateDer<'static> {
    certificate.der().to_vec().into()
}

fn provider() -> Arc<CryptoProvider> {
    aws_lc_rs::default_provider().into()
}

fn about(path: &Path, cause: impl Display) -> Error {
    Error::File {
        path: path.to_owned(),
        cause: cause.to_string(),
    }
}

/// TLS that trusts these roots, or else the system's.
pub(crate) fn client_config(
    roots: Option<Vec<CertificateDer<'static>>>,
) -> Result<ClientConfig, rustls::Error> {
    let roots = roots.unwrap_or_else(|| rustls_native_certs::load_native_certs().certs);
    let mut trusted = RootCertStore::empty();
    trusted.add_parsable_certificates(roots);
    let provider = Arc::new(aws_lc_rs::default_provider());
    Ok(ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(trusted)
        .with_no_client_auth())
}
