//! The answer to a sign-in request. Anybody can post one, so its shape is checked before samael
//! sees it, and what samael lets pass is checked afterwards.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use chrono::{DateTime, Utc};
use samael::crypto::ReduceMode;
use samael::schema::Assertion;
use samael::service_provider::Error as Samael;

use super::provider::{MAX_AGE, Provider, SKEW};
use super::xml::{self, Element, SUCCESS};
use super::{Error, refused};
use crate::store::{Login, Role, SamlSession};
use crate::text::printable;

/// A response with a thousand groups is half of this.
const MAX_ENCODED: usize = 400_000;

/// The transforms of SAML Core section 5.4.4. Others, such as XSLT, run a program.
const TRANSFORMS: [&str; 3] = [
    "http://www.w3.org/2000/09/xmldsig#enveloped-signature",
    "http://www.w3.org/2001/10/xml-exc-c14n#",
    "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
];

/// Attributes that name a person whose NameID is only a random string, the best first.
const NAMES: [&str; 6] = [
    "mail",
    "email",
    "urn:oid:0.9.2342.19200300.100.1.3",
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress",
    "uid",
    "urn:oid:0.9.2342.19200300.100.1.1",
];

/// What a genuine message says. The caller must still see to it that `id` is used only once.
#[derive(Debug)]
pub(in crate::admin) struct Genuine<T> {
    pub content: T,
    pub id: String,
    /// After this, every node refuses a copy for its age.
    pub stale: DateTime<Utc>,
}

impl<T> Genuine<T> {
    pub(super) fn new(
        content: T,
        id: &str,
        issued: DateTime<Utc>,
        now: DateTime<Utc>,
    ) -> Result<Self, Error> {
        if !(now - MAX_AGE..=now + SKEW).contains(&issued) {
            return Err(refused(format_args!(
                "it is dated {issued}, and here it is {now}; check both clocks"
            )));
        }
        Ok(Self {
            content,
            id: id.to_owned(),
            stale: issued + MAX_AGE + SKEW,
        })
    }
}

impl Provider {
    /// The login that a posted `SAMLResponse` grants, until `latest` at most. It is only for the
    /// browser that asked: see [`was_asked_by`](super::was_asked_by).
    pub fn accept(
        &self,
        encoded: &str,
        latest: DateTime<Utc>,
        now: DateTime<Utc>,
    ) -> Result<Genuine<Login>, Error> {
        let text = decode(encoded)?;
        let (response, text) = xml::parse(&text).map_err(refused)?;
        let unverified = screen(&response)?;
        let request = response.attribute("InResponseTo");
        let request = request
            .ok_or_else(|| refused("we did not ask for it; start at Postseal's sign-in page"))?;

        let assertion = self.verify(text, request)?;
        self.check_audience(&assertion)?;
        let statement = assertion.authn_statements.iter().flatten().next();
        let statement =
            statement.ok_or_else(|| refused("it does not say that anybody signed in"))?;
        let subject = assertion.subject.as_ref();
        let name_id = subject.and_then(|subject| subject.name_id.as_ref());
        let name_id = name_id.ok_or_else(|| refused("it has no NameID"))?;
        let name = self.name(&assertion, &name_id.value, name_id.format.as_deref())?;

        // samael drops the qualifiers. This is the element that was verified, since `screen`
        // admits only one assertion, and they are only ever sent back.
        let qualifiers = unverified
            .find(&["Subject", "NameID"])
            .map(|element| element.attributes.clone());
        let login = Login {
            role: self.role(&assertion, &name)?,
            name,
            expires: statement
                .session_not_on_or_after
                .map_or(latest, |end| end.min(latest)),
            token: None,
            saml: Some(SamlSession {
                request: request.to_owned(),
                name_id: name_id.value.trim().to_owned(),
                qualifiers: qualifiers.unwrap_or_default(),
                index: statement.session_index.clone(),
            }),
        };
        Genuine::new(login, &assertion.id, assertion.issue_instant, now)
    }

    /// samael checks the signature, then the issuer, recipient, request id and times in the very
    /// bytes that were digested.
    fn verify(&self, text: &str, request: &str) -> Result<Assertion, Error> {
        for certificate in &self.remote.certificates {
            let service = self.trusting(certificate)?;
            let mode = ReduceMode::PreDigest;
            match service.parse_xml_response_with_mode(text, Some(&[request]), mode) {
                Err(Samael::FailedToValidateSignature) => {}
                result => return result.map_err(refused),
            }
        }
        Err(refused(
            "no certificate in the metadata made its signature, or it uses SHA-1; export the metadata again",
        ))
    }

    /// samael passes an assertion that names no audience, which could be meant for any service.
    /// Of several restrictions, each must hold (SAML Core section 2.5.1.4).
    fn check_audience(&self, assertion: &Assertion) -> Result<(), Error> {
        let (conditions, us) = (assertion.conditions.as_ref(), &self.entity_id);
        match conditions.and_then(|it| it.audience_restrictions.as_deref()) {
            Some(all @ [_, ..]) if all.iter().all(|it| it.audience.contains(us)) => Ok(()),
            _ => Err(refused(format_args!("its audience must be {us}"))),
        }
    }

    fn name(
        &self,
        assertion: &Assertion,
        name_id: &str,
        format: Option<&str>,
    ) -> Result<String, Error> {
        let first = |attribute: &str| values(assertion, attribute).into_iter().next();
        let is_opaque =
            |format: &str| format.ends_with(":transient") || format.ends_with(":persistent");
        let name = match &self.settings.name_attribute {
            Some(attribute) => first(attribute)
                .ok_or_else(|| refused(format_args!("it has no attribute \"{attribute}\"")))?,
            None if format.is_some_and(is_opaque) => {
                NAMES.into_iter().find_map(first).unwrap_or(name_id)
            }
            None => name_id,
        };
        Ok(printable(name.trim()).into_owned())
    }

    /// The highest role that one of their groups has.
    fn role(&self, assertion: &Assertion, name: &str) -> Result<Role, Error> {
        let wanted = &self.settings.groups_attribute;
        let groups = values(assertion, wanted);
        let mut roles = self.settings.roles.iter();
        if let Some((role, _)) =
            roles.rfind(|(_, granted)| granted.0.iter().any(|group| groups.contains(&&**group)))
        {
            return Ok(*role);
        }
        let sent = if groups.is_empty() {
            let names = attributes(assertion).filter_map(|it| it.name.as_deref());
            let names = names.collect::<Vec<_>>().join(", ");
            format!("The identity provider sent no attribute \"{wanted}\", only [{names}]")
        } else {
            let groups = groups.join(", ");
            format!("The identity provider named the groups [{groups}]")
        };
        Err(Error::NoRole {
            name: name.to_owned(),
            sent: printable(&sent).into_owned(),
        })
    }
}

fn decode(encoded: &str) -> Result<String, Error> {
    if encoded.len() > MAX_ENCODED {
        return Err(refused("it is too large; have it name fewer groups"));
    }
    let bytes = BASE64_STANDARD.decode(encoded.split_ascii_whitespace().collect::<String>());
    let text = bytes.ok().and_then(|bytes| String::from_utf8(bytes).ok());
    text.ok_or_else(|| refused("it is not UTF-8 in base64"))
}

/// Admits only a successful response with one assertion, of which one or both are signed and
/// nothing else is. Returns the assertion.
fn screen(response: &Element) -> Result<&Element, Error> {
    if response.name != "Response" {
        return Err(refused("it is not a SAML response"));
    }
    let codes = response
        .children("Status")
        .flat_map(|status| status.all("StatusCode"));
    let codes: Vec<_> = codes.filter_map(|code| code.attribute("Value")).collect();
    if codes.first() != Some(&SUCCESS) {
        let message = response.find(&["Status", "StatusMessage"]);
        let names = codes.iter().filter_map(|code| code.rsplit(':').next());
        let words: Vec<_> = names.chain(message.map(|message| &*message.text)).collect();
        let words = words.join(", ");
        return Err(refused(format_args!("it reports a failure: {words}")));
    }
    if !response.all("EncryptedAssertion").is_empty() {
        return Err(refused(
            "the assertion is encrypted; switch assertion encryption off for Postseal",
        ));
    }
    let assertion = response
        .find(&["Assertion"])
        .filter(|_| response.all("Assertion").len() == 1);
    let assertion = assertion.ok_or_else(|| refused("it must hold exactly one assertion"))?;
    // samael would fail on it too, but without saying why.
    let has_children = |value: &Element| !value.children.is_empty();
    let is_nested = |attribute: &&Element| attribute.children.iter().any(has_children);
    if let Some(attribute) = assertion.all("Attribute").into_iter().find(is_nested) {
        let name = attribute.attribute("Name").unwrap_or_default();
        return Err(refused(format_args!(
            "the attribute \"{name}\" is not text; stop sending it to Postseal"
        )));
    }

    let mut signatures = 0;
    for signed in [response, assertion] {
        if let Some(signature) = signed.find(&["Signature"]) {
            screen_signature(signature, signed)?;
            signatures += 1;
        }
    }
    match response.all("Signature").len() {
        0 => Err(refused("it is not signed")),
        all if all != signatures => Err(refused("it has a signature in the wrong place")),
        _ => Ok(assertion),
    }
}

/// xmlsec fetches whatever a signature refers to, files and URLs too, before it knows who signed.
/// So there must be one reference, to the enclosing element (SAML Core section 5.4.2).
fn screen_signature(signature: &Element, signed: &Element) -> Result<(), Error> {
    // The id ends up inside an XPointer expression.
    let is_safe = |c: u8| c.is_ascii_alphanumeric() || b"_-.".contains(&c);
    let is_plain = |id: &&str| !id.is_empty() && id.bytes().all(is_safe);
    let id = signed.attribute("ID").filter(is_plain);
    let own = id.map(|id| format!("#{id}"));
    let refers_to_own = match signature.all("Reference")[..] {
        [reference] => own.is_some() && reference.attribute("URI") == own.as_deref(),
        _ => false,
    };
    let is_known =
        |part: &Element| matches!(&*part.name, "SignedInfo" | "SignatureValue" | "KeyInfo");
    if !refers_to_own
        || !signature.children.iter().all(is_known)
        || !signature.all("RetrievalMethod").is_empty()
    {
        return Err(refused(
            "a signature refers to something other than the element that it is in",
        ));
    }
    let is_allowed = |transform: &&Element| {
        let algorithm = transform.attribute("Algorithm");
        algorithm.is_some_and(|it| TRANSFORMS.contains(&it))
    };
    if !signature.all("Transform").iter().all(is_allowed) {
        return Err(refused(
            "a signature has a transform that SAML does not allow",
        ));
    }
    Ok(())
}

fn attributes(assertion: &Assertion) -> impl Iterator<Item = &samael::attribute::Attribute> {
    let statements = assertion.attribute_statements.iter().flatten();
    statements.flat_map(|statement| &statement.attributes)
}

fn values<'a>(assertion: &'a Assertion, name: &str) -> Vec<&'a str> {
    let is_name = |stated: &Option<String>| stated.as_deref() == Some(name);
    let named = attributes(assertion).filter(|it| is_name(&it.name) || is_name(&it.friendly_name));
    let values = named.flat_map(|attribute| &attribute.values);
    let texts = values.filter_map(|it| it.value.as_deref());
    texts.map(str::trim).collect()
}
