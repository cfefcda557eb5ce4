//! XML as a plain tree. It is read by libxml2, as signatures are, so that the two cannot see
//! different documents.

use std::collections::BTreeMap;

use libxml::parser::{Parser, ParserOptions};
use libxml::readonly::RoNode;

pub(super) const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
pub(super) const ASSERTION: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub(super) const SUCCESS: &str = "urn:oasis:names:tc:SAML:2.0:status:Success";

/// SAML nests about ten deep, and everything that walks the tree recurses.
const MAX_DEPTH: usize = 32;

/// Of one element, namespace declarations included. libxml2's time grows with the square of it.
const MAX_ATTRIBUTES: usize = 500;

/// Names are local names: a check on an element then holds for it in every namespace.
#[derive(Debug)]
pub(super) struct Element {
    pub name: String,
    pub attributes: BTreeMap<String, String>,
    /// Trimmed, and empty if there are children.
    pub text: String,
    pub children: Vec<Element>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum XmlError {
    #[error("it is not well-formed XML")]
    Malformed,
    #[error("it has a DOCTYPE")]
    Doctype,
    #[error("an element has too many attributes")]
    Crowded,
    #[error("it is nested too deeply")]
    TooDeep,
}

/// Returns the root element, and the only text that may be given to another parser.
pub(super) fn parse(text: &str) -> Result<(Element, &str), XmlError> {
    // A declaration, or NULs, could switch the parser to an encoding that hides a DOCTYPE.
    let mut text = text.trim_start_matches('\u{feff}').trim();
    while let Some((_, rest)) = text
        .strip_prefix("<?")
        .and_then(|rest| rest.split_once("?>"))
    {
        text = rest.trim_start();
    }
    if text.contains("<!DOCTYPE") {
        return Err(XmlError::Doctype);
    }
    if !text.starts_with('<') || text.starts_with("<?") || text.contains('\0') {
        return Err(XmlError::Malformed);
    }
    // A tag has no `<` inside, and an `=` for each attribute.
    let is_crowded = |tag: &str| tag.matches('=').nth(MAX_ATTRIBUTES).is_some();
    if text.split('<').any(is_crowded) {
        return Err(XmlError::Crowded);
    }
    let strict = ParserOptions {
        recover: false,
        no_net: true,
        ..ParserOptions::default()
    };
    let document = Parser::default()
        .parse_string_with_options(text, strict)
        .map_err(|_| XmlError::Malformed)?;
    let root = document.get_root_readonly().ok_or(XmlError::Malformed)?;
    Ok((Element::read(root, 0)?, text))
}

impl Element {
    fn read(node: RoNode, depth: usize) -> Result<Self, XmlError> {
        if depth > MAX_DEPTH {
            return Err(XmlError::TooDeep);
        }
        let children = node.get_child_elements().into_iter();
        let children = children.map(|child| Self::read(child, depth + 1));
        let children = children.collect::<Result<Vec<_>, _>>()?;
        Ok(Self {
            name: node.get_name(),
            attributes: node.get_properties().into_iter().collect(),
            text: if children.is_empty() {
                node.get_content().trim().to_owned()
            } else {
                String::new()
            },
            children,
        })
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.get(name).map(String::as_str)
    }

    pub fn children<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The first element at the end of a path of names.
    pub fn find(&self, path: &[&str]) -> Option<&Self> {
        path.iter()
            .try_fold(self, |element, name| element.children(name).next())
    }

    /// Every element of this name, here or at any depth below.
    pub fn all(&self, name: &str) -> Vec<&Self> {
        let below = self.children.iter().flat_map(|child| child.all(name));
        let own = (self.name == name).then_some(self);
        own.into_iter().chain(below).collect()
    }
}
