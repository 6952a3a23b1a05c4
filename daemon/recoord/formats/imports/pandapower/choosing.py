"""Chooses the switches of the file that get a relay: its circuit breakers, or those that --relays names."""

from collections.abc import Sequence

from recoord.formats.errors import InputError, shown, suggestion
from recoord.formats.imports.findings import Findings
from recoord.formats.imports.ids import as_id
from recoord.formats.imports.pandapower.element import Element
from recoord.protection.names import listed


def is_breaker(switch: Element) -> bool:
    """Say whether a switch's type starts with CB, as do CB_DTOC and the others of pandapower's protection module."""
    return str(switch.values.get("type")).strip().upper().startswith("CB")


def chosen_switches(
    words: Sequence[str | int] | None, switches: Sequence[Element], findings: Findings, *, by_name: bool
) -> list[str]:
    """Return the ids of the switches that the `words` of --relays name, or without that flag of all the breakers."""
    if words is not None:
        return (_by_name if by_name else _by_index)(words, switches, findings)
    breakers = [row.id for row in switches if is_breaker(row)]
    findings.assume("Each circuit breaker has a relay; choose others with --relays", len(breakers))
    fuses = sum("fuse" in str(row.values.get("type")).lower() for row in switches)
    findings.assume("A fuse is a plain switch; give its curve in the study's relays", fuses)
    return breakers


def _by_index(words: Sequence[str | int], switches: Sequence[Element], findings: Findings) -> list[str]:
    """Return the switches that the words name, each by its index with or without sw before it."""
    try:
        numbers = [int(text.removeprefix("sw")) for word in words if (text := str(word).strip())]
    except ValueError:
        typed = ",".join(map(str, words))
        raise InputError("--relays", f"should be switch numbers with commas between, not {typed!r}") from None
    ids = {row.number: row.id for row in switches}
    findings.faults += [f"--relays: there is no switch {n} in service" for n in numbers if n not in ids]
    return [ids[number] for number in dict.fromkeys(numbers) if number in ids]


def _by_name(words: Sequence[str | int], switches: Sequence[Element], findings: Findings) -> list[str]:
    """Return the switches that the words name, each by its id, name or mRID. A name with commas is several words."""
    by_id = {row.id: [row.id] for row in switches}
    by_label: dict[tuple[str, ...], list[str]] = {}
    for row in switches:
        for label in {row.id, as_id(row.values.get("name")), as_id(row.values.get("origin_id"))} - {""}:
            by_label.setdefault(_pieces(label), []).append(row.id)
    longest = max(map(len, by_label), default=1)
    left, chosen = _pieces(",".join(map(str, words))), []
    while left:
        length = next((n for n in range(min(longest, len(left)), 1, -1) if left[:n] in by_label), 1)
        label, found = ",".join(left[:length]), by_label.get(left[:length], [])
        left, found = left[length:], by_id.get(label, found)
        if not found:
            findings.faults.append(f"--relays: there is no switch {shown(label)} in service{suggestion(label, by_id)}")
        elif len(found) > 1:
            findings.faults.append(f"--relays: several switches are called {shown(label)}; give one of {listed(found)}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _pieces(text: str) -> tuple[str, ...]:
    return tuple(name for piece in text.split(",") if (name := as_id(piece)))
