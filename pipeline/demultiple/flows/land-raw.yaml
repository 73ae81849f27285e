# From raw land shots: conditioning, then multiples. The AGC gives up true amplitudes.
steps:
  - gain: {}
  - decon: {}
  - bandpass: {band: coherent}
  - agc: {}
  - hybrid: {water_bottom_s: 0.4}
