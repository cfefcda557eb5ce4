//! The warnings that mail raises, on the overview, in the metrics and in the log.

use base64::prelude::*;
use serde_json::json;

use super::{Browser, assert_shows};
use crate::admin::Api;
use crate::support::{Hop, Site, eventually, fixture, message, send};

const ALICE: &str = "alice@example.com";
const RSA: &str = "rsa@partner.example";

fn start(settings: &str) -> (Api, Hop) {
    let (site, hop) = (Site::new(), Hop::start());
    site.ok(&["allow", "add", "@partner.example"]);
    site.import(&["rsa"])
        .hold_keys(&["alice"])
        .listen("smtp", "outbound", &hop)
        .listen("smtp", "inbound", &hop)
        .configure(settings);
    (Api::of(site), hop)
}

fn write_to(api: &Api, to: &str) {
    let mail = message(&format!("From: {ALICE}\nTo: {to}"), "Hello");
    let replies = send(&api.server.address(0), ALICE, &[to], &mail);
    assert!(replies[0].starts_with("250"), "{replies:?}");
}

/// A CBC envelope for Alice, in DER.
fn envelope(site: &Site) -> Vec<u8> {
    let text = site.write("text", message("Content-Type: text/plain", "Hello"));
    let alice = fixture("alice.crt");
    let cipher = "--cipher=aes-256-cbc";
    let run = site.run(&["cms", "encrypt", cipher, "--to", &alice, &text]);
    run.stdout
}

fn mail_with(from: &str, envelope: &[u8]) -> Vec<u8> {
    let fields = "Content-Type: application/pkcs7-mime\nContent-Transfer-Encoding: base64";
    let body = BASE64_STANDARD.encode(envelope);
    message(&format!("From: {from}\n{fields}"), &body)
}

#[track_caller]
fn await_count(api: &Api, kind: &str, count: usize) {
    let line = format!("postseal_warnings_total{{kind=\"{kind}\"}} {count}\n");
    eventually(&line, || {
        let metrics = api.raw("GET /metrics", &[], "").body;
        metrics.contains(&line).then_some(())
    });
}

#[test]
fn promise_2_clear_mail_to_someone_who_had_it_encrypted_is_a_warning() {
    for settings in ["", "[events]\nretention = '0s'"] {
        let (api, hop) = start(settings);
        write_to(&api, RSA);
        api.site.ok(&["cert", "remove", RSA]);
        write_to(&api, "never@partner.example");
        eventually("mail in clear", || {
            write_to(&api, RSA);
            hop.take().pop().filter(|it| it.text().contains("Hello"))
        });
        await_count(&api, "downgraded", 1);

        let log = api.server.log();
        let warnings: Vec<_> = log.lines().filter(|it| it.contains("WARN")).collect();
        let [warning] = warnings[..] else {
            panic!("{log}")
        };
        assert!(warning.contains(RSA) && warning.contains("no certificate"));
        if settings.is_empty() {
            let page = Browser::signed_in(&api, "viewer").page("/");
            let title = "Mail in clear to people who had been getting it encrypted";
            assert_shows(&page, &[title, "1 warning", RSA, "no certificate"]);
        }
    }
}

#[test]
fn promise_2_a_downgrade_is_noticed_under_any_tag_of_the_mailbox() {
    for later in [RSA, "rsa+b@partner.example"] {
        let (api, hop) = start("");
        write_to(&api, "rsa+a@partner.example");
        api.site.ok(&["cert", "remove", RSA]);
        eventually("mail in clear", || {
            write_to(&api, later);
            hop.take().pop().filter(|it| it.text().contains("Hello"))
        });
        await_count(&api, "downgraded", 1);
    }
}

#[test]
fn envelopes_that_come_again_are_counted_and_shown() {
    let (api, _hop) = start("");
    let intact = envelope(&api.site);
    let mut altered = intact.clone();
    *altered.last_mut().unwrap() ^= 1;
    await_count(&api, "altered", 0);
    for mail in [
        mail_with(RSA, &intact),
        mail_with(RSA, &intact),
        mail_with(RSA, &altered),
        mail_with("other@partner.example", &intact),
    ] {
        send(&api.server.address(1), RSA, &[ALICE], &mail);
    }
    await_count(&api, "altered", 1);
    await_count(&api, "resent", 1);

    let mut browser = Browser::signed_in(&api, "viewer");
    let page = eventually("both warnings", || {
        Some(browser.page("/")).filter(|page| page.contains("under another name"))
    });
    let cause = "its content key came before with another ciphertext";
    assert_shows(&page, &["may have been altered", cause]);
    let listed = browser.page("/messages?warning=resent");
    assert!(listed.contains("other@partner.example") && !listed.contains(cause));
}

#[test]
fn promise_8_explaining_over_http_is_no_padding_oracle() {
    let (api, _hop) = start("");
    let intact = envelope(&api.site);
    let mut altered = intact.clone();
    *altered.iter_mut().nth_back(16).unwrap() ^= 0x80;
    let explain = |envelope: &[u8]| {
        let message = BASE64_STANDARD.encode(mail_with(RSA, envelope));
        let question = json!({ "from": RSA, "to": [ALICE], "message": message });
        api.post("/explain", question).json(200)
    };
    assert_eq!(explain(&intact), explain(&altered));

    let mail = mail_with(RSA, &intact);
    send(&api.server.address(1), RSA, &[ALICE], &mail);
    assert_eq!(explain(&intact)["recipients"][0]["outcome"], "decrypted");
}

#[test]
fn the_preview_holds_mail_to_require_encryption_as_the_gateway_does() {
    let (api, _hop) = start("");
    let pgp =
        "Hello\n-----BEGIN PGP MESSAGE-----\n\nhQEMA5vJY4ebPZ0aAQf9\n-----END PGP MESSAGE-----";
    for (sender, mail) in [
        ("", message(&format!("From: {RSA}"), "Hello")),
        (RSA, message(&format!("From: {RSA}"), pgp)),
        (RSA, mail_with(RSA, &envelope(&api.site))),
    ] {
        send(&api.server.address(1), sender, &[ALICE], &mail);
    }
    let mut browser = Browser::signed_in(&api, "admin");
    let text = format!("[inbound]\nrequire_encryption = '{RSA}'");
    let review = eventually("all three events", || {
        let review = browser.post("/policy", &[("base", "0"), ("text", &text)]);
        review.body.contains("3 deliveries").then_some(review.body)
    });
    assert_shows(&review, &["2 would be treated differently"]);
}

#[test]
fn the_preview_runs_the_real_inbound_decision() {
    let (api, _hop) = start("");
    for from in [RSA, "stranger@else.example"] {
        let mail = mail_with(from, &envelope(&api.site));
        send(&api.server.address(1), from, &[ALICE], &mail);
    }
    let mut browser = Browser::signed_in(&api, "admin");
    eventually("both events", || {
        browser
            .page("/messages")
            .contains("stranger@")
            .then_some(())
    });
    for (setting, change) in [
        ("unsigned_cbc = 'reject'", "decrypted becomes refused"),
        ("decrypt = false", "decrypted becomes admitted"),
        (
            "decrypt = false\nundecryptable = 'reject'",
            "decrypted becomes refused",
        ),
        ("admit_decryptable = true", "refused becomes decrypted"),
    ] {
        let text = format!("[inbound]\n{setting}");
        let review = browser.post("/policy", &[("base", "0"), ("text", &text)]);
        assert_shows(&review.body, &["1 would be treated differently", change]);
    }
}
