"""A real PostgreSQL on loopback, from the programs that are installed on the machine."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from optuna_studies import wait_for


def server_programs():
    """Debian keeps them off the PATH."""
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if initdb is None:
        pytest.skip("needs PostgreSQL's server programs")
    return Path(initdb).resolve().parent


@contextmanager
def postgres():
    """Yields the URL of an empty database."""
    programs = server_programs()
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        options = {"cwd": folder}
        if os.name == "posix" and os.geteuid() == 0:  # PostgreSQL refuses to run as root
            shutil.chown(folder, "nobody")
            options["user"] = "nobody"
        initdb = [programs / "initdb", "-D", "data", "-U", "tester", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run([*initdb, "--no-locale"], check=True, stdout=subprocess.DEVNULL, **options)
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        address = ["-h", "127.0.0.1", "-p", str(port)]
        server = subprocess.Popen([programs / "postgres", "-D", "data", "-F", "-k", "", *address], **options)

        def is_ready():
            assert server.poll() is None
            return (
                subprocess.run([programs / "pg_isready", "-q", "-U", "tester", "-d", "postgres", *address]).returncode
                == 0
            )

        try:
            wait_for(is_ready)
            yield f"postgresql+psycopg://tester@127.0.0.1:{port}/postgres"
        finally:
            subprocess.run([programs / "pg_ctl", "stop", "-s", "-D", "data", "-m", "immediate"], **options)
            server.wait()
