"""Each mistake gives one line with the file, the section, the cause and the fix, and no secret."""

import re
from datetime import date, datetime

import pytest

from sqc.errors import SettingsError
from sqc.settings import Channel, Columns, Monitor, Report, Settings, Source, Web, checked

S = '[[sources]]\nname = "s"\n'
BARE = '[[monitors]]\nname = "m"\n'
M = BARE + 'standard = "2%"\n'
C = '[[channels]]\nname = "c"\n'
HOOK = C + 'webhook = "http://127.0.0.1/hush"\n'
R = '[[reports]]\nname = "r"\nevery = "1d"\nfolder = "out"\n'

# The file, where the message must point, and what it must say; " … " stands for any words.
MISTAKES = [
    ('timezon = "UTC"', "", 'unknown key "timezon". Did you mean "timezone"?'),
    ('[[monitor]]\nname = "m"', "", 'Did you mean "monitors"?'),
    ('folder = "/"', "", 'unknown key "folder" … Known: database'),
    (S + 'inbx = "a"', 'source "s"', 'Did you mean "inbox"?'),
    (S + 'columns = { machin = "a" }', 'source "s", columns', 'Did you mean "machine"?'),
    (BARE + 'standrad = "2%"', 'monitor "m"', 'Did you mean "standard"?'),
    (C + 'webhok = "http://127.0.0.1/hush"', 'channel "c"', 'Did you mean "webhook"?'),
    (R + 'format = "csv"', 'report "r"', 'Did you mean "formats"?'),
    ("[web]\nlisen = 80", "web", 'Did you mean "listen"?'),
    (M + 'database = "postgresql://a:hush@b/c"', 'monitor "m"', "Move it to the top"),
    (BARE, 'monitor "m"', '`standard` is missing. Add it, as in standard = "2%"'),
    (M + "[[monitors]]\nstandard = 0", "monitor 2", "`name` is missing"),
    ('[monitors]\nname = "m"', "monitors", "[[monitors]], in double brackets"),
    ('channels = ["json://hush"]', "channels", "[[channels]]"),
    ("[[web]]", "web", "[web], in single brackets"),
    (S + 'columns = ["a"]', 'source "s", columns', "one table. Write { machine"),
    (S + 'exclude = "a"', 'source "s", exclude', 'Write { column = ["value"] }'),
    (BARE + "standard = 2%", "", "not valid TOML … line 3 … quotes"),
    (HOOK + 'secret = "hush', "", "not valid TOML"),
    (S + 'inbox = "C:\\Users"', "", "single quotes"),
    (S + 'inbox = "C:\\new"', 'source "s", inbox', "control character … single quotes"),
    ('database = "sqlite:///C:\\new\\thush.db"', "database", "single quotes"),
    (b"\xef\xbb\xbf#\n\n# S\xfcd", "line 3", "not UTF-8 text. Save it as UTF-8"),
    (HOOK + 'secret = "hush${NEVER_SET}"', 'channel "c", secret', "NEVER_SET is not set. Set it"),
    (HOOK + 'secret = "${ANDON_SECRET:-hush}"', 'channel "c", secret', "Write ${NAME}"),
    *[
        (f"{BARE}standard = {rate}", 'monitor "m", standard', 'is not a rate … Write "2%"')
        for rate in (
            "2",
            "1",
            "nan",
            "inf",
            "-0.1",
            "true",
            "false",
            '"2,5%"',
            '"100%"',
            "9" * 400,
            '"1e9999999"',
        )
    ],
    (BARE + 'standard = { default = "2%", A = nan }', 'monitor "m", standard', 'for "A", nan is not a rate'),
    (BARE + 'standard = { default = "2%", A.1 = "1%" }', 'monitor "m", standard', "quotes if it holds a dot"),
    (BARE + "standard = {}", 'monitor "m", standard', "empty. Write { default"),
    (BARE + 'standard = { A = "2%" }', 'monitor "m"', 'needs a default … add default = "2%"'),
    (M + "threshold = { a = 0, A = 0 }", 'monitor "m"', "named twice … Keep one"),
    (M + "alpha = nan", 'monitor "m", alpha', "finite number. Write one such as 0.05"),
    (M + "alpha = true", 'monitor "m", alpha', "must be a number. Write"),
    (M + 'alpha = "5%"', 'monitor "m", alpha', "such as 0.05, without quotes"),
    (M + "alpha = 5", 'monitor "m", alpha', "too large. Write a number below 1"),
    (M + "alpha = 0.0", 'monitor "m", alpha', "too small. Write a number above 0"),
    (M + "lag = true", 'monitor "m", lag', "whole number"),
    (M + "lag = -1", 'monitor "m", lag', "Write 0 or more"),
    (M + "false_stop_every = nan", 'monitor "m", false_stop_every', "whole number"),
    (M + "false_stop_every = 1e13", 'monitor "m", false_stop_every', "Write 1000000000000 or less"),
    *[
        (f"{M}window = {window}", 'monitor "m", window', "not a window. Write a number of items")
        for window in ("true", "0", "1.5", "nan", '"5000 items"', "9" * 30)
    ],
    (M + 'rule = "windows"', 'monitor "m", rule', 'Write "sequential" or "window"'),
    (M + "every = 5", 'monitor "m", every', "must be text"),
    (M + 'every = "daily"', 'monitor "m", every', 'not a duration … "5m" … or a cron line'),
    (M + 'every = "0.5s"', 'monitor "m", every', "from one second"),
    (M + 'every = "0 25 * * *"', 'monitor "m", every', '"25" is not an hour … Write minute, hour'),
    (M + "stale_after = true", 'monitor "m", stale_after', 'true is not a duration … Write "30s"'),
    (M + 'working_hours = "6-22"', 'monitor "m", working_hours', 'Write "mon-fri 06:00-22:00"'),
    (M + 'days_off = ["25.12.2026"]', 'monitor "m", days_off', "not a date. Write year, month and day"),
    (M + "days_off = 0", 'monitor "m", days_off', "0 is not a date"),
    (M + "machines = []", 'monitor "m", machines', "empty. Add a value"),
    (M + 'machines = [["a"]]', 'monitor "m", machines', "must be text"),
    (S + M + 'source = "ss"', "", 'monitor "m" names an unknown source, "ss". Did you mean "s"?'),
    (M + M, "", 'two monitors are named "m". Give each its own name'),
    ('[[monitors]]\nname = " "\nstandard = 0', "monitor 1, name", "Write a name"),
    ('[[monitors]]\nname = "a\\nb"\nstandard = 0', 'monitor "a b", name', "on one line"),
    ('timezone = "Europe/Berln"', "timezone", 'Did you mean "Europe/Berlin"?'),
    (S + 'timezone = "../../1"', 'source "s", timezone', "not a time zone. Write one such as"),
    (S + 'encoding = "hex"', 'source "s", encoding', 'not an encoding. Try "utf-8"'),
    (S + "delimiter = '\\t'", 'source "s", delimiter', 'one character; a tab is "\\t"'),
    (S + 'header = "no"', 'source "s", header', "true or false"),
    (S + 'inbox = ""', 'source "s", inbox', "not a folder. Write its path"),
    (S + 'inbox = "~nobody-at-all/drop"', 'source "s", inbox', "Write the full path"),
    (S + "pattern = []", 'source "s", pattern', "empty. Add a value"),
    (S + "columns = { result = true }", 'source "s", columns, result', "number from 1 up"),
    (S + "columns = { time = 0 }", 'source "s", columns, time', "number from 1 up"),
    (S + "columns = { time = [1, 2, 3] }", 'source "s", columns, time', "at most 2"),
    (S + "columns = { result = 1, defects = 2 }", 'source "s", columns', "give `result` for items, or"),
    (S + 'machine = "M"\ncolumns = { machine = 1 }', 'source "s"', "not both"),
    (S + 'good_values = "ok"\ndefective_values = "OK"', 'source "s"', "Keep it in one"),
    (S + 'inbox = "a"\n[[sources]]\ninbox = "b/../a"', "", "two sources read … its own `inbox` or `pattern`"),
    (C, 'channel "c"', "Give either `webhook` or `url`"),
    (HOOK + 'url = "json://hush"', 'channel "c"', "Give either `webhook` or `url`"),
    (C + 'url = "json://hush"\nsecret = "hush"', 'channel "c"', "signs webhooks only. Remove it"),
    (C + 'webhook = "slack://hush"', 'channel "c", webhook', "Start it with http://"),
    (C + 'webhook = "http://host:hush/"', 'channel "c", webhook', "not a web address"),
    (C + 'url = ["json://hush"]', 'channel "c", url', "Put one value in quotes"),
    (HOOK + "secret = 1234", 'channel "c", secret', "Put one value in quotes"),
    (HOOK + 'timeout = { url = "hush" }', 'channel "c", timeout', "a table is not a duration"),
    (HOOK + 'kinds = "stops"', 'channel "c", kinds', 'Write "stop", … "warning"'),
    (HOOK + "kinds = []", 'channel "c", kinds', "empty. Add a value"),
    (M + HOOK + 'monitors = "mm"', "", 'channel "c" names an unknown monitor, "mm". Did you mean "m"?'),
    ('heartbeat = "hush"', "heartbeat", "Start it with http://"),
    (R + 'formats = "pdf"', 'report "r", formats', 'Write "html", "csv" or "json"'),
    (M + R + 'monitor = "x"', "", 'report "r" names an unknown monitor, "x". Known: m'),
    *[
        (f"[web]\nlisten = {listen}", "web, listen", 'Write "127.0.0.1:8080"')
        for listen in ('"localhost"', '"http://a:hush@b:80"', '"::1"', "70000", "true")
    ],
    ("[web]\nupload_limit_mb = true", "web, upload_limit_mb", "whole number"),
]


@pytest.mark.parametrize(("content", "where", "words"), MISTAKES, ids=lambda value: repr(value[-30:]))
def test_a_mistake_gives_one_line_with_its_place_cause_and_fix(read, content, where, words):
    with pytest.raises(SettingsError) as mistake:
        read(content)
    (line,) = str(mistake.value).splitlines()
    assert line.startswith(f"sqc.toml, {where}: " if where else "sqc.toml: ")
    assert re.search(".*".join(map(re.escape, words.split(" … "))), line)
    assert line.endswith((".", "?"))
    assert "hush" not in line
    assert mistake.value.exit_status == 2


def test_a_variable_that_is_not_text_is_named(read, monkeypatch):
    monkeypatch.setenv("LINE", "S\udcfcd")
    with pytest.raises(SettingsError, match="machines: the environment variable LINE is not UTF-8"):
        read(M + 'machines = "${LINE}"')


def test_several_mistakes_are_told_at_once(read):
    with pytest.raises(SettingsError) as mistake:
        read(M + "alpha = 2\nlag = -1\n" + C)
    places = [line.partition(":")[0] for line in str(mistake.value).splitlines()]
    assert places == ['sqc.toml, monitor "m", alpha', 'sqc.toml, monitor "m", lag', 'sqc.toml, channel "c"']


ODD_VALUES = [
    *(True, 0, -1, 10**400, 0.5, float("nan"), float("inf"), date(2026, 1, 1), datetime(2026, 1, 1)),
    *("", " ", "\x00", "\udcff", "²", "9" * 5000, "a\nb", [], [[]], [{}], {}, {"a": {}}, {"a": [[]]}),
]


@pytest.mark.parametrize(
    ("model", "required"),
    [
        (Settings, {}),
        (Source, {}),
        (Columns, {}),
        (Monitor, {"name": "m", "standard": 0}),
        (Channel, {"name": "c", "webhook": "http://127.0.0.1"}),
        (Report, {"name": "r", "every": "1d", "folder": "out"}),
        (Web, {}),
    ],
)
def test_no_value_of_any_key_gives_a_traceback_or_a_message_meant_for_programmers(model, required):
    messages = []
    for key in (key for key, field in model.model_fields.items() if not field.exclude):
        for value in ODD_VALUES:
            try:
                checked(model, required | {key: value}, "sqc.toml")
            except SettingsError as mistake:
                messages.append(str(mistake))
    assert messages
    assert [text[:150] for text in messages if re.search("should|Input|Value|class |sys\\.", text)] == []
