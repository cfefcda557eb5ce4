//! A change applies to the very next message, on every server.

use crate::admin::Api;
use crate::support::{Hop, Server, Site, fixture, message, send};

const ALICE: &str = "alice@example.com";
const RSA: &str = "rsa@partner.example";
const REQUIRED: &str = "[[outbound]]\nencrypt = 'required'";
/// Enough that no run can owe its success to a well-timed poll.
const ROUNDS: usize = 4;

fn mail() -> Vec<u8> {
    message(&format!("From: {ALICE}\nTo: {RSA}"), "The price is 4711.")
}

fn code(server: &Server) -> String {
    send(&server.address(0), ALICE, &[RSA], &mail())[0][..3].into()
}

fn outbound(hop: &Hop) -> Site {
    let site = Site::new();
    site.listen("lmtp", "outbound", hop);
    site
}

#[test]
fn a_policy_is_in_force_when_its_command_returns() {
    let hop = Hop::start();
    let site = outbound(&hop);
    let servers = [site.serve(), site.serve()];
    for _ in 0..ROUNDS {
        site.policy(REQUIRED);
        assert_eq!(servers.each_ref().map(code), ["550", "550"]);
        site.policy("# none");
        assert_eq!(servers.each_ref().map(code), ["250", "250"]);
    }
}

#[test]
fn so_are_certificates_keys_and_restores() {
    let hop = Hop::start();
    let site = outbound(&hop);
    let server = site.serve();
    site.ok(&["backup", "empty"]);
    let delivered = || {
        assert_eq!(code(&server), "250");
        hop.take_one().text()
    };
    for _ in 0..ROUNDS {
        assert!(!delivered().contains("pkcs7"));
        site.hold_keys(&["alice"]);
        assert!(delivered().contains("multipart/signed"));
        site.ok(&["cert", "import", &fixture("rsa.crt")]);
        let copy = delivered();
        assert!(
            copy.contains("enveloped-data") && !copy.contains("The price"),
            "{copy}"
        );
        site.ok(&["restore", "--force", "empty"]);
    }
}

#[test]
fn a_change_through_one_server_is_in_force_on_another() {
    let hop = Hop::start();
    let site = outbound(&hop);
    site.policy("# none").policy(REQUIRED);
    let api = Api::of(site);
    let other = api.site.serve();
    let token = api
        .site
        .ok(&["token", "create", "--name", "ours", "--role", "admin"]);
    let bearer = format!("Authorization: Bearer {}", token.trim());
    for (text, expected) in [("# none", "250"), (REQUIRED, "550")].repeat(ROUNDS) {
        let body = serde_json::json!({ "text": text }).to_string();
        let fields = [&*bearer, "Content-Type: application/json", "If-Match: *"];
        assert_eq!(api.raw("PUT /api/v1/policy", &fields, body).status, 200);
        assert_eq!(code(&other), expected);
    }
}

#[test]
fn the_allow_list_is_in_force_when_its_command_returns() {
    let (site, hop) = (Site::new(), Hop::start());
    let server = site.listen("lmtp", "inbound", &hop).serve();
    site.write("text", "Content-Type: text/plain\r\n\r\n4711\r\n");
    let pem = site.ok(&[
        "cms",
        "encrypt",
        "text",
        "--pem",
        "--to",
        &fixture("alice.crt"),
    ]);
    let header = format!(
        "From: {RSA}\nContent-Type: application/pkcs7-mime\nContent-Transfer-Encoding: base64"
    );
    let sealed = message(&header, pem.split("-----").nth(2).unwrap().trim());
    for (verb, expected) in [("add", "250"), ("remove", "550")].repeat(ROUNDS) {
        site.ok(&["allow", verb, RSA]);
        let replies = send(&server.address(0), RSA, &[ALICE], &sealed);
        assert_eq!(&replies[0][..3], expected);
    }
}
