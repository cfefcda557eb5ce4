//! SKIPJACK (NIST, "SKIPJACK and KEA Algorithm Specifications" 2.0) and the FORTEZZA key wrap.
//!
//! Keys and blocks are in FORTEZZA's byte order, the reverse of the specification's codebook
//! example. Only that order gives the specification's own KEA keys and the values of SP 800-17.

use cbc::cipher::consts::{U1, U8};
use cbc::cipher::{
    Block, BlockCipherDecBackend, BlockCipherDecClosure, BlockCipherDecrypt, BlockCipherEncBackend,
    BlockCipherEncClosure, BlockCipherEncrypt, BlockSizeUser, InOut, ParBlocksSizeUser,
};
use zeroize::Zeroizing;

use crate::crypto::{Secret, equal};

#[rustfmt::skip]
const F: [u8; 256] = [
    0xa3, 0xd7, 0x09, 0x83, 0xf8, 0x48, 0xf6, 0xf4, 0xb3, 0x21, 0x15, 0x78, 0x99, 0xb1, 0xaf, 0xf9,
    0xe7, 0x2d, 0x4d, 0x8a, 0xce, 0x4c, 0xca, 0x2e, 0x52, 0x95, 0xd9, 0x1e, 0x4e, 0x38, 0x44, 0x28,
    0x0a, 0xdf, 0x02, 0xa0, 0x17, 0xf1, 0x60, 0x68, 0x12, 0xb7, 0x7a, 0xc3, 0xe9, 0xfa, 0x3d, 0x53,
    0x96, 0x84, 0x6b, 0xba, 0xf2, 0x63, 0x9a, 0x19, 0x7c, 0xae, 0xe5, 0xf5, 0xf7, 0x16, 0x6a, 0xa2,
    0x39, 0xb6, 0x7b, 0x0f, 0xc1, 0x93, 0x81, 0x1b, 0xee, 0xb4, 0x1a, 0xea, 0xd0, 0x91, 0x2f, 0xb8,
    0x55, 0xb9, 0xda, 0x85, 0x3f, 0x41, 0xbf, 0xe0, 0x5a, 0x58, 0x80, 0x5f, 0x66, 0x0b, 0xd8, 0x90,
    0x35, 0xd5, 0xc0, 0xa7, 0x33, 0x06, 0x65, 0x69, 0x45, 0x00, 0x94, 0x56, 0x6d, 0x98, 0x9b, 0x76,
    0x97, 0xfc, 0xb2, 0xc2, 0xb0, 0xfe, 0xdb, 0x20, 0xe1, 0xeb, 0xd6, 0xe4, 0xdd, 0x47, 0x4a, 0x1d,
    0x42, 0xed, 0x9e, 0x6e, 0x49, 0x3c, 0xcd, 0x43, 0x27, 0xd2, 0x07, 0xd4, 0xde, 0xc7, 0x67, 0x18,
    0x89, 0xcb, 0x30, 0x1f, 0x8d, 0xc6, 0x8f, 0xaa, 0xc8, 0x74, 0xdc, 0xc9, 0x5d, 0x5c, 0x31, 0xa4,
    0x70, 0x88, 0x61, 0x2c, 0x9f, 0x0d, 0x2b, 0x87, 0x50, 0x82, 0x54, 0x64, 0x26, 0x7d, 0x03, 0x40,
    0x34, 0x4b, 0x1c, 0x73, 0xd1, 0xc4, 0xfd, 0x3b, 0xcc, 0xfb, 0x7f, 0xab, 0xe6, 0x3e, 0x5b, 0xa5,
    0xad, 0x04, 0x23, 0x9c, 0x14, 0x51, 0x22, 0xf0, 0x29, 0x79, 0x71, 0x7e, 0xff, 0x8c, 0x0e, 0xe2,
    0x0c, 0xef, 0xbc, 0x72, 0x75, 0x6f, 0x37, 0xa1, 0xec, 0xd3, 0x8e, 0x62, 0x8b, 0x86, 0x10, 0xe8,
    0x08, 0x77, 0x11, 0xbe, 0x92, 0x4f, 0x24, 0xc5, 0x32, 0x36, 0x9d, 0xcf, 0xf3, 0xa6, 0xbb, 0xac,
    0x5e, 0x6c, 0xa9, 0x13, 0x57, 0x25, 0xb5, 0xe3, 0xbd, 0xa8, 0x3a, 0x01, 0x05, 0x59, 0x2a, 0x46,
];

/// The key, in the specification's byte order.
pub struct Skipjack(Zeroizing<[u8; 10]>);

impl Skipjack {
    pub fn new(key: &[u8]) -> Option<Self> {
        let mut key = Zeroizing::new(<[u8; 10]>::try_from(key).ok()?);
        key.reverse();
        Some(Self(key))
    }

    pub fn encrypt(&self, block: [u8; 8]) -> [u8; 8] {
        bytes((1..=32).fold(words(block), |[w1, w2, w3, w4], counter| {
            let g = self.permute(w1, counter);
            if is_rule_a(counter) {
                [g ^ w4 ^ counter, g, w2, w3]
            } else {
                [w4, g, w1 ^ w2 ^ counter, w3]
            }
        }))
    }

    pub fn decrypt(&self, block: [u8; 8]) -> [u8; 8] {
        bytes(
            (1..=32)
                .rev()
                .fold(words(block), |[w1, w2, w3, w4], counter| {
                    let g = self.unpermute(w2, counter);
                    if is_rule_a(counter) {
                        [g, w3, w4, w1 ^ w2 ^ counter]
                    } else {
                        [g, g ^ w3 ^ counter, w4, w1]
                    }
                }),
        )
    }

    /// Encrypts ten bytes: the last step of KEA, and the body of the wrap.
    pub fn mix(&self, input: &[u8]) -> Option<Secret> {
        let (&block, &[a, b]) = input.split_first_chunk()? else {
            return None;
        };
        let once = self.encrypt(block);
        Some(Secret::new(
            [&self.encrypt(once)[..], &[a ^ once[0], b ^ once[1]]].concat(),
        ))
    }

    /// The permutation G: a four-round Feistel network on one word.
    fn permute(&self, word: u16, counter: u16) -> u16 {
        let round = |[high, low]: [u8; 2], key: u8| [low, high ^ F[usize::from(low ^ key)]];
        u16::from_be_bytes(self.round_keys(counter).fold(word.to_be_bytes(), round))
    }

    fn unpermute(&self, word: u16, counter: u16) -> u16 {
        let round = |[high, low]: [u8; 2], key: u8| [low ^ F[usize::from(high ^ key)], high];
        u16::from_be_bytes(
            self.round_keys(counter)
                .rev()
                .fold(word.to_be_bytes(), round),
        )
    }

    fn round_keys(&self, counter: u16) -> impl DoubleEndedIterator<Item = u8> {
        (0..4).map(move |round| self.0[(4 * usize::from(counter - 1) + round) % 10])
    }

    /// The wrap's check word. It follows Netscape's software FORTEZZA token, the only public
    /// description, and has never been tried against a card.
    fn check_word(&self) -> [u8; 2] {
        let [_, a, b, ..] = self.encrypt([0x55; 8]);
        [a, b]
    }
}

pub fn wrap(kek: &[u8], key: &[u8]) -> Option<Vec<u8>> {
    Some(
        [
            &Skipjack::new(kek)?.mix(key)?[..],
            &Skipjack::new(key)?.check_word(),
        ]
        .concat(),
    )
}

pub fn unwrap(kek: &[u8], wrapped: &[u8]) -> Option<Secret> {
    let (&block, &[a, b, ref check @ ..]) = wrapped.split_first_chunk()? else {
        return None;
    };
    let kek = Skipjack::new(kek)?;
    let once = kek.decrypt(block);
    let key = Secret::new([&kek.decrypt(once)[..], &[a ^ once[0], b ^ once[1]]].concat());
    equal(&Skipjack::new(&key)?.check_word(), check).then_some(key)
}

/// Eight steps of rule A, eight of rule B, and the same again.
fn is_rule_a(counter: u16) -> bool {
    matches!(counter, 1..=8 | 17..=24)
}

fn words(block: [u8; 8]) -> [u16; 4] {
    [48, 32, 16, 0].map(|shift| (u64::from_le_bytes(block) >> shift) as u16)
}

fn bytes(words: [u16; 4]) -> [u8; 8] {
    words
        .iter()
        .fold(0, |block, &word| block << 16 | u64::from(word))
        .to_le_bytes()
}

// What the `cbc` crate asks of a block cipher.

impl BlockSizeUser for Skipjack {
    type BlockSize = U8;
}

impl ParBlocksSizeUser for Skipjack {
    type ParBlocksSize = U1;
}

impl BlockCipherEncrypt for Skipjack {
    fn encrypt_with_backend(&self, f: impl BlockCipherEncClosure<BlockSize = U8>) {
        f.call(self);
    }
}

impl BlockCipherDecrypt for Skipjack {
    fn decrypt_with_backend(&self, f: impl BlockCipherDecClosure<BlockSize = U8>) {
        f.call(self);
    }
}

impl BlockCipherEncBackend for Skipjack {
    fn encrypt_block(&self, mut block: InOut<'_, '_, Block<Self>>) {
        *block.get_out() = self.encrypt(block.get_in().0).into();
    }
}

impl BlockCipherDecBackend for Skipjack {
    fn decrypt_block(&self, mut block: InOut<'_, '_, Block<Self>>) {
        *block.get_out() = self.decrypt(block.get_in().0).into();
    }
}
