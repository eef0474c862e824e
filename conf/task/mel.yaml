_target_: rephase.lab.tasks.MelSpectrogram
preset: null  # a tool's name, such as hifigan, or a preset file. It sets the rate, the STFT and what is null below.
n_mels: ${unless:${.preset},80}
power: ${unless:${.preset},1.0}
fmin: ${unless:${.preset},0.0}
fmax: null
htk: ${unless:${.preset},false}
blur: 0.0  # 1 smooths the log mel spectrogram about as a network's prediction is
