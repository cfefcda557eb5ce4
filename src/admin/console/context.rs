//! What a page's handler is given.

use std::fmt::Display;
use std::sync::Arc;

use axum::response::Response;
use chrono::{DateTime, Utc};

use super::Console;
use super::cookies::{self, Cookie};
use super::form::Form;
use crate::admin::problem::{Problem, Result};
use crate::directory::Directory;
use crate::gateway::Gateway;
use crate::setting::Secret;
use crate::store::{Actor, Login, Role, Store};

/// One request by someone who is signed in.
#[derive(Clone)]
pub(super) struct PageContext {
    pub console: Arc<Console>,
    pub login: Login,
    pub cookie: Secret,
    pub path: String,
    pub form: Form,
    pub now: DateTime<Utc>,
    /// What the form before this page achieved.
    pub notice: Option<String>,
    /// Why the form that was just sent is shown again.
    pub problem: Option<Arc<Problem>>,
}

impl PageContext {
    pub fn store(&self) -> &Store {
        self.console.store()
    }

    pub fn gateway(&self) -> &Gateway {
        &self.console.gateway
    }

    pub fn directory(&self) -> &Directory {
        self.gateway().directory()
    }

    pub fn actor(&self) -> Actor {
        self.login.actor()
    }

    pub fn may(&self, role: Role) -> bool {
        self.login.role >= role
    }

    /// Whether the form with this target was just sent, and found faulty.
    pub fn failed_at(&self, target: &str) -> bool {
        self.problem.is_some() && self.path == target
    }

    /// Goes on to a page that says what was done, so that reloading does not do it again.
    pub fn done(&self, target: &str, notice: impl AsRef<str>) -> Result<Response> {
        let signed = cookies::sign_notice(&self.cookie, notice.as_ref());
        Ok(self.console.jar.redirect(target, Cookie::Notice, &signed))
    }
}

/// What was done, and below it an operation's warnings.
pub(super) fn notice(done: String, warnings: &[impl Display]) -> String {
    let lines = warnings.iter().map(|text| format!("\nWarning: {text}."));
    done + &lines.collect::<String>()
}
