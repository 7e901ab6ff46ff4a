"""`feederplan init`: a commented study to start from."""

import json
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from feederplan.cli.terminal import say
from feederplan.errors import input_error
from feederplan.phrases import counted


def init(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The file to write.")] = Path(
        "study.toml"
    ),
    network: Annotated[
        str, typer.Option(metavar="SOURCE", help="The network, as a path from the study's folder.")
    ] = "pandapower:case33bw",
) -> None:
    """Write a commented study to start from, with how the network's tables were understood."""
    file = file / "study.toml" if file.is_dir() else file
    template = Template(Path(__file__).with_name("starter.toml").read_text(encoding="utf-8"))
    lines, left_open = ([], 0) if file.exists() else _mapping(network, file.parent)
    text = template.substitute(
        network=json.dumps(network, ensure_ascii=False),
        mapping="".join(f"\n{line}" for line in lines),
    )
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise input_error("exists already, and is left as it is", file=str(file)) from None
    except OSError as error:
        raise input_error(f"cannot be written: {error.strerror}", file=str(file)) from None
    say(f"Wrote {file}. Edit it, check it with `feederplan inspect`, then `feederplan run` it.")
    if left_open:
        say(f"Its [network] lists {counted(left_open, 'question')} that the network leaves open.")


def _mapping(source: str, folder: Path) -> tuple[list[str], int]:
    if source.startswith(("pandapower:", "simbench:")):
        return [], 0
    from feederplan.reading.networks.mapping import network_keys
    from feederplan.study.loading import parse_study

    return network_keys(parse_study({"network": {"source": source}}, folder).network)
