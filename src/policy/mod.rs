//! Rules in, decisions out: the policy file and the allow-list.

mod allow;
mod condition;
mod direction;
mod import;
mod inbound;
mod keyword;
mod outbound;
mod pattern;
mod row_error;
pub(crate) mod subject;
mod typed;

use serde::Deserialize;
use toml::Spanned;

pub(crate) use allow::{
    AllowChange, AllowEntry, AllowList, AllowUpdate, Proof, Terms, parse_expiry_term,
};
pub(crate) use condition::MatchInputs;
pub(crate) use direction::Direction;
pub(crate) use import::{AllowDefaults, read_addresses, read_allow_list};
pub(crate) use inbound::{Inbound, InboundAction, MustEncrypt, Signatures, Tolerance};
pub(crate) use outbound::{
    Choice, Encrypt, Format, Outbound, RsaSignature, Rule, Sign, SignatureForm,
};
pub(crate) use pattern::Pattern;
pub(crate) use typed::{parse_listed, parse_recipient, parse_sender};

pub(crate) use crate::setting::ConfigError as Error;
use crate::{setting, text};

/// A policy file that has been checked. The default is the empty file.
#[derive(Debug, Default)]
pub(crate) struct Policy {
    text: String,
    pub outbound: Outbound,
    pub inbound: Inbound,
}

impl Policy {
    /// Parses a file in any encoding that an editor may have given it. An empty one is more likely
    /// a failed copy than a wish to drop every rule.
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        let text = text::decode(bytes)?;
        if text.trim().is_empty() {
            return Err(Error::whole(
                "the file is empty; to drop every rule, apply one that has only a comment",
            ));
        }
        Self::parse(&text)
    }

    /// Parses a policy that is to be put in force.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let policy = Self::restored(text)?;
        typed::first_typo(&policy.text).map_or(Ok(policy), Err)
    }

    /// Parses an earlier version that is to be put in force again. A typo in its patterns is only
    /// among the warnings, so that the way back stays open.
    pub fn restored(text: &str) -> Result<Self, Error> {
        let policy = Self::in_force(text)?;
        let error = policy.inbound.over_limit(&policy.text);
        error.map_or(Ok(policy), Err)
    }

    /// Parses a stored policy. Refusing one would stop all mail, so a value beyond its limit is
    /// only among the warnings.
    pub fn in_force(text: &str) -> Result<Self, Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct File {
            #[serde(default)]
            outbound: Vec<Spanned<Rule>>,
            #[serde(default)]
            inbound: Inbound,
        }

        let text = text::decode(text.as_bytes())?;
        let file: File = setting::from_toml(&text)?;
        let (mut line, mut counted) = (1, 0);
        let rules = file.outbound.into_iter().enumerate().map(|(index, rule)| {
            let start = rule.span().start;
            let passed = text.get(counted..start).unwrap_or_default();
            line += passed.matches('\n').count();
            counted = start;
            rule.into_inner().placed(index + 1, line)
        });
        let outbound = Outbound::new(rules.collect::<Result<_, _>>()?);
        Ok(Self {
            text,
            outbound,
            inbound: file.inbound,
        })
    }

    /// The file as it was written, comments and all.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// What is legal here but probably not meant.
    pub fn warnings(&self) -> Vec<Error> {
        let mut warnings = self.outbound.warnings();
        warnings.extend(self.inbound.over_limit(&self.text));
        warnings.extend(typed::first_typo(&self.text));
        warnings
    }

    /// The protection that is lost when this policy replaces the one with the text `old`.
    pub fn removals(&self, old: &str) -> Vec<Error> {
        match Self::in_force(old) {
            Ok(old) if old.text == self.text => Vec::new(),
            Ok(old) => {
                let mut removals = self.outbound.removals(&old.outbound);
                removals.extend(self.inbound.removals(&old.inbound));
                removals
            }
            Err(cause) => vec![Error::whole(format_args!(
                "what this removes is not known, because the previous policy cannot be read: {cause}"
            ))],
        }
    }

    /// Every warning about replacing the policy whose text is `old` by this one.
    pub fn review(&self, old: &str) -> Vec<Error> {
        [self.removals(old), self.warnings()].concat()
    }
}

#[cfg(test)]
mod tests;
