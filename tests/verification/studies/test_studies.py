"""Studies of our own solver, the commands that run them, and their report."""

import base64
import json
import math
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

import cases
import verification
from verification import InputError, verify, verify_all
from verification._cli import app, main

WAVE = """
format = 1
title = "A wave <script>alert(1)</script>"
[parameters]
u = 1
claimed = 1
L = 1
C = 1
[domain]
x = { from = 0, to = "L", cells = 16, periodic = true }
[time]
end = "0.5 * L"
[equation]
velocity = { x = "u" }
diffusivity = "0.002 * L"
[initial]
value = "exact"
[exact]
expression = "C * exp(-0.008*pi^2*t/L) * sin(2*pi*(x - claimed*t)/L)"
"""


def wave(extra="", **parameters):
    return cases.from_text(WAVE + extra, name="wave").with_settings(parameters=parameters)


@pytest.fixture
def fdsolver(capsys, tmp_path, monkeypatch):
    """Run the command in a folder that holds wave.toml; give its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wave.toml").write_text(WAVE)

    def run(*words):
        with pytest.raises(SystemExit) as leaving:
            main(list(map(str, words)))
        return leaving.value.code, *capsys.readouterr()

    return run


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_each_order_is_observed(order):
    study = verify(wave(), order=order)
    assert (study.verdict, study.expected_order) == ("pass", order)
    assert [level.h for level in study.levels] == [1 / 16, 1 / 32, 1 / 64]


def test_a_study_does_not_depend_on_units():
    tiny, plain = verify(wave(L=1e-6, C=1e-200)), verify(wave())
    assert (tiny.verdict, tiny.finest_error) == ("pass", pytest.approx(plain.finest_error, rel=1e-3))
    assert verify(wave(C=1e-200, claimed=1.01)).diagnosis == "plateau"


def test_the_expected_order_follows_the_scheme_and_the_case():
    rough = '[verify]\nexpected_order = 3\nreason = "a kink"'
    assert verify(wave("[scheme]\nbounded = true"), levels=2).expected_order == 4
    assert verify("plane-release-1d", bounded=True, levels=2).expected_order == 2
    assert verify(wave(), order=8, levels=2).expected_order == 8
    assert verify("mms-annulus-1d", order=8, levels=2).expected_order == 6
    assert [verify(wave(rough), order=order, levels=2).expected_order for order in (2, 4)] == [2, 3]
    assert verify(wave('[verify]\nexpected_order = 8\nreason = "hope"')).diagnosis == "lower order"


@pytest.mark.parametrize("name", ["check-periodic", "mms-transient-1d", "mms-advection-1d", "bench-plume"])
def test_time_is_judged_against_the_order_of_the_stepper(name):
    study = verify(name, order=2, refine="time")
    assert (study.verdict, study.against) == ("pass", "next level"), str(study)
    assert study.expected_order > 2
    assert len({str(level.cells) for level in study.levels}) == 1


def test_the_bounded_scheme_of_order_2_is_first_order_in_the_step_alone():
    bounded = cases.load("check-periodic").with_settings(order=2, bounded=True)
    studies = [verify(bounded, refine=refine) for refine in ("time", "both")]
    assert [(study.verdict, study.expected_order) for study in studies] == [("pass", 1), ("pass", 2)]


def test_steps_are_lengthened_until_their_error_is_above_round_off():
    slow = cases.from_text(WAVE.replace("[equation]", 'stepper = "implicit"\n[equation]\ncapacity = "1 + t/100"'))
    study = verify(slow.with_settings(parameters={"u": 0.05, "claimed": 0.05}), refine="time")
    assert (study.verdict, study.levels[0].step) == ("pass", 0.5)


def test_refining_both_expects_the_lower_order():
    in_time = verify(wave(), refine="time").expected_order
    both = verify(wave(), order=8, refine="both")
    assert (both.verdict, both.expected_order) == ("pass", min(in_time, 8))
    assert verify(wave(), order=2, refine="both").observed_order == pytest.approx(2, abs=0.1)


def test_a_fixed_step_does_not_mask_the_order_in_space():
    study = verify(wave().with_settings(step=0.05), order=6)
    assert study.verdict == "pass"
    assert "set aside" in study.notes[-1]


def test_a_case_that_cannot_be_solved_does_not_end_the_suite():
    broken = cases.from_text(WAVE.replace('"0.002 * L"', '"x - 0.5"'))
    studies = verify_all([wave(), broken, "check-face-weights"])
    assert [study.verdict for study in studies] == ["pass", "fail", "exact"]
    assert "diffusivity" in studies[1].reason
    with pytest.raises(InputError, match="orders 2, 4, 6 and 8"):
        verify_all([wave(), "check-periodic"], order=3)


@pytest.mark.parametrize("suffix", ["npz", "nc", "csv"])
@pytest.mark.parametrize("name", ["mms-march-1d", "mms-annulus-1d", "check-periodic"])
def test_our_own_files_are_graded_as_our_own_runs_are(tmp_path, name, suffix):
    case = cases.load(name)
    study = verify(case)
    for number, level in enumerate(study.levels):
        case.with_settings(cells=level.cells).solve().save(tmp_path / f"{number}.{suffix}")
    graded = verification.compare(case, tmp_path.iterdir(), order=4)
    assert [level.h for level in graded.levels] == [level.h for level in study.levels]
    assert graded.finest_error == pytest.approx(study.finest_error, rel=0.05 if suffix == "csv" else 1e-6)


def test_the_reference_page_has_every_command_and_option():
    page = (Path(__file__).parents[3] / "docs" / "commands.md").read_text(encoding="utf-8")
    shared, *sections = re.split(r"^## fdsolver ", page, flags=re.MULTILINE)
    documented = {section.split()[0]: section for section in sections}
    commands = typer.main.get_command(app).commands
    assert documented.keys() == commands.keys()
    for name, command in commands.items():
        options = {flag for option in command.params for flag in option.opts if flag.startswith("--")}
        assert options <= set(re.findall(r"--[a-z]+", shared + documented[name])), name


def test_list_and_show(fdsolver):
    listed = strict(fdsolver("list", "--json")[1])["cases"]
    assert [case["name"] for case in listed] == list(cases.names())
    assert {case["mode"] for case in listed} == {"transient", "march", "steady"}
    assert fdsolver("show", "check-periodic")[:2] == (0, cases.text("check-periodic"))


def test_verify_prints_json_and_keeps_progress_apart(fdsolver):
    status, out, err = fdsolver("verify", "wave.toml", "--cells", 20, "--levels", 4, "--order", 2, "--json")
    (study,) = strict(out)["studies"]
    assert (status, study["case"], study["verdict"], study["expected_order"]) == (0, "wave", "pass", 2)
    assert [level["h"] for level in study["levels"]] == [1 / 20, 1 / 40, 1 / 80, 1 / 160]
    assert "160 cells" in err


def test_cases_run_in_other_processes_keep_their_order(fdsolver):
    status, out, _ = fdsolver("verify", "check-face-weights", "wave.toml", "--jobs", 2, "--json")
    assert (status, [study["verdict"] for study in strict(out)["studies"]]) == (0, ["exact", "pass"])


def test_a_failed_check_has_status_1_and_says_why(fdsolver):
    status, out, _ = fdsolver("verify", "wave.toml", "--set", "claimed=1.01")
    assert status == 1
    assert "plateau" in out


def test_a_failed_programs_output_is_shown(fdsolver):
    command = f"'{sys.executable}' -c 'raise SystemExit(\"no licence\")' {{out}}"
    status, out, err = fdsolver("verify", "wave.toml", "--command", command, "--json")
    assert (status, strict(out)["studies"][0]["observed_order"]) == (1, None)
    assert "no licence" in err


def test_compare_writes_null_for_nan_and_still_reports(fdsolver, tmp_path):
    for n in (4, 8):
        np.savetxt(f"{n}.txt", np.column_stack([np.arange(n) / n, np.full(n, np.nan)]))
    status, out, _ = fdsolver("compare", "wave.toml", "4.txt", "8.txt", "--json", "--report", "a/b")
    assert (status, strict(out)["studies"][0]["levels"][0]["error"]["l2"]) == (1, None)
    assert "blew up" in (tmp_path / "a" / "b" / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("verify check-periodik", "check-periodic"),
        ("verify wave.toml --cells 8,8", "one positive whole number for each axis (x)"),
        ("verify wave.toml --set u", "NAME=VALUE"),
        ("verify wave.toml --levels 1", "levels"),
        ("verify wave.toml --order 2.5", "2, 4, 6 and 8"),
        ("verify wave.toml --step -1", "step"),
        ("verify wave.toml --report wave.toml", "folder"),
        ("verify check-patches --levels 16", "use fewer cells"),
        ("verify check-patches --refine time", "steady"),
        ("verify --command ./solver", "CASE"),
        ("compare wave.toml absent.csv", "absent.csv"),
        ("compare smith-hutton wave.toml", "no exact solution"),
        ("gci absent.csv", "absent.csv"),
    ],
)
def test_bad_input_has_status_2_and_names_the_cause(fdsolver, words, message):
    status, out, err = fdsolver(*words.split())
    assert (status, out) == (2, "")
    assert message in err


def test_gci_as_json_and_as_a_plot(fdsolver, tmp_path):
    (tmp_path / "t.csv").write_text("h,$a_$,b\n1,0,1\n2,3,2\n4,15,1\n")
    status, out, _ = fdsolver("gci", "t.csv", "--json", "--plot", "t.svg")
    first, second = strict(out)["series"]
    assert (status, first["zone"], first["gci"], first["uncertainty"]) == (0, None, None, pytest.approx(1.25))
    assert (second["name"], second["behaviour"]) == ("b", "oscillatory")
    assert "$a_$" in (tmp_path / "t.svg").read_text()


def test_exact_and_mms_give_the_same_solution(fdsolver, tmp_path):
    (tmp_path / "points.csv").write_text("T;X\n0,25;0,5\n")
    header, row = fdsolver("exact", "wave.toml", "--points", "points.csv", "--set", "C=3")[1].splitlines()
    functions = {}
    exec(fdsolver("mms", "wave.toml", "--language", "python", "--set", "C=3")[1], functions)
    expected = 3 * math.exp(-0.002 * math.pi**2)
    assert (header, list(map(float, row.split(",")))) == ("x,t,c", pytest.approx([0.5, 0.25, expected]))
    assert functions["mms_exact"](0.5, 0, 0, 0.25) == pytest.approx(expected)


def test_the_report_is_one_small_page_in_which_text_stays_text(tmp_path):
    cube = cases.load("mms-steady-3d").with_settings(cells=dict.fromkeys("xyz", 6))
    studies = [verify(wave()), verify("check-patches"), verify(cube, order=2, levels=2)]
    page = verification.write_report(studies, tmp_path)
    html = page.read_text(encoding="utf-8")
    assert list(tmp_path.iterdir()) == [page]
    assert "<script" not in html
    assert "A wave &lt;script&gt;" in html
    assert all(f"{study.observed_order:.2f}" in html for study in studies)
    links = re.findall(r'(?:src|href)="([^#][^"]*)"', html)
    images = [base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in links]
    assert [image[:4] for image in images] == [b"\x89PNG"] * 3
    assert len(html) < 150_000
