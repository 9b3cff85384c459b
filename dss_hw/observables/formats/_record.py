"""Where a JSON record keeps its terms, alone or by basis, and what its other keys may mean."""

import collections
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from dss_hw._display import first_few
from dss_hw._errors import InputError, did_you_mean
from dss_hw._text import LineCounter, LineError, excerpt
from dss_hw.observables.formats._cells import role_of
from dss_hw.observables.formats._foreign import foreign_record
from dss_hw.observables.formats._numbered import is_label, letters_of
from dss_hw.observables.formats._numbers import value_of

KeyPath = tuple[str, ...]

_KEYS_SHOWN = 8
_MAIN_OPERATOR = re.compile(r"(?:qubit_?)?(?:hamiltonian|observable)|h", re.I)
_PART_OF_THE_SUM = re.compile(
    r"(?:energy_?)?(?:constant|const|offset|shift|identity|scale|factor|prefactor|sign)"
    r"(?:_?(?:term|energy|factor|coeff|coefficient))?",
    re.I,
)
_LIKE_A_CONSTANT = re.compile("nuc|repuls|core|const|offset|shift|frozen|inactive|identity", re.I)
# Any other number may be a constant, so only these pass without a word.
_DESCRIPTIVE = re.compile(
    r"(?:.*_)?(?:n?qubits|n?electrons|particles|orbitals|sites|(?:n|num)_?terms|atoms|charge|spin|version|id"
    r"|multiplicity|geometry|coordinates|distance|length|seed|shots"
    r"|(?:hf|fci|exact|ground)_energy)",
    re.I,
)
_ABOUT_ORDER = re.compile("endian|(?:bit|label)_?order|^order(?:ing)?$|qiskit", re.I)
_BASIS = re.compile(r"(?:meas(?:urement)?_?)?(?:basis|bases|setting)|measurement", re.I)


@dataclass(frozen=True)
class Located:
    """The terms that were chosen from a record, and where they stand.

    Attributes:
        terms: A mapping, or a list of records or of pairs.
        doubts_order: The record speaks of a qubit order, or of a tool that has its own.
        left_out: A sentence on the keys that were not read and may matter, if there are any.
    """

    path: KeyPath
    terms: Any
    doubts_order: bool = False
    left_out: str = ""


def locate_terms(content: Any, text: str, key: str | None) -> Located:
    found: dict[KeyPath, Any] = {}
    others: dict[KeyPath, Any] = {}
    for path, value, is_terms in _leaves(content):
        (found if is_terms else others)[path] = value
    if not found:
        if fault := foreign_record(name for path in others for name in path):
            raise InputError(fault)
        if key is None and isinstance(content, dict) and _is_flat(content):
            return Located((), content)  # Reading it names the first key that is no label.
        raise InputError(
            'This JSON holds no Pauli terms. Write a mapping like {"XIZ": 0.5}, alone or under a '
            'key such as "hamiltonian".'
        )
    groups = _groups_in(found, others)
    grouped = {group.path for siblings in groups.values() for group in siblings}
    sums = [*(place for place in found if place not in grouped), *groups]
    is_part = key is not None and key.strip("/") in map("/".join, grouped & found.keys())
    path = _chosen(list(found) if is_part else sums, key)
    parts = [group.path for group in groups.get(path, ())] or [path]
    terms = _joined(groups[path]) if path in groups else found[path]
    numbers = [p for p, value in others.items() if p not in parts and _holds_number(value)]
    for place in (place for place in numbers if _PART_OF_THE_SUM.fullmatch(place[-1])):
        if any(place[:-1] == part[: len(place) - 1] for part in parts):
            raise LineError(
                LineCounter(text).of_next(f'"{place[-1]}"'),
                f"The meaning of {excerpt(place[-1])} is unclear: the terms may or may not include "
                "it. Work it into their coefficients if they do not, and remove the key.",
            )
    words = [word for place, value in others.items() for word in (*place, value)]
    doubts_order = any(_ABOUT_ORDER.search(word) for word in words if isinstance(word, str))
    rivals = [other for other in sums if other != path] if key is None else []
    return Located(path, terms, doubts_order, _left_out(path, numbers, rivals))


def _leaves(content: Any) -> Iterator[tuple[KeyPath, Any, bool]]:
    """Yield each set of terms and each other value, with whether it is the former."""
    pending: list[tuple[KeyPath, Any]] = [((), content)]
    while pending:
        path, value = pending.pop()
        if _is_terms(value, path):
            yield path, value, True
        elif isinstance(value, dict):
            children = _with_columns_joined(value)
            pending += [((*path, name), child) for name, child in reversed(children.items())]
        elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
            pending += [((*path, str(i)), value[i]) for i in reversed(range(len(value)))]
        elif path:
            yield path, value, False


def _with_columns_joined(record: dict[str, Any]) -> dict[str, Any]:
    """Turn a list of labels beside a list of coefficients into one list of pairs."""
    lists = {name: value for name, value in record.items() if isinstance(value, list) and value}
    labels = [n for n, v in lists.items() if role_of(n) == "label" and is_label(v[0])]
    numbers = [name for name in lists if role_of(name) == "real"]
    if len(labels) != 1 or len(numbers) != 1:
        return record
    words, values = lists[labels[0]], lists[numbers[0]]
    if len(words) != len(values) or any(role_of(name) == "imaginary" for name in record):
        raise InputError(
            f"The lists {excerpt(labels[0])} and {excerpt(numbers[0])} do not pair up. Give one "
            "whole coefficient for each label."
        )
    rest = {name: value for name, value in record.items() if name != numbers[0]}
    return rest | {labels[0]: [list(pair) for pair in zip(words, values, strict=True)]}


def _is_terms(value: Any, path: KeyPath) -> bool:
    last = path[-1] if path else "terms"
    is_announced = role_of(last) == "label" or _MAIN_OPERATOR.fullmatch(last) or is_label(last)
    if not isinstance(value, dict | list):
        return False
    if not value:
        return not path or path == ("paulis",)

    def is_meant(word: Any) -> bool:
        # Under any other key, x, y and z are more likely a position.
        return is_label(word) and bool(is_announced or not word.islower())

    if isinstance(value, dict):
        return 2 * sum(map(is_meant, value)) >= len(value) and not any(
            _MAIN_OPERATOR.fullmatch(name) or _is_group(name, child)
            for name, child in value.items()
            if isinstance(child, dict | list)
        )
    match value[0]:
        case [word, _]:
            return is_meant(word)
        case dict(entry):
            return any(role_of(name) == "label" and is_meant(word) for name, word in entry.items())
    return False


def _is_flat(content: dict[str, Any]) -> bool:
    return any(map(is_label, content)) or all(isinstance(v, int | float) for v in content.values())


def _chosen(paths: list[KeyPath], key: str | None) -> KeyPath:
    by_key = {"/".join(path): path for path in paths}
    listed = f"The keys are {first_few(list(by_key), 40)}."
    if key is not None:
        if paths == [()]:
            raise InputError("This JSON holds nothing but terms. Leave out key (--key).")
        if key.strip("/") not in by_key:
            raise InputError(f"There is no key {key!r}. {listed}" + did_you_mean(key, by_key))
        return by_key[key.strip("/")]
    main = [path for path in paths if any(map(_MAIN_OPERATOR.fullmatch, path))]
    if len(paths) > 1 and len(main) != 1:
        raise InputError(f"The file holds several sums. Choose one with key= (--key). {listed}")
    return (main or paths)[0]


def _holds_number(value: Any) -> bool:
    """Whether there is a number other than 0 in a plain value, or in lists of them."""
    pending = [value]
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            pending += item
        elif isinstance(item, str):  # It may be followed by a unit.
            if value_of(item.strip().partition(" ")[0]):
                return True
        elif item and not isinstance(item, bool):
            return True
    return False


def _left_out(path: KeyPath, numbers: list[KeyPath], rivals: list[KeyPath]) -> str:
    likely = [place for place in numbers if any(map(_LIKE_A_CONSTANT.search, place))]
    unknown = [place for place in numbers if not _DESCRIPTIVE.fullmatch(place[-1])]
    sentences = []
    if doubtful := list(dict.fromkeys(map("/".join, likely + unknown))):
        sentences.append(
            f"Left out: {first_few(doubtful, max(_KEYS_SHOWN, len(likely)))}. If the terms lack a "
            "constant that stands there, add it to the coefficient of the identity."
        )
    if rivals:
        names = first_few(["/".join(rival) or "/" for rival in rivals], _KEYS_SHOWN)
        sentences.append(f"key= (--key) chooses among the other sums: {names}.")
    read = f"Only {'/'.join(path)} was read." if path else "Only the terms were read."
    return " ".join([read, *sentences]) if sentences else ""


class Group(NamedTuple):
    """The terms under one basis, and where the record keeps them."""

    basis: str
    path: KeyPath
    terms: Any


def _is_group(name: str, value: dict[str, Any] | list[Any]) -> bool:
    """Tell the terms under a basis from the parts of a coefficient under a label."""
    if isinstance(value, dict):
        return any(is_label(key) or role_of(key) == "label" for key in value) and _is_basis(name)
    return any(isinstance(item, dict | list) for item in value[:1]) and _is_basis(name)


def _groups_in(found: dict[KeyPath, Any], others: dict[KeyPath, Any]) -> dict[KeyPath, list[Group]]:
    """Return the groups at each place. A basis is a group's key, or stands beside its terms."""
    beside = {
        path[:-1]: value
        for path, value in others.items()
        if _BASIS.fullmatch(path[-1]) and _is_basis(value)
    }

    def home_of(path: KeyPath) -> KeyPath:
        """Return the nearest place above a path that has a basis."""
        places = (path[:end] for end in range(len(path), 0, -1))
        return next((place for place in places if _is_basis(place[-1]) or place in beside), ())

    sums = collections.Counter(map(home_of, found))
    groups = collections.defaultdict(list)
    for path, terms in found.items():
        if (home := home_of(path)) and sums[home] == 1:
            groups[home[:-1]].append(Group(beside.get(home, home[-1]), path, terms))
    # Beside the groups there may be single terms, or a mistyped group, which must not be lost.
    for path, value in others.items():
        is_stray = (home := home_of(path)) and home[:-1] in groups and not sums[home]
        if is_stray and value != [] and not _BASIS.fullmatch(path[-1]):
            groups[home[:-1]].append(Group(beside.get(home, home[-1]), path, {path[-1]: value}))
    return groups


def _joined(groups: list[Group]) -> list[Any]:
    """Return all terms in one list, if nothing suggests that the groups are separate sums."""
    first: dict[frozenset[tuple[int, str]], Group] = {}
    for group in groups if len(groups) > 1 else ():
        basis = letters_of(group.basis)
        for label in _labels(group.terms):
            letters = letters_of(label)
            is_wider = label.isalpha() and group.basis.isalpha() and len(label) != len(group.basis)
            if is_wider or not letters <= basis:
                raise InputError(
                    f"{excerpt(label)} stands under {excerpt(group.basis)}, which is no basis that "
                    "measures it. If these are separate sums, choose one with key= (--key), such "
                    f"as {'/'.join(group.path)}. Otherwise write all terms in one mapping."
                )
            if (other := first.setdefault(letters, group)) is not group:
                raise InputError(
                    f"{excerpt(label)} stands under both {excerpt(other.basis)} and "
                    f"{excerpt(group.basis)}, and could count once or twice. Write it under one."
                )
    return [term for group in groups for term in _entries(group.terms)]


def _is_basis(word: Any) -> bool:
    return is_label(word) and word not in ("", "x", "y", "z", "i")


def _entries(terms: Any) -> Any:
    return terms.items() if isinstance(terms, dict) else terms


def _labels(terms: Any) -> Iterator[str]:
    """Pass over what is malformed, which reading the terms refuses with its line."""
    for entry in _entries(terms):
        if isinstance(entry, dict):
            entry = [word for name, word in entry.items() if role_of(name) == "label"]
        if isinstance(entry, list | tuple) and entry and is_label(entry[0]):
            yield entry[0]
