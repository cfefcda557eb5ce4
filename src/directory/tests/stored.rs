//! Imported certificates: which are chosen, and for how long.

use chrono::TimeDelta;

use super::*;
use crate::directory::ImportOutcome;
use crate::pki::read_certificates;
use crate::store::trust::Role;
use postseal_smime::testing::{addresses, fixture};

fn fixtures<const N: usize>(names: [&str; N]) -> [Certificate; N] {
    names.map(|name| {
        let mut found = read_certificates(&fixture(&format!("{name}.crt")));
        found.certificates.remove(0)
    })
}

#[tokio::test]
async fn every_valid_encryption_certificate_is_chosen_and_no_other() {
    let directory = directory("").await;
    let [signing, expired, first, second] =
        fixtures(["rsa-signing", "rsa-expired", "rsa", "rsa-second"]);
    directory
        .take(&[&signing, &expired, &first, &second], None)
        .await;
    let chosen = directory.chosen("rsa@partner.example", 1).await;
    assert!(chosen.len() == 2 && chosen.contains(&first) && chosen.contains(&second));
    for (to, why) in [
        (
            "signing@partner.example",
            "its certificate is for signing only",
        ),
        ("expired@partner.example", "its certificate expired on 20"),
        ("nobody@partner.example", "no certificate is known"),
    ] {
        assert!(directory.why_none(to, 1).await.starts_with(why), "{to}");
    }
}

#[tokio::test]
async fn every_spelling_of_every_address_finds_the_certificate() {
    let directory = directory("").await;
    let aliases = fixtures(["aliases"]);
    directory.take(&[&aliases[0]], None).await;
    for to in [
        "first.last@partner.example",
        "FIRST.Last+news@Partner.EXAMPLE",
        "\"first.last\"@partner.example.",
        "user@bücher.example",
        "user@xn--bcher-kva.example",
    ] {
        assert_eq!(directory.chosen(to, 1).await, aliases, "{to}");
    }
    assert_eq!(directory.chosen("first@partner.example", 1).await, []);
}

#[tokio::test]
async fn a_domain_certificate_serves_those_who_have_none() {
    let directory = directory("").await;
    let [own, expired, domain, tree] = fixtures(["p256", "rsa-expired", "x25519", "x448"]);
    directory.take(&[&own, &expired], None).await;
    directory.take(&[&domain], Some("partner.example")).await;
    directory.take(&[&tree], Some(".partner.example")).await;
    for (to, expected) in [
        ("p256@partner.example", &own),
        ("expired@partner.example", &domain),
        ("anyone@partner.example", &domain),
        ("anyone@eu.partner.example", &tree),
    ] {
        let chosen = directory.chosen(to, 1).await;
        assert_eq!(chosen, std::slice::from_ref(expected), "{to}");
    }
    assert_eq!(directory.chosen("anyone@evil-partner.example", 1).await, []);
}

#[tokio::test]
async fn the_cache_never_outlasts_a_date_or_a_change() {
    let directory = directory("cache_ttl = '999d'\nmiss_ttl = '999d'").await;
    let to = address("a@b.example");
    let person = Party::root("root").issue("a", [2, 9], &[addresses(&[to.key()])]);
    let count = async |now| directory.lookup(&to, now).await.unwrap().usable.len();
    assert_eq!(count(day(1)).await, 0);
    directory.take(&[&person.certificate], None).await;
    assert_eq!([count(day(1)).await, count(day(2)).await], [0, 1]);

    let cached = directory.lookup(&to, day(3)).await.unwrap();
    let later = directory.lookup(&to, day(9)).await.unwrap();
    assert!(Arc::ptr_eq(&cached, &later));
    assert_eq!(count(day(9) + TimeDelta::seconds(1)).await, 0);

    directory
        .take(&[&person.certificate], Some("c@b.example"))
        .await;
    assert_eq!(directory.chosen("c@b.example", 3).await.len(), 1);
    let other_node = on(directory.store.neighbour().await, "");
    let removed = other_node
        .remove(&Actor::gateway(), &selector("c@b.example"), day(3))
        .await;
    assert_eq!(removed.unwrap().items.len(), 1);
    directory.store.refresh().await.unwrap();
    assert_eq!(directory.chosen("c@b.example", 3).await, []);
}

#[tokio::test]
async fn a_failure_is_never_read_as_no_certificate() {
    let directory = directory("").await;
    directory.take(&[&fixtures(["rsa"])[0]], None).await;
    let damage = sqlx::query("UPDATE certificates SET der = substr(der, 1, 99)");
    damage.execute(directory.store.pool()).await.unwrap();
    let damaged = directory.lookup_on("rsa@partner.example", 1).await;
    let error = damaged.unwrap_err();
    assert!(error.to_string().contains("damaged certificate"));
    directory.store.close().await;
    let closed = directory.lookup_on("a@b.example", 1).await;
    assert!(matches!(closed, Err(Error::Store(_))));
}

#[tokio::test]
async fn an_import_trusts_no_issuer_and_says_what_it_did() {
    let directory = directory("").await;
    let root = Party::root("root");
    let person = root.person("a@b.example", &[]).certificate;
    let nameless = root.issue("nameless", [0, 9], &[]).certificate;
    let all = [&person, &root.certificate, &nameless, &person];
    let import = directory.take(&all, None).await;
    let outcomes: Vec<_> = import.certificates.iter().map(|one| one.outcome).collect();
    use ImportOutcome::{Added, Issuer, Known, Skipped};
    assert_eq!(outcomes, [Added, Issuer, Skipped, Known]);
    let authorities = directory.authorities().await;
    assert_eq!(authorities[0].role, Role::Intermediate);
    let which = selector(person.fingerprint());
    let shown = directory.show(&which, day(1)).await.unwrap();
    assert_eq!(shown[0].chain, [root.certificate]);
}

#[tokio::test]
async fn only_the_top_of_a_chain_becomes_a_root() {
    let directory = directory("").await;
    let (root, a, b) = (Party::root("root"), Party::root("a"), Party::root("b"));
    let (first, second) = (root.authority("1", &[]), root.authority("2", &[]));
    let alone = Party::root("absent").authority("alone", &[]);
    for file in [
        [&first.certificate, &root.certificate],
        [&second.certificate, &alone.certificate],
        [&a.cross_certify(&b), &b.cross_certify(&a)],
    ] {
        directory.trust(&file).await;
    }
    let mut list = directory.authorities().await;
    assert_eq!(list.len(), 6);
    list.retain(|entry| entry.role == Role::Root);
    let mut roots: Vec<_> = list
        .iter()
        .map(|entry| entry.certificate.subject().to_string())
        .collect();
    roots.sort();
    assert_eq!(roots, ["CN=a", "CN=alone", "CN=b", "CN=root"]);
}

#[tokio::test]
async fn lists_are_searched_and_put_the_soonest_expiry_first() {
    let directory = directory("").await;
    let root = Party::root("root");
    let person = |to, days| root.issue("P_1", [0, days], &[addresses(&[to])]);
    let people = [
        person("a@x.example", 90).certificate,
        person("b@y.example", 20).certificate,
        person("c@y.example", 10).certificate,
    ];
    directory.take(&people.each_ref(), None).await;
    let owners = async |search: &str, expires_before| {
        let page = Page::all().searching(Some(search.into()));
        let filter = Filter {
            expires_before,
            pending: false,
        };
        directory.initials(&page, filter).await
    };
    assert_eq!(owners("", Some(day(30))).await, "cb");
    assert_eq!(owners("@Y.", None).await, "bc");
    assert_eq!(owners("cn=p_", None).await, "abc");
    let digits = format!("{:.10}", people[1].fingerprint());
    assert_eq!(owners(&digits, None).await, "b");
    assert_eq!(directory.count(day(15), day(95)).await.unwrap(), 2);
}
