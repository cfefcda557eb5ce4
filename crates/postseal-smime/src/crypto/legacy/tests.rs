use super::kea::{KeaEphemeral, combine};
use super::skipjack::Skipjack;
use crate::asn1::der;
use crate::crypto::Legacy::{Allow, Refuse};
use crate::crypto::tests::unhex;
use crate::crypto::*;

// Annex III of NIST's "SKIPJACK and KEA Algorithm Specifications".
const P: &str = "
    9d4c6e6d42ea91c828d67d4994a9f01b8e5b5b730d0faae7bd569dd1914e3ad4
    759c805331eda1459fb56be8a8de4736652a82b276e82acd63f5b78d0b75a03e
    b34d397dbe7b37408f72136acb0879fe61c718a37f5154b5078a7649fb3d4fb4
    c481e01062c5241f229fa580423368dd51090dbf25351f0c5800de05b92ba6a9";
const Q: &str = "97ad85fd2b371ed069818ab3c6ee8773d9db029d";
const G: &str = "
    595d3443ec897c8251e5fa9d02ab8b75c0fc57b0969f880da366a10001912a01
    96bcb81c41ac8485031ac598b5481eae2726b719d8d9915a6105973472386c0a
    6a2c732cd6700d341f54bf28d12d692de2fa05f55e898c2e20bb8a2602db1ba0
    7de672e3b96d9ac29a18845063d918c32ed71266b783311a0a8d08ac487bea44";
const XA: &str = "62319ac47de145180abd322c59e2b6002781e494";
const XB: &str = "63decdad4487eb7131dff4f51cfbae39446b9b3d";
const RA: &str = "6201dd56237c228a3f54bc7e794bdf3241c67ea6";

fn kea_key(x: &str) -> PrivateKey {
    PrivateKey::from_kea(&unhex(P), &unhex(Q), &unhex(G), &unhex(x)).unwrap()
}

#[test]
fn skipjack_gives_nists_value() {
    let cipher = Skipjack::new(&unhex("11223344556677889900")).unwrap();
    let (plain, secret) = (
        0xaabb_ccdd_0011_2233_u64.to_be_bytes(),
        0x00d3_127a_e2ca_8725_u64.to_be_bytes(),
    );
    assert_eq!(cipher.encrypt(plain), secret);
    assert_eq!(cipher.decrypt(secret), plain);
}

#[test]
fn kea_gives_nists_e_mail_key_on_both_sides() {
    let (a, b) = (
        kea_key(XA),
        PrivateKey::from_pkcs8(&kea_key(XB).to_pkcs8()).unwrap(),
    );
    let ephemeral = KeaEphemeral::new(a.kea(Allow).unwrap(), &unhex(RA)).unwrap();
    let expected = unhex("97fd1c6bd86bc439115b");
    assert_eq!(
        *a.kea_originate(b.public_key(), &ephemeral, Allow).unwrap(),
        expected
    );
    assert_eq!(
        *b.kea_receive(a.public_key().bits(), ephemeral.ukm(), Allow)
            .unwrap(),
        expected
    );
    assert!(matches!(
        a.kea_originate(b.public_key(), &ephemeral, Refuse),
        Err(Error::Legacy { .. })
    ));
    assert_ne!(
        a.kea_ephemeral().unwrap().ukm(),
        a.kea_ephemeral().unwrap().ukm()
    );
}

#[test]
fn kea_gives_nists_key_for_the_full_exchange() {
    // Each side's random value is a key like any other.
    let keys = [XA, XB, RA, "52bfa1d72f1cf0fb0ff6d5df15fb7483167eb0e7"].map(kea_key);
    let [xa, xb, ra, rb] = keys.each_ref().map(|key| key.kea(Allow).unwrap());
    let group = &xa.group;
    let [yb, big_rb] = [xb, rb].map(|key| group.member(&key.public_value()).unwrap());
    let key = combine(group.power(&yb, &ra.x), group.power(&big_rb, &xa.x));
    assert_eq!(*key.unwrap(), unhex("740839dee833add46b41"));
}

#[test]
fn kea_refuses_values_outside_the_subgroup() {
    let key = kea_key(XB);
    for value in [vec![], vec![1], vec![2], unhex(P), vec![1; 200]] {
        assert_eq!(
            key.kea_receive(&unhex(G), &value, Allow),
            Err(Error::Agreement)
        );
        assert_eq!(
            key.kea_receive(&value, &unhex(G), Allow),
            Err(Error::Agreement)
        );
    }
}

#[test]
fn the_des_wrap_opens_the_example_of_rfc_3217() {
    let kek = unhex("255e0d1c07b646dfb3134cc843ba8aa71f025b7c0838251f");
    let wrapped =
        unhex("690107618ef092b3b48ca1796b234ae9fa33ebb4159604037db5d6a84eb3aac2768c632775a467d4");
    let key = KeyWrap::TripleDes.unwrap(&kek, &wrapped, Allow).unwrap();
    assert_eq!(
        *key,
        unhex("2923bf85e06dd6ae529149f1f1bae9eab3a7da3d860d3e98")
    );
}

#[test]
fn wraps_notice_any_changed_or_missing_byte() {
    for (wrap, len) in [
        (KeyWrap::TripleDes, 24),
        (KeyWrap::Rc2 { bits: 40 }, 5),
        (KeyWrap::Fortezza, 10),
    ] {
        assert_eq!(KeyWrap::from_identifier(&wrap.identifier()), Ok(wrap));
        let (kek, key) = (vec![7; wrap.key_len()], vec![9; len]);
        let wrapped = wrap.wrap(&kek, &key, Allow).unwrap();
        assert_eq!(*wrap.unwrap(&kek, &wrapped, Allow).unwrap(), key);
        for at in 0..wrapped.len() {
            let mut changed = wrapped.clone();
            changed[at] ^= 1;
            assert_eq!(wrap.unwrap(&kek, &changed, Allow), Err(Error::Decryption));
            assert_eq!(
                wrap.unwrap(&kek, &wrapped[..at], Allow),
                Err(Error::Decryption)
            );
        }
    }
}

#[test]
fn a_dsa_key_verifies_once_it_has_inherited_its_parameters() {
    let parameters = der::sequence(&[
        &der::integer(&unhex(P)),
        &der::integer(&unhex(Q)),
        &der::integer(&unhex(G)),
    ]);
    let [key, issuer] =
        [XA, XB].map(|x| PrivateKey::from_group(KeyType::Dsa, &parameters, &unhex(x)).unwrap());
    let bare = PublicKey::from_parts(KeyType::Dsa, &[], key.public_key().bits()).unwrap();
    let whole = bare.inherit(issuer.public_key());
    for scheme in [Digest::Sha1, Digest::Sha256].map(SignatureScheme::Dsa) {
        let signature = key.sign(scheme, &[b"abc"], Allow).unwrap();
        assert!(matches!(
            bare.verify(scheme, &[b"abc"], &signature, Allow),
            Err(Error::Malformed(_))
        ));
        assert_eq!(whole.verify(scheme, &[b"abc"], &signature, Allow), Ok(()));
        assert_eq!(
            whole.verify(scheme, &[b"abd"], &signature, Allow),
            Err(Error::Signature)
        );
    }
}

#[test]
fn old_digests_give_the_values_of_rfcs_1319_1321_and_2202() {
    assert_eq!(
        Digest::Md2.digest(["a", "bc"]),
        unhex("da853b0d3f88d99b30283a69e6ded6bb")
    );
    assert_eq!(
        Digest::Md5.digest(["a", "bc"]),
        unhex("900150983cd24fb0d6963f7d28e17f72")
    );
    let mac = |digest| hmac(digest, b"Jefe", &[b"what do ya want ", b"for nothing?"]);
    assert_eq!(mac(Digest::Md5), unhex("750c783e6ab0b503eaa86e310a5db738"));
    assert_eq!(
        mac(Digest::Sha1),
        unhex("effcdf6ae5eb2fa2d27416d5f184df9c259a7c79")
    );
}

mod samples {
    use super::*;

    fn sample(name: &str) -> String {
        let folder = std::env::var("POSTSEAL_SAMPLES").unwrap();
        std::fs::read_to_string(format!("{folder}/skipjack-kea/{name}")).unwrap()
    }

    #[test]
    #[ignore = "run by tests/interop.sh"]
    fn skipjack_gives_every_known_answer() {
        let text = sample("skipjack-kat.txt");
        let rows: Vec<Vec<_>> = text
            .lines()
            .skip(1)
            .map(|line| line.split(' ').collect())
            .collect();
        assert_eq!(rows.len(), 160);
        for row in rows {
            // One block of ECB is CBC with a zero IV.
            let iv = if row[0] == "ecb" {
                vec![0; 8]
            } else {
                unhex(row[2])
            };
            let mut data = unhex(row[3]);
            super::super::cbc(Cipher::Skipjack, true, &unhex(row[1]), &iv, &mut data).unwrap();
            assert_eq!(data, unhex(row[4]));
        }
    }

    #[test]
    #[ignore = "run by tests/interop.sh"]
    fn the_wrap_and_the_domain_identifier_match_a_second_derivation() {
        let text = sample("derived.txt");
        let values: Vec<_> = text
            .lines()
            .filter_map(|line| Some(unhex(line.split_once(" = ")?.1)))
            .collect();
        assert_eq!(values.len(), 10);
        assert_eq!(
            kea_key(XA).public_key().parameters(),
            der::octets(&values[0])
        );
        for row in values[1..].chunks(3) {
            assert_eq!(
                KeyWrap::Fortezza.wrap(&row[0], &row[1], Allow).unwrap(),
                row[2]
            );
        }
    }
}
