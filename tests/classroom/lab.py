"""A served bench on a free port, and the OpenSSH client to drive it."""

import csv
import io
import json
import re
import shlex
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.helpers import TANKBENCH, need, wait_until

QUICK_EXERCISE = """
title = "Quick"
brief = "Find the [bold]bias[/bold]."
settle = 0
lead_in = 0.5

[[fault]]
among = ["h1.bias"]
size = [0.03, 0.031]
"""
LEAK_EXERCISE = QUICK_EXERCISE.replace("Quick", "A leak").replace("h1.bias", "T1.leak")
LEAK_EXERCISE = LEAK_EXERCISE.replace("[0.03, 0.031]", '["10mm2", "10.1mm2"]')


def released_state(state):
    """A copy of a state folder that version 0.1 wrote, less its host key. Git ignores a folder called `runs`."""
    shutil.copytree(Path(__file__).with_name("state-0.1"), state)
    (state / "recordings").rename(state / "runs")


class Lab:
    def __init__(self, folder):
        self.folder = folder
        self.state = folder / "state"
        self.server = self.water = None
        self.port = self._screens = 0
        for name in ("students", "instructors", "exercises"):
            (folder / name).mkdir()
        (folder / "exercises" / "quick.toml").write_text(QUICK_EXERCISE)
        (folder / "exercises" / "Lab 1.toml").write_text(LEAK_EXERCISE)
        for name in ("ada", "bob", "cy"):
            self.admit(name)
        self.admit("prof", "instructors")

    def make_key(self, name):
        subprocess.run([need("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", self.folder / name], check=True)

    def admit(self, name, role="students"):
        self.make_key(name)
        (self.folder / f"{name}.pub").rename(self.folder / role / f"{name}.pub")

    @contextmanager
    def serving(self, *options):
        """At the end the server must go quietly, and take all its processes with it."""
        command = [*TANKBENCH, "serve", "dts200", "--ssh", "127.0.0.1:0", "--keys", self.folder, "--state", self.state]
        command += ["--exercises", self.folder / "exercises", *options]
        with (self.folder / "log").open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as self.server:
            try:
                wait_until(lambda: "Ctrl+C" in self.log or self.server.poll() is not None, 90)
                assert self.server.poll() is None, self.log
                self.port = int(re.search(r" -p (\d+)", self.log)[1])
                yield self
            finally:
                children = self.processes()
                self.server.terminate()
        wait_until(lambda: not any(map(is_alive, children)))
        assert "Traceback" not in self.log
        assert "Warning" not in self.log

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def processes(self):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(self.server.pid).children(recursive=True)
        return []

    def screen_processes(self):
        """They alone have a terminal of their own."""
        found = []
        for process in self.processes():
            with suppress(FileNotFoundError, ProcessLookupError):
                found += [process] if terminal_of(process.pid) not in (0, terminal_of("self")) else []
        return found

    def options(self, key):
        settings = ["IdentitiesOnly=yes", "IdentityAgent=none", "StrictHostKeyChecking=accept-new", "BatchMode=yes"]
        settings += [f"UserKnownHostsFile={self.folder}/known", "HostKeyAlias=lab", "LogLevel=ERROR"]
        settings += [f"Port={self.port}", "KexAlgorithms=curve25519-sha256"]
        return ["-F", "/dev/null", "-i", str(self.folder / key), *(f"-o{setting}" for setting in settings)]

    def ssh_command(self, name, *options, key=None):
        return [need("ssh"), *options, *self.options(key or name), f"{name}@127.0.0.1"]

    def attempt(self, name, command, *options, key=None):
        arguments = [*self.ssh_command(name, *options, key=key), *filter(None, [command])]
        return subprocess.run(arguments, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=60)

    def ssh(self, name, command):
        done = self.attempt(name, command)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def refused(self, name, command):
        done = self.attempt(name, command)
        assert (done.returncode, done.stdout) == (2, ""), done
        return done.stderr

    def status(self, name):
        time.sleep(0.15)  # so that waiting for something costs little, and stays within the limit on commands
        return json.loads(self.ssh(name, "status"))

    def who(self):
        return json.loads(self.ssh("prof", "who --json"))

    def pumping(self):
        return self.water.commands["P1"] + self.water.commands["P2"] > 0

    def sample(self, name="prof"):
        return self.status(name)["sample"]

    def phase(self, name):
        return self.status(name)["exercise"]["phase"]

    def results(self, name):
        return list(csv.DictReader(io.StringIO(self.ssh(name, "results"))))

    def audit(self):
        entries = map(json.loads, (self.state / "audit.jsonl").read_text().splitlines())
        return [(entry["name"], entry["action"], entry["detail"]) for entry in entries]

    @contextmanager
    def stream(self, name):
        """Yields the samples, from the second on."""
        command = [*self.ssh_command(name), "stream"]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as client:
            try:
                assert client.stdout.readline()
                yield map(json.loads, client.stdout)
            finally:
                client.kill()

    @contextmanager
    def screen(self, name=None, command=None, first="Space STOP"):
        self._screens += 1
        screen = Screen(self.folder / f"tmux{self._screens}", command or self.ssh_command(name))
        try:
            screen.shows(first)
            yield screen
        finally:
            screen.tmux("kill-server")


def terminal_of(pid):
    """Its device number, or 0. psutil lists the terminals only once, and so misses one that is made later."""
    return int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[4])


class Screen:
    """A program in a real terminal emulator."""

    def __init__(self, socket, command):
        self._socket = socket
        self.tmux("new", "-d", "-x", "80", "-y", "24", f"{shlex.join(command)}; echo ended with $?; exec cat")

    def tmux(self, *words):
        command = [need("tmux"), "-u", "-f", "/dev/null", "-S", self._socket, *words]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    @property
    def text(self):
        time.sleep(0.1)  # each look starts a process, so waiting would be costly
        return self.tmux("capture-pane", "-p")

    def shows(self, text):
        with suppress(AssertionError):
            wait_until(lambda: text in self.text)
        assert text in self.text, self.text

    def press(self, *keys, then=""):
        self.tmux("send-keys", *keys)
        self.shows(then)

    def drop(self):
        """Kill the client, which has no time to say goodbye."""
        for client in psutil.Process(int(self.tmux("display", "-p", "#{pane_pid}"))).children():
            client.kill()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
