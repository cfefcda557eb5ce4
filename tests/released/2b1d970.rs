// Written by tests/interop/release.py. Never edit it.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::{error::Error, fmt::Debug, fmt::Display, hash::Hash, str::FromStr};

use bytes::Bytes;
use chrono::{DateTime, Utc};
use serde::{Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

use postseal::{cms, crypto, mail, pki, smime};

fn _1(a: crypto::Cipher) -> usize { crypto::Cipher::key_len(a) }
fn _2(a: crypto::Cipher) -> bool { crypto::Cipher::is_aead(a) }
fn _3(a: crypto::Cipher) -> bool { crypto::Cipher::is_legacy(a) }
fn _0(it: crypto::Cipher) { let _ = matches!(it, crypto::Cipher::Aes128Gcm { .. }); let _ = matches!(it, crypto::Cipher::Aes192Gcm { .. }); let _ = matches!(it, crypto::Cipher::Aes256Gcm { .. }); let _ = matches!(it, crypto::Cipher::Aes128Ccm { .. }); let _ = matches!(it, crypto::Cipher::Aes192Ccm { .. }); let _ = matches!(it, crypto::Cipher::Aes256Ccm { .. }); let _ = matches!(it, crypto::Cipher::Aes128Cbc { .. }); let _ = matches!(it, crypto::Cipher::Aes192Cbc { .. }); let _ = matches!(it, crypto::Cipher::Aes256Cbc { .. }); let _ = matches!(it, crypto::Cipher::ChaCha20Poly1305 { .. }); let _ = matches!(it, crypto::Cipher::Des { .. }); let _ = matches!(it, crypto::Cipher::TripleDes { .. }); if let crypto::Cipher::Rc2 { bits: f, .. } = &it { let _: &u16 = f; } let _ = matches!(it, crypto::Cipher::Skipjack { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + FromStr + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _5(a: crypto::Digest) -> bool { crypto::Digest::is_legacy(a) }
fn _4(it: crypto::Digest) { let _ = matches!(it, crypto::Digest::Md2 { .. }); let _ = matches!(it, crypto::Digest::Md5 { .. }); let _ = matches!(it, crypto::Digest::Sha1 { .. }); let _ = matches!(it, crypto::Digest::Sha224 { .. }); let _ = matches!(it, crypto::Digest::Sha256 { .. }); let _ = matches!(it, crypto::Digest::Sha384 { .. }); let _ = matches!(it, crypto::Digest::Sha512 { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + FromStr + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _6(it: crypto::Kdf) { let _ = matches!(it, crypto::Kdf::HkdfSha256 { .. }); let _ = matches!(it, crypto::Kdf::HkdfSha384 { .. }); let _ = matches!(it, crypto::Kdf::HkdfSha512 { .. }); let _ = matches!(it, crypto::Kdf::X963Sha1 { .. }); let _ = matches!(it, crypto::Kdf::X963Sha224 { .. }); let _ = matches!(it, crypto::Kdf::X963Sha256 { .. }); let _ = matches!(it, crypto::Kdf::X963Sha384 { .. }); let _ = matches!(it, crypto::Kdf::X963Sha512 { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + FromStr + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _8(a: &[u8]) -> Result<crypto::PrivateKey, crypto::Error> { crypto::PrivateKey::from_pkcs8(a) }
fn _9<'s>(a: &'s crypto::PrivateKey) -> crypto::Secret { crypto::PrivateKey::to_pkcs8(a) }
fn _10<'s>(a: &'s crypto::PrivateKey) -> crypto::KeyType { crypto::PrivateKey::key_type(a) }
fn _11<'s>(a: &'s crypto::PrivateKey) -> &'s crypto::PublicKey { crypto::PrivateKey::public_key(a) }
fn _12<'s>(a: &'s crypto::PrivateKey, b: &crypto::PublicKey) -> bool { crypto::PrivateKey::matches(a, b) }
fn _7(it: crypto::PrivateKey) {  fn is<T>(_: T) where T: Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _14<'s>(a: &'s crypto::PublicKey) -> crypto::KeyType { crypto::PublicKey::key_type(a) }
fn _15<'s>(a: &'s crypto::PublicKey) -> &'s [u8] { crypto::PublicKey::spki(a) }
fn _13(it: crypto::PublicKey) {  fn is<T>(_: T) where T: Clone + Debug + Eq + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _17(a: crypto::KeyType) -> bool { crypto::KeyType::is_legacy(a) }
fn _18(a: crypto::KeyType) -> bool { crypto::KeyType::can_sign(a) }
fn _19(a: crypto::KeyType) -> bool { crypto::KeyType::can_encrypt(a) }
fn _16(it: crypto::KeyType) { if let crypto::KeyType::Rsa { bits: f, .. } = &it { let _: &u32 = f; } let _ = matches!(it, crypto::KeyType::P256 { .. }); let _ = matches!(it, crypto::KeyType::P384 { .. }); let _ = matches!(it, crypto::KeyType::P521 { .. }); let _ = matches!(it, crypto::KeyType::X25519 { .. }); let _ = matches!(it, crypto::KeyType::X448 { .. }); let _ = matches!(it, crypto::KeyType::Ed25519 { .. }); let _ = matches!(it, crypto::KeyType::MlKem512 { .. }); let _ = matches!(it, crypto::KeyType::MlKem768 { .. }); let _ = matches!(it, crypto::KeyType::MlKem1024 { .. }); let _ = matches!(it, crypto::KeyType::Dsa { .. }); let _ = matches!(it, crypto::KeyType::Kea { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + FromStr + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _21(a: crypto::SignatureScheme) -> crypto::Digest { crypto::SignatureScheme::digest(a) }
fn _22(a: crypto::SignatureScheme) -> bool { crypto::SignatureScheme::is_legacy(a) }
fn _20(it: crypto::SignatureScheme) { if let crypto::SignatureScheme::RsaPkcs1 { 0: f, .. } = &it { let _: &crypto::Digest = f; } if let crypto::SignatureScheme::RsaPss { digest: f, .. } = &it { let _: &crypto::Digest = f; } if let crypto::SignatureScheme::RsaPss { mgf: f, .. } = &it { let _: &crypto::Digest = f; } if let crypto::SignatureScheme::RsaPss { salt_len: f, .. } = &it { let _: &u16 = f; } if let crypto::SignatureScheme::Ecdsa { 0: f, .. } = &it { let _: &crypto::Digest = f; } let _ = matches!(it, crypto::SignatureScheme::Ed25519 { .. }); if let crypto::SignatureScheme::Dsa { 0: f, .. } = &it { let _: &crypto::Digest = f; } fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _24(a: crypto::Wrap) -> usize { crypto::Wrap::key_len(a) }
fn _25(a: crypto::Wrap) -> bool { crypto::Wrap::is_legacy(a) }
fn _23(it: crypto::Wrap) { let _ = matches!(it, crypto::Wrap::Aes128 { .. }); let _ = matches!(it, crypto::Wrap::Aes192 { .. }); let _ = matches!(it, crypto::Wrap::Aes256 { .. }); let _ = matches!(it, crypto::Wrap::TripleDes { .. }); if let crypto::Wrap::Rc2 { bits: f, .. } = &it { let _: &u16 = f; } let _ = matches!(it, crypto::Wrap::Fortezza { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + FromStr + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _26(it: crypto::Secret) -> Zeroizing<Vec<u8>> { it }
fn _27(it: crypto::Legacy) { let _ = matches!(it, crypto::Legacy::Refuse { .. }); let _ = matches!(it, crypto::Legacy::Allow { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Default + Eq + From<bool> + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _28(it: crypto::Error) { if let crypto::Error::Legacy { algorithm: f, .. } = &it { let _: &String = f; } if let crypto::Error::Unsupported { 0: f, .. } = &it { let _: &String = f; } if let crypto::Error::Malformed { 0: f, .. } = &it { let _: &&'static str = f; } if let crypto::Error::WrongKeyType { key: f, .. } = &it { let _: &crypto::KeyType = f; } if let crypto::Error::WrongKeyType { purpose: f, .. } = &it { let _: &&'static str = f; } let _ = matches!(it, crypto::Error::Decryption { .. }); let _ = matches!(it, crypto::Error::Signature { .. }); let _ = matches!(it, crypto::Error::Agreement { .. }); if let crypto::Error::UnknownName { name: f, .. } = &it { let _: &String = f; } if let crypto::Error::UnknownName { known: f, .. } = &it { let _: &String = f; } if let crypto::Error::Failed { 0: f, .. } = &it { let _: &&'static str = f; } fn is<T>(_: T) where T: Clone + Debug + Display + Eq + Error + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _30(a: &str) -> mail::Result<mail::Address> { mail::Address::parse(a) }
fn _31<'s>(a: &'s mail::Address) -> &'s str { mail::Address::as_str(a) }
fn _29(it: mail::Address) {  fn is<T>(_: T) where T: Clone + Debug + DeserializeOwned + Display + Eq + FromStr + Hash + Ord + PartialEq + PartialOrd + RefUnwindSafe + Send + Serialize + Sync + Unpin + UnwindSafe {} is(it) }
fn _33<'s>(a: &'s mail::Body) -> u64 { mail::Body::len(a) }
fn _34<'s>(a: &'s mail::Body) -> bool { mail::Body::is_empty(a) }
fn _35<'s>(a: &'s mail::Body) -> mail::BodyReader { mail::Body::reader(a) }
fn _32(it: mail::Body) {  fn is<T>(_: T) where T: Clone + Debug + From<Bytes> + FromIterator<Bytes> + Send + Sync + Unpin {} is(it) }
fn _37<'s>(a: &'s mut mail::BodyReader) -> mail::Result<Option<&'s [u8]>> { mail::BodyReader::next_chunk(a) }
fn _36(it: mail::BodyReader) {  fn is<T>(_: T) where T: Send + Unpin {} is(it) }
fn _39<'s>(a: &'s mail::ContentType) -> &'s str { mail::ContentType::media_type(a) }
fn _40<'s>(a: &'s mail::ContentType, b: &str) -> Option<&'s str> { mail::ContentType::parameter(a, b) }
fn _38(it: mail::ContentType) {  fn is<T>(_: T) where T: Clone + Debug + Default + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _42<'s>(a: &'s mail::Field) -> &'s str { mail::Field::name(a) }
fn _43<'s>(a: &'s mail::Field, b: &str) -> bool { mail::Field::is(a, b) }
fn _44<'s>(a: &'s mail::Field) -> &'s [u8] { mail::Field::raw(a) }
fn _45<'s>(a: &'s mail::Field) -> String { mail::Field::text(a) }
fn _41(it: mail::Field) {  fn is<T>(_: T) where T: Clone + Debug + Eq + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _47<'s>(a: &'s mail::Header) -> &'s [mail::Field] { mail::Header::fields(a) }
fn _48<'s>(a: &'s mail::Header, b: &str) -> Option<&'s mail::Field> { mail::Header::get(a, b) }
fn _49<'a>(a: &'a mail::Header, b: &str) -> impl DoubleEndedIterator<Item = &'a mail::Field> { mail::Header::all(a, b) }
fn _50<'s>(a: &'s mail::Header, b: &str) -> mail::Result<Vec<mail::Address>> { mail::Header::addresses(a, b) }
fn _51<'s>(a: &'s mail::Header) -> mail::ContentType { mail::Header::content_type(a) }
fn _46(it: mail::Header) {  fn is<T>(_: T) where T: Clone + Debug + Default + FromIterator<mail::Field> + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _53(a: Bytes) -> mail::Result<mail::Message> { mail::Message::parse(a) }
fn _54<'s>(a: &'s mail::Message) -> Bytes { mail::Message::decoded_body(a) }
fn _55<'s>(a: &'s mail::Message) -> Vec<u8> { mail::Message::to_vec(a) }
fn _52(it: mail::Message) { if let mail::Message { header: f, .. } = &it { let _: &mail::Header = f; } if let mail::Message { body: f, .. } = &it { let _: &Bytes = f; } fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _57<'s>(a: &'s mail::Outgoing) -> u64 { mail::Outgoing::len(a) }
fn _58<'s>(a: &'s mail::Outgoing) -> Vec<u8> { mail::Outgoing::head(a) }
fn _59<'s>(a: &'s mail::Outgoing) -> mail::Result<Vec<u8>> { mail::Outgoing::to_vec(a) }
fn _56(it: mail::Outgoing) { if let mail::Outgoing { header: f, .. } = &it { let _: &mail::Header = f; } if let mail::Outgoing { body: f, .. } = &it { let _: &mail::Body = f; } fn is<T>(_: T) where T: Clone + Debug + From<mail::Message> + Send + Sync + Unpin {} is(it) }
fn _60(it: mail::Error) { if let mail::Error::Address { text: f, .. } = &it { let _: &String = f; } if let mail::Error::Address { reason: f, .. } = &it { let _: &&'static str = f; } if let mail::Error::AddressList { 0: f, .. } = &it { let _: &String = f; } if let mail::Error::Limit { 0: f, .. } = &it { let _: &&'static str = f; } if let mail::Error::Body { 0: f, .. } = &it { let _: &String = f; } fn is<T>(_: T) where T: Clone + Debug + Display + Eq + Error + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _61<T, E>(it: mail::Result<T, E>) -> Result<T, E> { it }
fn _63(a: impl Into<Bytes>) -> Result<pki::Certificate, pki::Malformed> { pki::Certificate::from_der(a) }
fn _64<'s>(a: &'s pki::Certificate) -> &'s Bytes { pki::Certificate::der(a) }
fn _65<'s>(a: &'s pki::Certificate) -> pki::Fingerprint { pki::Certificate::fingerprint(a) }
fn _66<'s>(a: &'s pki::Certificate) -> &'s pki::Name { pki::Certificate::subject(a) }
fn _67<'s>(a: &'s pki::Certificate) -> &'s pki::Name { pki::Certificate::issuer(a) }
fn _68<'s>(a: &'s pki::Certificate) -> &'s [u8] { pki::Certificate::serial(a) }
fn _69<'s>(a: &'s pki::Certificate) -> Option<&'s [u8]> { pki::Certificate::key_id(a) }
fn _70<'s>(a: &'s pki::Certificate) -> &'s [u8] { pki::Certificate::spki(a) }
fn _71<'s>(a: &'s pki::Certificate) -> Result<&'s crypto::PublicKey, crypto::Error> { pki::Certificate::public_key(a) }
fn _72<'s>(a: &'s pki::Certificate, b: &[pki::Certificate]) -> Result<crypto::PublicKey, crypto::Error> { pki::Certificate::inherited_key(a, b) }
fn _73<'s>(a: &'s pki::Certificate) -> &'s [String] { pki::Certificate::addresses(a) }
fn _74<'s>(a: &'s pki::Certificate) -> DateTime<Utc> { pki::Certificate::not_before(a) }
fn _75<'s>(a: &'s pki::Certificate) -> DateTime<Utc> { pki::Certificate::not_after(a) }
fn _76<'s>(a: &'s pki::Certificate, b: DateTime<Utc>) -> bool { pki::Certificate::is_valid_at(a, b) }
fn _77<'s>(a: &'s pki::Certificate) -> Option<&'s [u8]> { pki::Certificate::capabilities(a) }
fn _78<'s>(a: &'s pki::Certificate, b: DateTime<Utc>, c: crypto::Legacy) -> Result<pki::EncryptionCertificate, pki::Unusable> { pki::Certificate::for_encryption(a, b, c) }
fn _79<'s>(a: &'s pki::Certificate) -> bool { pki::Certificate::may_sign(a) }
fn _80<'s>(a: &'s pki::Certificate) -> bool { pki::Certificate::may_encrypt(a) }
fn _81<'s>(a: &'s pki::Certificate) -> bool { pki::Certificate::is_authority(a) }
fn _62(it: pki::Certificate) {  fn is<T>(_: T) where T: Clone + Debug + Display + Eq + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _82(it: pki::Fingerprint) {  fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + Hash + Ord + PartialEq + PartialOrd + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _84(a: impl Into<Bytes>) -> Result<pki::Crl, pki::Malformed> { pki::Crl::from_der(a) }
fn _85<'s>(a: &'s pki::Crl) -> &'s Bytes { pki::Crl::der(a) }
fn _86<'s>(a: &'s pki::Crl) -> &'s pki::Name { pki::Crl::issuer(a) }
fn _87<'s>(a: &'s pki::Crl) -> DateTime<Utc> { pki::Crl::this_update(a) }
fn _88<'s>(a: &'s pki::Crl) -> Option<DateTime<Utc>> { pki::Crl::next_update(a) }
fn _83(it: pki::Crl) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _89(it: pki::Found) { if let pki::Found { certificates: f, .. } = &it { let _: &Vec<pki::Certificate> = f; } if let pki::Found { crls: f, .. } = &it { let _: &Vec<pki::Crl> = f; } if let pki::Found { skipped: f, .. } = &it { let _: &Vec<pki::Skipped> = f; } fn is<T>(_: T) where T: Clone + Debug + Default + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _91<'s>(a: &'s pki::Skipped) -> bool { pki::Skipped::is_damaged(a) }
fn _90(it: pki::Skipped) {  fn is<T>(_: T) where T: Clone + Debug + Display + Eq + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _92(a: &[u8]) -> pki::Found { pki::read_certificates(a) }
fn _93(it: pki::Identity) { if let pki::Identity { key: f, .. } = &it { let _: &crypto::PrivateKey = f; } if let pki::Identity { certificate: f, .. } = &it { let _: &Option<pki::Certificate> = f; } if let pki::Identity { chain: f, .. } = &it { let _: &Vec<pki::Certificate> = f; } fn is<T>(_: T) where T: Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _94(it: pki::KeyFileError) { let _ = matches!(it, pki::KeyFileError::PasswordNeeded { .. }); let _ = matches!(it, pki::KeyFileError::WrongPassword { .. }); let _ = matches!(it, pki::KeyFileError::NoKey { .. }); let _ = matches!(it, pki::KeyFileError::Unrecognised { .. }); if let pki::KeyFileError::Damaged { 0: f, .. } = &it { let _: &String = f; } if let pki::KeyFileError::Crypto { 0: f, .. } = &it { let _: &crypto::Error = f; } fn is<T>(_: T) where T: Debug + Display + Error + From<crypto::Error> + From<pki::Malformed> + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _95(a: &[u8], b: Option<&str>) -> Result<Vec<pki::Identity>, pki::KeyFileError> { pki::read_keys(a, b) }
fn _97<'s>(a: &'s pki::Name) -> &'s [u8] { pki::Name::der(a) }
fn _96(it: pki::Name) {  fn is<T>(_: T) where T: Clone + Debug + Display + Eq + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _98(it: pki::Purpose) { let _ = matches!(it, pki::Purpose::Signing { .. }); let _ = matches!(it, pki::Purpose::Encryption { .. }); let _ = matches!(it, pki::Purpose::Any { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Eq + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _100<'a>(a: &'a [pki::Certificate], b: DateTime<Utc>) -> pki::Validator<'a> { pki::Validator::new(a, b) }
fn _101<'a>(a: pki::Validator<'a>, b: impl IntoIterator<Item = &'a pki::Certificate>) -> pki::Validator<'a> { pki::Validator::intermediates(a, b) }
fn _102<'a>(a: pki::Validator<'a>, b: impl IntoIterator<Item = &'a pki::Crl>) -> pki::Validator<'a> { pki::Validator::crls(a, b) }
fn _103<'a>(a: pki::Validator<'a>, b: bool) -> pki::Validator<'a> { pki::Validator::require_revocation(a, b) }
fn _104<'a>(a: pki::Validator<'a>, b: crypto::Legacy) -> pki::Validator<'a> { pki::Validator::legacy(a, b) }
fn _105<'s, 'a>(a: &'s pki::Validator<'a>, b: &pki::Certificate, c: pki::Purpose) -> Result<pki::VerifiedPath, pki::PathError> { pki::Validator::validate(a, b, c) }
fn _99<'a>(it: pki::Validator<'a>) {  fn is<'a, T>(_: T) where T: Clone + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _107<'s>(a: &'s pki::VerifiedPath) -> &'s [pki::Certificate] { pki::VerifiedPath::certificates(a) }
fn _106(it: pki::VerifiedPath) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _108(it: pki::PathError) { if let pki::PathError { certificate: f, .. } = &it { let _: &pki::Certificate = f; } if let pki::PathError { problem: f, .. } = &it { let _: &pki::Problem = f; } fn is<T>(_: T) where T: Clone + Debug + Display + Eq + Error + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _110<'s>(a: &'s pki::Problem) -> bool { pki::Problem::is_untrusted(a) }
fn _109(it: pki::Problem) { if let pki::Problem::UnknownIssuer { 0: f, .. } = &it { let _: &String = f; } let _ = matches!(it, pki::Problem::UntrustedRoot { .. }); let _ = matches!(it, pki::Problem::Signature { .. }); if let pki::Problem::Algorithm { 0: f, .. } = &it { let _: &crypto::Error = f; } if let pki::Problem::Unusable { 0: f, .. } = &it { let _: &pki::Unusable = f; } let _ = matches!(it, pki::Problem::NotAnAuthority { .. }); let _ = matches!(it, pki::Problem::PathLength { .. }); let _ = matches!(it, pki::Problem::NameConstraints { .. }); let _ = matches!(it, pki::Problem::Policy { .. }); let _ = matches!(it, pki::Problem::CriticalExtension { .. }); let _ = matches!(it, pki::Problem::Malformed { .. }); if let pki::Problem::Revoked { 0: f, .. } = &it { let _: &pki::Revocation = f; } if let pki::Problem::StatusUnknown { 0: f, .. } = &it { let _: &String = f; } let _ = matches!(it, pki::Problem::TooComplex { .. }); fn is<T>(_: T) where T: Clone + Debug + Display + Eq + Error + From<pki::Unusable> + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _111(it: pki::Reason) { let _ = matches!(it, pki::Reason::Unspecified { .. }); let _ = matches!(it, pki::Reason::KeyCompromise { .. }); let _ = matches!(it, pki::Reason::CaCompromise { .. }); let _ = matches!(it, pki::Reason::AffiliationChanged { .. }); let _ = matches!(it, pki::Reason::Superseded { .. }); let _ = matches!(it, pki::Reason::CessationOfOperation { .. }); let _ = matches!(it, pki::Reason::Hold { .. }); let _ = matches!(it, pki::Reason::RemoveFromCrl { .. }); let _ = matches!(it, pki::Reason::PrivilegeWithdrawn { .. }); let _ = matches!(it, pki::Reason::AaCompromise { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _112(it: pki::Revocation) { if let pki::Revocation { time: f, .. } = &it { let _: &DateTime<Utc> = f; } if let pki::Revocation { reason: f, .. } = &it { let _: &pki::Reason = f; } fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _113(it: pki::Malformed) {  fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + Error + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _115<'s>(a: &'s pki::EncryptionCertificate) -> &'s pki::Certificate { pki::EncryptionCertificate::certificate(a) }
fn _116<'s>(a: &'s pki::EncryptionCertificate) -> &'s crypto::PublicKey { pki::EncryptionCertificate::public_key(a) }
fn _114(it: pki::EncryptionCertificate) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _117(it: pki::Unusable) { if let pki::Unusable::Expired { 0: f, .. } = &it { let _: &DateTime<Utc> = f; } if let pki::Unusable::NotYetValid { 0: f, .. } = &it { let _: &DateTime<Utc> = f; } let _ = matches!(it, pki::Unusable::NotForEncryption { .. }); let _ = matches!(it, pki::Unusable::NotForSigning { .. }); let _ = matches!(it, pki::Unusable::NotForMail { .. }); if let pki::Unusable::Key { 0: f, .. } = &it { let _: &crypto::Error = f; } fn is<T>(_: T) where T: Clone + Debug + Display + Eq + Error + From<crypto::Error> + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _119(a: cms::Oid, b: impl Into<Bytes>) -> cms::Result<cms::Attribute> { cms::Attribute::new(a, b) }
fn _120<'s>(a: &'s cms::Attribute) -> &'s cms::Oid { cms::Attribute::oid(a) }
fn _121<'s>(a: &'s cms::Attribute) -> &'s [Bytes] { cms::Attribute::values(a) }
fn _118(it: cms::Attribute) {  fn is<T>(_: T) where T: Clone + Debug + Eq + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _123<'s>(a: &'s cms::Authenticated, b: cms::Credential<'_>, c: crypto::Legacy) -> cms::Result<cms::Content> { cms::Authenticated::open(a, b, c) }
fn _124<'s>(a: &'s cms::Authenticated) -> &'s [cms::Attribute] { cms::Authenticated::authenticated_attributes(a) }
fn _125<'s>(a: &'s cms::Authenticated) -> &'s [cms::Attribute] { cms::Authenticated::unprotected_attributes(a) }
fn _122(it: cms::Authenticated) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _127<'a>(a: crypto::Digest) -> cms::Authenticator<'a> { cms::Authenticator::new(a) }
fn _128<'a>(a: cms::Authenticator<'a>, b: impl IntoIterator<Item: Into<cms::Recipient<'a>>>) -> cms::Authenticator<'a> { cms::Authenticator::recipients(a, b) }
fn _129<'a>(a: cms::Authenticator<'a>, b: cms::Entries) -> cms::Authenticator<'a> { cms::Authenticator::entries(a, b) }
fn _130<'a>(a: cms::Authenticator<'a>, b: cms::Attribute) -> cms::Authenticator<'a> { cms::Authenticator::authenticated_attribute(a, b) }
fn _131<'a>(a: cms::Authenticator<'a>, b: cms::Attribute) -> cms::Authenticator<'a> { cms::Authenticator::unprotected_attribute(a, b) }
fn _132<'a>(a: cms::Authenticator<'a>, b: crypto::Legacy) -> cms::Authenticator<'a> { cms::Authenticator::legacy(a, b) }
fn _133<'s, 'a>(a: &'s cms::Authenticator<'a>, b: impl Into<cms::Content>) -> cms::Result<cms::Encoded> { cms::Authenticator::authenticate(a, b) }
fn _126<'a>(it: cms::Authenticator<'a>) {  fn is<'a, T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _135() -> &'static cms::Capabilities { cms::Capabilities::ours() }
fn _136(a: &[u8]) -> cms::Result<cms::Capabilities> { cms::Capabilities::from_der(a) }
fn _137<'s>(a: &'s cms::Capabilities) -> Vec<u8> { cms::Capabilities::to_der(a) }
fn _138(a: cms::Capabilities, b: crypto::Cipher) -> cms::Capabilities { cms::Capabilities::cipher(a, b) }
fn _139(a: cms::Capabilities, b: crypto::Kdf, c: crypto::Wrap) -> cms::Capabilities { cms::Capabilities::key_agreement(a, b, c) }
fn _140(a: cms::Capabilities) -> cms::Capabilities { cms::Capabilities::oaep(a) }
fn _141(a: cms::Capabilities) -> cms::Capabilities { cms::Capabilities::kea(a) }
fn _142<'s>(a: &'s cms::Capabilities, b: crypto::Cipher) -> bool { cms::Capabilities::has_cipher(a, b) }
fn _143<'s>(a: &'s cms::Capabilities, b: crypto::Kdf, c: crypto::Wrap) -> bool { cms::Capabilities::has_key_agreement(a, b, c) }
fn _144<'s>(a: &'s cms::Capabilities) -> bool { cms::Capabilities::has_oaep(a) }
fn _145<'s>(a: &'s cms::Capabilities) -> bool { cms::Capabilities::has_kea(a) }
fn _134(it: cms::Capabilities) {  fn is<T>(_: T) where T: Clone + Debug + Default + Eq + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _147<'s>(a: &'s cms::Compressed, b: usize) -> cms::Result<cms::Content> { cms::Compressed::expand(a, b) }
fn _146(it: cms::Compressed) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _149(a: cms::ContentType, b: impl Into<Bytes>) -> cms::Content { cms::Content::new(a, b) }
fn _150(a: impl Into<Bytes>) -> cms::Result<cms::Content> { cms::Content::from_ber(a) }
fn _151<'s>(a: &'s cms::Content) -> Vec<u8> { cms::Content::to_der(a) }
fn _152(a: cms::Content) -> cms::Result<cms::Content> { cms::Content::by_pkcs7_rule(a) }
fn _153<'s>(a: &'s cms::Content) -> &'s cms::ContentType { cms::Content::content_type(a) }
fn _154<'s>(a: &'s cms::Content) -> usize { cms::Content::len(a) }
fn _155<'s>(a: &'s cms::Content) -> bool { cms::Content::is_empty(a) }
fn _156(a: cms::Content) -> Bytes { cms::Content::into_bytes(a) }
fn _157(a: cms::Content) -> cms::Result<cms::Layer> { cms::Content::parse(a) }
fn _148(it: cms::Content) {  fn is<T>(_: T) where T: Clone + Debug + From<&'static str> + From<Bytes> + From<Vec<u8>> + From<cms::Encoded> + FromIterator<Bytes> + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _159<'s>(a: &'s cms::Encoded) -> usize { cms::Encoded::len(a) }
fn _160<'s>(a: &'s cms::Encoded) -> &'s [Bytes] { cms::Encoded::pieces(a) }
fn _161<'s>(a: &'s cms::Encoded) -> Vec<u8> { cms::Encoded::to_vec(a) }
fn _158(it: cms::Encoded) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _163<'s>(a: &'s cms::ContentType) -> bool { cms::ContentType::is_encrypted(a) }
fn _162(it: cms::ContentType) { let _ = matches!(it, cms::ContentType::Data { .. }); let _ = matches!(it, cms::ContentType::Signed { .. }); let _ = matches!(it, cms::ContentType::Enveloped { .. }); let _ = matches!(it, cms::ContentType::AuthEnveloped { .. }); let _ = matches!(it, cms::ContentType::SignedAndEnveloped { .. }); let _ = matches!(it, cms::ContentType::Encrypted { .. }); let _ = matches!(it, cms::ContentType::Digested { .. }); let _ = matches!(it, cms::ContentType::Authenticated { .. }); let _ = matches!(it, cms::ContentType::Compressed { .. }); if let cms::ContentType::Other { 0: f, .. } = &it { let _: &cms::Oid = f; } fn is<T>(_: T) where T: Clone + Debug + Display + Eq + From<cms::Oid> + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _165<'s>(a: &'s cms::Digested, b: crypto::Legacy) -> cms::Result<cms::Content> { cms::Digested::open(a, b) }
fn _164(it: cms::Digested) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _166(a: impl Into<cms::Content>, b: crypto::Digest, c: crypto::Legacy) -> cms::Result<cms::Encoded> { cms::digest(a, b, c) }
fn _168<'a>(a: crypto::Cipher) -> cms::Encryptor<'a> { cms::Encryptor::new(a) }
fn _169<'a>(a: crypto::Cipher, b: &'a [u8]) -> cms::Encryptor<'a> { cms::Encryptor::with_key(a, b) }
fn _170<'a>(a: cms::Encryptor<'a>, b: impl Into<cms::Recipient<'a>>) -> cms::Encryptor<'a> { cms::Encryptor::recipient(a, b) }
fn _171<'a>(a: cms::Encryptor<'a>, b: impl IntoIterator<Item: Into<cms::Recipient<'a>>>) -> cms::Encryptor<'a> { cms::Encryptor::recipients(a, b) }
fn _172<'a>(a: cms::Encryptor<'a>, b: cms::Entries) -> cms::Encryptor<'a> { cms::Encryptor::entries(a, b) }
fn _173<'a>(a: cms::Encryptor<'a>, b: &'a crypto::PrivateKey, c: &'a pki::Certificate) -> cms::Encryptor<'a> { cms::Encryptor::originator(a, b, c) }
fn _174<'a>(a: cms::Encryptor<'a>, b: cms::Signer<'a>) -> cms::Encryptor<'a> { cms::Encryptor::signer(a, b) }
fn _175<'a>(a: cms::Encryptor<'a>, b: cms::Attribute) -> cms::Encryptor<'a> { cms::Encryptor::authenticated_attribute(a, b) }
fn _176<'a>(a: cms::Encryptor<'a>, b: cms::Attribute) -> cms::Encryptor<'a> { cms::Encryptor::unprotected_attribute(a, b) }
fn _177<'a>(a: cms::Encryptor<'a>, b: bool) -> cms::Encryptor<'a> { cms::Encryptor::derive_key(a, b) }
fn _178<'a>(a: cms::Encryptor<'a>, b: crypto::Legacy) -> cms::Encryptor<'a> { cms::Encryptor::legacy(a, b) }
fn _179<'s, 'a>(a: &'s cms::Encryptor<'a>, b: impl Into<cms::Content>) -> cms::Result<cms::Sealed> { cms::Encryptor::seal(a, b) }
fn _167<'a>(it: cms::Encryptor<'a>) {  fn is<'a, T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _181<'s>(a: &'s cms::Envelope, b: cms::Credential<'_>, c: crypto::Legacy) -> cms::Result<cms::Content> { cms::Envelope::open(a, b, c) }
fn _182<'s>(a: &'s cms::Envelope, b: cms::Credential<'_>, c: crypto::Legacy) -> cms::Result<cms::Signed> { cms::Envelope::open_signed(a, b, c) }
fn _183(a: cms::Envelope, b: &[pki::Certificate]) -> cms::Envelope { cms::Envelope::with_certificates(a, b) }
fn _184<'s>(a: &'s cms::Envelope) -> cms::ContentType { cms::Envelope::content_type(a) }
fn _185<'s>(a: &'s cms::Envelope) -> bool { cms::Envelope::is_authenticated(a) }
fn _186<'s>(a: &'s cms::Envelope) -> String { cms::Envelope::cipher_name(a) }
fn _187<'s>(a: &'s cms::Envelope, b: &pki::Certificate) -> bool { cms::Envelope::is_for(a, b) }
fn _188<'s>(a: &'s cms::Envelope) -> &'s [cms::Attribute] { cms::Envelope::authenticated_attributes(a) }
fn _189<'s>(a: &'s cms::Envelope) -> &'s [cms::Attribute] { cms::Envelope::unprotected_attributes(a) }
fn _180(it: cms::Envelope) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _190(it: cms::Error) { if let cms::Error::Malformed { 0: f, .. } = &it { let _: &String = f; } if let cms::Error::Unsupported { 0: f, .. } = &it { let _: &String = f; } if let cms::Error::Limit { 0: f, .. } = &it { let _: &String = f; } if let cms::Error::Usage { 0: f, .. } = &it { let _: &String = f; } let _ = matches!(it, cms::Error::NotARecipient { .. }); let _ = matches!(it, cms::Error::Decryption { .. }); let _ = matches!(it, cms::Error::BadSignature { .. }); let _ = matches!(it, cms::Error::BadDigest { .. }); if let cms::Error::NoCertificate { 0: f, .. } = &it { let _: &String = f; } let _ = matches!(it, cms::Error::NoContent { .. }); if let cms::Error::Crypto { 0: f, .. } = &it { let _: &crypto::Error = f; } fn is<T>(_: T) where T: Clone + Debug + Display + Eq + Error + From<crypto::Error> + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _191<T>(it: cms::Result<T>) -> Result<T, cms::Error> { it }
fn _193<'s>(a: &'s cms::Layer) -> cms::ContentType { cms::Layer::content_type(a) }
fn _192(it: cms::Layer) { if let cms::Layer::Data { 0: f, .. } = &it { let _: &Bytes = f; } if let cms::Layer::Signed { 0: f, .. } = &it { let _: &cms::Signed = f; } if let cms::Layer::Enveloped { 0: f, .. } = &it { let _: &cms::Envelope = f; } if let cms::Layer::Digested { 0: f, .. } = &it { let _: &cms::Digested = f; } if let cms::Layer::Authenticated { 0: f, .. } = &it { let _: &cms::Authenticated = f; } if let cms::Layer::Compressed { 0: f, .. } = &it { let _: &cms::Compressed = f; } if let cms::Layer::Other { 0: f, .. } = &it { let _: &cms::Content = f; } fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _194(a: impl Into<Bytes>) -> cms::Result<cms::Layer> { cms::parse(a) }
fn _195(a: &[u8]) -> Option<cms::ContentType> { cms::sniff(a) }
fn _197<'s>(a: &'s cms::Oid) -> &'s [u32] { cms::Oid::arcs(a) }
fn _196(it: cms::Oid) {  fn is<T>(_: T) where T: Clone + Debug + Display + Eq + FromStr + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _198<'a>(it: cms::Credential<'a>) { if let cms::Credential::Key { 0: f, .. } = &it { let _: &&'a crypto::PrivateKey = f; } if let cms::Credential::Key { 1: f, .. } = &it { let _: &Option<&'a pki::Certificate> = f; } if let cms::Credential::Password { 0: f, .. } = &it { let _: &&'a str = f; } if let cms::Credential::Secret { 0: f, .. } = &it { let _: &&'a [u8] = f; } fn is<'a, T>(_: T) where T: Clone + Copy + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _199(it: cms::Entries) { let _ = matches!(it, cms::Entries::Unique { .. }); let _ = matches!(it, cms::Entries::Shared { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Eq + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _200(it: cms::Padding) { let _ = matches!(it, cms::Padding::Pkcs1 { .. }); let _ = matches!(it, cms::Padding::Oaep { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Default + Eq + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _202<'a>(a: &'a pki::EncryptionCertificate) -> cms::Recipient<'a> { cms::Recipient::certificate(a) }
fn _203<'a>(a: &'a str) -> cms::Recipient<'a> { cms::Recipient::password(a) }
fn _204<'a>(a: &'a [u8], b: &'a [u8]) -> cms::Recipient<'a> { cms::Recipient::secret(a, b) }
fn _205<'a>(a: cms::Recipient<'a>, b: cms::Padding) -> cms::Recipient<'a> { cms::Recipient::padding(a, b) }
fn _206<'a>(a: cms::Recipient<'a>, b: crypto::Kdf) -> cms::Recipient<'a> { cms::Recipient::kdf(a, b) }
fn _207<'a>(a: cms::Recipient<'a>, b: crypto::Wrap) -> cms::Recipient<'a> { cms::Recipient::wrap(a, b) }
fn _208<'a>(a: cms::Recipient<'a>, b: bool) -> cms::Recipient<'a> { cms::Recipient::ukm(a, b) }
fn _209<'a>(a: cms::Recipient<'a>, b: bool) -> cms::Recipient<'a> { cms::Recipient::by_key_id(a, b) }
fn _210<'a>(a: cms::Recipient<'a>, b: u32) -> cms::Recipient<'a> { cms::Recipient::iterations(a, b) }
fn _201<'a>(it: cms::Recipient<'a>) {  fn is<'a, T>(_: T) where T: Clone + Debug + From<&'a pki::EncryptionCertificate> + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _212<'s>(a: &'s cms::Sealed) -> usize { cms::Sealed::len(a) }
fn _213<'s>(a: &'s cms::Sealed) -> cms::SealedReader { cms::Sealed::reader(a) }
fn _214<'s>(a: &'s cms::Sealed) -> cms::Result<Vec<u8>> { cms::Sealed::to_vec(a) }
fn _215<'s>(a: &'s cms::Sealed) -> cms::Result<cms::Content> { cms::Sealed::to_content(a) }
fn _211(it: cms::Sealed) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _217<'s>(a: &'s mut cms::SealedReader) -> cms::Result<Option<&'s [u8]>> { cms::SealedReader::next_chunk(a) }
fn _216(it: cms::SealedReader) {  fn is<T>(_: T) where T: Debug + RefUnwindSafe + Send + Unpin + UnwindSafe {} is(it) }
fn _219<'a>(a: &'a crypto::PrivateKey, b: &'a pki::Certificate) -> cms::Signer<'a> { cms::Signer::new(a, b) }
fn _220<'a>(a: cms::Signer<'a>, b: &'a [pki::Certificate]) -> cms::Signer<'a> { cms::Signer::chain(a, b) }
fn _221<'a>(a: cms::Signer<'a>, b: &'a [pki::Crl]) -> cms::Signer<'a> { cms::Signer::crls(a, b) }
fn _222<'a>(a: cms::Signer<'a>, b: bool) -> cms::Signer<'a> { cms::Signer::pss(a, b) }
fn _223<'a>(a: cms::Signer<'a>, b: crypto::Digest) -> cms::Signer<'a> { cms::Signer::digest(a, b) }
fn _224<'a>(a: cms::Signer<'a>, b: bool) -> cms::Signer<'a> { cms::Signer::by_key_id(a, b) }
fn _225<'a>(a: cms::Signer<'a>, b: DateTime<Utc>) -> cms::Signer<'a> { cms::Signer::time(a, b) }
fn _226<'a>(a: cms::Signer<'a>, b: &cms::Capabilities) -> cms::Signer<'a> { cms::Signer::capabilities(a, b) }
fn _227<'a>(a: cms::Signer<'a>, b: &'a pki::Certificate) -> cms::Signer<'a> { cms::Signer::encryption_certificate(a, b) }
fn _228<'a>(a: cms::Signer<'a>, b: cms::Attribute) -> cms::Signer<'a> { cms::Signer::attribute(a, b) }
fn _229<'a>(a: cms::Signer<'a>, b: bool) -> cms::Signer<'a> { cms::Signer::without_attributes(a, b) }
fn _230<'a>(a: cms::Signer<'a>, b: crypto::Legacy) -> cms::Signer<'a> { cms::Signer::legacy(a, b) }
fn _231<'s, 'a>(a: &'s cms::Signer<'a>) -> crypto::Digest { cms::Signer::chosen_digest(a) }
fn _218<'a>(it: cms::Signer<'a>) {  fn is<'a, T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _232(a: &[pki::Certificate], b: &[pki::Crl]) -> cms::Encoded { cms::certificates_only(a, b) }
fn _233(a: impl Into<cms::Content>, b: &[cms::Signer<'_>]) -> cms::Result<cms::Encoded> { cms::sign(a, b) }
fn _234(a: impl Into<cms::Content>, b: &[cms::Signer<'_>]) -> cms::Result<cms::Encoded> { cms::sign_detached(a, b) }
fn _236<'s>(a: &'s smime::Signature) -> &'s pki::Certificate { cms::Signature::certificate(a) }
fn _237<'s>(a: &'s smime::Signature) -> &'s crypto::PublicKey { cms::Signature::public_key(a) }
fn _238<'s>(a: &'s smime::Signature) -> crypto::SignatureScheme { cms::Signature::scheme(a) }
fn _239<'s>(a: &'s smime::Signature) -> Option<DateTime<Utc>> { cms::Signature::signing_time(a) }
fn _240<'s>(a: &'s smime::Signature) -> Option<&'s [u8]> { cms::Signature::capabilities(a) }
fn _241<'s>(a: &'s smime::Signature) -> Option<&'s pki::Certificate> { cms::Signature::encryption_certificate(a) }
fn _242<'s>(a: &'s smime::Signature) -> &'s [cms::Attribute] { cms::Signature::signed_attributes(a) }
fn _243<'s>(a: &'s smime::Signature) -> &'s [cms::Attribute] { cms::Signature::unsigned_attributes(a) }
fn _235(it: cms::Signature) {  fn is<T>(_: T) where T:  {} is(it) }
fn _245<'s>(a: &'s cms::Signed, b: crypto::Legacy) -> Vec<cms::Result<smime::Signature>> { cms::Signed::verify(a, b) }
fn _246<'s>(a: &'s cms::Signed, b: &smime::Signature, c: crypto::Legacy) -> Vec<cms::Result<smime::Signature>> { cms::Signed::verify_countersignatures(a, b, c) }
fn _247<'s>(a: &'s cms::Signed) -> Option<&'s cms::Content> { cms::Signed::content(a) }
fn _248<'s>(a: &'s cms::Signed) -> &'s cms::ContentType { cms::Signed::inner_type(a) }
fn _249(a: cms::Signed, b: impl Into<cms::Content>) -> cms::Result<cms::Signed> { cms::Signed::with_content(a, b) }
fn _250(a: cms::Signed, b: &[pki::Certificate]) -> cms::Signed { cms::Signed::with_certificates(a, b) }
fn _251<'s>(a: &'s cms::Signed) -> &'s [pki::Certificate] { cms::Signed::certificates(a) }
fn _252<'s>(a: &'s cms::Signed) -> &'s [Bytes] { cms::Signed::crls(a) }
fn _253<'s>(a: &'s cms::Signed) -> usize { cms::Signed::signer_count(a) }
fn _254<'s>(a: &'s cms::Signed, b: &cms::Signer<'_>) -> cms::Result<cms::Encoded> { cms::Signed::countersign(a, b) }
fn _244(it: cms::Signed) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _256(a: &mail::Message) -> smime::Draft { smime::Draft::new(a) }
fn _257(a: smime::Draft, b: smime::HeaderProtection) -> smime::Draft { smime::Draft::protect_header(a, b) }
fn _258(a: smime::Draft, b: &smime::Signer<'_>, c: DateTime<Utc>) -> smime::Result<smime::Draft> { smime::Draft::sign(a, b, c) }
fn _259<'s>(a: &'s smime::Draft, b: smime::Format, c: &[pki::EncryptionCertificate]) -> smime::Result<smime::Encrypted> { smime::Draft::encrypt(a, b, c) }
fn _260(a: smime::Draft) -> mail::Outgoing { smime::Draft::into_message(a) }
fn _255(it: smime::Draft) {  fn is<T>(_: T) where T: Clone + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _261(it: smime::Encrypted) { if let smime::Encrypted { message: f, .. } = &it { let _: &mail::Outgoing = f; } fn is<T>(_: T) where T: Clone + Debug + Send + Sync + Unpin {} is(it) }
fn _263<'a>(a: &'a crypto::PrivateKey, b: &'a pki::Certificate) -> smime::Signer<'a> { smime::Signer::new(a, b) }
fn _262<'a>(it: smime::Signer<'a>) { if let smime::Signer { key: f, .. } = &it { let _: &&'a crypto::PrivateKey = f; } if let smime::Signer { certificate: f, .. } = &it { let _: &&'a pki::Certificate = f; } if let smime::Signer { chain: f, .. } = &it { let _: &&'a [pki::Certificate] = f; } if let smime::Signer { encryption_certificate: f, .. } = &it { let _: &Option<&'a pki::Certificate> = f; } if let smime::Signer { opaque: f, .. } = &it { let _: &bool = f; } if let smime::Signer { pss: f, .. } = &it { let _: &bool = f; } fn is<'a, T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
const _: smime::Format = smime::Format::AEAD;
const _: smime::Format = smime::Format::COMPATIBLE;
fn _265(a: &pki::EncryptionCertificate, b: Option<&[u8]>) -> smime::Format { smime::Format::choose(a, b) }
fn _266(a: smime::Format, b: smime::Format) -> smime::Format { smime::Format::shared(a, b) }
fn _267(a: smime::Format) -> bool { smime::Format::is_aead(a) }
fn _264(it: smime::Format) {  fn is<T>(_: T) where T: Clone + Copy + Debug + Display + Eq + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _268(it: smime::HeaderProtection) { let _ = matches!(it, smime::HeaderProtection::Clear { .. }); let _ = matches!(it, smime::HeaderProtection::Hidden { .. }); fn is<T>(_: T) where T: Clone + Copy + Debug + Eq + Hash + PartialEq + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _269(a: &mut mail::Message, b: &mail::Header) -> () { smime::restore_header(a, b) }
fn _271<'s>(a: &'s smime::Envelope, b: &pki::Certificate) -> bool { smime::Envelope::is_for(a, b) }
fn _272<'s>(a: &'s smime::Envelope) -> bool { smime::Envelope::is_authenticated(a) }
fn _273<'s>(a: &'s smime::Envelope) -> String { smime::Envelope::cipher_name(a) }
fn _274<'s>(a: &'s smime::Envelope, b: &crypto::PrivateKey, c: &pki::Certificate, d: crypto::Legacy) -> smime::Result<mail::Message> { smime::Envelope::open(a, b, c, d) }
fn _275<'s>(a: &'s smime::Envelope, b: &crypto::PrivateKey, c: &pki::Certificate, d: crypto::Legacy) -> smime::Result<(mail::Message, Option<mail::Header>)> { smime::Envelope::open_with_header(a, b, c, d) }
fn _270(it: smime::Envelope) {  fn is<T>(_: T) where T: Clone + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _277(a: &mail::Message) -> smime::Layer { smime::Layer::of(a) }
fn _276(it: smime::Layer) { let _ = matches!(it, smime::Layer::Plain { .. }); if let smime::Layer::Signed { 0: f, .. } = &it { let _: &smime::Signed = f; } if let smime::Layer::Enveloped { 0: f, .. } = &it { let _: &smime::Envelope = f; } if let smime::Layer::Broken { encrypted: f, .. } = &it { let _: &bool = f; } if let smime::Layer::Broken { error: f, .. } = &it { let _: &smime::Error = f; } fn is<T>(_: T) where T: RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _279<'s>(a: &'s smime::Signed, b: crypto::Legacy) -> Vec<smime::Result<smime::Signature>> { smime::Signed::verify(a, b) }
fn _280<'s>(a: &'s smime::Signed) -> &'s [pki::Certificate] { smime::Signed::certificates(a) }
fn _281<'s>(a: &'s smime::Signed) -> bool { smime::Signed::is_opaque(a) }
fn _282<'s>(a: &'s smime::Signed) -> bool { smime::Signed::is_exact(a) }
fn _283<'s>(a: &'s smime::Signed) -> smime::Result<mail::Message> { smime::Signed::content(a) }
fn _284<'s>(a: &'s smime::Signed) -> Option<mail::Header> { smime::Signed::protected_header(a) }
fn _278(it: smime::Signed) {  fn is<T>(_: T) where T: Clone + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _286<'s>(a: &'s smime::Signature) -> &'s pki::Certificate { smime::Signature::certificate(a) }
fn _287<'s>(a: &'s smime::Signature) -> &'s crypto::PublicKey { smime::Signature::public_key(a) }
fn _288<'s>(a: &'s smime::Signature) -> crypto::SignatureScheme { smime::Signature::scheme(a) }
fn _289<'s>(a: &'s smime::Signature) -> Option<DateTime<Utc>> { smime::Signature::signing_time(a) }
fn _290<'s>(a: &'s smime::Signature) -> Option<&'s [u8]> { smime::Signature::capabilities(a) }
fn _291<'s>(a: &'s smime::Signature) -> Option<&'s pki::Certificate> { smime::Signature::encryption_certificate(a) }
fn _292<'s>(a: &'s smime::Signature) -> &'s [cms::Attribute] { smime::Signature::signed_attributes(a) }
fn _293<'s>(a: &'s smime::Signature) -> &'s [cms::Attribute] { smime::Signature::unsigned_attributes(a) }
fn _285(it: smime::Signature) {  fn is<T>(_: T) where T: Clone + Debug + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _294(it: smime::Error) { if let smime::Error::Cms { 0: f, .. } = &it { let _: &cms::Error = f; } if let smime::Error::Mail { 0: f, .. } = &it { let _: &mail::Error = f; } if let smime::Error::Structure { 0: f, .. } = &it { let _: &&'static str = f; } fn is<T>(_: T) where T: Debug + Display + Error + From<cms::Error> + From<mail::Error> + RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {} is(it) }
fn _295<T, E>(it: smime::Result<T, E>) -> Result<T, E> { it }
