"""Where the binary, the fixtures and other people's samples are."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
FIXTURES = ROOT / "tests/fixtures"
POSTSEAL = Path(os.environ.get("POSTSEAL", ROOT / "target/debug/postseal")).resolve()
SAMPLES = Path(os.environ.get("POSTSEAL_SAMPLES", ROOT.parent / "shared/samples"))


def cert(name: str) -> Path:
    """The certificate of a fixture, such as "x25519" or "root"."""
    return FIXTURES / f"{name}.crt"


def key(name: str) -> Path:
    """The private key of a fixture."""
    return FIXTURES / f"{name}.key"
