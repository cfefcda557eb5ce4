//! CRLs, OCSP responses and issuers, fetched and kept.

use tokio_util::sync::CancellationToken;

use super::*;
use crate::pki::RevocationReason::{CaCompromise, Hold, KeyCompromise, Superseded};
use crate::pki::ocsp;
use crate::trust::web::{ALLOW, Reply, Web};
use postseal_smime::testing::{crl_at, issuer_at, ocsp_at, reencoded};

fn settings(more: &str) -> String {
    format!("[revocation]\n{ALLOW}\n{more}")
}

/// An imported certificate whose CRL is at `/crl`.
async fn with_import(more: &str) -> (Directory, Web, Party, Certificate) {
    let (directory, web) = (directory(&settings(more)).await, Web::start().await);
    let root = Party::root("root");
    let person = root.person(ALICE, &[crl_at(&web.url("/crl"))]).certificate;
    directory.take(&[&person, &root.certificate], None).await;
    (directory, web, root, person)
}

impl Directory {
    async fn status(&self, on: i64) -> String {
        let lookup = self.lookup_on(ALICE, on).await.unwrap();
        lookup.considered[0].status.to_string()
    }
}

#[tokio::test]
async fn a_revocation_ends_the_use_of_an_import_for_good_and_on_every_node() {
    let (directory, web, root, person) = with_import("").await;
    web.publish("/crl", root.crl(0, &[]).der());
    assert_eq!(directory.status(1).await, "good");
    web.publish("/crl", root.crl(2, &[(&person, KeyCompromise)]).der());
    let why = "its certificate was revoked on 2030-03-19 (key-compromise)";
    assert_eq!(directory.why_none(ALICE, 2).await, why);
    let trust = directory.signer(&person, &[], 2).await;
    assert!(matches!(trust, SignerTrust::Invalid(why) if why.contains("revoked")));

    let other_node = directory.store.neighbour().await;
    let offline = on(other_node, "revocation.fetch = false");
    assert_eq!(offline.why_none(ALICE, 3).await, why);

    let listed = offline.list(&Page::all(), Filter::default()).await.unwrap();
    assert!(listed.items[0].revoked);
    let again = offline.take(&[&person], None).await.certificates.remove(0);
    assert!(why.ends_with(&again.note.unwrap()));
}

#[tokio::test]
async fn only_a_true_and_newer_crl_lifts_a_hold() {
    let (directory, web, root, person) = with_import("").await;
    web.publish("/crl", root.crl(1, &[(&person, Hold)]).der());
    assert_eq!(directory.status(1).await, "revoked");
    for (on, crl, status) in [
        (2, root.crl(0, &[]), "revoked"),
        (3, Party::root("root").crl(3, &[]), "revoked"),
        (4, root.crl(4, &[]), "good"),
    ] {
        web.publish("/crl", crl.der());
        assert_eq!(directory.status(on).await, status, "day {on}");
    }
}

#[tokio::test]
async fn an_unknown_status_uses_the_certificate_or_defers_but_never_hides_it() {
    let (directory, _web, _, person) = with_import("").await;
    assert_eq!(directory.chosen(ALICE, 1).await, [person]);
    assert!(directory.status(1).await.ends_with("answers 404 Not Found"));

    let (directory, web, root, _) = with_import("unknown = 'defer'").await;
    let lookup = async |on| directory.lookup_on(ALICE, on).await;
    assert!(matches!(lookup(1).await, Err(Error::Undecided(_))));
    web.publish("/crl", root.crl(2, &[]).der());
    assert_eq!(directory.status(2).await, "good");
    let error = lookup(13).await.unwrap_err();
    assert!(error.to_string().contains("out of date"));
}

#[tokio::test]
async fn a_restart_needs_no_download_and_a_silent_server_holds_up_nothing() {
    let (directory, web, root, _) = with_import("").await;
    web.publish("/crl", root.crl(1, &[]).der());
    assert_eq!(directory.status(1).await, "good");
    web.set("/crl", Reply::Never);

    let patient = settings("wait = '1d'\ntimeout = '1d'\nunknown = 'defer'");
    let restarted = on(directory.store.clone(), &patient);
    tokio::select! {
        biased;
        () = restarted.maintain(CancellationToken::new()) => unreachable!(),
        () = async {
            assert_eq!((restarted.status(1).await, web.requests()), ("good".into(), 1));
            assert_eq!(restarted.status(5).await, "good");
        } => {}
    }
}

#[tokio::test]
async fn a_revoked_intermediate_takes_its_people_with_it_unless_there_is_another_path() {
    let (directory, web) = (directory(&settings("")).await, Web::start().await);
    let root = Party::root("root");
    let issuer = root.authority("issuer", &[ocsp_at(&web.url("/ocsp"))]);
    let person = issuer.person(ALICE, &[]).certificate;
    let query = ocsp::Query {
        certificate: issuer.certificate.clone(),
        issuer: root.certificate.clone(),
    };
    web.publish("/ocsp", &root.ocsp(&query, 1, true));
    directory
        .trust(&[&root.certificate, &issuer.certificate])
        .await;
    let trust = directory.signer(&person, &[], 1).await;
    let why = "certificate \"CN=issuer\" was revoked on 2030-03-18";
    assert_eq!(trust, SignerTrust::Invalid(why.into()));
    let renewed = [root.cross_certify(&issuer)];
    let trust = directory.signer(&person, &renewed, 1).await;
    assert_eq!(trust, SignerTrust::Trusted);
}

#[tokio::test]
async fn issuers_are_fetched_for_a_source_but_nothing_is_for_a_stranger() {
    let (directory, web) = (directory(&settings("")).await, Web::start().await);
    let root = Party::root("root");
    let issuer = root.authority("issuer", &[]);
    let pointers = [issuer_at(&web.url("/issuer")), crl_at(&web.url("/crl"))];
    let person = issuer.person(ALICE, &pointers).certificate;
    directory.trust(&[&root.certificate]).await;
    let trust = directory.signer(&person, &[], 1).await;
    assert!(matches!(trust, SignerTrust::Untrusted(_)));
    assert_eq!(web.requests(), 0);

    let (verifier, provenance) = (&directory.verifier, Provenance::Published);
    let assess = |on| verifier.assess(&person, &[], provenance, Purpose::Encryption, day(on));
    web.publish("/issuer", root.authority("issuer", &[]).certificate.der());
    assert!(matches!(assess(1).await, Err(Error::Undecided(_))));
    web.publish("/issuer", issuer.certificate.der());
    assert_eq!(assess(2).await.unwrap().result, Ok(()));
    assert_eq!(directory.authorities().await.len(), 2);
}

#[tokio::test]
async fn the_issuer_of_an_import_is_fetched_to_check_its_crl() {
    let (directory, web) = (directory(&settings("")).await, Web::start().await);
    let root = Party::root("root");
    let issuer = issuer_at(&web.publish("/issuer", root.certificate.der()));
    let person = root
        .person(ALICE, &[issuer, crl_at(&web.url("/crl"))])
        .certificate;
    web.publish("/crl", root.crl(1, &[(&person, Superseded)]).der());
    directory.take(&[&person], None).await;
    assert_eq!(directory.status(1).await, "revoked");
}

#[tokio::test]
async fn a_forged_issuer_in_mail_or_in_a_download_cannot_revoke_an_import() {
    for downloaded in [false, true] {
        let (directory, web) = (directory(&settings("")).await, Web::start().await);
        let (issuer, forger) = (Party::root("issuer"), Party::root("forger"));
        let forged = forger.cross_certify_with(&issuer, &crl_at(&web.url("/forged")));
        web.publish("/forged", forger.crl(1, &[(&forged, CaCompromise)]).der());
        let others = vec![forged, forger.certificate];
        let bundle = [&others[0].der()[..], others[1].der()].concat();
        let pointers = [
            issuer_at(&web.publish("/issuer", &bundle)),
            crl_at(&web.url("/crl")),
        ];
        let party = issuer.person(ALICE, if downloaded { &pointers } else { &[] });
        let person = party.certificate.clone();
        directory.take(&[&person], None).await;

        let trust = directory.signer(&person, &others, 1).await;
        assert_eq!(trust, SignerTrust::Trusted);
        let mut harvested = harvested(&party, 1, b"new");
        harvested.others = others;
        assert_eq!(directory.hear(harvested, 1).await, Learned::Kept);
        assert_eq!(directory.chosen(ALICE, 1).await, [person]);
        assert!(directory.authorities().await.is_empty());
        assert_eq!(web.requests(), if downloaded { 2 } else { 0 });
    }
}

#[tokio::test]
async fn a_reencoded_issuer_costs_no_second_download() {
    let (directory, web) = (directory(&settings("")).await, Web::start().await);
    let root = Party::root("root");
    let issuer = root.authority("issuer", &[]);
    let url = web.publish("/crl", issuer.crl(1, &[]).der());
    let person = issuer.person(ALICE, &[crl_at(&url)]).certificate;
    directory.trust(&[&root.certificate]).await;
    for spelling in [reencoded(&issuer.certificate), issuer.certificate] {
        let trust = directory.signer(&person, &[spelling], 1).await;
        assert_eq!((trust, web.requests()), (SignerTrust::Trusted, 1));
    }
}
