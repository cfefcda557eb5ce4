//! What CRLs and OCSP responses prove.

use crate::crypto::Legacy;
use crate::pki::ocsp::{Error, Query};
use crate::pki::{
    Crl, PathErrorKind, Purpose, Revocation, RevocationReason, RevocationStatus, Validator,
};
use crate::testing::{Party, day, purpose};

fn revoked(issued: i64, reason: RevocationReason) -> RevocationStatus {
    let time = day(issued);
    RevocationStatus::Revoked(Revocation { time, reason })
}

#[test]
fn an_old_crl_proves_a_revocation_but_not_the_lack_of_one() {
    let root = Party::root("root");
    let person = root.person("a@b.example", &[]).certificate;
    let path = [person.clone(), root.certificate.clone()];
    let status = |now, crls: &[&Crl]| {
        let validator = Validator::new(&[], day(now)).crls(crls.iter().copied());
        validator.status(&path)
    };
    let (clean, later) = (root.crl(0, &[]), root.crl(2, &[]));
    let listing = root.crl(1, &[(&person, RevocationReason::KeyCompromise)]);
    let hold = root.crl(1, &[(&person, RevocationReason::Hold)]);
    let forged = Party::root("root").crl(1, &[(&person, RevocationReason::KeyCompromise)]);

    assert_eq!(
        status(5, &[&clean, &forged]),
        RevocationStatus::Good { until: day(10) }
    );
    assert!(
        matches!(status(11, &[&clean]), RevocationStatus::Unknown(why) if why.contains("out of date"))
    );
    assert!(
        matches!(status(1, &[&later]), RevocationStatus::Unknown(why) if why.contains("not valid before"))
    );
    assert_eq!(
        status(50, &[&listing]),
        revoked(1, RevocationReason::KeyCompromise)
    );
    assert_eq!(
        status(5, &[&listing, &later]),
        revoked(1, RevocationReason::KeyCompromise)
    );
    assert_eq!(
        status(5, &[&clean, &hold]),
        revoked(1, RevocationReason::Hold)
    );
    assert_eq!(
        status(5, &[&hold, &later]),
        RevocationStatus::Good { until: day(12) }
    );
}

#[test]
fn a_flood_of_false_crls_does_not_hide_a_true_one() {
    let root = Party::root("root");
    let person = root.person("a@b.example", &[]).certificate;
    let mut crls = vec![Party::root("root").crl(2, &[]); 300];
    crls.push(root.crl(1, &[(&person, RevocationReason::KeyCompromise)]));
    let anchors = [root.certificate];
    let validator = Validator::new(&anchors, day(5)).crls(&crls);
    let error = validator.validate(&person, Purpose::Any).unwrap_err();
    assert_eq!(error.problem, PathErrorKind::TooComplex);
}

#[test]
fn only_the_issuer_or_its_appointed_responder_is_believed() {
    let root = Party::root("root");
    let ask = |address| Query {
        certificate: root.person(address, &[]).certificate,
        issuer: root.certificate.clone(),
    };
    let question = ask("a@b.example");
    let status = |response: Vec<u8>, now| {
        let answer = question.read(&response, day(now), Legacy::Refuse);
        answer.map(|answer| answer.status(day(now)))
    };
    let responder = root.issue("responder", [0, 30], &[purpose(9)]);
    for signer in [&root, &responder] {
        let (good, bad) = (
            signer.ocsp(&question, 1, false),
            signer.ocsp(&question, 1, true),
        );
        assert_eq!(
            status(good.clone(), 2),
            Ok(RevocationStatus::Good { until: day(11) })
        );
        assert_eq!(status(good.clone(), 0), Err(Error::Early(day(1))));
        assert!(matches!(status(good, 12), Ok(RevocationStatus::Unknown(_))));
        assert_eq!(
            status(bad, 12),
            Ok(revoked(1, RevocationReason::Unspecified))
        );
    }
    for impostor in [
        root.person("c@b.example", &[]),
        root.issue("expired", [0, 1], &[purpose(9)]),
        Party::root("root").issue("foreign", [0, 30], &[purpose(9)]),
    ] {
        assert_eq!(
            status(impostor.ocsp(&question, 1, false), 2),
            Err(Error::Unauthorised)
        );
    }
    let other = root.ocsp(&ask("c@b.example"), 1, false);
    assert_eq!(status(other, 2), Err(Error::OtherCertificate));
    assert_eq!(
        status(vec![0x30, 3, 0x0a, 1, 3], 2),
        Err(Error::Declined("try later"))
    );
}
