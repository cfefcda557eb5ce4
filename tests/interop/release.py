"""`python tests/interop/release.py` records what this commit releases, so that CI keeps it.

Run it on a clean checkout after `cargo build`, and name the new file in tests/suite/released.rs.
"""

import json
import os
import subprocess

from harness.paths import ROOT
from harness.process import run
from harness.rustdoc import Library
from harness.stage import Stage
from harness.surface import surface


def main() -> None:
    lines = ROOT / "tests/released/surface.txt"
    with Stage() as stage:
        known = surface(stage, ROOT) | set(lines.read_text().splitlines())
        lines.write_text("".join(f"{line}\n" for line in sorted(known)))

        # JSON output is not stable yet. Only rustdoc is told so, or Cargo would rebuild everything.
        rustdoc = stage.directory / "rustdoc"
        rustdoc.write_text('#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@"\n')
        rustdoc.chmod(0o755)
        command = "cargo rustdoc -p postseal-smime -- -Z unstable-options --output-format json"
        env = {**os.environ, "RUSTDOC": str(rustdoc)}
        subprocess.run(command.split(), cwd=ROOT, env=env, check=True)

    library = Library(json.loads((ROOT / "target/doc/postseal_smime.json").read_text()))
    commit = run("git", "-C", ROOT, "rev-parse", "--short", "HEAD").stdout.decode().strip()
    (ROOT / f"tests/released/{commit}.rs").write_text(library.rust())


if __name__ == "__main__":
    main()
