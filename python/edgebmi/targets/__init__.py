"""C compilers for the host and for the Cortex-M4."""
