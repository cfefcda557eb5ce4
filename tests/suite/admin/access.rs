//! Who may do what.

use std::collections::BTreeSet;

use serde_json::json;

use super::{Api, column, token};

const ROLES: [&str; 3] = ["viewer", "operator", "admin"];

/// The least role for each route, written out here so that a slip in the code's table shows.
const ROUTES: [&[&str]; 3] = [
    &[
        "GET /allow-list",
        "GET /audit",
        "GET /audit.csv",
        "GET /certificates",
        "GET /certificates/{fingerprint}",
        "GET /events",
        "GET /events.csv",
        "GET /keys",
        "GET /openapi.json",
        "GET /policy",
        "GET /policy/history",
        "GET /policy/history/{version}",
        "GET /trust",
        "POST /explain",
        "POST /policy/validate",
    ],
    &[
        "DELETE /allow-list",
        "DELETE /certificates/{fingerprint}",
        "POST /allow-list",
        "POST /allow-list/import",
        "POST /certificates",
        "POST /certificates/{fingerprint}/approve",
    ],
    &[
        "DELETE /keys/{fingerprint}",
        "DELETE /tokens/{id}",
        "DELETE /trust/{fingerprint}",
        "GET /tokens",
        "POST /keys",
        "POST /policy/rollback",
        "POST /tokens",
        "POST /trust",
        "PUT /policy",
    ],
];

#[test]
fn every_route_is_tried_with_each_role_and_with_none() {
    let api = Api::start();
    let bearers = ROLES.map(|role| format!("Authorization: Bearer {}", token(&api.site, role)));
    let document = api.get("/openapi.json");
    let mut tried =
        BTreeSet::from(["/healthz", "/readyz", "/metrics"].map(|path| format!("GET {path}")));
    for route in &tried {
        assert_eq!(api.raw(route, &[], "").status, 200, "{route}");
    }

    for (needed, routes) in ROUTES.into_iter().enumerate() {
        for route in routes {
            let route = route.replace(' ', " /api/v1");
            let (method, path) = route.split_once(' ').unwrap();
            let described = &document["paths"][path][method.to_lowercase()]["security"];
            assert_eq!(*described, json!([{ "token": [ROLES[needed]] }]), "{route}");

            let request = route.replace(['{', '}'], "");
            let stranger = api.raw(&request, &[], "");
            stranger.problem(401, "Authorization: Bearer");
            assert_eq!(
                stranger.field("www-authenticate"),
                Some("Bearer realm=\"postseal\"")
            );
            for (held, bearer) in bearers.iter().enumerate() {
                let answer = api.raw(&request, &[bearer], "");
                if held < needed {
                    answer.problem(403, &format!("needs the role {}", ROLES[needed]));
                } else {
                    let is_let_in = !matches!(answer.status, 401 | 403 | 405 | 500..);
                    assert!(is_let_in, "{route} as {}: {}", ROLES[held], answer.body);
                }
            }
            tried.insert(route);
        }
    }

    let described = document["paths"]
        .as_object()
        .unwrap()
        .iter()
        .flat_map(|(path, item)| {
            let methods = item.as_object().unwrap().keys();
            methods.map(move |method| format!("{} {path}", method.to_uppercase()))
        });
    assert_eq!(tried, described.collect());
    for route in ["GET /api/v1/nothing", "PATCH /api/v1/policy"] {
        api.raw(route, &[], "").problem(401, "Bearer");
    }
}

#[test]
fn a_token_ends_at_once_when_revoked_by_either_way() {
    let api = Api::start();
    let read = |secret: &str| {
        api.raw(
            "GET /api/v1/policy",
            &[&format!("authorization: bearer {secret}")],
            "",
        )
    };
    let made = api
        .post(
            "/tokens",
            json!({ "role": "viewer", "name": "monitor", "expires": "1h" }),
        )
        .json(201);
    let (id, first) = (
        made["id"].as_str().unwrap(),
        made["secret"].as_str().unwrap(),
    );
    let second = token(&api.site, "operator");
    assert_eq!([read(first).status, read(&second).status], [200, 200]);

    assert_eq!(
        api.send(&format!("DELETE /tokens/{id}"), &[], "").status,
        204
    );
    assert!(
        api.site
            .ok(&["token", "revoke", &second])
            .contains("\"operator\"")
    );
    for secret in [first, &second] {
        read(secret).problem(401, "unknown, expired or revoked");
        let told = [
            api.get("/tokens"),
            api.get("/audit"),
            api.site.json(&["token", "list"]),
        ];
        assert!(!format!("{told:?}{}", api.server.log()).contains(secret));
    }
    assert_eq!(
        api.site.ok(&["token", "list"]).matches("revoked").count(),
        2
    );
    assert_eq!(
        column(&api.get("/audit?search=revoke"), "via"),
        ["command line", "api"]
    );

    api.post(
        "/tokens",
        json!({ "role": "viewer", "expires": "2020-01-01" }),
    )
    .problem(422, "already passed");
    assert!(
        api.site
            .fails(&["token", "revoke", "0000"])
            .contains("no such token")
    );
    assert_eq!(
        api.site.run(&["token", "create", "--role", "root"]).status,
        2
    );
}

#[test]
fn failed_sign_ins_are_limited_without_locking_out_a_working_client() {
    let api = Api::start();
    let unused = token(&api.site, "viewer");
    let try_token = |secret: &str| {
        api.raw(
            "GET /api/v1/policy",
            &[&format!("Authorization: Bearer {secret}")],
            "",
        )
    };
    assert_eq!(try_token(&api.token).status, 200);
    for _ in 0..10 {
        try_token("mistyped").problem(401, "unknown");
    }
    for secret in ["mistyped", &unused] {
        let answer = try_token(secret);
        answer.problem(429, "try again in");
        assert!(answer.field("retry-after").is_some());
    }
    assert_eq!(try_token(&api.token).status, 200);
    assert!(
        api.raw("GET /metrics", &[], "")
            .body
            .contains("postseal_sign_in_failures_total 10\n")
    );
}
