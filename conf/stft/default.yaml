# Hann 512/128, unless other keys are set.
window: hann
