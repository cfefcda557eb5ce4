//! The prime-order subgroups in which DSA and KEA work.

use crypto_bigint::modular::{BoxedMontyForm, BoxedMontyParams};
use crypto_bigint::{BoxedUint, Odd};
use zeroize::Zeroizing;

use crate::asn1::{Element, der};

/// `Dss-Parms` (RFC 3279): g has order q modulo p.
pub struct Group {
    pub p: BoxedMontyParams,
    pub q: BoxedUint,
    pub g: BoxedUint,
}

impl Group {
    /// Takes the sizes of FIPS 186, from 512 to 3072 bits, which also bounds a stranger's demand
    /// on the processor.
    pub fn parse(parameters: &[u8]) -> Option<Self> {
        let [p, q, g] = Element::parse(parameters)?.sequence()?.all()?[..] else {
            return None;
        };
        let (p, q) = (p.magnitude()?, q.magnitude()?);
        if !(64..=384).contains(&p.len()) || !matches!(q.len(), 20 | 28 | 32) || q.last()? & 1 == 0
        {
            return None;
        }
        let p = BoxedMontyParams::new(Odd::new(number(p)?).into_option()?);
        let g = element(&p, g.magnitude()?)?;
        Some(Self {
            p,
            q: number(q)?,
            g,
        })
    }

    /// A member of the subgroup other than 1.
    pub fn member(&self, bytes: &[u8]) -> Option<BoxedUint> {
        element(&self.p, bytes)
            .filter(|value| self.power(value, &self.q).retrieve() == BoxedUint::one())
    }

    /// A number from 1 to q - 1.
    pub fn exponent(&self, bytes: &[u8]) -> Option<Zeroizing<BoxedUint>> {
        let value = Zeroizing::new(
            BoxedUint::from_be_slice(der::trim(bytes), self.q.bits_precision()).ok()?,
        );
        (value.bit_width() > 0 && *value < self.q).then_some(value)
    }

    pub fn power(&self, base: &BoxedUint, exponent: &BoxedUint) -> BoxedMontyForm {
        BoxedMontyForm::new(base.clone(), &self.p).pow(exponent)
    }
}

/// A private value with its group.
pub struct GroupKey {
    pub group: Group,
    pub x: Zeroizing<BoxedUint>,
}

impl GroupKey {
    pub fn new(parameters: &[u8], x: &[u8]) -> Option<Self> {
        let group = Group::parse(parameters)?;
        Some(Self {
            x: group.exponent(x)?,
            group,
        })
    }

    /// y, in big-endian bytes at the precision of p.
    pub fn public_value(&self) -> Vec<u8> {
        self.group
            .power(&self.group.g, &self.x)
            .retrieve()
            .to_be_bytes()
            .into()
    }
}

/// A number from 2 to p - 1, at the precision of p.
fn element(p: &BoxedMontyParams, bytes: &[u8]) -> Option<BoxedUint> {
    let value = BoxedUint::from_be_slice(der::trim(bytes), p.bits_precision()).ok()?;
    (value.bit_width() > 1 && value < **p.modulus()).then_some(value)
}

fn number(bytes: &[u8]) -> Option<BoxedUint> {
    BoxedUint::from_be_slice(bytes, u32::try_from(bytes.len() * 8).ok()?).ok()
}
