#!/usr/bin/env python3
"""Checks that every dependency may be shipped in a binary under MIT OR Apache-2.0.

With --notices, prints the licence texts that such a binary must carry.

>>> is_allowed("MIT OR LGPL-2.1-or-later"), is_allowed("MIT/Apache-2.0")
(True, True)
>>> is_allowed("(MIT OR ISC) AND GPL-3.0-only"), is_allowed("MIT OR ISC AND GPL-3.0-only")
(False, True)
>>> is_allowed("MIT WITH Some-exception"), is_allowed("")
(False, False)
"""

import argparse
import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

ALLOWED = {
    "0BSD",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "CDLA-Permissive-2.0",
    "ISC",
    "MIT",
    "NCSA",
    "Unicode-3.0",
    "Zlib",
}

Package = dict[str, Any]


def main() -> int:
    parser = argparse.ArgumentParser(description="Check the dependencies' licences.")
    parser.add_argument("--notices", action="store_true", help="print their licence texts")
    wants_notices = parser.parse_args().notices

    packages = dependencies()
    unfit = [package for package in packages if not is_allowed(package["license"] or "")]
    for package in unfit:
        print(
            f"{package['name']} {package['version']}: its licence, {package['license']}, is not "
            f"known to agree with ours. Replace the crate, or review ALLOWED in {__file__}.",
            file=sys.stderr,
        )
    if unfit:
        return 1
    print(notices(packages) if wants_notices else f"{len(packages)} dependencies' licences agree")
    return 0


def dependencies() -> list[Package]:
    command = ["cargo", "metadata", "--format-version=1", "--all-features", "--locked", "--quiet"]
    metadata = json.loads(subprocess.check_output(command, cwd=Path(__file__).parent))
    return [
        each for each in metadata["packages"] if each["id"] not in metadata["workspace_members"]
    ]


def is_allowed(expression: str) -> bool:
    """Evaluates an SPDX expression, innermost brackets first. Old crates write / for OR."""
    while inner := re.search(r"\(([^()]*)\)", expression):
        verdict = "MIT" if is_allowed(inner[1]) else "unfit"
        expression = expression.replace(inner[0], verdict)
    return any(
        all(licence.strip() in ALLOWED for licence in choice.split(" AND "))
        for choice in re.split(" OR |/", expression)
    )


def notices(packages: list[Package]) -> str:
    """Each distinct text once, under the names of the crates that carry it."""
    carriers = defaultdict(list)
    for package in packages:
        files = sorted(Path(package["manifest_path"]).parent.iterdir())
        texts = [
            file.read_text(errors="replace").strip()
            for file in files
            if file.is_file() and re.match("(?i)licen[cs]e|copying|notice", file.name)
        ]
        for text in texts or [f"Under {package['license']}."]:
            carriers[text].append(f"{package['name']} {package['version']}")
    return "\n\n".join(f"==== {', '.join(names)}\n\n{text}" for text, names in carriers.items())


if __name__ == "__main__":
    sys.exit(main())
