"""Solving on a coarser STFT than the problem's, where the finer one adds only time and is unknown to the models."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.mel import on_fewer_bins
from rephase.dsp.stft import STFT, uncentred
from rephase.solvers.problem import Mel, Problem

_MOST_FRAMES_PER_WINDOW, _THINNED_FRAMES_PER_WINDOW = 10, 8
_MOST_WINDOWS_PER_FFT = 2.5  # the models have seen up to 2.2


def thinned(problem: Problem) -> Problem:
    """Return the problem of every few frames, if they overlap more than any that the models have seen."""
    stft = problem.stft
    if stft.win_length <= _MOST_FRAMES_PER_WINDOW * stft.hop_length:
        return problem
    step = -(-stft.win_length // (_THINNED_FRAMES_PER_WINDOW * stft.hop_length))
    coarse = STFT(stft.n_fft, step * stft.hop_length, stft.win_length, stft.window, stft.center, stft.pad_mode)
    return replace(problem.excerpt(0, problem.magnitude.shape[1], step), stft=coarse)


def with_less_padding(problem: Problem) -> Problem:
    """Return the problem of a mel spectrogram with an FFT as short as the window, if its own is much longer."""
    stft, mel = problem.stft, problem.mel
    if mel is None or stft.n_fft <= _MOST_WINDOWS_PER_FFT * stft.win_length:
        return problem
    smaller = STFT(stft.win_length + stft.win_length % 2, stft.hop_length, stft.win_length, stft.window, center=False)
    mel = Mel(mel.spectrogram, on_fewer_bins(mel.bank, smaller.n_bins), mel.power)
    return replace(problem, magnitude=mel.first_guess(), stft=smaller, length=None, mel=mel)


def on_the_grid_of(problem: Problem, coarse: Problem, blocks: Iterator[Array]) -> Iterator[Array]:
    """Turn the blocks (time, frequency) of `coarse` into those of `problem`, by way of their sound.

    Each is on the scale of its own `Problem.frames`. The first windows of both cover the same samples.
    """
    if coarse is problem:
        return blocks
    n_frames, source, target = problem.magnitude.shape[1], uncentred(coarse.stft), uncentred(problem.stft)
    lead = (target.n_fft - target.win_length) // 2 - (source.n_fft - source.win_length) // 2
    signal = source.synthesise_blocks(blocks, coarse.magnitude.shape[1], target.n_samples(n_frames) - lead)
    signal *= coarse.peak / problem.peak
    return target.analyse_blocks(np.pad(signal, (lead, 0)), n_frames)
