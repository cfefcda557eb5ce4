//! What each route does.

use serde_json::json;

use super::{Api, column};
use crate::support::{Hop, Site, eventually, fixture, message, send};

const TOML: &str = "Content-Type: application/toml";
const JSON: &str = "Content-Type: application/json";
const STRICT: &str = "# Banks\n[[outbound]]\nto = ['@bank.example']\nencrypt = 'required'\n";

fn file(name: &str) -> String {
    std::fs::read_to_string(fixture(name)).unwrap()
}

#[test]
fn the_policy_is_replaced_only_by_someone_who_has_read_it() {
    let api = Api::start();
    let put = |tag: &str, text| api.send("PUT /policy", &[TOML, &format!("If-Match: {tag}")], text);
    let outcome = || {
        let question = json!({ "from": "ann@example.com", "to": ["clerk@bank.example"] });
        api.post("/explain", question).json(200)["recipients"][0]["outcome"].clone()
    };
    assert_eq!(
        api.send("GET /policy", &[], "").field("etag"),
        Some("\"0\"")
    );
    assert_eq!(outcome(), "clear");

    api.send("PUT /policy", &[TOML], STRICT)
        .problem(428, "If-Match");
    assert_eq!(put("\"0\"", STRICT).field("etag"), Some("\"1\""));
    put("\"0\"", "# late").problem(412, "at version 1, not 0");
    put("anything", "# late").problem(412, "one ETag");
    put("*", "").problem(422, "the body is empty");
    let form = [
        "Content-Type: application/x-www-form-urlencoded",
        "If-Match: *",
    ];
    api.send("PUT /policy", &form, STRICT.replace('\n', ""))
        .problem(415, "application/toml");
    assert_eq!(outcome(), "refused");
    assert_eq!(api.site.ok(&["policy", "show"]), STRICT);

    let mut edited = api.get("/policy");
    edited["text"] = "# nothing".into();
    assert_eq!(
        api.send(
            "PUT /policy",
            &[JSON, "If-Match: \"1\""],
            edited.to_string()
        )
        .json(200)["version"],
        2
    );
    api.send("POST /policy/rollback", &["If-Match: \"1\""], "")
        .problem(412, "at version 2");
    assert_eq!(
        api.send("POST /policy/rollback", &[], "").json(200)["text"],
        STRICT
    );
    assert_eq!(
        api.post("/policy/rollback", json!({ "version": 2 }))
            .json(200)["version"],
        4
    );
    assert_eq!(
        column(&api.get("/policy/history?limit=2"), "text"),
        ["# nothing", STRICT]
    );
    assert_eq!(api.get("/policy/history/1")["text"], STRICT);

    let faulty = api.post(
        "/policy/validate",
        json!({ "text": STRICT.replace("required", "always") }),
    );
    assert_eq!(faulty.problem(422, "always")["errors"][0]["line"], 4);
    assert_eq!(
        api.post("/policy/validate", json!({ "text": STRICT }))
            .json(200),
        json!({ "warnings": [] })
    );
}

#[test]
fn the_allow_list_is_the_command_lines() {
    let api = Api::start();
    let entry = json!({ "sender": "Pat <Pat@Partner.Example>", "recipient": "ann@example.com", "proof": "dkim" });
    assert_eq!(
        api.post("/allow-list", entry).json(201)["sender"],
        "pat@partner.example"
    );
    let bad = api.send(
        "POST /allow-list/import",
        &[],
        "a.example\nb@@\nc.example\n",
    );
    assert_eq!(bad.problem(422, "line 2")["errors"][0]["line"], 2);
    let good = api.send(
        "POST /allow-list/import?note=tender",
        &[],
        "a.example\n.b.example\n",
    );
    assert_eq!(good.json(200)["entries"], 2);

    let first = api.get("/allow-list?limit=2");
    assert_eq!(column(&first, "sender"), [".b.example", "@a.example"]);
    let second = api.get(&format!("/allow-list?limit=2&after={}", first["next"]));
    assert_eq!(
        (column(&second, "proof"), &second["next"]),
        (vec!["dkim"], &json!(null))
    );
    assert_eq!(
        api.get("/allow-list?search=TENDER")["items"],
        api.site.json(&["allow", "list", "tender"])
    );

    let remove = |query: &str| api.send(&format!("DELETE /allow-list?{query}"), &[], "");
    remove("sender=a.example&recipent=ann@example.com")
        .problem(400, "unknown parameter \"recipent\"");
    remove("sender=pat@partner.example").problem(404, "for everyone");
    assert_eq!(
        remove("sender=pat@partner.example&recipient=ann@example.com").status,
        204
    );
    assert_eq!(
        column(&api.get("/allow-list"), "sender"),
        [".b.example", "@a.example"]
    );
}

#[test]
fn certificates_are_imported_judged_and_removed() {
    let api = Api::start();
    let import =
        |query: &str, text: &str| api.send(&format!("POST /certificates{query}"), &[], text);
    import("", "no certificate").problem(422, "no certificate was found");
    let imported = import("", &(file("x25519.crt") + &file("rsa-expired.crt"))).json(200);
    let fingerprint = imported["certificates"][0]["fingerprint"].as_str().unwrap();
    import("?owner=@subsidiary.example", &file("x25519.crt")).json(200);

    assert_eq!(
        column(&api.get("/certificates?search=x25519"), "fingerprint"),
        [fingerprint; 2]
    );
    assert_eq!(
        column(
            &api.get("/certificates?expiring=30&search=expired@"),
            "owner"
        ),
        ["expired@partner.example"]
    );
    assert_eq!(
        api.get("/certificates/anyone@subsidiary.example")["items"][0]["chosen"],
        true
    );
    assert_eq!(
        api.get("/certificates/expired@partner.example")["items"][0]["chosen"],
        false
    );

    let remove = |query| {
        api.send(
            &format!("DELETE /certificates/{fingerprint}{query}"),
            &[],
            "",
        )
    };
    assert_eq!(
        column(&remove("?owner=@subsidiary.example").json(200), "owner"),
        ["@subsidiary.example"]
    );
    assert_eq!(
        column(&remove("").json(200), "owner"),
        ["x25519@partner.example"]
    );
    remove("").problem(404, "no certificate matches");
}

#[test]
fn a_certificate_from_an_untrusted_signature_waits_for_approval() {
    let (partner, site, hop) = (
        Site::for_domain("partner.example"),
        Site::new(),
        Hop::start(),
    );
    let (from, to) = ("rsa@partner.example", "ann@example.com");
    let sender = partner
        .listen("smtp", "outbound", &hop)
        .hold_keys(&["rsa"])
        .serve();
    send(
        &sender.address(0),
        from,
        &[to],
        &message(&format!("From: {from}\nTo: {to}"), "Hello"),
    );
    site.listen("smtp", "inbound", &hop);
    let api = Api::of(site);
    send(&api.server.address(0), from, &[to], &hop.take_one().data);
    let reply = || {
        api.post("/explain", json!({ "from": to, "to": [from] }))
            .json(200)["recipients"][0]["outcome"]
            .clone()
    };

    let pending = api.get("/certificates?pending=true");
    assert_eq!(
        (column(&pending, "owner"), reply()),
        (vec![from], "clear".into())
    );
    let approve = format!(
        "POST /certificates/{}/approve",
        column(&pending, "fingerprint")[0]
    );
    assert_eq!(api.send(&approve, &[], "").json(200)["source"], "approved");
    assert_eq!(reply(), "encrypted");
    api.send(&approve, &[], "")
        .problem(404, "no pending certificate");
}

#[test]
fn roots_are_added_found_and_removed() {
    let api = Api::start();
    api.send("POST /trust", &[], file("rsa.crt"))
        .problem(422, "not an authority");
    let added = api.send("POST /trust", &[], file("root.crt")).json(200);
    let fingerprint = added["added"][0]["fingerprint"].as_str().unwrap();
    assert_eq!(
        column(&api.get("/trust?search=TEST+ROOT"), "fingerprint"),
        [fingerprint]
    );
    for query in ["search=other", "after=1"] {
        assert_eq!(api.get(&format!("/trust?{query}"))["items"], json!([]));
    }
    assert_eq!(
        api.send(&format!("DELETE /trust/{fingerprint}"), &[], "")
            .json(200)["role"],
        "root"
    );
    assert_eq!(api.site.json(&["trust", "list"]), json!([]));
}

#[test]
fn keys_go_in_and_never_come_out() {
    let api = Api::start();
    let key = file("alice.key");
    let base64: Vec<_> = key.lines().filter(|line| !line.starts_with('-')).collect();
    let import = |key: &str, certificate| {
        api.post(
            "/keys",
            json!({ "key": key, "certificate": file(certificate) }),
        )
    };
    import("junk", "alice.crt").problem(422, "key: it is not a private key");
    import(&key, "bob.crt").problem(422, "certificate");
    let added = import(&key, "alice.crt").json(200);
    assert_eq!(
        import(&base64.join("\n"), "alice.crt").json(200)["known"][0]["owner"],
        "alice@example.com"
    );

    let question = json!({ "from": "alice@example.com", "to": ["pat@partner.example"] });
    let is_signed =
        || api.post("/explain", question.clone()).json(200)["recipients"][0]["signed"] == true;
    assert!(is_signed());
    let listed = api.get("/keys");
    assert_eq!(column(&listed, "owner"), ["alice@example.com"]);
    let route = format!("/keys/{}", column(&listed, "fingerprint")[0]);
    api.send(&format!("GET {route}"), &[], "")
        .problem(405, "Allow");
    let removed = api.send(&format!("DELETE {route}"), &[], "").json(200);
    assert!(!is_signed());
    let told = format!(
        "{added}{listed}{removed}{}{}",
        api.get("/audit"),
        api.server.log()
    );
    assert!(base64.iter().all(|line| !told.contains(line)));
}

#[test]
fn events_tell_what_happened_and_nothing_of_the_text() {
    let (site, hop) = (Site::new(), Hop::start());
    site.listen("smtp", "outbound", &hop).import(&["x25519"]);
    let api = Api::of(site);
    let to = ["x25519@partner.example", "=1+1@other.example"];
    let header = "From: ann@example.com\nSubject: Merger\nMessage-ID: <7@example.com>";
    send(
        &api.server.address(0),
        "ann@example.com",
        &to,
        &message(header, "Merger"),
    );

    let events = eventually("both events", || {
        Some(api.get("/events?message_id=7@example.com"))
            .filter(|page| page["items"][1].is_object())
    });
    assert_eq!(column(&events, "outcome"), ["clear", "encrypted"]);
    assert_eq!(
        column(
            &api.get("/events?address=X25519@partner.example"),
            "outcome"
        ),
        ["encrypted"]
    );
    assert_eq!(
        api.get("/events?until=2020-01-01T00:00:00Z")["items"],
        json!([])
    );

    let csv = api.send("GET /events.csv?outcome=clear", &[], "").body;
    assert_eq!(csv.lines().count(), 2);
    assert!(csv.contains(",\"'=1+1@other.example\",\"clear\","), "{csv}");
    let audit = api.send("GET /audit.csv?search=certificates", &[], "").body;
    assert!(
        audit.contains("\"command line\",\"certificates\""),
        "{audit}"
    );
    let metrics = api.raw("GET /metrics", &[], "").body;
    assert!(
        metrics.contains("outcome=\"encrypted\"") && metrics.ends_with("# EOF\n"),
        "{metrics}"
    );
    assert!(!format!("{events}{csv}{metrics}").contains("Merger"));
}

#[test]
fn every_error_is_a_problem_document() {
    let api = Api::start();
    let too_large = " ".repeat((1 << 20) + 1);
    for (route, media_type, body, status, text) in [
        ("GET /nothing", JSON, "", 404, "no such route"),
        ("PATCH /policy", JSON, "", 405, "Allow"),
        ("GET /policy/history/one", JSON, "", 400, "one"),
        (
            "GET /policy/history/7",
            JSON,
            "",
            404,
            "no policy version 7",
        ),
        ("GET /events?limit=0", JSON, "", 400, "from 1 to 1000"),
        (
            "GET /events?since=yesterday",
            JSON,
            "",
            400,
            "since: write it like",
        ),
        ("GET /events?outcome=lost", JSON, "", 400, "encrypted"),
        ("DELETE /allow-list", JSON, "", 400, "sender"),
        ("POST /allow-list", JSON, "{", 400, "JSON"),
        (
            "POST /allow-list",
            JSON,
            r#"{"sender": "a.example", "prof": "dkim"}"#,
            422,
            "prof",
        ),
        (
            "POST /allow-list",
            JSON,
            r#"{"sender": "nobody"}"#,
            422,
            "sender: ",
        ),
        ("POST /allow-list", TOML, "", 415, "application/json"),
        ("POST /allow-list", JSON, &too_large, 413, "1MiB"),
        ("POST /explain", JSON, r#"{"to": []}"#, 422, "recipients"),
    ] {
        api.send(route, &[media_type], body).problem(status, text);
    }
    let wrong_method = api.send("PATCH /policy", &[], "");
    assert_eq!(wrong_method.field("allow"), Some("GET,HEAD,PUT"));
    assert_eq!(wrong_method.field("cache-control"), Some("no-store"));
    api.raw("POST /healthz", &[], "").problem(405, "Allow");

    let long_list = format!("a.example\n{too_large}");
    assert_eq!(
        api.send("POST /allow-list/import", &[], long_list)
            .json(200)["entries"],
        1
    );
}
