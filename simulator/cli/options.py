"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from simulator.config.root import Config

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config file.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a config key. Repeatable."),
]
Strategies = Annotated[
    list[str] | None,
    typer.Option("--strategy", metavar="NAME", help="S0 to S5, oracle or module:name. Repeatable."),
]
EXAMPLES = Path(__file__).resolve().parents[2] / "configs"


def configured(
    path: Path, settings: list[str] | None, strategies: list[str] | None = None
) -> "Config":
    """The config file with the command line's overrides. An example's bare name also works."""
    from simulator.config.loading import load_config, parse_overrides

    example = EXAMPLES / f"{path.name}.yaml"
    if not path.is_file() and len(path.parts) == 1 and example.is_file():
        path = example
    overrides = parse_overrides(settings)
    if strategies:
        overrides["strategies"] = ",".join(strategies)
    return load_config(path, overrides)
