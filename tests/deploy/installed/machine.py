"""A Debian machine under QEMU, with a root shell, one serial port and no network."""

import shlex
import socket
import subprocess

from tests.deploy.files import run
from tests.support.servers import free_port, wait_until

PACKAGES = ("systemd-sysv", "udev", "dbus", "linux-image-amd64", "sudo", "openssl", "python3-venv")
SERIAL_PORT = "/dev/ttyS1"
END = "end of command: "
SHELL_UNIT = """
[Unit]
After=multi-user.target
[Service]
ExecStart=/bin/sh -c 'stty raw -echo; echo "end of command: 0"; cat | sh'
StandardInput=tty
TTYPath=/dev/ttyS2
"""


class Machine:
    def __init__(self, tree, serial_server_port):
        """Makes its disk from the folder `tree`. Its serial port is wired to a port on loopback."""
        units = tree / "etc/systemd/system"
        (units / "shell.service").write_text(SHELL_UNIT)
        (units / "multi-user.target.wants/shell.service").symlink_to("../shell.service")
        (tree / "etc/fstab").write_text("/dev/vda / ext4 defaults 0 1\n")
        (tree / "etc/hostname").write_text("localhost\n")
        (tree / "etc/hosts").write_text("127.0.0.1 localhost\n")
        disk = tree.with_name("disk")
        run("mkfs.ext4", "-q", "-d", tree, disk, "3G")
        self._shell_port = free_port()
        # Emulated, so that it also runs where KVM is not to be had.
        self._qemu = [
            *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "max", "-m", "1G"),
            *("-display", "none", "-nic", "none", "-drive", f"file={disk},format=raw,if=virtio"),
            *("-kernel", tree / "vmlinuz", "-initrd", tree / "initrd.img"),
            *("-append", "root=/dev/vda console=ttyS0"),
            *("-serial", f"file:{tree.with_name('console.log')}"),
            *("-serial", f"tcp:127.0.0.1:{serial_server_port},nodelay=on"),
            *("-serial", f"tcp:127.0.0.1:{self._shell_port},server=on"),
        ]

    def power_on(self):
        self._process = subprocess.Popen(self._qemu, stdin=subprocess.DEVNULL)
        with wait_until(self._connect, what="QEMU") as connection:
            self._shell = connection.makefile("rw", encoding="utf-8", errors="replace")
        self._answer()

    def cut_power(self):
        """The disk keeps what it has been sent. What was only in the machine's memory is gone."""
        self._process.kill()
        self._process.wait()
        self._shell.close()

    def __call__(self, script):
        """All that a shell script prints. It has to succeed."""
        self._shell.write(f'sh -ec {shlex.quote(script)} </dev/null 2>&1; echo "{END}$?"\n')
        self._shell.flush()
        return self._answer()

    def _connect(self):
        try:
            return socket.create_connection(("127.0.0.1", self._shell_port), timeout=600)
        except ConnectionRefusedError:
            return None

    def _answer(self):
        printed = ""
        for line in self._shell:
            text, has_ended, code = line.partition(END)
            printed += text
            if has_ended:
                assert int(code) == 0, printed
                return printed
        raise AssertionError(f"the machine has stopped: {printed}")
