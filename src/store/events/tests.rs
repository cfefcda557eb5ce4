use super::*;
use crate::store::time;

pub fn event(seconds: i64, recipient: &str) -> Event {
    Event {
        time: time(seconds),
        direction: Direction::Outbound,
        protocol: "lmtp",
        queue_id: Some(format!("Q{seconds}")),
        message_id: Some(format!("<{seconds}@example.com>")),
        sender: "bounces@example.com".into(),
        from: Some("Ann@example.com".into()),
        recipient: recipient.into(),
        outcome: Outcome::Clear,
        format: None,
        signed: true,
        reason: "no certificate is known".into(),
        reply: "250 2.0.0 Ok".into(),
        warning: None,
        facts: "{}".into(),
    }
}

/// Every event, newest first.
pub async fn all_events(store: &Store) -> Vec<StoredEvent> {
    let page = store.events(&EventFilter::default(), &Page::all()).await;
    page.unwrap().items
}

/// The first letter of each recipient, newest first.
pub async fn listed(store: &Store, filter: EventFilter) -> String {
    initials(&store.events(&filter, &Page::all()).await.unwrap())
}

fn initials(page: &Paged<StoredEvent>) -> String {
    let events = page.items.iter().map(|stored| &stored.event);
    events.map(|event| &event.recipient[..1]).collect()
}

async fn traffic() -> Store {
    let store = Store::temporary().await;
    // Out of order, as the batches of two nodes are.
    store.record(event(30, "d@y.example"));
    store.record(event(10, "a@X.example"));
    store.record(event(20, "b@x.example"));
    store.record(Event {
        direction: Direction::Inbound,
        outcome: Outcome::Refused,
        from: None,
        ..event(20, "c@example.com")
    });
    store.flush().await.unwrap();
    store
}

#[tokio::test]
async fn each_filter_finds_its_events() {
    let store = traffic().await;
    for (filter, expected) in [
        (r#"{}"#, "dcba"),
        (r#"{"address": "A@x.example"}"#, "a"),
        (r#"{"address": "ann@example.com"}"#, "dba"),
        (r#"{"address": "x.example"}"#, ""),
        (r#"{"queue_id": "Q20"}"#, "cb"),
        (r#"{"queue_id": "\u0000"}"#, ""),
        (r#"{"message_id": "30@example.com"}"#, "d"),
        (r#"{"message_id": "<30@example.com>"}"#, "d"),
        (r#"{"outcome": "refused"}"#, "c"),
        (r#"{"since": "1970-01-01", "until": "1970-01-02"}"#, "dcba"),
        (r#"{"direction": "outbound", "queue_id": "Q20"}"#, "b"),
        (
            r#"{"since": "1970-01-01T00:00:20Z", "until": "1970-01-01T00:00:30Z"}"#,
            "cb",
        ),
    ] {
        let found = listed(&store, serde_json::from_str(filter).unwrap()).await;
        assert_eq!(found, expected, "{filter}");
    }
    let page = Page::all().searching(Some("@x.EX".into()));
    let found = store.events(&EventFilter::default(), &page).await.unwrap();
    assert_eq!(initials(&found), "ba");
    assert_eq!(found.items[0].event, event(20, "b@x.example"));
}

#[tokio::test]
async fn pages_do_not_slip_while_mail_arrives() {
    let store = traffic().await;
    let all = EventFilter::default();
    let first = store.events(&all, &Page::first(2)).await.unwrap();
    store.record(event(40, "e@x.example"));
    store.flush().await.unwrap();
    let page = Page {
        after: first.next,
        ..Page::first(2)
    };
    let second = store.events(&all, &page).await.unwrap();
    assert_eq!([initials(&first), initials(&second)], ["dc", "ba"]);
    assert_eq!(second.next, None);
}

#[tokio::test]
async fn events_are_counted_and_pruned() {
    let store = traffic().await;
    let counts = store.event_counts(time(10), Duration::from_secs(15), None);
    let expected = [
        (0, Outcome::Clear, 2),
        (0, Outcome::Refused, 1),
        (1, Outcome::Clear, 1),
    ];
    assert_eq!(counts.await.unwrap(), expected);
    let inbound = store.event_counts(time(0), Duration::from_secs(1), Some(Direction::Inbound));
    assert_eq!(inbound.await.unwrap(), [(20, Outcome::Refused, 1)]);
    let domains = store.clear_domains(time(0), 5).await.unwrap();
    assert_eq!(domains, [("x.example".into(), 2), ("y.example".into(), 1)]);

    store.prune_events(time(20)).await.unwrap();
    assert_eq!(listed(&store, EventFilter::default()).await, "dcb");
}

#[tokio::test]
async fn a_strangers_field_cannot_spoil_the_batch() {
    let store = Store::temporary().await;
    let message_id = Some(format!("\0{}", "é".repeat(100_000)));
    store.record(Event {
        message_id,
        ..event(1, "a@x.example")
    });
    store.flush().await.unwrap();
    let stored = all_events(&store).await.remove(0).event.message_id;
    assert_eq!(stored.unwrap(), format!("\u{fffd}{}", "é".repeat(499)));
}
