# The plot is taken to reach half of sr. If its axis ends elsewhere, pass that end as fmax.
sr: 16000
n_fft: 1024                 # 99% sure
win_length: 1024            # 97% sure
hop_length: 256             # 99% sure
framing: centred            # assumed: it only moves the sound in time
window: hann                # 59% sure
power: 1.0                  # 98% sure
dropped_rows: none          # 99% sure
axis: log
relative_to_peak: true      # assumed: the level is lost, so the sound is normalised
compression: db             # 99% sure
gain: 3.188                 # 99% sure
offset: 254.0
highest_first: true         # 99% sure
time_first: false           # 99% sure
colormap: ['#362397', '#3928a2', '#3929a3', '#382ba5', '#372ca6', '#362ea8', '#3630a9',
  '#3531ab', '#3433ad', '#3334ae', '#3336b0', '#3238b1', '#3139b3', '#3139b3', '#303bb4',
  '#303db6', '#2f3eb8', '#2e40b9', '#2d41bb', '#2c45be', '#2b46bf', '#2a48c1', '#2a49c3',
  '#294bc4', '#284dc6', '#274ec7', '#2750c9', '#2651ca', '#2553cc', '#2455cd', '#2456cf',
  '#2358d1', '#2259d2', '#215bd4', '#215dd5', '#205ed7', '#1f60d8', '#1e61da', '#1e63dc',
  '#1e63dc', '#1d65dd', '#1c66df', '#1b68e0', '#1b6ae2', '#1a6be3', '#196de5', '#1870e8',
  '#1772ea', '#1673eb', '#1575ed', '#1576ee', '#1478f0', '#1479ef', '#147bee', '#147cee',
  '#147ded', '#147eec', '#1480eb', '#1381eb', '#1382ea', '#1383e9', '#1385e8', '#1386e7',
  '#1387e7', '#1387e7', '#1388e6', '#138ae5', '#138be4', '#138ce3', '#138de3', '#138fe2',
  '#1390e1', '#1292e0', '#1294df', '#1295de', '#1296dd', '#1297dc', '#1299dc', '#129adb',
  '#129bda', '#129cd9', '#129ed8', '#129fd8', '#11a0d7', '#11a1d6', '#11a3d5', '#11a4d5',
  '#11a5d4', '#11a6d3', '#11a8d2', '#11a8d2', '#11a9d1', '#11aad1', '#11abd0', '#11adcf',
  '#11aece', '#11afcd', '#10b0cd', '#10b2cc', '#10b4ca', '#10b5ca', '#10b7c9', '#10b8c8',
  '#13b8c5', '#15b9c3', '#18b9c0', '#1ab9bd', '#1dbabb', '#1fbab8', '#22bab5', '#24bbb3',
  '#27bbb0', '#29bbad', '#2cbbab', '#2ebca8', '#2ebca8', '#31bca5', '#33bca3', '#36bda0',
  '#38bd9d', '#3bbd9b', '#3dbe98', '#40be95', '#42be93', '#45bf90', '#47bf8d', '#4cc088',
  '#4fc085', '#51c083', '#54c080', '#56c17d', '#59c17b', '#5bc178', '#5ec275', '#60c273',
  '#63c270', '#65c36d', '#68c36b', '#6ac368', '#6dc465', '#6fc463', '#6fc463', '#72c460',
  '#74c55d', '#77c55b', '#79c558', '#7cc555', '#7ec653', '#81c650', '#83c64d', '#86c74b',
  '#88c748', '#8dc843', '#90c840', '#92c840', '#94c740', '#96c740', '#98c73f', '#9ac63f',
  '#9cc63f', '#9ec63f', '#a0c53f', '#a2c53f', '#a4c53e', '#a6c53e', '#a8c43e', '#a8c43e',
  '#abc43e', '#adc43e', '#afc33e', '#b1c33d', '#b3c33d', '#b5c23d', '#b7c23d', '#b9c23d',
  '#bbc13d', '#bdc13d', '#bfc13c', '#c1c03c', '#c5c03c', '#c7c03c', '#c9bf3c', '#cbbf3b',
  '#cdbf3b', '#cfbe3b', '#d1be3b', '#d3be3b', '#d5bd3b', '#d7bd3b', '#d9bd3a', '#dbbc3a',
  '#ddbc3a', '#ddbc3a', '#e0bc3a', '#e2bb3a', '#e4bb3a', '#e6bb39', '#e8bb39', '#eaba39',
  '#ecba39', '#eeba39', '#f0b939', '#f2b938', '#f4b938', '#f6b838', '#f8b838', '#f8bb37',
  '#f8bc36', '#f8bd35', '#f8be35', '#f8c034', '#f8c134', '#f8c233', '#f8c332', '#f8c532',
  '#f8c631', '#f8c730', '#f8c730', '#f8c830', '#f8ca2f', '#f8cb2f', '#f8cc2e', '#f8cd2d',
  '#f8cf2d', '#f8d02c', '#f8d12b', '#f8d22b', '#f8d42a', '#f8d52a', '#f8d629', '#f8d728',
  '#f8d928', '#f8da27', '#f8dc26', '#f8de25', '#f8df25', '#f8e024', '#f8e123', '#f8e323',
  '#f8e422', '#f8e521', '#f8e621', '#f8e820', '#f8e820', '#f8e920', '#f8ea1f', '#f8eb1e',
  '#f8ed1e', '#f8ee1d', '#f8ef1c', '#f8f01c', '#f8f21b', '#f8f31b', '#f8f41a', '#f8f519',
  '#eae917']
plot_area: [38, 285, 40, 238]
seconds: 1.0
