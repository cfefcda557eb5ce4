//! Responses as an identity provider writes them, and then with one thing wrong each.

use std::net::TcpListener;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use samael::crypto::{Crypto, CryptoProvider};

use super::redirect::{self, Signer};
use super::xml::{ASSERTION, PROTOCOL, SUCCESS};
use super::{Error, Genuine, Provider, Settings, SigningFiles, was_asked_by};
use crate::pki::pem;
use crate::store::{Login, Role, SamlSession};

const US: &str = "https://postseal.example.com";
const THEM: &str = "https://idp.example.com/";
const AUDIENCE: &str = "<AudienceRestriction><Audience>https://postseal.example.com/saml/metadata</Audience></AudienceRestriction>";

fn fixture(name: &str) -> PathBuf {
    PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures")).join(name)
}

fn der(name: &str) -> Vec<u8> {
    let mut blocks = pem::blocks(&std::fs::read(fixture(name)).unwrap());
    blocks.remove(0).der.unwrap().to_vec()
}

/// A provider whose metadata lists these fixtures, each for a use.
fn load(certificates: &[(&str, &str)]) -> Result<Provider, Error> {
    let keys = certificates.iter().map(|(name, usage)| {
        let encoded = BASE64_STANDARD.encode(der(&format!("{name}.crt")));
        format!("<KeyDescriptor use='{usage}'><KeyInfo><X509Data><X509Certificate>{encoded}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>")
    });
    let endpoint = format!(
        "Binding='urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect' Location='{THEM}?tenant=1'"
    );
    let metadata = format!(
        "<?xml version='1.0'?><!-- exported --><EntityDescriptor entityID='{THEM}'><IDPSSODescriptor cacheDuration='PT1H'>{}\
         <SingleLogoutService {endpoint}/><SingleSignOnService {endpoint}/></IDPSSODescriptor></EntityDescriptor>",
        keys.collect::<String>()
    );
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("idp.xml"), metadata).unwrap();
    let settings =
        "metadata = 'idp.xml'\nroles = { admin = 'R&D', operator = ['desk'], viewer = 'staff' }";
    let mut settings: Settings = toml::from_str(settings).unwrap();
    settings.resolve(folder.path());
    Provider::load(&settings, &US.parse().unwrap())
}

fn provider() -> Provider {
    load(&[("rsa", "signing")]).unwrap()
}

fn in_minutes(minutes: i64) -> String {
    (Utc::now() + TimeDelta::minutes(minutes)).to_rfc3339()
}

/// An unsigned response. Each `<!--ID-->` marks where that element's signature goes.
fn response() -> String {
    let (now, later) = (in_minutes(0), in_minutes(5));
    format!(
        r#"<Response xmlns="{PROTOCOL}" ID="_r" Version="2.0" IssueInstant="{now}" Destination="{US}/saml/acs" InResponseTo="_q">
<Issuer xmlns="{ASSERTION}">{THEM}</Issuer><!--_r--><Status><StatusCode Value="{SUCCESS}"/></Status>
<Assertion xmlns="{ASSERTION}" ID="_a" Version="2.0" IssueInstant="{now}"><Issuer>{THEM}</Issuer><!--_a-->
<Subject><NameID SPNameQualifier="us">ann@example.com</NameID><SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
<SubjectConfirmationData InResponseTo="_q" Recipient="{US}/saml/acs" NotOnOrAfter="{later}"/></SubjectConfirmation></Subject>
<Conditions>{AUDIENCE}</Conditions><AuthnStatement SessionIndex="7"/>
<AttributeStatement><Attribute Name="mail"><AttributeValue>ann.lee@example.com</AttributeValue></Attribute>
<Attribute Name="groups"><AttributeValue>staff</AttributeValue><AttributeValue>desk</AttributeValue></Attribute></AttributeStatement>
</Assertion></Response>"#
    )
}

/// Adds the empty signature of the element with this id.
fn with_template(xml: &str, id: &str) -> String {
    let template = format!(
        r##"<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>
<CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/><Reference URI="#{id}"><Transforms>
<Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/><Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
</Transforms><DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference></SignedInfo><SignatureValue/></Signature>"##
    );
    changed(xml, &format!("<!--{id}-->"), &template)
}

fn sign_with(key: &str, template: &str) -> String {
    Crypto::sign_xml(template, &der(key)).unwrap()
}

fn signed(xml: &str) -> String {
    sign_with("rsa.key", &with_template(xml, "_a"))
}

#[track_caller]
fn changed(xml: &str, from: &str, to: &str) -> String {
    assert!(xml.contains(from), "{from}");
    xml.replace(from, to)
}

#[track_caller]
fn response_with(from: &str, to: &str) -> String {
    changed(&response(), from, to)
}

fn accept_at(provider: &Provider, xml: &str) -> Result<Genuine<Login>, Error> {
    let encoded = BASE64_STANDARD.encode(xml);
    provider.accept(&encoded, DateTime::<Utc>::MAX_UTC, Utc::now())
}

#[track_caller]
fn login(xml: &str) -> Login {
    accept_at(&provider(), xml).unwrap().content
}

#[track_caller]
fn assert_refused(xml: &str, reason: &str) {
    let error = accept_at(&provider(), xml).unwrap_err().to_string();
    assert!(error.contains(reason), "{error}");
}

fn assertion_in(xml: &str) -> &str {
    &xml[xml.find("<Assertion").unwrap()..xml.rfind("</Response>").unwrap()]
}

#[test]
fn the_assertion_the_response_or_both_may_be_signed() {
    let whole = |xml: &str| sign_with("rsa.key", &with_template(xml, "_r"));
    for xml in [
        signed(&response()),
        whole(&response()),
        whole(&signed(&response())),
    ] {
        let Genuine { content, id, stale } = accept_at(&provider(), &xml).unwrap();
        assert_eq!(
            (&*content.name, content.role, &*id),
            ("ann@example.com", Role::Operator, "_a")
        );
        let qualifiers = [("SPNameQualifier".into(), "us".into())].into();
        let session = SamlSession {
            request: "_q".into(),
            name_id: content.name,
            qualifiers,
            index: Some("7".into()),
        };
        assert_eq!(content.saml, Some(session));
        assert!(stale > Utc::now() + TimeDelta::minutes(5));
    }
}

#[test]
fn groups_give_the_highest_role_or_none() {
    let with_group = |group| signed(&response_with(">desk<", group));
    assert_eq!(login(&with_group(">R&amp;D<")).role, Role::Admin);
    assert_eq!(login(&with_group(">desks<")).role, Role::Viewer);
    let outsider = changed(&response_with(">desk<", ">guests<"), ">staff<", "><");
    assert_refused(
        &signed(&outsider),
        "no group of ann@example.com has a role here. The identity provider named the groups [guests]",
    );
    assert_refused(
        &signed(&response_with("\"groups\"", "\"memberOf\"")),
        "no attribute \"groups\", only [mail, memberOf]",
    );
}

#[test]
fn an_opaque_name_id_gives_way_to_an_address_and_the_session_bounds_the_login() {
    let end = (Utc::now() + TimeDelta::hours(1)).trunc_subsecs(0);
    let format = "<NameID Format='urn:oasis:names:tc:SAML:2.0:nameid-format:transient'";
    let statement = format!("<AuthnStatement SessionNotOnOrAfter='{}'", end.to_rfc3339());
    let xml = response_with("<NameID", format);
    let login = login(&signed(&changed(&xml, "<AuthnStatement", &statement)));
    assert_eq!((&*login.name, login.expires), ("ann.lee@example.com", end));
}

#[test]
fn metadata_without_a_signing_certificate_is_refused() {
    for certificates in [&[][..], &[("rsa", "encryption")]] {
        let error = load(certificates).err().unwrap().to_string();
        assert!(error.contains("no signing certificate"));
    }
}

#[test]
fn any_certificate_in_the_metadata_may_sign() {
    let rolling_over = load(&["p256", "alice", "rsa"].map(|name| (name, "signing"))).unwrap();
    let accepted = accept_at(&rolling_over, &signed(&response())).unwrap();
    assert_eq!(accepted.id, "_a");
}

#[test]
fn only_the_identity_providers_signature_over_these_very_words_counts() {
    assert_refused(&response(), "it is not signed");
    let template = with_template(&response(), "_a");
    let sha1 = changed(
        &template,
        "2001/04/xmldsig-more#rsa-sha256",
        "2000/09/xmldsig#rsa-sha1",
    );
    let promoted = changed(&signed(&response()), ">desk<", ">R&amp;D<");
    for xml in [
        &template,
        &sign_with("alice.key", &template),
        &sign_with("rsa.key", &sha1),
        &promoted,
    ] {
        assert_refused(xml, "no certificate in the metadata made its signature");
    }
}

#[test]
fn a_signed_assertion_cannot_lend_its_signature_to_another() {
    let genuine = signed(&response());
    let plain = response_with(">desk<", ">R&amp;D<");
    let (original, forged) = (assertion_in(&genuine), assertion_in(&plain));
    let renamed = changed(forged, "ID=\"_a\"", "ID=\"_b\"");
    let advice = format!("<Advice>{original}</Advice>");
    for replacement in [
        format!("{renamed}{original}"),
        format!("{original}{renamed}"),
        format!("<Extensions>{original}</Extensions>{forged}"),
        changed(&renamed, "<!--_a-->", &advice),
    ] {
        assert_refused(
            &changed(&genuine, original, &replacement),
            "exactly one assertion",
        );
    }
    let signature =
        &original[original.find("<Signature ").unwrap()..original.find("<Subject>").unwrap()];
    assert_refused(
        &changed(&plain, "<!--_r-->", signature),
        "refers to something other",
    );
    assert_refused(
        &changed(&plain, "</Subject>", &format!("{signature}</Subject>")),
        "in the wrong place",
    );
}

#[test]
fn a_comment_does_not_cut_a_value_short() {
    let genuine = signed(&response_with(">desk<", ">desk-visitors<"));
    assert_eq!(
        login(&changed(&genuine, ">desk-", ">desk<!---->-")).role,
        Role::Viewer
    );
}

#[test]
fn nothing_that_a_response_refers_to_is_fetched() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let xml = signed(&response());
    let file = format!("file://{}", fixture("rsa.crt").display());
    for uri in [&url, &file, "", "#_r", "#xpointer(/)"] {
        assert_refused(
            &changed(&xml, "URI=\"#_a\"", &format!("URI=\"{uri}\"")),
            "refers to something other",
        );
    }
    for addition in [
        format!("<Object><Manifest><Reference URI='{url}'/></Manifest></Object>"),
        format!("<KeyInfo><RetrievalMethod URI='{url}'/></KeyInfo>"),
    ] {
        assert_refused(
            &changed(&xml, "</Signature>", &(addition + "</Signature>")),
            "refers to something other",
        );
    }
    let xslt = "<Transform Algorithm='http://www.w3.org/TR/1999/REC-xslt-19991116'/></Transforms>";
    assert_refused(
        &changed(&xml, "</Transforms>", xslt),
        "a transform that SAML does not allow",
    );
    let doctype = format!("<!DOCTYPE Response SYSTEM '{url}'><Response");
    assert_refused(&changed(&xml, "<Response", &doctype), "it has a DOCTYPE");
    assert_eq!(
        listener.accept().unwrap_err().kind(),
        std::io::ErrorKind::WouldBlock
    );
}

#[test]
fn no_encoding_hides_a_doctype() {
    let xml = format!("<!DOCTYPE Response>{}", response());
    let utf16: String = format!("<?xml version='1.0'?>{xml}")
        .chars()
        .flat_map(|c| [c, '\0'])
        .collect();
    let utf7 = format!(
        "<?xml version='1.0' encoding='UTF-7'?>{}",
        xml.replacen('<', "+ADw-", 1)
    );
    for xml in [utf16, utf7, "<a>".into(), String::new()] {
        assert_refused(&xml, "not well-formed");
    }
    assert_refused(
        &("<a>".repeat(100) + &"</a>".repeat(100)),
        "nested too deeply",
    );
}

#[test]
fn an_element_with_a_crowd_of_attributes_is_not_parsed() {
    let with = |count| {
        let crowd: String = (0..count).map(|n| format!(" a{n}='>'")).collect();
        response_with("<Status>", &format!("<Status{crowd}>"))
    };
    assert_eq!(login(&signed(&with(500))).role, Role::Operator);
    assert_refused(&with(501), "too many attributes");
}

#[test]
fn a_key_that_a_response_brings_along_is_not_trusted() {
    let certificate = BASE64_STANDARD.encode(der("alice.crt"));
    let carrying = |key_info: &str| {
        let end = format!("<KeyInfo>{key_info}</KeyInfo></Signature>");
        let template = with_template(&response(), "_a");
        sign_with("alice.key", &changed(&template, "</Signature>", &end))
    };
    let bare = carrying("<KeyValue/>");
    assert!(bare.contains("<Modulus>"), "{bare}");
    let certified = changed(
        &bare,
        "<KeyInfo>",
        &format!("<KeyInfo><X509Data><X509Certificate>{certificate}</X509Certificate></X509Data>"),
    );
    for xml in [bare, certified] {
        assert_refused(&xml, "no certificate in the metadata made its signature");
    }
}

#[test]
fn a_genuine_assertion_must_be_for_us_and_for_this_request() {
    let second_audience =
        format!("{AUDIENCE}<AudienceRestriction><Audience>other</Audience></AudienceRestriction>");
    for (from, to, reason) in [
        (
            &*format!("<Conditions>{AUDIENCE}</Conditions>"),
            "",
            "its audience must be",
        ),
        (AUDIENCE, "", "its audience must be"),
        (AUDIENCE, &second_audience, "its audience must be"),
        ("<Audience>", "<Audience>other", "AudienceRequirement"),
        (
            "Recipient=\"",
            "Recipient=\"other",
            "Recipient does not match",
        ),
        ("<Issuer>", "<Issuer>other", "Issuer does not match"),
        (
            "Data InResponseTo=\"_q\"",
            "Data InResponseTo=\"_other\"",
            "'InResponseTo' does not match",
        ),
        (
            "Data InResponseTo=\"_q\"",
            "Data",
            "'InResponseTo' does not match",
        ),
        (" InResponseTo=\"_q\"", "", "we did not ask for it"),
        ("cm:bearer", "cm:holder-of-key", "missing a bearer"),
        (
            "<AuthnStatement SessionIndex=\"7\"/>",
            "",
            "does not say that anybody signed in",
        ),
        (
            "status:Success",
            "status:Responder",
            "it reports a failure: Responder",
        ),
        (
            "</Response>",
            "<EncryptedAssertion/></Response>",
            "switch assertion encryption off",
        ),
        (
            ">desk<",
            "><NameID>desk</NameID><",
            "\"groups\" is not text",
        ),
    ] {
        assert_refused(&signed(&response_with(from, to)), reason);
    }
}

#[test]
fn an_assertion_holds_only_in_its_time() {
    // The old value moves to an attribute that nobody reads.
    let with = |name: &str, minutes| {
        let attribute = format!(" {name}='{}' Was=", in_minutes(minutes));
        response_with(&format!(" {name}="), &attribute)
    };
    let condition = |name: &str, minutes| {
        let conditions = format!("<Conditions {name}='{}'", in_minutes(minutes));
        response_with("<Conditions", &conditions)
    };
    assert_refused(&signed(&with("IssueInstant", -6)), "expired");
    assert_refused(&signed(&with("IssueInstant", 4)), "check both clocks");
    assert_refused(
        &signed(&with("NotOnOrAfter", -4)),
        "SubjectConfirmation expired",
    );
    assert_refused(&signed(&condition("NotOnOrAfter", -4)), "Condition expired");
    assert_refused(&signed(&condition("NotBefore", 4)), "not valid until");
    assert_eq!(
        login(&signed(&condition("NotBefore", 2))).role,
        Role::Operator
    );
}

fn signer(name: &str) -> Signer {
    let files = SigningFiles {
        certificate: fixture(&format!("{name}.crt")),
        key: fixture(&format!("{name}.key")),
    };
    Signer::load(&files).unwrap()
}

#[test]
fn a_request_is_tied_to_one_browser() {
    let provider = Provider {
        signer: Some(signer("alice")),
        ..provider()
    };
    let ask = || {
        let url = provider.sign_in_url("mine", "/policy").unwrap();
        assert!(
            url.as_str()
                .starts_with("https://idp.example.com/?tenant=1&SAMLRequest=")
        );
        let (request, relay_state) =
            redirect::decode_request(url.query().unwrap(), &[signer("alice").certificate]).unwrap();
        assert_eq!(relay_state, "/policy");
        request.attribute("ID").unwrap().to_owned()
    };
    let id = ask();
    assert_ne!(id, ask());
    assert!(was_asked_by(&id, "mine"));
    assert!(!was_asked_by(&id, "another") && !was_asked_by("", "mine"));
}

#[test]
fn a_sign_out_request_must_be_signed_fresh_and_for_us() {
    let request = format!(
        "<LogoutRequest ID='_l' IssueInstant='{}' Destination='{US}/saml/slo'><Issuer>{THEM}</Issuer>\
         <NameID>ann</NameID><SessionIndex>7</SessionIndex></LogoutRequest>",
        in_minutes(0)
    );
    let send = |xml: &str, key: Option<&str>, minutes| {
        let (us, signer) = (US.parse().unwrap(), key.map(signer));
        let url = redirect::encode(&us, "SAMLRequest", xml, "state", signer.as_ref()).unwrap();
        let now = Utc::now() + TimeDelta::minutes(minutes);
        provider().accept_logout(url.query().unwrap(), now)
    };
    let logout = send(&request, Some("rsa"), 0).unwrap().content;
    let session = |name: &str, index: &str| SamlSession {
        name_id: name.into(),
        index: Some(index.into()),
        ..SamlSession::default()
    };
    assert!(logout.covers(&session("ann", "7")));
    assert!(!logout.covers(&session("ann", "8")) && !logout.covers(&session("bob", "7")));
    let answer = logout.answer.unwrap();
    assert!(answer.as_str().ends_with("&RelayState=state"));

    for (result, reason) in [
        (send(&request, None, 0), "it is not signed"),
        (
            send(&request, Some("alice"), 0),
            "no certificate in the metadata",
        ),
        (send(&request, Some("rsa"), 6), "check both clocks"),
        (send(&changed(&request, US, THEM), Some("rsa"), 0), "to us"),
    ] {
        assert!(result.unwrap_err().to_string().contains(reason), "{reason}");
    }
}
