"""Firmware for a board: build it, flash it, and replay a recording through it."""
