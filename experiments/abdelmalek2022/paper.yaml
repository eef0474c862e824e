citation: >-
  Abdelmalek, Mnasri and Benzarti, "Audio signal reconstruction using phase retrieval: implementation and
  evaluation", 2022
overrides: stft=abdelmalek save_audio=10
parts:
  timit:
    label: TIMIT
    corpus: timit
    overrides: dataset.per_sex=10
    synthetic: dataset.kinds=[speech]
    labels: {kind: speech}
  ptdb:
    label: PTDB
    corpus: ptdb
    overrides: dataset.per_sex=10
    synthetic: dataset.kinds=[speech] dataset.rate=48000 dataset.seed=1
    labels: {kind: speech}
  sqam:
    label: SQAM
    corpus: sqam
    # The paper does not name its ten. These are the music tracks in the code of Zaviska et al. 2021, "A survey and
    # an extensive evaluation of popular audio declipping methods": violin, clarinet, bassoon, harp, glockenspiel,
    # celesta, accordion, guitar, piano and wind ensemble.
    overrides: dataset.tracks=[8,16,18,25,35,41,42,58,60,66] dataset.max_seconds=10
    synthetic: dataset.kinds=[instrument] dataset.rate=44100
    labels: {kind: music}
# A file belongs to the first group whose labels it has.
groups:
  voice:
    Music: {kind: [music, instrument]}
    Speech M: {sex: M}
    Speech F: {sex: F}
  sound:
    Music: {kind: [music, instrument]}
    Speech: {kind: speech}
not_measured:
  table6: The MOS and DMOS scales, which `rephase listen` uses.
  fig1: A diagram of RTISI.
  fig2: A diagram of SPSI.
  fig3: A diagram of RTPGHI.
  fig4: A diagram of the proposed method.
  fig10: Listening tests. `rephase listen build --protocol mos|dmos|preference` makes them.
