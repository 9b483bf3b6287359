"""Record what a list of `doublemodel` commands gives, and compare a later state of the code with that.

    python benchmarks/regression.py record COMMANDS.txt REFERENCE
    python benchmarks/regression.py compare COMMANDS.txt REFERENCE [--only 3,17] [--tolerance 0.001]

Each line of COMMANDS.txt is one `run` or `volume` command, with paths relative to that file. `--target auto` and an
output are added. A comparison asks for the same exit status, the same findings with the same remedies, and the same
image. It ends with status 1 if any command differs.
"""

import argparse
import contextlib
import io
import json
import shlex
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr

from napari_doublemodel.cli.app import main as doublemodel


def run(command, folder):
    """The facts of one command, and its image."""
    words = shlex.split(command)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(folder):
        out = Path(scratch, "out.zarr" if words[0] == "volume" else "out")
        sys.argv = ["doublemodel", *words, "--target", "auto", "--out", str(out)]
        printed = io.StringIO()
        began = time.perf_counter()
        status = None
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            try:
                doublemodel()
            except SystemExit as leaving:
                status = leaving.code
        seconds = time.perf_counter() - began
        record, image = read_result(out)
    facts = {
        "command": command,
        "status": status,
        "findings": [[finding["code"], finding["remedy"]] for finding in record.get("findings", [])],
        "alpha": record.get("alpha"),
        "seconds": seconds,
        "printed": printed.getvalue(),
    }
    return facts, image


def read_result(out):
    """The record and the image of a run or a volume. Both are empty where the command was refused."""
    if (out / "run.json").exists():
        return json.loads((out / "run.json").read_text(encoding="utf-8")), tifffile.imread(out / "reconstruction.tif")
    if (out / ".zattrs").exists():
        group = zarr.open_group(out, mode="r")
        return group.attrs["doublemodel"], group["0"][:]
    return {}, np.zeros(0)


def differences(facts, image, old_facts, old_image, tolerance):
    """What has changed, in words."""
    changed = [
        f"{key}: {old_facts[key]} -> {facts[key]}" for key in ("status", "findings") if facts[key] != old_facts[key]
    ]
    if image.shape != old_image.shape:
        return [*changed, f"shape: {old_image.shape} -> {image.shape}"]
    distance = np.linalg.norm(image - old_image) / (np.linalg.norm(old_image) or 1)
    if distance > tolerance:
        changed.append(f"image: {distance:.2%} apart, alpha {old_facts['alpha']:.4g} -> {facts['alpha']:.4g}")
    return changed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("commands", type=Path)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--only", help="Line numbers, counted from 1.")
    parser.add_argument("--tolerance", type=float, default=0.001, help="The images' greatest relative distance.")
    arguments = parser.parse_args()
    arguments.reference.mkdir(parents=True, exist_ok=True)
    commands = dict(enumerate(arguments.commands.read_text(encoding="utf-8").splitlines(), 1))
    numbers = [int(number) for number in arguments.only.split(",")] if arguments.only else list(commands)

    differing, seconds, old_seconds = 0, 0.0, 0.0
    for number in numbers:
        facts, image = run(commands[number], arguments.commands.parent)
        seconds += facts["seconds"]
        facts_file = arguments.reference / f"{number}.json"
        if arguments.action == "record":
            facts_file.write_text(json.dumps(facts, indent=1), encoding="utf-8")
            np.save(facts_file.with_suffix(".npy"), image)
            continue
        old_facts = json.loads(facts_file.read_text(encoding="utf-8"))
        old_seconds += old_facts["seconds"]
        if changed := differences(
            facts, image, old_facts, np.load(facts_file.with_suffix(".npy")), arguments.tolerance
        ):
            differing += 1
            print(f"{number}: {commands[number]}", *(f"    {each}" for each in changed), sep="\n", flush=True)
    print(f"{len(numbers)} commands in {seconds:.0f} s (recorded: {old_seconds:.0f} s); {differing} differ.")
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
