"""The installer's refusals, on a machine of mock commands."""

import os
import subprocess

from processes import ROOT


def install(folder, python, **commands):
    """The installer's message. Its mock Python has no Firedrake, and nothing may reach the package manager."""
    commands = {
        "python3": f'case "$2" in *python_version*) echo {python} ;; *) exit 1 ;; esac',
        "dpkg-query": 'case "$4" in cmake | libmumps-dev) exit 1 ;; *) echo install ok installed ;; esac',
        "apt-get": f"touch {folder}/changed; exit 1",
        "dpkg": f"touch {folder}/changed; exit 1",
        "id": "echo 1000",
        "sudo": "exit 1",
    } | commands
    for name, script in commands.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    env = {"PATH": f"{folder}:{os.defpath}", "FIREDRAKE_PF_VENV": f"{folder}/venv", "HOME": str(folder)}
    result = subprocess.run([ROOT / "scripts/install.sh"], env=env, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1 and not (folder / "changed").exists() and not (folder / "venv").exists()
    return result.stderr


def test_an_old_python_is_refused_before_anything_is_installed(tmp_path):
    message = install(tmp_path, "3.9.2", id="echo 0")
    assert "needs Python 3.11 or later" in message and "is 3.9.2" in message


def test_without_root_the_missing_packages_are_listed(tmp_path):
    assert "apt-get install --no-install-recommends cmake libmumps-dev\n" in install(tmp_path, "3.11.0")
