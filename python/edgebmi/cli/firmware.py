"""Commands for boards."""

from dataclasses import asdict
from pathlib import Path

import click

import edgebmi
from edgebmi.cli import console, options, reader
from edgebmi.export.options import Optimize
from edgebmi.firmware.board_fit import BoardInfo, list_boards
from edgebmi.firmware.boards import DEFAULT_BAUD
from edgebmi.firmware.deployment import Firmware, build_firmware, flash_firmware

_BOARD_HELP = "A name from `edgebmi boards`, or a TOML file."

_board = click.option("--board", required=True, help=_BOARD_HELP)
_source = click.option(
    "--source", type=options.PATH, help="A C file with an amplifier's driver, in place of replay."
)


@click.command()
@click.argument("model_path", metavar="[MODEL]", type=options.PATH, required=False)
@click.option("--board", "chosen", multiple=True, help="Only this board: a name or a TOML file.")
@options.optimize
@options.compiler
@options.as_json
def boards(
    model_path: Path | None,
    chosen: tuple[str, ...],
    optimize: Optimize,
    compiler: str | None,
    as_json: bool,
) -> None:
    """List the boards and, given a MODEL, whether it fits each."""
    model = edgebmi.load_model(model_path) if model_path else None
    found = list_boards(model, boards=chosen, optimize=optimize, compiler=compiler)
    if as_json:
        console.as_json({"boards": [asdict(board) for board in found]})
    elif model:
        console.table({board.name: _fit(board) for board in found})
    else:
        console.table({board.name: _board_line(board) for board in found})


@click.command()
@options.model
@_board
@click.option("-o", "--output", type=options.PATH, default="build", help="A folder.")
@options.idle_force
@_source
@options.optimize
@options.compiler
@options.as_json
def build(
    model_path: Path,
    board: str,
    output: Path,
    source: Path | None,
    optimize: Optimize,
    compiler: str | None,
    as_json: bool,
) -> None:
    """Write a board's firmware as ELF, HEX and BIN, with a map."""
    model = edgebmi.load_model(model_path)
    firmware = build_firmware(
        model, board, output, optimize=optimize, compiler=compiler, source=source
    )
    if as_json:
        console.as_json(asdict(firmware))
    else:
        files = {"files": [str(path) for path in firmware.files]}
        console.table({f"Built for {firmware.board}": _memory(firmware) | files})


@click.command()
@options.model
@_board
@click.option("--probe", help="The debug probe's ID, or a part of it, if there are several.")
@click.option("--unlock", is_flag=True, help="If the chip is locked, erase ALL of it to open it.")
@_source
@options.optimize
@options.compiler
@options.as_json
def flash(
    model_path: Path,
    board: str,
    probe: str | None,
    unlock: bool,
    source: Path | None,
    optimize: Optimize,
    compiler: str | None,
    as_json: bool,
) -> None:
    """Build the firmware, program it, read it back and start it."""
    model = edgebmi.load_model(model_path)
    firmware = flash_firmware(
        model,
        board,
        probe=probe,
        unlock=unlock,
        optimize=optimize,
        compiler=compiler,
        source=source,
    )
    if as_json:
        console.as_json(asdict(firmware))
        return
    console.table({f"Flashed {firmware.board}, read it back and reset it": _memory(firmware)})
    if source is None:
        baud = f" --baud {firmware.baud}" if firmware.baud != DEFAULT_BAUD else ""
        click.echo(f"Next: edgebmi stream {model_path} --data FILE --port PORT{baud}")


@click.command()
@options.model
@click.option("--port", help="A flashed board's serial port, such as /dev/ttyACM0 or COM3.")
@click.option("--emulate", metavar="BOARD", help=f"Build and boot in an emulator. {_BOARD_HELP}")
@click.option("--seconds", type=float, help="How much of the recording.  [default: all]")
@click.option("--baud", default=DEFAULT_BAUD, help="As in the board's file.")
@options.optimize
@options.compiler
@options.as_json
@reader.recording("--data", required=True, help="The recording to replay.")
def stream(
    model_path: Path,
    recording: edgebmi.Recording,
    port: str | None,
    emulate: str | None,
    seconds: float | None,
    baud: int,
    optimize: Optimize,
    compiler: str | None,
    as_json: bool,
) -> None:
    """Replay a recording through running firmware and check every row."""
    result = edgebmi.stream(
        edgebmi.load_model(model_path),
        recording,
        port=port,
        emulate=emulate,
        seconds=seconds,
        baud=baud,
        optimize=optimize,
        compiler=compiler,
    )
    if as_json:
        console.as_json({"passed": result.passed, "paced_by": "board"} | asdict(result))
    elif result.passed:
        where = f"{emulate}, emulated in {result.emulator}," if emulate else f"The board on {port}"
        title = f"{where} gives the reference's bits on {result.steps:,} steps"
        console.table({title: _replay(result)})
    if result.mismatch:
        raise edgebmi.CheckError(str(result.mismatch))


def _board_line(board: BoardInfo) -> str:
    sizes = f"{board.flash_bytes // 1024:>4} KiB flash  {board.ram_bytes // 1024:>4} KiB RAM"
    return f"{board.clock_mhz:>3} MHz  {sizes}  {board.description}".rstrip()


def _fit(board: BoardInfo) -> dict[str, str]:
    fit = board.fit
    assert fit is not None
    load = f"{fit.estimated_load:.1%} of {board.clock_mhz} MHz (estimated)"
    rows = {
        "flash": (fit.fits_flash, _share(fit.flash_bytes, board.flash_bytes)),
        "RAM": (fit.fits_ram, _share(fit.ram_bytes, board.ram_bytes)),
        "time": (fit.fits_time, load),
    }
    lines = {
        label: f"{'fits' if fits else 'does not fit'}: {use}" for label, (fits, use) in rows.items()
    }
    if fit.estimated_milliwatts is not None:
        lines["power"] = f"{fit.estimated_milliwatts:.3g} mW in the core for decoding (estimated)"
    return lines


def _memory(firmware: Firmware) -> dict[str, object]:
    return {
        "compiler": firmware.compiler,
        "flash": _share(firmware.flash_bytes, firmware.board_flash_bytes),
        "RAM": _share(firmware.ram_bytes, firmware.board_ram_bytes),
        "stack": f"at most {firmware.stack_bound_bytes:,} bytes, counted in the RAM",
    }


def _share(used: int, available: int) -> str:
    return f"{used:,} of {available:,} bytes ({used / available:.1%})"


def _replay(result: edgebmi.Replay) -> dict[str, object]:
    rows: dict[str, object] = {}
    if result.worst_step_cycles is None:
        rows["instructions"] = (
            f"{result.instructions_per_step:,.0f} a step, worst "
            f"{result.worst_step_instructions:,} (emulated; an emulator has no cycle count)"
        )
    else:
        step_cycles = 1e6 * result.clock_mhz * result.signal_seconds / result.steps
        worst = result.worst_step_cycles
        rows["cycles"] = f"{result.cycles_per_step:,.0f} a step, worst {worst:,}"
        rows["load"] = f"{worst / step_cycles:.1%} in the worst step"
    cause = "QEMU has no clock controller" if result.emulator else "a clock did not lock"
    fallback = f", fell back to the internal oscillator: {cause}" if result.clock_fell_back else ""
    return rows | {
        "clock": f"{result.clock_mhz:g} MHz{fallback}",
        "stack": f"{result.stack_used_bytes:,} bytes used, of at most {result.stack_bound_bytes:,}",
        "replay": (
            f"{result.signal_seconds:,.4g} s of signal in {result.replay_seconds:,.1f} s, "
            "paced by the board over its serial link, not in real time"
        ),
        "packets sent again": result.resent_packets or None,
        "fault before": result.fault_before,
    }


COMMANDS = (boards, build, flash, stream)
