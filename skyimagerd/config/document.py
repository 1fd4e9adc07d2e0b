"""Reads a YAML file into a model, with errors that name the file, the line and the cause.

The model decides what a value is, not YAML 1.1's guesses: `007`, `no` and `+01:00` stay text
where text is wanted, and `1e-3` is a number where a number is.
"""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import yaml
from pydantic import BaseModel, SecretStr, ValidationError
from pydantic_core import ErrorDetails

from skyimagerd.errors import InputError
from skyimagerd.text import read_text

M = TypeVar("M", bound=BaseModel)
Keys = tuple[str | int, ...]

MAX_MB = 4
MAX_VALUES = 200_000
MAX_DEPTH = 20

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TEXT_TYPES = (str, Path, SecretStr)
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SECRET = re.compile("pass|secret|token|url", re.IGNORECASE)
_QUOTE_IT = "put quotes round a value that starts with a symbol or holds ': '"
_DECIMAL_POINT = "write numbers with a decimal point and no commas"


def read_document(path: Path, model: type[M]) -> M:
    """Reads and validates a YAML file.

    Raises InputError. Relative paths in the file are taken from its folder.
    """
    document = _Document(path)
    content = document.read(model)
    try:
        return model.model_validate(content, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise document.explain(error.errors(include_url=False)) from None


class _Document:
    """Turns YAML nodes into plain values, and remembers the line of each."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: dict[Keys, int] = {}

    def read(self, model: type[BaseModel]) -> Any:
        text = read_text(self._path, MAX_MB, letters_matter=True)
        # Text pasted from a web page is spaced with no-break spaces.
        text = re.sub(r"(?m)(?:^|(?<=:))[ \xa0]+", lambda run: " " * len(run[0]), text)
        text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)
        try:
            self._check_events(text)
            roots = [root for root in yaml.compose_all(text, _LOADER) if root.value]
        except yaml.YAMLError as error:
            raise self._syntax_error(error, text) from None
        if len(roots) > 1:
            raise self._error(_line(roots[1]), (), "a second document starts here; remove the ---")
        return self._value(roots[0], model, ()) if roots else {}

    def explain(self, problems: list[ErrorDetails]) -> InputError:
        """The first problem in words. Values are quoted only where they cannot be secrets."""
        keys = self._written_keys(problems[0])
        alike = [problem for problem in problems if self._written_keys(problem) == keys]
        cause = ", or ".join(dict.fromkeys(map(_cause, alike)))
        value = str(problems[0]["input"])
        wanted_no_text = re.search("parsing|literal|enum|_than|_float", problems[0]["type"])
        if wanted_no_text and re.fullmatch(r"[\w.,+-]{1,30}", value):
            cause += "" if _SECRET.search(_dotted(keys)) else f", not {value}"
            cause += f"; {_DECIMAL_POINT}" if re.fullmatch(r"[-\d.]+,[\d,.]+", value) else ""
        return self._error(self._lines.get(keys) or self._lines.get(keys[:-1]), keys, cause)

    def _written_keys(self, problem: ErrorDetails) -> Keys:
        """Where a problem is, without the labels that pydantic gives to a union's members."""
        keys: Keys = ()
        absent = problem["loc"][-1:] if problem["type"] == "missing" else ()
        for key in problem["loc"][: len(problem["loc"]) - len(absent)]:
            if (*keys, key) in self._lines:
                keys += (key,)
        return keys + absent

    def _check_events(self, text: str) -> None:
        depth = 0
        for count, event in enumerate(yaml.parse(text, _LOADER)):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH or count > 3 * MAX_VALUES:
                raise self._too_large(_line(event))
            # Unquoted, the passwords !abc and &abc would silently read as nothing.
            bare_anchor = isinstance(event, yaml.ScalarEvent) and event.anchor and not event.value
            tag = getattr(event, "tag", None)
            if bare_anchor or (tag and not re.search(":(str|int|float|bool|map|seq)$", tag)):
                raise self._error(_line(event), (), f"YAML tags are not read; {_QUOTE_IT}")

    def _value(self, node: yaml.Node, annotation: Any, keys: Keys) -> Any:
        if len(keys) > MAX_DEPTH or len(self._lines) > MAX_VALUES:
            raise self._too_large(_line(node))
        self._lines.setdefault(keys, _line(node))
        kinds = list(_alternatives(annotation))
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, kinds, keys)
        if isinstance(node, yaml.SequenceNode):
            return [
                self._value(item, _item_type(kinds), (*keys, index))
                for index, item in enumerate(node.value)
            ]
        assert isinstance(node, yaml.ScalarNode)
        if not node.style and re.fullmatch("[“”„‘].*[“”’]", node.value):
            raise self._error(_line(node), keys, 'use straight quotes ("), not curly ones')
        if "\ufffd" in node.value:
            raise self._error(_line(node), keys, "unreadable letters; save the file as UTF-8")
        if all(get_origin(kind) is tuple for kind in kinds) and re.fullmatch("[a-z_]+", node.value):
            return [node.value]
        # pydantic reads a quoted number, except where it is one of a Literal's choices.
        is_choice = any(node.value in map(str, get_args(kind)) for kind in kinds)
        return node.value if node.style and not is_choice else _plain_scalar(node.value, kinds)

    def _mapping(self, node: yaml.MappingNode, kinds: list[Any], keys: Keys) -> dict[str, Any]:
        fields = {
            field.alias or name: field
            for model in filter(_is_model, kinds)
            for name, field in model.model_fields.items()
        }
        content: dict[str, Any] = {}
        previous = ""
        for key, (line, value) in self._entries(node, keys).items():
            self._lines[(*keys, key)] = line
            if fields and key not in fields:
                self._refuse_newer_format(node, keys, fields)
                raise self._error(line, keys, _unknown_key(key, value, previous, list(fields)))
            previous = key
            annotation = fields[key].annotation if fields else _item_type(kinds)
            parsed = self._value(value, annotation, (*keys, key))
            if parsed is not None or NoneType in _alternatives(annotation):
                content[key] = parsed
        return content

    def _entries(
        self, node: yaml.Node, keys: Keys, merges: int = 0
    ) -> dict[str, tuple[int, yaml.Node]]:
        """The line and value of each key, with those merged in by `<<`."""
        if not isinstance(node, yaml.MappingNode) or merges > MAX_DEPTH:
            raise self._error(_line(node), keys, "<< takes one alias of another section")
        entries: dict[str, tuple[int, yaml.Node]] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(_line(key), keys, f"a key must be a word; {_QUOTE_IT}")
            if key.value in entries and (value.value or not key.value.isdigit()):
                cause = f"given twice, first on line {entries[key.value][0]}"
                raise self._error(_line(key), (*keys, key.value), cause)
            entries[key.value] = _line(key), value
        if "<<" in entries:
            return self._entries(entries.pop("<<")[1], keys, merges + 1) | entries
        return entries

    def _refuse_newer_format(self, node: yaml.Node, keys: Keys, fields: dict[str, Any]) -> None:
        """Raises for a file of a newer format, before its unknown keys are reported as misspelt."""
        line, written = self._entries(node, keys).get("format", (0, None))
        known = fields["format"].default if "format" in fields else None
        if written and isinstance(known, int) and written.value not in _up_to(known):
            cause = f"this version reads formats up to {known} only; upgrade skyimagerd"
            raise self._error(line, (*keys, "format"), cause)

    def _syntax_error(self, error: yaml.YAMLError, text: str) -> InputError:
        """The message for a syntax error.

        PyYAML's own quotes the line, which may hold a password.
        """
        if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
            found = re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f]", text)
            line = text.count("\n", 0, found.start()) + 1 if found else None
            return self._error(line, (), "holds a control character; save it as plain text")
        line = error.problem_mark.line + 1
        if re.match(" *\t", "".join(text.split("\n")[line - 1 : line])):
            return self._error(line, (), "indented with a tab; YAML needs spaces")
        cause = re.sub(r" '[^']{2,}'", "", error.problem or "")
        if error.context_mark is not None and error.context_mark.line + 1 != line:
            cause += f" in what starts on line {error.context_mark.line + 1}"
        return self._error(line, (), f"not YAML ({cause}); check the indentation, and {_QUOTE_IT}")

    def _too_large(self, line: int) -> InputError:
        return self._error(line, (), f"more than {MAX_VALUES} values or {MAX_DEPTH} levels")

    def _error(self, line: int | None, keys: Keys, cause: str) -> InputError:
        place = f"{self._path}, line {line}" if line else str(self._path)
        return InputError(": ".join(filter(None, (place, _dotted(keys), cause))))


def _plain_scalar(text: str, kinds: list[Any]) -> Any:
    """What an unquoted value means, given the types that may stand there."""
    section = any(map(_is_model, kinds))
    if text in ("~", "null", "Null", "NULL"):
        return None
    if not text:
        return {} if section else None
    if all(kind in _TEXT_TYPES or kind is NoneType for kind in kinds):
        return text
    switch = _SWITCHES.get(text.lower())
    if switch is not None and bool in kinds:
        return switch
    if switch is not None and section and NoneType in kinds:
        return {} if switch else None
    if any(text in get_args(kind) for kind in kinds):
        return text
    number = text.replace("−", "-")
    if re.fullmatch(r"[+-]?\d{1,30}|0[xX][0-9a-fA-F]{1,16}", number):
        return int(number, 16 if "x" in number.lower() else 10)
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", number):
        return float(number)
    return text


def _unknown_key(key: str, value: yaml.Node, previous: str, known: list[str]) -> str:
    if ":" in key or "=" in key:
        return f"write {re.split('[:=]', key)[0][:40]} with a colon and a space after it"
    if not value.value and _SECRET.search(previous):
        return f"a key with no value follows {previous}; quote a value that holds a comma"
    if key.isdigit():
        return f"a comma splits the value of {previous}; {_DECIMAL_POINT}"
    near = get_close_matches(key.lower(), known, n=1, cutoff=0.6)
    near = near or [name for name in known if name.startswith(key.lower())]
    advice = f"did you mean {near[0]!r}?" if near else f"the keys here are {', '.join(known)}"
    return f"unknown key {key[:40]!r}; {advice}"


def _cause(problem: ErrorDetails) -> str:
    match problem["type"]:
        case "missing":
            return "is required"
        case "model_type" | "dict_type":
            return "should hold keys and values, written `key: value`"
        case "tuple_type" | "list_type":
            return "should be a list, written [a, b]"
        case "string_pattern_mismatch":
            return "is empty, too long, or has a character that is not allowed here"
        case "literal_error" if problem["loc"] == ("format",):
            return f"this version of skyimagerd reads format {problem['ctx']['expected']} only"
    message = re.sub(r"^(Value error, |Input |String |Tuple )", "", problem["msg"])
    return re.sub(r", unable to .*| after validation", "", message)


def _up_to(newest: int) -> list[str]:
    return [str(number) for number in range(1, newest + 1)]


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    else:
        yield annotation


def _item_type(kinds: list[Any]) -> Any:
    """The type of a list's items or a dictionary's values, where they all have one."""
    for kind in kinds:
        items = [item for item in get_args(kind) if item is not ...]
        if items and (get_origin(kind) is dict or all(item == items[0] for item in items)):
            return items[-1]
    return Any


def _is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _line(marked: Any) -> int:
    return int(marked.start_mark.line) + 1


def _dotted(keys: Keys) -> str:
    return "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in keys).lstrip(".")
