"""Describes everything that users can depend on, in whichever sqc is imported.

To list a release, run this file against a checkout of that release, never against later code:

    PYTHONPATH=/path/to/release:. python tests/released/surface.py > tests/released/0.1.0.json

The list has sections, a section has entries, and an entry maps each of its members to a description.
A description is text, such as "keyword = 5" or "#0 required" (the first by position), or a list of choices.
An entry that repeats an earlier one is written "as" and that one's name. `$` is the whole of a JSON answer.
"""

import inspect
import json
import pkgutil
import tempfile
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
from fastapi import UploadFile
from fastapi.dependencies.utils import get_flat_params
from fastapi.routing import iter_route_contexts
from pydantic import BaseModel

import sqc
from sqc.cli import main
from sqc.settings import Settings
from sqc.web.site import build
from tests.released import scenario

NAMED_IN_THE_DOCS = {"sqc.wording": ["one_line"], "sqc.reports.spreadsheet": ["lines", "parts"]}
JSON_TYPES = {dict: "object", list: "list", str: "text", bool: "boolean", int: "number", float: "number"}


def describe(folder):
    with scenario.played(folder) as (worker, answers, metrics):
        app = build(worker)
        return {
            "commands": dict(commands(main, "sqc")),
            "settings": dict(settings(Settings, "sqc.toml")),
            "routes": dict(routes(app)),
            "json": json_fields(answers),
            "openapi": declared_fields(app.openapi()),
            "metrics": metrics,
            "python": dict(python_names()),
        }


def commands(command, name):
    context, members = click.Context(command), {}
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    for parameter in command.params:
        info = parameter.to_info_dict()
        kind = "flag" if info.get("is_flag") else parameter.type.name
        kind += "..." * (parameter.multiple or parameter.nargs == -1)
        words = (
            [f"#{arguments.index(parameter)}"]
            if parameter in arguments
            else parameter.opts + parameter.secondary_opts
        )
        for word in words:
            members[word] = _usage(kind, parameter.required, info["default"])
        if isinstance(parameter.type, click.Choice):
            members[f"{words[0]} choices"] = list(parameter.type.choices)
    yield name, members
    if isinstance(command, click.Group):
        for word in command.list_commands(context):
            yield from commands(command.get_command(context, word), f"{name} {word}")


def settings(model, name):
    members = {}
    for key, field in model.model_fields.items():
        if field.exclude:  # set by the loader, and not a key of the file
            continue
        members |= _field(key, "key", field)
        for inner in _models_within(field.annotation):
            yield from settings(inner, key)
    yield name, members


def routes(app):
    for route in iter_route_contexts(app.routes):
        members = {}
        if dependant := getattr(route, "dependant", None):
            for parameter in get_flat_params(dependant) + dependant.body_params:
                field = parameter.field_info
                models = _models_within(field.annotation)
                for key, inner in (models[0].model_fields if models else {parameter.alias: field}).items():
                    kind = "file" if inner.annotation is UploadFile else type(field).__name__.lower()
                    members |= _field(inner.alias or key, kind, inner)
        for method in sorted(getattr(route, "methods", None) or ["GET"]):
            yield f"{method} {route.path_format}", members


def json_fields(answers):
    """One entry for each kind of object in each answer, with the types that its fields were seen to have."""
    seen = {}

    def note(path, key, value):
        seen.setdefault(path, {}).setdefault(key, set()).add(JSON_TYPES.get(type(value)))
        if isinstance(value, dict):
            for inner_key, inner in value.items():
                note(f"{path} {key}" if key[0] == "$" else f"{path}.{key}", inner_key, inner)
        elif isinstance(value, list):
            for inner in value:
                note(path, f"{key}[]", inner)

    for name, answer in answers:
        note(name, "$", answer)
    return {
        path: {key: " or ".join(sorted(types - {None})) or "null" for key, types in fields.items()}
        for path, fields in seen.items()
    }


def declared_fields(document):
    """The fields that the API declares, which include those that the scenario leaves empty."""
    found = {}

    def note(path, schema):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for option in schema.get("anyOf", []):
            note(path, option)
        if "items" in schema:
            note(f"{path}[]", schema["items"])
        for key, inner in schema.get("properties", {}).items():
            found.setdefault(path, {"fields": []})["fields"].append(key)
            note(f"{path}.{key}", inner)

    for route, methods in document["paths"].items():
        for method, operation in methods.items():
            content = operation["responses"]["200"].get("content", {})
            note(f"{method.upper()} {route} $", content.get("application/json", {}).get("schema", {}))
    return found


def python_names():
    packages = [found.name for found in pkgutil.walk_packages(sqc.__path__, "sqc.") if found.ispkg]
    public = {name: getattr(import_module(name), "__all__", []) for name in packages} | NAMED_IN_THE_DOCS
    for module, names in public.items():
        for name in names:
            yield from _python(f"{module}.{name}", getattr(import_module(module), name))


def _python(name, value):
    if choices := _choices(value):
        yield name, {"choices": choices}
    elif isinstance(value, tuple):
        yield name, {"choices": list(value)}
    elif not _is_ours(value):
        yield name, {}
    elif inspect.isclass(value):
        yield from _class(name, value)
    else:
        yield f"{name}()", _parameters(value)


def _class(name, cls):
    members = {}
    for base in reversed(list(filter(_is_ours, cls.__mro__))):
        members |= dict.fromkeys(inspect.get_annotations(base)) | vars(base)
    public = [key for key in members if not key.startswith("_") and key != "model_config"]
    yield name, {"attributes": sorted(public)}
    if issubclass(cls, BaseModel):
        fields = (_field(key, "keyword", field) for key, field in cls.model_fields.items())
        yield f"{name}()", {key: usage for field in fields for key, usage in field.items()}
    elif is_dataclass(cls) or issubclass(cls, tuple) or "__init__" in members:
        yield f"{name}()", _parameters(cls)
    for key in public:
        if inspect.isroutine(method := getattr(cls, key, None)) and callable(method):
            yield f"{name}.{key}()", _parameters(method)


def _parameters(function):
    members = {}
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, p in enumerate(parameters):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            members["*" if p.kind is p.VAR_POSITIONAL else "**"] = "any"
        else:
            kind = "keyword" if p.kind is p.KEYWORD_ONLY else f"#{position}"
            members[p.name] = _usage(kind, p.default is p.empty, p.default)
    return members


def _field(key, kind, field):
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    choices = _choices(field.annotation)
    return {key: _usage(kind, field.is_required(), default)} | (
        {f"{key} choices": choices} if choices else {}
    )


def _usage(kind, required, default):
    if required:
        return f"{kind} required"
    if isinstance(default, BaseModel):  # its own entry lists its defaults, and may gain more
        return f"{kind} = {type(default).__name__}()"
    if default == Path.cwd():
        return f"{kind} = the working folder"
    return f"{kind} = {'a function' if callable(default) else repr(default)}"


def _choices(annotation):
    literals = [inner for inner in _types_within(annotation) if get_origin(inner) is Literal]
    return [choice for literal in literals for choice in get_args(literal)]


def _models_within(annotation):
    return [t for t in _types_within(annotation) if inspect.isclass(t) and issubclass(t, BaseModel)]


def _types_within(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from _types_within(inner)


def _is_ours(value):
    return callable(value) and getattr(value, "__module__", "").startswith("sqc.")


def breaks(released, current):
    """What a user of `released` would miss in `current`, as sentences. Additions are no break."""
    found = []
    for entry, members in released.items():
        if entry not in current:
            found.append(f"{entry} is gone")
            continue
        now = current[entry]
        for member, was in members.items():
            if member not in now and member.endswith(" choices"):
                continue  # any value may be given now, or a registry checks it
            if member not in now:
                found.append(f"{entry}: {member} is gone")
            elif not _still_serves(was, now[member]):
                found.append(f"{entry}: {member} was {was}, and is {now[member]}")
        added = [member for member in now if member not in members]
        found += [f"{entry}: {new} is new and required" for new in added if _is_required(now[new])]
    return found


def _still_serves(was, now):
    if isinstance(was, list):
        return set(was) <= set(now)
    if was.startswith("file") and now.startswith("path"):  # a folder may be given too
        now = now.replace("path", "file", 1)
    return now.startswith(was.removesuffix("required")) if _is_required(was) else now == was


def _is_required(description):
    return isinstance(description, str) and description.endswith(" required")


def load(path):
    return {
        section: {
            name: entries[entry.removeprefix("as ")] if isinstance(entry, str) else entry
            for name, entry in entries.items()
        }
        for section, entries in json.loads(path.read_text("utf-8")).items()
    }


def _one_entry_a_line(surface):
    def lines(entries):
        first, written = {}, []
        for name, entry in entries.items():
            text = json.dumps(entry)
            if len(text) > 80 and first.setdefault(text, name) != name:
                text = json.dumps(f"as {first[text]}")
            written.append(f"  {json.dumps(name)}: {text}")
        return ",\n".join(written)

    return "{\n" + ",\n".join(f'"{name}": {{\n{lines(part)}\n}}' for name, part in surface.items()) + "\n}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print(_one_entry_a_line(describe(Path(temporary))))
