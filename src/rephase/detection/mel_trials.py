"""A trial inversion of mel bands. Under a wrong bank the harmonics are misplaced, and no signal fits them as well."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from rephase.conventions import levels
from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset
from rephase.detection.findings import Candidate, best, probabilities
from rephase.detection.views import View
from rephase.dsp.arrays import Array, loudest_span
from rephase.errors import InputError
from rephase.networks.predictors import load_models
from rephase.solvers.auto import grids
from rephase.solvers.auto.verdicts import MelMeasurements
from rephase.solvers.problem import Mel, Problem

_BANK = ("fmin", "fmax", "htk")
_TRIALS, _LEAST_SHARE, _TRIAL_FRAMES, _SEARCHED_FRAMES = 5, 0.03, 96, 4000
ODDS_PER_DB = 0.6  # chosen on the validation recordings


def with_mel_trials(candidates: list[Candidate], view: View) -> list[Candidate]:
    """Share out the probability of the likeliest banks anew, by how well each fits with the best one's other fields."""
    chosen, shares = best(candidates).fields, defaultdict[tuple[Any, ...], float](float)
    banks = [tuple(candidate.fields[name] for name in _BANK) for candidate in candidates]
    for bank, candidate, share in zip(banks, candidates, probabilities(candidates), strict=True):
        shares[bank] += share * (candidate.fields["sr"] == chosen["sr"])
    tried = [bank for bank in sorted(shares, key=lambda bank: -shares[bank])[:_TRIALS] if shares[bank] > _LEAST_SHARE]
    if len(tried) < 2 or chosen["n_mels"] != len(view.values) or chosen["per_utterance"] != "none":
        return candidates
    try:
        preset = Preset(**chosen)
        values = levels.expand(view.values[:, :_SEARCHED_FRAMES], preset)
        misfits = [mel_misfit_db(values, replace(preset, **dict(zip(_BANK, bank, strict=True)))) for bank in tried]
    except InputError:  # the call itself will say what is wrong with a stated field
        return candidates
    before, odds = np.array([shares[bank] for bank in tried]), -ODDS_PER_DB * (np.array(misfits) - min(misfits))
    changes = dict(zip(tried, odds + np.log(before.sum() / (before @ np.exp(odds))), strict=True))
    return [candidate.plus(changes.get(bank, 0.0)) for bank, candidate in zip(banks, candidates, strict=True)]


def mel_misfit_db(values: Array, preset: Preset) -> float:
    """Return how far a quick inversion of the loudest frames is from these plain bands (bands, time)."""
    framing = Framing.of(preset)
    patch = values[:, loudest_span((values ** (0.5 / preset.power)).sum(axis=0), _TRIAL_FRAMES)]
    mel = Mel((patch / (patch.max() or 1)).astype(np.float32), framing.scaled_bank(len(patch)), preset.power)
    problem = grids.with_less_padding(Problem(mel.first_guess(), framing.stft, preset.sr, mel=mel))
    return MelMeasurements(load_models().attach(problem)).misfit_db
