//! Who gets in, to what, and for how long.

use super::{Browser, assert_shows};
use crate::admin::{Api, token};
use crate::support::Site;

const ROLES: [&str; 3] = ["viewer", "operator", "admin"];

/// Each route, the least role that it needs, and its answer to a request with nothing filled in.
const ROUTES: [(&str, &str, u16); 30] = [
    ("GET /", "viewer", 200),
    ("GET /messages", "viewer", 200),
    ("POST /messages/allow", "operator", 422),
    ("GET /explain", "viewer", 200),
    ("POST /explain", "viewer", 200),
    ("GET /policy", "viewer", 200),
    ("POST /policy", "admin", 200),
    ("GET /policy/history", "viewer", 200),
    ("GET /policy/version", "viewer", 422),
    ("POST /policy/rollback", "admin", 422),
    ("GET /allow-list", "viewer", 200),
    ("POST /allow-list/add", "operator", 422),
    ("POST /allow-list/import", "operator", 422),
    ("POST /allow-list/remove", "operator", 422),
    ("GET /certificates", "viewer", 200),
    ("GET /certificates/pending", "viewer", 200),
    ("GET /certificates/show", "viewer", 422),
    ("POST /certificates/import", "operator", 422),
    ("POST /certificates/approve", "operator", 422),
    ("POST /certificates/remove", "operator", 422),
    ("GET /certificates/trust", "viewer", 200),
    ("POST /certificates/trust/add", "admin", 422),
    ("POST /certificates/trust/remove", "admin", 422),
    ("GET /certificates/keys", "viewer", 200),
    ("GET /audit", "viewer", 200),
    ("GET /tokens", "admin", 200),
    ("POST /tokens/create", "admin", 422),
    ("POST /tokens/revoke", "admin", 404),
    ("GET /no-such-page", "viewer", 404),
    ("POST /sign-out", "viewer", 303),
];

#[test]
fn every_route_is_in_the_table() {
    let source = include_str!("../../../src/admin/console/mod.rs");
    let paths = source
        .split(".route(")
        .filter_map(|rest| rest.trim_start().strip_prefix('"')?.split('"').next());
    let unlisted: Vec<_> = paths
        .filter(|path| {
            !ROUTES
                .iter()
                .any(|(route, ..)| route.ends_with(&format!(" {path}")))
        })
        .collect();
    assert_eq!(unlisted, ["/sign-in", "/console.css", "/icon.svg"]);
}

#[test]
fn every_route_needs_its_role() {
    let api = Api::start();
    for (rank, role) in ROLES.into_iter().enumerate() {
        let mut browser = Browser::signed_in(&api, role);
        for (route, least, status) in ROUTES {
            let answer = browser.send(route, &[], format!("csrf={}", browser.csrf).as_bytes());
            let expected = if ROLES[..=rank].contains(&least) {
                status
            } else {
                403
            };
            assert_eq!(
                answer.status, expected,
                "{route} as {role}: {}",
                answer.body
            );
        }
    }
}

#[test]
fn without_a_login_every_route_leads_to_the_sign_in_page() {
    let api = Api::start();
    for fields in [&[][..], &["Cookie: postseal_login=0123"]] {
        for (route, ..) in ROUTES {
            let answer = api.raw(route, fields, "");
            assert_eq!((answer.status, &*answer.body), (303, ""), "{route}");
            assert!(answer.field("location").unwrap().starts_with("/sign-in"));
        }
    }
}

#[test]
fn every_form_needs_the_csrf_token_of_its_own_login() {
    let api = Api::start();
    let (mut browser, other) = (
        Browser::signed_in(&api, "admin"),
        Browser::signed_in(&api, "admin"),
    );
    for (route, ..) in ROUTES
        .iter()
        .filter(|(route, ..)| route.starts_with("POST"))
    {
        let own = browser.csrf.clone();
        for (fields, csrf) in [
            (&[][..], ""),
            (&[], &other.csrf),
            (&["Sec-Fetch-Site: same-site"], &own),
        ] {
            let answer = browser.send(route, fields, format!("csrf={csrf}").as_bytes());
            assert_eq!(answer.status, 403, "{route}");
            assert_shows(&answer.body, &["came from another site"]);
        }
    }
    assert_eq!(
        Browser::new(&api)
            .post("/sign-in", &[("token", &token(&api.site, "admin"))])
            .status,
        403
    );
}

#[test]
fn the_api_takes_a_login_and_for_changes_its_csrf_token() {
    let api = Api::start();
    let mut browser = Browser::signed_in(&api, "operator");
    assert_eq!(browser.get("/api/v1/audit.csv").status, 200);
    assert_eq!(browser.get("/api/v1/tokens").status, 403);
    let (json, csrf) = (
        "Content-Type: application/json",
        format!("X-CSRF-Token: {}", browser.csrf),
    );
    let entry = br#"{"sender": "@partner.example"}"#;
    assert_eq!(
        browser
            .send("POST /api/v1/allow-list", &[json], entry)
            .status,
        403
    );
    assert_eq!(
        browser
            .send("POST /api/v1/allow-list", &[json, &csrf], entry)
            .status,
        201
    );
}

#[test]
fn cookies_and_pages_are_locked_down() {
    for (url, name, secure) in [
        ("", "postseal_login", ""),
        (
            "url = 'https://gw.example.com'",
            "__Host-postseal_login",
            "; Secure",
        ),
    ] {
        let api = with_admin_settings(url);
        let mut browser = Browser::new(&api);
        let answer = browser.sign_in(&token(&api.site, "viewer"));
        let expected = format!(
            "{name}={}; Path=/; HttpOnly; SameSite=Lax{secure}",
            browser.cookies[name]
        );
        assert_eq!(answer.field("set-cookie"), Some(&*expected));

        let page = browser.get("/");
        let policy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
        assert_eq!(page.field("content-security-policy"), Some(policy));
        assert_eq!(page.field("cache-control"), Some("no-store"));
    }
}

#[test]
fn signing_in_returns_to_the_wanted_page_and_never_to_another_site() {
    let api = Api::start();
    let (mut browser, token) = (Browser::new(&api), token(&api.site, "viewer"));
    let detour = browser.get("/messages?search=a");
    assert_shows(
        &browser.follow(detour),
        &["name=\"next\" value=\"/messages?search=a\""],
    );
    for (next, expected) in [
        ("/messages?search=a", "/messages?search=a"),
        ("//other.example", "/"),
    ] {
        assert_eq!(
            browser
                .post("/sign-in", &[("token", &token), ("next", next)])
                .field("location"),
            Some(expected)
        );
    }
}

#[test]
fn a_login_outlives_its_node_but_not_its_token_or_a_sign_out() {
    let api = Api::start();
    let (mut viewer, mut admin) = (
        Browser::signed_in(&api, "viewer"),
        Browser::signed_in(&api, "admin"),
    );
    let (viewers, admins) = (viewer.cookies.clone(), admin.cookies.clone());
    let id = super::value_of(&admin.page("/tokens?search=viewer"), "id").unwrap();
    assert_shows(
        &admin.submit("/tokens/revoke", &[("id", &id)]),
        &["Revoked token"],
    );
    assert_eq!(viewer.get("/").status, 303);

    api.server.stop();
    let api = Api::serving(api.site);
    let with = |cookies: &_| Browser {
        cookies: Clone::clone(cookies),
        ..Browser::new(&api)
    };
    assert_eq!(with(&viewers).get("/").status, 303);
    let mut admin = with(&admins);
    admin.page("/");
    assert_shows(&admin.submit("/sign-out", &[]), &["You are signed out"]);
    assert_eq!(with(&admins).get("/").status, 303);
}

#[test]
fn a_link_signs_in_once() {
    let api = Api::start();
    let link = api.site.ok(&["token", "link", "--role", "operator"]);
    let path = &link.trim()[link.find("/sign-in/").unwrap()..];
    assert_eq!(api.raw(&format!("HEAD {path}"), &[], "").status, 200);
    let mut browser = Browser::new(&api);
    let answer = browser.get(path);
    assert_shows(&browser.follow(answer), &["<span>operator</span>"]);
    assert_eq!(browser.get(path).field("location"), Some("/"));
    let again = Browser::new(&api).get(path);
    assert_eq!(again.status, 403);
    assert_shows(&again.body, &["has been used or has expired"]);
}

#[test]
fn failed_sign_ins_are_limited() {
    let api = Api::start();
    let mut browser = Browser::new(&api);
    for _ in 0..5 {
        assert_eq!(browser.sign_in("postseal_wrong").status, 403);
        assert_eq!(browser.get("/sign-in/link?code=wrong").status, 403);
    }
    let answer = browser.sign_in("postseal_wrong");
    assert_eq!(answer.status, 429);
    assert_shows(&answer.body, &["too many sign-ins have failed"]);
    assert!(
        !answer.body.contains("postseal_wrong") && !api.server.log().contains("postseal_wrong")
    );
}

#[cfg(not(feature = "saml"))]
#[test]
fn a_build_without_saml_says_so_and_takes_a_token() {
    let api = with_admin_settings("saml = { metadata = 'idp.xml', roles = { admin = 'mail' } }");
    assert!(
        api.server
            .log()
            .contains("this build of Postseal has no SAML")
    );
    assert_shows(
        &Browser::new(&api).page("/sign-in"),
        &["this build of Postseal has no SAML"],
    );
    Browser::signed_in(&api, "viewer").page("/");
}

fn with_admin_settings(settings: &str) -> Api {
    let site = Site::new();
    site.configure(&format!("[admin]\nbind = '127.0.0.1:0'\n{settings}"));
    Api::serving(site)
}
