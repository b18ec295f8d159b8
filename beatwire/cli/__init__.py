"""The command line, and the runtime that joins sources, monitors and outputs."""
