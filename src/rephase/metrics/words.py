"""The word error rate, with Whisper as the listener."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rephase.data.audio import resample
from rephase.dsp.arrays import Array
from rephase.errors import InputError, SetupError
from rephase.metrics.extras import extra_library, remembered
from rephase.metrics.pairs import checked_signal

_RATE, _WINDOW_SECONDS = 16000, 30  # Whisper's


def wer(reference: Any, estimate: Any, sr: float, model: str, language: str = "en") -> float:
    """The words that Whisper gets wrong in `estimate`, in percent of the reference's. It needs the `wer` extra.

    `reference` is the transcript, or a signal that Whisper then transcribes too. `model` is a Whisper's folder, or its
    name on Hugging Face, such as "openai/whisper-small". Both texts pass Whisper's normaliser.
    """
    sound = checked_signal(estimate, "The estimate", sr, least_seconds=0.1)
    jiwer, options = extra_library("jiwer", "wer"), (os.path.expanduser(str(model)), language)
    tokenizer = _whisper(*options).processor.tokenizer
    normalise = tokenizer.normalize if language == "en" else tokenizer.basic_normalize
    if not isinstance(reference, str):
        reference = remembered(_transcribe, checked_signal(reference, "The reference", sr), sr, *options)
    if not any(map(str.isalnum, wanted := normalise(reference))):
        raise InputError("The reference has no words.")
    return float(100 * jiwer.wer(wanted, normalise(_transcribe(sound, sr, *options))))


class _Whisper(NamedTuple):
    processor: Any
    model: Any
    options: dict[str, str]  # of `generate`


@lru_cache(maxsize=1)
def _whisper(name: str, language: str) -> _Whisper:
    transformers = extra_library("transformers", "wer")
    try:
        with _quietly():
            processor = transformers.WhisperProcessor.from_pretrained(name)
            model = transformers.WhisperForConditionalGeneration.from_pretrained(name).float().eval()
    except (OSError, ValueError) as error:
        raise SetupError(f"Cannot load the Whisper model {name!r}: {str(error).splitlines()[0]}") from error
    is_multilingual = getattr(model.generation_config, "is_multilingual", False)
    if f"<|{language}|>" not in (model.generation_config.lang_to_id if is_multilingual else ["<|en|>"]):
        raise SetupError(f"{name} does not know the language {language!r}. Give its code, such as 'en'.")
    return _Whisper(processor, model, {"language": language, "task": "transcribe"} if is_multilingual else {})


def _transcribe(signal: Array, sr: float, name: str, language: str) -> str:
    if not signal.any():  # Whisper would invent a word
        return ""
    processor, model, options = _whisper(name, language)
    samples = resample((signal / max(1.0, np.abs(signal).max())).astype(np.float32), sr, _RATE)
    is_long = len(samples) > _WINDOW_SECONDS * _RATE
    framing = {"truncation": False, "padding": "longest" if is_long else "max_length", "return_attention_mask": True}
    with _quietly():
        inputs = processor(samples, sampling_rate=_RATE, return_tensors="pt", **framing)
        tokens = model.generate(**inputs, return_timestamps=is_long, **options)
        return str(processor.batch_decode(tokens, skip_special_tokens=True)[0])


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back transformers' remarks on its own defaults, which it would make for every file."""
    logging = extra_library("transformers", "wer").logging
    level = logging.get_verbosity()
    logging.set_verbosity_error()
    try:
        yield
    finally:
        logging.set_verbosity(level)
