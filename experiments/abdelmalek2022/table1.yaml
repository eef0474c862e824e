title: "Table 1: the test sets"
parts: [timit, ptdb, sqam]
overrides: +metric.llr.order=14 +metric.itakura_saito.order=14 +metric.cepstral_distance.order=14
metrics: [ser, seg_snr, llr, itakura_saito, cepstral_distance]
show: [rate, files, duration]
sweep:
  - method: {SPSI: solver=spsi}
rows: [data, voice]
columns: [metric]
published:
  columns: [rate, files, duration]
  rows:
    TIMIT / Speech M: [16, 10, 3.56]
    TIMIT / Speech F: [16, 10, 3.26]
    PTDB / Speech M: [48, 10, 7.81]
    PTDB / Speech F: [48, 10, 7.84]
    SQAM / Music: [44.1, 10, 10.00]
