"""Masked channels, and the check that finds those to mask."""

import json
from functools import partial

import numpy as np
import pytest

import edgebmi
from edgebmi.features.extraction import integer_features
from edgebmi.program import ops
from edgebmi.program.front_end import Raw
from edgebmi.program.reference import Reference
from edgebmi.program.signals import Lmp
from support.programs import as_model, random_frames
from support.running import emulated, sanitized_rows

MASKED = [3, 40, 41, 95]


def spoiled(path, folder, change):
    arrays = dict(np.load(path))
    change(arrays["counts" if "counts" in arrays else "raw"])
    np.savez(folder / "spoiled.npz", **arrays)
    return folder / "spoiled.npz"


def noise_in(channels):
    def change(frames):
        limits, shape = np.iinfo(frames.dtype), frames[:, channels].shape
        frames[:, channels] = np.random.default_rng(0).integers(limits.min, limits.max, shape)

    return change


@pytest.mark.parametrize(
    ("recipe", "kind", "features"),
    [
        *((recipe, "counts", "") for recipe in ("gru", "aegru", "wiener", "kalman", "ukf")),
        ("gru", "raw", ""),
        ("kalman", "raw", "esa+lmp+mua"),
        ("wiener", "raw", "esa-zero-phase"),
    ],
)
def test_nothing_in_a_masked_channel_changes_a_row(
    trained, counts_file, raw_file, tmp_path, recipe, kind, features
):
    model = trained(recipe, kind, **{"features": features} if features else {})
    clean = counts_file if kind == "counts" else raw_file
    noisy, masked = spoiled(clean, tmp_path, noise_in(MASKED)), edgebmi.mask_channels(model, MASKED)
    # The reference takes long over spikes in raw signal.
    predict = partial(edgebmi.predict, **{"backend": "c"} if "mua" in features else {})
    rows = predict(masked, clean)
    np.testing.assert_array_equal(predict(masked, noisy), rows)
    before = predict(model, clean)
    assert np.abs(rows - before).mean() < 0.5 * np.abs(predict(model, noisy) - before).mean()


def test_a_masked_channel_counts_as_its_training_mean(counts_file, tmp_path):
    def alternate(counts):
        counts[:, 7] = 20 + 10 * (-1) ** (np.arange(len(counts)) // 50)  # longer than an update

    def steady(counts):
        counts[:, 7] = 20

    settings = {"batches": 2, "sparsity": 0, "stretch_seconds": 0.1}
    model = edgebmi.train(spoiled(counts_file, tmp_path, alternate), settings=settings)
    expected = edgebmi.predict(model, spoiled(counts_file, tmp_path, steady), integer=True)
    assert (edgebmi.predict(model, counts_file, integer=True) != expected).any()
    masked = edgebmi.mask_channels(model, "7")
    np.testing.assert_array_equal(edgebmi.predict(masked, counts_file, integer=True), expected)


@pytest.mark.parametrize(("channels", "masked"), [(2, (0,)), (13, (0, 5, 12)), (48, range(1, 41))])
def test_the_c_leaves_them_out_of_the_common_average(channels, masked, compiler):
    rng, plain = np.random.default_rng(channels), Raw.design(channels, 24414.0625)
    raw = plain.changed(signals=(*plain.signals, Lmp()), masked=tuple(masked))
    zeros, gain = np.zeros(raw.width, np.int32), np.full(raw.width, 64, np.int16)
    model = as_model(raw, [ops.Rescale(name="y", source="input", offset=zeros, gain=gain)])
    frames = random_frames(raw, 12, rng)
    expected = Reference(model.program).push(frames)
    unmasked = model.program.model_copy(update={"front_end": raw.changed(masked=())})
    assert (Reference(unmasked).push(frames) != expected).any()
    np.testing.assert_array_equal(sanitized_rows(model, frames, [1, 7, 90], "speed"), expected)
    for optimize in ("speed", "size"):
        runner = emulated(model, compiler, optimize)
        rows = runner.push(frames, misaligned=optimize == "size")
        np.testing.assert_array_equal(rows, expected)


def test_the_command_keeps_the_model_and_masks_add_up(cli, trained, raw_file):
    edgebmi.save_model(trained("gru", "raw"), "model.ebmi")
    assert "2 of 96 channels masked: 40, 41" in cli("mask", "--channels", "40-41").out
    outcome = cli("mask", "model-masked.ebmi", "--channels", "3", "-o", "more.ebmi", "--json")
    assert json.loads(outcome.out)["masked_channels"] == ["3", "40", "41"]
    assert edgebmi.load_model("model.ebmi").content_key() == trained("gru", "raw").content_key()
    assert not edgebmi.load_model("more.ebmi").scores
    assert cli("verify", "more.ebmi").code == 0


def test_bad_masks_are_refused(cli, trained):
    edgebmi.save_model(trained(), "model.ebmi")
    assert cli("mask").refused("--channels")
    assert cli("mask", "--channels", "96").refused("no channel '96'")
    assert cli("mask", "--channels", "0-95").refused("every channel")
    assert cli("mask", "--channels", "1", "-o", "model.ebmi").refused("also an input")
    with pytest.raises(edgebmi.InputError, match="no channel '-1'"):
        edgebmi.mask_channels(trained(), [-1])


@pytest.mark.parametrize("kind", ["counts", "raw"])
def test_recalibration_keeps_the_mask(trained, counts_file, raw_file, tmp_path, kind):
    masked = edgebmi.mask_channels(trained("gru", kind), MASKED)
    clean = counts_file if kind == "counts" else raw_file
    first, second = (
        edgebmi.train(data, resume=masked)
        for data in (clean, spoiled(clean, tmp_path, noise_in(MASKED)))
    )
    assert first.program.front_end.masked == tuple(MASKED)
    assert first.program.content_key() == second.program.content_key()


def test_the_report_names_faulty_channels_and_mask_takes_out_the_broken(cli, tmp_path):
    def damage(counts):
        counts[:, busiest] = 0
        counts[:, 1] = 255
        counts[:, 2] += 5

    edgebmi.simulate("day.npz", kind="counts", seconds=120, channels=24, bin_seconds=0.05)
    busiest = 3 + int(np.load("day.npz")["counts"][:, 3:].sum(axis=0).argmax())
    assert cli("train", "day.npz", "--recipe", "kalman").code == 0
    assert "warning" not in cli("report", "--data", "day.npz").err
    later = spoiled("day.npz", tmp_path, damage)
    outcome = cli("report", "--data", later, "--json")
    found = {each["channel"]: each["fault"] for each in json.loads(outcome.out)["channel_faults"]}
    assert found == {busiest: "silent", 1: "saturated", 2: "drifted"}
    assert f"warning: channels gone silent (1): {busiest};" in outcome.err

    np.savez("unlabelled.npz", counts=np.load(later)["counts"], bin_seconds=0.05)
    assert f"masked: 1, {busiest}" in cli("mask", "--data", "unlabelled.npz").out
    masked = edgebmi.load_model("model-masked.ebmi")
    assert edgebmi.report(masked, later).channel_faults == (
        edgebmi.ChannelFault(2, "2", "drifted"),
    )


def test_flat_and_clipping_electrodes_are_found_in_raw_signal(trained, raw_file, tmp_path):
    def damage(raw):
        raw[:, 5] = 123
        raw[::20, 9] = 32767

    model, later = trained("gru", "raw"), spoiled(raw_file, tmp_path, damage)
    assert edgebmi.mask_channels(model, data=raw_file).program.front_end.masked == ()
    front_end = edgebmi.mask_channels(model, data=later).program.front_end
    assert front_end.masked == (5, 9)
    clean, damaged = (
        integer_features(front_end, edgebmi.load_recording(each)) for each in (raw_file, later)
    )
    np.testing.assert_array_equal(damaged[:, front_end.unmasked], clean[:, front_end.unmasked])
