//! Other people's messages.

use std::path::PathBuf;

use super::*;
use crate::smime::{Protection, protection, restore_header, scan};

fn folder(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("POSTSEAL_SAMPLES").expect("POSTSEAL_SAMPLES is not set"))
        .join(name)
}

fn read(path: impl AsRef<Path>) -> Message {
    parse(std::fs::read(path).unwrap())
}

fn messages(folder: &Path) -> Vec<PathBuf> {
    let entries = folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let found = entries.flat_map(|path| {
        if path.is_dir() {
            messages(&path)
        } else {
            vec![path]
        }
    });
    found
        .filter(|path| path.extension().is_some_and(|kind| kind == "eml"))
        .collect()
}

#[test]
#[ignore = "run by tests/interop.sh"]
fn ordinary_mail_keeps_its_content_and_is_not_flagged() {
    let paths = messages(&folder("mail"));
    assert_eq!(paths.len(), 50);
    for path in paths {
        let message = read(&path);
        let on_the_wire = crate::mail::lines::to_crlf(std::fs::read(&path).unwrap().into());
        assert_eq!(message.to_vec(), on_the_wire, "{path:?}");
        assert!(scan(&message).is_empty(), "{path:?}");
        assert_eq!(protection(&message), Protection::None, "{path:?}");

        let (draft, content) = (MessageBuilder::new(&message), sending::leaves(&message));
        assert_eq!(
            sending::leaves(&bob().open(&encrypt(&draft))),
            content,
            "{path:?}"
        );
        let sent = received(&sign(draft, false).into_message());
        assert_eq!(
            sending::leaves(&verified(&sent).content().unwrap()),
            content,
            "{path:?}"
        );
    }
}

/// Takes off every layer, and names each as the table of results does.
fn peel(mut message: Message, people: &[Person]) -> Vec<String> {
    let mut steps = Vec::new();
    loop {
        message = match Layer::of(&message) {
            Layer::Plain => return steps,
            Layer::Broken { error, .. } => return [steps, vec![error.to_string()]].concat(),
            Layer::Enveloped(envelope) => {
                steps.push("decrypt ok".to_owned());
                let person = people
                    .iter()
                    .find(|person| envelope.is_for(&person.certificate))
                    .unwrap();
                envelope
                    .open(&person.key, &person.certificate, Legacy::Allow)
                    .unwrap()
            }
            Layer::Signed(signed) => {
                let form = if signed.is_opaque() {
                    "opaque"
                } else {
                    "detached"
                };
                if let Err(error) = signed.verify(Legacy::Allow).remove(0) {
                    assert!(error.is_bad_signature(), "{error}");
                    steps.push(format!("{form} signature FAILS: verification failure"));
                    return steps;
                }
                steps.push(format!("{form} signature ok"));
                signed.content().unwrap()
            }
        };
    }
}

#[test]
#[ignore = "run by tests/interop.sh"]
fn mail_from_real_clients_gives_the_results_that_openssl_does() {
    let folder = folder("clients");
    let people = [
        ("thunderbird-nss/Bob.p12", "nss"),
        ("thunderbird-interop/Fran.p12", "nss"),
        ("thunderbird-interop/Fran-ec.p12", "nss"),
        ("simple-java-mail/user.p12", "letmein"),
    ];
    let people = people.map(|(file, password)| {
        let file = std::fs::read(folder.join(file)).unwrap();
        let identity = pki::read_keys(&file, Some(password)).unwrap().remove(0);
        Person {
            key: identity.key,
            certificate: identity.certificate.unwrap(),
        }
    });
    let table = std::fs::read_to_string(folder.join("RESULTS.tsv")).unwrap();
    let rows: Vec<_> = table
        .lines()
        .skip(1)
        .filter_map(|row| row.split_once('\t'))
        .collect();
    assert_eq!(rows.len(), 69);
    for (file, expected) in rows {
        let message = read(folder.join(file));
        let is_encrypted = file.contains(".env") || file.contains("encrypted");
        assert_eq!(!scan(&message).is_empty(), is_encrypted, "{file}");
        let protected = if is_encrypted {
            Protection::Encrypted
        } else {
            Protection::Signed
        };
        assert_eq!(protection(&message), protected, "{file}");
        assert_eq!(
            peel(message, &people).join(", "),
            expected.replace(" (-binary)", ""),
            "{file}"
        );
    }
}

#[test]
#[ignore = "run by tests/interop.sh"]
fn the_examples_of_rfc_9788_give_their_protected_fields() {
    let bob = Person::at(folder("rfc9216"), "bob.encrypt");
    let paths = messages(&folder("rfc9788"));
    assert_eq!(paths.len(), 6);
    for path in paths {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let message = read(&path);
        let layer = verified(&if name.contains("-enc-") {
            bob.open(&message)
        } else {
            message
        });
        let mut content = layer.content().unwrap();
        restore_header(&mut content, &layer.protected_header().unwrap());
        assert_eq!(content.header.get("Subject").unwrap().text(), name);
        assert_eq!(
            content.header.get("From").unwrap().text(),
            "Alice <alice@smime.example>"
        );
        assert!(!content.header.content_type().is_message(), "{name}");
        let text = show(&sending::leaves(&content)[0]);
        assert!(
            text.starts_with(&format!("This is the\r\n{name}\r\n")),
            "{text}"
        );
    }
}
