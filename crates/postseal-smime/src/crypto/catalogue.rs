//! Ties each value of an algorithm enum to its name and object identifier.

use super::Error;
use crate::asn1::{Algorithm, Arcs, Element};

/// Implements `name`, `oid`, `listed`, `Display` and `FromStr` from rows of `value => "name" [oid]`.
macro_rules! catalogue {
    ($type:ident { $($value:expr => $name:literal [$($arc:literal),+],)+ }) => {
        impl $type {
            /// Every value that has a name.
            #[cfg(test)]
            pub(crate) const ALL: &[Self] = &[$($value),+];

            const ROWS: &[(Self, &str, &crate::asn1::Arcs)] =
                &[$(($value, $name, &[$($arc),+])),+];

            /// Only RC2 with an unusual key size has none.
            pub(crate) fn name(self) -> Option<&'static str> {
                Self::ROWS.iter().find(|row| row.0 == self).map(|row| row.1)
            }

            /// The object identifier.
            pub(crate) fn oid(self) -> &'static crate::asn1::Arcs {
                let kind = std::mem::discriminant(&self);
                let row = Self::ROWS.iter().find(|row| std::mem::discriminant(&row.0) == kind);
                row.expect("every variant has a row").2
            }

            /// The first value listed with this object identifier.
            fn listed(oid: &crate::asn1::Arcs) -> Option<Self> {
                Self::ROWS.iter().find(|row| row.2[..] == *oid).map(|row| row.0)
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self.name() {
                    Some(name) => f.pad(name),
                    None => write!(f, "{self:?}"),
                }
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::crypto::Error;

            fn from_str(name: &str) -> Result<Self, Self::Err> {
                $crate::crypto::catalogue::by_name(&[$(($value, $name)),+], name)
            }
        }
    };
}

impl<'a> Algorithm<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self, Error> {
        let algorithm = Element::parse(der).and_then(Element::algorithm);
        algorithm.ok_or(Error::Malformed("algorithm identifier"))
    }
}

/// Finds a name without regard to case or hyphens, so that `SHA-256` is `sha256`.
pub(super) fn by_name<T: Copy>(rows: &[(T, &str)], name: &str) -> Result<T, Error> {
    let plain = |name: &str| name.replace(['-', '_'], "").to_ascii_lowercase();
    let wanted = plain(name);
    let row = rows.iter().find(|row| plain(row.1) == wanted);
    row.map(|row| row.0).ok_or_else(|| Error::UnknownName {
        name: name.to_owned(),
        known: rows.iter().map(|row| row.1).collect::<Vec<_>>().join(", "),
    })
}

/// A second set of object identifiers for values that are catalogued already.
pub(super) struct OidTable<T: 'static>(pub &'static [(T, &'static Arcs)]);

impl<T: Copy + PartialEq> OidTable<T> {
    pub fn value(&self, oid: &Arcs, what: &str) -> Result<T, Error> {
        let row = self.0.iter().find(|row| row.1[..] == *oid);
        row.map(|row| row.0)
            .ok_or_else(|| Error::unsupported(what, oid))
    }

    pub(crate) fn oid(&self, value: T) -> Option<&'static Arcs> {
        self.0.iter().find(|row| row.0 == value).map(|row| row.1)
    }
}
