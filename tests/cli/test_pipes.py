"""`rephase invert` between two pipes."""

import signal
import subprocess

import numpy as np
import pytest
import soundfile
from helpers import command

import rephase

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def test_samples_come_before_the_pipe_ends(voice):
    mel, stream = rephase.spectrogram(voice, "hifigan"), rephase.Stream("hifigan", look_ahead=2)
    early, rest = stream.push(mel[:, :20]), np.concatenate([stream.push(mel[:, 20:]), stream.flush()])
    with subprocess.Popen(command("invert", "-", "-", "--preset", "hifigan", "--look-ahead", 2), **PIPES) as process:
        process.stdin.write(mel[:, :20].T.tobytes())
        process.stdin.flush()
        np.testing.assert_array_equal(np.frombuffer(process.stdout.read(early.nbytes), "<f4"), early)
        samples, printed = process.communicate(mel[:, 20:].T.tobytes(), timeout=300)
    assert process.returncode == 0
    assert b"frames of 80 float32 values" in printed
    np.testing.assert_array_equal(np.frombuffer(samples, "<f4"), rest)


@pytest.mark.parametrize(("head", "message"), [(b"", b"3 more bytes"), (b"\x93NUMPY", b"a .npy file")])
def test_a_pipe_that_is_not_whole_frames_fails_and_keeps_its_sound(tmp_path, voice, head, message):
    frames = head + abs(rephase.STFT(256).forward(voice)).T.tobytes() + b"abc"
    arguments = command("invert", "-", tmp_path / "out.wav", "--sr", 16000, "--n-fft", 256, "--method", "rtpghi")
    done = subprocess.run(arguments, input=frames, capture_output=True, timeout=300)
    assert done.returncode != 0
    assert message in done.stderr
    assert not (tmp_path / "out.wav").exists() if head else soundfile.info(tmp_path / "out.wav").frames == len(voice)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_keeps_the_sound_so_far(tmp_path, voice, number):
    frames = abs(rephase.STFT(256).forward(np.tile(voice, 4))).T.tobytes()  # far more than a pipe holds
    arguments = command("invert", "-", tmp_path / "out.wav", "--sr", 16000, "--n-fft", 256, "--method", "rtpghi")
    with subprocess.Popen(arguments, **PIPES, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)) as process:
        process.stdin.write(frames)
        process.stdin.flush()
        process.send_signal(number)
        assert process.wait(300) == 128 + number
        assert b"output_dir" not in process.stderr.read()
    assert soundfile.info(tmp_path / "out.wav").frames > 2 * len(voice)
