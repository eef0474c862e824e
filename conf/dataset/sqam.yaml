_target_: rephase.data.corpora.sqam
root: null
tracks: null  # default: all that are there
# These numbers are recalled, not checked against a copy. Compare them with the EBU's booklet.
speech: {F: [49, 51, 53], M: [50, 52, 54]}
instruments: {flute: 13, oboe: 14, clarinet: 16, trombone: 22, piano: 39}
test_signals: [1, 2, 3, 4, 5, 6, 7]  # tones, noise and electronic gongs
