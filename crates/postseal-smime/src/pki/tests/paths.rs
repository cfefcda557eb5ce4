//! Building and judging paths.

use crate::pki::issue::critical;
use crate::pki::{Certificate, PathErrorKind, Purpose, UsageError, Validator};
use crate::testing::{Party, addresses, authority, constraint, day, purpose};

fn problem(root: &Party, others: &[&Party], leaf: &Party) -> Option<PathErrorKind> {
    let anchors = [root.certificate.clone()];
    let others = others.iter().map(|party| &party.certificate);
    let validator = Validator::new(&anchors, day(5)).intermediates(others);
    let result = validator.validate(&leaf.certificate, Purpose::Encryption);
    result.err().map(|error| error.problem)
}

#[test]
fn a_path_is_found_past_dead_ends_and_through_a_cross_certificate() {
    let (ours, theirs) = (Party::root("ours"), Party::root("theirs"));
    let issuer = theirs.authority("issuer", &[]);
    let leaf = issuer.person("a@b.example", &[]).certificate;
    let cross = ours.cross_certify(&theirs);
    let pool = [
        ours.authority("issuer", &[]).certificate,
        theirs.certificate.clone(),
        theirs.cross_certify(&ours),
        cross.clone(),
        issuer.certificate.clone(),
    ];
    let anchors = [ours.certificate.clone()];
    let validator = Validator::new(&anchors, day(1)).intermediates(&pool);
    let path = validator.validate(&leaf, Purpose::Signing).unwrap();
    let expected = [leaf, issuer.certificate, cross, ours.certificate];
    assert_eq!(path.certificates(), expected);
}

#[test]
fn a_root_can_hand_over_to_its_next_key() {
    let old = Party::root("root");
    let new = old.authority("root", &[]);
    assert_eq!(
        problem(&old, &[&new], &new.person("a@b.example", &[])),
        None
    );
}

#[test]
fn a_refusal_names_the_certificate_and_the_cause() {
    let root = Party::root("root");
    let issuer = root.issue("issuer", [0, 2], &[authority(None)]);
    let leaf = issuer.person("a@b.example", &[]).certificate;
    let anchors = [root.certificate];
    let refusal = |pool: &[Certificate]| {
        let validator = Validator::new(&anchors, day(5)).intermediates(pool);
        validator
            .validate(&leaf, Purpose::Any)
            .unwrap_err()
            .to_string()
    };
    assert_eq!(
        refusal(&[]),
        "certificate \"CN=person\" <a@b.example> was issued by \"CN=issuer\", \
         which is not a trusted root and does not lead to one"
    );
    assert_eq!(
        refusal(&[issuer.certificate]),
        "certificate \"CN=issuer\" expired on 2030-03-19"
    );
}

#[test]
fn only_a_fit_authority_can_vouch_for_mail() {
    let root = Party::root("root");
    let below = |issuer: &Party| issuer.person("a@b.example", &[]);
    let person = below(&root);
    assert_eq!(
        problem(&root, &[&person], &below(&person)),
        Some(PathErrorKind::NotAnAuthority)
    );
    assert_eq!(problem(&person, &[], &person), None);
    assert_eq!(
        problem(&person, &[], &below(&person)),
        Some(PathErrorKind::NotAnAuthority)
    );

    let web = root.authority("web", &[purpose(1)]);
    assert_eq!(
        problem(&root, &[&web], &below(&web)),
        Some(UsageError::NotForMail.into())
    );

    let last = root.issue("last", [0, 9], &[authority(Some(0))]);
    let extra = last.authority("extra", &[]);
    assert_eq!(
        problem(&last, &[&extra], &below(&extra)),
        Some(PathErrorKind::PathLength)
    );

    assert_eq!(
        problem(&root, &[], &below(&Party::root("root"))),
        Some(PathErrorKind::Signature)
    );
    let odd = root.person("a@b.example", &[critical(&[1, 2, 3, 4], &[5, 0])]);
    assert_eq!(
        problem(&root, &[], &odd),
        Some(PathErrorKind::CriticalExtension)
    );
}

#[test]
fn no_spelling_of_an_address_escapes_name_constraints() {
    let root = Party::root("root");
    let allows = |constraint: Vec<u8>, names: &[&str]| {
        let issuer = root.authority("issuer", &[constraint]);
        let leaf = issuer.issue("person", [0, 9], &[addresses(names)]);
        let verdict = problem(&root, &[&issuer], &leaf);
        assert_eq!(verdict, problem(&issuer, &[], &leaf), "as an anchor");
        assert!(matches!(
            verdict,
            None | Some(PathErrorKind::NameConstraints)
        ));
        verdict.is_none()
    };
    assert!(allows(
        constraint(true, "b.example"),
        &["a@B.example", "jörg@b.example"]
    ));
    assert!(allows(
        constraint(true, "xn--bcher-kva.example"),
        &["a@bücher.example"]
    ));
    for outsider in [
        "ceo@bank.example",
        "jörg@bank.example",
        "\"a@b.example\"@bank.example",
        "ceo@bank.example.",
        "<ceo@bank.example>",
        "ceo@ｂank.example",
    ] {
        let names = ["a@b.example", outsider];
        assert!(!allows(constraint(true, "b.example"), &names), "{outsider}");
        assert!(
            !allows(constraint(false, "bank.example"), &names),
            "{outsider}"
        );
    }
}

#[test]
fn a_maze_of_cross_certificates_is_given_up() {
    let maze: Vec<_> = (0..7).map(|n| Party::root(&n.to_string())).collect();
    let links = maze
        .iter()
        .flat_map(|a| maze.iter().map(|b| a.cross_certify(b)));
    let links: Vec<_> = links.collect();
    let leaf = maze[0].person("a@b.example", &[]).certificate;
    let validator = Validator::new(&[], day(1)).intermediates(&links);
    let error = validator.validate(&leaf, Purpose::Any).unwrap_err();
    assert_eq!(error.problem, PathErrorKind::TooComplex);
}
