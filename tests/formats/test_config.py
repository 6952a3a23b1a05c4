import re

import pytest

from recoord.formats.configs.daemon import Config, load_setup, read_config
from recoord.formats.errors import InputError
from tests.support.studies import CASES, ROOT

MINIMAL = f"study = '{CASES / 'feeder-10.toml'}'\narea = 'north'\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "c.toml").write_bytes(text.encode(encoding))
        return load_setup(tmp_path / "c.toml")

    return write_and_load


def test_the_defaults_are_safe_and_paths_are_relative_to_the_file(load, tmp_path):
    config = load(MINIMAL.replace("\n", "\r\n"), "utf-16").config
    assert (config.mode, config.mqtt.host, config.http.host, config.http.port) == (
        "advisory",
        "127.0.0.1",
        "127.0.0.1",
        9851,
    )
    assert config.state_dir == tmp_path / "state"


def test_the_example_works_as_it_is_and_its_commented_values_are_the_defaults(tmp_path):
    example = ROOT / "config.example.toml"
    config, study, _ = load_setup(example)
    (tmp_path / "c.toml").write_text(re.sub(r"(?m)^# (\w+ = .*)", r"\1", example.read_text()))
    spelt_out = read_config(tmp_path / "c.toml", Config)
    assert study.devices
    for section in ("solver", "policy", "telemetry", "journal", "metrics", "log", "http"):
        assert getattr(spelt_out, section) == getattr(config, section) == Config.model_fields[section].default
        assert getattr(spelt_out, section).model_fields_set == type(getattr(config, section)).model_fields.keys()


def test_the_faults_of_config_and_study_come_at_once_and_show_no_secret(load, tmp_path):
    (tmp_path / "s.toml").write_text((CASES / "feeder-10.toml").read_text().replace("ct_a = 400", "ct_a = -4"))
    with pytest.raises(InputError) as caught:
        load(
            "study = 's.toml'\narea = 'a/b'\nmdoe = 'automatic'\n"
            "[mqtt]\nport = 0\npassword = 987654321\npasword = 'hunter2'"
        )
    text = str(caught.value)
    for part in (
        "area: 'a/b' has one of",
        "did you mean 'mode'",
        "mqtt.port",
        "mqtt.password",
        "s.toml: relays[R1].ct_a",
    ):
        assert part in text
    assert "987654321" not in text and "hunter2" not in text


def test_an_id_that_cannot_be_a_topic_level_is_refused(load, tmp_path):
    (tmp_path / "t.csv").write_text((CASES / "relays.csv").read_text().replace("R5", "R#5"))
    with pytest.raises(InputError, match=r"relays\[R#5\].id"):
        load("study = 't.csv'\narea = 'north'")


def test_secrets_and_state_come_from_systemd(load, tmp_path, monkeypatch):
    (tmp_path / "mqtt-password").write_text("hunter2\r\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/recoord/north")
    config = load(f"{MINIMAL}[mqtt]\nusername = 'u'\npassword_file = 'credential:mqtt-password'").config
    assert (config.mqtt.read_password(), str(config.state_dir)) == ("hunter2", "/var/lib/recoord/north")


def test_a_certificate_that_cannot_be_loaded_stops_start_up(load):
    with pytest.raises(InputError, match=r"nowhere\.crt: mqtt\.ca_file"):
        load(f"{MINIMAL}[mqtt]\nca_file = 'nowhere.crt'")
