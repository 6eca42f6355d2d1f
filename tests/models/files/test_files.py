import json
import tomllib

import pytest

from repro import InputError, Overflow, Problem, load, tandem
from tests.support import ROOT, multiplexer

TANDEM = (ROOT / "examples/tandem.toml").read_text()
SLOTTED = (ROOT / "examples/multiplexer.toml").read_text()


def named(first="edge", second="core"):
    network = tandem(1, [2, 3], capacities=[9, None], names=[first, second])
    return Problem(network, Overflow(100, nodes=[second], start={first: 1, second: 1}))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (path := tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return load(path)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("as_json", [False, True])
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, encoding, line_end, as_json):
    text = json.dumps(tomllib.loads(TANDEM), indent=1) if as_json else TANDEM
    assert read(text.replace("core", "cœur").replace("\n", line_end), encoding) == named(
        second="cœur"
    )


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("ядро", "cp1251"),
        ("πυρήνας", "cp1253"),
        ("核心", "gbk"),
        ("서버", "cp949"),
        ("入口", "cp932"),
        ("コア", "cp932"),
        ("入口", "big5"),
        ("節點", "big5"),
        ("БД1", "cp1251"),
    ],
)
def test_another_code_page_gives_the_same_network_and_a_warning(read, name, encoding):
    with pytest.warns(UnicodeWarning, match="model.toml: its names .* save it as UTF-8"):
        problem = read(TANDEM.replace("core", name), encoding)
    assert problem == named(second=problem.network.names[1])


@pytest.mark.parametrize(
    ("name", "encoding"), [("表示", "cp932"), ("ソフト", "cp932"), ("許可", "big5")]
)
@pytest.mark.parametrize("as_json", [False, True])
def test_a_code_page_that_breaks_a_line_is_named_as_the_cause(read, name, encoding, as_json):
    text = json.dumps(tomllib.loads(TANDEM), indent=1) if as_json else TANDEM
    with pytest.raises(InputError, match=r"line \d+: .* save it as UTF-8"):
        read(text.replace("core", name), encoding)


def test_western_names_and_foreign_comments_raise_no_doubt(read, recwarn):
    for name in ("été", "ação", "Ærø", "þýðing", "Þórð", "Süd\u2013Ost"):
        assert read(TANDEM.replace("core", name), "cp1252") == named(second=name)
    assert read(f"# очередь\n{TANDEM}", "cp1251") == named()
    assert not recwarn


@pytest.mark.parametrize(
    ("name", "encoding", "ending"),
    [
        ("“Süß”", "cp1252", 'typographic quotes; use plain ones, as in "edge"'),
        ("“Ö”", "cp1252", 'typographic quotes; use plain ones, as in "edge"'),
        (r'"Café\Bar"', "cp1252", "in a string"),
        ("ядро", "cp1251", "needs quotes around it. Also, .* save it as UTF-8"),
    ],
)
def test_a_code_page_hides_no_other_cause(read, name, encoding, ending):
    with pytest.raises(InputError, match=f"{ending}$"):
        read(TANDEM.replace('"edge"', name), encoding)


@pytest.mark.parametrize("name", ["核心", "ядро", "نواة", "कोर", "10.0.0.1"])
def test_names_in_any_script_need_no_quotes_as_keys(read, name):
    assert read(TANDEM.replace("core", name)) == named(second=name)


@pytest.mark.parametrize("written", ['"4/2"', "4/2", "2.", "2e0", '"2"', "\xa02", ".2e1"])
def test_ways_to_write_a_number(read, written):
    text = TANDEM.replace("service_rate = 2", f"service_rate = {written}").replace(
        "level = 100", "level = 1e2"
    )
    assert read(text) == named()


def test_text_in_quotes_and_comments_is_left_alone(read):
    text = (
        TANDEM.replace('"edge"', '"a = .5, b"').replace("{ edge", '{ "a = .5, b"')
        + "# x = 4/3 'and\n"
    )
    assert read(text) == named(first="a = .5, b")


@pytest.mark.parametrize("quotes", ['"""', "'''"])
@pytest.mark.parametrize("rate", ["2", "4/2"])
def test_a_string_of_several_lines_is_left_alone(read, quotes, rate):
    name = "first\nrate = .5, b = 4/3 # it's\xa0so"
    text = TANDEM.replace('"edge"', f"{quotes}{name}{quotes}").replace("edge = 1, ", "")
    problem = read(text.replace("service_rate = 2", f"service_rate = {rate}"))
    assert problem.network == named(first=name).network


def test_a_number_in_a_file_is_a_name_and_says_so(read):
    text = TANDEM.replace('"edge"', "1").replace('"core"', "0").replace("core", "0")
    with pytest.warns(UserWarning, match='0 is taken as the node named "0".* or "1" for the node'):
        assert read(text.replace("edge", "1")).nodes == (1,)


def test_a_slotted_file(read):
    assert read(SLOTTED).network == multiplexer().network


LOOP = '[[node]]\nname = "hub"\ncells_per_slot = 1\ncapacity = 9\n'
LOOP += '[[source]]\nmean_on = 2\nmean_off = 9\npath = ["hub", "port", "hub"]\n[measure]'
SECOND = "service_rate = 3"
TAIL = TANDEM.partition("[measure]")[0] + '[measure]\nkind = "tail"\nlevel = 5'


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (
            TANDEM,
            SECOND,
            "servce_rate = 3",
            ["node 'core'", "'servce_rate'", "did you mean 'service_rate'"],
        ),
        (TANDEM, SECOND, "", ["node 'core'", "service_rate is missing"]),
        (
            TANDEM,
            "{ core = 1 }",
            "{ cor = 1 }",
            ["node 'edge'", "routes", "'cor'", "did you mean 'core'"],
        ),
        (TANDEM, 'name = "core"', 'name = "edge"', ["node 'edge'", "used by 2 nodes"]),
        (
            TANDEM,
            "{ core = 1 }",
            "{ core = 0.7, edge = 0.4 }",
            ["node 'edge'", "routes sum to 1.1"],
        ),
        (TANDEM, "{ core = 1 }", '"core"', ["node 'edge'", "routes = 'core'", "a table"]),
        (TANDEM, SECOND, "service_rate = -3", ["node 'core'", "service_rate = -3"]),
        (TANDEM, SECOND, "service_rate = nan", ["node 'core'", "service_rate = nan"]),
        (TANDEM, SECOND, "service_rate = true", ["node 'core'", "service_rate = True"]),
        (
            TANDEM,
            SECOND,
            "service_rate = 3,5",
            ["node 'core'", "service_rate = 3,5", "decimal comma"],
        ),
        (
            TANDEM,
            SECOND,
            'service_rate = "3,5"',
            ["node 'core'", "service_rate = '3,5'", "decimal comma"],
        ),
        (TANDEM, "{ core = 1 }", "{ core = 0,5 }", ["node 'edge'", "core = 0,5", "decimal comma"]),
        (TANDEM, SECOND, 'service_rate = "1/0"', ["node 'core'", "'1/0' is not a number"]),
        (TANDEM, SECOND, f"{SECOND}\n{SECOND}", ["node 'core'", "given twice"]),
        (TAIL, SECOND, f"{SECOND}\nroutes = {{ edge = 1 }}", ["node 'edge'", "no one can leave"]),
        (TAIL, SECOND, f"{SECOND}\nroutes = {{ core = 1 }}", ["node 'core'", "no one can leave"]),
        (TANDEM, SECOND, f"service_rate = {'9' * 5000}", ["line ", "over 300 digits"]),
        (TANDEM, TANDEM, f'{{"node": {"9" * 5000}}}', ["line 1", "over 300 digits"]),
        (TANDEM, SECOND, f"{'a.' * 50_000}a = 1", ["line ", "over 32 parts"]),
        (TANDEM, SECOND, "'a' . " * 50_000 + "a = 1", ["line ", "over 32 parts"]),
        (TANDEM, '"core"\n', '"co\\u001b[2Jre"\n', ["valid: edge, 'co\\x1b[2Jre'"]),
        (TANDEM, "routes = { core = 1 }", "", ["no customer reaches 'core'"]),
        (TANDEM, SECOND, f"{SECOND}\ncapacity = 50", ["level = 100", "capacity of 'core', 50"]),
        (TANDEM, "core = 1 }\n\n[[", "core = 1 }\nservers = 0\n[[", ["node 'edge'", "servers = 0"]),
        (TANDEM, "1, core = 1", "1, core = 100", ["start puts 100", "level = 100"]),
        (TANDEM, "edge = 1,", "edge = 10,", ["start at node 'edge' = 10", "capacity, 9"]),
        (TAIL, SECOND, "service_rate = 0.5", ["node 'core' is unstable", "load is 1.99"]),
        (TANDEM, '"overflow"', '"overflw"', ["kind 'overflw'", "did you mean 'overflow'"]),
        (TANDEM, '"overflow"', "overflow", ["kind = overflow", "needs quotes"]),
        (TANDEM, '"overflow"', "\u201coverflow\u201d", ["typographic quotes"]),
        (TANDEM, '"overflow"', '"tail"', ["kind 'tail'", "unknown key 'start'"]),
        (TANDEM, "[[node]]", "[[nodes]]", ["'nodes'", "did you mean 'node'"]),
        (TANDEM, TANDEM, " \n", ["empty"]),
        (TANDEM, TANDEM, '{"node": [], "node": []}', ["node is given 2 times"]),
        (SLOTTED, "[measure]", LOOP, ["cycle", "'hub'"]),
        (SLOTTED, "mean_on = 50", "mean_on = 0.5", ["source 1", "mean_on = 0.5"]),
        (SLOTTED, 'path = ["port"]', 'path = ["prt"]', ["source 1", "path", "did you mean 'port'"]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_wrong_file_gets_one_line_with_its_cause(read, text, old, new, words):
    assert old in text
    with pytest.raises(InputError) as caught:
        read(text.replace(old, new))
    message = str(caught.value)
    assert "\n" not in message
    assert [word for word in ["model.toml", *words] if word not in message] == []


def test_what_is_no_text_file_is_refused(tmp_path):
    for content, cause in (
        (b"PK\3\4abc", "plain text"),
        (b"\x89PNG\r\n\x1a\n\0\1\2" + b"x" * 40, "not a text file"),
    ):
        (tmp_path / "model").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            load(tmp_path / "model")
    with pytest.raises(InputError, match="cannot be read"):
        load(tmp_path)
