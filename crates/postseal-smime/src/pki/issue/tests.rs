use super::*;
use crate::pki::{Crl, Purpose, Validator};

fn day(number: i64) -> DateTime<Utc> {
    // Late in 2049, so that both forms of time are written.
    "2049-12-01T00:00:00Z".parse::<DateTime<Utc>>().unwrap() + TimeDelta::days(number)
}

struct Authority(PrivateKey, [Certificate; 1]);

impl Authority {
    fn new(domains: &[String]) -> Self {
        let key = PrivateKey::generate(KeyType::P256).unwrap();
        let root = root(&key, "Root", domains, day(0), day(100)).unwrap();
        Self(key, [root])
    }

    fn issuer(&self) -> Issuer<'_> {
        Issuer {
            key: &self.0,
            certificate: &self.1[0],
            crl_url: Some("http://ca.example/ca.crl"),
        }
    }

    fn issue(&self, address: &str, key_type: KeyType) -> Certificate {
        let key = PrivateKey::generate(key_type).unwrap();
        let subject = Subject {
            common_name: address,
            addresses: &[address.into()],
            key: key.public_key(),
        };
        self.issuer().issue(&subject, day(0), day(200)).unwrap()
    }

    fn validator(&self) -> Validator<'_> {
        Validator::new(&self.1, day(1))
    }
}

#[test]
fn each_certificate_serves_what_its_key_can_do_and_ends_with_the_root() {
    let authority = Authority::new(&[]);
    for (key_type, signs, encrypts) in [
        (KeyType::P256, true, true),
        (KeyType::Ed25519, true, false),
        (KeyType::X25519, false, true),
        (KeyType::MlKem768, false, true),
    ] {
        let certificate = authority.issue("jörg@example.com", key_type);
        let serves = |purpose| {
            authority
                .validator()
                .validate(&certificate, purpose)
                .is_ok()
        };
        assert_eq!(
            (serves(Purpose::Signing), serves(Purpose::Encryption)),
            (signs, encrypts),
            "{key_type}"
        );
        assert_eq!(certificate.addresses(), ["jörg@example.com"]);
        assert_eq!(certificate.not_after(), day(100));
    }
}

#[test]
fn a_limited_root_vouches_for_its_domains_only() {
    let authority = Authority::new(&["example.com".into()]);
    for (address, valid) in [
        ("a@example.com", true),
        ("a@b.example.com", true),
        ("a@bank.example", false),
    ] {
        let certificate = authority.issue(address, KeyType::X25519);
        assert_eq!(
            authority
                .validator()
                .validate(&certificate, Purpose::Any)
                .is_ok(),
            valid,
            "{address}"
        );
    }
}

#[test]
fn a_crl_revokes_its_entries_and_clears_the_rest() {
    let authority = Authority::new(&[]);
    let [lost, kept] = [(); 2].map(|()| authority.issue("a@example.com", KeyType::X25519));
    let revocation = Revocation {
        time: day(0),
        reason: RevocationReason::KeyCompromise,
    };
    let crl = Crl::from_der(
        authority
            .issuer()
            .crl(1, &[(&lost, revocation)], day(0), day(40))
            .unwrap(),
    )
    .unwrap();
    let validator = authority.validator().crls([&crl]).require_revocation(true);
    assert!(validator.validate(&kept, Purpose::Any).is_ok());
    let refusal = validator
        .validate(&lost, Purpose::Any)
        .unwrap_err()
        .to_string();
    assert!(refusal.contains("key-compromise"), "{refusal}");
}
