"""The cores that C is compiled for, with their compilers, emulator and timing; and the host."""
