"""Loads the point lists of a config's feeds, and finds where they and the study do not match."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from recoord.formats.errors import InputError, shown, suggestion
from recoord.formats.feeds.config import FeedTable, matches
from recoord.formats.feeds.points import Point, PointList, read_points
from recoord.protection.names import listed
from recoord.study.study import Study

_MOST_NAMED = 200


class FeedSetup(NamedTuple):
    """Holds one feed's table from the config, together with its point list."""

    table: FeedTable
    points: PointList
    """Feeds that name the same file share this object."""
    tags: tuple[str, ...]
    """These are the tags of the list that this feed could bring."""


def load_feeds(tables: Sequence[FeedTable]) -> tuple[FeedSetup, ...]:
    """Read the point list of each feed. Raise `InputError` with the faults of every list."""
    lists, problems = {}, []
    for path in dict.fromkeys(table.points for table in tables):
        title, *others = dict.fromkeys(table.points_sheet for table in tables if table.points == path)
        try:
            if others:
                raise InputError(path, "the feeds that share this file should have the same points_sheet")
            lists[path] = read_points(path, title)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(None, problems)
    feeds = tuple(FeedSetup(x, lists[x.points], _tags_of(x, tables, lists[x.points].by_tag)) for x in tables)
    for points in lists.values():
        own = [feed for feed in feeds if feed.points is points]
        brought = {tag for feed in own for tag in feed.tags}
        forms = " or ".join(dict.fromkeys(_form_of(feed.table) for feed in own))
        if strays := [f"the tag {shown(tag)} should be {forms}" for tag in points.by_tag if tag not in brought]:
            problems += InputError(points.path, strays).problems
    if problems:
        raise InputError(None, problems)
    return feeds


def remarks(feeds: Sequence[FeedSetup], study: Study) -> list[str]:
    """Return notes for whoever commissions the feeds, such as which switches and relays have no point."""
    lists = {feed.points.path: feed.points for feed in feeds}.values()
    points = [(tag, point) for own in lists for tag, point in own.by_tag.items()]
    notes = [note for own in lists for note in own.notes]
    switches = {} if study.network is None else study.network.normal_positions
    strays = [(tag, x) for tag, x in points if x.switch not in switches and x.relay not in study.by_id]
    notes += [_stray(tag, point, switches, study) for tag, point in strays[:_MOST_NAMED]]
    if len(strays) > _MOST_NAMED:
        notes.append(f"{len(strays) - _MOST_NAMED} more points name what the study lacks.")
    measured = [relay.id for relay in study.devices if relay.fuse is None]
    for what, names, covered, outcome in (
        ("switches", switches, {x.switch for _, x in points}, "they are taken to stand as in the study"),
        ("relays", measured, {x.relay for _, x in points}, "their load is the study's"),
    ):
        if feeds and (left := [name for name in names if name not in covered]):
            notes.append(
                f"These {what} have no point: {listed(left, _MOST_NAMED)}. Without native messages, {outcome}."
            )
    return notes


def _stray(tag: str, point: Point, switches: Iterable[str], study: Study) -> str:
    what, name, known = ("switch", point.switch, switches) if point.switch else ("relay", point.relay, study.by_id)
    return f"The point {tag} is for the {what} {name!r}, which the study lacks{suggestion(name or '', known) or '.'}"


def _tags_of(table: FeedTable, tables: Sequence[FeedTable], tags: Iterable[str]) -> tuple[str, ...]:
    if table.kind == "json":
        return tuple(tag for tag in tags if table.tag is not None or _is_topic_of(table, tag))
    by_topic = [x for x in tables if x.kind == "json" and x.tag is None and x.points == table.points]
    return tuple(tag for tag in tags if _names_a_node(tag) and not any(_is_topic_of(x, tag) for x in by_topic))


def _is_topic_of(table: FeedTable, tag: str) -> bool:
    return matches(table.topic or "", tag) and not set(tag) & set("+#") and tag.isprintable()


def _names_a_node(tag: str) -> bool:
    node, _, metric = tag.partition("/")
    return bool(node and metric) and node.isprintable() and not set(node) & set("+#")


def _form_of(table: FeedTable) -> str:
    if table.kind == "sparkplug":
        return "node/device/metric or node/metric"
    return f"a topic under {table.topic}, as that feed has no key tag"
