//! The allow-list.

use chrono::Utc;

use super::{
    Actor, Cell, Change, Error, Page, Paged, Result, Store, Topic, insert_rows, parse_column, time,
};
use crate::mail::Address;
use crate::policy::{AllowChange, AllowEntry, AllowList, AllowUpdate, Inbound, Pattern, Policy};

/// Up to this many new entries are each named in the audit log; more are counted.
const AUDITED_SINGLY: usize = 20;

type Row = (String, String, String, Option<String>, Option<i64>);

impl Store {
    /// Adds or changes all the entries, or none. Terms that are not stated stay as they are.
    pub async fn allow(&self, actor: &Actor, updates: &[AllowUpdate]) -> Result<AllowChange> {
        let mut change = self.begin(actor).await?;
        let (list, policy) = admission(&mut change).await?;
        let outcome = list.update(updates, &policy, Utc::now());

        let added = outcome.entries.iter().filter(|one| one.before.is_none());
        let added: Vec<_> = added.map(|one| &one.after).collect();
        if added.len() > AUDITED_SINGLY {
            let detail = format!("{} entries", added.len());
            change.note(Topic::AllowList, "import", detail);
        } else {
            for entry in added {
                let until = entry.expires.map(|end| format!(", until {end}"));
                let until = until.unwrap_or_default();
                let detail = format!("{entry}, proof {}{until}", entry.proof);
                change.note(Topic::AllowList, "add", detail);
            }
        }
        let known = outcome.entries.iter().filter(|one| one.before.is_some());
        for detail in known.filter_map(|one| one.change()) {
            change.note(Topic::AllowList, "change", detail);
        }
        for warning in &outcome.warnings {
            change.audit(Topic::AllowList.as_str(), "warning", warning);
        }

        let rows = outcome.entries.iter().map(|one| {
            let entry = &one.after;
            let (sender, recipient) = key(&entry.sender, entry.recipient.as_ref());
            [
                Cell::from(sender),
                recipient.into(),
                entry.proof.as_str().into(),
                entry.note.as_deref().into(),
                entry.expires.map(|time| time.timestamp()).into(),
            ]
        });
        let into = "allow_list (sender, recipient, proof, note, expires)";
        let ending = "ON CONFLICT (sender, recipient) DO UPDATE \
                      SET proof = excluded.proof, note = excluded.note, expires = excluded.expires";
        insert_rows(change.connection(), into, ending, rows.collect()).await?;
        change.commit().await?;
        Ok(outcome)
    }

    /// Removes one entry, and returns the warnings that come with that; `None` if it was not there.
    pub async fn disallow(
        &self,
        actor: &Actor,
        sender: &Pattern,
        recipient: Option<&Address>,
    ) -> Result<Option<Vec<String>>> {
        let mut change = self.begin(actor).await?;
        let (list, policy) = admission(&mut change).await?;
        let Some(warnings) = list.removal(sender, recipient, &policy, Utc::now()) else {
            return Ok(None);
        };
        let key = key(sender, recipient);
        sqlx::query("DELETE FROM allow_list WHERE sender = $1 AND recipient = $2")
            .bind(&key.0)
            .bind(&key.1)
            .execute(change.connection())
            .await?;
        change.note(Topic::AllowList, "remove", name(&key));
        for warning in &warnings {
            change.audit(Topic::AllowList.as_str(), "warning", warning);
        }
        change.commit().await?;
        Ok(Some(warnings))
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

/// What admits mail now. It is read within the change, so that no other can come between.
async fn admission(change: &mut Change) -> Result<(AllowList, Inbound)> {
    let query = sqlx::query_as("SELECT sender, recipient, proof, note, expires FROM allow_list");
    let rows: Vec<Row> = query.fetch_all(change.connection()).await?;
    let list = AllowList::new(rows.into_iter().map(entry).collect::<Result<_>>()?);
    let (_, text) = super::policy::latest(change).await?.unwrap_or_default();
    let policy = Policy::in_force(&text).map_err(|cause| Error::corrupt("policy", cause))?;
    Ok((list, policy.inbound))
}

fn key(sender: &Pattern, recipient: Option<&Address>) -> (String, String) {
    let recipient = recipient.map_or("", Address::key);
    (sender.to_string(), recipient.to_owned())
}

fn name((sender, recipient): &(String, String)) -> String {
    match recipient.as_str() {
        "" => sender.clone(),
        _ => format!("{sender} for {recipient}"),
    }
}

fn entry((sender, recipient, proof, note, expires): Row) -> Result<AllowEntry> {
    Ok(AllowEntry {
        sender: parse_column("allow-list entry", &sender)?,
        recipient: (!recipient.is_empty()).then(|| Address::from_envelope(&recipient)),
        proof: parse_column("allow-list entry", &proof)?,
        note,
        expires: expires.map(time),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::{Proof, Terms};

    async fn allow(store: &Store, entries: &[AllowEntry]) {
        let stating = |entry: &AllowEntry| AllowUpdate {
            sender: entry.sender.clone(),
            recipient: entry.recipient.clone(),
            terms: Terms {
                proof: Some(entry.proof),
                note: Some(entry.note.clone()),
                expires: Some(entry.expires),
            },
        };
        let updates: Vec<_> = entries.iter().map(stating).collect();
        store.allow(&Actor::gateway(), &updates).await.unwrap();
    }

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
        allow(&store, &[for_all.clone(), for_one.clone(), for_all]).await;
        allow(&store, std::slice::from_ref(&stricter)).await;
        let all = store.all_allowed().await.unwrap();
        assert_eq!(all, [stricter.clone(), for_one.clone()]);
        let page = Page::all().searching(Some("contract".into()));
        let found = store.allow_list(&page).await.unwrap();
        assert_eq!(found.items, std::slice::from_ref(&stricter));

        let ann = "ann@example.com".parse().unwrap();
        for was_there in [true, false] {
            let removed = store.disallow(&actor, &for_one.sender, Some(&ann)).await;
            assert_eq!(removed.unwrap().is_some(), was_there);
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
        allow(&store, &[entry]).await;
        let mut audit = store.audit(&Page::all()).await.unwrap();
        assert_eq!(
            audit.items.pop().unwrap().detail,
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
            allow(&store, std::slice::from_ref(&entry)).await;
            let all = store.all_allowed().await.unwrap();
            assert!(all.contains(&entry), "{address}");
        }
    }
}
