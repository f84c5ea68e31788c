"""The `gridchorus` command. Nothing heavy is imported until a command needs it."""

import argparse
import importlib
import os
import sys
import textwrap
from collections.abc import Callable, Sequence
from itertools import pairwise

from ...errors import InputError, SettingError, nearest
from .output import BAD_INPUT, BROKEN_PIPE, INTERRUPTED, OK, print_error, showing_log
from .signals import handle_interrupts

COMMANDS = {
    "run": "Plan a day and write a run folder",
    "forecast": "Train and score the load forecaster",
    "operate": "Plan a day, play it against what really happens, and settle it",
    "inspect": "Say how a file is read",
    "export": "Write a run's schedules as OCPP charging profiles, or as CSV",
}

_HELP = """\
usage: gridchorus COMMAND [key=value ...]

Plans the charging of EV fleets on a distribution feeder.

commands:
{commands}

examples:
  gridchorus run
  gridchorus run network=case33bw fleet.size=500 'ev=[cost,wear]' out=runs/mine
  gridchorus run --multirun seed=1,2,3 runtime=local

`gridchorus COMMAND --help` says more. The exit status is 0 for an optimal schedule that has passed the AC
check, 2 for bad input, and 3 where limits cannot be met or the run did not converge."""

_HYDRA_FLAGS = (
    "--info",
    "-i",
    "--hydra-help",
    "--package",
    "-p",
    "--run",
    "-r",
    "--shell-completion",
    "-sc",
    "--experimental-rerun",
)
"""The flags that only the Hydra application knows."""


def main(argv: Sequence[str] | None = None, dispatch: Callable[[list[str]], int] | None = None) -> int:
    """Run the command that the arguments name, by default those of the process, and return its exit status.

    Another application may `dispatch` the arguments, and have its errors reported in the same way.
    """
    try:
        with showing_log():
            status = (dispatch or _dispatch)(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except InputError as error:
        print_error(str(error))
        return BAD_INPUT
    except MemoryError:
        print_error("The memory ran out. Lower fleet.size, scale or horizon.hours.")
        return BAD_INPUT
    except KeyboardInterrupt:
        print("\ngridchorus: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE


def script(dispatch: Callable[[list[str]], int] | None = None) -> None:
    """Run the command and exit."""
    handle_interrupts()
    sys.exit(main(dispatch=dispatch))


def _dispatch(argv: list[str]) -> int:
    """Answer `--help` and `--version`, or hand the arguments to their command."""
    if not argv or argv[0] in ("-h", "--help", "help"):
        print(_HELP.format(commands="\n".join(f"  {name:<10}{text}" for name, text in COMMANDS.items())))
        return OK if argv else BAD_INPUT
    command, *arguments = argv
    if command == "--version":
        from importlib.metadata import version

        print(f"gridchorus {version('gridchorus')}")
        return OK
    if command not in COMMANDS:
        hint = nearest(command, COMMANDS)
        if not hint and "=" in command:
            hint = f" Did you mean gridchorus run {command}?"
        raise SettingError(f"'{command}' is not a command. Choose from {', '.join(COMMANDS)}.{hint}")
    try:
        if command in ("inspect", "export"):
            return importlib.import_module(f".{command}", __package__).main(arguments)
        if command == "run" and _has_hydra_flag(arguments):
            return _hand_over(arguments)
        options = _parser(command).parse_intermixed_args(arguments)
    except SystemExit as leaving:
        # argparse exits after it has printed its help or an error.
        return int(leaving.code or 0)
    if options.cfg and "job" in options.overrides:
        # Hydra's spelling is `--cfg job`.
        options.overrides.remove("job")

    from ..config.overrides import is_hydras_own
    from .hydra_config import sets_up_hydra
    from .jobs import BaseConfig, run_jobs

    base = BaseConfig.from_flags(options)
    if command != "run" and any(map(is_hydras_own, options.overrides)):
        raise SettingError(f"Hydra's launchers, sweepers and keys belong to `gridchorus run`, not to {command}.")
    if command == "run" and not options.cfg and sets_up_hydra(options.overrides, base):
        return _hand_over(arguments)
    overrides = [text for text in options.overrides if not is_hydras_own(text)]
    return run_jobs(command, overrides, base, multirun=options.multirun, print_only=options.cfg)


def _has_hydra_flag(arguments: list[str]) -> bool:
    """Return whether a flag is for the Hydra application. A plain `--cfg`, or `--cfg job`, is the command's own."""
    words = [word for argument in arguments for word in (argument.split("=", 1) if argument[:1] == "-" else [argument])]
    shows_hydra = any(flag in ("-c", "--cfg") and value in ("hydra", "all") for flag, value in pairwise(words))
    return shows_hydra or any(word in _HYDRA_FLAGS for word in words)


def _hand_over(arguments: list[str]) -> int:
    from .hydra_app import run_app

    return run_app(arguments)


def _parser(command: str) -> argparse.ArgumentParser:
    """Return the parser of a command that takes settings."""
    from ..config.groups import CONF, options

    groups = sorted(path.name for path in CONF.iterdir() if options(path.name))
    lines = [f"  {group:<14}{', '.join(options(group))}" for group in groups]
    listing = "\n".join(textwrap.fill(line, 120, subsequent_indent=" " * 16) for line in lines)
    parser = argparse.ArgumentParser(
        prog=f"gridchorus {command}",
        description=f"{COMMANDS[command]}.",
        epilog=f"groups, chosen as in fleet=workplace or 'ev=[cost,wear]':\n{listing}\n\n"
        "Keys are set as in fleet.size=500, horizon.start=2025-03-01T12:00 or out=runs/mine.\n"
        "+ev=carbon adds a term, and ~ev=wear removes one. --cfg prints every key with its value.\n"
        "`gridchorus run` also takes Hydra's launchers, sweepers and flags, as in -m hydra/launcher=joblib.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="settings, in Hydra's syntax")
    parser.add_argument("-m", "--multirun", action="store_true", help="run every combination, as of seed=1,2,3")
    parser.add_argument("--config", metavar="RUN", help="start from a run folder's config.yaml, or another YAML file")
    parser.add_argument(
        "-cd", "--config-dir", action="append", default=[], metavar="DIR", help="a folder of your own terms and configs"
    )
    parser.add_argument("-c", "--cfg", action="store_true", help="print the config, and run nothing")
    # Hydra's spellings of --config and --cfg.
    parser.add_argument("-cp", "--config-path", help=argparse.SUPPRESS)
    parser.add_argument("-cn", "--config-name", help=argparse.SUPPRESS)
    parser.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)
    return parser
