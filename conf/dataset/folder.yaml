# Any tree of audio files.
_target_: rephase.data.folder.folder
root: null
manifest: null  # a CSV of labels; default: manifest.csv in the root, if there is one
include: []     # patterns on the path from the root, such as 'speech/*'
exclude: []
