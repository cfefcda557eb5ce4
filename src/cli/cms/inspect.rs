//! `cms inspect`.

use std::path::PathBuf;

use super::input::{Input, MAX_EXPANSION, too_deep};
use super::keys::{KeyArgs, Keys};
use crate::cli::Result;
use crate::cli::output::{self, count};
use crate::cms::{self, Layer, SignerSummary, Summary};
use crate::crypto::Legacy;
use crate::text::printable;

#[derive(clap::Args)]
pub(in crate::cli) struct Inspect {
    /// DER, BER, PEM or a whole mail; - is standard input
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Allow weak algorithms and keys when looking inside an encrypted layer
    #[arg(long)]
    legacy: bool,
    #[command(flatten)]
    keys: KeyArgs,
}

#[derive(Default, serde::Serialize)]
struct Report {
    /// The outermost first.
    layers: Vec<Summary>,
    /// Why the given keys did not open the last layer.
    unopened: Option<String>,
}

impl Inspect {
    pub(super) fn run(self) -> Result {
        let (keys, input) = (self.keys.load()?, Input::read(&self.file)?);
        let mut report = Report::default();
        // The layers before a broken one are still worth seeing.
        let outcome = report.walk(input, &keys, self.legacy.into());
        if !self.json {
            report.print();
        } else if !report.layers.is_empty() {
            output::json(&report)?;
        }
        outcome
    }
}

impl Report {
    fn walk(&mut self, mut input: Input, keys: &Keys, legacy: Legacy) -> Result {
        let (credentials, mut expansion_left) = (keys.credentials(), MAX_EXPANSION);
        // S/MIME puts data between any two layers.
        for _ in 0..=2 * cms::MAX_LAYERS {
            let layer = input.layer()?;
            self.layers.push(Summary::of(&layer, &credentials));
            let inner = match layer {
                Layer::Data(data) => Input::nested(&data),
                Layer::Compressed(layer) => {
                    let content = layer.expand(expansion_left)?;
                    expansion_left -= content.len();
                    Some(content.into())
                }
                Layer::Enveloped(envelope) if !credentials.is_empty() => {
                    let envelope = envelope.with_certificates(&keys.certificates);
                    let opened = keys.try_each(|credential| envelope.open(credential, legacy));
                    self.unopened = opened.as_ref().err().map(ToString::to_string);
                    opened.ok().map(Input::from)
                }
                clear => clear.unverified_content().cloned().map(Input::from),
            };
            match inner {
                Some(inner) => input = inner,
                None => return Ok(()),
            }
        }
        Err(too_deep())
    }

    fn print(&self) {
        let unopened = self.unopened.as_ref();
        let mut inner = unopened.map(|why| Node::leaf(format!("not opened: {why}")));
        for summary in self.layers.iter().rev() {
            inner = Some(Node::layer(summary, inner));
        }
        inner.iter().for_each(|root| root.print("", ""));
    }
}

/// A line of the tree.
struct Node {
    text: String,
    children: Vec<Node>,
}

impl Node {
    fn leaf(text: String) -> Self {
        let children = Vec::new();
        Self { text, children }
    }

    fn layer(layer: &Summary, inner: Option<Node>) -> Self {
        let facts = [
            Some(layer.content_type.clone()),
            layer.algorithm.clone(),
            layer.derived_key.then(|| "derived key".into()),
            layer.size.map(|size| count(size, "byte", "bytes")),
        ];
        let mut node = Self::leaf(facts.into_iter().flatten().collect::<Vec<_>>().join(", "));
        for recipient in &layer.recipients {
            let id = recipient.id.as_ref().map(|id| format!(": {id}"));
            let id = id.unwrap_or_default();
            let mut entry = Self::leaf(format!("recipient ({}){id}", recipient.kind));
            let ukm = if recipient.ukm { ", with ukm" } else { "" };
            entry.add(format!("{}{ukm}", recipient.algorithms.join(", ")));
            entry.list("fits", &recipient.fits);
            node.children.push(entry);
        }
        node.children
            .extend(layer.signers.iter().map(|it| Self::signer("signer", it)));
        for certificate in &layer.certificates {
            node.add(format!("certificate: {certificate}"));
        }
        if layer.crls > 0 {
            node.add(count(layer.crls, "CRL", "CRLs"));
        }
        node.list("authenticated attributes", &layer.authenticated_attributes);
        node.list("unprotected attributes", &layer.unprotected_attributes);
        match (inner, &layer.inner_type) {
            (Some(inner), _) => node.children.push(inner),
            (None, Some(inner)) if layer.detached => node.add(format!("{inner}, detached")),
            (None, Some(inner)) if layer.algorithm.is_some() => {
                node.add(format!("{inner}, not opened"))
            }
            _ => {}
        }
        node
    }

    fn signer(role: &str, signer: &SignerSummary) -> Self {
        let who = signer.certificate.as_ref().unwrap_or(&signer.id);
        let mut node = Self::leaf(format!("{role} (not verified): {who}"));
        node.add(signer.algorithm.clone());
        if let Some(time) = signer.signing_time {
            node.add(format!("signing time: {}", output::time(time)));
        }
        node.list("signed attributes", &signer.signed_attributes);
        node.list("unsigned attributes", &signer.unsigned_attributes);
        let countersigners = signer.countersigners.iter();
        node.children
            .extend(countersigners.map(|it| Self::signer("countersigner", it)));
        node
    }

    fn add(&mut self, text: String) {
        self.children.push(Self::leaf(text));
    }

    fn list(&mut self, title: &str, items: &[String]) {
        if !items.is_empty() {
            self.add(format!("{title}: {}", items.join(", ")));
        }
    }

    fn print(&self, branch: &str, indent: &str) {
        say!("{branch}{}", printable(&self.text));
        for (index, child) in self.children.iter().enumerate() {
            let is_last = index + 1 == self.children.len();
            let (branch, below) = if is_last {
                ("└─ ", "   ")
            } else {
                ("├─ ", "│  ")
            };
            child.print(&format!("{indent}{branch}"), &format!("{indent}{below}"));
        }
    }
}
