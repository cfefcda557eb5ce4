//! Reads the recipient entries of a message.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use rasn_cms::{
    AlgorithmIdentifier, KeyAgreeRecipientIdentifier, KeyAgreeRecipientInfo, RecipientIdentifier,
    RecipientInfo,
};

use super::agreement::Agreement;
use super::kem::Kem;
use super::password;
use crate::asn1::der::SET;
use crate::asn1::{self, SharedElement, SharedReader, oid};
use crate::cms::identifier::{CertificateId, EmbeddedCertificates};
use crate::cms::{Error, Oid, Result};
use crate::crypto::{KeyWrap, RsaPadding};
use crate::pki::Certificate;

/// Ten times what a mail server takes in one transaction.
pub(super) const MAX_RECIPIENTS: usize = 10_000;
/// Room for that many ML-KEM-1024 entries, the largest kind.
const MAX_BYTES: usize = MAX_RECIPIENTS * 2048;

/// The `originatorInfo` and `recipientInfos` of a layer.
#[derive(Clone, Default)]
pub(in crate::cms) struct RecipientInfos {
    pub originator: EmbeddedCertificates,
    raw: Arc<[SharedElement]>,
    /// Decoded on first use, which scanning never needs.
    entries: Arc<OnceLock<Vec<Entry>>>,
}

/// One encrypted copy of the content key.
pub(in crate::cms) struct Entry {
    /// The recipient's certificate, for the kinds that have one.
    pub id: Option<CertificateId>,
    pub method: KeyManagement,
    pub encrypted_key: Bytes,
}

pub(in crate::cms) enum KeyManagement {
    /// The padding, and the identifier by which to name one that is not supported.
    Transport(Result<RsaPadding>, Oid),
    /// Shared by all the keys of one kari.
    Agreement(Arc<Agreement>),
    Kem(Box<Kem>),
    Secret {
        id: Bytes,
        wrap: AlgorithmIdentifier,
    },
    Password {
        kdf: Option<AlgorithmIdentifier>,
        wrap: AlgorithmIdentifier,
    },
    /// An entry that cannot be read. It is skipped, so that the others can still be used.
    Unknown(Error),
}

impl RecipientInfos {
    pub fn read(fields: &mut SharedReader) -> Result<Self> {
        let originator = EmbeddedCertificates::read_originator_info(fields)?;
        let set = fields.required(SET, "recipients")?;
        if set.raw.len() > MAX_BYTES {
            return Err(Error::too_many("bytes of recipient entries", MAX_BYTES));
        }
        Ok(Self {
            originator,
            raw: set.members("recipients", MAX_RECIPIENTS)?.into(),
            entries: Arc::default(),
        })
    }

    pub fn entries(&self) -> &[Entry] {
        self.entries.get_or_init(|| {
            let decode = |raw| Entry::decode(raw).unwrap_or_else(|why| vec![Entry::unknown(why)]);
            let entries = self.raw.iter().flat_map(decode);
            entries.take(MAX_RECIPIENTS).collect()
        })
    }

    pub fn include(&self, certificate: &Certificate) -> bool {
        self.entries().iter().any(|it| it.names(certificate))
    }
}

impl Entry {
    pub fn names(&self, certificate: &Certificate) -> bool {
        self.id.as_ref().is_some_and(|id| id.names(certificate))
    }

    fn decode(raw: &SharedElement) -> Result<Vec<Self>> {
        let (id, method, encrypted_key) = match raw.decode("a recipient entry")? {
            RecipientInfo::KeyAgreeRecipientInfo(kari) => return Self::agreed(kari),
            RecipientInfo::KeyTransRecipientInfo(ktri) => {
                let algorithm = ktri.key_encryption_algorithm;
                let padding = RsaPadding::from_identifier(&asn1::encode(&algorithm)?);
                let method = KeyManagement::Transport(
                    padding.map_err(Error::from),
                    Oid::new(&algorithm.algorithm),
                );
                (Some(recipient_id(&ktri.rid)?), method, ktri.encrypted_key)
            }
            RecipientInfo::KekRecipientInfo(kekri) => {
                let id = kekri.kek_id.key_identifier.into();
                let wrap = kekri.key_encryption_algorithm;
                (
                    None,
                    KeyManagement::Secret { id, wrap },
                    kekri.encrypted_key,
                )
            }
            RecipientInfo::PasswordRecipientInfo(pwri) => {
                let kdf = pwri.key_derivation_algorithm;
                let wrap = pwri.key_encryption_algorithm;
                (
                    None,
                    KeyManagement::Password { kdf, wrap },
                    pwri.encrypted_eey,
                )
            }
            RecipientInfo::OtherRecipientInfo(ori) if ori.ori_type == *oid::KEM_RECIPIENT => {
                let kem: Kem = asn1::decode(ori.ori_value.as_bytes(), "a KEM recipient entry")?;
                let (id, key) = (recipient_id(&kem.rid)?, kem.encrypted_key.clone());
                (Some(id), KeyManagement::Kem(Box::new(kem)), key)
            }
            RecipientInfo::OtherRecipientInfo(ori) => {
                let kind = Oid::new(&ori.ori_type);
                return Err(Error::Unsupported(format!("the kind of recipient {kind}")));
            }
        };
        let encrypted_key = encrypted_key.into();
        Ok(vec![Self {
            id,
            method,
            encrypted_key,
        }])
    }

    fn agreed(kari: KeyAgreeRecipientInfo) -> Result<Vec<Self>> {
        let agreement = Arc::new(Agreement::new(&kari)?);
        let entry = |key: rasn_cms::RecipientEncryptedKey| {
            let id = match key.key_agree_recipient_identifier {
                KeyAgreeRecipientIdentifier::IssuerAndSerialNumber(id) => {
                    CertificateId::from_decoded(&id)?
                }
                KeyAgreeRecipientIdentifier::RecipientKeyIdentifier(id) => {
                    CertificateId::KeyId(id.subject_key_identifier.into())
                }
            };
            Ok(Self {
                id: Some(id),
                method: KeyManagement::Agreement(agreement.clone()),
                encrypted_key: key.encrypted_key.into(),
            })
        };
        kari.recipient_encrypted_keys
            .into_iter()
            .map(entry)
            .collect()
    }

    fn unknown(why: Error) -> Self {
        Self {
            id: None,
            method: KeyManagement::Unknown(why),
            encrypted_key: Bytes::new(),
        }
    }
}

fn recipient_id(id: &RecipientIdentifier) -> Result<CertificateId> {
    match id {
        RecipientIdentifier::IssuerAndSerialNumber(id) => CertificateId::from_decoded(id),
        RecipientIdentifier::SubjectKeyIdentifier(id) => Ok(CertificateId::KeyId(id.into())),
    }
}

impl KeyManagement {
    /// The kind's name in the RFCs.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Transport(..) => "ktri",
            Self::Agreement(_) => "kari",
            Self::Kem(_) => "kemri",
            Self::Secret { .. } => "kekri",
            Self::Password { .. } => "pwri",
            Self::Unknown(_) => "unknown",
        }
    }

    pub fn algorithms(&self) -> Vec<String> {
        match self {
            Self::Transport(padding, id) => vec![oid::name(id, |_| padding.as_ref())],
            Self::Agreement(kari) => kari.algorithms(),
            Self::Kem(kem) => kem.algorithms(),
            Self::Secret { wrap, .. } => vec![oid::name(&wrap.algorithm, KeyWrap::from_oid)],
            Self::Password { kdf, wrap } => password::algorithms(kdf.as_ref(), wrap),
            Self::Unknown(why) => vec![why.to_string()],
        }
    }

    pub fn has_ukm(&self) -> bool {
        match self {
            Self::Agreement(kari) => kari.ukm.is_some(),
            Self::Kem(kem) => kem.ukm.is_some(),
            _ => false,
        }
    }
}
