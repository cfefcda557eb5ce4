//! Two versions of a policy, line against line.

use std::time::Duration;

use maud::{Markup, html};
use similar::{ChangeTag, TextDiff};

use crate::admin::console::widgets::Text;

/// Unchanged lines around each change: enough to reach the head of most rules.
const CONTEXT: usize = 3;

/// After this, the diff is still right but no longer the shortest. It runs on an I/O thread.
const TIMEOUT: Duration = Duration::from_millis(50);

pub(super) fn card(title: &str, old: &str, new: &str) -> Markup {
    // As lines without their ends, so that a missing last line feed is no change.
    let (old, new): (Vec<_>, Vec<_>) = (old.lines().collect(), new.lines().collect());
    let diff = TextDiff::configure()
        .timeout(TIMEOUT)
        .diff_slices(&old, &new);
    let hunks = diff.grouped_ops(CONTEXT);
    html! {
        section.card {
            h2 { (title) }
            @if hunks.is_empty() { p.dim { "No line differs." } } @else {
                table.diff { @for hunk in &hunks {
                    tbody { @for change in hunk.iter().flat_map(|operation| diff.iter_changes(operation)) {
                        @let (class, sign) = match change.tag() {
                            ChangeTag::Equal => (None, ""),
                            ChangeTag::Delete => (Some("bad"), "−"),
                            ChangeTag::Insert => (Some("good"), "+"),
                        };
                        tr class=[class] {
                            @for index in [change.old_index(), change.new_index()] {
                                td.dim { @if let Some(index) = index { (index + 1) } }
                            }
                            td { (sign) }
                            td { (Text(&change.value().replace('\t', "    "))) }
                        }
                    } }
                } }
            }
        }
    }
}
