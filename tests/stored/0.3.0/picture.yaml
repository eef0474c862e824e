sr: 16000
n_fft: 512                  # 100% sure
win_length: 512             # 100% sure
hop_length: 128             # 100% sure
framing: centred            # assumed: it only moves the sound in time
window: hann                # 100% sure
power: 1.0                  # 100% sure
dropped_rows: none          # 100% sure
n_mels: null                # 100% sure
relative_to_peak: true      # assumed: the level is lost, so the sound is normalised
compression: db             # 100% sure
gain: 3.188                 # 100% sure
offset: 255.0
highest_first: true         # 100% sure
time_first: false           # 100% sure
colormap: magma
plot_area: [10, 292, 69, 642]
