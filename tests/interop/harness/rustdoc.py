"""Turns rustdoc's JSON into Rust that compiles only while every public item stays as it is."""

import itertools
from collections.abc import Iterator
from typing import Any

# Other crates' types go by their last name, since rustdoc gives their private paths.
PRELUDE = """\
// Written by tests/interop/release.py. Never edit it.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::{error::Error, fmt::Debug, fmt::Display, hash::Hash, str::FromStr};

use bytes::Bytes;
use chrono::{DateTime, Utc};
use serde::{Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;
"""
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "UnsafeUnpin"}


class Library:
    def __init__(self, document: Any) -> None:
        self._index, self._external = document["index"], document["paths"]
        self._items = list(self._walk(self._item(document["root"]), []))
        self._paths = {item["id"]: path for path, item in self._items}
        self._numbers = itertools.count()
        self._self = ""

    def rust(self) -> str:
        modules = sorted({path.split("::")[0] for path, _ in self._items})
        lines = [line for path, item in self._items for line in self._uses(path, item)]
        return "\n".join([PRELUDE, f"use postseal::{{{', '.join(modules)}}};\n", *lines, ""])

    def _item(self, number: int) -> Any:
        return self._index[str(number)]

    def _walk(self, module: Any, path: list[str]) -> Iterator[tuple[str, Any]]:
        for item in map(self._item, module["inner"]["module"]["items"]):
            name = item["name"]
            if use := item["inner"].get("use"):
                name, item = use["name"], self._item(use["id"])
            if "module" in item["inner"]:
                yield from self._walk(item, [*path, name])
            else:
                yield "::".join([*path, name]), item

    def _uses(self, path: str, item: Any) -> Iterator[str]:
        ((kind, inner),) = item["inner"].items()
        if kind == "function":
            yield self._function(path, inner, [])
            return
        parameters = inner["generics"]["params"]
        names = ", ".join(parameter["name"] for parameter in parameters)
        self._self = f"{path}<{names}>" if names else path
        start = f"fn _{next(self._numbers)}<{names}>(it: {self._self})".replace("<>", "")
        if kind == "type_alias":
            yield f"{start} -> {self._type(inner['type'])} {{ it }}"
            return
        checks = [*self._members(path, inner)]
        traits = []
        for block in (self._item(number)["inner"]["impl"] for number in inner["impls"]):
            if block["blanket_impl"] or block["is_negative"]:
                continue
            if not block["trait"]:
                yield from self._associated(path, block)
            elif block["trait"]["path"] not in UNSTABLE_TRAITS:
                traits.append(self._trait(block))
        lifetimes = "".join(f"{name}, " for name in names.split(", ") if name)
        check = (
            f"fn is<{lifetimes}T>(_: T) where T: {' + '.join(sorted(filter(None, traits)))} {{}}"
        )
        yield f"{start} {{ {' '.join(checks)} {check} is(it) }}"

    def _trait(self, block: Any) -> str:
        name = block["trait"]["path"]
        if name == "Deserialize":
            return "DeserializeOwned"
        if (
            "resolved_path" not in block["for"]
            or block["for"]["resolved_path"]["id"] not in self._paths
        ):
            return ""
        if self._paths[block["for"]["resolved_path"]["id"]] != self._self.partition("<")[0]:
            return ""
        return self._path(block["trait"]).replace("'_", "'static")

    def _members(self, path: str, inner: Any) -> Iterator[str]:
        shapes = [(path, inner["kind"])] if "kind" in inner else []
        for variant in map(self._item, inner.get("variants", [])):
            shapes.append((f"{path}::{variant['name']}", variant["inner"]["variant"]["kind"]))
        for name, shape in shapes:
            numbers = [] if isinstance(shape, str) else next(iter(shape.values()))
            numbers = numbers["fields"] if isinstance(numbers, dict) else numbers
            fields = [self._item(number) for number in numbers if number is not None]
            if not fields and name != path:
                yield f"let _ = matches!(it, {name} {{ .. }});"
            for field in fields:
                kind = self._type(field["inner"]["struct_field"])
                yield f"if let {name} {{ {field['name']}: f, .. }} = &it {{ let _: &{kind} = f; }}"

    def _associated(self, path: str, block: Any) -> Iterator[str]:
        whole, self._self = self._self, self._type(block["for"])
        for item in map(self._item, block["items"]):
            name = f"{path}::{item['name']}"
            if function := item["inner"].get("function"):
                yield self._function(name, function, block["generics"]["params"])
            else:
                yield f"const _: {self._type(item['inner']['assoc_const']['type'])} = {name};"
        self._self = whole

    def _function(self, path: str, function: Any, outer: list[Any]) -> str:
        """A function with the same signature, which calls it."""
        own = [it for it in [*outer, *function["generics"]["params"]] if " " not in it["name"]]
        generics = [self._parameter(it) for it in own if it["name"] != "'_"]
        inputs = [self._type(kind) for _, kind in function["sig"]["inputs"]]
        output = self._type(function["sig"]["output"]) if function["sig"]["output"] else "()"
        first = function["sig"]["inputs"][:1]
        if first and first[0][0] == "self" and inputs[0][0] == "&" and inputs[0][1] != "'":
            generics.insert(0, "'s")
            inputs[0] = "&'s " + inputs[0][1:]
            output = output.replace("'_", "'s").replace("&", "&'s ").replace("&'s '", "&'")
        names = "abcdefgh"[: len(inputs)]
        arguments = ", ".join(f"{name}: {kind}" for name, kind in zip(names, inputs, strict=True))
        const = "const " if function["header"]["is_const"] else ""
        start = f"{const}fn _{next(self._numbers)}<{', '.join(generics)}>".replace("<>", "")
        return f"{start}({arguments}) -> {output} {{ {path}({', '.join(names)}) }}"

    def _parameter(self, parameter: Any) -> str:
        bounds = self._bounds(parameter["kind"].get("type", {}).get("bounds", []))
        return f"{parameter['name']}: {bounds}" if bounds else str(parameter["name"])

    def _type(self, node: Any) -> str:
        match node:
            case {"generic": "Self"}:
                return self._self
            case {"generic": name} | {"primitive": name} | {"lifetime": name}:
                return str(name)
            case {"type": inner}:
                return self._type(inner)
            case {"resolved_path": path}:
                return self._path(path)
            case {"borrowed_ref": {"lifetime": lifetime, "is_mutable": mutable, "type": inner}}:
                return f"&{f'{lifetime} ' if lifetime else ''}{'mut ' * mutable}{self._type(inner)}"
            case {"slice": inner}:
                return f"[{self._type(inner)}]"
            case {"array": {"type": inner, "len": length}}:
                return f"[{self._type(inner)}; {length}]"
            case {"tuple": members}:
                return f"({', '.join(map(self._type, members))})"
            case {"impl_trait": bounds}:
                return f"impl {self._bounds(bounds)}"
        raise NotImplementedError(node)

    def _bounds(self, bounds: list[Any]) -> str:
        return " + ".join(
            bound.get("outlives") or self._path(bound["trait_bound"]["trait"])
            for bound in bounds
            if "use" not in bound
        )

    def _path(self, path: Any) -> str:
        name: str = self._paths.get(path["id"]) or self._external[str(path["id"])]["path"][-1]
        given = (path["args"] or {}).get("angle_bracketed", {})
        arguments = [self._type(argument) for argument in given.get("args", [])]
        for it in given.get("constraints", []):
            if equal := it["binding"].get("equality"):
                arguments.append(f"{it['name']} = {self._type(equal)}")
            else:
                arguments.append(f"{it['name']}: {self._bounds(it['binding']['constraint'])}")
        return f"{name}<{', '.join(arguments)}>" if arguments else name
