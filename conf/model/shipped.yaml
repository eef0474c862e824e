# The model that comes with the package, or with `path` any trained one.
path: null
