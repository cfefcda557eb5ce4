//! Signers, and what their signatures teach.

use super::*;
use crate::directory::{Basis, Candidate, Error, Filter, Learned, Lesson, Standing};
use crate::pki::Purpose;
use crate::store::Page;
use crate::trust::Trust;
use postseal_smime::testing::{Party, addresses, reencoded};

const SENDER: &str = "a@b.example";

fn lesson(person: &Party, signed: i64, capabilities: &[u8]) -> Lesson {
    Lesson {
        address: address(SENDER),
        certificate: person.certificate.clone(),
        basis: Basis::Signer,
        others: Vec::new(),
        capabilities: Some(capabilities.to_vec()),
        signing_time: Some(day(signed)),
        signer_trusted: true,
    }
}

async fn trusting() -> (Directory, Party) {
    let (directory, root) = (directory("").await, Party::root("root"));
    directory.trust(&[&root.certificate]).await;
    (directory, root)
}

impl Directory {
    async fn hear(&self, lesson: Lesson, on: i64) -> Learned {
        self.learn(lesson, day(on)).await.unwrap()
    }

    async fn standing(&self, signer: &Party, on: i64) -> Standing {
        let checking = self.check_signer(&signer.certificate, &[], day(on));
        checking.await.unwrap()
    }

    async fn capabilities(&self) -> Vec<u8> {
        let lookup = self.lookup(&address(SENDER), day(50)).await.unwrap();
        lookup.usable[0].capabilities.as_deref().unwrap().to_vec()
    }
}

#[tokio::test]
async fn the_newer_signature_wins() {
    let (directory, root) = trusting().await;
    let (old, new) = (root.person(SENDER, &[]), root.person(SENDER, &[]));
    assert_eq!(
        directory.hear(lesson(&old, 1, b"1"), 9).await,
        Learned::Kept
    );
    assert_eq!(
        directory.hear(lesson(&new, 2, b"2"), 9).await,
        Learned::Kept
    );
    let generation = directory.generation();
    assert_eq!(
        directory.hear(lesson(&new, 5, b"2"), 9).await,
        Learned::Unchanged
    );
    assert_eq!(
        directory.hear(lesson(&new, 4, b"weak"), 9).await,
        Learned::Unchanged
    );
    let replayed = directory.hear(lesson(&old, 3, b"1"), 9).await;
    assert!(matches!(replayed, Learned::Ignored(_)));
    assert_eq!(directory.generation(), generation);
    assert_eq!(directory.chosen(SENDER, 9).await, [new.certificate]);
    assert_eq!(directory.capabilities().await, b"2");
}

#[tokio::test]
async fn a_far_future_time_pins_nothing_however_often_it_is_replayed() {
    let (directory, root) = trusting().await;
    let (old, new) = (root.person(SENDER, &[]), root.person(SENDER, &[]));
    assert_eq!(
        directory.hear(lesson(&old, 9999, b""), 5).await,
        Learned::Kept
    );
    assert_eq!(directory.hear(lesson(&new, 6, b""), 6).await, Learned::Kept);
    directory.hear(lesson(&old, 9999, b""), 7).await;
    assert_eq!(directory.chosen(SENDER, 8).await, [new.certificate]);
}

#[tokio::test]
async fn a_learned_certificate_keeps_its_chain_and_needs_its_root() {
    let (directory, root) = trusting().await;
    let issuer = root.authority("issuer", &[]);
    let person = issuer.person(SENDER, &[]);
    assert!(matches!(
        directory.standing(&person, 1).await,
        Standing::Untrusted(_)
    ));
    let mut lesson = lesson(&person, 1, b"");
    lesson.others.push(issuer.certificate);
    assert_eq!(directory.hear(lesson, 1).await, Learned::Kept);
    assert_eq!(directory.standing(&person, 1).await, Standing::Trusted);
    assert!(matches!(
        directory.standing(&person, 101).await,
        Standing::Invalid(_)
    ));
    assert_eq!(directory.chosen(SENDER, 1).await.len(), 1);

    let fingerprint = root.certificate.fingerprint().to_string();
    directory
        .trust_remove(&Actor::gateway(), &fingerprint, day(1))
        .await
        .unwrap();
    assert!(
        directory
            .why_none(SENDER, 1)
            .await
            .contains("not a trusted root")
    );
    assert!(matches!(
        directory.standing(&person, 1).await,
        Standing::Untrusted(_)
    ));
}

#[tokio::test]
async fn mail_adds_to_an_import_but_never_displaces_it() {
    let (directory, root) = trusting().await;
    let imported = Party::root("elsewhere").person(SENDER, &[]);
    directory.take(&[&imported.certificate], None).await;
    assert_eq!(directory.standing(&imported, 1).await, Standing::Trusted);
    assert_eq!(
        directory.hear(lesson(&imported, 1, b"gcm"), 1).await,
        Learned::Kept
    );
    assert_eq!(directory.capabilities().await, b"gcm");

    let mut untrusted = lesson(&imported, 2, b"weak");
    untrusted.signer_trusted = false;
    assert_eq!(directory.hear(untrusted, 2).await, Learned::Unchanged);
    assert_eq!(directory.capabilities().await, b"gcm");

    directory
        .hear(lesson(&root.person(SENDER, &[]), 3, b""), 3)
        .await;
    assert_eq!(directory.chosen(SENDER, 3).await.len(), 2);
}

#[tokio::test]
async fn a_trusted_signer_cannot_plant_any_certificate() {
    let (directory, root) = trusting().await;
    let other = directory
        .hear(lesson(&root.person("c@b.example", &[]), 1, b""), 1)
        .await;
    assert!(matches!(other, Learned::Ignored(why) if why.contains("does not name the sender")));
    let unchained = Party::root("elsewhere").person(SENDER, &[]);
    assert_eq!(
        directory.hear(lesson(&unchained, 1, b""), 1).await,
        Learned::Pending
    );
    assert!(directory.why_none(SENDER, 1).await.contains("approval"));
}

#[tokio::test]
async fn approval_covers_only_the_address_that_the_certificate_came_from() {
    let directory = directory("").await;
    let names = [addresses(&[SENDER, "ceo@bank.example"])];
    let stranger = Party::root("root").issue("stranger", [0, 9], &names);
    assert_eq!(
        directory.hear(lesson(&stranger, 1, b""), 1).await,
        Learned::Pending
    );
    assert_eq!(directory.chosen(SENDER, 1).await, []);
    let which = selector(stranger.certificate.fingerprint());
    directory
        .approve(&Actor::gateway(), &which, day(1))
        .await
        .unwrap();
    assert_eq!(directory.chosen(SENDER, 1).await.len(), 1);
    assert_eq!(directory.chosen("ceo@bank.example", 1).await, []);
    assert!(matches!(
        directory.standing(&stranger, 1).await,
        Standing::Untrusted(_)
    ));
}

#[tokio::test]
async fn the_waiting_list_is_bounded_for_each_sender_and_in_all() {
    let directory = directory("max_pending = 5").await;
    let root = Party::root("root");
    let mut lists = Vec::new();
    for (on, name) in (1..).zip("baaaaacd".chars()) {
        let from = format!("{name}@b.example");
        let mut lesson = lesson(&root.person(&from, &[]), on, b"");
        lesson.address = address(&from);
        assert_eq!(directory.hear(lesson, on).await, Learned::Pending);
        let filter = Filter {
            pending: true,
            expires_before: None,
        };
        let pending = directory.list(&Page::all(), filter).await.unwrap().items;
        lists.push(
            pending
                .iter()
                .map(|one| &one.owner[..1])
                .collect::<String>(),
        );
    }
    assert_eq!(lists[5..], ["aaab", "aaabc", "aaacd"]);
    let ambiguous = directory
        .approve(&Actor::gateway(), &selector(SENDER), day(9))
        .await;
    assert!(
        ambiguous
            .unwrap_err()
            .to_string()
            .starts_with("3 pending certificates match")
    );
}

#[tokio::test]
async fn a_reencoded_certificate_is_no_news() {
    let (directory, root) = trusting().await;
    let person = root.person(SENDER, &[]);
    directory.hear(lesson(&person, 1, b""), 1).await;
    let generation = directory.generation();
    let mut replayed = lesson(&person, 1, b"");
    replayed.certificate = reencoded(&person.certificate);
    assert_eq!(directory.hear(replayed, 2).await, Learned::Unchanged);
    assert_eq!(directory.generation(), generation);
}

#[tokio::test]
async fn a_strangers_own_authorities_are_not_searched() {
    let (directory, _) = trusting().await;
    let namesakes: Vec<_> = (0..5).map(|_| Party::root("maze")).collect();
    let maze: Vec<_> = namesakes
        .iter()
        .flat_map(|one| namesakes.iter().map(move |other| one.cross_certify(other)))
        .collect();
    let person = namesakes[0].person(SENDER, &[]).certificate;
    let standing = directory
        .check_signer(&person, &maze, day(1))
        .await
        .unwrap();
    assert!(matches!(standing, Standing::Untrusted(_)), "{standing:?}");

    // From a configured source they are, and giving up is not "no certificate".
    let found = Candidate {
        others: maze,
        ..Candidate::new(person, "LDAP".into(), SENDER, Trust::Found)
    };
    let assessment = directory.assess(&found, Purpose::Encryption, day(1)).await;
    assert!(matches!(assessment, Err(Error::Undecided(why)) if why.contains("too many")));
}
