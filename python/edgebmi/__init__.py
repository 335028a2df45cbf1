"""Neural decoders for implant-class hardware.

The names here are the public API. The modules below them are not, and may change.
"""

from edgebmi.decoders.health import ChannelFault
from edgebmi.decoders.importing.importer import import_model
from edgebmi.decoders.masking import mask_channels
from edgebmi.decoders.training import train
from edgebmi.demo import Demo, run_demo
from edgebmi.description import describe
from edgebmi.device.comparison import Mismatch
from edgebmi.device.cost import DeviceCost
from edgebmi.device.firmware.building import Firmware, build_firmware, flash_firmware
from edgebmi.device.firmware.listing import BoardInfo, Fit, list_boards
from edgebmi.device.firmware.streaming import Replay, stream
from edgebmi.device.prediction import predict
from edgebmi.device.streaming_decoder import StreamingDecoder
from edgebmi.device.verification import Verification, verify
from edgebmi.errors import CheckError, EdgebmiError, InputError, ToolError
from edgebmi.export.folder import export_model
from edgebmi.features.extraction import Features, compute_features
from edgebmi.program.model import Model, Score
from edgebmi.program.model_file import load_model, save_model
from edgebmi.progress import show_progress
from edgebmi.recordings.downloads.fetching import fetch
from edgebmi.recordings.reading import load_recording
from edgebmi.recordings.recording import Recording
from edgebmi.recordings.simulator.writing import simulate
from edgebmi.scoring.figures import Report
from edgebmi.scoring.reporting import report
from edgebmi.scoring.studies.running import StudyResult, run_study

__all__ = [
    "BoardInfo",
    "ChannelFault",
    "CheckError",
    "Demo",
    "DeviceCost",
    "EdgebmiError",
    "Features",
    "Firmware",
    "Fit",
    "InputError",
    "Mismatch",
    "Model",
    "Recording",
    "Replay",
    "Report",
    "Score",
    "StreamingDecoder",
    "StudyResult",
    "ToolError",
    "Verification",
    "build_firmware",
    "compute_features",
    "describe",
    "export_model",
    "fetch",
    "flash_firmware",
    "import_model",
    "list_boards",
    "load_model",
    "load_recording",
    "mask_channels",
    "predict",
    "report",
    "run_demo",
    "run_study",
    "save_model",
    "show_progress",
    "simulate",
    "stream",
    "train",
    "verify",
]
