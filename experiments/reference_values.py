"""System indices of the three test systems at default settings, beside independent values."""

import math

import torch

import torchrel as tr

NAMES = ("lolp", "lolf", "eens")
STRESSED = {"scale_load": 1.5, "scale_capacity": 1.5}
# From a separate implementation with one plain LP for each state: (value, standard error).
ROWS = [
    ("rbts", "peak", {"network": False}, [(0.008341607, 0), (2.852235, 0), (823.25554, 0)]),
    ("rbts", "annual", {"network": False}, [(1.0915605 / 8736, 0), (0.2282067, 0), (9.861351, 0)]),
    ("rts79", "peak", {"network": False}, [(0.08457806, 0), (19.566003, 0), (128716.62, 0)]),
    ("rts79", "annual", {"network": False}, [(9.394175 / 8736, 0), (2.019675, 0), (1176.2985, 0)]),
    ("rts96", "annual", {"network": False}, [(0.1389139 / 8736, 0)]),
    ("rbts", "peak", {}, [(0.009761306, 0), (4.165155, 0), (1051.2731, 0)]),
    ("rbts", "annual", {}, [(0.001268971, 0), (1.234860, 0), (132.69449, 0)]),
    ("rts79", "peak", {}, [(0.0846470, 3e-7), (19.6299, 0.0003), (128786.3, 0.3)]),
    ("rts79", "annual", {}, [(0.0012028, 2e-7), (2.1965, 0.0003), (1299.5, 0.3)]),
    ("rts79", "annual", {"scale_rating": 0.8}, [(0.0014794, 5e-7), (2.6687, 7e-4), (1635.4, 0.9)]),
    ("rts79", "peak", STRESSED, [(0.11494, 4e-5), (25.245, 0.008), (262150, 53)]),
    ("rts96", "annual", {}, []),
]


@torch.no_grad()
def main() -> None:
    for case, load, options, references in ROWS:
        indices = tr.compile(tr.load_case(case), load=load, **options)()
        print(case, load, options or "")
        for place, name in enumerate(NAMES):
            value, error = (getattr(x, name).item() for x in (indices, indices.std_error))
            line = f"  {name} {value:.8g} ± {error:.2g}"
            if place < len(references):
                reference, theirs = references[place]
                gap = (
                    f"{(value - reference) / math.hypot(error, theirs):+.1f} errors"
                    if error
                    else f"{value / reference - 1:+.0e} relative"
                )
                line += f", against {reference:.8g} ± {theirs:g}: {gap}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
