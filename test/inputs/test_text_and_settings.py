import random
import re
from dataclasses import replace
from pathlib import Path

import pytest

from mocap_ros import _text as text
from mocap_ros.errors import MocapError
from mocap_ros.formats.settings_file import read_settings, settings_from_mapping, write_settings
from mocap_ros.formats.settings_reference import generated_files
from mocap_ros.settings import Settings
from mocap_ros.settings.input import InputSettings

ROOT = Path(__file__).parents[2]
WANTED = InputSettings(unit="mm", scale=2.5, up_vector=(0, 1.5, 0), delays_s="caméra=0.1", check_footage=False)
PLAIN = "input:\n  unit: mm\n  scale: 2.5\n  up_vector: [0, 1.5, 0]\n  delays_s: caméra=0.1\n  check_footage: false\n"


def saved(tmp_path, content, encoding="utf-8"):
    path = tmp_path / "my réglages.yaml"
    path.write_bytes(content.encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, caplog, encoding, line_end):
    assert read_settings(saved(tmp_path, PLAIN.replace("\n", line_end), encoding)).input == WANTED
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("input:\n  unit: mm", "My lab, room 2\n\nINPUT:\n\n  Unit: MM  "),
        (PLAIN, f"```yaml\n{PLAIN}```\n"),
        ("input:", "# From OpenCV\n%YAML:1.0\ninput:"),
        ("2.5", "2,5"),
        ("2.5", "25e-1"),
        ("2.5", '"2.5"'),
        ("[0, 1.5, 0]", "[0; 1,5; 0]"),
        ("caméra=0.1", "{caméra: 0.1}"),
        ("caméra=0.1", "came\u0301ra=0.1"),
        ("check_footage: false", "Check-Footage: 'No'"),
        ("  ", "\t"),
        ("  ", "\xa0\xa0"),
    ],
)
def test_settings_as_people_type_them(tmp_path, old, new):
    assert read_settings(saved(tmp_path, PLAIN.replace(old, new))).input == WANTED


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("input:\n  up_axes: y", "Did you mean 'up_axis'"),
        ("inptu:\n  unit: m", "Did you mean 'input'"),
        ("unit: m", "under 'input:'"),
        ("carver:\n  up_axis: y", r"input\.up_axis"),
        ("input:\n  unit: mmm", "Did you mean 'mm'"),
        ("input:\n  scale: 1,000", "two ways"),
        ("input:\n  scale: .nan", "finite"),
        ("input:\n  floor_m: [0,5]", "2 numbers"),
        ("input:\n  delays_s: cam01=0,1", "decimal points"),
        ("input:\n  turns_deg: cam01=45", "90, 180 or 270"),
        ("input:\n  unit: m\n  unit: mm", "twice"),
        ("input:\n  unit: m\nInput:\n  unit: mm", "twice"),
        ("version: 2", "Update"),
        ("input:\n  unit: [m", "line 2"),
        ("input: !!python/object/apply:len [[]]", "not valid YAML"),
    ],
)
def test_wrong_settings_are_refused_with_the_fix(tmp_path, content, advice):
    with pytest.raises(MocapError, match=f"réglages.yaml.*{advice}"):
        read_settings(saved(tmp_path, content))


def test_written_settings_read_back_the_same(tmp_path):
    settings = replace(Settings(), input=replace(WANTED, scale=1e-4, world_frame="010"))
    write_settings(tmp_path / "s.yaml", settings)
    assert read_settings(tmp_path / "s.yaml") == settings


def test_a_mapping_changes_only_what_it_names():
    base = replace(Settings(), input=WANTED)
    assert settings_from_mapping({"input.floor_m": 0.3}, base).input == replace(WANTED, floor_m=(0.3,))


def test_the_generated_reference_is_current():
    assert read_settings(ROOT / "config" / "default.yaml") == Settings()
    for path, content in generated_files(ROOT).items():
        assert text.read_text(path) == content, "run: python -m mocap_ros.formats.settings_reference"


def test_damaged_settings_raise_only_the_products_error(tmp_path):
    tokens, rng, refused = re.findall(r"[\w.]+|\W", PLAIN), random.Random(0), 0
    junk = [
        *"[]{}:-?&*!|>%@#'\"\n\0",
        "!!set ",
        "!!binary ",
        "!!float ",
        "!!timestamp ",
        "2024-13-45",
        "<<",
        "9" * 5000,
        "~",
    ]
    for _ in range(300):
        damaged = list(tokens)
        for _ in range(rng.randint(1, 3)):
            damaged[rng.randrange(len(damaged))] = rng.choice([*junk, *tokens])
        try:
            read_settings(saved(tmp_path, "".join(damaged)))
        except MocapError:
            refused += 1
    assert refused > 150


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("parse", "content"),
    [
        (text.parse_yaml, "[" * 5000),
        (text.parse_yaml, "&a [*a]"),
        (text.parse_yaml, ALIASES),
        (text.parse_yaml, "#" * (2 << 20)),
        (text.parse_json, "[" * 100_000),
        (text.parse_json, "[" * 40 + "]" * 40),
        (text.parse_toml, "a = " + "[" * 5000),
        (text.parse_toml, "a." * 50_000 + "a = 1"),
        (text.parse_xml, "<a>" * 5000 + "</a>" * 5000),
    ],
    ids=range(9),
)
def test_documents_beyond_the_limits_are_refused(parse, content):
    with pytest.raises(MocapError, match="limit"):
        parse(content, "big")


def test_xml_entities_are_never_expanded():
    with pytest.raises(MocapError, match="entities"):
        text.parse_xml('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "a.xml")


def test_large_binary_and_missing_files_are_refused(tmp_path):
    (tmp_path / "video").write_bytes(bytes(range(256)) * 8)
    for name, limit, cause in (("video", 1000, "larger"), ("video", 9999, "not a text"), ("gone", 9, "not exist")):
        with pytest.raises(MocapError, match=cause):
            text.read_text(tmp_path / name, limit)


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(MocapError, match="cannot be written"):
        text.write_text(tmp_path / "taken", "words")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
