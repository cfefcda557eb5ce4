use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::*;

#[derive(Clone, Copy, Debug)]
enum Wrapper {
    Envelope(Cipher),
    Signature,
    SignedEnvelope,
    Digest,
    Mac,
}

impl Wrapper {
    fn wrap(self, content: Content, to: &Person) -> Content {
        let signer = person("ed25519").signer().time(now());
        let encryptor = |cipher| Encryptor::new(cipher).recipient(to.recipient());
        let layer = match self {
            Self::Envelope(cipher) => encryptor(cipher)
                .seal(content)
                .and_then(|it| it.to_content()),
            Self::SignedEnvelope => encryptor(Cipher::Aes128Cbc)
                .signer(signer)
                .seal(content)
                .and_then(|it| it.to_content()),
            Self::Signature => sign(content, &[signer]).map(Into::into),
            Self::Digest => digest(content, Digest::Sha256, Legacy::Refuse).map(Into::into),
            Self::Mac => Authenticator::new(Digest::Sha384)
                .recipients([to.recipient()])
                .authenticate(content)
                .map(Into::into),
        };
        layer.unwrap()
    }
}

fn cipher() -> impl Strategy<Value = Cipher> {
    select(
        Cipher::ALL
            .iter()
            .copied()
            .filter(|it| !it.is_legacy())
            .collect::<Vec<_>>(),
    )
}

fn wrapper() -> impl Strategy<Value = Wrapper> {
    use Wrapper::*;
    prop_oneof![
        cipher().prop_map(Envelope),
        select(vec![Signature, SignedEnvelope, Digest, Mac])
    ]
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(5652), failure_persistence: None, ..Config::default() })]

    #[test]
    fn layers_nest_in_any_order_by_either_rule(
        text in vec(any::<u8>(), 0..300),
        layers in vec((wrapper(), any::<bool>()), 1..5),
    ) {
        let rsa = person("rsa");
        let mut content = Content::from(text.clone());
        for (wrapper, pkcs7) in layers {
            content = wrapper.wrap(if pkcs7 { content.by_pkcs7_rule()? } else { content }, rsa);
        }
        prop_assert_eq!(unwrap(&content.to_der(), rsa.credential())?, text);
    }

    #[test]
    fn a_stream_is_whole_chunks_of_the_same_bytes(
        cipher in cipher(),
        sizes in vec(prop_oneof![0..40usize, Sealed::CHUNK - 400..Sealed::CHUNK + 40], 0..4),
    ) {
        let bob = person("bob");
        let pieces: Vec<Bytes> = sizes.iter().map(|&size| vec![size as u8; size].into()).collect();
        let sealed = Encryptor::new(cipher).recipient(bob.recipient()).seal(Content::from_iter(pieces.clone()))?;
        let (mut reader, mut streamed) = (sealed.reader(), Vec::new());
        while let Some(chunk) = reader.next_chunk()? {
            prop_assert_eq!(chunk.len(), Sealed::CHUNK.min(sealed.len() - streamed.len()));
            streamed.extend_from_slice(chunk);
        }
        prop_assert!(streamed.len() == sealed.len() && streamed.starts_with(sealed.preamble()));
        prop_assert!(streamed == sealed.to_vec()?);
        prop_assert!(unwrap(&streamed, bob.credential())? == pieces.concat());
    }

    #[test]
    fn damage_never_panics(
        wrapper in wrapper(),
        damage in vec(vec((any::<Index>(), any::<u8>()), 1..4), 8),
    ) {
        let rsa = person("rsa");
        let der = wrapper.wrap(TEXT.into(), rsa).to_der();
        for changes in damage {
            let mut der = der.clone();
            changes.iter().for_each(|(index, byte)| *index.get_mut(&mut der) = *byte);
            let opened = unwrap(&der, rsa.credential());
            match parse(der) {
                Ok(layer) => prop_assert_eq!(Summary::of(&layer, &[]).content_type, layer.content_type().to_string()),
                Err(error) => prop_assert_eq!(opened, Err(error)),
            }
        }
    }
}

/// A change may fall on a hint that nothing reads, but it must never change what comes out.
#[test]
fn no_single_byte_changes_authenticated_content() {
    let cases = [
        (Wrapper::Envelope(Cipher::Aes256Gcm), "x25519"),
        (Wrapper::Envelope(Cipher::Aes128Ccm), "p256"),
        (Wrapper::Envelope(Cipher::ChaCha20Poly1305), "rsa"),
        (Wrapper::Envelope(Cipher::Aes192Gcm), "ml-kem-512"),
        (Wrapper::Mac, "x25519"),
        (Wrapper::Signature, "x25519"),
    ];
    for (wrapper, name) in cases {
        let der = wrapper.wrap(TEXT.into(), person(name)).to_der();
        let outer_type = 4..4 + sniff(&der).unwrap().to_der().len();
        for at in 0..der.len() {
            let mut changed = der.clone();
            changed[at] ^= 1 << (at % 8);
            // Under an unknown outer type it is no longer a layer, and claims nothing.
            if outer_type.contains(&at) && sniff(&changed).is_none() {
                continue;
            }
            if let Ok(content) = unwrap_with(&changed, person(name).credential(), Legacy::Refuse) {
                assert_eq!(
                    content.content_type(),
                    &ContentType::Data,
                    "{wrapper:?} at {at}"
                );
                assert_eq!(content.into_bytes(), TEXT, "{wrapper:?} at {at}");
            }
        }
    }
}
