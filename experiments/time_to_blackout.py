"""How long until a blackout? The survival curve of RTS-79 with its network, as the load grows."""

import argparse
from pathlib import Path

import desim
import desim.plots


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="rts79-network")
    parser.add_argument("-n", type=int, default=1000, help="replications")
    arguments = parser.parse_args()

    Path("results").mkdir(exist_ok=True)
    for scale in (1.0, 1.1):
        scenario = desim.load(arguments.scenario, {"load.scale": scale})
        result = desim.blackout(scenario, replications=arguments.n, seed=1, progress=True)
        print(f"Load times {scale}\n{result}")
        for percent, found in result.to_dict()["quantiles"].items():
            if found["mean"] is not None:
                print(f"{percent}% have had a blackout by {found['mean']:,.0f} h")
        desim.plots.survival(result).figure.savefig(f"results/time_to_blackout_{scale}.png")


if __name__ == "__main__":
    main()
