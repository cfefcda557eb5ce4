//! The wrong file is refused by a stated limit, before it is read to its end.

use std::fs::{self, File};
use std::io::Write;
use std::process::Stdio;

use crate::support::{Site, fixture};

const MB: usize = 1_000_000;
/// Above every limit that is tested here.
const OFFERED: usize = 100 * MB;

/// Pipes `pattern`, over and over, into a command that must refuse it early. Returns its complaint.
#[track_caller]
fn refusal(site: &Site, command: &str, pattern: &[u8]) -> String {
    let arguments: Vec<_> = command.split(' ').collect();
    let errors = site.path().join("errors");
    let mut child = site
        .command(&arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(File::create(&errors).unwrap())
        .spawn()
        .unwrap();
    let (mut input, block) = (
        child.stdin.take().unwrap(),
        pattern.repeat(MB / pattern.len()),
    );
    if (0..OFFERED / MB).all(|_| input.write_all(&block).is_ok()) {
        child.kill().unwrap();
        child.wait().unwrap();
        panic!("{command} read all of the junk");
    }
    assert_eq!(child.wait().unwrap().code(), Some(1), "{command}");
    let errors = fs::read_to_string(errors).unwrap();
    assert!(errors.len() < 1000, "{command} buried its complaint");
    errors
}

fn site() -> Site {
    let site = Site::new();
    for name in ["rsa.key", "rsa.crt"] {
        site.write(name, fs::read(fixture(name)).unwrap());
    }
    site
}

#[test]
fn every_command_stops_reading_junk_at_its_limit() {
    let site = site();
    for (command, limit) in [
        ("policy apply -", "16 MB, the limit for a policy"),
        ("key import -", "64 MB, the limit for a key file"),
        ("key import rsa.key --cert -", "64 MB"),
        ("key import rsa.key --password-file -", "1 MB"),
        ("allow import -", "64 MB"),
        ("trust add -", "64 MB"),
        ("cms decrypt rsa.crt --key -", "64 MB"),
        ("cms encrypt rsa.key --to -", "16 MB"),
        ("cms decrypt rsa.crt --secret-key-file -", "1 MB"),
        ("--config - check", "4 MB"),
    ] {
        let error = refusal(&site, command, b"\n");
        let expected = format!("cannot read -: it is larger than {limit}");
        assert!(error.contains(&expected), "{command}: {error}");
    }
}

#[test]
fn input_of_any_size_has_to_start_like_what_it_should_be() {
    let site = site();
    for pattern in [&b"\0"[..], b"\n", b"MAAA", b"0\x84\xff\x01", b"a: b\n"] {
        for command in ["cert import -", "cms decrypt - --key rsa.key"] {
            let error = refusal(&site, command, pattern);
            assert!(error.contains("larger than 16 MB"), "{command}: {error}");
        }
        let error = refusal(&site, "restore -", pattern);
        assert!(error.contains("not a file that `postseal backup` wrote"));
    }
    let blocks = b"-----BEGIN CMS-----\n";
    assert!(refusal(&site, "cert import -", blocks).contains("more than 10000 parts"));
    assert!(refusal(&site, "cms inspect -", blocks).contains("larger than 16 MB"));
}

#[test]
fn a_large_file_is_refused_wherever_it_is_named() {
    let site = site();
    let junk = File::create(site.path().join("junk")).unwrap();
    junk.set_len(500 * MB as u64).unwrap();
    let base = fs::read_to_string(site.path().join("postseal.toml")).unwrap();
    let certificate = fs::read(fixture("rsa.crt")).unwrap();
    (&junk).write_all(&certificate).unwrap();
    for command in [
        "cert import junk",
        "key import junk",
        "cms decrypt junk --key rsa.key",
        "cms encrypt rsa.key --to junk",
        "policy apply junk",
        "explain --from a@example.com --to b@else.example junk",
    ] {
        let run = site.run(&command.split(' ').collect::<Vec<_>>());
        assert_eq!(run.status, 1, "{command}: {}", run.stderr);
        assert!(run.stderr.contains("MB, the limit for"), "{}", run.stderr);
    }

    let whole_path = site.path().join("junk");
    for setting in [
        "database = { file = 'junk' }",
        &format!(
            "database = 'postgres:///db?host=/nowhere&sslrootcert={}'",
            whole_path.display()
        ),
        "[dns]\nservers = ['127.0.0.1:1']\n[directory.smimea]\ntrust_anchor = 'junk'",
        "[[directory.ldap]]\nservers = ['ldaps://127.0.0.1:1']\nbase = 'o=a'\nca = 'junk'",
        "[admin]\nbind = '127.0.0.1:0'\ntls = { certificate = 'rsa.crt', key = 'junk' }",
    ] {
        site.write("postseal.toml", format!("{base}{setting}\n"));
        let run = site.run(&["check"]);
        let said = format!("{}{}", String::from_utf8_lossy(&run.stdout), run.stderr);
        assert_eq!(run.status, 1);
        assert!(said.contains("MB, the limit for"), "{setting}: {said}");
    }
}

#[test]
fn honest_input_may_be_larger_than_junk() {
    let site = site();
    let content =
        "Content-Type: text/plain\r\n\r\n".to_owned() + &"0123456789\r\n".repeat(1_500_000);
    site.write("content", &content);
    let encrypt = ["cms", "encrypt", "content", "--to", "rsa.crt", "-o"];
    site.ok(&[&encrypt[..], &["der"]].concat());
    site.ok(&[&encrypt[..], &["pem", "--pem"]].concat());
    let pem = fs::read_to_string(site.path().join("pem")).unwrap();
    let header = "Content-Type: application/pkcs7-mime\nContent-Transfer-Encoding: base64\n";
    site.write(
        "mail",
        [header, pem.split("-----").nth(2).unwrap()].concat(),
    );
    for form in ["der", "pem", "mail"] {
        let opened = site.ok(&["cms", "decrypt", form, "--key", "rsa.key"]);
        assert!(opened == content, "{form}");
    }

    // Padding is allowed between certificates in DER, which cannot be read in pieces.
    let der = |name| {
        let found = postseal::pki::read_certificates(&fs::read(fixture(name)).unwrap());
        found.certificates[0].der().to_vec()
    };
    site.write(
        "joined",
        [der("rsa.crt"), vec![0; 25 * MB], der("p256.crt")].concat(),
    );
    assert!(
        site.ok(&["cert", "import", "joined"])
            .contains("2 imported")
    );
}
