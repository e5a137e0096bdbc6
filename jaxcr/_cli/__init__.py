"""The command line. Nothing slow is imported until a command runs, so that --help is instant."""

from .app import main as main
