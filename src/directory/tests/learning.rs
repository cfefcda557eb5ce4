//! Signers, and what their signatures bring.

use super::*;
use Learned::{Ignored, Kept, Pending, Unchanged};
use SignerTrust::{Invalid, Trusted, Untrusted};
use postseal_smime::testing::{addresses, reencoded};

async fn trusting() -> (Directory, Party) {
    let (directory, root) = (directory("").await, Party::root("root"));
    directory.trust(&[&root.certificate]).await;
    (directory, root)
}

impl Directory {
    async fn capabilities(&self) -> Vec<u8> {
        let lookup = self.lookup_on(ALICE, 50).await.unwrap();
        lookup.usable[0].capabilities.as_deref().unwrap().to_vec()
    }
}

#[tokio::test]
async fn the_newer_signature_wins() {
    let (directory, root) = trusting().await;
    let (old, new) = (root.person(ALICE, &[]), root.person(ALICE, &[]));
    assert_eq!(directory.hear(harvested(&old, 1, b"1"), 9).await, Kept);
    assert_eq!(directory.hear(harvested(&new, 2, b"2"), 9).await, Kept);
    let generation = directory.generation();
    assert_eq!(directory.hear(harvested(&new, 5, b"2"), 9).await, Unchanged);
    assert_eq!(
        directory.hear(harvested(&new, 4, b"weak"), 9).await,
        Unchanged
    );
    let replayed = directory.hear(harvested(&old, 3, b"1"), 9).await;
    assert!(matches!(replayed, Ignored(_)));
    assert_eq!(directory.generation(), generation);
    assert_eq!(directory.chosen(ALICE, 9).await, [new.certificate]);
    assert_eq!(directory.capabilities().await, b"2");
}

#[tokio::test]
async fn a_far_future_time_pins_nothing_however_often_it_is_replayed() {
    let (directory, root) = trusting().await;
    let (old, new) = (root.person(ALICE, &[]), root.person(ALICE, &[]));
    assert_eq!(directory.hear(harvested(&old, 9999, b""), 5).await, Kept);
    assert_eq!(directory.hear(harvested(&new, 6, b""), 6).await, Kept);
    directory.hear(harvested(&old, 9999, b""), 7).await;
    assert_eq!(directory.chosen(ALICE, 8).await, [new.certificate]);
}

#[tokio::test]
async fn a_learned_certificate_keeps_its_chain_and_needs_its_root() {
    let (directory, root) = trusting().await;
    let issuer = root.authority("issuer", &[]);
    let person = issuer.person(ALICE, &[]);
    let trust = directory.signer(&person.certificate, &[], 1).await;
    assert!(matches!(trust, Untrusted(_)));
    let mut harvested = harvested(&person, 1, b"");
    harvested.others.push(issuer.certificate);
    assert_eq!(directory.hear(harvested, 1).await, Kept);
    let trust = directory.signer(&person.certificate, &[], 1).await;
    assert_eq!(trust, Trusted);
    let trust = directory.signer(&person.certificate, &[], 101).await;
    assert!(matches!(trust, Invalid(_)));
    assert_eq!(directory.chosen(ALICE, 1).await.len(), 1);

    let fingerprint = root.certificate.fingerprint().to_string();
    let actor = Actor::gateway();
    let removal = crate::trust::remove(&directory.store, &actor, &fingerprint).await;
    removal.unwrap();
    let why = directory.why_none(ALICE, 1).await;
    assert!(why.contains("not a trusted root"));
    let trust = directory.signer(&person.certificate, &[], 1).await;
    assert!(matches!(trust, Untrusted(_)));
}

#[tokio::test]
async fn mail_adds_to_an_import_but_never_displaces_it() {
    let (directory, root) = trusting().await;
    let imported = Party::root("elsewhere").person(ALICE, &[]);
    directory.take(&[&imported.certificate], None).await;
    let trust = directory.signer(&imported.certificate, &[], 1).await;
    assert_eq!(trust, Trusted);
    assert_eq!(
        directory.hear(harvested(&imported, 1, b"gcm"), 1).await,
        Kept
    );
    assert_eq!(directory.capabilities().await, b"gcm");

    let mut untrusted = harvested(&imported, 2, b"weak");
    untrusted.signer_trusted = false;
    assert_eq!(directory.hear(untrusted, 2).await, Unchanged);
    assert_eq!(directory.capabilities().await, b"gcm");

    let second = root.person(ALICE, &[]);
    directory.hear(harvested(&second, 3, b""), 3).await;
    assert_eq!(directory.chosen(ALICE, 3).await.len(), 2);
}

#[tokio::test]
async fn a_trusted_signer_cannot_plant_any_certificate() {
    let (directory, root) = trusting().await;
    let colleague = root.person("c@b.example", &[]);
    let other = directory.hear(harvested(&colleague, 1, b""), 1).await;
    assert!(matches!(other, Ignored(why) if why.to_string().contains("does not name the sender")));
    let unchained = Party::root("elsewhere").person(ALICE, &[]);
    assert_eq!(
        directory.hear(harvested(&unchained, 1, b""), 1).await,
        Pending
    );
    assert!(directory.why_none(ALICE, 1).await.contains("approval"));
}

#[tokio::test]
async fn approval_covers_only_the_address_that_the_certificate_came_from() {
    let directory = directory("").await;
    let names = [addresses(&[ALICE, "ceo@bank.example"])];
    let stranger = Party::root("root").issue("stranger", [0, 9], &names);
    assert_eq!(
        directory.hear(harvested(&stranger, 1, b""), 1).await,
        Pending
    );
    assert_eq!(directory.chosen(ALICE, 1).await, []);
    let which = selector(stranger.certificate.fingerprint());
    let approval = directory.approve(&Actor::gateway(), &which, day(1)).await;
    approval.unwrap();
    assert_eq!(directory.chosen(ALICE, 1).await.len(), 1);
    assert_eq!(directory.chosen("ceo@bank.example", 1).await, []);
    let trust = directory.signer(&stranger.certificate, &[], 1).await;
    assert!(matches!(trust, Untrusted(_)));
}

#[tokio::test]
async fn the_waiting_list_is_bounded_for_each_sender_and_in_all() {
    let directory = directory("max_pending = 5").await;
    let root = Party::root("root");
    let mut lists = Vec::new();
    for (on, name) in (1..).zip("baaaaacd".chars()) {
        let from = format!("{name}@b.example");
        let mut harvested = harvested(&root.person(&from, &[]), on, b"");
        harvested.address = address(&from);
        assert_eq!(directory.hear(harvested, on).await, Pending);
        let filter = Filter {
            pending: true,
            expires_before: None,
        };
        lists.push(directory.initials(&Page::all(), filter).await);
    }
    assert_eq!(lists[5..], ["aaab", "aaabc", "aaacd"]);
    let (actor, which) = (Actor::gateway(), selector(ALICE));
    let ambiguous = directory.approve(&actor, &which, day(9)).await;
    let error = ambiguous.unwrap_err().to_string();
    assert!(error.starts_with("3 pending certificates match"));
}

#[tokio::test]
async fn a_reencoded_certificate_is_no_news() {
    let (directory, root) = trusting().await;
    let person = root.person(ALICE, &[]);
    directory.hear(harvested(&person, 1, b""), 1).await;
    let generation = directory.generation();
    let mut replayed = harvested(&person, 1, b"");
    replayed.certificate = reencoded(&person.certificate);
    assert_eq!(directory.hear(replayed, 2).await, Unchanged);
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
    let person = namesakes[0].person(ALICE, &[]).certificate;
    let trust = directory.signer(&person, &maze, 1).await;
    assert!(matches!(trust, Untrusted(_)), "{trust:?}");

    // From a configured source they are, and giving up is not "no certificate".
    let (verifier, provenance) = (&directory.verifier, Provenance::Published);
    let check = verifier.assess(&person, &maze, provenance, Purpose::Encryption, day(1));
    assert!(matches!(check.await, Err(Error::Undecided(why)) if why.contains("too many")));
}
