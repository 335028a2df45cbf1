"""Board files, `boards`, `build`, and the stack's bound."""

import io
import json
import re
import subprocess
import sys

import pytest
from elftools.elf.elffile import ELFFile
from intelhex import IntelHex
from pyocd.target import TARGET

import edgebmi
from edgebmi import resources
from edgebmi.firmware.boards import RAM_START, load_board
from edgebmi.firmware.deployment import build_firmware
from edgebmi.firmware.image import make_image
from edgebmi.firmware.replay import boot
from edgebmi.targets.compilers import cross_compiler
from edgebmi.targets.stack import StackBounds
from firmware.symbols import symbol_address
from support.environment import ROOT, require_tool

NUCLEO = (resources.BOARDS / "nucleo-f446re.toml").read_text()


def board_file(folder, *changes, name="mine.toml"):
    text = NUCLEO
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name


def test_the_list(cli):
    lines = cli("boards").out.splitlines()
    names = ["mps2-an386", "nrf52840-dk", "nucleo-f429zi", "nucleo-f446re"]
    assert [line.split()[0] for line in lines] == names
    assert "64 MHz  1024 KiB flash   256 KiB RAM" in lines[1]


def test_help_imports_no_pyocd():
    code = "import sys, edgebmi.cli.main; sys.exit('pyocd' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", ["nrf52840-dk", "nucleo-f429zi"])
def test_the_memory_is_pyocds(name):
    board = load_board(name)
    memory = TARGET[board.pyocd_target].MEMORY_MAP
    end = board.flash_start + 1024 * board.flash_kib
    assert memory.get_boot_memory().start == board.flash_start
    assert memory.get_region_for_address(end - 1).is_flash
    assert memory.get_region_for_address(end) is None
    assert memory.get_region_for_address(RAM_START).length == 1024 * board.ram_kib


def test_the_board_in_the_manual_loads(tmp_path):
    text = (ROOT / "docs" / "boards.md").read_text().split("```toml\n")[1].split("```")[0]
    (tmp_path / "mine.toml").write_text(text)
    assert load_board(tmp_path / "mine.toml").macros()["BOARD_HAS_CRYSTAL"] == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "nucleo-f446re.toml"
    path.write_bytes(f"# 25 °C\n{NUCLEO}".replace("\n", "\r\n").encode(encoding))
    assert load_board(path) == load_board("NUCLEO-F446RE")


def test_a_description_is_never_garbled(tmp_path):
    (tmp_path / "mine.toml").write_bytes(NUCLEO.replace("ST NUCLEO", "Zoë").encode("cp1252"))
    assert load_board(tmp_path / "mine.toml").description.startswith("Zoë")
    (tmp_path / "mine.toml").write_bytes(NUCLEO.replace("ST NUCLEO", "Müller").encode("cp850"))
    with pytest.raises(edgebmi.InputError, match=r"description.*UTF-8"):
        load_board(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            ("clock_mhz = 180", "clock_mhz = 216"),
            "clock_mhz: it should be less than or equal to 180",
        ),
        (("ram_kib = 128", "ram_kib = true"), "ram_kib: it should be a valid integer"),
        (("ram_kib = 128", ""), "ram_kib: it is missing"),
        (("ram_kib", "ram_kb"), "did you mean 'ram_kib'?"),
        (('"PA2"', '"PA2); evil("'), "tx: it should be a pin from PA0"),
        (('"PA2"', '"pa3"'), "the same pin"),
        (("usart = 2", "usart = 4"), "usart: it should be 1, 2, 3 or 6"),
        (('"stm32f4"', '["stm32f4"]'), 'set family to "mps2" or "nrf52" or "stm32f4"'),
        (("chip_id = 0x421", ""), "needs a chip_id"),
        (("usart = 2", "usart 2"), "not valid TOML"),
    ],
)
def test_a_bad_board_file(cli, tmp_path, change, words):
    assert cli("boards", "--board", board_file(tmp_path, change)).refused("mine.toml", words)


def test_the_three_images_agree_and_the_map_names_the_code(small_model, tmp_path, compiler):
    board = board_file(tmp_path, name='my $board, "2".toml')
    firmware = build_firmware(small_model, board, tmp_path / "out", compiler=compiler)
    elf, records, flash, link_map = (path.read_bytes() for path in firmware.files)
    from_hex = IntelHex(io.StringIO(records.decode()))
    assert (from_hex.minaddr(), from_hex.tobinstr()) == (0x08000000, flash)
    from_elf = IntelHex()
    for segment in ELFFile(io.BytesIO(elf)).iter_segments("PT_LOAD"):
        from_elf.frombytes(segment.data(), segment["p_paddr"])
    assert from_elf.todict() == from_hex.todict()
    assert firmware.flash_bytes == len(flash) and b"bmi_push" in link_map

    again = build_firmware(small_model, board, tmp_path / "again", compiler=compiler)
    assert again.files[2].read_bytes() == flash and b"bmi_push" in again.files[3].read_bytes()


def test_what_does_not_fit_is_refused_with_the_numbers(cli, small_model_file, tmp_path):
    tiny = board_file(tmp_path, ("flash_kib = 512", "flash_kib = 2"))
    slow = tmp_path / "slow.toml"
    slow.write_text('family = "mps2"\nclock_mhz = 9\nflash_kib = 64\nram_kib = 64')
    listed = cli("boards", small_model_file, "--board", tiny, "--board", slow, "--json")
    fit, other = (board["fit"] for board in json.loads(listed.out)["boards"])
    assert (fit["fits_flash"], fit["fits_ram"], fit["fits_time"]) == (False, True, True)
    # A twentieth of the clock, but no wait states.
    assert other["fits_flash"] and 10 < other["estimated_load"] / fit["estimated_load"] < 20
    numbers = f"{fit['flash_bytes']:,} of 2,048 bytes of flash and {fit['ram_bytes']:,} of 131,072"
    assert cli("build", small_model_file, "--board", tiny).refused(numbers, "--optimize size")
    assert not (tmp_path / "build").exists()


def test_wait_states_decide_whether_a_step_is_in_time(trained, tmp_path):
    fits = []
    for wait_states in (0, 15):
        text = 'family = "mps2"\nclock_mhz = 9\nflash_kib = 64\nram_kib = 64\n'
        (tmp_path / "b.toml").write_text(f"{text}flash_wait_states = {wait_states}")
        fits.append(edgebmi.list_boards(trained(), boards=[tmp_path / "b.toml"])[0].fit)
    assert [(fit.fits_time, fit.weights_in_ram) for fit in fits] == [(True, False), (False, True)]


def test_weights_stay_in_flash_where_ram_is_short_or_size_is_wanted(trained, tmp_path):
    roomy, short = (
        load_board("nucleo-f446re"),
        board_file(tmp_path, ("ram_kib = 128", "ram_kib = 8")),
    )
    quick, tight = make_image(trained(), roomy), make_image(trained(), load_board(short))
    assert quick.weights_in_ram and not tight.weights_in_ram
    assert quick.ram_bytes - tight.ram_bytes > 3 * 96 * 32
    assert not make_image(trained(), roomy, "size").weights_in_ram


def test_two_updates_of_broadband_take_the_flash_of_three_steps(trained):
    model = trained("gru", "raw")
    assert model.vector.frames.nbytes > 450_000
    assert len(make_image(model, load_board("nucleo-f446re")).flash) < 100_000


def test_the_report_gives_a_boards_cycles_and_milliwatts(cli, trained, counts_file):
    edgebmi.save_model(trained(), "model.ebmi")
    printed = cli("report", "--data", counts_file, "--board", "nrf52840-dk", "--html").out
    assert re.search(r"power \(estimated\) +0\.0\d+ mW in the core", printed)
    assert "up to 36 ms, from an update every 40 ms" in printed and "weights in RAM" in printed
    both = cli("report", "--data", counts_file, "--board", "nrf52840-dk", "--clock", 16)
    assert both.refused("--board or --clock")


def test_too_little_ram_and_time(cli, trained, tmp_path):
    edgebmi.save_model(trained("aegru"), "model.ebmi")
    (tmp_path / "b.toml").write_text('family = "mps2"\nclock_mhz = 9\nflash_kib = 64\nram_kib = 1')
    printed = cli("boards", "model.ebmi", "--board", "b.toml", "--optimize", "size").out
    assert re.search(r"flash  fits.*\n.*RAM    does not fit.*\n.*does not fit.*estimated", printed)


def test_an_image_beyond_qemus_memory_is_refused(qemu, small_model, tmp_path):
    source = tmp_path / "large.c"
    source.write_text("char large[200000]; int source_read(char **at) { *at = large; return 0; }")
    board = load_board(board_file(tmp_path, ("ram_kib = 128", "ram_kib = 256")))
    image = make_image(small_model, board, source=source)
    with pytest.raises(edgebmi.InputError, match="emulate mps2-an386"), boot(image):
        pass


def bounds_of(code, folder, compiler, *flags):
    (folder / "a.c").write_text(code)
    script = resources.KERNELS / "harness" / "emulator.ld"
    cross = cross_compiler(compiler)
    cross.run(["-O2", *flags, "-c", folder / "a.c", "-o", folder / "a.o"])
    cross.run(["-nostdlib", "-T", script, "-Wl,-e,top", folder / "a.o", "-o", folder / "a.elf"])
    return StackBounds(ELFFile(io.BytesIO((folder / "a.elf").read_bytes())))


def test_the_fault_handler_fits_its_own_stack(small_image):
    image = small_image("nucleo-f446re")
    room = symbol_address(image, "fault_stack_end") - symbol_address(image, "stack_end")
    assert StackBounds(ELFFile(io.BytesIO(image.elf))).of("startup_fault") < room


def test_a_source_that_is_missing_or_broken(cli, small_model_file, tmp_path):
    command = ("build", small_model_file, "--board", "nrf52840-dk", "--source", "driver.c")
    assert cli(*command).refused("cannot read driver.c")
    (tmp_path / "driver.c").write_text("int nothing_useful;")
    assert cli(*command).refused("source_read")


def test_the_bound_is_the_deepest_chain_of_gccs_own_frames(tmp_path):
    require_tool("arm-none-eabi-gcc", "gcc-arm-none-eabi")
    code = """
        #define FUNCTION(name, size, calls) __attribute__((noipa)) void name(void) \\
            { volatile int own[size]; own[0] = 0x12345678; calls; own[1] = own[0]; }
        FUNCTION(leaf, 700, ) FUNCTION(middle, 9, leaf()) FUNCTION(wide, 600, )
        FUNCTION(top, 2, wide(); middle())
    """
    bounds = bounds_of(code, tmp_path, "gcc", "-fstack-usage")
    frames = {n: int(b) for n, b in re.findall(r":(\w+)\t(\d+)", (tmp_path / "a.su").read_text())}
    assert bounds.of("top") == frames["top"] + frames["middle"] + frames["leaf"]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("volatile int x; void top(void) { if (x) { top(); } x = 0; }", "is recursive"),
        ("void (*volatile f)(void); void top(void) { f(); }", "calls through a pointer"),
        ("void top(int n) { volatile char a[n]; a[n / 2] = 1; }", "frame of varying size"),
    ],
)
def test_code_without_a_bound_is_refused(tmp_path, compiler, code, cause):
    with pytest.raises(edgebmi.InputError, match=cause):
        bounds_of(code, tmp_path, compiler).of("top")
