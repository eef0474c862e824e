_target_: rephase.data.corpora.kitamura
root: null
# What follows gpo_ in a file's name. These are not checked against a copy; any other is kept as it is.
instruments: {cl: clarinet, pf: piano, fl: flute, ob: oboe, tp: trumpet, hr: horn, vn: violin, tb: trombone}
