"""Draw the picture in the README: the worst cascade of a study on IEEE 118, and its curves."""

import argparse
import io
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import desim

# With a palette, the file is far smaller and looks the same.
COLOURS = 256


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", "--replications", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("docs/cascade.png"))
    options = parser.parse_args()

    result = desim.compare(
        "ieee118-cascade",
        {"repair.crews": [2, 4, 8]},
        replications=options.replications,
        workers=options.workers,
        events="none",
    )
    print(result.verdict)

    figure, axes = plt.subplot_mosaic(
        [["map", "size"], ["map", "repair"]],
        figsize=(10.5, 6.4),
        width_ratios=[1.05, 1],
        layout="constrained",
    )
    desim.plots.cascade(result, axes["map"])
    desim.plots.exceedance(result, axes["size"], metric="energy_not_served_mwh")
    desim.plots.restoration(result, axes["repair"])
    axes["size"].set_xlim(left=100)
    axes["map"].set_anchor("N")
    figure.get_layout_engine().set(h_pad=0.1, w_pad=0.1)
    axes["repair"].get_legend().remove()
    for name, title, pad in (
        ("map", f"The worst of {options.replications:,} cascades on IEEE 118", 34),
        ("size", "How large losses get", 34),
        ("repair", "How fast load comes back", 6),
    ):
        axes[name].set_title(title, loc="left", fontweight="bold", pad=pad)

    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=150)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=5, dither=Image.Dither.NONE).save(
        options.out, optimize=True
    )
    print(f"{options.out}: {options.out.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
