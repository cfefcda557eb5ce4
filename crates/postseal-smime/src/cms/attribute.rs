//! Attributes, and the two that bind a signature or MAC to its content.

use bytes::Bytes;
use chrono::{DateTime, Datelike, SubsecRound, Utc};
use rasn::types::{Any, ObjectIdentifier, SetOf};
use rasn_cms::{AlgorithmIdentifier, CmsAlgorithmProtection};
use rasn_pkix::Time;

use super::{ContentType, Error, Oid, Result};
use crate::asn1::der::{self, OID, SEQUENCE, SET};
use crate::asn1::{self, Arcs, SharedElement, SharedReader, oid};
use crate::crypto;

/// Attributes in a set, and values in an attribute. Real messages have about ten.
const MAX_ATTRIBUTES: usize = 64;

/// A typed value beside the content, such as a signing time or a security label.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    oid: Oid,
    values: Vec<Bytes>,
}

impl Attribute {
    /// An attribute with one value, given in DER.
    pub fn new(oid: Oid, value: impl Into<Bytes>) -> Result<Self> {
        let value = SharedElement::whole(value.into(), "the attribute's value")?;
        Ok(Self::known(oid.arcs(), value.raw.clone()))
    }

    /// The attribute's type.
    pub fn oid(&self) -> &Oid {
        &self.oid
    }

    /// The encoding of each value.
    pub fn values(&self) -> &[Bytes] {
        &self.values
    }

    pub(super) fn known(arcs: &Arcs, value: impl Into<Bytes>) -> Self {
        Self {
            oid: Oid::new(arcs),
            values: vec![value.into()],
        }
    }

    pub(super) fn content_type(content_type: &ContentType) -> Self {
        Self::known(oid::CONTENT_TYPE, content_type.to_der())
    }

    pub(super) fn message_digest(digest: &[u8]) -> Self {
        Self::known(oid::MESSAGE_DIGEST, der::octets(digest))
    }

    pub(super) fn signing_time(time: DateTime<Utc>) -> Result<Self> {
        // RFC 5652 section 11.3.
        let time = match time.trunc_subsecs(0) {
            time if (1950..2050).contains(&time.year()) => Time::Utc(time),
            time => Time::General(time.fixed_offset()),
        };
        Ok(Self::known(oid::SIGNING_TIME, asn1::encode(&time)?))
    }

    /// RFC 6211. `tag` is `[1]` for a signature algorithm and `[2]` for a MAC.
    pub(super) fn algorithm_protection(digest: crypto::Digest, tag: u8, algorithm: &[u8]) -> Self {
        let untagged = algorithm.get(1..).unwrap_or_default();
        let value = der::sequence(&[&der::algorithm(digest.oid(), &[]), &[tag], untagged]);
        Self::known(oid::ALGORITHM_PROTECTION, value)
    }

    /// A set of attributes under `tag`; nothing if there are none.
    pub(super) fn encode_all(tag: u8, attributes: &[Self]) -> Vec<u8> {
        let encode =
            |it: &Self| der::sequence(&[&der::oid(it.oid.arcs()), &der::set(SET, &it.values)]);
        der::optional_set(tag, &attributes.iter().map(encode).collect::<Vec<_>>())
    }

    /// rasn's form of an optional set.
    pub(super) fn to_rasn(attributes: &[Self]) -> Option<SetOf<rasn_pkix::Attribute>> {
        let convert = |it: &Self| rasn_pkix::Attribute {
            r#type: ObjectIdentifier::new_unchecked(it.oid.to_vec().into()),
            values: SetOf::from_vec(it.values.iter().map(|v| Any::new(v.to_vec())).collect()),
        };
        (!attributes.is_empty()).then(|| SetOf::from_vec(attributes.iter().map(convert).collect()))
    }

    /// Refuses a repeated attribute type, as readers do (RFC 5652 section 11).
    pub(super) fn check_distinct(attributes: &[Self]) -> Result<()> {
        let mut seen = std::collections::HashSet::new();
        match attributes.iter().find(|it| !seen.insert(&it.oid)) {
            Some(twice) => Err(Error::Usage(format!(
                "the attribute {} would appear twice",
                twice.oid
            ))),
            None => Ok(()),
        }
    }

    fn read(element: &SharedElement) -> Result<Self> {
        if element.tag != SEQUENCE {
            return Err(Error::malformed("an attribute is not a SEQUENCE"));
        }
        let mut fields = element.fields("an attribute");
        let oid = fields.required(OID, "type")?.oid()?;
        let values = fields.required(SET, "values")?;
        fields.end()?;
        let values = values.members("values in an attribute", MAX_ATTRIBUTES)?;
        let values = values.iter().map(|it| it.raw.clone()).collect();
        Ok(Self { oid, values })
    }
}

/// An optional set of attributes as it was received.
#[derive(Clone, Default)]
pub(super) struct Attributes {
    contents: Option<Bytes>,
    pub list: Vec<Attribute>,
}

impl Attributes {
    pub fn read(fields: &mut SharedReader, tag: u8) -> Result<Self> {
        let Some(set) = fields.optional(tag)? else {
            return Ok(Self::default());
        };
        let members = set.members("attributes", MAX_ATTRIBUTES)?;
        Ok(Self {
            contents: Some(set.contents.clone()),
            list: members.iter().map(Attribute::read).collect::<Result<_>>()?,
        })
    }

    /// The set under `tag`, in the sender's order. Under SET, it is what gets signed.
    pub fn encoding(&self, tag: u8) -> Option<Vec<u8>> {
        Some(der::tlv(tag, &[self.contents.as_ref()?]))
    }

    pub fn values(&self, arcs: &Arcs) -> impl Iterator<Item = &Bytes> {
        let named = self.list.iter().filter(move |it| it.oid.arcs() == arcs);
        named.flat_map(|it| &it.values)
    }

    /// The value of an attribute that may have only one, since readers would disagree on two.
    pub fn single(&self, arcs: &Arcs) -> Result<Option<SharedElement>> {
        let mut values = self.values(arcs);
        let first = values.next().cloned();
        if values.next().is_some() {
            let oid = Oid::new(arcs);
            return Err(Error::Malformed(format!("the attribute {oid} is repeated")));
        }
        Ok(first
            .map(|it| SharedElement::whole(it, "a value"))
            .transpose()?)
    }

    pub fn content_type(&self) -> Result<Option<ContentType>> {
        let value = self.single(oid::CONTENT_TYPE)?;
        value.as_ref().map(ContentType::read).transpose()
    }

    pub fn signing_time(&self) -> Option<DateTime<Utc>> {
        match self.single(oid::SIGNING_TIME).ok()??.decode("").ok()? {
            Time::Utc(time) => Some(time),
            Time::General(time) => Some(time.to_utc()),
        }
    }

    /// Whether the set vouches for content of this type and digest. A countersignature has no type.
    pub fn describes(&self, content_type: Option<&ContentType>, digest: &[u8]) -> Result<bool> {
        let stated = self
            .single(oid::MESSAGE_DIGEST)?
            .ok_or_else(|| Error::malformed("the attributes lack the message digest"))?;
        let stated: rasn_cms::Digest = stated.decode("the message digest")?;
        Ok(self.content_type()?.as_ref() == content_type && crypto::equal(&stated, digest))
    }

    /// Whether the algorithms in use are those that an RFC 6211 attribute names, if there is one.
    pub fn allows(
        &self,
        digest: &AlgorithmIdentifier,
        other: &AlgorithmIdentifier,
    ) -> Result<bool> {
        let Some(value) = self.single(oid::ALGORITHM_PROTECTION)? else {
            return Ok(true);
        };
        let named: CmsAlgorithmProtection = value.decode("the algorithm protection")?;
        let second = named.signature_algorithm.or(named.mac_algorithm);
        Ok(same(&named.digest_algorithm, digest) && second.is_some_and(|it| same(&it, other)))
    }
}

/// NULL and absent parameters are the same (RFC 6211 section 3).
fn same(a: &AlgorithmIdentifier, b: &AlgorithmIdentifier) -> bool {
    fn parameters(identifier: &AlgorithmIdentifier) -> &[u8] {
        let given = identifier.parameters.as_ref();
        given.map_or(der::NULL, |any| any.as_bytes())
    }
    a.algorithm == b.algorithm && parameters(a) == parameters(b)
}

/// Whether this "content" is really a set of signed attributes.
///
/// Anyone can strip the attributes from a message and present them as its content: without
/// attributes the signature is over the content itself, and still verifies.
pub(super) fn is_attribute_set(content: &[Bytes]) -> bool {
    if content.iter().flatten().next() != Some(&SET) {
        return false;
    }
    let bytes = match content {
        [one] => one.clone(),
        pieces => pieces.concat().into(),
    };
    Attributes::read(&mut SharedReader::named(bytes, ""), SET)
        .is_ok_and(|set| set.values(oid::MESSAGE_DIGEST).next().is_some())
}
