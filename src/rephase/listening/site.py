"""The static page that listeners open.

A page opened from disk may not fetch files, but it may load scripts. So each trial's sound is a script.
"""

import base64
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from rephase.listening.design import Design
from rephase.listening.protocols import PROTOCOLS


def site_files(design: Design) -> Iterator[tuple[str, bytes]]:
    key = design.key
    for path in sorted(Path(__file__).with_name("page").iterdir()):
        yield path.name, path.read_bytes()
    public = {
        **{name: key[name] for name in ("test", "protocol")},
        **asdict(PROTOCOLS[key["protocol"]]),
        **{name: [trial["id"] for trial in key[name]] for name in ("training", "trials")},
    }
    yield "test.js", f"const TEST = {json.dumps(public, indent=1)};\n".encode()
    for trial in sorted([*key["training"], *key["trials"]], key=lambda trial: trial["id"]):
        sounds = [base64.b64encode(design.wav(trial["item"], method)).decode() for method in trial["methods"]]
        yield (
            f"sounds/{trial['id']}.js",
            f"Player.receive({json.dumps(trial['id'])}, {json.dumps(sounds)});\n".encode(),
        )
