"""The same test as a config for webMUSHRA (Schoeffler et al. 2018), which is not bundled."""

import math
import re
from collections.abc import Iterator
from typing import Any

import yaml

from rephase.listening.design import PROTOCOLS, REFERENCE, Design

LISTENER_COLUMN = "listener"
SOUND_CHECK = "soundcheck"  # the id of a page whose answer is no rating
RATE = 48000  # one rate for all files, and the one that most browsers run at
_CHANNELS = 2  # webMUSHRA plays a mono file in the left ear only
_STARS = {
    "img": "configs/resources/images/star_off.png",
    "imgSelected": "configs/resources/images/star_on.png",
    "imgHigherResponseSelected": "configs/resources/images/star_on.png",
}
# Without `mustPlayback`, a sound can be rated unheard. Its value is the name of the player's event: `true` never comes.
_LIKERT = {"type": "likert_single_stimulus", "mustRate": True, "mustPlayback": "ended"}
# webMUSHRA posts the answers as a form, unencoded: & cuts them off, and + and % are decoded. PHP's CSV writer then
# breaks its quoting after a backslash (x5c), and spaces alone are no id. So the field never holds any of these.
_ID_FILTER = (
    "<script>document.addEventListener('input', function (event) { var field = event.target; "
    f"if (field.id === '{LISTENER_COLUMN}') "
    r"field.value = field.value.trimStart().replace(/[&+%\x5c]/g, '_'); });</script>"
)


def webmushra_files(design: Design) -> Iterator[tuple[str, bytes]]:
    """Yield each file's path, relative to webMUSHRA's own root, and its content. A sound has its trial's id as name."""
    key, protocol = design.key, PROTOCOLS[design.key["protocol"]]
    design.resample_to(RATE)
    pages, sounds = {}, f"configs/resources/audio/{key['test']}"
    for trial in sorted([*key["training"], *key["trials"]], key=lambda trial: trial["id"]):
        stem = f"{sounds}/{trial['id']}"
        method = next((method for method in trial["methods"] if method != REFERENCE), REFERENCE)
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
            page = {**_LIKERT, **page, "content": f"{protocol.question} Play it to its end.", "response": grades[::-1]}
        pages[trial["id"]] = page
    instructions = "".join(f"<p>{line}</p>" for line in ("Please wear headphones.", *protocol.instructions))
    first: dict[str, Any] = {"type": "generic", "id": "instructions", "name": "Instructions", "content": instructions}
    if key["protocol"] == "bs1116":
        # On PHP 8, write.php saves a sitting and then fails unless its first answer is on a Likert scale. That would
        # make `showErrors` report every sitting as lost.
        yield (
            f"{sounds}/{SOUND_CHECK}.wav",
            design.wav((key["training"] or key["trials"])[0]["item"], REFERENCE, _CHANNELS),
        )
        first |= _LIKERT | {
            "id": SOUND_CHECK,
            "content": f"{instructions}<p>Play this sound to its end, and set a comfortable volume.</p>",
            "stimuli": {SOUND_CHECK: f"{sounds}/{SOUND_CHECK}.wav"},
            "response": [{"value": "ready", "label": "I am ready"}],
        }
    config = {
        "testname": "Listening test",
        "testId": key["test"],
        "bufferSize": 2048,
        "stopOnErrors": True,
        "showButtonPreviousPage": False,
        "remoteService": "service/write.php",
        "pages": [
            first,
            *(pages[trial["id"]] for trial in key["training"]),
            ["random", *(pages[trial["id"]] for trial in key["trials"])],
            {
                "type": "finish",
                "name": "Thank you",
                "content": f"Enter your listener id, and send your answers.{_ID_FILTER}",
                "showResults": False,
                "showErrors": True,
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
    """Write YAML without folded lines, and without `- - random`, which webMUSHRA's parser reads as one string."""
    text = yaml.dump(config, Dumper=_Indented, sort_keys=False, width=math.inf)
    return re.sub(r"^( *)- - ", r"\1-\n\1  - ", text, flags=re.MULTILINE)
