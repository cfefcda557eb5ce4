use super::*;
use crate::cms::{self, Encryptor};
use crate::crypto::Cipher;
use crate::smime::{Error, cms_of};

/// An envelope around any bytes, as other software may write it.
fn sealed(content: &[u8], cipher: Cipher) -> Message {
    let recipient = bob().recipient();
    let sealed = Encryptor::new(cipher)
        .recipient(&recipient)
        .seal(content.to_vec())
        .unwrap();
    parse(labelled(
        "Subject: Hi\r\nContent-Type: application/pkcs7-mime",
        sealed.to_vec().unwrap(),
    ))
}

#[test]
fn the_cms_type_decides_under_every_label() {
    let der = parse(encrypted("\r\nsecret")).decoded_body();
    for fields in [
        "Content-Type: application/pkcs7-mime",
        "Content-Type: Application/X-PKCS7-MIME; smime-type=signed-data",
        "Content-Type: application/octet-stream; name=SMIME.P7M",
        "Content-Type: application/octet-stream\r\nContent-Disposition: attachment; filename=smime.p7m",
    ] {
        assert_eq!(
            bob().open(&parse(labelled(fields, der.clone()))).body,
            "secret"
        );
    }
}

#[test]
fn only_top_level_smime_is_a_layer() {
    let envelope = encrypted("\r\nsecret");
    let signed = show(signed("\r\nclear", false).to_vec());
    for text in [
        mixed(&[&envelope]),
        mixed(&[&signed]),
        attached(&envelope),
        pgp_signed("\r\nx"),
        pgp_mime(ARMOUR),
    ] {
        assert!(matches!(Layer::of(&parse(&text)), Layer::Plain), "{text}");
    }
}

#[test]
fn a_broken_layer_says_whether_it_may_be_encrypted() {
    let cut = |text: String| text[..text.len() - 90].to_owned();
    let clear = show(signed("\r\nclear", false).to_vec());
    for (text, expected) in [
        (cut(encrypted("\r\nsecret")), true),
        (
            "Content-Type: application/pkcs7-mime\r\n\r\nrubbish".to_owned(),
            true,
        ),
        (cut(show(signed("\r\nclear", true).to_vec())), false),
        (cut(clear.clone()), false),
        (clear.replace("--\r\n", "\r\n\r\na third part\r\n"), false),
    ] {
        let layer = Layer::of(&parse(&text));
        assert!(
            matches!(layer, Layer::Broken { encrypted, .. } if encrypted == expected),
            "{text}"
        );
    }
}

#[test]
fn a_signature_inside_an_envelope_is_found() {
    for opaque in [false, true] {
        let sent = encrypt(&sign(
            MessageBuilder::new(&parse("Subject: Hi\r\n\r\ntext\r\n")),
            opaque,
        ));
        let layer = verified(&bob().open(&sent));
        assert_eq!((layer.is_opaque(), layer.is_exact()), (opaque, true));
        let expected =
            "Subject: Hi\r\nMIME-Version: 1.0\r\nContent-Type: text/plain\r\n\r\ntext\r\n";
        assert_eq!(show(layer.content().unwrap().to_vec()), expected);
    }
}

#[test]
fn changed_content_is_a_bad_signature() {
    let sent = show(signed("\r\npay 10\r\n", false).to_vec());
    let Layer::Signed(layer) = Layer::of(&parse(sent.replace("pay 10", "pay 99"))) else {
        panic!("not signed");
    };
    assert!(
        layer
            .verify(Legacy::Refuse)
            .remove(0)
            .is_err_and(|error| error.is_bad_signature())
    );
}

#[test]
fn what_the_signature_does_not_cover_makes_it_inexact() {
    let sent = show(signed("\r\ntext\r\n", false).to_vec());
    assert!(verified(&parse(format!("{sent}\r\n \r\n"))).is_exact());
    for text in [
        format!("{sent}A footer.\r\n"),
        sent.replacen("\r\n\r\n", "\r\nContent-Type: text/html\r\n\r\n", 1),
        sent.replacen("micalg", "boundary=other; micalg", 1),
        sent.replacen("boundary=", "boundary=(other)", 1),
        format!("Content-Transfer-Encoding: quoted-printable\r\n{sent}"),
    ] {
        assert!(!verified(&parse(&text)).is_exact(), "{text}");
    }
}

#[test]
fn fields_from_inside_do_not_come_out() {
    let content = b"From: boss@x.example\r\nX-Postseal-Result: good\r\nContent-Type: a/b\r\n\r\nx";
    let opened = bob().open(&sealed(content, Cipher::Aes256Gcm));
    assert_eq!(names(&opened), ["Subject", "MIME-Version", "Content-Type"]);
}

#[test]
fn binary_content_is_encoded_for_the_way_on() {
    let binary = "Content-Type: image/png\r\nContent-Transfer-Encoding: binary\r\n\r\na\nb";
    let long = "x".repeat(2000);
    let content = mixed(&[binary, &format!("\r\n{long}"), "\r\nü \nx"]);
    let opened = bob().open(&sealed(content.as_bytes(), Cipher::Aes256Gcm));
    assert!(show(&opened.body).lines().all(|line| line.len() < 80));
    assert_eq!(sending::leaves(&opened), ["a\nb", &long, "ü \r\nx"]);
}

#[test]
fn a_signature_over_binary_content_in_an_envelope_verifies() {
    let content = "Content-Type: image/png\r\nContent-Transfer-Encoding: binary\r\n\r\na\nb";
    let author = Person::named("bob-signing");
    let signature = cms::sign_detached(
        content,
        &[cms::Signer::new(&author.key, &author.certificate)],
    );
    let signature = labelled(
        "Content-Type: application/pkcs7-signature",
        signature.unwrap().to_vec(),
    );
    let entity = mixed(&[content, &signature]).replacen("mixed", "signed", 1);
    let mut opened = bob().open(&sealed(entity.as_bytes(), Cipher::Aes256Gcm));
    assert_eq!(verified(&opened).content().unwrap().decoded_body(), "a\nb");

    opened.body = show(&opened.body).replace("YQpi", "YQpj").into();
    assert!(
        matches!(Layer::of(&opened), Layer::Signed(layer) if layer.verify(Legacy::Refuse)[0].is_err())
    );
}

#[test]
fn text_without_a_header_is_kept_whole() {
    for text in ["Hello\n", "Note: one\ntwo three\n", ""] {
        let opened = bob().open(&sealed(text.as_bytes(), Cipher::Aes128Cbc));
        assert_eq!(opened.body, text.replace('\n', "\r\n"));
    }
}

#[test]
fn noise_under_cbc_fails_like_bad_padding() {
    let noise = crate::crypto::sha256(b"noise");
    let (bob, message) = (bob(), sealed(&noise, Cipher::Aes256Cbc));
    let opened = envelope(&message).open(&bob.key, &bob.certificate, Legacy::Refuse);
    assert!(matches!(opened, Err(Error::Cms(cms::Error::Decryption))));

    let opened = bob.open(&sealed(&noise, Cipher::Aes256Gcm));
    assert!(opened.header.content_type().is("application/octet-stream"));
    assert_eq!(opened.decoded_body(), noise[..]);
}

#[test]
fn a_saved_mail_gives_its_cms_object_and_the_signed_bytes() {
    let sent = show(signed("\r\ntext\r\n", false).to_vec());
    for line_break in ["\r\n", "\n"] {
        let (signature, content) = cms_of(sent.replace("\r\n", line_break).as_bytes()).unwrap();
        assert_eq!(cms::sniff(&signature), Some(cms::ContentType::Signed));
        assert_eq!(content.unwrap(), "Content-Type: text/plain\r\n\r\ntext\r\n");
    }
    assert!(matches!(
        cms_of(b"Subject: Hi\n\ntext\n"),
        Err(Error::Structure(_))
    ));
}
