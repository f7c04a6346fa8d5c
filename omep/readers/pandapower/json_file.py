"""Reads the files of `pandapower.to_json`."""

import json
from pathlib import Path

import pandapower

from omep.errors import GridError
from omep.readers.pandapower.network import PandapowerNetwork
from omep.readers.pandapower.screening import screened
from omep.readers.pandapower.upgrade import decoding, upgraded


def read_json(path: Path, text: str) -> PandapowerNetwork:
    with decoding(str(path)):
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            raise GridError(
                f"{path}, line {error.lineno}, column {error.colno}: the JSON is damaged or cut short ({error.msg}). "
                "Export the net again with pandapower.to_json."
            ) from None
        # The oldest files are a bare dictionary of tables.
        if document.get("_class") != "pandapowerNet" and not isinstance(document.get("bus"), dict):
            raise GridError(f"{path}: this JSON file is not a pandapower net. Write one with pandapower.to_json.")
        net = pandapower.from_json_string(screened(str(path), document), convert=False)
        return PandapowerNetwork(path.name, upgraded(net))
