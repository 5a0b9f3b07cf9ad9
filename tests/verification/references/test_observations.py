"""What commands make of a user's table: the columns that they take, and the rows that they leave out."""

import numpy as np
import pytest
from running import PUFF, command

import cases
import verification
from verification import InputError
from verification._references.observations import Observations

DATED = PUFF.replace("[time]", "[time]\norigin = 2024-03-13T08:00:00")
CHAIN = """
format = 1
[domain]
x = { from = 0, to = 1, cells = 8, periodic = true }
[time]
end = 1
[species.parent]
initial = 1
[species.daughter]
[[reaction]]
rate = "parent"
change = { parent = -1, daughter = 1 }
"""


def read(folder, text, case=DATED, **options):
    (folder / "seen.csv").write_text(text, encoding="utf-8")
    return Observations.read("seen.csv", cases.from_text(case), **options)


def test_run_says_what_it_took_and_what_it_left_out(folder):
    (folder / "clean.csv").write_text("x,t,c\n0.5,0.25,0.3\n1,0.5,0.1\n")
    rows = ["#1,50,250,20,300", "#2,100,500,21,100", "#3,100,750,21,<5", "#4,100,900,22,-9999", "Total,,,,400"]
    (folder / "lab.csv").write_text("\n".join(["sample,x_cm,t_ms,T (°C),c (mg/L)", *rows]), encoding="utf-8")
    clean, lab = (command("run", "puff.toml", "--observations", name, "--json") for name in ("clean.csv", "lab.csv"))
    assert lab.json["scores"] == pytest.approx(clean.json["scores"] | {"left_out": 3})
    for part in ("x from 'x_cm' (converted from cm to m)", "t from 't_ms'", "not used: 'sample', 'T (°C)'", "(line 5)"):
        assert part in lab.err


def test_a_time_column_that_is_not_recognised_is_not_passed_over(folder):
    text = "x,pore_volumes,c\n1,0.25,3\n1,0.5,4\n"
    with pytest.raises(InputError, match=r"no column t\. Is it 'pore_volumes'"):
        read(folder, text)
    assert read(folder, text, coordinates={"t": "pore_volumes"}).columns["t"].tolist() == [0.25, 0.5]
    with pytest.warns(UserWarning, match="all rows are taken at the end, 1"):
        read(folder, "x,replicate,c\n1,1,3\n1,2,4\n")


def test_a_logger_at_one_place_is_given_its_coordinate(folder):
    seen = read(folder, "TIMESTAMP,Dye\n2024-03-13 08:00:00.5,3\n", coordinates={"x": "2"}, column="dye")
    assert (seen.sites, seen.values.tolist()) == ([{"x": 2, "t": 0.5}], [3])


@pytest.mark.parametrize(
    "text", ["t,peak,flank\n0.5,1,2\n0.7,,3\n", "station,t,c\npeak,0.5,1\nflank,0.5,2\nflank,0.7,3\n"]
)
def test_stations_may_be_the_cases_probes(folder, text):
    seen = read(folder, text)
    assert seen.sites == [{"x": 1, "t": 0.5}, {"x": 0.3, "t": 0.5}, {"x": 0.3, "t": 0.7}]
    assert seen.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "text",
    [
        "x,t,parent,Daughter (mg/L),sigma_parent,daughter_sigma\n0.5,1,0.4,0.6,0.1,0.2\n",
        "x,t,species,c,sigma\n0.5,1,parent,0.4,0.1\n0.5,1,daughter,0.6,0.2\n",
    ],
)
def test_each_species_has_its_column_or_its_rows(folder, text):
    columns = read(folder, text, CHAIN).columns
    assert [columns[name].tolist() for name in ("species", "c", "sigma")] == [
        ["parent", "daughter"],
        [0.4, 0.6],
        [0.1, 0.2],
    ]


@pytest.mark.parametrize(("heading", "cell"), [("sigma", "50"), ("sigma (g/L)", "0.05"), ("sigma", "10%")])
def test_sigma_follows_the_unit_of_its_values(folder, heading, cell):
    assert read(folder, f"x,t,c (mg/L),{heading}\n1,1,500,{cell}\n").sigma == pytest.approx([0.05])


def test_a_probe_with_a_measure_is_a_station_only_where_rows_give_a_time(folder):
    case = PUFF + 'first = { x = 1, measure = "arrival", threshold = 0.1 }'
    assert read(folder, "t,first\n0.5,0.2\n", case).sites == [{"x": 1, "t": 0.5}]
    timed = read(folder, "first (ms)\n500\n", case)
    assert (timed.sites, timed.values.tolist()) == ([{"x": 1, "measure": "arrival", "threshold": 0.1}], [0.5])


def test_an_integral_across_an_axis_has_the_unit_of_one(folder):
    with pytest.warns(UserWarning, match="integral"):
        assert read(folder, "t,c (g/m2)\n1,500\n").values == pytest.approx([0.5])


def test_dates_and_gaps_in_memory():
    when = np.array(["2024-03-13T08:00:00.25", "2024-03-13T08:00:01"], dtype="datetime64[ms]")
    seen = Observations.read({"x": 1, "time": when, "c": np.ma.array([2, 7], mask=[0, 1])}, cases.from_text(DATED))
    assert (seen.sites, seen.left_out) == ([{"x": 1, "t": 0.25}], 1)


def test_a_sweep_does_not_take_k_for_K_nor_a_code_for_a_value(folder):
    case = cases.from_text(PUFF.replace("k = 0.2", "").replace('"k"', "0.2"))
    with pytest.raises(InputError, match="'k' differs from the case's 'K'"):
        verification.sweep(case, table={"k": [0.1]})
    with pytest.raises(InputError, match="u is -9999, which looks like a code"):
        verification.sweep(case, table={"u": [1, -9999]})


def test_gci_reads_fractions_thousands_and_percentages_and_names_what_it_cannot(folder):
    rows = ['1/4,"1,516",86%,$3', '1/8,"1,504.0",81.5%,$2', '1/16,"1,501",80.375%,$1.5', "Total,4521,,"]
    (folder / "study.csv").write_text("\n".join(["h_m,force,yield,cost", *rows]))
    done = command("gci", "study.csv", "--json")
    assert {own["name"]: own["extrapolated"] for own in done.json["series"]} == pytest.approx(
        {"force": 1500, "yield": 0.8}
    )
    assert "'cost' is left out" in done.err and "1 as a total" in done.err


@pytest.mark.parametrize(("dimensions", "total"), [(None, "nodes"), (1, "nodes"), (2, "nodes"), (2, "unknowns")])
def test_gci_tells_cells_along_a_side_from_a_total(folder, dimensions, total):
    rows = [f"{n},{(n + 1) ** 2},{1.4 + 4 / n**1.3!r}" for n in (10, 20, 40)]
    (folder / "study.csv").write_text("\n".join([f"N,{total},force", *rows]))
    assert verification.gci_from_table("study.csv", dimensions=dimensions)[0].order == pytest.approx(1.3)
    with pytest.raises(InputError, match="different orders"):
        verification.gci_from_table("study.csv", dimensions=3)
