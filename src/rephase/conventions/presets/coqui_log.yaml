# Most recipes of coqui-ai/TTS: signal_norm=False, spec_gain=1, log_func="np.log" and mel_fmax=8000
base: tacotron2
floor: 1.0e-8
