"""SEG-Y, SU and velocity picks. Byte positions count from 1, as in the SEG-Y standard."""
