//! What a search returns: entries, and references to other servers (RFC 4511 4.5.2, 4.5.3).

use ldap3::asn1::StructureTag;
use url::Url;

use crate::mail::Address;

/// Active Directory refers to these from the root of every domain. They hold no people.
const PARTITIONS: [&str; 4] = [
    "dc=domaindnszones,",
    "dc=forestdnszones,",
    "cn=configuration,",
    "cn=schema,cn=configuration,",
];

#[derive(Default)]
pub(super) struct Results {
    pub entries: Vec<Entry>,
    pub references: Vec<Reference>,
}

pub(super) struct Entry {
    pub name: String,
    pub addresses: Vec<Address>,
    /// Certificates and PKCS #7 bundles.
    pub values: Vec<Vec<u8>>,
    /// Active Directory sends only a range of an attribute that has very many values.
    pub is_partial: bool,
}

impl Entry {
    /// `ldap3::SearchEntry` would panic on a malformed one.
    pub fn read(tag: StructureTag) -> Option<Self> {
        let pair = |tag: StructureTag| {
            let [name, list] = tag.expect_constructed()?.try_into().ok()?;
            let name = String::from_utf8_lossy(&name.expect_primitive()?).into_owned();
            Some((name, list.expect_constructed()?))
        };
        let (name, attributes) = pair(tag)?;
        let (mut addresses, mut values) = (Vec::new(), Vec::new());
        let mut is_partial = false;
        for attribute in attributes {
            let (kind, list) = pair(attribute)?;
            let kind = kind.to_ascii_lowercase();
            let is_certificate = kind.contains("certificate");
            is_partial |= kind.contains(";range=") && !kind.contains(";range=0-*");
            for value in list {
                let value = value.expect_primitive()?;
                if is_certificate {
                    values.push(value);
                } else {
                    let text = String::from_utf8_lossy(&value).to_lowercase();
                    addresses.extend(Address::parse(text.trim_start_matches("smtp:")));
                }
            }
        }
        Some(Self {
            name,
            addresses,
            values,
            is_partial,
        })
    }
}

/// A part of the tree that the server has not searched.
pub(super) struct Reference(pub String);

impl Reference {
    /// `ldap3::parse_refs` would panic on a malformed one.
    pub fn read(tag: StructureTag) -> Option<Vec<Self>> {
        let uris = tag.expect_constructed().filter(|uris| !uris.is_empty())?;
        let read = |uri: StructureTag| String::from_utf8(uri.expect_primitive()?).ok();
        uris.into_iter().map(|uri| read(uri).map(Self)).collect()
    }

    /// The name of that part. A URL without one stands for the base of the search.
    pub fn subtree(&self) -> Option<String> {
        let url = Url::parse(&self.0).ok()?;
        // Escaped, so that the decoder of forms undoes nothing but %-escapes.
        let path = url.path().strip_prefix('/')?;
        let pair = format!("={}", path.replace('+', "%2B").replace('&', "%26"));
        let (_, name) = url::form_urlencoded::parse(pair.as_bytes()).next()?;
        (!name.is_empty()).then(|| name.into())
    }

    /// Whether a recipient's entry may be there.
    pub fn may_hold_people(&self, ignored: &[String]) -> bool {
        let Some(name) = self.subtree().as_deref().map(normalise) else {
            return true;
        };
        let is_domain = |name: &str| name.split(',').all(|part| part.starts_with("dc="));
        let is_partition = |start: &&str| name.strip_prefix(start).is_some_and(is_domain);
        !PARTITIONS.iter().any(is_partition) && !ignored.iter().any(|one| normalise(one) == name)
    }
}

fn normalise(name: &str) -> String {
    let parts: Vec<_> = name.split(',').map(str::trim).collect();
    parts.join(",").to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_known_partitions_and_listed_subtrees_hold_no_people() {
        let ignored = ["OU=Old Hands, DC=a".to_owned()];
        for (uri, expected) in [
            ("ldap://ForestDnsZones.a/DC=ForestDnsZones,DC=a", false),
            ("ldaps://a/CN=Configuration,DC=a,DC=example??sub", false),
            ("ldap://b/ou=old%20hands,dc=a", false),
            ("ldap://child.a/DC=child,DC=a", true),
            ("ldap://DomainDnsZones.a/DC=a", true),
            ("ldap://a/CN=Configuration,OU=People,DC=a", true),
            ("ldap://a/OU=x,DC=DomainDnsZones,DC=a", true),
            ("ldap://a", true),
            ("ldap://a/", true),
            ("no URL", true),
        ] {
            let reference = Reference(uri.into());
            assert_eq!(reference.may_hold_people(&ignored), expected, "{uri}");
        }
    }
}
