"""NIST's path validation suite, through `postseal cms verify`."""

import csv
import re
from pathlib import Path

from harness.site import Site

# The refusal that each family of invalid messages must get, so that none fails by accident.
CAUSES = {
    "Signature(Test[236])": "signature",
    "not(Before|After)Date": "expired on|not valid before",
    "NameChaining": "does not lead to one|status",
    "RFC822|DNS|URI|DN.*Constraints": "may not certify",
    "pathLen": "fewer authorities",
    "basicConstraints|cAFalse|keyCertSignFalse": "may not issue",
    "Polic": "certificate policies",
    "UnknownCriticalCertificateExtension": "critical extension",
    "Revoked|SerialNumber|deltaCRLTest[3469]$": "was revoked|on hold",
    "MissingCRL|BadCRL|WrongCRL|cRLSignFalse|nextUpdate|onlyContains": "unknown revocation status",
}


def test_all_224_messages_give_the_expected_result(site: Site, samples: Path) -> None:
    folder = samples / "pkits"
    with (folder / "EXPECTED.tsv").open() as table:
        expected = {row["file"]: row["expected"] for row in csv.DictReader(table, delimiter="\t")}
    assert len(expected) == 224
    root = folder / "certs/TrustAnchorRootCertificate.crt"
    options = ["--at", "2006-01-01T00:00:00Z", "--require-revocation", "--legacy"]
    misses = []
    for name, verdict in expected.items():
        done = site.run(
            "cms", "verify", "--trust", root, *options, folder / "smime" / name, check=False
        )
        said = done.stderr.decode().replace(name, "")
        families = (
            cause for key, cause in CAUSES.items() if re.search(key, name[:-4], re.IGNORECASE)
        )
        if verdict == "valid":
            right = done.returncode == 0 and b"sample signed message" in done.stdout
        else:
            right = (done.returncode, done.stdout) == (1, b"") and bool(
                re.search(next(families, "certificate"), said)
            )
        if not right:
            misses.append(f"{name} should be {verdict}: {said}")
    assert not misses, "\n".join(misses)
