# For raw marine shots: swell, spikes and bursts go first, and then the multiples as in marine-best.
# No gain or filter is applied, so amplitudes stay true. `export OUT noise` gives what went first.
steps:
  - denoise: {}
  - srme: {}
  - hybrid: {}
