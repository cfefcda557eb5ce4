//! The allow-list.

use std::collections::BTreeMap;

use super::{Actor, Cell, Error, Page, Paged, Result, Store, Topic, insert_rows, time};
use crate::mail::{Address, Pattern};
use crate::policy::AllowEntry;

/// Up to this many entries are each named in the audit log; a larger import is counted.
const AUDITED_SINGLY: usize = 20;

type Row = (String, String, String, Option<String>, Option<i64>);

impl Store {
    /// Adds all the entries or none. Each replaces any other for the same sender and recipient.
    pub async fn allow(&self, actor: &Actor, entries: &[AllowEntry]) -> Result<()> {
        let by_key = entries
            .iter()
            .map(|entry| (key(&entry.sender, entry.recipient.as_ref()), entry));
        let entries: BTreeMap<_, _> = by_key.collect();
        let mut change = self.begin(actor).await?;
        if entries.len() > AUDITED_SINGLY {
            change.note(
                Topic::AllowList,
                "import",
                format_args!("{} entries", entries.len()),
            );
        } else {
            for (key, entry) in &entries {
                let until = entry
                    .expires
                    .map(|end| format!(", until {}", time(end.timestamp())));
                let detail = format!(
                    "{}, proof {}{}",
                    name(key),
                    entry.proof,
                    until.unwrap_or_default()
                );
                change.note(Topic::AllowList, "add", detail);
            }
        }
        let rows = entries.into_iter().map(|((sender, recipient), entry)| {
            [
                Cell::from(sender),
                recipient.into(),
                entry.proof.as_str().into(),
                entry.note.as_deref().into(),
                entry.expires.map(|time| time.timestamp()).into(),
            ]
        });
        let rows = rows.collect();
        insert_rows(
            change.connection(),
            "allow_list (sender, recipient, proof, note, expires)",
            "ON CONFLICT (sender, recipient) DO UPDATE \
             SET proof = excluded.proof, note = excluded.note, expires = excluded.expires",
            rows,
        )
        .await?;
        change.commit().await
    }

    /// Removes one entry, and says whether it was there.
    pub async fn disallow(
        &self,
        actor: &Actor,
        sender: &Pattern,
        recipient: Option<&Address>,
    ) -> Result<bool> {
        let key = key(sender, recipient);
        let mut change = self.begin(actor).await?;
        let removed = sqlx::query("DELETE FROM allow_list WHERE sender = $1 AND recipient = $2")
            .bind(&key.0)
            .bind(&key.1)
            .execute(change.connection())
            .await?;
        if removed.rows_affected() == 0 {
            return Ok(false);
        }
        change.note(Topic::AllowList, "remove", name(&key));
        change.commit().await?;
        Ok(true)
    }

    /// By sender, expired entries included. The search looks at sender, recipient and note.
    pub async fn allow_list(&self, page: &Page) -> Result<Paged<AllowEntry>> {
        let rows: Vec<Row> = sqlx::query_as(
            r"SELECT sender, recipient, proof, note, expires FROM allow_list
              WHERE lower(sender || ' ' || recipient || ' ' || coalesce(note, '')) LIKE $1 ESCAPE '\'
              ORDER BY sender, recipient LIMIT $2 OFFSET $3",
        )
        .bind(page.pattern())
        .bind(page.rows())
        .bind(page.offset())
        .fetch_all(self.pool())
        .await?;
        page.finish(rows).try_map(entry)
    }

    pub async fn all_allowed(&self) -> Result<Vec<AllowEntry>> {
        Ok(self.allow_list(&Page::all()).await?.items)
    }
}

fn key(sender: &Pattern, recipient: Option<&Address>) -> (String, String) {
    (
        sender.to_string(),
        recipient.map_or("", Address::key).to_owned(),
    )
}

fn name((sender, recipient): &(String, String)) -> String {
    match recipient.as_str() {
        "" => sender.clone(),
        _ => format!("{sender} for {recipient}"),
    }
}

fn entry((sender, recipient, proof, note, expires): Row) -> Result<AllowEntry> {
    let damaged = |cause: String| Error::corrupt("allow-list entry", cause);
    Ok(AllowEntry {
        sender: sender
            .parse::<Pattern>()
            .map_err(|cause| damaged(cause.to_string()))?,
        recipient: (!recipient.is_empty()).then(|| Address::from_envelope(&recipient)),
        proof: proof.parse().map_err(damaged)?,
        note,
        expires: expires.map(time),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::Proof;

    fn allowing(sender: &str, recipient: Option<&str>) -> AllowEntry {
        AllowEntry {
            sender: sender.parse().unwrap(),
            recipient: recipient.map(|address| address.parse().unwrap()),
            proof: Proof::None,
            note: None,
            expires: None,
        }
    }

    #[tokio::test]
    async fn entries_are_replaced_found_and_removed_in_any_spelling() {
        let store = Store::temporary().await;
        let actor = Actor::gateway();
        let for_all = allowing("Partner.Example", None);
        let for_one = allowing("@partner.example", Some("Ann@Example.COM"));
        let stricter = AllowEntry {
            proof: Proof::Dkim,
            note: Some("Contract 7".into()),
            expires: Some(time(2_000_000_000)),
            ..for_all.clone()
        };
        store
            .allow(&actor, &[for_all.clone(), for_one.clone(), for_all])
            .await
            .unwrap();
        store
            .allow(&actor, std::slice::from_ref(&stricter))
            .await
            .unwrap();
        assert_eq!(
            store.all_allowed().await.unwrap(),
            [stricter.clone(), for_one.clone()]
        );
        let page = Page::all().searching(Some("contract".into()));
        assert_eq!(
            store.allow_list(&page).await.unwrap().items,
            std::slice::from_ref(&stricter)
        );

        let ann = "ann@example.com".parse().unwrap();
        for was_there in [true, false] {
            let removed = store.disallow(&actor, &for_one.sender, Some(&ann)).await;
            assert_eq!(removed.unwrap(), was_there);
        }
        assert_eq!(store.all_allowed().await.unwrap(), [stricter]);
    }

    #[tokio::test]
    async fn the_audit_log_has_the_expiry_as_it_is_stored() {
        let store = Store::temporary().await;
        let entry = AllowEntry {
            expires: chrono::DateTime::from_timestamp(60, 123_456_789),
            ..allowing("@partner.example", None)
        };
        store.allow(&Actor::gateway(), &[entry]).await.unwrap();
        assert_eq!(
            store.audit(&Page::all()).await.unwrap().items[0].detail,
            "@partner.example, proof none, until 1970-01-01 00:01:00 UTC"
        );
    }

    #[tokio::test]
    async fn unusual_addresses_come_back_as_they_went_in() {
        let store = Store::temporary().await;
        for address in [
            "\"a b\"@x.example",
            "\"a@b\\\"\"@x.example",
            "jürgen@bücher.example",
        ] {
            let entry = allowing(address, Some(address));
            store
                .allow(&Actor::gateway(), std::slice::from_ref(&entry))
                .await
                .unwrap();
            assert!(
                store.all_allowed().await.unwrap().contains(&entry),
                "{address}"
            );
        }
    }
}
