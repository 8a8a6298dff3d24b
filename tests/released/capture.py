"""Captures the checked-out release: `python -m tests.released.capture`. See README.md."""

import json
import shutil
import sqlite3
import tarfile
import tempfile
import time
from pathlib import Path

from tests.released import surface
from tests.released.plant import RELEASE, Plant, clock_at, new_instruments, served
from tests.support.command import Service, daq
from tests.support.servers import Mosquitto, wait_until


def capture_data(folder):
    plant, instruments = Plant(folder), new_instruments()
    mux = instruments["mux"]

    def rows(table):
        db = sqlite3.connect(f"file:{folder}/data/history.db?mode=ro", uri=True)
        try:
            return db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
        finally:
            db.close()

    with served(instruments) as ports, Mosquitto() as broker:
        # A short max_age makes it pack soon. InfluxDB is down, so nothing is pruned.
        config = plant.configure(ports, broker=broker, history={"max_age": "6s"})
        daq("backup", config, "mux", RELEASE / "mux-backup.json", "--force")
        with Service(config, clock_at("2020-03-02T08:00:00Z")) as service:
            wait_until(lambda: rows("segments") >= 2)
            service.stop()

        with Service(plant.configure(ports), clock_at("2020-03-03T08:00:00Z")):
            for point in ("input_4", "input_5"):
                mux.pin(point, 700)
            wait_until(lambda: {"mux.input_4.latched", "mux.input_5.returned"} <= {*plant.alarms()})
            for point in ("input_4", "input_5"):
                mux.pin(point, 20)
            wait_until(lambda: not plant.alarms()["mux.input_5.returned"]["active"])
            daq("ack", config, "mux.input_1.too_hot", "--by", "Schicht Süd")
            daq("shelve", config, "mux.input_3.open_circuit", "7d")
            assert plant.request("/api/write", surface.WRITE | {"id": "c-17"})[0] == 200
            time.sleep(1)
            alarms, live = plant.alarms(), plant.get("/api/live")
        # Leaving the block is a kill -9, so the latest commits are only in the -wal file.

    for name in ("control.sock", "history.db-shm"):
        (folder / "data" / name).unlink()
    expected = folder / "expected"
    expected.mkdir()
    units = {d["device"]: {p["point"]: p["unit"] for p in d["points"]} for d in live["devices"]}
    labels = {d["device"]: {p["point"]: p["label"] for p in d["points"]} for d in live["devices"]}
    state = {"alarms": alarms, "units": units, "labels": labels}
    (expected / "state.json").write_text(json.dumps(state, indent=1))
    shutil.copytree(folder / "data", folder / "untouched")
    for name, flags in {"readings": (), "events": ("--events",)}.items():
        for form in ("jsonl", "csv"):
            text = daq("export", config, "--format", form, *flags).stdout
            (expected / f"{name}.{form}").write_text(text, "utf-8")
    print({table: rows(table) for table in ("journal", "segments", "blocks", "events", "state")})

    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    with tarfile.open(RELEASE / "data.tar.xz", "w:xz") as archive:
        archive.add(folder / "untouched", "data", filter=anonymous)
        archive.add(expected, "expected", filter=anonymous)


def save_names(file, names):
    (RELEASE / file).write_text("".join(f"{name}\n" for name in sorted(names)), "utf-8")


def capture_names(folder):
    save_names("commands.txt", surface.command_names())
    save_names("python.txt", surface.python_names())
    with surface.service_names(folder) as so_far:
        so_far()
        time.sleep(12)  # for the health measurement
        save_names("service.txt", so_far())


if __name__ == "__main__":
    for capture in (capture_data, capture_names):
        with tempfile.TemporaryDirectory() as temporary:
            capture(Path(temporary))
