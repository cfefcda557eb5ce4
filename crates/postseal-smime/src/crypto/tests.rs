//! Known answers come from the standards named, or else from OpenSSL 3 and pyca/cryptography.

use base64::Engine as _;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::Legacy::{Allow, Refuse};
use super::*;
use crate::asn1::{Element, der};

const TEXT: &[u8] = b"seventeen bytes!!";

pub(super) fn unhex(text: &str) -> Vec<u8> {
    hex::decode(text.replace(char::is_whitespace, "")).unwrap()
}

fn counting(len: usize) -> Vec<u8> {
    (0..len as u8).collect()
}

fn fixture(name: &str) -> PrivateKey {
    let path = format!("{}/tests/fixtures/{name}.key", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(path).unwrap();
    let body: String = text.lines().filter(|line| !line.starts_with('-')).collect();
    PrivateKey::from_pkcs8(
        &base64::engine::general_purpose::STANDARD
            .decode(body)
            .unwrap(),
    )
    .unwrap()
}

fn raw_key(key_type: KeyType, scalar: &str) -> PrivateKey {
    let key = der::octets(&der::octets(&unhex(scalar)));
    PrivateKey::from_pkcs8(&der::sequence(&[
        &der::uint(0),
        &key_type.identifier(),
        &key,
    ]))
    .unwrap()
}

#[test]
fn ciphers_give_the_known_answers() {
    for (name, expected) in [
        (
            "aes-128-gcm",
            "e009d1ab086f923125f203f342c60329926c3927e7603c29de0f7a783ae85e838f",
        ),
        (
            "aes-128-ccm",
            "40708502b2f4a1d41f33ab99768ff6a14d577ca55c19b27506973dd4fe92b4e7f9",
        ),
        (
            "aes-192-gcm",
            "959c54fef7cdac6bbe13befb8bccaf512f95e50b3bf498497bba4d39e571b1d7a6",
        ),
        (
            "aes-192-ccm",
            "6cf094a622c8b8db7b954442dd84b7c8eb12e3f13570918b6393372ee609cdc2a2",
        ),
        (
            "aes-256-gcm",
            "3467a07eab91a77ee361f5f2c58c0b4ca2f861d9738fed3cf99b4dc5ae8771b429",
        ),
        (
            "aes-256-ccm",
            "f9b0ce73505bacf2c2e9d35a79552f651c39f024f3ac4c3459a53b2d5090f56630",
        ),
        (
            "chacha20-poly1305",
            "fa9e7e654763c025d9a35d8aec787d42e8cc962614ab81b85b754be68879196925",
        ),
        (
            "aes-128-cbc",
            "a38730307594d9039d31035b125e9b761b9eb17f1393c1403e4fbb100b893786",
        ),
        (
            "aes-192-cbc",
            "d541803c5513e860112a0e21186ee7419dc984febaaaad3af7c4a0b0324facde",
        ),
        (
            "aes-256-cbc",
            "6da24853376f2d811e2cd8f5adddb54d80fd0b883d64bc086431d8a65384e3d3",
        ),
        (
            "des-cbc",
            "95dc7a7c1b3a34d429b6fe54c4e7592e6cd1df5c25a578b1",
        ),
        (
            "des-ede3-cbc",
            "abbcc55b8add4f298a621be0f01d127e33d31ca0895ceaf5",
        ),
        (
            "rc2-128-cbc",
            "c3b42cb7f31f5eb0c503beb1175ea57cb030b8a0f9887cdc",
        ),
        (
            "rc2-64-cbc",
            "03841cab96eaa11c3c2bc554b17cdf5f7d6d1ae59c26a34f",
        ),
        (
            "rc2-40-cbc",
            "417092a4ad320cb0b21ff52026b6fad90f22b09f04589ea9",
        ),
    ] {
        let cipher: Cipher = name.parse().unwrap();
        let iv = counting(if cipher.is_aead() {
            12
        } else {
            cipher.block_len()
        });
        let (parameters, key) = (
            CipherParameters::new(cipher, &iv).unwrap(),
            counting(cipher.key_len()),
        );
        let (ciphertext, tag) = parameters.encrypt(&key, b"aad", TEXT, Allow).unwrap();
        assert_eq!(
            hex::encode([&ciphertext[..], &tag].concat()),
            expected,
            "{name}"
        );
        assert_eq!(
            parameters
                .decrypt(&key, b"aad", ciphertext, &tag, Allow)
                .unwrap(),
            TEXT
        );
    }
}

#[test]
fn a_tag_may_be_longer_than_stated_but_never_shorter() {
    let open = |cipher: Cipher, nonce_len, stated: &[u8], sealed: &[u8]| {
        let fields = der::sequence(&[&der::octets(&counting(nonce_len)), stated]);
        let parameters = CipherParameters::from_identifier(&der::algorithm(cipher.oid(), &fields))?;
        let (ciphertext, tag) = sealed.split_at(TEXT.len());
        parameters.decrypt(&counting(16), &[], ciphertext.to_vec(), tag, Refuse)
    };
    let gcm = unhex("d9cde5fbf7f6aca69f987517f01adbde65 51d3d410de39b795d14136bb4dc4e2fd");
    assert_eq!(open(Cipher::Aes128Gcm, 16, &[], &gcm).unwrap(), TEXT);
    assert_eq!(open(Cipher::Aes128Gcm, 16, &[], &gcm[..29]).unwrap(), TEXT);
    assert_eq!(
        open(Cipher::Aes128Gcm, 16, &der::uint(16), &gcm[..29]),
        Err(Error::Decryption)
    );
    assert!(matches!(
        open(Cipher::Aes128Gcm, 16, &der::uint(4), &gcm[..21]),
        Err(Error::Malformed(_))
    ));
    let ccm = unhex("2471c58953f2646ac22ccd9ce083749efe 69642703b568d1b2");
    assert_eq!(
        open(Cipher::Aes128Ccm, 7, &der::uint(8), &ccm).unwrap(),
        TEXT
    );
}

#[test]
fn bad_cbc_padding_is_refused() {
    let parameters = CipherParameters::generate(Cipher::Aes128Cbc, 0);
    for ending in [&[0][..], &[17], &[2, 3, 3], &[15; 14]] {
        let mut block = [&[1; 16][ending.len()..], ending].concat();
        content::encrypt_blocks(Cipher::Aes128Cbc, &[0; 16], parameters.iv(), &mut block).unwrap();
        assert_eq!(
            parameters.decrypt(&[0; 16], &[], block, &[], Refuse),
            Err(Error::Decryption)
        );
    }
    for len in [0, 15] {
        assert_eq!(
            parameters.decrypt(&[0; 16], &[], vec![0; len], &[], Refuse),
            Err(Error::Decryption)
        );
    }
}

#[test]
fn empty_content_is_still_authenticated() {
    for &cipher in Cipher::ALL.iter().filter(|cipher| cipher.is_aead()) {
        let (parameters, key) = (CipherParameters::generate(cipher, 0), cipher.generate_key());
        let (_, tag) = parameters.encrypt(&key, &[], &[], Refuse).unwrap();
        assert_eq!(
            parameters.decrypt(&key, &[], Vec::new(), &tag, Refuse),
            Ok(Vec::new())
        );
        assert_eq!(
            parameters.decrypt(&key, &[], Vec::new(), &[0; 16], Refuse),
            Err(Error::Decryption)
        );
    }
}

#[test]
fn kdfs_give_the_known_answers() {
    for (name, expected) in [
        (
            "x963-sha1",
            "f6f7e65adcff0609867775eba82ea17d0d1118de9d89a823e10bff72ff70a1a3",
        ),
        (
            "x963-sha224",
            "e3aed3bf6f78d0b0e063234c587889f4035138bd2ed0c3ceb5ba5994837720e9",
        ),
        (
            "x963-sha256",
            "f312a5bfd0bd31fe0dbc3294c9d76622484c74525422f51ef9a1001f50ac7b97",
        ),
        (
            "x963-sha384",
            "893b853b9f6a11f39d24b62bee525f35070236dc9b307665ea1113293114aaf4",
        ),
        (
            "x963-sha512",
            "d80043fbbbf35d93bf1bcfa3d98d86789c3db5d9c13fdeccc703cac3788dcfeb",
        ),
        (
            "hkdf-sha256",
            "f6d2fcc47cb939deafe3853a1e641a27e6924aff7a63d09cb04ccfffbe4776ef",
        ),
        (
            "hkdf-sha384",
            "29c042775183ec5dbc2c085eb49502b15d9e8abe4a4c1ef98e8e0fb95ad5f6a9",
        ),
        (
            "hkdf-sha512",
            "90e269f053d383c4b2070be93238adf358f3d67bd7b17ca3de95f10a50a8385e",
        ),
    ] {
        let key = name
            .parse::<Kdf>()
            .unwrap()
            .derive(b"secret", b"salt", b"info", 32);
        assert_eq!(hex::encode(key.unwrap()), expected, "{name}");
    }
    // RFC 6070.
    let key = pbkdf2(Digest::Sha1, b"password", b"salt", 2, 20).unwrap();
    assert_eq!(*key, unhex("ea6c014dc72d6f8ccd1ed92ace1d41f0d8de8957"));
}

#[test]
fn aes_wraps_give_the_values_of_rfc_3394() {
    let key = unhex("00112233445566778899aabbccddeeff");
    for (wrap, expected) in [
        (
            KeyWrap::Aes128,
            "1fa68b0a8112b447aef34bd8fb5a7b829d3e862371d2cfe5",
        ),
        (
            KeyWrap::Aes192,
            "96778b25ae6ca435f92b5b97c050aed2468ab8a17ad84e5d",
        ),
        (
            KeyWrap::Aes256,
            "64e8c3f9ce0f5ba263e9777905818a2a93c8191e7d6e8ae7",
        ),
    ] {
        let kek = counting(wrap.key_len());
        assert_eq!(
            hex::encode(wrap.wrap(&kek, &key, Refuse).unwrap()),
            expected
        );
        assert_eq!(*wrap.unwrap(&kek, &unhex(expected), Refuse).unwrap(), key);
        // The bare initial value would be a valid wrap of no key at all.
        assert_eq!(
            wrap.unwrap(&kek, &[0xa6; 8], Refuse),
            Err(Error::Decryption)
        );
    }
}

#[test]
fn the_password_wrap_opens_the_example_of_rfc_3211() {
    let parameters = CipherParameters::new(Cipher::Des, &unhex("efe598ef21b33d6d")).unwrap();
    let (kek, key) = (unhex("d1daa78615f287e6"), unhex("8c627c897323a2f8"));
    let ours = password_wrap(&parameters, &kek, &key, Allow).unwrap();
    for wrapped in [unhex("b81b2565ee373ca6dedca26a178b0c10"), ours] {
        assert_eq!(
            *password_unwrap(&parameters, &kek, &wrapped, Allow).unwrap(),
            key
        );
    }
}

#[test]
fn montgomery_curves_give_the_secrets_of_rfc_7748() {
    let key = raw_key(
        KeyType::X25519,
        "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a",
    );
    let secret = key.agree(&unhex(
        "de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f",
    ));
    assert_eq!(
        *secret.unwrap(),
        unhex("4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742")
    );
    let key = raw_key(
        KeyType::X448,
        "9a8f4925d1519f5775cf46b04b5800d4ee9ee8bae8bc5565d498c28d
         d9c9baf574a9419744897391006382a6f127ab1d9ac2d8c0a598726b",
    );
    let peer = "3eb7a829b0cd20f5bcfc0b599b6feccf6da4627107bdb0d4f345b430
                27d8b972fc3e34fb4232a13ca706dcb57aec3dae07bdc1c67bf33609";
    let secret = "07fff4181ac6cc95ec1c16a94a0f74d12da232ce40a77552281d282b
                  b60c0b56fd2464c335543936521c24403085d59a449a5037514a879d";
    assert_eq!(*key.agree(&unhex(peer)).unwrap(), unhex(secret));
}

#[test]
fn each_agreement_has_a_fresh_key_and_both_sides_get_its_secret() {
    for key in ["p256", "p384", "p521", "x25519", "x448"].map(fixture) {
        let [first, second] = [(); 2].map(|()| key.public_key().agree_ephemeral().unwrap());
        assert_eq!(key.agree(&first.public).unwrap(), first.secret);
        assert_ne!(first.public, second.public);
    }
}

#[test]
fn points_of_small_order_or_off_the_curve_are_refused() {
    let p448 = [&[0xff; 28][..], &[0xfe], &[0xff; 27]].concat();
    let p448_plus_one = [[0; 28], [0xff; 28]].concat();
    for (name, point) in [
        ("x25519", vec![0; 32]),
        (
            "x25519",
            unhex("e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800"),
        ),
        ("x448", vec![0; 56]),
        ("x448", p448),
        ("x448", p448_plus_one),
        ("p256", vec![4; 65]),
        ("p256", vec![0]),
    ] {
        let key = fixture(name);
        assert_eq!(key.agree(&point), Err(Error::Agreement), "{name}");
        let public = PublicKey::from_spki(&der::sequence(&[
            &key.key_type().identifier(),
            &der::bits(&point),
        ]));
        assert!(
            public.and_then(|public| public.agree_ephemeral()).is_err(),
            "{name}"
        );
    }
}

#[test]
fn new_keys_survive_pkcs8_and_never_print() {
    for name in [
        "p256",
        "p384",
        "p521",
        "ed25519",
        "x25519",
        "x448",
        "ml-kem-512",
        "ML-KEM-768",
        "mlkem1024",
    ] {
        let key_type: KeyType = name.parse().unwrap();
        let key = PrivateKey::generate(key_type).unwrap();
        let again = PrivateKey::from_pkcs8(&key.to_pkcs8()).unwrap();
        assert!(again.matches(key.public_key()));
        assert!(
            !PrivateKey::generate(key_type)
                .unwrap()
                .matches(key.public_key())
        );
        assert_eq!(format!("{again:?}"), format!("PrivateKey({key_type})"));
        if key_type.is_kem() {
            let (ciphertext, secret) = key.public_key().encapsulate().unwrap();
            assert_eq!(again.decapsulate(&ciphertext).unwrap(), secret);
            assert_eq!(again.decapsulate(&ciphertext[1..]), Err(Error::Decryption));
        }
    }
}

#[test]
fn an_ec_key_is_read_from_its_scalar_whatever_follows() {
    let key = fixture("p256");
    let mut pkcs8 = key.to_pkcs8();
    // The count of unused bits in front of the public key, which some writers set.
    let unused = pkcs8.len() - 66;
    pkcs8[unused] = 2;
    assert!(
        PrivateKey::from_pkcs8(&pkcs8)
            .unwrap()
            .matches(key.public_key())
    );
}

#[test]
fn a_bad_rsa_block_gives_a_steady_wrong_key_and_no_error() {
    let (key, content_key) = (fixture("rsa"), counting(32));
    let labelled = RsaPadding::Oaep {
        digest: Digest::Sha224,
        mgf: Digest::Sha1,
        label: b"label".into(),
    };
    for padding in [RsaPadding::Pkcs1, RsaPadding::OAEP_SHA256, labelled] {
        assert_eq!(
            RsaPadding::from_identifier(&padding.identifier()).unwrap(),
            padding
        );
        let encrypt = |content_key| {
            key.public_key()
                .encrypt_key(&padding, content_key, Refuse)
                .unwrap()
        };
        let decrypt = |block: &[u8], cipher| {
            key.decrypt_key(&padding, block, cipher, Refuse)
                .unwrap()
                .to_vec()
        };
        assert_eq!(
            decrypt(&encrypt(&content_key), Some(Cipher::Aes256Cbc)),
            content_key
        );
        assert_eq!(
            decrypt(&encrypt(&content_key[..20]), None),
            content_key[..20]
        );
        let mut seen = vec![content_key.clone()];
        for block in [
            encrypt(&content_key[1..]),
            vec![1; 256],
            vec![0xff; 256],
            vec![1; 300],
        ] {
            let substitute = decrypt(&block, Some(Cipher::Aes256Cbc));
            assert_eq!(substitute, decrypt(&block, Some(Cipher::Aes256Cbc)));
            assert!(substitute.len() == 32 && !seen.contains(&substitute));
            seen.push(substitute);
        }
        assert_eq!(
            key.try_decrypt_key(&padding, &[1; 256], Refuse),
            Err(Error::Decryption)
        );
    }
}

#[test]
fn signatures_cover_their_pieces_and_nothing_else() {
    let odd_pss = SignatureScheme::RsaPss {
        digest: Digest::Sha384,
        mgf: Digest::Sha1,
        salt_len: 0,
    };
    for (name, scheme) in [
        ("rsa", SignatureScheme::RsaPkcs1(Digest::Sha256)),
        ("rsa", SignatureScheme::RsaPkcs1(Digest::Md2)),
        ("rsa", SignatureScheme::pss(Digest::Sha512)),
        ("rsa", odd_pss),
        ("p256", SignatureScheme::Ecdsa(Digest::Sha512)),
        ("p521", SignatureScheme::Ecdsa(Digest::Sha224)),
        ("ed25519", SignatureScheme::Ed25519),
    ] {
        assert_eq!(
            SignatureScheme::from_identifier(&scheme.identifier(), None),
            Ok(scheme)
        );
        let key = fixture(name);
        let signature = key.sign(scheme, &[b"a", b"bc"], Allow).unwrap();
        assert_eq!(
            key.public_key()
                .verify(scheme, &[b"abc"], &signature, Allow),
            Ok(())
        );
        assert_eq!(
            key.public_key()
                .verify(scheme, &[b"abd"], &signature, Allow),
            Err(Error::Signature)
        );
        assert_eq!(
            key.public_key().verify(scheme, &[b"abc"], &[], Allow),
            Err(Error::Signature)
        );
        assert!(
            fixture("x25519")
                .public_key()
                .verify(scheme, &[b"abc"], &signature, Allow)
                .is_err()
        );
    }
}

#[test]
fn every_algorithm_parses_from_the_name_that_it_displays_as() {
    fn check<T>(all: &[T])
    where
        T: std::fmt::Debug + std::fmt::Display + std::str::FromStr<Err = Error> + PartialEq,
    {
        for value in all {
            assert_eq!(value.to_string().parse().as_ref(), Ok(value));
        }
    }
    check(Cipher::ALL);
    check(Digest::ALL);
    check(Kdf::ALL);
    check(KeyWrap::ALL);
}

#[test]
fn a_legacy_refusal_names_the_algorithm_and_the_flag() {
    let small = PrivateKey::generate(KeyType::Rsa { bits: 1024 }).unwrap();
    let des = CipherParameters::generate(Cipher::TripleDes, 0);
    for (error, name) in [
        (des.encryptor(&[0; 24], &[], Refuse).err(), "des-ede3-cbc"),
        (
            des.decrypt(&[0; 24], &[], vec![0; 8], &[], Refuse).err(),
            "des-ede3-cbc",
        ),
        (
            KeyWrap::Fortezza.unwrap(&[0; 10], &[0; 12], Refuse).err(),
            "fortezza-wrap",
        ),
        (
            fixture("rsa")
                .sign(SignatureScheme::RsaPkcs1(Digest::Sha1), &[], Refuse)
                .err(),
            "rsa-sha1",
        ),
        (
            small
                .public_key()
                .encrypt_key(&RsaPadding::Pkcs1, &[0; 16], Refuse)
                .err(),
            "RSA-1024",
        ),
        (
            small
                .decrypt_key(&RsaPadding::Pkcs1, &[0; 128], None, Refuse)
                .err(),
            "RSA-1024",
        ),
    ] {
        let text = error.unwrap().to_string();
        assert!(
            text.starts_with(name) && text.contains("--legacy"),
            "{text}"
        );
    }
}

#[test]
fn ber_chunks_are_joined_and_deep_nesting_is_refused() {
    let chunked = unhex("2480 040161 2480 04026263 0000 0000");
    assert_eq!(
        *Element::parse(&chunked).unwrap().octets().unwrap(),
        *b"abc"
    );
    let deep = [[0x24, 0x80].repeat(100_000), vec![0; 200_000]].concat();
    assert!(Element::parse(&deep).is_none());
    assert!(Element::parse(&chunked[..chunked.len() - 1]).is_none());
    assert_eq!(
        der::oid(&[1, 2, 840, 113549, 0]),
        unhex("06072a864886f70d00")
    );
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]

    #[test]
    fn pieces_encrypt_like_the_whole_and_a_change_is_noticed(
        cipher in prop::sample::select(Cipher::ALL),
        content in prop::collection::vec(any::<u8>(), 1..100),
        piece in 1..40usize,
        at: prop::sample::Index,
    ) {
        let (parameters, key) = (CipherParameters::generate(cipher, 100), cipher.generate_key());
        prop_assert_eq!(&CipherParameters::from_identifier(&parameters.identifier())?, &parameters);
        let (mut encryptor, mut out) = (parameters.encryptor(&key, b"aad", Allow)?, Vec::new());
        for piece in content.chunks(piece) {
            encryptor.update(piece, &mut out)?;
        }
        let tag = encryptor.finish(&mut out)?;
        prop_assert_eq!(out.len() as u64, parameters.ciphertext_len(content.len() as u64));
        prop_assert_eq!(&parameters.decrypt(&key, b"aad", out.clone(), &tag, Allow)?, &content);
        *at.get_mut(&mut out) ^= 1;
        let changed = parameters.decrypt(&key, b"aad", out, &tag, Allow);
        let noticed = changed.is_err() || !cipher.is_aead() && changed != Ok(content);
        prop_assert!(noticed);
    }

    #[test]
    fn garbled_keys_never_panic(
        name in prop::sample::select(&["rsa", "p256", "x448", "ed25519"][..]),
        at: prop::sample::Index,
        byte: u8,
    ) {
        let key = fixture(name);
        let (mut private, mut public) = (key.to_pkcs8(), key.public_key().spki().to_vec());
        (*at.get_mut(&mut private), *at.get_mut(&mut public)) = (byte, byte);
        if let Ok(read) = PrivateKey::from_pkcs8(&private) {
            prop_assert!(read.matches(&PublicKey::from_spki(read.public_key().spki())?));
        }
        if let Ok(read) = PublicKey::from_spki(&public) {
            prop_assert!(read.verify(SignatureScheme::Ed25519, &[], &[1; 64], Allow).is_err());
        }
    }
}
