"""Every core, by its name."""

from edgebmi.targets.cortex_m4 import CORTEX_M4

DEFAULT_CORE = CORTEX_M4
CORES = {core.name: core for core in (CORTEX_M4,)}
