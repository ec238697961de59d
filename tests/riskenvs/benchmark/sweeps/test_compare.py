import csv
import json
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path

import matplotlib
import pytest
from markdown_it import MarkdownIt

from riskenvs.benchmark.records import Point, Record, RunSettings, read_records, write_record
from riskenvs.benchmark.reporting import formats
from riskenvs.benchmark.reporting.comparison import Comparison
from riskenvs.benchmark.reporting.figures import figures
from riskenvs.plots.figures import new_figure, save

FORMAT_1 = Path(__file__).with_name("format-1")
SCORES = {"good": {"a": [0.9, 1], "b": [0.6, 0.8]}, "poor": {"a": [0.1, 0.9], "b": [-0.5, 0.2]}}
NAMES = ["=1+1", "@SUM(A1)", "-x", "+x;=2", r"a|b\|c", "*b* _i_ `c` ~~s~~", "[x](y) <b>&amp;"]
NAMES += [r"$\frac$ 50% #1 {^~}", "_first", "../up"]


def point(normalized, steps=100):
    value = 10.0 * normalized
    bounds = {"value": value, "lower": value, "upper": value, "optimum": 10.0}
    return Point(steps=steps, regret=10 - value, normalized=normalized, exact=True, **bounds)


def store(task, agent, seed, *curve, error=None, unsupported=None, keywords=None):
    code = {"function": "m:f", "keywords": keywords or {}, "source_hash": ""}
    settings = RunSettings(task=task, agent=agent, seed=seed, steps=100, **code)
    result = curve[-1] if curve else None
    Path("runs").mkdir(exist_ok=True)
    record = Record(settings=settings, result=result, error=error, curve=list(curve))
    return write_record(Path("runs"), replace(record, unsupported=unsupported))


@pytest.fixture
def compare(command):
    for agent, tasks in SCORES.items():
        for task, scores in tasks.items():
            for seed, score in enumerate(scores):
                store(task, agent, seed, point(score))
    return lambda words="", status=0: command(f"compare {words}", status)


def rows_of(text):
    return [re.split(r"\s{2,}", line) for line in text.splitlines()]


def read_csv(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def test_the_tables_hold_the_figures_worked_out_by_hand(compare):
    rows = rows_of(compare().out)
    # With two seeds, the interval is 12.706 times half their difference.
    assert ["poor", "2/2", "100", "-1.5", "11.5 ± 44", "8", "15", "-0.150 ± 4.447"] in rows
    assert ["a", "0.950", "0.500"] in rows
    assert ["good", "poor", "0.938 [0.750, 1.000]"] in rows
    assert rows[-2] == ["good", "4/4", "0.850 [0.750, 0.900]", "0.825 [0.750, 0.900]"]
    assert rows[-1][2].startswith("0.150 [")


def test_missing_and_failed_runs_are_shown_and_not_averaged_away(compare):
    store("b", "poor", 0, error="Traceback\nRuntimeError: it diverged\n")
    Path("runs/a+poor+1.json").unlink()
    rows = rows_of(compare().out)
    assert ["a", "poor", "1", "not run"] in rows
    assert ["b", "poor", "0", "failed: RuntimeError: it diverged"] in rows
    assert ["b", "0.700", "0.200 (1/2)"] in rows
    assert ["poor", "2/4", "incomplete", "incomplete"] in rows
    assert "improvement" not in compare().out
    statuses = [row["status"] for row in csv.DictReader(compare("--format csv").out.splitlines())]
    assert statuses == ["done"] * 3 + ["not run"] + ["done"] * 2 + ["failed", "done"]
    assert ["poor", "1/1", "0.100", "0.100"] in rows_of(compare("--task a --seeds 1").out)
    assert ["a", "good", "2", "not run"] in rows_of(compare("--seeds 3").out)


def test_a_score_that_is_no_number_is_stored_as_json_and_shown_as_a_gap(compare):
    path = store("a", "good", 0, point(-math.inf, 50), point(math.nan))
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["result"]["value"] == "NaN"
    assert ["good", "4/4", "incomplete", "incomplete"] in rows_of(compare().out)


def test_passing_the_budget_is_noted(compare):
    assert "budget of steps" not in compare().out
    store("a", "good", 0, point(1, steps=250))
    assert "good took up to 2.50 times its budget" in compare().out


def test_names_stay_text_in_every_output(command):
    for name in NAMES:
        for seed in range(2):
            store("$t_1^$", name, seed, point(-0.5 * seed))
    command("compare --out report --figures svg")

    tokens = (
        MarkdownIt().enable(["table", "strikethrough"]).parse(Path("report/report.md").read_text())
    )
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    assert set(NAMES) <= {"".join(part.content for part in cell) for cell in cells}

    rows = read_csv("report/summary.csv")
    assert {row["agent"] for row in rows} == {f"'{name}" for name in NAMES[:4]} | set(NAMES[4:])
    assert {row["iqm"] for row in rows} == {"-0.25"}

    latex = Path("report/summary.tex").read_text()
    assert r"\$\textbackslash{}frac\$ 50\% \#1 \{\textasciicircum{}\textasciitilde{}\} &" in latex
    assert r"{}[x](y) \textless{}b\textgreater{}\&amp; & 2/2 & $-$0.250" in latex
    for figure in ("summary", "tasks", "profiles", "curves"):
        assert "_first" in Path(f"report/{figure}.svg").read_text(encoding="utf-8")
    task = Path("report/task-%24t_1%5E%24.tex").read_text(encoding="utf-8")
    assert r"$-$0.250 $\pm$ 3.177" in task


def test_codes_and_line_breaks_in_a_name_are_blanked():
    assert formats.as_csv([["\t=1\r\n", -1.5]]) == '"\' =1  ",-1.5\n'
    assert formats.plain("a\x1b[2J\nb") == "a [2J b"


def test_regret_curves_hold_each_seeds_last_report(command):
    store("a", "x", 0, point(0, 10), point(0.5, 30), point(1, 100))
    store("a", "x", 1, point(0.2, 20), point(0.8, 100))
    comparison = Comparison(read_records(Path("runs")), ["a"], ["x"], range(3))
    (axes,) = dict(figures(comparison))["curves"].axes
    assert axes.lines[0].get_xydata().tolist() == [[20, 9], [30, 6.5], [100, 1]]
    assert axes.texts[0].get_text() == "x: 2/3 runs"


def test_an_agent_is_summarised_over_the_tasks_that_it_supports(compare):
    store("a", "picky", 0, unsupported="It needs a tail.")
    for seed in range(2):
        store("b", "picky", seed, point(0.9))
    rows = rows_of(compare().out)
    assert ["picky†", "2/2", *["0.900 [0.900, 0.900]"] * 2, "1/2"] in rows
    assert ["good", "picky†", "0.000 [0.000, 0.000]", "1"] in rows
    assert ["a", "0.950", "0.500", "n/a"] in rows
    assert ["picky", "1", "It needs a tail."] in rows
    assert compare("--format csv").out.count('"unsupported"') == 2
    assert r"picky$\dagger$ & 2/2" in compare("--format latex").out

    store("a", "picky", 0, unsupported="Other code skipped it.", keywords={"old": "1"})
    assert ["a", "picky", "0, 1", "not run"] in rows_of(compare().out)
    store("a", "picky", 0, unsupported="Unlucky.")
    store("a", "picky", 1, point(1))
    assert ["picky", "3/4", "incomplete", "incomplete"] in rows_of(compare().out)


def test_regret_and_violation_are_shown_apart(command):
    for seed, ruin in enumerate([0.25, 0.5]):
        limits = {"attained": {"ruin": ruin}, "violations": {"ruin": ruin - 0.25}}
        store("a", "x", seed, replace(point(1.5), normalized=0.5, **limits))
    header, row = rows_of(command("compare").out)[1:3]
    cells = dict(zip(header, row, strict=True))
    assert (cells["regret"], cells["violation"], cells["kept"]) == ("-5 ± 0", "0.125 ± 1.6", "1/2")
    _, run = csv.DictReader(command("compare --format csv").out.splitlines())
    assert (run["regret"], run["attained ruin"], run["violation ruin"]) == ("-5.0", "0.5", "0.25")


def test_under_a_limit_zero_is_not_called_uniform_play(command):
    store("a", "x", 0, replace(point(0.5), attained={"ruin": 0.5}, violations={"ruin": 0.25}))
    printed = command("compare --out report --figures svg").out
    assert "0 is ignoring the limit" in printed
    assert ["x", "1/1", "0.500", "0.500", "0/1"] in rows_of(printed)
    for name in ("summary", "tasks", "profiles"):
        assert "uniform play" not in Path(f"report/{name}.svg").read_text(encoding="utf-8")
    [run] = read_records(Path("runs"))
    assert Comparison([run], ["a", "unfinished"], ["x"]).zero == "ignoring the limit"
    store("b", "x", 0, point(0.5))
    assert "0 is uniform play or ignoring the limit" in command("compare").out


def test_profiles_have_five_baselines_to_a_panel_and_the_user_s_agent_on_each(command):
    names = [*"abcdefg", "mine"]
    for name in names:
        store("a", name, 0, point(0.5))
    *shipped, own = read_records(Path("runs"))
    panels = dict(figures(Comparison([own], ["a"], names, reference=shipped)))["profiles"].axes
    listed = [[text.get_text() for text in axes.get_legend().texts] for axes in panels]
    assert listed == [[*"abcd", "mine"], [*"efg", "mine"]]
    assert [len(axes.lines) for axes in panels] == [5, 4]


def test_sixteen_agents_on_twelve_tasks_fit_a_terminal(command):
    for agent in range(16):
        for task in range(12):
            score = replace(point(-agent / 16), exact=agent % 2 == 0)
            store(f"long-name-of-task-{task}", f"long-name-of-{agent}", 0, score)
    lines = command("compare").out.splitlines()
    assert max(len(line) for line in lines if not line.startswith("Note")) <= 100
    assert ["long-name-of-8", *["-0.50"] * 12] in [line.split() for line in lines]


def test_figures_tell_sixteen_agents_apart_without_colour_and_mark_estimates(command):
    names = [f"agent {number:02}" for number in range(16)]
    for name in names:
        store("a", name, 0, replace(point(0.5), exact=name != names[0]))
    drawn = dict(figures(Comparison(read_records(Path("runs")), ["a"], names)))
    lines = drawn["curves"].axes[0].lines
    assert len({line.get_marker() for line in lines}) == 16
    assert [line.get_markerfacecolor() == "white" for line in lines] == [True] + [False] * 15
    (axes,) = drawn["summary"].axes
    assert axes.get_yticklabels()[0].get_text() == "agent 00*"
    assert sum(bool(bar.get_hatch()) for bar in axes.patches) == 1


@pytest.mark.parametrize(
    ("ending", "type_3", "true_type"),
    [("pdf", b"/Type3", b"/FontFile2"), ("eps", b"/FontType 3 ", b"/FontType 42 ")],
)
def test_a_saved_figure_has_no_type_3_font(tmp_path, ending, type_3, true_type):
    figure, path = new_figure(1, 1), tmp_path / f"figure.{ending}"
    figure.text(0, 0, "a†")
    save(figure, path)
    assert type_3 not in path.read_bytes()
    assert true_type in path.read_bytes()
    assert matplotlib.rcParams["pdf.fonttype"] == matplotlib.rcParams["ps.fonttype"] == 3


def test_files_of_format_1_open(command):
    failed, done = read_records(FORMAT_1)
    assert failed.cause == "RuntimeError: the gradient is NaN"
    assert done.settings.keywords == {"stride": "15"}
    assert [point.steps for point in done.curve] == [15, 30]
    assert ["raiser", "0/1", "incomplete", "incomplete"] in rows_of(
        command(f"compare '{FORMAT_1}'").out
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "format version 3"),
        ('"curve"', '"kurve"', "lacks 'curve'"),
        ('"seed": 0', '"seed": "0"', "seed cannot be '0'"),
        ('"seconds": 0.0\n}', "", "is damaged"),
        ('"keywords": {}', '"keywords": {"lr": "1"}', "mix settings"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(compare, old, new, message):
    path = Path("runs/a+good+0.json")
    path.write_text(path.read_text().replace(old, new))
    assert message in compare(status=2).err


def test_other_files_are_passed_over_and_a_copy_of_a_run_is_refused(compare):
    before = compare().out
    Path("runs/.draft.json").write_text("{")
    Path("runs/notes.json").write_text("[1]")
    path = Path("runs/a+good+0.json")
    path.write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert compare().out == before
    assert "no agent 'best'" in compare("--agent best", status=2).err
    shutil.copy(path, "runs/copy.json")
    assert "hold the same run" in compare(status=2).err
    assert "no runs in absent" in compare("absent", status=2).err
