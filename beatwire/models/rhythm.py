"""`python -m beatwire.models.rhythm`: the first release's way to refit or cross-validate the networks."""

import argparse
import runpy
import sys

from beatwire.models.rhythm_networks import KIND, SHIPPED_RHYTHM

DATABASES = ("mitdb", "cinc2017", "cudb", "vfdb", "cinc2015", "nsrdb")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m beatwire.models.rhythm",
        description="Fit the VF and AF networks on the databases under BEATWIRE_DATA, and replace the "
        "shipped ones. `beatwire train --model rhythm` writes them to a file of your own instead.",
    )
    parser.add_argument("--cross-validate", action="store_true", help="print figures, and write nothing")
    parser.add_argument("--seed", default="0")
    options = parser.parse_args()
    if options.cross_validate:
        command = ["evaluate", *DATABASES, "--cross-validate"]
    else:
        command = ["train", "--output", str(SHIPPED_RHYTHM), "--force"]
    sys.argv[1:] = [*command, "--model", KIND, "--seed", options.seed]
    runpy.run_module("beatwire", run_name="__main__")


if __name__ == "__main__":
    main()
