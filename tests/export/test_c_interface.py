"""What the design promises of an exported folder."""

import re
import shutil
import subprocess
import sys

import capstone
import numpy as np
import pytest
from elftools.elf.elffile import ELFFile

import edgebmi
from edgebmi.export.c.generator import generate_c
from edgebmi.program.model import Output
from edgebmi.program.reference import Reference
from edgebmi.targets.compilers import WARNINGS, cross_compiler, host_compiler
from edgebmi.targets.emulator import Emulator
from edgebmi.targets.image import build_image
from support.environment import ROOT
from support.running import emulated

MODELS = [("aegru", "counts"), ("gru", "raw")]


def symbols(path):
    with path.open("rb") as file:
        table = ELFFile(file).get_section_by_name(".symtab")
        found = [s for s in table.iter_symbols() if s["st_info"]["bind"] == "STB_GLOBAL"]
        return {symbol.name: symbol["st_shndx"] != "SHN_UNDEF" for symbol in found}


@pytest.mark.parametrize("target", ["cortex-m4", "portable"])
@pytest.mark.parametrize("which", MODELS)
def test_the_folder_is_flat_and_compiles_as_it_is(trained, tmp_path, which, target):
    files = edgebmi.export_model(trained(*which), tmp_path, target=target)
    assert sorted(tmp_path.iterdir()) == sorted(files)
    assert any("-m4" in file.name for file in files) == (target == "cortex-m4")
    sources = [file.name for file in files if file.suffix == ".c"]
    command = [*host_compiler().command, "-std=c99", *WARNINGS, "-c", *sources]
    subprocess.run(command, cwd=tmp_path, check=True)


@pytest.mark.parametrize("which", MODELS)
def test_no_float_helper_heap_or_libc_symbol(trained, tmp_path, compiler, which):
    edgebmi.export_model(trained(*which), tmp_path)
    flags = ["-std=c99", "-O2", "-ffreestanding", "-fno-unwind-tables", *WARNINGS]
    cross_compiler(compiler).run([*flags, "-c", tmp_path / "bmi.c", "-o", tmp_path / "bmi.o"])
    functions = ("bmi_reset", "bmi_restart", "bmi_hold", "bmi_push")
    assert symbols(tmp_path / "bmi.o") == dict.fromkeys(functions, True)


@pytest.mark.parametrize(
    "flags", ["-O0", "-Og", "-O1", "-Os", "-O3", "-O2 -fno-omit-frame-pointer", "-O2 -flto"]
)
def test_a_users_own_flags_keep_the_bits(trained, tmp_path, compiler, flags):
    model = trained("gru", "raw")
    edgebmi.export_model(model, tmp_path, optimize="size")
    (tmp_path / "run.c").write_text(
        '#include "bmi.h"\n'
        "size_t run(bmi_state *state, const bmi_sample *frames, size_t count, int16_t *rows)\n"
        "{ bmi_reset(state); return bmi_push(state, frames, count, rows); }\n"
    )
    sources = [tmp_path / "bmi.c", tmp_path / "run.c"]
    # By default zig needs a runtime at -O0, and strips the symbols at -Os.
    plain = ["-fno-sanitize=all", "-fno-stack-protector", "-g"]
    chip = Emulator(build_image(cross_compiler(compiler), sources, [*flags.split(), *plain], "run"))
    frames, rows = model.vector.frames, np.zeros_like(model.vector.rows)
    rows_at = chip.put("rows", rows)
    chip.call("run", chip.buffer("state", 4096), chip.put("frames", frames), len(frames), rows_at)
    np.testing.assert_array_equal(chip.get(rows_at, rows), model.vector.rows)


def test_the_simd_build_uses_the_dsp_instructions_and_calls_nothing_from_a_kernel(
    trained, compiler
):
    image = emulated(trained("gru", "raw"), compiler).emulator.image
    thumb = capstone.Cs(capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB)
    kernels = [name for name in image.functions if re.match("layer_|loop_|ebmi_esa_", name)]
    assert len(kernels) == 8
    for name in kernels:
        code = image.functions[name]
        text = image.flash[code.start - image.address : code.stop - image.address]
        used = {instruction[2] for instruction in thumb.disasm_lite(text, code.start)}
        assert not used & {"bl", "blx"}, name
        assert "smlad" in used or not re.match("layer_|ebmi_esa_rectify", name), name


def test_two_models_share_a_folder_and_a_program(trained, tmp_path):
    left, right = trained("aegru", "counts"), trained("gru", "raw")
    edgebmi.export_model(left, tmp_path, name="left")
    edgebmi.export_model(right, tmp_path, name="Right_2", optimize="size")
    (tmp_path / "main.c").write_text("""
        #include <stdio.h>
        #include "left.h"
        #include "Right_2.h"
        static left_state a; static Right_2_state b;
        static left_sample bins[LEFT_CHANNELS]; static Right_2_sample raw[120 * RIGHT_2_CHANNELS];
        int main(void) {
            const double scale[] = LEFT_OUTPUT_SCALE, offset[] = LEFT_OUTPUT_OFFSET;
            int16_t x[LEFT_MAX_ROWS(1) * LEFT_OUTPUTS], y[RIGHT_2_MAX_ROWS(120) * RIGHT_2_OUTPUTS];
            left_reset(&a); Right_2_reset(&b);
            if (left_push(&a, bins, 1, x) != 1 || Right_2_push(&b, raw, 120, y) != 1) return 1;
            printf("%.17g %d %g %d %g", x[1] * scale[1] + offset[1], y[0],
                   (double)LEFT_FRAME_HZ, LEFT_STEP_US, (double)RIGHT_2_FRAME_HZ);
        }""")
    host_compiler().run(["-std=c99", *tmp_path.glob("*.c"), "-o", tmp_path / "main"])
    printed = [float(word) for word in subprocess.check_output([tmp_path / "main"]).split()]
    behaviour = left.to_behaviour(Reference(left.program).push(np.zeros((1, 96), np.uint8)))
    row = Reference(right.program).push(np.zeros((120, 96), np.int16))
    assert printed == pytest.approx([behaviour[0, 1], row[0, 0], 250, 4000, 30000], rel=1e-12)


def test_an_export_of_the_first_release_works_beside_a_new_one(trained, tmp_path, compiler):
    """A new export replaces the kernels that it shares with the old."""
    model = edgebmi.load_model(ROOT / "tests" / "program" / "stored" / "version1-raw.ebmi")
    shutil.copytree(ROOT / "tests" / "export" / "stored", tmp_path, dirs_exist_ok=True)
    edgebmi.export_model(model, tmp_path)
    assert edgebmi.verify(model, exported=tmp_path / "old.c", compiler=compiler).passed

    model = trained("gru-every-step")
    source = generate_c(model)["bmi.c"].replace("ebmi_sparse_input(", "ebmi_fired(")
    edgebmi.export_model(model, tmp_path)
    (tmp_path / "bmi.c").write_text(source)
    assert "ebmi_fired(" in source
    assert edgebmi.verify(model, exported=tmp_path / "bmi.c", compiler=compiler).passed


def test_a_portable_export_renews_the_kernels_of_its_neighbours_too(trained, tmp_path):
    (tmp_path / "ebmi-esa-m4.h").write_text("#error of an older release")
    edgebmi.export_model(trained("gru", "raw"), tmp_path, target="portable")
    assert "#error" not in (tmp_path / "ebmi-esa-m4.h").read_text()
    assert (tmp_path / "ebmi-frames-m4.h").exists()


def test_the_same_model_gives_the_same_bytes_in_another_process(trained, tmp_path, monkeypatch):
    model = trained("aegru")
    edgebmi.save_model(model, tmp_path / "model.ebmi")
    monkeypatch.setenv("PYTHONHASHSEED", "7")
    subprocess.run([sys.executable, "-m", "edgebmi", "export"], cwd=tmp_path, check=True)
    for file in edgebmi.export_model(model, tmp_path / "again"):
        assert file.read_bytes() == (tmp_path / "export" / file.name).read_bytes()


def test_a_unit_stays_inside_its_comment(trained):
    output = Output(scale=1, offset=0, unit="*/ int x; /* ??/\n#error")
    header = generate_c(trained().model_copy(update={"outputs": (output,) * 2}))["bmi.h"]
    assert "in _/ int x_ /_ __/__error. */" in header


@pytest.mark.parametrize("name", ["2fast", "a-b", "../x", "", "a\n", "ebmi_esa", "é"])
def test_a_prefix_must_be_a_free_identifier(trained, tmp_path, name):
    with pytest.raises(edgebmi.InputError):
        edgebmi.export_model(trained(), tmp_path, name=name)
    assert not list(tmp_path.iterdir())


def test_a_users_file_is_never_replaced(trained, tmp_path):
    (tmp_path / "bmi.c").write_text("int mine;")
    with pytest.raises(edgebmi.InputError, match="left alone"):
        edgebmi.export_model(trained(), tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("bmi.c", "int mine;")
    ]
