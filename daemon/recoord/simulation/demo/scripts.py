"""Says what happens in the demo's network, scene by scene."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from recoord.formats.configs.daemon import check_topic_names
from recoord.formats.errors import InputError
from recoord.formats.studies.study import load_study
from recoord.formats.tables.timeline import Change, Kind, Moment, read_timeline
from recoord.network.transfers.next_states import Surveyor
from recoord.protection.names import listed
from recoord.study.study import Study

_MOST_TRANSFERS = 2


class Scene(NamedTuple):
    """Holds one step of the demo: the words that introduce it, and the changes that it makes to the network."""

    story: str
    changes: list[Change]


class Script(NamedTuple):
    """Holds the study that a demo runs on, and its scenes in order."""

    study_file: Path
    rules_file: Path | None
    study: Study
    title: str
    scenes: list[Scene]
    is_own: bool
    """Whether the study is the user's own, and not a built-in one."""


def load_script(
    scenario: str, study_file: Path | None, rules: Path | None, events: Path | None, note: Callable[[str], None]
) -> Script:
    """Load the study and the scenes of a demo. Any `InputError` is raised here, before anything runs."""
    if study_file is None and rules is not None:
        raise InputError("--rules", "goes with a relay table in --study")
    name, title, scenes_of = _BUILT_IN[scenario]
    path = Path(__file__).with_name(name) if study_file is None else study_file
    study = load_study(path, rules)
    check_topic_names(path, study)
    if events is not None:
        scenes = [Scene(_story_of(moment), moment.changes) for moment in read_timeline(events, study, note)]
    else:
        scenes = scenes_of(study) if study_file is None else list(_own_scenes(study))
    return Script(path, rules, study, title if study_file is None else study.name, scenes, study_file is not None)


def _moves(*moves: tuple[Kind, str]) -> list[Change]:
    return [Change(kind, (name,)) for kind, name in moves]


def _network_scenes(_study: Study) -> list[Scene]:
    return [
        Scene(
            "CB3-8 opens and tie S1 closes, unannounced: buses 7 to 11 move to the other feeder.",
            _moves(("open", "CB3-8"), ("close", "S1")),
        ),
        Scene("The transfer is undone.", _moves(("open", "S1"), ("close", "CB3-8"))),
        Scene("The load at bus 9 nearly doubles.", [Change("scale", ("load9",), 1.8)]),
        Scene(
            "The next transfer overloads the other transformer a little, so it is not foreseen. It is announced.",
            _moves(("prepare_close", "S1"), ("prepare_open", "CB2-3")),
        ),
        Scene("Tie S1 closes, to make before it breaks: the two feeders form a loop.", _moves(("close", "S1"))),
        Scene("Breaker CB2-3 opens: buses 3 to 11 are now fed from the other transformer.", _moves(("open", "CB2-3"))),
        Scene(
            "The network returns to its normal state.",
            [*_moves(("open", "S1"), ("close", "CB2-3")), Change("scale", ("load9",), 1.0)],
        ),
    ]


def _paper_scenes(study: Study) -> list[Scene]:
    every = tuple(study.by_id)
    return [
        Scene("The load at R8 grows by 40%.", [Change("scale", ("R8",), 1.4)]),
        Scene("The source weakens: every fault current falls by 15%.", [Change("faults", every, 0.85)]),
        Scene("The branch of R8 moves from under R7 to under R2.", [Change("backup", ("R8",), backup="R2")]),
        Scene(
            "The network returns to its normal state.",
            [Change("faults", every, 1.0), Change("backup", ("R8",), backup="R7"), Change("scale", ("R8",), 1.0)],
        ),
    ]


_BUILT_IN = {
    "network": ("cigre-mv.toml", "the CIGRE medium-voltage benchmark network", _network_scenes),
    "paper": ("paper-10.toml", "the 10-relay system of Kida and Gallego", _paper_scenes),
}


def _own_scenes(study: Study) -> Iterator[Scene]:
    loads = tuple(study.by_id) if study.network is None else tuple(load.id for load in study.network.loads)
    if study.network is None:
        yield Scene("The source weakens: every fault current falls by 15%.", [Change("faults", loads, 0.85)])
        yield Scene("The source recovers.", [Change("faults", loads, 1.0)])
    else:
        for tie, opened in _heaviest_transfers(study):
            yield Scene(f"{tie} closes and {opened} opens, unannounced.", _moves(("close", tie), ("open", opened)))
            yield Scene("The transfer is undone.", _moves(("open", tie), ("close", opened)))
    yield Scene("Every load rises to 15% above the study's.", [Change("scale", loads, 1.15)])
    yield Scene("The load returns to the study's.", [Change("scale", loads, 1.0)])


def _heaviest_transfers(study: Study) -> list[tuple[str, str]]:
    """Return the credible transfers that put the most further load on a relay, each over a tie of its own."""
    now_a, regions = {name: role.phase.load_a for name, role in study.layout().roles.items()}, study.regions
    weighed = [
        (max((duty.load_a - now_a.get(duty.relay, 0.0) for duty in duties), default=0.0), close[0], opened[0])
        for region, ties in regions.ties(regions.split()).items()
        if ties and (network := regions.network_of(region.cells)).sources
        for (close, opened), duties, _ in Surveyor(network).prospects(ties)
        if opened
    ]
    heaviest: dict[str, str] = {}
    for _, tie, name in sorted(weighed, reverse=True):
        heaviest.setdefault(tie, name)
    return list(heaviest.items())[:_MOST_TRANSFERS]


def _story_of(moment: Moment) -> str:
    def told(change: Change) -> str:
        value = f" {change.value:g}" if change.value else f" under {change.backup}" if change.backup else ""
        return f"{change.kind} {listed(change.names, 2)}{value}"

    return f"At {moment.at_s:g} s: {listed(map(told, moment.changes), 4, '; ')}."
