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


def hifigan(x, sr=22050, n_mels=80, fmax=8000, n_fft=1024, hop=256, fmin=0, epsilon=1e-9):
    padded = np.pad(x, (n_fft - hop) // 2, "reflect")
    magnitude = np.sqrt(torch_magnitude(padded, n_fft, hop, center=False) ** 2 + epsilon)
    return np.log(np.maximum(bank(sr, n_fft, n_mels, fmin=fmin, fmax=fmax) @ magnitude, 1e-5))


def whisper(x, n_mels=80):
    log = np.log10(np.maximum(bank(16000, 400, n_mels) @ torch_magnitude(x, 400, 160)[:, :-1] ** 2, 1e-10))
    return (np.maximum(log, log.max() - 8) + 4) / 4


def kaldi(x, n_mels=80, sr=16000, snip_edges=True, high_freq=0):
    options = kaldi_native_fbank.FbankOptions()
    options.frame_opts.snip_edges, options.mel_opts.high_freq = snip_edges, high_freq
    options.frame_opts.dither, options.frame_opts.samp_freq, options.mel_opts.num_bins = 0, sr, n_mels
    online = kaldi_native_fbank.OnlineFbank(options)
    online.accept_waveform(sr, x.tolist())
    online.input_finished()
    return np.array([online.get_frame(t) for t in range(online.num_frames_ready)])


def coqui(x, preemphasis=0.0):
    magnitude = abs(librosa.stft(scipy.signal.lfilter([1, -preemphasis], [1], x), n_fft=1024, pad_mode="reflect"))
    below_reference = 20 * np.log10(np.maximum(bank(22050, 1024, 80) @ magnitude, 1e-8)) - 20
    return np.clip(8 * (below_reference + 100) / 100 - 4, -4, 4)


def parallel_wavegan(x, sr=22050, n_fft=1024, hop=256, win=None):
    return np.log10(np.maximum(bank(sr, n_fft, 80, fmin=80, fmax=7600) @ torch_magnitude(x, n_fft, hop, win), 1e-10)).T


def panns(x, sr=32000):
    power = bank(sr, 1024, 64, fmin=50, fmax=14000) @ torch_magnitude(x, 1024, sr // 100) ** 2
    return librosa.power_to_db(power, amin=1e-10, top_db=None).T


def nemo(x, n_mels=80):
    """The frames that count. The tool's array has zeros after them."""
    window = scipy.signal.get_window("hann", 400, fftbins=False)
    power = abs(librosa.stft(emphasised(x), n_fft=512, hop_length=160, win_length=400, window=window)) ** 2
    log = np.log(bank(16000, 512, n_mels) @ power[:, : len(x) // 160] + 2**-24)
    return (log - log.mean(axis=1, keepdims=True)) / (log.std(axis=1, ddof=1, keepdims=True) + 1e-5)


def speechbrain(x, sr=16000, n_mels=40):
    sizes = {"n_fft": 400, "win_length": sr // 40, "hop_length": sr // 100}
    corners = librosa.mel_frequencies(n_mels + 2, fmax=sr / 2, htk=True)
    distances = abs(np.linspace(0, sr / 2, 201)[:, None] - corners[1:-1]) / np.diff(corners)[:-1]
    power = abs(librosa.stft(x, window="hamming", **sizes)).T ** 2 @ np.maximum(0, 1 - distances)
    return librosa.power_to_db(power, amin=1e-10, top_db=80)


def matlab_mel(x, sr):
    size, overlap = (int(milliseconds * sr / 1000 + 0.5) for milliseconds in (30, 20))
    window = scipy.signal.get_window("hamming", size)
    power = scipy.signal.spectrogram(x, sr, window, size, overlap, detrend=False, scaling="spectrum")[2]
    return bank(sr, size, 32, htk=True) @ power


def keithito(x, sr=20000):
    mel = bank(sr, 2048, 80) @ torch_magnitude(emphasised(x), 2048, int(0.0125 * sr), int(0.05 * sr))
    return np.clip((20 * np.log10(np.maximum(mel, 1e-5)) - 20 + 100) / 100, 0, 1).T


def rayhane(x):
    power = abs(librosa.stft(emphasised(x), n_fft=2048, hop_length=275, win_length=1100)) ** 2
    below_reference = 20 * np.log10(np.maximum(bank(22050, 2048, 80, fmin=55, fmax=7600) @ power, 1e-5)) - 20
    return np.clip(8 * (below_reference + 100) / 100 - 4, -4, 4).T


def emphasised(x):
    return scipy.signal.lfilter([1, -0.97], [1], x).astype(np.float32)


def triangles_in_mels(n_mels, fmin, fmax):
    places, corners = (librosa.hz_to_mel(hz, htk=True) for hz in (np.linspace(0, 8000, 257), [fmin, fmax]))
    centres, step = np.linspace(*corners, n_mels + 2, retstep=True)
    return np.maximum(0, 1 - abs(places[:, None] - centres[1:-1]) / step)


def vggish(x):
    return np.log(abs(np.fft.rfft(snipped_frames(x, 400, 160), 512)) @ triangles_in_mels(64, 125, 7500) + 0.01)


def ast(x):
    """kaldi-native-fbank refuses so many bands, since one of them is empty."""
    frames = np.lib.stride_tricks.sliding_window_view(x.astype(float), 400)[::160]
    frames = frames - frames.mean(axis=1, keepdims=True)
    frames = frames - 0.97 * np.pad(frames, ((0, 0), (1, 0)), "edge")[:, :-1]
    power = abs(np.fft.rfft(frames * np.hanning(400), 512)) ** 2
    return (np.log(np.maximum(power @ triangles_in_mels(128, 20, 8000), 2**-23)) + 4.2677393) / (2 * 4.5689974)


def audio_diffusion(x):
    below_peak = librosa.power_to_db(librosa.feature.melspectrogram(y=x, n_mels=256), ref=np.max)
    return ((below_peak + 80) * 255 / 80 + 0.5).astype(np.uint8)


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
    "ast": ast,
    "lhotse": lambda x: kaldi(x, snip_edges=False, high_freq=-400),
    "vggish": vggish,
    "coqui": coqui,
    "coqui_log": lambda x: np.log(np.maximum(bank(22050, 1024, 80, fmax=8000) @ torch_magnitude(x, 1024, 256), 1e-8)),
    "bigvgan_44k": lambda x: hifigan(x, 44100, 128, None, 2048, 512),
    "parallel_wavegan": parallel_wavegan,
    "parallel_wavegan_24k": lambda x: parallel_wavegan(x, 24000, 2048, 300, 1200),
    "speecht5": lambda x: parallel_wavegan(x, 16000),
    "tacotron_keithito": keithito,
    "tacotron2_rayhane": rayhane,
    "cosyvoice2": lambda x: hifigan(x, 24000, n_fft=1920, hop=480),
    "diffsinger": lambda x: hifigan(x, 44100, 128, 16000, 2048, 512, fmin=40, epsilon=0).T,
    "rvc_40k": lambda x: hifigan(x, 40000, 125, None, 2048, 400, epsilon=1e-6),
    "audioldm": lambda x: np.log(np.maximum(bank(16000, 1024, 64) @ torch_magnitude(x, 1024, 160), 1e-5)).T,
    "panns": panns,
    "clap": lambda x: panns(x, 48000),
    "nemo": nemo,
    "speechbrain": speechbrain,
    "matlab_mel": matlab_mel,
    "audio_diffusion": audio_diffusion,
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
