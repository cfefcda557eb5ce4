//! MD2 and MD5.

use hmac::digest::block_api::BlockSizeUser;
use hmac::{KeyInit, Mac, SimpleHmac};

use crate::crypto::Digest;

pub fn digest(digest: Digest, parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    fn hash<D: md5::Digest>(parts: impl Iterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
        parts.fold(D::new(), D::chain_update).finalize().to_vec()
    }
    match digest {
        Digest::Md2 => hash::<md2::Md2>(parts.into_iter()),
        _ => hash::<md5::Md5>(parts.into_iter()),
    }
}

pub fn hmac(digest: Digest, key: &[u8], parts: &[&[u8]]) -> Vec<u8> {
    fn mac<D: md5::Digest + BlockSizeUser>(key: &[u8], parts: &[&[u8]]) -> Vec<u8> {
        let mac = SimpleHmac::<D>::new_from_slice(key).expect("HMAC takes a key of any length");
        parts
            .iter()
            .fold(mac, Mac::chain_update)
            .finalize()
            .into_bytes()
            .to_vec()
    }
    match digest {
        Digest::Md2 => mac::<md2::Md2>(key, parts),
        _ => mac::<md5::Md5>(key, parts),
    }
}
