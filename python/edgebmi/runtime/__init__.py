"""Run an export: on the host through cffi, and on an emulated core."""
