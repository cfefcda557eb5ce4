"""`postseal postfix check` reads real Postfix settings."""

import re

import pytest

from harness.postfix import INBOUND_SETUPS, SETUPS

HOLD = "check_sender_access inline:{ {a@b.example = HOLD suspect} }"


def audit(office):
    """The exit status, and the lines that are not "ok"."""
    office.postfix.configure()
    folder = office.postfix.directory
    result = office.site.run("postfix", "check", "--config-directory", folder, check=False)
    lines = result.stdout.decode().splitlines()
    assert len(lines) >= 5, result
    return result.returncode, "\n".join(line for line in lines if not line.startswith("ok"))


@pytest.mark.parametrize("outbound", SETUPS)
@pytest.mark.parametrize("inbound", INBOUND_SETUPS)
def test_the_printed_lines_pass_and_only_a_milter_draws_a_warning(stage, outbound, inbound):
    status, objections = audit(stage.office(outbound, inbound))
    assert status == 0
    assert ("extra copies" in objections) == bool(objections) == ("milter" in (outbound, inbound))


@pytest.mark.parametrize(
    ("inbound", "objection"),
    [("screened", ""), ("lmtp", ""), ("milter", "extra copies"), ("proxy", "Postfix ignores")],
)
def test_an_access_table_that_holds(stage, inbound, objection):
    office = stage.office("lmtp", inbound)
    office.postfix.settings["smtpd_restriction_classes"] = "suspects"
    office.postfix.settings["suspects"] = HOLD
    status, objections = audit(office)
    assert status == bool(objection)
    assert objection in objections and ("suspects: inline:" in objections) == bool(objection)


@pytest.mark.parametrize(
    ("kind", "text", "line"),
    [
        ("regexp", "# HOLD\n/^Subject: a HOLD b/ WARN\n\n/^Subject: x\\/ y/i\n  hold why\n", 4),
        ("regexp", "if /^To:/\n!~a b~ HOLD\nendif\n", 2),
        ("regexp", "/ HOLD / REJECT HOLD on\n", None),
        ("hash", "hold.example OK\r\na@b.example\tHOLD\r\n", 2),
    ],
)
def test_a_table_in_a_file_is_read_and_its_line_named(stage, kind, text, line):
    office, file = stage.office("milter", "screened"), stage.folder("table")
    file.write_text(text)
    office.postfix.settings["header_checks"] = f"{kind}:{file}"
    status, objections = audit(office)
    assert status == bool(line)
    assert objections.count(f"{file} has HOLD on line {line}") == (2 if line else 0)


@pytest.mark.parametrize(
    ("outbound", "settings", "status", "objection"),
    [
        ("lmtp", {"content_filter": ""}, 1, "pickup: its mail does not pass"),
        ("lmtp", {"postseal_inbound_filter": ""}, 1, "its mail does not pass"),
        ("lmtp", {"body_checks": "regexp:{ {/x/ FILTER smtp:} }"}, 1, "past Postseal"),
        ("lmtp", {"header_checks": "regexp:{ {/x/ REDIRECT a@b.example} }"}, 1, "past Postseal"),
        ("lmtp", {"content_filter": "lmtp:inet:127.0.0.1:{10027}"}, 1, "encrypts nothing"),
        (
            "lmtp",
            {"postseal_inbound_filter": "lmtp:inet:127.0.0.1:{10025}"},
            1,
            "inbound mail: no service",
        ),
        (
            "milter",
            {"non_smtpd_milters": "{ inet:127.0.0.1:{10025}, { default_action = accept } }"},
            1,
            "pickup: while Postseal is down",
        ),
        ("lmtp", {"smtpd_helo_restrictions": "check_helo_access ldap:/x"}, 0, "is not a file"),
        ("lmtp", {"header_checks": "regexp:/absent"}, 0, "cannot be read"),
        ("milter", {"milter_default_action": "accept"}, 1, "passes unseen"),
        ("milter", {"receive_override_options": "no_milters"}, 1, "does not pass"),
        ("milter", {"postseal_sign_milters": "inet:localhost:8891"}, 0, "refusal by inet:"),
    ],
)
def test_a_way_round(stage, outbound, settings, status, objection):
    office = stage.office(outbound, "screened")
    for name, value in settings.items():
        real = re.sub(r"{(\d+)}", lambda port: str(office.postfix.ports[int(port[1])]), value)
        office.postfix.settings[name] = real
    result = audit(office)
    assert result[0] == status and objection in result[1]


def test_a_folder_without_postfix_is_named(stage):
    office = stage.office("lmtp", "screened")
    result = office.site.run("postfix", "check", "--config-directory", "/absent", check=False)
    assert result.returncode == 1
    assert b"/absent/master.cf" in result.stderr and b"--config-directory" in result.stderr


def test_a_smart_hosts_port_is_not_taken_for_a_return_port(stage):
    office = stage.office("lmtp", "screened")
    office.postfix.configure()
    folder = office.postfix.directory
    service = "submission/inet=submission inet n - n - - smtpd"
    office.postfix.command("postconf", "-M", service)
    office.site.tables[0] = re.sub(
        "next_hop = .*", 'next_hop = "smtp.example:587"', office.site.tables[0]
    )
    result = office.site.run("postfix", "check", "--config-directory", folder, check=False)
    assert b"ok       service submission: passes Postseal" in result.stdout
