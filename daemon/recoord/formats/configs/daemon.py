"""Reads the daemon's configuration. docs/configuration.md describes each key."""

import os
import ssl
from pathlib import Path
from typing import Literal, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator

from recoord.control.policy import Policy, Section, Telemetry
from recoord.formats.errors import InputError
from recoord.formats.feeds.config import MAX_FEEDS, FeedTable, matches
from recoord.formats.feeds.setup import FeedSetup, load_feeds
from recoord.formats.fields import TopicName, Version, topic_level
from recoord.formats.paths import File
from recoord.formats.reading import decode, read_bytes, read_toml, validated
from recoord.formats.studies.study import load_study
from recoord.study.study import Study

_Model = TypeVar("_Model", bound=BaseModel)


class Mqtt(Section):
    """The `[mqtt]` table says where the broker is, and how to log in to it."""

    host: str = Field("127.0.0.1", min_length=1, max_length=253)
    port: int = Field(1883, ge=1, le=65535)
    username: str | None = None
    password: SecretStr | None = Field(None, strict=False)
    password_file: File | None = None
    tls: bool | None = None
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    keepalive_s: int = Field(10, ge=1, le=3600)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password is not None and self.password_file is not None:
            raise ValueError("give password or password_file, not both")
        if (self.password is not None or self.password_file is not None) and self.username is None:
            raise ValueError("a password needs a username")
        if self.key_file is not None and self.cert_file is None:
            raise ValueError("key_file needs cert_file")
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("tls is false, but certificates are given")
        return self

    def read_password(self) -> str | None:
        if self.password_file is not None:
            return decode(self.password_file, read_bytes(self.password_file)).text.rstrip("\n")
        return None if self.password is None else self.password.get_secret_value()

    def tls_context(self) -> ssl.SSLContext | None:
        """Return the TLS context, or None without TLS. The broker's certificate and name are always verified."""
        if not (self.tls or self.ca_file or self.cert_file):
            return None
        key, path = "ca_file", self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file is not None:
                key, path = "cert_file or key_file", self.cert_file
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise InputError(path, f"mqtt.{key}: cannot be loaded: {error.strerror or error}") from None
        return context

    def problems(self) -> list[str]:
        """Try to load the password and the certificates, and return what is wrong with them."""
        found = []
        for load in (self.read_password, self.tls_context):
            try:
                load()
            except InputError as error:
                found += error.problems
        return found


class Http(Section):
    """The `[http]` table says where the process serves HTTP."""

    host: str = Field("127.0.0.1", min_length=1, max_length=253)
    port: int = Field(9851, ge=0, le=65535)


class SolverTable(Section):
    """The `[solver]` table chooses the engine and its time, and how many next states are solved in idle time."""

    engine: Literal["auto", "hpha", "exact"] = "auto"
    budget_ms: float = Field(100, ge=1, le=60_000)
    seed: int = Field(0, ge=0)
    foreseen_states: int = Field(500, ge=0, le=100_000)


class JournalTable(Section):
    """The `[journal]` table limits the age and the size of the history that is kept."""

    keep_days: float = Field(365, gt=0)
    max_mb: float = Field(1024, ge=1)


class MetricsTable(Section):
    """The `[metrics]` table says whether each relay gets series of its own."""

    per_relay: bool = False


class Log(Section):
    """The `[log]` table says how much is logged, and in which form."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "console"] = "auto"


class ServiceConfig(Section):
    """Holds the keys that the configs of the daemon and the gateway have in common."""

    format: Version = 1
    area: TopicName
    state_dir: File = Field(default_factory=lambda: os.environ.get("STATE_DIRECTORY", "state"), validate_default=True)
    mqtt: Mqtt = Mqtt()
    http: Http = Http()
    log: Log = Log()


class Config(ServiceConfig):
    """The daemon's config names its area and its study, and says how it is to work."""

    study: File
    rules: File | None = None
    mode: Literal["advisory", "automatic"] = "advisory"
    solver: SolverTable = SolverTable()
    policy: Policy = Policy()
    telemetry: Telemetry = Telemetry()
    journal: JournalTable = JournalTable()
    metrics: MetricsTable = MetricsTable()
    feeds: list[FeedTable] = Field(default_factory=list, max_length=MAX_FEEDS)

    @model_validator(mode="after")
    def _feeds_are_others(self) -> Self:
        """Refuse a feed that takes in the daemon's own status, which would pass for a sign of the feed's life."""
        for number, feed in enumerate(self.feeds, 1):
            if feed.topic is not None and matches(feed.topic, f"recoord/{self.area}/status"):
                raise ValueError(f"feeds[#{number}].topic: {feed.topic!r} takes in recoord's own topics; narrow it")
        return self


class Setup(NamedTuple):
    """Holds all that the daemon reads from files: its config, its study, and the point lists of its feeds."""

    config: Config
    study: Study
    feeds: tuple[FeedSetup, ...] = ()


def read_config(path: Path, model: type[_Model]) -> _Model:
    return validated(model, read_toml(path)[0], path)


class _OperatorConfig(ServiceConfig):
    """Takes the keys that an operator's commands need from a config, and passes over the others."""

    model_config = ConfigDict(extra="ignore")


def read_operator_config(path: Path) -> ServiceConfig:
    """Read a config for an operator's command. The daemon's will do, as will one with only `area` and `[mqtt]`."""
    return read_config(path, _OperatorConfig)


class _StudyKeys(BaseModel):
    """Takes only the study's paths from a config, so that the study is checked even if the config has faults."""

    study: File
    rules: File | None = None


def load_setup(path: Path) -> Setup:
    """Read the config, its study and its point lists. Raise `InputError` with the faults of them all."""
    problems: list[str] = []
    config = study = None
    feeds: tuple[FeedSetup, ...] = ()
    try:
        config = read_config(path, Config)
        problems += config.mqtt.problems()
        feeds = load_feeds(config.feeds)
    except InputError as error:
        problems += error.problems
    try:
        keys = config or read_config(path, _StudyKeys)
        study = load_study(keys.study, keys.rules)
        check_topic_names(keys.study, study)
    except InputError as error:
        problems += [problem for problem in error.problems if problem not in problems]
    if problems or config is None or study is None:
        raise InputError(None, problems)
    return Setup(config, study, feeds)


def check_topic_names(path: Path, study: Study) -> None:
    """Raise `InputError` if the id of a relay or a switch cannot be a level of an MQTT topic."""
    problems = []
    switches = () if study.network is None else study.network.normal_positions
    for kind, names in (("relays", study.by_id), ("switches", switches)):
        for name in names:
            try:
                topic_level(name)
            except ValueError as error:
                problems.append(f"{kind}[{name}].id: {error}")
    if problems:
        raise InputError(path, problems)
