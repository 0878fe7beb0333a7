"""The nine workloads on strewfs and on GlusterFS, in turns."""

import json
import shlex
import statistics
import subprocess
from pathlib import Path

from subject import Settings, Subject

HERE = Path(__file__).resolve().parent
Figures = dict[str, tuple[float, str]]


def run_workloads(root: Path, go_cold: str) -> Figures:
    command = [HERE / "workloads", root, "--json", "--cold-cmd", go_cold]
    output = subprocess.check_output([str(word) for word in command])
    return {name: (each["value"], each["unit"]) for name, each in json.loads(output).items()}


def on_strewfs(build: Path, folder: Path) -> Figures:
    volume = Subject(build, folder, "rs:4+2", [f'url = "disk{number}"' for number in range(6)])
    steps = [[volume.program, "umount", volume.root], ["rm", "-rf", volume.state / "cache"],
             [volume.program, "mount", volume.config, volume.root]]
    with volume.mounted():
        figures = run_workloads(
            volume.root, " && ".join(shlex.join(map(str, step)) for step in steps))
    volume.forget(folder)
    return figures


def on_gluster(folder: Path) -> Figures:
    def peer(verb: str) -> list[str]:
        return [str(HERE / "peer"), verb, "gluster", str(folder)]

    try:
        subprocess.run(peer("up"), check=True)
        return run_workloads(folder / "mnt", shlex.join(peer("remount")))
    finally:
        subprocess.run(peer("down"), check=True)


def measure(settings: Settings, folder: Path) -> None:
    rounds = [(on_strewfs(settings.build, folder / f"strewfs{run}"),
               on_gluster(folder / f"gluster{run}")) for run in range(settings.runs)]
    print(f"Workloads, {settings.describe_runs()}:")
    print(f"  {'':14} {'strewfs 4+2':>12} {'GlusterFS 4+2':>14}")
    for name, (_, unit) in rounds[0][0].items():
        ours, theirs = (statistics.median(each[side][name][0] for each in rounds)
                        for side in (0, 1))
        print(f"  {name:14} {ours:12,.2f} {theirs:14,.2f} {unit}", flush=True)
