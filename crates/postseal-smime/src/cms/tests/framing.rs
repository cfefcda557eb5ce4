use super::*;

fn compressed(content: Content) -> Encoded {
    let inner_type = content.content_type().clone();
    let stream = miniz_oxide::deflate::compress_to_vec_zlib(&content.into_bytes(), 1).into();
    let before = [&der::uint(0)[..], &der::algorithm(oid::ZLIB, &[])].concat();
    Encoded::around(
        ContentType::Compressed,
        &before,
        (&inner_type, Some(&stream)),
        Vec::new(),
    )
}

fn indefinite(tag: u8, contents: &[u8]) -> Vec<u8> {
    [&[tag, 0x80], contents, &[0, 0]].concat()
}

/// The same value with every length indefinite and every OCTET STRING in chunks.
fn loosened(element: &SharedElement) -> Vec<u8> {
    let tag = element.tag;
    if tag == der::OCTET_STRING || tag == der::primitive(0) {
        let chunks: Vec<_> = element.contents.chunks(7).flat_map(der::octets).collect();
        return indefinite(tag | der::CONSTRUCTED, &chunks);
    }
    if tag & der::CONSTRUCTED == 0 {
        return element.raw.to_vec();
    }
    // The KDF takes the wrap's identifier as it was sent, so that one stays.
    if element.raw[..] == crate::crypto::KeyWrap::Aes256.identifier() {
        return element.raw.to_vec();
    }
    let members = element.members("", 100).unwrap();
    indefinite(tag, &members.iter().flat_map(loosened).collect::<Vec<_>>())
}

#[test]
fn indefinite_lengths_and_chunks_are_read() {
    for name in ["rsa", "x25519", "ml-kem-768"] {
        for cipher in [Cipher::Aes256Gcm, Cipher::Aes256Cbc] {
            let ber = loosened(&SharedElement::whole(sealed_for(name, cipher).into(), "").unwrap());
            assert_eq!(
                unwrap(&ber, person(name).credential()),
                Ok(TEXT.into()),
                "{name}"
            );
        }
    }
}

#[test]
fn every_truncation_and_any_trailer_is_refused() {
    let der = sealed_for("x25519", Cipher::Aes256Gcm);
    for whole in [
        loosened(&SharedElement::whole(der.clone().into(), "").unwrap()),
        der,
    ] {
        for len in 1..whole.len() {
            assert_says(parse(whole[..len].to_vec()), "truncated");
        }
        assert_says(
            parse([&whole[..], b"\0"].concat()),
            "1 trailing byte after the message",
        );
        assert_says(parse(whole.repeat(2)), "trailing bytes after the message");
        assert!(parse([&whole[..], b"\r\n"].concat()).is_ok());
    }
}

#[test]
fn huge_lengths_and_deep_nesting_are_refused() {
    assert_says(parse([&[0x30, 0x88][..], &[0xff; 8]].concat()), "truncated");
    assert_says(
        parse([&[0x30, 0x90][..], &[0xff; 16]].concat()),
        "truncated",
    );
    assert_says(
        parse([0x30, 0x80].repeat(100_000)),
        "nested more than 64 deep",
    );
    let string = (0..1000).fold(der::octets(b"x"), |inner, _| der::tlv(0x24, &[&inner]));
    let data = [ContentType::Data.begin(string.len()), string].concat();
    assert_says(parse(data), "nested more than 4 deep");
}

#[test]
fn deep_nesting_inside_an_entry_does_not_exhaust_the_stack() {
    let open = [0x24, 0x80].repeat(100_000);
    let entry = der::sequence(&[&der::uint(0), &[0xa0, 0x80], &open]);
    let der = edited(&sealed_for("rsa", Cipher::Aes256Gcm), |it| {
        it[1] = der::tlv(der::SET, &[&entry])
    });
    assert_eq!(
        unwrap(&der, person("rsa").credential()),
        Err(Error::NotARecipient)
    );
}

#[test]
fn a_prefix_is_enough_to_sniff() {
    let der = sealed_for("x25519", Cipher::Aes256Gcm);
    assert_eq!(sniff(&der[..32]), Some(ContentType::AuthEnveloped));
    assert_eq!(sniff(&der[..10]), None);
    assert_eq!(sniff(person("rsa").certificate.der()), None);
    assert_eq!(sniff(b"0 is where counting starts"), None);
}

#[test]
fn signed_content_is_shared_not_copied() {
    let text = Bytes::from(vec![b'x'; 1000]);
    let message = sign(text.clone(), &[person("p256").signer()]).unwrap();
    assert!(
        message
            .pieces()
            .iter()
            .any(|piece| piece.as_ptr() == text.as_ptr())
    );
    let der = Bytes::from(message.to_vec());
    let Ok(InnerContent::Data(inner)) = parse(der.clone()).unwrap().peek() else {
        panic!()
    };
    assert!(der.as_ptr_range().contains(&inner.as_ptr()));
}

#[test]
fn peeking_finds_an_envelope_under_clear_layers() {
    let inner = Content::from_ber(sealed_for("bob", Cipher::Aes128Cbc)).unwrap();
    let message = sign(compressed(inner), &[person("p256").signer()]).unwrap();
    assert_eq!(
        parse(message.to_vec()).unwrap().peek(),
        Ok(InnerContent::Encrypted(ContentType::Enveloped))
    );
    assert_eq!(
        unwrap(&message.to_vec(), person("bob").credential()).unwrap(),
        TEXT
    );
}

#[test]
fn layers_and_expansion_are_bounded() {
    let nested = |depth| {
        let wrap = |inner, _| {
            digest(inner, Digest::Sha256, Legacy::Refuse)
                .unwrap()
                .into()
        };
        parse((0..depth).fold(Content::from(TEXT), wrap).to_der())
            .unwrap()
            .peek()
    };
    assert_eq!(nested(16), Ok(InnerContent::Data(TEXT.into())));
    assert_says(nested(17), "more than 16 nested layers");

    let bomb = parse(compressed(vec![0; 500_000].into()).to_vec()).unwrap();
    assert_says(bomb.clone().peek(), "expands to more than");
    let Layer::Compressed(bomb) = bomb else {
        panic!()
    };
    assert_eq!(bomb.expand(500_000).unwrap().len(), 500_000);
    assert_says(bomb.expand(499_999), "expands to more than 499999 bytes");
}

#[test]
fn the_pkcs7_rule_protects_only_the_contents_octets() {
    let structure = der::sequence(&[&der::uint(7)]);
    let content = Content::new("2.999".parse::<Oid>().unwrap().into(), structure.clone());
    let pkcs7 = content.clone().by_pkcs7_rule().unwrap();
    for (content, version, embedded, covered) in [
        (content, 2, der::octets(&structure), &structure[..]),
        (pkcs7, 0, structure.clone(), &structure[2..]),
    ] {
        let der = digest(content, Digest::Sha256, Legacy::Refuse)
            .unwrap()
            .to_vec();
        edited(&der, |fields| {
            assert_eq!(fields[0], der::uint(version));
            assert!(fields[2].ends_with(&der::tlv(der::context(0), &[&embedded])));
            assert_eq!(fields[3][2..], Digest::Sha256.digest([covered]));
        });
        assert_eq!(unwrap(&der, Credential::Password("")).unwrap(), structure);
    }
}
