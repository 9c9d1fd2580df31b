"""The experiments of Zaballa, Álvarez and Mazuelas, and two more, as Markdown tables and plots.

    python -m benchmarks.paper DATA CACHE [EXPERIMENT ...]

docs/accuracy.md says how to lay out DATA. CACHE keeps every run's forecasts, and is shared with benchmarks/blend.py.
A peer that is neither cached nor installed shows as "not run".
"""

import argparse
from pathlib import Path

from benchmarks.paper.experiments import EXPERIMENTS, MODELS, Choice
from benchmarks.paper.runs import Bench
from multiaplf.errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("experiments", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; by default all")
    parser.add_argument("--set", action="append", default=[], help="a name in sets.json; may be repeated")
    parser.add_argument("--model", action="append", default=[], choices=MODELS, help="peers run in `tables` only")
    parser.add_argument("--figures", type=Path, help="where the plots go; by default CACHE/figures")
    parser.add_argument("--openstef-python", type=Path, help="a Python with benchmarks/openstef-requirements.txt")
    args = parser.parse_args()
    if unknown := set(args.experiments) - set(EXPERIMENTS):
        parser.error(f"no experiment is named {', '.join(sorted(unknown))}. They are: {', '.join(EXPERIMENTS)}.")

    bench = Bench(args.data, args.cache, args.openstef_python)
    choice = Choice(args.set, args.model, args.figures or args.cache / "figures")
    try:
        for name in args.experiments or EXPERIMENTS:
            for table in EXPERIMENTS[name](bench, choice):
                print(table, flush=True)
    except FileNotFoundError as error:
        raise SystemExit(f"A file is missing: {error}. See docs/accuracy.md.") from None
    except InputError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
