"""Key files as OpenSSL and NSS write them, and the master key beside running nodes."""

import shutil
from functools import partial
from pathlib import Path

import pytest

from harness import mail
from harness.nexthop import NextHop
from harness.nss import Thunderbird
from harness.openssl import encrypt, openssl, verify
from harness.paths import cert, key
from harness.postgres import Postgres
from harness.process import wait_until
from harness.site import Site
from harness.stage import Stage

PASSWORD = "pässword"
LEGACY = ["-provider", "legacy", "-provider", "default"]
PKCS8 = ["pkcs8", "-topk8"]

KEY_FORMS = {
    "pkcs8-der": [*PKCS8, "-nocrypt", "-outform", "der"],
    "pkcs8-aes": PKCS8,
    "pkcs8-aes-der": [*PKCS8, "-outform", "der", "-v2", "aes-128-cbc", "-v2prf", "hmacWithSHA512"],
    "pkcs8-des3": [*PKCS8, "-v2", "des3", "-v2prf", "hmacWithSHA1"],
    "pkcs8-rc2": [*PKCS8, "-v2", "rc2-40-cbc"],
    "pkcs8-scrypt": [*PKCS8, "-scrypt"],
    "pkcs8-md5-des": [*PKCS8, "-v1", "PBE-MD5-DES"],
    "pkcs8-sha1-rc2": [*PKCS8, "-v1", "PBE-SHA1-RC2-64"],
    "pkcs8-two-key-des3": [*PKCS8, "-v1", "PBE-SHA1-2DES"],
    "traditional": ["pkey", "-traditional"],
    "traditional-der": ["pkey", "-outform", "der"],
    "traditional-aes": ["pkey", "-traditional", "-aes256"],
    "traditional-des3": ["pkey", "-traditional", "-des3"],
}

PKCS12_FORMS = {
    "current": [],
    "rc2-and-des3": ["-legacy"],
    "windows-des3": [
        "-keypbe",
        "PBE-SHA1-3DES",
        "-certpbe",
        "PBE-SHA1-3DES",
        "-macalg",
        "sha1",
        "-LMK",
        "-CSP",
        "Provider",
        "-keyex",
    ],
    "unencrypted": ["-keypbe", "NONE", "-certpbe", "NONE"],
    "no-mac": ["-nomac"],
    "one-iteration": ["-noiter", "-nomaciter", "-macalg", "sha512"],
}


def write(site: Site, name: str, data: bytes) -> Path:
    (site.directory / name).write_bytes(data)
    return site.directory / name


def import_key(
    site: Site, data: bytes, *options: str | Path, password: str = PASSWORD
) -> list[str]:
    """The owners of the stored keys afterwards. The password file is as Notepad saves it."""
    secret = write(site, "password", f"\ufeff{password}\r\n".encode())
    site.run("key", "import", write(site, "file", data), "--password-file", secret, *options)
    return [stored["owner"] for stored in site.json("key", "list")]


def pkcs12(name: str, *options: str, password: str = PASSWORD) -> bytes:
    files: list[str | Path] = ["-in", cert(name), "-inkey", key(name), "-certfile", cert("root")]
    return openssl("pkcs12", "-export", *files, "-passout", f"pass:{password}", *options)


@pytest.mark.parametrize("form", KEY_FORMS)
@pytest.mark.parametrize("name", ["rsa", "p384"])
def test_every_form_of_key_file(site: Site, name: str, form: str) -> None:
    data = openssl(*KEY_FORMS[form], *LEGACY, "-in", key(name), "-passout", f"pass:{PASSWORD}")
    assert import_key(site, data, "--cert", cert(name)) == [f"{name}@partner.example"]


@pytest.mark.parametrize(
    "option", [("-param_enc", "explicit"), ("-conv_form", "compressed"), ("-no_public",)]
)
def test_unusual_ec_keys(site: Site, option: tuple[str, ...]) -> None:
    data = openssl("ec", "-in", key("p256"), *option)
    assert import_key(site, data + cert("p256").read_bytes()) == ["p256@partner.example"]


@pytest.mark.parametrize("form", PKCS12_FORMS)
@pytest.mark.parametrize("password", [PASSWORD, "", "🔑"])
def test_every_form_of_pkcs12(site: Site, form: str, password: str) -> None:
    data = pkcs12("alice", *PKCS12_FORMS[form], password=password)
    assert import_key(site, data, password=password) == ["alice@example.com"]


@pytest.mark.parametrize("form", PKCS12_FORMS)
def test_a_wrong_password_is_called_that(site: Site, form: str) -> None:
    file = write(site, "file.p12", pkcs12("alice", *PKCS12_FORMS[form]))
    result = site.run("key", "import", file, "--password-file", "-", stdin=b"other", check=False)
    assert result.returncode == 1
    assert b"file.p12: the password is wrong" in result.stderr


def test_a_backup_made_by_thunderbird(site: Site, thunderbird: Thunderbird) -> None:
    thunderbird.import_fixture("alice")
    file = site.directory / "backup.p12"
    thunderbird.tool("pk12util", "-o", file, "-n", "alice", "-W", PASSWORD)
    assert import_key(site, file.read_bytes()) == ["alice@example.com"]


@pytest.mark.parametrize("options", [[], ["--compatible"]])
def test_openssl_reads_an_exported_key(site: Site, options: list[str]) -> None:
    import_key(site, pkcs12("alice"))
    file = site.directory / "out.p12"
    password = site.run("key", "export", "alice@example.com", "-o", file, *options).stdout
    exported = openssl("pkcs12", "-in", file, "-nodes", "-passin", "stdin", stdin=password)
    assert openssl("pkey", stdin=exported) == key("alice").read_bytes()
    assert exported.count(b"BEGIN CERTIFICATE") == 2


def test_thunderbird_imports_an_exported_key(site: Site, thunderbird: Thunderbird) -> None:
    import_key(site, pkcs12("p256"))
    file = site.directory / "out.p12"
    password = site.run("key", "export", "p256@partner.example", "-o", file).stdout
    thunderbird.import_pkcs12(file, password.decode().strip())
    assert thunderbird.decrypt(mail.cms(encrypt(mail.ENTITY, "p256"))) == mail.ENTITY


def test_no_file_in_the_data_directory_holds_a_key_in_clear(site: Site) -> None:
    import_key(site, pkcs12("alice"))
    secret = openssl("pkey", "-in", key("alice"), "-outform", "der")[-64:]
    files = list((site.directory / "data").iterdir())
    assert len(files) >= 2
    assert not [file for file in files if secret in file.read_bytes()]


def send(port: int, sender: str) -> mail.Sent:
    recipients = ["far@elsewhere.example"]
    return mail.send(port, sender, recipients, mail.compose(sender, recipients))


def test_mail_waits_while_the_master_key_is_missing(site: Site, hop: NextHop) -> None:
    import_key(site, pkcs12("alice"))
    port = site.listen("smtp", "outbound", hop.port)
    site.start()
    master = site.directory / "data/master.key"
    away = master.rename(site.directory / "away.key")
    assert send(port, "alice@example.com").reply.startswith("4")
    site.wait_for_log(f"the master key {master} is missing")
    assert site.run("check", check=False).returncode == 1
    assert not master.exists()

    away.rename(master)
    assert send(port, "alice@example.com").accepted
    assert mail.TEXT.encode() in verify(hop.take("far@elsewhere.example").data)


def test_the_master_key_rotates_under_two_running_nodes(
    stage: Stage, hop: NextHop, postgres: Postgres
) -> None:
    first, second = nodes = [stage.site(), stage.site()]
    database = postgres.create_database()
    for node in nodes:
        node.settings |= {"database": database, "master_key": str(node.directory / "master.key")}
    ports = [node.listen("smtp", "outbound", hop.port) for node in nodes]
    root = write(first, "root.pem", first.run("ca", "init", "--key-type", "p256").stdout)

    def copy_master_key() -> None:
        shutil.copy(first.settings["master_key"], second.settings["master_key"])

    def both_sign_with_a_new_key(sender: str) -> None:
        def signed(port: int) -> bytes | None:
            assert send(port, sender).accepted
            message = hop.take("far@elsewhere.example").data
            return message if b"multipart/signed" in message else None

        second.run("ca", "issue", sender, "--key-type", "p256")
        for port in ports:
            message = wait_until(partial(signed, port), "the node to learn of the key")
            assert mail.TEXT.encode() in verify(message, root)

    assert b"is missing" in second.run("ca", "crl", check=False).stderr
    copy_master_key()
    for node in nodes:
        node.start()
    assert b"not in use yet" in first.run("key", "rotate-master").stdout
    both_sign_with_a_new_key("prepared@example.com")
    copy_master_key()
    assert b"Encrypted 2 keys" in first.run("key", "rotate-master").stdout
    both_sign_with_a_new_key("finished@example.com")

    (retired,) = first.directory.glob("master.key.retired-*")
    second.settings["master_key"] = str(retired)
    assert b"does not hold master key" in second.run("ca", "crl", check=False).stderr
