"""What the scripts with several benchmarks share: their subcommands, and their measure of memory."""

import argparse
import resource
import sys
from functools import partial


def read_command(description, commands):
    """Return the benchmark that the command line names, ready to call.

    `commands` maps each function to its options, as ``{name: (default, help)}``, and the function receives their
    values as attributes. An option has the type of its default; a list is also the choices, of which several are taken.
    """
    parser = argparse.ArgumentParser(description=description)
    subparsers = parser.add_subparsers(required=True)
    for run, options in commands.items():
        command = subparsers.add_parser(run.__name__.replace("_", "-"), help=run.__doc__.replace("%", "%%"))
        command.set_defaults(run=run)
        for name, (default, text) in options.items():
            kind = {"nargs": "+", "choices": default} if isinstance(default, list) else {"type": type(default)}
            command.add_argument(f"--{name}", default=default, help=text, **kind)
    arguments = parser.parse_args()
    return partial(arguments.run, arguments)


def peak_gigabytes():
    """Return the most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
