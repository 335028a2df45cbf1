"""Days, sweeps and the search."""

import json

import numpy as np
import pytest

import edgebmi
from edgebmi import metrics
from edgebmi.runtime.cost import measure_cost
from edgebmi.studies import jobs
from edgebmi.studies.jobs import COSTS, Costing, Outcome, Scoring, Training
from support.studies import NAMES, ONE_DAY, THREE_DAYS, day_arrays, write_study

pytestmark = pytest.mark.usefixtures("no_page")


def run(study, folder="out"):
    return edgebmi.run_study(study, study.parent / folder, jobs=1)


@pytest.fixture
def trainings(monkeypatch):
    """What `train` was given, and what it made."""
    calls = []

    def train(days, **arguments):
        calls.append((days[-1], arguments, edgebmi.train(days, **arguments)))
        return calls[-1][2]

    monkeypatch.setattr(jobs, "train", train)
    return calls


def test_scores_are_those_of_the_model_on_each_part_alone(tmp_path, trainings):
    study = write_study(tmp_path, ONE_DAY + '[[experiments]]\ndecoders = "wiener"\ncost = true')
    (row,) = run(study).tables["runs"]
    ((_, _, model),), arrays = trainings, day_arrays()
    for part, steps in (("validation", slice(200, 300)), ("test", slice(300, 400))):
        alone = edgebmi.load_recording({"counts": arrays["counts"][steps], "bin_seconds": 0.05})
        both = arrays["kinematics"][steps], edgebmi.predict(model, alone)
        assert row[f"{part}_r2"] == pytest.approx(metrics.r2(*both)) and row[f"{part}_r2"] > 0.5
        assert row[f"{part}_cc"] == pytest.approx(metrics.correlation(*both))
        assert row[f"{part}_rmse"] == pytest.approx(metrics.rmse(*both))
        assert row[f"{part}_snr_db"] == pytest.approx(metrics.decoding_snr(*both))
    cost = measure_cost(model, arrays["counts"][:200])
    costs = cost.flash_bytes, cost.ram_bytes + cost.stack_bytes, cost.worst_step_instructions
    assert tuple(row[name] for name in COSTS) == costs


def test_results_hold_the_whole_recipe_of_every_run_and_trial(tmp_path, trainings):
    text = '[[experiments]]\ndecoders = "wiener"\nseeds = [0, 1]\nsweep.windows = [1, 2]\n'
    text += '[search]\ndecoders = "kalman"\ntrials = 1'
    study = write_study(tmp_path, ONE_DAY + text)
    for _ in ("trained", "from the cache"):
        stored = json.loads((run(study).folder / "results.json").read_text())
        recipes = {row.pop("recipe"): row for row in stored["recipes"]}
        used = [recipes[row["recipe"]] for row in stored["runs"] + stored["search"]]
        assert len(recipes) == 3 and used == [model.recipe for _, _, model in trainings]


def test_a_fixed_decoder_finds_its_channels_by_name(tmp_path):
    text = THREE_DAYS + '[[experiments]]\ndecoders = "kalman"\nacross_days = "fixed"'
    study, arrays = write_study(tmp_path, text), day_arrays(1)
    silenced = arrays["counts"] * (NAMES != "e3")
    np.savez(tmp_path / "day1.npz", **arrays | {"counts": silenced})
    # The same day without e3, in another order, and with a channel that is new.
    order = [7, 0, 5, 1, 6, 2, 4]
    shuffled = np.c_[np.full(400, 9), silenced[:, order]]
    names = ["new", *NAMES[order]]
    np.savez(tmp_path / "day2.npz", **arrays | {"counts": shuffled, "channel_names": names})
    first, second, third = (row["test_r2"] for row in run(study).tables["runs"])
    assert first != second == third > 0.3


def test_each_scheme_starts_from_the_right_model(tmp_path, trainings):
    backwards = THREE_DAYS.replace("day = ", "day = -")
    study = write_study(
        tmp_path,
        backwards
        + """[[experiments]]
        across_days = ["fixed", "retrained", "resumed"]
        settings = { batches = 2, units = 4, encoder_units = 4, training_minutes = 0.1 }
        """,
    )
    rows = run(study).tables["runs"]
    assert [row["recording"] for row in rows] == ["day2", "day1", "day0"] * 3
    assert len({row["test_r2"] for row in rows}) == 7  # the schemes share the first day
    names = {model.content_key(): model.origin.name for _, _, model in trainings}
    made = {
        (
            model.origin.name,
            given["resume"] and names[given["resume"].content_key()],
            data.fixed_split[0],
        )
        for data, given, model in trainings
    }
    assert len(trainings) == 5 and made == {
        ("day2.npz", None, 200),
        *(("day1.npz", None, 120), ("day0.npz", None, 120)),
        *(("day1.npz", "day2.npz", 120), ("day0.npz", "day1.npz", 120)),
    }


@pytest.mark.filterwarnings("ignore:.*statistics alone")
def test_adapting_pooling_and_tracking_are_those_of_the_commands(tmp_path):
    text = """[[experiments]]
    decoders = "wiener"
    across_days = ["fixed", "adapted", "pooled"]
    sweep = { track_seconds = [0, 20] }
    """
    study = write_study(tmp_path, THREE_DAYS + text)
    for day in range(3):
        arrays = day_arrays(day, bins=4800)
        np.savez(tmp_path / f"day{day}.npz", **arrays | {"counts": arrays["counts"] + day})
    runs = run(study).tables["runs"]
    found = {(x["scheme"], x["sweep.track_seconds"]): x["test_r2"] for x in runs if x["day"] == 2}

    days = [tmp_path / f"day{day}.npz" for day in range(3)]
    first = edgebmi.train(days[0], recipe="wiener")
    start = edgebmi.load_recording({"counts": arrays["counts"][:2400] + 2, "bin_seconds": 0.05})
    expected = {
        ("fixed", 0): first,
        ("fixed", 20): edgebmi.train(days[0], recipe="wiener", settings={"track_seconds": 20}),
        ("adapted", 0): edgebmi.adapt(first, start),
        ("pooled", 0): edgebmi.train(days, recipe="wiener"),
    }
    for key, model in expected.items():
        decoder = edgebmi.StreamingDecoder(model)
        decoder.push(arrays["counts"][:3600] + 2)
        decoder.restart()
        decoded = decoder.push(arrays["counts"][3600:] + 2)
        assert found[key] == pytest.approx(
            metrics.r2(arrays["kinematics"][3600:], decoded), abs=0.002
        ), key
    assert found["fixed", 0] + 0.05 < min(found["fixed", 20], found["adapted", 0])


def test_sweeps_reach_the_recipe_the_channels_and_the_reader(tmp_path, trainings):
    study = write_study(
        tmp_path,
        ONE_DAY
        + """[[experiments]]
        decoders = "wiener"
        seeds = [0, 1]
        settings = { windows = 2, read.bin_seconds = 0.1 }
        sweep = { channels = [2, 5], "window_seconds + stride_seconds" = [0.2, 0.3] }
        """,
    )
    tables = run(study).tables
    models = [model for _, _, model in trainings]
    for row, model in zip(tables["runs"], models, strict=True):
        assert len(model.channels) == row["sweep.channels"] and model.seed == row["seed"]
        window = row["sweep.window_seconds + stride_seconds"]
        assert model.recipe["window_seconds"] == model.recipe["stride_seconds"] == window
        assert model.program.front_end.step_seconds == 0.1
    assert set(models[0].channels) < set(models[4].channels) != set(models[5].channels)
    assert [(row["sample"], row["n"]) for row in tables["summary"]] == [("seed", 2)] * 4


SEARCH = (
    ONE_DAY
    + """[search]
    decoders = ["wiener"]
    settings = { choose_taps = false, window_seconds = 0.05, stride_seconds = 0.05 }
    """
)


def test_the_winner_is_the_best_that_fits_on_the_emulated_chip(tmp_path, executed):
    study = write_study(tmp_path, SEARCH + "trials = 6\nspace.windows = [1, 6]\n")
    free = run(study).tables["search"]
    (best,) = (row for row in free if row["winner"])
    assert best["sweep.windows"] == 6
    assert sorted(row["sweep.windows"] for row in free if row["pareto"]) == [1, 6]
    text = study.read_text()
    for cost in COSTS:
        for limit, windows in ((best[cost], 6), (best[cost] - 1, 1)):
            study.write_text(f"{text}{cost} = {limit}")
            result = run(study)
            model = edgebmi.load_model(result.winner)
            (winner,) = (row for row in result.tables["search"] if row["test_r2"] is not None)
            assert model.recipe["windows"] == winner["sweep.windows"] == windows
            assert winner["winner"] and model.scores["integer"].test_r2 == winner["test_r2"]
    # One test for each of the two winners, over all seven searches.
    assert sum(isinstance(job, Scoring) and job.part == "test" for job in executed) == 2
    assert edgebmi.predict(model, tmp_path / "day1.npz").shape == (400, 2)


def test_a_search_that_nothing_fits_fails_and_leaves_no_winner(cli, tmp_path):
    board = (edgebmi.resources.BOARDS / "nrf52840-dk.toml").read_text()
    (tmp_path / "mine.toml").write_text(board)
    study = write_study(tmp_path, SEARCH + 'trials = 1\nboard = "mine.toml"')
    winner = tmp_path / "study-results" / "winner.ebmi"
    assert "winner" in cli("study", study, "--jobs", 1).out and winner.exists()
    (tmp_path / "mine.toml").write_text(board.replace("flash_kib = 1024", "flash_kib = 4"))
    outcome = cli("study", study, "--jobs", 1)
    assert outcome.code == 1 and "no trial of the search fits" in outcome.err
    assert not winner.exists()


def test_a_search_is_seeded_and_goes_on_where_it_stopped(tmp_path, executed, monkeypatch):
    def costs(_, model):
        return Outcome(dict.fromkeys(COSTS, 100 * model.recipe["windows"]))

    monkeypatch.setattr(Costing, "run", costs)
    text = SEARCH + "instructions = 900\nspace.windows = { low = 1, high = 40 }\n"
    study = write_study(tmp_path, text + "trials = 16")
    whole = run(study, "whole").tables["search"]
    trained = sum(isinstance(job, Training) for job in executed)

    executed.clear()
    study.write_text(text + "trials = 10")  # past the random start, and within a round
    run(study)
    study.write_text(text + "trials = 16")
    assert run(study).tables["search"] == whole
    assert sum(isinstance(job, Training) for job in executed) == trained

    study.write_text(text + "trials = 4\nseed = 1")
    drawn = [[row["sweep.windows"] for row in x[:4]] for x in (whole, run(study).tables["search"])]
    assert drawn[0] != drawn[1]
