//! Lists, a page at a time.

use serde::Serialize;

/// Which part of a list is wanted.
///
/// A query ends with `WHERE lower(x) LIKE $1 ESCAPE '\' ORDER BY x LIMIT $2 OFFSET $3`, binds
/// [`pattern`](Self::pattern), [`rows`](Self::rows) and [`offset`](Self::offset), and hands the
/// result to [`finish`](Self::finish).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Page {
    pub limit: u32,
    /// The `next` of the page before.
    pub after: Option<i64>,
    /// Text that an item must contain, in either case.
    pub search: Option<String>,
}

impl Page {
    /// Longer than any address; SQLite refuses very long patterns.
    const MAX_SEARCH: usize = 1000;

    pub fn first(limit: u32) -> Self {
        Self {
            limit,
            after: None,
            search: None,
        }
    }

    /// The whole list.
    pub fn all() -> Self {
        Self::first(u32::MAX)
    }

    pub fn searching(self, search: Option<String>) -> Self {
        Self { search, ..self }
    }

    fn search_text(&self) -> &str {
        self.search.as_deref().unwrap_or_default().trim()
    }

    /// A `LIKE` pattern in lower case, for `ESCAPE '\'`. Without a search it matches everything.
    pub fn pattern(&self) -> String {
        let mut pattern = String::from("%");
        for character in self.search_text().chars().take(Self::MAX_SEARCH) {
            match character {
                '%' | '_' | '\\' => pattern.extend(['\\', character]),
                '\0' => pattern.push('\u{fffd}'),
                // The engines' `lower` knows only ASCII.
                _ => pattern.push(character.to_ascii_lowercase()),
            }
        }
        pattern + "%"
    }

    /// How many rows to fetch: one more than the limit, to learn whether another page follows.
    pub fn rows(&self) -> i64 {
        i64::from(self.limit) + 1
    }

    pub fn offset(&self) -> i64 {
        self.after.unwrap_or(0).max(0)
    }

    pub fn finish<T>(&self, rows: Vec<T>) -> Paged<T> {
        let next = self.offset().saturating_add(self.limit.into());
        self.finish_at(rows, |_| next)
    }

    /// The page of a list that is in memory. `text` gives what the search looks at.
    pub fn of<T>(&self, all: Vec<T>, text: impl Fn(&T) -> String) -> Paged<T> {
        let search = self.search_text().to_lowercase();
        let is_found = |item: &T| text(item).to_lowercase().contains(&search);
        let found = all.into_iter().filter(is_found);
        self.finish(found.skip(self.offset() as usize).collect())
    }

    /// For a list that grows at its head, where an offset would slip: `after` is an item's number.
    pub(super) fn finish_at<T>(&self, mut items: Vec<T>, number: impl Fn(&T) -> i64) -> Paged<T> {
        let more = items.len() > self.limit as usize;
        items.truncate(self.limit as usize);
        Paged {
            next: items.last().filter(|_| more).map(number),
            items,
        }
    }
}

impl Default for Page {
    fn default() -> Self {
        Self::first(100)
    }
}

/// One page of a list.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub(crate) struct Paged<T> {
    pub items: Vec<T>,
    /// Pass this as `after` to get the next page. It is null on the last one.
    pub next: Option<i64>,
}

impl<T> Paged<T> {
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Paged<U> {
        Paged {
            items: self.items.into_iter().map(convert).collect(),
            next: self.next,
        }
    }

    pub fn try_map<U, E>(self, convert: impl FnMut(T) -> Result<U, E>) -> Result<Paged<U>, E> {
        let items = self.items.into_iter().map(convert);
        Ok(Paged {
            items: items.collect::<Result<_, E>>()?,
            next: self.next,
        })
    }
}
