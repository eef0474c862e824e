# The likeliest presets: none of them 99%
# All together are 93% sure.
sr: 16000
n_fft: 1024                 # assumed: beside the window's length, it hardly shows in mel bands
win_length: 1024            # 71% sure
hop_length: 256             # 98% sure
framing: centred            # assumed: it only moves the sound in time
preemphasis: 0.0            # 98% sure
power: 2.0                  # 76% sure
axis: mel
n_mels: 128
fmin: 0.0
fmax: 8000.0
htk: false
norm: slaney                # 78% sure
relative_to_peak: true      # assumed: the level is lost, so the sound is normalised
compression: db             # 99% sure
gain: 3.1875                # 98% sure
offset: 255
limits: [0, 255]
highest_first: true         # 99% sure
time_first: false           # 99% sure
colormap: magma
plot_area: [38, 285, 40, 238]
hertz_axis: true
seconds: 1.0
