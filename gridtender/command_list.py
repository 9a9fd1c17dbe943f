"""What `gridtender help` prints: our own commands by task, and then Django's."""

import textwrap
from collections.abc import Iterable

BY_TASK = {
    "Run the platform": {
        "demo": "Serve a simulated portfolio, or run one event on it",
        "serve": "Serve your own installation",
        "mqtt": "Set up an MQTT broker, or run the bridge to it",
    },
    "Bring in your data": {
        "import_portfolio": "Add and update customers, sites, contracts and assets",
        "export_portfolio": "Write a portfolio, or an empty template, as a file",
        "import_network": "Store a pandapower or MATPOWER network",
        "import_readings": "Store the readings in meter files",
        "import_prices": "Store market prices",
        "import_weather": "Store weather",
        "forecast": "Forecast a portfolio now",
    },
    "Give access": {
        "people": "Add people, and grant and revoke their roles",
        "tokens": "Issue, list and revoke API tokens",
        "directory": "Make enrolment codes for gateways, and list and revoke nodes",
    },
    "Keep the records safe": {
        "backup": "Write the database and the keys to one file",
        "restore": "Fill an empty installation from a backup",
        "ledger": "Export, verify or sign the ledger",
    },
    "Run sites": {
        "agent": "Run the site agent, enrol it, or fit a twin",
        "community_cap": "Print a community's signed cap",
    },
    "Work on files, with no database": {
        "rehearse": "Play a season of events over your own meter files",
        "plan": "Choose the sites for one event from a file of offers",
        "powerflow": "Run an AC power flow on a network file",
        "inspect_readings": "Show how a meter file would be read",
        "backtest": "Score the load forecaster on a file of readings",
        "negotiate": "Run test cases of the negotiation protocol",
        "simulate_community": "Simulate homes that hold a power cap together",
    },
    "Get help": {
        "help": "List the commands; 'help COMMAND' gives one command's flags",
        "version": "Print Gridtender's version",
    },
}
OURS = {name for commands in BY_TASK.values() for name in commands}
USAGE = "Usage: gridtender COMMAND [FLAGS]\nAdd --demo to work on the demo's data."
IN_A_CHECKOUT = "In a checkout, ./run takes all of these, and also test, bench, lint and pin."


def command_list(installed: Iterable[str]) -> str:
    width = max(map(len, OURS))
    groups = [
        "\n".join([f"{task}:", *(f"  {name:{width}}  {does}" for name, does in commands.items())])
        for task, commands in BY_TASK.items()
    ]
    others = textwrap.fill(", ".join(sorted(set(installed) - OURS)), width=86)
    of_django = f"From Django and its libraries:\n{textwrap.indent(others, '  ')}"
    return "\n\n".join([USAGE, *groups, of_django, IN_A_CHECKOUT])
