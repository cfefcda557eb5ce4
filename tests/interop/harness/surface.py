"""All that a script can lean on in a binary, as lines: commands, flags, settings, routes, fields."""

import hashlib
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .api import Api
from .paths import FIXTURES, POSTSEAL, cert, key
from .process import run
from .stage import Stage

UNKNOWN = "no_such_thing"
# `manual` is left out of the help.
HIDDEN_COMMANDS = ["manual"]
JSON_COMMANDS: list[list[str | Path]] = [
    ["allow", "list"],
    ["ca", "list"],
    ["ca", "issue", "erin@example.com"],
    ["cert", "import", cert("p384"), cert("rsa-expired"), cert("root")],
    ["cert", "list"],
    ["cert", "show", "bea@partner.example"],
    ["explain", "--from", "carol@example.com", "--to", "bea@partner.example"],
    ["key", "import", key("bob"), "--cert", cert("bob")],
    ["key", "list"],
    ["policy", "history"],
    ["policy", "show"],
    ["token", "list"],
    ["trust", "list"],
]


def surface(stage: Stage, checkout: Path) -> set[str]:
    lines = {*_commands([]), *_settings(stage), *_json_fields(stage), *_routes(stage)}
    for name in HIDDEN_COMMANDS:
        lines.update(_commands([name]))
    for file in (checkout / "migrations").glob("*.sql"):
        lines.add(f"migration {file.name} {hashlib.sha256(file.read_bytes()).hexdigest()}")
    return lines


def _commands(words: list[str]) -> Iterator[str]:
    text = run(POSTSEAL, *words, "-h").stdout.decode()
    name = " ".join(["command postseal", *words])
    yield name
    for option in re.split(r"(?m)^(?= {2,6}-)", text)[1:]:
        flags = re.findall(r"(?:^|\s)(--?[\w-]+)", option.strip().split("  ")[0])
        yield from (f"{name} {flag}" for flag in flags)
        values = re.search(r"\[possible\s+values:([^\]]*)\]", option)
        for value in values[1].split(",") if values else []:
            yield f"{name} {flags[-1]} {value.strip()}"
    section = text.partition("Commands:\n")[2].partition("\n\n")[0]
    for command in re.findall(r"(?m)^  ([\w-]+)", section):
        if command != "help":
            yield from _commands([*words, command])


def _settings(stage: Stage) -> Iterator[str]:
    """The error for an unknown key or value lists the known ones."""
    site, file = stage.site(), stage.directory / "probe.toml"

    def configuration(text: str) -> bytes:
        file.write_text(text)
        return run(POSTSEAL, "--config", file, "allow", "list", check=False).stderr

    def policy(text: str) -> bytes:
        file.write_text(text)
        return site.run("policy", "apply", file, check=False).stderr

    # Should a probe ever be a valid file, its data must not land in the default folder.
    prefix = f'data_dir = "{stage.folder("data")}"\n'
    yield from _keys("setting ", "", lambda text: configuration(_after(prefix, text)))
    yield from _keys("policy ", "", policy)


def _after(prefix: str, text: str) -> str:
    return text if "data_dir" in text else prefix + text


def _keys(kind: str, table: str, error_for: Callable[[str], bytes]) -> Iterator[str]:
    def expected(what: str, text: str) -> list[str]:
        found = re.search(f"{what} `{UNKNOWN}`, expected(.*)", error_for(text).decode())
        return re.findall(r"`([\w-]+)`", found[1]) if found else []

    for name in expected("key", f"{table}\n{UNKNOWN} = 1"):
        path = ".".join([*table.split("\n")[-1].strip("[]").split(), name])
        yield kind + path
        for value in expected("value", f'{table}\n{name} = "{UNKNOWN}"'):
            yield f"{kind}{path} = {value}"
        for header in (f"[{path}]", f"[[{path}]]"):
            yield from _keys(kind, f"{table}\n{header}", error_for)


def _json_fields(stage: Stage) -> Iterator[str]:
    site = stage.site()
    shutil.copytree(FIXTURES / "format-4", site.directory / "data")
    sealed = site.directory / "sealed"
    signed = site.run("cms", "sign", "--key", key("rsa"), "--cert", cert("rsa"), "-", stdin=b"text")
    site.run(
        "cms", "encrypt", "--nest", "--to", cert("bob"), "-o", sealed, "-", stdin=signed.stdout
    )
    inspect: list[str | Path] = ["cms", "inspect", "--key", key("bob"), sealed]
    for command in [*JSON_COMMANDS, inspect]:
        name = " ".join(str(word) for word in command[: 1 if command[0] == "explain" else 2])
        yield from _paths(f"json {name} ", site.json(*command))


def _paths(path: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield f"{path}.{name}"
            yield from _paths(f"{path}.{name}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _paths(f"{path}[]", inner)


def _routes(stage: Stage) -> Iterator[str]:
    site = stage.site()
    api = Api(site)
    site.start()
    api.sign_in()
    document = api.call("GET", "/openapi.json")
    for path in ("/healthz", "/readyz", "/metrics"):
        if api.request("GET", path)[0] == 200:
            yield f"route GET {path}"
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            name = f"route {method.upper()} {path}"
            yield name
            for parameter in operation.get("parameters", []):
                yield from _fields(f"{name} ?{parameter['name']}", parameter["schema"], document)
            bodies = {"takes": operation.get("requestBody", {}), **operation["responses"]}
            for part, body in bodies.items():
                for kind, content in body.get("content", {}).items():
                    where = "route error" if part.endswith("XX") else f"{name} {part}"
                    yield from _fields(f"{where} {kind} ", content.get("schema", {}), document)


def _fields(path: str, schema: dict[str, Any], document: Any) -> Iterator[str]:
    """By their place, since a schema's name is no part of any request or answer."""
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    yield path.strip()
    for value in schema.get("enum", []):
        yield f"{path} = {value}"
    for name, inner in schema.get("properties", {}).items():
        yield from _fields(f"{path}.{name}", inner, document)
    if "items" in schema:
        yield from _fields(f"{path}[]", schema["items"], document)
    for inner in [*schema.get("allOf", []), *schema.get("oneOf", [])]:
        yield from _fields(path, inner, document)
