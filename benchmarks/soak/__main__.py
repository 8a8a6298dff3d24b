"""python -m benchmarks.soak [--seed N] [--minutes M] [--plant FAULT] [--keep]"""

import argparse
import gc
import shutil
import signal
import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.soak import checks, derived
from benchmarks.soak.planted import PLANTS
from benchmarks.soak.run import soak

SHOWN = 5


def parse_arguments():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.soak",
        description="Runs daq under random faults and kills. Exits 1 if a guarantee is broken.",
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument(
        "--plant",
        action="append",
        choices=PLANTS,
        help="put a bug into daq, to see a check fail; may be repeated",
    )
    parser.add_argument("--keep", action="store_true", help="keep the logs of a run that passes")
    arguments = parser.parse_args()
    if not 0.25 <= arguments.minutes <= 60:
        parser.error("--minutes should be from 0.25 to 60: every reading is held in memory")
    return arguments


def listing(kinds):
    return ", ".join(f"{count} {kind}" for kind, count in sorted(Counter(kinds).items()))


def keep_evidence(run, folder):
    logs = {"replies": run.replies, "episodes": run.episodes, "usage": run.steady.usage}
    for name, entries in logs.items():
        (folder / f"{name}.txt").write_text("".join(f"{entry}\n" for entry in entries))
    print(f"The logs and the histories are in {folder}")


def main():
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that its servers end with it
    gc.set_threshold(100_000)  # a collection over the logs would make every slave late
    folder = Path(tempfile.mkdtemp(prefix="daq-soak-"))
    run = soak(folder, arguments.seed, arguments.minutes * 60, arguments.plant)

    print(f"Seed {arguments.seed}, {arguments.minutes:g} minutes, {len(run.replies):,} requests")
    print(f"Faulty replies: {listing(reply.fault for reply in run.replies if reply.fault)}")
    print(f"Episodes: {listing(episode.kind for episode in run.episodes)}")
    failed = False
    for check in (*checks.CHECKS, *derived.CHECKS):
        problems = []
        seen = check(run, problems)
        print(f"{'FAILED' if problems else 'ok':6} {check.__name__:9} {seen}")
        for problem in problems[:SHOWN]:
            print(f"{'':16} {problem}")
        if len(problems) > SHOWN:
            print(f"{'':16} and {len(problems) - SHOWN:,} more")
        failed |= bool(problems)
    if failed or arguments.keep:
        keep_evidence(run, folder)
    else:
        shutil.rmtree(folder)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
