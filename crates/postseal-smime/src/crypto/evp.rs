//! Safe handles on aws-lc's EVP interface: the only `unsafe` code in Postseal.
//!
//! The safe aws-lc-rs API cannot stream GCM, take other nonce or tag sizes, do CCM, choose PSS and
//! OAEP parameters freely, load RSA keys under 2048 bits or expand an ML-KEM seed. Mail needs all
//! of those, and the pure-Rust crates do not fill the gap: `aes-gcm` does not stream, it and `ccm`
//! fix nonce and tag sizes at compile time, and `rsa` would be a second RSA beside aws-lc's.
//!
//! Each handle here owns one non-null pointer and frees it when dropped; aws-lc wipes whatever it
//! frees. A refusal by the library is `None`.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ptr::{NonNull, null, null_mut};

use aws_lc_sys as sys;

use super::{Cipher, Digest, KeyType, Secret, zeroed};

/// The most that one call takes, since lengths are C ints. A multiple of every block size.
const MAX_PIECE: usize = 1 << 30;

/// A public key or a key pair.
pub(super) struct Key(NonNull<sys::EVP_PKEY>);

// SAFETY: the key is never changed after it is made, and aws-lc allows concurrent operations on
// one key as long as each has its own context.
unsafe impl Send for Key {}
// SAFETY: as above.
unsafe impl Sync for Key {}

/// How an RSA operation pads. Other key types take `Default`.
pub(super) enum Padding<'a> {
    /// For RSA, PKCS #1 v1.5 around exactly the bytes given.
    Default,
    None,
    Oaep {
        digest: Digest,
        mgf: Digest,
        label: &'a [u8],
    },
    Pss {
        digest: Digest,
        mgf: Digest,
        salt_len: u16,
    },
}

/// An operation that turns bytes into at most [`MAX_OUTPUT`] other bytes.
#[derive(Clone, Copy)]
pub(super) enum Operation {
    Sign,
    Encrypt,
    Decrypt,
    Decapsulate,
}

/// One block of the largest RSA key that aws-lc accepts, 16,384 bits.
const MAX_OUTPUT: usize = 2048;

impl Key {
    pub fn from_spki(der: &[u8]) -> Option<Self> {
        // SAFETY: the CBS describes `der`, which outlives the call.
        owned(unsafe { sys::EVP_parse_public_key(&mut cbs(der)) }).map(Self)
    }

    pub fn from_pkcs8(der: &[u8]) -> Option<Self> {
        // SAFETY: the CBS describes `der`, which outlives the call.
        owned(unsafe { sys::EVP_parse_private_key(&mut cbs(der)) }).map(Self)
    }

    pub fn generate(key_type: KeyType) -> Option<Self> {
        type Set = unsafe extern "C" fn(*mut sys::EVP_PKEY_CTX, c_int) -> c_int;
        let size: Set = sys::EVP_PKEY_CTX_set_rsa_keygen_bits;
        let curve: Set = sys::EVP_PKEY_CTX_set_ec_paramgen_curve_nid;
        let kem: Set = sys::EVP_PKEY_CTX_kem_set_params;
        let (id, parameter) = match key_type {
            KeyType::Rsa { bits } => (sys::EVP_PKEY_RSA, Some((size, bits.try_into().ok()?))),
            KeyType::P256 => (sys::EVP_PKEY_EC, Some((curve, sys::NID_X9_62_prime256v1))),
            KeyType::P384 => (sys::EVP_PKEY_EC, Some((curve, sys::NID_secp384r1))),
            KeyType::P521 => (sys::EVP_PKEY_EC, Some((curve, sys::NID_secp521r1))),
            KeyType::X25519 => (sys::EVP_PKEY_X25519, None),
            KeyType::Ed25519 => (sys::EVP_PKEY_ED25519, None),
            KeyType::MlKem512 => (sys::EVP_PKEY_KEM, Some((kem, sys::NID_MLKEM512))),
            KeyType::MlKem768 => (sys::EVP_PKEY_KEM, Some((kem, sys::NID_MLKEM768))),
            KeyType::MlKem1024 => (sys::EVP_PKEY_KEM, Some((kem, sys::NID_MLKEM1024))),
            KeyType::X448 | KeyType::Dsa | KeyType::Kea => return None,
        };
        let mut key = null_mut();
        // SAFETY: the context is live throughout, and `key` receives a pointer that we then own.
        unsafe {
            let context = KeyContext(owned(sys::EVP_PKEY_CTX_new_id(id, null_mut()))?);
            check(sys::EVP_PKEY_keygen_init(context.0.as_ptr()))?;
            if let Some((set, value)) = parameter {
                check(set(context.0.as_ptr(), value))?;
            }
            check(sys::EVP_PKEY_keygen(context.0.as_ptr(), &mut key))?;
        }
        owned(key).map(Self)
    }

    pub fn spki(&self) -> Option<Secret> {
        self.marshal(sys::EVP_marshal_public_key)
    }

    pub fn pkcs8(&self) -> Option<Secret> {
        self.marshal(sys::EVP_marshal_private_key)
    }

    pub fn bits(&self) -> u32 {
        // SAFETY: the key is live.
        unsafe { sys::EVP_PKEY_bits(self.0.as_ptr()) }.unsigned_abs()
    }

    pub fn same_public(&self, other: &Self) -> bool {
        // SAFETY: both keys are live.
        check(unsafe { sys::EVP_PKEY_cmp(self.0.as_ptr(), other.0.as_ptr()) }).is_some()
    }

    pub fn apply(&self, operation: Operation, padding: &Padding, input: &[u8]) -> Option<Secret> {
        let (init, run): (Option<Init>, Run) = match operation {
            Operation::Sign => (Some(sys::EVP_PKEY_sign_init), sys::EVP_PKEY_sign),
            Operation::Encrypt => (Some(sys::EVP_PKEY_encrypt_init), sys::EVP_PKEY_encrypt),
            Operation::Decrypt => (Some(sys::EVP_PKEY_decrypt_init), sys::EVP_PKEY_decrypt),
            Operation::Decapsulate => (None, sys::EVP_PKEY_decapsulate),
        };
        let context = self.context(init, padding)?;
        let (mut out, mut len) = (zeroed(MAX_OUTPUT), MAX_OUTPUT);
        // SAFETY: the library writes at most `len` bytes, and reads `input` within its length.
        check(unsafe {
            run(
                context.0.as_ptr(),
                out.as_mut_ptr(),
                &mut len,
                input.as_ptr(),
                input.len(),
            )
        })?;
        Some(Secret::new(out.get(..len)?.to_vec()))
    }

    pub fn verify(&self, padding: &Padding, input: &[u8], signature: &[u8]) -> Option<()> {
        let context = self.context(Some(sys::EVP_PKEY_verify_init), padding)?;
        let (bytes, len) = (signature.as_ptr(), signature.len());
        // SAFETY: the context is live, and both slices are read within their lengths.
        check(unsafe {
            sys::EVP_PKEY_verify(context.0.as_ptr(), bytes, len, input.as_ptr(), input.len())
        })
    }

    pub fn derive(&self, peer: &Self) -> Option<Secret> {
        let context = self.context(Some(sys::EVP_PKEY_derive_init), &Padding::Default)?;
        // A P-521 coordinate, the longest there is.
        let (mut out, mut len) = (zeroed(66), 66);
        // SAFETY: the context takes its own reference to the peer and writes at most `len` bytes.
        unsafe {
            check(sys::EVP_PKEY_derive_set_peer(
                context.0.as_ptr(),
                peer.0.as_ptr(),
            ))?;
            check(sys::EVP_PKEY_derive(
                context.0.as_ptr(),
                out.as_mut_ptr(),
                &mut len,
            ))?;
        }
        out.truncate(len);
        Some(out)
    }

    fn context(&self, init: Option<Init>, padding: &Padding) -> Option<KeyContext> {
        // SAFETY: the key and the context are live, and digests are static. The label is a copy
        // from aws-lc's allocator, which the context owns on success and we free otherwise.
        unsafe {
            let context = KeyContext(owned(sys::EVP_PKEY_CTX_new(self.0.as_ptr(), null_mut()))?);
            let raw = context.0.as_ptr();
            if let Some(init) = init {
                check(init(raw))?;
            }
            match *padding {
                Padding::Default => {}
                Padding::None => {
                    check(sys::EVP_PKEY_CTX_set_rsa_padding(raw, sys::RSA_NO_PADDING))?
                }
                Padding::Oaep { digest, mgf, label } => {
                    check(sys::EVP_PKEY_CTX_set_rsa_padding(
                        raw,
                        sys::RSA_PKCS1_OAEP_PADDING,
                    ))?;
                    check(sys::EVP_PKEY_CTX_set_rsa_oaep_md(raw, md(digest)?))?;
                    check(sys::EVP_PKEY_CTX_set_rsa_mgf1_md(raw, md(mgf)?))?;
                    if !label.is_empty() {
                        let copy = owned(sys::OPENSSL_memdup(label.as_ptr().cast(), label.len()))?
                            .as_ptr();
                        if check(sys::EVP_PKEY_CTX_set0_rsa_oaep_label(
                            raw,
                            copy.cast(),
                            label.len(),
                        ))
                        .is_none()
                        {
                            sys::OPENSSL_free(copy);
                            return None;
                        }
                    }
                }
                Padding::Pss {
                    digest,
                    mgf,
                    salt_len,
                } => {
                    check(sys::EVP_PKEY_CTX_set_rsa_padding(
                        raw,
                        sys::RSA_PKCS1_PSS_PADDING,
                    ))?;
                    check(sys::EVP_PKEY_CTX_set_signature_md(raw, md(digest)?))?;
                    check(sys::EVP_PKEY_CTX_set_rsa_mgf1_md(raw, md(mgf)?))?;
                    check(sys::EVP_PKEY_CTX_set_rsa_pss_saltlen(raw, salt_len.into()))?;
                }
            }
            Some(context)
        }
    }

    fn marshal(
        &self,
        write: unsafe extern "C" fn(*mut sys::CBB, *const sys::EVP_PKEY) -> c_int,
    ) -> Option<Secret> {
        let mut builder = MaybeUninit::<sys::CBB>::uninit();
        let builder = builder.as_mut_ptr();
        // SAFETY: `CBB_init` initialises the builder, which does not move. The marshal functions
        // flush it, so its data and length are valid until `CBB_cleanup`.
        unsafe {
            check(sys::CBB_init(builder, 128))?;
            let bytes = check(write(builder, self.0.as_ptr())).map(|()| {
                std::slice::from_raw_parts(sys::CBB_data(builder), sys::CBB_len(builder)).to_vec()
            });
            sys::CBB_cleanup(builder);
            bytes.map(Secret::new)
        }
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        // SAFETY: we own this reference.
        unsafe { sys::EVP_PKEY_free(self.0.as_ptr()) }
    }
}

type Init = unsafe extern "C" fn(*mut sys::EVP_PKEY_CTX) -> c_int;
type Run =
    unsafe extern "C" fn(*mut sys::EVP_PKEY_CTX, *mut u8, *mut usize, *const u8, usize) -> c_int;

struct KeyContext(NonNull<sys::EVP_PKEY_CTX>);

impl Drop for KeyContext {
    fn drop(&mut self) {
        // SAFETY: we own the context.
        unsafe { sys::EVP_PKEY_CTX_free(self.0.as_ptr()) }
    }
}

/// Encrypts or decrypts a whole content, of at most 2 GB, where it lies. Checks the tag when
/// decrypting, and gives it when encrypting. It never pads.
pub(super) fn in_place(
    cipher: Cipher,
    direction: Direction,
    key: &[u8],
    iv: &[u8],
    aad: &[u8],
    data: &mut [u8],
) -> Option<Vec<u8>> {
    let stream = Stream::new(cipher, direction, key, iv, aad, data.len())?;
    let (bytes, len) = (data.as_mut_ptr(), data.len().try_into().ok()?);
    // SAFETY: a new stream holds nothing back, so the output is no longer than the input, and
    // aws-lc allows the two to coincide exactly.
    check(unsafe { sys::EVP_CipherUpdate(stream.0.as_ptr(), bytes, &mut 0, bytes, len) })?;
    stream.finish(match direction {
        Direction::Encrypt { tag_len } => tag_len,
        Direction::Decrypt { .. } => 0,
    })
}

/// An encryption in pieces. Decryption has only [`in_place`], which cannot skip the tag.
pub(super) struct Stream(NonNull<sys::EVP_CIPHER_CTX>);

// SAFETY: the context is not tied to a thread, and every use of it takes `&mut self`.
unsafe impl Send for Stream {}

#[derive(Clone, Copy)]
pub(super) enum Direction<'a> {
    Encrypt { tag_len: usize },
    Decrypt { tag: &'a [u8] },
}

impl Stream {
    /// Not for CCM, which takes its content in one piece.
    pub fn encrypting(cipher: Cipher, key: &[u8], iv: &[u8], aad: &[u8]) -> Option<Self> {
        let direction = (!cipher.is_ccm()).then_some(Direction::Encrypt { tag_len: 0 })?;
        Self::new(cipher, direction, key, iv, aad, 0)
    }

    /// Only CCM must know `content_len` and the length of the tag to make.
    fn new(
        cipher: Cipher,
        direction: Direction,
        key: &[u8],
        iv: &[u8],
        aad: &[u8],
        content_len: usize,
    ) -> Option<Self> {
        let algorithm = match cipher {
            Cipher::Aes128Gcm => sys::EVP_aes_128_gcm,
            Cipher::Aes192Gcm => sys::EVP_aes_192_gcm,
            Cipher::Aes256Gcm => sys::EVP_aes_256_gcm,
            Cipher::Aes128Ccm => sys::EVP_aes_128_ccm,
            Cipher::Aes192Ccm => sys::EVP_aes_192_ccm,
            Cipher::Aes256Ccm => sys::EVP_aes_256_ccm,
            Cipher::Aes128Cbc => sys::EVP_aes_128_cbc,
            Cipher::Aes192Cbc => sys::EVP_aes_192_cbc,
            Cipher::Aes256Cbc => sys::EVP_aes_256_cbc,
            Cipher::ChaCha20Poly1305 => sys::EVP_chacha20_poly1305,
            Cipher::Des | Cipher::TripleDes | Cipher::Rc2 { .. } | Cipher::Skipjack => return None,
        };
        if key.len() != cipher.key_len() || (!cipher.is_aead() && iv.len() != cipher.block_len()) {
            return None;
        }
        let encrypt = matches!(direction, Direction::Encrypt { .. }).into();
        // SAFETY: the context is live. The key and a CBC IV have the lengths that the cipher
        // reads (checked above), and it is told the length of a nonce, a tag and the AAD.
        unsafe {
            let stream = Self(owned(sys::EVP_CIPHER_CTX_new())?);
            let raw = stream.0.as_ptr();
            let control = |command, len: usize, data: *const u8| {
                check(sys::EVP_CIPHER_CTX_ctrl(
                    raw,
                    command,
                    len.try_into().ok()?,
                    data.cast_mut().cast(),
                ))
            };
            check(sys::EVP_CipherInit_ex(
                raw,
                algorithm(),
                null_mut(),
                null(),
                null(),
                encrypt,
            ))?;
            if cipher.is_aead() {
                control(sys::EVP_CTRL_AEAD_SET_IVLEN, iv.len(), null())?;
                match direction {
                    Direction::Decrypt { tag } => {
                        control(sys::EVP_CTRL_AEAD_SET_TAG, tag.len(), tag.as_ptr())?
                    }
                    Direction::Encrypt { tag_len } if cipher.is_ccm() => {
                        control(sys::EVP_CTRL_AEAD_SET_TAG, tag_len, null())?
                    }
                    Direction::Encrypt { .. } => {}
                }
            }
            check(sys::EVP_CipherInit_ex(
                raw,
                null(),
                null_mut(),
                key.as_ptr(),
                iv.as_ptr(),
                encrypt,
            ))?;
            check(sys::EVP_CIPHER_CTX_set_padding(raw, 0))?;
            if cipher.is_ccm() {
                check(sys::EVP_CipherUpdate(
                    raw,
                    null_mut(),
                    &mut 0,
                    null(),
                    content_len.try_into().ok()?,
                ))?;
            }
            if cipher.is_aead() && !aad.is_empty() {
                check(sys::EVP_CipherUpdate(
                    raw,
                    null_mut(),
                    &mut 0,
                    aad.as_ptr(),
                    aad.len().try_into().ok()?,
                ))?;
            }
            Some(stream)
        }
    }

    /// Appends the output to `out`. CBC holds back an incomplete block.
    pub fn update(&mut self, input: &[u8], out: &mut Vec<u8>) -> Option<()> {
        for piece in input.chunks(MAX_PIECE) {
            out.reserve(piece.len() + 16);
            let (spare, mut written) = (out.spare_capacity_mut().as_mut_ptr().cast(), 0);
            // SAFETY: the output exceeds the input by less than a block, which is reserved, and
            // the library has initialised the `written` bytes that it reports.
            unsafe {
                check(sys::EVP_CipherUpdate(
                    self.0.as_ptr(),
                    spare,
                    &mut written,
                    piece.as_ptr(),
                    piece.len() as c_int,
                ))?;
                out.set_len(out.len() + usize::try_from(written).ok()?);
            }
        }
        Some(())
    }

    /// Checks the tag when decrypting, and gives `tag_len` bytes of it when encrypting.
    pub fn finish(self, tag_len: usize) -> Option<Vec<u8>> {
        let mut block = [0u8; 32];
        let tag = block.get(..tag_len)?.len() as c_int;
        // SAFETY: the last output is at most a block, and the tag is within `block` too.
        unsafe {
            check(sys::EVP_CipherFinal_ex(
                self.0.as_ptr(),
                block.as_mut_ptr(),
                &mut 0,
            ))?;
            if tag > 0 {
                check(sys::EVP_CIPHER_CTX_ctrl(
                    self.0.as_ptr(),
                    sys::EVP_CTRL_AEAD_GET_TAG,
                    tag,
                    block.as_mut_ptr().cast(),
                ))?;
            }
        }
        Some(block[..tag_len].to_vec())
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        // SAFETY: we own the context.
        unsafe { sys::EVP_CIPHER_CTX_free(self.0.as_ptr()) }
    }
}

pub(super) fn pbkdf2(
    prf: Digest,
    password: &[u8],
    salt: &[u8],
    iterations: u32,
    out: &mut [u8],
) -> Option<()> {
    let (text, md) = (password.as_ptr().cast(), md(prf)?);
    // SAFETY: each slice is used within its length.
    check(unsafe {
        sys::PKCS5_PBKDF2_HMAC(
            text,
            password.len(),
            salt.as_ptr(),
            salt.len(),
            iterations,
            md,
            out.len(),
            out.as_mut_ptr(),
        )
    })
}

fn md(digest: Digest) -> Option<*const sys::EVP_MD> {
    let md = match digest {
        Digest::Md2 => return None,
        Digest::Md5 => sys::EVP_md5,
        Digest::Sha1 => sys::EVP_sha1,
        Digest::Sha224 => sys::EVP_sha224,
        Digest::Sha256 => sys::EVP_sha256,
        Digest::Sha384 => sys::EVP_sha384,
        Digest::Sha512 => sys::EVP_sha512,
    };
    // SAFETY: returns a pointer to static data.
    Some(unsafe { md() })
}

fn cbs(bytes: &[u8]) -> sys::CBS {
    sys::CBS {
        data: bytes.as_ptr(),
        len: bytes.len(),
    }
}

fn owned<T>(pointer: *mut T) -> Option<NonNull<T>> {
    check((!pointer.is_null()).into()).and(NonNull::new(pointer))
}

/// On failure, empties the thread's error queue, which TLS code on this thread also reads.
fn check(status: c_int) -> Option<()> {
    if status != 1 {
        // SAFETY: has no preconditions.
        unsafe { sys::ERR_clear_error() };
    }
    (status == 1).then_some(())
}
