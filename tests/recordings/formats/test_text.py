"""CSV files and recipes as people save them, and names that must stay text."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

import edgebmi
from edgebmi.training.recipe import load_recipe
from support.writers import behaviour, frames

CLEAN = "time,ch1,ch2,vx\n0.00,1,0,1250.5\n0.02,0,3,-0.25\n0.04,2,2,1.125\n0.06,0,1,7.0\n"
RECIPE = 'decoder = "qrnn"\nlearning_rate = 0.005\nlog_counts = true\n'

AS_SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: f"# séance\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "capitals": lambda text: text.upper().encode(),
}
TABLES = {
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "  "),
    "title": "Monkey A, day 3\n\n" + CLEAN,
    "padded title": "Session 3,,,\n,,,\n" + CLEAN + ",,,\n",
    "stated delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "row of units": CLEAN.replace("vx\n", "vx\ns,counts,counts,mm/s\n"),
    "milliseconds": re.sub(r"(?m)^0\.0(\d)", r"\g<1>0", CLEAN).replace("time", "Time (ms)"),
    "row numbers": "".join(f"{n - 1 if n else ''},{x}\n" for n, x in enumerate(CLEAN.split())),
}


@pytest.mark.parametrize("variant", [*AS_SAVED, *TABLES])
def test_table_as_saved(tmp_path, variant):
    path = tmp_path / "séance du matin.CSV"
    path.write_bytes(TABLES[variant].encode() if variant in TABLES else AS_SAVED[variant](CLEAN))
    recording = edgebmi.load_recording(path, behaviour="vx")
    assert frames(recording).tolist() == [[1, 0], [0, 3], [2, 2], [0, 1]]
    assert behaviour(recording).tolist() == [[1250.5], [-0.25], [1.125], [7.0]]
    assert recording.rate_hz == 50


@pytest.mark.parametrize("save", [*AS_SAVED.values(), lambda x: x.replace(".", ",").encode()])
def test_recipe_as_saved(tmp_path, save):
    path = tmp_path / "recette é.toml"
    path.write_bytes(save(RECIPE))
    recipe = load_recipe(path, {})
    assert (recipe.decoder, recipe.learning_rate, recipe.log_counts) == ("qrnn", 0.005, True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("batches = 1,500", "batches = 1,500"),
        ("My recipe\n", "line 1"),
        ("units=8\nUnits=9", "twice"),
    ],
)
def test_ambiguous_recipe(tmp_path, text, words):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(edgebmi.InputError, match=words):
        load_recipe(tmp_path / "r.toml", {})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a\tx\n1\t1,250\n2\t2,500\n", ["line 2", "'1,250'", "decimals or thousands"]),
        ("time\n0,5\n1,25\n2,75\n", ["line 2", "decimal comma"]),
        ("time,a\n0,1\n20,0\n40,2\n", ["no unit", "--time-unit"]),
        ("unit,time\n1,30\n2,45\n1,90\n", ["whole numbers", "--time-unit", "--rate"]),
        ("unit,time\na,0.5\nb,0.7\nTotal,1.2\n", ["'Total'"]),
        (CLEAN.replace("0.00,1", "0.00,one"), ["line 2", "'one'", "'ch1'"]),
        (CLEAN.replace("0.04", "#REF!"), ["line 4", "'#REF!'"]),
        (CLEAN.replace("0.04", "0.01"), ["from 0.02 to 0.01", "sort"]),
        (CLEAN.replace("0.04", ""), ["no time at row 2"]),
        (CLEAN.replace("2,2", "2,"), ["NaN at row 2, column 1"]),
        (CLEAN.replace("2,2", "2,300"), ["300", "above 255"]),
        (CLEAN[:-7], ["line 5", "cut off"]),
    ],
)
def test_ambiguous_or_wrong_table(cli, tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    assert cli("features", "a.csv", "-o", "out.npz").refused(*words)


@pytest.mark.parametrize(
    "text",
    [
        "unit,time\nu10,0.005\nu2,0.001\nu2,0.013\nu2,0.002\n",
        "Spike time [ms];Channel;Unit\n1;1;1\n2;1;1\n5;1;2\n13;1;1\n",
        "a,b\n0.001,0.005\n0.002,\n0.013,\n",
    ],
)
def test_spike_times(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    counts = frames(edgebmi.load_recording(tmp_path / "a.csv"))
    assert counts.tolist() == [[2, 0], [0, 1], [0, 0], [1, 0]]


@pytest.mark.parametrize("header", ["", "0,1,2,3\n"])
def test_counts_without_names_or_times(tmp_path, header):
    (tmp_path / "a.csv").write_text(header + "1,0,0,2\n0,3,0,1\n")
    (tmp_path / "b.csv").write_text("t,px\n100.0,640\n100.1,650\n")
    options = {"bin_seconds": 0.1, "behaviour_file": tmp_path / "b.csv"}
    recording = edgebmi.load_recording(tmp_path / "a.csv", **options)
    assert frames(recording).tolist() == [[1, 0, 0, 2], [0, 3, 0, 1]]
    assert behaviour(recording).tolist() == [[640], [650]]


def test_names_stay_text(cli, tmp_path):
    names = ["*/ evil(); /*", 'say "evil"', "<script>evil</script>", "=evil()", "\x1b[2J"]
    header = ",".join('"' + name.replace('"', '""') + '"' for name in [*names, "x (*/ evil)"])
    rows = np.column_stack([np.random.default_rng(0).poisson(2, (80, 5)), np.sin(np.arange(80))])
    path = tmp_path / "=\"<script>$evil$'*.csv"
    np.savetxt(path, rows, "%.5g", ",", header=header, comments="")
    assert cli("train", path, "--bin", 0.05, "--set", "batches=2").code == 0
    model = edgebmi.load_model("model.ebmi")
    assert (model.channels, model.outputs[0].unit) == (tuple(names), "*/ evil")
    assert "\x1b" not in cli("info", path).out

    assert cli("export").code == 0
    sources = "".join(file.read_text() for file in (tmp_path / "export").glob("*.[ch]"))
    assert "evil" in sources
    assert "evil" not in re.sub(r'/\*.*?\*/|"[^"\n]*"', "", sources, flags=re.DOTALL)
    assert cli("report", "--data", path, "--plot", "plot.svg").code == 0
    assert not [node for node in ElementTree.parse("plot.svg").iter() if "script" in node.tag]


def test_columns_in_another_order_do_not_fit_the_model(cli, tmp_path):
    rows = np.column_stack([np.random.default_rng(0).poisson(2, (80, 2)), np.sin(np.arange(80))])
    for name, header in (("a.csv", "a,b,x"), ("b.csv", "b,a,x")):
        np.savetxt(name, rows, "%.5g", ",", header=header, comments="")
    assert cli("train", "a.csv", "--bin", 0.05, "--set", "batches=2").code == 0
    assert cli("predict", "--data", "b.csv", "-o", "p.npy").refused("another order")
    assert cli("predict", "--data", "b.csv", "--channels", "a,b", "-o", "p.npy").code == 0
