"""How the columns of a study's tables are called on a page."""

from edgebmi.studies.plan import SWEEP

_NAMES = {
    "r2": "R²",
    "cc": "CC",
    "rmse": "RMSE",
    "snr_db": "SNR (dB)",
    "flash_bytes": "Flash (bytes)",
    "ram_bytes": "RAM (bytes)",
    "instructions": "Instructions a step",
    "live_channels": "Live channels",
    "mean": "Mean",
    "channel_correlation": "Correlation between channels",
    "recording_snr_db": "Recording SNR (dB)",
}


def heading(column: str) -> str:
    part, _, metric = column.partition("_")
    if part in ("validation", "test"):
        return f"{part.capitalize()} {_NAMES[metric]}"
    return _NAMES.get(column, column.removeprefix(SWEEP))


def p_value(p: float | None) -> str:
    return "—" if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}"
