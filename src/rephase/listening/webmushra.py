"""The same test as a config for webMUSHRA (Schoeffler et al. 2018), which is not bundled."""

import math
import re
from collections.abc import Iterator
from typing import Any

import yaml

from rephase.listening.design import REFERENCE, Design
from rephase.listening.protocols import PROTOCOLS

LISTENER_COLUMN = "listener"
RATE = 48000  # one rate for all files, and the one that most browsers run at
_CHANNELS = 2  # webMUSHRA plays a mono file in the left ear only
_STARS = {
    "img": "configs/resources/images/star_off.png",
    "imgSelected": "configs/resources/images/star_on.png",
    "imgHigherResponseSelected": "configs/resources/images/star_on.png",
}


def webmushra_files(design: Design) -> Iterator[tuple[str, bytes]]:
    """Paths are relative to webMUSHRA's own root. A stimulus is named by its trial's id."""
    key, protocol = design.key, PROTOCOLS[design.key["protocol"]]
    design.resample_to(RATE)
    pages = {}
    for trial in sorted([*key["training"], *key["trials"]], key=lambda trial: trial["id"]):
        stem = f"configs/resources/audio/{key['test']}/{trial['id']}"
        method = next((each for each in trial["methods"] if each != REFERENCE), REFERENCE)
        yield f"{stem}.wav", design.wav(trial["item"], method, _CHANNELS)
        page: dict[str, Any] = {
            "id": trial["id"],
            "name": "Training" if trial in key["training"] else "Listening test",
        }
        page |= {"content": protocol.question, "stimuli": {trial["id"]: f"{stem}.wav"}}
        if key["protocol"] == "bs1116":
            yield f"{stem}-a.wav", design.wav(trial["item"], REFERENCE, _CHANNELS)
            page = {
                "type": "bs1116",
                **page,
                "reference": f"{stem}-a.wav",
                "showWaveform": False,
                "enableLooping": True,
            }
        else:
            grades = [{"value": str(5 - i), "label": label, **_STARS} for i, label in enumerate(protocol.scale)]
            page = {"type": "likert_single_stimulus", **page, "mustRate": True, "response": grades[::-1]}
        pages[trial["id"]] = page
    instructions = "".join(f"<p>{line}</p>" for line in ("Please wear headphones.", *protocol.instructions))
    config = {
        "testname": "Listening test",
        "testId": key["test"],
        "bufferSize": 2048,
        "stopOnErrors": True,
        "showButtonPreviousPage": False,
        "remoteService": "service/write.php",
        "pages": [
            {"type": "generic", "id": "instructions", "name": "Instructions", "content": instructions},
            *(pages[trial["id"]] for trial in key["training"]),
            ["random", *(pages[trial["id"]] for trial in key["trials"])],
            {
                "type": "finish",
                "name": "Thank you",
                "content": "Enter your listener id, and send your answers.",
                "showResults": False,
                "writeResults": True,
                # webMUSHRA's CSVs say nothing else about who answered.
                "questionnaire": [{"type": "text", "label": "Listener id", "name": LISTENER_COLUMN, "optional": False}],
            },
        ],
    }
    yield f"configs/{key['test']}.yaml", _for_its_parser(config).encode()


class _Indented(yaml.SafeDumper):
    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)


def _for_its_parser(config: dict[str, Any]) -> str:
    """That reads `- - random` as one string, so an inner list starts on a line of its own. No line is folded."""
    text = yaml.dump(config, Dumper=_Indented, sort_keys=False, width=math.inf)
    return re.sub(r"^( *)- - ", r"\1-\n\1  - ", text, flags=re.MULTILINE)
