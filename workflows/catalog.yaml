# For `demultiple reprocess`. Paths are relative to this file, or are URLs. To try it:
#     demultiple synth marine -o workflows/line12.sgy && demultiple reprocess workflows/catalog.yaml
surveys:
  - input: line12.sgy
    output: out/line12
    velocity: line12.par

  - input: [line12.sgy]
    output: out/line12-gentle
    velocity: line12.par
    method: hampson
    set: {hampson.reject_ms: 100}
