"""Several nodes on a real PostgreSQL, its outages, and moving between the engines."""

import os
import shutil
import signal
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import pytest

from harness import mail, openssl
from harness.api import Api
from harness.authority import Authority
from harness.nexthop import NextHop
from harness.paths import ROOT, cert, key
from harness.postgres import Postgres
from harness.process import free_port, run, wait_until
from harness.site import Site
from harness.stage import Stage

SENDER = "alice@example.com"
PARTNER = "rsa@partner.example"
CLERK = "clerk@bank.example"
STRICT = '[[outbound]]\nto = ["@bank.example"]\nencrypt = "required"\n'
LISTS = ["policy/history", "allow-list", "certificates", "trust", "keys", "events"]


class Node:
    def __init__(self, stage: Stage, hop: NextHop, database: str | None) -> None:
        self.site = stage.site()
        if database:
            self.site.settings["database"] = database
        self.port = self.site.listen("smtp", "outbound", hop.port)
        self.api = Api(self.site)

    def send(self, to: str) -> str:
        return mail.send(self.port, SENDER, [to], mail.compose(SENDER, [to])).reply

    def lists(self) -> dict[str, list[Any]]:
        return {name: self.api.items(f"/{name}") for name in LISTS}


def test_nodes_start_together_and_follow_each_other(
    stage: Stage, hop: NextHop, postgres: Postgres
) -> None:
    database = postgres.create_database()
    nodes = [Node(stage, hop, database) for _ in range(4)]
    with ThreadPoolExecutor(len(nodes)) as pool:
        list(pool.map(lambda node: node.site.start(), nodes))
    one, two = nodes[:2]
    two.api.token = one.api.sign_in()

    # These answers are now in the second node's caches.
    assert two.send("clerk@bank.example").startswith("250")
    assert two.send(PARTNER).startswith("250")
    assert mail.TEXT.encode() in hop.take(PARTNER).data

    one.api.call("PUT", "/policy", {"text": STRICT})
    one.site.run("cert", "import", cert("rsa"))
    assert two.send("clerk@bank.example").startswith("5")
    assert two.send(PARTNER).startswith("250")
    assert mail.TEXT.encode() in openssl.decrypt(hop.take(PARTNER).data, "rsa")
    wait_until(lambda: len(one.api.items("/events")) == 4, "the other node's events")

    one.site.run("token", "revoke", one.api.token)
    assert two.api.request("GET", "/api/v1/policy")[0] == 401


def test_a_change_is_in_force_on_every_node_when_it_returns(
    stage: Stage, hop: NextHop, postgres: Postgres
) -> None:
    database = postgres.create_database()
    one, two = nodes = [Node(stage, hop, database) for _ in range(2)]
    one.api.sign_in()
    old = ROOT / "tests/fixtures/format-4"
    for node in nodes:
        node.site.start()
        shutil.copy(old / "master.key", node.site.directory / "data")
        (node.site.directory / "data/master.key").chmod(0o600)
    for _ in range(4):
        one.site.apply_policy(STRICT)
        assert [node.send(CLERK)[:3] for node in nodes] == ["550", "550"]
        one.api.call("PUT", "/policy", {"text": "# none"})
        assert [two.send(CLERK)[:3], one.send(CLERK)[:3]] == ["250", "250"]

    # One command, several changes: the last is in force too.
    one.site.apply_policy('[[outbound]]\nencrypt = "required"')
    one.site.run("ca", "init")
    for number in range(3):
        people = [f"{name}{number}@partner.example" for name in ("ann", "ben", "cyd")]
        assert two.send(people[-1]).startswith("550")
        one.site.run("ca", "issue", *people, "--key-type", "p256", "-o", stage.folder("keys"))
        assert two.send(people[-1]).startswith("250")

    # An older backup has its tables made anew.
    for _ in range(3):
        one.site.apply_policy("# none")
        assert two.send(CLERK).startswith("250")
        one.site.run("restore", "--force", old / "backup.jsonl")
        assert two.send(CLERK).startswith("550")


def test_a_stalled_node_misses_no_change_and_a_dead_one_is_forgotten(
    stage: Stage, hop: NextHop, postgres: Postgres
) -> None:
    database = postgres.create_database()
    node = Node(stage, hop, database)
    node.site.start()
    assert node.site.server
    assert node.send(CLERK).startswith("250")
    for policy, code in [(STRICT, "550"), ("# none", "250")] * 2:
        node.site.server.process.send_signal(signal.SIGSTOP)
        try:
            node.site.apply_policy(policy)
        finally:
            node.site.server.process.send_signal(signal.SIGCONT)
        assert node.send(CLERK).startswith(code)

    def awaited() -> str:
        return postgres.query(database, "SELECT count(*) FROM leases")

    assert awaited() == "1"
    node.site.stop()
    assert awaited() == "0"
    node.site.start()
    assert node.send(CLERK).startswith("250")
    node.site.stop(signal.SIGKILL)
    assert awaited() == "1"
    node.site.apply_policy(STRICT)
    assert awaited() == "0"


def standby_of(stage: Stage, primary: Postgres) -> Postgres:
    standby = Postgres(stage.folder("standby"), primary)
    stage.callback(standby.stop)
    standby.start()
    return standby


def test_a_node_on_a_standby_defers_until_that_is_promoted(stage: Stage, hop: NextHop) -> None:
    primary = stage.postgres()
    writer = Node(stage, hop, primary.url())
    writer.site.apply_policy("# none")
    standby = standby_of(stage, primary)
    standby.query(standby.url(), "SELECT pg_wal_replay_pause()")
    writer.site.apply_policy(STRICT)

    node = Node(stage, hop, standby.url())
    node.site.start()
    assert node.send(CLERK).startswith("451")
    assert node.api.request("GET", "/readyz")[0] == 503
    assert not hop.to(CLERK)
    node.site.wait_for_log("it is a standby")
    assert node.site.run("check", check=False).returncode == 1
    backup = node.site.run("backup", "-")
    assert b"# none" in backup.stdout
    assert b"only a standby answers" in backup.stderr

    standby.query(standby.url(), "SELECT pg_wal_replay_resume()")
    wait_for_policies(standby, 2)
    standby.promote()
    wait_until(lambda: node.api.request("GET", "/readyz")[0] == 200, "the promotion to show")
    assert node.send(CLERK).startswith("550")


def wait_for_policies(server: Postgres, count: int) -> None:
    query = "SELECT count(*) FROM policies"
    wait_until(lambda: server.query(server.url(), query) == str(count), "the replay")


def test_a_primary_that_comes_back_as_a_standby_is_not_believed(stage: Stage, hop: NextHop) -> None:
    postgres = stage.postgres()
    node = Node(stage, hop, postgres.url())
    node.site.start()
    assert node.send(CLERK).startswith("250")
    postgres.stop()
    (postgres.directory / "standby.signal").touch()
    postgres.start()
    node.site.wait_for_log("it is a standby")
    assert node.send(CLERK).startswith("451")
    assert node.api.request("GET", "/readyz")[0] == 503


@pytest.mark.parametrize("failure", ["crash", "hang"])
def test_several_hosts_lead_to_the_primary_before_and_after_a_failover(
    stage: Stage, hop: NextHop, failure: str
) -> None:
    primary = stage.postgres()
    standby = standby_of(stage, primary)
    ports = [str(port) for port in (free_port(), standby.port, primary.port)]
    hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
    node = Node(stage, hop, f"postgres://postgres:hunter2@{hosts}/postgres")
    lists = f"host={','.join(['127.0.0.1'] * 3)}&port={','.join(ports)}"
    other = Node(stage, hop, f"postgres:///postgres?user=postgres&{lists}")
    other.site.apply_policy(STRICT)
    node.site.start()
    assert node.send(CLERK).startswith("550")
    wait_for_policies(standby, 1)

    with ExitStack() as outage:
        if failure == "crash":
            primary.stop("immediate")
        else:
            outage.enter_context(frozen(primary))
        node.site.wait_for_log("no host is a primary")
        assert node.send(CLERK).startswith("451")
        standby.promote()
        wait_until(lambda: node.send(CLERK).startswith("550"), "the new primary")
        other.site.apply_policy("# none")
        assert node.send(CLERK).startswith("250")
    assert "hunter2" not in node.site.log()


def test_an_outage_defers_mail_and_ends_without_a_restart(stage: Stage, hop: NextHop) -> None:
    postgres = stage.postgres()
    node = Node(stage, hop, postgres.create_database().replace("@", ":hunter2@"))
    node.site.run("cert", "import", cert("rsa"))
    node.api.sign_in()
    node.site.start()
    assert node.send(PARTNER).startswith("250")
    hop.take(PARTNER)

    postgres.stop("immediate")
    wait_until(lambda: node.api.request("GET", "/readyz")[0] == 503, "the outage to show")
    assert node.send(PARTNER).startswith("451")
    assert node.api.request("GET", "/healthz")[0] == 200
    assert node.api.request("GET", "/api/v1/policy")[0] == 503
    command = node.site.run("allow", "list", check=False)
    assert command.returncode == 1
    assert f"cannot open PostgreSQL at 127.0.0.1:{postgres.port}" in command.stderr.decode()
    assert not hop.to(PARTNER)

    postgres.start()
    wait_until(lambda: node.api.request("GET", "/readyz")[0] == 200, "the outage to end")
    assert node.send(PARTNER).startswith("250")
    assert mail.TEXT.encode() in openssl.decrypt(hop.take(PARTNER).data, "rsa")
    wait_until(lambda: node.api.items("/events?outcome=deferred"), "the event from the outage")
    assert "hunter2" not in node.site.log() + command.stderr.decode()


def test_a_stranger_is_not_told_why_the_database_refuses(
    stage: Stage, hop: NextHop, postgres: Postgres
) -> None:
    database = postgres.create_database()
    name = database.rsplit("/", 1)[1]
    node = Node(stage, hop, database)
    node.site.start()
    postgres.query(postgres.url(), f"DROP DATABASE {name} WITH (FORCE)")
    node.api.token = "postseal_unknown"
    for path in ["/api/v1/policy", "/sign-in/link?code=unknown"]:
        status, body = node.api.request("GET", path)
        assert (status, b"see the log" in body, name.encode() in body) == (503, True, False)
    node.site.wait_for_log(name)


@contextmanager
def frozen(postgres: Postgres) -> Iterator[None]:
    """Its sockets stay open, and nothing answers on them."""
    main = int((postgres.directory / "postmaster.pid").read_text().split()[0])
    os.kill(main, signal.SIGSTOP)
    children = [int(pid) for pid in run("pgrep", "--parent", main).stdout.split()]
    try:
        for pid in children:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in [*children, main]:
            os.kill(pid, signal.SIGCONT)


def test_a_server_that_hangs_is_an_outage_too(stage: Stage, hop: NextHop) -> None:
    postgres = stage.postgres()
    node = Node(stage, hop, postgres.create_database())
    node.site.start()
    with frozen(postgres):
        wait_until(lambda: node.api.request("GET", "/readyz")[0] == 503, "the outage to show")
        assert node.send(PARTNER).startswith("451")
    wait_until(lambda: node.send(PARTNER).startswith("250"), "mail to flow again")
    with frozen(postgres):
        assert node.site.stop(signal.SIGTERM) == 0


def test_an_installation_moves_to_postgres_and_back_while_serving(
    stage: Stage, hop: NextHop, postgres: Postgres
) -> None:
    first = Node(stage, hop, None)
    first.site.run("cert", "import", cert("rsa"))
    first.site.run("trust", "add", cert("root"))
    first.site.run("key", "import", key("alice"), "--cert", cert("alice"))
    first.site.run("allow", "add", "partner.example", "--note", "Müller & Söhne")
    first.site.apply_policy(STRICT)
    first.api.sign_in()
    first.site.start()

    old = first
    for sent, database in enumerate([postgres.create_database(), None], start=1):
        assert old.send(PARTNER).startswith("250")
        assert mail.TEXT.encode() in openssl.verify(openssl.decrypt(hop.take(PARTNER).data, "rsa"))
        wait_for_events(old, sent)
        new = Node(stage, hop, database)
        new.site.start()
        shutil.copy(old.site.directory / "data/master.key", new.site.directory / "data")
        restored = new.site.run("restore", "-", stdin=old.site.run("backup", "-").stdout)
        assert not restored.stderr
        new.api.token = old.api.token
        assert new.lists() == old.lists()
        assert new.api.items("/audit")[1:] == old.api.items("/audit")
        old = new


def wait_for_events(node: Node, count: int) -> None:
    wait_until(lambda: len(node.api.items("/events")) == count, f"{count} events")


def test_tls_verifies_the_server_and_shows_a_client_certificate(stage: Stage, hop: NextHop) -> None:
    root, other = Authority(stage.folder("root")), Authority(stage.folder("other"))
    postgres = Postgres(stage.folder("postgres"))
    postgres.demand_tls(root.issue("db", "subjectAltName=IP:127.0.0.1"), root.own.cert)
    stage.callback(postgres.stop)
    postgres.start()
    client = root.issue("postgres", "extendedKeyUsage=clientAuth")
    login = f"&sslcert={client.cert}&sslkey={client.key}"
    url = f"{postgres.url()}?sslmode=verify-full&sslrootcert={root.own.cert}{login}"

    node = Node(stage, hop, url)
    node.site.run("cert", "import", cert("rsa"))
    node.site.start()
    assert node.send(PARTNER).startswith("250")
    assert mail.TEXT.encode() in openssl.decrypt(hop.take(PARTNER).data, "rsa")

    for right, wrong, complaint in [
        (str(root.own.cert), str(other.own.cert), "UnknownIssuer"),
        ("@127.0.0.1", "@localhost", 'not valid for name "localhost"'),
        (login, "", "requires a valid client certificate"),
        (str(root.own.cert), "ca.crt", "`sslrootcert`: it is not an absolute path"),
        (str(client.key), f"{client.key}.absent", "`sslkey`: No such file"),
    ]:
        node.site.settings["database"] = url.replace(right, wrong)
        refused = node.site.run("allow", "list", check=False)
        assert refused.returncode == 1
        assert complaint in refused.stderr.decode()


def test_verify_full_does_not_fall_back_to_clear_text(site: Site, postgres: Postgres) -> None:
    site.settings["database"] = f"{postgres.create_database()}?sslmode=verify-full"
    assert b"does not support TLS" in site.run("allow", "list", check=False).stderr


def test_a_newer_database_is_refused_untouched(site: Site, postgres: Postgres) -> None:
    database = site.settings["database"] = postgres.create_database()
    site.run("allow", "list")
    # Were this release to migrate, it would put the missing table back.
    postgres.query(database, "UPDATE migrations SET version = version + 100; DROP TABLE tokens")
    site.listen("smtp", "outbound", 1)
    for command in (["serve"], ["allow", "add", "partner.example"]):
        refused = site.run(*command, check=False)
        assert refused.returncode == 1
        assert b"from a newer release" in refused.stderr
    state = "SELECT min(version), to_regclass('tokens'), (SELECT count(*) FROM allow_list)"
    assert postgres.query(database, f"{state} FROM migrations") == "101||0"


def test_an_encoding_that_cannot_hold_every_address_is_refused(
    site: Site, postgres: Postgres
) -> None:
    postgres.query(postgres.url(), "CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0")
    site.settings["database"] = postgres.url("latin")
    assert b"its encoding is LATIN1" in site.run("allow", "list", check=False).stderr


def test_a_command_under_sudo_leaves_the_database_to_the_service_user(site: Site) -> None:
    data = site.directory / "data"
    data.mkdir()
    shutil.chown(data, "nobody")
    site.run("allow", "add", "partner.example")
    assert {(file.name, file.owner()) for file in data.iterdir()} == {("postseal.db", "nobody")}
