"""The `gridtender` command: Django's management commands, with their services started for them."""

import os
import signal
import sys
from importlib.metadata import version

from gridtender.command_list import command_list
from gridtender.runtime.installation import DEMO, OWN, Installation, data_root
from timeseries.errors import InputError

SERVERS = {"demo", "serve"}
WORK_ON_FILES = {
    "backtest",
    "inspect_readings",
    "negotiate",
    "plan",
    "powerflow",
    "rehearse",
    "simulate_community",
}
NEED_NO_DATABASE = WORK_ON_FILES | {"check", "help", "makemigrations", "spectacular"}
TAKE_ANY_TABLES = SERVERS | {"backup", "migrate", "restore"}
ASK_FOR_HELP = {"help", "--help", "-h"}
INTERRUPTED = 130


def needs_services(command: str, arguments: list[str]) -> bool:
    flags = {argument.partition("=")[0] for argument in arguments}
    return not (
        command in NEED_NO_DATABASE
        or command.startswith("-")
        or flags & {"-h", "--help"}
        or (command == "ledger" and "--file" in flags)
    )


def run_agent(arguments: list[str]) -> None:
    from site_agent import command

    command.main(arguments, data_root() / "agents")


def execute(command: str, arguments: list[str], kind: str) -> None:
    # Imported here, so that the site agent runs without Django.
    import django
    from django.core.management import execute_from_command_line, get_commands

    from gridtender.runtime.database import require_tables
    from gridtender.runtime.health import check_services
    from gridtender.runtime.pooling import require_own_sessions
    from gridtender.runtime.services import Services

    argv = ["gridtender", command, *arguments]
    if command in ASK_FOR_HELP and set(arguments) <= {*ASK_FOR_HELP, "version"}:
        django.setup()
        print(command_list(get_commands()))
        return
    if not needs_services(command, arguments):
        execute_from_command_line(argv)
        return
    with Services.of(Installation.of_kind(kind)).running() as environment:
        os.environ.update(environment)
        django.setup()
        if command in get_commands():
            check_services()
            require_own_sessions()
            if command not in TAKE_ANY_TABLES:
                require_tables()
        execute_from_command_line(argv)


def main() -> None:
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "gridtender.settings")
    command, *arguments = [word for word in sys.argv[1:] if word != "--demo"] or ["help"]
    is_demo = command == "demo" or ("--demo" in sys.argv and command != "serve")
    # Each of these unwinds the stack as Ctrl-C does, which stops everything that was started.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        if command == "version" or "--version" in (command, *arguments):
            print(version("gridtender"))
        elif command == "agent":
            run_agent(arguments)
        else:
            execute(command, arguments, DEMO if is_demo else OWN)
    except InputError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(0 if command in SERVERS and "--headless" not in arguments else INTERRUPTED)
