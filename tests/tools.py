"""What each tool makes of a signal: by the tool itself where it installs, else by its source's equations."""

import kaldi_native_fbank
import librosa
import numpy as np
import scipy.signal
import torch


def torch_magnitude(x, n_fft, hop, win=None, center=True):
    window = torch.hann_window(win or n_fft)
    return torch.stft(torch.tensor(x), n_fft, hop, win, window, center, return_complex=True).abs().numpy()


def bank(sr, n_fft, n_mels, **options):
    return librosa.filters.mel(sr=sr, n_fft=n_fft, n_mels=n_mels, **options)


def hifigan(x, sr=22050, n_mels=80, fmax=8000):
    magnitude = np.sqrt(torch_magnitude(np.pad(x, 384, "reflect"), 1024, 256, center=False) ** 2 + 1e-9)
    return np.log(np.maximum(bank(sr, 1024, n_mels, fmax=fmax) @ magnitude, 1e-5))


def whisper(x, n_mels=80):
    log = np.log10(np.maximum(bank(16000, 400, n_mels) @ torch_magnitude(x, 400, 160)[:, :-1] ** 2, 1e-10))
    return (np.maximum(log, log.max() - 8) + 4) / 4


def kaldi(x, n_mels=80, sr=16000):
    options = kaldi_native_fbank.FbankOptions()
    options.frame_opts.dither, options.frame_opts.samp_freq, options.mel_opts.num_bins = 0, sr, n_mels
    online = kaldi_native_fbank.OnlineFbank(options)
    online.accept_waveform(sr, x.tolist())
    online.input_finished()
    return np.array([online.get_frame(t) for t in range(online.num_frames_ready)])


def coqui(x, preemphasis=0.0):
    magnitude = abs(librosa.stft(scipy.signal.lfilter([1, -preemphasis], [1], x), n_fft=1024, pad_mode="reflect"))
    below_reference = 20 * np.log10(np.maximum(bank(22050, 1024, 80) @ magnitude, 1e-8)) - 20
    return np.clip(8 * (below_reference + 100) / 100 - 4, -4, 4)


def riffusion(x):
    mel = bank(44100, 17640, 512, fmax=10000, htk=True, norm=None) @ torch_magnitude(x, 17640, 441, 4410)
    grey = (255 - 255 * (mel / mel.max()) ** 0.25).astype(np.uint8)[::-1]
    return np.stack([grey] * 3, axis=-1)


def snipped_frames(x, size, hop, symmetric=False):
    window = scipy.signal.get_window("hann", size, fftbins=not symmetric)
    return np.array([window * x[start : start + size] for start in range(0, len(x) - size + 1, hop)])


def tensorflow(x, n_fft, hop_length, win_length):
    return abs(np.fft.rfft(snipped_frames(x, win_length, hop_length, symmetric=win_length % 2), n_fft))


def matlab(x, n_fft=128, hop_length=32):
    """Frequencies run over (-pi, pi]."""
    spectra = abs(np.fft.fft(snipped_frames(x, n_fft, hop_length))).T
    return spectra[np.arange(n_fft // 2 + 1 - n_fft, n_fft // 2 + 1)]


def scipy_sizes(n_fft=256, hop_length=None, win_length=None):
    size = win_length or n_fft
    return {"nfft": n_fft, "nperseg": size, "noverlap": hop_length and size - hop_length}


def short_time_fft(x, n_fft, hop_length, win_length=None, window="hann"):
    samples = scipy.signal.get_window(window, win_length or n_fft)
    return abs(scipy.signal.ShortTimeFFT(samples, hop_length, 16000, mfft=n_fft).stft(x))


TOOLS = {
    "hifigan": hifigan,
    "tacotron2": lambda x: np.log(np.maximum(bank(22050, 1024, 80, fmax=8000) @ torch_magnitude(x, 1024, 256), 1e-5)),
    "bigvgan": lambda x: hifigan(x, 24000, 100, None),
    "vocos": lambda x: np.log(
        np.maximum(bank(24000, 1024, 100, htk=True, norm=None) @ torch_magnitude(x, 1024, 256), 1e-7)
    ),
    "whisper": whisper,
    "kaldi": kaldi,
    "coqui": coqui,
    "torchaudio": lambda x, n_fft=400, hop_length=None: torch_magnitude(x, n_fft, hop_length or n_fft // 2) ** 2,
    "torchaudio_mel": lambda x: bank(16000, 400, 128, htk=True, norm=None) @ torch_magnitude(x, 400, 200) ** 2,
    "riffusion": riffusion,
    "librosa": lambda x, **sizes: abs(librosa.stft(x, **sizes)),
    "librosa_mel": lambda x, **sizes: librosa.feature.melspectrogram(y=x, **sizes),
    "scipy_stft": lambda x, **sizes: abs(scipy.signal.stft(x, **scipy_sizes(**sizes))[2]),
    "scipy_spectrogram": lambda x, sr, **sizes: scipy.signal.spectrogram(x, sr, **scipy_sizes(**sizes))[2],
    "scipy_shorttimefft": short_time_fft,
    "tensorflow": tensorflow,
    "matlab": matlab,
}
