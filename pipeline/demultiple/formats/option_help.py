"""What each option for reading files means, for `ReadOptions` and for the command's help.

This module imports nothing, so that the help appears at once.
"""

HELP = {
    "file_format": "format of the input",
    "endian": "byte order of the input",
    "sample_format": "ibm, ieee, int16, ... or a SEG-Y format code",
    "samples": "number of samples in each trace",
    "interval_ms": "sample interval",
    "start_ms": "time of the first sample",
    "length_unit": "unit of offsets and coordinates",
    "whole_traces": "read the whole traces of a file that is cut off",
    "headers": "where a header word is, such as cmp=17 or offset=233:float32",
    "group_by": "form gathers by CMP number, by inline and crossline, or by field record",
    "trace_spacing": "set the offsets from the order of each gather's traces, this far apart",
    "first_offset": "offset of each gather's first trace, if a trace spacing is given; default: "
    "that spacing",
    "cmp_spacing": "bin the midpoints into CMPs this far apart",
    "shot_spacing": "sort field records without coordinates into CMPs: each shot lies this far "
    "from the last, towards positive offsets. Make it negative if the spread trails the source, "
    "as a streamer does, and the offsets are positive",
    "offsets_from": "which to believe where the offset word and the coordinates disagree",
    "offset_scale": "multiply the offset word by this, such as 0.1 for decimetres",
    "component": "which sensor to process: pressure, vertical, crossline, inline, "
    "rotated-vertical, transverse, radial, a trace identification code, or all",
    "trace_weights": "whether to scale samples by bytes 169-170; default: only integers",
}
