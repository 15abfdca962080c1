"""Setting a monitor's keys in a file that a person wrote."""

import pytest

from sqc.errors import SettingsError
from sqc.settings import load
from sqc.settings.editing import set_monitor_keys

TEXT = """# Our plant
[[monitors]]
name = "other"
standard = "1%"

[[monitors]]
name = "line"   # the Öl line
standard = "2%"
allowance = 3   # from March

# Where messages go
[[channels]]
name = "hook"
webhook = "http://127.0.0.1/stop"
"""


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_only_the_keys_change(tmp_path, encoding, ending):
    path = tmp_path / "sqc.toml"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    path.chmod(0o640)
    set_monitor_keys(path, "line", {"allowance": 25, "ceiling": "20%"})
    expected = TEXT.replace("3   # from March\n", '25   # from March\nceiling = "20%"\n')

    assert path.read_bytes() == expected.replace("\n", ending).encode(encoding)
    assert (path.stat().st_mode & 0o777, list(tmp_path.iterdir())) == (0o640, [path])


@pytest.mark.parametrize(
    "text",
    [
        "",
        'timezone = "UTC"  # kept',
        'monitors = [{ name = "line", standard = "1%" }]  # kept\n',
        '[[monitors]]\nname = "line"\n\n[monitors.standard]\ndefault = "1%"  # kept\nB = "4%"\n',
        '[[monitors]]\nname = "line"\nstandard = "1%"  # kept\n[monitors.allowance]\nM1 = 5\n[web]\n',
        '[[monitors]]\nname = "line"\nstandard.default = "1%"  # kept\nallowance.M1 = 5\nallowance.M2 = 6',
    ],
)
def test_any_way_of_writing_a_monitor_can_be_edited(tmp_path, text):
    path = tmp_path / "sqc.toml"
    path.write_text(text)
    set_monitor_keys(
        path, "line", {"standard": {"default": "2%", "A": "3%"}, "allowance": 7, "ceiling": "30%"}
    )
    (monitor,) = load(path).monitors
    assert (monitor.standard, monitor.allowance, monitor.ceiling) == ({"default": 0.02, "A": 0.03}, 7, 0.3)
    assert ("# kept" in path.read_text()) == ("# kept" in text)


def test_a_change_that_would_break_the_settings_is_not_made(tmp_path):
    path = tmp_path / "sqc.toml"
    path.write_text(TEXT, "utf-8")
    with pytest.raises(SettingsError, match="was not changed"):
        set_monitor_keys(path, "line", {"ceiling": "1%"})
    assert (path.read_text("utf-8"), list(tmp_path.iterdir())) == (TEXT, [path])
