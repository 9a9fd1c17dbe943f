"""Runs the `gridtender` command as a user would."""

import json
import os
import signal
import subprocess
import sys
import time

import httpx

WEB_ALONE = ("--workers=0", "--bulk-workers=0")


class Gridtender:
    def __init__(self, data_dir, **variables):
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("GRIDTENDER_", "DJANGO_", "DATABASE_URL", "REDIS_URL"))
        }
        self.data_dir = data_dir
        self.environment = {**inherited, "GRIDTENDER_DATA_DIR": str(data_dir), **variables}
        self.servers = []

    def run(self, *arguments):
        return subprocess.run(
            self._command(arguments),
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=400,
            start_new_session=True,
        )

    def start(self, command, *arguments):
        """Start `serve` or `demo` on a free port, and return what it prints when ready."""
        server = subprocess.Popen(
            self._command([command, "--port=0", "--json", *arguments]),
            env=self.environment,
            stdout=subprocess.PIPE,
            # Linux shares the cores between sessions, and ours is crowded in a parallel run.
            start_new_session=True,
        )
        self.servers.append(server)
        return json.loads(server.stdout.readline())

    def stop_all(self):
        """As Ctrl-C does. Returns the exit codes."""
        servers, self.servers = self.servers, []
        for server in servers:
            server.send_signal(signal.SIGINT)
            server.stdout.close()
        return [server.wait(timeout=60) for server in servers]

    @staticmethod
    def _command(arguments):
        return [sys.executable, "-m", "gridtender", *map(str, arguments)]


def api_client(url, token):
    headers = {"Authorization": f"Bearer {token}"}
    return httpx.Client(base_url=f"{url}/api/v1/", headers=headers, timeout=30, trust_env=False)


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "The condition never came true."
        time.sleep(0.2)
    return result


def sign_in(page, url, login):
    page.goto(url)
    page.get_by_label("Username").fill(login["username"])
    page.get_by_label("Password").fill(login["password"])
    page.get_by_role("button", name="Sign in").click()
