"""Terms that a JSON record groups under the basis in which they are measured."""

import collections
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from dss_hw._errors import InputError
from dss_hw._text import excerpt
from dss_hw.observables.formats._cells import role_of
from dss_hw.observables.formats._numbered import is_label, letters_of

KeyPath = tuple[str, ...]

_BASIS = re.compile(r"(?:meas(?:urement)?_?)?(?:basis|bases|setting)|measurement", re.I)


class Group(NamedTuple):
    """The terms under one basis, and where the record keeps them."""

    basis: str
    path: KeyPath
    terms: Any


def is_group(name: str, value: dict[str, Any] | list[Any]) -> bool:
    """Tell the terms under a basis from the parts of a coefficient under a label."""
    if isinstance(value, dict):
        return any(is_label(key) or role_of(key) == "label" for key in value) and _is_basis(name)
    return any(isinstance(item, dict | list) for item in value[:1]) and _is_basis(name)


def groups_in(found: dict[KeyPath, Any], others: dict[KeyPath, Any]) -> dict[KeyPath, list[Group]]:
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


def joined(groups: list[Group]) -> list[Any]:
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
