"""Subscribes to the topics of the feeds, for the daemon and for `recoord watch`."""

from recoord.formats.feeds.reader import FeedReader
from recoord.mqtt.connection import RETAINED_AT_ONCE, Connection


async def subscribe_to_feeds(connection: Connection, reader: FeedReader, quiet_topic: str) -> None:
    """Subscribe to the feeds, and return once their retained messages have been read.

    This uses QoS 0, as Sparkplug does for its data. In a clean session acknowledgements make nothing safer.

    `quiet_topic` is one that the ACL allows, and on which nothing is sent.
    """
    filters = reader.filters
    for first in range(0, len(filters), RETAINED_AT_ONCE):
        await connection.subscribe(*filters[first : first + RETAINED_AT_ONCE], qos=0)
    # A broker sends a subscription's retained messages before it answers the next request.
    await connection.subscribe(quiet_topic, qos=0)
    # To ask for a topic by name ends with unsubscribing from it, which must not be one of the filters.
    if len(by_name := [topic for topic in reader.retained_topics if topic not in filters]) > RETAINED_AT_ONCE:
        await connection.read_retained(by_name)
