//! X448 (RFC 7748), which AWS-LC lacks.

use zeroize::Zeroizing;

use super::{Error, Secret, nonzero};

pub(super) fn x448_public(scalar: &[u8]) -> Result<Vec<u8>, Error> {
    Ok(x448(scalar, &::x448::X448_BASEPOINT_BYTES)?.to_vec())
}

pub(super) fn x448(scalar: &[u8], point: &[u8]) -> Result<Secret, Error> {
    let multiply = || {
        let product = Zeroizing::new(::x448::x448(
            scalar.try_into().ok()?,
            point.try_into().ok()?,
        )?);
        Some(Secret::new(product.to_vec()))
    };
    nonzero(multiply())
}
