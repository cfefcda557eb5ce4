//! What each content key of inbound mail was first seen with. No row holds a key or any text.

use chrono::{DateTime, Utc};

use super::{Error, Result, Store};
use crate::setting::Span;

/// How long a content key is remembered. After that, a captured envelope gets one more try.
pub(super) const KEPT: Span = Span::days(400);

/// One use of a content key by an inbound message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ContentKeyUse {
    /// A digest of the ciphertext. `None` if its tag verified.
    pub ciphertext: Option<Vec<u8>>,
    /// A keyed hash of the addresses that an answer would go to.
    pub reply_addresses: Vec<u8>,
}

impl Store {
    /// Records `this` use unless there was an earlier one, and returns the first. Of two nodes
    /// that ask at once, one is first for both.
    ///
    /// A use whose tag verified displaces one without, which was an altered copy that overtook it.
    pub async fn claim_content_key(
        &self,
        id: &[u8],
        this: &ContentKeyUse,
        now: DateTime<Utc>,
    ) -> Result<ContentKeyUse> {
        let claim = sqlx::query(
            "INSERT INTO content_keys (id, ciphertext, reply_addresses, seen) \
             VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO UPDATE \
             SET ciphertext = NULL, reply_addresses = excluded.reply_addresses, seen = excluded.seen \
             WHERE excluded.ciphertext IS NULL AND content_keys.ciphertext IS NOT NULL",
        )
        .bind(id)
        .bind(this.ciphertext.clone())
        .bind(&this.reply_addresses)
        .bind(now.timestamp());
        if claim.execute(self.pool()).await?.rows_affected() == 1 {
            return Ok(this.clone());
        }
        let first = self.first_use_of_content_key(id).await?;
        first.ok_or_else(|| Error::Unavailable("a content key's record has just expired".into()))
    }

    pub async fn first_use_of_content_key(&self, id: &[u8]) -> Result<Option<ContentKeyUse>> {
        let query =
            sqlx::query_as("SELECT ciphertext, reply_addresses FROM content_keys WHERE id = $1");
        let row = query.bind(id).fetch_optional(self.pool()).await?;
        Ok(row.map(|(ciphertext, reply_addresses)| ContentKeyUse {
            ciphertext,
            reply_addresses,
        }))
    }

    pub(super) async fn prune_content_keys(&self, before: DateTime<Utc>) -> Result<()> {
        let delete = "DELETE FROM content_keys WHERE seen < $1";
        self.prune(delete, before).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::time;

    #[tokio::test]
    async fn the_first_use_stands_on_every_node_until_a_tag_displaces_it() {
        let store = Store::temporary().await;
        let other = store.neighbour().await;
        let used = |ciphertext: Option<u8>, author: u8| ContentKeyUse {
            ciphertext: ciphertext.map(|byte| vec![byte]),
            reply_addresses: vec![author],
        };
        for (node, this, first) in [
            (&store, used(Some(1), 1), used(Some(1), 1)),
            (&other, used(Some(2), 2), used(Some(1), 1)),
            (&other, used(None, 3), used(None, 3)),
            (&store, used(None, 4), used(None, 3)),
            (&store, used(Some(1), 1), used(None, 3)),
        ] {
            let claimed = node.claim_content_key(b"key", &this, time(100)).await;
            assert_eq!(claimed.unwrap(), first);
        }
        for (before, is_kept) in [(100, true), (101, false)] {
            store.prune_content_keys(time(before)).await.unwrap();
            let first = store.first_use_of_content_key(b"key").await.unwrap();
            assert_eq!(first.is_some(), is_kept);
        }
    }
}
