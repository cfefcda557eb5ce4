//! Something to look at in the demo's console: rules, entries, certificates and a made-up week.

use chrono::{Datelike, TimeDelta, Timelike, Utc};

use super::pki::DemoPki;
use super::site::{POLICY, Site, apply_policy};
use super::smtp::{Delivery, compose};
use crate::cli::Result;
use crate::crypto::KeyType;
use crate::policy::Direction;
use crate::smime::{MessageBuilder, Signer};
use crate::store::{Event, EventFilter, Outcome, Page};

const RULES: &str = r#"# Never in clear to the bank.
[[outbound]]
name = "bank"
to = ".bank.example"
encrypt = "required"

# Users can ask for encryption. The tag is taken out of the subject.
[[outbound]]
name = "asked for"
subject_tag = "[secure]"
encrypt = "required"
"#;

const ALLOWED: &str = "sender,recipient,note,expires
.bank.example,,statements and payment runs,
@lawyers.example,legal@example.com,for the length of the case,120d
";

/// Mail that is really sent once, and how often a day its outcome is then repeated in the past.
const TRAFFIC: [(&str, &str, u32); 11] = [
    ("office@example.com", "x25519@partner.example", 46),
    ("accounts@example.com", "rsa@bank.example", 38),
    ("purchasing@example.com", "sales@supplier.example", 27),
    ("legal@example.com", "counsel@lawyers.example", 9),
    ("office@example.com", "orders@shop.example", 21),
    ("office@example.com", "bookings@travel.example", 13),
    ("purchasing@example.com", "dispatch@freight.example", 9),
    ("accounts@example.com", "returns@tax.example", 5),
    ("legal@example.com", "registry@court.example", 3),
    ("accounts@example.com", "loans@bank.example", 4),
    ("purchasing@example.com", "info@studio.example", 2),
];

pub(super) async fn fill(site: &mut Site, pki: &mut DemoPki) -> Result {
    let (store, now) = (site.gateway.store().clone(), Utc::now());
    apply_policy(&site.gateway, &format!("{RULES}\n{POLICY}")).await?;
    site.allow(ALLOWED).await?;
    site.import(pki.certify("counsel@lawyers.example", KeyType::P256, 12)?)
        .await?;
    site.import(pki.certify("audit@partner.example", KeyType::P384, 26)?)
        .await?;
    receive_untrusted_signature(site).await?;

    for (from, to, _) in TRAFFIC {
        // One of them is refused, on purpose.
        let _ = site.send(from, &[to], "Hello", "Hello.").await;
    }
    store.flush().await?;
    let real = store.events(&EventFilter::default(), &Page::all()).await?;
    let mut serial = 0_u32;
    for seen in real.items.iter().map(|stored| &stored.event) {
        let known = TRAFFIC
            .iter()
            .find(|(_, to, _)| seen.recipient == *to && seen.direction == Direction::Outbound);
        let daily = match known {
            Some((.., daily)) => *daily,
            None if seen.outcome == Outcome::Refused => 2,
            None => 8,
        };
        for _ in 0..daily * 14 {
            // Steps of the golden ratio spread the moments evenly, and the same way each time.
            serial += 1;
            let share = f64::from(serial.wrapping_mul(0x9e37_79b9)) / f64::from(u32::MAX);
            let time = now - TimeDelta::seconds((share * 7.0 * 86_400.0) as i64 + 60);
            let at_work =
                (7..18).contains(&time.hour()) && time.weekday().number_from_monday() <= 5;
            if at_work || serial.is_multiple_of(5) {
                let queue_id = u64::from(serial) * 0x9e37_79b9 % (1 << 40);
                store.record(Event {
                    time,
                    queue_id: Some(format!("{queue_id:010X}")),
                    ..seen.clone()
                });
            }
        }
    }
    store.flush().await?;
    Ok(())
}

/// Leaves a certificate waiting for approval.
async fn receive_untrusted_signature(site: &mut Site) -> Result {
    let (from, to) = ("info@studio.example", "purchasing@example.com");
    let identity = DemoPki::new()?.identity(from)?;
    let certificates: Vec<_> = identity.iter().flat_map(|key| &key.certificate).collect();
    let mut signer = Signer::new(&identity[0].key, certificates[0]);
    signer.encryption_certificate = Some(certificates[1]);
    let message = crate::mail::Message::parse(compose(from, &[to], "Hello", "Hello.").into())?;
    let signed = MessageBuilder::new(&message).sign(&signer, Utc::now())?;
    let data = signed.into_message().to_vec()?.into();
    let (from, to) = (from.into(), vec![to.into()]);
    site.receive(&Delivery { from, to, data }).await.map(drop)
}
