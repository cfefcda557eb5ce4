//! The result of a dry run.

use std::fmt;

use crate::store::Outcome;

/// What one recipient's mail gets, in as much detail as a preview tells apart.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DryRunResult {
    pub outcome: Outcome,
    pub(super) format: Option<String>,
    pub(super) signed: bool,
    pub(super) hides_subject: bool,
}

impl fmt::Display for DryRunResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.outcome)?;
        if let Some(format) = &self.format {
            write!(f, " ({format})")?;
        }
        f.write_str(if self.signed { ", signed" } else { "" })?;
        f.write_str(if self.hides_subject {
            ", subject hidden"
        } else {
            ""
        })
    }
}
