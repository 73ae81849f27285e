# The best that we know for marine data. It needs no settings, and far more time than the default.
# Prediction takes the sea surface's multiples, near offsets included; moveout then takes the rest.
# On a line, the prediction also tells the Radon filter where it may remove anything.
steps:
  - srme: {}
  - hybrid: {}
